"""The deterministic engine: a program's events on a mesh, with finite differences between them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import dropwhile, takewhile
from typing import NamedTuple

import numpy as np

from stopbox.learning.programs.layers import DateLayers, on_layers, reachable
from stopbox.learning.programs.mesh import Mesh, Piece, stepped
from stopbox.program.dynamics import Setting, Step
from stopbox.program.events import Date, Occurrence, Program
from stopbox.program.interpreter import value
from stopbox.program.state import State
from stopbox.program.tables import Layers, Table
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.progress import Progress

CELL_POINTS = 32
"""A node next to a jump or a corner takes the mean over so many points of its cell."""
ROUGH = 2.0
"""Such a node bends this many times as much as those two places to either side together."""
MOST_ROUGH = 64
"""On one date. More come from many layers, each of which bends only a little."""
THETA_STEP = 1 / 365
"""In years, or half the time to the first date if that is less."""
_CELL = (np.arange(CELL_POINTS) + 0.5) / CELL_POINTS


class Stage(NamedTuple):
    """What happens at the end of a step, and the value after it. `rough` are nodes of a layer."""

    step: Step
    piece: Piece
    date: Date | None
    layers: DateLayers
    after: Table
    rough: Ints


@dataclass(frozen=True)
class Solution:
    """`today[node]` is the value now, before any events, and `soon` is that after `wait`."""

    grid: "ProgramGrid"
    today: Floats
    soon: float
    wait: float
    stages: list[Stage] = field(repr=False)

    @property
    def price(self) -> float:
        """At today's node."""
        return float(self.today[self.grid.mesh.today])


class ProgramGrid(NamedTuple):
    """A program on one factor whose variables take few values."""

    mesh: Mesh
    layers: list[DateLayers]

    @classmethod
    def of(cls, setting: Setting) -> "ProgramGrid | None":
        """None for any other."""
        program, model = setting.program, setting.model
        if program.assets > 1 or not (law := model.diffusion(program.maturity)):
            return None
        mesh = Mesh(setting, law)
        layers = reachable(program, mesh.seen)
        return cls(mesh, layers) if layers else None

    def under(self, setting: Setting) -> "ProgramGrid":
        """In a market that has moved a little, on the same nodes."""
        law = setting.model.diffusion(setting.program.maturity)
        assert law is not None
        return ProgramGrid(Mesh(setting, law, self.mesh.x), self.layers)

    def solve(self, progress: Progress | None = None, keep: bool = False) -> Solution:
        """Backwards from maturity. With `keep`, the solution has its stages."""
        mesh, program = self.mesh, self.mesh.setting.program
        wait = theta_step(program)
        steps, stages, layers = mesh.steps(wait), list[Stage](), self.layers[-1]
        values, soon, following = np.zeros((len(layers[-1]), len(mesh.x))), 0.0, len(self.layers)
        own = program.initial_variables
        for done, step in enumerate(reversed(steps)):
            piece, date = mesh.piece(step), program.dates[step.date] if step.date >= 0 else None
            if date:
                layers, following = self.layers[step.date], step.date
            else:
                layers = [layers[0]] * 2
                date = (
                    _watches(program.dates[following], step.end, program) if mesh.bridged else None
                )
            after = Table(mesh.seen(step.end).prices[0], layers[-1], values)
            stage = Stage(step, piece, date, layers, after, np.empty(0, np.int64))
            if date and date.events:
                values, stage = self._before(stage, date)
            if step.end == wait:
                spot, table = mesh.seen(0.0).prices[0, [mesh.today]], _with(after, values)
                soon = float(table.at(spot, layers[0].places(own))[0])
            if step.dividend >= 0:
                values = _cum_dividend(_with(after, values), mesh, step)
            if step.end > step.start:
                income = program.hazard_rate * program.recovery * (step.end - step.start)
                values = stepped(values, piece, income)
            stages += [stage] * keep
            if progress:
                progress(done / len(steps))
        return Solution(self, values[layers[0].places(own)[0]], soon, wait, stages[::-1])

    def states(self, stage: Stage, layers: Layers) -> State:
        """Each of these layers on each node."""
        market = self.mesh.seen(stage.step.end, None, np.sqrt(stage.piece.variance))
        return on_layers(market, layers.variables)

    def cells(self, stage: Stage) -> State:
        """Even points across the cell of each rough node."""
        x, (layer, node) = self.mesh.x, np.divmod(stage.rough, len(self.mesh.x))
        half = (x[node + 1] - x[node - 1]) / 2
        points = (x[node] + x[node - 1])[:, None] / 2 + half[:, None] * _CELL
        deviation = np.sqrt(stage.piece.variance[node]).repeat(CELL_POINTS)
        market = self.mesh.seen(stage.step.end, points.ravel(), deviation)
        return State(market, stage.layers[0].variables[:, layer.repeat(CELL_POINTS)])

    def _before(self, stage: Stage, date: Date) -> tuple[Floats, Stage]:
        """The value before the events, `[layer, node]`."""
        count = len(stage.layers[0])
        found = np.array(value(date.events, self.states(stage, stage.layers[0]), stage.after))
        found = np.broadcast_to(found, count * len(self.mesh.x)).reshape(count, -1).copy()
        if stage.step.end > 0 and (rough := _rough_nodes(found, stage.after.knots)).size:
            stage = stage._replace(rough=rough)
            means = value(date.events, self.cells(stage), stage.after)
            found.reshape(-1)[rough] = means.reshape(-1, CELL_POINTS).mean(axis=1)
        return found, stage


