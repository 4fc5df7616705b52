"""A policy's boxes as cells of a picture, whose size does not grow with the boxes or the dates."""

from dataclasses import dataclass, field

import numpy as np

from stopbox.contracts.exercise import American
from stopbox.contracts.option import Option
from stopbox.plots.scales import Scale, feature_scale, title_of, underlying_of
from stopbox.policies.document import Document, PolicyDocument
from stopbox.runtime.arrays import Flags, Floats
from stopbox.stopping.boxes import Boxes, everywhere

COLUMNS, ROWS, SIDE = 640, 360, 220
MOST_PANELS = 6
SOMETIMES = 0.3


@dataclass(frozen=True)
class Panel:
    """`stops[row, column]` is 1 to stop, 0 to continue, and between them where that depends.

    The other arrays have its shape. Each is None where the two axes do not settle it.
    """

    stops: Floats
    period: int | None = None
    """From 0. None if the columns are times."""
    underlying: Floats | None = None
    paid_on: Floats | None = None
    """The underlying or its average, whichever is compared with the strike."""
    impossible: Flags | None = None
    status: str = ""
    """The right and the variables that are shown, if the picture has several."""


@dataclass(frozen=True)
class View:
    """A panel over time, or one for each of a few dates. Either may be repeated by status."""

    x: Scale
    y: Scale
    panels: list[Panel]
    captions: list[str] = field(default_factory=list)
    partly: str | None = None
    """What a lighter shade means."""

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of panels. Dated ones have a row for each status."""
        count, statuses = len(self.panels), len({panel.status for panel in self.panels})
        rows = statuses if 1 < statuses < count else 1 + (count >= 4)
        return rows, -(-count // rows)


def box_view(policy: PolicyDocument) -> View:
    """The boxes over time, or for several features on the first two."""
    boxes = policy.policy().boxes
    return _over_time(policy, boxes) if len(policy.features) == 1 else _planes(policy, boxes)


def panel_periods(policy: PolicyDocument, most: int = MOST_PANELS) -> list[int]:
    """A few dates, evenly spread over those with boxes. The last has the same rule always."""
    early = [k for k, period in enumerate(policy.periods[:-1]) if period.boxes]
    chosen = early or [len(policy.periods) - 1]
    count = min(len(chosen), most)
    return [chosen[k] for k in np.linspace(0, len(chosen) - 1, count).round().astype(int)]


def time_scale(policy: Document) -> Scale:
    """From now to the last date."""
    end = policy.periods[-1].time or 1.0
    return Scale("years", -0.02 * end, 1.02 * end, COLUMNS)


def spread_over_time(
    policy: Document, times: Floats, stops: Flags, any_time: bool = False
) -> Floats:
    """`stops[date, row]` as `[row, column]`. Dates that share a column shade it by their share.

    The dates of an American option, or of a right at `any_time`, leave no gaps.
    """
    x = time_scale(policy)
    end = x.high / 1.02
    reach = np.diff(times) / 2
    before, after = np.append(reach[:1], reach), np.append(reach, reach[-1:])
    if len(times) == 1:
        before = after = np.array([end / 50])
    elif any_time or isinstance(getattr(policy.option, "exercise", None), American):
        before[0] = after[-1] = 0.0
    else:
        before, after = np.minimum(before, end / 50), np.minimum(after, end / 50)
    first, _ = x.cover(times - before, times)
    last, _ = x.cover(times + after, times + after)
    stopped, dates = np.zeros((x.cells, stops.shape[1])), np.zeros((x.cells, 1))
    for row, a, b in zip(stops, first, last, strict=True):
        stopped[a : max(b, a + 1)] += row
        dates[a : max(b, a + 1)] += 1
    share = stopped / np.maximum(dates, 1)
    return np.where(share > 0, SOMETIMES + (1 - SOMETIMES) * share, 0.0).T


def _covered(x: Scale, y: Scale, lower: Floats, upper: Floats) -> Flags:
    """`[row, column]` for boxes with the corners `[box, (x, y)]`, by a summed-area table."""
    left, right = x.cover(lower[:, 0], upper[:, 0])
    bottom, top = y.cover(lower[:, 1], upper[:, 1])
    steps = np.zeros((y.cells + 1, x.cells + 1), np.int64)
    for row, column, sign in (
        (bottom, left, 1),
        (bottom, right, -1),
        (top, left, -1),
        (top, right, 1),
    ):
        np.add.at(steps, (row, column), sign)
    return steps.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] > 0


def _quantities(
    policy: PolicyDocument, axes: dict[str, Floats]
) -> tuple[Floats | None, Floats | None]:
    """The underlying and what is paid on, as far as these features give them."""
    underlying = axes.get("underlying")
    assets = [axes[name] for k in range(len(axes)) if (name := f"asset_{k + 1}") in axes]
    if underlying is None and len(assets) == policy.assets:
        underlying = underlying_of(policy.option, np.stack(assets, axis=-1))
    return underlying, axes.get("average") if policy.option.averaging else underlying


def _exercisable(
    option: Option, times: Floats, underlying: Floats | None, paid_on: Floats | None
) -> Flags:
    """No box stops a path that would be paid nothing, or is knocked out where it stands."""
    allowed = np.ones(1, np.bool_)
    if option.strike is not None and not option.is_note and paid_on is not None:
        allowed = paid_on > option.strike if option.type == "call" else paid_on < option.strike
    if (barrier := option.barrier) and barrier.knocks_out and underlying is not None:
        level = barrier.level * np.exp(barrier.growth * times)
        allowed = allowed & (barrier.side * (underlying - level) <= 0)
    return allowed


def _autocalled(option: Option, underlying: Floats | None) -> Flags:
    """Where a note ends, whatever the boxes say."""
    if option.autocall is None or underlying is None:
        return np.zeros(1, np.bool_)
    return underlying >= option.autocall


def _captions(policy: PolicyDocument, boxes: Boxes, *scales: Scale) -> list[str]:
    captions = []
    shown = np.ones(len(boxes.lower), np.bool_)
    for axis, scale in enumerate(scales):
        shown &= (boxes.upper[:, axis] >= scale.low) & (boxes.lower[:, axis] <= scale.high)
    if hidden := int(np.count_nonzero(~shown)):
        captions.append(f"Boxes beyond this range: {hidden:,} of {len(shown):,}.")
    if "edge" in policy.features:
        captions.append("The edge reads: " + ", ".join(_edge_inputs(policy)) + ".")
    return captions


def _edge_inputs(policy: PolicyDocument) -> list[str]:
    learned = policy.edge or policy.hold
    names = (reading.name for reading in (learned.inputs if learned else ()))
    past = "the path's history"
    titles = (
        past if name.startswith(("memory", "turb")) else title_of(policy, name).partition(",")[0]
        for name in names
    )
    return list(dict.fromkeys(titles))[:5]


def _over_time(policy: PolicyDocument, boxes: Boxes) -> View:
    y, times = feature_scale(policy, boxes, 0, ROWS), policy.times()
    period = np.repeat(np.arange(len(times)), np.diff(boxes.offsets))
    periods = Scale("", 0, len(times), len(times))
    lower, upper = (np.c_[period + 0.5, side] for side in (boxes.lower, boxes.upper))
    stops = _covered(periods, y, lower, upper).T
    stops[-1] = True
    feature = policy.features[0]
    underlying, paid_on = _quantities(policy, {feature: y.centres()})
    stops &= _exercisable(policy.option, times[:, None], underlying, paid_on)
    stops |= _autocalled(policy.option, underlying)
    x = time_scale(policy)
    underlying, paid_on = _quantities(policy, {feature: np.meshgrid(x.centres(), y.centres())[1]})
    panel = Panel(spread_over_time(policy, times, stops), None, underlying, paid_on)
    return View(x, y, [panel], _captions(policy, boxes, y))


def _planes(policy: PolicyDocument, boxes: Boxes) -> View:
    x, y = (feature_scale(policy, boxes, axis, SIDE) for axis in (0, 1))
    features, times = policy.features, policy.times()
    axes = dict(zip(features, np.meshgrid(x.centres(), y.centres()), strict=False))
    underlying, paid_on = _quantities(policy, axes)
    panels = []
    for period in panel_periods(policy):
        last = period == len(times) - 1
        lower, upper = everywhere(len(features)) if last else boxes.region(period)
        always = np.all(np.isinf(lower[:, 2:]) & np.isinf(upper[:, 2:]), axis=1)
        stops = np.maximum(
            SOMETIMES * _covered(x, y, lower, upper), _covered(x, y, lower[always], upper[always])
        )
        stops *= _exercisable(policy.option, times[period], underlying, paid_on)
        stops = np.maximum(stops, _autocalled(policy.option, underlying))
        panels.append(Panel(stops, period, underlying, paid_on, _impossible(policy.option, axes)))
    others = [title_of(policy, name).partition(":")[0] for name in features[2:]]
    depends = ", ".join(others) if len(others) < 3 else f"{len(others)} more features"
    partly = f"depends on {depends}" if others else None
    return View(x, y, panels, _captions(policy, boxes, x, y), partly)


def _impossible(option: Option, axes: dict[str, Floats]) -> Flags | None:
    """Where a runner-up would be ahead of the leader."""
    end, sign = ("smallest", -1) if option.underlying == "min" else ("largest", 1)
    ranks = ["underlying"] * (option.underlying in ("max", "min")) + [
        f"second_{end}",
        f"third_{end}",
    ]
    ranked = [axes[name] for name in ranks if name in axes]
    return sign * ranked[1] > sign * ranked[0] if len(ranked) == 2 else None
