"""Targets from each path's own future, for paths that cannot be simulated onward from a state."""

from collections.abc import Iterable

import numpy as np

from stopbox.learning.own_paths.significance import chance_limit
from stopbox.learning.programs.states import Leg
from stopbox.program.events import Date
from stopbox.program.hedging import hedges
from stopbox.program.interpreter import ContinuationValue, value
from stopbox.program.state import MEMORIES, State
from stopbox.runtime.arrays import Floats

SURE_DEVIATIONS = 4.0
"""Chance alone passes so many about once in ten thousand tests."""
HEDGED_ASSETS = 8
"""With more, the tests of their moves would take longer than the hedge saves."""


class Evidence:
    """Of a regression on each of several dates: White's score test, which allows uneven noise."""

    def __init__(self) -> None:
        self._statistic, self._freedom = 0.0, 0

    def add(self, residuals: Floats, regressors: Floats) -> None:
        """`regressors[row, path]`, of independent paths."""
        scores = (regressors * residuals).T
        weights, _, rank, _ = np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-8)
        self._statistic += float((scores @ weights).sum())
        self._freedom += int(rank)

    @property
    def is_sure(self) -> bool:
        """Whether the regressors explain something."""
        freedom = max(self._freedom, 1)
        return self._statistic > freedom * chance_limit(freedom, SURE_DEVIATIONS)


def memories_of(state: State) -> Floats:
    """`[row, state]`: the past, as gaps to the present where that makes sense. Each has mean 0."""
    market = state.market
    rows = np.array([market.read(x) - market.underlying * (x != "memory.moves") for x in MEMORIES])
    return _standardised(rows)


def _standardised(rows: Floats) -> Floats:
    rows = rows - rows.mean(axis=1, keepdims=True)
    return np.asarray(rows / np.maximum(rows.std(axis=1, keepdims=True), 1e-300))


def surprises_of(legs: Iterable[Leg], distinct: int) -> list[Floats] | None:
    """For each leg, `[asset, path]`: its moves less their drift. None if they can be foreseen.

    The first so many paths are `distinct`, and the others repeat them.
    """
    pairs = [(leg.start, leg.arrival.market) for leg in legs]
    starts = np.array([start.market.prices for start, _ in pairs])
    if starts.shape[1] > HEDGED_ASSETS:
        return None
    moves = np.array([arrival.prices for _, arrival in pairs]) - starts
    years = np.array([arrival.time - start.market.time for start, arrival in pairs])[:, None, None]
    exposures = years * (starts if starts.min() > 0 else np.ones_like(starts))
    drifts = moves.sum(axis=(0, 2)) / exposures.sum(axis=(0, 2))
    surprises, foreseen = moves - drifts[:, None] * exposures, Evidence()
    for (start, _), each in zip(pairs, surprises, strict=True):
        now = _standardised(start.market.prices)
        regressors = np.vstack([np.ones(start.size), now, np.abs(now), memories_of(start)])
        for row in each:
            foreseen.add(row[:distinct], regressors[:, :distinct])
    return None if foreseen.is_sure else list(surprises)


def own_future(leg: Leg, date: Date, later: ContinuationValue, surprises: Floats | None) -> Floats:
    """The value at each path's arrival on `date`, less what a hedge of its surprises gains."""
    targets = leg.paid + leg.factor * value(date.events, leg.arrival, later)
    if surprises is None or not (size := float(surprises.std())):
        return np.asarray(targets)
    units = leg.start.market.program.combination.units
    slopes = hedges(lambda state: value(date.events, state, later), leg.start, size * units.mean())
    return np.asarray(targets - (slopes * units[:, None] * surprises).sum(axis=0))
