"""Every asset's delta, vega and gamma, and rho, from one set of paths.

Each path keeps its dates of exercise, and its reward is differentiated in the prices along it.
A price moves with its own asset's inputs alone, so one move of all spots, and one of all
volatilities, tell how each price responds. Gamma is the change in delta when every spot goes up or
down at random: the other assets' effects have random signs, and average out.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stopbox.contracts.payoff import EXTREME
from stopbox.evidence.bumps import Bump, spot_steps
from stopbox.evidence.valuation import pilot_paths
from stopbox.policies.rule import Rule
from stopbox.runtime.arrays import Floats
from stopbox.runtime.progress import Progress
from stopbox.runtime.threads import spans
from stopbox.simulation.simulator import TASKS, Paths, Simulator, Stream
from stopbox.simulation.slopes import Exposure, exposure, logs_again
from stopbox.simulation.sobol import REPLICATES
from stopbox.simulation.tally import Replicates, next_goal

LEAST_ASSETS = 4
"""With fewer, bumping each is about as quick."""
CACHED_CELLS, MOST_CELLS = 1 << 18, 1 << 17
"""The prices that are worked on at a time, and the most of one path: 64 such take 67 MB."""
NUDGE = 1e-5
"""The move, in a log spot, a volatility or the rate, that tells a price's response."""
CLOSE_ENOUGH = 5e-4, 1e-2
"""The relative errors at which the first derivatives, and the gammas, take no more paths."""
PATH_SHARES, MANY_ASSETS = (0.75, 0.09), 25
"""With these shares of the paths, they are as sure as bumped ones, for a maximum of 50 assets.
Fewer than many assets have cheap paths, and take more in proportion."""
AVERAGE_SHARE = 0.6
"""An average of the assets takes this much of that, since every path tells of each asset."""


class Derivatives(NamedTuple):
    """Each has an entry per asset, but for rho, which has one in all."""

    deltas: Replicates
    vegas: Replicates
    rho: Replicates
    gammas: Replicates


def applies(simulator: Simulator) -> bool:
    """Whether the method is right for the contract, and quicker than bumping each asset."""
    many = simulator.assets >= LEAST_ASSETS and _cells(simulator) <= MOST_CELLS
    return many and simulator.problem.reward_is_continuous


def _cells(simulator: Simulator) -> int:
    """The prices that are kept of one path."""
    return simulator.assets * (len(simulator.grid.nodes) if simulator.terms.averaged else 1)


def derivatives(
    simulator: Simulator, rule: Rule, plain_paths: int, progress: Progress
) -> Derivatives:
    """As sure as `plain_paths` would make bumped ones."""
    slopes, steps = _Slopes(simulator, rule), spot_steps(simulator)[:, None]
    assets = simulator.assets

    def first(span: range) -> Floats:
        return slopes.today(simulator.sobol_paths(Stream.PATHWISE, span))

    def second(span: range) -> Floats:
        random = np.random.default_rng([simulator.seed, Stream.PATHWISE, span.start])
        moves = np.where(random.integers(2, size=(assets, len(span)), dtype=bool), steps, -steps)
        paths = simulator.sobol_paths(Stream.PATHWISE, span)
        up, down = (slopes.deltas(paths, side * moves) for side in (1, -1))
        return np.asarray((up - down) / (2 * moves))

    parts = [slice(assets), slice(assets, -1), slice(-1, None)]
    scale = max(MANY_ASSETS / assets, 1) * (1 if simulator.terms.kind == EXTREME else AVERAGE_SHARE)
    most, fewer = (int(share * plain_paths * scale) for share in PATH_SHARES)
    found = _mean(simulator, first, parts, CLOSE_ENOUGH[0], most, progress.part(0, 0.8))
    gammas = _mean(simulator, second, parts[:1], CLOSE_ENOUGH[1], fewer, progress.part(0.8, 1))
    deltas, vegas, rho = (found[part] for part in parts)
    return Derivatives(deltas, vegas, rho, gammas)


