"""Format 3: the policy of a program of events, with all that its decisions and marks need.

It is a stored format. Add fields with defaults; any other change needs a new `format`.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stopbox.market.calendars import Calendar
from stopbox.market.clock import Clock, DayCount
from stopbox.models.base import Model
from stopbox.policies.boxes import MAX_AXES, Box, check_boxes, listed, region_of
from stopbox.policies.hold_document import Name, Row, Rows
from stopbox.policies.market import Market, MarketRange
from stopbox.products.union import Contract
from stopbox.program.events import MAX_DATES, MAX_VARIABLES, Program, Title
from stopbox.program.inputs import MAX_INPUTS, Inputs, NetworkFit, known_inputs
from stopbox.program.policy import Fit, Fits, ProgramPolicy, known_features
from stopbox.program.state import MEMORIES
from stopbox.program.tables import Layers, Table, keys_of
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
    require,
)
from stopbox.stopping.networks.network import Network

PROGRAM_FORMAT = 3
MAX_HOLIDAYS = 5000
OWN_FIELDS = ("knocked", "average", "rights_left")
"""A state may give a variable of one of these names as a field of its own."""

Numbers = list[Annotated[Number, Field(ge=-1e100, le=1e100)]]
Error = Annotated[Number, Field(ge=0, le=1e100)]


class RightsPeriod(Spec):
    """A right is used when the features lie in any of its boxes."""

    period: Annotated[int, Field(strict=True)]
    time: Years
    boxes: list[Box] = Field(default_factory=list)
    """For a contract with one right."""
    rights: Annotated[dict[Title, list[Box]] | None, OMITTED] = None
    """For one with several, by name."""


class StoredTable(Spec):
    """`values[layer][knot]`, at the variables `layers[layer]` and the price `knots[knot]`."""

    time: Years
    error: Error
    knots: Annotated[Numbers, Field(min_length=4)]
    layers: Annotated[
        list[Annotated[Numbers, Field(max_length=MAX_VARIABLES)]], Field(min_length=1)
    ]
    values: list[Numbers]

    def fit(self, program: Program, inputs: Inputs, field: str) -> Table:
        """As arrays, or a `Refusal` if its parts do not match."""
        require(all(a < b for a, b in pairwise(self.knots)), f"{field}.knots", "must ascend")
        whole = {len(layer) for layer in self.layers} == {len(program.variables)}
        require(whole, f"{field}.layers", "must each give every variable")
        shape = [len(self.knots)] * len(self.layers)
        message = "needs a row for each layer, with an entry for each knot"
        require(list(map(len, self.values)) == shape, f"{field}.values", message)
        layers = np.array(self.layers).reshape(len(self.layers), -1).T
        order = np.argsort(keys_of(layers))
        values = np.array(self.values)[order]
        return Table(np.array(self.knots), Layers(layers[:, order]), values, self.error)


class StoredNetwork(Spec):
    """Of the document's `inputs`. `seen` holds their least and greatest values in training."""

    time: Years
    error: Error
    inner: Rows
    linear: Row
    outer: Rows
    seen: Annotated[list[Numbers], Field(min_length=2, max_length=2)]

    def fit(self, program: Program, inputs: Inputs, field: str) -> NetworkFit:
        """As arrays, or a `Refusal` if its parts do not match."""
        count = len(inputs.names)
        read = count + len(self.inner)
        rows = {
            "inner": self.inner,
            "linear": [self.linear],
            "outer": self.outer,
            "seen": self.seen,
        }
        arrays = []
        for (name, part), length in zip(
            rows.items(), (count + 1, read + 1, read + 2, count), strict=True
        ):
            require(
                all(len(x) == length for x in part), f"{field}.{name}", f"needs rows of {length}"
            )
            arrays.append(np.array(part, float).reshape(len(part), length))
        network = Network(arrays[0], arrays[1][0], arrays[2])
        return NetworkFit(inputs, network, arrays[3], self.error)


class Values(Spec):
    """In one market: the contract's value after the last event of each of some dates."""

    tables: Annotated[list[StoredTable], Field(max_length=MAX_DATES)] = Field(default_factory=list)
    networks: Annotated[list[StoredNetwork], Field(max_length=MAX_DATES)] = Field(
        default_factory=list
    )


