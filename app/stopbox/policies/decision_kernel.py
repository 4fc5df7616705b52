"""The kernel behind live decisions. It fills a frame with states and asks the valuation's rule."""

import math
from typing import NamedTuple

import numpy as np

from stopbox.contracts import frame as rows
from stopbox.contracts.payoff import Terms, combine, in_force, pay, watch
from stopbox.policies.features import derive, gather, remember
from stopbox.policies.hold import HoldSchedule, HoldTables, fill_hold
from stopbox.policies.notes_and_swings import NoteOrSwing, coupon, pay_note, reaches, redemption
from stopbox.policies.rule import Rule, mark
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.jit import inline, kernel, leaf

PERIOD, TIME, OPEN, WATCHED, EARLIER, KNOCKED, AVERAGE, VARIANCE, RIGHTS, PRICES = range(10)
"""The columns of a state. PERIOD counts from 0.

OPEN is 1 if exercise is allowed then, and WATCHED if the barrier can be crossed. EARLIER is the
number of dates that the state has in `history`.
"""

IN_BOX, LAST_DATE, AT_BARRIER, AUTOCALLED, OUTSIDE = range(5)
WORTHLESS, NOT_IN_FORCE, CLOSED, NO_RIGHTS, NO_CALL = range(5, 10)
"""Verdicts. Those before OUTSIDE stop."""

EXTRAPOLATED, CLOSE_CALL = 1, 2
"""The bits of a decision's doubts."""

VALUE, ERROR, UNSEEN, _LATER, _SPARE = range(5)
HOLD_ROWS = 5
"""The rows that `hold_at` fills. The last two are working space."""

TILE = 200
"""The most states in one frame, which then stays in the processor's first cache."""


class DecisionTables(NamedTuple):
    """A policy's constants. `seen[period, j]` is the range of reading `watched[j]` in training."""

    terms: Terms
    rule: Rule
    level: float
    growth: float
    stops_at_barrier: bool
    watched: Ints
    seen: Floats
    hold: HoldTables
    schedule: HoldSchedule
    units: Floats
    contract: NoteOrSwing


@kernel
def decide_states(tables: DecisionTables, states: Floats, history: Floats) -> tuple[Floats, Ints]:
    """Each state's payoff and hold value, or NaN for none, and 4 times its verdict plus its doubts.

    `history[date, asset]` holds the earlier dates of one state after another. Neighbours that
    agree in the columns up to EARLIER share a frame, which is many times quicker.
    """
    terms, rule, width = tables.terms, tables.rule, min(len(states), TILE)
    last, times = len(rule.boxes.offsets) - 2, tables.schedule.times
    frame, stop = np.zeros((rows.PRICES + len(terms.weights) + 2, width)), np.empty(width, np.bool_)
    contract, rights, has_values = tables.contract, _rights(frame), len(tables.schedule.errors) > 0
    work = np.empty((max(len(rule.axes), len(rule.inputs) + 1, len(tables.watched)), width))
    layers, held = np.empty((tables.hold.linear.shape[1], width)), np.empty((HOLD_ROWS, width))
    values, verdicts = np.empty((2, len(states))), np.empty(len(states), np.int64)
    first = used = 0
    while first < len(states):
        n = _tile_size(states[first : first + width])
        period, time = int(states[first, PERIOD]), states[first, TIME]
        is_open, earlier = states[first, OPEN] > 0, int(states[first, EARLIER])
        matures = is_open and period == last
        level = tables.level * np.exp(tables.growth * time)
        _fill(tables, states[first : first + n], history[used:], level, matures, frame)
        if is_open and has_values and contract.rights > 1:  # Its rule leaves the edge to us.
            _fill_hold(tables, tables.hold.nearest[period], frame, n, layers, held[VALUE])
            for i in range(n):
                frame[rows.EDGE, i] = frame[rows.PAYOFF, i] - held[VALUE, i]
        if is_open:
            mark(terms, rule, frame, n, period, work, stop)
            gather(tables.watched, frame, n, work)
        lives_on = has_values and time < times[len(times) - 1]
        if lives_on:
            hold_at(tables, time, frame, n, layers, held)
        for i in range(n):
            payoff, hold, verdict, doubts = frame[rows.PAYOFF, i], np.nan, CLOSED, 0
            if rights[i] == 0:
                payoff, verdict = 0.0, NO_RIGHTS
            elif is_open and not matures and reaches(frame[rows.UNDERLYING, i], contract.autocall):
                verdict = AUTOCALLED
            elif is_open:
                stopping = LAST_DATE if matures else IN_BOX
                verdict = stopping if stop[i] else _why_not(tables, frame, i, level)
                doubts = int(len(tables.watched) == 0 and contract.has_choice)
                for k in range(len(tables.watched)):
                    low, high = tables.seen[period, k, 0], tables.seen[period, k, 1]
                    doubts |= not low <= work[k, i] <= high
            if has_values:
                hold = payoff if contract.principal and is_open else 0.0
            knocked_out = terms.knocks_out and frame[rows.KNOCKED, i] > 0
            if lives_on and not (knocked_out or verdict in (AUTOCALLED, NO_RIGHTS)):
                hold = max(held[VALUE, i], terms.floor)
                doubts |= (held[UNSEEN, i] > 0) | (rule.feature_plan.remembers and earlier < period)
                if verdict <= OUTSIDE:  # The boxes may have been learned apart, and know better.
                    gain = payoff - hold if verdict < OUTSIDE else hold - payoff
                    doubts |= CLOSE_CALL * (gain <= held[ERROR, i])
            values[0, first + i], values[1, first + i] = payoff, hold
            verdicts[first + i] = 4 * verdict + doubts
        first, used = first + n, used + n * earlier
    return values, verdicts


