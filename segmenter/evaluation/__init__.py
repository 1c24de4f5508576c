"""Compares alignments with a reference, and draws them."""

from segmenter.evaluation.compare import evaluate
from segmenter.evaluation.plots import plot_errors, plot_fusion, plot_phone_lattice, plot_trellis

__all__ = ["evaluate", "plot_errors", "plot_fusion", "plot_phone_lattice", "plot_trellis"]
