"""Aligns the pieces of many plans in batches, and keeps a failure to the plan that it belongs to."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import torch

from segmenter.alignment.batching import batches
from segmenter.alignment.decoders import NO_PATH
from segmenter.alignment.following import Follower
from segmenter.alignment.model import Model
from segmenter.alignment.plans import Piece, Plan
from segmenter.alignment.suspects import is_suspect, mended
from segmenter.alignment.timeline import Step, assemble, steps_of
from segmenter.corpus.records import Alignment
from segmenter.errors import InputError

Task = tuple[Plan, Piece]
Found = list[Step] | InputError


@torch.no_grad()
def solve(
    model: Model, plans: Sequence[Plan], decoder: str, wanted: Collection[int] | None = None
) -> list[Alignment | InputError]:
    """The results of the plans at the places in `wanted`, by default all.

    The others still fill their batches, so that a result does not depend, even in rounding, on what else is wanted.
    """
    chosen = plans if wanted is None else [plans[place] for place in wanted]
    needed = {id(piece) for plan in chosen for piece in plan.pieces}
    tasks = [(plan, piece) for plan in plans for piece in plan.pieces]
    short = [task for task in tasks if task[1].graph]
    lead, states = model.lead, max(model.lead.topology.sizes.values())
    lengths = [lead.front_end.count_frames(len(piece.samples)) for _, piece in short]
    sizes = [states * len(piece.graph.phones) for _, piece in short if piece.graph]
    found: dict[int, Found] = {}
    for batch in [[short[n] for n in places] for places in batches(lengths, lead.device, sizes)] + [
        [task] for task in tasks if not task[1].graph
    ]:
        if any(id(piece) in needed for _, piece in batch):
            found.update(zip((id(piece) for _, piece in batch), _halving(model, batch, decoder), strict=True))
    return [_finished(plan, found) for plan in chosen]


def _halving(model: Model, batch: list[Task], decoder: str) -> list[Found]:
    """A batch that fails, as for lack of memory, is halved until the piece at fault stands alone."""
    try:
        return _align(model, batch, decoder)
    except (MemoryError, RuntimeError, ValueError, LookupError, ArithmeticError) as error:
        if len(batch) == 1:
            return [InputError(f"{batch[0][0].name}: could not be aligned: {type(error).__name__}: {error}")]
    half = len(batch) // 2
    return [*_halving(model, batch[:half], decoder), *_halving(model, batch[half:], decoder)]


def _align(model: Model, batch: list[Task], decoder: str) -> list[Found]:
    graphs = [piece.graph for _, piece in batch if piece.graph]
    if not graphs:
        ((plan, piece),) = batch
        return [
            list(
                Follower(model, piece.samples, plan.words, decoder, piece.start, not plan.phones_only).follow(
                    piece.numbers
                )
            )
        ]
    heard = model.hear([piece.samples for _, piece in batch])
    settled = heard.settle(model.lead, graphs, beam=True)
    for place, ((plan, piece), quick) in enumerate(zip(batch, settled, strict=True)):
        if quick is None or is_suspect(quick):
            alone, loose = heard.item(place), not plan.phones_only and not piece.pinned
            better = mended(model.lead, alone, plan.words, piece.numbers) if loose else None
            settled[place] = better or alone.settle(model.lead, [graphs[place]])[0]
    return [
        steps_of(model, decoded, piece.start, piece.duration) if decoded else InputError(f"{plan.name}: {NO_PATH}")
        for (plan, piece), decoded in zip(batch, model.place(heard, settled, decoder), strict=True)
    ]


def _finished(plan: Plan, found: dict[int, Found]) -> Alignment | InputError:
    steps: list[Step] = []
    for part in plan.parts:
        own = found[id(part)] if isinstance(part, Piece) else part
        if isinstance(own, InputError):
            return own
        if isinstance(part, Piece):
            own = part.pinned(own) if part.pinned else own
            own[0].pin(part.start)
        steps += own
    return assemble(steps, plan.words, plan.audio.duration, plan.flags, plan.phones_only)
