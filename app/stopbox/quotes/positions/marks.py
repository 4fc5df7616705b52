"""The states of learned positions as columns, moved and then marked by their policy."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stopbox.policies.decider import Decider
from stopbox.policies.timing import NEAR, ROUNDING
from stopbox.quotes.budget import CELLS_A_SECOND, expect, spend
from stopbox.quotes.positions.holding import WHEN
from stopbox.runtime.arrays import Flags, Floats, Ints
from stopbox.runtime.threads import spans
from stopbox.runtime.validation import MAX_PRICE, MAX_YEARS, Refusal

Columns = dict[str, NDArray[Any]]

BLOCK_VALUES = 131_072
"""The prices, past and present, of the states that are marked at once."""
CALL_CELLS, MOMENT_CELLS, STATE_CELLS, PRICE_CELLS = 40_000, 800, 20, 4
"""A compiled policy takes so many cells for each call, distinct time, state and price."""
FIRST_BATCH, BATCH_SECONDS = 32, 0.05
"""Any other is timed, in batches that grow from so many states until they take so long."""
LONGEST_BATCH = 2.0
"""In seconds. What a batch takes beyond this went on compiling, which is no request's own work."""
JUST_OFF = 1.01 * NEAR
"""In years: the least distance from a date at which a time is not taken to be that date."""
SHIFT_LIMITS = {"volatility": 5.0, "rate": 1.0}
"""The largest that a state takes. They lie far outside any policy's range."""


class BadState(Refusal):
    """A refusal of the state at `row` of some columns. Its field lies within that state."""

    def __init__(self, refusal: Refusal, first_row: int) -> None:
        path = refusal.field.removeprefix("states").removeprefix(".")
        place, _, field = path.partition(".")
        super().__init__(field if place.isdigit() else path, refusal.message)
        self.row = first_row + (int(place) if place.isdigit() else 0)


def ask(decider: Decider, states: Columns, decide: bool = False, greeks: bool = False) -> Columns:
    """The policy's `values`, or its decisions, as counted work. Every mark comes from here."""
    count = max(map(len, states.values()), default=1)

    def answer(first: int, size: int) -> Columns:
        some = {name: column[first : first + size] for name, column in states.items()}
        try:
            return decider.decide_many(some) if decide else decider.values(some, greeks)
        except Refusal as refusal:
            raise BadState(refusal, first) from None

    if greeks or not decider.is_compiled:
        return _in_timed_batches(answer, count)
    moments = len(np.unique(states.get("time", states.get("period", ()))))
    prices = sum(np.size(states.get(name, ())) for name in ("prices", "history"))
    cells = CALL_CELLS + MOMENT_CELLS * moments + STATE_CELLS * count + PRICE_CELLS * prices
    spend(cells * (getattr(decider.option, "rights", None) or 1))
    return answer(0, count)


def _in_timed_batches(answer: Callable[[int, int], Columns], count: int) -> Columns:
    """The work is refused as soon as even half the recent pace would take too long."""
    batches, first, size, paces = list[Columns](), 0, FIRST_BATCH, [0.0]
    while first < count:
        started = time.thread_time()
        batches.append(answer(first, size))
        seconds = min(time.thread_time() - started, LONGEST_BATCH)
        spend(seconds * CELLS_A_SECOND)
        first, paces = first + size, [*paces[-2:], seconds * CELLS_A_SECOND / size]
        expect(max(count - first, 0) * min(paces) / 2)
        size *= 8 if seconds < BATCH_SECONDS / 4 else 1
    return {name: np.concatenate([each[name] for each in batches]) for name in batches[0]}


class Marks(NamedTuple):
    """One entry for each position and case."""

    value: Floats
    """Under the best action. NaN where the policy gives none."""
    stale: Flags
    extrapolated: Flags


class Move(NamedTuple):
    """Each field broadcasts to `[position, case]`, and `spot` has a further axis for the asset."""

    spot: Floats = np.zeros((1, 1, 1))
    volatility: Floats = np.zeros((1, 1))
    rate: Floats = np.zeros((1, 1))
    days: Floats = np.zeros((1, 1))


