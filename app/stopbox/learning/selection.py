"""The choice between policies, on paths that they were not fitted to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np

from stopbox.contracts import frame as rows
from stopbox.policies.rule import Policy
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.progress import Progress
from stopbox.simulation.simulator import Paths, Simulator, Stream
from stopbox.simulation.starts import Disperser
from stopbox.simulation.tally import controlled, draws, fit_beta

T = TypeVar("T")

WORTHWHILE = 1e-4
"""A policy that is harder to read must gain this share of the value."""
WORTHWHILE_FAR = 5e-4
"""Likewise from dispersed starts, which matter less than today's market."""
CLEAR_ERRORS = 2.0
"""The standard errors by which one refined policy must beat another."""
ROBUST_ERRORS = 2.5, 4.0
"""Those by which the robust policy must win, without and with dispersed starts.

Only a refined policy holds where no path went, so chance alone must not unseat it. Chance also
favours the robust policy, whose epsilon was chosen on some of these paths.
"""
PLAIN_ERRORS = 3.5
"""A lead this clear counts without a dataset's control, whose tests can miss a pattern."""


@dataclass(frozen=True)
class Contender:
    """A policy, with its rewards and its stops on the first paths, which it was not fitted to."""

    learner: str
    policy: Policy
    rewards: Floats
    stopped: Ints

    @classmethod
    def walked(cls, learner: str, policy: Policy, simulator: Simulator, paths: int) -> "Contender":
        """Run `policy` on the first `paths` of the training stream."""
        rule = policy.rule(simulator.terms.logs)
        walked = simulator.walk_all(rule, Paths(Stream.TRAIN, range(paths)))
        return cls(learner, policy, walked.rewards, walked.periods % simulator.periods)

    def beats(self, holder: "Contender", errors: float, controls: Floats | None = None) -> bool:
        """On the paths that both were valued on. `controls[period, path]` is a martingale."""
        paths = min(len(self.rewards), len(holder.rewards))
        leads = self.rewards[:paths] - holder.rewards[:paths]
        if stands_out(leads, PLAIN_ERRORS):
            return True
        if controls is not None:
            columns = np.arange(min(paths, controls.shape[1]))
            ends = (controls[each.stopped[columns], columns] for each in (self, holder))
            moves, leads = next(ends) - next(ends), leads[columns]
            if moves.any():
                leads = leads - moves * (moves @ leads) / (moves @ moves)
        return stands_out(leads, errors)


def best(entries: Sequence[tuple[T, float]], beats: Callable[[T, T, float], bool]) -> T:
    """Each in turn replaces the best so far, if it beats that by its number of standard errors."""
    holder = entries[0][0]
    for rival, errors in entries[1:]:
        holder = rival if beats(rival, holder, errors) else holder
    return holder


def stands_out(leads: Floats, errors: float, margin: float = 0.0) -> bool:
    """The error is taken about 0, so that a few paths can never make a clear lead."""
    return bool(leads.sum() > max(errors * np.sqrt(leads @ leads), margin * len(leads)))


def choose(
    simulator: Simulator, policies: list[Policy], paths: int, progress: Progress
) -> tuple[int, list[float]]:
    """The index of the policy to keep, and each one's value on validation paths.

    The robust policy comes first, and then the others from the simplest.
    """
    paths = simulator.stream_size(Stream.VALIDATION) or paths
    values = _values(simulator, policies, Paths(Stream.VALIDATION, range(paths)), progress)
    means = [float(each.mean()) for each in values]
    margin = WORTHWHILE * max(map(abs, means))
    far = cache(lambda k: _dispersed_values(simulator, policies[k], paths))

    def beats(rival: int, holder: int, errors: float) -> bool:
        leads = values[rival] - values[holder]
        if rival == 0 or not simulator.can_start_anywhere or stands_out(-leads, errors, margin):
            return stands_out(leads, errors, margin)
        # Where today's market cannot tell two apart, a crash or a rally may.
        return stands_out(leads, errors, margin) or stands_out(
            far(rival) - far(holder), errors, WORTHWHILE_FAR * abs(far(holder).mean())
        )

    entries = [(k, CLEAR_ERRORS) for k in range(1, len(policies))]
    return best([*entries, (0, ROBUST_ERRORS[simulator.can_start_anywhere])], beats), means


def _values(
    simulator: Simulator, policies: list[Policy], paths: Paths, progress: Progress
) -> list[Floats]:
    walks = []
    for policy in policies:
        walks.append(simulator.walk_all(policy.rule(simulator.terms.logs), paths))
        progress(len(walks) / len(policies))
    beta = fit_beta(simulator, walks[-1])
    return [controlled(simulator, walked, beta) for walked in walks]


def _dispersed_values(simulator: Simulator, policy: Policy, paths: int) -> Floats:
    """Values from dispersed starts, each relative to the size of its start."""
    disperser, rule = Disperser(simulator), policy.rule(simulator.terms.logs)

    def task(span: range) -> Floats:
        starts = disperser.frames(Stream.DISPERSED, span)
        walked = simulator.walk(rule, Paths(Stream.DISPERSED, span, starts=starts, repeat=2))
        return np.asarray(draws(simulator, walked.rewards - walked.controls) / starts[rows.SIZE])

    return np.hstack(list(simulator.each(task, range(paths // 4 * 2))))
