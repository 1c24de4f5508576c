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
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import CSVLogger, TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from lightning.pytorch.strategies import DDPStrategy
from torch.utils.data import DataLoader

from segmenter.acoustic.model import AcousticModel
from segmenter.errors import UsageError, require_choice
from segmenter.progress import progress_bar
from segmenter.ranks import Ranks
from segmenter.training.checkpoints import EveryEpoch, SafeCheckpoints

log = logging.getLogger(__name__)
LOGGERS = {"csv": CSVLogger, "tensorboard": TensorBoardLogger}


class Stage(LightningModule):
    """Each epoch calls `training_step` with the numbers 0 to `steps` - 1. The stage makes its own batches."""

    def __init__(self, model: AcousticModel, epochs: int, steps: int) -> None:
        super().__init__()
        self.model, self.epochs, self.steps = model.train(), epochs, steps
        self.history: list[dict[str, float]] = []
        self.ranks = Ranks()

    def share(self, ranks: Ranks) -> None:
        """Makes this process one of several."""
        self.ranks = ranks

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
    ranks: Ranks = field(default_factory=Ranks)
    logger: str = "csv"
    finished: dict[str, AcousticModel] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_choice("logger", self.logger, LOGGERS)
        if self.logger == "tensorboard" and not any(map(find_spec, ("tensorboard", "tensorboardX"))):
            raise UsageError("logger=tensorboard needs the `tensorboard` extra (pip install tensorboard)")

    def name(self, label: str, *identity: object) -> str:
        return f"{label}-{hashlib.sha256(repr((self.seed, identity)).encode()).hexdigest()[:10]}"

    def fit(self, name: str, stage: Stage) -> AcousticModel:
        path = self.folder / "checkpoints" / f"{name}.safetensors"
        resuming = all(self.ranks.gather(self.resume and path.exists()))
        stage.share(self.ranks)
        placement: dict[str, Any] = {"devices": [self.device.index or 0] if self.device.type == "cuda" else 1}
        cluster = LightningEnvironment() if self.ranks.size == 1 else TorchElasticEnvironment()
        if self.ranks.size > 1:
            placement = {
                "devices": self.ranks.per_machine,
                "num_nodes": self.ranks.size // self.ranks.per_machine,
                "strategy": DDPStrategy(find_unused_parameters=True),  # transitions get no gradient before MBE starts
            }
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
                    **placement,
                    use_distributed_sampler=False,
                    max_epochs=stage.epochs,
                    logger=LOGGERS[self.logger](self.folder / "logs", name),
                    callbacks=[_Display(advance), EveryEpoch(path)],
                    plugins=[SafeCheckpoints(), cluster],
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
