"""Figures for notebooks. Each function returns a Matplotlib figure, and needs the `plot` extra."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from segmenter.corpus.audio import Audio
from segmenter.corpus.files import PathLike
from segmenter.corpus.records import SILENCE, Alignment, Interval
from segmenter.corpus.segmentations import read_segmentation
from segmenter.errors import UsageError
from segmenter.fusion import Fusion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RATE, WIDTH, COLUMNS, RANGE_DB = 16_000, 96, 2000, 60  # of the spectrogram; a 6 ms window shows formants and bursts
SHOWN_SECONDS = 10.0
INK, ACCENT, FLAGGED = "#1f2933", "#d9480f", "#f59f00"


def alignment_figure(
    alignment: Alignment, audio: Audio | None, reference: Alignment | PathLike | None, start: float, end: float | None
) -> Figure:
    end = min(alignment.duration, start + SHOWN_SECONDS if end is None else end)
    if not 0 <= start < end:
        raise UsageError(f"{start:g} to {end:g} s is no stretch of the {alignment.duration:g} s that were aligned")
    tiers = {"words": alignment.words, "syllables": alignment.syllables, "phones": alignment.phones}
    if reference is not None:
        tiers["reference"] = (
            reference if isinstance(reference, Alignment) else read_segmentation(Path(reference))
        ).phones
    tiers = {name: entries for name, entries in tiers.items() if entries}
    figure = _figure(13, 2.4 + 0.45 * len(tiers))
    top, *rows = figure.subplots(1 + len(tiers), sharex=True, height_ratios=[5, *[1] * len(tiers)], squeeze=False)[:, 0]
    if audio and len(samples := audio.samples[round(start * RATE) : round(end * RATE)]) > 256:
        window, hop = torch.hann_window(WIDTH), max(len(samples) // COLUMNS, 16)
        levels = 20 * (torch.stft(samples.diff(), 256, hop, WIDTH, window, return_complex=True).abs() + 1e-9).log10()
        limits = {"vmin": levels.max().item() - RANGE_DB, "extent": (start, end, 0, RATE / 2000)}
        top.imshow(levels.numpy(), cmap="gray_r", origin="lower", aspect="auto", **limits)
    for boundary in (each for each in alignment.boundaries if start <= each.time <= end):
        top.axvspan(boundary.low, boundary.high, color=ACCENT, alpha=0.18, linewidth=0)
        top.axvline(boundary.time, color=ACCENT, linewidth=0.6)
    for axes, (name, entries) in zip(rows, tiers.items(), strict=True):
        for entry in (each for each in entries if each.end > start and each.start < end and each.label != SILENCE):
            _draw_interval(axes, entry, start, end)
        for flag in alignment.flags:
            axes.axvspan(flag.start, flag.end, color=FLAGGED, alpha=0.3, linewidth=0)
        axes.set_yticks([0.5], [name])
        axes.tick_params(left=False)
    top.set(xlim=(start, end), ylabel="kHz")
    figure.axes[-1].set_xlabel("seconds; a shaded band is a boundary's 90% interval")
    return figure


def plot_trellis(posteriors: ArrayLike | Tensor, path: ArrayLike | Tensor | None = None) -> Figure:
    """One item's `state_posteriors`, [frames, states], with its Viterbi `states` on top."""
    figure = _figure(9, 4)
    axes = figure.subplots()
    image = axes.imshow(_array(posteriors).T, cmap="Blues", origin="lower", aspect="auto", vmin=0, vmax=1)
    if path is not None:
        axes.plot(_array(path)[_array(path) >= 0], color=ACCENT, drawstyle="steps-mid", label="best path")
        axes.legend(loc="upper left")
    figure.colorbar(image, label="posterior")
    axes.set(xlabel="frame", ylabel="state")
    return figure


