"""A result's value against epsilon, and its exercise probabilities."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from stopbox.plots.canvas import AMBER, BLUE, INK, NARROW, QUIET, render
from stopbox.plots.labels import plain
from stopbox.plots.words import Words, words_in
from stopbox.schema.result import Result, Training

INCHES = (6.0, 3.6)
MARGINS = (0.78, 0.54, 0.5, 0.65)
"""In inches: left, right, below, and above for the legend."""
MOST_BARS = 120
ABOVE: dict[str, Any] = {"loc": "upper center", "handlelength": 1.4, "labelspacing": 0.3}


def epsilon_svg(result: Result, narrow: bool = False) -> str:
    """Each trial's validation value and objective, with the chosen epsilon marked."""

    def draw(figure: Figure) -> None:
        if result.training and result.training.trials:
            _draw_trials(_axes(figure), result.training)
        else:
            figure.text(0.5, 0.5, "No epsilon was tried in this pricing.", ha="center", color=QUIET)

    return render("Value against epsilon", _inches(narrow), draw)


def exercise_svg(
    result: Result, narrow: bool = False, request: Mapping[str, Any] | None = None
) -> str:
    """The share of test paths exercised, or of a note's redeemed, on each date and by each date."""
    inches, words = _inches(narrow), words_in(result, request)
    return render(words.chances, inches, lambda fig: _draw_exercise(_axes(fig), result, words))


def _inches(narrow: bool) -> tuple[float, float]:
    return (NARROW, INCHES[1]) if narrow else INCHES


def _axes(figure: Figure) -> Axes:
    (width, height), (left, right, below, above) = figure.get_size_inches(), MARGINS
    size = 1 - (left + right) / width, 1 - (below + above) / height
    axes = figure.add_axes((left / width, below / height, *size))
    axes.grid(axis="y")
    return axes


def _draw_trials(axes: Axes, training: Training) -> None:
    sizes = {trial.train_paths for trial in training.trials}
    shown = training.train_paths if training.train_paths in sizes else max(sizes)
    for size in sorted(sizes):
        trials = sorted(
            (t for t in training.trials if t.train_paths == size), key=lambda t: t.epsilon
        )
        epsilons, values = [t.epsilon for t in trials], [t.validation_value for t in trials]
        if size != shown:
            name = "other training sizes" if size == min(sizes - {shown}) else None
            axes.plot(epsilons, values, ".-", color=BLUE, alpha=0.25, label=name)
            continue
        axes.plot(epsilons, values, "o-", color=BLUE, markersize=4, label="on validation paths")
        objectives = [trial.objective for trial in trials]
        axes.plot(epsilons, objectives, ".--", color=QUIET, linewidth=1, label="robust objective")
    chosen = training.epsilon or 0.0
    axes.axvline(
        chosen,
        color=INK,
        linestyle=":",
        label=f"chosen: {plain(chosen, digits=3)}",
    )
    if (refined := training.validation_after_refinement) is not None:
        axes.axhline(refined, color=AMBER, label="after refinement")

    positive = sorted({trial.epsilon for trial in training.trials if trial.epsilon > 0})
    if positive and 30 * positive[0] < positive[-1]:
        if any(trial.epsilon == 0 for trial in training.trials):
            least = max(positive[0], positive[-1] / 1e6)
            axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(least)), linscale=0.4)
        else:
            axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: plain(value)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="epsilon", ylabel="value")
    axes.figure.legend(ncols=2, columnspacing=0.8, **ABOVE)


def _draw_exercise(axes: Axes, result: Result, words: Words) -> None:
    note, swing = result.redemption, words.counts
    times = np.array(result.exercise_times)
    shares = np.array(note.probability if note else result.exercise_probability)
    end = float(times[-1]) or 1.0
    total = np.cumsum(shares)
    name = "on the date"
    if (group := math.ceil((len(times) - 1) / MOST_BARS)) > 1:
        # The last date keeps a bar of its own, since it takes every path that is left.
        starts = np.append(np.arange(0, len(times) - 1, group), len(times) - 1)
        ends = np.append(starts[1:] - 1, len(times) - 1)
        times, shares, total = times[ends], np.add.reduceat(shares, starts), total[ends]
        name = f"in each run of {group} dates"
    width = np.clip(0.8 * np.median(np.diff(times)) if len(times) > 1 else end, end / 200, end / 25)
    bars = axes.bar(times, shares, width, color=BLUE, label=name)
    axes.set(xlabel="years", ylabel=f"paths {words.done}", xlim=(-0.03 * end, 1.03 * end))
    right = axes.twinx()
    (line,) = right.step([0, *times], [0, *total], where="post", color=AMBER)
    in_all = f"{total[-1]:.2f} rights" if swing else f"{total[-1]:.1%}"
    line.set_label(f"so far, {in_all} in all (right)")
    right.tick_params(colors=AMBER)
    right.spines.right.set_visible(True)
    for side, top in ((axes, shares.max()), (right, total[-1])):
        side.set_ylim(0, 1.05 * top or 1)
    for side in (axes,) if swing else (axes, right):
        side.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.4g}%"))
    axes.figure.legend(handles=[bars, line], **ABOVE)
