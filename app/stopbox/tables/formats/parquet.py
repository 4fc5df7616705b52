"""The rows of a Parquet file, with the index that pandas keeps beside them."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from arro3.core import Array, DataType, RecordBatch, Schema
from arro3.io import read_parquet as open_parquet

from stopbox.tables.account import bad_file, quote
from stopbox.tables.cells import Block, Cell, Grid, Selection
from stopbox.tables.formats.arrow import as_block

BATCH_CELLS = 2_000_000
"""Enough to hide the cost of a call for each column, and only 16 MB of numbers."""
FEWEST_BATCH_ROWS = 64
"""For the same reason, however wide the table."""
ROWS_AT_ONCE = 32
"""Rows become Python objects a few at a time, since most are then read in bulk."""
UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
MIDNIGHT = re.compile(r"T00:00:00(?:Z|[-+]\d\d:\d\d)?$")


@contextmanager
def _parquet_errors() -> Iterator[None]:
    """Arrow raises plain exceptions, and on some damage a panic, which is not an `Exception`."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError, GeneratorExit):
        raise
    except BaseException as error:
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
    table = _ParquetRows(body, schema)
    return Grid(table.rows(), first_row=0, named=True, typed=True, read_block=table.read_block)


class _ParquetRows:
    """Hands each row out once, as cells or in a block."""

    def __init__(self, body: bytes, schema: Schema) -> None:
        index = _pandas_index(schema)
        names = schema.names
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


def _pandas_index(schema: Schema) -> list[Any]:
    """The names of the index's columns. An index that counts is described and not stored."""
    try:
        return list(json.loads(schema.metadata[b"pandas"])["index_columns"])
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
