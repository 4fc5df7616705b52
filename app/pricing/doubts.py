"""The warnings of a result: every reason that we know of to doubt it."""

import math
from collections.abc import Iterator

import numpy as np

from app.contracts import frame as rows
from app.contracts.exercise import American
from app.models.dataset import DatasetModel
from app.pricing.grid import GRID_LOSS, bridge_is_exact, dividend_eves, exercise_carry
from app.pricing.request import PricingRequest
from app.pricing.result import Result
from app.pricing.simulator import Simulator
from app.pricing.valuation import Valuation

FEW_PATHS = 100
MATERIAL = 1e-3
"""A difference below this share of the price deserves no warning, however sure it is."""


def doubts(
    request: PricingRequest, simulator: Simulator, ours: Valuation, result: Result
) -> list[str]:
    """Each is a sentence or two for a person."""
    return [
        *_about_the_price(simulator, ours, result),
        *_about_the_method(request, simulator),
        *_about_the_contract(request, simulator, ours),
        *_about_the_dataset(request, simulator),
    ]


def _about_the_price(simulator: Simulator, ours: Valuation, result: Result) -> Iterator[str]:
    price, error = result.price, result.std_error
    material = MATERIAL * abs(price)
    knocked_out = simulator.terms.knocks_out and simulator.start[rows.KNOCKED, 0] > 0
    if knocked_out and not simulator.dataset:
        yield "The underlying is already beyond the barrier, so the option is knocked out."
    elif (paid := int(ours.exercised.sum())) < FEW_PATHS:
        yield f"Only {paid} test paths were exercised, so the standard error is unreliable."
    if ours.missed_default and price:
        yield (
            f"The standard error is {error / abs(price):.2%} of the price. The default stops short "
            "of 0.05% here: set target_std_error to spend more time."
        )
    if result.european_price - price > max(
        3 * math.hypot(error, result.european_std_error), material
    ):
        yield "The price is below the European price: this policy loses to never exercising early."
    today = simulator.grid.times[0] == 0 and not simulator.dataset and simulator.model.continuous
    if today and simulator.payoff_today() - price > max(3 * error, material):
        yield "The price is below the payoff of exercising now, which this policy does not do."
    if (bound := result.upper_bound) and bound.value - price > 10 * material + 3 * bound.std_error:
        yield f"The upper bound lies {bound.value - price:.4g} above the price, which may be low."
    for name, challenger in (result.challengers or {}).items():
        gain = challenger.difference
        if gain.value > max(3 * gain.std_error, material):
            yield f"The challenger {name} beats this policy by {gain.value:.4g}, on the same paths."


def _about_the_method(request: PricingRequest, simulator: Simulator) -> Iterator[str]:
    if not request.method.refine and simulator.periods > 1:
        yield (
            "With refine false, the price can be several percent low, and the policy says "
            "continue wherever no training path went."
            + " Its greeks are as rough."
            * request.greeks
        )
    spread = float(simulator.market.volatility.max()) * math.sqrt(simulator.grid.times[-1])
    unbounded = request.option.type != "put" or request.option.is_spread
    if simulator.model.lognormal and spread > 2.5 and unbounded and simulator.periods > 1:
        yield "Much of the value lies in very rare paths, so the standard error is unreliable."


def _about_the_contract(
    request: PricingRequest, simulator: Simulator, ours: Valuation
) -> Iterator[str]:
    option, model, grid = request.option, request.model, simulator.grid
    barrier, american = option.barrier, isinstance(option.exercise, American)
    if american and model.continuous and not model.lognormal:
        yield "This model's value depends on the exercise grid. Set periods to see by how much."
    elif american and simulator.periods > 1 and simulator.market.volatility.any():
        carry = exercise_carry(option, simulator.market) * abs(option.strike or ours.price)
        early = ours.exercised[1:-1].sum() / ours.paths
        loss = GRID_LOSS * carry * np.diff(grid.times).max() * early
        if loss > 2 * MATERIAL * ours.price > 0:
            yield (
                f"The grid of {simulator.periods:,} dates may lose {loss / ours.price:.1%} against "
                "continuous exercise. More periods would lose less."
            )
    if not american and np.isin(grid.dividends, grid.times).any():
        yield "A dividend falls on an exercise date. The price drops first, and exercise follows."
    if american and not np.isin(dividend_eves(grid.dividends, grid.times), grid.times).all():
        yield "The stored policy cannot exercise just before these dividends. Learn a new one."
    if barrier is None:
        return
    if barrier.monitoring == "continuous":
        if not bridge_is_exact(option, model):
            yield "The barrier is watched by a Brownian bridge that is approximate for this model."
        if american and barrier.knocks_out:
            yield "The price assumes exercise at the barrier, in the instant before a knock-out."
    elif american:
        yield (
            f"The barrier is watched on the {simulator.periods:,} dates of the exercise grid, and "
            "the price depends on their number. Consider continuous monitoring."
        )


def _about_the_dataset(request: PricingRequest, simulator: Simulator) -> Iterator[str]:
    data, model, times = simulator.dataset, request.model, simulator.grid.times
    if data is None or not isinstance(model, DatasetModel):
        return
    if model.split == "none":
        yield "The price is in-sample, and so too high: the test paths trained the policy."
    elif request.policy_id:
        yield "If the policy was learned on these paths with another split, this is in-sample."
    first, start = (data.values[:, 0], times[0]) if data.today is None else (data.today, 0.0)
    if (years := times[-1] - start) <= 0:
        return
    gains = data.values[:, -1] * math.exp(-model.rate * years) - first
    mean, level = gains.mean(axis=0), np.abs(first).mean(axis=0)
    errors = gains.std(axis=0) / math.sqrt(len(gains))
    far = np.abs(mean) > np.maximum((3 + (len(mean) > 4)) * errors, 0.005 * years * level)
    if far.any():
        a = int(far.argmax())
        growth = (first[:, a].mean() + mean[a]) / level[a] if first[:, a].min() > 0 else 0.0
        size = f", about {model.rate + math.log(growth) / years:.2%} a year," if growth > 0 else ""
        yield (
            f"The paths' drift{size} is far from the rate of {model.rate:.2%}. Unless dividends "
            "explain that, the result is an expected reward and not a risk-neutral price."
        )
