"""What an exchange fixes for its options, and so a file leaves unsaid."""

import re
import unicodedata
from datetime import time
from typing import NamedTuple


class Listing(NamedTuple):
    """The terms that the options of one exchange share."""

    zone: str
    expires: time
    """On the last day, in `zone`."""
    multiplier: float | None = None
    """Units of the underlying in one contract, if all have the same."""
    style: str = "american"


US = Listing("America/New_York", time(16), 100)
NSE = Listing("Asia/Kolkata", time(15, 30), style="european")
DERIBIT = Listing("UTC", time(8), 1, "european")

US_OPEN = time(9, 30)
EUROPEAN_INDICES = {
    "SPX": "SPXW SPXQ SPXPM",
    "NDX": "NDXP",
    "RUT": "RUTW RUTQ",
    "VIX": "VIXW",
    **dict.fromkeys(("XSP", "XND", "NQX", "MRUT", "DJX", "XEO", "MXEA", "MXEF"), ""),
}
"""Each with the other roots under which its options trade. OEX is American."""
_OTHER_INDICES = re.compile(
    r".*NIFTY.*|SENSEX|SX5E|ESTX50|OESX|O?DAX|UKX|FTSE|OSMI|AEX|CAC40|N225|NKY|HSI|XJO|KOSPI200"
)
"""Outside the US. Their options are European too, but some of these names are US shares."""
SETTLED_AT_THE_OPEN = "SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"
_INDEX_OF_ROOT = {
    root: index for index, roots in EUROPEAN_INDICES.items() for root in roots.split()
}
_ADJUSTED = re.compile(r"[A-Z]+\d")


def underlying_of(ticker: str) -> str:
    """One name for each spelling: ^SPX, $SPX.X and SPXW are SPX, and BRK.B is BRKB."""
    ticker = unicodedata.normalize("NFKC", ticker)
    name = re.sub(r"^[$^.]|\.X$|(?<=[A-Z])[-./ ](?=[A-C]$)", "", ticker.strip().upper())
    return _INDEX_OF_ROOT.get(name, name)


def usual_style(underlying: str, listing: Listing | None) -> str:
    """Of an option whose row does not say."""
    abroad = listing != US and _OTHER_INDICES.fullmatch(underlying)
    if abroad or underlying in EUROPEAN_INDICES:
        return "european"
    return listing.style if listing else "american"


def is_adjusted(root: str) -> bool:
    """After a split, a merger or a special dividend, the OCC adds a digit to the root."""
    return bool(_ADJUSTED.fullmatch(root.upper()))
