"""The Numba kernels. Each thread takes the next item of a shared queue until none is left.

Running sums are float64 whatever the scores are, which keeps them precise over any length without a pass to
renormalise. They live in two rows that swap roles each frame; each row follows a vector of log zeros, which state 0
steps from. The forward pass stores only each merge's share, P(this arc | state at this frame). The backward pass then
spreads probability down those shares with no exp or log, over the few states that still hold any.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from segmenter.lattice.backends.cpu_layout import Array, Batch, Layout, aligned, filled, lay_out, tied_arcs
from segmenter.lattice.backends.cpu_math import merge, merge_one, shares, split
from segmenter.lattice.backends.jit import kernel
from segmenter.lattice.backends.simd import LANES, bits, cast, load, store, take_ticket, transpose, where

ALL_LANES = 2**LANES - 1


class Trail(NamedTuple):
    """What the forward pass leaves for the backward one. The first four are packed by frame, as `split` takes them."""

    stored: Array
    leads: Array
    jump_stored: Array
    jump_leads: Array
    mass: Array  # the posterior of state s at the last frame, at LANES + s
    moment: Array  # its covariance with the cost


@kernel
def best_paths(batch: Batch, queue: Array, taken: Array, beams: Array, paths: Array, scores: Array) -> None:
    for _ in range(len(queue)):
        ticket = take_ticket(taken)
        if ticket >= len(queue):
            break
        b = queue[ticket]
        scores[b] = _best_path(batch, b, beams[b], paths[b])


@kernel
def sweeps(
    batch: Batch, queue: Array, taken: Array, backward: bool, with_cost: bool, negligible: float,
    costs: Array, cost_states: Array, cost_arcs: Array, table: Array, table_states: Array, table_arcs: Array,
    counts: Array, totals: Array, expected: Array,
) -> None:  # fmt: skip
    for _ in range(len(queue)):
        ticket = take_ticket(taken)
        if ticket >= len(queue):
            break
        b = queue[ticket]
        graph = lay_out(batch, b)
        totals[b], expected[b], trail = _forward(
            batch, b, graph, backward, with_cost, negligible, costs[b], cost_states[b], cost_arcs[b]
        )
        if backward and np.isfinite(totals[b]):
            _backward(
                batch, b, graph, trail, with_cost, negligible, table[b], table_states[b], table_arcs[b], counts[b]
            )


@kernel
def _gather_tile(
    scores: Array, width: int, t: int, columns: Array, lo: int, hi: int, by_column: Array, tile: Array
) -> None:
    """tile[u, s] = scores[t + u, columns[s]] for LANES frames. Two transposes beat gather instructions."""
    source, start = scores, t * width
    if start + (width + 1) * LANES > len(scores):
        source, start = np.zeros((width + 1) * LANES, scores.dtype), 0
        for place in range(len(scores) - t * width):
            source[place] = scores[t * width + place]
    rows = np.empty(LANES, np.int32)
    for u in range(LANES):
        rows[u] = u * width
    for column in range(0, width, LANES):
        transpose(source, start + column, load(rows, 0), by_column, column * LANES, LANES)
    for s in range(lo, hi, LANES):
        for u in range(LANES):
            rows[u] = columns[s + u] * LANES
        transpose(by_column, 0, load(rows, 0), tile, s, len(columns))


@kernel
def _prune(alpha: Array, now: int, last: int, lo: int, hi: int, beam: float, furthest: Array) -> tuple[int, int]:
    """Clears the vectors at either end that are out of the beam. Returns the states that LANES frames can reach."""
    best = -np.inf
    for s in range(lo, hi):
        best = max(best, alpha[last + s])
    first, stop = lo, hi
    while first + LANES < stop and not bits(load(alpha, last + first) > best - beam):
        first += LANES
    while first + LANES < stop and not bits(load(alpha, last + stop - LANES) > best - beam):
        stop -= LANES
    for s in range(lo, hi, LANES):
        if s < first or s >= stop:
            store(alpha, now + s, -np.inf)
            store(alpha, last + s, -np.inf)
    reach = stop - 1
    for _ in range(LANES):
        reach = furthest[reach]
    return first, (reach // LANES + 1) * LANES


@kernel
def _best_path(batch: Batch, b: int, beam: float, path: Array) -> float:
    """Fills `path` and returns its score."""
    graph = lay_out(batch, b)
    states, columns, initial, final, before, after, low, high, slots, weights, sources, targets, first_jump = graph[:13]
    cell_offsets, jump_offsets, frames, scores = graph.cell_offsets, graph.jump_offsets, len(low), batch.scores[b]
    scored, scored_columns, first_scored = tied_arcs(batch, b, slots, states, batch.arc_columns[b])
    stepped, jumped = np.empty(cell_offsets[frames] // LANES, np.uint16), np.empty(jump_offsets[frames], np.bool_)
    static, alpha = weights.copy(), filled(2 * (LANES + states), -np.inf)
    by_column, tile = aligned((batch.width + LANES) * LANES, scores.dtype), aligned(LANES * states, scores.dtype)
    now, last, clean, finite = LANES, 2 * LANES + states, _below_infinity(static), ALL_LANES
    furthest, first, stop, lo, hi = np.zeros(states, np.int64), 0, states, 0, 0  # by one arc from a state or one before
    for j in range(first_jump[states] if beam < np.inf else 0):
        furthest[sources[j]] = max(furthest[sources[j]], targets[j])
    for s in range(states if beam < np.inf else 0):
        furthest[s] = max(furthest[s], furthest[max(s - 1, 0)], min(s + 1, states - 1))
    for t in range(frames):
        now, last, row = last, now, t * batch.width
        if t % LANES == 0 and t and beam < np.inf:
            first, stop = _prune(alpha, now, last, lo, hi, beam, furthest)
        lo, hi = max(low[t], first), min(high[t], stop)
        if lo >= hi:
            return -np.inf
        if t % LANES == 0:
            ahead = min(high[min(t + LANES, frames) - 1], stop)
            _gather_tile(scores, batch.width, t, columns, lo, ahead, by_column, tile)
        for s in range(low[max(t - 2, 0)], low[t], LANES):
            store(alpha, now + s, -np.inf)
        for k in range(first_scored[lo], first_scored[hi if t else lo]):
            weights[scored[k]] = static[scored[k]] + scores[row + scored_columns[k]]
            clean &= weights[scored[k]] < np.inf
        block, jumps = np.uint64((cell_offsets[t] + lo - low[t]) // LANES), jump_offsets[t] - first_jump[low[t]]
        for s in range(lo, hi, LANES):
            stay = load(alpha, last + s) + load(weights, s) if t else load(initial, s)
            step = load(alpha, last + s - 1) + load(weights, states + s)
            score = load(tile, t % LANES * states + s)
            allowed = (load(before, s) < t) & (load(after, s) > t)
            store(alpha, now + s, where(allowed, where(step > stay, step, stay) + cast(score, alpha), -np.inf))
            stepped[block] = bits(step > stay)
            block += np.uint64(1)
            finite &= bits(score < np.inf)
        for j in range(first_jump[lo], first_jump[hi]):
            s = targets[j]
            jump = alpha[last + sources[j]] + weights[2 * states + 1 + j] + scores[row + columns[s]]
            wins = (jump > alpha[now + s]) & (before[s] < t) & (t < after[s])
            jumped[jumps + j] = wins
            alpha[now + s] = jump if wins else alpha[now + s]
    if not clean or finite != ALL_LANES:
        return np.nan

    state, best = 0, -np.inf
    for s in range(low[frames - 1], high[frames - 1]):
        if alpha[now + s] + final[s] > best:
            state, best = s, alpha[now + s] + final[s]
    for t in range(frames - 1 if best > -np.inf else -1, -1, -1):
        path[t] = s = state
        state -= stepped[(cell_offsets[t] + s - low[t]) // LANES] >> (s % LANES) & 1
        for j in range(first_jump[s], first_jump[s + 1]):
            if jumped[jump_offsets[t] + j - first_jump[low[t]]]:
                state = sources[j]
    return best


@kernel
def _below_infinity(values: Array) -> bool:
    clean = True
    for place in range(len(values)):
        clean &= values[place] < np.inf
    return clean


@kernel
def _forward(
    batch: Batch, b: int, graph: Layout, keep: bool, with_cost: bool, negligible: float,
    costs: Array, cost_states: Array, cost_arcs: Array,
) -> tuple[float, float, Trail]:  # fmt: skip
    """The log partition, the expected cost and, with `keep`, all that `_backward` needs."""
    states, columns, initial, final, before, after, low, high, slots, weights, sources, targets, first_jump = graph[:13]
    cell_offsets, jump_offsets, frames, scores = graph.cell_offsets, graph.jump_offsets, len(low), batch.scores[b]
    scored, scored_columns, first_scored = tied_arcs(batch, b, slots, states, batch.arc_columns[b])
    priced, priced_columns, first_priced = tied_arcs(batch, b, slots, states, cost_arcs)
    if not keep:  # every frame reuses one row
        cell_offsets[:], jump_offsets[:] = 0, 0
    cells, jumps = cell_offsets[frames] + states, jump_offsets[frames] + first_jump[states]
    stored, jump_stored = aligned(cells, scores.dtype), np.empty(jumps)
    leads, jump_leads = aligned(cells if with_cost else 0, scores.dtype), np.empty(jumps if with_cost else 0)
    static, alpha = weights.copy(), filled(2 * (LANES + states), -np.inf)
    prices, paid = (
        filled(len(static), 0.0),
        filled(len(alpha), 0.0),
    )  # paid = E[cost so far | state], laid out like alpha
    real_states = batch.num_states[b]
    states_priced = with_cost and cost_states[0] >= 0
    by_column, tile = aligned((batch.width + LANES) * LANES, scores.dtype), aligned(LANES * states, scores.dtype)
    now, last, clean, finite = LANES, 2 * LANES + states, _below_infinity(static), ALL_LANES
    for t in range(frames):
        now, last, lo, hi, row = last, now, low[t], high[t], t * batch.width
        cell, cost_row = cell_offsets[t] - lo, np.uint64(min(t, len(costs) - 1))
        if t % LANES == 0:
            _gather_tile(scores, batch.width, t, columns, lo, high[min(t + LANES, frames) - 1], by_column, tile)
        for s in range(low[max(t - 2, 0)], lo, LANES):
            store(alpha, now + s, -np.inf)
        for k in range(first_scored[lo], first_scored[hi if t else lo]):
            weights[scored[k]] = static[scored[k]] + scores[row + scored_columns[k]]
            clean &= weights[scored[k]] < np.inf
        for s in range(lo, hi, LANES):
            stay = load(alpha, last + s) + load(weights, s) if t else load(initial, s)
            step = load(alpha, last + s - 1) + load(weights, states + s)
            bonus, share = merge(cast(step - stay, scores))
            score = load(tile, t % LANES * states + s)
            total = where(step > stay, step, stay) + cast(bonus, alpha) + cast(score, alpha)
            store(alpha, now + s, where((load(before, s) < t) & (load(after, s) > t), total, -np.inf))
            store(stored, cell + s, share)
            finite &= bits(score < np.inf)
        if with_cost and t:
            for k in range(first_priced[lo], first_priced[hi]):
                prices[priced[k]] = costs[cost_row, priced_columns[k]]
            for s in range(lo, hi, LANES):
                staying = load(paid, last + s) + load(prices, s)
                lead = load(paid, last + s - 1) + load(prices, states + s) - staying
                store(leads, cell + s, cast(lead, leads))
                store(paid, now + s, staying + shares(cast(load(stored, cell + s), paid))[0] * lead)
        for j in range(first_jump[lo], first_jump[hi if t else lo]):
            s, slot, place = targets[j], 2 * states + 1 + j, jump_offsets[t] + j - first_jump[lo]
            jump = alpha[last + sources[j]] + weights[slot] + scores[row + columns[s]]
            jump = jump if before[s] < t < after[s] else -np.inf
            extra, jump_stored[place] = merge_one(jump - alpha[now + s], negligible)
            alpha[now + s] = max(jump, alpha[now + s]) + extra
            if with_cost:
                jump_leads[place] = paid[last + sources[j]] + prices[slot] - paid[now + s]
                paid[now + s] += shares(jump_stored[place])[0] * jump_leads[place]
        for s in range(lo, min(hi, real_states) if states_priced else lo):
            paid[now + s] += costs[cost_row, cost_states[s]]

    lo, hi = low[frames - 1], high[frames - 1]
    mass, moment = filled(LANES + states, 0.0), filled(LANES + states, 0.0)
    trail = Trail(stored, leads, jump_stored, jump_leads, mass, moment)
    peak, norm, expected = -np.inf, 0.0, 0.0
    for s in range(lo, hi):
        peak = max(peak, alpha[now + s] + final[s])
    if not clean or finite != ALL_LANES:
        return np.nan, 0.0, trail
    if peak == -np.inf:
        return peak, 0.0, trail
    for s in range(lo, hi):
        mass[LANES + s] = np.exp(alpha[now + s] + final[s] - peak)
        norm += mass[LANES + s]
    for s in range(lo, hi):
        mass[LANES + s] /= norm
        expected += mass[LANES + s] * paid[now + s]
    for s in range(lo, hi):
        moment[LANES + s] = mass[LANES + s] * (paid[now + s] - expected)
    return peak + np.log(norm), expected, trail


@kernel
def _backward(
    batch: Batch, b: int, graph: Layout, trail: Trail, with_cost: bool, negligible: float,
    table: Array, table_states: Array, table_arcs: Array, counts: Array,
) -> None:  # fmt: skip
    """Adds to `table` and `counts` as `Sweep` describes."""
    low, high, slots, weights, sources, targets, first_jump, cell_offsets, jump_offsets = graph[6:]
    stored, leads, jump_stored, jump_leads, mass, moment = trail
    states, real_states, frames, lo, hi = graph.states, batch.num_states[b], len(low), low[-1], high[-1]
    written, written_columns, first_written = tied_arcs(batch, b, slots, states, table_arcs)
    flow, flow_moment, summed = filled(len(weights), 0.0), filled(len(weights), 0.0), filled(len(weights), 0.0)
    state_result, arc_result = (moment, flow_moment) if with_cost else (mass, flow)
    for t in range(frames - 1, -1, -1):
        while lo < hi and not bits(load(mass, LANES + lo) > 0.0):
            lo += LANES
        while lo < hi and not bits(load(mass, hi) > 0.0):
            hi -= LANES
        for u in range(np.uint64(lo), np.uint64(min(hi, real_states) if table_states[0] >= 0 else lo)):
            table[np.uint64(t), np.uint64(table_states[u])] += state_result[np.uint64(LANES) + u]
        if t == 0:
            break
        for j in range(first_jump[hi] - 1, first_jump[lo] - 1, -1):
            s, slot, place = LANES + targets[j], 2 * states + 1 + j, jump_offsets[t] + j - first_jump[low[t]]
            flow[slot], mass[s], flow_moment[slot], moment[s] = split(
                mass[s], moment[s], jump_stored[place], jump_leads[place] if with_cost else 0.0, negligible
            )
            summed[slot] += arc_result[slot]
        cell = cell_offsets[t] - low[t]
        for s in range(lo, hi, LANES):
            portion = cast(load(stored, cell + s), mass)
            if with_cost:
                ahead = cast(load(leads, cell + s), mass)
                parts = split(load(mass, LANES + s), load(moment, LANES + s), portion, ahead, negligible)
                store(flow_moment, states + s, parts[2])
                store(flow_moment, s, parts[3])
            else:
                parts = split(load(mass, LANES + s), 0.0, portion, 0.0, negligible)
            store(flow, states + s, parts[0])
            store(flow, s, parts[1])
            store(summed, states + s, load(summed, states + s) + (parts[2] if with_cost else parts[0]))
            store(summed, s, load(summed, s) + (parts[3] if with_cost else parts[1]))
        for k in range(first_written[lo], first_written[hi]):
            table[np.uint64(t), written_columns[k]] += arc_result[written[k]]
        flow[states + hi] = flow_moment[states + hi] = 0.0
        for s in range(lo, hi, LANES):  # each arc's flow goes to its source, one frame earlier
            store(mass, LANES + s, load(flow, s) + load(flow, states + s + 1))
            if with_cost:
                store(moment, LANES + s, load(flow_moment, s) + load(flow_moment, states + s + 1))
        mass[LANES + lo - 1], moment[LANES + lo - 1] = flow[states + lo], flow_moment[states + lo]
        reach = lo - 1
        for j in range(first_jump[lo], first_jump[hi]):
            mass[LANES + sources[j]] += flow[2 * states + 1 + j]
            moment[LANES + sources[j]] += flow_moment[2 * states + 1 + j]
            reach = min(reach, sources[j])
        lo, hi = max(reach // LANES * LANES, low[t - 1]), min(hi, high[t - 1])
    for place in range(len(slots)):
        counts[batch.order[b, place]] = summed[slots[place]]