def plot_phone_lattice(lattice: Any, least: float = 0.01) -> Figure:
    """A `PhoneLattice`, a row to a phone. An arc is as dark as it is likely; those under `least` are left out."""
    figure = _figure(9, 1.2 + 0.3 * len(lattice.cuts))
    axes = figure.subplots()
    for row, cut in enumerate(lattice.cuts):
        arcs = sorted((arc for arc in cut if arc.posterior >= least), key=lambda arc: -arc.posterior)[:8]
        for place, arc in enumerate(arcs):
            shade = max(arc.posterior / arcs[0].posterior, 0.15)
            axes.hlines(row + 0.09 * place - 0.3, arc.start, arc.end, color=INK if place else ACCENT, alpha=shade)
    axes.set_yticks(range(len(lattice.cuts)), [cut[0].label for cut in lattice.cuts], parse_math=False)
    axes.invert_yaxis()
    axes.set_xlabel("seconds")
    return figure


def plot_errors(result: Mapping[str, Any], most: int = 20) -> Figure:
    """Mean error and bias for the commonest classes of boundary in what `evaluate` returned."""
    counted = {name: figures for name, figures in result["by_class"].items() if figures["boundaries"]}
    names = sorted(sorted(counted, key=lambda n: -counted[n]["boundaries"])[:most], key=lambda n: counted[n]["mean_ms"])
    figure = _figure(8, 1.2 + 0.27 * len(names))
    axes, labels = figure.subplots(), [f"{name} ({counted[name]['boundaries']})" for name in names]
    axes.barh(labels, [counted[name]["mean_ms"] for name in names], color="#a5b4c3", label="mean error")
    axes.plot([counted[name]["bias_ms"] for name in names], labels, "o", color=ACCENT, label="bias")
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set_xlabel("ms")
    axes.legend()
    return figure


def plot_fusion(fusion: Fusion) -> Figure:
    """Each member's weight and bias for each type of boundary."""
    weights, bias = _array(fusion.weights), _array(fusion.bias)
    figure, reach = _figure(9, 1.5 + 0.25 * min(len(weights), 30)), np.abs(bias).max() or 1
    panels = (weights, "Blues", (0, 1), "weight"), (bias, "RdBu_r", (-reach, reach), "bias, ms")
    for axes, (table, colours, limits, label) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        figure.colorbar(axes.imshow(table, cmap=colours, clim=limits, aspect="auto"), label=label)
        axes.locator_params(integer=True, min_n_ticks=1)
        axes.set_xlabel("member")
    figure.axes[0].set_ylabel("type of boundary")
    return figure


def png(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=100)
    return content.getvalue()


def _figure(width: float, height: float) -> Figure:
    """It shows itself in a notebook without pyplot, and so leaves no global state."""
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("plots need the `plot` extra (pip install matplotlib)") from error

    class Shown(Figure):
        _repr_png_ = png

    return Shown((width, height), layout="constrained")


def _draw_interval(axes: Any, entry: Interval, start: float, end: float) -> None:
    left, right = max(entry.start, start), min(entry.end, end)
    cramped = (right - left) / (end - start) < 0.0065 * len(entry.label)
    axes.axvspan(left, right, facecolor="#eef2f6", edgecolor=INK, linewidth=0.5)
    style: dict[str, Any] = {
        "fontsize": 6 if cramped else 8,
        "rotation": 90 * cramped,
        "parse_math": False,
        "clip_on": True,
    }
    style["fontfamily"] = _fonts()
    axes.text((left + right) / 2, 0.5, entry.label, ha="center", va="center", **style)


@cache
def _fonts() -> list[str]:
    """Matplotlib's own font has no Chinese characters."""
    from matplotlib.font_manager import get_font_names

    return ["sans-serif", *sorted(name for name in get_font_names() if re.search("CJK|Hei|PingFang", name))[:1]]


def _array(values: ArrayLike | Tensor) -> np.ndarray:
    return values.detach().cpu().numpy() if isinstance(values, Tensor) else np.asarray(values)
