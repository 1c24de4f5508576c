"""Gradient training of a neural scorer: first on state targets, then on the MBE loss as well."""

from __future__ import annotations

import math
import os
import zlib
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy
from torch.nn.utils.rnn import pad_sequence

from segmenter.acoustic.model import AcousticModel
from segmenter.alignment.trellis import Trellis
from segmenter.corpus.records import SILENCE
from segmenter.lattice import mbe_loss
from segmenter.lattice.structure import NONE, pad_rows
from segmenter.training.augment import Augmentation
from segmenter.training.data import Example, TrainingSet
from segmenter.training.extended_baum_welch import reference_frames
from segmenter.training.stages import Stage

STEPS_PER_EPOCH = 100  # a checkpoint and a line of the log follow each
WARM_UP = 0.05  # share of the steps over which the learning rate rises
LABEL_SMOOTHING = 0.1
WEIGHT_DECAY = 0.05
MAX_NORM = 2.0
VERSIONS = 16  # of each example
CACHED_SECONDS = 1200  # a corpus up to this long caches the features of all its versions


class NeuralStage(Stage):
    """Every step seeds its own randomness, so a resumed run equals an unbroken one."""

    def __init__(
        self,
        model: AcousticModel,
        pools: list[TrainingSet],
        *,
        steps: int,
        batch_size: int,
        learning_rate: float,
        mbe_start: float,
        mbe_weight: float,
        augmentation: Augmentation,
        seed: int,
        sparing: bool = False,
    ) -> None:
        """The steps draw from each of `pools` in turn.

        `sparing` leaves the states that a pool has no example of out of its cross-entropy, so they are not unlearned.
        """
        epochs = math.ceil(steps / STEPS_PER_EPOCH)
        super().__init__(model, epochs, math.ceil(steps / epochs))
        self.pools = [sorted(pool.examples, key=lambda example: example.duration) for pool in pools if pool.examples]
        self.absent = [_absent_columns(model, pool) if sparing else None for pool in self.pools]
        self.renditions = pools[0].renditions
        self.cached = sum(example.duration for pool in self.pools for example in pool) <= CACHED_SECONDS
        self.batch_size, self.learning_rate, self.seed = batch_size, learning_rate, seed
        self.mbe_start, self.mbe_weight, self.augmentation = mbe_start, mbe_weight, augmentation

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(self.model.parameters(), self.learning_rate, weight_decay=WEIGHT_DECAY, fused=True)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        torch.nn.utils.clip_grad_norm_(self.model.parameters(), MAX_NORM)
        for group in optimizer.param_groups:
            group["lr"] = self.learning_rate * min(self.progress / WARM_UP, (1 - self.progress) / (1 - WARM_UP))

    def on_train_epoch_start(self) -> None:
        self.figures: dict[str, list[Tensor]] = {"cross_entropy": [], "expected_error_ms": []}

    def on_train_epoch_end(self) -> None:
        self.record(
            **{name: torch.stack(values).mean().item() if values else math.nan for name, values in self.figures.items()}
        )

    def training_step(self, number: int) -> Any:
        step, model = self.current_epoch * self.steps + number, self.model
        self.progress = (step + 0.5) / (self.epochs * self.steps)
        rng = np.random.default_rng([self.seed, step, self.ranks.rank])
        _generator(model.device).manual_seed(int(rng.integers(2**62)))
        examples = self._draw(self.pools[step % len(self.pools)], rng)
        rendered, stretches = zip(*(self._render(example, rng) for example in examples), strict=True)
        references = [np.asarray(example.times) * stretch for example, stretch in zip(examples, stretches, strict=True)]
        features, lengths = pad_sequence(list(rendered), batch_first=True).float(), torch.tensor([*map(len, rendered)])
        encoded = model.encode(self.augmentation.features(features, model.front_end, rng), lengths)
        graphs = [example.graph for example in examples]
        rows = zip(graphs, references, lengths.tolist(), strict=True)
        targets = pad_rows([state_targets(model, graph.phones, times, n) for graph, times, n in rows], NONE)
        logits = encoded[..., : model.topology.num_columns].flatten(0, 1)
        if (absent := self.absent[step % len(self.pools)]) is not None:
            logits = torch.where(absent.to(model.device), logits.detach().amin(1, keepdim=True), logits)
        flat = torch.from_numpy(targets).flatten().to(model.device)
        loss = cross_entropy(logits, flat, ignore_index=NONE, label_smoothing=LABEL_SMOOTHING)
        self.figures["cross_entropy"].append(loss.detach())
        if self.progress >= self.mbe_start:
            trellis = Trellis.build(model, graphs)
            arguments = (
                trellis.scores(model, encoded),
                lengths,
                trellis.weighted(model),
                reference_frames(model, references),
            )
            errors = mbe_loss(*arguments, scale=model.scale).nan_to_num(posinf=0)  # a sped-up example may have no path
            error_ms = 1000 * model.front_end.to_seconds(errors.sum()) / max(sum(map(len, references)), 1)
            self.figures["expected_error_ms"].append(error_ms.detach())
            loss = loss + self.mbe_weight * error_ms
        return loss

    def _render(self, example: Example, rng: np.random.Generator) -> tuple[Tensor, float]:
        """The features of one augmented version of an example, and the factor by which its times grew."""
        version = int(rng.integers(VERSIONS))
        key = self.model.front_end, self.augmentation, example.name, version
        if key in self.renditions:
            shelved, stretch = self.renditions[key]
            return shelved.tensor().to(self.model.device), stretch
        own = np.random.default_rng([zlib.crc32(os.fsencode(example.name)), version])
        rate = self.model.front_end.sample_rate
        samples, stretch = self.augmentation.waveform(example.samples.to(self.model.device), own, rate)
        features = self.model.front_end([samples])[0][0].half()
        if self.cached:
            self.renditions[key] = example.sound.shelf.put_tensor(features), stretch
        return features, stretch

    def _draw(self, pool: list[Example], rng: np.random.Generator) -> list[Example]:
        """Examples of like length. Every example is as likely as any other."""
        reach = max(2 * self.batch_size, len(pool) // 6)
        start = int(rng.integers(1 - reach, len(pool)))
        near = pool[max(start, 0) : start + reach]
        count = int(self.batch_size * len(near) / reach + rng.random())
        return [near[place] for place in rng.permutation(len(near))[: max(count, 1)]]


def _generator(device: torch.device) -> torch.Generator:
    """`torch.manual_seed` records a traceback for each kind of device that is not in use, which takes milliseconds."""
    return torch.cuda.default_generators[device.index or 0] if device.type == "cuda" else torch.default_generator


def _absent_columns(model: AcousticModel, pool: list[Example]) -> Tensor:
    topology = model.topology
    heard = {topology.stand_in(phone) for example in pool for phone in example.graph.phones}
    states = [state for phone in heard for state in topology.states(phone)]
    absent = torch.ones(topology.num_columns, dtype=torch.bool)
    absent[[leaf for state in states for leaf in topology.trees[state].leaves()] if topology.trees else states] = False
    return absent


def state_targets(model: AcousticModel, phones: list[str], times: np.ndarray, frames: int) -> np.ndarray:
    """[frames]: each phone's time is divided evenly among its states. Noise without states has none."""
    edges = np.r_[0, model.front_end.to_frames(times).clip(0, frames), frames]
    padded = [SILENCE, *phones, SILENCE]
    columns = [model.topology.columns(phone, padded[n], padded[n + 2]) for n, phone in enumerate(phones)]
    sizes = np.array([len(row) for row in columns])
    states = np.interp(np.arange(frames) + 0.5, edges, np.r_[0, sizes.cumsum()]).astype(np.int64)
    return np.concatenate(columns)[states.clip(max=sizes.sum() - 1)]
