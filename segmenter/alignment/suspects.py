"""Finds where an alignment does not fit its audio, and mends it there."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from segmenter.acoustic.misfit import FILLER_MISFIT
from segmenter.acoustic.model import AcousticModel
from segmenter.alignment.decoders import Settled
from segmenter.alignment.graphs import NO_WORD
from segmenter.alignment.lenient import UNTRANSCRIBED, lenient_graph, told_graph
from segmenter.alignment.model import Heard
from segmenter.text.words import Word

# Evidence against the text is measured in seconds of a wholly wrong transcript.
BEARABLE, UTTER = 0.65, 2.0  # misfit up to the first is no evidence, and beyond the second no more
LEAST_SECONDS = 0.05  # that a phone counts for, since those of a word that was not spoken are squeezed
BEARABLE_SQUEEZED = 0.4  # over the time that this adds
USUAL = -0.1, 0.15  # within these, the median misfit is put down to the voice or the recording
FLAGGED = 0.24  # a stretch with more is flagged
DEPARTURE = 0.15  # what leaving the text must gain
PHONE_RATES = 3, 22  # a second: the slowest and fastest that speech is taken to be
LONGEST_PHONE = 3.0  # seconds
LEAST_KEPT = 0.5  # share of the words, or of the audio, that a mended alignment must still account for
MENDED_MISFIT = 0.6 * FILLER_MISFIT  # and the most that its words may have


def ill_fitting(misfits: np.ndarray, lengths: np.ndarray) -> Iterator[tuple[int, int]]:
    """Runs of phones, as first and stop, by Page's cumulative sum."""
    misfits = misfits.clip(max=UTTER) - np.clip(np.median(misfits), *USUAL)
    added = (LEAST_SECONDS - lengths).clip(0)
    sums = np.r_[0, ((misfits - BEARABLE) * lengths + (misfits - BEARABLE_SQUEEZED) * added).cumsum()]
    excess = sums - np.minimum.accumulate(sums)
    if excess.max() > FLAGGED:
        first, peak = 0, 0
        for place, total in enumerate([*sums.tolist(), -np.inf]):
            if total > sums[peak]:
                peak = place
            elif total <= sums[first] or total < sums[peak] - 2 * FLAGGED:
                if sums[peak] - sums[first] > FLAGGED:
                    yield first, peak
                first = peak = place


def is_suspect(settled: Settled, until: float = np.inf) -> bool:
    count = 1 + np.searchsorted(settled.times, until)
    return any(ill_fitting(settled.misfits[:count], settled.lengths[:count]))


def departure_penalty(model: AcousticModel, heard: Heard) -> float:
    """`DEPARTURE` in the units of this model's scores on this audio."""
    room = (model.best_scores(heard.encoded) - model.chance_scores(heard.encoded)).median().item()
    return model.front_end.to_frames(DEPARTURE) * model.misfit_scale.gap * room


def settle_leniently(
    model: AcousticModel,
    heard: Heard,
    words: Sequence[Word],
    numbers: Sequence[int],
    open_end: bool = False,
    pauses: bool = True,
) -> Settled | None:
    """Words that were passed over beside speech of about their length are put back: they may just be hard to hear."""
    (settled,) = heard.settle(model, [lenient_graph(words, numbers, departure_penalty(model, heard), open_end, pauses)])
    if settled is None or UNTRANSCRIBED not in settled.phones:
        return settled
    told = _with_words_put_back(settled, words, numbers, open_end)
    return (heard.settle(model, [told_graph(words, told, pauses)])[0] if told else None) or settled


def _with_words_put_back(settled: Settled, words: Sequence[Word], numbers: Sequence[int], open_end: bool) -> list[int]:
    """What was said, with NO_WORD for the speech that is still without text. Empty if no word can be put back."""
    places = {number: place for place, number in enumerate(numbers)}
    spoken: list[int] = []  # places in `numbers`
    untranscribed = [0.0]  # seconds before each of them, and after the last
    for phone, word, length in zip(settled.phones, settled.words, settled.lengths.tolist(), strict=True):
        untranscribed[-1] += length * (phone == UNTRANSCRIBED)
        if word != NO_WORD and spoken[-1:] != [places[word]]:
            spoken.append(places[word])
            untranscribed.append(0.0)
    told, restored = list[int](), False
    for before, place, seconds in zip([-1, *spoken], [*spoken, None], untranscribed, strict=True):
        passed = [] if place is None and open_end else numbers[before + 1 : place]
        count = sum(len(words[number].phones) for number in passed)
        if passed and PHONE_RATES[0] * seconds <= count <= 1.5 * PHONE_RATES[1] * seconds:
            told, restored = [*told, *passed], True
        elif seconds:
            told.append(NO_WORD)
        if place is not None:
            told.append(numbers[place])
    return told if restored else []


def mended(model: AcousticModel, heard: Heard, words: Sequence[Word], numbers: range) -> Settled | None:
    """Lets speech go untranscribed and words unspoken. None where little of the text fits even so."""
    lenient = settle_leniently(model, heard, words, numbers)
    if lenient is None or lenient.misfit(lenient.spoken) >= MENDED_MISFIT:
        return None
    text = len(set(lenient.words) - {NO_WORD}) / len(numbers)
    audio = lenient.lengths[lenient.spoken].sum() / lenient.lengths.sum()
    return lenient if max(text, audio) >= LEAST_KEPT else None
