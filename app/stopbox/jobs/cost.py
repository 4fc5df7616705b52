"""Whether a job is short or long, judged from its request alone.

Work is in the cells of `stopbox.schema.work`. The constants were fitted to the times of the
examples, and an estimate is good to a factor of a few. A job that is taken for short and is not is
moved later (see `stopbox.jobs.supervisor`).
"""

import numpy as np

from stopbox.contracts.state_space import StateSpace
from stopbox.datasets.dataset import DatasetInfo
from stopbox.models.history import History
from stopbox.program.dynamics import Setting, step_times
from stopbox.program.dynamics import path_cost as program_path_cost
from stopbox.schema.references import grid_for, trade_of
from stopbox.schema.request import PricingRequest
from stopbox.schema.solver_limits import DEFAULT_PATHS
from stopbox.schema.work import path_cost
from stopbox.settings import QueueName

SHORT_CELLS = 1e9
"""Two or three seconds of one core: most default jobs on a few assets."""
USUAL_REFINE_PATHS = {"one variable": 12_000, "several": 400_000}
USUAL_TEST_PATHS = 100_000
"""Where the request leaves the numbers to the engine."""
USUAL_DEVIATION = 0.02
"""Of one path's value after its control, as a share of the spot. It turns a target into paths."""
FIT_CELLS, FIT_CELLS_PER_ASSET = 600, 80
"""What refinement costs for each of its paths, on top of simulating them."""
ROBUST_CELLS = 400
"""What the search over epsilon costs for each training path and period."""
DATASET_CELLS = 200
"""What learning costs for each value of a dataset, over all its folds."""
GREEKS_FACTOR = 4
"""Simulating with greeks, against simulating without."""
PROGRAM_FIT_CELLS = 2e6, 8e7
"""What one period of a program costs to learn: on a grid, and with a network."""
SOLVE_FACTOR = 4
"""The pricings that a search takes."""


def queue_for(request: PricingRequest, dataset: DatasetInfo | None = None) -> QueueName:
    """An upper bound nests simulations, and the other solvers and methods take seconds at least."""
    if request.method.engine == "deterministic":
        return "short"
    if request.bound or request.challengers or request.method.solver != "closure":
        return "long"
    if not request.is_plain:
        return "short" if _program_cells(request, dataset) <= SHORT_CELLS else "long"
    if dataset and dataset.history and isinstance(request.model, History):
        request = request.model_copy(update={"model": request.model.sized(dataset.history)})
        dataset = None  # Its paths are simulated, however few rows it has.
    cells = _dataset_cells(dataset) if dataset else _simulation_cells(request)
    return "short" if cells <= SHORT_CELLS else "long"


def _program_cells(request: PricingRequest, dataset: DatasetInfo | None) -> float:
    trade = trade_of(request, dataset)
    setting = Setting(program := trade.program(), trade.model, trade.clock)
    cells = program_path_cost(setting, len(step_times(setting, 0.0, program.maturity)))
    cells *= (request.test_paths or USUAL_TEST_PATHS) * (GREEKS_FACTOR if request.greeks else 1)
    on_a_grid = trade.assets == 1 and trade.fitted(trade.model).diffusion(program.maturity)
    learns = not request.policy_id and (request.keep_policy or program.rights)
    fits = len(program.periods) * PROGRAM_FIT_CELLS[not on_a_grid] * bool(learns)
    markets = len(request.market_range.shifts()) if request.market_range else 1
    return (cells + fits * markets) * (SOLVE_FACTOR if request.solve else 1)


def _dataset_cells(dataset: DatasetInfo) -> float:
    robust = min(dataset.paths, DEFAULT_PATHS) * ROBUST_CELLS
    return dataset.periods * (robust + dataset.paths * dataset.assets * DATASET_CELLS)


def _simulation_cells(request: PricingRequest) -> float:
    method, model, grid = request.method, request.model, grid_for(request, None)
    spots = model.market(1.0).spot
    path_cells = path_cost(model, grid) * (GREEKS_FACTOR if request.greeks else 1)
    test_paths: float = request.test_paths or USUAL_TEST_PATHS
    if request.target_std_error:
        deviation = USUAL_DEVIATION * (float(np.abs(spots).mean()) or 1)
        test_paths = min(deviation / request.target_std_error, SHORT_CELLS) ** 2
    if request.policy_id:
        return test_paths * path_cells
    one_variable = StateSpace(request.plain_option, model, len(spots)).underlying_suffices
    usual = USUAL_REFINE_PATHS["one variable" if one_variable else "several"]
    refine_paths = (method.refine_paths or usual) if method.refine else 0
    robust_paths = sum(method.train_sizes) or DEFAULT_PATHS
    simulated = test_paths + refine_paths + robust_paths + (method.validation_paths or 0)
    fitting = refine_paths * (FIT_CELLS + FIT_CELLS_PER_ASSET * len(spots))
    return simulated * path_cells + fitting + robust_paths * len(grid.times) * ROBUST_CELLS
