"""How many states, draws and units backward induction spends."""

import math
from typing import NamedTuple

import numpy as np

from stopbox.learning.hold.inputs import reads_whole_state
from stopbox.learning.hold.moments import PAIRS_PER_MOMENT, pairs_for_all_moments
from stopbox.learning.hold.one_step import DRAW_COST, GROUP
from stopbox.simulation.simulator import Simulator
from stopbox.stopping.networks.fit import Effort

WORK = 8e8
"""The cells that the draws of all dates may take: a few seconds."""
LEAST_MISFIT, MOST_MISFIT = 1e-5, 2.5e-4
"""Per size: the limits on the misfit at which a fit is done."""
MARK_STEPS = 8
"""The times between dates are far apart, so each fit starts far from its end."""
LEAST_PAIRS = 4
"""With fewer, a state's noise is more than a network averages away."""
MOST_SUMMARISED_PAIRS = 64
"""More gain under 0.01% of a price on ten volatile assets."""
NOISE_PER_TARGET = 0.14
"""A policy loses about 3.5 times a state's variance. With this, that is half a standard error."""
USUAL_TARGET = 1.5e-4
"""Per size: the default standard error of an option on the best of several assets."""
LOOSE_TARGET = 7e-4
"""Per size and deviation. Beyond it, half the states cost a summary a tenth of that error."""
FEW_FITS = 16
"""With more, each fit starts so near its end that half the steps do.

Where values are smooth, so do half the states, since the next step averages their noise away.
"""
FEW_STATES = 2048
"""So many are not halved for that reason."""
MILD_STEP, FOR_SKEW = 0.3, (1, 64)
"""A step's noise grows about as the cube of its deviation beyond this. So do the pairs."""
MILD_STEP_FOR_FEW_PAIRS = 0.08
"""The same in one dimension. Beyond it, a dozen pairs would make clear states close calls."""
POOL_SIZES = 8192, 16384
"""States enough to find close calls among: with one dimension, and with more."""
MOST_FITS = 600, 64
"""Likewise. They keep a document's fits under about 200 kB."""


