"""A result in words, for its page and for the command line."""

import math
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from stopbox.plots.labels import decimals, fixed, plain, time_label
from stopbox.plots.words import Words, printable, words_in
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


POINTS = {
    "forwards": ("Hedge in each forward", "From year", "Quantity"),
    "curve": ("Sensitivity to the curve", "Zero rate at year", "Per unit of the rate"),
    "volatilities": ("Sensitivity to the volatilities", "Volatility at year", "Per unit of it"),
}
"""The greeks that have an entry for each point of a curve, with the headings of their tables."""
MOST_CHANCES = 12
"""The chances of one event share a line, and more than so many are added up."""
NEGLIGIBLE = 5e-4
"""A chance that is printed as 0.0%."""

Request = Mapping[str, Any]
"""As JSON. Without it, the contract is taken for an option, a note or a swing."""


class Table(NamedTuple):
    """Its first column names each row."""

    title: str
    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]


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


def summary(result: Result, request: Request | None = None) -> list[tuple[str, str]]:
    """Names and values. Each ± is one standard error."""
    rows, simulated = [("Price", estimate(result.price, result.std_error))], result.test_paths > 0
    if solved := result.solved:
        rows.append((f"Solved for {solved.term}", plain(solved.value)))
    if result.accrued is not None:
        rows.append(("Accrued interest", plain(result.accrued)))
        rows.append(("Clean price", figure(result.price - result.accrued, result.std_error)))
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
    rows += _about_stopping(result, words_in(result, request))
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


def redemptions(result: Result, request: Request | None = None) -> list[tuple[str, str, str]]:
    """For each date: its time, and the chances that the contract is stopped on it and by it."""
    chances = result.redemption.probability if result.redemption else result.exercise_probability
    if len(chances) > words_in(result, request).table_dates or not any(chances):
        return []
    shown = zip(result.exercise_times, chances, accumulate(chances), strict=True)
    return [(plain(time, 0, 4), f"{chance:.1%}", f"{total:.1%}") for time, chance, total in shown]


def tables(result: Result, request: Request) -> Iterator[Table]:
    """Those of a result's figures that have a row for each event, or for each point of a curve."""
    if result.events:
        rows = [
            (printable(x.name), _amount(x.value, result), _chances(x.times, x.probability))
            for x in result.events
        ]
        headings = "Event", "Present value", "Chance, and in which year"
        yield Table("Where the value comes from", headings, list(rows))
    if sigma := result.sigma:
        pairs = zip(sigma.times, sigma.values, strict=True)
        points = [(plain(time, 0, 4), plain(value, 0, 4)) for time, value in pairs]
        yield Table("Sigma of the short rate", ("Up to year", "Sigma"), list(points))
    for name, (title, place, unit) in POINTS.items():
        if greek := getattr(result.greeks, name, None):
            size = float(np.abs(greek.value).max())
            both = zip(np.ravel(greek.value), np.ravel(greek.std_error), strict=True)
            shown = [estimate(*pair, size) for pair in both]
            labels = _points(name, result, request["model"])
            if len(labels) != len(shown):
                place, labels = "Point", [str(k + 1) for k in range(len(shown))]
            yield Table(title, (place, unit), list(zip(labels, shown, strict=True)))


def _amount(value: float, result: Result) -> str:
    """With as many places as the price, so that a column of them adds up to it."""
    places = len(figure(result.price, result.std_error).partition(".")[2])
    exact = _is_exact(result.price, result.std_error, 0.0)
    return fixed(value, decimals(result.price) if exact else places)


def _chances(times: list[float], chances: list[float]) -> str:
    some = [k for k, chance in enumerate(chances) if chance >= NEGLIGIBLE]
    left_out = sum(chances) - sum(chances[k] for k in some)
    if times and len(some) <= MOST_CHANCES and left_out < MOST_CHANCES * NEGLIGIBLE:
        each = ", ".join(f"{chances[k]:.1%} at {time_label(times, k)}" for k in some)
        return each or "0.0%"
    total = f"{sum(chances):.1%} in all" if sum(chances) <= 1 else f"{sum(chances):.2f} times"
    return f"{total}, over {len(times):,} dates" if times else ""


def _points(greek: str, result: Result, model: Mapping[str, Any]) -> list[str]:
    """The times of the curve that it is for, as the request gives them."""
    curve = model.get({"forwards": "forwards", "curve": "rate", "volatilities": "sigma"}[greek])
    times = curve["times"] if isinstance(curve, dict) else ["all"] * (not isinstance(curve, list))
    if greek == "volatilities" and model.get("swaption_volatilities"):
        times = result.exercise_times
    return [time if isinstance(time, str) else plain(time, 0, 4) for time in times]


def _about_stopping(result: Result, words: Words) -> Iterator[tuple[str, str]]:
    european = estimate(result.european_price, result.european_std_error, abs(result.price))
    chances, note = result.exercise_probability, result.redemption
    if dearest := result.dearest_european:
        yield "Dearest European", f"{plain(dearest.price)}, at {plain(dearest.time, 0, 4)} years"
        gain = result.price - dearest.price
        yield "Value of the other dates", estimate(gain, result.std_error, abs(result.price))
    if result.european_price != result.price or not (result.events or note):
        yield words.european, european
    if words.counts:
        if used := result.expected_exercises or sum(chances):
            yield "Rights used", f"{used:.2f} on average"
    else:
        yield words.early, f"{sum(chances[:-1]):.1%} of paths"
    if note:
        yield "Chance of a loss", f"{note.loss_probability:.1%}"
        yield "Expected life", f"{note.expected_life:.3g} years"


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
            if greek and name not in POINTS:
                pairs = zip(np.ravel(greek.value), np.ravel(greek.std_error), strict=True)
                shown = (estimate(*pair, sizes.get(name, price)) for pair in pairs)
                yield name.capitalize(), ", ".join(shown)
