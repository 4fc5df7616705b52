"""Many states at one time: what the market shows, and the contract's variables."""

from typing import Any, NamedTuple, Self

import numpy as np

from stopbox.contracts.payoff import BASKET, GEOMETRIC
from stopbox.models.base import Model
from stopbox.program.events import Program
from stopbox.runtime.arrays import Floats, Ints

MEMORIES = {"memory.1": 1.0, "memory.3": 1 / 3, "memory.9": 1 / 9, "memory.moves": 1 / 9}
"""Moving averages over the earlier periods, with the share of the latest in each. The first three
are of the underlying, and the last is of the size of its moves."""


class Observation:
    """The market at `time`, from the model's `factors[row, state]`, which start with its prices.

    Events do not change it, so the states that a date's events lead to all share it.
    """

    def __init__(self, program: Program, model: Model, time: float, factors: Floats) -> None:
        self.program, self.model, self.time, self.factors = program, model, time, factors
        self.carried: dict[str, Floats] = {}
        """What a path has seen on its way here, by name. The last axis is the state."""
        self.cache: dict[object, Any] = {}

    @classmethod
    def of_prices(
        cls, program: Program, model: Model, time: float, prices: Floats, rest: Floats
    ) -> Self:
        """From raw prices, kept to the last digit, and the model's other rows."""
        first = np.log(np.maximum(prices, 1e-300)) if model.positive else prices
        seen = cls(program, model, time, np.concatenate([first, rest]))
        seen.cache["prices"] = prices / program.combination.units[:, None]
        return seen

    def __len__(self) -> int:
        return int(self.factors.shape[1])

    @property
    def prices(self) -> Floats:
        """`[asset, state]`, each divided by its initial price."""
        if "prices" not in self.cache:
            prices = self.factors[: self.program.assets]
            prices = np.exp(prices) if self.model.positive else prices
            if self.program.initial_prices:
                prices = prices / self.program.combination.units[:, None]
            self.cache["prices"] = prices
        found: Floats = self.cache["prices"]
        return found

    @property
    def underlying(self) -> Floats:
        """The prices combined."""
        if "underlying" not in self.cache:
            self.cache["underlying"] = self._combined()
        found: Floats = self.cache["underlying"]
        return found

    def _combined(self) -> Any:
        program, combination = self.program, self.program.combination
        if combination.kind == BASKET:
            return combination.weights @ self.prices
        if program.underlying is None or program.assets == 1:
            return self.prices[0]
        if combination.kind == GEOMETRIC:
            return np.exp(np.log(np.maximum(self.prices, 1e-300)).mean(axis=0))
        extreme = np.max if combination.direction > 0 else np.min
        if "prices" in self.cache or not self.model.positive:
            return extreme(self.prices, axis=0)
        logs = self.factors[: program.assets]
        logs = logs - np.log(combination.units)[:, None] if program.initial_prices else logs
        return np.exp(extreme(logs, axis=0))

    def read(self, name: str) -> Any:
        """A name of a formula that the market answers."""
        if name == "time":
            return np.float64(self.time)
        if name.startswith("asset_"):
            return self.prices[int(name.removeprefix("asset_")) - 1]
        return self.underlying if name == "underlying" else self.carried[name]

    def remember(self) -> None:
        """Update the memories, on arrival at a period. On the first they are the present."""
        now, past = self.underlying, self.carried
        last = past.get("_last", now)
        for name, share in MEMORIES.items():
            news = np.abs(now - last) if name == "memory.moves" else last
            past[name] = past[name] + share * (news - past[name]) if name in past else news
        past["_last"] = now

    def take(self, columns: Ints) -> "Observation":
        """Some of the states, which may repeat."""
        other = Observation(self.program, self.model, self.time, self.factors.take(columns, axis=1))
        other.carried = {name: x.take(columns, axis=-1) for name, x in self.carried.items()}
        for name in self.cache.keys() & {"prices", "underlying"}:
            other.cache[name] = self.cache[name].take(columns, axis=-1)
        return other


class State(NamedTuple):
    """`variables[row, state]` are in the order of the program's."""

    market: Observation
    variables: Floats

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.market)

    def take(self, columns: Ints) -> "State":
        """Some of the states, which may repeat."""
        return State(self.market.take(columns), self.variables.take(columns, axis=1))

    def read(self, name: str) -> Any:
        """A variable, or what the market shows."""
        names = self.market.program.variables
        return self.variables[list(names).index(name)] if name in names else self.market.read(name)
