"""A scratch file for what training cannot keep in memory. It has no name, so it goes when the process does."""

from __future__ import annotations

import marshal
import tempfile
import threading
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor


class Shelf:
    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder or Path(tempfile.gettempdir())
        self._file, self._lock = tempfile.TemporaryFile(dir=self._folder), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.raw.close)

    def put_tensor(self, tensor: Tensor) -> Shelved:
        return self._put(np.ascontiguousarray(tensor.cpu().numpy()))

    def put_fields(self, fields: dict[str, Any]) -> Shelved:
        """Takes built-in types only."""
        return self._put(np.frombuffer(marshal.dumps(fields), np.uint8))

    def read(self, place: Shelved) -> np.ndarray:
        array = np.empty(place.shape, place.dtype)
        with self._lock:
            self._file.seek(place.offset)
            self._file.readinto(array.data)
        return array

    def _put(self, array: np.ndarray) -> Shelved:
        try:
            with self._lock:
                offset = self._file.seek(0, 2)
                self._file.write(array.data)
                self._file.flush()
        except OSError as error:
            raise OSError(f"{self._folder}: cannot hold training's cache of features: {error.strerror}") from error
        return Shelved(self, offset, array.shape, array.dtype)


@dataclass(frozen=True, slots=True)
class Shelved:
    shelf: Shelf
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def tensor(self) -> Tensor:
        return torch.from_numpy(self.shelf.read(self))

    def fields(self) -> dict[str, Any]:
        return marshal.loads(self.shelf.read(self).data)

    def part(self, start: int, stop: int) -> Shelved:
        """Of a vector."""
        return Shelved(
            self.shelf, self.offset + start * self.dtype.itemsize, (min(stop, len(self)) - start,), self.dtype
        )
