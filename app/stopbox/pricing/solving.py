"""The search for the value of a term that gives a price."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from stopbox.runtime.validation import Refusal, parse
from stopbox.schema.request import PricingRequest
from stopbox.schema.result import Estimate

FIRST_STEP = 0.1
"""As a share of the first value, or 0.01 if that is 0."""
MOST_GROWTH = 8.0
"""A step goes at most this many times as far as the values tried so far reach."""
MOST_PRICINGS = 24
TOLERANCE = 1e-6
"""Of an exact price, relative to it, or to the first miss if that is more."""
LAST_STEP = 0.05
"""A step that is this much shorter than the one before is taken without another pricing."""


class _Point(NamedTuple):
    value: float
    miss: float


def solved(
    request: PricingRequest, price_of: Callable[[PricingRequest], Estimate]
) -> tuple[float, PricingRequest]:
    """The value, and the request for that contract. By secants, kept within any bracket."""
    solve = request.solve
    assert solve is not None
    terms = request.option.model_dump(mode="json", exclude_none=True)

    def with_value(value: float) -> PricingRequest:
        fields = dict(request) | {"option": solve.at(terms, value), "solve": None}
        return parse(PricingRequest, fields)

    first, points, limits = solve.value_in(terms), list[_Point](), [-float("inf"), float("inf")]
    value = first
    for _ in range(MOST_PRICINGS):
        try:
            trial = with_value(value)
        except Refusal:  # The term cannot go so far.
            limits[value > first] = value
        else:
            found = price_of(trial)
            points.append(_Point(value, found.value - solve.price))
            if abs(points[-1].miss) <= max(
                found.std_error / 2, TOLERANCE * max(abs(solve.price), abs(points[0].miss))
            ):
                return value, trial
        value = _next(points, limits)
        closing = len(points) > 2 or (len(points) == 2 and _bracket(points))
        stride = abs(points[-1].value - points[-2].value) if closing else 0.0
        inside = limits[0] == -limits[1] or _bracket(points)
        if inside and found.std_error and abs(value - points[-1].value) < LAST_STEP * stride:
            return value, with_value(value)
    if ends := _bracket(points):  # The price jumps past the one that is asked for.
        best = min(ends, key=lambda point: abs(point.miss)).value
        return best, with_value(best)
    (low, *_, high), prices = sorted(points * 2), [x.miss + solve.price for x in points]
    raise Refusal(
        "solve.price",
        f"is reached by no {solve.term}: from {low.value:.6g} to {high.value:.6g}, "
        f"the price lies between {min(prices):.6g} and {max(prices):.6g}",
    )


def _bracket(points: list[_Point]) -> tuple[_Point, _Point] | None:
    pairs = pairwise(sorted(points))
    return next(((a, b) for a, b in pairs if a.miss * b.miss < 0), None)


def _next(points: list[_Point], limits: list[float]) -> float:
    latest = points[-1]
    if len(points) == 1:
        step = FIRST_STEP * abs(latest.value) or 0.01
        return (
            latest.value + step
            if latest.value + step < limits[1]
            else (max(latest.value - step, (limits[0] + latest.value) / 2))
        )
    near, other = sorted(points, key=lambda point: abs(point.miss))[:2]
    (low, *_, high), slope = (
        sorted(points),
        (near.miss - other.miss) / (near.value - other.value or 1),
    )
    reach = MOST_GROWTH * (high.value - low.value)
    # Where the price is level, the search goes to either side in turn.
    step = -near.miss / slope if slope else reach * (-1) ** len(points)
    value = near.value + step
    if ends := _bracket(points):
        return (
            value if ends[0].value < value < ends[1].value else (ends[0].value + ends[1].value) / 2
        )
    value = min(max(value, low.value - reach), high.value + reach)
    if value <= limits[0]:
        return (limits[0] + low.value) / 2
    return value if value < limits[1] else (limits[1] + high.value) / 2