class ProgramDocument(Spec):
    """This document alone reproduces every decision."""

    id: Identifier | None = None
    format: Literal[3]
    option: Contract
    valuation_date: Moment | None = None
    day_count: DayCount = "act/365f"
    calendar: Annotated[Calendar | None, OMITTED] = None
    holidays: Annotated[Annotated[list[Day], Field(max_length=MAX_HOLIDAYS)] | None, OMITTED] = None
    """The weekdays on which the calendar was closed when the policy was learned. They bind."""
    market: Market
    market_range: Annotated[MarketRange | None, OMITTED] = None
    program: Program
    """The contract as events, with its dates in years."""
    assets: int = 1
    positive: Flag = False
    """The model's prices cannot be negative."""
    spot: list[Level] | None = None
    """The prices when the policy was learned."""
    features: Annotated[list[Name], Field(min_length=1, max_length=MAX_AXES)]
    state: list[str] = Field(default_factory=list)
    """What a decision must be given, besides its period, time or date."""
    inputs: Annotated[list[Name], Field(max_length=MAX_INPUTS)] = Field(default_factory=list)
    """What the networks read."""
    traits: Annotated[list[Numbers], Field(max_length=2)] = Field(default_factory=list)
    """Each asset's volatility, and each one's yield. Some of those inputs read them."""
    periods: Annotated[list[RightsPeriod], Field(min_length=1, max_length=MAX_DATES)]
    values: Annotated[list[Values], Field(max_length=6)] = Field(default_factory=list)
    """One for each market of the range, from the one that is not shifted. None, for no marks."""

    @property
    def clock(self) -> Clock:
        """Turns dates into this policy's years."""
        holidays = None if self.holidays is None else tuple(sorted(self.holidays))
        return Clock(self.valuation_date, self.day_count, self.calendar, holidays)

    def times(self) -> Floats:
        """Of the periods, in years."""
        return np.array(self.program.periods)

    @cached_property
    def model(self) -> Model:
        """That of `market`, ready for use."""
        return self.market.resolved(self.clock, self.program.assets, self.positive)

    @cached_property
    def fits(self) -> list[Fits]:
        """For each of `values`."""
        traits = np.array(self.traits or [[0.0] * self.assets] * 2)
        inputs, found = Inputs(tuple(self.inputs), traits), list[Fits]()
        for k, values in enumerate(self.values):
            fits: dict[float, Fit] = {}
            for name in ("tables", "networks"):
                for j, each in enumerate(getattr(values, name)):
                    fits[each.time] = each.fit(self.program, inputs, f"values.{k}.{name}.{j}")
            found.append(dict(sorted(fits.items())))
        return found

    def policy(self) -> ProgramPolicy:
        """In the market that is not shifted."""
        boxes, only = {}, next(iter(self.program.rights), "")
        for period in self.periods:
            for name, each in (period.rights or {only: period.boxes}).items():
                boxes[period.time, name] = region_of(each, len(self.features))
        fits = self.fits[0] if self.values else {}
        return ProgramPolicy(self.program.maturity, tuple(self.features), boxes, fits)

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        program, model = self.program, self.model
        require(self.assets == program.assets, "assets", f"must be the program's {program.assets}")
        require(not self.spot or len(self.spot) == self.assets, "spot", "needs one per asset")
        shapes = list[int](), [self.assets] * 2
        require(
            list(map(len, self.traits)) in shapes, "traits", "needs two lists, of one per asset"
        )
        for name, names in (
            ("features", known_features(program, model)),
            ("inputs", known_inputs(program, model)),
        ):
            for k, each in enumerate(getattr(self, name)):
                require(
                    each in {*names, *["edge"] * (name == "features")},
                    f"{name}.{k}",
                    "is not known for this contract",
                )
        self._check_periods()
        self._check_values()
        read, variables = {*self.inputs, *self.features}, program.variables
        needs = {
            "prices": True,
            **{name: name in variables for name in OWN_FIELDS},
            "variables": variables.keys() - OWN_FIELDS,
            "variance": "variance" in read or (model.has_variance and bool(self.values)),
            "history": not read.isdisjoint(MEMORIES),
            "right": len(program.rights) > 1,
        }
        object.__setattr__(self, "state", [name for name, needed in needs.items() if needed])
        return self

    def _check_periods(self) -> None:
        program = self.program
        same = [period.time for period in self.periods] == program.periods
        require(same, "periods", "must have the times of the program's periods")
        for k, period in enumerate(self.periods):
            field, several = f"periods.{k}", len(program.rights) > 1
            require(period.period == k + 1, f"{field}.period", f"must be {k + 1}")
            message = "are for a contract with one right: give rights"
            require(len(program.rights) == 1 or not period.boxes, f"{field}.boxes", message)
            check_boxes(period.boxes, len(self.features), f"{field}.boxes")
            for name, boxes in (period.rights or {}).items():
                known = several and name in program.rights
                require(known, f"{field}.rights", "must name rights of a contract with several")
                check_boxes(boxes, len(self.features), f"{field}.rights.{name}")

    def _check_values(self) -> None:
        program, markets = self.program, len(self.market_range.shifts()) if self.market_range else 1
        needed = self.market_range or ("edge" in self.features and program.rights)
        whole = len(self.values) == markets or not (self.values or needed)
        require(whole, "values", f"needs {markets} entries, one for each market")
        dates = {date.time for date in program.dates[:-1]}
        rights = {date.time for date in program.early_dates}
        for k, fits in enumerate(self.fits):
            fitting = rights <= fits.keys() <= dates and fits.keys() == self.fits[0].keys()
            message = "needs fits on dates before the last, among them each date of a right"
            require(fitting, f"values.{k}", message)


def policy_fields(program: Program, policy: ProgramPolicy, fits: Sequence[Fits]) -> dict[str, Any]:
    """The fields of a document that hold a policy, and its values in each market."""
    periods: list[dict[str, Any]] = [
        {"period": k + 1, "time": time} for k, time in enumerate(program.periods)
    ]
    places = {time: k for k, time in enumerate(program.periods)}
    for (time, name), region in policy.boxes.items():
        if len(program.rights) > 1:
            periods[places[time]].setdefault("rights", {})[name] = listed(region)
        else:
            periods[places[time]]["boxes"] = listed(region)
    fields: dict[str, Any] = {"features": list(policy.features), "periods": periods, "values": []}
    for market in fits:
        fields["values"].append(values := {"tables": list[Any](), "networks": list[Any]()})
        for time, fit in market.items():
            if isinstance(fit, Table):
                parts = {"knots": fit.knots, "layers": fit.layers.variables.T, "values": fit.values}
            else:
                parts = fit.network._asdict() | {"seen": fit.seen}
                fields |= {"inputs": list(fit.inputs.names), "traits": fit.inputs.traits.tolist()}
            stored = {name: part.tolist() for name, part in parts.items()}
            kind = "tables" if isinstance(fit, Table) else "networks"
            values[kind].append({"time": time, "error": fit.error, **stored})
    return fields
