"""A contract that its user writes as events."""

import keyword
from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from stopbox.products.base import Context, Draft, OnAssets, PerDate, assemble
from stopbox.products.dates import Dates, per_date, times_of, times_or_window
from stopbox.program.events import (
    MAX_VARIABLES,
    READINGS,
    Event,
    Party,
    Program,
    Title,
    Word,
    check_event,
)
from stopbox.program.formulas import MAX_LENGTH, RESERVED, parsed
from stopbox.program.ledger import Ledger
from stopbox.runtime.validation import ANY_CASE, OMITTED, Flag, Level, Spec, require

MAX_CUSTOM_EVENTS = 100
MAX_CONSTANTS = 16
NEVER = 1e-12
"""A smaller chance is a mesh's rounding."""
FEATURE_NAMES = ("edge", "variance")
"""A policy's boxes may be on these, as on a variable."""

Value = Annotated[Level, BeforeValidator(lambda x: float(x) if isinstance(x, bool) else x)]
Expression = Annotated[
    Annotated[Value, Tag("<number>")]
    | Annotated[str, Field(strict=True, max_length=MAX_LENGTH), Tag("<text>")],
    Discriminator(lambda value: "<text>" if isinstance(value, str) else "<number>"),
]


def _check_name(name: str, field: str) -> None:
    taken = (*READINGS, *RESERVED, *FEATURE_NAMES, *keyword.kwlist)
    free = name not in taken and not name.startswith("asset_")
    require(free, f"{field}.{name}", "already has a meaning: choose another name")


class CustomEvent(Spec):
    """All of its formulas read the values from before it."""

    model_config = ConfigDict(serialize_by_alias=True)

    dates: Dates
    """When it comes up. Events on one date run in the order listed."""
    constants: Annotated[
        Annotated[dict[Word, PerDate[Value, Value]], Field(max_length=MAX_CONSTANTS)] | None,
        OMITTED,
    ] = Field(None, alias="with")
    """Named numbers: each is one number, or one per date."""
    condition: Annotated[Expression | None, OMITTED] = Field(None, alias="if")
    """It happens only where this holds."""
    by: Annotated[Annotated[Party, ANY_CASE] | None, OMITTED] = None
    """Makes it a right: it happens only if that party chooses."""
    name: Annotated[Title | None, OMITTED] = None
    """Needed to tell several rights apart."""
    pay: Annotated[Expression | None, OMITTED] = None
    """To the holder, on that date. It may be negative."""
    set: Annotated[
        Annotated[dict[Word, Expression], Field(max_length=MAX_VARIABLES)] | None, OMITTED
    ] = None
    """New values of variables."""
    end: Flag = False
    """Nothing follows it."""

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        require(self.pay is not None or self.set or self.end, "pay", "give pay, set or end")
        for name in self.constants or ():
            _check_name(name, "with")
        return self

    def draft(self, name: str, context: Context, field: str) -> Draft:
        """With its dates in years."""
        resolve = times_or_window if self.by else times_of
        dates = resolve(self.dates, context.clock, f"{field}.dates")
        constants = {
            key: per_date(x, dates, f"{field}.with.{key}") if isinstance(x, list) else x
            for key, x in (self.constants or {}).items()
        }
        condition, pay = (None if x is None else str(x) for x in (self.condition, self.pay))
        sets = {key: str(x) for key, x in (self.set or {}).items()}
        return Draft(name, dates, constants, condition, self.by, pay, sets, self.end)


class Custom(OnAssets):
    """Events on declared variables. The holder maximises the value, and the issuer minimises it."""

    takes_rates: ClassVar[bool] = True

    type: Annotated[Literal["custom"], ANY_CASE]
    variables: Annotated[dict[Word, Value], Field(max_length=MAX_VARIABLES)] = Field(
        default_factory=dict
    )
    """Today's values, with true as 1 and false as 0."""
    events: Annotated[list[CustomEvent], Field(min_length=1, max_length=MAX_CUSTOM_EVENTS)]

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        for name in self.variables:
            _check_name(name, "variables")
        parties: dict[str, Party | None] = {}
        rights = sum(event.by is not None for event in self.events)
        for k, event in enumerate(self.events):
            for name in (event.constants or {}).keys() & self.variables:
                require(False, f"events.{k}.with.{name}", "is already the name of a variable")
            message = f"is needed to tell the {rights} rights apart"
            require(event.name or not event.by or rights == 1, f"events.{k}.name", message)
            same = parties.setdefault(self._name(k), event.by) == event.by
            require(same, f"events.{k}.name", "is that of an event with another `by`")
        return self

    def _name(self, k: int) -> str:
        return self.events[k].name or f"events.{k}"

    def program(self, context: Context) -> Program:
        known = {*READINGS, *self.variables, *(f"asset_{k + 1}" for k in range(context.assets))}
        fields, drafts = self.combination(context), []
        for k, event in enumerate(self.events):
            drafts.append(draft := event.draft(self._name(k), context, f"option.events.{k}"))
            bare = draft.fields() | {"dates": [], "constants": dict.fromkeys(draft.constants, 0.0)}
            check_event(Event(**bare), f"option.events.{k}", known, self.variables)
        return assemble(drafts, context, variables=self.variables, **fields)

    def warnings(self, ledger: Ledger, context: Context) -> Iterator[str]:
        read = set[str]()
        for k, event in enumerate(self.events):
            texts = {"": [event.condition, event.pay]} | {
                name: [text] for name, text in (event.set or {}).items()
            }
            own = set[str]()
            for target, group in texts.items():
                names = {n for text in group if isinstance(text, str) for n in parsed(text).names}
                own |= names - {target}
            for name in sorted((event.constants or {}).keys() - own):
                yield f"No formula of events.{k} reads its number {name}."
            read |= own
        for name in self.variables:
            if name not in read:
                yield f"Nothing reads the variable {name}, so it has no effect on the price."
        for name in dict.fromkeys(map(self._name, range(len(self.events)))):
            if ledger.chance_of(name).sum() < NEVER:
                yield f"The event '{name}' never happens in this pricing."
