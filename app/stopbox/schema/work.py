"""How much work a request may ask for.

Work is counted in cells: one step of one Black-Scholes asset on one path. A cell takes a few
nanoseconds.
"""

import math
from typing import Protocol

from stopbox.contracts.grid import Grid, underlying_volatility
from stopbox.contracts.option import Option
from stopbox.models.base import Model
from stopbox.runtime.validation import require
from stopbox.schema.method import Method
from stopbox.schema.solver_limits import default_paths, size_problem

DEFAULT_TARGET = 5e-4
"""The standard error aimed for, as a share of the price, when the request names none."""
MAX_GROWTH = 20
"""The largest rate * maturity."""
MAX_WORK = 2e11
MAX_TEST_PATHS = 10**9
MAX_ROBUST_VALUES = 6e7
"""paths * periods * features, for the robust problem and for choosing epsilon."""
MAX_REFINE_VALUES = 3e7
"""paths * periods, for refinement."""
LEAST_PATHS = 8192
"""No stage of a default job simulates fewer."""
CONTRACT_CELLS = 2
"""What the payoff, the control and the policy add to a step."""


class Workload(Protocol):
    """The fields of a request that set its work."""

    @property
    def plain_option(self) -> Option: ...
    @property
    def model(self) -> Model: ...
    @property
    def method(self) -> Method: ...
    @property
    def test_paths(self) -> int | None: ...
    @property
    def target_std_error(self) -> float | None: ...
    @property
    def bound(self) -> str | None: ...
    @property
    def greeks(self) -> bool: ...
    @property
    def policy_id(self) -> str | None: ...


def path_cost(model: Model, grid: Grid) -> float:
    """The cells of one whole path."""
    steps = len(grid.nodes)
    return steps * (model.step_cost(steps) + CONTRACT_CELLS)


def check_growth(model: Model, maturity: float, barrier_growth: float = 0.0) -> None:
    """Refuse rates that would take prices out of the range of the training arrays."""
    market = model.market(maturity)
    rates = {
        "model.rate": abs(market.rate),
        "model.dividend_yield": abs(market.dividend_yield).max(),
        "option.barrier.growth": abs(barrier_growth),
    }
    for field, rate in rates.items():
        message = f"times the maturity must lie within ±{MAX_GROWTH}"
        require(rate * maturity <= MAX_GROWTH, field, message)


def check_work(request: Workload, grid: Grid) -> None:
    """Refuse a simulation that would take more than the stated limits."""
    model, method = request.model, request.method
    periods, cost = len(grid.times), path_cost(model, grid)
    most = int(MAX_WORK / cost)
    runs = 4 * model.asset_count + 3 if request.greeks else 0

    def limit(field: str, paths: float) -> None:
        message = (
            f"asks for {paths * cost:.2g} cells of work (paths * steps * assets), and the limit "
            f"is {MAX_WORK:.0e}: this contract and model allow {most:,} paths"
        )
        require(paths <= most, field, message)

    limit("option.exercise", 4 * LEAST_PATHS)
    limit("test_paths", request.test_paths or 0)
    limit("greeks", runs * LEAST_PATHS)
    if request.bound:
        limit(request.bound, LEAST_PATHS * periods / 4)
    limit("method.train_paths", sum(method.train_sizes))
    limit("method.validation_paths", method.validation_paths or 0)
    limit("method.refine_paths", method.refine_paths or 0)
    if not request.policy_id:
        sizes = method.train_sizes or [default_paths(method.solver, periods)]
        check_training(request, sizes[-1], method.validation_paths or 0, periods)
    if target := request.target_std_error:
        least = _least_deviation(request, grid) / math.sqrt(min(most, MAX_TEST_PATHS))
        message = f"is far out of reach: the work limit cannot give even {least:.1g}"
        require(target >= least, "target_std_error", message)


def check_training(request: Workload, train: int, validation: int, periods: int) -> None:
    """Refuse training sets that the solver or the memory would not take."""
    method = request.method
    if problem := size_problem(method.solver, train, periods):
        require(False, "method.train_paths", problem)
    most = int(MAX_ROBUST_VALUES / periods / len(method.features or [0]))
    message = f"may be at most {most:,} with these periods and features"
    require(train <= most, "method.train_paths", message)
    require(validation <= most, "method.validation_paths", message)
    most = int(MAX_REFINE_VALUES / periods)
    message = f"may be at most {most:,} with {periods:,} periods"
    require((method.refine_paths or 0) <= most, "method.refine_paths", message)


def _least_deviation(request: Workload, grid: Grid) -> float:
    """Far less than the deviation of one path's value: a hundredth of a rough time value.

    A target that passes this check and is still out of reach fails after the job's pilot run.
    """
    option, maturity = request.plain_option, float(grid.times[-1])
    market = request.model.market(maturity)
    width = underlying_volatility(option, market) * math.sqrt(maturity)
    if not request.model.positive:
        return 1e-5
    if not width or not option.strike or option.is_spread:
        return 0.0
    spot = (market.spot / option.units(len(market.spot))).mean()
    forward = spot * math.exp((market.rate - market.dividend_yield[0]) * maturity)
    distance = math.log(forward / option.strike) / width
    time_value = min(forward, option.strike) * min(width, 1) * 0.4 * math.exp(-(distance**2))
    plain = len(market.spot) == 1 and not (option.barrier or option.averaging or option.weights)
    return float(time_value * (1e-2 if plain else 1e-4))
