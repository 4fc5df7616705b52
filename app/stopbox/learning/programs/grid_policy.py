"""What a solved grid gives besides its price: boxes, short tables, and each event's chance."""

import numpy as np

from stopbox.learning.hold.fitting import rounded
from stopbox.learning.programs.grid import CELL_POINTS, Solution, Stage, ex_dividend
from stopbox.learning.programs.mesh import stepped
from stopbox.program.events import Date, Occurrence
from stopbox.program.interpreter import choice, run
from stopbox.program.ledger import Ledger
from stopbox.program.policy import LEAST_GAIN, ProgramPolicy, fitted_dates
from stopbox.program.state import State
from stopbox.program.tables import SAME_VALUE, Table, needed_knots
from stopbox.runtime.arrays import Flags, Floats, Ints
from stopbox.stopping.boxes import Region

TABLE_TOLERANCE = 1e-5
"""Of a stored table, as a share of the values near today's price, or of its own if that is more."""
CLOSE_CALL = 1e-4
"""Likewise: the error of the mesh and the table together."""
MARK_STRETCHES = 64
"""No mark has further to go to the next table than this part of the maturity, or the next date."""
END_NODES = 12
"""So many at each end of the mesh feel its boundary, and take the decision of the next."""
UNREACHED = 1e-13
"""A node with less chance is on no live path, so a formula may have no value there."""
TIE = 1e-7
"""An edge below this share of the payoff is the mesh's rounding."""


def tables_of(solution: Solution) -> dict[float, Table]:
    """The continuation values, on as few knots as keep them accurate."""
    program = solution.grid.mesh.setting.program
    kept = set(fitted_dates(program, MARK_STRETCHES))
    return {x.step.end: _thinned(x.after) for x in solution.stages if x.step.date in kept}


def _thinned(table: Table) -> Table:
    prices, values, nodes = table.knots, table.values, len(table.knots)
    size = float(np.abs(values[:, nodes // 3 : -nodes // 3]).mean(axis=1).max())
    kept = needed_knots(prices, values, TABLE_TOLERANCE, size)
    error = float(f"{CLOSE_CALL * size:.2g}")
    return Table(rounded(prices[kept], 9), table.layers, rounded(values[:, kept], 7), error)


def policy_of(solution: Solution) -> ProgramPolicy:
    """Boxes on the underlying and the variables."""
    program, boxes = solution.grid.mesh.setting.program, dict[tuple[float, str], Region]()
    for stage in solution.stages:
        if date := stage.date:
            for place in date.rights:
                name = date.events[place].event.name
                boxes[date.time, name] = _region(solution, stage, date, place)
    features = ("underlying", *program.variables)
    return ProgramPolicy(program.maturity, features, boxes, tables_of(solution))


def _region(solution: Solution, stage: Stage, date: Date, place: int) -> Region:
    """A box for each run of nodes on which the right gains. It ends where the edge is 0."""
    layers = stage.layers[place]
    state = solution.grid.states(stage, layers)
    both, inner = choice(date.events[place:], state, stage.after), slice(END_NODES, -END_NODES)
    edge = date.events[place].sign * (both.payoff - both.hold_value)
    edge = (edge - TIE * np.abs(both.payoff) - LEAST_GAIN).reshape(len(layers), -1)[:, inner]
    allowed = both.allowed.reshape(len(layers), -1)[:, inner]
    x = state.market.underlying[: len(stage.after.knots)][inner]
    gains = np.zeros((len(layers), len(x) + 2), np.int8)
    gains[:, 1:-1] = allowed & (edge > 0)
    layer, after = np.nonzero(np.diff(gains))
    low, high = np.maximum(after - 1, 0), np.minimum(after, len(x) - 1)
    a, b = edge[layer, low], edge[layer, high]
    # Where the condition ends the run, the box reaches the next node and leaves the rest to it.
    shares = np.where(a * b < 0, a / np.where(a == b, 1, a - b), np.arange(len(a)) % 2)
    ends = x[low] + shares * (x[high] - x[low])
    rising = np.inf if x[-1] > x[0] else -np.inf
    ends = np.where(after == 0, -rising, np.where(after == len(x), rising, ends))
    ends, own = np.sort(rounded(ends).reshape(-1, 2)), layers.variables[:, layer[::2]].T
    slack = SAME_VALUE * np.abs(own) * (own != np.rint(own))
    return np.hstack([ends[:, :1], own - slack]), np.hstack([ends[:, 1:], own + slack])


def ledger_of(solution: Solution, policy: ProgramPolicy) -> Ledger:
    """Forwards, with two weights on each node: its chance, and its chance times its discount."""
    grid, mesh = solution.grid, solution.grid.mesh
    program, nodes = mesh.setting.program, len(mesh.x)
    ledger, first = Ledger.blank(program), solution.stages[0].layers[0]
    weights = np.zeros((2, len(first), nodes))
    own = program.initial_variables
    weights[:, first.places(own)[0], mesh.today] = 1.0
    for stage in solution.stages:
        step, piece = stage.step, stage.piece
        if years := step.end - step.start:
            before, plain = weights[1].sum(), piece._replace(interest=0 * piece.interest)
            weights = np.array(
                [
                    stepped(*each, forwards=True)
                    for each in zip(weights, (plain, piece), strict=True)
                ]
            )
            alive = (before + weights[1].sum()) / 2
            ledger.entries[1, -1] += program.hazard_rate * program.recovery * years * alive
        if step.dividend >= 0:
            prices = stage.after.knots
            weights = _scattered(weights, prices, ex_dividend(prices, mesh, step))
        if stage.date and stage.date.events:
            whole, cells = weights.reshape(2, -1).copy(), weights.reshape(2, -1)[:, stage.rough]
            whole[:, stage.rough] = 0.0
            parts = [(grid.states(stage, stage.layers[0]), whole, np.arange(whole.shape[1]))]
            if stage.rough.size:
                fine = cells.repeat(CELL_POINTS, axis=1) / CELL_POINTS
                parts.append((grid.cells(stage), fine, stage.rough.repeat(CELL_POINTS)))
            weights = np.sum([_through(stage, policy, ledger, *part) for part in parts], axis=0)
    return ledger


def _through(
    stage: Stage,
    policy: ProgramPolicy,
    ledger: Ledger,
    state: State,
    weights: Floats,
    origins: Ints,
) -> Floats:
    """Run the date on states that came from these nodes, and return the weights that go on."""
    assert stage.date is not None

    def observe(event: Occurrence, _: State, happens: Flags, amount: Floats | float) -> None:
        ledger.note(event, weights[0] @ happens, weights[1] @ (amount * happens))

    state, _, alive = run(stage.date, state, np.abs(weights[0]) > UNREACHED, policy, observe, True)
    layers, nodes = stage.layers[-1], len(stage.after.knots)
    places = np.maximum(layers.places(state.variables), 0) * nodes + origins % nodes
    gone_on = [np.bincount(places, row * alive, len(layers) * nodes) for row in weights]
    return np.reshape(gone_on, (2, -1, nodes))


def _scattered(weights: Floats, prices: Floats, targets: Floats) -> Floats:
    """Each node's weights, shared between the two nodes around its target."""
    low = np.clip(np.searchsorted(prices, targets) - 1, 0, len(prices) - 2)
    shares = np.clip((targets - prices[low]) / (prices[low + 1] - prices[low]), 0, 1)
    out = np.zeros(weights.T.shape)
    np.add.at(out, low, (weights * (1 - shares)).T)
    np.add.at(out, low + 1, (weights * shares).T)
    return out.T
