"""The European price that goes with a price: the same contract, exercised on its last date."""

from collections.abc import Callable
from typing import NamedTuple

from stopbox.contracts import frame as rows
from stopbox.contracts.grid import Grid
from stopbox.evidence.valuation import (
    DEFAULT_WORK,
    SURE_ERRORS,
    Valuation,
    pilot_paths,
    value_policy,
)
from stopbox.policies.rule import Policy, Rule
from stopbox.runtime.progress import Progress
from stopbox.schema.result import Estimate
from stopbox.schema.work import DEFAULT_TARGET, LEAST_PATHS
from stopbox.simulation.estimator import Pilot, run_pilot
from stopbox.simulation.simulator import Simulator, Stream

EUROPEAN_SHARE, EUROPEAN_WORK = 0.25, DEFAULT_WORK / 8
"""The European price may take this share of the price's work, or these cells if that is none."""
NO_NOISE = DEFAULT_TARGET / 100
"""A price with a smaller relative error had next to nothing to simulate."""
NOISIER = 2
"""An estimate with this multiple of another's standard error adds next to nothing to it."""


class European(NamedTuple):
    """All of a European valuation that need not wait for the price."""

    simulator: Simulator
    rule: Rule
    stream: int
    pilot: Pilot | None


def prepare_european(simulator: Simulator) -> European:
    """The same contract with its last date only. The barrier is still watched as before."""
    if simulator.problem.dates_shape_the_payoff:
        held, stream = simulator.without_rebate(), Stream.TEST
    else:  # The dates in between do not matter, so take as few steps as the model allows.
        option, stream = simulator.option, Stream.EUROPEAN
        grid = Grid.of(option, simulator.model, simulator.clock, simulator.grid.times[-1:])
        held = Simulator(option, simulator.model, simulator.clock, simulator.seed, grid)
    rule = Policy.european(held.periods, held.traits).rule(held.terms.logs)
    return European(
        held, rule, stream, None if held.dataset else run_pilot(held, rule, pilot_paths(held))
    )


def european_is_simulated(simulator: Simulator) -> bool:
    """Whether it is likely to need paths of its own."""
    return not _has_exact_european(simulator) and bool(simulator.problem.open_periods()[:-1].any())


def _has_exact_european(simulator: Simulator) -> bool:
    return simulator.has_european_control and simulator.problem.european_formula_is_exact


def value_european(
    simulator: Simulator,
    ours: Valuation,
    progress: Progress,
    prepared: Callable[[], European] | None = None,
) -> Estimate:
    """As sure as `ours`, as far as a share of the price's own work allows."""
    if _has_exact_european(simulator):
        return Estimate(value=float(simulator.start[rows.CONTROL, 0]), std_error=0.0)
    if not ours.exercised[:-1].any():
        return ours.estimate()
    european, rule, stream, pilot = prepared() if prepared else prepare_european(simulator)
    if european.dataset:
        return value_policy(european, rule, progress, paths=ours.paths).estimate()
    target, work = ours.aim, EUROPEAN_SHARE * ours.paths * simulator.path_cost
    if target < NO_NOISE * abs(ours.price):  # As when every path stops at once.
        target, work = DEFAULT_TARGET * abs(ours.price), max(work, EUROPEAN_WORK)
    most = max(int(work / european.path_cost), LEAST_PATHS)
    return value_policy(
        european, rule, progress, target=target, most_paths=most, stream=stream, pilot=pilot
    ).estimate()


def ordered(ours: Estimate, european: Estimate) -> tuple[float, Estimate]:
    """The price and the European price, of which the price is never the lower.

    A holder can always wait. Where the estimates say otherwise, the surer one stands for both.
    """
    if ours.value >= european.value:
        return ours.value, european
    by_chance = european.value - ours.value < SURE_ERRORS * european.std_error
    if by_chance and european.std_error > NOISIER * ours.std_error:
        return ours.value, Estimate(value=ours.value, std_error=european.std_error)
    return european.value, european
