"""A pricing request, and the checks that span its parts."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from stopbox.contracts.exercise import American
from stopbox.contracts.grid import Grid
from stopbox.contracts.option import Option
from stopbox.market.calendars import Calendar
from stopbox.market.clock import Clock, DayCount
from stopbox.models.base import Model
from stopbox.models.dataset import DatasetModel
from stopbox.models.history import History
from stopbox.models.union import AnyModel
from stopbox.policies.features import available
from stopbox.policies.names import PolicyName
from stopbox.runtime.validation import ANY_CASE, WHOLE, Flag, Moment, Number, Spec, require
from stopbox.schema.challenger_settings import Challenger, ChallengerProblem, check_challengers
from stopbox.schema.method import Method
from stopbox.schema.work import MAX_TEST_PATHS, check_work

MAX_GROWTH = 20
"""The largest rate * maturity. Beyond it, prices leave the range of the training arrays."""


class PricingRequest(Spec):
    """Only `option` and `model` are required. Rates are annual decimals, and times are years."""

    option: Option
    model: AnyModel
    method: Method = Method()
    valuation_date: Moment | None = None
    """Today, or a timestamp for now. It lets any time be a date or a timestamp."""
    day_count: Annotated[DayCount, ANY_CASE] = "act/365f"
    test_paths: Annotated[int, Field(strict=True, ge=4, le=MAX_TEST_PATHS), WHOLE] | None = None
    """For simulated paths, an odd number is rounded up."""
    target_std_error: Annotated[Number, Field(gt=0)] | None = None
    """With neither this nor `test_paths`, the aim is 0.05% of the price."""
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**64), WHOLE] = 0
    upper_bound: Flag = False
    lower_bound: Flag = False
    """For a note, what `upper_bound` is for an option."""
    greeks: Flag = False
    challengers: Annotated[list[Challenger], Field(max_length=3)] = Field(default_factory=list)
    label: Annotated[str, Field(strict=True, max_length=1000)] | None = None
    calendar: Calendar | None = None
    """Whose business days count, for schedules and decisions. Default: weekdays."""
    keep_policy: Flag = True
    """False stores no policy, so the result has no `policy_id`."""
    policy_name: PolicyName | None = None
    """Once this pricing succeeds, the name works wherever its policy's id does."""

    @property
    def clock(self) -> Clock:
        """Turns this request's dates into years."""
        return Clock(self.valuation_date, self.day_count, self.calendar)

    @property
    def dataset_id(self) -> str | None:
        """The dataset that the request needs, if any."""
        return self.model.dataset_id if isinstance(self.model, DatasetModel | History) else None

    @property
    def policy_id(self) -> str | None:
        """The stored policy that the request values, if any."""
        return self.method.policy_id

    @property
    def bound(self) -> str | None:
        """The field that asks for the dual bound, if any."""
        return "upper_bound" if self.upper_bound else "lower_bound" if self.lower_bound else None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        message = "give test_paths or target_std_error, not both"
        require(not (self.test_paths and self.target_std_error), "target_std_error", message)
        names = [challenger.name for challenger in self.challengers]
        require(len(set(names)) == len(names), "challengers", "must not repeat a name")
        message = "has no effect with method.policy_id, which stores nothing new"
        require(self.keep_policy or not self.policy_id, "keep_policy", message)
        require(not (self.policy_name and self.policy_id), "policy_name", message)
        require(self.keep_policy or not self.policy_name, "policy_name", "needs keep_policy")
        message = "has no effect without a valuation_date"
        require(self.valuation_date or not self.calendar, "calendar", message)
        object.__setattr__(self, "model", self.model.resolved(self.clock))
        _check_side(self)
        _check_extras(self)
        if not self.dataset_id:  # A dataset's size is checked once it has been looked up.
            self.check_assets(self.model.asset_count)
        _check_contract(self.option, self.model)
        grid = Grid.of(self.option, self.model, self.clock)
        _check_horizon(self.option, self.model, grid)
        self.clock.holidays_until(grid.times[-1])  # The calendar must reach that far.
        if not self.dataset_id:
            check_work(self, grid)
            self.check_challengers(grid, self.model.asset_count)
        return self

    def check_challengers(self, grid: Grid, assets: int, train_rows: int | None = None) -> None:
        """Refuse challengers that cannot be honoured. `train_rows` is a dataset's share."""
        if self.challengers:
            problem = ChallengerProblem(
                self.option, self.model, grid, assets, self.test_paths, train_rows
            )
            check_challengers(self.challengers, problem)

    def check_assets(self, assets: int) -> None:
        """Refuse an option or features that do not fit this many assets."""
        self.option.check_assets(assets)
        known = available(self.option, assets, self.model.has_variance)
        listed = ", ".join(known if assets < 4 else [*known[: 1 - assets], f"... {known[-1]}"])
        for k, name in enumerate(self.method.features or ()):
            require(name in known, f"method.features.{k}", f"must be one of: {listed}")


