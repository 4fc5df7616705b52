"""The region of exercise over time, as coordinates for a small inline SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stopbox.plots.labels import plain
from stopbox.runtime.arrays import Floats

FARTHEST = 4
"""A boundary more than this factor beyond both spot and strike lies off the chart."""
MARGIN = 0.15
TICKS = 5

Intervals = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Chart:
    """In percent of the plotting area, so that the page can stretch it and not its text.

    `region` and `today` are the data of SVG paths. A tick is a coordinate and its label.
    """

    region: str
    today: str
    spot: float
    strike: float
    time_ticks: list[tuple[float, str]]
    price_ticks: list[tuple[float, str]]


def chart(times: Floats, stopping: Sequence[Intervals], spot: float, strike: float) -> Chart:
    """`stopping[0]` is today's choice, which is drawn apart."""
    least, most = min(spot, strike or spot) / FARTHEST, max(spot, strike) * FARTHEST
    edges = [edge for each in stopping for pair in each for edge in pair if least < edge < most]
    low, high = min(spot, strike, *edges), max(spot, strike, *edges)
    margin = MARGIN * max(high - low, MARGIN * spot)
    low, high = max(low - margin, 0.0), high + margin

    def x(time: float) -> float:
        return round(float(np.interp(time, (0, times[-1]), (0, 100))), 2)

    def y(price: float) -> float:
        return round(float(np.interp(price, (low, high), (100, 0))), 2)

    shapes = []
    for k, intervals in enumerate(stopping[1:], 1):
        # An interval that does not go on, as on the eve of a dividend, is drawn as a line.
        after = k + (k + 1 < len(times) and len(stopping[k + 1]) == len(intervals))
        for (a, b), (c, d) in zip(intervals, stopping[after], strict=True):
            if y(a) != y(b):
                now, later = x(times[k]), x(times[after])
                shapes.append(f"M{now} {y(a)}V{y(b)}L{later} {y(d)}V{y(c)}Z")
    time_ticks = [(x(time), plain(time)) for time in _ticks(0, times[-1])]
    price_ticks = [(y(price), plain(price)) for price in _ticks(low, high)]
    today = "".join(f"M0 {y(a)}V{y(b)}" for a, b in stopping[0] if y(a) != y(b))
    return Chart("".join(shapes), today, y(spot), y(strike), time_ticks, price_ticks)


def _ticks(low: float, high: float) -> list[float]:
    """Multiples of 1, 2 or 5 times a power of ten."""
    power = 10 ** math.floor(math.log10((high - low) / TICKS))
    step = next(power * k for k in (1, 2, 5, 10) if power * k >= (high - low) / TICKS)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]
