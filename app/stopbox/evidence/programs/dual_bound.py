"""The dual bound of a program with one right that ends it (Rogers, 2002; Haugh and Kogan, 2004).

A party that saw each path's whole future would do better than any policy, even after paying a
martingale. That of the fits leaves it very little to gain.
"""

from itertools import pairwise

import numpy as np

from stopbox.program.dynamics import Dynamics
from stopbox.program.expectation import bridged, even_normals, expected, never
from stopbox.program.interpreter import nothing, value
from stopbox.program.policy import Fits
from stopbox.program.state import State
from stopbox.runtime.arrays import Floats
from stopbox.runtime.progress import Progress
from stopbox.runtime.threads import in_order, spans
from stopbox.schema.result import Estimate
from stopbox.simulation.paths import Stream
from stopbox.simulation.tally import Tally
from stopbox.simulation.walk import Source, Walk

OUTER_PATHS = 1024
TASK_PATHS = 64
"""The outer paths that one thread follows at a time."""
WORK = 2e9
"""The cells that the inner paths may take."""
INNER_POINTS = 64, 1024
"""The least and the most. Their noise widens the bound, and never makes it wrong."""


def dual_bound(dynamics: Dynamics, fits: Fits, progress: Progress) -> Estimate:
    """An upper bound if the right is the holder's, and a lower one if it is the issuer's."""
    points = 2 ** int(np.log2(np.clip(WORK / OUTER_PATHS / dynamics.path_cost, *INNER_POINTS)))
    tally = Tally()
    for part in in_order(
        lambda x: _values(dynamics, fits, x, points), spans(OUTER_PATHS, TASK_PATHS)
    ):
        tally = tally + Tally.of(part)
        progress(tally.count / OUTER_PATHS)
    return tally.estimate()


def _values(dynamics: Dynamics, fits: Fits, span: range, points: int) -> Floats:
    program, walk = dynamics.setting.program, Walk(Source(dynamics, Stream.OUTER, even=False), span)
    places = {date.time: k for k, date in enumerate(program.dates)}
    stops: list[tuple[int, State, State, Floats]] = [(-1, walk.state, walk.state, walk.factor)]
    for date in walk.dates():
        before, factor = walk.state, walk.factor * walk.alive
        walk.run(date, never)
        if date.time in fits or date is program.dates[-1]:
            stops.append((places[date.time], before, walk.state, factor))
    after = np.zeros(len(span))
    for (first, _, start, earlier), (last, arrival, _, factor) in reversed(list(pairwise(stops))):
        date, steps = program.dates[last], dynamics.between(first, last)
        fit = fits.get(date.time, nothing)
        gain = value(date.events, arrival, lambda _, after=after: after)  # type: ignore[misc]
        gain = gain - value(date.events, arrival, fit)
        seed = dynamics.setting.seed, Stream.INNER + last, span.start
        draws = bridged(even_normals(len(steps) * dynamics.draws, len(span), points, seed), steps)
        after = expected(dynamics, steps, start, fit, draws)
        after += np.divide(factor, earlier, out=np.zeros(len(span)), where=earlier > 0) * gain
    return after
