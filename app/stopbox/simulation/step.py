"""What the contract and the market do to a tile of paths around the model's own step."""

from typing import Any

from stopbox.contracts.frame import AVERAGE, BEFORE, KNOCKED, REBATE, SCRATCH, UNDERLYING
from stopbox.contracts.payoff import Terms, watch
from stopbox.runtime.arrays import Floats
from stopbox.runtime.jit import leaf
from stopbox.runtime.vector_math import log


@leaf
def change_units(prices: Floats, n: int, units: Floats, logs: bool, power: float) -> None:
    """Multiply `prices[asset, :n]` by `units[asset]` to the power 1 or -1."""
    for a in range(len(units)):
        unit = units[a]
        if logs:
            shift = power * log(unit)
            for i in range(n):
                prices[a, i] += shift
        else:
            for i in range(n):
                prices[a, i] = prices[a, i] * unit if power > 0 else prices[a, i] / unit


@leaf
def extend_average(step: Any, frame: Floats, n: int) -> None:
    """Fold the step into the running average."""
    share, early = step.to_average, step.start_share
    for i in range(n):
        value = early * frame[BEFORE, i] + (1 - early) * frame[UNDERLYING, i]
        frame[AVERAGE, i] += share * (value - frame[AVERAGE, i])


@leaf
def watch_and_rebate(terms: Terms, step: Any, frame: Floats, n: int) -> None:
    """Watch a discrete barrier, and pay the rebate of the paths that it knocks out."""
    if step.hit_pays == 0:
        watch(terms, frame, n, step.level)
        return
    for i in range(n):
        frame[SCRATCH, i] = frame[KNOCKED, i]
    watch(terms, frame, n, step.level)
    for i in range(n):
        frame[REBATE, i] += step.hit_pays * (frame[KNOCKED, i] - frame[SCRATCH, i])
