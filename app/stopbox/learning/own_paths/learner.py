"""Learn several policies from all of a dataset's training paths, and keep one."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from stopbox.learning.own_paths.recombination import VALUE_CELLS, Recombination
from stopbox.learning.own_paths.recording import seen_by
from stopbox.learning.own_paths.regression import Regression, Regressor
from stopbox.learning.own_paths.sample import OwnSample
from stopbox.learning.refinement import Refiner
from stopbox.learning.selection import Contender, best, stands_out
from stopbox.learning.training import Trained
from stopbox.models.dataset import fold_count, validation_count
from stopbox.paper.training import EXACT_SECONDS, train_robust
from stopbox.policies.rule import Policy
from stopbox.runtime.arrays import Ints
from stopbox.runtime.progress import Progress
from stopbox.schema.request import PricingRequest
from stopbox.schema.result import Training
from stopbox.simulation.simulator import Simulator, Stream
from stopbox.stopping.boxes import pack

ROBUST, REFINED, REGRESSION, RECOMBINED = "robust", "refined", "regression", "recombined"

REFINE_FROM = 4_000
"""Paths. With fewer, refinement is noisier than a ridge, and validation too weak to show more."""
MAX_REGRESSION_CELLS = 1_000_000
"""paths * periods. A larger sample has no need of shrinkage, and refinement is much quicker."""
MEMORY_ERRORS = 2.5
"""By these the past must improve forecasts of the gain. Reading it burdens every decision, but
useless inputs make forecasts worse, so chance seldom comes near."""

# The standard errors by which a policy must lead, to replace a better-founded or simpler one.
UNPOOLED_ERRORS = 1.0
"""Pooling dates helps unless they differ in kind, which then shows."""
REFINED_ERRORS = 2.0
"""Refinement is valued on a quarter of the paths, and its later axes are harder to read."""
ROBUST_ERRORS = 2.5
"""Chance favours the robust policy, whose epsilon was chosen on the paths that value it."""
DIRECT_ERRORS = 2.5
"""Where no test rejects the fitted moves, a direct fit is nearly always the noisier."""


def learn_from_own_paths(
    request: PricingRequest, simulator: Simulator, progress: Progress
) -> Trained:
    """`learn_boxes`, with the hold values that recombined paths give where they gave the boxes."""
    trained = learn_boxes(request, simulator, progress.part(0, 0.6))
    if trained.training.learner != RECOMBINED or trained.policy.hold.fits:
        return trained
    recombination = Recombination(OwnSample(simulator), VALUE_CELLS)
    policy = recombination.with_hold_values(trained.policy, progress.part(0.6, 1))
    return replace(trained, policy=policy)


def learn_boxes(request: PricingRequest, simulator: Simulator, progress: Progress) -> Trained:
    """Reads the training stream alone, and holds out the first of its paths where it must."""
    began, rows = time.perf_counter(), simulator.rows_of(Stream.TRAIN)
    held = validation_count(len(rows))
    parted = simulator.dealing(rows[held:], rows[:held], rows[:0])
    request = _with_share_of_budget(request, simulator)
    robust = train_robust(request, parted, progress.part(0, 0.2))
    paper = Contender.walked(ROBUST, robust.policy, simulator, held)
    chosen, rivals = paper, list[Contender]()
    if request.method.refine:
        chosen, rivals = _choose(request, simulator, parted, paper, progress.part(0.2, 0.9))
    policy, final, finishing = chosen.policy, robust, progress.part(0.9, 1)
    if chosen is paper and not request.method.train_paths:
        found = {"epsilons": [robust.fit.epsilon], "box_scale": robust.fit.box_scale}
        method = request.method.model_copy(update=found)
        final = train_robust(request.model_copy(update={"method": method}), simulator, finishing)
        policy = final.policy
    report = final.report() | {
        "learner": chosen.learner,
        "validation_paths": robust.validation_paths,
        "trials": robust.trials,
        "features": list(policy.features),
        "validation_before_refinement": paper.rewards.mean(),
    }
    if rivals:
        report["refine_paths"] = len(rows)
        report["validation_after_refinement"] = chosen.rewards[:held].mean()
        report["candidates"] = [
            {
                "learner": each.learner,
                "features": list(each.policy.features),
                "validation_value": each.rewards[:held].mean(),
            }
            for each in rivals
        ]
    training = Training.model_validate(report | {"seconds": time.perf_counter() - began})
    warnings = robust.warnings(outranks_refinement=bool(rivals) and chosen is paper)
    return Trained(policy, seen_by(simulator, policy), training, warnings)


def _with_share_of_budget(request: PricingRequest, simulator: Simulator) -> PricingRequest:
    """Each fold and the stored policy may solve twice: to choose epsilon, and on all paths."""
    method = request.method
    if budget := method.time_budget or (method.solver == "exact") * EXACT_SECONDS:
        assert simulator.dataset is not None
        solves = 2 * (fold_count(simulator.dataset.info.paths) + 1)
        method = method.model_copy(update={"time_budget": budget / solves})
    return request.model_copy(update={"method": method})


def _choose(
    request: PricingRequest,
    simulator: Simulator,
    parted: Simulator,
    paper: Contender,
    progress: Progress,
) -> tuple[Contender, list[Contender]]:
    """The policy to keep, and all that were tried besides the paper's."""
    paths, held = len(simulator.rows_of(Stream.TRAIN)), len(paper.rewards)
    features, direct = request.method.features, list[tuple[Contender, float]]()
    sample = None if features or simulator.periods == 1 else OwnSample(simulator)
    beats = partial(Contender.beats, controls=sample.controls() if sample else None)
    if sample and (paths < REFINE_FROM or paths * simulator.periods <= MAX_REGRESSION_CELLS):
        direct += _regressions(sample, paper.policy, beats, progress.part(0, 0.4, "refining"))
    axes = [tuple(features)] if features else simulator.problem.state.candidate_axes()
    axes = axes[:1] if not sample else axes if paths >= REFINE_FROM else []
    for policy in _refinements(parted, paper.policy, axes, progress.part(0.4, 0.6, "refining")):
        direct.append((Contender.walked(REFINED, policy, simulator, held), REFINED_ERRORS))
    rivals = [contender for contender, _ in direct]
    chosen = best([*direct, (paper, ROBUST_ERRORS)], beats)
    if sample and sample.recombines:
        rivals.append(_recombined(sample, progress.part(0.6, 0.8, "refining")))
        chosen = best([(rivals[-1], 0), (chosen, DIRECT_ERRORS * sample.explained)], beats)
    if chosen.learner == REFINED:
        axes = axes[: axes.index(chosen.policy.features) + 1]
        on_all = _refinements(simulator, paper.policy, axes, progress.part(0.8, 1, "refining"))
        chosen = replace(chosen, policy=on_all[-1])
    if sample and sample.floor is not None and chosen is not paper:
        chosen = replace(chosen, policy=_above_floor(chosen.policy, sample.floor, simulator))
    return chosen, rivals


