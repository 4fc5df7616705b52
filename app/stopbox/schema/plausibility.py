"""Warnings that say how an input was read, where a person probably meant something else."""

import math
from collections.abc import Iterator
from datetime import date, datetime
from typing import Any

from stopbox.contracts.exercise import European
from stopbox.contracts.option import Option
from stopbox.market.clock import Clock
from stopbox.market.curves import Curve, RateCurve, VolatilityCurve
from stopbox.market.dividends import JUST_PAID
from stopbox.market.surface import Surface
from stopbox.models.base import Model
from stopbox.products.base import OnAssets, Product

LONG_MATURITY = 20
"""Few options run so many years, and many run so many days."""
LATE_FIRST_TIME = 5
"""A curve that starts so many years ahead was probably written in days."""
HIGH_VOLATILITY = 3.0
"""Even a share in a squeeze seldom stays above 300%."""
HIGH_RATE, HIGH_YIELD = 0.25, 0.2
"""A rate or yield beyond these is more often a percentage than a decimal."""
FAR_STRIKE = 20
"""A strike that is this factor from the spot is in other units, such as cents or a fraction."""
HEAVY_WEIGHTS = 10
"""Weights that add up to this much are more often percentages than numbers of shares."""
LARGE_DIVIDEND = 0.25
"""As a share of the price."""
DAYS_THAT_NEED_HOURS = 30
"""Within so many days of maturity, half a day changes a price by about 1% or more."""


def number_warnings(
    *,
    maturity: float | None = None,
    spot: float | None = None,
    strike: float | None = None,
    volatility: float = 0.0,
    rate: float = 0.0,
    dividend_yield: float = 0.0,
) -> list[str]:
    """The part of `input_warnings` on plain numbers. `maturity` is None if it was a date."""
    found = []
    if maturity is not None and maturity >= LONG_MATURITY:
        found.append(
            f"The maturity of {maturity:g} is read as {maturity:g} years. "
            f"For {maturity:g} days, give {maturity / 365:.4g} or a date."
        )
    if volatility >= HIGH_VOLATILITY:
        found.append(_as_decimal("volatility", volatility))
    if abs(rate) >= HIGH_RATE:
        found.append(_as_decimal("rate", rate))
    if abs(dividend_yield) >= HIGH_YIELD:
        found.append(_as_decimal("dividend_yield", dividend_yield))
    if spot and strike and _is_far(strike, spot):
        found.append(_in_the_same_units("strike", strike, spot))
    return found


def _is_far(level: float, spot: float) -> bool:
    return not 1 / FAR_STRIKE < level / spot < FAR_STRIKE


def _in_the_same_units(name: str, level: float, spot: float) -> str:
    return (
        f"The {name} of {level:g} is read in the same units as the underlying, "
        f"which is at {spot:.6g}."
    )


def _as_decimal(name: str, value: float) -> str:
    return (
        f"The {name} of {value:g} is read as {100 * value:g}% a year. "
        f"For {value:g}%, give {value / 100:g}."
    )


def input_warnings(
    option: Option | Product, model: Model, clock: Clock, maturity: float | None = None
) -> list[str]:
    """For a `resolved` model. It builds no grid, and so is cheap enough for each item of a book.

    A product needs its `maturity` in years.
    """
    terms, fields = option.__dict__, model.__dict__
    end = terms["exercise"].end(clock) if "exercise" in terms and not model.rates else None
    maturity = clock.years(end or 0.0, "option.exercise.maturity") if maturity is None else maturity
    spots = _numbers(fields.get("spot"))
    spots = spots * model.asset_count if len(spots) == 1 else spots
    level = _underlying(option, spots) if spots and isinstance(option, Option | OnAssets) else None
    found = number_warnings(
        maturity=None if isinstance(end, date) else end,
        volatility=max(_numbers(fields.get("volatility") or fields.get("surface")), default=0),
        rate=max(_numbers(fields.get("rate")), key=abs, default=0),
        dividend_yield=max(_numbers(fields.get("dividend_yield")), key=abs, default=0),
    )
    found += _about_levels(option, level)
    found += _about_the_hour(end or 0.0, maturity, clock)
    found += _about_curves(model, maturity)
    found += _about_dividends(model, spots, maturity, clock)
    found += _about_the_contract(terms, level, clock)
    return found


def _numbers(value: object) -> list[float]:
    """Every figure of a field, be it a number, a curve, a surface, or one of those per asset."""
    if isinstance(value, float | int):
        return [value]
    if isinstance(value, RateCurve | VolatilityCurve):
        return value.values or []
    if isinstance(value, Surface):
        return [min(map(min, value.volatilities))]  # Its wings may well be high.
    return [x for entry in value for x in _numbers(entry)] if isinstance(value, list) else []


