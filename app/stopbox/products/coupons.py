"""What notes and bonds share: a notional, and coupons that accrue from date to date."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from stopbox.market.clock import Clock
from stopbox.models.base import Spot
from stopbox.products.base import OnAssets, PerDate
from stopbox.products.dates import PastTime, per_date, signed_years
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import OMITTED, Number, require

DEFAULT_NOTIONAL = 100.0
USUAL_COUPON = 0.05
"""A search for the coupon starts here, unless the contract gives one."""
HIGH_COUPON = 0.4
"""Even a note on the worst of several volatile shares seldom pays so much."""
SHORT_PERIOD = 0.8
"""A first period below this share of the second began before now. Months differ by less."""

CouponRate = Annotated[Number, Field(ge=0, le=1)]


class WithCoupons(OnAssets):
    """Each coupon is for the time since the date before."""

    notional: Annotated[Spot | None, OMITTED] = None
    """Default 100."""
    coupon: Annotated[PerDate[CouponRate, CouponRate] | None, OMITTED] = None
    """A yearly share of the notional: one, or one per date."""
    accrual_start: Annotated[PastTime | None, OMITTED] = None
    """When the running coupon began: a past date, or a negative time. Default: now."""

    @property
    def principal(self) -> float:
        """The notional."""
        return self.notional or DEFAULT_NOTIONAL

    def accruals(self, dates: Floats, clock: Clock) -> tuple[Floats, Floats]:
        """For each date's coupon: when it starts, and the money that it earns in a year."""
        start = signed_years(self.accrual_start or 0.0, clock, "option.accrual_start")
        require(start <= 0, "option.accrual_start", "must be past: a date, or a negative time")
        rates = per_date(self.coupon, dates, "option.coupon")
        return np.append(start, dates[:-1]), self.principal * rates

    def accrued(self, dates: Floats, clock: Clock) -> dict[str, float]:
        """The field of a result that says how much of the running coupon has run."""
        starts, yearly = self.accruals(dates, clock)
        return {} if self.accrual_start is None else {"accrued": 0.0 - starts[0] * yearly[0]}

    def coupon_warnings(self, dates: Floats) -> Iterator[str]:
        """Of a percentage, and of a first coupon that seems to be cut short."""
        if (most := float(np.max(self.coupon or 0.0))) >= HIGH_COUPON:
            yield (
                f"The coupon of {most:g} is read as {100 * most:g}% a year. "
                f"For {most:g}%, give {most / 100:g}."
            )
        short = len(dates) > 1 and dates[0] < SHORT_PERIOD * (dates[1] - dates[0])
        if most and short and self.accrual_start is None:
            yield (
                f"The first coupon is for the {dates[0]:.4g} years from now to its date, so the "
                "price leaves out any interest accrued before now. To count it, give accrual_start."
            )
