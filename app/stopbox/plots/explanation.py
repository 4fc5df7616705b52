"""Any contract as its dated events, in words, so that people can check what they wrote."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from stopbox.datasets.dataset import DatasetInfo
from stopbox.market.clock import Clock
from stopbox.plots.labels import listed, plain
from stopbox.plots.words import percent, printable
from stopbox.products.base import NO_LEVEL
from stopbox.program.events import SAME_DATE, Event, Program
from stopbox.schema.references import trade_of
from stopbox.schema.request import PricingRequest

MOST_LISTED = 12
"""A longer list of dates or numbers is summarised."""
MOST_ALIKE = 4
"""Of a product's longer run of events with one name, the first two and the last are shown."""
NUMBER_DIGITS = 10
"""Enough for a number as it was typed, and too few for the error of a sum."""
COMBINATIONS = {
    "max": "the largest of",
    "min": "the smallest of",
    "geometric": "the geometric mean of",
    "basket": "the mean of",
}
READINGS = {
    "_lowest": "_lowest is the least that the underlying has been since the date before.",
    "_highest": "_highest is the most that the underlying has been since the date before.",
}
_LONG_NUMBER = re.compile(r"\d+\.\d{7,}(?:e-?\d+)?")


class Described(NamedTuple):
    """An event: `lines` are its fields, by their names in a custom contract."""

    title: str
    lines: list[tuple[str, str]]


class Explanation(NamedTuple):
    """Sentences about the whole contract, and its events in the order in which they run."""

    notes: list[str]
    events: list[Described]


def explain(program: Program, clock: Clock, kind: str, rates: bool) -> Explanation:
    """`kind` is the contract's type, and `rates` says that the model is of interest rates."""
    happening = [event for event in program.events if event.role != "quoted"]
    custom, events = kind == "custom", list[Described]()
    for name, group in groupby(happening, lambda event: event.name):
        alike = list(group)
        skipped = [] if custom or len(alike) <= MOST_ALIKE else alike[2:-1]
        shown = [*alike[:2], alike[-1]] if skipped else alike
        events += [_described(event, clock, custom) for event in shown]
        if skipped:
            dates = _dates([time for event in skipped for time in event.dates], clock)
            title = f"{printable(name)}: {len(skipped)} more like it"
            events.insert(-1, Described(title, [("dates", dates)]))
    return Explanation(list(_notes(program, kind, rates)), events)


def explain_request(request: PricingRequest, dataset: DatasetInfo | None) -> Explanation:
    """Of its contract, on as many assets as its model or its dataset has."""
    kind = request.option.type
    trade = request.trade() if kind == "rewards" else trade_of(request, dataset)
    return explain(trade.program(), request.clock, kind, request.model.rates)


def _notes(program: Program, kind: str, rates: bool) -> Iterator[str]:
    yield "Times are years. Events on one date run in this order, and payments go to the holder."
    prices = "the price" if program.assets == 1 else f"the {program.assets} prices"
    if rates:
        yield "underlying is the short rate, and discount(T) the price then of 1 paid at time T."
    elif kind == "rewards":
        yield "underlying is the reward that the dataset gives."
    elif program.weights:
        yield f"underlying is the sum of {prices}, weighted by {_numbers(program.weights)}."
    else:
        combined = COMBINATIONS[program.underlying or "basket"] + " " if program.assets > 1 else ""
        yield f"underlying is {combined}{prices}."
    if program.initial_prices:
        yield f"Each price is first divided by its initial one: {_numbers(program.initial_prices)}."
    yield from (text for name, text in READINGS.items() if name in program.names_read)
    if program.variables:
        values = [f"{name} = {_number(value)}" for name, value in program.variables.items()]
        yield f"Today, {listed(values)}."
    if program.spread:
        yield f"Payments are discounted at the rate plus {percent(program.spread)}."
    if program.hazard_rate:
        yield (
            f"A default comes at a rate of {percent(program.hazard_rate)} a year. "
            f"It pays {_number(program.recovery)}, and ends the contract."
        )


def _described(event: Event, clock: Clock, verbatim: bool) -> Described:
    def formula(text: str) -> str:
        return printable(text if verbatim else _LONG_NUMBER.sub(lambda x: plain(float(x[0])), text))

    dates = _dates(event.dates, clock)
    if event.any_time:
        dates = f"any time from {_time(event.dates[0], clock)} to {_time(event.dates[-1], clock)}"
    lines = [("dates", dates)]
    for name, values in event.constants.items():
        each = np.ravel(values).tolist()
        shown = _steps(each, event.dates) if event.any_time else _numbers(each, by_date=True)
        lines.append(("with", f"{name} = {shown}"))
    lines += [("if", formula(event.condition))] if event.condition else []
    lines += [("by", f"the {event.by}, who may choose it")] if event.by else []
    lines += [("pay", formula(event.pay))] if event.pay else []
    lines += [("set", f"{name} = {formula(text)}") for name, text in event.set.items()]
    lines += [("end", "nothing follows it")] * event.end
    return Described(printable(event.name), lines)


def _time(time: float, clock: Clock) -> str:
    return f"{plain(time)} ({clock.date_at(time).isoformat()})" if clock.today else plain(time)


def _dates(times: Sequence[float], clock: Clock) -> str:
    if len(times) <= MOST_LISTED:
        return ", ".join(_time(time, clock) for time in times)
    gaps, first, last = np.diff(times), _time(times[0], clock), _time(times[-1], clock)
    apart = plain(gaps.mean(), digits=4)
    if np.ptp(gaps) > SAME_DATE:
        apart = f"{plain(gaps.min(), digits=3)} to {plain(gaps.max(), digits=3)}"
    return f"{len(times):,} dates from {first} to {last}, {apart} apart"


def _number(value: float) -> str:
    return "none" if abs(value) == NO_LEVEL else plain(value, digits=NUMBER_DIGITS)


def _numbers(values: Sequence[float], by_date: bool = False) -> str:
    """Those `by_date` are one number if they are all the same."""
    texts = [_number(value) for value in values]
    runs = [(text, len(list(run))) for text, run in groupby(texts)]
    if by_date and len(runs) == 1:
        return texts[0]
    if len(texts) <= MOST_LISTED:
        return ", ".join(texts)
    if len(runs) <= MOST_LISTED // 2:
        return ", then ".join(text + f" ({count:,} times)" * (count > 1) for text, count in runs)
    return f"{', '.join(texts[:3])}, ..., {texts[-1]} ({len(texts):,} numbers)"


def _steps(values: Sequence[float], times: Sequence[float]) -> str:
    """For a right at any time, whose own dates mean nothing to a reader."""
    runs = groupby(zip(map(_number, values), times, strict=False), lambda pair: pair[0])
    (first, _), *later = (next(run) for _, run in runs)
    steps = [first, *(f"{text} from {plain(time)}" for text, time in later)]
    return ", ".join(steps if len(steps) <= MOST_LISTED else [*steps[:3], "...", steps[-1]])
