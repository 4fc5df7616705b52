"""The times at which the value of holding is fitted.

The gain from stopping shrinks with the step to the next date, while a fit's error does not. So a
fine grid is learned on some of its dates, and the rest is interpolated.
"""

import math
from typing import NamedTuple

import numpy as np

from stopbox.contracts.grid import MOST_EVES
from stopbox.contracts.problem import StoppingProblem
from stopbox.market.clock import INSTANT
from stopbox.runtime.arrays import Floats, Ints

LEAST_STRIDES = 16
"""No stride is longer than the contract, or a price's memory, over this."""
USUAL_STRIDE = 8
"""Longer strides misplace the boundary by more than the fine grid itself loses."""
STRIDE_DEVIATION = 0.15
"""Nor may the underlying move much more in one: skipped dates are valued to first order."""
STRIDE_CHASE = 0.06
"""Nor may an average move more than this share of the way to the underlying."""
DEADLINE_STRIDES = 5
"""A stride is at most the way to the next deadline over this, since boundaries race towards one."""
MOST_BARRIER_DATES = 1024
"""A holder may need each date to get out before a knock-out, so up to this many are all fitted."""
DEVIATION_STEP = 0.05
"""Between fits, the deviation to maturity changes by this. Interpolation then errs by 0.2%."""
LAST_DEVIATION = 0.04
"""The most that is left after the last fit. The payoff's corner then costs a mark 0.2%."""
MARKS = 4, 12
"""The least and the most pieces into which that cuts a contract's life."""
MOST_JUMPS = 32
"""With more dates than this, the contract's state jumps too little on each to need its own fit."""
FADING, FADED = (0.06, 0.25, 0.6, 1.2, 2, 3, 4.5, 7, 11), 0.9
"""If a period outlasts a memory, fits lie so many before its end, within this share of it.

Further back, a price that reverts says nothing of its value on the date.
"""


class Keyframes(NamedTuple):
    """Ascending `times` that end at maturity. `periods` has each one's period, or -1 for none."""

    times: Floats
    periods: Ints

    def targets(self) -> Ints:
        """For each but the last, the keyframe from whose value it is learned.

        A date skips to the next date, so that no decision rests on the cheaper fits between.
        """
        following = np.arange(1, len(self.times))
        return np.where(self.periods[:-1] >= 0, self._next_dates(), following)

    def order(self) -> list[int]:
        """Backwards, but a date comes before the times after it, which can start from its fit."""
        ends = self._next_dates()
        return sorted(range(len(ends)), key=lambda k: (-ends[k], self.periods[k] < 0, -k))

    def _next_dates(self) -> Ints:
        dates = np.flatnonzero(self.periods >= 0)
        return dates[np.searchsorted(dates, np.arange(len(self.times) - 1), side="right")]


def learned_periods(problem: StoppingProblem, most: int) -> Ints:
    """The exercise dates that get a fit, and the last. There are about `most` at most."""
    times = problem.grid.times
    if len(times) <= (MOST_BARRIER_DATES if problem.needs_every_date else LEAST_STRIDES):
        return np.arange(len(times))
    deadlines = np.searchsorted(times, problem.grid.dividends).tolist()
    forced = {0, *deadlines, *(k - 1 for k in deadlines if k)}
    share = min((STRIDE_DEVIATION / (problem.deviation + 1e-9)) ** 2, 1 / LEAST_STRIDES)
    share *= min(problem.market.memory / problem.maturity, 1)
    smooth = min(int(len(times) * share), USUAL_STRIDE)
    longest, chosen = max(smooth, math.ceil(len(times) / most)), [len(times) - 1]
    deadline, moves = chosen[0], problem.own_state_moves()
    for floor in sorted(forced, reverse=True):
        while chosen[-1] > floor:
            calm = chosen[-1] - int(np.searchsorted(moves, moves[chosen[-1]] - STRIDE_CHASE))
            stride = max(min((deadline - chosen[-1]) // DEADLINE_STRIDES, longest, calm), 1)
            chosen.append(max(chosen[-1] - stride, floor))
        deadline = floor if len(deadlines) <= MOST_EVES else deadline
    return np.array(chosen[::-1])


def choose_keyframes(problem: StoppingProblem, most: int) -> Keyframes:
    """`learned_periods`, and the times between dates that a position's mark needs."""
    grid, periods = problem.grid, learned_periods(problem, most)
    dates, maturity = grid.times[periods], problem.maturity
    jumps = grid.dividends[:MOST_EVES]
    if problem.state_jumps_on_dates and len(grid.times) <= MOST_JUMPS:
        jumps = [*jumps, *grid.times[grid.times > 0]]
    times = np.unique(np.concatenate([[0.0], dates, _between_dates(grid.times, jumps)]))
    if len(grid.watch_times) <= MOST_JUMPS:  # A mark then simulates no further than the next watch.
        times = np.union1d(times, grid.watch_times[~np.isin(grid.watch_times, grid.times)])
    if len(dates) * (1 + len(FADING)) <= most:
        memory, lengths = problem.market.memory, np.diff(dates, prepend=0.0)
        leads = memory * np.array(FADING)[:, None]
        needed = (leads < FADED * lengths) & (lengths > memory)
        times = np.union1d(times, (dates - leads)[needed])
    pieces = int(np.clip(math.ceil(problem.deviation / DEVIATION_STEP), *MARKS))
    roots = np.arange(1, pieces) / pieces
    apart = np.abs(roots[:, None] - np.sqrt(1 - times / (maturity or 1))).min(axis=1)
    roots = roots[apart > 0.6 / pieces]  # None that nearly repeats a time.
    last = np.sqrt(1 - times[times < maturity] / (maturity or 1)).min(initial=roots.min(initial=1))
    while last * problem.deviation > LAST_DEVIATION and last > 0.02:
        roots = np.append(roots, last := last / 2)
    marks = maturity * (1 - roots**2)
    gaps = np.searchsorted(grid.times, marks)
    marks = marks[np.isin(gaps, periods) & np.isin(gaps - 1, [-1, *periods])]
    times = np.union1d(times, marks)
    found = np.full(len(times), -1)
    found[np.searchsorted(times, dates)] = periods
    return Keyframes(times, found)


def _between_dates(dates: Floats, jumps: list[float]) -> Floats:
    """Each jump and the instant before it, unless that is an exercise date."""
    times = np.concatenate([jumps, np.subtract(jumps, INSTANT)])
    return times[~np.isin(times, dates) & (times > 0)]
