"""Which states each phone has, and which column of the scores each state reads."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from segmenter.corpus.records import SILENCE
from segmenter.text.questions import Tree

STAY, STEP, SKIP = range(3)  # the moves out of a state
FILLER = -1  # the column of a sound that the model has no state for


@dataclass(frozen=True, eq=False)
class Topology:
    """Left-to-right phone HMMs. States are numbered phone by phone.

    Attributes:
        sizes: the number of states of each phone.
        skips: whether an arc may pass over one state inside a phone.
        trees: for triphones, one tree a state that maps the neighbouring phones to a senone.
    """

    sizes: Mapping[str, int]
    skips: bool = False
    trees: tuple[Tree, ...] = ()
    default_size: int = 0  # of any other phone, if it is not silence's
    _senones: dict[tuple[str, str, str], list[int]] = field(default_factory=dict, repr=False, init=False)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {phone: number for number, phone in enumerate(self.sizes)}

    @cached_property
    def first_states(self) -> dict[str, int]:
        return dict(zip(self.sizes, np.cumsum([0, *self.sizes.values()]).tolist(), strict=False))

    @property
    def num_states(self) -> int:
        return sum(self.sizes.values())

    @cached_property
    def in_context(self) -> bool:
        """Trees without questions only tie states together."""
        return any(tree.question for tree in self.trees)

    @cached_property
    def num_columns(self) -> int:
        return 1 + max(max(tree.leaves()) for tree in self.trees) if self.trees else self.num_states

    def stand_in(self, phone: str) -> str:
        """A sound with no HMM of its own, such as noise, moves through silence's states and reads the FILLER."""
        return phone if phone in self.sizes else SILENCE

    def least_frames(self, phone: str) -> int:
        size = self.sizes.get(phone) or self.default_size or self.sizes[SILENCE]
        return size // 2 + 1 if self.skips else size

    def states(self, phone: str) -> range:
        return range(self.first_states[phone], self.first_states[phone] + self.sizes[phone])

    def columns(self, phone: str, left: str = SILENCE, right: str = SILENCE) -> list[int]:
        key = (phone, left, right) if self.in_context else (phone, SILENCE, SILENCE)
        if key not in self._senones:
            if self.stand_in(phone) != phone:
                return [FILLER] * self.sizes[SILENCE]
            self._senones[key] = [self.trees[s].find(left, right) if self.trees else s for s in self.states(phone)]
        return self._senones[key]

    def allowed_moves(self) -> np.ndarray:
        """[states, 3], by STAY, STEP and SKIP."""
        remaining = np.concatenate([np.arange(size)[::-1] for size in self.sizes.values()])
        return np.stack([remaining >= 0, remaining >= 0, self.skips & (remaining >= 2)], axis=1)
