"""How paths are asked for, and what comes back."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from stopbox.runtime.arrays import Floats, Ints, Singles


class Stream(IntEnum):
    """Independent sets of paths. A dataset has only the first three."""

    TRAIN = 0
    VALIDATION = 1
    TEST = 2
    REFINE = 3
    DISPERSED = 4
    PILOT = 5
    EUROPEAN = 6
    OUTER = 7
    PATHWISE = 8
    CHALLENGER = 100
    """And the numbers after it."""
    INNER = 100_000
    """Plus the period."""


@dataclass(frozen=True)
class Paths:
    """Some paths of a stream. Simulated paths 2k and 2k + 1 are antithetic if `paired`.

    They start from today's market, or else `repeat` at a time from each column of the frames
    `starts[row, column]`, which stand at period `after` (from 0), or today if that is -1.
    """

    stream: int
    span: range
    paired: bool = True
    starts: Floats | None = None
    repeat: int = 1
    after: int = -1
    normals: Singles | None = None
    """Sobol's, `[dimension, path]`, which set the coarse shape of paths that are walked."""
    last_steps: Ints | None = None
    """The step with which each walked path is to end, in place of the rule's choice."""
    history: Floats | None = None
    """`[asset, 1 + step, path]`: receives the prices of each walked path, as far as it goes."""
    draws: Singles | None = None
    """`[step, draw, pair]`, for recorded paths. Their pairs take these in turn, again and again."""


class Walked(NamedTuple):
    """Per path: the discounted reward, a control of mean zero, and the period (from 0) or -1."""

    rewards: Floats
    controls: Floats
    periods: Ints

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """One after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Stops(NamedTuple):
    """Where each path ended: the node, and the first rows of the model's state, `[row, path]`."""

    nodes: Ints
    states: Floats


NO_STOPS = Stops(np.empty(0, np.int64), np.empty((0, 0)))
