"""Whether a request fits the dataset or the stored policy that it names."""

import numpy as np

from stopbox.contracts.exercise import SHORTEST, American
from stopbox.contracts.grid import Grid
from stopbox.contracts.option import Option
from stopbox.datasets.dataset import DatasetInfo
from stopbox.models.dataset import DatasetModel
from stopbox.models.history import History
from stopbox.policies.document import PolicyDocument
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Refusal, require
from stopbox.schema.request import PricingRequest
from stopbox.schema.solver_limits import max_paths
from stopbox.schema.work import MAX_ROBUST_VALUES, check_training, check_work


def check_references(
    request: PricingRequest, dataset: DatasetInfo | None, policy: PolicyDocument | None
) -> None:
    """Raise a `Refusal` unless the request can be honoured with these."""
    if request.dataset_id and dataset is None:
        raise Refusal("model.dataset_id", "names no dataset")
    if request.policy_id and policy is None:
        raise Refusal("method.policy_id", "names no policy")
    if policy is not None:
        assets = dataset.assets if dataset else request.model.asset_count
        _check_policy(request, policy, assets)
    if dataset is not None and isinstance(request.model, History):
        _check_history(request, request.model, dataset, grid_for(request, policy))
    elif dataset is not None:
        _check_dataset(request, dataset, grid_for(request, policy))


def grid_for(request: PricingRequest, policy: PolicyDocument | None) -> Grid:
    """The request's grid. A stored policy brings its own exercise dates."""
    return Grid.of(request.option, request.model, request.clock, policy.times() if policy else None)


def _check_history(request: PricingRequest, model: History, info: DatasetInfo, grid: Grid) -> None:
    if info.history is None:
        message = "holds paths: use the dataset model, or upload a history with layout=history"
        raise Refusal("model.dataset_id", message)
    request = request.model_copy(update={"model": model.sized(info.history)})
    request.check_assets(info.assets)
    grid = Grid.of(request.option, request.model, request.clock, grid.times)
    check_work(request, grid)
    request.check_challengers(grid, info.assets)


def _check_dataset(request: PricingRequest, info: DatasetInfo, grid: Grid) -> None:
    model, method, periods = request.model, request.method, len(grid.times)
    assert isinstance(model, DatasetModel)
    message = "cannot be dataset, for this upload is one price history: use the history model"
    require(info.history is None, "model.type", message)
    request.check_assets(info.assets)
    message = f"has {periods:,} dates, but the dataset has {info.periods:,}, one for each"
    if isinstance(request.option.exercise, American):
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
    require(periods == info.periods, "option.exercise", message)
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
    request.check_challengers(grid, info.assets, train)
    if not request.policy_id:
        check_training(request, dataset_train_sizes(request, train)[-1], 0, periods)


def dataset_train_sizes(request: PricingRequest, available: int) -> list[int]:
    """All training paths, unless the robust policy is only where refinement starts."""
    method, model = request.method, request.model
    assert isinstance(model, DatasetModel)
    if model.cross_fitted:
        periods = len(Grid.of(request.option, model, request.clock).times)
        held = int(MAX_ROBUST_VALUES / periods / len(method.features or [0]))
        available = min(available, held, max_paths(method.solver, periods) or available)
    start_only = method.refine and model.split != "none"
    return method.train_sizes or [min(available, 5000) if start_only else available]


def _check_policy(request: PricingRequest, policy: PolicyDocument, assets: int) -> None:
    field, option = "method.policy_id", request.option
    require(policy.assets == assets, field, f"is a policy for {policy.assets} assets, not {assets}")
    ours, theirs = _contract(option), _contract(policy.option)
    for name in ours | theirs:
        message = f"is a policy for another option, whose {name} is {theirs.get(name)}"
        require(ours.get(name) == theirs.get(name), field, message)
    grid, times = Grid.of(option, request.model, request.clock), policy.times()
    if isinstance(option.exercise, American) and option.exercise.periods is None:
        asked, times = grid.times[[0, -1]], times[[0, -1]]
    else:
        asked = grid.times
    require(_same_times(asked, times), field, "is a policy for other exercise dates")
    for dates_of in (option.watch_times, option.fixing_times):
        now, then = (dates_of(clock, policy.times()) for clock in (request.clock, policy.clock))
        same = now is None or then is None or _same_times(now, then)
        require(same, field, "is a policy for other barrier or fixing dates")
    message = "reads the variance, which this model does not have"
    require(request.model.has_variance or "variance" not in policy.state, field, message)
    message = "was learned on prices that are always positive, and this model's need not be"
    require(request.model.positive or request.dataset_id or not policy.positive, field, message)


def _same_times(ours: Floats, theirs: Floats) -> bool:
    return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=0, atol=SHORTEST / 10)


def _contract(option: Option) -> dict[str, object]:
    """What must stay the same. The average so far belongs to the market."""
    fields: dict[str, object] = option.model_dump(exclude={"exercise", "averaging"})
    averaging = option.averaging and {
        "elapsed": option.averaging.elapsed,
        "fixings": option.averaging.fixings,
        "number of past fixings": len(option.averaging.past_fixings or ()),
    }
    return fields | {"exercise style": option.exercise.style, "averaging": averaging}
