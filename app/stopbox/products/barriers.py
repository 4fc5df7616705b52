"""A barrier as an event, for the products that have one."""

import numpy as np

from stopbox.contracts.option import Barrier, MonitoringTimes
from stopbox.contracts.schedule import observation_times
from stopbox.products.base import Context, Draft
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import When

GROWING_DATES = 256
"""A continuous level that grows is held still between so many dates."""


def watch(barrier: Barrier, dates: Floats, end: When, context: Context) -> Draft:
    """Sets `knocked` where the underlying is strictly beyond the level. `dates` are the periods."""
    clock, rule, field = context.clock, barrier.monitoring, "option.barrier.monitoring"
    context.model.check_barrier(rule == "continuous")
    reading = "underlying"
    if isinstance(rule, MonitoringTimes):
        times = observation_times(rule.times, 0.0, dates, clock, f"{field}.times")
    elif rule == "continuous":
        reading = "_highest" if barrier.side > 0 else "_lowest"
        times = np.union1d(dates, np.linspace(0, dates[-1], GROWING_DATES * bool(barrier.growth)))
    else:
        times = observation_times(rule, end, dates, clock, field)
    times = np.union1d(times, [0.0] * barrier.watches_now(clock))
    seen = times - np.diff(times, prepend=0.0) / 2 * (rule == "continuous")
    levels = barrier.level * np.exp(barrier.growth * seen) if barrier.growth else barrier.level
    beyond = f"{reading} {'>' if barrier.side > 0 else '<'} level"
    return Draft(
        "barrier", times, {"level": levels}, f"{beyond} and knocked == 0", None, None,
        {"knocked": "1"}, role="watch",
    )  # fmt: skip
