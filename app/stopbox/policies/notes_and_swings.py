"""What a note or a swing adds to the decisions of a policy document of format 1 or 2.

A note's figures are its issuer's, who decides: they are negative, and counted in a notional equal
to the strike, which makes the issuer the holder of a put. A swing's hold value is that of the right
in hand. New policies for either are programs, of format 3.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from stopbox.contracts.frame import KNOCKED, PAYOFF, UNDERLYING
from stopbox.contracts.option import Option
from stopbox.policies.hold import HoldValues
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.jit import inline

DEFAULT_NOTIONAL = 100.0
SLACK = 1e-12
"""A price on a level must not fall below it by rounding through its logarithm."""


class NoteOrSwing(NamedTuple):
    """As the kernel reads it. A plain option has one right and no principal."""

    rights: int
    dates_left: Ints
    """After each fit. A right beyond that many is worth nothing."""
    principal: float
    """What a note's issuer pays to stop: the strike."""
    knocks_in: bool
    """Whether a note's loss needs a barrier to have been crossed."""
    coupons: Floats
    """At the time of each fit and at maturity, if that is a date. In the principal's units."""
    coupon_barrier: float
    autocall: float
    has_choice: bool

    @classmethod
    def of(cls, option: Option, hold: HoldValues) -> Self:
        """For a document's option and fits."""
        principal, dates = float(option.strike or 0) * option.is_note, hold.period_times
        times = np.append(hold.times(), dates[-1:])
        accruals = np.diff(dates, prepend=0.0)[np.searchsorted(dates, times)]
        return cls(
            option.rights or 1,
            len(dates) - np.searchsorted(dates, hold.times(), "right"),
            principal,
            option.barrier is not None,
            principal * (option.coupon or 0.0) * accruals,
            float(option.coupon_barrier or -math.inf),
            float(option.autocall or math.inf),
            option.has_choice,
        )


def money_per_unit(option: Option) -> float:
    """What turns the kernel's figures into the holder's."""
    notional = option.notional or DEFAULT_NOTIONAL
    return -notional / (option.strike or 1) if option.is_note else 1.0


@inline
def reaches(underlying: float, level: float) -> bool:
    """Whether the underlying is at or above the level, which may be infinite."""
    return underlying + SLACK * abs(underlying) >= level


@inline
def redemption(note: NoteOrSwing, underlying: float, knocked: float) -> float:
    """The payoff of the last date."""
    loses = ((not note.knocks_in) | (knocked > 0)) & (not reaches(underlying, note.principal))
    return -max(underlying, 0.0) if loses else -note.principal


@inline
def coupon(note: NoteOrSwing, fit: int, underlying: float) -> float:
    """The cash flow at the time of `fit`, which is a date."""
    amount: float = note.coupons[fit]
    return -amount * reaches(underlying, note.coupon_barrier)


@inline
def pay_note(note: NoteOrSwing, frame: Floats, n: int, level: float, matures: bool) -> None:
    """Knock it in below `level`, and fill PAYOFF."""
    for i in range(n):
        underlying = frame[UNDERLYING, i]
        if note.knocks_in and underlying < level:
            frame[KNOCKED, i] = 1.0
        last = redemption(note, underlying, frame[KNOCKED, i])
        frame[PAYOFF, i] = last if matures else -note.principal
