"""The paper's method: solve for several epsilons, and keep the best on validation paths."""

import time
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from stopbox.paper.closure import ClosureSolver
from stopbox.paper.epsilon import SOLVES, search_epsilon
from stopbox.paper.problem import RobustProblem, Solution
from stopbox.runtime.arrays import Floats
from stopbox.runtime.threads import in_order
from stopbox.schema.solver_limits import size_problem
from stopbox.stopping.boxes import Boxes, earned

SolverName = Literal["closure", "exact", "reference"]


class Trial(NamedTuple):
    """One solve. Only the exact solver has a `gap`, which is 0 when it proved its optimum."""

    epsilon: float
    objective: float
    validation_value: float
    seconds: float
    gap: float | None
    box_scale: float = 1.0


class RobustFit(NamedTuple):
    """The policy that validated best, and every trial in ascending order of epsilon."""

    boxes: Boxes
    epsilon: float
    objective: float
    validation_value: float
    gap: float | None
    trials: list[Trial]
    box_scale: float = 1.0


def learn_robust(
    states: Floats,
    rewards: Floats,
    validation_states: Floats,
    validation_rewards: Floats,
    *,
    floor: float,
    epsilons: Sequence[float] | None,
    solver: SolverName,
    time_limit: float,
    progress: Callable[[float], None],
    box_scales: Sequence[float] = (1.0,),
    solves: int = SOLVES,
) -> RobustFit:
    """Learn boxes from `states[period, axis, path]` and `rewards[period, path]`.

    Epsilon is in the units of the first axis; the others are scaled by their spread. Without
    `epsilons`, it is searched for in so many `solves`. Each solution's boxes reach from their
    centres by epsilon times the one of `box_scales` that validates best. `time_limit` is shared
    by all exact solves. `progress` is called on this thread with the share done, and may raise
    to abandon the work.
    """
    periods, paths = rewards.shape
    if refusal := size_problem(solver, paths, periods):
        raise ValueError(refusal)
    shift = max(0.0, -float(rewards.min()))
    problem = RobustProblem.of(states, rewards + shift if shift else rewards)
    grid = None if epsilons is None else sorted({float(epsilon) for epsilon in epsilons})
    planned = solves if grid is None else len(grid)
    solve = _solver(solver, problem, time_limit, planned)
    done: list[tuple[Trial, Boxes]] = []

    def attempt(epsilon: float) -> tuple[Trial, Boxes]:
        start = time.perf_counter()
        stop_period, objective, gap = solve(epsilon)
        each = [problem.policy(stop_period, scale * epsilon) for scale in box_scales]
        means = [
            float(earned(x, validation_states, validation_rewards, floor).mean()) for x in each
        ]
        k, seconds = means.index(max(means)), time.perf_counter() - start
        return Trial(epsilon, objective - shift, means[k], seconds, gap, box_scales[k]), each[k]

    def values(batch: Sequence[float]) -> list[float]:
        for outcome in in_order(attempt, batch) if solver == "closure" else map(attempt, batch):
            done.append(outcome)
            progress(len(done) / planned)
        return [trial.validation_value for trial, _ in done[-len(batch) :]]

    if grid is None:
        search_epsilon(values, problem.spread, paths, states.shape[1], solves)
    else:
        values(grid)
    done.sort(key=lambda outcome: outcome[0].epsilon)
    best, boxes = max(done, key=lambda outcome: outcome[0].validation_value)
    trials = [trial for trial, _ in done]
    return RobustFit(
        boxes, best.epsilon, best.objective, best.validation_value, best.gap, trials, best.box_scale
    )


def _solver(
    name: SolverName, problem: RobustProblem, time_limit: float, planned: int
) -> Callable[[float], Solution]:
    """The solve for one epsilon. networkx and SciPy are loaded only when they are asked for."""
    if name == "reference":
        from stopbox.paper.reference import solve_reference

        return lambda epsilon: solve_reference(problem, epsilon)
    closure = ClosureSolver(problem)
    if name == "closure":
        return closure.solve

    from stopbox.paper.exact import solve_exact

    deadline = time.monotonic() + time_limit
    solves_left = iter(range(planned, 0, -1))

    def exact(epsilon: float) -> Solution:
        seconds = (deadline - time.monotonic()) / next(solves_left)
        return solve_exact(problem, epsilon, closure.solve(epsilon), seconds)

    return exact
