"""Along one axis, the intervals in which stopping gains.

Paths are summed in quantile bins, and neighbouring bins of one sign form a run. Runs whose gain
could be chance are merged away, weakest first. That is the penalty per box, in a form that
needs no scale. Each cut that is left then moves to where the summed gain is greatest.
"""

import math

import numpy as np
from numpy.typing import NDArray

from app.runtime.arrays import Floats, Reals, Singles
from app.runtime.jit import kernel, leaf

BINS = 256

# The standard errors by which a run must stand out:
INNER = 3.3
"""between two others, where the search has the most freedom;"""
OUTER = 2.3
"""at an end of the axis;"""
LONE = 1.0
"""or as one of the last two."""
CERTAIN = 4.5
"""A run this clear stays so, however noisy the bins that join it."""


def quantile_cuts(values: Reals, bins: int) -> Singles:
    """`bins - 1` ascending cuts that part the values about evenly, then one of infinity."""
    some = np.sort(values[:: max(1, len(values) // (8 * bins)) | 1])
    cuts = np.empty(bins, np.float32)
    cuts[:-1], cuts[-1] = some[np.arange(1, bins) * len(some) // bins], np.inf
    return cuts


@leaf
def assign_bins(values: Singles, cuts: Singles, out: NDArray[np.uint32]) -> None:
    """The number of cuts below each value. `len(cuts)` is a power of two."""
    for start in range(0, len(values), 2048):
        x, bins = values[start : start + 2048], out[start : start + 2048]
        bins[:] = 0
        step = np.uint32(len(cuts) >> 1)
        while step:
            ahead = cuts[step - 1 :]
            for i in range(len(x)):
                bins[i] += step * np.uint32(ahead[bins[i]] < x[i])
            step = np.uint32(step >> 1)


@kernel
def _runs(sums: Floats, squares: Floats) -> tuple[list[int], bool]:
    """The first bin of each run that stands out, and whether the first run stops."""
    starts, totals, noise, proven = [0], [0.0], [0.0], [0.0]
    first_stops = sums[0] > 0
    for b in range(len(sums)):
        if (sums[b] > 0) != (first_stops == (len(starts) % 2 == 1)):
            starts.append(b)
            totals.append(0.0)
            noise.append(0.0)
            proven.append(0.0)
        totals[-1] += sums[b]
        noise[-1] += squares[b]
        proven[-1] = max(proven[-1], abs(totals[-1]) / math.sqrt(noise[-1] + 1e-300))
    while True:
        count, weakest, least = len(starts), -1, 1.0
        for r in range(count):
            sign = 1.0 if first_stops == (r % 2 == 0) else -1.0
            z = sign * totals[r] / math.sqrt(noise[r] + 1e-300)
            proven[r] = max(proven[r], z)
            bar = LONE if count <= 2 else INNER if 0 < r < count - 1 else OUTER
            if proven[r] < CERTAIN and z / bar < least:
                weakest, least = r, z / bar
        if weakest < 0 or count == 1:
            return starts, first_stops and weakest < 0
        keeper = max(weakest - 1, 0)
        proven[weakest] = 0.0
        first_stops ^= weakest == 0
        for _ in range(min(weakest + 1, count - 1) - keeper):
            starts.pop(keeper + 1)
            totals[keeper] += totals.pop(keeper + 1)
            noise[keeper] += noise.pop(keeper + 1)
            proven[keeper] = max(proven[keeper], proven.pop(keeper + 1))


@kernel
def _exact_cut(
    values: Singles, gains: Floats, bins: NDArray[np.uint32], low: int, high: int, sign: float
) -> float:
    """Within bins `low` to `high`, the cut with the greatest signed gain below it."""
    near, count = np.empty(len(values), np.int32), 0
    for i in range(len(values)):
        near[count] = i
        count += (low <= bins[i]) & (bins[i] <= high)
    near = near[:count]
    near = near[np.argsort(values[near])]
    total, best, cut = 0.0, -np.inf, 0.0
    for j in range(count - 1):
        total += sign * gains[near[j]]
        here, after = np.float64(values[near[j]]), np.float64(values[near[j + 1]])
        if total > best and here < after:
            best, cut = total, (here + after) / 2
    return cut


@kernel
def _intervals(values: Singles, gains: Floats, cuts: Singles) -> Floats:
    bins = np.empty(len(values), np.uint32)
    assign_bins(values, cuts, bins)
    moments = np.zeros((len(cuts), 3))
    for i in range(len(values)):
        moments[bins[i], 0] += gains[i]
        moments[bins[i], 1] += gains[i] * gains[i]
        moments[bins[i], 2] = 1.0
    filled = np.flatnonzero(moments[:, 2])
    sums = moments[filled, 0]
    starts, stops = _runs(sums, moments[filled, 1])
    starts.append(len(filled))
    ends = [-np.inf]
    if not stops:
        ends.pop()
    for r in range(1, len(starts) - 1):
        sign = 1.0 if stops else -1.0
        below = sign * np.cumsum(sums[starts[r - 1] : starts[r + 1] - 1])
        starts[r] = starts[r - 1] + 1 + int(np.argmax(below))
        cut = _exact_cut(values, gains, bins, filled[starts[r] - 1], filled[starts[r]], sign)
        ends.append(max(cut, ends[-1]) if ends else cut)
        stops = not stops
    if stops:
        ends.append(np.inf)
    return np.array(ends).reshape(-1, 2)


def stopping_intervals(values: Singles, gains: Floats) -> Floats:
    """`[interval, 2]`, ascending. An interval at the edge of the data is open-ended."""
    if not len(values):
        return np.empty((0, 2))
    return _intervals(values, gains, quantile_cuts(values, BINS))
