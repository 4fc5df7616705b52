"""The choice between policies, on validation paths."""

import numpy as np

from stopbox.contracts import frame as rows
from stopbox.policies.rule import Policy
from stopbox.runtime.arrays import Floats
from stopbox.runtime.progress import Progress
from stopbox.simulation.simulator import Paths, Simulator, Stream
from stopbox.simulation.starts import Disperser
from stopbox.simulation.tally import Tally, controlled, draws, fit_beta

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


def choose(
    simulator: Simulator, policies: list[Policy], paths: int, progress: Progress
) -> tuple[int, list[float]]:
    """The index of the policy to keep, and each one's value.

    The robust policy comes first, and then the others from the simplest.
    """
    paths = simulator.stream_size(Stream.VALIDATION) or paths
    values = _values(simulator, policies, Paths(Stream.VALIDATION, range(paths)), progress)
    means = [float(each.mean()) for each in values]
    margin = WORTHWHILE * max(map(abs, means))
    unbeaten = _unbeaten(dict(enumerate(values[1:], 1)), margin)
    if len(unbeaten) > 1 and simulator.can_start_anywhere:
        # Today's market cannot tell these apart, but a crash or a rally may.
        dispersed = _dispersed_values(simulator, [policies[k] for k in unbeaten], paths)
        margin_far = WORTHWHILE_FAR * abs(dispersed[0].mean())
        unbeaten = _unbeaten(dict(zip(unbeaten, dispersed, strict=True)), margin_far)
    errors = ROBUST_ERRORS[simulator.can_start_anywhere]
    return next((k for k in unbeaten if not _beats(values[0], values[k], margin, errors)), 0), means


def _unbeaten(values: dict[int, Floats], margin: float) -> list[int]:
    rivals = values.values()
    return [k for k, own in values.items() if not any(_beats(x, own, margin) for x in rivals)]


def _beats(better: Floats, worse: Floats, margin: float, errors: float = CLEAR_ERRORS) -> bool:
    gain = Tally.of(better - worse)
    return gain.mean > max(margin, errors * gain.std_error)


def _values(
    simulator: Simulator, policies: list[Policy], paths: Paths, progress: Progress
) -> list[Floats]:
    walks = []
    for policy in policies:
        walks.append(simulator.walk_all(policy.rule(simulator.terms.logs), paths))
        progress(len(walks) / len(policies))
    beta = fit_beta(simulator, walks[-1])
    return [controlled(simulator, walked, beta) for walked in walks]


def _dispersed_values(simulator: Simulator, policies: list[Policy], paths: int) -> list[Floats]:
    """Values from dispersed starts, each relative to the size of its start."""
    disperser = Disperser(simulator)
    rules = [policy.rule(simulator.terms.logs) for policy in policies]

    def task(span: range) -> Floats:
        starts = disperser.frames(Stream.DISPERSED, span)
        dispersed = Paths(Stream.DISPERSED, span, starts=starts, repeat=2)
        walks = (simulator.walk(rule, dispersed) for rule in rules)
        values = [draws(simulator, walked.rewards - walked.controls) for walked in walks]
        return np.asarray(values / starts[rows.SIZE])

    return list(np.hstack(list(simulator.each(task, range(paths // 4 * 2)))))
