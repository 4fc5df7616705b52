"""One record per step of the grid, holding every number that does not depend on the path."""

import numpy as np
from numpy.typing import NDArray

from stopbox.contracts.exercise import American
from stopbox.contracts.grid import Grid, underlying_volatility
from stopbox.contracts.option import Option
from stopbox.models.base import Market, step_lengths

Steps = NDArray[np.void]

_FIELDS = (
    "length",
    "discount",
    "to_average",  # The step's share of the running average,
    "start_share",  # and the part of that share which goes to the step's start.
    "level",  # The barrier at the step's end,
    "level_before",  # and at its start.
    "watched",  # 1 if a discrete barrier is watched at the step's end.
    "rebate",  # The discount factor of an exercise at the barrier, or 0 if there can be none.
    "hit_pays",  # The rebate of a knock-out in this step, discounted.
    "miss_pays",  # The rebate of a knock-in that has not hit by the step's end, discounted.
    # The delta hedge held over the step:
    "hedge_scale",
    "hedge_share",
    "hedge_drift",
    "hedge_width",
    "hedge_sharpness",
)
_COUNTS = (
    "period",  # The exercise date on which the step ends, counted from 0, or else -1.
    "payment",  # The dividend that is paid at its end, likewise.
    "variance_row",  # That of the model's process.
)
STEP = np.dtype([*((name, np.int64) for name in _COUNTS), *((name, float) for name in _FIELDS)])

_TINY_WIDTH = 1e-9
"""Keeps a hedge finite when no variance is left."""


def step_table(option: Option, market: Market, grid: Grid, variance_row: int = 0) -> Steps:
    """`variance_row` is that of the model's process."""
    nodes = grid.nodes
    steps = np.zeros(len(nodes), STEP)
    steps["period"], steps["payment"], steps["variance_row"] = -1, -1, variance_row
    steps["period"][grid.date_steps] = np.arange(len(grid.times))
    steps["payment"][np.searchsorted(nodes, grid.dividends)] = np.arange(len(grid.dividends))
    steps["length"], steps["discount"] = step_lengths(nodes), market.discounts(nodes)
    _add_barrier(steps, option, market, grid)
    _add_hedge(steps, option, market, grid)
    return steps


def _add_barrier(steps: Steps, option: Option, market: Market, grid: Grid) -> None:
    if not (barrier := option.barrier):
        return
    nodes, lengths = grid.nodes, steps["length"]
    steps["level"] = barrier.level * np.exp(barrier.growth * nodes)
    steps["level_before"] = barrier.level * np.exp(barrier.growth * (nodes - lengths))
    steps["watched"] = np.isin(nodes, grid.watch_times)
    if not barrier.knocks_out:
        steps["miss_pays"][-1] = (barrier.rebate or 0) * steps["discount"][-1]
        return
    at_hit = market.discounts(nodes - lengths / 2 * option.watched_continuously)
    steps["hit_pays"] = (barrier.rebate or 0) * at_hit
    if isinstance(option.exercise, American):
        # No one can exercise before the window opens, or in the middle of a dividend's jump.
        steps["rebate"] = ((nodes > grid.opens) & (steps["payment"] < 0)) * at_hit


def _add_hedge(steps: Steps, option: Option, market: Market, grid: Grid) -> None:
    """And the shares of an average, on which the hedge depends."""
    ends = np.append(0.0, grid.nodes)
    growths, variances = (
        t.mean(axis=0) for t in (market.log_growths(ends), market.variances(ends))
    )
    left = np.maximum(1 - variances[:-1] / max(variances[-1], 1e-300), 0) * ends[-1]
    share, drift = np.ones(len(steps)), growths[-1] - growths[:-1]
    width = underlying_volatility(option, market) * np.sqrt(left)
    steps["hedge_sharpness"] = 2 / np.maximum(width * np.sqrt(2), _TINY_WIDTH)
    if option.averaging:
        past, weights = option.averaging.weights(grid.nodes, grid.fixing_times)
        totals = past + weights.cumsum()
        timed = grid.fixing_times is None
        steps["to_average"] = np.where(totals > 0, weights / np.maximum(totals, 1e-300), not timed)
        steps["start_share"] = 0.5 * timed
        share = (totals[-1] - totals + weights) / max(totals[-1], 1e-300)
        drift, width = drift * share / 2, width * share / np.sqrt(3)
    steps["hedge_scale"] = share * market.discounts(ends[:-1])
    steps["hedge_share"], steps["hedge_drift"] = share, drift
    steps["hedge_width"] = np.maximum(width, _TINY_WIDTH)
