"""`stopbox quote`: a request or a book, from a file, in this process."""

import json
import sys
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stopbox.api.reading import parse_object
from stopbox.books import cells
from stopbox.cli.failure import BAD_INPUT, fail
from stopbox.cli.price import blaming, named_values
from stopbox.cli.quote_book import (
    BookReader,
    Line,
    check_columns,
    column_cells,
    number_cells,
    percent_fields,
)
from stopbox.cli.quote_columns import Layout, find_layout, title_market
from stopbox.cli.quote_lines import answer_lines
from stopbox.cli.quote_output import Sheet, as_csv, as_workbook, contract_cells, table
from stopbox.datasets.options import ReadOptions
from stopbox.quotes.in_process import quote
from stopbox.quotes.request import QuoteSettings
from stopbox.runtime.validation import Refusal, parse, require
from stopbox.tables.account import bad_file, clip
from stopbox.tables.cells import Cell, label
from stopbox.tables.limits import check_bytes
from stopbox.tables.sources import read_cells

if TYPE_CHECKING:
    from stopbox.cli.quote import QuoteOptions

STANDARD = Path("-")
_MODEL = "spot", "volatility", "rate", "dividend_yield"
_READ = "delimiter", "decimal", "encoding", "sheet", "dates", "percent"
_YES_OR_NO = {"yes": True, "no": False, None: None}
ROWS_NAMED = 10
"""Of those with an error, on standard error."""


def quote_file(options: "QuoteOptions") -> None:
    file, output = options.file, options.output
    _check_output(options)
    with blaming(file):
        if file != STANDARD:
            check_bytes(file.stat().st_size)
        body = sys.stdin.buffer.read() if file == STANDARD else file.read_bytes()
        start = body[:256].decode(json.detect_encoding(body), "ignore").lstrip()
        is_request = start.startswith("{") or file.suffix.lower() == ".json"
        sheet, lines = (_quote_request if is_request else _quote_book)(body, options)
    unit = "item" if is_request else "row"
    _report_errors(lines, unit, options)
    listed = lines
    if options.exercise_today:
        listed = [line for line in lines if line.answer.get("action") == "stop"]
        _note(f"{len(listed):,} of {len(lines):,} should be exercised today.")
    if options.as_json:
        places = [
            {unit: line.row + 1} if listed is not lines or not is_request else {} for line in listed
        ]
        items = [place | line.answer for place, line in zip(places, listed, strict=True)]
        print(json.dumps({"items": items}, indent=2))
    elif not output:
        _print(table(listed, unit) + "\n")
    if output:
        kept = {line.row for line in listed} if options.exercise_today else None
        if is_request:  # Its sheet has a header above the first item.
            kept = kept and {row + 1 for row in kept}
            lines = [Line(line.row + 1, None, line.item, line.answer) for line in lines]
        with blaming(output):
            _write(output, sheet, lines, kept)


def _check_output(options: "QuoteOptions") -> None:
    if not (output := options.output):
        return
    if output == STANDARD:
        if options.as_json:
            fail(BAD_INPUT, "--json and --output - cannot both be printed.")
    elif output.suffix.lower() not in (".csv", ".tsv", ".txt", ".xlsx"):
        fail(BAD_INPUT, "--output: the name should end in .csv or .xlsx. For JSON, use --json.")
    elif not output.parent.is_dir():
        fail(BAD_INPUT, f"--output: there is no folder {output.parent}.")
    elif output.exists() and options.file.exists() and output.samefile(options.file):
        fail(BAD_INPUT, "--output: that is the book itself. Give another name.")


def _write(output: Path, sheet: Sheet, lines: Sequence[Line], kept: set[int] | None) -> None:
    if output.suffix.lower() == ".xlsx":
        output.write_bytes(as_workbook(sheet, lines, kept))
        return
    text = as_csv(sheet, lines, kept)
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


def _report_errors(lines: Sequence[Line], unit: str, options: "QuoteOptions") -> None:
    needed = "action" if options.exercise_today else "price"
    failed = [line for line in lines if needed not in line.answer]
    said = [
        "{} {}: {field}: {message}".format(unit, line.row + 1, **line.answer["error"])
        for line in failed[:ROWS_NAMED]
    ]
    if failed and len(failed) == len(lines) and unit == "row" and not options.output:
        fail(BAD_INPUT, *(f"{options.file}: {text}" for text in said))
    if failed:
        _note(f"{len(failed):,} of {len(lines):,} have no answer.")
        for text in said if options.exercise_today or options.output else ():
            _note(text)


def _given(options: "QuoteOptions") -> dict[str, Any]:
    """The fields that the options supply."""
    given = {name: getattr(options, name) for name in _MODEL}
    dates, paid = cells.Dates([]), "; ".join(options.dividend or ())
    readers: dict[str, tuple[str | None, Any]] = {
        "type": (options.type, cells.option_type),
        "style": (options.style, cells.style),
        "maturity": (options.maturity, lambda text: dates.when(text, "point")),
        "dividends": (paid, lambda text: cells.dividends(text, "point", dates)),
    }
    for name, (text, reader) in readers.items():
        try:
            given[name] = reader(text) if text else None
        except (ValueError, cells.AmbiguousDate) as error:
            raise Refusal(f"--{name.removesuffix('s')}", str(error)) from None
    return {name: value for name, value in given.items() if value is not None}


