"""The options of the command."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from stopbox.cli.book_flags import BookFlags


@dataclass(frozen=True, kw_only=True)
class CalibrateFlags(BookFlags):
    """As typed."""

    file: Annotated[
        Path, typer.Argument(help="CSV, xlsx or a request in JSON, or - for standard input.")
    ]
    fit: Annotated[str | None, typer.Option(help="surface or heston.", show_default="surface")] = (
        None
    )
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="Write the model as JSON, for `stopbox price --model`."
        ),
    ] = None
    plot: Annotated[
        Path | None, typer.Option(help="Draw the fit over the bids and asks, as .svg.")
    ] = None
    as_json: Annotated[bool, typer.Option("--json", help="Print the route's reply.")] = False
