"""Read an uploaded file into a dataset."""

import numpy as np

from stopbox.datasets.arrays import arrange_array, as_table
from stopbox.datasets.dataset import Dataset, DatasetInfo, ReadAs
from stopbox.datasets.history.reader import read_history
from stopbox.datasets.layouts import arrange
from stopbox.datasets.options import ReadOptions
from stopbox.datasets.table import read_table
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Refusal
from stopbox.tables.account import Account, bad_cell, bad_file, refuse_options
from stopbox.tables.cells import SAVE_IT, UNSAVED, Grid
from stopbox.tables.sources import open_file


def read_dataset(body: bytes, options: ReadOptions, content_type: str | None = None) -> Dataset:
    """The paths or the price history in a file. Raises `Refusal` or `TooLarge`.

    The format is found from the bytes. The content type can only add a charset.
    """
    account = Account()
    if options.layout != "history":
        refuse_options(options, "paths, but only to layout=history", "assets", "start", "end")
    source = open_file(body, options, content_type, account)
    if isinstance(source, Grid) and source.workbook and (at := source.workbook.first_unsaved):
        raise bad_cell(at[0] + 1, at[1], f"the cell is {UNSAVED}. {SAVE_IT}.")
    if not isinstance(source, Grid) and (labelled := as_table(source, options)):
        source = labelled
    if isinstance(source, Grid) and options.layout == "history":
        return read_history(source, options, account)
    if isinstance(source, Grid):
        cube = arrange(read_table(source, options, account), options, account)
    else:
        cube = arrange_array(source, options, account)
    return _dataset(cube, options.first_is_today, account)


def _dataset(cube: Floats, first_is_today: bool, account: Account) -> Dataset:
    if not cube.size:
        raise bad_file("The file holds no prices.")
    paths, dates, assets = cube.shape
    if first_is_today and dates == 1:
        raise Refusal("first_is_today", "The file has one date only, so none would be left.")
    if not first_is_today and min(paths, dates) > 1 and np.all(cube[:, 0] == cube[0, 0]):
        account.notes.append(
            "Every path starts at the same price, which was read as the first exercise date. "
            "If it is today's price, pass first_is_today=true."
        )
    info = DatasetInfo(
        paths=paths,
        periods=dates - first_is_today,
        assets=assets,
        has_today=first_is_today,
        read_as=ReadAs(**account.facts, notes=account.notes),
    )
    today = cube[:, 0].copy() if first_is_today else None
    return Dataset(np.ascontiguousarray(cube[:, int(first_is_today) :]), today, info)
