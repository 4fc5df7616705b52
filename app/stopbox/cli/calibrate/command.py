"""The command and its options. Its work is imported on use, so that `--help` is quick."""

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


@dataclass(frozen=True, kw_only=True)
class CalibrateCommand(CalibrateFlags):
    """Fit a model to a chain of bids and asks, with no server.

    It reads the chains that `stopbox quote` does. Without --dividend-yield, the yield to each
    maturity is implied from calls against puts, and so includes the cost of borrowing.
    """

    def __post_init__(self) -> None:
        from stopbox.cli.calibrate.run import calibrate_file

        calibrate_file(self)
