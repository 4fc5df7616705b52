"""What the name of a column in a price history says: its field, and its asset."""

import re
from collections.abc import Sequence
from typing import NamedTuple

CLOSE_WORDS = (
    r"close ?/ ?last|closing|close|px[ _]last|zamkni[eę]cie|schluss(?:kurs)?|cl[oô]ture|cierre|"
    r"chiusura|fechamento|收盘价?|終値"
)
CLOSES = tuple(
    re.compile(rf"(?<![^\W\d_])(?:{words})(?:[ _.]?price)?(?![^\W\d_])", re.IGNORECASE)
    for words in (
        rf"adj(?:usted)?[ _.]*(?:{CLOSE_WORDS})|close[ _.]*adj(?:usted)?|"
        r"(?<=\.)adjusted$|^adjusted$",
        CLOSE_WORDS,
    )
)
"""The adjusted close, and then the close. The rest of the name is the asset: AAPL.Close."""
PRICE = re.compile(r"(?:last[ _]?)?price|last|settle(?:ment)?|nav|value|zuletzt|dernier", re.I)
"""The close, in a table of bars that has none by that name."""
BAR = re.compile(
    r"(?:adj[ _.]*)?(?:open|high|low|vol\.?|volume|total_volumes?|otwarcie|najwy[zż]szy|"
    r"er[oö]ffnung|hoch|tief)(?:[ _]price)?",
    re.IGNORECASE,
)
NOT_A_PRICE = re.compile(
    r"(?:.*[ _.])?(?:volume|returns?|change|dividends?|splits?)(?:[ _.%].*)?|.*%", re.IGNORECASE
)
VOLUME = re.compile(r"[vw]ol(?:\.|um\w*)|umsatz|hac\.|объ[её]м|成交量|交易量|出来高|거래량", re.I)
"""Needed only for a column with no numbers to go by, as the volume of a currency is."""
DECORATION = re.compile(r"^\d+[a-z]?\. |[<>*]|(?:Close price|Adjusted close price) adjusted for.*")
"""Alpha Vantage numbers its fields, Stooq brackets them, and Yahoo's pages add a footnote."""


class Close(NamedTuple):
    """A column of closing prices. The lowest `rank` is the best."""

    asset: str
    rank: int


def plain_name(name: str) -> str:
    """The name without what a vendor puts around it."""
    return DECORATION.sub("", name).strip()


def as_close(name: str) -> Close | None:
    """The close that the name stands for, if any."""
    name = plain_name(name)
    for rank, pattern in enumerate(CLOSES):
        if found := pattern.search(name):
            rest = name[: found.start()] + name[found.end() :]
            return Close(rest.strip(" _.-:()[]'\","), rank)
    return None


def closes(names: Sequence[str]) -> dict[int, Close]:
    """The closes among the names, by position. `Prev Close` is none beside `Close`."""
    found = {k: close for k, name in enumerate(names) if (close := as_close(name))}
    if bare := {k: close for k, close in found.items() if not close.asset}:
        return bare
    plain = list(map(plain_name, names))
    if not found and any(map(BAR.fullmatch, plain)):
        return {k: Close("", len(CLOSES)) for k, name in enumerate(plain) if PRICE.fullmatch(name)}
    return found


def names_bars(names: Sequence[str]) -> bool:
    """Whether the names are those of a price history. `close_1` and `close_2` are dates."""
    assets = [close.asset for close in closes(names).values()]
    return any(not re.fullmatch(r"(?:t|day)?[ _+-]*\d+", asset, re.IGNORECASE) for asset in assets)
