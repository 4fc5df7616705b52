"""From maturity back to today, on one mesh.

`values[IN_FORCE]` is the option while it may be exercised. `values[WAITING]` is a knock-in that
has not been knocked in.
"""

import math

import numpy as np

from stopbox.quotes.differences.jumps import drop, exercise, knock
from stopbox.quotes.differences.layout import Mesh, position
from stopbox.quotes.differences.stepping import (
    FLOOR,
    KNOWN,
    STAGE,
    WORK_ROWS,
    factorise,
    first_stage,
    second_stage,
    set_market,
    set_mesh,
    solve,
    step_variance,
)
from stopbox.runtime.arrays import Floats, Ints, Records
from stopbox.runtime.jit import inline, kernel, leaf

IN_FORCE, WAITING = 0, 1
AFTER_DIVIDEND, BEFORE_DIVIDEND = 0, 1
_STAGED, _SPARE = 2, 4  # Rows of `values`: two for the end of the first stage, and one of scratch.


@kernel
def roll_back(
    terms: Records,
    events: Records,
    local: Floats,
    spans: Records,
    mesh: Mesh,
    nodes: Floats,
    refinement: int,
    slots: Ints,
    kept: Floats,
) -> Floats:
    """Today's values for `terms[0]`, with `refinement` times the steps of each span.

    The values of holding at the end of span k go to `kept[slots[k, AFTER_DIVIDEND]]`, and those of
    the instant before to `kept[slots[k, BEFORE_DIVIDEND]]`, where such a slot is not -1.
    """
    option = terms[0]
    work, values = np.empty((WORK_ROWS, len(nodes))), np.zeros((_SPARE + 1, len(nodes)))
    set_mesh(nodes, local, work)
    for i in range(len(nodes)):
        values[WAITING, i] = option.rebate
    for k in range(len(spans) - 1, -1, -1):
        span, one = spans[k], spans[k : k + 1]
        _keep(values, slots, k, AFTER_DIVIDEND, kept)
        dated = span.event >= 0 and events[span.event].exercisable > 0
        if k == len(spans) - 1 or (span.time > 0 and dated and span.time >= option.opens):
            _exercise(terms, one, span.scale_after, nodes, values)
        paid = False
        if span.event >= 0:
            event = events[span.event]
            paid = event.cash > 0 or event.fraction > 0
            if event.watched and span.time > 0:
                _watch(terms, one, span.open and not paid, mesh, nodes, values)
            if paid:
                _pay(terms, one, event.fraction, event.cash, mesh, nodes, values)
        _keep(values, slots, k, BEFORE_DIVIDEND, kept)
        if paid and span.open:
            _exercise(terms, one, span.scale, nodes, values)
        if span.length > 0:
            _cross(terms, local, one, span.steps * refinement, mesh, nodes, values, work)
    return values


@inline
def _keep(values: Floats, slots: Ints, k: int, moment: int, kept: Floats) -> None:
    if len(slots) and slots[k, moment] >= 0:
        for layer in range(kept.shape[1]):
            for i in range(kept.shape[2]):
                kept[slots[k, moment], layer, i] = values[layer, i]


@leaf
def unknocked(terms: Records, mesh: Mesh, count: int, time: float, scale: float) -> tuple[int, int]:
    """The nodes first..end-1 that lie strictly inside a continuous barrier, or else all of them."""
    option = terms[0]
    if not option.continuous:
        return 0, count
    at = position(mesh, count, option.level * math.exp(option.growth * time) / scale)
    at = min(max(at, -1.0), count)
    return (
        (0, max(math.ceil(at), 0)) if option.side > 0 else (min(math.floor(at) + 1, count), count)
    )


@leaf
def _exercise(terms: Records, spans: Records, scale: float, nodes: Floats, values: Floats) -> None:
    option, variance = terms[0], spans[0].variance_so_far
    slope, offset = option.sign * scale, -option.sign * option.strike
    exercise(nodes, values[IN_FORCE], slope, offset, variance, values[_SPARE])


@leaf
def _watch(
    terms: Records, spans: Records, rescued: bool, mesh: Mesh, nodes: Floats, values: Floats
) -> None:
    """If `rescued`, the holder exercises in the instant before the barrier is looked at."""
    option, span, knocked = terms[0], spans[0], values[_SPARE]
    level = option.level * math.exp(option.growth * span.time) / span.scale_after
    at, layer = position(mesh, len(nodes), level), WAITING if option.knocks_in else IN_FORCE
    for i in range(len(nodes)):
        payoff = option.sign * (nodes[i] * span.scale - option.strike) if rescued else 0.0
        knocked[i] = values[IN_FORCE, i] if option.knocks_in else max(option.rebate, payoff)
    knock(nodes, values[layer], knocked, at, option.side, span.variance_so_far)


