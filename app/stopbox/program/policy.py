"""A program's policy: boxes for each right on each date, and the values that they came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from stopbox.models.base import Model
from stopbox.program.events import Date, Program
from stopbox.program.inputs import NetworkFit
from stopbox.program.interpreter import ContinuationValue, choice, nothing
from stopbox.program.state import State
from stopbox.program.tables import Table
from stopbox.runtime.arrays import Flags, Floats
from stopbox.stopping.boxes import Region, mark_stops

Fit = Table | NetworkFit
Fits = Mapping[float, Fit]
"""By the time of a date: the value after its last event."""

EDGE = ("edge",)
"""What a right's own party gains by using it: the payoff less the value of holding, or the
reverse for the issuer."""
LEAST_GAIN = 1e-10
"""A smaller edge is a tie, and the right is left."""
GAINING: Region = np.full((1, 1), LEAST_GAIN), np.full((1, 1), np.inf)
ALL_PERIODS = 64
"""With no more periods than this, each has a fit."""


def fitted_dates(program: Program, spread: int) -> list[int]:
    """The dates that get a fit: those of rights, and enough others for `spread` even stretches."""
    found, latest, few = [], 0.0, len(program.periods) <= ALL_PERIODS
    for k, date in enumerate(program.dates[:-1]):
        due = date.time - latest >= program.maturity / spread
        if date.rights or (few and date.period >= 0) or due:
            found.append(k)
            latest = date.time
    return found


@dataclass(frozen=True)
class ProgramPolicy:
    """A right is used where the features lie in one of `boxes[time, name]`.

    On the last date nothing needs learning, and a right is used wherever that gains.
    """

    maturity: float
    features: tuple[str, ...] = EDGE
    boxes: Mapping[tuple[float, str], Region] = field(default_factory=dict)
    fits: Fits = field(default_factory=dict)

    @classmethod
    def greedy(cls, program: Program, fits: Fits) -> "ProgramPolicy":
        """Uses each right wherever the fits say that it gains."""
        rights = ((d.time, d.events[k].event.name) for d in program.dates for k in d.rights)
        return cls(program.maturity, EDGE, dict.fromkeys(rights, GAINING), fits)

    def after(self, time: float) -> ContinuationValue:
        """The value after the events of the last date, or of one that has a fit."""
        return nothing if time >= self.maturity else self.fits[time]

    def uses(self, time: float, name: str, state: State, edge: Floats | None) -> Flags:
        """For paths and live decisions alike. `edge` is needed where `reads_edge` says so."""
        if time >= self.maturity:
            assert edge is not None
            return edge >= LEAST_GAIN
        found = np.zeros(state.size, bool)
        if (region := self.boxes.get((time, name))) and len(region[0]):
            axes = np.array([edge if x == "edge" else feature_of(x, state) for x in self.features])
            mark_stops(*region, axes, axes[0], -np.inf, state.size, found)
        return found

    def reads_edge(self, time: float) -> bool:
        """Whether the rights of this date do."""
        return time >= self.maturity or "edge" in self.features

    def __call__(self, date: Date, place: int, state: State, allowed: Flags) -> Flags:
        """As a `Chooser`."""
        right, edge, some = date.events[place], None, np.flatnonzero(allowed)
        if 2 * len(some) < state.size:
            found = np.zeros(state.size, bool)
            found[some] = self(date, place, state.take(some), allowed[some])
            return found
        if self.reads_edge(date.time):
            both = choice(date.events[place:], state, self.after(date.time))
            edge = right.sign * (both.payoff - both.hold_value)
        return self.uses(date.time, right.event.name, state, edge)


def known_features(program: Program, model: Model) -> list[str]:
    """What boxes may be on, besides the edge."""
    ranks = program.combination.second_axes() and program.combination.ranks
    prices = [f"asset_{k + 1}" for k in range(program.assets)]
    return ["underlying", *program.variables, *["variance"] * model.has_variance, *ranks, *prices]


def feature_of(name: str, state: State) -> Floats:
    """One entry for each state, for any feature but the edge."""
    market, program = state.market, state.market.program
    if name == "variance":
        return np.asarray(market.factors[program.assets])
    if name in program.combination.ranks and name not in program.variables:
        ordered = np.sort(market.prices, axis=0)[:: -int(program.combination.direction)]
        return np.asarray(ordered[1 + program.combination.ranks.index(name)])
    return np.asarray(state.read(name))
