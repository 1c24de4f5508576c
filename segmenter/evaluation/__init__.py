"""Compares alignments with a reference."""

from segmenter.evaluation.compare import evaluate

__all__ = ["evaluate"]
