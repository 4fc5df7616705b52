"""The reasons to doubt a program's price that its paths show."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from stopbox.evidence.programs.valuation import Player, Valuation
from stopbox.evidence.valuation import SURE_ERRORS
from stopbox.evidence.warnings import (
    FEW_PATHS,
    LOOSE_BOUND,
    MATERIAL,
    about_the_challengers,
    about_the_papers_policy,
)
from stopbox.policies.market import shifted_market
from stopbox.program.dynamics import Dynamics, Setting
from stopbox.schema.request import PricingRequest
from stopbox.schema.work import LEAST_PATHS
from stopbox.simulation.walk import Source


def about_the_history(source: Source, player: Player) -> Iterator[str]:
    """What the error of a volatility that was estimated from a sample is worth."""
    setting = source.dynamics.setting
    if (errors := setting.model.volatility_errors()) is None:
        return
    moved = Dynamics(setting.under(shifted_market(setting.model, float(errors.mean()), 0.0)))
    before, after = (
        player.all_values(source._replace(dynamics=x), LEAST_PATHS).mean()
        for x in (source.dynamics, moved)
    )
    volatility = setting.model.market(setting.program.maturity).volatility.mean()
    yield (
        f"The price rests on one sample of history. Its volatility, {volatility:.1%}"
        + " on average" * (len(errors) > 1)
        + f", has a standard error of {100 * errors.mean():.2g} points, which is worth roughly "
        f"±{abs(after - before):.2g} in the price. `std_error` leaves that out."
    )


def about_the_result(
    request: PricingRequest, setting: Setting, ours: Valuation, fields: Mapping[str, Any]
) -> Iterator[str]:
    """`fields` are the result's."""
    if not ours.paths:
        return
    program, price, error = setting.program, ours.price, ours.std_error
    sign, allowed = (
        {"lower": 1, "upper": -1}.get(fields.get("price_bound") or "", 0),
        MATERIAL * abs(price),
    )
    chances, values = ours.ledger.entries
    if (paid := round(chances[values != 0].sum() * ours.paths)) < min(FEW_PATHS, ours.paths // 2):
        yield f"Only {paid} test paths were paid anything, so the standard error is unreliable."
    if error > ours.aim and not request.target_std_error and price:
        yield (
            f"The standard error is {error / abs(price):.2%} of the price. The default stops short "
            "of 0.05% here: set target_std_error to spend more time."
        )
    reference, european = fields["reference_price"], fields["european_price"]
    if reference is not None and abs(price - reference) > allowed + SURE_ERRORS * error:
        side = "below" if price < reference else "above"
        cause = " A right at any time is used on some hundreds of dates here." * program.has_windows
        yield f"The price lies {abs(price - reference):.4g} {side} the reference_price.{cause}"
    elif reference is None and program.has_windows:
        yield (
            f"A right at any time is used on {len(program.periods):,} dates here. For a call by "
            "the issuer, that can move the price by some tenths of a percent."
        )
    if sign * (european - price) > max(
        SURE_ERRORS * math.hypot(error, fields["european_std_error"]), allowed
    ):
        yield (
            f"This policy is worth {price:.6g}, which is {'below' if sign > 0 else 'above'} the "
            "European price: it loses to never exercising early."
        )
    if request.bound and (bound := fields[request.bound]):
        gap = bound.value - price
        if abs(gap) > LOOSE_BOUND * abs(price) + SURE_ERRORS * bound.std_error:
            kind, side, fault = ("upper", "above", "low") if gap > 0 else ("lower", "below", "high")
            yield f"The {kind} bound lies {abs(gap):.4g} {side} the price, which may be {fault}."
    yield from about_the_challengers(fields.get("challengers"), allowed)
    if sign and not request.method.refine:
        yield about_the_papers_policy("low" if sign > 0 else "high", request.greeks)
    if request.policy_id and getattr(setting.model, "cross_fitted", False):
        yield "If the policy was learned on these paths, the price is in-sample."
