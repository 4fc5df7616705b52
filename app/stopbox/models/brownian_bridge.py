"""The rotation of independent normals by which the first few shape a whole path."""

from functools import lru_cache

import numpy as np

from stopbox.runtime.arrays import Singles


@lru_cache(maxsize=16)
def halvings(segments: tuple[float, ...]) -> Singles:
    """`[segment, dimension]`, orthogonal: the whole, and then each run's two halves opposed."""
    lengths = np.array(segments)
    columns, runs = [np.sqrt(lengths)], [(0, len(lengths))]
    for first, end in runs:
        if end - first > 1:
            middle, column = (first + end) // 2, np.zeros(len(lengths))
            for part, sign in ((slice(first, middle), 1), (slice(middle, end), -1)):
                column[part] = sign * columns[0][part] / lengths[part].sum()
            columns.append(column)
            runs += [(first, middle), (middle, end)]
    return np.asarray(np.transpose(columns) / np.linalg.norm(columns, axis=1), np.float32)
