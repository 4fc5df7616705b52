"""The value of holding on: a network at each of a few times, and the kernels that read them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stopbox.contracts.frame import KNOCKED, PAYOFF, RIGHTS, SIZE, UNDERLYING
from stopbox.contracts.note import coupon, reaches, redemption
from stopbox.contracts.payoff import Terms
from stopbox.models.state import Reading
from stopbox.policies.features import codes, gather
from stopbox.runtime.arrays import Flags, Floats, Ints
from stopbox.runtime.jit import inline, leaf
from stopbox.stopping.networks.network import Network, evaluate_network


class Coverage(NamedTuple):
    """An ellipsoid around the training states: |`axes` (x - `centre`)| <= 1."""

    centre: Floats
    axes: Floats


class HoldFit(NamedTuple):
    """The value at one time, per size and in that time's money, and how far it may be out."""

    time: float
    network: Network
    error: float
    coverage: Coverage
    gain_share: float = 1.0
    """Of the payoff's lead over the network, what holding on really gives up.

    A network that was fitted across several dates shows the carry of them all. That makes the
    sign of a slight gain plain, but a holder loses only the carry to the next date.
    """


class HoldTables(NamedTuple):
    """The fits, stacked for kernels. `inputs` are codes for `gather`."""

    inputs: Ints
    inner: Floats
    linear: Floats
    outer: Floats
    nearest: Ints
    """For each period, the fit that gives its edge."""
    dates_left: Ints
    """After each fit. A right beyond that many is worth nothing."""


class HoldSchedule(NamedTuple):
    """What only a live decision needs. `times` and `exercisable` end with maturity."""

    times: Floats
    exercisable: Flags
    accruals: Floats
    """On an exercise date, the years since the one before."""
    errors: Floats
    gain_shares: Floats
    centres: Floats
    axes: Floats


@dataclass(frozen=True)
class HoldValues:
    """Fits in ascending order of time, all of one shape, before the last of `period_times`."""

    inputs: tuple[Reading, ...]
    fits: tuple[HoldFit, ...]
    period_times: Floats

    def _times(self) -> Floats:
        return np.array([fit.time for fit in self.fits], float)

    def nearest(self) -> Ints:
        """For each period, the fit nearest in time. A tie goes to the earlier."""
        times = self._times()
        return np.searchsorted((times[:-1] + times[1:]) / 2, self.period_times)

    def tables(self, assets: int, logs: bool) -> HoldTables:
        """For frames that hold prices as logarithms, or as they are."""
        parts = zip(*(fit.network for fit in self.fits), strict=True)
        inner, linear, outer = map(np.array, parts) if self.fits else _NO_NETWORKS
        left = len(self.period_times) - np.searchsorted(self.period_times, self._times(), "right")
        inputs = codes(self.inputs, assets, logs)
        return HoldTables(inputs, inner, linear, outer, self.nearest(), left)

    def schedule(self) -> HoldSchedule:
        """For interpolation in time, and for the doubts about it."""
        times, count = np.append(self._times(), self.period_times[-1:]), len(self.fits)
        judged = len(self.fits[0].coverage.centre) if count else 0
        return HoldSchedule(
            times,
            np.isin(times, self.period_times),
            np.diff(self.period_times, prepend=0.0)[np.searchsorted(self.period_times, times)],
            np.array([fit.error for fit in self.fits], float),
            np.array([fit.gain_share for fit in self.fits], float),
            np.array([fit.coverage.centre for fit in self.fits], float).reshape(count, judged),
            np.array([fit.coverage.axes for fit in self.fits], float).reshape(
                count, judged, judged
            ),
        )


_NO_NETWORKS = np.empty((0, 0, 0)), np.empty((0, 0)), np.empty((0, 0, 0))
NO_HOLD = HoldValues((), (), np.empty(0))


@leaf
def fill_hold(
    tables: HoldTables, fit: int, frame: Floats, n: int, work: Floats, out: Floats
) -> None:
    """One fit's value on a frame, in money. `work` has a row for each entry of `linear`."""
    gather(tables.inputs, frame, n, work)
    evaluate_network(tables.inner[fit], tables.linear[fit], tables.outer[fit], work, n, out)
    left = tables.dates_left[fit]
    for i in range(n):
        out[i] *= frame[SIZE, i] if frame[RIGHTS, i] <= left else 0.0


@inline
def _share(schedule: HoldSchedule, fit: int, payoff: float, network_value: float) -> float:
    """Of the gap between the two that is real."""
    return schedule.gain_shares[fit] if payoff > network_value else 1.0


@leaf
def _on_arrival(
    terms: Terms,
    tables: HoldTables,
    schedule: HoldSchedule,
    fit: int,
    frame: Floats,
    work: Floats,
    out: Floats,
) -> float:
    """What a frame of one state is worth as it reaches the time of `fit`, or else maturity."""
    payoff: float = frame[PAYOFF, 0]
    rights: float = frame[RIGHTS, 0]
    underlying = frame[UNDERLYING, 0]
    income = coupon(terms, underlying, schedule.accruals[fit])
    if fit == len(schedule.errors):
        last = redemption(terms, underlying, frame[KNOCKED, 0]) if terms.principal else payoff
        return income + last * (rights <= 1)
    fill_hold(tables, fit, frame, len(out), work, out)
    held: float = out[0] + (payoff - out[0]) * (1 - _share(schedule, fit, payoff, out[0]))
    if not schedule.exercisable[fit] or (fit > 0 and schedule.gain_shares[fit - 1] < 1):
        return held
    if reaches(underlying, terms.autocall):
        return income + payoff
    if rights > 1:  # Who exercises without this right too, keeps one more for later.
        frame[RIGHTS, 0] = rights - 1
        fill_hold(tables, fit, frame, len(out), work, out)
        frame[RIGHTS, 0], payoff = rights, min(payoff, out[0])
    return income + (max(held, payoff) if terms.has_choice else held)


@leaf
def hold_at(
    terms: Terms,
    tables: HoldTables,
    schedule: HoldSchedule,
    time: float,
    frame: Floats,
    work: Floats,
    out: Floats,
) -> tuple[float, float, bool]:
    """For a frame of one state, before maturity: the value, its error, and whether it is unseen.

    Between two fits it is interpolated in the root of the time left, in which an option at the
    money is linear. The later one counts with its chance to exercise, unless dates lie between.
    """
    times, one, fit, high = schedule.times, len(out), 0, len(schedule.errors)
    while high - fit > 1:
        middle = (fit + high) // 2
        fit, high = (middle, high) if times[middle] <= time else (fit, middle)
    fill_hold(tables, fit, frame, one, work, out)
    payoff, end = frame[PAYOFF, 0], times[len(times) - 1]
    share = _share(schedule, fit, payoff, out[0])
    value, error = out[0] + (payoff - out[0]) * (1 - share), share * schedule.errors[fit]
    distance = 0.0
    for j in range(schedule.centres.shape[1]):
        along = 0.0
        for k in range(j + 1):
            along += schedule.axes[fit, j, k] * (work[k, 0] - schedule.centres[fit, k])
        distance += along * along
    if time < times[fit]:
        value = _on_arrival(terms, tables, schedule, fit, frame, work, out)
    elif time > times[fit]:
        later = _on_arrival(terms, tables, schedule, fit + 1, frame, work, out)
        first, second = math.sqrt(end - times[fit]), math.sqrt(end - times[fit + 1])
        value += (later - value) * (first - math.sqrt(end - time)) / max(first - second, 1e-300)
    return value, error * frame[SIZE, 0], not distance <= 1
