"""Historical simulation: past moves of the spots as scenarios, and the tail of their P&L."""

import math
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stopbox.books.listings import underlying_of
from stopbox.books.scenarios import Scenario
from stopbox.datasets.dataset import Dataset
from stopbox.datasets.history.fields import PRICE, as_close
from stopbox.datasets.options import ReadOptions
from stopbox.datasets.reader import read_dataset
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Refusal, require
from stopbox.tables.account import bad_file, clip, listed, quote


class Series(NamedTuple):
    """One underlying's prices, oldest first."""

    dates: NDArray[np.datetime64]
    prices: Floats


def read_series(
    body: bytes, options: ReadOptions, underlyings: Collection[str], notes: list[str]
) -> dict[str, Series]:
    """Of the underlyings that the file has. A lone series with no ticker serves a lone one."""
    dataset = _read(body, options, underlyings)
    assets, history = dataset.info.read_as.asset_names, dataset.info.history
    if dataset.dates is None or history is None:
        raise bad_file("The history needs a column of dates.")
    notes += history.warnings
    places = {underlying_of(asset): k for k, asset in enumerate(assets)}
    found = {
        name: places[underlying_of(name)] for name in underlyings if underlying_of(name) in places
    }
    if not found and len(assets) == len(underlyings) == 1:
        (name,), (asset,) = underlyings, assets
        if not name or not asset.isupper() or as_close(asset) or PRICE.fullmatch(asset):
            found = {name: 0}
    if not found:
        raise bad_file(
            f"The history has {listed(assets)}, and the book has "
            f"{listed(sorted(filter(None, underlyings))) or 'no names'}. Head each column with its "
            "underlying, or pass a file for each, as in --history AAPL=FILE."
        )
    for name, k in found.items():
        if underlying_of(name) != underlying_of(assets[k]):
            notes.append(f"The history of {clip(name) or 'the book'} is {quote(assets[k])}.")
    return {name: Series(dataset.dates, dataset.values[0, :, k]) for name, k in found.items()}


def read_one_series(body: bytes, options: ReadOptions, notes: list[str]) -> Series:
    """The file's only asset, whatever its name."""
    return read_series(body, options, [""], notes)[""]


def _read(body: bytes, options: ReadOptions, underlyings: Collection[str]) -> Dataset:
    """Only the book's assets, if they go by its names, so that the gaps of others cost no dates."""
    if options.assets is None and all(underlyings):
        try:
            return read_dataset(body, options.model_copy(update={"assets": ",".join(underlyings)}))
        except Refusal as refusal:
            if refusal.field != "assets":
                raise
    return read_dataset(body, options)


def historical_scenarios(
    series: Mapping[str, Series], horizon: int, today: date | None, notes: list[str]
) -> list[Scenario]:
    """Each span of `horizon` rows, among the dates up to `today` that all underlyings have."""
    dates = reduce(np.intersect1d, (each.dates for each in series.values()))
    if today and (later := dates.astype("M8[D]") > np.datetime64(today)).any():
        notes.append(f"The history's {later.sum():,} dates after {today} were left out.")
        dates = dates[~later]
    message = f"has {len(dates):,} dates for all underlyings, too few for a horizon of {horizon}"
    require(len(dates) > horizon, "--history", message)
    ids = [text.removesuffix("T00:00:00") for text in np.datetime_as_string(dates, "s").tolist()]
    moves = {}
    for name, each in series.items():
        prices = each.prices[np.searchsorted(each.dates, dates)]
        moves[name] = (prices[horizon:] / prices[:-horizon] - 1).tolist()
    span = np.median((dates[horizon:] - dates[:-horizon]) / np.timedelta64(1, "D"))
    notes.append(
        f"The history gives {len(ids) - horizon:,} scenarios from {ids[0]} to {ids[-1]}. "
        f"Each is a move over {horizon} of its steps. In days, the median one takes {span:.3g}."
    )
    return [
        {"id": id, "spot": moves[""][k] if "" in moves else {n: m[k] for n, m in moves.items()}}
        for k, id in enumerate(ids[horizon:])
    ]


def tail_risk(pnl: Sequence[float], confidence: float) -> dict[str, Any]:
    """Of equally likely outcomes. Both figures are losses, so a positive one is money lost.

    VaR is the least loss that is passed in at most 1 - `confidence` of them. Expected shortfall is
    the mean of that share of the worst, in which the last may count in part.
    """
    losses, tail = np.sort(-np.asarray(pnl))[::-1], round(len(pnl) * (1 - confidence), 9)
    needed = math.ceil(round(1 / (1 - confidence), 6))
    message = f"of {100 * confidence:g}% needs {needed:,} scenarios, and there are {len(pnl):,}"
    require(tail >= 1, "--confidence", message)
    whole = min(int(tail), len(pnl) - 1)
    shortfall = (losses[:whole].sum() + (tail - whole) * losses[whole]) / tail
    return {
        "confidence": confidence,
        "value_at_risk": float(losses[whole]) + 0.0,
        "expected_shortfall": float(shortfall),
    }
