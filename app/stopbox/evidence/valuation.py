"""The price: a policy's value on paths that played no part in learning or choosing it."""

from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np

from stopbox.policies.rule import Rule
from stopbox.runtime.arrays import Ints
from stopbox.runtime.progress import Progress
from stopbox.runtime.threads import ahead
from stopbox.runtime.validation import require
from stopbox.schema.result import Estimate
from stopbox.schema.work import DEFAULT_TARGET, LEAST_PATHS, MAX_TEST_PATHS, MAX_WORK
from stopbox.simulation.estimator import Multiples, Pilot, run_pilot
from stopbox.simulation.simulator import TASKS, Paths, Simulator, Stops, Stream, Walked
from stopbox.simulation.sobol import CYCLE_PATHS
from stopbox.simulation.tally import GOAL_STEP, Replicates, Tally, next_goal, paths_needed

DEFAULT_WORK = 3e9
"""The cells that this default may take."""
SURE_ERRORS = 3
"""Chance alone passes this many standard errors about once in 700 results."""
ROUNDING = 1e-12
"""The kernels' relative accuracy, and so the least standard error."""
EXACT = 1e3 * ROUNDING
"""A smaller relative error is rounding alone."""
PILOT_WORK, PILOT_PATHS = 6e5, (2048, 4096)
"""A pilot's cells, and the limits on its paths. With the least, fitting twenty multiples adds 4% to
the variance."""
PILOTS_PER_TEST = 2
"""A default takes at least so many times the pilot's paths, for the chances of exercise."""
EARLY_WALKS = 4
"""The tasks of test paths that go ahead of the pilot: about as long as it takes."""
LEAST_PLAIN_PATHS = 4 * LEAST_PATHS
"""For figures that have no control, such as a challenger's price, and where rare events count."""
ENOUGH_EXERCISED = 400
"""With fewer, what the controls miss lies in too few paths for its spread to be trusted."""
SOBOL_GAIN = 2
"""While more points still even out a scrambling, a target may seem to need this times the limit."""


@dataclass(frozen=True)
class Valuation:
    """`exercised[period]` counts paths. `beta` is the best multiple of the paths' own control."""

    price: float
    std_error: float
    paths: int
    exercised: Ints
    beta: float
    missed_default: bool = False
    multiples: Multiples = field(default_factory=Multiples)
    plain_paths: int = 0
    """Those that were given, or else the independent ones that would reach `aim` with the paths'
    own control alone."""
    aim: float = 0.0
    """The standard error that was asked for, or reached if the paths were given."""

    @property
    def is_exact(self) -> bool:
        """Whether the controls left nothing to simulate."""
        return self.std_error < EXACT * abs(self.price)

    def estimate(self) -> Estimate:
        """The price and its standard error."""
        return Estimate(value=self.price, std_error=self.std_error)


def pilot_paths(simulator: Simulator) -> int:
    """Few where a path is dear, unless a reward jumps, which makes its noise heavy in the tails."""
    if not simulator.problem.reward_is_continuous:
        return LEAST_PATHS
    return int(np.clip(PILOT_WORK / simulator.path_cost, *PILOT_PATHS)) & -GOAL_STEP


