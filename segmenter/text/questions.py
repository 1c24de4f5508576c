"""Binary trees of questions about the phones to the left and right, for tying states and boundary types."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple


class Question(NamedTuple):
    """Is the phone on this side (0 left, 1 right) one of these?"""

    side: int
    phones: frozenset[str]

    def holds(self, left: str, right: str) -> bool:
        return (right if self.side else left) in self.phones


@dataclass
class Tree:
    """A leaf has a number; any other node has a question and two branches. Every pair of phones finds a leaf."""

    leaf: int = 0
    question: Question | None = None
    branches: tuple[Tree, ...] = ()  # no, yes

    def find(self, left: str, right: str) -> int:
        node = self
        while node.question:
            node = node.branches[node.question.holds(left, right)]
        return node.leaf

    def leaves(self) -> Iterator[int]:
        if not self.question:
            yield self.leaf
        for branch in self.branches:
            yield from branch.leaves()

    def to_json(self) -> Any:
        if not self.question:
            return self.leaf
        return [self.question.side, sorted(self.question.phones), *(branch.to_json() for branch in self.branches)]

    @classmethod
    def from_json(cls, content: Any) -> Tree:
        if isinstance(content, int):
            return cls(content)
        side, phones, no, yes = content
        return cls(0, Question(side, frozenset(phones)), (cls.from_json(no), cls.from_json(yes)))
