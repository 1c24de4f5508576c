"""The Triton kernels. One program runs one item's whole time loop, a block of states at a time.

Rows of running values live in global memory, two to an item, and swap roles each frame. A frame reads only the
previous frame's row, and a barrier ends every frame, so no thread reads a store that may be in flight. Rows are
float64, as on the CPU; exp and log run in the scores' precision.

The arcs into a state occupy `slots` places in tables shaped [batch, slots, states]. A chain has two slots whose
sources are s and s - 1, so its loads are plain shifts. Packed tables hold [frames, slots, width] for each item,
from the band's low edge. Offsets are 64-bit throughout.
"""

from typing import TypeAlias

import triton
import triton.language as tl

Pointer: TypeAlias = tl.tensor


@triton.jit
def _read(table: Pointer, ties: Pointer, mask: tl.tensor) -> tl.tensor:
    """One row of a table through a readout; zero for what is tied to nothing."""
    column = tl.load(ties, mask=mask, other=-1)
    return tl.load(table + column, mask=column >= 0, other=0.0).to(tl.float64)


@triton.jit
def _write(table: Pointer, ties: Pointer, values: tl.tensor, mask: tl.tensor) -> None:
    column = tl.load(ties, mask=mask, other=-1)
    tl.atomic_add(table + column, values.to(table.dtype.element_ty), mask=(column >= 0) & (values != 0), sem="relaxed")


@triton.jit
def _arriving(
    alpha: Pointer,
    scores: Pointer,
    incoming: Pointer,
    sources: Pointer,
    weights: Pointer,
    arc_columns: Pointer,
    mask: tl.tensor,
    low: tl.tensor,
    high: tl.tensor,
) -> tuple:
    """For one slot of a block of states: its arc, that arc's source, and the log mass that arrives through it."""
    arc = tl.load(incoming, mask=mask, other=-1)
    source = tl.load(sources + arc, mask=arc >= 0, other=-1)
    live = (source >= low) & (source < high)
    mass = tl.load(alpha + source, mask=live, other=float("-inf"))
    mass += tl.load(weights + arc, mask=live, other=0.0).to(tl.float64) + _read(scores, arc_columns + arc, live)
    return arc, source, mass


