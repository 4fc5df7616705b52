"""From the options of a command, as typed, to those of the reader of books."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Annotated, Any

from stopbox.books import cells
from stopbox.books.listings import underlying_of
from stopbox.books.options import BookOptions, Reading
from stopbox.cli.book_flags import BookFlags
from stopbox.cli.price import named_values
from stopbox.market.calendars import Calendar
from stopbox.market.clock import Clock, DayCount
from stopbox.runtime.validation import ANY_CASE, Moment, Refusal, Spec, parse, require
from stopbox.tables.account import clip

_NAMED_DIVIDEND = re.compile(r"([^:=]*[A-Za-z][^:=]*|\d+):(?!\d\d[:+Z-])(.*)")
"""The colons of a timestamp name no underlying."""


class _Times(Spec):
    valuation_date: Moment | None
    day_count: Annotated[DayCount, ANY_CASE]
    calendar: Calendar | None


def book_options(flags: BookFlags, **more: list[str] | None) -> BookOptions:
    """`more` has a command's own market fields, such as `volatility`. Raises `Refusal`."""
    read = named_values(flags.read or [], "--read")
    for name in read:
        message = f"takes {', '.join(Reading.model_fields)}, and not {clip(name)}"
        require(name in Reading.model_fields, "--read", message)
    reading = parse(Reading, read)
    fields: dict[str, dict[str, Any]] = defaultdict(dict)
    for underlying, name, value in _values(flags, more, cells.Dates([], reading.dates)):
        own = fields[underlying_of(underlying)]
        own[name] = own.get(name, []) + value if name == "dividends" else value
    times = {"valuation_date": flags.valuation_date, "calendar": flags.calendar}
    clock = parse(_Times, times | {"day_count": flags.day_count or "act/365f"})
    return BookOptions(
        reading,
        named_values(flags.column or [], "--column"),
        fields.pop("", {}),
        dict(fields),
        Clock(clock.valuation_date, clock.day_count, clock.calendar),
        underlying_of(flags.underlying or ""),
    )


def _values(
    flags: BookFlags, more: dict[str, list[str] | None], dates: cells.Dates
) -> Iterator[tuple[str, str, Any]]:
    """Each value with its underlying, which may be empty, and its field."""

    def read(option: str, reader: Callable[..., Any], *arguments: object) -> Any:
        try:
            return reader(*arguments)
        except (ValueError, cells.AmbiguousDate) as error:
            raise Refusal(f"--{option.replace('_', '-')}", str(error)) from None

    numbers = {"spot": flags.spot, "rate": flags.rate, "dividend_yield": flags.dividend_yield}
    for name, texts in (numbers | more).items():
        for underlying, _, text in (each.rpartition("=") for each in texts or ()):
            if "," in text:
                raise Refusal(f"--{name}", f"{clip(text)} has a comma. Write 1234.5, and repeat it")
            yield (
                underlying,
                name,
                read(name, cells.market_value, name, text, "point", dates, False),
            )
    for text in flags.dividend or ():
        named = _NAMED_DIVIDEND.fullmatch(text)
        underlying, paid = named.groups() if named else ("", text)
        yield underlying, "dividends", read("dividend", cells.dividends, paid, "point", dates)
    if flags.type:
        yield "", "type", read("type", cells.option_type, flags.type)
    if flags.style:
        yield "", "style", read("style", cells.style, flags.style)
    if flags.maturity:
        yield "", "maturity", read("maturity", dates.when, flags.maturity, "point")
