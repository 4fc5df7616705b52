"""The options of `stopbox quote`. This module loads quickly."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from stopbox.cli.book_flags import MARKET, READING, BookFlags, by_underlying, flag

SCENARIOS = "Scenarios"


@dataclass(frozen=True, kw_only=True)
class QuoteFlags(BookFlags):
    """As typed."""

    file: Annotated[
        Path, typer.Argument(help="CSV, xlsx or a request in JSON, or - for standard input.")
    ]
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="Write the book with its results: .csv, .xlsx, or - for CSV."
        ),
    ] = None
    as_json: Annotated[bool, typer.Option("--json", help="Print the route's reply.")] = False
    greeks: Annotated[bool, typer.Option("--greeks", help="Add the greeks.")] = False
    decisions: Annotated[
        bool, typer.Option("--decisions", help="Add today's exercise decision.")
    ] = False
    exercise_today: Annotated[
        bool,
        typer.Option(
            "--exercise-today", help="List only what to exercise today, and shorts to be assigned."
        ),
    ] = False
    volatility: Annotated[list[str] | None, by_underlying("20% is 0.2.")] = None
    markets: Annotated[
        Path | None, flag(MARKET, "A table of each underlying's spot, volatility and so on.")
    ] = None
    multiplier: Annotated[
        float | None, flag(MARKET, "Units in one contract. Default: 100 for US symbols, else 1.")
    ] = None
    currency: Annotated[str | None, flag(READING, "Read only the rows in it.")] = None
    policy: Annotated[
        list[str] | None,
        flag(READING, "The policy of a request's learned positions.", metavar="[NAME=]FILE"),
    ] = None
    grid: Annotated[
        list[str] | None,
        flag(
            SCENARIOS,
            "Such as spot=-20%:20%:5% or volatility=-5%,0,5%. Also rate, days and spot.AAPL.",
            metavar="NAME=MOVES",
        ),
    ] = None
    scenarios: Annotated[
        Path | None, flag(SCENARIOS, "A table with those names as columns, or a list in JSON.")
    ] = None
    history: Annotated[
        list[str] | None,
        flag(SCENARIOS, "Prices whose past moves give a VaR.", metavar="[NAME=]FILE"),
    ] = None
    read_history: Annotated[
        list[str] | None,
        flag(SCENARIOS, "An upload's options, such as start=2025-01-01.", metavar="NAME=VALUE"),
    ] = None
    horizon: Annotated[
        int | None, flag(SCENARIOS, "Rows of the history in one move. Default 1.", min=1)
    ] = None
    confidence: Annotated[
        list[str] | None, flag(SCENARIOS, "Of the VaR. Default 99%.", metavar="SHARE")
    ] = None
