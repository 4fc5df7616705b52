"""The policy document: all that a decision needs, as it is stored, served and imported.

It is a stored format. Add fields with defaults; any other change needs a new `format`.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stopbox.contracts.exercise import MAX_PERIODS, American
from stopbox.contracts.option import Option
from stopbox.market.calendars import Calendar
from stopbox.market.clock import Clock, DayCount
from stopbox.models.black_scholes import MAX_ASSETS, Volatility
from stopbox.policies.boxes import Box as Box
from stopbox.policies.boxes import check_boxes, region_of
from stopbox.policies.features import HISTORICAL, TRAITED, available, label, traited
from stopbox.policies.hold import NO_HOLD
from stopbox.policies.hold_document import MAX_INPUTS, Hold, Input, Name
from stopbox.policies.market import Market
from stopbox.policies.program_document import MAX_HOLIDAYS, PROGRAM_FORMAT, ProgramDocument
from stopbox.policies.rule import NO_EDGE, Policy
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import (
    OMITTED,
    Day,
    Flag,
    Identifier,
    Level,
    Moment,
    Number,
    Spec,
    Years,
    parse,
    require,
)
from stopbox.stopping.boxes import pack
from stopbox.stopping.edge import DEGREE, Edge

FORMAT = 2
"""Format 1 has no `hold`."""
MAX_AXES = 8
MAX_TERMS = 500

Axes = Annotated[list[Name], Field(min_length=1, max_length=MAX_AXES)]
StateField = Literal["prices", "knocked", "average", "variance", "rights_left", "history"]
Index = Annotated[int, Field(strict=True, ge=0, lt=MAX_INPUTS)]
Range = Annotated[list[Number], Field(min_length=2, max_length=2)]


class EdgeDefinition(Spec):
    """edge = size * sum of coefficient * product of the term's squashed inputs."""

    inputs: Annotated[list[Input], Field(min_length=1, max_length=MAX_INPUTS)]
    terms: Annotated[
        list[Annotated[list[Index], Field(max_length=DEGREE)]], Field(max_length=MAX_TERMS)
    ]
    """Each lists the inputs that it multiplies, counted from 0."""


class EdgeFit(Spec):
    """One period of the edge. Input x becomes y / sqrt(1 + y^2), with y = (x - centre) / width."""

    centres: list[Number]
    widths: list[Annotated[Number, Field(ge=1e-300)]]
    coefficients: list[Annotated[Number, Field(ge=-1e100, le=1e100)]]


class Traits(Spec):
    """Each asset's figures when the policy was learned. Some inputs of the edge read them."""

    volatility: list[Volatility]
    dividend_yield: list[Annotated[Number, Field(ge=-1, le=1)]]


class Period(Spec):
    """Stop when the features lie in any of the boxes."""

    period: Annotated[int, Field(strict=True)]
    time: Years
    boxes: list[Box]
    edge: EdgeFit | None = None
    seen: dict[Name, Range] = Field(default_factory=dict)
    """The least and the greatest value in training of each quantity, or of `name:form`."""


class Origin(Spec):
    """The dataset that a policy was learned from, so that it is not valued in-sample unawares."""

    paths: Annotated[str, Field(strict=True, max_length=64)]
    """A digest of the dataset's prices."""
    rule: Annotated[str, Field(strict=True, max_length=64)]
    """A digest of the boxes and the edge, as they were learned."""
    settings: Annotated[str, Field(strict=True, max_length=1_000_000)]
    """The request's model, method and seed, as JSON."""


