"""Second opinions: other methods' policies, learned on paths of their own and valued on ours."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol

import numpy as np

from stopbox.contracts.frame import CONTROL
from stopbox.paper.pathwise import fit_pathwise
from stopbox.paper.regression import BLOCK, fit_least_squares
from stopbox.paper.tree import fit_tree
from stopbox.runtime.arrays import Floats
from stopbox.runtime.progress import Progress
from stopbox.runtime.threads import in_order, spans
from stopbox.schema.challenger_basis import FIRST, KNOCKED, Basis, Paths
from stopbox.schema.challenger_settings import (
    TIME_SHAPES,
    ChallengerProblem,
    Entry,
    LeastSquares,
    Pathwise,
    Tree,
    check_challengers,
)
from stopbox.schema.request import PricingRequest
from stopbox.schema.result import ChallengerResult, Estimate
from stopbox.simulation import simulator as simulation
from stopbox.simulation.simulator import Simulator, Stream
from stopbox.simulation.tally import Tally, draws
from stopbox.stopping.boxes import earned

Earner = Callable[[Paths], Floats]

BLOCK_CELLS = 10_000_000
FRAME_ROWS = 100
"""About the most numbers that a path holds on one date."""
INNER_STREAM = Stream.CHALLENGER + 1


class Contest(Protocol):
    """The problem that the challengers learn, and the paths on which they meet our policy."""

    @property
    def periods(self) -> int: ...
    @property
    def floor(self) -> float: ...
    def record(self, entry: Entry, stream: int, span: range) -> Paths: ...
    def our_rewards(self, span: range) -> Floats: ...
    def independent(self, values: Floats) -> Floats: ...
    def money(self, reward: Estimate, is_difference: bool) -> Estimate: ...

    def surprises(self, entry: Entry, basis: Basis, inner: int, span: range) -> Floats:
        """`[function, period, path]`: each function on the next date, less its mean over so many
        `inner` paths. A last row holds the steps of the paths' own control."""


def value_challengers(
    simulator: Simulator,
    request: PricingRequest,
    test_paths: int,
    our_values: Callable[[range], Floats],
    progress: Progress,
) -> dict[str, ChallengerResult]:
    """`our_values(span)` is our policy's reward on those test paths. It is called on the pool."""
    rows = simulator.stream_size(Stream.CHALLENGER)
    problem = ChallengerProblem(
        simulator.option, simulator.model, simulator.grid, simulator.assets, None, rows
    )
    entries = check_challengers(request.challengers, problem)
    return compete(_OptionContest(simulator, our_values), entries, test_paths, progress)


def compete(
    contest: Contest, entries: list[Entry], test_paths: int, progress: Progress
) -> dict[str, ChallengerResult]:
    """Learn each challenger, and value it beside our policy."""
    results: dict[str, ChallengerResult] = {}
    for at, entry in enumerate(entries):
        share = progress.part(at / len(entries), (at + 1) / len(entries))
        start = time.perf_counter()
        earner = _learn(contest, entry, share.part(0, 0.6))
        price, lead = _value(contest, entry, earner, test_paths, share.part(0.6, 1))
        results[entry.settings.name] = ChallengerResult(
            price=price.value,
            std_error=price.std_error,
            seconds=time.perf_counter() - start,
            difference=lead,
        )
    return results


