"""A state that a person types on a pricing's page, and the policy's answer."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stopbox.api.forms import Field, Form, typed_number, typed_rate, with_point
from stopbox.api.reading import Invalid, validate
from stopbox.books.cells import AmbiguousDate, Dates
from stopbox.plots.axes import today_of, variance_today
from stopbox.plots.labels import plain, time_label
from stopbox.plots.scales import basis_of
from stopbox.plots.terms import rights_of, swap_rate_strike, variables_of
from stopbox.plots.words import printable, words_of
from stopbox.policies.decider import Decider, Decision, State
from stopbox.policies.document import Document, PolicyDocument
from stopbox.policies.program_timing import ProgramTiming
from stopbox.policies.states import STATE
from stopbox.policies.timing import Located, Timing
from stopbox.runtime.validation import Refusal, require

PRICE_DIGITS = 10
"""Today's prices are offered as they were given."""
GREEK_DIGITS, GREEK_PLACES = 3, 11
"""They are slopes of an estimate, and rounding alone shows in the next place."""
_SEPARATOR = re.compile(r",?\s+|;")
"""A comma with no space after it belongs to its number."""


@dataclass(frozen=True)
class Answer:
    """A decision, and the state as it was understood."""

    headline: str
    reason: str
    state: str
    decision: Decision | None = None
    """None once the contract has expired."""
    size: float = 0.0
    """Of its amounts, for printing them."""

    @property
    def greeks(self) -> dict[str, str]:
        """Those that the policy can give, by name."""
        found: Mapping[str, Any] = self.decision.get("greeks", {}) if self.decision else {}
        return {
            name.capitalize(): ", ".join(
                plain(x, 0, GREEK_DIGITS) for x in np.round(np.ravel(values), GREEK_PLACES)
            )
            for name, values in found.items()
            if values is not None
        }


@dataclass(frozen=True)
class StateForm:
    """The form, and its answer if it was sent and has no error."""

    form: Form
    meaning: str | None
    """Of the answer, where it is not that of a plain option."""
    answer: Answer | None = None


def state_form(
    document: Document, decider: Decider, model: Mapping[str, Any], query: Mapping[str, str]
) -> StateForm:
    """`model` is the pricing's, and gives the form its first values."""
    if query.get("by") == "period":  # Links from before the dates were a choice.
        query = {**query, "period": query.get("when", ""), "when": ""}
    elif query.get("when"):
        query = {"period": "", **query}
    fields = [*_moment_fields(document), *_market_fields(document), *_other_fields(document, model)]
    form, meaning = Form.of(dict(fields), query), words_of(document).meaning
    try:
        return StateForm(form, meaning, _answer(document, decider, form) if form.sent else None)
    except (Refusal, Invalid) as error:
        name, message = (
            error.errors[0] if isinstance(error, Invalid) else (error.field, error.message)
        )
        return StateForm(
            form.refused("when" if name in ("time", "date") else name, message), meaning
        )


def _moment_fields(document: Document) -> Iterator[tuple[str, Field]]:
    times, rights = document.times().tolist(), rights_of(document)
    dates = {str(k + 1): f"Period {k + 1}, {_when(document, times, k)}" for k in range(len(times))}
    first = min(rights, key=lambda right: right.periods[0], default=None)
    start = str(first.periods[0] + 1 if first else 1)
    yield "period", Field(words_of(document).date, start, choices=dates | {"": "Another time"})
    kinds = (
        "Years, or a date such as " + _day(document, times[-1]) if document.valuation_date else ""
    )
    yield "when", Field("Or another time", hint=kinds or "Years after the pricing")
    if first and len(rights) > 1:  # By their places, since a browser may alter a name.
        names = {str(k): f"{printable(x.name or '')}, by the {x.by}" for k, x in enumerate(rights)}
        yield "right", Field("Right", str(rights.index(first)), choices=names)


def _market_fields(document: Document) -> Iterator[tuple[str, Field]]:
    assets, strike = document.assets, swap_rate_strike(document)
    prices = " ".join(plain(price, digits=PRICE_DIGITS) for price in today_of(document).prices)
    if strike is not None:
        hint = "The par rate of the swap that would be entered, as 0.045 or 4.5%"
        yield "swap_rate", Field("Swap rate", plain(strike, digits=PRICE_DIGITS), hint)
        yield "prices", Field("Or the short rate")
    elif not isinstance(document, PolicyDocument) and document.model.rates:
        both = Field("Rates", prices, "The short rate and the ten-year zero rate, as 0.04 or 4%")
        yield "prices", both if assets > 1 else Field("Short rate", prices, "As 0.04 or 4%")
    else:
        several = Field("Prices", prices, f"Of the {assets} assets in order, with spaces between")
        yield "prices", several if assets > 1 else Field("Price", prices)


