"""The ways in which one cell spells a whole contract."""

import re
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from stopbox.books.listings import DERIBIT, US, Listing
from stopbox.tables.cells import Cell, label


class Spelling(NamedTuple):
    """A pattern with the groups root, day, kind and strike."""

    example: str
    pattern: str
    day: str
    """For `strptime`, once all but letters and digits have become single spaces."""
    listing: Listing = US
    strike_unit: int = 1
    """The strike is written this many times too large."""


class Contract(NamedTuple):
    """What a symbol says. The root may be empty."""

    root: str
    type: str
    strike: float
    maturity: date
    listing: Listing


_ROOT = r"(?P<root>[$^]?[A-Z][A-Z0-9./]{0,7}?)"
_KIND = r"(?P<kind>C(?:ALL)?|P(?:UT)?)"
_STRIKE = r"\$?(?P<strike>\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d+(?:\.\d+)?)"
SPELLINGS = (
    Spelling(
        "AAPL  270618P00095000",
        rf"(?:.*?[^A-Z0-9./])??{_ROOT}?[ _]*(?P<day>\d{{6}})(?P<kind>[CP])(?P<strike>\d{{8}})",
        "%y%m%d",
        strike_unit=1000,
    ),
    Spelling(
        "-AAPL270618P95",
        rf"'? ?[-+.]?{_ROOT}(?P<day>\d{{6}})(?P<kind>[CP])(?P<strike>\d{{1,5}}(?:\.\d+)?)",
        "%y%m%d",
    ),
    Spelling(
        "AAPL 06/18/2027 95.00 P",
        rf"{_ROOT} (?P<day>\d\d?/\d\d?/\d{{4}}) {_STRIKE} {_KIND}",
        "%m %d %Y",
    ),
    Spelling(
        "AAPL 18JUN27 95 P", rf"{_ROOT} (?P<day>\d\d?[A-Z]{{3}}\d\d) {_STRIKE} {_KIND}", "%d%b%y"
    ),
    Spelling(
        "AAPL JUN 18 2027 $95 PUT",
        rf"{_ROOT} (?P<day>[A-Z]{{3}} \d\d?,? \d{{4}}) {_STRIKE} {_KIND}",
        "%b %d %Y",
    ),
    Spelling(
        "AAPL Jun 18 '27 $95 Put",
        rf"{_ROOT} (?P<day>[A-Z]{{3}} \d\d? '\d\d) {_STRIKE} {_KIND}",
        "%b %d %y",
    ),
    Spelling(
        "AAPL Jun18'27 95 PUT",
        rf"{_ROOT} (?P<day>[A-Z]{{3}}\d\d'\d\d) {_STRIKE} {_KIND}",
        "%b%d %y",
    ),
    Spelling(
        "AAPL|20270618|95.00P", rf"{_ROOT}\|(?P<day>\d{{8}})\|{_STRIKE}W?(?P<kind>[CP])", "%Y%m%d"
    ),
    Spelling(
        "BTC-18JUN27-95000-P",
        r"(?P<root>[A-Z_]+)-(?P<day>\d\d?[A-Z]{3}\d\d)-(?P<strike>\d+(?:D\d+)?)-(?P<kind>[CP])",
        "%d%b%y",
        DERIBIT,
    ),
)
"""OSI; Fidelity; Schwab; Interactive Brokers; three kinds of description; Barchart; Deribit."""
LONGEST_SYMBOL = 60
_PATTERNS = [(re.compile(spelling.pattern), spelling) for spelling in SPELLINGS]


@lru_cache(maxsize=4096)
def _day(text: str, form: str) -> date | None:
    try:
        day = datetime.strptime(re.sub(r"\W+", " ", text), form).date()
    except ValueError:
        return None
    return day if "%Y" in form else day.replace(year=2000 + day.year % 100)


def contract(cell: Cell) -> Contract | None:
    """The contract that the cell spells, if any."""
    text = " ".join(label(cell).upper().split())[-LONGEST_SYMBOL:]
    for pattern, spelling in _PATTERNS:
        if (parts := pattern.fullmatch(text)) and (day := _day(parts["day"], spelling.day)):
            strike = float(parts["strike"].replace(",", "").replace("D", "."))
            kind = "call" if parts["kind"].startswith("C") else "put"
            root = parts["root"] or ""
            return Contract(root, kind, strike / spelling.strike_unit, day, spelling.listing)
    return None
