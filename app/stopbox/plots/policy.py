"""The picture of a policy's stopping region."""

import textwrap
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from stopbox.contracts.option import Option
from stopbox.plots.axes import MOST_LISTED, today_of
from stopbox.plots.canvas import AMBER, GREEN, INK, NARROW, QUIET, RED, render
from stopbox.plots.labels import listed, plain, time_label
from stopbox.plots.regions import SOMETIMES, Panel, View, box_view
from stopbox.plots.scales import RELATIVE, basis_of
from stopbox.plots.slices import can_slice, slice_view
from stopbox.plots.terms import levels_of, rights_of, swap_rate_strike
from stopbox.plots.words import words_of
from stopbox.policies.document import Document, PolicyDocument

INCHES = (8.0, 3.9)
"""The width of the picture, and the height of its panels together."""
NARROW_ROW = 1.9
"""On a phone: the height of each row of panels, if there are several."""
STOP, IMPOSSIBLE = "#5b93d3", "#e9ecf0"
CAPTION_LETTERS = 14
"""In an inch."""
CAPTION_HEIGHT = 0.17
"""Of a line of small text, in inches like the margins that follow."""
LEFT, RIGHT, BELOW = 0.8, 0.12, 0.55
HANDLE_LETTERS = 6
"""The room that a legend's entry takes besides its words."""
TIGHT: dict[str, Any] = {"handlelength": 1.4, "handletextpad": 0.4, "columnspacing": 0.9}

LINES: list[tuple[str, Literal["solid", "dashed", "dotted", "dashdot"]]] = [
    (INK, "dashed"),
    (RED, "solid"),
    (AMBER, "solid"),
    (QUIET, "dotted"),
    (GREEN, "dashdot"),
]
"""For a contract's levels, in their order."""

Legend = dict[str, Artist]


