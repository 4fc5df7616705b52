"""Which heading names which field: our own, the usual ones, and each vendor's.

Headings are written without case, spaces or punctuation. To read another vendor's files, add a row
to `VENDORS`.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import time

from stopbox.books.listings import NSE, US, Listing
from stopbox.tables.cells import Cell, label

OWN = {
    "symbol": "symbol contractsymbol optionsymbol osi osisymbol occsymbol contractname calls puts",
    "type": "type optiontype putcall callput cp pc right",
    "strike": "strike strikeprice",
    "maturity": "maturity maturitydate expiry expirydate expiration expirationdate expdate",
    "style": "style exercisestyle optionstyle exercise exercisetype",
    "periods": "periods",
    "spot": "spot spotprice underlyingprice stockprice",
    "volatility": "volatility sigma",
    "rate": "rate interestrate riskfreerate",
    "dividend_yield": "dividendyield divyield yield",
    "dividends": "dividends dividend",
    "market_price": "marketprice",
    "bid": "bid",
    "ask": "ask",
    "valuation_date": "valuationdate",
    "id": "id",
    "barrier": "barrier barrierlevel barriertype",
    "multiplier": "multiplier",
}
"""Two of these for one field are refused, and their cells outrank the command's options. Not `vol`,
which on a chain is the volume, and not `iv`, which is someone else's result."""

USUAL = {
    "symbol": "instrumentname instrument financialinstrument contract opra optionroot option "
    "optioncode ticker description",
    "type": "cpflag optionright side",
    "maturity": "expiredate expires expirationtimestamp exp",
    "underlying": "underlying underlyingsymbol underlyingticker undsymbol ticker symbol stock "
    "actsymbol instrument financialinstrument",
    "root": "root optionroot",
    "spot": "underlyinglastprice underlyinglast underlyingclose underlyingvalue undprice "
    "activeunderlyingprice underlying",
    "spot_bid": "underlyingbid",
    "spot_ask": "underlyingask",
    "bid": "bidprice bestbid bestbidprice bidpx",
    "ask": "askprice bestask bestaskprice bestoffer offer askpx",
    "last": "mark markprice mid midprice midpoint optionprice last lastprice ltp",
    "valuation_date": "quotedatetime quotetime quotedate datadate asofdate asof pricingdate "
    "pricedate snapshotdate snapshottime reportdate",
    "last_trade": "lasttradedate lasttrade",
    "quantity": "quantity qty position pos contracts netposition positionsize",
    "direction": "longshort buysell side direction position",
    "multiplier": "mult contractsize contractmultiplier lotsize",
    "currency": "currency currencyprimary ccy",
    "asset_class": "assetclass assetcategory assettype securitytype instrumenttype sectype",
    "detail": "levelofdetail datadiscriminator",
    "adjusted": "",
}
"""Read where none of our own is there, the first of them before the next."""

OF_A_CHAIN = {"valuation_date": "tradedate date timestamp datetime"}
"""Beside a quantity these may say when a position was opened, so they count only without one."""

FIELDS = tuple(OWN | USUAL)
PER_SIDE = "symbol", "bid", "ask", "market_price", "last", "volatility", "id", "type", "last_trade"
"""A chain with calls beside puts has these twice."""


@dataclass(frozen=True)
class Vendor:
    """The layout of one source's files."""

    name: str = ""
    marks: str = ""
    """The headings that identify it, all together."""
    headings: Mapping[str, str] = field(default_factory=dict)
    """By field, in place of all others. A row takes the first that holds something."""
    listing: Listing | None = None
    """Of the rows whose symbol does not tell."""
    dates: str | None = None
    """The order of day and month, where no date shows it."""
    quoted_at: time | None = None
    """The hour of its prices, where the file gives only the day."""
    strike_unit: int = 1
    """Strikes are written this many times too large."""
    coin_premiums: bool = False
    """Premiums may be fractions of the underlying."""
    section: str | None = None
    """In a statement, the end of the first cell of the rows that hold positions."""


