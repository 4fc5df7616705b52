"""The rows of a Parquet file, with the index that pandas keeps beside them."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from arro3.core import Array, DataType, RecordBatch, Schema
from arro3.io import read_parquet as open_parquet

from stopbox.tables import limits
from stopbox.tables.account import bad_file, quote
from stopbox.tables.cells import Block, Cell, Grid, Selection
from stopbox.tables.formats.arrow import as_block

BATCH_CELLS = 2_000_000
"""Enough to hide the cost of a call for each column, and only 16 MB of numbers."""
FEWEST_BATCH_ROWS = 64
"""For the same reason, however wide the table."""
ROWS_AT_ONCE = 32
"""Rows become Python objects a few at a time, since most are then read in bulk."""
LABEL_BYTES = 100
"""Texts this short do not count towards the limit, since each row of a long table has some."""
PERIODS = {"D": ("D", 1, 0), "W-SUN": ("D", 7, -10), "M": ("M", 1, 0), "Q-DEC": ("M", 3, 0)}
PERIODS |= dict.fromkeys(("Y-DEC", "A-DEC"), ("M", 12, 0))
"""pandas stores a period as a count: its unit, its length, and when number 0 starts, from 1970."""
UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
MIDNIGHT = re.compile(r"T00:00:00(?:Z|[-+]\d\d:\d\d)?$")


@contextmanager
def _parquet_errors() -> Iterator[None]:
    """Arrow raises plain exceptions, and on some damage a panic, which is not an `Exception`."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError, GeneratorExit, limits.TooLarge):
        raise
    except BaseException as error:
        if re.search("index overflow|offset overflow", str(error), re.IGNORECASE):
            limits.check_text(2**31)  # Arrow's own limit, for one column of a batch.
        raise bad_file(f"The Parquet file is damaged or encrypted: {quote(error)}.") from error


def read_parquet(body: bytes) -> Grid:
    """The column names, and then the rows. A data frame's index comes first."""
    with _parquet_errors():
        schema = open_parquet(body).schema
    for name, kind in zip(schema.names, schema.types, strict=True):
        if DataType.is_nested(kind):
            raise bad_file(
                f"The column {quote(name)} holds lists or records. Give each number a cell."
            )
    _measure_text(body, schema)
    table = _ParquetRows(body, schema)
    return Grid(table.rows(), first_row=0, named=True, typed=True, read_block=table.read_block)


def _measure_text(body: bytes, schema: Schema) -> None:
    """Refuse too much text before a large batch unfolds it. The file stores a repeat only once."""
    plain = (DataType.is_numeric, DataType.is_temporal, DataType.is_boolean, DataType.is_null)
    texts = [k for k, kind in enumerate(schema.types) if not any(test(kind) for test in plain)]
    string, rows, size = DataType.string(), 0, 0
    with _parquet_errors():
        for batch in open_parquet(body, batch_size=FEWEST_BATCH_ROWS) if texts else ():
            rows += batch.num_rows
            own = sum(batch.column(k).cast(string).nbytes for k in texts)
            size += max(own - LABEL_BYTES * batch.num_rows * len(texts), 0)
            limits.check_text(size)
            limits.check_values(rows)


class _ParquetRows:
    """Hands each row out once, as cells or in a block."""

    def __init__(self, body: bytes, schema: Schema) -> None:
        index = _pandas_facts(schema, "index_columns")
        names = schema.names
        self._periods = {
            names.index(each["field_name"]): PERIODS[kind]
            for each in _pandas_facts(schema, "columns")
            if isinstance(each, dict) and each.get("field_name") in names
            if (kind := str(each.get("numpy_type")).removeprefix("period[")[:-1]) in PERIODS
        }
        first = [names.index(name) for name in index if name in names]
        self._order = first + sorted(set(range(len(names))) - set(first))
        self._ranges = [each for each in index if isinstance(each, dict) and each.get("name")]
        self._names = [str(each["name"]) for each in self._ranges]
        self._names += [UNNAMED_INDEX.sub("", names[k]) for k in self._order]
        self._batches = self._read(body)
        self._batch: RecordBatch | None = None
        self._taken = 0
        """How many rows of the batch were handed out."""
        self._declined = False

    def _read(self, body: bytes) -> Iterator[RecordBatch]:
        size, done = max(BATCH_CELLS // max(len(self._names), 1), FEWEST_BATCH_ROWS), 0
        with _parquet_errors():
            for batch in open_parquet(body, batch_size=size):
                rows = np.arange(done, done + batch.num_rows)
                counted = [Array.from_numpy(r["start"] + r["step"] * rows) for r in self._ranges]
                stored = batch.columns
                for k, period in self._periods.items():
                    stored[k] = _first_days(stored[k], *period)
                columns = counted + [stored[k] for k in self._order]
                done += batch.num_rows
                yield RecordBatch.from_arrays(columns, names=self._names)

    def _unread(self, most: int | None = None) -> RecordBatch | None:
        """The rest of this batch, or else the next one."""
        if self._batch is None or self._taken == self._batch.num_rows:
            self._batch, self._taken, self._declined = next(self._batches, None), 0, False
        if self._batch is None:
            return None
        left = self._batch.num_rows - self._taken
        return self._batch.slice(self._taken, min(most or left, left))

    def rows(self) -> Iterator[list[Cell]]:
        yield list(self._names)
        while (few := self._unread(ROWS_AT_ONCE)) is not None:
            batch = self._batch
            for row in zip(*map(_cells, few.columns), strict=True):
                self._taken += 1
                yield list(row)
                if self._batch is not batch:  # A block took the rest.
                    break

    def read_block(self, wanted: Selection) -> Block | None:
        rest = self._unread()
        block = None if rest is None or self._declined else as_block(rest, wanted, _cells)
        self._declined = block is None
        if block:
            self._batch = None
        return block


def _first_days(periods: Array, unit: str, length: int, offset: int) -> Array:
    counts = periods.cast(DataType.int64()).to_numpy() * length + offset
    return Array(
        counts.astype(f"M8[{unit}]").astype("M8[D]").astype(str).tolist(), DataType.string()
    )


def _pandas_facts(schema: Schema, key: str) -> list[Any]:
    """What pandas says of the columns or the index. An index that counts is only described."""
    try:
        return list(json.loads(schema.metadata[b"pandas"])[key])
    except (KeyError, TypeError, ValueError):
        return []


def _cells(column: Array) -> list[Cell]:
    """A null becomes a word, so that a row of them does not pass for an empty row."""
    numeric = DataType.is_numeric(column.type)
    with _parquet_errors():
        cast_to = DataType.float64() if numeric else DataType.string()
        values = cast(list[Any], column.cast(cast_to).to_pylist())
    if DataType.is_temporal(column.type):
        values = [value and MIDNIGHT.sub("", value) for value in values]
    return ["null" if value is None else value for value in values] if column.null_count else values
