"""The time steps and the mesh of prices for one option.

The mesh moves: at any time, a node's price is `scale` times its price today. Under a continuous
barrier it follows the barrier, which so stays on a node. Otherwise it follows the dividends, and
as much of the drift as diffusion does not dominate, so that no volatility is too low for it.

Bumps change the equation but not the layout, so they add no noise to vega and rho.
"""

import math
from typing import NamedTuple

import numpy as np

from stopbox.quotes.black import integrals
from stopbox.quotes.differences.local import find_slices, reach_of
from stopbox.runtime.arrays import Floats, Records
from stopbox.runtime.jit import inline, kernel, leaf

NODES = 32
STEPS = 6
"""Of the coarsest solve of an ordinary option. Each level of refinement doubles both."""
REACH = 5.5
"""The mesh covers this many deviations on each side."""
WIDEST = 15.0
"""In log price. This far from spot and strike, any value is linear in the price to 3e-7."""
NARROWEST = 2e-3
"""The least deviation that a mesh is sized for. On a finer one, gamma would be rounding noise."""
STILL_DRIFT = 3.0
"""In deviations: the drift that a mesh at rest resolves well."""
PINNED_DRIFT = 40.0
"""In deviations: with more drift than this against a barrier, the mesh follows the drift."""
MOST_NODES, MOST_STEPS = 8.0, 32.0
"""How many times NODES and STEPS the coarsest solve of a hard option may take."""

SPAN = np.dtype(
    [
        ("time", float),  # At the end, as are the next five.
        ("event", np.int64),  # Or -1.
        ("scale", float),  # Before the event's dividend,
        ("scale_after", float),  # and after it.
        ("variance_so_far", float),
        ("length", float),
        # Integrals over the span. The drift is what the mesh does not follow.
        ("variance", float),
        ("drift", float),
        ("interest", float),
        ("motion", float),  # Of the mesh, in log price.
        ("steps", np.int64),  # Of the coarsest solve.
        # Under a local volatility: its row of the table, and what turns a node's log price today
        # into the table's at the end of the span.
        ("slice", np.int64),
        ("offset", float),
        ("open", np.bool_),  # Whether exercise is possible throughout.
    ],
    align=True,
)
"""The time between two events, over which the market is constant."""


class Mesh(NamedTuple):
    """Node i of the coarsest solve lies at spot × exp(width × sinh(start + i × spacing))."""

    spot: float
    width: float
    start: float
    spacing: float
    cells: int


@kernel
def lay_out(
    terms: Records, events: Records, local: Floats, bumps: tuple[float, float], cover: float
) -> tuple[Records, Mesh]:
    """For `terms[0]`, with `bumps` of volatility and rate.

    The mesh reaches at least `cover` each way, in log price.
    """
    option = terms[0]
    spans = np.zeros(option.count + 2, SPAN)
    count = _cut(terms, events, spans)
    spans = spans[:count]
    deviation = math.sqrt(spans[-1].variance_so_far)
    if len(local):
        find_slices(local, spans)
        cover = max(cover, min(reach_of(local, spans, option.spot, REACH), WIDEST))
    pinned = option.continuous > 0
    low, high, travel = _move(terms, events, spans, pinned, cover)
    barrier = math.log(option.level / option.spot) if pinned else 0.0
    if pinned and not (low < barrier < high and travel < PINNED_DRIFT * deviation):
        pinned, barrier = False, 0.0
        low, high, travel = _move(terms, events, spans, pinned, cover)
    cut = pinned and not option.knocks_in and option.side * barrier >= 0
    if cut:
        low, high = (low, barrier) if option.side > 0 else (barrier, high)

    size = max(deviation, NARROWEST, cover / 300)
    dates, soonest, drift = 0, size, 0.0
    for span in spans:
        drift += abs(span.drift + span.motion)
        if span.event >= 0 and span.time > 0:
            event = events[span.event]
            dates += event.watched > 0 or event.exercisable > 0
            if event.watched or event.exercisable or event.cash or event.fraction:
                soonest = min(soonest, math.sqrt(span.variance_so_far))
    stretch = min(max(travel / size, 1.0), MOST_NODES)
    width = min(max(2 * soonest, size / 4), size, 1.0) * stretch
    nodes = NODES * min(stretch * max(math.sqrt(dates) / 8, math.sqrt(size), 1.0), MOST_NODES)
    first, last, anchor = (
        math.asinh(low / width),
        math.asinh(high / width),
        math.asinh(barrier / width),
    )
    spacing = (last - first) / math.floor(nodes)
    below = math.ceil((anchor - first) / spacing - 1e-9)
    above = math.ceil((last - anchor) / spacing - 1e-9)

    steps = STEPS * min(max(drift / size, 2 * drift, math.sqrt(size), 1.0), MOST_STEPS)
    _bump(terms, events, spans, steps, bumps[0], bumps[1])
    if len(local):
        _set_offsets(events, spans)
    return spans, Mesh(option.spot, width, anchor - below * spacing, spacing, below + above)


