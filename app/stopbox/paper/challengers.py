"""Second opinions: other methods' policies, learned on paths of their own and valued on ours."""

import time
from collections.abc import Callable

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
INNER_STREAM = Stream.CHALLENGER + 1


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
    results: dict[str, ChallengerResult] = {}
    for at, entry in enumerate(entries):
        share = progress.part(at / len(entries), (at + 1) / len(entries))
        start = time.perf_counter()
        earner = _learn(simulator, entry, share.part(0, 0.6))
        price, lead = _value(simulator, entry, earner, test_paths, our_values, share.part(0.6, 1))
        results[entry.settings.name] = ChallengerResult(
            price=price.value,
            std_error=price.std_error,
            seconds=time.perf_counter() - start,
            difference=lead,
        )
    return results


def _learn(simulator: Simulator, entry: Entry, progress: Progress) -> Earner:
    readings = ["reward", *entry.basis.readings]
    recorded = np.empty((len(readings), simulator.periods, entry.paths))

    def record(span: range) -> int:
        simulator.record_into(
            recorded, span.start, readings, simulation.Paths(Stream.CHALLENGER, span)
        )
        return span.stop

    for done in simulator.each(record, range(entry.paths)):
        progress(0.2 * done / entry.paths)
    train, floor, progress = (
        _paths(simulator, recorded),
        simulator.terms.floor,
        progress.part(0.2, 1),
    )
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
            steps = _martingale_steps(simulator, entry, settings, basis, progress.part(0, 0.8))
            return fit_pathwise(train, basis, steps, floor, progress.part(0.8, 1)).earned


def _paths(simulator: Simulator, recorded: Floats) -> Paths:
    """Split `[reading, period, path]`, whose first reading is the reward.

    What a holder takes at a knock-out is no choice. It moves to the last period, where every path
    that has not stopped collects.
    """
    rewards, states = recorded[0], recorded[1:]
    if simulator.terms.knocks_out:
        for reward, knocked in zip(rewards[:-1], states[KNOCKED], strict=False):
            rewards[-1] += reward * knocked
            reward *= 1 - knocked
    return Paths(states.transpose(1, 0, 2), rewards)


def _martingale_steps(
    simulator: Simulator, entry: Entry, settings: Pathwise, basis: Basis, progress: Progress
) -> Floats:
    """Each function on the next date less its mean over inner paths, `[function, period, path]`."""
    inner, periods, readings = settings.inner_paths, simulator.periods, entry.basis.readings
    functions = entry.basis.count(periods)

    def functions_at(t: int, recorded: Floats) -> Floats:
        """From `recorded[reading, path]`, which stands in for the states of every period."""
        paths = Paths(np.broadcast_to(recorded, (periods, *recorded.shape)), recorded[:0])
        return basis(paths, t, np.arange(recorded.shape[1]))

    def steps_of(span: range) -> Floats:
        outer = simulation.Paths(Stream.CHALLENGER, span)
        frames, recorded = simulator.frames(outer), simulator.record(readings, outer)
        ids = range(span.start * inner, span.stop * inner)
        steps = np.empty((functions + 1, periods - 1, len(span)))
        for t in range(periods - 1):
            onward = simulation.Paths(INNER_STREAM, ids, starts=frames[:, t], repeat=inner, after=t)
            values = functions_at(t + 1, simulator.record(readings, onward, 1)[:, 0])
            expected = values.reshape(functions, len(span), inner).mean(axis=2)
            surprise = functions_at(t + 1, recorded[:, t + 1]) - expected
            steps[:-1, t] = simulator.discounts[t + 1] * surprise
        steps[-1] = np.diff(frames[CONTROL], axis=0)
        return steps

    size = max(1, min(2 * BLOCK // inner, BLOCK_CELLS // (len(simulator.start) * periods)))
    parts = []
    for part in in_order(steps_of, spans(entry.paths, size)):
        parts.append(part)
        progress(min(1, len(parts) * size / entry.paths))
    steps = np.concatenate(parts, axis=2)
    if settings.basis:
        return steps[:-1]
    left = np.linspace(1, 0, periods - 1)[:, None]
    return np.concatenate([steps * left ** (k / 2) for k in range(TIME_SHAPES)])


def _value(
    simulator: Simulator,
    entry: Entry,
    earner: Earner,
    test_paths: int,
    our_values: Callable[[range], Floats],
    progress: Progress,
) -> tuple[Estimate, Estimate]:
    """The challenger's mean reward, and its mean lead over ours."""
    readings = ["reward", *entry.basis.readings]

    def tally(span: range) -> list[Tally]:
        recorded = simulator.record(readings, simulation.Paths(Stream.TEST, span))
        theirs = earner(_paths(simulator, recorded))
        return [Tally.of(draws(simulator, x)) for x in (theirs, theirs - our_values(span))]

    size = max(2, min(BLOCK, BLOCK_CELLS // (len(readings) * simulator.periods)) & -2)
    price, lead = Tally(), Tally()
    for done, parts in enumerate(in_order(tally, spans(test_paths, size)), 1):
        price, lead = price + parts[0], lead + parts[1]
        progress(min(1, done * size / test_paths))
    return price.estimate(), lead.estimate()
