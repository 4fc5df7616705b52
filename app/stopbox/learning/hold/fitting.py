"""What every way of learning a hold value shares: from a network and its data to a stored fit."""

import math

import numpy as np

from stopbox.learning.hold.inputs import UNJUDGED
from stopbox.models.state import Reading
from stopbox.policies.hold import Coverage, HoldFit
from stopbox.runtime.arrays import Floats
from stopbox.runtime.jit import brief, summing
from stopbox.stopping.networks.network import Network

DIGITS = 8
"""Of the stored numbers. Terms that cancel leave about six, far inside the fit's own error."""
ERROR_DEVIATIONS = 3.0
"""A close call is a gap within this many deviations of the fit's error."""
THINNEST = 0.02
"""The ellipsoid's least width in any direction, in deviations of the inputs."""
MARGIN = 1.05
"""The factor by which it reaches beyond the furthest state."""
_POWERS = np.array([float(10**k) for k in range(23)])
"""The exact ones. A number that would need another keeps all its digits."""


def rounded(values: Floats, digits: int = DIGITS) -> Floats:
    """To numbers that are short as text. Infinities stay."""
    out = np.array(values, float, order="C")
    _round(out.reshape(-1), digits, _POWERS)
    return out


@brief
def _round(values: Floats, digits: int, powers: Floats) -> None:
    """A whole number over an exact power of ten gives the float nearest to that decimal."""
    for i in range(len(values)):
        if 0 < abs(values[i]) < np.inf:
            places = digits - 1 - math.floor(math.log10(abs(values[i])))
            if 0 <= places < len(powers):
                values[i] = np.rint(values[i] * powers[places]) / powers[places]
            elif 0 < -places < len(powers):
                values[i] = np.rint(values[i] / powers[-places]) * powers[-places]


def stored_fit(
    time: float, network: Network, deviation: float, names: tuple[Reading, ...], inputs: Floats
) -> HoldFit:
    """`deviation` is that of the network's error, and `inputs[input, state]` what it learned on."""
    judged = inputs[: sum(name not in UNJUDGED for name, _ in names)]
    error = float(f"{ERROR_DEVIATIONS * deviation:.2g}")
    return HoldFit(time, Network(*map(rounded, network)), error, coverage_of(judged))


def coverage_of(inputs: Floats) -> Coverage:
    """The ellipsoid of their covariance that just holds all of `inputs[input, state]`."""
    centre, axes = _ellipsoid(np.ascontiguousarray(inputs))
    return Coverage(rounded(centre), rounded(axes, DIGITS - 2))


@summing
def _ellipsoid(inputs: Floats) -> tuple[Floats, Floats]:
    """The axes undo a Cholesky factor. They are found a row at a time, by Gram and Schmidt."""
    count, n = inputs.shape
    centre, axes, rows = np.zeros(count), np.zeros((count, count)), np.zeros((count + 1, n + count))
    distances = rows[count]
    for j in range(count):
        row, total, squares = rows[j], 0.0, 0.0
        for i in range(n):
            total += inputs[j, i]
        centre[j], axes[j, j] = total / n, 1.0
        for i in range(n):
            row[i] = inputs[j, i] - total / n
            squares += row[i] * row[i]
        # One more state in this direction alone gives it its least width.
        least = 1e-6 * (abs(total / n) + 1e-6)
        row[n + j] = math.sqrt(THINNEST * THINNEST * squares + n * least * least)
        for k in range(j + 1):
            dot = 0.0
            for i in range(n + count):
                dot += row[i] * rows[k, i]
            kept, taken = (1.0, dot / n) if k < j else (math.sqrt(n / dot), 0.0)
            for i in range(n + count):
                row[i] = kept * row[i] - taken * rows[k, i]
            for i in range(j + 1):
                axes[j, i] = kept * axes[j, i] - taken * axes[k, i]
        for i in range(n):
            distances[i] += row[i] * row[i]
    furthest = 1.0
    for i in range(n):
        furthest = max(furthest, distances[i])
    for j in range(count):
        for k in range(j + 1):
            axes[j, k] /= MARGIN * math.sqrt(furthest)
    return centre, axes
