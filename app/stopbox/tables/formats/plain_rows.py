"""Parse many lines of a CSV file at once, with Arrow.

Only plain numbers are taken. Anything else gives None, errors included, and is then read cell by
cell, so that values and refusals are the same either way.
"""

from typing import cast

import numpy as np
from arro3.core import Array, DataType, Field, RecordBatch, Schema
from arro3.io import read_csv
from typing_extensions import Buffer

from stopbox.tables.cells import Block, Cell, Selection
from stopbox.tables.formats.arrow import as_block
from stopbox.tables.numbers import first_unusable

NUMBER, TEXT = Field("", DataType.float64()), Field("", DataType.string())
SWAP_MARKS = bytes.maketrans(b".,", b",.")
NEWLINE = ord("\n")
MANY_COLUMNS = 32
"""From here on, a step for each line costs less than Arrow's bookkeeping for each column."""
COLUMN_BATCH = 16_384
"""Numbers that Arrow parses at a time, within the CPU's cache."""


def parse_block(chunk: str, delimiter: str, wanted: Selection) -> Block | None:
    """The rows of these whole lines."""
    data = chunk.encode(errors="replace") + b"\n" * (not chunk.endswith("\n"))
    quoted, first_line = b'"' in data, chunk[: chunk.find("\n")]
    if (wanted.mark is None and b"." in data) or (quoted and data.count(b'"') % 2):
        return None
    if delimiter != " " and f"{delimiter} " in first_line and not quoted:
        data = data.replace(f"{delimiter} ".encode(), delimiter.encode())
    trailing = first_line.endswith(delimiter)
    labels_lead = wanted.prices[0] + len(wanted.prices) == wanted.width and not wanted.blanks
    if labels_lead and len(wanted.prices) >= MANY_COLUMNS and not (quoted or trailing):
        return _parse_as_one_column(data, delimiter.encode(), wanted)
    return _parse_by_column(data, delimiter, wanted, wanted.width + trailing)


def _batches(data: Buffer, fields: list[Field], size: int, delimiter: str) -> list[RecordBatch]:
    try:
        return list(
            read_csv(data, Schema(fields), has_header=False, batch_size=size, delimiter=delimiter)
        )
    except Exception:  # Arrow raises nothing narrower.
        return []


def _parse_by_column(data: bytes, delimiter: str, wanted: Selection, width: int) -> Block | None:
    rows = int(np.count_nonzero(np.frombuffer(data, np.uint8) == NEWLINE))
    fields, swap = [TEXT] * width, wanted.mark == "comma"
    for column in wanted.prices:
        fields[column] = NUMBER
    if swap:
        data, delimiter = data.translate(SWAP_MARKS), delimiter.replace(",", ".")

    def cells_of(column: Array) -> list[Cell]:
        texts = cast(list[str], column.to_pylist())
        return [text.translate(SWAP_MARKS) for text in texts] if swap else list(texts)

    batches = _batches(data, fields, rows, delimiter)
    if not batches or batches[0].num_rows != rows:  # Arrow passes over empty lines.
        return None
    return as_block(batches[0], wanted, cells_of)


def _parse_as_one_column(data: bytes, delimiter: bytes, wanted: Selection) -> Block | None:
    """With a line end for each delimiter, Arrow gives the prices row by row, a third sooner.

    NumPy counts and replaces the bytes, several times faster than the methods of `bytes` do.
    """
    text = np.frombuffer(data, np.uint8)
    is_delimiter, ends = text == ord(delimiter), np.flatnonzero(text == NEWLINE).tolist()
    column = text + is_delimiter.view(np.uint8) * np.uint8((NEWLINE - ord(delimiter)) % 256)
    labels: dict[int, list[Cell]] = {k: [] for k in wanted.labels}
    start = 0
    for end in ends:
        if np.count_nonzero(is_delimiter[start:end]) != wanted.width - 1:
            return None
        for k in range(wanted.prices[0]):
            stop = data.index(delimiter, start)
            if stop == start:
                return None
            if k in labels:
                labels[k].append(data[start:stop].decode())
            column[start:stop], start = NEWLINE, stop + 1  # Arrow passes over empty lines.
        start = end + 1
    if wanted.mark == "comma":
        if b"." in data and np.any(column == ord(".")):
            return None
        column += (column == ord(",")).view(np.uint8) * np.uint8(ord(".") - ord(","))
    parts = [batch.column(0) for batch in _batches(column.data, [NUMBER], COLUMN_BATCH, ",")]
    if sum(len(part) - part.null_count for part in parts) != len(ends) * len(wanted.prices):
        return None
    prices = np.concatenate([part.to_numpy() for part in parts]).reshape(len(ends), -1)
    return Block(prices, labels) if first_unusable(prices) is None else None
