"""The steps of the command: read, value, and print or write."""

import json
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

from stopbox.books.historical import tail_risk
from stopbox.books.lines import Line
from stopbox.cli.book_options import book_options
from stopbox.cli.failure import BAD_INPUT, fail
from stopbox.cli.files import STANDARD, file_bytes, is_request, note
from stopbox.cli.price import blaming
from stopbox.cli.quote.flags import QuoteFlags
from stopbox.cli.quote.output import added_cells, table
from stopbox.cli.quote.scenarios import confidences
from stopbox.cli.quote.summary import Tables, summary_tables, summary_text
from stopbox.cli.quote.valuing import Valued, quote_book, quote_request
from stopbox.runtime.validation import Refusal
from stopbox.tables.writing import Additions, as_csv, as_workbook

ROWS_NAMED = 10
"""Of those with an error, on standard error."""


def quote_file(flags: QuoteFlags) -> None:
    _check_output(flags)
    notes: list[str] = []
    with blaming(flags.file):
        options, levels = book_options(flags, volatility=flags.volatility), confidences(flags)
        body = file_bytes(flags.file)
        value = quote_request if is_request(flags.file, body) else quote_book
        try:
            valued = value(body, flags, options, notes)
        except Refusal:
            note(*notes)  # How the file was read may explain the refusal.
            raise
        note(*notes)
        _report_errors(valued, flags)
        if valued.totals and levels:
            pnl = [scenario["pnl"] for scenario in valued.totals["scenarios"]]
            valued.totals["risk"] = [tail_risk(pnl, level) for level in levels]
    shown = _to_act_on(valued.lines) if flags.exercise_today else valued.lines
    tables = summary_tables(valued.totals) if valued.totals else {}
    if flags.output:
        with blaming(flags.output):
            _write(flags.output, valued, shown, tables)
    if flags.as_json:
        print(json.dumps(_reply(valued, shown), indent=2))
    elif flags.output == STANDARD:
        _print(summary_text(tables), sys.stderr)
    else:
        _print(
            ("" if flags.output else table(shown, valued.unit)) + summary_text(tables), sys.stdout
        )


def _to_act_on(lines: Sequence[Line]) -> list[Line]:
    """What to exercise, and the shorts whose holders should. A closed position is neither."""
    options = [line for line in lines if not line.is_share and line.quantity != 0]
    stopped = [line for line in options if line.answer.get("action") == "stop"]
    sold, assigned = (sum((one.quantity or 0) < 0 for one in each) for each in (options, stopped))
    note(f"{len(stopped) - assigned:,} of {len(options) - sold:,} should be exercised today.")
    if sold:
        note(f"{assigned:,} of {sold:,} shorts should expect assignment.")
    return stopped


def _reply(valued: Valued, shown: Sequence[Line]) -> dict[str, Any]:
    """The route's reply. The shares of a book stand apart from its options."""
    placed = shown is not valued.lines or valued.unit == "row"
    reply: dict[str, Any] = {"items": []}
    for line in shown:
        group = "shares" if line.is_share and valued.unit == "row" else "items"
        place = {valued.unit: line.row + 1} if placed else {}
        reply.setdefault(group, []).append(place | line.answer)
    return reply | ({"totals": valued.totals} if valued.totals else {})


def _check_output(flags: QuoteFlags) -> None:
    if not (output := flags.output):
        return
    if output == STANDARD:
        if flags.as_json:
            fail(BAD_INPUT, "--json and --output - cannot both be printed.")
    elif output.suffix.lower() not in (".csv", ".tsv", ".txt", ".xlsx"):
        fail(BAD_INPUT, "--output: the name should end in .csv or .xlsx. For JSON, use --json.")
    elif not output.parent.is_dir():
        fail(BAD_INPUT, f"--output: there is no folder {output.parent}.")
    elif output.exists() and flags.file.exists() and output.samefile(flags.file):
        fail(BAD_INPUT, "--output: that is the book itself. Give another name.")


def _write(output: Path, valued: Valued, shown: Sequence[Line], tables: Tables) -> None:
    below = valued.unit == "item"  # A request's table has a header above the first item.
    lines = [replace(line, row=line.row + below) for line in valued.lines]
    added = added_cells(valued.header, valued.file.rows[valued.header], lines)
    kept = {*range(valued.header + 1), *(line.row + below for line in shown)}
    additions = Additions(added, None if shown is valued.lines else kept, valued.mark, tables)
    if output.suffix.lower() == ".xlsx":
        output.write_bytes(as_workbook(valued.file, additions))
        return
    text = as_csv(valued.file, additions)
    if output == STANDARD:
        sys.stdout.buffer.write(text.encode())
    else:  # Without its mark, Excel takes UTF-8 for a code page.
        output.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _print(text: str, stream: TextIO) -> None:
    stream.write(text.encode(stream.encoding, "backslashreplace").decode(stream.encoding))


def _report_errors(valued: Valued, flags: QuoteFlags) -> None:
    needed = "action" if flags.exercise_today else "price"
    options = [line for line in valued.lines if not line.is_share]
    failed = [line for line in options if needed not in line.answer and "error" in line.answer]
    said = [
        "{} {}: {field}: {message}".format(valued.unit, line.row + 1, **line.answer["error"])
        for line in failed[:ROWS_NAMED]
    ]
    if len(failed) == len(options) and valued.unit == "row" and not flags.output:
        fail(BAD_INPUT, *(f"{flags.file}: {text}" for text in said))
    if failed:
        note(f"{len(failed):,} of {len(options):,} have no answer.")
        for text in said if flags.exercise_today or flags.output else ():
            note(text)
