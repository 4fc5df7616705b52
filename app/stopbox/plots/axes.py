"""The states that a picture asks a policy about: its axes, and what is held still."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from stopbox.contracts.option import Option
from stopbox.plots.labels import listed, plain
from stopbox.plots.scales import (
    Scale,
    basis_of,
    landmarks,
    padded,
    title_of,
    underlying_of,
    unit_of,
    units_of,
)
from stopbox.plots.terms import Variable, swap_rate_strike
from stopbox.policies.document import Document, PolicyDocument
from stopbox.policies.program_document import ProgramDocument
from stopbox.runtime.arrays import Floats

SIDE, ROWS = 100, 240
MOST_PRICES = 400_000
"""In one panel, over all of its states and assets."""
REACH = {"call": (0.6, 2.0), "put": (0.45, 1.3), "asset": (0.5, 2.0), "note": (0.7, 1.6)}
"""The range shown, as multiples of the lowest and the highest landmark."""
USUAL_REACH = 0.5, 1.7
DEVIATIONS = 1.5
"""Where prices may be negative, the range reaches so many beyond the landmarks."""
RATE_REACH = 0.01, 0.05
"""The least and the most that this is for a rate, whose pull to its mean the deviation ignores."""
USUAL_VARIANCE = 0.04
MOST_LISTED = 6
"""A caption gives the prices of so many assets, and a rule for more."""


class Today(NamedTuple):
    """Raw prices, and their underlying."""

    prices: Floats
    underlying: float


class Plane(NamedTuple):
    """States as `[row, column]`. With no `x` there is one column, which is asked on every date."""

    x: Scale | None
    y: Scale
    prices: Floats
    """Raw, with the asset last. They are the `field` of a state."""
    underlying: Floats | None
    others: Mapping[str, Floats] = {}
    """The variance or a variable, if one is on an axis."""
    field: str = "prices"


def today_of(policy: Document) -> Today:
    """A policy that does not say starts where it was trained, or at its strike."""
    prices, units = np.array(policy.spot or ()), units_of(policy)
    if not policy.spot:
        seen = getattr(policy.periods[0], "seen", {}).get("underlying")
        prices = np.mean(seen or getattr(policy.option, "strike", None) or 1.0) * units
    return Today(prices, float(underlying_of(basis_of(policy), prices / units)))


def variance_today(policy: Document, model: Mapping[str, Any] | None = None) -> float:
    """That of the `model`, or else of the policy's own market."""
    market = getattr(policy, "market", None)
    model = model or (vars(market.model) if market else {})
    variance = model.get("v0", model.get("xi0"))
    return variance if isinstance(variance, int | float) else USUAL_VARIANCE