@inline
def _rights(frame: Floats) -> Floats:
    """Those that are left. Their row is the last, after the prices and the variance."""
    rights: Floats = frame[len(frame) - 1]
    return rights


@inline
def _tile_size(states: Floats) -> int:
    """How many states, from the first, ask about the same moment."""
    for n in range(1, len(states)):
        for column in range(EARLIER + 1):
            if states[n, column] != states[0, column]:
                return n
    return len(states)


@leaf
def _fill(
    tables: DecisionTables,
    states: Floats,
    history: Floats,
    level: float,
    matures: bool,
    frame: Floats,
) -> None:
    """The frame of states at one moment, with their payoffs and features."""
    terms, n, dates = tables.terms, len(states), int(states[0, EARLIER])
    assets = len(terms.weights)
    for date in range(dates):
        for a in range(assets):
            for i in range(n):
                frame[rows.PRICES + a, i] = history[i * dates + date, a] / tables.units[a]
        combine(terms, frame, n)
        remember(frame, n, date)
    for i in range(n):
        for a in range(assets):
            frame[rows.PRICES + a, i] = states[i, PRICES + a] / tables.units[a]
        frame[rows.PRICES + assets, i] = states[i, VARIANCE]
        frame[rows.KNOCKED, i], frame[rows.AVERAGE, i] = states[i, KNOCKED], states[i, AVERAGE]
        frame[rows.PRICES + assets + 1, i] = states[i, RIGHTS]
    combine(terms, frame, n)
    if terms.side and states[0, WATCHED]:
        watch(terms, frame, n, level)
    pay(terms, frame, n)
    if tables.contract.principal:
        pay_note(tables.contract, frame, n, level if states[0, WATCHED] else -np.inf, matures)
    derive(terms, tables.rule.feature_plan, frame, n, dates)


@inline
def _why_not(tables: DecisionTables, frame: Floats, i: int, level: float) -> int:
    """The verdict on a state that lies in no box, or cannot stop in one."""
    payoff = frame[rows.PAYOFF, i]
    if not tables.contract.has_choice:
        return NO_CALL
    if not in_force(tables.terms, frame[rows.KNOCKED, i]):
        return NOT_IN_FORCE
    if payoff <= tables.terms.floor:
        return WORTHLESS
    at_barrier = tables.stops_at_barrier and frame[rows.UNDERLYING, i] == level and payoff > 0
    return AT_BARRIER if at_barrier else OUTSIDE