def theta_step(program: Program) -> float:
    """The years over which theta is taken. 0 if no date lies ahead."""
    ahead = program.times[program.times > 0]
    return min(THETA_STEP, float(ahead[0]) / 2) if len(ahead) else 0.0


def _with(table: Table, values: Floats) -> Table:
    return Table(table.knots, table.layers, values)


def _watches(date: Date, time: float, program: Program) -> Date:
    """Those events of the next date that look for a crossing, or end the contract upon one."""

    def counts(each: Occurrence) -> bool:
        event, read = each.event, each.condition.names.keys() if each.condition else {"time"}
        ends = event.end and not event.by and read <= program.variables.keys()
        return event.role == "watch" or ends

    watched = dropwhile(lambda each: each.event.role != "watch", date.events)
    return Date(time, -1, tuple(takewhile(counts, watched)))


def ex_dividend(prices: Floats, mesh: Mesh, step: Step) -> Floats:
    """The nodes' prices after the step's dividend."""
    program, model, clock, *_ = mesh.setting
    _, amounts, fractions = model.payments(clock)
    cash = amounts[step.dividend, 0] / program.combination.units[0]
    return np.asarray(np.maximum(prices * (1 - fractions[step.dividend, 0]) - cash, 0))


def _cum_dividend(table: Table, mesh: Mesh, step: Step) -> Floats:
    count, prices = len(table.values), ex_dividend(table.knots, mesh, step)
    layers = np.arange(count).repeat(len(prices))
    return table.at(np.tile(prices, count), layers).reshape(count, -1)


def _rough_nodes(values: Floats, prices: Floats) -> Ints:
    """By their place in `values` as one row."""
    slopes = np.diff(values) / np.diff(prices)
    bends = np.abs(np.diff(slopes)) * np.diff(prices)[1:]
    excess = np.zeros_like(values)
    excess[:, 3:-3] = bends[:, 2:-2] - ROUGH * (bends[:, :-4] + bends[:, 4:])
    excess -= 1e-9 * np.abs(values).max(axis=1, keepdims=True)
    found = np.flatnonzero(excess > 0)
    most = MOST_ROUGH * max(len(values) // 4, 1)
    return found if len(found) <= most else found[np.argsort(excess.ravel()[found])[-most:]]


def extrapolated(figures: Sequence[float]) -> float:
    """To any time, from a right's dates and from a half and a quarter of them.

    The error of few dates is a + b sqrt(step) + c step, where b comes from an issuer's call.
    """
    steps = np.array([1.0, 2.0, 4.0])
    return float(np.linalg.solve(steps[:, None] ** [0, 0.5, 1], figures)[0])
