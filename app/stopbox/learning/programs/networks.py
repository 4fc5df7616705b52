"""Backward induction with a network a date, for any program under any model."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from stopbox.learning.hold.fitting import ERROR_DEVIATIONS, rounded
from stopbox.learning.programs.own_futures import ScoreTest, memories_of, own_future, surprises_of
from stopbox.learning.programs.states import Explorer
from stopbox.program.dynamics import Dynamics
from stopbox.program.expectation import bridged, even_normals, expected
from stopbox.program.inputs import EACH_PRICE, Inputs, NetworkFit
from stopbox.program.interpreter import ContinuationValue, nothing
from stopbox.program.policy import ProgramPolicy, fitted_dates
from stopbox.program.state import MEMORIES, State
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.progress import Progress
from stopbox.runtime.threads import in_order, spans
from stopbox.stopping.networks.fit import Effort, fit_network
from stopbox.stopping.networks.network import Network

MARK_STRETCHES = 20
"""Where there is no right, fits lie this part of the maturity apart, or else on the dates."""
WORK = 8e8
"""The cells that the futures of all states may take: a few seconds."""
POINTS = 16, 1024
"""The least and the most futures of a state. Between them, their noise decides."""
NOISE = 7e-3
"""What a target may be out, as a share of the values' spread. A fit averages most of that away."""
NOISE_PER_MISFIT = 2.0
"""So it may also be this many times what the fits miss anyway."""
CARRIED_ERROR = 0.6
"""The share of a fit's squared error that the step to an earlier date does not average away."""
MISFIT = 2e-4
"""What a fit may miss besides that noise, as a share of the values' size, and be done."""
NOISE_FALLS = 1.6
"""With twice as many of Sobol's points, where the value jumps."""
PROBED_STATES = 128
"""These are valued twice, to measure the noise."""
DRAW_SETS = 256
"""States take turns at so many sets of draws, so that their errors average out in a fit."""
TASK_STATES = 1024
"""The states that one thread values at a time."""
OWN_PATHS = 32_768
"""Where each state has only its own future."""
MOST_HELD = 3e7
"""The numbers that the states of all dates may take in memory."""
WIDE_WEIGHT = 0.3
"""What a path from a wide start counts for in a fit."""
LARGE = 1.5
"""Beyond so many times the usual value, a miss counts relative to the value itself."""
FEW_FITS = 16
"""With more, each starts so near its end that half the steps do."""
PATHS_PER_UNIT = 30
"""On noisy targets, a network has one unit for so many paths, and then grows with their root."""
SHRINKAGE = 0.03
"""Over the number of such paths. It keeps units from following their noise."""
LEGS_WITH_MEMORY = 50
"""The dates over which such paths follow the policy, where the past matters.

On the surge process, two rights earn 3.12 with one date, 3.14 with 16 and 3.19 with all 50.
"""
MATERIAL_PAST = 3e-3
"""The past must move some date's values by this share of their size, to be worth asking for."""


class Budget(NamedTuple):
    """For each date."""

    states: int
    effort: Effort
    most_points: int = POINTS[1]


ONE_INPUT = Budget(1024, Effort(0, 12, 4, 2, 3))
TWO_INPUTS = Budget(2048, Effort(4, 16, 4, 1, 3), 128)
FEW_ASSETS = Budget(4096, Effort(4, 16, 4, 1, 3))
SEVERAL_ASSETS = Budget(6144, Effort(6, 22, 6, 2, 3))
"""From four on. Each may be the one that matters, so the value has many more bends."""
SUMMARISED = Budget(2048, Effort(3, 10, 4, 1, 2), 32)
"""For more assets than a network reads. More work would not mend what the summaries miss."""


def _budget(inputs: Inputs, assets: int) -> Budget:
    if len(inputs.names) <= 2:
        return (ONE_INPUT, TWO_INPUTS)[len(inputs.names) - 1]
    return FEW_ASSETS if assets <= 3 else SEVERAL_ASSETS if assets <= EACH_PRICE else SUMMARISED


