"""A program: variables, and the events that pay, set them and end the contract. Times are years.

A policy's document stores it as it is, so this is a stored format.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from stopbox.contracts.underlying import Underlying, underlying_of
from stopbox.models.base import Spot
from stopbox.models.correlation import MAX_ASSETS
from stopbox.program.formulas import Formula, parsed, unknown
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Flag, Level, Number, Refusal, Spec, Years, require

MAX_EVENTS = 500
MAX_VARIABLES = 8
"""Each is an input of the fits, which have room for 16."""
MAX_DATES = 5000
MAX_RIGHTS_A_DATE = 4
"""Each right that does not end the contract doubles the work of its date."""
SAME_DATE = 1e-9
"""Times this close are one date."""
EVE = 1e-8
"""The instant before a date lies this many years earlier: a third of a second."""
READINGS = ("underlying", "time")
EXTREMES = ("_lowest", "_highest")
"""Of the underlying since the date before, by a Brownian bridge. Only products read them."""

Party = Literal["holder", "issuer"]
Role = Literal["settled", "watch", "redeem", "quoted"]
"""What an automatic event means to a decision on its date.

A state is given after the `settled` events. A `watch` is run again, since it only notes where the
price is. A `redeem` is reported as a stop. A `quoted` event never happens: it gives `payoff` and
`hold_value` their meaning where no right comes up.
"""
Combination = Literal["max", "min", "geometric", "basket"]
Word = Annotated[str, Field(strict=True, pattern=r"^[A-Za-z][A-Za-z0-9_]{0,39}$")]
Title = Annotated[str, Field(strict=True, min_length=1, max_length=60)]
Text = Annotated[str, Field(strict=True)]
Times = Annotated[list[Years], Field(max_length=MAX_DATES)]


class Event(Spec):
    """All of its formulas read the values from before it."""

    name: Title
    dates: Times
    constants: dict[Word, Level | list[Level]] = Field(default_factory=dict)
    """Each is one number, or one per date."""
    condition: Text | None = None
    by: Party | None = None
    pay: Text | None = None
    set: dict[Word, Text] = Field(default_factory=dict)
    end: Flag = False
    role: Role | None = None
    any_time: Flag = False
    """The dates stand for every time from the first to the last."""
    readings: dict[Word, Text] = Field(default_factory=dict)
    """Quantities that rise with the first price, and that a state may give in its place."""

    def formulas(self) -> dict[str, str]:
        """By their place in a request's event."""
        texts = {"if": self.condition, "pay": self.pay}
        texts |= {f"set.{name}": text for name, text in (self.set | self.readings).items()}
        return {place: text for place, text in texts.items() if text is not None}


class Occurrence(NamedTuple):
    """An event on one of its dates, ready to run. `place` counts those dates from 0."""

    event: Event
    number: int
    place: int
    constants: dict[str, float]
    condition: Formula | None
    pay: Formula | None
    sets: tuple[tuple[int, Formula], ...]

    @property
    def sign(self) -> float:
        """1 for a right of the holder, who wants the value high, and -1 for the issuer's."""
        return -1.0 if self.event.by == "issuer" else 1.0


@dataclass(frozen=True)
class Date:
    """`period` counts the program's periods from 0, and is -1 on any other date."""

    time: float
    period: int
    events: tuple[Occurrence, ...]

    @cached_property
    def rights(self) -> list[int]:
        """Their places among the events."""
        return [k for k, each in enumerate(self.events) if each.event.by]