def _other_fields(document: Document, model: Mapping[str, Any]) -> Iterator[tuple[str, Field]]:
    unit = ", relative to the start" if basis_of(document).initial_prices else ""
    known = {
        "average": ("average", "Average", f"The running average{unit}"),
        "rights_left": ("rights_left", "Rights left", "Exercises not yet used"),
        "unpaid_coupons": (
            "variables.unpaid_coupons",
            "Unpaid coupons",
            "The money owed, after that day's coupon",
        ),
    }
    custom = document.option.type == "custom"
    for name, variable in variables_of(document, today_of(document).underlying).items():
        own = f"variables.{name}", name, "After that date's earlier events"
        field, label, hint = own if custom else known.get(name, own)
        if name == "knocked" and not custom:
            yield name, Field("Barrier crossed", "false", choices={"false": "No", "true": "Yes"})
        else:
            yield field, Field(label, plain(variable.today, digits=PRICE_DIGITS), hint)
    hold = document.hold if isinstance(document, PolicyDocument) else None
    if "variance" in (*document.state, *(each.name for each in (hold.inputs if hold else ()))):
        variance = plain(variance_today(document, model))
        yield "variance", Field("Variance", variance, "A volatility of 20% is 0.04")
    if "history" in document.state:
        between = "semicolons between dates" if document.assets > 1 else "spaces between"
        hint = f"On each earlier exercise date, oldest first, with {between}. None on the first"
        yield "history", Field("Earlier prices", hint=hint)
    for name in ("volatility", "rate"):
        limit = getattr(getattr(document, "market_range", None), name, 0.0)
        holds = (
            f"The policy holds up to {plain(limit)} either way"
            if limit
            else "Any move makes the policy stale"
        )
        hint = f"The move since the pricing, as 0.01 or 1%. {holds}"
        yield f"shifts.{name}", Field(f"Shift of the {name}", hint=hint)


def _when(document: Document, times: list[float], k: int) -> str:
    """An exercise date, with the time that a plot's title gives it."""
    years = f"t = {time_label(times, k)}"
    return f"{years}, {_day(document, times[k])}" if document.valuation_date else years


def _day(document: Document, time: float) -> str:
    return document.clock.date_at(time).isoformat()


def _answer(document: Document, decider: Decider, form: Form) -> Answer:
    times, typed = document.times().tolist(), dict(form.typed)
    period, when = typed.pop("period"), typed.pop("when")
    require(period or when, "when", "is needed, unless an exercise date is chosen")
    require(not (period and when), "when", "must be empty if an exercise date is chosen")
    labels = [time_label(times, k) for k in range(len(times))] if when else []
    given: dict[str, Any] = {}
    require(
        typed["prices"] or typed.get("swap_rate"), next(_market_fields(document))[0], "is needed"
    )
    for name, text in ({"period": period, "when": when} | typed).items():
        group, _, key = name.rpartition(".")
        try:
            if name == "when" and text:
                given |= _moment(text, labels)
            elif name == "right":
                require(text in form.fields[name].choices, name, "must be one of those listed")
                given[name] = rights_of(document)[int(text)].name
            elif text:
                (given.setdefault(group, {}) if group else given)[key] = _value(
                    name, text, document.assets
                )
        except Refusal:
            raise
        except (ValueError, AmbiguousDate, RecursionError) as error:
            raise Refusal(name, str(error)) from None
    state = validate(given, STATE)
    decision, located = decider.decide(state, greeks=True), _located(document, state)

    field = "prices" if "prices" in state else "swap_rate"
    prices = " ".join(plain(x, digits=PRICE_DIGITS) for x in np.ravel(given[field]))
    date = f"the date of period {located.period + 1} ({_when(document, times, located.period)})"
    if not located.is_open and located.time > times[-1]:
        last = _when(document, times, len(times) - 1)
        return Answer("Expired", f"the contract's last date ({last}) has passed", f"At {when}")
    if "period" in state:
        moment = f"On {date}"
        if when and typed_number(when) != located.time:
            moment += f", which {when} is taken to mean"
    elif (
        located.is_open
        and isinstance(document, PolicyDocument)
        and document.option.exercise.style == "american"
    ):
        moment = f"At {when}, decided as on {date}"
    elif not isinstance(document, PolicyDocument) and document.program.has_windows:
        moment = f"At {when}"  # Its periods only stand for any time.
    else:
        moment = f"At {when}, {'on' if located.is_open else 'before'} {date}"
    label = form.fields[field].label.lower().removeprefix("or the ")
    understood = f"{moment}, with {label} {prices}"
    size = max(abs(decision["payoff"]), abs(decision["hold_value"] or 0))
    size = max(size, float(np.abs(getattr(document.option, "strike", None) or 0).max()))
    return Answer(decision["action"].capitalize(), decision["reason"], understood, decision, size)


def _moment(text: str, labels: list[str]) -> dict[str, Any]:
    """The time of a plot's title, though rounded, means that exercise date."""
    text = with_point(text)
    if text in labels:
        return {"period": labels.index(text) + 1}
    when = Dates([]).when(text, "point")
    return {"date" if isinstance(when, str) else "time": when}


def _located(document: Document, state: State) -> Located:
    if not isinstance(document, PolicyDocument):
        time, period, *_ = ProgramTiming(document).locate(state)
        return Located(period, time, time == document.periods[period].time, watched=True)
    timing = Timing.of(document)
    if "period" in state:
        return timing.dates[state["period"] - 1]
    if "time" in state:
        return timing.at_time(state["time"])
    return timing.at_date(state["date"])


def _value(name: str, text: str, assets: int) -> object:
    if text.startswith("[") or name == "knocked":
        return json.loads(text)
    if name == "history" and assets > 1:
        return [_numbers(row) for row in text.strip("; ").split(";")]
    if name in ("prices", "history"):
        return _numbers(text) if assets > 1 or name == "history" else [typed_rate(text)]
    value = typed_rate(text)
    return int(value) if name in ("period", "rights_left") and value.is_integer() else value


def _numbers(text: str) -> list[float]:
    try:
        return [typed_rate(part) for part in _SEPARATOR.split(text.strip(" ,")) if part]
    except ValueError as error:
        raise ValueError(f"{error}. Put a space between one price and the next") from None
