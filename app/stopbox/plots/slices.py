"""A learned edge or a status as a reader can use it: the decisions on a grid of raw states.

An edge's boxes say little more than "edge >= 0", and a status is best shown as a panel of its own.
The states go through the code that answers decisions.
"""

import math
from typing import Any, cast

import numpy as np

from stopbox.contracts.option import Option
from stopbox.plots.labels import listed, plain
from stopbox.plots.regions import (
    MOST_PANELS,
    Panel,
    View,
    panel_periods,
    spread_over_time,
    time_scale,
)
from stopbox.plots.scales import Scale, landmarks, spot_of, title_of, underlying_of, unit_of
from stopbox.policies.decider import Decider, State
from stopbox.policies.document import PolicyDocument
from stopbox.runtime.arrays import Flags, Floats

SIDE, ROWS, MOST_DATES = 100, 240, 200
MOST_PRICES = 400_000
"""In one panel, over all of its states and assets."""
REACH = {"call": (0.6, 2.0), "put": (0.45, 1.3), "asset": (0.5, 2.0), "note": (0.7, 1.6)}
"""The range shown, as multiples of the lowest and the highest landmark."""
RIGHTS_OVER_TIME, RIGHTS_BY_DATE = 4, 2
"""How many of a swing's numbers of rights left are shown."""
MOST_LISTED = 6
"""A caption gives the prices of so many assets, and a rule for more."""


def can_slice(policy: PolicyDocument) -> bool:
    """Whether the policy has an edge or a status, and prices to build states around."""
    option, extras = policy.option, {"average", "variance"} & set(policy.state)
    lognormal = (
        policy.positive and policy.spot and 1e-9 < min(policy.spot) <= max(policy.spot) < 1e12
    )
    flat = len(extras) + (policy.assets > 1) < 2 and "history" not in policy.state
    struck = option.status and policy.assets == 1 and (option.strike or 0) > 1e-9
    learned = "edge" in policy.features or (option.status and option.has_choice)
    return bool(
        learned and (lognormal or struck) and flat and (policy.assets > 1 or not option.weights)
    )


def _statuses(option: Option, most_rights: int) -> dict[str, dict[str, Any]]:
    """By title, what each of the statuses that are shown adds to a state."""
    if (rights := option.rights or 1) > 1:
        shown = np.linspace(1, rights, min(rights, most_rights)).round().astype(int).tolist()
        return {f"{k} right{'s' * (k > 1)} left": {"rights_left": k} for k in shown}
    if option.status:
        return {"not knocked in": {"knocked": False}, "knocked in": {"knocked": True}}
    return {"": {"knocked": not option.barrier.knocks_out} if option.barrier else {}}


