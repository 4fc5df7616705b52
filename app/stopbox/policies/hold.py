"""The value of holding on: a network at each of a few times, and the kernel that reads one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stopbox.contracts.frame import SIZE
from stopbox.models.state import Reading
from stopbox.policies.features import codes, gather
from stopbox.runtime.arrays import Flags, Floats, Ints
from stopbox.runtime.jit import leaf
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


class HoldSchedule(NamedTuple):
    """What only a live decision needs. `times` and `exercisable` end with maturity."""

    times: Floats
    exercisable: Flags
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

    def times(self) -> Floats:
        """Of the fits."""
        return np.array([fit.time for fit in self.fits], float)

    def nearest(self) -> Ints:
        """For each period, the fit nearest in time. A tie goes to the earlier."""
        times = self.times()
        return np.searchsorted((times[:-1] + times[1:]) / 2, self.period_times)

    def tables(self, assets: int, logs: bool) -> HoldTables:
        """For frames that hold prices as logarithms, or as they are."""
        parts = zip(*(fit.network for fit in self.fits), strict=True)
        inner, linear, outer = map(np.array, parts) if self.fits else _NO_NETWORKS
        return HoldTables(codes(self.inputs, assets, logs), inner, linear, outer, self.nearest())

    def schedule(self) -> HoldSchedule:
        """For interpolation in time, and for the doubts about it."""
        times, count = np.append(self.times(), self.period_times[-1:]), len(self.fits)
        judged = len(self.fits[0].coverage.centre) if count else 0
        return HoldSchedule(
            times,
            np.isin(times, self.period_times),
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
    for i in range(n):
        out[i] *= frame[SIZE, i]
