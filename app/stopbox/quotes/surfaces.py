"""The local volatility of a quoted option, fitted once for all the options that share it."""

import math
from functools import cached_property, lru_cache
from weakref import WeakValueDictionary

import numpy as np

from stopbox.market.curves import VolatilityCurve
from stopbox.market.surface import Quotes
from stopbox.models.local_volatility import LocalVolatility
from stopbox.quotes.budget import spend
from stopbox.quotes.differences.local import table_row
from stopbox.runtime.arrays import Floats
from stopbox.runtime.threads import serial_blas
from stopbox.runtime.validation import Refusal

FIT_CELLS, QUOTE_CELLS = 2e6, 1.5e4
"""A fit takes as long as so many cells of a mesh, and so many more for each quote."""
CHECK_CELLS = 600
"""For each quote, the search for arbitrage takes as long as this many."""


class NoFit(Refusal):
    """A shift has left some quoted option with no time value."""


def count_checks(model: LocalVolatility) -> None:
    """Count the work of `resolved`, which items with surfaces of their own all repeat."""
    spend(FIT_CELLS / 20 + CHECK_CELLS * model.quote_count)


class LocalSurface:
    """Of a `resolved` model of one asset. An option's own spot leaves it where it is."""

    def __init__(self, model: LocalVolatility) -> None:
        self._model = model

    @cached_property
    def at_the_money(self) -> VolatilityCurve:
        """It sizes the mesh, and has a time wherever the local volatility changes."""
        quotes, _, shift = self._model.fit_inputs(0)
        smiles = zip(
            1 - quotes.paid(quotes.times), quotes.strikes, quotes.volatilities, strict=True
        )
        values = [max(float(np.interp(*smile)) + shift, 0.0) for smile in smiles]
        return VolatilityCurve.model_construct(times=quotes.times.tolist(), values=values)

    def table(self, volatility: float = 0.0, rate: float = 0.0) -> Floats:
        """For the kernels, after parallel shifts of the implied volatilities and of the rate."""
        model = self._shifted(volatility, rate)
        return _table(*model.fit_inputs(0), model.fitted_spot(0))

    def miss(self, volatility: float, rate: float) -> float:
        """The largest gap between a quoted volatility and the fit's, after those shifts."""
        try:
            self.table(volatility, rate)  # Counts the work.
        except NoFit:
            return math.inf
        return max(part.miss(part.calls)[0] for part in self._shifted(volatility, rate).slices(0))

    def _shifted(self, volatility: float, rate: float) -> LocalVolatility:
        return self._model.bumped("volatility", 0, volatility).bumped("rate", 0, rate)

    def warnings(self, maturity: float) -> list[str]:
        """About the fit, for an option of this maturity."""
        return [*self._fit_warnings, *self._model.horizon_warnings(maturity)]

    @cached_property
    def _fit_warnings(self) -> list[str]:
        self.table()  # Counts the work.
        misses = [part.miss(part.calls) for part in self._model.slices(0)]
        return list(self._model.fit_warnings(0, misses))


def surface_of(model: LocalVolatility) -> LocalSurface:
    """The same one each time that the same object is given, while any option holds it."""
    return _IN_USE.setdefault(id(model), LocalSurface(model))


_IN_USE: WeakValueDictionary[int, LocalSurface] = WeakValueDictionary()
"""By the id of the model, which cannot pass to another object while its surface holds it."""


@lru_cache(maxsize=64)
def _table(quotes: Quotes, noisy: tuple[bool, ...], shift: float, spot: float) -> Floats:
    from stopbox.market.dupire import fit  # Most requests never need SciPy's solvers.

    spend(FIT_CELLS + QUOTE_CELLS * quotes.volatilities.size)
    try:
        with np.errstate(all="ignore"), serial_blas():
            slices = zip(quotes.times, fit(quotes, noisy, shift), strict=True)
    except ValueError:
        raise NoFit("model.surface", "has no local volatility once the market has moved") from None
    return np.array([table_row(t, s.knots + math.log(spot), s.log_volatilities) for t, s in slices])
