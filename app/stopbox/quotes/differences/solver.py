"""Solves on ever finer meshes, and extrapolates, until the price has settled."""

import math

import numpy as np

from stopbox.quotes.black import set_theta
from stopbox.quotes.book import DELTA, ERROR, FIGURES, GAMMA, PRICE, THETA
from stopbox.quotes.differences.layout import WIDEST, Mesh, lay_out, place_nodes, position
from stopbox.quotes.differences.local import variance_at
from stopbox.quotes.differences.rollback import IN_FORCE, WAITING, roll_back, unknocked
from stopbox.runtime.arrays import Floats, Ints, Records
from stopbox.runtime.jit import inline, kernel, leaf

FIRST_LEVEL = 2
"""Three solves give two extrapolations, and so the first estimate of the error."""
LAST_LEVEL = 5
MOST_CELLS = 2e7
"""Nodes × steps beyond which no further level is tried: about a quarter of a second."""
SMALL_VEGA = 0.03
"""A tolerance is in volatility. It is turned into money by at least this vega per unit of price."""
STENCIL = 5
SPOT_REACH = 4.5
"""In deviations: how far a mesh for many spots reaches beyond the furthest."""


@kernel
def value_on_meshes(
    terms: Records,
    events: Records,
    local: Floats,
    levels: Ints,
    tolerance: float,
    bumps: tuple[float, float],
    out: Floats,
) -> None:
    """Fill a row of `out` for each option, at its level. Where that is 0, it is chosen here.

    The options share the table `local`, in which the `bumps` of volatility and rate are made too.
    """
    no_slots, nothing = np.empty((0, 2), np.int64), np.empty((0, 0, 0))
    coarse, fine, table = np.zeros(FIGURES), np.zeros(FIGURES), np.empty((2, STENCIL))
    for i in range(len(terms)):
        option, one, row, chosen = terms[i], terms[i : i + 1], out[i], levels[i]
        spans, mesh = lay_out(one, events, local, bumps, 0.0)
        cells, today = _cells(spans, mesh), spans[0 if spans[0].length else 1]
        was_exercised, row[PRICE] = False, 0.0
        for level in range(max(chosen - 1, 0), (chosen or LAST_LEVEL) + 1):
            nodes = np.empty((mesh.cells << level) + 1)
            place_nodes(mesh, nodes)
            values = roll_back(
                one, events, local, spans, mesh, nodes, 1 << level, no_slots, nothing
            )
            layer = values[WAITING if option.knocks_in else IN_FORCE]
            exercised = _read_off(one, today.open, mesh, nodes, layer, table, fine)
            before = row[PRICE]
            for k in (PRICE, DELTA, GAMMA):  # Richardson's extrapolation, for a second order.
                row[k] = fine[k] + (
                    0.0 if exercised or was_exercised else (fine[k] - coarse[k]) / 3
                )
                coarse[k] = fine[k]
            row[ERROR], levels[i] = max(abs(row[PRICE] - before), fine[ERROR]), level
            was_exercised = exercised
            if not chosen and level >= FIRST_LEVEL:
                settled = row[ERROR] <= tolerance * _vega(one, spans, row[GAMMA])
                if settled or cells * 4 ** (level + 1) > MOST_CELLS:
                    break
        rate, variance = today.interest / today.length, today.variance / today.length
        if len(local):
            variance = variance_at(local, today.slice, math.log(option.spot))
        set_theta(
            row, option.spot, rate, rate - (today.drift + today.motion) / today.length, variance
        )
        _exercise_today(one, events, today.open, row)


@kernel
def value_at_spots(
    terms: Records,
    events: Records,
    local: Floats,
    level: int,
    bumps: tuple[float, float],
    spots: Floats,
    out: Floats,
) -> None:
    """The prices of `terms[0]` at many spots, from one solve at `level`, and not extrapolated."""
    no_slots, nothing = np.empty((0, 2), np.int64), np.empty((0, 0, 0))
    one, row, table = terms[:1].copy(), np.zeros(FIGURES), np.empty((2, STENCIL))
    spans, _ = lay_out(one, events, local, bumps, 0.0)
    furthest = math.log(max(spots.max() / one[0].spot, one[0].spot / spots.min()))
    cover = furthest + SPOT_REACH * math.sqrt(spans[-1].variance_so_far)
    spans, mesh = lay_out(one, events, local, bumps, min(cover, WIDEST))
    nodes, today = np.empty((mesh.cells << level) + 1), spans[0 if spans[0].length else 1]
    place_nodes(mesh, nodes)
    values = roll_back(one, events, local, spans, mesh, nodes, 1 << level, no_slots, nothing)
    layer = values[WAITING if one[0].knocks_in else IN_FORCE]
    for k in range(len(spots)):
        one[0].spot = spots[k]
        _read_off(one, today.open, mesh, nodes, layer, table, row)
        _exercise_today(one, events, today.open, row)
        out[k] = row[PRICE]


