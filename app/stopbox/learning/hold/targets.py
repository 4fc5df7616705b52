"""What one date's fit aims at: the values, each state's weight, and the error that is left."""

import math

from stopbox.runtime.arrays import Floats
from stopbox.runtime.jit import brief
from stopbox.runtime.summaries import select, variance

CLOSE_CALL_WEIGHT = 5.0
"""What a state on the boundary counts for beside one where an error changes no decision."""
CLOSE_CALL_GAPS = 1e-6, 4e-3
"""That weight falls off over twice a step's usual carry, within these limits per size."""
NOISE_GAPS = 3.0
"""Nor over fewer deviations of a state's noise than this, which would waste the draws."""
STOPPED_WEIGHT = 0.1
"""That of a state which is clearly stopped. Its error, unlike others', reaches no earlier date."""
PREMIUM_REACH = 1.25
"""In carries. It gives the skipped premium the area that it has for a Brownian motion."""
BIAS_STATES = 10
"""A mean error counts half when it rests on so few states."""
INHERITED = 0.5
"""The share of the next date's squared error that a step does not average away."""


def premium_share(steps: int) -> float:
    """Of a stride's carry, what its skipped dates earn from the boundary: half if they are many."""
    return (1 - 1 / math.sqrt(steps)) / 2


def mean_bias(errors: Floats) -> float:
    """Of a fit, on the states from today's market in which the holder goes on.

    Inputs that summarise the state mean something else in the pool, which pulls the fit off these
    states. Today's value inherits that from every date, so it is taken out of each fit.
    """
    return float(errors.sum()) / (len(errors) + BIAS_STATES)


@brief
def add_skipped_premium(
    values: Floats, payoff: Floats, later_payoff: Floats, floor: float, share: float
) -> float:
    """Add what the exercise dates within a stride are worth. Returns the values' variance.

    They earn the carry of exercise while the state is in the stopping region: a `share` of it
    from the boundary, and less as holding gets clearly better.
    """
    for i in range(len(values)):
        carry = payoff[i] - later_payoff[i]
        earned = carry + (payoff[i] - values[i] - share * carry) / PREMIUM_REACH
        values[i] += share * (payoff[i] > floor) * max(min(earned, carry), 0.0)
    return variance(values)


@brief
def weigh_close_calls(
    payoff: Floats,
    later_payoff: Floats,
    noise: Floats,
    guess: Floats,
    floor: float,
    ends: bool,
    weights: Floats,
) -> tuple[float, float]:
    """Fill `weights`. Returns a step's usual carry, and the weighted mean of the `noise`.

    `ends` says whether a holder can end the contract now. Close calls are those of a `guess` at
    the values: weights that followed the noisy values would bias the network.
    """
    free, mean_noise = 0, 0.0
    for i in range(len(payoff)):
        weights[free] = abs(payoff[i] - later_payoff[i])
        free, mean_noise = free + (payoff[i] > floor), mean_noise + noise[i] / len(noise)
    carry = select(weights, free, free // 2) if free else 0.0
    width = min(max(2 * carry, CLOSE_CALL_GAPS[0]), CLOSE_CALL_GAPS[1])
    width, total, mean_noise = max(width, NOISE_GAPS * math.sqrt(mean_noise)), 0.0, 0.0
    for i in range(len(payoff)):
        gap = (payoff[i] - guess[i]) / width
        weight = 1 + CLOSE_CALL_WEIGHT / (1 + gap * gap)
        weight *= STOPPED_WEIGHT if ends and gap > 1 else 1.0
        weights[i] = weight if payoff[i] > floor else 1.0
        total, mean_noise = total + weights[i], mean_noise + weights[i] * noise[i]
    return carry, mean_noise / total


@brief
def error_deviation(
    values: Floats, fitted: Floats, weights: Floats, noise: float, numbers: int, later: float
) -> float:
    """Of a fit with so many numbers: its misfit, the noise that it takes up and `later` errors."""
    misfit = total = squares = 0.0
    for i in range(len(values)):
        error, weight = values[i] - fitted[i], weights[i]
        misfit, total, squares = (
            misfit + weight * error * error,
            total + weight,
            squares + weight * weight,
        )
    misfit, taken_up = misfit / total, numbers * squares / (total * total)
    return math.sqrt(
        max(misfit - noise, 0.0) + taken_up * max(noise, misfit) + INHERITED * later * later
    )
