"""Plain American options: the European price, plus the premium that the boundary implies.

A call is a put with spot and strike swapped, and rate and yield too. The premium is the carry
earned below the boundary, ∫ [r exp(-rs) N(-d-) - q S exp(-qs) N(-d+)] ds, over the times s at
which exercise is possible.
"""

import math

import numpy as np

from stopbox.quotes.black import black, normal_cdf_and_density, set_theta
from stopbox.quotes.book import DELTA, ERROR, GAMMA, PRICE, THETA
from stopbox.quotes.boundary import (
    CONVERGED,
    NEARLY_CONVERGED,
    WORK_ROWS,
    Put,
    Scheme,
    expiry_depth,
    guess_depths,
    solve_depths,
    spread_depths,
)
from stopbox.runtime.arrays import Floats, Records
from stopbox.runtime.jit import inline, kernel, leaf
from stopbox.runtime.vector_math import exp, normal_cdf

NEAREST = 1e-3
"""Gamma is taken at least this many deviations from the boundary, which the points resolve."""


@kernel
def value_americans(
    terms: Records,
    scheme: Scheme,
    nearby: bool,
    volatility_bump: float,
    rate_bump: float,
    out: Floats,
) -> None:
    """Fill a row of `out` for each option. ERROR is NaN where the boundary was not found.

    If `nearby`, each first guess is corrected by the factors that the row before needed.
    """
    nodes = len(scheme.roots)
    work = np.empty((WORK_ROWS, max(len(scheme.lags), len(scheme.price_lags))))
    depths, system = np.empty(nodes), np.empty((nodes, nodes + 1))
    guess, factors = np.empty(nodes), np.ones(nodes)
    tolerance = NEARLY_CONVERGED if nearby else CONVERGED
    for i in range(len(terms)):
        option, row = terms[i], out[i]
        rate, volatility = option.rate + rate_bump, option.volatility + volatility_bump
        years, call = option.maturity, option.sign > 0
        r, q = (option.dividend_yield, rate) if call else (rate, option.dividend_yield)
        spot, strike = (option.strike, option.spot) if call else (option.spot, option.strike)
        put, x = Put(r * years, q * years, volatility * math.sqrt(years)), spot / strike
        row[ERROR] = 0.0
        if r < 0 or (r == 0 and q >= 0):  # A bump took away the reason to exercise early.
            price, delta, gamma = black(-1.0, x, 1.0, put.interest, put.carry, put.deviation)
        else:
            guess_depths(put, scheme.roots, guess)
            for j in range(nodes):
                depths[j] = guess[j] * factors[j]
            found = solve_depths(put, scheme, tolerance, depths, work, system)
            if not found:
                row[ERROR] = np.nan
            for j in range(nodes):
                factors[j] = depths[j] / guess[j] if nearby and found else 1.0
            price, delta, gamma = _value(put, x, option.opens / years, scheme, depths, work)
        if option.opens == 0 and x < 1 and price <= 1 - x:
            row[PRICE], row[DELTA], row[GAMMA], row[THETA] = strike - spot, option.sign, 0.0, 0.0
            continue
        row[PRICE] = strike * price
        row[DELTA] = price - x * delta if call else delta
        row[GAMMA] = gamma * (x * x if call else 1.0) / strike
        set_theta(row, option.spot, rate, option.dividend_yield, volatility * volatility)


@leaf
def _value(
    put: Put, x: float, opens: float, scheme: Scheme, depths: Floats, work: Floats
) -> tuple[float, float, float]:
    """Price, delta and gamma at a spot of x. A price of 0 stands for exercise at once."""
    height = math.log(x) + expiry_depth(put)
    if opens > 0:
        _shorten(scheme.roots, math.sqrt(1 - opens), depths, work[0])
    elif height + depths[-1] <= 0:
        return 0.0, 0.0, 0.0
    spread_depths(depths, scheme.price_spread, work[0])
    price, delta, gamma = _premium(put, height, opens, scheme, work)
    nearest = NEAREST * put.deviation - depths[-1]
    if opens == 0 and height < nearest:
        gamma = _premium(put, nearest, opens, scheme, work)[2]
    european = black(-1.0, x, 1.0, put.interest, put.carry, put.deviation)
    return european[0] + max(price, 0.0), european[1] + delta, european[2] + gamma


@inline
def _shorten(roots: Floats, share: float, depths: Floats, squares: Floats) -> None:
    """Move the depths to nodes at `share` of their roots, by Lagrange's formula."""
    nodes = len(roots)
    for j in range(nodes):
        squares[j] = depths[j] ** 2
    for i in range(nodes):
        at, total = share * roots[i], 0.0
        for j in range(nodes):
            term = squares[j] * at / roots[j]
            for m in range(nodes):
                term *= 1.0 if m == j else (at - roots[m]) / (roots[j] - roots[m])
            total += term
        depths[i] = math.sqrt(max(total, 0.0))


@leaf
def _premium(
    put: Put, height: float, opens: float, scheme: Scheme, work: Floats
) -> tuple[float, float, float]:
    """The premium and its two derivatives, at a spot of X exp(height)."""
    r, q, deviation = put
    lags, weights, x = scheme.price_lags, scheme.price_weights, math.exp(height - expiry_depth(put))
    depths, prices, deltas, gammas = work[0], work[1], work[2], work[3]
    drift, over_expiry = r - q + deviation * deviation / 2, max(r, q)
    for p in range(len(lags)):
        s = opens + (1 - opens) * lags[p] ** 2
        width = deviation * math.sqrt(s)
        precision = 1 / width
        d = (height + depths[p] + drift * s) * precision
        below, density = normal_cdf_and_density(-d)
        shares, gain = exp(-q * s), (over_expiry * exp(depths[p]) - q) * precision
        prices[p] = r * exp(-r * s) * normal_cdf(width - d) - q * x * shares * below
        deltas[p] = -shares * (q * below + density * gain)
        gammas[p] = shares * density * precision * (q + d * gain)
    price = delta = gamma = 0.0
    for p in range(len(lags)):
        price += weights[p] * prices[p]
        delta += weights[p] * deltas[p]
        gamma += weights[p] * gammas[p]
    return price * (1 - opens), delta * (1 - opens), gamma * (1 - opens) / x
