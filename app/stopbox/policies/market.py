"""The market that a policy was learned in, and the range of markets in which it holds."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from stopbox.market.clock import Clock
from stopbox.models.base import Model
from stopbox.models.union import AnyModel
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Moment, Number, Refusal, Spec, require

MAX_RATE_RANGE = 0.05
"""Over more, a long contract's value is far from quadratic in the rate."""
FARTHEST = 2.0
"""A shift beyond this many times the range is answered as if it were that far."""


class Market(Spec):
    """As the request gave them."""

    model: AnyModel
    valuation_date: Moment | None = None

    def resolved(self, clock: Clock, assets: int, positive: bool) -> Model:
        """The model, ready for use. A `Refusal` says how it does not fit its document."""
        message = "must be the document's own"
        require(self.valuation_date == clock.today, "market.valuation_date", message)
        try:
            model = self.model.resolved(clock)
        except Refusal as refusal:
            raise refusal.within("market.") from None
        if "dataset_id" not in model.__dict__:
            require(model.asset_count == assets, "market.model", f"must have {assets} assets")
            require(model.positive == positive, "positive", "must be as the market's model is")
        return model


class MarketRange(Spec):
    """How far the volatilities and the rate may move, either way, as they do for vega and rho.

    Values are learned in a few markets, and taken to be quadratic in the shifts between them.
    """

    volatility: Annotated[Number, Field(ge=0, le=1)] = 0.0
    rate: Annotated[Number, Field(ge=0, le=MAX_RATE_RANGE)] = 0.0

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        require(self.volatility or self.rate, "volatility", "give it, or rate, or both")
        return self

    def shifts(self) -> list[tuple[float, float]]:
        """Of the volatility and the rate in each of those markets. The first is not shifted."""
        v, r = self.volatility, self.rate
        pairs = [(0.0, 0.0), (v, 0.0), (0.0 - v, 0.0), (0.0, r), (0.0, 0.0 - r), (v, r)]
        return list(dict.fromkeys(pairs))

    def weights(self, shifts: Floats) -> Floats:
        """`[3, market, state]`: each market's part in a value, in its vega and in its rho."""
        widths = np.array([self.volatility, self.rate])
        scales = np.divide(1, widths, out=np.zeros(2), where=widths > 0)[:, None]
        (x, y), one = np.clip(shifts * scales, -FARTHEST, FARTHEST), np.ones(shifts.shape[1])
        terms = np.array([one, x, x * x, y, y * y, x * y])
        by_volatility = np.array([0 * one, one, 2 * x, 0 * one, 0 * one, y]) * scales[0]
        by_rate = np.array([0 * one, 0 * one, 0 * one, one, 2 * y, x]) * scales[1]
        a, b = np.transpose(self.shifts()) * scales
        inverse = np.linalg.pinv(np.array([a**0, a, a * a, b, b * b, a * b])).round(12)
        return np.asarray(inverse @ np.array([terms, by_volatility, by_rate]))


def shifted_market(model: Model, volatility: float, rate: float) -> Model:
    """With every volatility and the rate moved."""
    for asset in range(model.asset_count if volatility else 0):
        model = model.bumped("volatility", asset, volatility)
    return model.bumped("rate", 0, rate) if rate else model
