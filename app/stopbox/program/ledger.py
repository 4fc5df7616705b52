"""Where a price comes from: the chance and the present value of each event on each of its dates."""

from typing import Any, NamedTuple

import numpy as np

from stopbox.program.events import Occurrence, Program
from stopbox.runtime.arrays import Floats


class Ledger(NamedTuple):
    """`entries[2, occurrence]` holds chances and values. The last occurrence is a default."""

    program: Program
    entries: Floats

    @classmethod
    def blank(cls, program: Program) -> "Ledger":
        """With nothing noted."""
        return cls(program, np.zeros((2, program.offsets[-1] + 1)))

    def note(self, event: Occurrence, chance: float, value: float) -> None:
        """Add to an event on one date. The chance is that without a default."""
        self.entries[:, self.program.offsets[event.number] + event.place] += chance, value

    def adding_up_to(self, price: float) -> "Ledger":
        """With the gap, which a control or a mesh leaves, spread over the values by their size."""
        chances, values = self.entries
        shares = np.abs(values) / max(np.abs(values).sum(), 1e-300)
        return Ledger(self.program, np.array([chances, values + shares * (price - values.sum())]))

    def _of(self, names: tuple[str, ...]) -> tuple[Floats, Floats, Floats]:
        """The times, chances and values of the events with these names."""
        program, times, columns = self.program, list[float](), list[int]()
        for event, first in zip(program.events, program.offsets, strict=False):
            if event.name in names and event.role != "quoted":
                times += event.dates
                columns += range(first, first + len(event.dates))
        chances, values = self.entries[:, columns]
        survival = np.exp(-program.hazard_rate * np.array(times))
        return np.array(times), np.clip(chances * survival, 0, 1), values

    def chance_of(self, *names: str) -> Floats:
        """By period. What happens between periods counts towards the next one."""
        (times, chances, _), periods = self._of(names), self.program.periods
        return np.bincount(np.searchsorted(periods, times), chances, len(periods)).astype(float)

    def report(self) -> list[dict[str, Any]]:
        """The `events` of a result. Those of one name are one."""
        found = []
        for name in dict.fromkeys(x.name for x in self.program.events if x.role != "quoted"):
            times, chances, values = self._of((name,))
            times, places = np.unique(times, return_inverse=True)
            by_date = {"times": times, "probability": np.bincount(places, chances)}
            lists = {field: entries.tolist() for field, entries in by_date.items()}
            found.append({"name": name, **lists, "value": float(values.sum())})
        if self.program.recovery:
            recovered = float(self.entries[1, -1])
            found.append({"name": "default", "times": [], "probability": [], "value": recovered})
        return found
