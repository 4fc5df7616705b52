"""What each axis of a policy's picture is called, and what range of it is worth showing."""

from typing import NamedTuple

import numpy as np

from stopbox.contracts.option import Option
from stopbox.plots.terms import levels_of, swap_rate_strike
from stopbox.policies.document import Document, PolicyDocument
from stopbox.program.events import Program
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.validation import MAX_PRICE
from stopbox.stopping.boxes import Boxes

UNDERLYINGS = {
    "max": "largest price",
    "min": "smallest price",
    "geometric": "geometric mean",
    "basket": "basket",
}
NOT_PRICES = ("edge", "variance", "turbulence", "knocked", "rights_left")
RELATIVE = "relative to the start"
REACH = 2.2
"""Training starts far from spot, so boxes do too. Those beyond this factor set no range."""
MOST_GROWTH = 4
"""A level that has grown by more sets no range either."""


class Scale(NamedTuple):
    """An axis, cut into `cells` of equal width. Its ticks show its values times `unit`."""

    title: str
    low: float
    high: float
    cells: int
    unit: float = 1.0

    def centres(self) -> Floats:
        """The middle of each cell."""
        half = (self.high - self.low) / self.cells / 2
        return np.linspace(self.low + half, self.high - half, self.cells)

    def cover(self, lower: Floats, upper: Floats) -> tuple[Ints, Ints]:
        """The cells `first:end` that each interval touches: at least one, if it is in range."""
        first, last = (
            np.floor((np.clip(x, -1e30, 1e30) - self.low) / (self.high - self.low) * self.cells)
            for x in (lower, upper)
        )
        return first.clip(0, self.cells).astype(int), (last + 1).clip(0, self.cells).astype(int)


def basis_of(policy: Document) -> Option | Program:
    """What says how its prices make the underlying."""
    return policy.option if isinstance(policy, PolicyDocument) else policy.program


def units_of(policy: Document) -> Floats:
    """What each raw price is divided by."""
    return np.array(basis_of(policy).initial_prices or [1.0] * policy.assets, float)


def _is_of_rates(policy: Document) -> bool:
    return not isinstance(policy, PolicyDocument) and policy.model.rates


def title_of(policy: Document, feature: str) -> str:
    """A feature's name for a reader."""
    basis = basis_of(policy)
    if _is_of_rates(policy):
        first = "short rate" if swap_rate_strike(policy) is None else "swap rate"
        return f"{'ten-year zero rate' if feature == 'asset_2' else first}, %"
    if feature == "underlying":
        if policy.option.type == "rewards":
            return "reward"
        plain = policy.assets == 1 and not basis.weights
        title = "price" if plain else UNDERLYINGS[basis.underlying or "basket"]
    elif feature == "edge":
        return "edge: reward less continuing"
    else:
        title = feature.replace("_", " ")
    relative = basis.initial_prices and feature not in NOT_PRICES
    return f"{title}, {RELATIVE}" if relative and _asset_of(policy, feature) is None else title


def unit_of(policy: Document, feature: str) -> float:
    """What makes a raw price of the feature if it is one asset's, or a percentage of a rate."""
    if _is_of_rates(policy):
        return 100.0
    asset = _asset_of(policy, feature)
    return 1.0 if asset is None else float(units_of(policy)[asset])


def _asset_of(policy: Document, feature: str) -> int | None:
    if feature.startswith("asset_"):
        return int(feature.removeprefix("asset_")) - 1
    alone = feature == "underlying" and policy.assets == 1 and not basis_of(policy).weights
    return 0 if alone else None


def underlying_of(option: Option | Program, prices: Floats) -> Floats:
    """The underlying of `prices[..., asset]`."""
    if isinstance(option, Option) and option.type == "rewards":
        return prices[..., -1]
    if option.weights:
        return np.asarray(prices @ np.array(option.weights))
    if option.underlying == "geometric":
        return np.asarray(np.exp(np.log(np.maximum(prices, 1e-300)).mean(axis=-1)))
    combine = {"max": np.max, "min": np.min}.get(option.underlying or "", np.mean)
    return np.asarray(combine(prices, axis=-1))


def spot_of(policy: Document) -> Floats:
    """In the units of the features: over the initial prices, if the contract has them."""
    return np.asarray(np.array(policy.spot) / units_of(policy))


def landmarks(policy: Document, feature: str) -> list[float]:
    """The values that a reader looks for on this axis: today's, and the contract's levels."""
    if feature in NOT_PRICES:
        return [0.0]
    basis, found = basis_of(policy), list[float]()
    own = feature.startswith("asset_")
    if policy.spot:
        spot = spot_of(policy).tolist()
        today = float(underlying_of(basis, np.array(spot)))
        ranked = feature.endswith(("largest", "smallest"))
        asset = spot[int(feature.removeprefix("asset_")) - 1] if own else None
        found += spot if ranked else [today if asset is None else asset]
    if basis.underlying == "basket" and (own or feature.endswith("largest")):
        return found
    for level in levels_of(policy):
        values = level.at(np.append(0.0, policy.times()))
        if len(values := values[np.isfinite(values)]):
            near = np.abs(values) <= MOST_GROWTH * abs(values[0])
            found += [float(values[near].min()), float(values[near].max())]
    return found


def padded(title: str, values: Floats, cells: int, *, positive: bool) -> Scale:
    """A scale that holds the values with room to spare."""
    values = np.clip(values, -MAX_PRICE, MAX_PRICE)
    low, high = float(values.min()), float(values.max())
    size = max(abs(low), abs(high))
    room = 0.2 * (high - low) if high - low > 1e-9 * size else 0.3 * size
    room = room if room > 1e-100 else 1.0
    return Scale(
        title, max(low - room, 0.0) if positive and low >= 0 else low - room, high + room, cells
    )


def feature_scale(policy: PolicyDocument, boxes: Boxes, axis: int, cells: int) -> Scale:
    """A range that holds the landmarks and most of the boxes' ends."""
    feature = policy.features[axis]
    marks = landmarks(policy, feature)
    ends = np.concatenate([boxes.lower[:, axis], boxes.upper[:, axis]])
    ends = ends[np.abs(ends) <= MAX_PRICE]
    dispersed = policy.positive and bool(marks) and min(marks) > 0
    if dispersed:
        near = ends[(min(marks) / REACH <= ends) & (ends <= max(marks) * REACH)]
        ends = near if len(near) else ends
    values = list(marks)
    if len(ends):
        tail = 0.2 if feature == "variance" else 0.005
        values += [
            np.quantile(ends, 0.005, method="lower"),
            np.quantile(ends, 1 - tail, method="higher"),
        ]
    seen = [period.seen[feature] for period in policy.periods if feature in period.seen]
    if seen and not policy.positive:
        values += np.median(np.clip(seen, -MAX_PRICE, MAX_PRICE), axis=0).tolist()
    if feature == "edge":
        main = policy.features[0] != "edge" and feature_scale(policy, boxes, 0, cells)
        reach = (main.high - main.low) / 20 if main else 0.0
        values += [-reach, reach]
    positive = feature != "edge" and (policy.positive or feature in NOT_PRICES)
    positive = positive and not (policy.option.is_spread and feature not in NOT_PRICES)
    scale = padded(title_of(policy, feature), np.array(values or [0.0]), cells, positive=positive)
    return scale._replace(unit=unit_of(policy, feature))
