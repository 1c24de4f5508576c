"""Finds where each word and phone of a transcript begins and ends in speech."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from segmenter.corpus.records import Alignment, Boundary, Flag, Interval
from segmenter.errors import InputError, UsageError

if TYPE_CHECKING:
    from segmenter.alignment.aligner import Aligner
    from segmenter.alignment.corpus_run import align_corpus
    from segmenter.alignment.phone_lattice import PhoneLattice
    from segmenter.alignment.reviewing import review_corpus
    from segmenter.alignment.validation import validate_corpus

__all__ = [
    "Aligner",
    "Alignment",
    "Boundary",
    "Flag",
    "InputError",
    "Interval",
    "PhoneLattice",
    "UsageError",
    "align_corpus",
    "review_corpus",
    "validate_corpus",
]

_LATE = {
    "Aligner": "aligner",
    "align_corpus": "corpus_run",
    "PhoneLattice": "phone_lattice",
    "review_corpus": "reviewing",
    "validate_corpus": "validation",
}


def __getattr__(name: str) -> Any:
    """Imports torch only when it is needed, so that `--help` and a wrong call answer at once."""
    if name not in _LATE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"segmenter.alignment.{_LATE[name]}"), name)
