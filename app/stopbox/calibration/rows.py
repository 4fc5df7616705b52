"""The rows of a chain as arrays, and the record of those that are left out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stopbox.calibration.request import CalibrationRequest, ChainRow
from stopbox.contracts.exercise import SHORTEST
from stopbox.market.clock import Clock
from stopbox.market.surface import MAX_TIMES
from stopbox.models.local_volatility import FARTHEST_STRIKE
from stopbox.runtime.arrays import Flags, Floats, Ints
from stopbox.runtime.validation import require

LEAST_STRIKES = 3
"""Of a maturity: one each for the level, the slope and the bend of its smile."""
SAME_MATURITY = 1e-7
"""Three seconds."""


class Reason(StrEnum):
    """Why a row is left out. Its message starts with this."""

    EXPIRED = "expired"
    NO_PRICE = "no price"
    ONE_SIDED = "one-sided"
    ZERO_BID = "zero bid"
    CROSSED = "crossed"
    OUT_OF_BOUNDS = "out of bounds"
    STALE = "stale"
    FEW_STRIKES = "too few strikes"
    NO_FORWARD = "no forward"


class Rows(NamedTuple):
    """Sorted by maturity and then by strike. A market price is both the bid and the ask."""

    place: Ints
    """In the request's chain."""
    years: Floats
    strike: Floats
    sign: Floats
    """1 for a call, and -1 for a put."""
    bid: Floats
    ask: Floats
    has_spread: Flags

    @property
    def middle(self) -> Floats:
        """Between bid and ask."""
        return (self.bid + self.ask) / 2

    @property
    def maturities(self) -> Floats:
        """Ascending, with no repeats."""
        return np.unique(self.years)

    @property
    def maturity_index(self) -> Ints:
        """Of each row, in `maturities`."""
        return np.searchsorted(self.maturities, self.years)

    def by_maturity(self) -> list[slice]:
        """The rows of each of `maturities`."""
        starts = np.searchsorted(self.years, self.maturities).tolist()
        return [slice(*ends) for ends in pairwise([*starts, len(self.years)])]

    def take(self, chosen: Flags | Ints | slice) -> "Rows":
        """Some of the rows, in their order."""
        return Rows._make(column[chosen] for column in self)


class LeftOut:
    """The rows that a calibration does not price, each with its reason."""

    def __init__(self, request: CalibrationRequest) -> None:
        self._request = request
        self._reasons: dict[int, tuple[Reason, str]] = {}

    def add(self, places: Ints | Sequence[int], reason: Reason, detail: str) -> None:
        """A row keeps the first reason that it is given."""
        for place in places:
            self._reasons.setdefault(int(place), (reason, detail))

    def kept(self, rows: Rows) -> Flags:
        """Which of `rows` are still in."""
        return ~np.isin(rows.place, list(self._reasons))

    def messages(self) -> dict[int, str]:
        """By place in the chain."""
        return {place: f"{reason}: {detail}" for place, (reason, detail) in self._reasons.items()}

    def summary(self) -> Iterator[str]:
        """One sentence, if any row is left out."""
        counts = Counter(reason for reason, _ in self._reasons.values())
        if counts:
            parts = ", ".join(f"{reason} ({count:,})" for reason, count in counts.most_common())
            yield f"Left out {counts.total():,} of {len(self._request.chain):,} rows: {parts}."

    def drop_thin_maturities(self, rows: Rows, usable: Flags) -> None:
        """Those with too few `usable` strikes. Refuse the chain if too little of it remains."""
        usable, remaining = usable & self.kept(rows), 0
        for own in rows.by_maturity():
            if (count := len(np.unique(rows.strike[own][usable[own]]))) >= LEAST_STRIKES:
                remaining += 1
            else:
                detail = f"its maturity has {count} usable of the {LEAST_STRIKES} needed"
                self.add(rows.place[own], Reason.FEW_STRIKES, detail)
        # One smile cannot tell today's variance from the level to which it reverts.
        least, needed = (
            (2, "two maturities") if self._request.fit == "heston" else (1, "a maturity")
        )
        if remaining < least:
            message = (
                f"has too little data: the {self._request.fit} fit needs at least {needed} with "
                f"usable quotes at {LEAST_STRIKES} or more strikes, and this has {remaining}."
            )
            require(False, "chain", " ".join([message, *self.summary(), *self._example()]))
        message = f"has {remaining:,} maturities, and the limit is {MAX_TIMES}"
        require(remaining <= MAX_TIMES, "chain", message)

    def _example(self) -> Iterator[str]:
        for common, _ in Counter(reason for reason, _ in self._reasons.values()).most_common(1):
            detail = next(text for reason, text in self._reasons.values() if reason == common)
            yield f"For example, {common}: {detail}."


def read_rows(request: CalibrationRequest, left_out: LeftOut) -> Rows:
    """Those with a two-sided market or a price, at the maturities that have enough of them."""
    clock, years_of, table = request.clock, dict[float | date, float](), []
    for place, row in enumerate(request.chain):
        if (years := years_of.get(row.maturity)) is None:
            years = years_of[row.maturity] = _years(row.maturity, clock, f"chain.{place}.maturity")
        if fault := _fault(row, years):
            left_out.add([place], *fault)
            continue
        bid, ask = row.bid or row.market_price, row.ask or row.market_price
        sign = 1 if row.type == "call" else -1
        table.append((place, years, row.strike, sign, bid, ask, row.market_price is None))
    places, times, strikes, signs, bids, asks, spreads = np.array(table, float).reshape(-1, 7).T
    distinct = np.unique(times)
    distinct = distinct[np.diff(distinct, prepend=-1) > SAME_MATURITY]
    times = distinct[np.searchsorted(distinct, times, side="right") - 1]
    rows = Rows(places.astype(np.int64), times, strikes, signs, bids, asks, spreads > 0)
    rows = rows.take(np.lexsort((asks, bids, signs, strikes, times)))
    left_out.drop_thin_maturities(rows, np.ones(len(table), bool))
    low, high = strikes.min(), strikes.max()
    message = f"must be in the same units as the strikes, which run from {low:g} to {high:g}"
    require(low / FARTHEST_STRIKE <= request.spot <= high * FARTHEST_STRIKE, "spot", message)
    return rows.take(left_out.kept(rows))


def _years(maturity: float | date, clock: Clock, field: str) -> float:
    if isinstance(maturity, date) and clock.signed_years(maturity, field) < 0:
        return 0.0
    return clock.years(maturity, field)


def _fault(row: ChainRow, years: float) -> tuple[Reason, str] | None:
    if years < SHORTEST:
        return Reason.EXPIRED, "it has no time left"
    if row.market_price is not None:
        return None if row.market_price > 0 else (Reason.NO_PRICE, "market_price is not above 0")
    if row.ask is None or row.ask <= 0:
        if (row.bid or 0) > 0:
            return Reason.ONE_SIDED, "it has a bid and no ask"
        return Reason.NO_PRICE, "it has neither a bid nor an ask"
    if row.bid is None:
        return Reason.ONE_SIDED, "it has an ask and no bid"
    if row.bid <= 0:
        return Reason.ZERO_BID, "an ask alone does not say what it is worth"
    if row.bid > row.ask:
        return Reason.CROSSED, f"its bid of {row.bid:g} is above its ask of {row.ask:g}"
    return None