class Program(Spec):
    """Events on one date run in the order listed. Events of one name are one right or payment."""

    events: Annotated[list[Event], Field(min_length=1, max_length=MAX_EVENTS)]
    periods: Annotated[Times, Field(min_length=1)]
    """The dates that a decision counts. They include those of every right, and the last."""
    variables: Annotated[dict[Word, Level], Field(max_length=MAX_VARIABLES)] = Field(
        default_factory=dict
    )
    """Today's values."""
    assets: Annotated[int, Field(strict=True, ge=1, le=MAX_ASSETS)] = 1
    underlying: Combination | None = None
    weights: list[Number] | None = None
    initial_prices: list[Spot] | None = None
    spread: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    """Added to the rate that discounts."""
    hazard_rate: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """Of a default, which ends the contract and takes the assets to 0. Their drift makes up."""
    recovery: Level = 0.0
    """What a default pays."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        for name in ("weights", "initial_prices"):
            entries = getattr(self, name)
            message = f"must have one entry for each of the {self.assets} assets"
            require(entries is None or len(entries) == self.assets, name, message)
        assets = (f"asset_{k + 1}" for k in range(self.assets))
        known = {*READINGS, *EXTREMES, *assets, *self.variables}
        for k, event in enumerate(self.events):
            check_event(event, f"events.{k}", known, self.variables)
        require(all(a < b for a, b in pairwise(self.periods)), "periods", "must ascend")
        require(len(self.dates) <= MAX_DATES, "events", f"may have {MAX_DATES:,} dates in all")
        require(self.dates[-1].period >= 0, "periods", "must include the last date")
        for date in self.dates:
            names = [date.events[k].event.name for k in date.rights]
            when = f"at time {date.time:g}"
            require(date.period >= 0 or not names, "periods", f"must include the right {when}")
            require(len(set(names)) == len(names), "events", f"have two rights of one name {when}")
            message = f"have {len(names)} rights {when}, and the limit is {MAX_RIGHTS_A_DATE}"
            require(len(names) <= MAX_RIGHTS_A_DATE, "events", message)
        return self

    def occurrence(self, number: int, place: int) -> Occurrence:
        """An event on one of its dates."""
        event, rows = self.events[number], list(self.variables)
        constants = {
            name: value[place] if isinstance(value, list) else value
            for name, value in event.constants.items()
        }
        condition, pay = (parsed(text) if text else None for text in (event.condition, event.pay))
        sets = tuple((rows.index(name), parsed(text)) for name, text in event.set.items())
        return Occurrence(event, number, place, constants, condition, pay, sets)

    @cached_property
    def dates(self) -> list[Date]:
        """In ascending order."""
        found: dict[float, list[Occurrence]] = {time: [] for time in self.periods}
        for number, event in enumerate(self.events):
            for place, time in enumerate(event.dates if event.role != "quoted" else ()):
                found.setdefault(time, []).append(self.occurrence(number, place))
        periods = {time: k for k, time in enumerate(self.periods)}
        return [Date(time, periods.get(time, -1), tuple(found[time])) for time in sorted(found)]

    @cached_property
    def times(self) -> Floats:
        """Of the dates."""
        return np.array([date.time for date in self.dates])

    @cached_property
    def offsets(self) -> list[int]:
        """How many dates the events before each one have in all, and then all of them."""
        return list(accumulate((len(event.dates) for event in self.events), initial=0))

    def on_the_last_date(self) -> "Program":
        """The same, with no right before then."""

        def cut(event: Event) -> Event:
            kept = slice(len(event.dates) - (event.dates[-1] == self.maturity), None)
            constants = {
                k: x[kept] if isinstance(x, list) else x for k, x in event.constants.items()
            }
            update = {"dates": event.dates[kept], "constants": constants, "any_time": False}
            return event.model_copy(update=update)

        events = [cut(event) if event.by else event for event in self.events]
        fixed = {time for event in events for time in event.dates} | {self.maturity}
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        periods = [time for time in self.periods if time in fixed or not self.has_windows]
        return Program(**fields | {"events": events, "periods": periods})

    @property
    def has_windows(self) -> bool:
        """Whether some right may be used at any time."""
        return any(event.any_time for event in self.events)

    @property
    def maturity(self) -> float:
        """The last date."""
        return self.periods[-1]

    @cached_property
    def rights(self) -> dict[str, Event]:
        """The first event of each right, by its name."""
        found: dict[str, Event] = {}
        for event in self.events:
            if event.by and event.dates:
                found.setdefault(event.name, event)
        return found

    @property
    def early_dates(self) -> list[Date]:
        """Those before the last on which a right comes up: the ones that a policy must learn."""
        return [date for date in self.dates[:-1] if date.rights]

    @property
    def parties(self) -> set[Party | None]:
        """Those who have a right."""
        return {event.by for event in self.rights.values()}

    @property
    def stops_once(self) -> bool:
        """Whether there is one right, which ends the contract: the problem of the paper."""
        ends = all(event.end for event in self.events if event.by)
        return len(self.rights) == 1 and ends

    @cached_property
    def names_read(self) -> set[str]:
        """By any formula."""
        texts = (text for event in self.events for text in event.formulas().values())
        return {name for text in texts for name in parsed(text).names}

    @property
    def reads_extremes(self) -> bool:
        """Whether a barrier is watched at all times, so that steps must keep their `EXTREMES`."""
        return not self.names_read.isdisjoint(EXTREMES)

    @property
    def initial_variables(self) -> Floats:
        """`[variable, 1]`: today's values, as those of one state."""
        return np.array(list(self.variables.values()), float)[:, None]

    @cached_property
    def combination(self) -> Underlying:
        """How the prices make the underlying."""
        units = np.array(self.initial_prices or [1.0] * self.assets, float)
        return underlying_of(self.underlying, self.weights, units)


def check_event(event: Event, field: str, known: set[str], variables: dict[str, float]) -> None:
    """Refuse an event whose formulas cannot be read, or read what is not `known`."""
    require(all(a < b for a, b in pairwise(event.dates)), f"{field}.dates", "must ascend")
    for name, value in event.constants.items():
        if isinstance(value, list):
            message = f"has {len(value)} numbers, but the event has {len(event.dates)} dates"
            require(len(value) == len(event.dates), f"{field}.with.{name}", message)
    for name in event.set:
        if name not in variables:
            message = f"sets no declared variable: {unknown(name, variables)}"
            raise Refusal(f"{field}.set.{name}", message)
    for place, text in event.formulas().items():
        try:
            parsed(text).check_names(known | event.constants.keys())
        except Refusal as refusal:
            raise Refusal(f"{field}.{place}", refusal.message) from None
