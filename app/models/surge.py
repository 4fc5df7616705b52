"""The one-dimensional non-Markovian process of Sturt's paper.

x(t) = U(t) + 2 theta / T while theta <= t <= theta + duration, and U(t) otherwise. The U(t) are
independent and uniform on [0, 1], t counts the T exercise dates, and theta is uniform on
1..T - duration.
"""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from app.models.base import Market, Model, Process
from app.runtime.arrays import Floats, Ints, Singles
from app.runtime.clock import Clock
from app.runtime.schema import WHOLE
from app.runtime.vector_math import normal_cdf


class Surge(Model):
    """Noise, lifted for `duration` periods from a hidden date. Nothing is discounted."""

    lognormal: ClassVar[bool] = False
    markov: ClassVar[bool] = False
    continuous: ClassVar[bool] = False
    restartable: ClassVar[bool] = False

    type: Literal["surge"]
    duration: Annotated[int, Field(strict=True, ge=0, le=5000), WHOLE]
    """In periods."""

    def market(self, maturity: float) -> Market:
        return Market.single(0.5, 0.0, 0.0, 0.0)

    def step_cost(self, steps: int) -> float:
        return 3.0

    def process(self, nodes: Floats, clock: Clock) -> Process:
        return Process(_step, np.array([0.5, 0.0]), 2, np.array([len(nodes), self.duration], float))


def _step(
    k: int, state: Floats, n: int, z: Singles, ids: Ints, params: Floats, table: Floats
) -> None:
    periods, duration = params[0], params[1]
    if k == 0:
        latest = periods - duration
        for i in range(n):
            state[1, i] = min(np.floor(normal_cdf(np.float64(z[1, i])) * latest) + 1, latest)
    for i in range(n):
        theta = state[1, i]
        lift = 2 * theta / periods if (theta <= k + 1) & (k + 1 <= theta + duration) else 0.0
        state[0, i] = normal_cdf(np.float64(z[0, i])) + lift
        z[0, i] = 0.0
