"""Learn a policy: the robust one, its refinements, and the choice between them."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from stopbox.learning.hold.induction import can_induce, induce
from stopbox.learning.refinement import Refiner, readings_for
from stopbox.learning.selection import choose
from stopbox.paper.training import BASELINE, START, RobustPolicy, train_robust
from stopbox.policies.rule import Policy
from stopbox.runtime.arrays import Floats
from stopbox.runtime.progress import Progress
from stopbox.runtime.threads import beside
from stopbox.schema.request import PricingRequest
from stopbox.schema.result import Candidate, Learner, Training
from stopbox.schema.work import DEFAULT_TARGET, LEAST_PATHS
from stopbox.simulation.simulator import Paths, Simulator, Stream
from stopbox.simulation.tally import Tally, controlled, fit_beta

SAMPLE_VALUES = 1.6e8
"""The float32 values that the refinement sample may hold by default: 640 MB."""
SAMPLE_WORK = 3e9
"""The cells that it may take: a few seconds."""
REFINE_PATHS = 48_000, 400_000
"""With fewer, strips are too thin to scan. More gain under 0.01% of a price."""
ONE_AXIS_VALUES = 3_200_000
"""Paths times periods that one axis can afford, within 2/3 to 3 times the least paths."""
TEST_PATHS_PER_REFINE_PATH = 4
"""So that the policy's loss and the standard error shrink together."""
PILOT_PATHS = 2048
"""Enough to guess a variance, and the least that any sample here has."""
REFINE_PATHS_PER_VALIDATION_PAIR = 12, 4
"""For one refined policy, which need only beat the robust one, and for several close rivals."""
INDUCTION_VALIDATION_PATHS = 2048
"""The robust policy is seldom within a percent of an induced one, so few paths tell them apart."""


@dataclass(frozen=True)
class Trained:
    """`seen[name][period]` is the least and the greatest value in training."""

    policy: Policy
    seen: dict[str, Floats]
    training: Training
    warnings: list[str]
    mark: float | None = None
    """Today's value by the hold values, if those were learned apart from any price."""


def train(request: PricingRequest, simulator: Simulator, progress: Progress) -> Trained:
    """Nothing here touches the test paths."""
    method, began = request.method, time.perf_counter()
    robust, refined = _rivals(request, simulator, progress.part(0, 0.85 if method.refine else 1))
    policy, seen, fit, chosen = robust.policy, robust.seen, robust.fit, 0
    report: dict[str, object] = {"validation_before_refinement": fit.validation_value}
    if refined:
        policies = [policy, *refined.policies]
        validating = progress.part(0.85, 1, "validating")
        chosen, values = choose(simulator, policies, refined.validation_paths, validating)
        if chosen:
            policy, seen = policies[chosen], refined.seen(policies[chosen])
        else:
            policy = replace(policy, hold=policies[1].hold)
        report = {
            "validation_before_refinement": values[0],
            "validation_after_refinement": values[chosen],
            "refine_paths": refined.paths,
            "candidates": [
                Candidate(
                    features=list(each.features), validation_value=value, learner=refined.learner
                )
                for each, value in zip(refined.policies, values[1:], strict=True)
            ],
        }
    training = robust.report() | {
        "learner": refined.learner if refined and chosen else "robust",
        "features": list(policy.features),
        "seconds": time.perf_counter() - began,
    }
    mark = refined.mark if refined else None
    warnings = robust.warnings(outranks_refinement=method.refine and not chosen)
    return Trained(policy, seen, Training.model_validate(training | report), warnings, mark)


class _Refined(NamedTuple):
    """The rivals of the robust policy, and the size of the sample that they learned from."""

    learner: Learner
    policies: list[Policy]
    seen: Callable[[Policy], dict[str, Floats]]
    paths: int
    validation_paths: int
    mark: float | None = None


def _rivals(
    request: PricingRequest, simulator: Simulator, progress: Progress
) -> tuple[RobustPolicy, _Refined | None]:
    """A sweep starts from the robust policy. Values do not, so they are learned meanwhile."""
    solve = partial(train_robust, request, simulator)
    if not request.method.refine:
        return solve(progress), None
    if not _wants_values(request, simulator):
        robust = solve(progress.part(0, 0.2))
        return robust, _swept(request, simulator, robust.policy, progress.part(0.2, 1, "refining"))
    effort = BASELINE if request.method.is_untuned else START
    with beside(partial(solve, effort=effort), progress.part(0.8, 1)) as solved:
        refined = _induced(request, simulator, progress.part(0, 0.8, "refining"))
        return solved(), refined


def _wants_values(request: PricingRequest, simulator: Simulator) -> bool:
    """Features that the request names are swept, but for the underlying where that suffices."""
    features = request.method.features
    one_axis = features == ["underlying"] and simulator.problem.state.underlying_suffices
    return can_induce(simulator) and (features is None or one_axis)


def _induced(request: PricingRequest, simulator: Simulator, progress: Progress) -> _Refined:
    asked = request.method.refine_paths, request.target_std_error
    policy, seen, paths, mark = induce(simulator, *asked, progress)
    validation = INDUCTION_VALIDATION_PATHS
    return _Refined("induction", [policy], lambda _: {"underlying": seen}, paths, validation, mark)


def _swept(
    request: PricingRequest, simulator: Simulator, robust: Policy, progress: Progress
) -> _Refined:
    method = request.method
    axes = [tuple(method.features)] if method.features else simulator.problem.state.candidate_axes()
    axes = axes if simulator.periods > 1 else axes[:1]
    paths = method.refine_paths or _refine_paths(request, simulator, robust, axes)
    paths += paths % 2 * (not simulator.dataset)
    refiner = Refiner(simulator, robust, axes, paths, progress.part(0, 0.3))
    stages = progress.part(0.3, 1).split(len(axes))
    policies = [refiner.refine(each, stage) for each, stage in zip(axes, stages, strict=True)]
    pairs = paths // REFINE_PATHS_PER_VALIDATION_PAIR[len(axes) > 1]
    return _Refined("refined", policies, refiner.seen, paths, max(2 * pairs, PILOT_PATHS))


def _refine_paths(
    request: PricingRequest, simulator: Simulator, robust: Policy, axes: list[tuple[str, ...]]
) -> int:
    if available := simulator.stream_size(Stream.TRAIN):
        return available
    min_paths, max_paths = REFINE_PATHS
    if simulator.periods == 1:
        return LEAST_PATHS
    test_paths = 0.0
    if not request.test_paths:  # Memory must not grow with those.
        rule = robust.rule(simulator.terms.logs)
        walked = simulator.walk_all(rule, Paths(Stream.VALIDATION, range(PILOT_PATHS)))
        pilot = Tally.of(controlled(simulator, walked, fit_beta(simulator, walked)))
        target = request.target_std_error or DEFAULT_TARGET * abs(pilot.mean)
        test_paths = PILOT_PATHS * min(pilot.std_error / target, max_paths) ** 2 if target else 0
    if simulator.problem.state.underlying_suffices:  # Paths are cheap, and sharpen the boundary.
        min_paths = min(
            max(ONE_AXIS_VALUES // simulator.periods, min_paths * 2 // 3), 3 * min_paths
        )
    paths = min(max(test_paths / TEST_PATHS_PER_REFINE_PATH, min_paths), max_paths)
    held = SAMPLE_VALUES / simulator.periods / len(readings_for(simulator, axes))
    return int(max(min(paths, held, SAMPLE_WORK / simulator.path_cost), PILOT_PATHS))