class Budget(NamedTuple):
    """Per date: states, and antithetic pairs of draws from each."""

    states: int
    pairs: int
    effort: Effort
    pool: int = POOL_SIZES[1]
    misfits: tuple[float, float] = LEAST_MISFIT, MOST_MISFIT
    pair_limits: tuple[int, int] = 0, 0
    """Between these, the pairs follow the noise from date to date."""
    noise: float = 0.0
    """The variance of a state's value that will do, if it is above the squared misfit."""
    mild_step: float = MILD_STEP

    def after(self, noise: float, misfit: float) -> "Budget":
        """For a date before one on which these pairs left a variance of `noise`."""
        factor = max(noise / max(self.noise, misfit**2), 1 / 2)
        least, most = self.pair_limits
        return self._replace(pairs=min(max(math.ceil(self.pairs * factor), least), most))

    def halved(self) -> "Budget":
        """With half the states."""
        return self._replace(states=self.states // 2, pool=self.pool // 2)

    def for_a_mark(self) -> "Budget":
        """For a time at which no one stops, where 0.15% of the size is close enough."""
        effort = self.effort._replace(steps=max(self.effort.steps, MARK_STEPS))
        return self._replace(effort=effort, misfits=(MOST_MISFIT, MOST_MISFIT))


BY_DIMENSION = (
    Budget(512, 12, Effort(0, 10, 2, 1, 3), POOL_SIZES[0], mild_step=MILD_STEP_FOR_FEW_PAIRS),
    Budget(4096, 48, Effort(4, 14, 6, 2, 5)),
    Budget(6144, 160, Effort(6, 18, 6, 2, 4)),
)
"""Each keeps the worst error on a quadrature's states under about half of 0.15% of the size."""
KNOCK_OUT = Budget(2048, 64, Effort(0, 14, 4, 2, 3), POOL_SIZES[0])
"""In one dimension. The jump at the barrier is noise that no control takes out."""
JUMPS = Budget(512, 96, Effort(0, 10, 2, 1, 3), POOL_SIZES[0])
"""In one dimension. Antithetic pairs cancel little of the noise of a move that is not smooth."""
OWN_STATE = Budget(4096, 24, Effort(4, 22, 6, 3, 5), misfits=(LEAST_MISFIT, 1.5e-4))
"""In two dimensions. An average hardly diffuses, so corners stay sharp and errors add up."""
SMOOTH = Budget(1024, 24, Effort(2, 12, 6, 1, 3), POOL_SIZES[0] // 2)
"""For a plain payoff on a price and its variance, with many short steps. The value bends once."""
SUMMARISED = Budget(2048, 16, Effort(2, 8, 3, 1, 1), POOL_SIZES[0])
"""For more assets. The inputs then miss a part of the state, which more work would not mend."""


def _dimension(simulator: Simulator) -> int:
    state = simulator.problem.state
    prices = 1 if state.underlying.moves_as_one_asset else simulator.assets
    return prices + len(state.extras) + bool(state.status_readings)


def _is_smooth(simulator: Simulator) -> bool:
    """Whether the fits need follow no corner: where assets change places, or an average lies."""
    problem = simulator.problem
    return problem.state.underlying.moves_as_one_asset and not problem.state_jumps_on_dates


def most_fits(simulator: Simulator) -> int:
    """Roughly."""
    return MOST_FITS[_dimension(simulator) > 1]


def _usual_budget(simulator: Simulator) -> Budget:
    problem, dimension = simulator.problem, _dimension(simulator)
    if not reads_whole_state(simulator):
        return SUMMARISED
    if dimension == 1 and simulator.terms.knocks_out:
        return KNOCK_OUT
    if dimension == 1 and not simulator.model.diffuses:
        return JUMPS
    if dimension == 2 and problem.state_jumps_on_dates:
        return OWN_STATE
    plain = _is_smooth(simulator) and problem.reward_is_continuous
    if dimension == 2 and plain and simulator.periods > FEW_FITS:
        return SMOOTH
    return BY_DIMENSION[min(dimension, len(BY_DIMENSION)) - 1]


def budget_for(
    sparse: Simulator, dates: int, paths: int | None = None, target: float | None = None
) -> Budget:
    """For a simulator on the keyframes, of which so many are exercise dates.

    `paths` is the draws per date, and `target` the price's standard error, if the request says.
    """
    budget = _usual_budget(sparse)
    if sparse.periods > FEW_FITS:
        effort = budget.effort._replace(steps=(budget.effort.steps + 1) // 2)
        budget = budget._replace(effort=effort)
        if budget.states > FEW_STATES and _is_smooth(sparse):
            budget = budget.halved()
    loss = target / sparse.size_today() if target else USUAL_TARGET
    loose = loss > max(LOOSE_TARGET * sparse.problem.deviation, USUAL_TARGET)
    if loose and not reads_whole_state(sparse):
        budget = budget.halved()
    step = sparse.problem.deviation / math.sqrt(dates if dates > 1 else sparse.periods)
    skew = np.clip((step / (budget.mild_step if dates > 1 else MILD_STEP)) ** 3, *FOR_SKEW)
    budget = budget._replace(pairs=int(budget.pairs * skew))
    affordable = int(WORK / (sparse.path_cost + DRAW_COST * sparse.periods))
    all_pairs = (paths or min(2 * budget.pairs * budget.states, affordable)) // 2
    states = min(budget.states, max(all_pairs // (2 * LEAST_PAIRS), GROUP))
    pairs = max(all_pairs // states, LEAST_PAIRS)
    budget = budget._replace(states=states, pairs=pairs, pair_limits=(pairs, pairs))
    if paths:
        return budget
    if reads_whole_state(sparse):
        least = max(pairs_for_all_moments(sparse.shock_count), 2 * PAIRS_PER_MOMENT)
        return budget._replace(pair_limits=(least, pairs))
    most = max(min(affordable // (2 * states), MOST_SUMMARISED_PAIRS), pairs)
    return budget._replace(pair_limits=(pairs, most), noise=NOISE_PER_TARGET * loss)
