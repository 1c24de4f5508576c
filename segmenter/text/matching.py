"""Pairs up two label sequences that may differ in their phones, or in their whole phone set. Times play no part."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from segmenter.corpus.records import NOISE, SILENCE, Interval, join_silences
from segmenter.text.phones import broad_classes, is_arpabet, plain_arpabet, to_ipa

SUBSTITUTION = 1.5  # an insertion or deletion costs 1
SAME_CLASS = 0.5
_TO_39 = {
    **{"ax": "ah", "ax-h": "ah", "ix": "ih", "axr": "er", "ux": "uw", "dx": "t", "zh": "sh", "hv": "hh"},
    **{"em": "m", "en": "n", "nx": "n", "eng": "ng", "el": "l"},
}
_RELEASES = {"b": "bcl", "d": "dcl", "jh": "dcl", "g": "gcl", "p": "pcl", "t": "tcl", "ch": "tcl", "k": "kcl"}


def fold_arpabet(phones: Sequence[Interval]) -> tuple[Interval, ...]:
    """TIMIT or stressed ARPAbet as the 39 plain phones. A closure joins its release, `q` what follows it, and `epi`
    what precedes it."""
    folded: list[Interval] = []
    for phone in phones:
        label = plain_arpabet(phone.label)
        if folded and label == "epi":
            folded[-1] = replace(folded[-1], end=phone.end)
        elif folded and folded[-1].label in ("q", _RELEASES.get(label)):
            folded[-1] = replace(folded[-1], label=label, end=phone.end)
        else:
            folded.append(replace(phone, label=label))
    unreleased = {closure: closure[0] for closure in _RELEASES.values()}
    return join_silences([replace(each, label=(_TO_39 | unreleased).get(each.label, each.label)) for each in folded])


def in_phone_set(phones: Sequence[Interval], known: Collection[str]) -> Sequence[Interval]:
    """Puts TIMIT's labels, or ARPAbet without stress, into a model's ARPAbet. Any others are left as they are."""
    labels = {phone.label for phone in phones}
    if labels <= {*known, NOISE} or not is_arpabet(labels) or not is_arpabet(known):
        return phones
    reduced = {
        phone.end for phone in phones if phone.label.lower() in ("ax", "ax-h", "ix", "axr") or phone.label[-1] == "0"
    }

    def spelt(phone: Interval) -> str:
        name = phone.label.upper()
        choices = name + ("0" if phone.end in reduced else "1"), name, phone.label
        return next((each for each in choices if each in known), SILENCE if name in ("Q", "EPI") else phone.label)

    return join_silences([replace(phone, label=spelt(phone)) for phone in fold_arpabet(phones)])


class Matcher:
    """Compares labels as written. Between two different known alphabets it compares their sounds and classes."""

    def __init__(self, left: Iterable[str] = (), right: Iterable[str] = ()) -> None:
        """Takes each side's whole phone set."""
        sets = set(left), set(right)
        self._sounds: list[Mapping[str, str]] = [{}, {}]
        self._classes: list[Mapping[str, str]] = [{}, {}]
        if all(map(is_arpabet, sets)):
            self._sounds = [{phone: plain_arpabet(phone) for phone in each} for each in sets]
        elif len(sets[0] & sets[1]) < 0.8 * min(map(len, sets)) and all(map(to_ipa, sets)):
            self._sounds, self._classes = [to_ipa(each) for each in sets], [broad_classes(each) for each in sets]

    def pair(self, left: Sequence[str], right: Sequence[str]) -> dict[int, int]:
        """Places in `left` to places in `right`, along a cheapest edit path. Silence pairs only with silence."""
        if list(left) == list(right):
            return {place: place for place in range(len(left))}
        sounds, classes = (
            [
                np.array([table.get(label, label) for label in side], str)
                for table, side in zip(tables, (left, right), strict=True)
            ]
            for tables in (self._sounds, self._classes)
        )
        steps, pauses = np.arange(len(right) + 1.0), sounds[1] == SILENCE
        totals, moves = steps, []
        for sound, kind in zip(sounds[0], classes[0], strict=True):
            costs = np.where(
                classes[1] == kind, SAME_CLASS, np.where(pauses | (sound == SILENCE), np.inf, SUBSTITUTION)
            )
            paired, deleted = np.r_[np.inf, totals[:-1] + np.where(sounds[1] == sound, 0, costs)], totals + 1
            totals = np.minimum.accumulate(np.minimum(paired, deleted) - steps) + steps
            moves.append(np.where(totals == paired, 0, np.where(totals == deleted, 1, 2)).astype(np.int8))
        pairs, i, j = {}, len(left), len(right)
        while i and j:
            move = moves[i - 1][j]
            i, j = i - int(move != 2), j - int(move != 1)
            if move == 0:
                pairs[i] = j
        return pairs


def matched_ends(pairs: Mapping[int, int], count: int, right: Sequence[Interval]) -> np.ndarray:
    """For each inner boundary of `count` left phones, its time in `right`; NaN unless both its phones are paired."""
    return np.array(
        [right[pairs[n]].end if n in pairs and pairs.get(n + 1) == pairs[n] + 1 else np.nan for n in range(count - 1)]
    )
