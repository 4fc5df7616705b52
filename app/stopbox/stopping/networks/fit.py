"""Fits a network by Levenberg and Marquardt's method, which needs tens of steps, not thousands.

A step can only move units a little. So each fit also tries a few new ones where the error is
largest, and drops those that the others can best stand in for.
"""

import math
from typing import NamedTuple

import numpy as np

from stopbox.runtime.arrays import Floats
from stopbox.runtime.jit import brief, inline
from stopbox.runtime.summaries import select, variance
from stopbox.runtime.threads import spans
from stopbox.stopping.networks.descent import improved
from stopbox.stopping.networks.least_squares import Sample
from stopbox.stopping.networks.network import Network
from stopbox.stopping.networks.units import swapped

STALLED = 0.05
"""A round that removes less than this share of the squared error ends a fit."""
UNITS_AT_A_TIME = 4
"""A first fit grows by this many, so that later units go where earlier ones fall short."""
INNER_STEPS = 12
"""The steps that place the inner units, before any outer one reads them."""
QUANTILE_STATES = 256
"""Enough to place and scale an input."""
DECILES_APART = 2.5
"""The deviations between a normal's first decile and its last."""


class Effort(NamedTuple):
    """The size of a network, and what a fit from a good start may spend."""

    inner: int
    outer: int
    steps: int
    swaps: int
    rounds: int = 1
    """Each swaps units and then takes steps, until the goal is met or a round gains little."""


def fit_network(
    start: Network | None,
    inputs: Floats,
    targets: Floats,
    weights: Floats,
    effort: Effort,
    random: np.random.Generator,
    shrinkage: float = 0.0,
    goal: float = 0.0,
) -> Network:
    """Weighted least squares on `inputs[input, state]`, from a network for similar data or none.

    `shrinkage` is the mean squared error that an outer weight of 1 is worth, in deviations of the
    targets. It keeps units from following noise. `goal` is a mean squared error that will do.
    """
    sample = Sample(
        np.array(inputs, float, order="C"), np.array(targets, float), np.array(weights, float)
    )
    centres, widths, scale = _standardise(*sample)
    data = sample, float(shrinkage)
    if start is None:
        network = _first_fit(*data, effort, random)
    else:
        network = start.rescaled(-centres / widths, 1 / widths, 1 / scale)
    loss = np.inf
    for _ in range(effort.rounds):
        network = swapped(network, *data, effort.swaps, effort.swaps, random)
        (network, loss), before = improved(network, *data, effort.steps, goal / scale**2), loss
        if loss * scale**2 <= goal or loss > (1 - STALLED) * before:
            break
    return network.rescaled(centres, widths, scale)


@brief
def _standardise(inputs: Floats, targets: Floats, weights: Floats) -> tuple[Floats, Floats, float]:
    """Make these a `Sample`. Returns each input's centre and width, and the targets' scale.

    Tails move the first two little. An input that does not vary gets a large width.
    """
    count, n = inputs.shape
    stride = max(1, n // QUANTILE_STATES) | 1
    centres, widths, some = np.empty(count), np.empty(count), np.empty((n - 1) // stride + 1)
    for j in range(count):
        row, size = inputs[j], len(some)
        for i in range(size):
            some[i] = row[i * stride]
        low, high = select(some, size, size // 10), select(some, size, size - 1 - size // 10)
        centre = select(some, size, size // 2)
        width = (high - low) / DECILES_APART if high > low else _deviation(row)
        width = width if width > 1e-7 * abs(centre) else 1e3 * (abs(centre) + 1)
        centres[j], widths[j] = centre, width
        for i in range(n):
            row[i] = (row[i] - centre) / width
    scale, total = _deviation(targets) or 1.0, 0.0
    for i in range(n):
        total += weights[i]
    for i in range(n):
        targets[i], weights[i] = targets[i] / scale, math.sqrt(weights[i] / total)
    return centres, widths, scale


@inline
def _deviation(values: Floats) -> float:
    return math.sqrt(max(variance(values), 0.0))


def _first_fit(
    sample: Sample, shrinkage: float, effort: Effort, random: np.random.Generator
) -> Network:
    """The first bends that a network of one layer finds become the inner units."""
    count, data = len(sample.inputs), (sample, shrinkage)
    network = swapped(Network.blank(count), *data, effort.inner, 0, random)
    inner = improved(network, *data, INNER_STEPS * bool(effort.inner))[0].outer[:, :-1].copy()
    network = swapped(Network(inner, *Network.blank(count + effort.inner)[1:]), *data, 0, 0, random)
    for span in spans(effort.outer, UNITS_AT_A_TIME):
        network, _ = improved(swapped(network, *data, len(span), 0, random), *data, effort.steps)
    return network
