"""Backward induction with a network a date, for any program under any model."""

from typing import NamedTuple

import numpy as np

from stopbox.learning.hold.fitting import ERROR_DEVIATIONS, rounded
from stopbox.learning.programs.states import Explorer, Leg
from stopbox.program.dynamics import Dynamics
from stopbox.program.expectation import bridged, even_normals, expected
from stopbox.program.hedging import hedges
from stopbox.program.inputs import EACH_PRICE, Inputs, NetworkFit
from stopbox.program.interpreter import ContinuationValue, nothing, value
from stopbox.program.policy import fitted_dates
from stopbox.program.state import State
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.progress import Progress
from stopbox.runtime.threads import in_order, spans
from stopbox.stopping.networks.fit import Effort, fit_network
from stopbox.stopping.networks.network import Network

MARK_STRETCHES = 6
"""Where there is no right, fits lie this part of the maturity apart, or else on the dates."""
WORK = 1e8
"""The cells that the futures of all states may take: a few seconds."""
POINTS = 16, 256
"""The least and the most futures of a state."""
DRAW_SETS = 256
"""States take turns at so many sets of draws, so that their errors average out in a fit."""
TASK_STATES = 1024
OWN_PATHS = 32_768
"""Where each state has only its own future."""
MOST_HELD = 3e7
"""The numbers that the states of all dates may take in memory."""
WIDE_WEIGHT = 0.3
"""What a path from a wide start counts for in a fit."""
FEW_FITS = 16
"""With more, each starts so near its end that half the steps do."""
STATES_PER_UNIT = 400
"""A network on noisy targets has one unit for so many paths, at most."""
SHRINKAGE = 3.0
"""On such targets, a unit must explain this many times what it would by chance."""


class Budget(NamedTuple):
    """For each date."""

    states: int
    effort: Effort


BY_INPUTS = {
    1: Budget(1024, Effort(0, 12, 4, 2, 3)),
    2: Budget(4096, Effort(4, 18, 6, 2, 3)),
}
MANY_INPUTS = Budget(6144, Effort(6, 20, 6, 2, 3))
SUMMARISED = Budget(3072, Effort(3, 12, 4, 1, 2))
"""For more assets than a network reads. More work would not mend what the summaries miss."""


def learn_fits(
    dynamics: Dynamics, progress: Progress, rows: Ints | None = None, paths: int | None = None
) -> dict[float, NetworkFit]:
    """From these `rows` of a dataset, or else from the model, with `paths` futures a date."""
    program, model, _, seed, dataset = dynamics.setting
    if not (dates := fitted_dates(program, MARK_STRETCHES)):
        return {}
    signed = not model.positive and (dataset is None or dataset.values.min() <= 0)
    inputs, nested = Inputs.of(program, model, signed), model.restartable
    budget = BY_INPUTS.get(len(inputs.names), MANY_INPUTS)
    budget = SUMMARISED if program.assets > EACH_PRICE else budget
    random = np.random.default_rng([seed, len(dates)])
    ids = _ids(dynamics, len(dates), budget.states if nested else paths or OWN_PATHS, rows)
    explorer = Explorer(dynamics, ids, random)
    legs = list(explorer.legs(dates, amplified=nested))
    weights, effort = np.where(explorer.wide, WIDE_WEIGHT, 1.0), budget.effort
    if len(dates) > FEW_FITS:
        effort = effort._replace(steps=(effort.steps + 1) // 2)
    if not nested:
        units = min(max(len(np.unique(ids)) // STATES_PER_UNIT, 2), effort.outer)
        effort = effort._replace(inner=min(effort.inner, units // 4), outer=units, rounds=1)
    wanted = paths / len(ids) if paths else WORK / dynamics.path_cost / len(ids)
    points = 2 ** int(np.log2(np.clip(wanted, *POINTS)))
    fits, later, network = dict[float, NetworkFit](), nothing, None
    for k in reversed(range(len(dates))):
        leg, following = legs.pop(), (*dates, len(program.dates) - 1)[k + 1]
        if nested:
            targets = _expected(dynamics, (dates[k], following), leg.start, later, points)
        else:
            targets = _own_future(dynamics, leg, following, later)
        read, size = inputs.read(leg.start), float(np.abs(targets).mean()) or 1.0
        relative = weights / np.maximum(np.abs(targets) / size, 1) if nested else weights
        shrinkage = 0.0 if nested else SHRINKAGE / len(np.unique(ids)) * 1e-2
        network = fit_network(network, read, targets, relative, effort, random, shrinkage)
        network = Network(*map(rounded, network))
        misses = (network.at(read) - targets)[~explorer.wide]
        # The noise of the targets averages out in the fit, and only its share is the fit's error.
        share = np.sqrt(sum(part.size for part in network) / len(ids)) if not nested else 0.5
        error = float(f"{ERROR_DEVIATIONS * share * np.sqrt(np.mean(misses**2)):.2g}")
        seen = rounded(np.array([read.min(axis=1), read.max(axis=1)]))
        later = fits[program.dates[dates[k]].time] = NetworkFit(inputs, network, seen, error)
        progress(1 - k / len(dates))
    return dict(sorted(fits.items()))


def _ids(dynamics: Dynamics, dates: int, wanted: int, rows: Ints | None) -> Ints:
    """A dataset's paths are taken again where they are few, each time with other choices."""
    program = dynamics.setting.program
    held = 2 * dates * (len(dynamics.process.start) + program.assets + len(program.variables) + 2)
    count = max(min(wanted, int(MOST_HELD / held)), 256)
    if rows is None:
        return np.arange(count)
    return np.resize(rows, count if program.variables else min(len(rows), count))


def _expected(
    dynamics: Dynamics, dates: tuple[int, int], state: State, later: ContinuationValue, points: int
) -> Floats:
    steps, seed = dynamics.between(*dates), (dynamics.setting.seed, dates[0])
    sets = max(min(DRAW_SETS, 2**22 // (len(steps) * dynamics.draws * points)), 4)
    draws = bridged(even_normals(len(steps) * dynamics.draws, sets, points, seed), steps)

    def task(span: range) -> Floats:
        some = state.take(np.arange(span.start, span.stop))
        return expected(dynamics, steps, some, later, draws, span.start)

    return np.concatenate(list(in_order(task, spans(state.size, TASK_STATES))))


def _own_future(dynamics: Dynamics, leg: Leg, following: int, later: ContinuationValue) -> Floats:
    """The value at each path's own arrival, less what a hedge of its surprises explains."""
    events = dynamics.setting.program.dates[following].events
    targets = leg.paid + leg.factor * value(events, leg.arrival, later)
    if dynamics.has_surprises:
        gains = (hedges(lambda x: value(events, x, later), leg.start) * leg.surprises).sum(axis=0)
        if (spread := gains @ gains) > 0:
            targets = targets - gains * np.clip(gains @ (targets - targets.mean()) / spread, 0, 1)
    return np.asarray(targets)
