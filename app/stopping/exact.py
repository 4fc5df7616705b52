"""The robust problem solved exactly: the paper's mixed-integer form of (BP), on HiGHS."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from app.runtime.arrays import Floats, Ints
from app.stopping.problem import RobustProblem, Solution


def solve_exact(
    problem: RobustProblem, epsilon: float, heuristic: Solution, seconds: float
) -> Solution:
    """Return the best choice found within `seconds`, which is at least as good as `heuristic`."""
    periods, paths = problem.levels.shape
    touching = np.array(
        [[problem.overlaps(epsilon, t, j) for j in range(paths)] for t in range(periods)]
    )
    best = heuristic.stop_period
    value = robust_total(problem.levels, touching, best)
    bound = float(problem.levels.max(axis=0).sum())
    if value < bound and seconds > 0:
        scale = float(problem.levels.max())
        gains, constraint = _mixed_integer_form(problem.levels / scale, touching)
        result = milp(
            -gains,
            integrality=np.arange(len(gains)) < periods * paths,
            bounds=Bounds(0, 1),
            constraints=constraint,
            options={"time_limit": seconds, "mip_rel_gap": 0},
        )
        if result.x is not None:
            found = result.x[: periods * paths].reshape(periods, paths).argmax(axis=0)
            if (total := robust_total(problem.levels, touching, found)) > value:
                best, value = found, total
        if result.success:
            bound = value
        elif result.mip_dual_bound is not None:
            bound = min(bound, -result.mip_dual_bound * scale)
    return Solution(best, problem.mean_reward(value), 1 - value / bound if bound > value else 0.0)


def robust_total(levels, touching, stop_period) -> int:
    """The objective of (IP): each path earns its least reward among the stops that reach it."""
    period = np.arange(len(levels))[:, None]
    reached = (touching & (stop_period == period)[:, :, None]).any(axis=1) & (period <= stop_period)
    return int(np.where(reached, levels, levels.max()).min(axis=0).sum())


class _Rows:
    def __init__(self):
        self.entries = []
        self.lower = []
        self.upper = []
        self.count = 0

    def add(self, terms, lower, upper):
        size = terms[0][1].size
        for sign, columns in terms:
            self.entries.append(
                (np.full(size, sign), self.count + np.arange(size), columns.ravel())
            )
        self.lower.append(np.full(size, lower))
        self.upper.append(np.full(size, upper))
        self.count += size


def _mixed_integer_form(rewards, touching):
    periods, paths = rewards.shape
    b = np.arange(periods * paths).reshape(periods, paths)
    gains = [np.zeros(b.size)]
    used = b.size
    rows = _Rows()
    for i in range(paths):
        kappa = np.unique(np.append(rewards[:, i], 0))
        level = np.searchsorted(kappa, rewards[:, i])
        w = used + np.arange(periods * len(kappa)).reshape(periods, -1)
        t, below = np.nonzero(np.arange(len(kappa)) < level[:, None])
        f = used + w.size + np.arange(len(t))
        used += w.size + f.size
        gains += [np.zeros(w.size), np.diff(kappa)[below]]
        rows.add([(1, f), (-1, b[t, i])], -np.inf, 0)
        rows.add([(1, f), (1, w[t, below])], -np.inf, 1)
        rows.add([(1, w[:-1]), (-1, w[1:])], -np.inf, 0)
        rows.add([(1, w[:, :-1]), (-1, w[:, 1:])], -np.inf, 0)
        rows.add([(1, b[:-1, i]), (1, w[:-1, 0]), (-1, w[1:, 0])], 0, 0)
        rows.add([(1, w[:1, 0])], 0, 0)
        rows.add([(1, b[-1:, i]), (1, w[-1:, 0])], 1, 1)
        t, j = np.nonzero(touching[:, i])
        rows.add([(1, b[t, j]), (-1, w[t, level[t]])], -np.inf, 0)
    values, row, column = (np.concatenate(part) for part in zip(*rows.entries, strict=True))
    matrix = coo_array((values, (row, column)), shape=(rows.count, used))
    return np.concatenate(gains), LinearConstraint(
        matrix, np.concatenate(rows.lower), np.concatenate(rows.upper)
    )
