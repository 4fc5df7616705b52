"""States that ask a program's policy about the same moment, as checked arrays."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from stopbox.policies.columns import Columns
from stopbox.policies.program_document import OWN_FIELDS, ProgramDocument
from stopbox.policies.program_timing import Moment, ProgramTiming
from stopbox.policies.program_values import StoredValues
from stopbox.policies.states import NEEDS, STATE, WHEN
from stopbox.policies.states import State as Asked
from stopbox.program.events import EXTREMES
from stopbox.program.formulas import parsed, unknown
from stopbox.program.interpreter import evaluate
from stopbox.program.state import State
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.validation import Refusal, parse, require

NEWTON_STEPS = 8
"""A swap rate is nearly linear in the short rate."""
Column = Callable[[str], Floats]
"""A field of some states by its dotted path, with the states first. NaN where it is not given."""


class Question(NamedTuple):
    """The last axis of each array is the state, and `indices` are their places in the request."""

    indices: Ints
    moment: Moment
    right: str | None
    prices: Floats
    variables: Floats
    variance: Floats | None
    history: Floats | None
    shifts: Floats

    def at(self, prices: Floats) -> "Question":
        """The same states, one or more times over, at these prices."""
        copies = prices.shape[1] // len(self.indices)
        parts = {
            name: getattr(self, name) for name in ("variables", "variance", "history", "shifts")
        }
        tiled: Any = {name: np.tile(x, copies) for name, x in parts.items() if x is not None}
        return self._replace(prices=prices, **tiled)

    def state(self, values: StoredValues) -> State:
        """In one market."""
        variance = None if self.variance is None else np.nan_to_num(self.variance)
        market = values.futures.observed(self.moment.time, self.prices, variance)
        if self.history is not None:
            past: dict[str, Floats] = {}
            for seen in (
                *(values.futures.observed(0.0, each, None) for each in self.history),
                market,
            ):
                seen.carried |= past
                seen.remember()
                past = {k: x for k, x in seen.carried.items() if k not in EXTREMES}
        return State(market, self.variables)


class StateReader:
    """A `Refusal` names the state and the field that do not fit."""

    def __init__(self, document: ProgramDocument, markets: list[StoredValues]) -> None:
        self._document, self._program, self._markets = document, document.program, markets
        self._timing = ProgramTiming(document)

    def of_rows(self, states: Iterable[Asked], place: str) -> Iterator[Question]:
        """`place` is the path of a state, with {} for its index."""
        groups, rows = dict[Any, list[int]](), list[Any]()
        for k, state in enumerate(states):
            rows.append(row := self._checked(state, place.format(k)))
            when = row.get("date")
            key = (row.get("period"), row.get("time"), when, getattr(when, "tzinfo", None))
            groups.setdefault((*key, row.get("right"), "prices" in row), []).append(k)
        for indices in groups.values():
            some = [rows[k] for k in indices]

            def column(name: str, some: list[Any] = some) -> Floats:
                return _column(some, name, self._program.assets)

            yield self._question(np.array(indices), some[0], column, place)

    def of_columns(self, columns: Columns) -> Iterator[Question]:
        """As `of_rows`."""
        if not len(columns):
            return
        for k in columns.extremes():
            self._checked(columns.state(k), f"states.{k}.")
        order, sizes = columns.grouped(range(len(columns)), (*WHEN, "right", "prices"))
        for indices in np.split(order, np.cumsum(sizes)[:-1]):

            def column(name: str, indices: Ints = indices) -> Floats:
                values = columns.take(name, indices)
                return values if values.ndim else np.full(len(indices), values)

            first = parse(STATE, columns.state(int(indices[0])))
            yield self._question(indices, first, column, "states.{}.")

    def _checked(self, given: object, place: str) -> Asked:
        state, program = parse(STATE, given, place), self._program
        try:
            self._check_prices(state)
            for name in state.get("variables", {}):
                if name not in program.variables:
                    raise Refusal(f"variables.{name}", unknown(name, program.variables))
            for name in program.variables:
                own, listed = name in OWN_FIELDS, name in state.get("variables", {})
                field = name if own else f"variables.{name}"
                need = f"is needed by this policy: {NEEDS[name] if own else 'its value now'}"
                require(listed or (own and name in state), field, need)
                require(not (listed and own and name in state), field, "is given twice")
            if "variance" in self._document.state and program.rights:
                need = f"is needed by this policy: {NEEDS['variance']}"
                require("variance" in state, "variance", need)
            if most := program.variables.get("rights_left"):
                message = f"must lie between 0 and the option's {most:g}"
                require(state.get("rights_left", 0) <= most, "rights_left", message)
            if "right" in state and state["right"] not in program.rights:
                raise Refusal("right", unknown(state["right"], program.rights))
        except Refusal as refusal:
            raise refusal.within(place) from None
        return state

    def _check_prices(self, state: Asked) -> None:
        program = self._program
        if "swap_rate" in state:
            known = any("swap_rate" in event.readings for event in program.events)
            require(known, "swap_rate", "is for a swaption under one factor: give prices")
            require("prices" not in state, "swap_rate", "give it or prices, not both")
            return
        require("prices" in state, "prices", "Field required")
        lists = {"prices": state["prices"]} | {
            f"history.{k}": x if isinstance(x, list) else [x]
            for k, x in enumerate(state.get("history", ()))
        }
        for field, prices in lists.items():
            message = f"must have one price for each of the {program.assets} assets"
            require(len(prices) == program.assets, field, message)
            signed = not self._document.positive and program.underlying != "geometric"
            require(signed or min(prices) >= 0, field, "must not be negative")

    def _question(self, indices: Ints, first: Asked, column: Column, place: str) -> Question:
        program, count = self._program, len(indices)
        try:
            moment = self._timing.locate(first)
            history = self._history(moment, column) if "history" in self._document.state else None
        except Refusal as refusal:
            raise refusal.within(place.format(indices[0])) from None
        variables = np.empty((len(program.variables), count))
        for row, name in zip(variables, program.variables, strict=True):
            row[:] = column(f"variables.{name}")
            if name in OWN_FIELDS:
                row[:] = np.where(np.isnan(row), column(name), row)
        variance = column("variance") if "variance" in self._document.state else None
        shifts = np.nan_to_num([column("shifts.volatility"), column("shifts.rate")])
        if "prices" in first:
            prices = np.ascontiguousarray(column("prices")[:, : program.assets].T)
        else:
            prices = self._short_rates(moment, column("swap_rate"), variables, shifts)
        complete = np.isfinite(prices).all(axis=0) & np.isfinite(variables).all(axis=0)
        field = place.format(indices[complete.argmin()]).removesuffix(".")
        require(complete.all(), field, "needs a finite number for each price and variable")
        right = first.get("right")
        return Question(indices, moment, right, prices, variables, variance, history, shifts)

    def _history(self, moment: Moment, column: Column) -> Floats:
        """`[period, asset, state]`."""
        given, assets = column("history"), self._program.assets
        given = (
            given.reshape(len(given), -1, assets)
            if given.ndim > 1
            else np.empty((len(given), 0, assets))
        )
        whole = np.isfinite(given).all(axis=2).sum(axis=1) == moment.period
        wanted = f"the prices on each of the {moment.period} earlier exercise dates, oldest first"
        require(whole.all(), "history", f"is needed by this policy, and must list {wanted}")
        return given[:, : moment.period].transpose(1, 2, 0)

    def _short_rates(
        self, moment: Moment, swap_rates: Floats, variables: Floats, shifts: Floats
    ) -> Floats:
        """Those at which the next swap to be entered has these par rates, on the shifted curve."""
        program = self._program
        ahead = (x for date in program.dates if date.time >= moment.time for x in date.events)
        if (event := next((x for x in ahead if x.event.readings), None)) is None:
            return swap_rates[None]
        formula, rates = parsed(event.event.readings["swap_rate"]), swap_rates[None].copy()

        limits = self._document.market_range
        weights = limits.weights(shifts)[0] if limits and shifts.any() else [1.0]

        def reading(rates: Floats) -> Any:
            seen = (market.futures.observed(moment.time, rates, None) for market in self._markets)
            pairs = zip(weights, seen, strict=False)
            return sum(w * evaluate(formula, event, State(x, variables)) for w, x in pairs)

        for _ in range(NEWTON_STEPS):
            here = reading(rates)
            step = (here - swap_rates) * 1e-6 / (reading(rates + 1e-6) - here)
            rates -= step
            if not np.abs(step).max() > 1e-10:
                break
        return rates


def _column(rows: list[Any], name: str, assets: int) -> Floats:
    group, _, key = name.rpartition(".")
    cells = [(row.get(group, {}) if group else row).get(key, np.nan) for row in rows]
    if name != "history":
        return np.array(cells, float)
    lists = [[np.reshape(x, -1) for x in cell] if isinstance(cell, list) else [] for cell in cells]
    padded = np.full((len(rows), max(map(len, lists)), assets), np.nan)
    for out, dates in zip(padded, lists, strict=True):
        out[: len(dates)] = np.reshape(dates, (-1, assets))
    return padded
