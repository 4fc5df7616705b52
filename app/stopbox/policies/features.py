"""The named quantities that a policy may read, and the kernels that work them out.

Every one depends on the present and the past alone. docs/reference/policies.md defines them.
"""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import numpy as np

from stopbox.contracts import frame as rows
from stopbox.contracts.frame import (
    CROWD,
    LAST,
    MEMORY,
    MEMORY_SPANS,
    PRICES,
    SCRATCH,
    SECOND,
    SECOND_VOLATILITY,
    SIZE,
    THIRD,
    TURBULENCE,
    UNDERLYING,
    VOLATILITY,
    YIELD,
)
from stopbox.contracts.payoff import BASKET, Terms
from stopbox.models.state import Form, Reading
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.jit import inline, leaf
from stopbox.runtime.vector_math import exp, log

if TYPE_CHECKING:
    from stopbox.contracts.option import Option

FORMS: tuple[str, ...] = get_args(Form)
_RAW, _LOG, _ROOT, _PER_UNDERLYING, _LESS_UNDERLYING, _PER_SIZE = range(len(FORMS))

MEMORIES = {f"memory_{span}": MEMORY + j for j, span in enumerate(MEMORY_SPANS)}
HISTORICAL = {**MEMORIES, "turbulence": TURBULENCE}
_RANKS = {f"second_{end}": SECOND for end in ("largest", "smallest")} | {
    f"third_{end}": THIRD for end in ("largest", "smallest")
}
_LEADERS = {
    "leader_volatility": VOLATILITY,
    "runner_up_volatility": SECOND_VOLATILITY,
    "leader_yield": YIELD,
    "crowd": CROWD,
}
_BASKETS = {"basket_risk": VOLATILITY, "basket_tilt": SECOND_VOLATILITY, "basket_yield": YIELD}
TRAITED = {**_LEADERS, **_BASKETS}
"""These need each asset's volatility and yield, which a policy then carries."""
_ROWS = {
    "underlying": UNDERLYING,
    "average": rows.AVERAGE,
    "edge": rows.EDGE,
    **HISTORICAL,
    **_RANKS,
    **TRAITED,
    "knocked": rows.KNOCKED,
    # Never an axis:
    "reward": rows.REWARD,
    "payoff": rows.PAYOFF,
    "control": rows.CONTROL,
    "size": SIZE,
}
_AFTER_PRICES = "variance", "rights_left"
"""Only the frame of a decision has a row for the second."""


def available(option: "Option", assets: int, variance: bool) -> list[str]:
    """The names that a policy for `option` may use as axes."""
    return [
        "underlying",
        "edge",
        *option.state_names,
        *(option.status or ())[:1],
        *["variance"] * variance,
        *option.underlying_of(assets).ranks,
        *HISTORICAL,
        *(f"asset_{k}" for k in range(1, assets + 1)),
    ]


def traited(option: "Option", assets: int) -> list[str]:
    """The further names that an edge for `option` may use as inputs."""
    return list(option.underlying_of(assets).traited) if assets > 1 else []


def label(reading: Reading) -> str:
    """`name`, or `name:form` unless the form is raw."""
    return ":".join(reading).removesuffix(":raw")


def codes(readings: Sequence[str | Reading], assets: int, logs: bool) -> Ints:
    """What `gather` needs for each reading: its row, whether that is a logarithm, and its form."""
    found = []
    for reading in readings:
        name, form = (*reading.split(":"), "raw")[:2] if isinstance(reading, str) else reading
        if name.startswith("asset_"):
            row, is_log = PRICES + int(name.removeprefix("asset_")) - 1, logs
        elif name in _AFTER_PRICES:
            row, is_log = PRICES + assets + _AFTER_PRICES.index(name), False
        else:
            row, is_log = _ROWS[name], False
        found.append((row, is_log, FORMS.index(form)))
    return np.array(found, np.int64).reshape(-1, 3)


