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


VALUE, ERROR, UNSEEN, _LATER, _SPARE = range(5)
HOLD_ROWS = 5
"""The rows that `hold_at` fills. The last two are working space."""


@leaf
def _on_arrival(
    terms: Terms,
    tables: HoldTables,
    schedule: HoldSchedule,
    fit: int,
    frame: Floats,
    n: int,
    work: Floats,
    out: Floats,
) -> None:
    """What a frame is worth as it reaches the time of `fit`, or else maturity, in row _LATER."""
    payoffs, rights, underlying = frame[PAYOFF], frame[RIGHTS], frame[UNDERLYING]
    held, one_fewer, accrual = out[_LATER], out[_SPARE], schedule.accruals[fit]
    if fit == len(schedule.errors):
        for i in range(n):
            repaid = redemption(terms, underlying[i], frame[KNOCKED, i])
            last = repaid if terms.principal else payoffs[i]
            held[i] = coupon(terms, underlying[i], accrual) + last * (rights[i] <= 1)
        return
    fill_hold(tables, fit, frame, n, work, held)
    for i in range(n):
        held[i] += (payoffs[i] - held[i]) * (1 - _share(schedule, fit, payoffs[i], held[i]))
    if not schedule.exercisable[fit] or (fit > 0 and schedule.gain_shares[fit - 1] < 1):
        return
    if terms.rights > 1:  # Who exercises without this right too, keeps one more for later.
        for i in range(n):
            rights[i] -= 1
        fill_hold(tables, fit, frame, n, work, one_fewer)
        for i in range(n):
            rights[i] += 1
    for i in range(n):
        payoff = min(payoffs[i], one_fewer[i]) if rights[i] > 1 else payoffs[i]
        best = max(held[i], payoff) if terms.has_choice else held[i]
        autocalled = reaches(underlying[i], terms.autocall)
        held[i] = coupon(terms, underlying[i], accrual) + (payoff if autocalled else best)


@leaf
def hold_at(
    terms: Terms,
    tables: HoldTables,
    schedule: HoldSchedule,
    time: float,
    frame: Floats,
    n: int,
    work: Floats,
    out: Floats,
) -> None:
    """For a frame before maturity: the VALUE, its ERROR, and 1 if the state is UNSEEN, in `out`.

    Between two fits it is interpolated in the root of the time left, in which an option at the
    money is linear. The later one counts with its chance to exercise, unless dates lie between.
    """
    times, fit, high = schedule.times, 0, len(schedule.errors)
    while high - fit > 1:
        middle = (fit + high) // 2
        fit, high = (middle, high) if times[middle] <= time else (fit, middle)
    value, distance, along, later = out[VALUE], out[UNSEEN], out[_SPARE], out[_LATER]
    fill_hold(tables, fit, frame, n, work, value)
    for i in range(n):
        share = _share(schedule, fit, frame[PAYOFF, i], value[i])
        value[i] += (frame[PAYOFF, i] - value[i]) * (1 - share)
        out[ERROR, i], distance[i] = share * schedule.errors[fit] * frame[SIZE, i], 0.0
    for j in range(schedule.centres.shape[1]):
        along[:n] = 0.0
        for k in range(j + 1):
            axis, centre = schedule.axes[fit, j, k], schedule.centres[fit, k]
            for i in range(n):
                along[i] += axis * (work[k, i] - centre)
        for i in range(n):
            distance[i] += along[i] * along[i]
    for i in range(n):
        distance[i] = not distance[i] <= 1
    if time < times[fit]:
        _on_arrival(terms, tables, schedule, fit, frame, n, work, out)
        for i in range(n):
            value[i] = later[i]
    elif time > times[fit]:
        _on_arrival(terms, tables, schedule, fit + 1, frame, n, work, out)
        end = times[len(times) - 1]
        first, second = math.sqrt(end - times[fit]), math.sqrt(end - times[fit + 1])
        weight = (first - math.sqrt(end - time)) / max(first - second, 1e-300)
        for i in range(n):
            value[i] += (later[i] - value[i]) * weight
