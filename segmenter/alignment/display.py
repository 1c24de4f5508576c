"""An alignment that remembers where its audio is, so that it can show itself."""

from __future__ import annotations

import base64
import html
import io
import os
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import soundfile

from segmenter.corpus.audio import Audio, prepare_audio, read_audio
from segmenter.corpus.files import PathLike
from segmenter.corpus.records import Alignment
from segmenter.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROWS_SHOWN = 200


class ShownAlignment(Alignment):
    """It holds a file's path or a weak reference to an array, so a list of results keeps no audio alive."""

    _sound: Callable[[int], Audio | None] | None = None

    @classmethod
    def of(cls, alignment: Alignment, audio: Any, rate: int | None, channel: int | None) -> ShownAlignment:
        shown = cls(*_values(alignment))
        with suppress(TypeError):  # a list of samples cannot be referred to weakly
            if isinstance(audio, str | os.PathLike):
                shown._sound = partial(read_audio, Path(audio).absolute(), channel=channel)
            else:
                shown._sound = partial(_from_array, weakref.ref(audio), rate or 0, channel)
        return shown

    def plot(
        self, reference: Alignment | PathLike | None = None, start: float = 0.0, end: float | None = None
    ) -> Figure:
        """The spectrogram, the tiers and each boundary's 90% interval, by default for ten seconds from `start`.

        `reference` is another alignment, or a TextGrid or `.phn` file, whose phones are drawn below.
        """
        from segmenter.evaluation.plots import RATE, alignment_figure

        return alignment_figure(self, self._audio(RATE), reference, start, end)

    def _repr_html_(self) -> str:
        from segmenter.evaluation.plots import RATE, SHOWN_SECONDS, alignment_figure, png

        audio, parts = self._audio(RATE), []
        try:
            picture = base64.b64encode(png(alignment_figure(self, audio, None, 0.0, None))).decode()
            parts.append(
                f'<img alt="spectrogram and tiers" style="max-width:100%" src="data:image/png;base64,{picture}">'
            )
        except ImportError as error:
            entries = (self.words or self.phones)[:ROWS_SHOWN]
            rows = "".join(f"<tr><td>{html.escape(e.label)}<td>{e.start:.3f}<td>{e.end:.3f}" for e in entries)
            parts.append(f"<table>{rows}</table><p>{html.escape(str(error))}</p>")
        if audio:
            sound = io.BytesIO()
            soundfile.write(
                sound, audio.samples[: round(SHOWN_SECONDS * RATE)].clamp(-1, 1).numpy(), RATE, format="WAV"
            )
            parts.append(
                f'<audio controls src="data:audio/wav;base64,{base64.b64encode(sound.getvalue()).decode()}"></audio>'
            )
        notes = [*map(str, self.flags[:ROWS_SHOWN])]
        notes += [f"The first {SHOWN_SECONDS:g} s of {self.duration:.0f}; see .plot(start=...)"] * (
            self.duration > SHOWN_SECONDS
        )
        return "".join(f"<div>{part}</div>" for part in [*parts, *map(html.escape, notes)])

    def _audio(self, rate: int) -> Audio | None:
        try:
            return self._sound(rate) if self._sound else None
        except InputError:
            return None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Alignment) and _values(self) == _values(other)

    __hash__ = Alignment.__hash__

    def __reduce__(self) -> tuple[type[Alignment], tuple[Any, ...]]:
        return Alignment, _values(self)


def _values(alignment: Alignment) -> tuple[Any, ...]:
    return tuple(getattr(alignment, each.name) for each in fields(Alignment))


def _from_array(array: Callable[[], Any], rate: int, channel: int | None, target: int) -> Audio | None:
    return None if (samples := array()) is None else prepare_audio(samples, rate, target, "the array", channel)
