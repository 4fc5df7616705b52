"""A barrier as an event, for the products that have one."""

import numpy as np

from stopbox.contracts.option import Barrier, MonitoringTimes
from stopbox.contracts.schedule import observation_times
from stopbox.products.base import Context, Draft
from stopbox.products.dates import Window
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import When

GROWING_DATES = 256
"""A continuous level that grows is held still between so many dates."""


def watch(barrier: Barrier, dates: Floats | Window, end: When, context: Context) -> Draft:
    """Sets `knocked` where the underlying is strictly beyond the level. `dates` are the rights'."""
    clock, rule, field = context.clock, barrier.monitoring, "option.barrier.monitoring"
    context.model.check_barrier(continuous := rule == "continuous")
    always = continuous or (rule == "exercise_dates" and isinstance(dates, Window))
    times, reading = np.array(dates), "underlying"
    if isinstance(rule, MonitoringTimes):
        times = observation_times(rule.times, 0.0, times, clock, f"{field}.times")
    elif continuous:
        reading = "_highest" if barrier.side > 0 else "_lowest"
        steps = GROWING_DATES * bool(barrier.growth and not isinstance(dates, Window))
        times = np.union1d(times, np.linspace(0, times[-1], steps))
    else:
        times = observation_times(rule, end, times, clock, field)

    def levels(times: Floats) -> Floats:
        seen = times - np.diff(times, prepend=0.0) / 2 * continuous
        return np.asarray(barrier.level * np.exp(barrier.growth * seen))

    return Draft(
        "barrier",
        np.union1d(times, [0.0] * barrier.watches_now(clock)),
        {"level": levels if barrier.growth else barrier.level},
        f"{reading} {'>' if barrier.side > 0 else '<'} level and knocked == 0",
        set={"knocked": "1"},
        role="watch",
        always=always,
    )