@leaf
def _fill_hold(
    tables: DecisionTables, fit: int, frame: Floats, n: int, work: Floats, out: Floats
) -> None:
    """`fill_hold`, where a right that no date is left for is worth nothing."""
    fill_hold(tables.hold, fit, frame, n, work, out)
    rights, left = _rights(frame), tables.contract.dates_left[fit]
    for i in range(n):
        out[i] = out[i] if rights[i] <= left else 0.0


@inline
def _share(schedule: HoldSchedule, fit: int, payoff: float, network_value: float) -> float:
    """Of the gap between the two that is real."""
    return schedule.gain_shares[fit] if payoff > network_value else 1.0


@leaf
def _on_arrival(
    tables: DecisionTables, fit: int, frame: Floats, n: int, work: Floats, out: Floats
) -> None:
    """What a frame is worth as it reaches the time of `fit`, or else maturity, in row _LATER."""
    schedule, contract = tables.schedule, tables.contract
    payoffs, rights, underlying = frame[rows.PAYOFF], _rights(frame), frame[rows.UNDERLYING]
    held, one_fewer = out[_LATER], out[_SPARE]
    if fit == len(schedule.errors):
        for i in range(n):
            repaid = redemption(contract, underlying[i], frame[rows.KNOCKED, i])
            last = repaid if contract.principal else payoffs[i]
            held[i] = coupon(contract, fit, underlying[i]) + last * (rights[i] <= 1)
        return
    _fill_hold(tables, fit, frame, n, work, held)
    for i in range(n):
        held[i] += (payoffs[i] - held[i]) * (1 - _share(schedule, fit, payoffs[i], held[i]))
    if not schedule.exercisable[fit] or (fit > 0 and schedule.gain_shares[fit - 1] < 1):
        return
    if contract.rights > 1:  # Who exercises without this right too, keeps one more for later.
        for i in range(n):
            rights[i] -= 1
        _fill_hold(tables, fit, frame, n, work, one_fewer)
        for i in range(n):
            rights[i] += 1
    for i in range(n):
        payoff = min(payoffs[i], one_fewer[i]) if rights[i] > 1 else payoffs[i]
        best = max(held[i], payoff) if contract.has_choice else held[i]
        autocalled = reaches(underlying[i], contract.autocall)
        held[i] = coupon(contract, fit, underlying[i]) + (payoff if autocalled else best)


@leaf
def hold_at(
    tables: DecisionTables, time: float, frame: Floats, n: int, work: Floats, out: Floats
) -> None:
    """For a frame before maturity: the VALUE, its ERROR, and 1 if the state is UNSEEN, in `out`.

    Between two fits it is interpolated in the root of the time left, in which an option at the
    money is linear. The later one counts with its chance to exercise, unless dates lie between.
    """
    schedule = tables.schedule
    times, fit, high = schedule.times, 0, len(schedule.errors)
    while high - fit > 1:
        middle = (fit + high) // 2
        fit, high = (middle, high) if times[middle] <= time else (fit, middle)
    value, distance, along, later = out[VALUE], out[UNSEEN], out[_SPARE], out[_LATER]
    _fill_hold(tables, fit, frame, n, work, value)
    for i in range(n):
        share = _share(schedule, fit, frame[rows.PAYOFF, i], value[i])
        value[i] += (frame[rows.PAYOFF, i] - value[i]) * (1 - share)
        out[ERROR, i], distance[i] = share * schedule.errors[fit] * frame[rows.SIZE, i], 0.0
    for j in range(schedule.centres.shape[1]):
        along[:n] = 0.0
        for k in range(j + 1):
            axis, centre = schedule.axes[fit, j, k], schedule.centres[fit, k]
            for i in range(n):
                along[i] += axis * (work[k, i] - centre)
        for i in range(n):
            distance[i] += along[i] * along[i]
    for i in range(n):
        distance[i] = not distance[i] <= 1
    if time < times[fit]:
        _on_arrival(tables, fit, frame, n, work, out)
        for i in range(n):
            value[i] = later[i]
    elif time > times[fit]:
        _on_arrival(tables, fit + 1, frame, n, work, out)
        end = times[len(times) - 1]
        first, second = math.sqrt(end - times[fit]), math.sqrt(end - times[fit + 1])
        weight = (first - math.sqrt(end - time)) / max(first - second, 1e-300)
        for i in range(n):
            value[i] += (later[i] - value[i]) * weight
