"""Normal draws from Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

The generator is counter-based: a draw is a pure function of the seed, the stream, the path, the
step and its index. So paths can be dropped, or dealt to any thread, without changing the others.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.runtime.arrays import Ints, Singles
from app.runtime.jit import inline, leaf
from app.runtime.vector_math import normal_from_bits

u64 = np.uint64
_LOW, _HALF = u64(0xFFFFFFFF), u64(32)


@inline
def philox(a: Any, b: Any, c: Any, d: Any, key: Any) -> tuple[Any, Any, Any, Any]:
    """Four random words from four counter words and a 64-bit key. Only low halves count."""
    k0, k1 = key, key >> _HALF
    for _ in range(10):
        p, q = (a & _LOW) * u64(0xD2511F53), (c & _LOW) * u64(0xCD9E8D57)
        a, b, c, d = (q >> _HALF) ^ b ^ k0, q, (p >> _HALF) ^ d ^ k1, p
        k0, k1 = k0 + u64(0x9E3779B9), k1 + u64(0xBB67AE85)
    return a, b, c, d


@leaf
def _words(
    seed: int, stream: int, step: int, group: int, ids: Ints, n: int, out: NDArray[np.uint32]
) -> None:
    for i in range(n):
        a, b, c, d = philox(u64(ids[i] >> 1), u64(step), u64(group), u64(stream), u64(seed))
        flip = u64(-(ids[i] & 1))
        out[0, i], out[1, i], out[2, i], out[3, i] = a ^ flip, b ^ flip, c ^ flip, d ^ flip


@leaf
def draw_normals(
    seed: int, stream: int, step: int, ids: Ints, n: int, words: NDArray[np.uint32], z: Singles
) -> None:
    """Fill `z[draw, :n]` for the paths `ids`. Paths 2k and 2k + 1 are an antithetic pair.

    `words` is scratch space of four rows.
    """
    for draw in range(len(z)):
        if draw & 3 == 0:
            _words(seed, stream, step, draw >> 2, ids, n, words)
        for i in range(n):
            z[draw, i] = normal_from_bits(words[draw & 3, i])
