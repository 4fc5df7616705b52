"""The greedy stopping tree of Ciocan and Mišić (2022), on the period and the state's axes.

Every leaf says stop or go. A step splits the one leaf, on the one variable, that adds most to the
mean reward, into a half that stops and a half that goes. The variables are cut into bins, so one
pass over the paths weighs every split of every leaf.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stopbox.runtime.arrays import Flags, Floats, Ints, Reals
from stopbox.runtime.jit import kernel
from stopbox.stopping.boxes import Boxes, everywhere, pack

BINS = 1_024
"""Thresholds a thousandth of the paths apart are finer than the noise of a split."""
MOST_LEAVES = 128
"""Bounds the work when `min_improvement` is 0."""
EDGE_SAMPLE = 200_000
"""The values sorted to place the thresholds: about 200 for each."""
ROUNDING = 1e-12
"""Relative to the largest total reward, a smaller gain is the rounding of a sum."""
PROGRESS_RATIO = 0.8
"""The size of the tree is unknown, so each split reports this share of the rest as still to do."""

Codes = NDArray[np.int32]


class _Leaf(NamedTuple):
    """The bins `lower[v]:upper[v]` of each variable. Variable 0 is the period."""

    lower: Ints
    upper: Ints
    stops: bool


def fit_tree(
    states: Reals,
    rewards: Reals,
    floor: float,
    min_improvement: float,
    progress: Callable[[float], None],
) -> Boxes:
    """Grow until a split adds less than the share `min_improvement`. That split is the last.

    As published, a path that the tree never stops counts for nothing while the tree grows, or for
    the least reward if that is negative. The finished policy does stop in the last period.
    """
    periods, axes, paths = states.shape
    edges = [_edges(states[:, axis][rewards > floor]) for axis in range(axes)]
    sizes = np.array([periods, *(len(edge) + 1 for edge in edges)])
    codes = np.empty((paths, periods, 1 + axes), np.int32)
    codes[:, :, 0] = np.arange(periods)
    for axis, edge in enumerate(edges):
        codes[:, :, 1 + axis] = np.searchsorted(edge, states[:, axis]).T
    by_path = np.full((paths, periods + 1), min(0.0, float(rewards.min())))
    by_path[:, :-1] = rewards.T
    leaf_of = np.zeros(by_path.shape, np.int32)
    leaves = [_Leaf(np.zeros_like(sizes), sizes, stops=False)]
    noise = ROUNDING * float(np.abs(rewards).max()) * paths
    while len(leaves) < MOST_LEAVES:
        gains = np.zeros((len(leaves), 1 + axes, 2, sizes.max() + 2))
        stops = np.array([leaf.stops for leaf in leaves])
        records = np.empty((2, len(leaves), 1 + axes), np.int32)
        total = _weigh_splits(codes, by_path, float(floor), leaf_of, stops, records, gains)
        gains = gains.cumsum(axis=3)[..., :-1]
        if (gain := gains.max()) <= noise:
            break
        best = gains >= gain - noise  # Rounding must not decide between equal splits.
        at, variable, above, _ = map(int, np.unravel_index(best.argmax(), best.shape))
        leaf = leaves[at]
        cut = _middle_of_peak(best[at, variable, above], leaf, variable)
        is_variable = np.arange(1 + axes) == variable
        leaves[at] = _Leaf(leaf.lower, np.where(is_variable, cut, leaf.upper), not above)
        leaves.append(_Leaf(np.where(is_variable, cut, leaf.lower), leaf.upper, bool(above)))
        leaf_of[:, :-1][(leaf_of[:, :-1] == at) & (codes[:, :, variable] >= cut)] = len(leaves) - 1
        progress(1 - PROGRESS_RATIO ** len(leaves))
        if gain < min_improvement * abs(total):
            break
    return _as_boxes([leaf for leaf in leaves if leaf.stops], edges, periods)


def _edges(values: Reals) -> Floats:
    """Up to `BINS` - 1 thresholds, each midway between two values, with equal counts between."""
    ranked = np.sort(values[:: 1 + len(values) // EDGE_SAMPLE]).astype(np.float64)
    if len(distinct := np.unique(ranked)) <= BINS:
        return (distinct[:-1] + distinct[1:]) / 2
    ranks = np.arange(1, BINS) * len(ranked) // BINS
    return np.unique((ranked[ranks - 1] + ranked[ranks]) / 2)


def _middle_of_peak(best: Flags, leaf: _Leaf, variable: int) -> int:
    """The cut in the middle of the first run of best cuts that lie within the leaf."""
    lower, upper = leaf.lower[variable], leaf.upper[variable]
    inside = best[lower : upper + 1]
    first = int(inside.argmax())
    run = int(np.append(inside[first:], False).argmin())
    return int(lower + first + run // 2)


@kernel
def _weigh_splits(
    codes: Codes,
    rewards: Floats,
    floor: float,
    leaf_of: Codes,
    stops: Flags,
    records: Codes,
    gains: Floats,
) -> float:
    """Return the tree's total reward, and write what each split adds, as differences over cuts.

    `gains[leaf, variable, 0]` is for stopping in the bins below the cut, and `[..., 1]` for
    stopping from the cut up. Within a leaf, a path can only be stopped at a new low or a new high
    of the variable, by the cuts between that record and the one before. `records` is scratch.
    `rewards[path, period]` and `leaf_of` have a further column, for never stopping.
    """
    paths, never, variables = codes.shape
    end = gains.shape[3] - 1
    low, high = records[0], records[1]
    total = 0.0
    for i in range(paths):
        first = 0
        while first < never and not (stops[leaf_of[i, first]] and rewards[i, first] > floor):
            first += 1
        # Where the path would stop if the leaf that stops it now did not.
        own, second = leaf_of[i, first], first
        while second < never and not (
            stops[leaf_of[i, second]] and rewards[i, second] > floor and leaf_of[i, second] != own
        ):
            second += 1
        total += rewards[i, first]
        for v in range(variables):
            for side in range(2):
                gains[own, v, side, 0] += rewards[i, second] - rewards[i, first]
            for leaf in range(len(stops)):
                low[leaf, v], high[leaf, v] = end, 0
        for t in range(second):
            leaf = leaf_of[i, t]
            if rewards[i, t] <= floor or (t >= first and leaf != own):
                continue
            gain = rewards[i, t] - rewards[i, first if t < first else second]
            for v in range(variables):
                cut = codes[i, t, v] + 1
                if cut < low[leaf, v]:
                    gains[leaf, v, 0, cut] += gain
                    gains[leaf, v, 0, low[leaf, v]] -= gain
                    low[leaf, v] = cut
                if cut > high[leaf, v]:
                    gains[leaf, v, 1, high[leaf, v]] += gain
                    gains[leaf, v, 1, cut] -= gain
                    high[leaf, v] = cut
    return total


def _as_boxes(leaves: list[_Leaf], edges: list[Floats], periods: int) -> Boxes:
    """Bin k holds the values above edge k - 1, up to and including edge k."""
    leaves = [leaf for leaf in leaves if (leaf.lower < leaf.upper).all()]
    starts = np.array([leaf.lower for leaf in leaves], np.int64).reshape(-1, 1 + len(edges))
    ends = np.array([leaf.upper for leaf in leaves], np.int64).reshape(starts.shape)
    lower, upper = np.empty((2, len(leaves), len(edges)))
    for axis, edge in enumerate(edges):
        lower[:, axis] = np.append(-np.inf, np.nextafter(edge, np.inf))[starts[:, 1 + axis]]
        upper[:, axis] = np.append(edge, np.inf)[ends[:, 1 + axis] - 1]
    present = [(starts[:, 0] <= t) & (t < ends[:, 0]) for t in range(periods - 1)]
    return pack([*((lower[rows], upper[rows]) for rows in present), everywhere(len(edges))])