def _check_side(request: PricingRequest) -> None:
    """Refuse what suits only a holder who stops once."""
    option, method = request.option, request.method
    message = "is not for a note, whose price is itself the upper bound: ask for lower_bound"
    require(not (option.is_note and request.upper_bound), "upper_bound", message)
    message = "is for a note. An option's price is itself the lower bound: ask for upper_bound"
    require(option.is_note or not request.lower_bound, "lower_bound", message)
    if option.stops_once_for_a_payoff:
        return
    message = f"does not combine with {'a note' if option.is_note else 'several rights'}"
    require(not request.challengers, "challengers", message)
    require(not request.upper_bound, "upper_bound", message)
    require(option.is_note or method.refine, "method.refine", f"false {message}")
    require(not method.features or not method.refine, "method.features", message)
    usable = request.model.positive or request.dataset_id or not option.is_note
    require(usable, "option.type", f"cannot be note under {request.model.type}: it has no prices")
    for name in method.model_fields_set - {"policy_id", "refine", "engine"}:
        unused = not option.has_choice and getattr(method, name) != getattr(Method(), name)
        require(not unused, f"method.{name}", "has no effect on a note that is not callable")


def _check_extras(request: PricingRequest) -> None:
    model = request.model
    model.check_evidence(model.type, bound=request.bound, greeks=request.greeks)
    if isinstance(model, DatasetModel):
        message = "cannot be honoured for a dataset, whose split fixes the number of paths"
        require(not request.target_std_error, "target_std_error", message)
        require(not request.method.refine_paths, "method.refine_paths", message)


def _check_contract(option: Option, model: Model) -> None:
    if model.positive and not option.is_spread:
        message = "must be positive, as the underlying is"
        require((option.strike or 0) >= 0, "option.strike", "must not be negative")
        require(not option.barrier or option.barrier.level > 0, "option.barrier.level", message)
        so_far = option.averaging.average_so_far if option.averaging else None
        require(so_far is None or so_far > 0, "option.averaging.average_so_far", message)
        past = option.averaging.past_fixings if option.averaging else None
        require(min(past or [1]) > 0, "option.averaging.past_fixings", message)
    message = "can be rewards only on a dataset of paths, whose last asset column gives them"
    require(option.type != "rewards" or isinstance(model, DatasetModel), "option.type", message)
    model.check_barrier(option.watched_continuously)
    if not model.positive:
        signed = option.underlying == "geometric" and not isinstance(model, DatasetModel)
        require(not signed, "option.underlying", "a geometric average needs positive prices")


def _check_horizon(option: Option, model: Model, grid: Grid) -> None:
    maturity, periods = float(grid.times[-1]), len(grid.times)
    model.check_exercise(isinstance(option.exercise, American), periods)
    market = model.market(maturity)
    rates = {
        "model.rate": abs(market.rate),
        "model.dividend_yield": abs(market.dividend_yield).max(),
        "option.barrier.growth": abs(option.barrier.growth) if option.barrier else 0,
    }
    for field, rate in rates.items():
        message = f"times the maturity must lie within ±{MAX_GROWTH}"
        require(rate * maturity <= MAX_GROWTH, field, message)
