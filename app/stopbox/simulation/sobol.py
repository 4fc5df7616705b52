"""Normal draws from scrambled Sobol points.

Path p takes point p // REPLICATES of scrambling p % REPLICATES. So any first n paths are an even
sample, and the scramblings are independent of one another, which gives a standard error. The
scrambling is Owen's, by a hash in which no digit depends on a finer one (Laine and Karras, 2011).
Each scrambled point is exactly uniform, so no estimate has a bias.
"""

import math
from functools import cache, lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from stopbox.runtime.arrays import Singles
from stopbox.runtime.jit import inline, leaf
from stopbox.runtime.vector_math import squared_radius

Words = NDArray[np.uint32]

REPLICATES = 64
"""With so many, a standard error is itself good to 9%, and 1.96 of them cover 94.6%."""
INDEX_BITS = 13
"""A scrambling serves 2^13 points and is then replaced. Longer ones gain next to nothing."""
CYCLE_PATHS = REPLICATES << INDEX_BITS
MOST_DIMENSIONS = 512
"""One for each asset of the largest request."""

f32, u32 = np.float32, np.uint32


def _declare_reversal(_context: Any, _word: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitreverse(arguments[0])

    return types.uint32(types.uint32), emit


_reversed = intrinsic(_declare_reversal)
_LOG_4 = 2 * math.log(2)


def _quantile_powers() -> tuple[Any, ...]:
    """Of t - z in 1 / t, where z is the normal quantile of the upper tail exp(-t^2 / 2)."""

    def gap(inverse: float) -> float:
        return 1 / inverse + NormalDist().inv_cdf(math.exp(-0.5 / inverse**2))

    series = Chebyshev.interpolate(np.vectorize(gap), 9, [1 / 6.8, _LOG_4**-0.5])
    return tuple(series.convert(kind=Polynomial).coef[::-1].astype(f32))


_POWERS = _quantile_powers()


@inline
def _normal(word: Any) -> Any:
    """The normal quantile of a 32-bit fraction, to 5e-6."""
    upper = np.int32(word) >> 31
    root = np.sqrt(squared_radius(u32(u32(word ^ u32(upper)) << 1)) + f32(_LOG_4))
    inverse, gap = f32(1) / root, f32(0)
    for power in _POWERS:
        gap = gap * inverse + power
    return root - gap if upper else gap - root


@leaf
def _scramble(points: Words, keys: Words, out: Singles) -> None:
    """`out[dimension, path]`, from `points[dimension, index]` and `keys[2, dimension, replicate]`.

    The hash is Vegdahl's. It works on reversed bits, so that carries run to the finer digits.
    """
    for dimension in range(len(points)):
        shifts, factors = keys[0, dimension], keys[1, dimension]
        for index in range(points.shape[1]):
            word = _reversed(points[dimension, index])
            word = u32(word ^ u32(word * u32(0x3D20ADEA)))
            row = out[dimension, index * REPLICATES :]
            for i in range(len(shifts)):
                x = u32(u32(word + shifts[i]) * u32(factors[i] | u32(1)))
                x = u32(x ^ u32(x * u32(0x05526C56)))
                row[i] = _normal(_reversed(u32(x ^ u32(x * u32(0x53A22864)))))


@cache
def _directions() -> Words:
    """`[dimension, bit]`. In Gray order, point 2^(bit + 1) - 1 is that bit's direction alone."""
    from scipy.stats import qmc

    engine, found = qmc.Sobol(MOST_DIMENSIONS, scramble=False, bits=32), []
    for bit in range(INDEX_BITS):
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        found.append(engine.random(1)[0] * 2.0**32)
    return np.array(found, u32).T


def _points(dimensions: int, indices: range) -> Words:
    bits = (np.array(indices)[:, None] >> np.arange(INDEX_BITS) & 1).astype(u32)
    return np.asarray(np.bitwise_xor.reduce(_directions()[:dimensions, None] * bits, axis=2))


@lru_cache(maxsize=8)
def _keys(seed: int, stream: int, cycle: int, dimensions: int) -> Words:
    random = np.random.default_rng([seed, stream, cycle])
    return random.integers(2**32, size=(2, dimensions, REPLICATES), dtype=u32)


def sobol_normals(seed: int, stream: int, dimensions: int, span: range) -> Singles:
    """`[dimension, path]`. A draw depends only on the seed, the stream, the shape and the path."""
    first, end = span.start // REPLICATES, -(-span.stop // REPLICATES)
    parts = []
    for cycle in range(first >> INDEX_BITS, (end - 1 >> INDEX_BITS) + 1):
        indices = range(max(first, cycle << INDEX_BITS), min(end, cycle + 1 << INDEX_BITS))
        keys = _keys(seed, stream, cycle, dimensions)
        parts.append(np.empty((dimensions, len(indices) * REPLICATES), f32))
        _scramble(np.ascontiguousarray(_points(dimensions, indices)), keys, parts[-1])
    whole = parts[0] if len(parts) == 1 else np.hstack(parts)
    return whole[:, span.start - first * REPLICATES :][:, : len(span)]
