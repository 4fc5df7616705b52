"""The states of learned positions as columns, moved and then marked by their policy."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stopbox.policies.decider import Decider
from stopbox.policies.timing import NEAR, ROUNDING
from stopbox.quotes.budget import spend
from stopbox.quotes.positions.holding import WHEN
from stopbox.runtime.arrays import Flags, Floats, Ints
from stopbox.runtime.threads import spans
from stopbox.runtime.validation import MAX_PRICE

Columns = dict[str, NDArray[Any]]

BLOCK_VALUES = 131_072
"""The prices, past and present, of the states that are marked at once."""
CALL_CELLS, MOMENT_CELLS, STATE_CELLS, PRICE_CELLS = 40_000, 800, 20, 4
"""Marking takes as long as so many cells for each call, distinct time, state and price."""
SHIFTS = "volatility", "rate"


class Marks(NamedTuple):
    """One entry for each state."""

    value: Floats
    """Under the best action. NaN where the policy gives none."""
    stale: Flags
    extrapolated: Flags


def mark(decider: Decider, states: Columns) -> Marks:
    """Every figure of a learned position comes from here."""
    shifts = [states.pop(f"shifts.{name}") != 0 for name in SHIFTS]
    found = decider.decide_many(states)
    value = np.where(found["action"] == "stop", found["payoff"], found["hold_value"])
    for used in range(1, decider.option.rights or 1):  # A swing's answer is about one right.
        left = np.maximum(states["rights_left"] - used, 0)
        value += decider.decide_many(states | {"rights_left": left})["hold_value"]
    return Marks(value, np.any(shifts, axis=0), found["extrapolated"])


class Move(NamedTuple):
    """Each field broadcasts to `[position, case]`, and `spot` has a further axis for the asset."""

    spot: Floats = np.zeros((1, 1, 1))
    volatility: Floats = np.zeros((1, 1))
    rate: Floats = np.zeros((1, 1))
    days: Floats = np.zeros((1, 1))


@dataclass(frozen=True)
class Group:
    """Positions in one policy whose states have the same fields, and so can be columns."""

    decider: Decider
    rows: Ints
    """Their places among the items."""
    columns: Columns
    """Every field but those that say when."""
    times: Floats
    day: date | None
    """The `date` of all of them, if they have one."""

    @classmethod
    def of(cls, decider: Decider, states: Mapping[int, Mapping[str, Any]]) -> "Group":
        """From `flat` states, by the place of their item."""
        alike = list(states.values())
        columns = {f"shifts.{name}": np.zeros(len(alike)) for name in SHIFTS}
        for name in alike[0].keys() - WHEN:
            columns[name] = np.array([state[name] for state in alike])
        times = np.array([_time_of(decider, state) for state in alike])
        return cls(decider, np.array(list(states)), columns, times, alike[0].get("date"))

    def parts(self, cases: int) -> Iterator["Group"]:
        """Small enough to be marked in so many cases at once, or else single positions."""
        for part in spans(len(self.rows), max(BLOCK_VALUES // (self.width * cases), 1)):
            columns = {name: column[part] for name, column in self.columns.items()}
            yield replace(self, rows=self.rows[part], columns=columns, times=self.times[part])

    @property
    def assets(self) -> int:
        """The length of a state's `prices`."""
        return int(self.columns["prices"].shape[1])

    @property
    def width(self) -> int:
        """The most prices that a state can hold."""
        return self.assets * (1 + len(self.decider.times) * ("history" in self.columns))

    @property
    def horizon(self) -> Floats:
        """The latest time to which each position can be aged by its policy alone."""
        times = np.array(self.decider.times)
        if self.only_ages:
            return np.full(len(self.rows), times[-1])
        now = self.times + NEAR if self.day is None else _day_ends(self.decider, self.day)
        following = np.searchsorted(times, now, side="right")
        return np.asarray(np.maximum(np.append(times, 0.0)[following] - 2 * NEAR, self.times))

    @property
    def only_ages(self) -> bool:
        """Whether its dates pass with no payment and no change of state, unless it is exercised."""
        option = self.decider.option
        is_plain = not option.averaging and (option.rights or 1) == 1
        return option.type in ("call", "put", "asset") and is_plain

    def later(self, days: Floats) -> Floats:
        """The times after `days[position, case]`, whatever the horizon."""
        return np.asarray(self.times[:, None] + days * self.decider.clock.day)

    def marks(self, move: Move) -> Marks:
        """`[position, case]`."""
        shape = np.broadcast_shapes((len(self.rows), 1), *(part.shape[:2] for part in move))
        count = shape[0] * shape[1]
        days = np.broadcast_to(move.days, shape)
        moments = np.minimum(self.later(days), self.horizon[:, None]).ravel()
        cells = CALL_CELLS + MOMENT_CELLS * len(np.unique(moments))
        cells += count * (STATE_CELLS + PRICE_CELLS * self.width)
        spend(float(cells) * (self.decider.option.rights or 1))
        states = {name: x.repeat(shape[1], axis=0) for name, x in self.columns.items()}
        factors = np.broadcast_to(1 + move.spot, (*shape, self.assets)).reshape(count, -1)
        states["prices"] = np.clip(states["prices"] * factors, -MAX_PRICE, MAX_PRICE)
        for name in SHIFTS:
            moved = np.broadcast_to(getattr(move, name), shape).ravel()
            states[f"shifts.{name}"] = states[f"shifts.{name}"] + moved
        states |= self._when(days)
        if "history" in states:
            states["history"] = self._padded_history(states, moments)
        return Marks._make(part.reshape(shape) for part in mark(self.decider, states))

    def _when(self, days: Floats) -> Columns:
        """A date stays a date if it can, as it asks about a whole day and a time does not."""
        later, horizon = self.later(days), self.horizon[:, None]
        times = np.minimum(later, horizon).ravel()
        if self.day is None:
            return {"time": times}
        timed = isinstance(self.day, datetime)
        dated = ((days == 0) | ((later < horizon) & (timed | (days % 1 == 0)))).ravel()
        distinct, places = np.unique(days.ravel()[dated], return_inverse=True)
        dates = np.full(len(times), None, object if timed else "datetime64[D]")
        dates[dated] = np.array([self.day + timedelta(d) for d in distinct.tolist()])[places]
        return {"time": np.where(dated, np.nan, times), "date": dates}

    def _padded_history(self, states: Columns, moments: Floats) -> Floats:
        """The exercise dates that pass meanwhile see the moved prices."""
        past = states["history"].reshape(len(moments), -1, self.assets)
        earlier = np.maximum(np.searchsorted(self.decider.times, moments - NEAR), past.shape[1])
        whole = states["prices"][:, None].repeat(earlier.max(), axis=1)
        whole[:, : past.shape[1]] = past
        whole[np.arange(whole.shape[1]) >= earlier[:, None]] = np.nan
        return whole


def _time_of(decider: Decider, state: Mapping[str, Any]) -> float:
    if "period" in state:
        return float(decider.times[state["period"] - 1])
    return float(state["time"] if "time" in state else decider.clock.years(state["date"], "date"))


def has_expired(decider: Decider, state: Mapping[str, Any]) -> bool:
    """Whether the state lies after the contract's last date."""
    clock, last = decider.clock, decider.times[-1]
    if "date" in state:
        return clock.day_span(state["date"])[0] > last + clock.day / 2 + ROUNDING
    return _time_of(decider, state) > last + NEAR


def _day_ends(decider: Decider, day: date) -> float:
    """The last time that a state's date asks about. Without hours, a time has the nearer date."""
    clock = decider.clock
    starts, ends = clock.day_span(day)
    return ends - ROUNDING if isinstance(clock.today, datetime) else starts + clock.day / 2


def flat(state: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """By dotted paths, which name columns."""
    fields: dict[str, Any] = {}
    for name, value in state.items():
        fields |= (
            flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
        )
    return fields
