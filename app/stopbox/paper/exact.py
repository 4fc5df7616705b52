"""The robust problem solved exactly: the paper's mixed-integer form of (BP), on HiGHS.

The form has the paper's binary b[t, i] ("path i chooses period t") and its valid equalities, which
add up to sum_t b[t, i] = 1. Its w and f are condensed, which leaves O(NT) variables of O(NT^2) and
tightens the relaxation:

- u[t, i] >= b[t, j] for each path j that touches i in period t, the paper's w[i, t, L_t].
- y[i, l] is the paper's sum_t f[i, t, l]: path i earns the step from reward level l to the next.
  That takes a choice among the periods that pay more than level l, so y <= sum of their b. And for
  each other period s, the choice comes before s or nothing touches the path there:
  y <= (sum of their b before s) + 1 - u[s, i].
"""

import time

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from stopbox.paper.problem import RobustProblem, Solution
from stopbox.runtime.arrays import Flags, Floats, Ints

OBJECTIVE_SCALE = 1e3
"""The largest reward, to HiGHS. It stops at an absolute gap of 1e-6, which is then negligible."""


def solve_exact(
    problem: RobustProblem, epsilon: float, heuristic: Solution, seconds: float
) -> Solution:
    """Return the best choice found within `seconds`, which is at least as good as `heuristic`."""
    deadline = time.monotonic() + seconds
    levels = problem.levels
    touching = np.array([problem.touching(epsilon, t) for t in range(len(levels))])
    best = heuristic.stop_period
    value = _robust_total(levels, touching, best)
    bound = float(levels.max(axis=0).sum())
    if value < bound and seconds > 0:
        unit = float(levels.max()) / OBJECTIVE_SCALE
        gains, constraints = _mixed_integer_form(levels, touching)
        result = milp(
            -gains / unit,
            integrality=np.arange(len(gains)) < levels.size,
            bounds=Bounds(0, 1),
            constraints=constraints,
            options={"time_limit": max(deadline - time.monotonic(), 0.0), "mip_rel_gap": 0},
        )
        if result.x is not None:
            found = result.x[: levels.size].reshape(levels.shape).argmax(axis=0)
            if (total := _robust_total(levels, touching, found)) > value:
                best, value = found, total
        if result.success:
            bound = value
        elif result.get("mip_dual_bound") is not None:
            bound = min(bound, -result.mip_dual_bound * unit)
    return Solution(best, problem.mean_reward(value), 1 - value / bound if bound > value else 0.0)


def _robust_total(levels: Ints, touching: Flags, stop_period: Ints) -> int:
    """The objective of (IP): each path earns its least reward among the stops that reach it."""
    period = np.arange(len(levels))[:, None]
    reached = (touching & (stop_period == period)[:, None]).any(axis=2) & (period <= stop_period)
    return int(np.where(reached, levels, levels.max()).min(axis=0).sum())


class _Rows:
    """A sparse system of constraints, collected a block at a time."""

    def __init__(self) -> None:
        self._entries: list[tuple[Floats, Ints, Ints]] = []
        self._bounds: list[Floats] = []
        self._count = 0

    def add(self, count: int, lower: float, upper: float) -> Ints:
        """Append rows with these bounds, and return their numbers."""
        self._bounds.append(np.full((count, 2), (lower, upper)))
        self._count += count
        return np.arange(self._count - count, self._count)

    def put(self, value: float, rows: Ints, columns: Ints) -> None:
        self._entries.append((np.full(len(rows), value), rows, columns))

    def constraints(self, variables: int) -> LinearConstraint:
        values, rows, columns = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = coo_array((values, (rows, columns)), shape=(self._count, variables))
        return LinearConstraint(matrix, *np.concatenate(self._bounds).T)


def _mixed_integer_form(levels: Ints, touching: Flags) -> tuple[Floats, LinearConstraint]:
    """The gains and constraints of the variables b, u and y, in that order."""
    periods, paths = levels.shape
    b, u = np.arange(2 * levels.size).reshape(2, periods, paths)
    gains, variables = [np.zeros(2 * levels.size)], 2 * levels.size
    rows = _Rows()
    rows.put(1, np.tile(rows.add(paths, 1, 1), periods), b.ravel())
    earlier = np.tri(periods, k=-1, dtype=bool)
    for i, reward in enumerate(levels.T):
        kappa = np.unique(np.append(reward, 0))
        y = variables + np.arange(len(kappa) - 1)
        gains.append(np.diff(kappa).astype(float))
        variables += len(y)
        pays = reward > kappa[:-1, None]

        chosen = rows.add(len(y), -np.inf, 0)
        level, t = np.nonzero(pays)
        rows.put(1, chosen, y)
        rows.put(-1, chosen[level], b[t, i])

        # A touch matters only where the path could do better by going on.
        harmful = ~pays & (pays @ earlier) & (touching[:, i].sum(axis=1) > 1)
        level, s = np.nonzero(harmful)
        spared = rows.add(len(s), -np.inf, 1)
        row, t = np.nonzero(pays[level] & earlier[s])
        rows.put(1, spared, y[level])
        rows.put(1, spared, u[s, i])
        rows.put(-1, spared[row], b[t, i])

        s, j = np.nonzero(touching[:, i] & harmful.any(axis=0)[:, None])
        touched = rows.add(len(s), -np.inf, 0)
        rows.put(1, touched, b[s, j])
        rows.put(-1, touched, u[s, i])
    return np.concatenate(gains), rows.constraints(variables)
