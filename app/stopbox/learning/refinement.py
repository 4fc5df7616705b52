"""Refine the robust policy on a large sample, once for each candidate set of axes."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stopbox.contracts import frame as rows
from stopbox.learning.own_paths.controls import hedge_gains
from stopbox.models.state import Reading
from stopbox.policies.features import label
from stopbox.policies.rule import NO_EDGE, Policy
from stopbox.runtime.arrays import Floats, Ints, Singles
from stopbox.runtime.progress import Progress
from stopbox.simulation.simulator import Paths, Simulator, Stream
from stopbox.simulation.starts import Disperser
from stopbox.stopping.boxes import stop_periods
from stopbox.stopping.edge import choose_terms
from stopbox.stopping.refine import Axes, SweepPaths, sweep

MOST_TERMS = 100
"""Of an edge. A fit costs the square of this."""
PATHS_PER_TERM = 60
"""With fewer, a term adds more noise than it takes away bias."""
ONE_AXIS_DISPERSED_SHARE = 0.5
"""On one axis a dispersed path teaches as much as one from today's market."""
EDGE_STALE_WEIGHT = 0.3
"""An edge reads most of the state, so paths that were stopped earlier mislead it little."""
PARTIAL_DISPERSED_WEIGHT = 0.02
"""On axes that miss a part of the state, dispersed paths should decide only where no other goes."""
TIE_MARGIN = 0.01
"""The share by which a ratio's range is widened: ties, such as equal spots, are never drawn."""
STALE_PATHS = 200
"""In a small sample, the paths already stopped count at least as this many would in all."""
MAX_STALE_WEIGHT = 0.5
"""But each counts for at most this, so that the previous policy still conditions the sweep."""


def _edge_inputs(simulator: Simulator) -> tuple[Reading, ...]:
    return simulator.problem.state.edge_inputs(simulator.periods, simulator.traits)


def readings_for(simulator: Simulator, candidates: Sequence[tuple[str, ...]]) -> list[Reading]:
    """What the sample must hold. The edge's inputs come first, so that they form one array."""
    names = [name for axes in candidates for name in axes]
    inputs = _edge_inputs(simulator) if "edge" in names else ()
    names += ["underlying", "reward", *["knocked"] * simulator.terms.knocks_out]
    names += ["size"] * simulator.terms.logs + ["control"] * simulator.has_control
    plain: list[Reading] = [(name, "raw") for name in names if name != "edge"]
    return list(dict.fromkeys([*inputs, *plain]))


@dataclass(frozen=True)
class Mix:
    """How much paths from dispersed starts, and paths already stopped, count."""

    dispersed_share: float
    dispersed_weight: float
    stale_weight: float
    sweeps: int

    @classmethod
    def of(cls, simulator: Simulator, axes: tuple[str, ...]) -> "Mix":
        """Where the axes tell the whole state, every path is as good as any other."""
        state, sampling = simulator.problem.state, simulator.model.sampling
        share = sampling.dispersed_share
        if state.underlying_suffices:
            return cls(ONE_AXIS_DISPERSED_SHARE, 1.0, 1.0, 1)
        if "edge" in axes:
            return cls(share, sampling.dispersed_weight, EDGE_STALE_WEIGHT, 1)
        if state.is_whole(axes):
            return cls(share, 1.0, 1.0, 1)
        return cls(share, PARTIAL_DISPERSED_WEIGHT, sampling.stale_weight, 1 if axes[1:] else 2)


