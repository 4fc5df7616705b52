"""The mesh of a model's one factor, and the steps of its equation between a program's dates."""

import math
from typing import NamedTuple

import numpy as np

from stopbox.contracts.exercise import snapped
from stopbox.contracts.grid import subdivided
from stopbox.models.base import Diffusion
from stopbox.program.dynamics import Setting, Step
from stopbox.program.events import EVE, EXTREMES
from stopbox.program.state import Observation
from stopbox.quotes.differences import stepping
from stopbox.runtime.arrays import Floats
from stopbox.runtime.jit import kernel

NODES = 601
"""Odd, so that today's price is one. The error is then about 0.002% of a time value."""
REACH = 7.0
"""In deviations of the factor by maturity."""
LEAST_REACH = {True: 1.5, False: 0.06}
"""In the log of a price, or in a rate: how far a crash may take a calm market."""
LEAST_DEVIATION = 1e-3
"""Of that reach. It keeps the nodes apart when nothing moves."""
TIME_STEPS = 160
"""To maturity, at least."""
STEPS_AFTER_A_DATE = {True: 6, False: 2}
"""They smooth what its events leave. With many dates, each leaves little."""
FEW_DATES = 130
FIRST_STEPS = 24
"""From the first date to now, which no later smoothing follows."""
PIECES, LONGEST_PIECE = 48, 0.25
"""Coefficients that move are held still for this part of the maturity, and so many years."""
WATCHES = 500
"""The times at which a continuous barrier is looked at."""
BARRIER_SHIFT = 0.5826
"""Broadie, Glasserman and Kou (1997): so many deviations of a step make up for not watching."""


class Piece(NamedTuple):
    """The equation between two times, in so many `steps`. Rows are for the node below and above."""

    steps: int
    rates: Floats
    """`[2, node]`: the chances of a move, over the whole piece."""
    interest: Floats
    variance: Floats


class Mesh:
    """Nodes crowd around today's market, and follow its drift."""

    def __init__(self, setting: Setting, law: Diffusion, x: Floats | None = None) -> None:
        self.setting, self.law, self.positive = setting, law, setting.model.positive
        least = LEAST_REACH[self.positive]
        width = max(law.deviation, LEAST_DEVIATION * least)
        drift = law.deviation**2 / 2 + setting.program.hazard_rate * setting.program.maturity
        reach = math.asinh((max(REACH * width, least) + drift * self.positive) / width)
        self.x = width * np.sinh(np.linspace(-reach, reach, NODES)) if x is None else x
        gaps = np.diff(self.x)
        self._below = np.expm1(-gaps) if self.positive else -gaps
        self._above = np.expm1(gaps) if self.positive else gaps
        self.bridged = setting.program.reads_extremes
        self._seen: dict[float, Observation] = {}
        self.today = len(self.x) // 2

    def seen(
        self, time: float, x: Floats | None = None, deviation: Floats | float = 0.0
    ) -> Observation:
        """The market on the nodes, or at `x`. `deviation` is that of the step that ends there."""
        if x is None and time in self._seen and not self.bridged:
            return self._seen[time]
        program, model = self.setting.program, self.setting.model
        factors = (self.law.offset(time) + (self.x if x is None else x))[None]
        market = Observation(program, model, time, factors)
        if self.bridged:
            for name, side in zip(EXTREMES, (-1, 1), strict=True):
                market.carried[name] = market.underlying * np.exp(side * BARRIER_SHIFT * deviation)
        return self._seen.setdefault(time, market) if x is None and not self.bridged else market

    def steps(self, also: float) -> list[Step]:
        """From now to maturity. One ends on each date and dividend, and at the time `also`."""
        program, model, clock, *_ = self.setting
        maturity, dates, paid = program.maturity, program.times, model.payments(clock).times
        paid = snapped(paid, dates, 1e-9)
        others = snapped(np.append(model.change_times(maturity), also), dates, 1e-9)
        nodes = np.unique(np.concatenate([dates, paid, others]))
        longest = np.inf if model.brownian else min(maturity / PIECES, LONGEST_PIECE)
        longest = min(longest, maturity / WATCHES) if self.bridged else longest
        ends = subdivided(nodes[nodes <= maturity], max(longest, EVE)).tolist()
        places = [{time: k for k, time in enumerate(x.tolist())} for x in (dates, paid)]
        return [
            Step(start, end, k, places[0].get(end, -1), places[1].get(end, -1))
            for k, (start, end) in enumerate(zip([0.0, *ends], ends, strict=False))
        ]

    def piece(self, step: Step) -> Piece:
        """Differences are taken in the price, so they are exact where the value is linear in it."""
        program, years = self.setting.program, step.end - step.start
        mean, variance, interest = self.law.moments(step.start, step.end, self.x)
        mean, variance = (np.broadcast_to(each, len(self.x)) for each in (mean, variance))
        if self.positive:
            mean = mean + variance / 2 + program.hazard_rate * years
        a, b, m, rates = self._below[:-1], self._above[1:], mean[1:-1], np.zeros((2, len(self.x)))
        enough = np.maximum(variance[1:-1], np.maximum(m * a, m * b))  # No chance is negative.
        rates[0, 1:-1], rates[1, 1:-1] = (
            (enough - m * b) / (a * (a - b)),
            (enough - m * a) / (b * (b - a)),
        )
        rates[1, 0], rates[0, -1] = mean[0] / self._above[0], mean[-1] / self._below[-1]
        times = program.times
        following = min(int(np.searchsorted(times, step.end)), len(times) - 1)
        gap = times[following] - (times[following - 1] if following else 0.0)
        least = STEPS_AFTER_A_DATE[len(times) <= FEW_DATES] if following else FIRST_STEPS
        count = max(TIME_STEPS * years / max(program.maturity, EVE), least * years / max(gap, EVE))
        count = 1 if years <= 2 * EVE else math.ceil(count - 1e-9)
        interest = np.zeros(len(self.x)) + interest + (program.spread + program.hazard_rate) * years
        return Piece(count, rates, interest, variance)


def stepped(values: Floats, piece: Piece, income: float = 0.0, forwards: bool = False) -> Floats:
    """`values[layer, node]` a piece earlier, with `income` over it. Or weights a piece later."""
    down, up = piece.rates
    own = -(down + up + piece.interest)
    if forwards:
        down, up = np.append(0.0, up[:-1]), np.append(down[1:], 0.0)
    work = np.empty((stepping.WORK_ROWS, len(own)))
    work[[stepping.DOWN, stepping.UP, stepping.OWN]] = down, up, own
    work[stepping.DOWN : stepping.OWN + 1] *= stepping.STAGE / 2 / piece.steps
    work[stepping.FLOOR] = -np.inf
    out = np.array(values, order="C")
    _take_steps(out, work, piece.steps, income / piece.steps)
    return out


@kernel
def _take_steps(values: Floats, work: Floats, count: int, income: float) -> None:
    stepping.factorise(work)
    staged = np.empty(values.shape[1])
    for layer in range(len(values)):
        row = values[layer]
        for _ in range(count):
            for i in range(len(row)):
                row[i] += income / 2
            stepping.first_stage(row, work)
            stepping.solve(work, staged)
            stepping.second_stage(row, staged, work)
            stepping.solve(work, row)
            for i in range(len(row)):
                row[i] += income / 2