def plane_of(policy: Document, variables: dict[str, Variable], captions: list[str]) -> Plane:
    """The prices come first, then a variable that follows them, and then the variance."""
    side, basis = min(SIDE, math.isqrt(MOST_PRICES // policy.assets)), basis_of(policy)
    rates = isinstance(policy, ProgramDocument) and policy.model.rates
    if policy.assets > 1:
        extreme = basis.underlying in ("max", "min")
        x, y, prices = (_two_leaders if extreme else _two_groups)(policy, side, captions)
        underlying = None if rates else underlying_of(basis, prices)
        return Plane(x, y, prices * units_of(policy), underlying)
    names = [name for name, each in variables.items() if each.follows_prices]
    name = next(iter(names + ["variance"] * ("variance" in policy.state)), None)
    x = _price_scale(policy, "asset_1" if basis.weights else "underlying", side if name else ROWS)
    if name is None and swap_rate_strike(policy) is not None:
        return Plane(None, x, x.centres()[:, None, None], x.centres()[:, None], {}, "swap_rate")
    if name is None:
        prices = x.centres()[:, None, None]
        return Plane(None, x, prices * units_of(policy), underlying_of(basis, prices))
    if name == "variance":
        y = _variance_scale(policy, side)
    elif name == "average" and isinstance(policy.option, Option):
        y = x._replace(title=title_of(policy, name), unit=1.0)
    else:
        low, high = variables[name].values
        if x.low < variables[name].today < x.high:  # It seems to be a price too.
            low, high = max(low, x.low), min(high, x.high)
        if low < high:
            y = Scale(name, low, high, side)
        else:
            y = padded(name, np.array([low]), side, positive=policy.positive)
    across, up = np.meshgrid(x.centres(), y.centres())
    prices = across[:, :, None]
    return Plane(x, y, prices * units_of(policy), underlying_of(basis, prices), {name: up})


def _price_scale(policy: Document, feature: str, cells: int) -> Scale:
    title, unit, option = title_of(policy, feature), unit_of(policy, feature), policy.option
    marks = landmarks(policy, feature) or [today_of(policy).underlying]
    if isinstance(policy, ProgramDocument) and not policy.positive:
        years = policy.program.maturity or 1.0
        reach = DEVIATIONS * float(policy.model.bump_base(years).max()) * math.sqrt(years)
        if reach := float(np.clip(reach, *RATE_REACH)) if policy.model.rates else reach:
            return Scale(title, min(marks) - reach, max(marks) + reach, cells, unit)
    if not (positive := [mark for mark in marks if 1e-9 < mark < 1e12]):
        scale = padded(title, np.array(marks), cells, positive=policy.positive)
        return scale._replace(unit=unit)
    spread = min(basis_of(policy).weights or [0]) < 0
    below, above = REACH.get("asset" if spread else option.type, USUAL_REACH)
    barrier = getattr(option, "barrier", None)
    above = min(above, 1.2) if barrier and barrier.side > 0 else above
    return Scale(title, below * min(positive), above * max(positive), cells, unit)


def _variance_scale(policy: Document, cells: int) -> Scale:
    """Up to what the policy's own scaling of the variance treats as large."""
    root = max(2.5 * math.sqrt(variance_today(policy)), 0.3)
    if isinstance(policy, PolicyDocument):
        inputs = [(i.name, i.form) for i in (policy.edge.inputs if policy.edge else ())]
        fits = [period.edge for period in policy.periods if period.edge]
        names = [each.name for each in policy.hold.inputs] if policy.hold else []
        if fits and ("variance", "root") in inputs:
            k = inputs.index(("variance", "root"))
            root = float(np.median([abs(fit.centres[k]) + fit.widths[k] for fit in fits]))
        elif policy.hold and "variance" in names:
            root = 2 * [*policy.hold.fits[0].centre, *[0.25] * len(names)][names.index("variance")]
    return Scale("variance", 0.0, min(max(root, 0.01), 100) ** 2, cells)


def _two_leaders(policy: Document, cells: int, captions: list[str]) -> tuple[Scale, Scale, Floats]:
    """Axes for the two assets that lead today, and `prices[row, column, asset]`.

    The others stay where they are today. But where stopping needs every asset to have moved, as
    the call of a worst-of note does, they are held beyond the picture's far end.
    """
    units = units_of(policy)
    spot, worst = today_of(policy).prices / units, basis_of(policy).underlying == "min"
    order = np.argsort(spot if worst else -spot, kind="stable").tolist()
    shown, others = sorted(order[:2]), sorted(order[2:])
    x, y = (_price_scale(policy, f"asset_{k + 1}", cells) for k in shown)
    factor = 1.0
    if others and worst != (policy.option.type == "put") and spot[order[2]] > 0:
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


def _two_groups(policy: Document, cells: int, captions: list[str]) -> tuple[Scale, Scale, Floats]:
    """Axes for the two halves of a basket, and `prices[row, column, asset]`."""
    spot, assets = today_of(policy).prices / units_of(policy), policy.assets
    second = (assets + 1) // 2
    x, y = (_price_scale(policy, f"asset_{k + 1}", cells) for k in (0, second))
    across, up = (grid[:, :, None] for grid in np.meshgrid(x.centres(), y.centres()))
    spot = np.where(spot == 0, 1.0, spot)  # Prices that start at 0 stay equal.
    groups = [across * spot[:second] / spot[0], up * spot[second:] / spot[second]]
    if assets > MOST_LISTED:
        captions.append(
            f"Assets 2 to {second} keep today's ratio to asset 1, "
            f"and the rest theirs to asset {second + 1}."
        )
    elif assets > 2:
        raw, leads = spot * units_of(policy), [0] * second + [second] * (assets - second)
        tied = [
            f"asset {k + 1} at {plain(raw[k] / raw[lead])} times asset {lead + 1}"
            for k, lead in enumerate(leads)
            if k != lead
        ]
        captions.append(f"With {listed(tied)}.")
    return x, y, np.concatenate(groups, axis=2)
