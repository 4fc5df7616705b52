"""A program on some paths, followed from date to date."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stopbox.models.philox import LANES
from stopbox.models.random import draw_normals, new_normal_buffer
from stopbox.program.dynamics import Dynamics, discount
from stopbox.program.events import Date, Occurrence
from stopbox.program.hedging import bumped, hedges
from stopbox.program.interpreter import Chooser, run
from stopbox.program.ledger import Ledger
from stopbox.program.policy import Fits
from stopbox.program.state import State
from stopbox.runtime.arrays import Flags, Floats, Ints, Singles
from stopbox.simulation.guide import NO_GUIDE, Bridge, follow_guide, segment_starts
from stopbox.simulation.sobol import sobol_normals

TILE = 8192
"""Paths followed together: enough to spread the interpreter's own cost, and few for the cache."""
WORTH_DROPPING = 0.75
"""Ended paths are dropped once less than this share goes on."""


class Source(NamedTuple):
    """Where paths come from: a stream of draws, or these `rows` of a dataset.

    Sobol's points shape them if they are `even`. `moves[asset]` is added to their first factors.
    """

    dynamics: Dynamics
    stream: int
    rows: Ints | None = None
    even: bool = True
    moves: Floats | None = None

    def tiles(self, span: range) -> list[range]:
        """The pieces in which to follow these paths."""
        size = max(TILE * 16 // max(len(self.dynamics.process.start), 16), 1024) & -1024
        return [range(k, min(k + size, span.stop)) for k in range(span.start, span.stop, size)]


class _Draws:
    """A path's normals depend only on the seed, the stream and its number."""

    def __init__(self, source: Source, span: range) -> None:
        dynamics, self._stream = (
            source.dynamics,
            int(source.stream),
        )  # Numba is slow to type an enum.
        self._seed: Any = np.uint64(dynamics.setting.seed)
        self._count = dynamics.draws
        lengths = np.array([step.end - step.start for step in dynamics.steps])
        starts = segment_starts(lengths, self._count)
        self._guide, self._span = NO_GUIDE, span
        if source.even and len(starts):
            even = sobol_normals(
                dynamics.setting.seed, source.stream, len(starts) * self._count, span
            )
            self._guide = Bridge(lengths, starts, np.empty(0)).guide(even)
        self._all_guided = len(self._guide.sums) == len(lengths)
        self._left = np.zeros((self._count, len(span)), np.float32)
        self._follow(np.arange(len(span)))

    def _follow(self, slots: Ints) -> None:
        self._slots, lanes = slots, len(slots) + -len(slots) % LANES
        self._ids, self._buffer = np.zeros(lanes, np.int64), new_normal_buffer(lanes)
        self._ids[: len(slots)] = 2 * (slots + self._span.start)  # Odd ones would mirror these.

    def keep(self, lanes: Ints) -> None:
        self._left = self._left.take(lanes, axis=1)
        self._follow(self._slots[lanes])

    def at(self, k: int) -> Singles:
        n, z = len(self._slots), np.zeros((self._count, len(self._ids)), np.float32)
        if not self._all_guided and self._count:
            draw_normals(self._seed, self._stream, k, self._ids, len(self._ids), self._buffer, z)
        if len(self._guide.opens):
            follow_guide(self._guide, k, self._slots, n, self._left, z)
        return np.ascontiguousarray(z[:, :n])


class Walk:
    """`rewards[path]` is what each has been paid so far, in today's money, and `controls[path]` the
    gain of its hedge, whose mean is 0. The other arrays are of the paths `slots` alone."""

    def __init__(self, source: Source, span: range, ledger: Ledger | None = None) -> None:
        self._dynamics, self._draws, self._ledger = source.dynamics, _Draws(source, span), ledger
        self.slots = np.arange(len(span))
        self._ids = self.slots if source.rows is None else source.rows[span.start : span.stop]
        self.state = source.dynamics.today(self._ids)
        if source.moves is not None:
            self.state = bumped(self.state, source.moves[:, None])
        self.alive, self.factor = np.ones(len(span), bool), np.ones(len(span))
        self.rewards, self.controls = np.zeros((2, len(span)))
        self._hedge: Floats | None = None

    def _add(self, totals: Floats, amounts: Floats) -> None:
        totals[self.slots if len(amounts) < len(totals) else slice(None)] += amounts

    def dates(self) -> Iterator[Date]:
        """Go on to each date in turn, up to its events."""
        dynamics = self._dynamics
        for k, step in enumerate(dynamics.steps):
            if not len(self.slots):
                return
            market, variables = self.state
            change, recovered = discount(market, step.end)
            if np.any(recovered):
                self._add(self.rewards, recovered := self.factor * self.alive * recovered)
                if self._ledger:
                    self._ledger.entries[1, -1] += recovered.sum()
            z = self._draws.at(k)
            self.state = State(dynamics.move(step, market, z, self._ids), variables)
            self.factor = self.factor * change
            if self._hedge is not None and step.node >= 0:
                gains = np.einsum("ai,ai->i", self._hedge, z[: len(self._hedge)])
                self._add(self.controls, gains * self.alive)
            if step.date >= 0:
                yield dynamics.setting.program.dates[step.date]

    def run(self, date: Date, choose: Chooser) -> None:
        """Let the date's events happen."""

        def note(event: Occurrence, _: State, happens: Flags, amount: Floats | float) -> None:
            if self._ledger:
                paid = self.factor @ (amount * happens) if event.pay else 0.0
                self._ledger.note(event, int(np.count_nonzero(happens)), float(paid))

        self.state, paid, self.alive = run(date, self.state, self.alive, choose, note, strict=True)
        if any(event.pay for event in date.events):
            self._add(self.rewards, self.factor * paid)

    def finished(self, choose: Chooser, hedged_by: Fits | None = None) -> "Walk":
        """Follow the paths to their ends. Until the first fit's date, that fit hedges them too."""
        if hedged_by:
            today = hedges(next(iter(hedged_by.values())), self.state.take(self.slots[:1]))
            self._hedge = today.repeat(len(self.slots), axis=1).astype(np.float32)
        for date in self.dates():
            self.run(date, choose)
            if np.count_nonzero(self.alive) < WORTH_DROPPING * len(self.slots):
                self._drop_ended()
            if hedged_by and len(self.slots) and (fit := hedged_by.get(date.time)):
                self._hedge = (hedges(fit, self.state) * self.factor).astype(np.float32)
        return self

    def branched(self, source: Source, span: range) -> "Walk":
        """Equally many futures of each path, from where it stands. None may have been dropped."""
        other, copies = Walk(source, span), self.slots.repeat(len(span) // len(self.slots))
        other.state, other.alive = self.state.take(copies), self.alive[copies]
        other.factor, other.rewards = self.factor[copies], self.rewards[copies]
        return other

    def _drop_ended(self) -> None:
        lanes = np.flatnonzero(self.alive)
        self._draws.keep(lanes)
        self.state, self.slots, self._ids = (
            self.state.take(lanes),
            self.slots[lanes],
            self._ids[lanes],
        )
        self.alive, self.factor = self.alive[lanes], self.factor[lanes]
        self._hedge = None if self._hedge is None else self._hedge.take(lanes, axis=1)
