"""The kernel behind live decisions. It fills a frame with states and asks the valuation's rule."""

from typing import NamedTuple

import numpy as np

from stopbox.contracts import frame as rows
from stopbox.contracts.note import reaches, redemption
from stopbox.contracts.payoff import Terms, combine, in_force, pay, watch
from stopbox.policies.features import derive, gather, remember
from stopbox.policies.hold import ERROR, HOLD_ROWS, UNSEEN, VALUE, HoldSchedule, HoldTables, hold_at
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


@kernel
def decide_states(tables: DecisionTables, states: Floats, history: Floats) -> tuple[Floats, Ints]:
    """Each state's payoff and hold value, or NaN for none, and 4 times its verdict plus its doubts.

    `history[date, asset]` holds the earlier dates of one state after another. Neighbours that
    agree in the columns up to EARLIER share a frame, which is many times quicker.
    """
    terms, rule, width = tables.terms, tables.rule, min(len(states), TILE)
    last, times = len(rule.boxes.offsets) - 2, tables.schedule.times
    frame, stop = np.zeros((rows.PRICES + len(terms.weights) + 1, width)), np.empty(width, np.bool_)
    work = np.empty((max(len(rule.axes), len(rule.inputs) + 1, len(tables.watched)), width))
    layers, held = np.empty((tables.hold.linear.shape[1], width)), np.empty((HOLD_ROWS, width))
    values, verdicts = np.empty((2, len(states))), np.empty(len(states), np.int64)
    first = used = 0
    while first < len(states):
        n = _tile_size(states[first : first + width])
        period, time = int(states[first, PERIOD]), states[first, TIME]
        is_open, earlier = states[first, OPEN] > 0, int(states[first, EARLIER])
        matures = is_open and period == last
        level = tables.level * np.exp(tables.growth * time) if terms.side else 0.0
        _fill(tables, states[first : first + n], history[used:], level, matures, frame)
        if is_open:
            mark(terms, rule, frame, n, period, work, stop)
            gather(tables.watched, frame, n, work)
        has_values = len(tables.schedule.errors) > 0
        lives_on = has_values and time < times[len(times) - 1]
        if lives_on:
            hold_at(terms, tables.hold, tables.schedule, time, frame, n, layers, held)
        for i in range(n):
            payoff, hold, verdict, doubts = frame[rows.PAYOFF, i], np.nan, CLOSED, 0
            if frame[rows.RIGHTS, i] == 0:
                payoff, verdict = 0.0, NO_RIGHTS
            elif is_open and not matures and reaches(frame[rows.UNDERLYING, i], terms.autocall):
                verdict = AUTOCALLED
            elif is_open:
                stopping = LAST_DATE if matures else IN_BOX
                verdict = stopping if stop[i] else _why_not(tables, frame, i, level)
                doubts = int(len(tables.watched) == 0 and terms.has_choice)
                for k in range(len(tables.watched)):
                    low, high = tables.seen[period, k, 0], tables.seen[period, k, 1]
                    doubts |= not low <= work[k, i] <= high
            if has_values:
                hold = payoff if terms.principal and is_open else 0.0
            if lives_on and not (frame[rows.ENDED, i] > 0 or verdict in (AUTOCALLED, NO_RIGHTS)):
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
        frame[rows.RIGHTS, i] = states[i, RIGHTS]
    combine(terms, frame, n)
    if terms.side and states[0, WATCHED]:
        watch(terms, frame, n, level)
    pay(terms, frame, n)
    if terms.principal and matures:
        for i in range(n):
            frame[rows.PAYOFF, i] = redemption(
                terms, frame[rows.UNDERLYING, i], frame[rows.KNOCKED, i]
            )
    derive(terms, tables.rule.feature_plan, frame, n, dates)


@inline
def _why_not(tables: DecisionTables, frame: Floats, i: int, level: float) -> int:
    """The verdict on a state that lies in no box, or cannot stop in one."""
    payoff = frame[rows.PAYOFF, i]
    if not tables.terms.has_choice:
        return NO_CALL
    if not in_force(tables.terms, frame[rows.KNOCKED, i]):
        return NOT_IN_FORCE
    if payoff <= tables.terms.floor:
        return WORTHLESS
    at_barrier = tables.stops_at_barrier and frame[rows.UNDERLYING, i] == level and payoff > 0
    return AT_BARRIER if at_barrier else OUTSIDE
