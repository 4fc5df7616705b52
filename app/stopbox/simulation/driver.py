"""The two loops that move paths: `record` keeps what they saw, and `walk` applies a policy.

Both work on one cache-sized tile of paths at a time. A model's step arrives as a function
pointer, so the loops are compiled once for all models.
"""

from typing import Any

import numpy as np

from stopbox.contracts.frame import (
    BEFORE,
    CONTROL,
    EXERCISED,
    KNOCKED,
    LEADER,
    PAYOFF,
    PRICES,
    REBATE,
    REWARD,
    UNDERLYING,
)
from stopbox.contracts.payoff import combine, pay
from stopbox.models.philox import LANES
from stopbox.models.random import draw_normals
from stopbox.models.stepping import pay_dividends
from stopbox.policies.features import FeaturePlan, derive, gather
from stopbox.policies.rule import Rule, mark
from stopbox.runtime.arrays import Flags, Floats, Ints, Singles
from stopbox.runtime.jit import inline, kernel, leaf
from stopbox.simulation.bridge import bridge
from stopbox.simulation.controls import (
    EUROPEAN,
    HEDGE,
    mixture_values,
    open_hedge,
    settle_hedge,
    values_at_stops,
)
from stopbox.simulation.guide import follow_guide
from stopbox.simulation.plan import Batch, Plan, Tile
from stopbox.simulation.step import change_units, extend_average, watch_and_rebate

COMPACT_BELOW = 7 / 8
"""A tile is compacted once no more than this share of its paths lives. Sooner does not pay."""
LONG_RUN = 16
"""So many paths from one start are quicker to fill in a row than to look up one by one."""


@inline
def _lanes(n: int) -> int:
    """Loops run over whole vectors, since a scalar remainder costs more than spare lanes."""
    return (n + LANES - 1) & -LANES


@leaf
def _load(batch: Batch, rows: Ints, first: int, n: int, tile: Tile) -> None:
    """Spare lanes repeat the last path."""
    frame, starts, lanes, done = tile.frame, batch.starts, _lanes(n), 0
    columns, tile.buffer.held[0] = tile.buffer.words[0], -1
    for i in range(lanes):
        tile.ids[i] = batch.ids[first + min(i, n - 1)]
    repeat = batch.repeat if starts.shape[1] > 1 else first + n + LONG_RUN
    if repeat < LONG_RUN:
        for i in range(lanes):
            columns[i] = (first + min(i, n - 1)) // repeat
        for row in rows:
            for i in range(lanes):
                frame[row, i] = starts[row, columns[i]]
        return
    while done < lanes:
        column = (first + done) // repeat
        end = (column + 1) * repeat - first
        end = end if end < n else lanes
        for row in rows:
            run, value = frame[row, done:], starts[row, column]
            for i in range(end - done):
                run[i] = value
        done = end


