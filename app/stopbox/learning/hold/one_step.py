"""The mean value on the next exercise date, from each of many states.

Antithetic pairs take out the noise that is linear in the shocks. The pairs are then weighted so
that the shocks' squares and products have their exact means, which takes out most of the rest.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from stopbox.contracts.frame import PRICES, SIZE
from stopbox.learning.hold.moments import Matched, match_moments, weighted_means
from stopbox.market.clock import INSTANT
from stopbox.models.state import Reading
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.jit import brief
from stopbox.runtime.threads import Start, in_order, spans
from stopbox.simulation.simulator import Paths, Simulator, Stream

GROUP = 256
"""States that draw their own shocks. Later states reuse them, and so their weights too."""
DRAW_COST = 25
"""The cells that it takes to set a draw up and to value it."""
PIECE_COST = 1.5e6
"""The cells in one task for the pool. With fewer, its Python takes as long as its kernels."""
PIECES_AHEAD = 8
"""The pieces of a date that may be drawn early. Each holds a few MB until its date comes."""

Worth = Callable[[Floats, Floats], Floats]
"""The value per size of being on the next date, from the networks' inputs and the underlying."""


class Means(NamedTuple):
    """Per size of each state, in the money of its time."""

    value: Floats
    payoff: Floats
    """Of exercising on the next date, come what may."""
    variance: Floats
    """Of the noise in `value`."""


class _Arrivals(NamedTuple):
    """Of some states' draws, all that needs no later fit."""

    matched: Matched
    inputs: Floats
    underlying: Floats
    scales: Floats
    """What a worth of 1 adds to a draw's value: the discounted size, or 0 once it has ended."""
    exercised: Floats


class _Piece(NamedTuple):
    case: int
    columns: Ints
    arrivals: Callable[[], _Arrivals]


class OneStep:
    """From `frames` at one date of the simulator's grid to its date `target`.

    The draws are started at once, so that other threads can make them while a later date is
    fitted. `hedged` subtracts the paths' control, which pays only where the noise is large.
    """

    def __init__(
        self,
        simulator: Simulator,
        names: tuple[Reading, ...],
        frames: Floats,
        keyframe: int,
        target: int,
        pairs: int,
        hedged: bool,
        random: np.random.Generator,
        start: Start,
    ) -> None:
        terms, count, dates = simulator.terms, frames.shape[1], target - keyframe
        steps, group = simulator.steps_after(keyframe, dates), min(GROUP, count)
        lengths = simulator.steps["length"][steps.start : steps.stop] + INSTANT
        roots, hedged = np.sqrt(lengths / lengths.sum()), hedged and not terms.side
        draws = _Draws(simulator, names, keyframe, dates, steps, roots, pairs, hedged)
        cells = simulator.path_cost * len(steps) / len(simulator.steps)
        cost = 2 * pairs * count * (cells + DRAW_COST * dates)
        size = -(-group // math.ceil(cost / PIECE_COST))
        self._units = simulator.discounts[keyframe] * frames[SIZE]
        self._pieces: list[_Piece] = []
        cases = simulator.model.cases(frames[PRICES:], simulator.grid.nodes, steps, random)
        self._chances = [chance for chance, _ in cases]
        for case, (_, states) in enumerate(cases):
            for sets in spans(group, size):
                columns = _columns(count, group, sets)
                task = partial(draws.arrivals, frames[:PRICES], states, columns, sets)
                early = len(self._pieces) < PIECES_AHEAD
                self._pieces.append(_Piece(case, columns, start(task) if early else task))

    def means(self, worth: Worth) -> Means:
        """Once the target's `worth` is known."""
        found = np.empty((len(self._chances), len(Means._fields), len(self._units)))

        def fill(piece: _Piece) -> None:
            matched, inputs, underlying, scales, exercised = piece.arrivals()
            draws = worth(inputs, underlying), scales, inputs[-1], exercised
            weighted_means(*matched, *draws, piece.columns, found[piece.case])

        for _ in in_order(fill, self._pieces):
            pass
        return Means(*_combined(found, np.array(self._chances), self._units))


@lru_cache(maxsize=64)
def _columns(count: int, group: int, sets: range) -> Ints:
    """Of the states that take these sets of shocks."""
    columns = (np.arange(0, count, group)[:, None] + np.array(sets)).ravel()
    return np.asarray(columns[columns < count])


@brief
def _combined(cases: Floats, chances: Floats, units: Floats) -> Floats:
    out = np.zeros(cases.shape[1:])
    for case in range(len(cases)):
        for i in range(len(units)):
            share = chances[case] / units[i]
            out[0, i] += share * cases[case, 0, i]
            out[1, i] += share * cases[case, 1, i]
            out[2, i] += share * share * cases[case, 2, i]
    return out


class _Draws(NamedTuple):
    simulator: Simulator
    names: tuple[Reading, ...]
    keyframe: int
    dates: int
    steps: range
    roots: Floats
    """Of each step's share of the time. They sum its normals to a standard one."""
    pairs: int
    hedged: bool

    def arrivals(self, heads: Floats, states: Floats, columns: Ints, sets: range) -> _Arrivals:
        """These columns take the `sets` of shocks in turn. `heads` are the frames' first rows."""
        simulator, names, keyframe, dates, steps, roots, pairs, hedged = self
        starts = np.concatenate([heads.take(columns, axis=1), states.take(columns, axis=1)])
        draws = simulator.draws(Stream.REFINE, range(sets.start * pairs, sets.stop * pairs), steps)
        matched = match_moments(draws, roots, simulator.shock_count, pairs)
        has_barrier = bool(simulator.terms.side)
        readings: list[str | Reading] = [*names, "size", "underlying"]
        readings += ["reward", "knocked"] * has_barrier + ["control"] * hedged
        span = range(2 * pairs * len(columns))
        paths = Paths(Stream.REFINE, span, True, starts, 2 * pairs, keyframe, draws=draws)
        recorded = simulator.record(readings, paths, dates)
        payoffs, sizes, underlying, *others = recorded[len(names) - 1 :]
        sizes *= simulator.discounts[keyframe + 1 : keyframe + dates + 1, None]
        scales = sizes[-1]
        if has_barrier:
            rewards, knocked = others[:2]
            exercised = rewards[-1]
            if dates > 1:
                exercised += (rewards[:-1] - payoffs[:-1] * sizes[:-1]).sum(axis=0)
            scales *= 1 - simulator.terms.knocks_out * knocked[-1]
        else:
            exercised = payoffs[-1] * scales
        if hedged:
            exercised -= others[-1][-1] - simulator.control_at(starts, keyframe).repeat(2 * pairs)
        inputs = np.ascontiguousarray(recorded[: len(names), -1])
        return _Arrivals(matched, inputs, underlying[-1], scales, exercised)
