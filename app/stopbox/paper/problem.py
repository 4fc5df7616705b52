"""The robust stopping problem on sample paths, as every solver receives and answers it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stopbox.runtime.arrays import Flags, Floats, Ints
from stopbox.stopping.boxes import Boxes, everywhere

LEVEL_BITS = 44
"""Rewards are rounded to this many bits: far finer than any price, and coarser than rounding."""
SUM_BITS = 60
"""Sums of levels over all paths must fit an int64, with room for the flows of a cut."""


class Solution(NamedTuple):
    """A period (from 0) for each path, the paper's sigma, and the objective that it reaches.

    `gap` is how far the optimum may lie above `objective`, as a share of the proven bound.
    """

    stop_period: Ints
    objective: float
    gap: float | None = None


@dataclass(frozen=True)
class RobustProblem:
    """Sample paths with rewards that are not negative, and the shape of their uncertainty sets.

    `levels` are the rewards in whole multiples of `unit`. Cuts are computed on them, so that
    ties are exact and every solver breaks them alike, at any scale of the rewards.
    """

    states: Floats
    levels: Ints
    unit: float
    best_period: Ints
    spread: float
    axis_scales: Floats

    @classmethod
    def of(cls, states: Floats, rewards: Floats) -> "RobustProblem":
        """Take `states[period, axis, path]` and `rewards[period, path]`."""
        bits = min(LEVEL_BITS, SUM_BITS - rewards.shape[1].bit_length())
        unit = (float(rewards.max()) or 1.0) / 2**bits
        levels = np.rint(rewards / unit).astype(np.int64)
        spreads = _spreads(states)
        spread = next((float(s) for s in spreads if s > 0), 0.0)
        scales = np.divide(spreads, spread, out=np.ones_like(spreads), where=spreads > 0)
        return cls(states, levels, unit, levels.argmax(axis=0), spread, scales)

    def radii(self, epsilon: float) -> Floats:
        """Half the width of an uncertainty set, on each axis."""
        return epsilon * self.axis_scales

    def touching(self, epsilon: float, period: int) -> Flags:
        """Whether the uncertainty sets of paths i and j meet in `period`, at `[i, j]`."""
        meet = np.ones((self.levels.shape[1],) * 2, bool)
        for axis, radius in zip(self.states[period], self.radii(epsilon), strict=True):
            meet &= np.abs(axis - axis[:, None]) <= 2 * radius
        return meet

    def mean_reward(self, total_level: float) -> float:
        """A sum of levels over the paths, as a mean in the units of the rewards."""
        return float(total_level) * self.unit / int(self.levels.shape[1])

    def policy(self, stop_period: Ints, epsilon: float) -> Boxes:
        """Stop within `epsilon` of each path at its period, and always at the last.

        The boxes are as `pack` would leave them, but all periods are merged at once.
        """
        last, axes = len(self.states) - 1, self.states.shape[1]
        paths = np.flatnonzero(stop_period < last)
        paths = paths[np.lexsort((self.states[stop_period[paths], 0, paths], stop_period[paths]))]
        period, centres = stop_period[paths], self.states[stop_period[paths], :, paths]
        lower, upper = centres - self.radii(epsilon), centres + self.radii(epsilon)
        if axes == 1 and len(paths):
            gap = (lower[1:, 0] > upper[:-1, 0]) | (period[1:] > period[:-1])
            opens, closes = np.append(True, gap), np.append(gap, True)
            period, lower, upper = period[opens], lower[opens], upper[closes]
        offsets = np.searchsorted(np.append(period, last), np.arange(last + 2))
        bottom, top = everywhere(axes)
        return Boxes(offsets, np.vstack([lower, bottom]), np.vstack([upper, top]))


def _spreads(states: Floats) -> Floats:
    """Each axis's mean distance from its period's mean. Exactly 0 where all paths agree."""
    offsets = states - states[:, :, :1]
    offsets -= offsets.mean(axis=2, keepdims=True)
    return np.asarray(np.abs(offsets, out=offsets).mean(axis=(0, 2)))