def _settings(options: "QuoteOptions") -> dict[str, Any]:
    named = {name: getattr(options, name) for name in ("valuation_date", "calendar", "day_count")}
    flags = {"greeks": options.greeks, "decisions": options.decisions or options.exercise_today}
    return {name: value for name, value in (named | flags).items() if value}


def _quote_request(body: bytes, options: "QuoteOptions") -> tuple[Sheet, list[Line]]:
    for name in ("type", "style", "maturity", "column", "read"):
        require(not getattr(options, name), f"--{name}", "is for a book, and not for a request")
    request, settings, given = parse_object(body), _settings(options), _given(options)
    request = settings | request | {name: True for name, on in settings.items() if on is True}
    if given and isinstance(model := request.get("model") or {}, dict):
        request["model"] = given | model
    answers = quote(request)["items"]
    lines = [Line(k, None, item, answers[k]) for k, item in enumerate(request["items"])]
    rows = [[line.item.get("id") or "", *contract_cells(line.item["option"])] for line in lines]
    return Sheet([["id", "type", "strike", "maturity"], *rows], 0), lines


def _quote_book(body: bytes, options: "QuoteOptions") -> tuple[Sheet, list[Line]]:
    read = named_values(options.read or [], "--read")
    for name in read:
        require(name in _READ, "--read", f"takes {', '.join(_READ)}, and not {clip(name)}")
    order = read.pop("dates", None)
    require(order in (None, *cells.DATE_ORDERS), "--read", "dates should be dmy or mdy")
    said = read.pop("percent", None)
    require(said in _YES_OR_NO, "--read", "percent should be yes or no")
    reading = parse(ReadOptions, read)
    found = read_cells(body, reading)
    rows, layout = (
        found.rows,
        find_layout(found.rows, named_values(options.column or [], "--column")),
    )
    mark = reading.decimal or found.decimal_mark(number_cells(rows, layout))
    dates = cells.Dates(column_cells(rows, layout, "maturity", "valuation_date"), order)

    given, settings = _given(options), _settings(options)
    spot, day = title_market(rows[: layout.header]) if len(layout.sides) > 1 else (None, None)
    if spot and "spot" not in given:
        given["spot"] = spot
        _note(f"The spot is {label(spot)}, from the title.")
    check_columns(layout, given)
    percent = percent_fields(rows, layout, mark, _YES_OR_NO[said])
    lines = list(BookReader(given, mark, dates, percent).lines(rows, layout))
    if not lines:
        raise bad_file("The file has a header, but no option below it.")
    if today := _valuation_date(
        rows, layout, dates, settings.get("valuation_date") or day, lines, given
    ):
        settings["valuation_date"] = today
    _describe(rows, layout, found.account.facts["format"], len(lines), today, found.account.notes)
    if in_percent := sorted(percent & layout.sides[0].columns.keys()):
        _note(f"Read as percentages: {', '.join(in_percent)}.")
    model = {name: given[name] for name in (*_MODEL, "dividends") if name in given}
    answer_lines(parse(QuoteSettings, settings | {"model": model}), lines)

    delimiter = found.separator.replace(" ", ",")
    from_workbook = found.account.facts.get("sheet") and b"xl/workbook.xml" in body
    workbook = (body, found.account.facts.get("sheet") or "") if from_workbook else None
    return Sheet(rows, layout.header, delimiter, mark, workbook), lines


def _valuation_date(
    rows: Sequence[Sequence[Cell]],
    layout: Layout,
    dates: cells.Dates,
    given: str | date | None,
    lines: Sequence[Line],
    fields: dict[str, Any],
) -> str | None:
    """The book's own, or the one given, or today if any time is a date."""
    try:
        own = {dates.when(cell, "point") for cell in column_cells(rows, layout, "valuation_date")}
    except (ValueError, cells.AmbiguousDate) as error:
        raise Refusal("valuation_date", str(error)) from None
    require(len(own) <= 1, "valuation_date", "must be the same in every row")
    if own or given:
        return str(own.pop() if own else given)
    models = [fields, *(line.item.get("model", {}) for line in lines)]
    times = [contract_cells(line.item.get("option", {}))[-1] for line in lines]
    times += [paid.get("time") for model in models for paid in model.get("dividends", ())]
    return str(date.today()) if any(time and isinstance(time, str) for time in times) else None


def _describe(
    rows: Sequence[Sequence[Cell]],
    layout: Layout,
    format: str,
    count: int,
    today: str | None,
    notes: Sequence[str],
) -> None:
    columns = layout.sides[0].columns
    used = ", ".join(clip(label(rows[layout.header][k])) for k in columns.values())
    _note(
        f"Read as {format}: {count:,} options{f' on {clip(today)}' if today else ''}, from {used}."
    )
    known = {k for side in layout.sides for k in side.columns.values()}
    unread = (clip(label(cell)) for k, cell in enumerate(rows[layout.header]) if k not in known)
    if others := ", ".join(dict.fromkeys(filter(None, unread))):
        _note(f"Not read: {others}. To use one, pass --column FIELD=HEADING.")
    if "market_price" in columns or {"bid", "ask"} <= columns.keys():
        _note(
            "A row with a market price, or a bid and an ask, is valued at its implied volatility."
        )
    for note in notes:
        _note(note)