@kernel
def count_cells(terms: Records, events: Records, out: Floats) -> None:
    """Nodes × steps of each option's solves, up to the first estimate of its error."""
    flat = np.empty((0, 0))  # A local volatility widens a mesh, and hardly adds to its cells.
    for i in range(len(terms)):
        spans, mesh = lay_out(terms[i : i + 1], events, flat, (0.0, 0.0), 0.0)
        out[i] = _cells(spans, mesh) * (1 + terms[i].knocks_in) * 4 ** (FIRST_LEVEL + 1) / 3


@inline
def _cells(spans: Records, mesh: Mesh) -> int:
    steps = 0
    for span in spans:
        steps += span.steps
    return steps * mesh.cells


@inline
def _vega(terms: Records, spans: Records, gamma: float) -> float:
    """Roughly, from gamma, and kept between SMALL_VEGA and that of a year at the money."""
    spot, deviation = terms[0].spot, math.sqrt(spans[-1].variance_so_far)
    vega = abs(gamma) * spot * deviation * math.sqrt(terms[0].maturity)
    return float(spot * min(max(vega, SMALL_VEGA), 0.4))


@inline
def _exercise_today(terms: Records, events: Records, is_open: bool, row: Floats) -> None:
    option = terms[0]
    dated = option.count and events[option.first].time == 0 and events[option.first].exercisable
    payoff = option.sign * (option.spot - option.strike)
    possible = (is_open or (dated and option.opens == 0)) and not option.knocks_in
    if possible and payoff > 0 and row[PRICE] <= payoff:
        row[PRICE], row[DELTA], row[GAMMA], row[THETA] = payoff, option.sign, 0.0, 0.0
    row[PRICE] = max(row[PRICE], 0.0)


@leaf
def _read_off(
    terms: Records,
    is_open: bool,
    mesh: Mesh,
    nodes: Floats,
    values: Floats,
    table: Floats,
    out: Floats,
) -> bool:
    """Price, delta and gamma at the spot, and whether to exercise there.

    Gamma jumps at the boundary and at the barrier, so the nodes are taken from the spot's side.
    """
    option, count = terms[0], len(nodes)
    first, end = unknocked(terms, mesh, count, 0.0, 1.0)
    possible = is_open and not option.knocks_in

    def gain(i: int) -> float:
        """What holding gains at a node. It is 0 only where the option is exercised."""
        payoff = option.sign * (nodes[i] - option.strike)
        if possible and first <= i < end and payoff > 0:
            return float(max(values[i] - payoff, 0.0))
        return np.inf

    at = min(max(position(mesh, count, option.spot), 0.0), count - 1)
    low, high = math.floor(at), math.ceil(at)
    out[ERROR] = 0.0
    if gain(low) == 0 and gain(high) == 0:
        out[PRICE], out[DELTA], out[GAMMA] = option.sign * (option.spot - option.strike), 0.0, 0.0
        for i in (max(low - 1, 0), min(high + 1, count - 1)):  # The boundary may be nearer.
            if first <= i < end:
                out[ERROR] += max(values[i] - option.sign * (nodes[i] - option.strike), 0.0) / 2
        return True
    low = high = low if gain(low) > 0 else high
    for _ in range(STENCIL):
        if high - low + 1 < STENCIL and high < min(end, count - 1) and gain(high + 1) > 0:
            high += 1
        if high - low + 1 < STENCIL and low >= max(first, 1) and gain(low - 1) > 0:
            low -= 1
    size, points, terms_of = high - low + 1, table[0], table[1]
    for k in range(size):
        points[k], terms_of[k] = nodes[low + k], values[low + k]
    for order in range(1, size):  # Newton's divided differences.
        for k in range(size - 1, order - 1, -1):
            terms_of[k] = (terms_of[k] - terms_of[k - 1]) / (points[k] - points[k - order])
    price = delta = gamma = 0.0
    for k in range(size - 1, -1, -1):
        gap = option.spot - points[k]
        price, delta, gamma = (
            price * gap + terms_of[k],
            delta * gap + price,
            gamma * gap + 2 * delta,
        )
    out[PRICE], out[DELTA], out[GAMMA] = price, delta, gamma
    return False