@inline
def _replay(draws: Singles, first: int, n: int, z: Singles) -> None:
    """Fill `z[:, :n]` for the paths from `first` on, from `draws[draw, pair]`. Both are even."""
    done = 0
    while done < n:
        pair = (first + done) // 2 % draws.shape[1]
        count = min(draws.shape[1] - pair, (n - done) // 2)
        for row in range(len(z)):
            source, target = draws[row, pair:], z[row, done:]
            for i in range(count):
                target[2 * i], target[2 * i + 1] = source[i], -source[i]
        done += 2 * count


@leaf
def _advance(move: Any, plan: Plan, k: int, tile: Tile, n: int) -> None:
    """Take step k, with the draws in `tile.z`. On an exercise date, fill PAYOFF and REWARD too."""
    terms, step, frame = plan.terms, plan.steps[k], tile.frame
    if plan.control == HEDGE:
        open_hedge(terms, step, frame, n, tile.weights)
    if terms.averaged or plan.bridged:
        for i in range(n):
            frame[BEFORE, i] = frame[UNDERLYING, i]
    if len(plan.units):
        change_units(frame[PRICES:], n, plan.units, terms.logs, 1.0)
    move(k, frame[PRICES:], n, tile.z[: plan.draws], tile.ids, plan.params, plan.table)
    if step.payment >= 0:
        pay_dividends(frame[PRICES:], n, plan.amounts[step.payment], plan.fractions[step.payment])
    if len(plan.units):
        change_units(frame[PRICES:], n, plan.units, terms.logs, -1.0)
    if plan.control == HEDGE:
        settle_hedge(frame, n, tile.weights, tile.z)
    combine(terms, frame, n)
    if step.to_average:
        extend_average(step, frame, n)
    if plan.bridged:
        bridge(terms, step, plan.covariance, frame, n, tile.z)
    elif step.watched:
        watch_and_rebate(terms, step, frame, n)
    if step.miss_pays:
        for i in range(n):
            frame[REBATE, i] += step.miss_pays * (1 - frame[KNOCKED, i])
    if step.period >= 0:
        pay(terms, frame, n)
        discount = step.discount
        for i in range(n):
            frame[REWARD, i] = discount * frame[PAYOFF, i] + frame[REBATE, i]


@kernel
def record(
    move: Any,
    plan: Plan,
    batch: Batch,
    tile: Tile,
    feature_plan: FeaturePlan,
    readings: Ints,
    revive: bool,
    singles: Singles,
    doubles: Floats,
    column: int,
) -> None:
    """Write `[reading, period, column + path]` to whichever of the two arrays is not empty.

    With `revive`, a path that has been knocked out starts afresh after each date.
    """
    terms, total = plan.terms, len(batch.ids)
    periods = max(singles.shape[1], doubles.shape[1])
    rows = batch.loaded if len(batch.loaded) else np.arange(len(batch.starts))
    frame, work = tile.frame, np.empty((1, plan.width))
    for first in range(0, total, plan.width):
        n = min(plan.width, total - first)
        _load(batch, rows, first, n, tile)
        done, k, lanes, at = 0, batch.first_step, _lanes(n), column + first
        while done < periods:
            if len(batch.draws):
                _replay(batch.draws[k - batch.first_step], first, lanes, tile.z)
            else:
                draw_normals(batch.seed, batch.stream, k, tile.ids, lanes, tile.buffer, tile.z)
            _advance(move, plan, k, tile, lanes)
            step = plan.steps[k]
            k += 1
            if step.period < 0:
                continue
            derive(terms, feature_plan, frame, lanes, step.period)
            if plan.control == EUROPEAN:
                law, discount = plan.european_law[k - 1], plan.steps[len(plan.steps) - 1].discount
                mixture_values(terms, discount, law, frame[LEADER], lanes, frame[CONTROL])
            for j in range(len(readings)):
                gather(readings[j : j + 1], frame, lanes, work)
                if len(singles):
                    _copy(work[0], n, singles[j, done, at:])
                else:
                    _copy(work[0], n, doubles[j, done, at:])
            done += 1
            frame[REBATE, :lanes], frame[EXERCISED, :lanes] = 0.0, 0.0
            if revive and terms.knocks_out:
                frame[KNOCKED, :lanes] = 0.0


@inline
def _copy(source: Any, n: int, target: Any) -> None:
    for i in range(n):
        target[i] = source[i]


@inline
def _buffer_is_used_up(tile: Tile, k: int) -> bool:
    """Whether compacting after step k wastes few draws."""
    return len(tile.z) > 2 or (k + 1) * len(tile.z) % 4 == 0


@leaf
def _compact(tile: Tile, kept: Ints, slots: Ints, alive: Flags, n: int) -> int:
    """Fill the places of paths that have ended with live ones from the far end."""
    holes, donors, moves, count = tile.buffer.words[0], tile.buffer.words[1], 0, 0
    tile.buffer.held[0] = -1
    for i in range(n):
        count += alive[i]
    for i in range(count):
        holes[moves] = i
        moves += not alive[i]
    found = 0
    for i in range(count, n):
        donors[found] = i
        found += alive[i]
    for row in kept:
        values = tile.frame[row]
        for j in range(moves):
            values[holes[j]] = values[donors[j]]
    for draw in range(len(tile.left)):
        left = tile.left[draw]
        for j in range(moves):
            left[holes[j]] = left[donors[j]]
    for j in range(moves):
        tile.ids[holes[j]], slots[holes[j]] = tile.ids[donors[j]], slots[donors[j]]
    alive[:count], alive[count:] = True, False
    return count


@kernel
def walk(
    move: Any, plan: Plan, batch: Batch, tile: Tile, rule: Rule, kept: Ints
) -> tuple[Floats, Floats, Ints]:
    """Each path's reward, its control, and its period of exercise from 0, or -1 for none.

    `kept` lists the rows that carry over from one step to the next.
    """
    terms, total, last = plan.terms, len(batch.ids), len(plan.steps) - 1
    rewards, controls = np.empty(total), np.empty(total)
    periods, nodes = np.empty(total, np.int64), np.empty(total, np.int64)
    frame, stride = tile.frame, len(tile.ids)
    work = np.empty((max(len(rule.axes), len(rule.inputs) + 1), stride))
    slots, ending = np.empty(stride, np.int64), np.empty(stride, np.int64)
    alive, stop, ends = (
        np.empty(stride, np.bool_),
        np.empty(stride, np.bool_),
        np.empty(stride, np.bool_),
    )
    control_row = LEADER if plan.control == EUROPEAN else CONTROL
    guide, guided = batch.guide, len(batch.guide.opens) > 0
    stopped, history = batch.stops.states, batch.history
    for first in range(0, total, plan.width):
        n = living = min(plan.width, total - first)
        _load(batch, kept, first, n, tile)
        for i in range(stride):
            slots[i], alive[i] = first + min(i, n - 1), i < n
        for k in range(batch.first_step, last + 1):
            step, lanes = plan.steps[k], _lanes(n)
            # The last step of a segment takes all of its draws from the guide.
            if not guided or plan.bridged or guide.shares[k, 1] > 0:
                draw_normals(batch.seed, batch.stream, k, tile.ids, lanes, tile.buffer, tile.z)
            if guided:
                follow_guide(guide, k, slots, lanes, tile.left, tile.z)
            _advance(move, plan, k, tile, lanes)
            for row in range(len(history)):
                for i in range(n):
                    history[row, k + 1, slots[i]] = frame[PRICES + row, i]
            if step.period < 0:
                continue
            if len(batch.last_steps):
                for i in range(lanes):
                    stop[i] = batch.last_steps[slots[i]] == k
            else:
                derive(terms, rule.feature_plan, frame, lanes, step.period)
                mark(terms, rule, frame, lanes, step.period, work, stop)
            final, knocks_out = k == last, terms.knocks_out
            for i in range(lanes):
                ends[i] = alive[i] & (stop[i] | final | (knocks_out & (frame[KNOCKED, i] > 0)))
            for i in ending[: _positions(ends, lanes, ending)]:
                slot, exercised = slots[i], stop[i] | (frame[EXERCISED, i] > 0)
                rewards[slot], controls[slot] = frame[REWARD, i], frame[control_row, i]
                periods[slot], nodes[slot] = step.period if exercised else -1, k
                for row in range(len(stopped)):
                    stopped[row, slot] = frame[PRICES + row, i]
                alive[i] = False
                living -= 1
            if living == 0:
                break
            if (
                _lanes(living) < lanes
                and living < COMPACT_BELOW * n
                and _buffer_is_used_up(tile, k)
            ):
                n = _compact(tile, kept, slots, alive, n)
    _copy(nodes, len(batch.stops.nodes), batch.stops.nodes)
    if plan.control == EUROPEAN:
        discount = plan.steps[last].discount
        controls = values_at_stops(terms, discount, plan.european_law, nodes, controls)
    opening = batch.starts[CONTROL]
    for j in range(total):
        controls[j] -= opening[j // batch.repeat if len(opening) > 1 else 0]
    return rewards, controls, periods


@leaf
def _positions(flags: Flags, n: int, out: Ints) -> int:
    """List the set flags, skipping eight at a time where none is set. n is a multiple of 8."""
    count, words = 0, flags[:n].view(np.uint64)
    for word in range(len(words)):
        if words[word]:
            for i in range(8 * word, 8 * word + 8):
                out[count] = i
                count += flags[i]
    return count
