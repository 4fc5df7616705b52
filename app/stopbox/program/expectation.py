"""The value of a state as the mean, over evenly spread futures, of its value on a later date.

Induction takes its targets from here, a decision its marks between dates, and the dual bound its
martingale.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from stopbox.models.brownian_bridge import halvings
from stopbox.program.dynamics import Dynamics, Step, discount
from stopbox.program.events import Date
from stopbox.program.interpreter import ContinuationValue, run, value
from stopbox.program.state import State
from stopbox.runtime.arrays import Flags, Floats, Ints, Singles

TILE = 16_384
"""Futures followed at a time, so that a row of them stays in the second-level cache."""
FEW_ROWS = 16
"""A model with more rows of state follows fewer."""
MOST_DIMENSIONS = 1024
"""Of Sobol's points. Further draws, which only fill in the finest steps, are plain ones."""
BITS = 30


@lru_cache(maxsize=16)
def _sobol(dimensions: int, count: int) -> Ints:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, bits=BITS, rng=0)
    return np.asarray((engine.random(count).T * 2**BITS).astype(np.int64))


def even_normals(dimensions: int, sets: int, points: int, seed: Sequence[int]) -> Singles:
    """`[dimension, set, point]`: independent sets, each of antithetic pairs of Sobol's points.

    `points` is a power of two.
    """
    from scipy.special import ndtri

    random, even = np.random.default_rng(seed), min(dimensions, MOST_DIMENSIONS)
    words = _sobol(even, points // 2)[:, None] ^ random.integers(2**BITS, size=(even, sets, 1))
    plain = random.standard_normal((dimensions - even, sets, points // 2))
    half = np.concatenate([ndtri((words + 0.5) / 2**BITS), plain]).astype(np.float32)
    return np.concatenate([half, -half], axis=2)


def bridged(normals: Singles, steps: Sequence[Step]) -> Singles:
    """`[step, draw, set, point]`, in which the first dimensions shape the whole way."""
    lengths = tuple(max(step.end - step.start, 1e-12) for step in steps)
    flat = normals.reshape(len(steps), -1)
    flat = halvings(lengths) @ flat if len(steps) > 1 else flat
    return flat.reshape(len(steps), -1, *normals.shape[1:])


def never(date: Date, place: int, state: State, allowed: Flags) -> Flags:
    """Uses no right."""
    return np.zeros(state.size, bool)


def expected(
    dynamics: Dynamics,
    steps: Sequence[Step],
    state: State,
    later: ContinuationValue,
    draws: Singles,
    first_set: int = 0,
) -> Floats:
    """Each state's value, if `later` is that after the date on which the `steps` end.

    No right may come up before then. The states take the sets of `draws` in turn.
    """
    sets, points = draws.shape[2:]
    dates, out, size = (
        dynamics.setting.program.dates,
        np.empty(state.size),
        max(TILE * FEW_ROWS // max(len(state.market.factors), FEW_ROWS) // points, 1),
    )
    for first in range(0, state.size, size):
        some = np.arange(first, min(first + size, state.size))
        market, variables = state.take(some.repeat(points))
        ids, alive = np.zeros(len(market), np.int64), np.ones(len(market), bool)
        total, factor, chosen = np.zeros(len(market)), np.ones(1), (first_set + some) % sets
        for step, normals in zip(steps, draws, strict=True):
            change, recovered = discount(market, step.end)
            if np.any(recovered):
                total += factor * alive * recovered
            z = normals.take(chosen, axis=1).reshape(len(normals), -1)
            market, factor = dynamics.move(step, market, z, ids), factor * change
            if step is steps[-1]:
                arrival = value(dates[step.date].events, State(market, variables), later)
                total += factor * alive * arrival
            elif step.date >= 0:
                (_, variables), paid, alive = run(
                    dates[step.date], State(market, variables), alive, never
                )
                total += factor * paid
        out[some] = total.reshape(-1, points).mean(axis=1)
    return out
