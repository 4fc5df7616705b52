"""A local volatility on a mesh.

A table has a row for each slice of time. After three leading figures, a row holds the integral of
1 / variance at even log prices. A node takes the harmonic mean of the variance over its cell, which
is what diffusion feels, and which keeps errors smooth where the local volatility has corners.
"""

import math

import numpy as np

from stopbox.runtime.arrays import Floats, Records
from stopbox.runtime.jit import inline, leaf

CELLS = 1024
REACH_STEPS = 16
_END, _FIRST, _DENSITY, _INTEGRAL = range(4)
"""When the slice ends, its first log price, its cells per unit, and where the integral starts."""


def table_row(end: float, knots: Floats, log_volatilities: Floats) -> Floats:
    """The knots are log prices, less the growth of the forward since now."""
    cell = max(knots[-1] - knots[0], 1e-3) / (CELLS - 2)
    first = knots[0] - cell  # The two outer cells are flat, and go on for ever.
    logs = np.interp(first + cell * (np.arange(CELLS) + 0.5), knots, log_volatilities)
    return np.concatenate([[end, first, 1 / cell, 0.0], np.cumsum(cell * np.exp(-2 * logs))])


def aged_table(local: Floats, years: float, growth: float) -> Floats:
    """As it stands after `years`, in which the log of the forward has grown by `growth`."""
    later = local.copy()
    later[:, _END] -= years
    later[:, _FIRST] += growth
    return later


@inline
def _integral(local: Floats, row: int, log_price: float) -> float:
    place = (log_price - local[row, _FIRST]) * local[row, _DENSITY]
    cell = int(min(max(place, 0.0), CELLS - 1.0))
    low = local[row, _INTEGRAL + cell]
    return float(low + (place - cell) * (local[row, _INTEGRAL + cell + 1] - low))


@inline
def variance_at(local: Floats, row: int, log_price: float) -> float:
    """Per year."""
    half = 0.5 / local[row, _DENSITY]
    gain = _integral(local, row, log_price + half) - _integral(local, row, log_price - half)
    return float(2 * half / gain)


@leaf
def set_variances(local: Floats, row: int, offset: float, edges: Floats, out: Floats) -> None:
    """Per year, at the inner nodes. `edges[i] + offset` is the log price below node i."""
    below = _integral(local, row, edges[1] + offset)
    for i in range(1, len(out) - 1):
        above = _integral(local, row, edges[i + 1] + offset)
        out[i], below = (edges[i + 1] - edges[i]) / (above - below), above


@leaf
def find_slices(local: Floats, spans: Records) -> None:
    """Give each span its row of the table. The last row goes on."""
    row = 0
    for span in spans:
        while row < len(local) - 1 and local[row, _END] < span.time - span.length / 2:
            row += 1
        span.slice = row


@leaf
def reach_of(local: Floats, spans: Records, spot: float, deviations: float) -> float:
    """How far the log price gets in so many deviations, each of the size that it has on the way."""
    furthest = 0.0
    for side in (-1.0, 1.0):
        gone = 0.0
        for _ in range(REACH_STEPS):
            variance = 0.0
            for span in spans:
                at = math.log(spot) + side * gone
                variance += span.length * variance_at(local, span.slice, at)
            gone += deviations / REACH_STEPS * math.sqrt(variance)
        furthest = max(furthest, gone)
    return furthest