class FeaturePlan(NamedTuple):
    """Which of the costlier quantities to work out, and each asset's volatility and yield."""

    remembers: bool
    ranks: bool
    traited: bool
    traits: Floats
    leaders: bool = True
    """Whether `traited` includes the traits of the first two assets."""

    @classmethod
    def of(cls, readings: Iterable[str | Reading], traits: Floats) -> "FeaturePlan":
        """The least that gives these readings."""
        names = {reading if isinstance(reading, str) else reading[0] for reading in readings}
        needs = (not names.isdisjoint(group) for group in (HISTORICAL, _RANKS | _LEADERS, TRAITED))
        remembers, ranks, uses_traits = needs
        leaders = not names.isdisjoint(_LEADERS.keys() - {"crowd"})
        return cls(remembers, ranks, uses_traits, traits, leaders)


@leaf
def remember(frame: Floats, n: int, period: int) -> None:
    """Fold the previous date into the memories. On the first date they hold the present."""
    now, last, turbulence = frame[UNDERLYING], frame[LAST], frame[TURBULENCE]
    if period == 0:
        for i in range(n):
            last[i], turbulence[i] = now[i], 0.0
    for j in range(len(MEMORY_SPANS)):
        share, memory = 1 / MEMORY_SPANS[j] if period else 1.0, frame[MEMORY + j]
        for i in range(n):
            memory[i] = (1 - share) * memory[i] + share * last[i]
    share = 1 / min(max(period, 1), 9)
    for i in range(n):
        turbulence[i] += share * (abs(now[i] - last[i]) - turbulence[i])
        last[i] = now[i]


Triple = tuple[float, float, float]


@inline
def _ranked(top: Triple, x: float) -> Triple:
    """The three largest, once x has joined them."""
    first, second, third = top
    past_first, past_second = x if x < first else first, x if x < second else second
    return (
        first if first > x else x,
        second if second > past_first else past_first,
        third if third > past_second else past_second,
    )


@inline
def _noted(top: Triple, noted: Triple, x: float, volatility: float, yield_: float) -> Triple:
    """The volatilities of the first two, and the yield of the first, once x has joined `top`."""
    if x > top[0]:
        return volatility, noted[0], yield_
    return noted[0], volatility if x > top[1] else noted[1], noted[2]


@inline
def _off(counts: bool) -> float:
    return 0.0 if counts else -np.inf


@inline
def _four(terms: Terms, a: int) -> tuple[tuple[int, int, int], Triple]:
    """The three assets after `a`, and what to add to their prices so that none counts twice."""
    last = len(terms.weights) - 1
    b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
    return (b, c, d), (_off(b > a), _off(c > b), _off(d > c))


@leaf
def _rank(terms: Terms, feature_plan: FeaturePlan, frame: Floats, n: int) -> None:
    """The second and third prices from the extreme, and the traits of the first two.

    A pass takes four assets. With one, the compiler emits masked stores, which are slow.
    """
    side, first, second, third = terms.direction, frame[SCRATCH], frame[SECOND], frame[THIRD]
    leader, runner_up, leader_yield = frame[VOLATILITY], frame[SECOND_VOLATILITY], frame[YIELD]
    first[:n], second[:n], third[:n] = -np.inf, -np.inf, -np.inf
    prices, traits = frame[PRICES:], feature_plan.traits
    for a in range(0, len(terms.weights), 4):
        (b, c, d), (b_off, c_off, d_off) = _four(terms, a)
        p, q, r, s = prices[a], prices[b], prices[c], prices[d]
        if feature_plan.traited and feature_plan.leaders:
            v = traits[0, a], traits[0, b], traits[0, c], traits[0, d]
            y = traits[1, a], traits[1, b], traits[1, c], traits[1, d]
            for i in range(n):
                x = side * p[i], side * q[i] + b_off, side * r[i] + c_off, side * s[i] + d_off
                top, noted = (first[i], second[i], 0.0), (leader[i], runner_up[i], leader_yield[i])
                top, noted = _ranked(top, x[0]), _noted(top, noted, x[0], v[0], y[0])
                top, noted = _ranked(top, x[1]), _noted(top, noted, x[1], v[1], y[1])
                top, noted = _ranked(top, x[2]), _noted(top, noted, x[2], v[2], y[2])
                leader[i], runner_up[i], leader_yield[i] = _noted(top, noted, x[3], v[3], y[3])
        for i in range(n):
            top = _ranked((first[i], second[i], third[i]), side * p[i])
            top = _ranked(_ranked(top, side * q[i] + b_off), side * r[i] + c_off)
            first[i], second[i], third[i] = _ranked(top, side * s[i] + d_off)
    for row in (SECOND, THIRD):
        for i in range(n):
            value = side * frame[row, i]
            frame[row, i] = exp(value) if terms.logs else value


