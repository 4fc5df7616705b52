"""The discrete part of a state: a swing's rights left, or whether a note has been knocked in.

A network reads it as one more input, so the work of a date does not grow with the rights. A
swing's network gives the worth of the right in hand: the value with it less the value without.
"""

import numpy as np

from stopbox.learning.hold.intervals import intervals_of
from stopbox.models.state import Reading
from stopbox.runtime.arrays import Floats
from stopbox.stopping.boxes import Region
from stopbox.stopping.networks.network import Network

MOST_LISTED = 32
"""Up to this many statuses get boxes of their own. With more, the edge is shorter and quicker."""
SCAN_STATES = 1024
"""Between two of so many, a gain is as good as linear."""
HALF_WIDTH = 0.25
"""Of a box on the axis of a status, which is a whole number. It makes the box visible."""


def with_status(names: tuple[Reading, ...], inputs: Floats, name: str, values: Floats) -> Floats:
    """A copy of the networks' inputs in which the status `name` has these values."""
    changed = np.array(inputs, order="C")
    for row, (each, form) in enumerate(names):
        if each == name:
            changed[row] = np.log(np.maximum(values, 1)) if form == "log" else values
    return changed


def right_worth(
    names: tuple[Reading, ...], network: Network | None, dates_left: int, inputs: Floats
) -> Floats:
    """On reaching a date that `dates_left` others follow, with m(r) the worth of holding right r.

    It is max(m(r), min(payoff, m(r - 1))): a holder who would exercise without this right too
    keeps one more for later.
    """
    rights = inputs[names.index(("rights_left", "raw"))]
    held = fewer = np.zeros(len(rights))
    if network is not None:
        held = np.maximum(network.at(inputs), 0) * (rights <= dates_left)
        fewer = network.at(with_status(names, inputs, "rights_left", rights - 1))
    fewer = np.where(rights > 1, fewer * (rights - 1 <= dates_left), np.inf)
    return np.asarray(np.maximum(held, np.minimum(inputs[-1], fewer)))


def region_by_status(
    names: tuple[Reading, ...],
    network: Network,
    inputs: Floats,
    underlying: Floats,
    name: str,
    fitted: range,
    statuses: range,
) -> Region:
    """Boxes on the underlying and the status. One beyond those `fitted` is a right to spare."""
    stride = max(len(underlying) // SCAN_STATES, 1)
    some = np.argsort(underlying)[::stride]
    inputs, corners = np.ascontiguousarray(inputs[:, some]), []
    for status in fitted if len(some) else ():
        gains = inputs[-1] - network.at(with_status(names, inputs, name, np.array(float(status))))
        for low, high in intervals_of(underlying[some], gains, gains):
            corners.append([low, status - HALF_WIDTH, high, status + HALF_WIDTH])
    if fitted.stop < statuses.stop:
        corners.append([-np.inf, fitted.stop - HALF_WIDTH, np.inf, statuses[-1] + HALF_WIDTH])
    boxes = np.array(corners, float).reshape(-1, 4)
    return boxes[:, :2], boxes[:, 2:]
