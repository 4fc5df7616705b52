"""The options of each command that reads a book or a chain. This module loads quickly."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

MARKET, READING = "What a book lacks", "How to read a book"


def flag(panel: str, help: str, *names: str, **more: Any) -> Any:
    """An option in one panel of the help."""
    return typer.Option(*names, help=help, rich_help_panel=panel, show_default=False, **more)


def by_underlying(help: str) -> Any:
    """An option that is one number for all underlyings, or is repeated with their names."""
    return flag(MARKET, help, metavar="[NAME=]NUMBER")


@dataclass(frozen=True, kw_only=True)
class BookFlags:
    """As typed. `book_options` reads them."""

    spot: Annotated[list[str] | None, by_underlying("Such as 187.3, or AAPL=187.3.")] = None
    rate: Annotated[list[str] | None, by_underlying("5% is 0.05.")] = None
    dividend_yield: Annotated[list[str] | None, by_underlying("2% is 0.02.")] = None
    dividend: Annotated[
        list[str] | None,
        flag(MARKET, "Such as 2027-03-10=1.2. Repeat it.", metavar="[NAME:]WHEN=CASH"),
    ] = None
    type: Annotated[str | None, flag(MARKET, "call or put.")] = None
    maturity: Annotated[str | None, flag(MARKET, "A date, or years.")] = None
    style: Annotated[str | None, flag(MARKET, "american or european. Default: as listed.")] = None
    valuation_date: Annotated[str | None, flag(MARKET, "Default: the file's, or today.")] = None
    calendar: Annotated[str | None, flag(MARKET, "Such as NYSE. Default: weekdays.")] = None
    day_count: Annotated[str | None, flag(MARKET, "act/365f (default) or act/360.")] = None
    underlying: Annotated[
        str | None, flag(READING, "Read only its rows, or name that of a file which has none.")
    ] = None
    column: Annotated[
        list[str] | None,
        flag(READING, "Such as spot=Last, or volatility= for none.", metavar="FIELD=HEADING"),
    ] = None
    read: Annotated[
        list[str] | None,
        flag(
            READING,
            "delimiter, decimal, encoding, sheet, header, dates, percent or premiums.",
            metavar="NAME=VALUE",
        ),
    ] = None
