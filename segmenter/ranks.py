"""The processes of one job that torchrun or submitit launched."""

from __future__ import annotations

import atexit
import os
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

import torch
from torch import Tensor, distributed

Item = TypeVar("Item")
PATIENCE = timedelta(days=7)  # one process may finish its share long before another


@dataclass(frozen=True)
class Ranks:
    rank: int = 0
    size: int = 1
    per_machine: int = 1

    @property
    def leads(self) -> bool:
        """Whether this process writes what the job writes once."""
        return self.rank == 0

    def gather(self, item: Item) -> list[Item]:
        """Every process's item. It also waits for them all."""
        items: list[Any] = [item] * self.size
        if self.size > 1:
            distributed.all_gather_object(items, item)
        return items

    def add_up(self, *tensors: Tensor) -> None:
        """In place."""
        for tensor in tensors if self.size > 1 else ():
            distributed.all_reduce(tensor)


def join_ranks(wanted: bool) -> Ranks:
    """Alone, unless it is wanted and a launcher started several processes."""
    if not wanted or not distributed.is_available():
        return Ranks()
    if not distributed.is_initialized():
        if "SUBMITIT_EXECUTOR" in os.environ and "TORCHELASTIC_RUN_ID" not in os.environ:
            import submitit

            if submitit.JobEnvironment().num_tasks == 1:
                return Ranks()
            submitit.helpers.TorchDistributedEnvironment().export(set_cuda_visible_devices=False, overwrite=True)
        elif "TORCHELASTIC_RUN_ID" not in os.environ:
            return Ranks()
        if torch.cuda.is_available():
            torch.cuda.set_device(int(os.environ["LOCAL_RANK"]) % torch.cuda.device_count())
        distributed.init_process_group("cpu:gloo,cuda:nccl" if torch.cuda.is_available() else "gloo", timeout=PATIENCE)
        atexit.register(lambda: distributed.destroy_process_group() if distributed.is_initialized() else None)
    size = distributed.get_world_size()
    return Ranks(distributed.get_rank(), size, int(os.environ.get("LOCAL_WORLD_SIZE", size)))
