"""The paper's Algorithm 1: the robust policy, for ascending training sizes under a time budget."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from stopbox.paper.epsilon import OPENING, SOLVES
from stopbox.paper.robust import RobustFit, learn_robust
from stopbox.policies.rule import Policy
from stopbox.runtime.arrays import Floats
from stopbox.runtime.progress import Progress
from stopbox.schema.references import dataset_train_sizes
from stopbox.schema.request import PricingRequest
from stopbox.schema.result import Trial
from stopbox.schema.solver_limits import DEFAULT_PATHS, default_paths
from stopbox.simulation.simulator import Paths, Simulator, Stream

EXACT_SECONDS = 60.0
"""The exact solver's default budget: about as long as a user waits for a reply."""
START_PATHS = 500
"""Enough for a robust policy that is only where refinement starts."""
MOST_VALIDATION_PATHS = 20_000
"""The value is flat near the best epsilon, so more would change nothing that matters."""
BOX_SCALES = 1.0, 2.0, 3.0
"""Tried for each epsilon. At 2, a box holds just the paths whose uncertainty sets meet its own."""
MAX_VALIDATION_CELLS = 20_000_000
"""paths * periods: 160 MB for each feature."""
MIN_BUDGET_SHARE = 0.1
"""A size that has been started gets this share of the budget, even if less is left."""
NEGLIGIBLE_GAP = 1e-4
"""A gap that would print as 0.00%."""
SIMULATION_SHARE = 0.2
"""Of the time, for reports of progress."""


class Effort(NamedTuple):
    """What a request that gives no sizes spends on the robust problem."""

    train_paths: int
    validation_paths: int
    solves: int


FINAL = Effort(DEFAULT_PATHS, 10_000, SOLVES)
"""Without refinement the choice of epsilon is final, and worth more paths."""
START = Effort(START_PATHS, 1000, SOLVES)
BASELINE = Effort(200, 500, len(OPENING))
"""Beside induction, which starts from nothing of it, it need only show up a rival that failed."""


@dataclass(frozen=True)
class RobustPolicy:
    """`seen[name][period]` is the least and the greatest value on the training paths."""

    policy: Policy
    fit: RobustFit
    seen: dict[str, Floats]
    train_paths: int
    validation_paths: int
    trials: list[Trial]
    sizes_skipped: list[int]

    def report(self) -> dict[str, object]:
        """Its fields of a `Training`."""
        solved = ("epsilon", "box_scale", "objective", "gap")
        return {name: getattr(self.fit, name) for name in solved} | {
            "train_paths": self.train_paths,
            "validation_paths": self.validation_paths,
            "trials": self.trials,
        }

    def warnings(self, outranks_refinement: bool) -> list[str]:
        """About a budget that ran out, and about keeping this policy in place of a refined one."""
        found = []
        if self.sizes_skipped:
            found.append(f"time_budget ran out after {self.train_paths:,} training paths.")
        if self.fit.gap and self.fit.gap > NEGLIGIBLE_GAP:
            found.append(f"The exact solver ran out of time with a gap of {self.fit.gap:.2%}.")
        if outranks_refinement:
            found.append(
                "Refinement validated worse, so this is the robust policy. It says "
                "continue wherever no training path went: mind `extrapolated` in decisions."
            )
        return found


class Sampler(NamedTuple):
    """The paper's problem: independent paths, on which a reward above `floor` may be taken.

    `sample(features, stream, paths, progress)` gives `states[period, axis, path]` and
    `rewards[period, path]`. A dataset has only so many `rows` to train and to validate.
    """

    sample: Callable[[tuple[str, ...], int, int, Progress], tuple[Floats, Floats]]
    periods: int
    floor: float
    traits: Floats
    rows: Sequence[int | None]


def train_robust(
    request: PricingRequest, simulator: Simulator, progress: Progress, effort: Effort = START
) -> RobustPolicy:
    """`solve_robust`, for an option."""
    rows = [simulator.stream_size(stream) for stream in (Stream.TRAIN, Stream.VALIDATION)]
    problem = simulator.periods, simulator.terms.floor, simulator.traits, rows
    return solve_robust(request, Sampler(partial(_sample, simulator), *problem), progress, effort)


def solve_robust(
    request: PricingRequest, sampler: Sampler, progress: Progress, effort: Effort
) -> RobustPolicy:
    """The largest size that the budget reaches gives the policy."""
    method, began = request.method, time.monotonic()
    effort = effort if method.refine else FINAL
    scale = method.box_scale or (1.0 if method.epsilons else None)
    features = tuple(name for name in method.features or () if name not in ("edge", "gain")) or (
        "underlying",
    )
    if available := sampler.rows[0]:
        # A fold of cross-fitting has fewer paths than the request was checked against.
        sizes = sorted(
            {
                min(size, available)
                for size in dataset_train_sizes(request, available, sampler.periods)
            }
        )
        validation = sampler.rows[1] or 0
        validation = min(method.validation_paths or validation, validation)
    else:
        usual = default_paths(method.solver, sampler.periods)
        sizes = method.train_sizes or [min(usual, effort.train_paths)]
        validation = max(sizes[-1], effort.validation_paths)
        validation = min(validation, MOST_VALIDATION_PATHS, MAX_VALIDATION_CELLS // sampler.periods)
    validation = method.validation_paths or validation
    simulating = progress.part(0, SIMULATION_SHARE, "simulating")
    held_out = sampler.sample(features, Stream.VALIDATION, validation, simulating)
    budget = method.time_budget or (EXACT_SECONDS if method.solver == "exact" else np.inf)
    trials: list[Trial] = []
    for k, size in enumerate(sizes):
        stage = progress.part(SIMULATION_SHARE, 1, "solving").split(len(sizes))[k]
        states, rewards = sampler.sample(
            features, Stream.TRAIN, size, stage.part(0, SIMULATION_SHARE)
        )
        fit = learn_robust(
            states,
            rewards,
            *held_out,
            floor=sampler.floor,
            epsilons=method.epsilons,
            box_scales=[scale] if scale else BOX_SCALES,
            solves=effort.solves,
            solver=method.solver,
            time_limit=max(budget - (time.monotonic() - began), MIN_BUDGET_SHARE * budget),
            progress=stage.part(SIMULATION_SHARE, 1),
        )
        trials += [Trial(**trial._asdict(), train_paths=size) for trial in fit.trials]
        if method.time_budget and time.monotonic() - began >= budget:
            break
    ranges = np.stack([states.min(axis=2), states.max(axis=2)], axis=2)
    seen = {name: ranges[:, j] for j, name in enumerate(features)}
    policy = Policy(features, fit.boxes, sampler.traits)
    return RobustPolicy(policy, fit, seen, size, validation, trials, sizes[k + 1 :])


def _sample(
    simulator: Simulator, features: tuple[str, ...], stream: int, paths: int, progress: Progress
) -> tuple[Floats, Floats]:
    """`states[period, axis, path]` and `rewards[period, path]`, on independent paths."""
    out = np.empty((len(features) + 1, simulator.periods, paths))

    def fill(span: range) -> int:
        simulator.record_into(out, span.start, [*features, "reward"], Paths(stream, span, False))
        return span.stop

    for done in simulator.each(fill, range(paths)):
        progress(done / paths)
    return np.ascontiguousarray(out[:-1].transpose(1, 0, 2)), out[-1]
