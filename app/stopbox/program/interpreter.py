"""Runs a date's events on many states: forwards for paths, and backwards for values.

Paths, grids and decisions all come here, so a contract's rules are written once.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stopbox.program.events import SAME_DATE, Date, Occurrence
from stopbox.program.formulas import Formula
from stopbox.program.state import State
from stopbox.runtime.arrays import Flags, Floats
from stopbox.runtime.validation import Refusal

MOST_BONDS = 1_000_000
"""The prices of `discount` that are worked out together, and kept for the date."""

ContinuationValue = Callable[[State], Floats]
"""The value after a date's last event, in the money of that date."""
Chooser = Callable[[Date, int, State, Flags], Flags]
"""Which states use the right at this place among the date's events. Only those flagged matter."""
Observer = Callable[[Occurrence, State, Flags, Floats | float], None]
"""Is told of each event: the states before it, those in which it happens, and what it pays."""


class _Scope(NamedTuple):
    state: State
    constants: dict[str, float]

    def read(self, name: str) -> Any:
        return self.constants[name] if name in self.constants else self.state.read(name)

    def discount(self, maturity: Any) -> Any:
        market = self.state.market
        if isinstance(maturity, float) and ("discount", maturity) in market.cache:
            return market.cache["discount", maturity]
        price = market.model.bond(market.time, np.maximum(maturity, 0), market.factors)
        return price + np.where(maturity >= market.time - SAME_DATE, 0.0, np.nan)


def _value_of(formula: Formula, event: Occurrence, state: State) -> Any:
    scope, cache = _Scope(state, event.constants), state.market.cache
    with np.errstate(all="ignore"):
        wanted = [x for x in formula.maturities if ("discount", x) not in cache]
        if wanted and len(wanted) * state.size <= MOST_BONDS:
            prices = scope.discount(np.array(wanted)[:, None])
            cache.update(zip((("discount", x) for x in wanted), prices, strict=True))
        return formula.at(scope)


def evaluate(formula: Formula, event: Occurrence, state: State) -> Any:
    """A number or an array, which is NaN where the formula has no value."""
    return _value_of(formula, event, state) * 1.0


def _defined(formula: Formula, event: Occurrence, state: State, live: Flags | None) -> Any:
    """The value, with 0 where it has none. If that is in a `live` state, the job fails."""
    values = _value_of(formula, event, state)
    if np.result_type(values) == np.bool_ or (finite := np.isfinite(values)).all():
        return values
    if live is not None and (failed := live & ~finite).any():
        raise Refusal(
            "option",
            f"the event '{event.event.name}' has no value at time {state.market.time:g}, with the "
            f"underlying at {state.market.underlying[failed.argmax()]:.6g}: '{formula.text[:80]}' "
            "divides by zero, overflows, or takes a log, a root or a discount that does not exist",
        )
    return np.where(finite, values, 0.0)


def applies(event: Occurrence, state: State, live: Flags | None = None) -> Flags:
    """Where its condition holds. With `live`, only among those states, which must have a value."""
    holds = np.ones(state.size, bool) if live is None else live
    if event.condition is None:
        return holds
    found = _defined(event.condition, event, state, live)
    return np.asarray(np.logical_and(holds, found))


def payment(event: Occurrence, state: State, live: Flags | None = None) -> Any:
    """What it would pay: a number, or an array."""
    return _defined(event.pay, event, state, live) * 1.0 if event.pay else 0.0


def updated(event: Occurrence, state: State, where: Flags, strict: bool = False) -> State:
    """With its variables set in the states `where` it happens."""
    if not event.sets:
        return state
    variables = state.variables.copy()
    for row, formula in event.sets:
        values = _defined(formula, event, state, where if strict else None)
        variables[row] = np.where(where, values, variables[row])
    return State(state.market, variables)


class Outcome(NamedTuple):
    """Of a date: the states after it, what each was paid, and whether it goes on."""

    state: State
    paid: Floats
    alive: Flags


def run(
    date: Date,
    state: State,
    alive: Flags,
    choose: Chooser,
    observe: Observer | None = None,
    strict: bool = False,
) -> Outcome:
    """Forwards. If `strict`, a formula with no value in a state that reaches it is refused."""
    paid = np.zeros(state.size)
    for place, event in enumerate(date.events):
        happens = applies(event, state, alive) if strict else applies(event, state) & alive
        if event.event.by and happens.any():
            happens = happens & choose(date, place, state, happens)
        if not happens.any():
            continue
        amount = payment(event, state, happens if strict else None)
        if event.pay:
            paid += amount * happens
        if observe:
            observe(event, state, happens, amount)
        state = updated(event, state, happens, strict)
        if event.event.end:
            alive = alive & ~happens
    return Outcome(state, paid, alive)


class Choice(NamedTuple):
    """A right: where it may be used, what it pays, and the value of the rest with and without."""

    allowed: Flags
    payoff: Floats
    after_use: Floats | float
    without: Floats

    @property
    def hold_value(self) -> Floats:
        """What is given up for the payoff."""
        return self.without - self.after_use


def choice(events: Sequence[Occurrence], state: State, later: ContinuationValue) -> Choice:
    """For the first of these events, which are the rest of a date."""
    event, rest = events[0], events[1:]
    allowed, without = applies(event, state), value(rest, state, later)
    after: Floats | float = 0.0
    if not event.event.end:
        after = value(rest, updated(event, state, allowed), later) if event.sets else without
    return Choice(allowed, np.broadcast_to(payment(event, state), state.size), after, without)


def value(events: Sequence[Occurrence], state: State, later: ContinuationValue) -> Floats:
    """Backwards: the value just before these events, if each party makes the best of its rights."""
    if not events:
        return later(state)
    event = events[0]
    if event.event.by:
        allowed, payoff, after_use, without = choice(events, state, later)
        best = np.maximum if event.sign > 0 else np.minimum
        return np.where(allowed, best(payoff + after_use, without), without)
    happens = applies(event, state)
    if event.event.end:
        rest = 0.0 if happens.all() else value(events[1:], state, later)
        return np.where(happens, payment(event, state), rest)
    rest = value(events[1:], updated(event, state, happens), later)
    return np.asarray(rest + payment(event, state) * happens) if event.pay else rest


def nothing(state: State) -> Floats:
    """What follows the last date."""
    return np.zeros(state.size)