def policy_svg(policy: Document, narrow: bool = False) -> str:
    """Where the policy stops, with the contract's levels. `narrow` lays it out for a phone.

    One feature is shown over time, and more in a panel for each of a few dates.
    """
    if isinstance(policy, PolicyDocument) and not can_slice(policy):
        view = box_view(policy)
    else:
        view = slice_view(policy)
    shape, titles = view.shape, CAPTION_HEIGHT * view.panels[0].status.count("\n")
    inches = INCHES[0], max(INCHES[1], NARROW_ROW * shape[0]) + titles * shape[0]
    if narrow:
        columns = 1 if view.panels[0].period is None else min(len(view.panels), 2)
        shape = -(-len(view.panels) // columns), columns
        inches = NARROW, (NARROW_ROW + titles) * max(shape[0], 1.5)
    return render("Stopping region", inches, lambda figure: _draw(figure, policy, view, shape))


def _draw(figure: Figure, policy: Document, view: View, shape: tuple[int, int]) -> None:
    """The figure comes with room for the panels, and grows to hold the legend and the caption."""
    (width, panels_height), (rows, columns) = figure.get_size_inches(), shape
    panels, dates = view.panels, len(view.panels) // columns
    if 1 < len({panel.status for panel in panels}) == columns < rows:  # A column for each status.
        panels = [panel for k in range(dates) for panel in panels[k::dates]]
    legend: Legend = {words_of(policy).stop: Patch(color=STOP)}
    if view.partly:
        legend[view.partly] = Patch(color=STOP, alpha=SOMETIMES, linewidth=0)
    legend["continue"] = Patch(facecolor="white", edgecolor=QUIET, linewidth=0.6)
    for k, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, k + 1)
        _draw_panel(axes, policy, view, panel, legend)
        axes.tick_params(labelleft=k % columns == 0, labelbottom=k + columns >= len(panels))
        if len(panels) > 1 or width == NARROW:
            axes.locator_params(nbins=5 if columns < 3 else 4, prune="both")
        if width / columns < INCHES[0] / 3:
            axes.locator_params("x", nbins=3)
            axes.title.set_fontsize(9)

    caption = " ".join(view.captions + _units(policy, view) + _rules(policy, view))
    lines = textwrap.wrap(caption, int(CAPTION_LETTERS * width))
    across = max(int(CAPTION_LETTERS * width / (np.mean([*map(len, legend)]) + HANDLE_LETTERS)), 1)
    titles = CAPTION_HEIGHT * len(_title(policy, panels[0]).splitlines())
    bottom = BELOW + CAPTION_HEIGHT * (len(lines) + 0.5)
    top = bottom + panels_height - titles
    height = top + titles + 1.2 * CAPTION_HEIGHT * (1.2 + -(-len(legend) // across))
    figure.set_size_inches(width, height)
    gap = titles + CAPTION_HEIGHT
    figure.subplots_adjust(
        left=LEFT / width,
        right=1 - RIGHT / width,
        bottom=bottom / height,
        top=top / height,
        wspace=0.08,
        hspace=rows * gap / (top - bottom - (rows - 1) * gap),
    )
    at = figure.dpi_scale_trans
    figure.text(0.1, 0.06, "\n".join(lines), color=QUIET, fontsize=9, va="bottom", transform=at)
    figure.text((LEFT + width) / 2, bottom - 0.45, view.x.title, ha="center", transform=at)
    figure.text(0.05, (bottom + top) / 2, view.y.title, va="center", rotation=90, transform=at)
    figure.legend(list(legend.values()), list(legend), loc="upper center", ncols=across, **TIGHT)


def _title(policy: Document, panel: Panel) -> str:
    if panel.period is None:
        return panel.status
    date = f"period {panel.period + 1}, t = {time_label(policy.times().tolist(), panel.period)}"
    return f"{date}\n{panel.status}".strip()


def _units(policy: Document, view: View) -> list[str]:
    """How to get from an axis to the raw prices of a state."""
    starts = basis_of(policy).initial_prices or []
    if RELATIVE not in view.x.title + view.y.title:
        return []
    which = listed([plain(start) for start in starts]) if len(starts) <= MOST_LISTED else "its own"
    return [f"Each price is divided by that at the start: {which}."]


def _rules(policy: Document, view: View) -> list[str]:
    """What decides besides the shading."""
    option, panel, rights, rules = policy.option, view.panels[0], rights_of(policy), []
    if option.type == "note":
        ways = {"by the issuer's call": rights, "by its autocall": vars(option)["autocall"]}
        early = [way for way, term in ways.items() if term]
        return [f"The note is redeemed {', or '.join([*early, 'on its last date'])}."]
    if len(rights) == 1 and rights[0].by == "issuer":
        rules.append("The right is the issuer's.")
    if panel.period is None and not all(right.any_time for right in rights):
        subject = "A right with dates comes up" if len(rights) > 1 else "Exercise is possible"
        rules.append(f"{subject} on its dates only, however wide they are drawn.")
    if not isinstance(option, Option):
        return rules
    if not any(period.boxes for period in policy.periods[:-1]):
        rules.append("No date before the last has a stopping box.")
    if option.barrier:
        state = "not been knocked out" if option.barrier.knocks_out else "been knocked in"
        rules.append(f"For an option that has {state}.")
    if option.strike is not None and panel.paid_on is None:
        rules.append("A zero payoff is never stopped.")
    if panel.period is not None:
        rules.append(
            f"The last date stops {'every path' if option.strike is None else 'any payoff'}."
        )
    return rules


def _draw_panel(axes: Axes, policy: Document, view: View, panel: Panel, legend: Legend) -> None:
    x, y = view.x, view.y
    colours = 1 + panel.stops[:, :, None] * (np.array(to_rgb(STOP)) - 1)
    if panel.impossible is not None:
        colours[panel.impossible] = to_rgb(IMPOSSIBLE)
        legend["cannot occur"] = Patch(color=IMPOSSIBLE)
    pixels = (255 * colours).round().astype(np.uint8)
    extent = (x.low * x.unit, x.high * x.unit, y.low * y.unit, y.high * y.unit)
    centres = x.centres() * x.unit, y.centres() * y.unit
    axes.imshow(pixels, origin="lower", extent=extent, aspect="auto", interpolation="none")

    times = x.centres() if panel.period is None else policy.times()[[panel.period]]
    for level, (colour, style) in zip(levels_of(policy), LINES, strict=False):
        if (compared := panel.paid_on if level.averaged else panel.underlying) is None:
            continue
        distance = np.ma.masked_invalid(compared - level.at(times))
        if distance.count() and distance.min() < 0 < distance.max():
            axes.contour(*centres, distance, [0], colors=colour, linestyles=style)
            legend[level.label] = Line2D([], [], color=colour, linestyle=style)
    if title := _title(policy, panel):
        axes.set_title(title, pad=4)
    shows_prices = panel.underlying is not None and swap_rate_strike(policy) is None
    if panel.period is None and policy.spot and shows_prices and not y.title.startswith("asset"):
        (legend["spot"],) = axes.plot(0, today_of(policy).underlying * y.unit, "o", color=AMBER)
    axes.set(xlim=extent[:2], ylim=extent[2:])