def _spans(contest: Contest, entry: Entry, paths: int) -> Iterator[range]:
    cells = (len(entry.basis.readings) + 1) * contest.periods
    return spans(paths, max(2, min(BLOCK, BLOCK_CELLS // cells) & -2))


def _learn(contest: Contest, entry: Entry, progress: Progress) -> Earner:
    states = np.empty((len(entry.basis.readings), contest.periods, entry.paths)).transpose(1, 0, 2)
    train = Paths(states, np.empty((contest.periods, entry.paths)))

    def record(span: range) -> int:
        for whole, part in zip(train, contest.record(entry, Stream.CHALLENGER, span), strict=True):
            whole[..., span.start : span.stop] = part
        return span.stop

    for done in in_order(record, _spans(contest, entry, entry.paths)):
        progress(0.2 * done / entry.paths)
    floor, progress = contest.floor, progress.part(0.2, 1)
    match entry.settings:
        case Tree(min_improvement=least):
            boxes = fit_tree(train.states[:, FIRST:], train.rewards, floor, least, progress)
            return lambda paths: earned(
                boxes, np.ascontiguousarray(paths.states[:, FIRST:]), paths.rewards, floor
            )
        case LeastSquares(in_the_money_only=only):
            basis = entry.basis.fitted(train, floor, by_period=True)
            return fit_least_squares(train, basis, floor, progress, in_the_money_only=only).earned
        case Pathwise() as settings:
            basis = entry.basis.fitted(train, floor, by_period=False)
            steps = _martingale_steps(contest, entry, settings, basis, progress.part(0, 0.8))
            return fit_pathwise(train, basis, steps, floor, progress.part(0.8, 1)).earned


def _martingale_steps(
    contest: Contest, entry: Entry, settings: Pathwise, basis: Basis, progress: Progress
) -> Floats:
    inner, periods = settings.inner_paths, contest.periods
    size = max(1, min(2 * BLOCK // inner, BLOCK_CELLS // (FRAME_ROWS * periods)))
    parts = []
    for part in in_order(partial(contest.surprises, entry, basis, inner), spans(entry.paths, size)):
        parts.append(part)
        progress(min(1, len(parts) * size / entry.paths))
    steps = np.concatenate(parts, axis=2)
    if settings.basis:
        return steps[:-1]
    left = np.linspace(1, 0, periods - 1)[:, None]
    return np.concatenate([steps * left ** (k / 2) for k in range(TIME_SHAPES)])


def _value(
    contest: Contest, entry: Entry, earner: Earner, test_paths: int, progress: Progress
) -> tuple[Estimate, Estimate]:
    """The challenger's price, and its mean lead over ours."""

    def tally(span: range) -> tuple[int, list[Tally]]:
        theirs = earner(contest.record(entry, Stream.TEST, span))
        both = theirs, theirs - contest.our_rewards(span)
        return span.stop, [Tally.of(contest.independent(x)) for x in both]

    price, lead = Tally(), Tally()
    for done, parts in in_order(tally, _spans(contest, entry, test_paths)):
        price, lead = price + parts[0], lead + parts[1]
        progress(done / test_paths)
    return contest.money(price.estimate(), False), contest.money(lead.estimate(), True)


class _OptionContest:
    def __init__(self, simulator: Simulator, our_values: Callable[[range], Floats]) -> None:
        self._simulator, self._ours = simulator, our_values
        self.periods, self.floor = simulator.periods, simulator.terms.floor

    def record(self, entry: Entry, stream: int, span: range) -> Paths:
        """What a holder takes at a knock-out is no choice. It moves to the last period, where every
        path that has not stopped collects."""
        readings = ["reward", *entry.basis.readings]
        recorded = self._simulator.record(readings, simulation.Paths(stream, span))
        rewards, states = recorded[0], recorded[1:]
        if self._simulator.terms.knocks_out:
            for reward, knocked in zip(rewards[:-1], states[KNOCKED], strict=False):
                rewards[-1] += reward * knocked
                reward *= 1 - knocked
        return Paths(states.transpose(1, 0, 2), rewards)

    def our_rewards(self, span: range) -> Floats:
        return self._ours(span)

    def independent(self, values: Floats) -> Floats:
        return draws(self._simulator, values)

    def money(self, reward: Estimate, is_difference: bool) -> Estimate:
        return reward

    def surprises(self, entry: Entry, basis: Basis, inner: int, span: range) -> Floats:
        simulator, periods, readings = self._simulator, self.periods, entry.basis.readings
        functions, outer = entry.basis.count(periods), simulation.Paths(Stream.CHALLENGER, span)
        frames, recorded = simulator.frames(outer), simulator.record(readings, outer)
        ids = range(span.start * inner, span.stop * inner)
        steps = np.empty((functions + 1, periods - 1, len(span)))
        for t in range(periods - 1):
            onward = simulation.Paths(INNER_STREAM, ids, starts=frames[:, t], repeat=inner, after=t)
            values = functions_at(
                basis, periods, t + 1, simulator.record(readings, onward, 1)[:, 0]
            )
            expected = values.reshape(functions, len(span), inner).mean(axis=2)
            surprise = functions_at(basis, periods, t + 1, recorded[:, t + 1]) - expected
            steps[:-1, t] = simulator.discounts[t + 1] * surprise
        steps[-1] = np.diff(frames[CONTROL], axis=0)
        return steps


def functions_at(basis: Basis, periods: int, t: int, states: Floats) -> Floats:
    """In period t, from `states[reading, path]`, which stand in for those of every period."""
    paths = Paths(np.broadcast_to(states, (periods, *states.shape)), states[:0])
    return basis(paths, t, np.arange(states.shape[1]))
