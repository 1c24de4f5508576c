"""Lightning checkpoints as safetensors, so that resuming never unpickles."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import safetensors.torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import CheckpointIO
from safetensors import SafetensorError, safe_open
from torch import Tensor

from segmenter.corpus.files import write_file
from segmenter.errors import UsageError

FORMAT_VERSION = 1


class EveryEpoch(Checkpoint):
    def __init__(self, path: Path) -> None:
        self.path = path

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        trainer.save_checkpoint(self.path, weights_only=False)


class SafeCheckpoints(CheckpointIO):
    """The checkpoint's structure is JSON in the file's metadata, and its tensors are the file's."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | os.PathLike[str], storage_options: Any = None
    ) -> None:
        tensors: dict[str, Tensor] = {}

        def encode(value: Any) -> Any:
            if isinstance(value, Tensor):
                tensors[str(len(tensors))] = value.detach().cpu().contiguous().clone()
                return {"tensor": str(len(tensors) - 1)}
            if isinstance(value, dict):
                return {"items": [[key, encode(item)] for key, item in value.items()]}
            return [encode(item) for item in value] if isinstance(value, list | tuple) else value

        metadata = {"format_version": str(FORMAT_VERSION), "checkpoint": json.dumps(encode(checkpoint))}
        write_file(Path(path), safetensors.torch.save(tensors, metadata))

    def load_checkpoint(
        self, path: str | os.PathLike[str], map_location: Any = None, weights_only: Any = None
    ) -> dict[str, Any]:
        def decode(value: Any) -> Any:
            if isinstance(value, dict):
                return (
                    file.get_tensor(value["tensor"]) if "tensor" in value else {k: decode(v) for k, v in value["items"]}
                )
            return [decode(item) for item in value] if isinstance(value, list) else value

        try:
            with safe_open(path, "pt") as file:
                if int(file.metadata()["format_version"]) > FORMAT_VERSION:
                    raise ValueError("a newer release wrote it")
                return decode(json.loads(file.metadata()["checkpoint"]))
        except (SafetensorError, OSError, ValueError, KeyError, TypeError) as error:
            raise UsageError(
                f"{path}: cannot resume from this checkpoint ({error}); delete it or use resume=false"
            ) from error

    def remove_checkpoint(self, path: str | os.PathLike[str]) -> None:
        Path(path).unlink(missing_ok=True)
