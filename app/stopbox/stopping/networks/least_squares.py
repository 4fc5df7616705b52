"""Normal equations inside kernels, where a fit's many small ones cost no Python.

Rows are summed a tile at a time, while they are still in the cache. At these sizes that is
quicker than BLAS on the whole.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stopbox.runtime.arrays import Floats
from stopbox.runtime.jit import summing

TILE = 512
"""States in a tile. Shorter rows spend more on adding up lanes, and longer ones leave the cache."""
STRIDE = TILE + 16
"""Of a tile's rows, so that they do not share cache sets."""
SPARE = 2
"""The rows and columns that `add_products` may write beyond the Gram matrix."""


class Sample(NamedTuple):
    """`inputs[input, state]` and targets whose deviations are about 1, and roots of weights."""

    inputs: Floats
    targets: Floats
    roots: Floats


@summing
def add_products(rows: Any, n: int, gram: Floats) -> None:
    """Add the products of `rows[:, :n]` to the lower triangle, by blocks that fit the registers."""
    last = len(rows) - 1
    for j in range(0, last + 1, 3):
        a, b, c = rows[j], rows[min(j + 1, last)], rows[min(j + 2, last)]
        for k in range(0, j + 1, 3):
            p, q, r = rows[k], rows[min(k + 1, last)], rows[min(k + 2, last)]
            ap = aq = ar = bp = bq = br = cp = cq = cr = np.float32(0)
            for i in range(n):
                ap, aq, ar = ap + a[i] * p[i], aq + a[i] * q[i], ar + a[i] * r[i]
                bp, bq, br = bp + b[i] * p[i], bq + b[i] * q[i], br + b[i] * r[i]
                cp, cq, cr = cp + c[i] * p[i], cq + c[i] * q[i], cr + c[i] * r[i]
            block = ap, aq, ar, bp, bq, br, cp, cq, cr
            for cell in range(9):
                gram[j + cell // 3, k + cell % 3] += block[cell]


@summing
def solve(system: Floats, out: Floats) -> None:
    """By Cholesky's method, in place. Below the matrix's lower triangle lies the right-hand side.

    A matrix that is not positive definite gives NaN.
    """
    size = len(out)
    for k in range(size):
        pivot, square = system[k], 0.0
        for i in range(k):
            square += pivot[i] * pivot[i]
        pivot[k] = inverse = 1 / math.sqrt(pivot[k] - square)
        for j in range(k + 1, size + 1, 2):
            a, b, along_a, along_b = system[j], system[min(j + 1, size)], 0.0, 0.0
            for i in range(k):
                along_a, along_b = along_a + a[i] * pivot[i], along_b + b[i] * pivot[i]
            a[k], b[k] = (a[k] - along_a) * inverse, (b[k] - along_b) * inverse
    right = system[size]
    for k in range(size - 1, -1, -1):
        out[k] = found = right[k] * system[k, k]
        for i in range(k):
            right[i] -= found * system[k, i]
