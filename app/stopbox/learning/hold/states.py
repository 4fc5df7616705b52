"""The states on which a Markov model's hold values are fitted.

No path need reach them: the future of a state does not depend on how it came about.
"""

from typing import NamedTuple

import numpy as np

from stopbox.contracts import frame as rows
from stopbox.contracts.payoff import pay
from stopbox.learning.hold.inputs import reads_whole_state
from stopbox.models.state import Reading
from stopbox.policies.features import FeaturePlan, codes, derive, gather
from stopbox.runtime.arrays import Flags, Floats, Ints
from stopbox.runtime.jit import brief, kernel
from stopbox.runtime.summaries import select
from stopbox.simulation.simulator import Paths, Simulator
from stopbox.simulation.starts import WIDE_GAP, WIDE_REACH, Disperser
from stopbox.stopping.networks.network import Network

NATURAL_STREAM, POOL_STREAM = 50, 51
NATURAL_SHARE = 0.25, 0.5
"""Of the states from today's market. They count more where the inputs miss a part of the state."""
CLOSE_SHARE = 0.2
"""Of the states that the next date's fit finds the closest calls."""
BOX_REACH = 1.25
"""Half the pool has each asset anywhere this far from its spot, in logs: a factor of 3.5."""
BOX_GAP = 0.2
"""The deviation in logs between such a state's price and the contract's own state."""
TAIL_DEVIATIONS, TAIL_REACH = 6.0, 12.0
"""States reach this many deviations by maturity, up to where a value per size is flat, in logs.

Each fit reads the next one a step beyond its states. Where paths can go further than states do,
what a network makes up out there feeds back, and grows from date to date.
"""
TAIL_SHARE = 0.4
"""The most of the pool that goes that far. It falls to none where the wide starts reach enough."""
FRAME_VALUES = 2e7
"""The numbers that the paths from today's market may hold: 160 MB."""
BLOCK = 64
"""States copied at a time, so that they stay in the first-level cache for all rows."""


class States(NamedTuple):
    """`frames[row, state]`, and the networks' `inputs[input, state]`, which end with the payoff."""

    frames: Floats
    inputs: Floats
    from_today: int = 0
    """So many of the first states lie on paths from today's market."""


class _Paying(NamedTuple):
    """The states of the pool that pay something."""

    columns: Ints
    inputs: Floats