def slice_view(policy: PolicyDocument) -> View:
    """Over time for one price, and otherwise on two raw quantities at a few dates."""
    decider, option = Decider(policy), policy.option
    source = "learned edge" if "edge" in policy.features else "boxes"
    captions = [f"Decisions of the {source}, on a grid of states."]
    if policy.assets == 1 and not {"average", "variance"} & set(policy.state):
        return _over_time(policy, decider, captions)
    side = min(SIDE, math.isqrt(MOST_PRICES // policy.assets))
    extra: dict[str, Floats] = {}
    if policy.assets > 1:
        extreme = option.underlying in ("max", "min")
        x, y, prices = (_two_leaders if extreme else _two_groups)(policy, side, captions)
    else:
        x = _price_scale(policy, "underlying", side)
        name = "average" if option.averaging else "variance"
        average = x._replace(title=title_of(policy, name), unit=1.0)
        y = average if option.averaging else _variance_scale(policy, side)
        across, extra[name] = np.meshgrid(x.centres(), y.centres())
        prices = across[:, :, None]
    underlying, statuses = underlying_of(option, prices), _statuses(option, RIGHTS_BY_DATE)
    panels = [
        Panel(
            _stops(policy, decider, period, status, prices, extra).astype(float),
            period,
            underlying,
            extra.get("average", underlying),
            status=title,
        )
        for title, status in statuses.items()
        for period in panel_periods(policy, MOST_PANELS // len(statuses))
    ]
    return View(x, y, panels, captions)


def _stops(
    policy: PolicyDocument,
    decider: Decider,
    period: int,
    status: dict[str, Any],
    prices: Floats,
    extra: dict[str, Floats],
) -> Flags:
    """For a contract that has this status as it reaches `prices[row, column, asset]`."""
    common = {"period": period + 1, **status}
    units = policy.option.units(policy.assets)
    stops = np.empty(prices.shape[:2], np.bool_)
    for k, row in enumerate(prices):  # A row at a time, so that live decisions get their turn.
        states = [{**common, "prices": cell} for cell in (row * units).tolist()]
        for name, values in extra.items():
            for state, value in zip(states, values[k].tolist(), strict=True):
                state[name] = value
        stops[k] = [d["action"] == "stop" for d in decider.decide_many(cast(list[State], states))]
    return stops


def _over_time(policy: PolicyDocument, decider: Decider, captions: list[str]) -> View:
    x, y, times = time_scale(policy), _price_scale(policy, "underlying", ROWS), policy.times()
    shown = np.unique(np.linspace(0, len(times) - 1, MOST_DATES).round().astype(int))
    if len(shown) < len(times):
        captions.append(f"{len(shown)} of the {len(times):,} dates are shown.")
    prices = np.meshgrid(x.centres(), y.centres())[1]
    column, panels = y.centres()[None, :, None], []
    for title, status in _statuses(policy.option, RIGHTS_OVER_TIME).items():
        stops = [_stops(policy, decider, k, status, column, {})[0] for k in shown.tolist()]
        cells = spread_over_time(policy, times[shown], np.array(stops))
        panels.append(Panel(cells, None, prices, prices, status=title))
    return View(x, y, panels, captions)


def _price_scale(policy: PolicyDocument, feature: str, cells: int) -> Scale:
    marks = [mark for mark in landmarks(policy, feature) if mark > 0]
    below, above = REACH["asset" if policy.option.is_spread else policy.option.type]
    above = min(above, 1.2) if policy.option.barrier and policy.option.barrier.side > 0 else above
    low, high = below * min(marks), above * max(marks)
    return Scale(title_of(policy, feature), low, high, cells, unit_of(policy, feature))


def _variance_scale(policy: PolicyDocument, cells: int) -> Scale:
    """Up to what the policy's own scaling of the variance treats as large."""
    inputs = [(i.name, i.form) for i in (policy.edge.inputs if policy.edge else ())]
    fits = [period.edge for period in policy.periods if period.edge]
    high = 0.25
    if fits and ("variance", "root") in inputs:
        k = inputs.index(("variance", "root"))
        root = np.median([min(abs(fit.centres[k]) + fit.widths[k], 100) for fit in fits])
        high = max(float(root), 0.01) ** 2
    elif policy.hold and (names := [each.name for each in policy.hold.inputs]).count("variance"):
        high = (
            2
            * min(
                max(
                    [*policy.hold.fits[0].centre, *[0.25] * len(names)][names.index("variance")],
                    0.01,
                ),
                100,
            )
        ) ** 2
    return Scale("variance", 0.0, high, cells)


def _two_leaders(
    policy: PolicyDocument, cells: int, captions: list[str]
) -> tuple[Scale, Scale, Floats]:
    """Axes for the two assets that lead today, and `prices[row, column, asset]`.

    The others stay where they are today. But where stopping needs every asset to have moved, as
    the call of a worst-of note does, they are held beyond the picture's far end.
    """
    option, spot, units = policy.option, spot_of(policy), policy.option.units(policy.assets)
    worst = option.underlying == "min"
    order = np.argsort(spot if worst else -spot, kind="stable").tolist()
    shown, others = sorted(order[:2]), sorted(order[2:])
    x, y = (_price_scale(policy, f"asset_{k + 1}", cells) for k in shown)
    factor = 1.0
    if others and worst != (option.type == "put"):
        far = max(x.high, y.high) if worst else min(x.low, y.low)
        factor = float(plain(far / spot[order[2]], digits=2))
    prices = np.tile(factor * spot, (cells, cells, 1))
    prices[:, :, shown[0]], prices[:, :, shown[1]] = np.meshgrid(x.centres(), y.centres())
    if len(others) > MOST_LISTED:
        multiple = "" if factor == 1 else f"{plain(factor)} times "
        captions.append(f"The other assets are held at {multiple}today's prices.")
    elif others:
        held = [f"asset {k + 1} at {plain(factor * spot[k] * units[k])}" for k in others]
        captions.append(f"With {listed(held)}.")
    return x, y, prices


def _two_groups(
    policy: PolicyDocument, cells: int, captions: list[str]
) -> tuple[Scale, Scale, Floats]:
    """Axes for the two halves of a basket, and `prices[row, column, asset]`."""
    spot, assets = spot_of(policy), policy.assets
    second = (assets + 1) // 2
    x, y = (_price_scale(policy, f"asset_{k + 1}", cells) for k in (0, second))
    across, up = (grid[:, :, None] for grid in np.meshgrid(x.centres(), y.centres()))
    groups = [across * spot[:second] / spot[0], up * spot[second:] / spot[second]]
    if assets > MOST_LISTED:
        captions.append(
            f"Assets 2 to {second} keep today's ratio to asset 1, "
            f"and the rest theirs to asset {second + 1}."
        )
    elif assets > 2:
        raw, leads = spot * policy.option.units(assets), [0] * second + [second] * (assets - second)
        tied = [
            f"asset {k + 1} at {plain(raw[k] / raw[lead])} times asset {lead + 1}"
            for k, lead in enumerate(leads)
            if k != lead
        ]
        captions.append(f"With {listed(tied)}.")
    return x, y, np.concatenate(groups, axis=2)
