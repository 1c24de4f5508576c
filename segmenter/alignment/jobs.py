"""From a corpus's entry to its plans, and from what was found to its row of the report."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from segmenter.alignment.plans import TRANSCRIPTS, Plan, Planner, lanes
from segmenter.alignment.proposals import PROPOSED, with_proposals
from segmenter.corpus.audio import Audio, read_audio
from segmenter.corpus.entries import Entry
from segmenter.corpus.records import Flag, Utterance
from segmenter.corpus.report import Row
from segmenter.errors import InputError, UsageError, require_at_least, require_choice

FLAGS_SHOWN = 20


@dataclass(frozen=True)
class Reader:
    """How a corpus's files are to be understood."""

    transcript: str = "words"
    language: str | None = None
    anchors: str | None = None
    tolerance: float = 0.0
    channel: int | None = None

    def __post_init__(self) -> None:
        require_choice("transcript", self.transcript, TRANSCRIPTS)
        require_at_least(0.0, tolerance=self.tolerance)
        require_at_least(0, channel=self.channel or 0)
        if self.anchors is not None:
            object.__setattr__(self, "anchors", str(self.anchors))  # YAML reads a tier named 1 as a number

    def utterance(self, entry: Entry) -> Utterance:
        return entry.read(self.transcript, self.language, self.anchors)

    def require_anchors(self, entries: Sequence[Entry]) -> None:
        """A corpus may be anchored in part, but a tier that no file has is a misspelling."""
        if self.anchors in (None, PROPOSED):
            return
        names: set[str] = set()
        for entry in entries:
            try:
                utterance = self.utterance(entry) if {".textgrid", ".wrd"} & entry.beside.keys() else None
            except InputError:
                return
            if utterance and utterance.anchors:
                return
            names |= {tier.name for tier in utterance.tiers} if utterance else set()
        found = f"; the tiers are {', '.join(sorted(names)[:10])}" * bool(names)
        raise UsageError(f"anchors={self.anchors}: no TextGrid in the corpus has text in a tier of that name{found}")

    def plans(self, utterance: Utterance, planner: Planner) -> dict[str, Plan]:
        """By speaker."""
        if not utterance.text:
            raise InputError(f"{utterance.source}: holds phones but no words; use transcript=phones")
        sounds: dict[int | None, Audio] = {}

        def start(channel: int | None = None) -> Plan:
            channel = self.channel if channel is None else channel
            if channel not in sounds:
                sounds[channel] = read_audio(utterance.audio, planner.grids[0][0].sample_rate, channel)
            return Plan(str(utterance.audio), str(utterance.source), sounds[channel], self.transcript == "phones")

        if utterance.anchors:
            return {utterance.speaker: planner.anchored(start(), utterance.anchors.entries, self.tolerance)}
        plans = {
            name: planner.turns(start(channel), turns) for (name, channel), turns in lanes(utterance.turns).items()
        }
        if plans and not any(plan.pieces for plan in plans.values()):
            raise InputError(next(iter(plans.values())).flags[0].reason.rpartition("; ")[0])
        plans = plans or {utterance.speaker: planner.plain(start(), utterance.text)}
        for plan in plans.values() if self.anchors == PROPOSED else ():
            plan.parts = [
                p if isinstance(p, list) else with_proposals(p, planner.grids, self.tolerance) for p in plan.parts
            ]
        return plans


def report_row(name: str, plans: Iterable[Plan], flags: Sequence[Flag]) -> Row:
    reasons = [str(flag) for flag in flags[:FLAGS_SHOWN]]
    if len(flags) > FLAGS_SHOWN:
        reasons.append(f"and {len(flags) - FLAGS_SHOWN} more, which formats=[json] lists")
    if guessed := {word.label: " ".join(word.phones) for plan in plans for word in plan.words if word.guessed}:
        reasons.append(
            "generated pronunciations: " + ", ".join(f'"{word}" as {each}' for word, each in guessed.items())
        )
    return Row(name, "check" if flags else "ok", "; ".join(reasons))
