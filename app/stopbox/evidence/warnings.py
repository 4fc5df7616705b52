"""The warnings of a result: every reason that we know of to doubt it."""

import math
from collections.abc import Iterator

from stopbox.contracts import frame as rows
from stopbox.evidence.valuation import SURE_ERRORS, Valuation
from stopbox.schema.plausibility import input_warnings
from stopbox.schema.request import PricingRequest
from stopbox.schema.result import ChallengerResult, Estimate, Result
from stopbox.simulation.simulator import Simulator

FEW_PATHS = 100
"""A standard error that rests on fewer payoffs can itself be far out."""
LOOSE_BOUND = 0.01
"""A dual bound within this share of the price may owe its gap to its own inner noise."""
MATERIAL = 1e-3
"""A difference below this share of the price deserves no warning, however sure it is."""
MARK_LIMITS = 7.5e-3, 1.5e-3
"""Per size: what a hold value may be out at worst, and what it may be out as a rule."""
MARK_SHARE = 0.05
"""Between those, it matters if it is this share of the price."""


def result_warnings(
    request: PricingRequest, simulator: Simulator, ours: Valuation, result: Result
) -> list[str]:
    """Each is a sentence or two for a person."""
    return [
        *input_warnings(request.plain_option, simulator.model, request.clock),
        *_about_the_price(simulator, ours, result),
        *_about_the_method(request, simulator),
        *simulator.problem.warnings(ours.price, ours.exercised[1:-1].sum() / ours.paths),
        *simulator.warnings(bool(request.policy_id)),
    ]


def below_european(ours: Estimate, european: Estimate) -> list[str]:
    """A warning if the policy surely loses to never exercising early."""
    noise = SURE_ERRORS * math.hypot(ours.std_error, european.std_error)
    if european.value - ours.value <= max(noise, MATERIAL * abs(ours.value)):
        return []
    return [
        f"This policy is worth {ours.value:.6g}, which is below the European price: "
        "it loses to never exercising early."
    ]


def off_the_mark(simulator: Simulator, ours: Estimate, mark: float | None) -> list[str]:
    """A warning if the hold values and the test paths disagree on today's value."""
    if mark is None:
        return []
    worst, usual = (limit * simulator.size_today() for limit in MARK_LIMITS)
    allowed = min(max(MARK_SHARE * abs(ours.value), usual), worst)
    if abs(mark - ours.value) <= allowed + SURE_ERRORS * ours.std_error:
        return []
    return [
        f"The policy's hold values put today's value at {mark:.6g}, "
        "which the test paths do not bear out. Do not mark with hold_value, and check the price "
        "with a dual bound."
    ]


def _about_the_price(simulator: Simulator, ours: Valuation, result: Result) -> Iterator[str]:
    price, error = result.price, result.std_error
    material = MATERIAL * abs(price)
    knocked_out = simulator.terms.knocks_out and simulator.start[rows.KNOCKED, 0] > 0
    if knocked_out and not simulator.dataset:
        yield (
            "The underlying is already beyond the barrier, so the option is knocked out. "
            "Any rebate is paid now."
        )
    elif (paid := int(ours.exercised.sum())) < FEW_PATHS:
        yield f"Only {paid} test paths were exercised, so the standard error is unreliable."
    if ours.missed_default and price:
        yield (
            f"The standard error is {error / abs(price):.2%} of the price. The default stops short "
            "of 0.05% here: set target_std_error to spend more time."
        )
    reference = result.reference_price
    if reference and reference - price > material + SURE_ERRORS * error:
        yield f"The price lies {1 - price / reference:.2%} below the deterministic reference_price."
    today = simulator.grid.times[0] == 0 and simulator.has_control
    if today and simulator.payoff_today() - price > max(SURE_ERRORS * error, material):
        yield "The price is below the payoff of exercising now, which this policy does not do."
    if bound := result.upper_bound:
        gap = bound.value - price
        if gap > LOOSE_BOUND * abs(price) + SURE_ERRORS * bound.std_error:
            yield f"The upper bound lies {gap:.4g} above the price, which may be low."
    yield from about_the_challengers(result.challengers, material)


def about_the_challengers(
    results: dict[str, ChallengerResult] | None, material: float
) -> Iterator[str]:
    """Each that surely does better than our policy, by more than `material`."""
    for name, challenger in (results or {}).items():
        gain = challenger.difference
        if gain.value > max(SURE_ERRORS * gain.std_error, material):
            yield f"The challenger {name} beats this policy by {gain.value:.4g}, on the same paths."


def _about_the_method(request: PricingRequest, simulator: Simulator) -> Iterator[str]:
    if not request.method.refine and simulator.periods > 1:
        yield about_the_papers_policy("low", request.greeks)


def about_the_papers_policy(side: str, greeks: bool) -> str:
    """For `refine: false`, whose price may be too low or too high."""
    return (
        f"With refine false, the price can be several percent {side}, and the policy says "
        "continue wherever no training path went." + " Its greeks are as rough." * greeks
    )
