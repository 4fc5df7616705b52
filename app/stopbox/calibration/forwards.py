"""The yield to each maturity at which its calls and puts agree."""

from collections.abc import Iterator

import numpy as np

from stopbox.calibration.carry import Carry
from stopbox.calibration.flat import Readings, read
from stopbox.calibration.rows import LeftOut, Reason, Rows
from stopbox.calibration.smiles import Smiles, regress
from stopbox.market.curves import MAX_FORWARD_RATE
from stopbox.runtime.arrays import Flags, Floats
from stopbox.runtime.validation import Refusal, require
from stopbox.schema.work import MAX_GROWTH

NEAR = 12
"""The calls, and as many puts, of each maturity that Newton's method values at each step."""
MOST_STEPS, SETTLED = 8, 0.02
"""It stops when no step exceeds this share of a deviation. The whole chain then takes one more."""
VAGUE = 0.25
"""A forward whose standard error exceeds this share of a deviation is not known."""
MOST_YIELD, ROOM = 1.0, 0.99
"""The greatest that a model takes, and the share of each such limit that is used."""
CLEAR = 3.0
"""So many standard errors are more than noise."""
JUMP = 2e-3
"""So large a fall of the forward between two maturities, beyond the usual yield, is a dividend."""
PREMIUM_DOUBT = 0.25
"""Models that agree on European prices can differ by this share of early exercise's premium."""
_NEEDED = "is needed, since no maturity has both calls and puts near the money to imply it from"


def doubted(readings: Readings) -> Readings:
    """With wider spreads where early exercise makes a price depend on the model."""
    return readings._replace(width=readings.width + PREMIUM_DOUBT * readings.premium)


def imply_yields(carry: Carry, rows: Rows, left_out: LeftOut) -> Carry:
    """By Newton's method, from European parity. A maturity that no yield can suit is left out."""
    times = rows.maturities
    carry = carry.with_yields(times, _by_parity(carry, rows))
    for _ in range(MOST_STEPS):
        near = rows.take(_nearest(carry, rows))
        readings = read(carry, near)
        used = ~np.isnan(readings.volatility)
        near = near.take(used)
        require(used.any(), "chain", "has no price that implies a volatility. Check spot and rate")
        smiles = regress(carry, near, doubted(readings.take(used)))
        known = known_forwards(near, smiles)
        if not known.any():
            require(np.ptp(rows.sign) > 0, "dividend_yield", _NEEDED)
            raise Refusal(
                "chain", f"implies no forward. Check spot, or else dividend_yield {_NEEDED}"
            )
        own, steps = near.maturities[known], (smiles.shift / smiles.deviation)[known]
        totals = carry.yields(own) + np.clip(steps, -1, 1) * smiles.deviation[known]
        carry = carry.with_yields(own, np.clip(totals, -ROOM * MAX_GROWTH, ROOM * MAX_GROWTH))
        if np.abs(steps).max() < SETTLED:
            break
    allowed = _within_limits(own, totals, CLEAR * smiles.error[known])
    for k in np.flatnonzero(np.isnan(allowed)):
        detail = (
            f"calls against puts give its maturity a forward of {carry.forwards(own)[k]:.6g}, "
            f"which takes a yield of {totals[k] / own[k]:.0%} a year. Check spot and dividends"
        )
        left_out.add(rows.place[rows.years == own[k]], Reason.NO_FORWARD, detail)
    left_out.drop_thin_maturities(rows, np.ones(len(rows.place), bool))
    require((possible := ~np.isnan(allowed)).any(), "dividend_yield", _NEEDED)
    return _through(carry, own[possible], allowed[possible], times[-1])


def known_forwards(rows: Rows, smiles: Smiles) -> Flags:
    """For each maturity, whether its own rows say what its forward is."""
    both = [np.ptp(rows.sign[own]) > 0 for own in rows.by_maturity()]
    return np.asarray(both & (smiles.error < VAGUE * smiles.deviation))


def shifted(carry: Carry, rows: Rows, smiles: Smiles) -> Carry:
    """After one more step of Newton's method."""
    require((known := known_forwards(rows, smiles)).any(), "dividend_yield", _NEEDED)
    own = rows.maturities[known]
    totals = _within_limits(own, carry.yields(own) + smiles.shift[known], np.full(len(own), np.inf))
    return _through(carry, own, totals, rows.years[-1])


