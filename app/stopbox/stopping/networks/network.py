"""A small network, for values that are nearly linear between a few bends.

Each unit is `ramp` of a linear function. Inner units read the inputs, and join them as further
inputs; the value is a linear function of all those, plus a weighted sum of outer units that read
them. A rounded maximum is one unit, so two layers can follow a maximum of maxima. Far from its
data the network is linear, as an option's value is.
"""

from typing import NamedTuple

import numpy as np

from stopbox.runtime.arrays import Floats
from stopbox.runtime.jit import brief, inline, kernel, leaf
from stopbox.stopping.networks.layers import add_ramp, put_affine, put_ramp

TILE = 256
"""States evaluated at a time, so that they stay in the first-level cache for all units."""


class Network(NamedTuple):
    """Slopes come first in each row, and then the constant. An outer row ends with its weight."""

    inner: Floats
    linear: Floats
    outer: Floats

    @classmethod
    def blank(cls, inputs: int) -> "Network":
        """Zero everywhere."""
        return cls(np.zeros((0, inputs + 1)), np.zeros(inputs + 1), np.zeros((0, inputs + 2)))

    def at(self, inputs: Floats) -> Floats:
        """The value on `inputs[input, state]`."""
        return values_at(self.inner, self.linear, self.outer, inputs)

    def rescaled(self, centres: Floats, widths: Floats, scale: float) -> "Network":
        """`scale` times this network of (x - centres) / widths, as a network of x."""
        inner, linear, outer = (part.copy() for part in self)
        _rescale(inner, len(widths), centres, widths)
        for rows in (linear[None], outer):
            _rescale(rows, len(linear) - 1, centres, widths)
        outer[:, -1] *= scale
        return Network(inner, linear * scale, outer)


@brief
def _rescale(rows: Floats, constant: int, centres: Floats, widths: Floats) -> None:
    for row in range(len(rows)):
        for j in range(len(widths)):
            rows[row, j] /= widths[j]
            rows[row, constant] -= rows[row, j] * centres[j]


@inline
def ramp(z: float) -> float:
    """max(z, 0) + max(1 - |z|, 0)^3 / 6: a rounded corner with two continuous derivatives."""
    near = max(1.0 - abs(z), 0.0)
    return max(z, 0.0) + near * near * (near * (1 / 6))


@inline
def load_tile(inputs: Floats, first: int, n: int, work: Floats) -> None:
    """n states from `first` on, into the first rows of `work`."""
    for j in range(len(inputs)):
        source, target = inputs[j, first:], work[j]
        for i in range(n):
            target[i] = source[i]


@leaf
def add_inner_units(inner: Floats, work: Floats, n: int) -> None:
    """Fill the rows of `work` that follow the inputs."""
    count = inner.shape[1] - 1
    for unit in range(len(inner)):
        put_ramp(inner[unit], count, work, n, work[count + unit])


@leaf
def evaluate_network(
    inner: Floats, linear: Floats, outer: Floats, work: Floats, n: int, out: Floats
) -> None:
    """The value into `out[:n]`. `work` has `len(linear)` rows, and starts with the inputs."""
    count = len(linear) - 1
    add_inner_units(inner, work, n)
    put_affine(linear, count, work, n, out)
    for unit in range(len(outer)):
        add_ramp(outer[unit], count, work, n, out)


@kernel
def values_at(inner: Floats, linear: Floats, outer: Floats, inputs: Floats) -> Floats:
    """`Network.at`, for kernels."""
    total = inputs.shape[1]
    out, work = np.empty(total), np.empty((len(linear), TILE + 8))
    for first in range(0, total, TILE):
        n = min(TILE, total - first)
        load_tile(inputs, first, n, work)
        evaluate_network(inner, linear, outer, work, n, out[first:])
    return out