class StateSampler:
    """Mixes paths from today's market with a pool of states far and wide."""

    def __init__(
        self, simulator: Simulator, names: tuple[Reading, ...], count: int, pool: int
    ) -> None:
        self._simulator, self._count = simulator, count
        self._codes = codes(names, simulator.assets, simulator.terms.logs)
        self._plan = FeaturePlan.of(names, simulator.traits)
        self._random = np.random.default_rng([simulator.seed, POOL_STREAM])
        whole = reads_whole_state(simulator)
        natural = min(
            count * NATURAL_SHARE[not whole],
            FRAME_VALUES / simulator.periods / len(simulator.start),
        )
        self._natural = simulator.frames(Paths(NATURAL_STREAM, range(int(natural)), paired=False))
        frames = Disperser(simulator).frames(POOL_STREAM, range(2 * pool))
        if whole:
            frames[:, : pool // 2] = self._in_a_box(frames[rows.PRICES :, : pool // 2].copy())
        self._add_tails(frames)
        simulator.problem.scatter_status(frames, self._random)
        self._pool = self._read(frames)
        self._by_state = np.ascontiguousarray(frames.T)
        paying = np.flatnonzero(self._pool.inputs[-1] > simulator.terms.floor)
        self._paying = _Paying(paying, self._pool.inputs.take(paying, axis=1))

    def _in_a_box(self, states: Floats) -> Floats:
        simulator, n = self._simulator, states.shape[1]
        today = simulator.start[rows.PRICES : rows.PRICES + simulator.assets]
        apart = 1 if simulator.problem.state.underlying.moves_as_one_asset else len(today)
        states[: len(today)] = today + self._random.uniform(-BOX_REACH, BOX_REACH, (apart, n))
        frames = simulator.begin(states)
        simulator.problem.disperse(frames, self._random, np.full(n, BOX_GAP))
        simulator.problem.scatter_state(frames, self._random, BOX_REACH)
        return frames

    def _add_tails(self, frames: Floats) -> None:
        simulator = self._simulator
        reach = min(TAIL_DEVIATIONS * simulator.problem.deviation, TAIL_REACH)
        if reach <= WIDE_REACH:
            return
        far = self._random.random(frames.shape[1]) < TAIL_SHARE * (1 - WIDE_REACH / reach)
        states, n = frames[rows.PRICES :, far], np.count_nonzero(far)
        states[: simulator.assets] += self._random.uniform(-reach, reach, n)
        tails = simulator.begin(states)
        simulator.problem.disperse(tails, self._random, np.full(n, WIDE_GAP))
        frames[:, far] = tails

    def _read(self, frames: Floats) -> States:
        terms, n = self._simulator.terms, frames.shape[1]
        pay(terms, frames, n)
        derive(terms, self._plan, frames, n, 0)
        inputs = np.empty((len(self._codes), n))
        gather(self._codes, frames, n, inputs)
        return States(frames, inputs)

    def today(self) -> States:
        """The one state of today's market."""
        return self._read(self._simulator.start.copy())

    def at(self, keyframe: int, later: Network | None) -> States:
        """States in which the contract is alive at that keyframe. Calls must take turns."""
        problem, natural = self._simulator.problem, self._natural[:, keyframe]
        time, frames = float(problem.grid.times[keyframe]), np.empty((len(natural), self._count))
        is_alive, paying = problem.can_be_alive(self._pool.frames, time), self._paying
        values = np.empty(0) if later is None else later.at(paying.inputs)
        closest = _closest_calls(values, *paying, is_alive, int(CLOSE_SHARE * self._count))
        natural_alive = problem.can_be_alive(natural, time)
        sources = self._natural, keyframe, natural_alive, self._by_state, is_alive
        _assemble(*sources, closest, self._random.random(self._count), frames)
        problem.restart(frames, time)
        return self._read(frames)._replace(from_today=int(natural_alive.sum()))


@brief
def _closest_calls(values: Floats, columns: Ints, inputs: Floats, alive: Flags, most: int) -> Ints:
    """Those of the pool's `columns` whose values are nearest their payoffs."""
    payoffs, gaps, usable = inputs[len(inputs) - 1], np.empty(len(values)), 0
    for i in range(len(values)):
        counts = alive[columns[i]]
        gaps[usable] = values[i] = abs(payoffs[i] - values[i]) if counts else np.inf
        usable += counts
    found, count = np.empty(min(most, usable), np.int64), 0
    widest = select(gaps, usable, len(found) - 1) if len(found) else -1.0
    for i in range(len(values)):
        if values[i] <= widest and count < len(found):
            found[count] = columns[i]
            count += 1
    return found[:count]


@kernel
def _assemble(
    natural: Floats,
    keyframe: int,
    natural_alive: Flags,
    pool: Floats,
    pool_alive: Flags,
    closest: Ints,
    uniforms: Floats,
    out: Floats,
) -> None:
    """The natural states that are alive, a draw from those of `pool[state, row]`, the `closest`.

    None is drawn twice until all have been. If none is alive, any will do.
    """
    total, alive, first = out.shape[1], 0, 0
    columns, choices = np.empty(total, np.int64), np.empty(len(pool_alive), np.int64)
    for i in range(len(natural_alive)):
        columns[first] = i
        first += natural_alive[i]
    for i in range(len(choices)):
        choices[i] = i
    for i in range(len(choices)):
        if pool_alive[i]:
            choices[alive] = i
            alive += 1
    alive, end = alive or len(choices), total - len(closest)
    for i in range(first, end):
        j = (i - first) % alive
        k = j + int(uniforms[i] * (alive - j))
        choices[j], choices[k] = choices[k], choices[j]
        columns[i] = choices[j]
    for i in range(end, total):
        columns[i] = closest[i - end]
    for row in range(len(out)):
        for i in range(first):
            out[row, i] = natural[row, keyframe, columns[i]]
    for block in range(first, total, BLOCK):
        for row in range(len(out)):
            for i in range(block, min(block + BLOCK, total)):
                out[row, i] = pool[columns[i], row]
