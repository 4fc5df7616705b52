"""Calling a model's compiled step, and the dividends that follow it."""

from functools import cache
from typing import Any

import numba

from stopbox.models.base import Step
from stopbox.runtime.arrays import Floats, Ints, Singles
from stopbox.runtime.jit import callback, leaf
from stopbox.runtime.vector_math import exp, log


@cache
def step_pointer(step: Step) -> Any:
    """A model's step, compiled for the loops to call."""
    f8, f4, i8 = numba.float64, numba.float32, numba.int64
    signature = numba.void(i8, f8[:, ::1], i8, f4[:, ::1], i8[::1], f8[::1], f8[:, ::1])
    pointer = callback(step, signature)
    pointer._numba_type_ = numba.typeof(pointer)  # Or Numba works it out anew for each call.
    return pointer


@leaf
def take_step(
    move: Any, k: int, state: Floats, z: Singles, ids: Ints, params: Floats, table: Floats
) -> None:
    """Take every column of `state` to node k, by a `step_pointer`."""
    move(k, state, state.shape[1], z, ids, params, table)


@leaf
def pay_dividends(log_prices: Floats, n: int, amounts: Floats, fractions: Floats) -> None:
    """Drop each asset's price by its fraction and then its amount, to zero at most."""
    for a in range(len(amounts)):
        amount, kept = amounts[a], 1 - fractions[a]
        if amount > 0 or kept < 1:
            for i in range(n):
                log_prices[a, i] = log(max(exp(log_prices[a, i]) * kept - amount, 1e-300))
