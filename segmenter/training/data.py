"""The training corpus. Its audio, graphs and features are on disk, and are read a batch at a time."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from segmenter.acoustic.features import FrontEnd
from segmenter.alignment.batching import batches
from segmenter.alignment.graphs import PhoneGraph
from segmenter.alignment.model import Decoded, Model
from segmenter.errors import UsageError
from segmenter.training.shelf import Shelf, Shelved


@dataclass(frozen=True, eq=False, slots=True)
class Example:
    name: str
    speaker: str
    sound: Shelved
    duration: float
    text: Shelved
    times: np.ndarray | None = None
    """Where the boundaries are known, `graph` is a chain and these are its boundaries, in seconds."""

    @property
    def samples(self) -> Tensor:
        return self.sound.tensor()

    @property
    def graph(self) -> PhoneGraph:
        return PhoneGraph(**self.text.fields())

    def told(self, graph: PhoneGraph, times: np.ndarray | None = None) -> Example:
        """The same audio with another transcript."""
        return replace(self, text=self.text.shelf.put_fields(vars(graph)), times=times)

    def digest(self) -> bytes:
        graph, times = self.graph, None if self.times is None else self.times.tolist()
        described = repr((self.name, self.speaker, graph, times)) + (repr(graph.windows) if graph.windows else "")
        return hashlib.sha256(described.encode() + self.samples.numpy().tobytes()).digest()


def new_example(
    shelf: Shelf, name: str, speaker: str, samples: Tensor, duration: float, graph: PhoneGraph, times: np.ndarray | None
) -> Example:
    return Example(name, speaker, shelf.put_tensor(samples), duration, shelf.put_fields(vars(graph)), times)


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Subsets keep the whole corpus's phones and share its cache."""

    examples: list[Example]
    phones: tuple[str, ...]
    language: str | None = None
    cache: dict[tuple[FrontEnd, str], Shelved] = field(default_factory=dict)
    renditions: dict[object, tuple[Shelved, float]] = field(default_factory=dict)  # augmented features
    digests: dict[Example, bytes] = field(default_factory=dict)

    @cached_property
    def digest(self) -> str:
        self.digests.update((each, each.digest()) for each in self.examples if each not in self.digests)
        return hashlib.sha256(
            repr(self.phones).encode() + b"".join(map(self.digests.__getitem__, self.examples))
        ).hexdigest()

    @property
    def seconds(self) -> float:
        return sum(example.duration for example in self.examples)

    @property
    def references(self) -> list[np.ndarray]:
        return [each.times for each in self.examples if each.times is not None]

    def of(self, examples: Iterable[Example]) -> TrainingSet:
        return replace(self, examples=list(examples))

    def where(self, keep: Callable[[Example], bool]) -> TrainingSet:
        return self.of(filter(keep, self.examples))

    def spoken_by(self, speakers: Collection[str]) -> TrainingSet:
        """No speakers means everyone."""
        chosen = self.where(lambda example: not speakers or example.speaker in speakers)
        if not chosen.examples:
            raise UsageError(f"holding out speakers leaves none of {', '.join(speakers)} to train on; list more")
        return chosen

    def labelled(self) -> TrainingSet:
        return self.where(lambda example: example.times is not None)

    def require_labels(self, recipe: str, least: int = 1) -> None:
        if len(self.references) < least:
            raise UsageError(
                f"recipe={recipe} needs phone boundaries in at least {least} of the files, and {len(self.references)} "
                'have them: put a TextGrid with a "phones" tier (or a TIMIT .phn) beside the audio, or use recipe=ml'
            )

    def without_labels(self) -> TrainingSet:
        return self.of(replace(example, times=None) for example in self.examples)

    def folds(self, count: int) -> list[tuple[TrainingSet, TrainingSet]]:
        """Pairs of a training part and the labelled examples that it leaves out: whole speakers, if there are enough.

        Empty if there are too few labelled examples to leave any out.
        """
        labelled = self.labelled().examples
        by_speaker = len({example.speaker for example in labelled}) >= count

        def unit(example: Example) -> str:
            return example.speaker if by_speaker else example.name

        units = sorted({unit(example) for example in labelled})
        parts = [set(units[fold::count]) for fold in range(min(count, len(units)) if len(units) > 1 else 0)]
        return [
            (self.of(e for e in self.examples if unit(e) not in part), self.of(e for e in labelled if unit(e) in part))
            for part in parts
        ]

    def batches(self, front_end: FrontEnd, device: torch.device) -> list[list[Example]]:
        lengths = [front_end.count_frames(len(example.sound)) for example in self.examples]
        return [[self.examples[place] for place in batch] for batch in batches(lengths, device)]

    def features(self, front_end: FrontEnd, examples: list[Example], device: torch.device) -> tuple[Tensor, Tensor]:
        if missing := [example for example in examples if (front_end, example.name) not in self.cache]:
            padded, lengths = front_end([example.samples.to(device) for example in missing])
            for example, row, length in zip(missing, padded.cpu(), lengths.tolist(), strict=True):
                self.cache[front_end, example.name] = example.sound.shelf.put_tensor(row[:length])
        rows = [self.cache[front_end, example.name].tensor() for example in examples]
        return pad_sequence(rows, batch_first=True).to(device), torch.tensor([len(row) for row in rows])

    def decode(self, model: Model, decoder: str = "mbe") -> list[Decoded]:
        """In the order of `examples`."""
        found = dict(self.decoded(model, decoder))
        return [found[example] for example in self.examples]

    def labelled_by(self, model: Model) -> TrainingSet:
        """With the phones that the model's first member settles, and the boundaries that its last places."""
        found = {e: e.told(PhoneGraph.chain(d.settled.phones), d.marks[-1].times) for e, d in self.decoded(model)}
        return self.of(found[example] for example in self.examples)

    def decoded(self, model: Model, decoder: str = "mbe") -> Iterator[tuple[Example, Decoded]]:
        for batch in self.batches(model.lead.front_end, model.lead.device):
            results = model.decode([each.samples for each in batch], [each.graph for each in batch], decoder)
            for example, result in zip(batch, results, strict=True):
                if result is None:
                    raise UsageError(f"{example.name}: training diverged, and the model gives no finite score")
                yield example, result