def _recombined(sample: OwnSample, progress: Progress) -> Contender:
    policy = Recombination(sample).learn(progress)
    return Contender.walked(RECOMBINED, policy, sample.simulator, sample.paths)


def _regressions(
    sample: OwnSample,
    robust: Policy,
    beats: Callable[[Contender, Contender, float], bool],
    progress: Progress,
) -> list[tuple[Contender, float]]:
    """On the present; on the past too, if that tells more; and on the paths `robust` keeps."""
    regressor, rewards = sample.regressor(), sample.recording.rewards
    counts = [len(sample.present)]
    stages = iter(progress.split(4))
    fits = [regressor.fit(counts[0], None, next(stages))]
    if _past_tells_more(sample, regressor, fits[0][0]):
        counts.append(len(sample.recording.readings))
        fits.append(regressor.fit(counts[1], None, next(stages)))
    if len(fits) > 1 or not sample.explained:
        reached: Ints = Contender.walked(ROBUST, robust, sample.simulator, sample.paths).stopped
        fits += [regressor.fit(count, reached, next(stages)) for count in counts]
    found = []
    for variants in fits:
        contenders = [
            Contender(
                REGRESSION,
                each.policy,
                rewards[each.stopped, np.arange(sample.paths)].astype(float),
                each.stopped,
            )
            for each in reversed(variants)
        ]
        found.append((best([(each, UNPOOLED_ERRORS) for each in contenders], beats), 0.0))
    return found


def _past_tells_more(sample: OwnSample, regressor: Regressor, present: Regression) -> bool:
    """The tests of the moves are keener, so forecasts of the gain settle only what they leave."""
    if not sample.reward_is_given:
        if sample.dynamics.momentum.any():
            return True
        if sample.explained and not sample.dynamics.remembers:
            return False
    return stands_out(regressor.improvements(present), MEMORY_ERRORS)


def _refinements(
    simulator: Simulator, robust: Policy, axes: list[tuple[str, ...]], progress: Progress
) -> list[Policy]:
    if not axes:
        return []
    stages = progress.split(len(axes) + 1)
    refiner = Refiner(simulator, robust, axes, len(simulator.rows_of(Stream.TRAIN)), stages[0])
    return [refiner.refine(each, stage) for each, stage in zip(axes, stages[1:], strict=True)]


def _above_floor(policy: Policy, floor: float, simulator: Simulator) -> Policy:
    """Never stops early for what the last date is sure to pay."""
    if "underlying" not in policy.features:
        return policy
    axis, regions = policy.features.index("underlying"), []
    for t, discount in enumerate(simulator.discounts[:-1]):
        lower, upper = policy.boxes.region(t)
        lower = lower.copy()
        least = np.nextafter(np.float32(floor / discount), np.float32(np.inf))
        lower[:, axis] = np.maximum(lower[:, axis], least)
        kept = lower[:, axis] <= upper[:, axis]
        regions.append((lower[kept], upper[kept]))
    return replace(policy, boxes=pack([*regions, policy.boxes.region(simulator.periods - 1)]))
