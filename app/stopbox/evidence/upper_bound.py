"""The dual upper bound of Andersen and Broadie (2004).

Let g(t) be the reward, C(t) the policy's value if it continues, and L(t) = g(t) where it stops and
C(t) where it does not. Then M(t) = L(t) + the sum of g(s) - C(s) over the earlier stops is a
martingale, and the true price is at most the policy's value plus E max (g(t) - M(t)). C comes from
inner simulations, whose noise can only raise the bound.
"""

import math

import numpy as np

from stopbox.contracts import frame as rows
from stopbox.evidence.valuation import Valuation
from stopbox.policies.rule import Rule, marks
from stopbox.runtime.progress import Progress
from stopbox.runtime.threads import in_order, spans
from stopbox.schema.result import Estimate
from stopbox.simulation.simulator import Paths, Simulator, Stream
from stopbox.simulation.tally import Tally

WORK = 4e9
"""The cells that the inner paths may take: about ten seconds."""
OUTER_PATHS = 64, 2048
"""The gap is small and so is its spread: the least tell it, and the most pin it down."""
USUAL_OUTER_PATHS = 256
"""The inner paths are as many as leaves work for these."""
INNER_PATHS = 64, 2000
"""With fewer, their noise is most of the gap. With the most, next to none of it."""
TASK_WORK, MOST_TASK_PATHS = 2e7, 64
"""The cells and the outer paths of one task for the pool."""
SETTLED_PATHS = 512
"""From this many outer paths, the standard error of the gap can be trusted."""


def upper_bound(simulator: Simulator, rule: Rule, ours: Valuation, progress: Progress) -> Estimate:
    """The price plus the duality gap, with both standard errors."""
    whole = simulator.periods * simulator.path_cost / 4  # One inner path from each date, roughly.
    inner = int(np.clip(WORK / whole / USUAL_OUTER_PATHS, *INNER_PATHS)) & -2
    size = int(np.clip(TASK_WORK / whole / inner, 1, MOST_TASK_PATHS))
    least, most = OUTER_PATHS
    tally, spent = Tally(), 0.0
    for part, cost in in_order(
        lambda s: _gaps(simulator, rule, ours.beta, s, inner), spans(most, size)
    ):
        tally, spent = tally + part, spent + cost
        progress(max(min(spent / WORK, tally.count / least), tally.count / most))
        settled = tally.count >= SETTLED_PATHS and tally.std_error < ours.std_error / 2
        if settled or (spent > WORK and tally.count >= least):
            break
    return Estimate(
        value=ours.price + tally.mean, std_error=math.hypot(ours.std_error, tally.std_error)
    )


def _gaps(
    simulator: Simulator, rule: Rule, beta: float, span: range, inner: int
) -> tuple[Tally, float]:
    """The gap on some outer paths, and the work that it took."""
    terms, last, is_open = simulator.terms, simulator.periods - 1, simulator.problem.open_periods()
    frames = simulator.frames(Paths(Stream.OUTER, span, paired=False), rule.feature_plan)
    gaps, carried = np.full(len(span), -np.inf), np.zeros(len(span))
    going, steps = np.ones(len(span), bool), 0.0
    for t in range(last + 1):
        frame = np.ascontiguousarray(frames[:, t])
        stops = marks(terms, rule, frame, t)
        ends = going & (terms.knocks_out & (frame[rows.KNOCKED] > 0) | (t == last))
        gaps[ends] = np.maximum(gaps[ends], -carried[ends])
        going &= ~ends
        # The best policy stops only for a payoff, so other dates can be left out of the maximum.
        allowed = frame[rows.PAYOFF] > terms.floor
        live = np.flatnonzero(going & (stops | allowed & is_open[t]))
        if not len(live):
            continue
        first = span.start * inner
        some = range(first, first + len(live) * inner)
        paths = Paths(Stream.INNER + t, some, starts=frame[:, live], repeat=inner, after=t)
        walked = simulator.walk(rule, paths)
        continuing = (walked.rewards - beta * walked.controls).reshape(-1, inner).mean(axis=1)
        excess, stop = frame[rows.REWARD, live] - continuing, stops[live]
        gaps[live] = np.maximum(gaps[live], np.where(stop, 0.0, excess) - carried[live])
        carried[live] += np.where(stop, excess, 0.0)
        steps += float((walked.periods % (last + 1) - t + 2).sum())
    return Tally.of(gaps), steps * simulator.path_cost / simulator.periods