class PolicyDocument(Spec):
    """This document alone reproduces every decision."""

    id: Identifier | None = None
    format: Annotated[int, Field(strict=True, ge=1, le=FORMAT)]
    option: Option
    valuation_date: Moment | None = None
    day_count: DayCount = "act/365f"
    calendar: Annotated[Calendar | None, OMITTED] = None
    holidays: Annotated[Annotated[list[Day], Field(max_length=MAX_HOLIDAYS)] | None, OMITTED] = None
    """The weekdays on which the calendar was closed when the policy was learned. They bind."""
    exchange_hours: Annotated[Flag | None, OMITTED] = None
    """Times were counted in the zone of the calendar's exchange, with its close."""
    market: Annotated[Market | None, OMITTED] = None
    """What it was learned in. Greeks, and marks ahead of a jump, are simulated with it."""
    assets: Annotated[int, Field(strict=True, ge=1, le=MAX_ASSETS)] = 1
    positive: Flag = False
    """The model's prices cannot be negative, and the edge is scaled by their size."""
    spot: list[Level] | None = None
    """The prices when the policy was learned."""
    dividend_times: Annotated[list[Years], Field(max_length=500)] = Field(default_factory=list)
    features: Axes
    state: list[StateField] = Field(default_factory=list)
    """What a decision must be given, besides its period, time or date."""
    edge: EdgeDefinition | None = None
    """Without it, the feature `edge` is the payoff less the value of holding."""
    traits: Traits | None = None
    hold: Annotated[Hold | None, OMITTED] = None
    learned_from: Annotated[Origin | None, OMITTED] = None
    periods: Annotated[list[Period], Field(min_length=1, max_length=2 * MAX_PERIODS)]

    @property
    def clock(self) -> Clock:
        """Turns dates into this policy's years."""
        holidays = None if self.holidays is None else tuple(sorted(self.holidays))
        hours = bool(self.exchange_hours)
        return Clock(self.valuation_date, self.day_count, self.calendar, holidays, hours)

    def times(self) -> Floats:
        """The exercise dates, in years."""
        return np.array([period.time for period in self.periods])

    def _names(self) -> set[str]:
        """What the boxes read."""
        learned = self.edge or (self.hold if "edge" in self.features else None)
        return {*self.features, *(each.name for each in (learned.inputs if learned else ()))}

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        self.option.check_assets(self.assets)
        require(not self.spot or len(self.spot) == self.assets, "spot", "needs one per asset")
        dates = len(self.periods)
        message = f"must be at most the {dates:,} exercise dates, since a date takes one at most"
        require((self.option.rights or 1) <= dates, "option.rights", message)
        may_stop = self.option.has_choice or not any(each.boxes for each in self.periods[:-1])
        require(may_stop, "periods", "can have no boxes before the last, if no one may call")
        if self.market:
            self.market.resolved(self.clock, self.assets, self.positive)
        self._check_names()
        self._check_times()
        self._check_hold()
        inputs = (label((i.name, i.form)) for i in (self.edge.inputs if self.edge else ()))
        labels = {"underlying", *self.features, *inputs} - {"edge"}
        for k, period in enumerate(self.periods):
            self._check_period(period, k, labels)
        names = self._names()
        needs: dict[StateField, object] = {
            "prices": True,
            "knocked": self.option.barrier,
            "average": self.option.averaging,
            "variance": "variance" in names,
            "rights_left": (self.option.rights or 1) > 1,
            "history": not names.isdisjoint(HISTORICAL),
        }
        state = [name for name, needed in needs.items() if needed]
        message = f"must be {state}, which is what the option and the features need"
        require(not self.state or set(self.state) == set(state), "state", message)
        object.__setattr__(self, "state", state)
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _of_any_format(cls, fields: Any, read: Callable[[Any], Any]) -> Any:
        """Programs read any policy with this class, so format 3 gives a `ProgramDocument`."""
        if isinstance(fields, dict) and fields.get("format") == PROGRAM_FORMAT:
            return ProgramDocument.model_validate(fields)
        return read(fields)

    def _check_names(self) -> None:
        known = available(self.option, self.assets, variance=True)
        for k, name in enumerate(self.features):
            require(name in known, f"features.{k}", "is not a feature of this option")
        require(len(set(self.features)) == len(self.features), "features", "must not repeat")
        defined = self.edge is not None or ("edge" in self.features and self.hold is not None)
        message = "is needed exactly when 'edge' is one of the features, unless hold gives it"
        require(("edge" in self.features) == defined, "edge", message)
        if self.edge:
            known = [*(set(known) - {"edge"}), *traited(self.option, self.assets)]
            for k, reading in enumerate(self.edge.inputs):
                require(reading.name in known, f"edge.inputs.{k}.name", "is not a known input")
            fits = all(j < len(self.edge.inputs) for term in self.edge.terms for j in term)
            require(fits, "edge.terms", "must count the inputs from 0")
        if traits := self.traits:
            sizes = {len(traits.volatility), len(traits.dividend_yield)}
            require(sizes == {self.assets}, "traits", "needs one entry per asset in each list")
        require(traits or self._names().isdisjoint(TRAITED), "traits", "are needed by the edge")

    def _check_times(self) -> None:
        times, exercise = self.times(), self.option.exercise
        require(all(a < b for a, b in pairwise(times)), "periods", "must ascend in time")
        if isinstance(exercise, American):
            expected, times = np.array(exercise.window(self.clock)), times[[0, -1]]
        else:
            expected = exercise.dates(self.clock)
        same = len(times) == len(expected) and np.allclose(times, expected, rtol=0, atol=1e-8)
        require(same, "periods", "must have the times of the option's exercise dates")
        ascending = all(a < b for a, b in pairwise(self.dividend_times))
        require(ascending, "dividend_times", "must ascend")

    def _check_hold(self) -> None:
        if self.hold is None:
            return
        require(self.format > 1, "hold", "needs format 2")
        known = {*available(self.option, self.assets, variance=True), "payoff", "size", "knocked"}
        known = (known - {"edge"}) | {*(traited(self.option, self.assets) if self.traits else ())}
        if self._names().isdisjoint(HISTORICAL):
            known -= HISTORICAL.keys()
        for k, reading in enumerate(self.hold.inputs):
            require(reading.name in known, f"hold.inputs.{k}.name", "is not a known input")
        before = self.hold.fits[-1].time < self.periods[-1].time
        require(before, "hold.fits", "must lie before the last exercise date")

    def _check_period(self, period: Period, k: int, labels: set[str]) -> None:
        field, axes = f"periods.{k}", len(self.features)
        require(period.period == k + 1, f"{field}.period", f"must be {k + 1}")
        check_boxes(period.boxes, axes, f"{field}.boxes")
        same = period.seen.keys() == self.periods[0].seen.keys()
        require(same, f"{field}.seen", "must name the same quantities in every period")
        for name, (low, high) in period.seen.items():
            require(
                name in labels, f"{field}.seen", "names a quantity that the policy does not read"
            )
            require(low <= high, f"{field}.seen", "must give the least value first")
        if fit := period.edge:
            inputs, terms = (len(self.edge.inputs), len(self.edge.terms)) if self.edge else (-1, -1)
            fits = len(fit.centres) == len(fit.widths) == inputs and len(fit.coefficients) == terms
            require(fits, f"{field}.edge", "must match the inputs and terms of the policy's edge")
        elif self.edge and period.boxes:
            require(k + 1 == len(self.periods), f"{field}.edge", "is needed where there are boxes")

    def policy(self) -> Policy:
        """The arrays that kernels read."""
        axes = len(self.features)
        regions = [region_of(period.boxes, axes) for period in self.periods]
        traits = np.zeros((2, self.assets))
        if self.traits:
            traits[:] = self.traits.volatility, self.traits.dividend_yield
        inputs = tuple((i.name, i.form) for i in self.edge.inputs) if self.edge else ()
        hold = self.hold.values(self.times()) if self.hold else NO_HOLD
        return Policy(
            tuple(self.features), pack(regions), traits, inputs, self._edge_arrays(), hold
        )

    def _edge_arrays(self) -> Edge:
        if self.edge is None:
            return NO_EDGE
        terms = np.zeros((len(self.edge.terms), DEGREE), np.int64)
        for row, term in zip(terms, self.edge.terms, strict=True):
            row[: len(term)] = np.add(term, 1)
        edge = Edge.blank(terms, len(self.periods), len(self.edge.inputs))
        for t, period in enumerate(self.periods):
            if fit := period.edge:
                edge.centres[t], edge.widths[t] = fit.centres, fit.widths
                edge.coefficients[t] = fit.coefficients
        return edge


Document = PolicyDocument | ProgramDocument


def read_document(fields: object) -> Document:
    """Of any format. A `Refusal` names what is wrong with it."""
    return parse(PolicyDocument, fields)
