"""The paper's two experiments on the surge process, for `benchmarks.paper`."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from stopbox.pricing import engine
from stopbox.schema.request import PricingRequest
from stopbox.schema.result import Result

PUBLISHED = {"paths": 1_000, "reward": 1.62, "seconds": 0.713}
"""The one point of the paper's surge figure that its text gives in numbers."""

RIVALS = {
    "Tree": {"name": "tree"},
    "Least squares, Laguerre 0-15": {"name": "least_squares", "basis": ["laguerre:15"]},
    "Least squares, full history": {"name": "least_squares", "basis": ["one", "history"]},
}


def run(request: dict) -> Result:
    """Price a request in this process."""
    return engine.price(PricingRequest.model_validate(request)).result


def surge_request(periods: int, duration: int, method: dict) -> dict:
    exercise = {"style": "bermudan", "maturity": 1, "periods": periods}
    return {
        "option": {"type": "asset", "exercise": exercise},
        "model": {"type": "surge", "duration": duration},
        "method": {"refine": False, "validation_paths": 1_000, **method},
        "test_paths": 100_000,
    }


def surge_grid(paths: int) -> list[float]:
    """The paper's epsilons for so many training paths."""
    return [k / 100 for k in range(21 if paths < 1_000 else 11)]


def _surge(periods: int, duration: int, method: dict, **fields: object) -> Result:
    return run(surge_request(periods, duration, method) | fields)


def _surge_point(paths: int, seed: int) -> list[tuple[float, float, float]]:
    """Reward, seconds and epsilon for the robust method, and then for each rival."""
    ours = _surge(50, 5, {"train_paths": paths, "epsilons": surge_grid(paths)}, seed=seed)
    point = [(ours.price, ours.seconds, ours.training.epsilon)]
    for rival in RIVALS.values():
        challengers = [rival | {"train_paths": paths}]
        result = _surge(50, 5, {"epsilons": [0.1]}, seed=seed, challengers=challengers)
        theirs = result.challengers[rival["name"]]
        point.append((theirs.price, theirs.seconds, np.nan))
    return point


def surge_figure(folder: Path, sizes: Iterable[float], runs: int) -> list[str]:
    """Reward, time and best epsilon against the number of training paths."""
    sizes = [round(size) for size in sizes]
    means = np.mean([[_surge_point(size, seed) for size in sizes] for seed in range(runs)], axis=0)
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    panels = figure.subplots(1, 3)
    for k, title in enumerate(("Expected reward", "Seconds", "Best epsilon")):
        panels[k].plot(sizes, means[:, :, k], marker="o", label=["Robust", *RIVALS])
        panels[k].set(title=title, xlabel="Training paths", xscale="log")
    for panel, name in zip(panels, ("reward", "seconds"), strict=False):
        panel.plot(PUBLISHED["paths"], PUBLISHED[name], "k*", ms=11, label="Robust, published")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(folder / "paper-surge.png", dpi=90)
    seconds = means[sizes.index(PUBLISHED["paths"]), 0, 1]
    return [
        "### Against the number of training paths",
        "![Reward, time and best epsilon against training paths](paper-surge.png)",
        f"With 1,000 training paths the robust method takes {seconds:.2f} s, "
        f"where the paper's takes {PUBLISHED['seconds']}.",
    ]


def exact_figure(folder: Path, points: int, seconds: float) -> list[str]:
    """Both solvers' objectives and rewards against epsilon, on 100 paths of 20 periods."""
    epsilons = [k / 50 for k in range(points)]
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    objectives, rewards = figure.subplots(1, 2)
    found = {}
    for solver, limit in (("closure", {}), ("exact", {"time_budget": seconds})):
        method = {"solver": solver, "train_paths": 100, **limit}
        found[solver] = [_surge(20, 2, method | {"epsilons": [epsilon]}) for epsilon in epsilons]
        objectives.plot(epsilons, [r.training.objective for r in found[solver]], "o-", label=solver)
        rewards.plot(epsilons, [r.price for r in found[solver]], "o-")
    objectives.set(title="Robust objective", xlabel="Epsilon")
    rewards.set(title="Expected reward", xlabel="Epsilon")
    objectives.legend()
    figure.savefig(folder / "paper-exact.png", dpi=90)
    shortfalls = [
        1 - heuristic.training.objective / exact.training.objective
        for heuristic, exact in zip(*found.values(), strict=True)
    ]
    gap = max(result.training.gap for result in found["exact"])
    return [
        "### The heuristic against the exact solver",
        "![Objective and reward of both solvers against epsilon](paper-exact.png)",
        f"The heuristic's objective is {shortfalls[0]:.1%} below the exact one at epsilon 0 (0%), "
        f"and at most {max(shortfalls):.1%} below it elsewhere (the paper gives no number). The "
        f"exact solver's largest gap, with {seconds} s for each epsilon, is {gap:.1%}.",
    ]