def _mean(
    simulator: Simulator,
    values: Callable[[range], Floats],
    greeks: list[slice],
    relative_error: float,
    most: int,
    progress: Progress,
) -> Replicates:
    """Of `values[row, path]`. Errors and sizes are taken over all rows of a greek together."""
    tally, goal = Replicates(), pilot_paths(simulator)
    size = max(CACHED_CELLS // _cells(simulator) & -REPLICATES, REPLICATES)

    def task(span: range) -> Replicates:
        pieces = (span[piece.start : piece.stop] for piece in spans(len(span), size))
        return sum((Replicates.of(values(some), some.start) for some in pieces), Replicates())

    while tally.count < goal:
        for part in simulator.each(task, range(tally.count, goal), TASKS):
            tally += part
            progress(tally.count / max(most, goal))
        sizes, errors = (
            np.array([np.linalg.norm(figures[rows]) for rows in greeks])
            for figures in (tally.mean, tally.std_error)
        )
        goal = next_goal(tally.count, errors, relative_error * sizes, most)
    return tally


class _Slopes:
    """Of each path's reward. A price's response comes from a formula, or else from a walk."""

    def __init__(self, simulator: Simulator, rule: Rule) -> None:
        self._simulator = simulator = simulator.without_control()
        self._rule, payments, market = rule, simulator.grid.payments, simulator.market
        self._years = years = np.append(simulator.grid.nodes, 0.0)
        exact = simulator.model.exact_market(simulator.problem.maturity)
        self._proportional = exact is not None and not payments.amounts.any()
        """Whether every price is its forward times a factor that only the volatility moves."""
        flat = not market.volatility_varies and market.volatility.min() > NUDGE
        self._centres: Floats | None = None
        if self._proportional and flat:
            logs = simulator.today.states[: simulator.assets]
            growths = market.log_growths(years) + payments.log_kept(years)
            self._centres = logs + growths + market.variances(years) / 2
        everyone = Bump("volatility", 0, (NUDGE, NUDGE), (1.0,) * simulator.assets)
        self._more_volatile, self._higher_rate = (
            bump.moved(simulator, NUDGE).without_control()
            for bump in (everyone, Bump("rate", 0, (NUDGE, NUDGE)))
        )

    def today(self, paths: Paths) -> Floats:
        """`[row, path]`: each asset's delta, each asset's vega, and rho."""
        simulator, assets = self._simulator, self._simulator.assets
        seen, out = (
            exposure(simulator, self._rule, paths),
            np.empty((2 * assets + 1, len(paths.span))),
        )
        spots, volatilities = simulator.market.spot[:, None], simulator.market.volatility[:, None]
        np.divide(self._in_log_spots(paths, np.zeros((assets, 1)), seen), spots, out=out[:assets])
        if self._proportional:
            out[-1] = (self._years[seen.nodes] * seen.slopes.sum(axis=0)).sum(axis=0) - seen.waited
        else:
            out[-1] = self._nudged(self._higher_rate, paths, seen).sum(axis=0) - seen.waited
        if self._centres is None:
            out[assets:-1] = self._nudged(self._more_volatile, paths, seen)
        else:
            # The log price is its centre, less the variance, plus volatility times Brownian motion.
            gaps = seen.logs - self._centres.take(seen.nodes, axis=1)
            np.divide(_chained(seen, gaps), volatilities, out=out[assets:-1])
        return out

    def deltas(self, paths: Paths, moves: Floats) -> Floats:
        """`[asset, path]`, once the spots have moved by `moves[asset, path]`."""
        simulator, spots = self._simulator, self._simulator.market.spot[:, None]
        shifts = np.log1p(moves / spots)
        seen = exposure(simulator, self._rule, replace(paths, starts=simulator.shifted(shifts)))
        return np.asarray(self._in_log_spots(paths, shifts, seen) / (spots + moves))

    def _in_log_spots(self, paths: Paths, shifts: Floats, seen: Exposure) -> Floats:
        if self._proportional:
            return np.asarray(seen.slopes.sum(axis=1))
        nudged = replace(paths, starts=self._simulator.shifted(shifts + NUDGE))
        return self._nudged(self._simulator, nudged, seen)

    def _nudged(self, market: Simulator, paths: Paths, seen: Exposure) -> Floats:
        """Each asset's part in the reward's slope, along the nudge of `market` or `paths`."""
        return _chained(seen, logs_again(market, self._rule, paths, seen) - seen.logs) / NUDGE


def _chained(seen: Exposure, moves: Floats) -> Floats:
    """`[asset, path]`: what `moves[asset, look, path]` of the log prices add to the reward."""
    return np.asarray(np.einsum("alp,alp->ap", seen.slopes, moves))