def _underlying(option: Option | OnAssets, spots: list[float]) -> float:
    if option.initial_prices:
        spots = [spot / unit for spot, unit in zip(spots, option.initial_prices, strict=True)]
    if option.weights:
        return sum(s * w for s, w in zip(spots, option.weights, strict=True))
    if option.underlying == "geometric":
        return math.exp(sum(map(math.log, spots)) / len(spots))
    if option.underlying in ("max", "min"):
        return max(spots) if option.underlying == "max" else min(spots)
    return sum(spots) / len(spots)


def _about_the_hour(end: float | date, maturity: float, clock: Clock) -> Iterator[str]:
    if not isinstance(end, date) or maturity > DAYS_THAT_NEED_HOURS * clock.day:
        return
    if isinstance(clock.today, datetime) and not (isinstance(end, datetime) or clock.exchange):
        yield f"The maturity has no hour, so it takes the valuation's, {clock.today:%H:%M}."
    elif isinstance(end, datetime) and not isinstance(clock.today, datetime):
        yield "The valuation_date has no hour, so it is read as the start of that day."


def _about_curves(model: Model, maturity: float) -> Iterator[str]:
    for name in ("volatility", "rate", "dividend_yield"):
        value = model.__dict__.get(name)
        for curve in value if isinstance(value, list) else [value]:
            if isinstance(curve, Curve) and not curve.has_dates:
                first = curve.years[curve.years > 0][0]
                if first >= max(LATE_FIRST_TIME, maturity) and len(curve.times) > 1:
                    yield f"The times of {name} are read as years, and the first is {first:g}."
                    break


def _about_dividends(
    model: Model, spots: list[float], maturity: float, clock: Clock
) -> Iterator[str]:
    dividends = model.__dict__.get("dividends") or ()
    times = [each.years(clock, f"model.dividends.{k}.time") for k, each in enumerate(dividends)]
    if any(time < JUST_PAID for time in times):
        yield "A dividend on the valuation date is taken as paid: the spot must be net of it."
    if late := [each for each, time in zip(dividends, times, strict=True) if time > maturity]:
        when = late[0].time if isinstance(late[0].time, date) else f"{late[0].time:g} years"
        yield (
            f"The dividend at {when} lies after maturity, and has no effect."
            + f" Nor have {len(late) - 1} more." * (len(late) > 1)
        )
    for dividend in dividends:
        spot = spots[dividend.asset - 1] if dividend.asset and spots else min(spots, default=0)
        share = dividend.fraction or ((dividend.amount or 0) / spot if spot else 0)
        if share >= LARGE_DIVIDEND:
            given = dividend.fraction or dividend.amount
            yield f"The dividend of {given:g} is read as {share:.0%} of the price."
            return


def _about_levels(option: Option | Product, level: float | None) -> Iterator[str]:
    terms = option.__dict__
    levels = option.levels() if isinstance(option, Product) else {"strike": option.strike}
    levels["barrier"] = (barrier := terms.get("barrier")) and barrier.level
    for name, given in levels.items() if level and min(terms.get("weights") or [0]) >= 0 else ():
        for value in [x for x in _numbers(given) if x and _is_far(x, level or 1)][:1]:
            yield _in_the_same_units(name, value, level or 1)


def _about_the_contract(terms: dict[str, Any], level: float | None, clock: Clock) -> Iterator[str]:
    if (total := sum(terms.get("weights") or ())) >= HEAVY_WEIGHTS:
        yield (
            f"The weights add up to {total:g}, and are read as numbers of shares"
            + (f", so the basket is at {level:.6g}" if level else "")
            + ". For 60% and 40%, give 0.6 and 0.4."
        )
    barrier, is_note = terms.get("barrier"), terms["type"] == "note"
    if barrier:
        beyond = level is not None and barrier.side * (level - barrier.level) > 1e-12 * abs(level)
        if beyond and not barrier.watches_now(clock):
            yield "The underlying is beyond the barrier, but that counts only at a monitoring time."
        elif beyond and not barrier.knocks_out:
            outcome = "option is knocked in and is valued as a plain one"
            yield (
                f"The underlying, at {level:.6g}, is already beyond the barrier of "
                f"{barrier.level:g}, so the {'note is knocked in' if is_note else outcome}."
            )
        if barrier.monitoring == "exercise_dates" and isinstance(terms["exercise"], European):
            yield (
                "The barrier is watched now and at maturity only, since its monitoring is "
                "exercise_dates. Most term sheets mean continuous or daily monitoring."
            )
