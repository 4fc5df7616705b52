"""A program's price: the mean over paths that played no part in learning its policy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stopbox.evidence.valuation import DEFAULT_WORK, ROUNDING, SOBOL_GAIN
from stopbox.program.interpreter import Chooser
from stopbox.program.ledger import Ledger
from stopbox.program.policy import Fits
from stopbox.runtime.arrays import Floats
from stopbox.runtime.progress import Progress
from stopbox.runtime.threads import in_order
from stopbox.runtime.validation import require
from stopbox.schema.result import Estimate
from stopbox.schema.work import DEFAULT_TARGET, LEAST_PATHS, MAX_TEST_PATHS, MAX_WORK
from stopbox.simulation.paths import Stream
from stopbox.simulation.tally import Replicates, Tally, next_goal, paths_needed
from stopbox.simulation.walk import Source, Walk

PILOT_PATHS = 4096
"""They tell whether a hedge pays."""
LEAST_SIZE = 0.05
"""A price near 0, such as a fair swap's, counts as this share of one path's deviation."""
HEDGE_PAYS = 0.6
"""It must leave this share of the standard error at most, since it can treble a path's cost."""


class Player(NamedTuple):
    """How paths are followed: who chooses, and the fits whose slopes hedge them, if any do."""

    choose: Chooser
    hedged_by: Fits | None = None

    def values(self, source: Source, span: range, ledger: Ledger | None = None) -> Floats:
        """Each path's reward less its control. It runs on this thread."""
        walk = Walk(source, span, ledger).finished(*self)
        return np.asarray(walk.rewards - walk.controls)

    def all_values(self, source: Source, paths: int) -> Floats:
        """`values`, of the first so many paths, on the pool."""
        parts = in_order(lambda span: self.values(source, span), source.tiles(range(paths)))
        return np.concatenate(list(parts))


def best_player(source: Source, choose: Chooser, fits: Fits) -> Player:
    """With a hedge, if a pilot on paths of its own shows that it pays."""
    if not fits or not source.dynamics.has_surprises:
        return Player(choose)
    walk = Walk(source._replace(stream=Stream.PILOT), range(PILOT_PATHS)).finished(choose, fits)
    plain, hedged = Replicates.of(np.array([walk.rewards, walk.rewards - walk.controls])).std_error
    return Player(choose, fits if hedged < HEDGE_PAYS * plain else None)


class Valuation(NamedTuple):
    """`aim` is the standard error that was asked for, or reached if the paths were given."""

    price: float
    std_error: float
    paths: int
    ledger: Ledger
    aim: float = 0.0

    def estimate(self) -> Estimate:
        """The price and its standard error."""
        return Estimate(value=self.price, std_error=self.std_error)


def value_on_draws(
    source: Source,
    player: Player,
    progress: Progress,
    paths: int | None = None,
    target: float | None = None,
    most_paths: int | None = None,
) -> Valuation:
    """On so many `paths`, or until `target` or `most_paths`, or else to the default target."""
    program, strict = source.dynamics.setting.program, target is not None and most_paths is None
    most = most_paths or int((MAX_WORK if strict else DEFAULT_WORK) / source.dynamics.path_cost)
    most = max(min(most, MAX_TEST_PATHS), LEAST_PATHS)
    goal, tally, total = (
        paths + paths % 2 if paths else LEAST_PATHS,
        Replicates(),
        Ledger.blank(program),
    )

    def task(span: range) -> tuple[Replicates, Ledger]:
        ledger = Ledger.blank(program)
        return Replicates.of(player.values(source, span, ledger), span.start), ledger

    expected = float(goal if paths else most)
    while tally.count < goal:
        for part, ledger in in_order(task, source.tiles(range(tally.count, goal))):
            tally = tally + part
            total.entries[:] += ledger.entries
            progress(tally.count / expected)
        mean, error = float(tally.mean), float(tally.std_error)
        size = max(abs(mean), LEAST_SIZE * float(tally.deviation))
        aim = max(error if paths else target or DEFAULT_TARGET * size, ROUNDING * size, 1e-100)
        needed, goal = paths_needed(goal, error, aim), next_goal(goal, error, aim, most)
        reach = error * (tally.count / most) ** 0.5
        message = f"needs about {needed:.1e} paths, past the work limit, which allows {reach:.1e}"
        require(not strict or needed <= most * SOBOL_GAIN, "target_std_error", message)
        expected = max(min(needed, most), goal)
    ledger = Ledger(program, total.entries / tally.count).adding_up_to(mean)
    return Valuation(mean + 0.0, max(error, ROUNDING * abs(mean)), tally.count, ledger, aim)


def value_on_rows(parts: Sequence[tuple[Source, Chooser]], progress: Progress) -> Valuation:
    """The plain mean over a dataset's rows, each part of which has its own policy."""
    program, tally = parts[0][0].dynamics.setting.program, Tally()
    ledger = Ledger.blank(program)
    for done, (source, choose) in enumerate(parts, 1):
        assert source.rows is not None
        for span in source.tiles(range(len(source.rows))):
            tally = tally + Tally.of(Player(choose).values(source, span, ledger))
        progress(done / len(parts))
    error = max(tally.std_error, ROUNDING * abs(tally.mean))
    ledger = Ledger(program, ledger.entries / tally.count)
    return Valuation(tally.mean + 0.0, error, tally.count, ledger, error)
