"""Refinement: backward sweeps that redraw each period's boxes on a large sample.

In period t, a path's gain is its reward now less what the policy earns on it later. Paths that
the previous policy stopped earlier count for little. That conditioning keeps the step valid when
the axes do not tell the whole state, and the little that they count covers states that the
policy would not reach.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stopbox.runtime.arrays import Flags, Floats, Ints, Singles
from stopbox.runtime.jit import kernel
from stopbox.stopping.boxes import Boxes, Region, everywhere, mark_stops, nowhere, pack
from stopbox.stopping.edge import Edge, edge_values, learn_edge, learn_odds
from stopbox.stopping.hedging import hedge
from stopbox.stopping.strips import choose_region

TIE_SHARE = 3e-7
"""A gain below this share of the reward is rounding, and the path continues."""


@dataclass(frozen=True)
class SweepPaths:
    """Arrays are `[period, path]`."""

    rewards: Singles
    floor: float
    """Stopping needs a reward above this."""
    weights: Floats
    """Per path."""
    stale_weight: float
    """The factor on a path's weight once the previous policy has stopped it."""
    open_periods: Flags
    """False where stopping is known never to gain."""
    sizes: Singles | None = None
    """The scale of each gain."""
    controls: Singles | None = None
    """A martingale, for `hedge`."""
    guide: Singles | None = None
    ended: Singles | None = None
    """Positive where a path must take its reward and end. A fresh path goes on in its place."""


@dataclass(frozen=True)
class Axes:
    """`values[axis][period, path]`, or None for the edge, which `inputs` and `terms` define."""

    values: Sequence[Singles | None]
    inputs: Singles | None = None
    terms: Ints | None = None
    by_odds: bool = False
    """Whether the edge is learned by `learn_odds`."""


def sweep(
    sample: SweepPaths, axes: Axes, stopped: Ints, tick: Callable[[], None]
) -> tuple[Boxes, Edge | None, Ints]:
    """One sweep, given the period in which the previous policy stopped each path.

    Returns the boxes, the edge if it is an axis, and the new periods. Calls `tick` each period.
    """
    periods, paths = sample.rewards.shape
    ones, zeros = np.ones(paths, np.float32), np.zeros(paths, np.float32)
    edge = None
    if axes.inputs is not None and axes.terms is not None:
        edge = Edge.blank(axes.terms, periods, len(axes.inputs))
    later, now_stopped = sample.rewards[-1].astype(float), np.full(paths, periods - 1)
    regions = [everywhere(len(axes.values))]
    for t in range(periods - 2, -1, -1):
        rewards = sample.rewards[t]
        sizes = ones if sample.sizes is None else sample.sizes[t]
        ended = zeros if sample.ended is None else sample.ended[t]
        if sample.controls is not None and sample.guide is not None:
            hedge(later, rewards, sizes, sample.guide[t], *sample.controls[t : t + 2])
        floor = sample.floor if sample.open_periods[t] else np.inf
        free = _free_paths(rewards, floor, ended)
        region, stop = nowhere(len(axes.values)), np.zeros(len(free), bool)
        if len(free):
            gains, weights = _gains(
                free, rewards, later, sizes, sample.weights, stopped, t, sample.stale_weight
            )
            region = _choose(axes, edge, t, free, gains, weights, sizes, stop)
        _settle(free, stop, ended, rewards, t, later, now_stopped)
        regions.append(region)
        tick()
    return pack(regions[::-1]), edge, now_stopped


def _choose(
    axes: Axes,
    edge: Edge | None,
    t: int,
    free: Ints,
    gains: Floats,
    weights: Floats,
    sizes: Singles,
    stop: Flags,
) -> Region:
    """The boxes of period t. Sets `stop` for the free paths that lie in them."""
    states, edge_axis = np.empty((len(axes.values), len(free)), np.float32), None
    for j, values in enumerate(axes.values):
        if values is None:
            assert edge is not None
            assert axes.inputs is not None
            learn = learn_odds if axes.by_odds else learn_edge
            learn(edge, t, axes.inputs, free, gains, weights)
            states[j], edge_axis = edge_values(edge, t, axes.inputs, free) * sizes[free], j
        else:
            np.take(values[t], free, out=states[j], mode="clip")
    lower, upper = choose_region(list(states), gains * weights, edge_axis)
    mark_stops(lower, upper, states, states[0], -np.inf, len(free), stop)
    return lower, upper


@kernel
def _free_paths(rewards: Singles, floor: float, ended: Singles) -> Ints:
    found, count = np.empty(len(rewards) + 1, np.int64), 0
    for i in range(len(rewards)):
        found[count] = i
        count += (rewards[i] > floor) & (ended[i] == 0)
    return found[:count]


@kernel
def _gains(
    free: Ints,
    rewards: Singles,
    later: Floats,
    sizes: Singles,
    weights: Floats,
    stopped: Ints,
    period: int,
    stale_weight: float,
) -> tuple[Floats, Floats]:
    gains, scaled = np.empty(len(free)), np.empty(len(free))
    for j, i in enumerate(free):
        gains[j] = (rewards[i] - later[i] - TIE_SHARE * abs(rewards[i])) / sizes[i]
        scaled[j] = weights[i] * (1.0 if stopped[i] >= period else stale_weight)
    return gains, scaled


@kernel
def _settle(
    free: Ints,
    stop: Flags,
    ended: Singles,
    rewards: Singles,
    period: int,
    later: Floats,
    stopped: Ints,
) -> None:
    ends = ended > 0
    for j, i in enumerate(free):
        ends[i] = stop[j]
    for i in range(len(later)):
        later[i] = rewards[i] if ends[i] else later[i]
        stopped[i] = period if ends[i] else stopped[i]
