"""Runs a recipe's stages under Lightning.

A stage is named by a digest of its settings and data. So a rerun resumes exactly the stages that it shares with an
earlier run, and members of a family share the stages that they have in common.
"""

from __future__ import annotations

import hashlib
import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch.utils.data import DataLoader

from segmenter.acoustic.model import AcousticModel
from segmenter.progress import progress_bar
from segmenter.training.checkpoints import EveryEpoch, SafeCheckpoints

log = logging.getLogger(__name__)


class Stage(LightningModule):
    """Each epoch calls `training_step` with the numbers 0 to `steps` - 1. The stage makes its own batches."""

    def __init__(self, model: AcousticModel, epochs: int, steps: int) -> None:
        super().__init__()
        self.model, self.epochs, self.steps = model.train(), epochs, steps
        self.history: list[dict[str, float]] = []

    def record(self, **figures: float) -> None:
        self.history.append(figures)
        for logger in self.loggers:
            logger.log_metrics(figures, step=self.current_epoch)
            logger.save()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["history"] = self.history

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.history = checkpoint["history"]


class _Display(Callback):
    def __init__(self, advance: Callable[[int], None]) -> None:
        self.advance = advance

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.advance(trainer.current_epoch * int(trainer.num_training_batches))

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.advance(1)


@dataclass
class Run:
    folder: Path
    device: torch.device
    seed: int = 0
    resume: bool = True
    finished: dict[str, AcousticModel] = field(default_factory=dict)

    def name(self, label: str, *identity: object) -> str:
        return f"{label}-{hashlib.sha256(repr((self.seed, identity)).encode()).hexdigest()[:10]}"

    def fit(self, name: str, stage: Stage) -> AcousticModel:
        path = self.folder / "checkpoints" / f"{name}.safetensors"
        resuming = self.resume and path.exists()
        lightning = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
        levels = [logger.level for logger in lightning]
        with progress_bar(name, stage.epochs * stage.steps) as advance, warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", module="lightning"
            )  # advice on workers and optimisers that EM has no use for
            for logger in lightning:
                logger.setLevel(logging.ERROR)
            try:
                trainer = Trainer(
                    accelerator=self.device.type,
                    devices=[self.device.index or 0] if self.device.type == "cuda" else 1,
                    max_epochs=stage.epochs,
                    logger=CSVLogger(self.folder / "logs", name),
                    callbacks=[_Display(advance), EveryEpoch(path)],
                    plugins=[SafeCheckpoints(), LightningEnvironment()],
                    enable_progress_bar=False,
                    enable_model_summary=False,
                )
                numbers: Any = range(stage.steps)
                trainer.fit(stage, DataLoader(numbers, batch_size=None), ckpt_path=path if resuming else None)
            finally:
                for logger, level in zip(lightning, levels, strict=True):
                    logger.setLevel(level)
        figures = ", ".join(f"{key} {value:.4g}" for key, value in (stage.history or [{}])[-1].items())
        log.info("%s%s: %s", name, " (resumed)" * resuming, figures)
        self.finished[name] = stage.model.to(self.device).eval()
        return stage.model
