"""A Brownian bridge that lets Sobol points set the coarse shape of each path.

The grid is cut into a few segments. Sobol's first dimensions give each draw's sum over the whole
grid, the next ones its split between the halves, and so on down to the segments. Within a segment,
ordinary draws fill in the steps. All of it is a rotation of independent normals, so every model
still gets independent normals.

For an average of assets, the mix of the draws that moves it most takes the first dimensions, which
are the most even. A maximum or a minimum gains nothing from that.
"""

from typing import NamedTuple

import numpy as np

from stopbox.contracts.payoff import BASKET, EXTREME, Terms
from stopbox.market.sketch import Market
from stopbox.models.brownian_bridge import halvings
from stopbox.runtime.arrays import Floats, Ints, Singles
from stopbox.runtime.jit import leaf
from stopbox.simulation.sobol import MOST_DIMENSIONS

MOST_SEGMENTS = 32
"""More take no further variance from an option with hundreds of dates."""
USEFUL_DIMENSIONS = 160
"""A scrambling has a few hundred points, which cannot be even in many more dimensions."""


NO_RISK = 1e-12
"""Below this relative variance, the legs of a spread cancel."""


class Guide(NamedTuple):
    """What the steps of some paths must add up to."""

    opens: Ints
    """For each step, the segment that it opens, or -1. Empty if the paths have no guide."""
    shares: Singles
    """`[step, 2]`: the cosine and the sine that take its draws from what the segment has left."""
    sums: Singles
    """`[segment, draw, path]`, as standard normals."""


NO_GUIDE = Guide(
    np.empty(0, np.int64), np.empty((0, 2), np.float32), np.empty((0, 0, 0), np.float32)
)


def main_factor(terms: Terms, market: Market, loadings: Floats | None, units: Floats) -> Floats:
    """The mix of the draws, of length 1, that moves the underlying most. Empty for an extreme.

    `units` are what the prices are divided by, or empty.
    """
    assets, exposures = len(terms.weights), market.volatility.copy()
    if loadings is None or assets < 2 or terms.kind == EXTREME:
        return np.empty(0)
    if terms.kind == BASKET:
        exposures *= terms.weights * market.spot / (units if len(units) else 1)
    factor = exposures / max(np.abs(exposures).max(), 1e-300) @ loadings
    if not factor @ factor > NO_RISK:
        return np.empty(0)
    return np.asarray(factor / np.linalg.norm(factor))


def segment_starts(lengths: Floats, draws: int) -> Ints:
    """The first step of each segment. Segments are about equally long, and none is empty."""
    ends = lengths.cumsum()
    if not ends[-1] or not 0 < draws <= MOST_DIMENSIONS:
        return np.empty(0, np.int64)
    count = max(min(MOST_SEGMENTS, USEFUL_DIMENSIONS // draws), 1)
    moving = np.flatnonzero(lengths > 0)
    places = ((ends - lengths / 2)[moving] / ends[-1] * count).astype(np.int64)
    return np.append(0, moving[1:][np.diff(places) > 0])


class Bridge:
    """For steps of these `lengths`, in segments that begin at the steps `starts`."""

    def __init__(self, lengths: Floats, starts: Ints, factor: Floats) -> None:
        self._mirror = factor.astype(np.float32)
        """The normal of a reflection that takes the first draw to the `main_factor`, if any."""
        if len(factor):
            self._mirror[0] += np.copysign(1, factor[0])
            self._mirror *= 2**0.5 / np.linalg.norm(self._mirror)
        self._opens = np.full(len(lengths), -1)
        self._opens[starts] = np.arange(len(starts))
        parts = np.split(lengths, starts[1:])
        left = np.concatenate([part[::-1].cumsum()[::-1] for part in parts])
        taken = lengths / np.maximum(left, 1e-300)
        self._shares = np.sqrt(np.column_stack([taken, 1 - taken])).astype(np.float32)
        self._halvings = halvings(tuple(left[starts].tolist()))

    def guide(self, normals: Singles) -> Guide:
        """From `normals[dimension, path]`, with one dimension for each segment and draw."""
        segments, paths = len(self._halvings), normals.shape[1]
        if len(mirror := self._mirror):
            rest = normals[segments:].reshape(segments, -1, paths)
            normals = np.concatenate([normals[:segments, None], rest], axis=1)
            for part in normals:
                part -= mirror[:, None] * (mirror @ part)
        sums = self._halvings @ normals.reshape(segments, -1)
        return Guide(self._opens, self._shares, sums.reshape(segments, -1, paths))


@leaf
def follow_guide(guide: Guide, k: int, slots: Ints, n: int, left: Singles, z: Singles) -> None:
    """Turn the free draws `z[draw, :n]` of step k into guided ones. Lane i is path `slots[i]`."""
    segment, cosine, sine = guide.opens[k], guide.shares[k, 0], guide.shares[k, 1]
    for draw in range(len(left)):
        rest, free = left[draw], z[draw]
        if segment >= 0:
            sums = guide.sums[segment, draw]
            for i in range(n):
                rest[i] = sums[np.uint64(slots[i])]
        for i in range(n):
            free[i], rest[i] = cosine * rest[i] + sine * free[i], sine * rest[i] - cosine * free[i]
