"""What the challengers need of a program with one right that ends it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from stopbox.paper.challengers import functions_at
from stopbox.paper.programs import ENDED, REWARD, ProgramProblem
from stopbox.program.dynamics import Dynamics
from stopbox.program.interpreter import Chooser
from stopbox.runtime.arrays import Floats, Ints
from stopbox.schema.challenger_basis import FIRST, Basis, Paths
from stopbox.schema.challenger_settings import Entry
from stopbox.schema.result import Estimate
from stopbox.simulation.paths import Stream
from stopbox.simulation.walk import Source, Walk


@dataclass(frozen=True)
class ProgramContest:
    """A `Contest`. Of a dataset, `tested` are the rows that price."""

    problem: ProgramProblem
    ours: Chooser
    tested: Ints | None = None
    floor = 0.0

    @property
    def periods(self) -> int:
        """The right's dates before the last date, and then the end."""
        return len(self.problem.dates) + 1

    def _source(self, stream: int) -> Source:
        rows = self.tested if stream == Stream.TEST else next(iter(self.problem.rows), None)
        return Source(self.problem.dynamics, stream, rows, even=False)

    def record(self, entry: Entry, stream: int, span: range) -> Paths:
        """The payoff in a state is the reward, and `knocked` says that the contract has ended."""
        states, rewards = self.problem.record(_features(entry), self._source(stream), span)
        return Paths(states, np.maximum(rewards - self.problem.least_reward, 0))

    def our_rewards(self, span: range) -> Floats:
        """On those test paths."""
        rewards = Walk(self._source(Stream.TEST), span).finished(self.ours).rewards
        return self.problem.sign * rewards - self.problem.least_reward

    def independent(self, values: Floats) -> Floats:
        """No paths are paired."""
        return values

    def money(self, reward: Estimate, is_difference: bool) -> Estimate:
        """The holder's price. A difference stays positive where the challenger does better."""
        value = self.problem.sign * (reward.value + self.problem.least_reward)
        return reward if is_difference else Estimate(value=value, std_error=reward.std_error)

    def surprises(self, entry: Entry, basis: Basis, inner: int, span: range) -> Floats:
        """See `Contest`. There is no control, so its row is 0."""
        problem, features, count = self.problem, _features(entry), len(span) * inner
        walk, setting = Walk(self._source(Stream.CHALLENGER), span), problem.dynamics.setting
        ends = [*(date.time for date in problem.dates), problem.program.maturity]
        found = np.zeros((entry.basis.count(self.periods) + 1, self.periods - 1, len(span)))

        functions = partial(functions_at, basis, self.periods)
        for t, (states, _) in enumerate(problem.periods(features, walk)):
            if t:
                found[:-1, t - 1] += functions(t, states)
            if t < len(problem.dates):
                source = Source(Dynamics(setting, *ends[t : t + 2]), Stream.INNER + t, even=False)
                onward = walk.branched(
                    source, range(span.start * inner, span.start * inner + count)
                )
                arrived, _ = next(problem.periods(features, onward))
                found[:-1, t] = (
                    -functions(t + 1, arrived).reshape(-1, len(span), inner).mean(axis=2)
                )
        return found


def _features(entry: Entry) -> tuple[str, ...]:
    return REWARD, ENDED, *entry.basis.readings[FIRST:]
