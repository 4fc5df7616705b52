"""A request's scenarios as arrays, which take no more memory than the scenarios as sent."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from stopbox.quotes.request import Scenario
from stopbox.runtime.arrays import Floats, Ints


class ByMarket:
    """One field of the scenarios, each of which gives one number, or numbers by market."""

    def __init__(self, moves: Sequence[float | dict[str, float]]) -> None:
        self.shared = np.array([0.0 if isinstance(move, dict) else move for move in moves])
        """The move of whatever names no market."""
        places, sizes = defaultdict(list), defaultdict(list)
        for k, move in enumerate(moves):
            for name, size in move.items() if isinstance(move, dict) else ():
                places[name].append(k)
                sizes[name].append(size)
        self._own: dict[str | None, tuple[Ints, Floats]] = {
            name: (np.array(places[name]), np.array(sizes[name])) for name in places
        }

    def of(self, markets: Sequence[str | None], scenarios: range) -> Floats:
        """`[market, scenario]`."""
        rows = {name: k for k, name in enumerate(dict.fromkeys(markets))}
        table = np.tile(self.shared[scenarios.start : scenarios.stop], (len(rows), 1))
        for name in rows.keys() & self._own.keys():
            places, sizes = self._own[name]
            within = slice(*np.searchsorted(places, [scenarios.start, scenarios.stop]))
            table[rows[name], places[within] - scenarios.start] = sizes[within]
        return table[[rows[name] for name in markets]]


class Moves:
    """The scenarios, sorted by their days so that those of one day can share their work."""

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self.order = sorted(range(len(scenarios)), key=lambda k: scenarios[k].days)
        """Each one's place in the request."""
        ordered = [scenarios[k] for k in self.order]
        self.spot = ByMarket([each.spot for each in ordered])
        self.volatility = ByMarket([each.volatility for each in ordered])
        self.rate = np.array([each.rate for each in ordered])
        self.days = np.array([each.days for each in ordered])

    def __len__(self) -> int:
        return len(self.order)