VENDORS = (
    Vendor(
        "Interactive Brokers",
        "header datadiscriminator",
        {"last": "closeprice"},
        section="openpositions",
    ),
    Vendor("Fidelity", "symbol quantity lastprice currentvalue", {}, US, "mdy"),
    Vendor("Schwab", "symbol qtyquantity", {"quantity": "qtyquantity", "last": "price"}, US, "mdy"),
    Vendor("Schwab", "symbol description quantity price marketvalue", {"last": "price"}, US, "mdy"),
    Vendor("tastytrade", "symbol type expdate dte callput", {"asset_class": "type"}, US, "mdy"),
    Vendor(
        "OptionsDX", "underlyinglast cbid pbid", {"valuation_date": "quotereadtime quotedate"}, US
    ),
    Vendor(
        "OptionsDX",
        "quoteunixtime instrumentname",
        {"valuation_date": "quoteunixtime", "maturity": "expiryunix"},
    ),
    Vendor(
        "ORATS",
        "expirdate",
        # For an index, stkPx is the forward to the row's maturity, and spot_px is the index.
        {
            "maturity": "expirdate",
            "spot": "spotpx spotprice stkpx stockprice",
            "rate": "irate",
            "valuation_date": "tradedate",
        },
        US,
        "mdy",
        quoted_at=time(15, 46),
    ),
    Vendor(
        "OptionMetrics",
        "exdate cpflag strikeprice",
        {
            "maturity": "exdate",
            "valuation_date": "date tradedate",
            "underlying": "ticker secid",
            "symbol": "",
            "root": "symbol",
            "adjusted": "ssflag",
        },
        US,
        strike_unit=1000,
    ),
    Vendor(
        "Cboe DataShop",
        "bid1545 ask1545",
        {
            "bid": "bid1545",
            "ask": "ask1545",
            "spot": "activeunderlyingprice1545",
            "spot_bid": "underlyingbid1545",
            "spot_ask": "underlyingask1545",
        },
        US,
        "mdy",
        quoted_at=time(15, 45),
    ),
    Vendor(
        "Cboe DataShop",
        "bideod askeod",
        {
            "bid": "bideod",
            "ask": "askeod",
            "spot_bid": "underlyingbideod",
            "spot_ask": "underlyingaskeod",
        },
        US,
        "mdy",
    ),
    Vendor("Cboe DataShop", "quotedatetime root underlyingsymbol", {}, US, "mdy"),
    Vendor("Cboe", "calls puts lastsale net", {}, US, "mdy"),
    Vendor("Historical Option Data", "datadate underlyingsymbol", {}, US, "mdy"),
    Vendor("NSE", "ltp bidqty askqty", {}, NSE, "dmy"),
    Vendor(
        "NSE",
        "tckrsymb strkpric",
        {
            "underlying": "tckrsymb",
            "type": "optntp",
            "strike": "strkpric",
            "maturity": "xprydt",
            "spot": "undrlygpric",
            "last": "clspric",
            "valuation_date": "traddt",
        },
        NSE,
    ),
    Vendor("NSE", "settleprice underlyingvalue", {"last": "close"}, NSE, "dmy"),
    Vendor(
        "NSE",
        "expirydt strikepr optiontyp",
        {
            "type": "optiontyp",
            "strike": "strikepr",
            "maturity": "expirydt",
            "last": "close",
            "underlying": "symbol",
            "valuation_date": "timestamp",
            "quantity": "",
        },
        NSE,
    ),
    Vendor(
        "Barchart",
        "symbol price expdate strike openint",
        {"spot": "price", "last_trade": "time lasttrade"},
        US,
        "mdy",
    ),
    Vendor(
        "Barchart",
        "strike openint",
        {"last": "mid midpoint latest last", "last_trade": "time lasttrade"},
        US,
        "mdy",
    ),
    Vendor("Deribit", "ivbid ivask mark", coin_premiums=True),
)


def plain_heading(cell: Cell) -> str:
    """As this module spells it. pandas calls the second `Bid` of a file `Bid.1`."""
    return re.sub(r"\.1$|[\W_]", "", label(cell).casefold())


def vendor_of(headings: Collection[str]) -> Vendor:
    """The first whose marks are all there, or else one that says nothing."""
    return next((v for v in VENDORS if set(v.marks.split()) <= set(headings)), Vendor())