def value_policy(
    simulator: Simulator,
    rule: Rule,
    progress: Progress,
    *,
    paths: int | None = None,
    target: float | None = None,
    most_paths: int | None = None,
    stream: int = Stream.TEST,
    pilot: Pilot | None = None,
) -> Valuation:
    """Value `rule` on `paths`, or until `target` or `most_paths`, or else to the default target."""
    if available := simulator.stream_size(stream):
        return _value_given_paths(
            simulator, rule, Paths(stream, range(paths or available)), progress
        )
    strict = target is not None and most_paths is None
    most = most_paths or int((MAX_WORK if strict else DEFAULT_WORK) / simulator.path_cost)
    least = PILOT_PATHS[0] if most_paths else PILOTS_PER_TEST * pilot_paths(simulator)
    most = max(min(most, MAX_TEST_PATHS) & -2, least)
    goal = paths + paths % 2 if paths else least

    def walk(span: range) -> tuple[Walked, Stops]:
        return simulator.walk_to_stops(rule, simulator.sobol_paths(stream, span))

    # The first walks need no pilot, so other threads take them while its regression runs.
    first = islice(simulator.pieces(range(goal), TASKS), 0 if pilot else EARLY_WALKS)
    with ahead() as start:
        started = {span: start(partial(walk, span)) for span in first}
        estimator, plain_deviation = pilot or run_pilot(simulator, rule, pilot_paths(simulator))
        early = {span: walked() for span, walked in started.items()}

    def task(span: range) -> tuple[Replicates, Ints]:
        if span in early:
            rests, periods = estimator.of_walks(*early.pop(span))
        else:
            rests, periods = estimator.sample(rule, simulator.sobol_paths(stream, span))
        return Replicates.of(rests[0] + estimator.known, span.start), _counts(simulator, periods)

    tally, exercised = Replicates(), np.zeros(simulator.periods, np.int64)
    expected = float(goal if paths else most)
    while tally.count < goal:
        for part, counts in simulator.each(task, range(tally.count, goal), TASKS):
            tally, exercised = tally + part, exercised + counts
            progress(tally.count / expected)
        mean, error = float(tally.mean), float(tally.std_error)
        aim = error if paths else target or DEFAULT_TARGET * abs(mean)
        aim = max(aim, ROUNDING * abs(mean), 1e-100)
        needed, goal = paths_needed(goal, error, aim), next_goal(goal, error, aim, most)
        if not paths and not most_paths and _rests_on_rare_events(simulator, exercised):
            goal = max(goal, min(LEAST_PLAIN_PATHS, most))
        reach = error * (tally.count / most) ** 0.5
        message = f"needs about {needed:.1e} paths, past the work limit, which allows {reach:.1e}"
        limit = most * (SOBOL_GAIN if tally.count < min(most, CYCLE_PATHS) else 1)
        require(not strict or needed <= limit, "target_std_error", message)
        expected = max(min(needed, most), goal)
    # Rewards are never below the floor, though the controls can take an estimate there.
    price = max(mean, simulator.terms.floor) + 0.0
    plain_paths = min(paths_needed(1, plain_deviation, aim), most)
    return Valuation(
        price,
        max(error, ROUNDING * abs(price)),
        tally.count,
        exercised,
        estimator.multiples.beta,
        missed_default=not target and error > aim,
        multiples=estimator.multiples,
        plain_paths=tally.count if paths else max(int(plain_paths) & -2, LEAST_PLAIN_PATHS),
        aim=aim,
    )


def _rests_on_rare_events(simulator: Simulator, exercised: Ints) -> bool:
    """Such as a far barrier or a seldom early exercise, which a few paths may miss altogether."""
    chosen = exercised[:-1] if simulator.periods > 1 else exercised
    return bool(chosen.sum() < ENOUGH_EXERCISED) or not simulator.problem.reward_is_continuous


def _counts(simulator: Simulator, periods: Ints) -> Ints:
    return np.bincount(periods + 1, minlength=simulator.periods + 1)[1:]


def _value_given_paths(
    simulator: Simulator, rule: Rule, paths: Paths, progress: Progress
) -> Valuation:
    """The plain mean. A control would assume something of where the paths came from."""

    def task(span: range) -> tuple[Tally, Ints]:
        walked = simulator.walk(rule, Paths(paths.stream, span))
        return Tally.of(walked.rewards), _counts(simulator, walked.periods)

    tally, exercised = Tally(), np.zeros(simulator.periods, np.int64)
    for part, counts in simulator.each(task, paths.span):
        tally, exercised = tally + part, exercised + counts
        progress(tally.count / len(paths.span))
    error = max(tally.std_error, ROUNDING * abs(tally.mean))
    return Valuation(
        tally.mean + 0.0, error, tally.count, exercised, 0.0, plain_paths=tally.count, aim=error
    )
