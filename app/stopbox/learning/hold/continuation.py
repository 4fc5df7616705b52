"""What it is worth to reach a date whose fit is known.

Induction feeds each fit into the next, and stopping picks the errors that lie above the payoff. So
a fit is read only within what its states showed: a bump or a slope beyond that would grow.
"""

from typing import NamedTuple, Self

import numpy as np

from stopbox.learning.hold.one_step import Worth
from stopbox.models.state import Reading
from stopbox.runtime.arrays import Floats
from stopbox.runtime.jit import brief, kernel
from stopbox.stopping.networks.network import Network

STEEPEST = 2.0
"""Beyond its states, a value per size moves at most this much with the underlying or the payoff."""
NOWHERE = np.empty((0, 2))


class ContinuationValue(NamedTuple):
    """`ranges[row]` is the least and the greatest of each input, and last of the fitted values."""

    network: Network
    ranges: Floats
    intervals: Floats | None
    """Where to stop, if the underlying alone says so."""

    @classmethod
    def of(cls, network: Network, inputs: Floats, values: Floats, intervals: Floats | None) -> Self:
        """For a network fitted to `values` on `inputs[input, state]`."""
        return cls(network, _ranges(inputs, values), intervals)


@brief
def _ranges(inputs: Floats, values: Floats) -> Floats:
    out = np.empty((len(inputs) + 1, 2))
    for j in range(len(out)):
        row, least, most = inputs[j] if j < len(inputs) else values, np.inf, -np.inf
        for i in range(len(row)):
            least, most = min(least, row[i]), max(most, row[i])
        out[j, 0], out[j, 1] = least, most
    return out


def value_on_arrival(
    later: ContinuationValue | None, names: tuple[Reading, ...], floor: float, may_stop: bool
) -> Worth:
    """Nothing comes `later` at maturity."""
    if later is None:
        return lambda inputs, _: np.asarray(inputs[-1])
    logs = [row for row, (_, form) in enumerate(names) if form == "log"]
    intervals = NOWHERE if later.intervals is None else later.intervals

    def worth(inputs: Floats, underlying: Floats) -> Floats:
        for row in logs:
            np.clip(inputs[row], *later.ranges[row], out=inputs[row])
        values = later.network.at(inputs)
        _settle(values, inputs, underlying, later.ranges, intervals, floor, may_stop)
        return values

    return worth


@kernel
def _settle(
    values: Floats,
    inputs: Floats,
    underlying: Floats,
    ranges: Floats,
    intervals: Floats,
    floor: float,
    stops: bool,
) -> None:
    """Keep `values` within their range, and replace them by the payoff where one stops."""
    last = len(inputs) - 1
    levels, payoffs = inputs[0], inputs[last]
    lowest, highest = ranges[0, 0], ranges[0, 1]
    poorest, richest = ranges[last, 0], ranges[last, 1]
    least, most = ranges[last + 1, 0], ranges[last + 1, 1]
    for i in range(len(values)):
        level, payoff = levels[i], payoffs[i]
        beyond = max(max(lowest - level, level - highest), max(poorest - payoff, payoff - richest))
        slack = STEEPEST * max(beyond, 0.0)
        value = min(max(values[i], least - slack), most + slack)
        values[i] = max(value, payoff) if stops else value
    for k in range(len(intervals)):
        low, high = intervals[k, 0], intervals[k, 1]
        for i in range(len(values)):
            inside = (low <= underlying[i]) & (underlying[i] <= high) & (payoffs[i] > floor)
            values[i] = payoffs[i] if inside else values[i]
