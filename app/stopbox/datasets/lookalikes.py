"""Refuse the tables that are not what they are about to be read as, and say what they are.

An option is advised only where it gives a right reading.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from stopbox.datasets import label_detection, names, orientation
from stopbox.datasets.dates import TENOR, is_sequence, is_time
from stopbox.datasets.history.fields import names_bars
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.validation import Refusal
from stopbox.tables.account import bad_file, quote
from stopbox.tables.dates import is_date
from stopbox.tables.numbers import Blame

HISTORY = "layout=history"
UNDATED_HISTORY = f"{HISTORY}&sort_dates=false if its rows are trading days, oldest first"
NAMED_BREAK = 1.5
"""Columns whose names are in no order, and whose prices never come within this factor, are
different things. One path does not move so far in every row."""
BARE_BREAK = 10
"""The same for columns with no names, or numbered ones."""
KEY_SAMPLE = 2000
"""The rows in which a column must look like labels, before all of it is sorted."""
KEY_FILL = 0.5
"""A long table has at least this share of the pairs of its paths and dates, even with gaps."""


class Axis(NamedTuple):
    """The labels along one side of a table, and how to refuse one of them."""

    labels: list[str]
    blame: Blame


def refuse_bars(labels: Sequence[str], dated: bool = True, skipping: bool = False) -> None:
    """Open, high, low, close and volume are neither dates nor paths."""
    if names_bars(labels):
        raise bad_file(
            "The file is a price history, with a close for each date, and not a set of paths. "
            f"Pass {HISTORY if dated else UNDATED_HISTORY}{', with no skip_rows' * skipping}, and "
            "price it with the model `history`."
        )


def refuse_unnamed_bars(prices: Floats) -> None:
    """The same, shown by the numbers."""
    if orientation.holds_bars(prices):
        raise bad_file(
            "The columns are the open, high, low and close of a price history, and not paths. "
            f"Keep a header that names the column `Close`, and pass {HISTORY} with no skip_rows."
        )


def refuse_statistics(axis: Axis, beside_paths: bool = False) -> None:
    """A mean or a percentile is no path, date or asset."""
    words = names.ASIDE if beside_paths else names.SUMMARY
    if all(map(str.isdecimal, axis.labels)):
        return
    found = next((k for k, text in enumerate(axis.labels) if words.fullmatch(text)), None)
    if found is not None or (found := names.first_percentile(axis.labels)) is not None:
        raise axis.blame(
            found,
            f"{quote(axis.labels[found])} is neither a path nor a date. Remove it: the file must "
            "hold the paths themselves, and no statistics of them.",
        )


def dates_run_down(
    prices: Floats, header: Sequence[str] | None, dates: Sequence[str], evidence: str
) -> str:
    """The advice for a table whose rows look like dates, given its `dates` if it labels them."""
    dated = any(map(is_date, dates[:2]))
    history = HISTORY if dated else UNDATED_HISTORY
    top = prices[0][np.isfinite(prices[0])]
    shared_start = len(top) > 1 and bool(np.ptp(top) == 0)
    named = bool(header) and not is_sequence(header or [])
    assets = prices.shape[1] == 1 or orientation.first_break(prices, NAMED_BREAK) is not None
    if assets or (named and dated and not shared_start):
        return f"{evidence}. The file looks like a price history: pass {history}."
    today = " (and first_is_today=true if the first row is today)" * shared_start
    advice = f"{evidence}. Pass layout=transposed{today} if each column is a path"
    if named or (dated and not shared_start):
        advice += f". If each column is an asset's price history, pass {history}"
    if not orientation.runs_down(prices):
        advice += ". If each row is a path, pass layout=wide"
    return advice + "."


def doubt_rows_as_paths(prices: Floats, header: list[str] | None, by_path: bool) -> Refusal | None:
    """Why the rows may not be paths, when no label says that the columns are dates.

    `by_path` is whether the labels of the rows call them paths.
    """
    if header and all(
        is_time(text) or TENOR.fullmatch(text) for text in header[: orientation.SAMPLE]
    ):
        return None
    if orientation.starts_at_top(prices):
        evidence = "Every column starts at the same price, so the rows look like dates"
        return bad_file(dates_run_down(prices, header, [], evidence))
    if not by_path and orientation.runs_down(prices):
        evidence = "Each row is close to the one above it, so the rows look like dates"
        return bad_file(dates_run_down(prices, header, [], evidence))
    unordered = header is not None and not is_sequence(header)
    column = orientation.first_break(prices, NAMED_BREAK if unordered else BARE_BREAK)
    unlike_dates = orientation.is_rough_across, orientation.never_cross, orientation.lie_apart
    if column is None and not (unordered and any(test(prices) for test in unlike_dates)):
        return None
    column = column or 1
    left, right = (quote(header[k] if header else prices[0, k]) for k in (column - 1, column))
    return bad_file(
        f"The columns of {left} and {right} do not look like successive dates of one price. They "
        f"may be assets, variables or statistics. For a price history, pass {UNDATED_HISTORY}. "
        "Several assets on each path need a long table or a 3-D array. Only if each row is one "
        "path and each column a date, pass layout=wide."
    )


def refuse_assets_side_by_side(header: Axis, prices: Floats) -> None:
    """A header such as A_1, A_2, B_1, B_2 or 1, 2, 1, 2 runs through the dates more than once."""
    parts = list(map(names.ASSET_AND_DATE.fullmatch, header.labels))
    if all(parts) and len({part[1] for part in parts if part}) > 1:
        several = label_detection.repeats_a_grid(np.array([float(p[2]) for p in parts if p]))
    else:
        repeats = len(set(header.labels)) < len(header.labels)
        several = repeats and orientation.first_break(prices, NAMED_BREAK) is not None
    if several:
        raise header.blame(
            0,
            "the header runs through the dates of several assets. They need a long table, with a "
            "column for each asset, or a 3-D array.",
        )


def find_keys(labels: dict[int, Ints], prices: Floats, columns: Sequence[int]) -> tuple[int, ...]:
    """Two or three columns whose values run through their combinations, once each.

    That is how a long table names its rows. `labels` has the codes of the columns that are known
    to be labels, and `columns` the place in the file of each column of `prices`.
    """
    rows, candidates = len(prices), dict(labels)
    ends = sorted({*range(len(columns))[:3], *range(len(columns))[-2:]})
    for k in ends if len(columns) > 1 else ():
        top = prices[:KEY_SAMPLE, k]
        repeats = 2 * len(np.unique(top)) <= len(top)
        if repeats or label_detection.is_whole(top) or label_detection.is_monotone(top):
            candidates[columns[k]] = np.unique(prices[:, k], return_inverse=True)[1]
    sizes = {k: int(codes.max()) + 1 for k, codes in candidates.items()}
    usable = sorted(k for k, size in sizes.items() if 2 <= size <= (rows + 1) // 2)
    for keys in (*combinations(usable, 2), *combinations(usable, 3)):
        shape = [sizes[k] for k in keys]
        values = [k for k, column in enumerate(columns) if column not in keys]
        if values and rows <= math.prod(shape) <= rows / KEY_FILL:
            slots = np.ravel_multi_index([candidates[k] for k in keys], shape)
            if np.bincount(slots).max() == 1 and not _is_coincidence(prices, values):
                return keys
    return ()


def _is_coincidence(prices: Floats, values: list[int]) -> bool:
    """The few paths of a tree or a textbook may run through their first prices too."""
    keys, others = np.delete(prices, values, axis=1), prices[:KEY_SAMPLE, values]
    if not keys.size:
        return False
    keys = keys[:KEY_SAMPLE]
    alike = np.abs(others).min() <= label_detection.NEAR * np.abs(keys).max()
    numbered = any(label_detection.counts(np.unique(key)) for key in keys.T)
    small_whole = label_detection.is_whole(others) and len(prices) <= orientation.FEW_ROWS
    return bool(alike and (small_whole or not numbered))
