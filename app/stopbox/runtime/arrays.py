"""The arrays that the numerics pass around."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Reals = NDArray[np.floating]
Ints = NDArray[np.int64]
Records = NDArray[np.void]
Flags = NDArray[np.bool_]

CACHE_LINE_BYTES = 64
REUSED_BYTES = 30 << 20
"""Just under the 32 MB up to which glibc adapts its threshold."""


@cache
def reuse_freed_memory() -> None:
    """Spare a job thousands of page faults, which threads must take in turn.

    glibc hands an array back to the system when it is freed, unless it has seen a larger one freed.
    """
    np.empty(REUSED_BYTES, np.uint8)


def aligned(shape: tuple[int, ...], kind: type[np.generic]) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    spare = np.zeros(size + CACHE_LINE_BYTES, np.uint8)
    start = -spare.__array_interface__["data"][0] % CACHE_LINE_BYTES
    return spare[start : start + size].view(kind).reshape(shape)