@dataclass(frozen=True)
class Group:
    """Positions in one policy whose states have the same fields, and the same `date` if any.

    Only once the policy has accepted their `columns` may their times be asked for.
    """

    decider: Decider
    rows: Ints
    """Their places among the items."""
    columns: Columns

    def take(self, chosen: Ints | Flags | range) -> "Group":
        """Some of the positions."""
        columns = {name: column[chosen] for name, column in self.columns.items()}
        return replace(self, rows=self.rows[chosen], columns=columns)

    def parts(self, cases: int) -> Iterator["Group"]:
        """Small enough to be marked in so many cases at once, or else single positions."""
        return map(self.take, spans(len(self.rows), max(BLOCK_VALUES // (self.width * cases), 1)))

    @property
    def assets(self) -> int:
        """The length of a state's `prices`. A `swap_rate` stands for one."""
        return int(self.columns["prices"].shape[1]) if "prices" in self.columns else 1

    @property
    def width(self) -> int:
        """The most prices that a state can hold."""
        return self.assets * (1 + len(self.decider.times) * ("history" in self.columns))

    @property
    def _day(self) -> date | None:
        return self.columns["date"][0] if "date" in self.columns else None

    @cached_property
    def times(self) -> Floats:
        """Of the states, in years."""
        if self._day:
            return np.full(len(self.rows), self.decider.clock.years(self._day, "date"))
        if "period" in self.columns:
            return np.take(self.decider.times, self.columns["period"] - 1)
        return self.columns["time"].astype(float)

    @property
    def _reach(self) -> tuple[Floats, Floats]:
        """The first and last times that each state asks about. A date asks about its whole day."""
        clock, each = self.decider.clock, np.ones(len(self.rows))
        if not self._day:
            return self.times - NEAR, self.times + NEAR
        starts, ends = clock.day_span(self._day)
        if isinstance(clock.today, datetime):
            return each * (starts - ROUNDING), each * (ends - ROUNDING)
        return each * (starts - clock.day / 2), each * (starts + clock.day / 2)

    @property
    def has_expired(self) -> Flags:
        """Whether each state lies after the contract's last date."""
        return np.asarray(self._reach[0] > self.decider.times[-1])

    @cached_property
    def horizon(self) -> Floats:
        """The latest time to which each position can be aged by its policy alone."""
        payments, (first, last) = self.decider.payment_times, self._reach
        following = np.append(payments, np.inf)[np.searchsorted(payments, first)]
        latest = np.minimum(following - JUST_OFF, self.decider.times[-1])
        return np.asarray(np.where(following <= last, self.times, np.maximum(latest, self.times)))

    def later(self, days: Floats) -> Floats:
        """The times after `days[position, case]`, whatever the horizon."""
        return np.asarray(self.times[:, None] + days * self.decider.clock.day)

    def marks(self, move: Move) -> Marks:
        """`[position, case]`."""
        shape = np.broadcast_shapes((len(self.rows), 1), *(part.shape[:2] for part in move))
        states = {
            name: x.repeat(shape[1], axis=0) for name, x in self.columns.items() if name not in WHEN
        }
        shifts = {
            name: np.broadcast_to(getattr(move, name), shape).ravel() for name in SHIFT_LIMITS
        }
        for name, limit in SHIFT_LIMITS.items():
            moved = states.get(f"shifts.{name}", 0.0) + shifts[name]
            states[f"shifts.{name}"] = np.clip(moved, -limit, limit)
        if "variance" in states:  # The model's volatility is a part of the state.
            states["variance"] = (
                np.maximum(np.sqrt(states["variance"]) + shifts["volatility"], 0) ** 2
            )
        rise = shifts["rate"] * self.decider.prices_are_rates
        if "prices" in states:
            factors = np.broadcast_to(1 + move.spot, (*shape, self.assets)).reshape(len(rise), -1)
            prices = states["prices"] * factors + rise[:, None]
            states["prices"] = np.clip(prices, -MAX_PRICE, MAX_PRICE)
        else:
            states["swap_rate"] = states["swap_rate"] + rise
        days = np.broadcast_to(move.days, shape)
        states |= self._when(days)
        if "history" in states and "prices" in states:
            states["history"] = self._padded_history(states, days)
        try:
            found = ask(self.decider, states)
        except BadState:  # The states were good until they were moved.
            return Marks(np.full(shape, np.nan), *np.zeros((2, *shape), bool))
        return Marks._make(found[name].reshape(shape) for name in Marks._fields)

    def _when(self, days: Floats) -> Columns:
        """A date stays a date if it can, as it asks about a whole day and a time does not."""
        later, horizon = self.later(days), self.horizon[:, None]
        times = np.minimum(np.minimum(later, horizon), MAX_YEARS).ravel()
        if not (day := self._day):
            return {"time": times}
        days, timed = days * (horizon > self.times[:, None]), isinstance(day, datetime)
        dated = ((days == 0) | ((later < horizon) & (timed | (days % 1 == 0)))).ravel()
        distinct, places = np.unique(days.ravel()[dated], return_inverse=True)
        dates = np.full(len(times), None, object if timed else "datetime64[D]")
        dates[dated] = np.array([day + timedelta(each) for each in distinct.tolist()])[places]
        return {"time": np.where(dated, np.nan, times), "date": dates}

    def _padded_history(self, states: Columns, days: Floats) -> Floats:
        """The exercise dates that pass meanwhile see the moved prices."""
        times = np.minimum(self.later(days), self.horizon[:, None]).ravel()
        past = states["history"].reshape(len(times), -1, self.assets)
        earlier = np.maximum(np.searchsorted(self.decider.times, times - NEAR), past.shape[1])
        whole = states["prices"][:, None].repeat(earlier.max(), axis=1)
        whole[:, : past.shape[1]] = past
        whole[np.arange(whole.shape[1]) >= earlier[:, None]] = np.nan
        return whole
