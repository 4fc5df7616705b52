"""JSON: nested lists of numbers, and the tables that pandas and others write."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from stopbox.runtime.arrays import Floats
from stopbox.tables import limits
from stopbox.tables.account import Account, bad_file, listed, quote, refuse_options
from stopbox.tables.cells import Cell, Grid
from stopbox.tables.formats.npy import SHAPES, place
from stopbox.tables.formats.text import Text
from stopbox.tables.options import FileOptions

PREAMBLE = re.compile(r"(?:(?://|```).*\n\s*)*")
"""Comments and a Markdown fence. JSON below them is invalid JSON, and no CSV with titles."""


def is_json(text: Text) -> bool:
    """Whether the text opens as JSON does, and not as a title such as [Draft]."""
    start = PREAMBLE.sub("", text.start(), count=1)
    return start.startswith(("[", "{")) and start[1:].lstrip()[:1] in '[]{}"-0123456789'


def read_json(text: Text, options: FileOptions, account: Account) -> Floats | Grid:
    """An array if the document holds only numbers, and otherwise a table."""
    document = _parse(text)
    if isinstance(document, dict) and {"columns", "data"} <= document.keys():
        return _named(_split_rows(document, account), options)
    if isinstance(document, dict) and (key := _wrapper(document)):
        if others := [name for name in document if name != key]:
            account.notes.append(f"Only {quote(key)} was read, not {listed(others)}.")
        document = document[key]
    if not document:
        raise bad_file("The file is empty.")
    if isinstance(document, dict):
        account.notes.append(
            "Each key of the JSON object was read as a column. If the keys name paths, "
            "pass layout=transposed."
        )
        return _named(_column_rows(document), options)
    if isinstance(document[0], dict):
        return _named(_record_rows(document), options)
    rows = [_list(row, (k,)) for k, row in enumerate(document)]
    if rows[0] and isinstance(rows[0][0], list):
        return _cube(rows)
    if len(set(map(len, rows))) == 1 and set(map(type, chain.from_iterable(rows))) == {float}:
        limits.check_values(len(rows) * len(rows[0]))
        return np.array(rows, np.float64)
    return Grid(map(_cells, rows), typed=True)


def _parse(text: Text) -> Any:
    body = text.body
    if max(body.count(b","), body.count(b"\n") // 4, body.count(b"[") // 2) > limits.MAX_CELLS:
        raise limits.TooLarge(f"JSON may hold at most {limits.MAX_CELLS:,} numbers and labels.")
    whole = text.whole().strip()
    decoder = json.JSONDecoder(parse_int=float, object_pairs_hook=_object)
    try:
        document, end = decoder.raw_decode(whole)
        lines = [document]
        while end < len(whole):  # JSON Lines
            while whole[end].isspace():
                end += 1
            document, end = decoder.raw_decode(whole, end)
            lines.append(document)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise bad_file(f"The JSON is not valid at {where}: {error.msg}.") from error
    except RecursionError as error:
        raise bad_file(f"The JSON is nested too deeply. It should be {SHAPES}.") from error
    return lines if len(lines) > 1 else document


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        kept = iter(found)
        repeated = next(key for key, _ in pairs if key != next(kept, None))
        raise bad_file(f"The key {quote(repeated)} comes twice in one JSON object.")
    return found


def _wrapper(document: dict[str, Any]) -> str | None:
    """The key of the one list of rows in an object such as {"paths": [[...], ...]}."""
    tables = [
        key
        for key, value in document.items()
        if isinstance(value, list) and value and isinstance(value[0], list | dict)
    ]
    if len(tables) > 1:
        raise bad_file(f"The JSON holds several tables: {listed(tables)}. Send one, as {SHAPES}.")
    return next(iter(tables), None)


def _list(value: object, position: tuple[int, ...], length: int | None = None) -> list[Any]:
    if not isinstance(value, list):
        raise bad_file(f"{place(position)}: {_shown(value)} is not a list. Send {SHAPES}.")
    if length is not None and len(value) != length:
        raise bad_file(f"{place(position)} has {len(value)} entries, where {length} are expected.")
    return value


def _shown(value: object) -> str:
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    return quote(value if isinstance(value, str) else json.dumps(value))


def _cube(rows: list[list[Any]]) -> Floats:
    dates, assets = len(rows[0]), len(rows[0][0])
    limits.check_values(len(rows) * dates * assets)
    for path, row in enumerate(rows):
        for date, prices in enumerate(_list(row, (path,), dates)):
            for asset, price in enumerate(_list(prices, (path, date), assets)):
                if type(price) is not float:
                    where = place((path, date, asset))
                    hint = " Write numbers without quotes." * isinstance(price, str)
                    raise bad_file(f"{where}: {_shown(price)} is not a number.{hint}")
    return np.array(rows, np.float64)


def _cells(values: Iterable[object]) -> list[Cell]:
    """Other types become text that is never taken for a label, a number or an empty cell."""
    return [
        _sound(value) if isinstance(value, str) else value if type(value) is float else _odd(value)
        for value in values
    ]


def _sound(text: str) -> str:
    """JSON can spell half of a surrogate pair, which no reply could then encode."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _odd(value: object) -> str:
    return "..." if isinstance(value, list | dict) else json.dumps(value)


def _named(rows: Iterator[list[Cell]], options: FileOptions) -> Grid:
    refuse_options(options, "JSON with named columns", "header", "skip_rows")
    return Grid(rows, first_row=0, named=True, typed=True)


def _split_rows(document: dict[str, Any], account: Account) -> Iterator[list[Cell]]:
    header, data = document["columns"], document["data"]
    if not (isinstance(header, list) and header and isinstance(data, list)):
        raise bad_file("`columns` should list the columns' names, and `data` the rows.")
    index = document.get("index")
    if index is not None and not (isinstance(index, list) and len(index) == len(data)):
        raise bad_file("`index` should have one label for each row of `data`.")
    if others := [key for key in document if key not in ("columns", "data", "index")]:
        account.notes.append(f"These keys were not read: {listed(others)}.")
    yield _cells(["index"] * (index is not None) + header)
    for k, row in enumerate(data):
        yield _cells(([index[k]] if index else []) + _list(row, (k,)))


def _record_rows(records: list[Any]) -> Iterator[list[Cell]]:
    keys = records[0].keys()
    if not keys:
        raise bad_file("Row 1 is an empty object.")
    yield _cells(keys)
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise bad_file(f"Row {number} is {_shown(record)}, but row 1 is an object.")
        if not record.keys() <= keys:
            extra = next(key for key in record if key not in keys)
            raise bad_file(f"Row {number} has the key {quote(extra)}, which row 1 lacks.")
        yield _cells(map(record.get, keys))


def _column_rows(columns: dict[str, Any]) -> Iterator[list[Cell]]:
    first = next(iter(columns.values()))
    for name, column in columns.items():
        if not isinstance(column, list | dict) or type(column) is not type(first):
            raise bad_file(f"The key {quote(name)} holds no column of prices. Send {SHAPES}.")
        if len(column) != len(first):
            counts = f"{len(column)} rows, but the first has {len(first)}"
            raise bad_file(f"The column {quote(name)} has {counts}.")
    if isinstance(first, list):
        yield _cells(columns)
        yield from map(_cells, zip(*columns.values(), strict=True))
    else:
        yield _cells(["index", *columns])
        for key in first:
            yield _cells([key, *(column.get(key) for column in columns.values())])