def learn_fits(
    dynamics: Dynamics, progress: Progress, rows: Ints | None = None, paths: int | None = None
) -> dict[float, NetworkFit]:
    """From these `rows` of a dataset, or else from the model, with `paths` futures a date.

    The fits read the past only if it surely tells something, since every state must then give it.
    """
    program, model, _, _, dataset = dynamics.setting
    if not (dates := fitted_dates(program, MARK_STRETCHES)):
        return {}
    signed = not model.positive and (dataset is None or dataset.values.min() <= 0)
    induction = _Induction(
        dynamics, dates, inputs := Inputs.of(program, model, signed), rows, paths
    )
    fits = induction.fits(inputs, progress.part(0, 1 if model.markov else 0.5))
    if induction.past_matters:
        return induction.fits(inputs.with_memories(), progress.part(0.5, 1))
    return fits


def refitted(
    fits: Mapping[float, NetworkFit], dynamics: Dynamics, progress: Progress, paths: int | None
) -> dict[float, NetworkFit]:
    """In a market near theirs. Each starts from its twin, so that their errors are alike."""
    if not fits:
        return {}
    inputs = next(iter(fits.values())).inputs
    dates = fitted_dates(dynamics.setting.program, MARK_STRETCHES)
    return _Induction(dynamics, dates, inputs, None, paths).fits(inputs, progress, fits)


