"""Whether a request fits the dataset or the stored policy that it names."""

from stopbox.contracts.exercise import American
from stopbox.contracts.grid import Grid
from stopbox.datasets.dataset import DatasetInfo
from stopbox.models.dataset import DatasetModel
from stopbox.models.history import History
from stopbox.policies.document import Document, PolicyDocument
from stopbox.products.union import Trade
from stopbox.runtime.validation import Refusal, require
from stopbox.schema.carried import check_terms, what_is_left
from stopbox.schema.programs import check_program
from stopbox.schema.request import PricingRequest
from stopbox.schema.solver_limits import max_paths
from stopbox.schema.work import MAX_ROBUST_VALUES, check_training, check_work


def check_references(
    request: PricingRequest, dataset: DatasetInfo | None, policy: Document | None
) -> None:
    """Raise a `Refusal` unless the request can be honoured with these."""
    if request.dataset_id and dataset is None:
        raise Refusal("model.dataset_id", "names no dataset")
    if request.policy_id and policy is None:
        raise Refusal("method.policy_id", "names no policy")
    if not request.is_plain or not isinstance(policy, PolicyDocument | None):
        trade = trade_of(request, dataset)
        program = check_program(request, trade) if dataset or request.is_plain else None
        if program and dataset and isinstance(request.model, DatasetModel):
            _check_dataset(request, dataset, len(program.periods))
        return
    if policy is not None:
        assets = dataset.assets if dataset else request.model.asset_count
        check_terms(policy, request, assets)
        request, policy = what_is_left(request, policy)
    if dataset is not None and isinstance(request.model, History):
        _check_history(request, request.model, dataset, grid_for(request, policy))
    elif dataset is not None:
        grid = grid_for(request, policy)
        request.check_assets(dataset.assets)
        request.check_challengers(
            grid, dataset.assets, _check_dataset(request, dataset, len(grid.times))
        )


def trade_of(request: PricingRequest, dataset: DatasetInfo | None) -> Trade:
    """Sized by the request's dataset, if it has one."""
    if dataset and isinstance(request.model, History):
        return request.trade(_sized(request.model, dataset))
    return request.trade(assets=dataset.assets if dataset else None)


def grid_for(request: PricingRequest, policy: PolicyDocument | None) -> Grid:
    """The request's grid. A stored policy brings its own exercise dates."""
    return Grid.of(
        request.plain_option, request.model, request.clock, policy.times() if policy else None
    )


def _sized(model: History, info: DatasetInfo) -> History:
    if info.history is None:
        message = "holds paths: use the dataset model, or upload a history with layout=history"
        raise Refusal("model.dataset_id", message)
    return model.sized(info.history)


def _check_history(request: PricingRequest, model: History, info: DatasetInfo, grid: Grid) -> None:
    request = request.model_copy(update={"model": _sized(model, info)})
    request.check_assets(info.assets)
    grid = Grid.of(request.plain_option, request.model, request.clock, grid.times)
    check_work(request, grid)
    request.check_challengers(grid, info.assets)


def _check_dataset(request: PricingRequest, info: DatasetInfo, periods: int) -> int:
    """Returns the number of paths that train."""
    model, method = request.model, request.method
    assert isinstance(model, DatasetModel)
    message = "cannot be dataset, for this upload is one price history: use the history model"
    require(info.history is None, "model.type", message)
    message = f"has {periods:,} dates, but the dataset has {info.periods:,}, one for each"
    if isinstance(getattr(request.option, "exercise", None), American):
        message += ". An American grid has periods + 1 dates"
    elif info.periods == periods + 1 and not info.has_today:
        message += ". If its first column is today, say so when you upload it"
    if info.read_as.layout != "long" and info.paths - periods in (0, 1):
        other = "wide" if info.read_as.layout == "transposed" else "transposed"
        today = "&first_is_today=true" if info.paths > periods else ", and no first_is_today"
        message += (
            f". Its {info.paths:,} paths would match: if they are the dates, "
            f"upload it again with layout={other}{today}"
        )
    require(
        periods == info.periods,
        "option" + ".exercise" * hasattr(request.option, "exercise"),
        message,
    )
    train, validation, test = model.counts(info.paths)
    message = (
        f"leaves {train}, {validation} and {test} of {info.paths} paths; 1, 1 and 2 are needed"
    )
    require(min(train, validation, test - 1) >= 1, "model.split", message)
    asked = {
        "method.train_paths": (max(method.train_sizes, default=0), train),
        "method.validation_paths": (method.validation_paths or 0, validation),
        "test_paths": (request.test_paths or 0, test),
    }
    for field, (wanted, there) in asked.items():
        require(wanted <= there, field, f"may be at most {there:,}, the dataset's share")
    if not request.policy_id:
        check_training(request, dataset_train_sizes(request, train, periods)[-1], 0, periods)
    return train


def dataset_train_sizes(request: PricingRequest, available: int, periods: int = 0) -> list[int]:
    """All training paths, unless the robust policy is only where refinement starts."""
    method, model = request.method, request.model
    assert isinstance(model, DatasetModel)
    if model.cross_fitted:
        periods = periods or len(Grid.of(request.plain_option, model, request.clock).times)
        held = int(MAX_ROBUST_VALUES / periods / len(method.features or [0]))
        available = min(available, held, max_paths(method.solver, periods) or available)
    start_only = method.refine and model.split != "none"
    return method.train_sizes or [min(available, 5000) if start_only else available]