def _through(carry: Carry, times: Floats, totals: Floats, last: float) -> Carry:
    """Beyond the last known forward, the yield keeps to its average, which is the least noisy."""
    if last > times[-1]:
        total = np.clip(totals[-1] * last / times[-1], -ROOM * MAX_GROWTH, ROOM * MAX_GROWTH)
        times, totals = np.append(times, last), np.append(totals, total)
    return carry.with_yields(times, totals)


def _within_limits(times: Floats, totals: Floats, slack: Floats) -> Floats:
    """The nearest that a model's curve takes, or NaN where that lies further than `slack`."""
    allowed, before, so_far = np.full(len(times), np.nan), 0.0, 0.0
    for k, time in enumerate(times.tolist()):
        most = ROOM * min(MOST_YIELD * time, MAX_GROWTH)
        gain = ROOM * MAX_FORWARD_RATE * (time - before)
        total = min(max(totals[k], -most, so_far - gain), most, so_far + gain)
        if abs(total - totals[k]) <= slack[k]:
            allowed[k], before, so_far = total, time, total
    return allowed


def _by_parity(carry: Carry, rows: Rows) -> Floats:
    """As if the options were European, from the strikes where calls and puts cost most alike."""
    times, totals = rows.maturities, np.zeros(len(rows.maturities))
    forwards, discounts = carry.forwards(times), carry.discounts(times)
    for k, own in enumerate(map(rows.take, rows.by_maturity())):
        calls, puts = own.take(own.sign > 0), own.take(own.sign < 0)
        if len(calls.place) and len(puts.place):
            gaps = calls.middle - np.interp(calls.strike, puts.strike, puts.middle, np.nan, np.nan)
            alike = np.argsort(np.abs(gaps))[: min(np.isfinite(gaps).sum(), 5)]
            found = np.median((calls.strike + gaps / discounts[k])[alike]) if len(alike) else 0
            totals[k] = np.log(forwards[k] / found) if found > 0 else 0.0
    return np.clip(totals, -ROOM * MAX_GROWTH, ROOM * MAX_GROWTH)


def _nearest(carry: Carry, rows: Rows) -> Flags:
    """The calls and puts of each maturity with the most time value."""
    values, chosen = rows.bid - carry.floors(rows), np.zeros(len(rows.place), bool)
    for own in rows.by_maturity():
        for sign in (1, -1):
            side = own.start + np.flatnonzero(rows.sign[own] == sign)
            chosen[side[np.argsort(-values[side], kind="stable")[:NEAR]]] = True
    return chosen


def warnings(carry: Carry, rows: Rows, smiles: Smiles, names: list[str]) -> Iterator[str]:
    """`names` are the maturities as the chain writes them."""
    times, known = rows.maturities, known_forwards(rows, smiles)
    if carry.request.dividend_yield is None:
        if not known.all():
            listed = ", ".join(names[k] for k in np.flatnonzero(~known))
            yield (
                f"The yield to {listed} is taken from the other maturities, for lack of both calls "
                "and puts near the money."
            )
        if carry.american and known.all():
            yield from _unlisted_dividend(carry, times, smiles, names)
        return
    doubts = known * np.abs(smiles.shift) / smiles.error / max(smiles.noise, 1)
    if doubts[k := int(doubts.argmax())] > CLEAR:
        implied = (carry.yields(times)[k] + smiles.shift[k]) / times[k]
        yield (
            f"Calls and puts disagree under this dividend_yield: to {names[k]} they imply about "
            f"{implied:.2%}. Leave it out to have it implied, with the cost of borrowing."
        )


def _unlisted_dividend(
    carry: Carry, times: Floats, smiles: Smiles, names: list[str]
) -> Iterator[str]:
    """American calls are exercised before a cash dividend, which no yield can stand in for."""
    lengths, gains = np.diff(times, prepend=0), np.diff(carry.yields(times), prepend=0)
    jumps = gains - np.median(gains / lengths) * lengths
    errors = np.hypot(smiles.error, np.append(0, smiles.error[:-1]))
    for k in np.flatnonzero(jumps > np.maximum(CLEAR * errors, JUMP))[:1]:
        yield (
            f"The forwards suggest a dividend between {names[k - 1] if k else 'now'} and "
            f"{names[k]} that is not in `dividends`. Without it, they are inexact."
        )