@leaf
def _pay(
    terms: Records,
    spans: Records,
    fraction: float,
    cash: float,
    mesh: Mesh,
    nodes: Floats,
    values: Floats,
) -> None:
    option, span, count, spare = terms[0], spans[0], len(nodes), values[_SPARE]
    kept, cash = (1 - fraction) * span.scale / span.scale_after, cash / span.scale_after
    level = option.level * math.exp(option.growth * span.time) / span.scale_after
    for layer in range(2 if option.knocks_in else 1):
        watched = option.continuous > 0 and layer == int(option.knocks_in)
        first, end = 0, count
        if watched:  # The barrier's own node is part of the smooth stretch.
            first, end = unknocked(terms, mesh, count, span.time, span.scale_after)
            first, end = min(max(first - 1, 0), count - 2), max(min(end + 1, count), 2)
        drop(nodes, values[layer], first, end, kept, cash, spare)
        for i in range(count):
            values[layer, i] = spare[i]
            if watched and option.side * (nodes[i] * kept - cash - level) > 0:
                values[layer, i] = values[IN_FORCE, i] if layer else option.rebate
        # Falling through the barrier leaves a step, if touching it would have paid more.
        if watched and option.side < 0 and not layer and kept > 0:
            _mend_fall(terms, spans, mesh, nodes, values, (level + cash) / kept)


@inline
def _mend_fall(
    terms: Records, spans: Records, mesh: Mesh, nodes: Floats, values: Floats, price: float
) -> None:
    at = position(mesh, len(nodes), price)
    for i in range(len(nodes)):
        values[IN_FORCE, i], values[_SPARE, i] = values[_SPARE, i], terms[0].rebate
    knock(nodes, values[IN_FORCE], values[_SPARE], at, -1.0, spans[0].variance_so_far)


@leaf
def _cross(
    terms: Records,
    local: Floats,
    spans: Records,
    steps: int,
    mesh: Mesh,
    nodes: Floats,
    values: Floats,
    work: Floats,
) -> None:
    """Step back over a span. An exercise boundary moves with the root of time, and so do steps."""
    option, span, count = terms[0], spans[0], len(nodes)
    graded, factorised = span.open or option.continuous > 0, False
    for step in range(steps):
        done, share = step / steps, 1 / steps
        if graded:
            done, share = done * done, (2 * step + 1) * share * share
        for layer in range(2 if option.knocks_in else 1):
            first, end = 0, count
            if layer == int(option.knocks_in):
                time = span.time - (done + share) * span.length
                scale = span.scale * math.exp(-(done + share) * span.motion)
                first, end = unknocked(terms, mesh, count, time, scale)
            if graded or len(local) or not factorised:
                variance = step_variance(spans, local, done, share, work)
                set_market(work, variance, span.drift * share, span.interest * share, first, end)
                factorise(work)
                factorised = True
            now, staged = values[layer], values[_STAGED + layer]
            if step == 0:
                _fix(terms, spans, done, layer, first, end, values[IN_FORCE], now)
            for stage in range(2):
                reached = done + (share if stage else STAGE * share)
                if stage:
                    second_stage(now, staged, work)
                else:
                    first_stage(now, work)
                knocked = values[IN_FORCE if stage else _STAGED]
                _fix(terms, spans, reached, layer, first, end, knocked, work[KNOWN])
                _set_floor(terms, spans, reached, layer, first, end, nodes, work[FLOOR])
                solve(work, now if stage else staged)


@inline
def _fix(
    terms: Records,
    spans: Records,
    reached: float,
    layer: int,
    first: int,
    end: int,
    knocked_in: Floats,
    out: Floats,
) -> None:
    """Set the nodes on and beyond a continuous barrier, where an American holder may exercise."""
    option, span = terms[0], spans[0]
    if end - first == len(out):
        return
    level = option.level * math.exp(option.growth * (span.time - reached * span.length))
    paid = max(option.rebate, option.sign * (level - option.strike) if span.open else 0.0)
    for i in range(first) if option.side < 0 else range(end, len(out)):
        out[i] = knocked_in[i] if layer else paid


@inline
def _set_floor(
    terms: Records,
    spans: Records,
    reached: float,
    layer: int,
    first: int,
    end: int,
    nodes: Floats,
    floor: Floats,
) -> None:
    option, span = terms[0], spans[0]
    if layer or not span.open:
        first = end = 0
    slope = option.sign * span.scale * (math.exp(-reached * span.motion) if span.motion else 1.0)
    offset = option.sign * option.strike
    for i in range(len(nodes)):
        floor[i] = slope * nodes[i] - offset if first <= i < end else -np.inf