class Refiner:
    """Holds the sample. Paths from today's market come first, and dispersed ones after."""

    def __init__(
        self,
        simulator: Simulator,
        robust: Policy,
        candidates: Sequence[tuple[str, ...]],
        paths: int,
        progress: Progress,
    ) -> None:
        self._simulator = simulator
        self._readings = readings_for(simulator, [*candidates, robust.features])
        share = Mix.of(simulator, candidates[0]).dispersed_share
        self._from_spot = paths - 2 * int(paths * share / 2) if share else paths
        self._values = np.empty((len(self._readings), simulator.periods, paths), np.float32)
        self._fill(paths, progress)
        if not all(np.isfinite(values.max()) for values in self._values):
            raise OverflowError("the simulated prices overflow: lower the volatility or maturity")
        self._stopped = self._stop_periods(robust)
        self._controls = self._get("control")
        if simulator.dataset:
            self._controls = hedge_gains(simulator, self._need("underlying"))

    def _fill(self, paths: int, progress: Progress) -> None:
        simulator = self._simulator
        stream = Stream.TRAIN if simulator.dataset else Stream.REFINE
        disperser = Disperser(simulator) if self._from_spot < paths else None

        def fill(span: range) -> int:
            if disperser and span.start >= self._from_spot:
                starts, repeat = disperser.frames(stream, span), 2
            else:
                starts, repeat = simulator.starts(Paths(stream, span)).copy(), 1
            # The boxes are for an option in force, so every path starts that way.
            starts[rows.KNOCKED] = bool(simulator.terms.side) and not simulator.terms.knocks_out
            batch = Paths(stream, span, starts=starts, repeat=repeat)
            simulator.record_into(self._values, span.start, self._readings, batch, revive=True)
            return span.stop

        parts = range(self._from_spot), range(self._from_spot, paths)
        for done in itertools.chain.from_iterable(simulator.each(fill, part) for part in parts):
            progress(done / paths)

    def _get(self, name: str) -> Singles | None:
        reading = name, "raw"
        return self._values[self._readings.index(reading)] if reading in self._readings else None

    def _need(self, name: str) -> Singles:
        values: Singles = self._values[self._readings.index((name, "raw"))]
        return values

    def _stop_periods(self, policy: Policy) -> Ints:
        rewards, ended = self._need("reward"), self._get("knocked")
        if self._simulator.problem.state.underlying_suffices:  # Then no sweep reads them.
            return np.zeros(rewards.shape[1], np.int64)
        axes = [self._need(name) for name in policy.features]
        states = np.stack(axes, axis=1) if axes[1:] else axes[0][:, None]
        stopped = stop_periods(policy.boxes, states, rewards, self._simulator.terms.floor)
        if ended is not None:
            for t, flags in enumerate(ended):
                np.minimum(stopped, t, out=stopped, where=flags > 0)
        return stopped

    def refine(self, features: tuple[str, ...], progress: Progress) -> Policy:
        """Each candidate starts from the one before it, and the first from the robust policy."""
        simulator, paths = self._simulator, self._values.shape[2]
        mix = Mix.of(simulator, features)
        sample = SweepPaths(
            self._need("reward"),
            simulator.terms.floor,
            np.where(np.arange(paths) < self._from_spot, 1.0, mix.dispersed_weight),
            max(mix.stale_weight, min(STALE_PATHS / paths, MAX_STALE_WEIGHT)),
            simulator.problem.open_periods(),
            sizes=self._get("size"),
            controls=self._controls,
            guide=self._need("underlying"),
            ended=self._get("knocked"),
        )
        axes = Axes([self._get(name) for name in features])
        inputs: tuple[Reading, ...] = ()
        if "edge" in features:
            inputs = _edge_inputs(simulator)
            terms = choose_terms(len(inputs), min(MOST_TERMS, paths // PATHS_PER_TERM))
            axes = Axes(
                axes.values, self._values[: len(inputs)], terms, simulator.problem.gains_are_slight
            )
        ticks, total = itertools.count(1), mix.sweeps * simulator.periods
        for _ in range(mix.sweeps):
            boxes, edge, self._stopped = sweep(
                sample, axes, self._stopped, lambda: progress(next(ticks) / total)
            )
        return Policy(features, boxes, simulator.traits, inputs, edge or NO_EDGE)

    def seen(self, policy: Policy) -> dict[str, Floats]:
        """The range in each period of the underlying, the axes and the edge's inputs."""
        values = dict(zip(self._readings, self._values, strict=True))
        return ranges_seen({reading: values[reading] for reading in readings_seen(policy)})


def readings_seen(policy: Policy) -> list[Reading]:
    """Those whose ranges a policy document lists."""
    axes: list[Reading] = [(name, "raw") for name in ("underlying", *policy.features)]
    readings = dict.fromkeys([*axes, *policy.inputs])
    return [each for each in readings if each[0] != "edge" and each != ("underlying", "log")]


def ranges_seen(sample: Mapping[Reading, Singles]) -> dict[str, Floats]:
    """The least and the greatest of each reading's `[period, path]`, by its label."""
    ranges = {}
    for reading, values in sample.items():
        # The sample is float32, so step outward past its rounding.
        low = np.nextafter(values.min(axis=1), -np.inf)
        high = np.nextafter(values.max(axis=1), np.inf)
        ranges[label(reading)] = np.column_stack([low, high]).astype(float)
        if reading[1] == "per_underlying":
            ranges[label(reading)] += np.outer(high - low, [-TIE_MARGIN, TIE_MARGIN])
    return ranges
