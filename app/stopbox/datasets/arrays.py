"""Arrange a bare array of numbers, from a `.npy` file or JSON's nested lists, as paths."""

import numpy as np

from stopbox.datasets import label_detection, lookalikes, orientation
from stopbox.datasets.options import ReadOptions
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Refusal
from stopbox.tables.account import Account, bad_file, refuse_options
from stopbox.tables.cells import Grid
from stopbox.tables.formats.npy import place
from stopbox.tables.numbers import first_unusable, unusable

JUDGED = 200
"""The rows and columns in which labels are looked for."""


def as_table(array: Floats, options: ReadOptions) -> Grid | None:
    """A matrix's rows, if the options say that some of its numbers are labels, or a history."""
    labelled = options.header or options.index_columns or options.skip_rows
    if array.ndim == 2 and (labelled or options.layout in ("long", "history")):
        return Grid((row.tolist() for row in array), typed=True)
    return None


def arrange_array(array: Floats, options: ReadOptions, account: Account) -> Floats:
    """The array as `[path, date, asset]`. All of its numbers are prices."""
    refuse_options(options, "an array of numbers", "decimal", "sort_dates")
    if array.ndim == 3:
        refuse_options(options, "a 3-D array", "header", "index_columns", "skip_rows")
        if options.layout in ("long", "history"):
            raise Refusal("layout", "A 3-D array is wide or transposed.")
    if (bad := first_unusable(array)) is not None:
        position = tuple(map(int, np.unravel_index(bad, array.shape)))
        raise bad_file(f"{place(position)}: {unusable(array[position])}")
    if array.ndim == 2:
        _check_matrix(array, options, account)
        array = array[:, :, None]
    elif options.layout is None:
        _check_axes(array)
    account.facts["layout"] = options.layout or "wide"
    return array.swapaxes(0, 1) if options.layout == "transposed" else array


def _check_matrix(array: Floats, options: ReadOptions, account: Account) -> None:
    """An array has no labels, so only its numbers can speak against reading them all as prices."""
    if array.shape[1] <= orientation.WIDEST_BARS:
        lookalikes.refuse_unnamed_bars(array)
    if options.layout != "wide" and lookalikes.find_keys({}, array, range(array.shape[1])):
        raise bad_file(
            "Some columns run through their combinations, as the path and the date of a long "
            "table do. Pass layout=long."
        )
    corner = array[:JUDGED, :JUDGED]
    for side, lines, stated, drop, keep in (
        ("Row", corner, options.header, "header=true", "header=false"),
        ("Column", corner.T, options.index_columns, "index_columns=1", "index_columns=0"),
    ):
        verdict = label_detection.classify(lines[0], lines[1:])
        if stated is None and verdict in ("labels", "unsure"):
            short = lines.shape[1] <= label_detection.LONGEST_COINCIDENCE
            if not (short and (side == "Column" or lines.shape[1] <= 2)):
                raise bad_file(f"{side} 1 looks like labels. Pass {drop}, or {keep} for prices.")
            account.notes.append(f"{side} 1 was read as prices. If it holds labels, pass {drop}.")
    if options.layout is None and (doubt := lookalikes.doubt_rows_as_paths(array, None, False)):
        raise doubt


def _check_axes(cube: Floats) -> None:
    """Time must run along the second axis."""
    smooth_last = any(orientation.is_smooth_down(part.T) for part in (cube[0], cube[:, 0]))
    # The points of a curve are as alike as dates, so the second axis has the first say.
    if smooth_last and not orientation.is_smooth_down(cube[:, :, -1].T):
        found = "The last axis looks like the dates. Reorder the axes as [path][date][asset]"
    elif orientation.runs_down(cube[:, :, 0]):
        found = (
            "The first axis looks like the dates. Pass layout=transposed for [date][path][asset]"
        )
    else:
        return
    raise bad_file(f"{found}. If the axes are [path][date][asset] already, pass layout=wide.")
