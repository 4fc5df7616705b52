"""A result in words, for its page and for the command line."""

import math
from collections.abc import Iterator
from itertools import accumulate

from stopbox.schema.result import Greek, Learner, Result, Training

WAYS: dict[Learner, str] = {
    "robust": "the paper's hypercubes",
    "refined": "sweeps that refine the paper's hypercubes",
    "induction": "backward induction",
    "regression": "backward regression on paths",
    "recombined": "backward regression on recombined paths",
}


def figure(value: float, std_error: float) -> str:
    """The value, down to the second digit of its standard error."""
    if not 1e-9 < std_error < 1e9 or std_error < 1e-9 * abs(value):
        return f"{value:.6g}"
    return f"{value:.{max(0, 1 - math.floor(math.log10(std_error)))}f}"


def estimate(value: float, std_error: float) -> str:
    if std_error <= 1e-9 * abs(value):
        return figure(value, 0)
    return f"{figure(value, std_error)} ± {figure(std_error, std_error)}"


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
    rows += [(name.capitalize(), _greek(greek)) for name, greek in result.greeks or () if greek]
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
    return [(f"{time:.4g}", f"{chance:.1%}", f"{total:.1%}") for time, chance, total in dates]


def _about_stopping(result: Result) -> Iterator[tuple[str, str]]:
    european = estimate(result.european_price, result.european_std_error)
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
    yield "Epsilon", f"{training.epsilon:.4g}"
    if training.learner == "robust":
        yield "Box scale", f"{training.box_scale:g}"


def _greek(greek: Greek) -> str:
    values = greek.value if isinstance(greek.value, list) else [greek.value]
    errors = greek.std_error if isinstance(greek.std_error, list) else [greek.std_error]
    return ", ".join(map(estimate, values, errors))
