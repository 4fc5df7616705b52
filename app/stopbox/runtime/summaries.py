"""Summary statistics inside kernels. Numba's own sort and median take seconds to compile."""

from stopbox.runtime.arrays import Floats
from stopbox.runtime.jit import inline, leaf


@inline
def variance(values: Floats) -> float:
    """Not finite unless all values are. Rounding may leave it just below 0."""
    total = squares = 0.0
    for i in range(len(values)):
        gap = values[i] - values[0]
        total, squares = total + gap, squares + gap * gap
    return (squares - total * total / len(values)) / len(values)


@leaf
def select(values: Floats, n: int, rank: int) -> float:
    """The value of that rank, from 0, among `values[:n]`, which it reorders. By Hoare's method."""
    low, high = 0, n - 1
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < rank else low, j if rank < i else high
    return float(values[rank])
