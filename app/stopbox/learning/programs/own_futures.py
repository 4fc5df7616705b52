"""Targets from each path's own future, for paths that cannot be simulated onward from a state."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import takewhile, zip_longest

import numpy as np

from stopbox.learning.own_paths.significance import chance_limit
from stopbox.learning.programs.states import Leg
from stopbox.program.hedging import hedges
from stopbox.program.interpreter import run, value
from stopbox.program.policy import ProgramPolicy
from stopbox.program.state import MEMORIES, State
from stopbox.runtime.arrays import Floats

SURE_DEVIATIONS = 4.0
"""Chance alone passes so many about once in ten thousand tests."""
HEDGED_ASSETS = 8
"""With more, the tests of their moves would take longer than the hedge saves."""


class ScoreTest:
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
    surprises, foreseen = moves - drifts[:, None] * exposures, ScoreTest()
    for (start, _), each in zip(pairs, surprises, strict=True):
        now = _standardised(start.market.prices)
        regressors = np.vstack([np.ones(start.size), now, np.abs(now), memories_of(start)])
        for row in each:
            foreseen.add(row[:distinct], regressors[:, :distinct])
    return None if foreseen.is_sure else list(surprises)


def own_future(
    legs: Sequence[Leg], policy: ProgramPolicy, surprises: Sequence[Floats] | None
) -> Floats:
    """What each path of the first leg earns under the policy along these legs, and then the fit.

    More legs are noisier, but rest less on a fit whose inputs miss a part of the past. A hedge of
    the paths' `surprises` takes some of the noise out.
    """
    state, total = legs[0].arrival, legs[0].paid.copy()
    factor, start = legs[0].factor, legs[0].start
    held: Floats = np.ones(state.size)
    legs = [legs[0], *takewhile(lambda leg: leg.is_one_step, legs[1:])]
    for k, (leg, following) in enumerate(zip_longest(legs, legs[1:])):
        later = policy.after(leg.date.time)
        before = partial(value, leg.date.events, later=later)
        if surprises and (size := float(surprises[k].std())):
            units = state.market.program.combination.units
            slopes = hedges(before, start, size * units.mean())
            total -= held * (slopes * units[:, None] * surprises[k]).sum(axis=0)
        if following is None:
            break
        state, paid, alive = run(leg.date, state, factor > 0, policy)
        # A path that the explorer has replaced has no further future of its own.
        total += factor * (paid + alive * ~following.same_path * later(state))
        held = factor * alive * following.same_path
        start = State(following.start.market, state.variables)
        state, factor = State(following.arrival.market, state.variables), held * following.factor
        total += held * following.paid
    return np.asarray(total + factor * before(state))
