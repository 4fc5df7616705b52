"""Strikes in thousandths and premiums in coins, which only the spot shows for what they are."""

import math
from collections.abc import Sequence
from statistics import median

from stopbox.books.headings import Vendor
from stopbox.books.lines import Line, market_price
from stopbox.books.listings import DERIBIT
from stopbox.books.options import BookOptions
from stopbox.tables.account import bad_file

COIN_SHARE = 1e-3
"""Premiums in bitcoin or ether all lie below this share of the strike, and in money they do not."""
NEAR_THE_MONEY = 0.05
SLIGHT_SHARE = 2e-5
"""Within `NEAR_THE_MONEY` of the spot, a premium below this share of it is suspect."""


def rescale_strikes(lines: Sequence[Line], vendor: Vendor, notes: list[str]) -> None:
    """Unless the user has done so already, as the spots then show."""
    options = [line for line in lines if "strike" in line.option]
    if vendor.strike_unit == 1 or not options:
        return
    ratios = [one.option["strike"] / one.model["spot"] for one in options if one.model.get("spot")]
    if not ratios or median(ratios) > math.sqrt(vendor.strike_unit):
        for line in options:
            line.option["strike"] /= vendor.strike_unit
        notes.append(f"Strikes were divided by {vendor.strike_unit:,}.")


def rescale_premiums(
    lines: Sequence[Line], vendor: Vendor, options: BookOptions, notes: list[str]
) -> None:
    """Turn premiums that are fractions of the underlying into money."""
    said, markets = options.reading.premiums, dict[str, list[Line]]()
    for line in lines:
        if line.prices and "strike" in line.option and line.model.get("spot") and not line.error:
            markets.setdefault(line.underlying, []).append(line)
    in_coins = [
        line
        for priced in markets.values()
        if said == "coins" or (said is None and _are_coins(priced, vendor))
        for line in priced
    ]
    for line in in_coins:
        line.prices = {name: value * line.model["spot"] for name, value in line.prices.items()}
        if line.listing is None and "style" not in options.given:
            line.option["exercise"]["style"] = DERIBIT.style
    if in_coins:
        notes.append("Premiums were read in coins, as fractions of the spot.")


def _are_coins(lines: Sequence[Line], vendor: Vendor) -> bool:
    if any(max(line.prices.values()) > COIN_SHARE * line.option["strike"] for line in lines):
        return False
    # Deribit's contracts in dollars have roots such as SOL_USDC.
    if all(line.listing == DERIBIT for line in lines):
        return "_" not in lines[0].root
    if vendor.coin_premiums:
        return True
    if any(line.listing is None and _is_too_cheap(line) for line in lines):
        raise bad_file(
            "The premiums are so small that they may be fractions of the underlying, as on an "
            "exchange of coins. Pass --read premiums=coins or --read premiums=money."
        )
    return False


def _is_too_cheap(line: Line) -> bool:
    spot, price = line.model["spot"], market_price(line.prices) or 0
    outside = (line.option["strike"] / spot - 1) * (1 if line.option["type"] == "call" else -1)
    if outside < -COIN_SHARE:  # In the money by more than the premium.
        return price > 0
    # Prices in money have no more than two decimals, or three for a middle.
    fine = any(round(value, 3) != value for value in line.prices.values())
    return 0 < price < SLIGHT_SHARE * spot and (fine or outside < NEAR_THE_MONEY)
