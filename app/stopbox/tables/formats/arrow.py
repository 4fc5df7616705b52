"""Arrow's columns as a block of prices and labels, with no Python object for each price."""

from collections.abc import Callable

import numpy as np
from arro3.core import Array, DataType, RecordBatch

from stopbox.tables.cells import Block, Cell, Selection
from stopbox.tables.numbers import first_unusable


def as_block(
    batch: RecordBatch, wanted: Selection, cells_of: Callable[[Array], list[Cell]]
) -> Block | None:
    """The batch's rows, or None if a cell is missing, out of range or out of place."""
    columns, count = batch.columns, batch.num_rows
    blank = (*wanted.blanks, *range(wanted.width, len(columns)))
    if any(columns[k].null_count < count for k in blank):
        return None
    if any(columns[k].null_count for k in (*wanted.prices, *wanted.labels)):
        return None
    prices, double = np.empty((len(wanted.prices), count)), DataType.float64()
    for values, k in zip(prices, wanted.prices, strict=True):
        if not DataType.is_numeric(columns[k].type):
            return None
        values[:] = columns[k].cast(double).to_numpy()
    if first_unusable(prices) is not None:
        return None
    return Block(prices.T, {k: cells_of(columns[k]) for k in wanted.labels})