class _Induction:
    """The states of each fitted date, and the way from them to the next."""

    def __init__(
        self,
        dynamics: Dynamics,
        dates: list[int],
        inputs: Inputs,
        rows: Ints | None,
        paths: int | None,
    ) -> None:
        program, model, _, seed, _ = dynamics.setting
        self._dynamics, self._dates, self._nested = dynamics, dates, model.restartable
        states, effort, most = _budget(inputs, program.assets)
        self._random = np.random.default_rng([seed, len(dates)])
        ids = _ids(dynamics, len(dates), states if self._nested else paths or OWN_PATHS, rows)
        self._distinct = len(ids) if rows is None else min(len(rows), len(ids))
        explorer = Explorer(dynamics, ids, self._random)
        self._legs, self._wide = list(explorer.legs(dates)), explorer.wide
        self._surprises = None if self._nested else surprises_of(self._legs, self._distinct)
        if len(dates) > FEW_FITS:
            effort = effort._replace(steps=(effort.steps + 1) // 2)
        if not self._nested:
            units = int(np.clip(math.sqrt(self._distinct) / PATHS_PER_UNIT**0.5, 2, effort.outer))
            effort = effort._replace(inner=min(effort.inner, units // 3), outer=units, rounds=1)
        wanted = paths / len(ids) if paths else WORK / dynamics.path_cost / len(ids)
        most = 2 ** int(np.log2(np.clip(wanted, POINTS[0], POINTS[1] if paths else most)))
        self._effort, self._points = effort, (most if paths else POINTS[0], most)
        self._noise = self._misfit = 0.0
        """The deviations of the latest targets, where it is known, and of what their fit missed."""
        self._past, self._explained = ScoreTest(), 0.0

    @property
    def past_matters(self) -> bool:
        """Whether it explains what the fits so far have missed."""
        return self._past.is_sure and self._explained > MATERIAL_PAST

    def fits(
        self, inputs: Inputs, progress: Progress, twins: Mapping[float, NetworkFit] | None = None
    ) -> dict[float, NetworkFit]:
        """Backwards from the last date."""
        program, found = self._dynamics.setting.program, dict[float, NetworkFit]()
        fit: NetworkFit | None = None
        for k in reversed(range(len(self._dates))):
            if self._nested:
                targets = self._nested_targets(k, fit or nothing)
            else:
                ahead = slice(k, k + (LEGS_WITH_MEMORY if MEMORIES.keys() & inputs.names else 1))
                surprises = self._surprises and self._surprises[ahead]
                targets = own_future(
                    self._legs[ahead], ProgramPolicy.greedy(program, found), surprises
                )
            time = program.dates[self._dates[k]].time
            twin = twins[time] if twins else None
            found[time] = fit = self._fit(inputs, self._legs[k].start, targets, fit, twin)
            progress(1 - k / len(self._dates))
        return dict(sorted(found.items()))

    def _nested_targets(self, k: int, later: ContinuationValue) -> Floats:
        dates, leg = self._dynamics.setting.program.dates, self._legs[k]
        first, last = (*self._dates, len(dates) - 1)[k : k + 2]
        mean = partial(_expected, self._dynamics, (first, last), later)
        (points, most), probed = self._points, leg.start.take(np.arange(PROBED_STATES).repeat(2))
        one, other = mean(probed, points).reshape(-1, 2).T
        near = ~self._wide[:PROBED_STATES]
        noise = np.std((one - other)[near]) / math.sqrt(2)
        allowed = max(NOISE * one[near].std(), NOISE_PER_MISFIT * self._misfit)
        while noise > allowed and points < most:
            noise, points = noise / NOISE_FALLS, 2 * points
        self._noise = float(noise)
        return mean(leg.start, points)

    def _fit(
        self,
        inputs: Inputs,
        state: State,
        targets: Floats,
        later: NetworkFit | None,
        twin: NetworkFit | None,
    ) -> NetworkFit:
        read, size = inputs.read(state), float(np.abs(targets[~self._wide]).mean()) or 1.0
        weights, shrinkage = np.where(self._wide, WIDE_WEIGHT, 1.0), SHRINKAGE / self._distinct
        if self._nested:  # The targets are nearly exact, so their size may weigh them.
            weights, shrinkage = weights / np.maximum(np.abs(targets) / size / LARGE, 1) ** 2, 0.0
        goal = (MISFIT * size) ** 2 + self._noise**2 / 2
        start = next((each.network for each in (twin, later) if each), None)
        effort = self._effort._replace(swaps=0, rounds=1) if twin else self._effort
        network = fit_network(start, read, targets, weights, effort, self._random, shrinkage, goal)
        network = Network(*map(rounded, network))
        near = np.flatnonzero(~self._wide[: self._distinct])
        misses = (network.at(read) - targets)[near]
        if not self._dynamics.setting.model.markov:
            past = memories_of(state.take(near))
            self._past.add(misses, past)
            self._explained = max(
                self._explained, float(np.abs(past @ misses).max()) / len(near) / size
            )
        # The targets' noise averages out, and only a share of it is the fit's error.
        numbers = sum(part.size for part in network)
        squares = float(np.mean(misses**2))
        noise = min(self._noise**2, squares) if self._nested else squares
        variance = squares - noise * max(1 - numbers / self._distinct, 0)
        self._misfit = math.sqrt(squares - noise)
        variance += CARRIED_ERROR * (later.error / ERROR_DEVIATIONS) ** 2 if later else 0.0
        error = float(f"{ERROR_DEVIATIONS * math.sqrt(variance):.2g}")
        seen = rounded(np.array([read.min(axis=1), read.max(axis=1)]))
        return NetworkFit(inputs, network, seen, error)


def _ids(dynamics: Dynamics, dates: int, wanted: int, rows: Ints | None) -> Ints:
    """A dataset's paths are taken again where they are few, each time with other choices."""
    program = dynamics.setting.program
    held = 2 * dates * (len(dynamics.process.start) + program.assets + len(program.variables) + 2)
    count = max(min(wanted, int(MOST_HELD / held)), 256)
    if rows is None:
        return np.arange(count)
    return np.resize(rows, count if program.variables else min(len(rows), count))


def _expected(
    dynamics: Dynamics, dates: tuple[int, int], later: ContinuationValue, state: State, points: int
) -> Floats:
    steps, seed = dynamics.between(*dates), (dynamics.setting.seed, dates[0])
    sets = max(min(DRAW_SETS, state.size, 2**21 // (len(steps) * dynamics.draws * points)), 4)
    draws = bridged(even_normals(len(steps) * dynamics.draws, sets, points, seed), steps)

    def task(span: range) -> Floats:
        some = state.take(np.arange(span.start, span.stop))
        return expected(dynamics, steps, some, later, draws, span.start)

    return np.concatenate(list(in_order(task, spans(state.size, TASK_STATES))))
