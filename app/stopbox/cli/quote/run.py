"""The steps of the command: read, value, and print or write."""

import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from stopbox.api.reading import parse_object
from stopbox.books.lines import Line
from stopbox.books.markets import read_markets
from stopbox.books.options import MARKET_FIELDS, BookOptions
from stopbox.books.reader import read_book
from stopbox.cli.book_options import book_options
from stopbox.cli.failure import BAD_INPUT, fail
from stopbox.cli.price import blaming
from stopbox.cli.quote.answers import answer_lines
from stopbox.cli.quote.flags import QuoteFlags
from stopbox.cli.quote.output import added_cells, contract_cells, table
from stopbox.quotes.in_process import quote
from stopbox.runtime.validation import require
from stopbox.tables.account import Account, listed
from stopbox.tables.limits import check_bytes
from stopbox.tables.options import DecimalMark
from stopbox.tables.sources import Cells
from stopbox.tables.writing import Additions, as_csv, as_workbook

STANDARD = Path("-")
ROWS_NAMED = 10
"""Of those with an error, on standard error."""


@dataclass(frozen=True)
class Valued:
    """Lines with their answers, and the table to write them into."""

    lines: list[Line]
    unit: str
    """What a line is called: a row of a book, or an item of a request."""
    file: Cells
    header: int = 0
    mark: DecimalMark = "point"


def quote_file(flags: QuoteFlags) -> None:
    _check_output(flags)
    with blaming(flags.file):
        options = book_options(flags, volatility=flags.volatility)
        body = _bytes(flags.file)
        start = body[:256].decode(json.detect_encoding(body), "ignore").lstrip()
        named_json = flags.file.suffix.lower() == ".json" and not start.startswith("[")
        is_request = start.startswith("{") or named_json
        valued = (_quote_request if is_request else _quote_book)(body, flags, options)
    _report_errors(valued, flags)
    shown = valued.lines
    if flags.exercise_today:
        shown = [line for line in shown if line.answer.get("action") == "stop"]
        _note(f"{len(shown):,} of {len(valued.lines):,} should be exercised today.")
    if flags.as_json:
        print(json.dumps(_reply(valued, shown), indent=2))
    elif not flags.output:
        _print(table(shown, valued.unit))
    if flags.output:
        with blaming(flags.output):
            _write(flags.output, valued, shown)


def _bytes(file: Path) -> bytes:
    if file == STANDARD:
        return sys.stdin.buffer.read()
    check_bytes(file.stat().st_size)
    return file.read_bytes()


def _settings(flags: QuoteFlags) -> dict[str, Any]:
    named = {name: getattr(flags, name) for name in ("valuation_date", "calendar", "day_count")}
    asked = {"greeks": flags.greeks, "decisions": flags.decisions or flags.exercise_today}
    return {name: value for name, value in (named | asked).items() if value}


def _quote_request(body: bytes, flags: QuoteFlags, options: BookOptions) -> Valued:
    for name in (
        "type",
        "style",
        "maturity",
        "column",
        "read",
        "underlying",
        "markets",
        "multiplier",
    ):
        require(not getattr(flags, name), f"--{name}", "is for a book, and not for a request")
    require(not options.markets, "", "A request has its own `markets`, so options name none")
    request, settings = parse_object(body), _settings(flags)
    request = settings | request | {name: True for name, on in settings.items() if on is True}
    if options.given and isinstance(model := request.get("model") or {}, dict):
        request["model"] = {**options.given, **model}
    answers = quote(request)["items"]
    lines = [
        Line(k, id=item.get("id"), option=item["option"], answer=answers[k])
        for k, item in enumerate(request["items"])
    ]
    rows = [[line.id or "", *contract_cells(line)] for line in lines]
    return Valued(lines, "item", Cells([["id", "type", "strike", "maturity"], *rows], Account()))


def _quote_book(body: bytes, flags: QuoteFlags, options: BookOptions) -> Valued:
    named = set(options.markets)
    if flags.markets:
        with blaming(flags.markets):
            markets = read_markets(_bytes(flags.markets), options.reading)
        markets |= {
            name: markets.get(name, {}) | dict(own) for name, own in options.markets.items()
        }
        options = replace(options, markets=markets)
    if flags.multiplier is not None:
        require(0 < flags.multiplier < float("inf"), "--multiplier", "must be positive")
        options = replace(options, given={**options.given, "multiplier": flags.multiplier})
    book = read_book(body, options)
    held = sorted({line.underlying for line in book.lines} - {""})
    if unknown := sorted(named - set(held)):
        require(
            False, "", f"No row is on {listed(unknown)}. The file has {listed(held) or 'no names'}"
        )
    for note in book.notes:
        _note(note)
    if any(line.prices and not line.is_share for line in book.lines):
        _note(
            "A row with a market price, or a bid and an ask, is valued at its implied volatility."
        )
    shared = {n: options.given[n] for n in MARKET_FIELDS if n in options.given and n != "spot"}
    answer_lines(_settings(flags) | {"model": shared}, book.lines)
    return Valued(book.lines, "row", book.file, book.layout.header, book.mark)


def _reply(valued: Valued, shown: Sequence[Line]) -> dict[str, Any]:
    """The route's reply. The shares of a book stand apart from its options."""
    placed = shown is not valued.lines or valued.unit == "row"
    reply: dict[str, Any] = {"items": []}
    for line in shown:
        group = "shares" if line.is_share and valued.unit == "row" else "items"
        place = {valued.unit: line.row + 1} if placed else {}
        reply.setdefault(group, []).append(place | line.answer)
    return reply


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


def _write(output: Path, valued: Valued, shown: Sequence[Line]) -> None:
    below = valued.unit == "item"  # A request's table has a header above the first item.
    lines = [replace(line, row=line.row + below) for line in valued.lines]
    added = added_cells(valued.header, valued.file.rows[valued.header], lines)
    kept = {*range(valued.header + 1), *(line.row + below for line in shown)}
    additions = Additions(added, None if shown is valued.lines else kept, valued.mark)
    if output.suffix.lower() == ".xlsx":
        output.write_bytes(as_workbook(valued.file, additions))
        return
    text = as_csv(valued.file, additions)
    if output == STANDARD:
        sys.stdout.buffer.write(text.encode())
    else:  # Without its mark, Excel takes UTF-8 for a code page.
        output.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _print(text: str) -> None:
    sys.stdout.write(
        text.encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding)
    )


def _note(text: str) -> None:
    print("".join(char if char.isprintable() else " " for char in text), file=sys.stderr)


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
        _note(f"{len(failed):,} of {len(options):,} have no answer.")
        for text in said if flags.exercise_today or flags.output else ():
            _note(text)