_TAYLOR = tuple(np.float32(1 / math.factorial(k)) for k in range(6))


@inline
def _rough_exp(x: Any) -> Any:
    """e^x to 2e-6, for a float32 that is not positive: the 16th power of a Taylor series."""
    r, c = max(x * np.float32(1 / 16), np.float32(-1)), _TAYLOR
    root = c[0] + r + r * r * ((c[2] + c[3] * r) + r * r * (c[4] + c[5] * r))
    root = (root * root) * (root * root)
    return (root * root) * (root * root)


@leaf
def _crowd(terms: Terms, feature_plan: FeaturePlan, frame: Floats, n: int) -> None:
    """The sum of volatility * nearness^4, where nearness is a price's ratio to the leader's.

    From logarithms it is worked out in single precision, which takes a third of the time.
    """
    crowd, leader, direction = frame[CROWD], frame[rows.LEADER], terms.direction
    singles = frame[SCRATCH].view(np.float32)
    gaps, total = singles[:n], singles[n:]
    crowd[:n], total[:n] = 0.0, 0.0
    for a in range(len(terms.weights)):
        volatility, prices = feature_plan.traits[0, a], frame[PRICES + a]
        if terms.logs:
            for i in range(n):
                gaps[i] = 4 * direction * (prices[i] - leader[i])
            for i in range(n):
                total[i] += np.float32(volatility) * _rough_exp(gaps[i])
        else:
            for i in range(n):
                low, high = min(prices[i], leader[i]), max(prices[i], leader[i])
                crowd[i] += volatility * (low / high if high > 0 else 1.0) ** 4
    for i in range(n):
        crowd[i] += total[i]


@leaf
def _basket(terms: Terms, feature_plan: FeaturePlan, frame: Floats, n: int) -> None:
    risk, tilt, carry = frame[VOLATILITY], frame[SECOND_VOLATILITY], frame[YIELD]
    risk[:n], tilt[:n], carry[:n] = 0.0, 0.0, 0.0
    shares = frame[SCRATCH]
    for a in range(len(terms.weights)):
        weight, volatility, yield_ = (
            terms.weights[a],
            feature_plan.traits[0, a],
            feature_plan.traits[1, a],
        )
        for i in range(n):
            price = frame[PRICES + a, i]
            shares[i] = weight * (exp(price) if terms.logs else price) / frame[SIZE, i]
        for i in range(n):
            risk[i] += (shares[i] * volatility) ** 2
            tilt[i] += shares[i] * volatility
            carry[i] += shares[i] * yield_
    for i in range(n):
        risk[i] = math.sqrt(risk[i])


@leaf
def derive(terms: Terms, feature_plan: FeaturePlan, frame: Floats, n: int, period: int) -> None:
    """Fill the rows that `feature_plan` asks for. Call it once on each exercise date."""
    if feature_plan.remembers:
        remember(frame, n, period)
    if feature_plan.ranks:
        _rank(terms, feature_plan, frame, n)
    if feature_plan.traited:
        if terms.kind == BASKET:
            _basket(terms, feature_plan, frame, n)
        else:
            _crowd(terms, feature_plan, frame, n)


@leaf
def gather(readings: Ints, frame: Floats, n: int, out: Floats) -> None:
    """Copy each reading to its row of `out`, in its form."""
    for j in range(len(readings)):
        source, form, row = frame[readings[j, 0]], readings[j, 2], out[j]
        if readings[j, 1]:
            for i in range(n):
                row[i] = exp(source[i])
        else:
            for i in range(n):
                row[i] = source[i]
        if form == _LOG:
            for i in range(n):
                row[i] = log(max(row[i], 1e-300))
        elif form == _ROOT:
            for i in range(n):
                row[i] = math.sqrt(max(row[i], 0.0))
        elif form == _LESS_UNDERLYING:
            for i in range(n):
                row[i] -= frame[UNDERLYING, i]
        elif form in (_PER_UNDERLYING, _PER_SIZE):
            divisor = frame[UNDERLYING if form == _PER_UNDERLYING else SIZE]
            for i in range(n):
                row[i] = min(row[i] / max(divisor[i], 1e-300), 1e30)
