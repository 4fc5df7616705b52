"""A state that a person types on a pricing's page, and the policy's answer."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from stopbox.api.forms import Field, Form, typed_number, with_point
from stopbox.api.reading import Invalid, validate
from stopbox.books.cells import AmbiguousDate, Dates
from stopbox.contracts.exercise import American
from stopbox.plots.labels import plain, time_label
from stopbox.plots.scales import underlying_of
from stopbox.policies.decider import Decider, Decision, State
from stopbox.policies.document import PolicyDocument
from stopbox.policies.timing import Located, Timing
from stopbox.runtime.validation import Refusal, require

PRICE_DIGITS = 10
"""Today's prices are offered as they were given."""
_STATE = TypeAdapter(State)
_OF_A_NOTE = (
    "Stop means that the note is redeemed. Amounts are the holder's, without that day's coupon, "
    "so the issuer calls when holding is worth more than the payoff."
)
_OF_A_SWING = "Stop means: use one right. The value of holding is what that right is worth if kept."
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


@dataclass(frozen=True)
class StateForm:
    """The form, and its answer if it was sent and has no error."""

    form: Form
    meaning: str | None
    """Of the answer, where it is not that of a plain option."""
    answer: Answer | None = None


def state_form(
    document: PolicyDocument, decider: Decider, model: Mapping[str, Any], query: Mapping[str, str]
) -> StateForm:
    """`model` is the pricing's, and gives the form its first values."""
    if query.get("by") == "period":  # Links from before the dates were a choice.
        query = {**query, "period": query.get("when", ""), "when": ""}
    elif query.get("when"):
        query = {"period": "", **query}
    form, option = Form.of(dict(_fields(document, model)), query), document.option
    meaning = _OF_A_NOTE if option.is_note else _OF_A_SWING if (option.rights or 1) > 1 else None
    try:
        return StateForm(form, meaning, _answer(document, decider, form) if form.sent else None)
    except (Refusal, Invalid) as error:
        name, message = (
            error.errors[0] if isinstance(error, Invalid) else (error.field, error.message)
        )
        return StateForm(
            form.refused("when" if name in ("time", "date") else name, message), meaning
        )


def _fields(document: PolicyDocument, model: Mapping[str, Any]) -> Iterator[tuple[str, Field]]:
    option, assets, times = document.option, document.assets, document.times().tolist()
    dates = {str(k + 1): f"Period {k + 1}, {_when(document, times, k)}" for k in range(len(times))}
    yield "period", Field("Exercise date", "1", choices=dates | {"": "Another time"})
    kinds = (
        "Years, or a date such as " + _day(document, times[-1]) if document.valuation_date else ""
    )
    yield "when", Field("Or another time", hint=kinds or "Years after the pricing")

    seen = document.periods[0].seen.get("underlying", [option.strike or 1.0])
    spot = np.array(document.spot or np.mean(seen) * option.units(assets))
    prices = " ".join(plain(price, digits=PRICE_DIGITS) for price in spot)
    several = Field("Prices", prices, f"Of the {assets} assets in order, with spaces between")
    yield "prices", several if assets > 1 else Field("Price", prices)
    if "knocked" in document.state:
        yield "knocked", Field("Barrier crossed", "false", choices={"false": "No", "true": "Yes"})
    if "average" in document.state:
        average = option.average_so_far or float(underlying_of(option, spot / option.units(assets)))
        unit = ", relative to the start" if option.initial_prices else ""
        yield "average", Field("Average", plain(average), f"The running average{unit}")
    read = [each.name for each in document.hold.inputs] if document.hold else []
    if "variance" in (*document.state, *read):
        variance = plain(model.get("v0", model.get("xi0", 0.04)))
        yield "variance", Field("Variance", variance, "A volatility of 20% is 0.04")
    if "rights_left" in document.state:
        yield "rights_left", Field("Rights left", str(option.rights), "Exercises not yet used")
    if "history" in document.state:
        between = "semicolons between dates" if assets > 1 else "spaces between"
        hint = f"On each earlier exercise date, oldest first, with {between}. None on the first"
        yield "history", Field("Earlier prices", hint=hint)


def _when(document: PolicyDocument, times: list[float], k: int) -> str:
    """An exercise date, with the time that a plot's title gives it."""
    years = f"t = {time_label(times, k)}"
    return f"{years}, {_day(document, times[k])}" if document.valuation_date else years


def _day(document: PolicyDocument, time: float) -> str:
    return document.clock.date_at(time).isoformat()


def _answer(document: PolicyDocument, decider: Decider, form: Form) -> Answer:
    times, typed = document.times().tolist(), dict(form.typed)
    period, when = typed.pop("period"), typed.pop("when")
    require(period or when, "when", "is needed, unless an exercise date is chosen")
    require(not (period and when), "when", "must be empty if an exercise date is chosen")
    labels = [time_label(times, k) for k in range(len(times))] if when else []
    given: dict[str, Any] = {}
    for name, text in ({"period": period, "when": when} | typed).items():
        require(text or name != "prices", name, "is needed")
        try:
            if name == "when" and text:
                given |= _moment(text, labels)
            elif text:
                given[name] = _value(name, text, document.assets)
        except (ValueError, AmbiguousDate, RecursionError) as error:
            raise Refusal(name, str(error)) from None
    state = validate(given, _STATE)
    decision, located = decider.decide(state), _located(document, state)

    prices = " ".join(plain(price, digits=PRICE_DIGITS) for price in state["prices"])
    date = f"the date of period {located.period + 1} ({_when(document, times, located.period)})"
    if not located.is_open and located.time > times[-1]:
        last = _when(document, times, len(times) - 1)
        return Answer("Expired", f"the contract's last date ({last}) has passed", f"At {when}")
    if "period" in state:
        moment = f"On {date}"
        if when and typed_number(when) != located.time:
            moment += f", which {when} is taken to mean"
    elif located.is_open and isinstance(document.option.exercise, American):
        moment = f"At {when}, decided as on {date}"
    else:
        moment = f"At {when}, {'on' if located.is_open else 'before'} {date}"
    understood = f"{moment}, with {form.fields['prices'].label.lower()} {prices}"
    size = max(abs(decision["payoff"]), abs(decision["hold_value"] or 0))
    size = max(size, abs(document.option.strike or 0))
    return Answer(decision["action"].capitalize(), decision["reason"], understood, decision, size)


def _moment(text: str, labels: list[str]) -> dict[str, Any]:
    """The time of a plot's title, though rounded, means that exercise date."""
    text = with_point(text)
    if text in labels:
        return {"period": labels.index(text) + 1}
    when = Dates([]).when(text, "point")
    return {"date" if isinstance(when, str) else "time": when}


def _located(document: PolicyDocument, state: State) -> Located:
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
        return _numbers(text) if assets > 1 or name == "history" else [typed_number(text)]
    value = typed_number(text)
    return int(value) if name in ("period", "rights_left") and value.is_integer() else value


def _numbers(text: str) -> list[float]:
    try:
        return [typed_number(part) for part in _SEPARATOR.split(text.strip(" ,")) if part]
    except ValueError as error:
        raise ValueError(f"{error}. Put a space between one price and the next") from None
