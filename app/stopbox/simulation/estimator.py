"""Path values that have the mean of the reward and much less noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stopbox.contracts.frame import CONTROL
from stopbox.policies.rule import Rule
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.threads import in_order
from stopbox.simulation.martingales import Claims, Values, claims_for
from stopbox.simulation.simulator import TASKS, Paths, Simulator, Stops, Stream, Walked
from stopbox.simulation.sobol import REPLICATES
from stopbox.simulation.tally import fit_beta

WORTHWHILE = 0.8
"""Claims are used if they leave at most this share of the variance, since they take time too."""
RIDGE = 1e-5
"""On standardised claims. It keeps nearly equal ones from taking huge, opposite multiples."""
RUN = 4
"""Multiples are fitted to sums of so many points, and so to the noise that Sobol's points leave."""
NO_NOISE = 1e-9
"""A deviation below this share of a value is rounding."""


@dataclass(frozen=True)
class Multiples:
    """Of the controls. They come from a pilot's paths, so that the estimate has no bias."""

    beta: float = 0.0
    """Of the paths' own control, where it is used alone."""
    own: float = 0.0
    """Likewise, beside the claims."""
    claims: Claims | None = None
    of_claims: Floats | None = None


class ControlledValues(NamedTuple):
    """`rests[2, path]` is the reward less all controls, and less the paths' own control alone.

    Neither includes the controls' value today.
    """

    rests: Floats
    periods: Ints


class Estimator:
    """In one market, and in the money of its own day. A price is `known` plus the mean rest."""

    def __init__(
        self, simulator: Simulator, multiples: Multiples, values: Values | None = None
    ) -> None:
        """`values` are the claims' in this market, if they are at hand."""
        self._simulator, self.multiples = simulator, multiples
        self._values = multiples.claims and (values or multiples.claims.under(simulator))
        self._opening = float(simulator.start[CONTROL, 0])
        self._growth = 1 / simulator.discount_now
        today = multiples.own * self._opening + float(self._claims(simulator.today)[0])
        self.known = self._growth * today
        self.has_known_part = simulator.has_european_control or bool(self._values)

    def under(self, market: Simulator) -> "Estimator":
        """With the same controls and multiples."""
        return Estimator(market, self.multiples)

    def _claims(self, stops: Stops) -> Floats:
        if not self._values or self.multiples.of_claims is None:
            return np.zeros(1)
        return self.multiples.of_claims @ self._values(stops)

    def sample(self, rule: Rule, paths: Paths) -> ControlledValues:
        """Follow `paths`. Runs on this thread."""
        return self.of_walks(*self._simulator.walk_to_stops(rule, paths, bool(self._values)))

    def of_walks(self, walked: Walked, stops: Stops) -> ControlledValues:
        """`sample`, for paths that have been followed."""
        multiples = [self.multiples.own, self.multiples.beta]
        rests = walked.rewards - np.outer(multiples, walked.controls + self._opening)
        rests[0] -= self._claims(stops)
        return ControlledValues(rests * self._growth, walked.periods)


class Pilot(NamedTuple):
    """What a few paths say of the noise."""

    estimator: Estimator
    plain_deviation: float
    """Of one independent path, with the paths' own control alone."""


def run_pilot(simulator: Simulator, rule: Rule, paths: int) -> Pilot:
    """Fit the multiples of the controls."""

    def task(span: range) -> tuple[Walked, Stops]:
        return simulator.walk_to_stops(rule, simulator.sobol_paths(Stream.PILOT, span))

    walks, stopped = zip(*simulator.each(task, range(paths), TASKS), strict=True)
    walked = Walked.joined(walks)
    stops = Stops(*map(np.hstack, zip(*stopped, strict=True)))
    beta = fit_beta(simulator, walked)
    multiples, values = Multiples(beta, beta), walked.rewards - beta * walked.controls
    deviation = float(values.std())
    noisy = deviation > NO_NOISE * float(np.abs(walked.rewards).max())
    if noisy and (claims := claims_for(simulator, stops, walked.rewards != 0)):
        value = claims.under(simulator)
        today, *later = in_order(value, [simulator.today, *stopped])
        controls = np.vstack([walked.controls, np.hstack(later) - today])
        if (found := _regress(_in_runs(controls), _in_runs(values))) is not None:
            multiples = Multiples(beta, beta + float(found[0]), claims, found[1:])
            return Pilot(Estimator(simulator, multiples, value), deviation)
    return Pilot(Estimator(simulator, multiples), deviation)


def _in_runs(values: Floats) -> Floats:
    """The sums of `RUN` points in a row of each scrambling."""
    runs = values.reshape(*values.shape[:-1], -1, RUN, REPLICATES).sum(axis=-2)
    return np.asarray(runs.reshape(*values.shape[:-1], -1))


def _regress(controls: Floats, values: Floats) -> Floats | None:
    """The multiples, or None unless those from each half of the paths pay on the other half."""
    if not np.isfinite(controls).all():
        return None
    spreads = controls.std(axis=1)
    spreads[spreads <= NO_NOISE * np.abs(controls).max(axis=1)] = np.inf
    x = (controls - controls.mean(axis=1, keepdims=True)) / spreads[:, None]
    y, half = values - values.mean(), len(values) // 2

    def fit(part: slice) -> Floats:
        ridge = RIDGE * len(y[part]) * np.eye(len(x))
        return np.asarray(np.linalg.solve(x[:, part] @ x[:, part].T + ridge, x[:, part] @ y[part]))

    first, second = slice(half), slice(half, None)
    left = y - np.append(fit(second) @ x[:, first], fit(first) @ x[:, second])
    return fit(slice(None)) / spreads if left.var() < WORTHWHILE * y.var() else None
