"""The options of `stopbox quote`. This module loads quickly."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from stopbox.cli.book_flags import MARKET, BookFlags, by_underlying, flag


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
        bool, typer.Option("--exercise-today", help="List only what should be exercised today.")
    ] = False
    volatility: Annotated[list[str] | None, by_underlying("20% is 0.2.")] = None
    markets: Annotated[
        Path | None, flag(MARKET, "A table of each underlying's spot, volatility and so on.")
    ] = None
    multiplier: Annotated[
        float | None, flag(MARKET, "Units in one contract. Default: 100 for US symbols, else 1.")
    ] = None
