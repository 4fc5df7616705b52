"""A result in words, for its page and for the command line."""

import math
from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from stopbox.plots.labels import decimals, fixed, plain
from stopbox.schema.result import Learner, Result, Training

NOISE = 1e-8
"""A standard error below this share of a figure's size comes from rounding alone."""
GAMMA_ROUGHNESS = 100
"""A second difference has about so many times the noise of a first."""
WAYS: dict[Learner, str] = {
    "robust": "the paper's hypercubes",
    "refined": "sweeps that refine the paper's hypercubes",
    "grid": "finite differences",
    "induction": "backward induction",
    "regression": "backward regression on paths",
    "recombined": "backward regression on recombined paths",
}


def figure(value: float, std_error: float, size: float = 0.0) -> str:
    """The value, down to the second digit of its standard error, or else as `plain` has it."""
    if _is_exact(value, std_error, size):
        return plain(value, size)
    return fixed(value, decimals(std_error, 2))


def estimate(value: float, std_error: float, size: float = 0.0) -> str:
    if _is_exact(value, std_error, size):
        return plain(value, size)
    return f"{figure(value, std_error)} ± {figure(std_error, std_error)}"


def _is_exact(value: float, std_error: float, size: float) -> bool:
    return not NOISE * max(abs(value), size) < std_error < math.inf


def summary(result: Result) -> list[tuple[str, str]]:
    """Names and values. Each ± is one standard error."""
    rows, simulated = [("Price", estimate(result.price, result.std_error))], result.test_paths > 0
    if simulated:
        low, high = (figure(end, result.std_error) for end in result.confidence_interval)
        rows.append(("95% interval", f"{low} to {high}"))
        if result.reference_price is not None:
            rows.append(("Reference price", figure(result.reference_price, 0)))
    if result.price_bound == "upper":
        rows.append(("Side of the price", "upper bound, since the issuer may call better"))
    for name in ("upper_bound", "lower_bound"):
        if bound := dict(result).get(name):
            rows.append(
                (name.replace("_", " ").capitalize(), estimate(bound.value, bound.std_error))
            )
    rows += _about_stopping(result)
    rows += _greeks(result)
    if result.greeks_engine:
        rows.append(("Engine of the greeks", result.greeks_engine))
    if result.surface_miss is not None:
        rows.append(
            ("Worst miss of the surface", f"{100 * result.surface_miss:.2f} volatility points")
        )
    for name, rival in (result.challengers or {}).items():
        rows.append((f"Challenger {name}", estimate(rival.price, rival.std_error)))
    if training := result.training:
        rows += _about_the_policy(training)
    rows.append(
        ("Test paths", f"{result.test_paths:,}") if simulated else ("Engine", "deterministic")
    )
    return [*rows, ("Seconds", f"{result.seconds:.2f}")]


def redemptions(result: Result) -> list[tuple[str, str, str]]:
    """For each of a note's dates: its time, and the chances of redemption on it and by it."""
    chances = result.redemption.probability if result.redemption else []
    dates = zip(result.exercise_times, chances, accumulate(chances), strict=False)
    return [
        (plain(time, digits=4), f"{chance:.1%}", f"{total:.1%}") for time, chance, total in dates
    ]


def _about_stopping(result: Result) -> Iterator[tuple[str, str]]:
    european = estimate(result.european_price, result.european_std_error, abs(result.price))
    early = f"{sum(result.exercise_probability[:-1]):.1%} of paths"
    if note := result.redemption:
        if result.price_bound:
            yield "If never called", european
        yield "Redeemed early", early
        yield "Chance of a loss", f"{note.loss_probability:.1%}"
        yield "Expected life", f"{note.expected_life:.3g} years"
    elif result.expected_exercises is not None:
        yield "One European right", european
        yield "Rights used", f"{result.expected_exercises:.2f} on average"
    else:
        yield "European price", european
        yield "Exercised early", early


def _about_the_policy(training: Training) -> Iterator[tuple[str, str]]:
    if training.learner:
        boxes = "boxes on a learned quantity" if "edge" in training.features else "plain boxes"
        way = WAYS[training.learner]
        yield "Policy", way if training.learner == "robust" else f"{boxes}, from {way}"
    yield "Features", ", ".join(training.features)
    if training.epsilon is not None:
        yield "Epsilon", plain(training.epsilon, digits=4)
    if training.learner == "robust":
        yield "Box scale", f"{training.box_scale:g}"


def _greeks(result: Result) -> Iterator[tuple[str, str]]:
    """Noise is judged against the price, and for gamma against delta squared over the price."""
    if greeks := result.greeks:
        price, delta = abs(result.price), float(np.abs(greeks.delta.value).max())
        sizes = {"delta": delta, "gamma": GAMMA_ROUGHNESS * delta**2 / price if price else 0.0}
        for name, greek in greeks:
            if greek:
                pairs = zip(np.ravel(greek.value), np.ravel(greek.std_error), strict=True)
                shown = (estimate(*pair, sizes.get(name, price)) for pair in pairs)
                yield name.capitalize(), ", ".join(shown)
