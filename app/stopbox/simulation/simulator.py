"""A contract under a model, ready to simulate any stream of paths."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from stopbox.contracts import frame as rows
from stopbox.contracts.grid import Grid
from stopbox.contracts.option import Option
from stopbox.contracts.payoff import combine, pay, watch
from stopbox.contracts.problem import StoppingProblem
from stopbox.contracts.steps import step_table
from stopbox.datasets.dataset import Dataset
from stopbox.market.clock import Clock
from stopbox.models.base import Model
from stopbox.models.random import pair_normals
from stopbox.models.state import Reading
from stopbox.models.stepping import step_pointer
from stopbox.policies.features import FeaturePlan, codes
from stopbox.policies.rule import Rule
from stopbox.runtime.arrays import Floats, Ints, Records, Singles
from stopbox.runtime.threads import in_order, spans
from stopbox.runtime.validation import require
from stopbox.schema.work import path_cost
from stopbox.simulation import driver
from stopbox.simulation.ageing import aged
from stopbox.simulation.controls import EUROPEAN, HEDGE, NO_CONTROL, mixture_values
from stopbox.simulation.guide import Bridge, main_factor, segment_starts
from stopbox.simulation.paths import Paths, Stops, Stream, Walked
from stopbox.simulation.plan import TILE_WIDTHS, Batch, Plan, carried_rows, clean_tile
from stopbox.simulation.sobol import sobol_normals
from stopbox.simulation.step import change_units

__all__ = ["TASK_COST", "Out", "Paths", "Simulator", "Stops", "Stream", "Walked"]

Out = TypeVar("Out")
TASK_COST = 1 << 21
"""The work in one task for the pool: a few milliseconds."""
MOST_TASK_PATHS = 1 << 15
"""So that even the cheapest paths make several tasks, and small arrays."""
TASKS = 2
"""Even few paths are cut into so many tasks where a rule or controls make them dear."""
LEAST_TASK_PATHS = 1024
"""With fewer cheap paths, a task is mostly Python, which threads cannot share."""


class Simulator:
    """Immutable once built, so threads may share it."""

    def __init__(
        self,
        option: Option,
        model: Model,
        clock: Clock,
        seed: int,
        grid: Grid | None = None,
        dataset: Dataset | None = None,
        scaled: bool | None = None,
    ) -> None:
        """`scaled` is for a stored policy whose edge was learned under another kind of model."""
        require(option.is_plain, "option", "is a note or a swing, which runs as a program")
        stated, (model, dataset) = model, model.given(dataset)
        self.option, self.model, self.clock, self.seed = option, model, clock, seed
        self._signed_seed = seed - (seed >> 63 << 64)  # The same bits.
        if grid is None or model is not stated:  # The data sets the number of assets and steps.
            grid = Grid.of(option, model, clock, grid.times if grid else None)
        self.grid = grid
        self.dataset = dataset
        """The paths that are replayed, if they are not simulated."""
        self.periods = len(grid.times)
        process = model.process_on(grid.nodes, clock, dataset, seed)
        self._dealt = process.dealt
        self.assets = dataset.info.assets if dataset else model.asset_count
        self.problem = StoppingProblem(option, model, grid, self.assets)
        self.market = market = self.problem.market
        self.discounts: Floats = market.discounts(grid.times)
        self.traits: Floats = np.zeros((2, self.assets))
        """Each asset's volatility and yield."""
        self.traits[:] = market.volatility, market.dividend_yield
        scaled = model.positive if scaled is None else scaled
        self.terms = option.terms(self.assets, logs=model.positive, scaled=scaled)
        self.path_cost = path_cost(model, grid)
        """The work of one whole path."""
        self._move = step_pointer(process.step)
        self._plan = Plan(
            self.terms,
            step_table(option, market, grid, process.variance_row),
            process.params,
            process.table,
            process.draws,
            self._control(),
            option.watched_continuously,
            market.correlation if process.variance_row else model.bridge_covariance(grid.times[-1]),
            next(width for most, width in TILE_WIDTHS if len(process.start) <= most),
            grid.payments.amounts,
            grid.payments.fractions,
            np.array(option.initial_prices or (), float),
            np.empty((0, 0, 0)) if (law := self.problem.european_law) is None else law,
        )
        self.now, self.discount_now = 0.0, 1.0
        """When paths set out, and the discount factor of then. Rewards are in today's money."""
        self._factor = main_factor(self.terms, market, process.loadings, self._plan.units)
        self._segments = segment_starts(self.steps["length"], process.draws)
        self._bridge = Bridge(self.steps["length"], self._segments, self._factor)
        self._stop_rows = self.assets + len(model.state_readings)
        self.start = self._begin_raw(process.start[:, None])
        """Today's frame, of one column."""

    def _control(self) -> int:
        if not self.model.continuous:
            return NO_CONTROL
        return EUROPEAN if self.problem.has_european_formula else HEDGE

    @property
    def has_european_control(self) -> bool:
        """Whether the control is the exact value of the European option without its barrier."""
        return self._plan.control == EUROPEAN

    def under(self, model: Model) -> "Simulator":
        """The same contract, grid and random numbers in another market."""
        other = Simulator(
            self.option, model, self.clock, self.seed, self.grid, None, self.terms.scaled
        )
        other._factor, other._segments, other._bridge = self._factor, self._segments, self._bridge
        return other

    def after(self, years: float) -> "Simulator":
        """Once this much time has passed, short of the first event, with the state as it is."""
        other = copy.copy(self)
        other.grid, other._plan, to_average = aged(self.problem, self._plan, self.clock, years)
        other.now, other.discount_now = years, float(self.market.discounts(np.array([years]))[0])
        other._bridge = Bridge(other.steps["length"], self._segments, self._factor)
        other.start = start = other.begin(self.start[rows.PRICES :])
        start[rows.AVERAGE] += to_average * (start[rows.UNDERLYING] - start[rows.AVERAGE])
        start[rows.REBATE] *= other.discount_now
        return other

    @property
    def steps(self) -> Records:
        """The contract's figures for each step of the grid."""
        return self._plan.steps

    @property
    def today(self) -> Stops:
        """The start, as a stop at the node -1."""
        return Stops(np.full(1, -1), self.start[rows.PRICES :][: self._stop_rows])

    def sobol_paths(self, stream: int, span: range) -> Paths:
        """Unpaired paths, whose values must be tallied as `Replicates`."""
        if not (dimensions := len(self._segments) * self._plan.draws):
            return Paths(stream, span, paired=False)
        normals = sobol_normals(self.seed, stream, dimensions, span)
        return Paths(stream, span, paired=False, normals=normals)

    def on_dates(self, times: Floats, stretch: float = 1.0) -> "Simulator":
        """The same contract and model on `Grid.at` other times."""
        grid = self.grid.at(self.option, self.model, times, stretch)
        return Simulator(
            self.option, self.model, self.clock, self.seed, grid, self.dataset, self.terms.scaled
        )

    def dealing(self, train: Ints, validation: Ints, test: Ints) -> "Simulator":
        """The same dataset, with these of its rows in the three streams."""
        other = copy.copy(self)
        other._dealt = [train, validation, test]
        return other

    def rows_of(self, stream: int) -> Ints:
        """The rows of the dataset that make `stream`, in order."""
        return self._dealt[self._part(stream)]

    def without_rebate(self) -> "Simulator":
        """The same paths for a holder who cannot exercise at the barrier."""
        other, steps = copy.copy(self), self._plan.steps.copy()
        steps["rebate"] = 0.0
        other._plan = self._plan._replace(steps=steps)
        return other

    def without_control(self) -> "Simulator":
        """The same paths, in less time."""
        other = copy.copy(self)
        other._plan = self._plan._replace(control=NO_CONTROL)
        return other

    def stream_size(self, stream: int) -> int | None:
        """How many paths a dataset has in `stream`. Simulated streams have no end."""
        return len(self._dealt[self._part(stream)]) if self._dealt else None

    @staticmethod
    def _part(stream: int) -> int:
        return stream if stream <= Stream.TEST else Stream.TRAIN

    def _begin_raw(self, states: Floats) -> Floats:
        if len(self._plan.units):
            states = np.array(states, float, order="C")
            change_units(states, states.shape[1], self._plan.units, self.terms.logs, -1.0)
        return self.begin(states)

    def begin(self, states: Floats) -> Floats:
        """Today's frames, for `states[row, column]`: their rows from PRICES on."""
        n, option = states.shape[1], self.option
        frames = np.zeros((rows.PRICES + len(states), n))
        frames[rows.PRICES :] = states
        combine(self.terms, frames, n)
        so_far = option.average_so_far
        frames[rows.AVERAGE] = frames[rows.UNDERLYING] if so_far is None else so_far
        knows_today = self.model.continuous or (self.dataset and self.dataset.today is not None)
        if (barrier := option.barrier) and knows_today and barrier.watches_now(self.clock):
            watch(self.terms, frames, n, option.opening_level)
            frames[rows.REBATE] = frames[rows.KNOCKED] * (barrier.rebate or 0) * barrier.knocks_out
        if self.has_european_control:
            law, discount = self._plan.european_law[-1], self.discounts[-1]
            mixture_values(self.terms, discount, law, frames[rows.LEADER], n, frames[rows.CONTROL])
        return frames

    def shifted(self, shifts: Floats) -> Floats:
        """Today's frames, with `shifts[asset, column]` added to the log prices."""
        states = np.repeat(self.start[rows.PRICES :], shifts.shape[1], axis=1)
        states[: len(shifts)] += shifts
        return self.begin(states)

    @property
    def has_control(self) -> bool:
        """Whether the paths carry a martingale that moves with the option's value."""
        return self._plan.control != NO_CONTROL

    @property
    def can_start_anywhere(self) -> bool:
        """Whether paths may set out from other prices than today's."""
        return self.model.sampling.dispersed_share > 0

    def warnings(self, stored_policy: bool) -> Iterator[str]:
        """Reasons that lie in the model, or in its data, to doubt a price."""
        yield from self.model.warnings(self.grid.times, self.dataset, stored_policy)
        if not self.problem.state.underlying.reward_is_given:
            yield from self.model.price_warnings(self.grid.times, self.dataset)

    def control_at(self, frames: Floats, period: int) -> Floats:
        """The control of frames that stand at `period`, from which a recorded one moves on."""
        values: Floats = frames[rows.CONTROL].copy()
        if self.has_european_control:
            law = self._plan.european_law[self.grid.date_steps[period]]
            logs = frames[rows.LEADER].copy()
            mixture_values(self.terms, self.discounts[-1], law, logs, len(logs), values)
        return values

    def size_today(self) -> float:
        """The scale of the contract in today's market."""
        return float(self.start[rows.SIZE, 0])

    def payoff_today(self) -> float:
        """What exercise would pay in today's market."""
        today = self.start.copy()
        if self.grid.nodes[0] == self.now:  # Today's fixing counts.
            gap = today[rows.UNDERLYING] - today[rows.AVERAGE]
            today[rows.AVERAGE] += self._plan.steps["to_average"][0] * gap
        pay(self.terms, today, 1)
        return float(today[rows.PAYOFF, 0])

    def starts(self, paths: Paths) -> Floats:
        """The frames that `paths` set out from."""
        if paths.starts is not None:
            return np.ascontiguousarray(paths.starts)
        if (data := self.dataset) is None:
            return self.start
        today = data.values[:, 0] if data.today is None else data.today
        return self._begin_raw(today[self._ids(paths)].T)

    def _ids(self, paths: Paths) -> Ints:
        first, end = paths.span.start, paths.span.stop
        if self._dealt:
            return self._dealt[self._part(paths.stream)][first:end]
        return np.arange(first, end) if paths.paired else np.arange(2 * first, 2 * end, 2)

    def _batch(self, paths: Paths) -> Batch:
        first_step = int(self.grid.date_steps[paths.after]) + 1 if paths.after >= 0 else 0
        ids, starts = self._ids(paths), self.starts(paths)
        return Batch(self._signed_seed, int(paths.stream), ids, starts, paths.repeat, first_step)

    @property
    def shock_count(self) -> int:
        """The normals that the model takes in one step."""
        return self._plan.draws

    def steps_after(self, period: int, periods: int) -> range:
        """Those from one date to a later one."""
        ends = self.grid.date_steps
        return range(int(ends[period]) + 1, int(ends[period + periods]) + 1)

    def draws(self, stream: int, pairs: range, steps: range) -> Singles:
        """`[step, draw, pair]`: the normals of the first path of each antithetic pair."""
        count = self._plan.draws + self._plan.bridged
        return pair_normals(self._signed_seed, int(stream), pairs, steps, count)

    def task_size(self) -> int:
        """The number of paths in one task for the pool. It is even."""
        most = min(MOST_TASK_PATHS, int(TASK_COST / self.path_cost))
        return max(self._plan.width, most & -self._plan.width)

    def pieces(self, span: range, tasks: int = 1) -> Iterator[range]:
        """Equal, and up to `task_size`: a multiple of `tasks`, unless that makes them small."""
        count, width = tasks * -(-len(span) // (tasks * self.task_size())), self._plan.width
        size = max(-(-len(span) // (max(count, 1) * width)) * width, LEAST_TASK_PATHS)
        return (span[x.start : x.stop] for x in spans(len(span), min(size, self.task_size())))

    def each(self, task: Callable[[range], Out], span: range, tasks: int = 1) -> Iterator[Out]:
        """Run `task` on the pool over the `pieces` of `span`, and yield its results in order."""
        return in_order(task, self.pieces(span, tasks))

    def record(
        self, readings: Sequence[str | Reading], paths: Paths, periods: int | None = None
    ) -> Floats:
        """`[reading, period, path]` over the next `periods` dates, or all. Runs on this thread.

        Besides the features, there are `reward` (discounted), `payoff`, `knocked`, `control`.
        """
        periods = self.periods - paths.after - 1 if periods is None else periods
        out = np.empty((len(readings), periods, len(paths.span)))
        self.record_into(out, 0, readings, paths)
        return out

    def record_into(
        self,
        out: Any,
        column: int,
        readings: Sequence[str | Reading],
        paths: Paths,
        revive: bool = False,
    ) -> None:
        """Like `record`, into a float32 or float64 array from `column` on."""
        wanted = codes(readings, self.assets, self.terms.logs)
        self._record(out, column, wanted, FeaturePlan.of(readings, self.traits), paths, revive)

    def frames(self, paths: Paths, feature_plan: FeaturePlan | None = None) -> Floats:
        """Whole frames `[row, period, path]`. `frames[:, t]` can start `Paths(after=t)`."""
        count = len(self.start)
        wanted = np.zeros((count, 3), np.int64)
        wanted[:, 0] = np.arange(count)
        out = np.empty((count, self.periods - paths.after - 1, len(paths.span)))
        feature_plan = feature_plan or FeaturePlan(True, False, False, self.traits)
        self._record(out, 0, wanted, feature_plan, paths, False)
        return out

    def _record(
        self,
        out: Any,
        column: int,
        wanted: Ints,
        feature_plan: FeaturePlan,
        paths: Paths,
        revive: bool,
    ) -> None:
        if out.shape[1] + paths.after >= self.periods or column + len(paths.span) > out.shape[2]:
            raise ValueError("the array does not fit these paths")
        singles, doubles = np.empty((0, 0, 0), np.float32), np.empty((0, 0, 0))
        singles, doubles = (out, doubles) if out.dtype == np.float32 else (singles, out)
        plan = (
            self._plan if rows.CONTROL in wanted[:, 0] else self._plan._replace(control=NO_CONTROL)
        )
        carried = carried_rows(plan, len(self.start), feature_plan.remembers)
        loaded = np.array(sorted({*carried.tolist(), *wanted[:, 0].tolist()}))
        batch = self._batch(paths)._replace(loaded=loaded)
        if paths.draws is not None:
            batch = batch._replace(draws=paths.draws)
        setting = self._move, plan, batch, clean_tile(plan, len(self.start))
        driver.record(*setting, feature_plan, wanted, revive, singles, doubles, column)

    def walk(self, rule: Rule, paths: Paths) -> Walked:
        """Follow `paths` until `rule` stops them. Runs on this thread."""
        return self.walk_to_stops(rule, paths, states=False)[0]

    def walk_to_stops(self, rule: Rule, paths: Paths, states: bool = True) -> tuple[Walked, Stops]:
        """`walk`, and where each path ended: with `states`, its prices and any variance too."""
        kept = carried_rows(self._plan, len(self.start), rule.feature_plan.remembers)
        n = len(paths.span)
        stops = Stops(np.empty(n, np.int64), np.empty((self._stop_rows * states, n)))
        batch, tile = self._batch(paths), clean_tile(self._plan, len(self.start))
        batch = batch._replace(stops=stops)
        if paths.normals is not None:
            batch = batch._replace(guide=self._bridge.guide(paths.normals))
        if paths.last_steps is not None:
            batch = batch._replace(last_steps=paths.last_steps)
        if paths.history is not None:
            batch = batch._replace(history=paths.history)
        walked = driver.walk(self._move, self._plan, batch, tile, rule, kept)
        return Walked(*walked), stops

    def walk_all(self, rule: Rule, paths: Paths) -> Walked:
        """`walk` on the pool, for paths that start from today's market."""
        parts = self.each(
            lambda span: self.walk(rule, replace(paths, span=span)), paths.span, TASKS
        )
        return Walked.joined(parts)
