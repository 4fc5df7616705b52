"""Learning from few paths: what each policy loses, and how often the interval covers.

    python -m benchmarks.small_samples

It takes some minutes on all cores, measures no times, and rewrites the tables in
docs/measurements/own-data.md.
"""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import chain

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.pages import table, write_results
from stopbox.datasets.dataset import Dataset
from stopbox.jobs.forking import FORK
from stopbox.learning.own_paths.regression import Regression
from stopbox.learning.own_paths.sample import OwnSample
from stopbox.learning.selection import Contender
from stopbox.models.dataset import validation_count
from stopbox.paper.robust import learn_robust
from stopbox.policies.rule import Policy
from tests.support.own_paths import OWN, PROBLEMS, SILENT, Problem, covers, lognormal, simulator_of
from tests.support.requests import bermudan, dataset_of, option

SIZES, SAMPLES = (100, 500, 2000), 8
COVERAGE_SAMPLES, COVERAGE_PATHS, FRESH_PATHS = 200, 200, 200_000


def hypercubes_on_edge(sample: OwnSample, fit: Regression) -> Policy:
    """The paper's method, with each path's left-out edge as its state."""
    edges = np.nan_to_num(fit.predicted, nan=np.nanmin(fit.predicted))[:, None]
    rewards, held = sample.recording.rewards.astype(float), validation_count(sample.paths)
    parts = (a[..., s].copy() for s in (slice(held, None), slice(held)) for a in (edges, rewards))
    settings = {"epsilons": None, "solver": "closure", "time_limit": np.inf, "progress": SILENT}
    boxes = learn_robust(*parts, floor=sample.simulator.terms.floor, **settings).boxes
    return replace(fit.policy, features=("edge",), boxes=boxes)


def values(problem: Problem, data: Dataset) -> list[float]:
    """In the order of the table's columns."""
    paper = problem.learned(data, refine=False).policy
    sample = OwnSample(simulator_of(problem.contract, problem.own, data))
    regressor, inputs = sample.regressor(), len(sample.present)
    reached = Contender.walked("robust", paper, sample.simulator, sample.paths).stopped
    alone, conditioned = (regressor.fit(inputs, each, SILENT)[-1] for each in (None, reached))
    return [
        problem.value(paper),
        problem.value(problem.learned(data).policy),
        problem.least_squares(data),
        problem.value(alone.policy),
        problem.value(conditioned.policy),
        problem.value(hypercubes_on_edge(sample, alone)),
    ]


def loss_rows(name: str) -> list[list[str]]:
    problem, rows = Problem(*PROBLEMS[name]), []
    for size in SIZES:
        found = [values(problem, problem.sample(size, size + k)) for k in range(SAMPLES)]
        losses = 1 - np.mean(found, axis=0) / problem.best
        rows.append([name, f"{size:,}", *(f"{loss:.2%}" for loss in losses)])
    return rows


def coverage_cases() -> dict[str, tuple[dict, dict, Callable[[int, int], Dataset]]]:
    """By name: the contract, the model, and what draws so many paths from a seed."""
    put = option("put", 100)
    surge = option("asset", None, bermudan(1, 12)), {"type": "surge", "duration": 2}
    cases = {
        "Put": (put, OWN, lambda n, seed: dataset_of(lognormal(n, seed))),
        "Put, faint mean reversion": (
            put,
            OWN,
            lambda n, seed: dataset_of(lognormal(n, seed, reversion=0.2)),
        ),
    }
    for name, terms in (("Max call, 5 assets", None), ("Surge, 12 dates", surge)):
        problem = Problem(*(terms or PROBLEMS[name]))
        cases[name] = problem.contract, problem.own, problem.sample
    return cases


def coverage_row(name: str) -> list[str]:
    contract, model, draw = coverage_cases()[name]
    fresh, seeds = draw(FRESH_PATHS, COVERAGE_SAMPLES), range(COVERAGE_SAMPLES)
    covered, errors = np.transpose(
        [covers(contract, model, draw(COVERAGE_PATHS, k), fresh) for k in seeds]
    )
    return [name, f"{covered.mean():.1%}", f"{errors.mean():+.2f}", f"{errors.std():.2f}"]


def main() -> None:
    losses = ["Problem", "Paths", "Paper's policy", "Default", "Least squares"]
    losses += ["Edge alone", "Edge, conditioned", "Hypercubes on the edge"]
    coverage = ["Problem", "Covered", "Mean error", "Deviation of the error"]
    os.environ["STOPBOX_THREADS"] = "1"
    with threadpool_limits(1), ProcessPoolExecutor(mp_context=FORK) as pool:
        lost, covered = pool.map(loss_rows, PROBLEMS), pool.map(coverage_row, coverage_cases())
        parts = [
            "### Value lost",
            f"The mean of {SAMPLES} samples.",
            table(losses, chain.from_iterable(lost)),
            "### Coverage",
            f"{COVERAGE_SAMPLES} samples of {COVERAGE_PATHS} paths, so a true 95% shows as 92% to "
            f"98%. The stored policy's value comes from {FRESH_PATHS:,} fresh paths. The error is "
            "the price less that value, in reported standard errors.",
            table(coverage, covered),
        ]
    print(text := "\n\n".join(parts))
    write_results("own-data", text)


if __name__ == "__main__":
    main()
