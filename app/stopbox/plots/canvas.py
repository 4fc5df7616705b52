"""One look for every picture, and a figure that is safe to draw from any thread."""

import io
import threading
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.figure import Figure

INK, QUIET, LINE = "#1c2530", "#5b6776", "#dde2e8"
BLUE, RED, AMBER, GREEN = "#1f5fa8", "#c0392b", "#b9770e", "#17602f"
NARROW = 3.7
"""The width for a phone, in inches. On 290 pixels, a letter of 9 points is still 10 high."""

STYLE: dict[Any, Any] = {
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans"],
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": QUIET,
    "axes.labelcolor": INK,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-7, 10),  # Prices are written out.
    "axes.axisbelow": True,
    "xtick.color": QUIET,
    "ytick.color": QUIET,
    "grid.color": LINE,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.columnspacing": 1.4,
    "svg.fonttype": "none",  # Text stays text.
    "svg.hashsalt": "stopbox",  # Otherwise the elements' ids are random.
}

# Matplotlib keeps its settings and its font cache in globals, and is not thread-safe.
_LOCK = threading.Lock()


def render(title: str, inches: tuple[float, float], draw: Callable[[Figure], None]) -> str:
    """What `draw` puts on a new figure. The same drawing always gives the same text."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    file = io.StringIO()
    with _LOCK, matplotlib.rc_context(defaults | STYLE):
        figure = Figure(inches)
        draw(figure)
        figure.savefig(file, format="svg", metadata={"Title": title, "Date": None, "Creator": None})
    svg = file.getvalue()
    return svg[svg.index("<svg") :]
