"""A fitted model's volatilities over a chain's bids and asks, with a panel for each maturity."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from stopbox.calibration.carry import Carry
from stopbox.calibration.flat import flat_volatilities
from stopbox.calibration.request import Calibration, CalibrationRequest, maturity_name
from stopbox.calibration.rows import LeftOut, Reason, read_rows
from stopbox.plots.canvas import AMBER, BLUE, INK, LINE, RED, render
from stopbox.runtime.arrays import Flags, Floats
from stopbox.runtime.validation import parse

COLUMNS, PANEL = 3, (3.6, 2.6)
"""The size is in inches."""
MARGIN = 0.25
"""Of the fitted volatilities' range, above and below. Wider spreads run off the panel."""


class _Points(NamedTuple):
    years: Floats
    strike: Floats
    is_call: Flags
    stale: Flags
    bid: Floats
    ask: Floats
    fitted: Floats


def fit_svg(request: CalibrationRequest, reply: Calibration) -> str:
    """It shows the rows that the fit used, and those that it took for stale."""
    points, count = _points(request, reply), len(reply["forwards"])
    times = np.unique(points.years[~points.stale])
    columns = min(count, COLUMNS)
    lines = math.ceil(count / columns)

    def draw(figure: Figure) -> None:
        figure.set_layout_engine("constrained")
        for k, (years, each) in enumerate(zip(times, reply["forwards"], strict=True)):
            axes = figure.add_subplot(lines, columns, k + 1)
            axes.set_title(maturity_name(each))
            own = _Points._make(column[points.years == years] for column in points)
            _draw_smile(axes, own, each["forward"])
        keys = [
            Line2D([], [], color=BLUE, marker="|", markersize=9, linestyle="", label="Calls"),
            Line2D([], [], color=AMBER, marker="|", markersize=9, linestyle="", label="Puts"),
            Line2D([], [], color=INK, label="Fit"),
            Line2D([], [], color=RED, marker="x", linestyle="", label="Stale"),
        ]
        figure.legend(handles=keys, loc="outside upper center", ncols=len(keys))
        figure.supxlabel("Strike. The grey line is the forward.", fontsize="medium")
        figure.supylabel("Volatility, from bid to ask", fontsize="medium")

    inches = columns * PANEL[0] + 0.4, lines * PANEL[1] + 0.7
    return render("The fit over the bids and asks", inches, draw)


def _points(request: CalibrationRequest, reply: Calibration) -> _Points:
    market = request.model_dump(exclude={"chain"}, exclude_none=True)
    market |= {"dividend_yield": reply["model"]["dividend_yield"], "chain": []}
    rows = read_rows(request, LeftOut(request))
    items = [reply["items"][place] for place in rows.place]
    stale = np.array([item.get("left_out", "").startswith(Reason.STALE) for item in items])
    fitted = np.array([item.get("implied_volatility", np.nan) for item in items])
    used = np.array(["market_volatility" in item for item in items])
    shown = used | (stale & np.isin(rows.years, rows.years[used]))
    rows = rows.take(shown)
    carry = Carry.of(parse(CalibrationRequest, market), rows.years[-1])
    bid, ask = (flat_volatilities(carry, rows, prices) for prices in (rows.bid, rows.ask))
    sides = np.nan_to_num(bid), ask
    return _Points(rows.years, rows.strike, rows.sign > 0, stale[shown], *sides, fitted[shown])


def _draw_smile(axes: Axes, points: _Points, forward: float) -> None:
    axes.axvline(forward, color=LINE, zorder=0)
    for side, colour, width in ((points.is_call, BLUE, 2.6), (~points.is_call, AMBER, 1.3)):
        own = side & ~points.stale
        strikes, bids, asks = points.strike[own], points.bid[own], points.ask[own]
        axes.vlines(strikes, bids, asks, color=colour, linewidth=width)
        axes.plot(np.tile(strikes, 2), np.append(bids, asks), "_", color=colour, markersize=4)
        axes.plot(strikes, points.fitted[own], color=INK, linewidth=0.8, zorder=3)
    low, high = np.nanmin(points.fitted), np.nanmax(points.fitted)
    room = max(MARGIN * (high - low), high / 20)
    # A stale quote far off the panel is marked at its edge.
    middles = np.clip((points.bid + points.ask) / 2, low - room, high + room)
    stale = points.strike[points.stale], middles[points.stale]
    axes.plot(*stale, "x", color=RED, clip_on=False, in_layout=False)
    axes.set_ylim(low - room, high + room)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
