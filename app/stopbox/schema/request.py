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
from stopbox.policies.market import MarketRange
from stopbox.policies.names import PolicyName
from stopbox.products.union import Contract, Trade, product_of
from stopbox.runtime.validation import ANY_CASE, OMITTED, WHOLE, Flag, Moment, Number, Spec, require
from stopbox.schema.challenger_settings import Challenger, ChallengerProblem, check_challengers
from stopbox.schema.method import Method
from stopbox.schema.programs import check_program
from stopbox.schema.solve import Solve, with_first_guess
from stopbox.schema.work import MAX_TEST_PATHS, check_growth, check_work


class PricingRequest(Spec):
    """Only `option` and `model` are required. Rates are annual decimals, and times are years."""

    option: Contract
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
    solve: Annotated[Solve | None, OMITTED] = None
    """Find the value of a term that gives a price. The result is that contract's."""
    market_range: Annotated[MarketRange | None, OMITTED] = None
    """The policy also holds when the market moves by up to so much."""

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

    @property
    def is_plain(self) -> bool:
        """Whether the kernels that are compiled for options can price it, without a program."""
        steady = self.model.has_steady_prices and not self.market_range
        return isinstance(self.option, Option) and (steady or self.option.type == "rewards")

    @property
    def plain_option(self) -> Option:
        """The contract, where it `is_plain`."""
        assert isinstance(self.option, Option)
        return self.option

    def trade(self, model: Model | None = None, assets: int | None = None) -> Trade:
        """The contract in its market. A dataset sizes the `model`, or gives the `assets`."""
        model = model or self.model
        return Trade(product_of(self.option), model, self.clock, assets or model.asset_count)

    @model_validator(mode="before")
    @classmethod
    def _with_first_guess(cls, fields: object) -> object:
        return with_first_guess(fields)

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
        _check_extras(self)
        if isinstance(self.option, Option):
            _check_contract(self.option, self.model)
        if not self.is_plain:
            if not self.dataset_id:  # A dataset's size is checked once it has been looked up.
                check_program(self, self.trade())
            return self
        option = self.plain_option
        message = "is for a note. An option's price is itself the lower bound: ask for upper_bound"
        require(not self.lower_bound, "lower_bound", message)
        require(not self.market_range, "market_range", "has no meaning for rewards")
        if not self.dataset_id:
            self.check_assets(self.model.asset_count)
        grid = Grid.of(option, self.model, self.clock)
        self.model.check_exercise(isinstance(option.exercise, American), len(grid.times))
        check_growth(self.model, grid.times[-1], option.barrier.growth if option.barrier else 0)
        self.clock.holidays_until(grid.times[-1])  # The calendar must reach that far.
        if not self.dataset_id:
            check_work(self, grid)
            self.check_challengers(grid, self.model.asset_count)
        return self

    def check_challengers(self, grid: Grid, assets: int, train_rows: int | None = None) -> None:
        """Refuse challengers that cannot be honoured. `train_rows` is a dataset's share."""
        if self.challengers:
            problem = ChallengerProblem(
                self.plain_option, self.model, grid, assets, self.test_paths, train_rows
            )
            check_challengers(self.challengers, problem)

    def check_assets(self, assets: int) -> None:
        """Refuse an option or features that do not fit this many assets."""
        self.plain_option.check_assets(assets)
        known = available(self.plain_option, assets, self.model.has_variance)
        listed = ", ".join(known if assets < 4 else [*known[: 1 - assets], f"... {known[-1]}"])
        for k, name in enumerate(self.method.features or ()):
            require(name in known, f"method.features.{k}", f"must be one of: {listed}")


def _check_extras(request: PricingRequest) -> None:
    model = request.model
    model.check_evidence(model.type, bound=request.bound, greeks=request.greeks)
    if request.solve:
        request.solve.value_in(request.option.model_dump(mode="json", exclude_none=True))
        require(not request.policy_id, "solve", "changes the contract, and so needs a new policy")
    message = "must be swaption, bond or custom, since this model is of interest rates"
    require(product_of(request.option).takes_rates or not model.rates, "option.type", message)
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
