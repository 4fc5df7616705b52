"""Learn on new paths that are put together from the sample's own one-step moves.

A hundred paths of twelve dates hold over a thousand moves. Where those are alike, recombining them
gives as many paths as refinement needs, and a martingale control whose mean is known.
"""

import numpy as np

from stopbox.contracts.problem import MANY_DATES
from stopbox.datasets.dataset import Dataset
from stopbox.learning.hold.on_paths import Resample, with_hold_values
from stopbox.learning.own_paths.controls import gains_of, hedge_martingale, underlying_holdings
from stopbox.learning.own_paths.dynamics import Dynamics
from stopbox.learning.own_paths.inputs import past_inputs, present_inputs
from stopbox.learning.own_paths.recording import Recording
from stopbox.learning.own_paths.sample import OwnSample
from stopbox.policies.rule import NO_EDGE, Policy
from stopbox.runtime.arrays import Floats
from stopbox.runtime.progress import Progress
from stopbox.simulation.simulator import Simulator, Stream
from stopbox.stopping.edge import choose_terms
from stopbox.stopping.refine import Axes, SweepPaths, sweep

CELLS = 600_000
"""paths * periods * (assets + 1), so that one policy takes about a tenth of a second."""
VALUE_CELLS = 2 * CELLS
"""For hold values, which only the stored policy needs."""
PATHS = 8_000, 24_000
"""Within these, the noise of learning costs about a thousandth of the value."""
MAX_CELLS = 20_000_000
"""Bounds the memory when there are very many dates or assets."""
PATHS_PER_TERM, MAX_TERMS = 400, 60
"""Fewer than for a model's own paths, since the fitted moves are themselves only estimates."""
DISPERSED_SHARE = 0.4
"""Of the paths start away from the sample's own starts, so that early dates see a boundary."""
WIDE_SHARE, WIDE_FACTOR = 0.15, 3.0
"""So many of those start this many times further out, to show the sign of the gain there."""
MAX_LOG_SHIFT = 3.0
"""A factor of 20, beyond which no decision changes."""
DISPERSED_WEIGHT = 0.3
"""In an edge, which should be most exact where the sample's own paths go."""


class Recombination:
    """New paths that start like those of a sample's training stream, and move like them."""

    def __init__(self, sample: OwnSample, cells: int = CELLS) -> None:
        self._sample = sample
        simulator, dynamics, traits = sample.simulator, sample.dynamics, sample.traits
        each = simulator.periods * (simulator.assets + 1)
        paths = int(np.clip(cells // each, *np.multiply(PATHS, cells / CELLS)))
        paths = min(paths, MAX_CELLS // each + 1)
        random = np.random.default_rng([simulator.seed, Stream.REFINE, cells])
        prices, innovations, today = _recombine(simulator, dynamics, paths, random)
        inputs = present_inputs(simulator, dynamics.logs, traits)
        if dynamics.remembers:
            inputs += past_inputs(simulator, dynamics.logs)
        inputs = inputs if len(inputs) > 1 else ()
        self._simulator = _replaying(simulator, prices, today)
        self._simulator.traits = traits
        self._recording = Recording(self._simulator, inputs, traits, in_force=True)
        moves = gains_of(underlying_holdings(simulator, prices, innovations), innovations)
        controls = hedge_martingale(simulator, self._recording.underlying, moves)
        self._controls = controls.astype(np.float32)

    def with_hold_values(self, policy: Policy, progress: Progress) -> Policy:
        """Values on these paths have far less noise than on the sample's, and reach further."""
        return with_hold_values(self._simulator, policy, progress, self._resample())

    def _resample(self) -> Resample:
        sample, underlying = self._sample, self._recording.underlying
        weights = np.ones(underlying.shape)
        if sample.dynamics.logs and underlying.min() > 0:  # Noise grows with the prices.
            weights /= np.maximum(underlying / np.median(underlying), 1) ** 2
        return Resample(self._recording.readings, self._controls, weights, sample.drift_error())

    def learn(self, progress: Progress) -> Policy:
        """By one sweep of refinement."""
        simulator, recording, traits = self._simulator, self._recording, self._sample.traits
        inputs, paths = recording.readings, recording.rewards.shape[1]
        weights = np.ones(paths)
        weights[: int(DISPERSED_SHARE * paths)] = DISPERSED_WEIGHT if inputs else 1.0
        sample = SweepPaths(
            recording.rewards,
            simulator.terms.floor,
            weights,
            1.0,
            np.ones(simulator.periods, bool),
            controls=self._controls,
            guide=recording.underlying,
            ended=recording.knocked if simulator.terms.knocks_out else None,
        )
        features: tuple[str, ...] = ("underlying",)
        axes = Axes([recording.underlying])
        if inputs:
            terms = choose_terms(len(inputs), min(MAX_TERMS, paths // PATHS_PER_TERM))
            slight = simulator.periods >= MANY_DATES or simulator.terms.averaged
            features = ("underlying", "edge")
            axes = Axes([recording.underlying, None], recording.inputs, terms, slight)
        ticks = iter(np.linspace(0, 1, simulator.periods).tolist())
        boxes, edge, _ = sweep(
            sample, axes, np.zeros(paths, np.int64), lambda: progress(next(ticks))
        )
        return Policy(features, boxes, traits, inputs, edge or NO_EDGE)


def _recombine(
    simulator: Simulator, dynamics: Dynamics, paths: int, random: np.random.Generator
) -> tuple[Floats, Floats, Floats | None]:
    """Prices `[date, asset, path]`, their innovations, and today's `[asset, path]` if known."""
    data = simulator.dataset
    assert data is not None
    rows = random.choice(simulator.rows_of(Stream.TRAIN), paths)
    starts, today = data.values[rows, 0].T.copy(), None
    moved = int(DISPERSED_SHARE * paths)
    deviations = np.sqrt((dynamics.scales**2).sum(axis=0))
    reach = np.where(random.random(moved) < WIDE_SHARE, WIDE_FACTOR, 1.0)
    together = reach * deviations * random.standard_normal(moved)
    if simulator.assets > 1:
        together *= dynamics.residuals.mean(axis=0).std()
    apart = reach * deviations * np.sqrt(random.random(moved)) * dynamics.draw(moved, random)
    apart *= simulator.assets > 1 or simulator.terms.averaged

    def shift(prices: Floats, by: Floats) -> Floats:
        if dynamics.logs:
            prices[:, :moved] *= np.exp(np.clip(by, -MAX_LOG_SHIFT, MAX_LOG_SHIFT))
        else:
            prices[:, :moved] += by
        return prices

    if data.today is not None:
        today = shift(data.today[rows].T.copy(), together)
    return *dynamics.simulate(shift(starts, together + apart), random), today


def _replaying(simulator: Simulator, prices: Floats, today: Floats | None) -> Simulator:
    """The same contract on other paths, all of which train."""
    assert simulator.dataset is not None
    info = simulator.dataset.info.model_copy(update={"paths": prices.shape[2]})
    values = np.ascontiguousarray(prices.transpose(2, 0, 1))
    data = Dataset(values, None if today is None else today.T, info)
    setting = simulator.option, simulator.model, simulator.clock, simulator.seed, simulator.grid
    rows = np.arange(len(values))
    return Simulator(*setting, data).dealing(rows, rows, rows)
