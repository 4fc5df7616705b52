"""What a price history shows: its length, its volatilities, and the jumps and gaps to distrust."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from stopbox.datasets.dataset import HistoryInfo
from stopbox.datasets.history.timestamps import DAY, YEAR
from stopbox.runtime.arrays import Floats
from stopbox.tables.account import quote

TRADING_DAYS = 252
SPLIT_RATIOS = ((3, 2), *((k, 1) for k in (2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100)))
"""New shares for old. A smaller split cannot be told from a bad day."""
JUMP_DEVIATIONS = 5
"""A jump is this many times the usual return, which a normal return is once in a million."""
SPLIT_DEVIATIONS = 3
"""On the day of a split the price moves as well, by up to this many times the usual return,"""
SPLIT_MISS = 0.02
"""or by this much if that is more."""
MAD_TO_DEVIATION = 1.4826
"""Of a normal variable. The median absolute deviation ignores the jumps themselves."""
GAP_STEPS = 5
GAP_DAYS = 14
"""A gap is longer than both this many usual steps and any holiday."""
MOST_WARNINGS = 5
"""Of each kind."""


def summarise(
    prices: Floats, times: Floats | None, rows: Sequence[str], assets: Sequence[str]
) -> HistoryInfo:
    """Of `prices[row, asset]`, oldest first. `times` are seconds, and `rows` name the rows."""
    returns = np.diff(np.log(prices), axis=0)
    years = len(returns) / TRADING_DAYS if times is None else (times[-1] - times[0]) / YEAR
    per_year = len(returns) / years
    warnings = list(islice(_splits(prices, returns, rows, assets), MOST_WARNINGS))
    if times is not None:
        warnings += islice(_gaps(times, rows), MOST_WARNINGS)
    return HistoryInfo(
        years=years,
        returns_per_year=per_year,
        latest_prices=prices[-1].tolist(),
        volatilities=(returns.std(axis=0, ddof=1) * math.sqrt(per_year)).tolist(),
        warnings=warnings,
    )


def _splits(
    prices: Floats, returns: Floats, rows: Sequence[str], assets: Sequence[str]
) -> Iterator[str]:
    usual = MAD_TO_DEVIATION * np.median(np.abs(returns - np.median(returns, axis=0)), axis=0)
    sizes = np.log([new / old for new, old in SPLIT_RATIOS])
    miss = np.maximum(SPLIT_DEVIATIONS * usual, SPLIT_MISS)
    jumps = np.abs(returns) > np.maximum(JUMP_DEVIATIONS * usual, sizes[0] - miss)
    for row, asset in np.argwhere(jumps).tolist():
        size, falls = abs(returns[row, asset]), returns[row, asset] < 0
        nearest = int(np.argmin(np.abs(sizes - size)))
        new, old = SPLIT_RATIOS[nearest][:: 1 if falls else -1]
        if abs(sizes[nearest] - size) <= miss[asset]:
            cause = f"an unadjusted {new}-for-{old} split"
        elif size > math.log(2):
            cause = "an unadjusted split or a wrong price"
        else:
            continue
        yield (
            f"{quote(assets[asset])} {'falls' if falls else 'rises'} from {prices[row, asset]:g} "
            f"to {prices[row + 1, asset]:g} on {rows[row + 1]}, which looks like {cause}. "
            "It counts as a return. If it was none, upload adjusted prices."
        )


def _gaps(times: Floats, rows: Sequence[str]) -> Iterator[str]:
    steps = np.diff(times)
    for row in np.flatnonzero(steps > max(GAP_STEPS * np.median(steps), GAP_DAYS * DAY)).tolist():
        yield (
            f"The history has no prices between {rows[row]} and {rows[row + 1]}. The change over "
            "that gap counts as one return."
        )