@leaf
def _cut(terms: Records, events: Records, spans: Records) -> int:
    """Fill in the times and the market. An American window that opens later cuts a span in two."""
    option, count = terms[0], 0
    start = interest = carry = variance = 0.0
    for k in range(max(option.count, 1)):
        event = option.first + k if option.count else -1
        end = events[event].time if option.count else option.maturity
        to_interest, to_carry, to_variance = integrals(terms, events, event, 0.0, 0.0)
        while True:
            early = option.american > 0 and start < option.opens < end
            span, share = spans[count], (option.opens - start) / (end - start) if early else 1.0
            span.time, span.event = (option.opens, -1) if early else (end, event)
            span.length, span.open = span.time - start, option.american and start >= option.opens
            span.interest = share * (to_interest - interest)
            span.drift = span.interest - share * (to_carry - carry)
            span.variance = share * max(to_variance - variance, 0.0)
            interest, carry = interest + span.interest, carry + span.interest - span.drift
            span.variance_so_far = variance = variance + span.variance
            start, count = span.time, count + 1
            if not early:
                break
    return count


@leaf
def _move(
    terms: Records, events: Records, spans: Records, pinned: bool, cover: float
) -> tuple[float, float, float]:
    """Set the motion of the mesh. Returns its ends, and how far the forward travels across it."""
    option, deviation = terms[0], math.sqrt(spans[-1].variance_so_far)
    far = WIDEST + (abs(math.log(option.strike / option.spot)) if option.strike else 0.0)
    reach = max(min(REACH * max(deviation, NARROWEST) + deviation**2 / 2, far), cover)
    low, middle, high = math.exp(-reach), 1.0, math.exp(reach)  # As shares of the spot.
    lowest, highest, travel, scale = low, high, 0.0, 1.0
    for span in spans:
        drift, still = span.drift + span.motion, STILL_DRIFT * span.variance / (deviation + 1e-300)
        span.motion = option.growth * span.length if pinned else drift - _clip(drift, still)
        span.drift, growth = drift - span.motion, math.exp(drift)
        low, middle, high = low * growth, middle * growth, high * growth
        span.scale = scale = scale * math.exp(span.motion)
        lowest, highest = min(lowest, low / scale), max(highest, high / scale)
        if span.event >= 0:
            kept = max(1 - events[span.event].fraction, 1e-6)
            cash = events[span.event].cash / option.spot
            after = _dropped(middle * kept, cash)
            scale *= 1.0 if pinned else after / middle
            low, middle, high = _dropped(low * kept, cash), after, _dropped(high * kept, cash)
            lowest, highest = min(lowest, low / scale), max(highest, high / scale)
        span.scale_after = scale
        travel = max(travel, abs(math.log(middle / scale)))
    return math.log(lowest), math.log(highest), travel


@inline
def _clip(value: float, size: float) -> float:
    return min(max(value, -size), size)


@inline
def _dropped(price: float, cash: float) -> float:
    """Well below a dividend, values are linear in the price, so the mesh need not go there."""
    return max(price - cash, min(price, cash / 4))


@leaf
def _bump(
    terms: Records,
    events: Records,
    spans: Records,
    steps: float,
    volatility_bump: float,
    rate_bump: float,
) -> None:
    """Share out the steps, and then add the bumps to the market."""
    option, total = terms[0], spans[-1].variance_so_far + 1e-300
    time = exposure = 0.0
    for span in spans:
        share = max(span.length / option.maturity, span.variance / total)
        span.steps = math.ceil(steps * math.sqrt(share) - 1e-9)
        volatility = option.volatility
        if option.count:  # A span that ends on no event is part of the next one's.
            event = events[span.event if span.event >= 0 else _next_event(spans, span.time)]
            if event.time > time:
                volatility += (event.exposure - exposure) / (event.time - time)
            if span.event >= 0:
                time, exposure = event.time, event.exposure
        added = (2 * volatility + volatility_bump) * volatility_bump * span.length
        span.variance = max(span.variance + added, 0.0)
        span.interest += rate_bump * span.length
        span.drift += rate_bump * span.length


@inline
def _set_offsets(events: Records, spans: Records) -> None:
    """A local volatility moves with the forward before cash dividends, and the mesh on its own."""
    offset = 0.0
    for span in spans:
        span.offset = offset = offset - span.drift
        if span.event >= 0:
            kept = max(1 - events[span.event].fraction, 1e-6)
            offset += math.log(span.scale_after / (span.scale * kept))


@inline
def _next_event(spans: Records, time: float) -> int:
    k = 0
    while spans[k].time <= time:
        k += 1
    return int(spans[k].event)


@leaf
def place_nodes(mesh: Mesh, nodes: Floats) -> None:
    """Today's prices, at any multiple of the coarsest solve's cells."""
    spacing = mesh.spacing * mesh.cells / (len(nodes) - 1)
    for i in range(len(nodes)):
        nodes[i] = mesh.spot * math.exp(mesh.width * math.sinh(mesh.start + i * spacing))


@leaf
def position(mesh: Mesh, count: int, price: float) -> float:
    """The index of a price among `count` nodes, with its fraction. Rounding is taken off a node."""
    along = math.asinh(math.log(price / mesh.spot) / mesh.width) - mesh.start
    index = along * (count - 1) / (mesh.spacing * mesh.cells)
    nearest = np.rint(index)
    return float(nearest if abs(index - nearest) < 1e-6 else index)