@triton.jit
def forward(
    scores: Pointer,
    weights: Pointer,
    lengths: Pointer,
    low: Pointer,
    high: Pointer,
    columns: Pointer,
    initial: Pointer,
    starts: Pointer,
    stops: Pointer,
    incoming: Pointer,
    sources: Pointer,
    arc_columns: Pointer,
    costs: Pointer,
    cost_states: Pointer,
    cost_arcs: Pointer,
    alpha: Pointer,
    paid: Pointer,
    trail: Pointer,
    leads: Pointer,
    frames: int,
    score_width: int,
    cost_rows: int,
    cost_width: int,
    states: int,
    arcs: int,
    slots: int,
    width: int,
    BEST: tl.constexpr,
    COST: tl.constexpr,
    KEEP: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Leaves the last frame's log masses in `alpha` and mean costs in `paid`.

    With BEST, `trail` gets each cell's best source. With KEEP it gets each arc's share of its target's mass, and
    `leads` gets how much more the paths through that arc have paid than all paths into the target.
    """
    b = tl.program_id(0).to(tl.int64)
    real = scores.dtype.element_ty
    columns, initial, cost_states = columns + b * states, initial + b * states, cost_states + b * states
    starts, stops, incoming = starts + b * states, stops + b * states, incoming + b * slots * states
    weights, sources = weights + b * arcs, sources + b * arcs
    arc_columns, cost_arcs = arc_columns + b * arcs, cost_arcs + b * arcs
    for t in range(tl.load(lengths + b)):
        frame = b * frames + t
        lo, hi = tl.load(low + frame), tl.load(high + frame)
        last_lo, last_hi = tl.load(low + frame - 1, t > 0, 0), tl.load(high + frame - 1, t > 0, 0)
        now, last = (2 * b + t % 2) * states, (2 * b + 1 - t % 2) * states
        score_row = scores + frame * score_width
        cost_row = costs + (b * cost_rows + tl.minimum(t, cost_rows - 1)) * cost_width
        for block in range(lo, hi, BLOCK):
            s = block + tl.arange(0, BLOCK).to(tl.int64)
            inside = s < hi
            peak = tl.load(initial + s, mask=inside & (t == 0), other=float("-inf"))
            total = tl.full([BLOCK], 1.0, tl.float64)  # of exp(mass - peak)
            spent = tl.zeros([BLOCK], tl.float64)
            best = s
            for slot in range(slots):
                arc, source, mass = _arriving(
                    alpha + last, score_row, incoming + slot * states + s, sources, weights, arc_columns,
                    inside, last_lo, last_hi,
                )  # fmt: skip
                wins, live = mass > peak, mass > float("-inf")
                if BEST:
                    best = tl.where(wins, source, best)
                else:
                    ratio = tl.exp((-tl.abs(tl.where(live, mass, 0.0) - peak)).to(real)).to(tl.float64)
                    kept, added = tl.where(wins, ratio, 1.0), tl.where(wins, 1.0, tl.where(live, ratio, 0.0))
                    total = total * kept + added
                    if COST:
                        price = tl.load(paid + last + source, live, 0.0) + _read(cost_row, cost_arcs + arc, live)
                        spent = spent * kept + added * price
                peak = tl.where(wins | (mass != mass), mass, peak)
            if BEST:
                tl.store(trail + frame * width + s - lo, best.to(tl.int32), mask=inside)
            else:
                spent = spent / total
                if KEEP:
                    for slot in range(slots):
                        arc, source, mass = _arriving(
                            alpha + last, score_row, incoming + slot * states + s, sources, weights, arc_columns,
                            inside, last_lo, last_hi,
                        )  # fmt: skip
                        live = mass > float("-inf")
                        cell = (frame * slots + slot) * width + s - lo
                        share = tl.exp((mass - tl.where(live, peak, 0.0)).to(real)) / total
                        tl.store(trail + cell, share.to(real), mask=inside)
                        if COST:
                            price = tl.load(paid + last + source, live, 0.0) + _read(cost_row, cost_arcs + arc, live)
                            tl.store(leads + cell, (price - spent).to(real), mask=inside)
                peak += tl.log(total.to(real)).to(tl.float64)
            allowed = inside & (tl.load(starts + s, inside, 0) <= t) & (t < tl.load(stops + s, inside, 0))
            peak = tl.where(allowed, peak + _read(score_row, columns + s, allowed), float("-inf"))
            tl.store(alpha + now + s, peak, mask=inside)
            if COST:
                tl.store(paid + now + s, spent + _read(cost_row, cost_states + s, allowed), mask=inside)
        tl.debug_barrier()


@triton.jit
def trace_back(
    trail: Pointer, lengths: Pointer, low: Pointer, last_states: Pointer, paths: Pointer, frames: int, width: int
) -> None:
    b = tl.program_id(0).to(tl.int64)
    length, state = tl.load(lengths + b), tl.load(last_states + b)
    for step in range(length):
        frame = b * frames + length - 1 - step
        tl.store(paths + frame, state)
        state = tl.load(trail + frame * width + state - tl.load(low + frame)).to(tl.int64)


@triton.jit
def backward(
    trail: Pointer,
    leads: Pointer,
    lengths: Pointer,
    low: Pointer,
    high: Pointer,
    outgoing: Pointer,
    targets: Pointer,
    arc_slots: Pointer,
    masses: Pointer,
    moments: Pointer,
    table: Pointer,
    table_states: Pointer,
    table_arcs: Pointer,
    counts: Pointer,
    frames: int,
    table_width: int,
    states: int,
    arcs: int,
    slots: int,
    out_slots: int,
    width: int,
    COST: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Spreads the last frame's posteriors, given in the first row of `masses`, down the stored shares.

    With COST, `moments` carries each cell's covariance with the cost, and that is what gets written.
    """
    b = tl.program_id(0).to(tl.int64)
    outgoing, table_states = outgoing + b * out_slots * states, table_states + b * states
    targets, arc_slots = targets + b * arcs, arc_slots + b * arcs
    table_arcs, counts = table_arcs + b * arcs, counts + b * arcs
    length = tl.load(lengths + b)
    for step in range(length):
        frame = b * frames + length - 1 - step
        lo, hi = tl.load(low + frame), tl.load(high + frame)
        next_lo, next_hi = tl.load(low + frame + 1, step > 0, 0), tl.load(high + frame + 1, step > 0, 0)
        now, later = (2 * b + step % 2) * states, (2 * b + 1 - step % 2) * states
        for block in range(lo, hi, BLOCK):
            s = block + tl.arange(0, BLOCK).to(tl.int64)
            inside = s < hi
            mass = tl.load(masses + now + s, mask=inside & (step == 0), other=0.0)
            moment = tl.load(moments + now + s, mask=inside & (step == 0), other=0.0)
            for slot in range(out_slots):
                arc = tl.load(outgoing + slot * states + s, mask=inside, other=-1)
                target = tl.load(targets + arc, mask=arc >= 0, other=-1)
                live = (target >= next_lo) & (target < next_hi)
                cell = ((frame + 1) * slots + tl.load(arc_slots + arc, live, 0)) * width + target - next_lo
                share = tl.load(trail + cell, live, 0.0).to(tl.float64)
                flow = share * tl.load(masses + later + target, live, 0.0)
                mass += flow
                if COST:
                    flow = share * tl.load(moments + later + target, live, 0.0) + flow * tl.load(
                        leads + cell, live, 0.0
                    )
                    moment += flow
                _write(table + (frame + 1) * table_width, table_arcs + arc, flow, live)
                tl.atomic_add(counts + arc, flow, mask=live & (flow != 0), sem="relaxed")
            tl.store(masses + now + s, mass, mask=inside & (step > 0))
            if COST:
                tl.store(moments + now + s, moment, mask=inside & (step > 0))
                mass = moment
            _write(table + frame * table_width, table_states + s, mass, inside)
        tl.debug_barrier()
