"""Deltas and gammas by differences, with all the bumped prices valued in one call."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stopbox.runtime.arrays import Floats


class Slopes(NamedTuple):
    """`here[figure, state]` at the prices themselves, and the first figure's `[asset, state]`."""

    here: Floats
    deltas: Floats
    gammas: Floats


def copies_for(bumps: Floats) -> int:
    """About how many times `differences` values each state."""
    return 1 + 2 * len(bumps[0]) * (1 + bool((bumps[0] != bumps[1]).any()))


def differences(
    figures: Callable[[Floats], Floats],
    prices: Floats,
    bumps: Floats,
    sides: Callable[[Floats], NDArray[Any]] | None = None,
) -> Slopes:
    """`figures` takes `prices[asset, state]` for the same states several times over.

    `bumps[2, asset, state]` are for delta and for gamma. `sides(prices)[level, state]` says on
    which side of each level, at which the value breaks, a state lies. No bump crosses one.
    """
    points, stencils = {prices.tobytes(): prices}, []
    own = sides(prices) if sides else None
    for sizes in bumps:
        for asset, size in enumerate(sizes):
            step, shift = np.zeros_like(prices), np.zeros(len(size))
            step[asset] = size
            for way in (-1, 1) if sides else ():
                assert sides is not None
                shift -= way * (sides(prices + way * step) != own).any(axis=0)
            three = [prices + (shift + k) * step for k in (-1, 0, 1)]
            keys = [each.tobytes() for each in three]
            points |= dict(zip(keys, three, strict=True))
            stencils.append((keys, size, shift))
    found = figures(np.concatenate(list(points.values()), axis=1))
    found = found.reshape(len(found), len(points), prices.shape[1])
    values, deltas, gammas = dict(zip(points, found[0], strict=True)), [], []
    for keys, size, shift in stencils:
        down, middle, up = map(values.__getitem__, keys)
        gammas.append(gamma := (up - 2 * middle + down) / size**2)
        deltas.append((up - down) / (2 * size) - gamma * shift * size)
    return Slopes(found[:, 0], np.array(deltas[: len(prices)]), np.array(gammas[len(prices) :]))
