"""A program with one right as the paper's problem: states and rewards on its dates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stopbox.paper.training import RobustPolicy, Sampler
from stopbox.program.dynamics import Dynamics
from stopbox.program.events import Date, Program
from stopbox.program.expectation import never
from stopbox.program.interpreter import applies, payment
from stopbox.program.policy import ProgramPolicy, feature_of
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.progress import Progress
from stopbox.runtime.threads import in_order
from stopbox.simulation.paths import Stream
from stopbox.simulation.walk import Source, Walk
from stopbox.stopping.boxes import Boxes

CANNOT_STOP = -np.inf
"""The reward on a date when the right does not come up, or the contract has ended."""


FLOOR_PATHS = 256
"""Enough to see roughly how low a reward can be."""
REWARD, ENDED = "_reward", "_ended"
"""Features of a path, which no state of the contract has."""


@dataclass(frozen=True)
class ProgramProblem:
    """The periods are the right's dates before the last date, and then one for not using it early.

    A reward is all that the right's party has had by then, in today's money. A right that does not
    end the contract is taken to do so.
    """

    dynamics: Dynamics
    rows: Sequence[Ints] = ()
    """Of a dataset, by stream."""

    @property
    def program(self) -> Program:
        """Whose one right it is."""
        return self.dynamics.setting.program

    @property
    def dates(self) -> list[Date]:
        """Of all periods but the last."""
        return self.program.early_dates

    @property
    def sign(self) -> float:
        """What turns the holder's amounts into rewards, and back."""
        return -1.0 if "issuer" in self.program.parties else 1.0

    def source(self, stream: int) -> Source:
        """Of independent paths."""
        rows = self.rows[min(stream, len(self.rows) - 1)] if self.rows else None
        return Source(self.dynamics, stream, rows, even=False)

    def sampler(self) -> Sampler:
        """Rewards are raised to be positive, and those that cannot be taken are 0."""

        def sample(
            features: tuple[str, ...], stream: int, paths: int, progress: Progress
        ) -> tuple[Floats, Floats]:
            states, rewards = self.sample(features, stream, paths)
            progress(1)
            return states, np.maximum(rewards - self.least_reward, 0)

        rows = [len(each) for each in self.rows] or [0, 0]
        return Sampler(sample, len(self.dates) + 1, 0.0, np.zeros((2, self.program.assets)), rows)

    @cached_property
    def least_reward(self) -> float:
        """0, or else a little below any reward on some training paths."""
        _, rewards = self.sample(
            ("underlying",), Stream.TRAIN, min([FLOOR_PATHS, *map(len, self.rows[:1])])
        )
        rewards = rewards[rewards > CANNOT_STOP]
        return 0.0 if rewards.min() >= 0 else float(rewards.min() - np.ptp(rewards) / 10 - 1e-9)

    def report(self, robust: RobustPolicy) -> dict[str, Any]:
        """The fields of a `Training`, in the holder's money."""

        def money(reward: float) -> float:
            return self.sign * (reward + self.least_reward)

        trials = [
            x.model_copy(
                update={
                    "objective": money(x.objective),
                    "validation_value": money(x.validation_value),
                }
            )
            for x in robust.trials
        ]
        return robust.report() | {
            "objective": money(robust.fit.objective),
            "validation_before_refinement": money(robust.fit.validation_value),
            "trials": trials,
        }

    def sample(self, features: tuple[str, ...], stream: int, paths: int) -> tuple[Floats, Floats]:
        """`states[period, axis, path]` and `rewards[period, path]`."""
        source = self.source(stream)
        parts = in_order(
            lambda span: self.record(features, source, span), source.tiles(range(paths))
        )
        states, rewards = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        return states, rewards

    def record(
        self, features: tuple[str, ...], source: Source, span: range
    ) -> tuple[Floats, Floats]:
        """`sample`, for some paths, on this thread."""
        states, rewards = zip(*self.periods(features, Walk(source, span)), strict=True)
        return np.array(states), np.array(rewards)

    def periods(self, features: tuple[str, ...], walk: Walk) -> Iterator[tuple[Floats, Floats]]:
        """The states and the rewards of each period that lies ahead, once its date has run."""
        last = ProgramPolicy(self.program.maturity)
        for date in walk.dates():
            if not date.rights or date.time >= last.maturity:
                walk.run(date, last)
                continue
            right, *rest = date.events[date.rights[0] :]
            walk.run(Date(date.time, date.period, date.events[: date.rights[0]]), never)
            allowed = applies(right, walk.state, walk.alive)
            total = self.sign * (walk.rewards + walk.factor * payment(right, walk.state, allowed))
            states = _states(features, walk, np.where(allowed, total, self.sign * walk.rewards))
            walk.run(Date(date.time, date.period, tuple(rest)), never)
            yield states, np.where(allowed, total, CANNOT_STOP)
        yield _states(features, walk, self.sign * walk.rewards), self.sign * walk.rewards

    def policy(self, features: tuple[str, ...], boxes: Boxes) -> ProgramPolicy:
        """From the boxes of each period."""
        (name,) = self.program.rights
        regions = {(date.time, name): boxes.region(k) for k, date in enumerate(self.dates)}
        return ProgramPolicy(self.program.maturity, features, regions)


def _states(features: tuple[str, ...], walk: Walk, rewards: Floats) -> Floats:
    own = {REWARD: rewards, ENDED: ~walk.alive}
    return np.array([own[x] if x in own else feature_of(x, walk.state) for x in features])
