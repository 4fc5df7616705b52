"""Normal draws from Philox.

The generator is counter-based: a draw is a pure function of the seed, the stream, the path, the
step and its index. So paths can be dropped, or dealt to any thread, without changing the others.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stopbox.models.philox import LANES, philox
from stopbox.runtime.arrays import Ints, Singles, aligned
from stopbox.runtime.jit import leaf
from stopbox.runtime.vector_math import normal_pair, squared_radius


class NormalBuffer(NamedTuple):
    """Scratch space for one tile. `normals` holds block `held[0]` of each path's draws, or -1."""

    words: NDArray[np.uint32]
    normals: Singles
    held: Ints


def new_normal_buffer(width: int) -> NormalBuffer:
    """A buffer that holds nothing yet."""
    return NormalBuffer(
        aligned((4, width), np.uint32), aligned((4, width), np.float32), np.full(1, -1)
    )


@leaf
def _block(
    seed: int, stream: int, block: int, ids: Ints, n: int, words: NDArray[np.uint32], out: Singles
) -> None:
    for lane in range(0, n, LANES):
        philox(ids, words, lane, block, stream, seed)
    # Short loops over two pairs at once leave the processor less to wait for.
    for i in range(n):
        out[0, i], out[2, i] = squared_radius(words[0, i]), squared_radius(words[2, i])
    for i in range(n):
        first, second = normal_pair(out[0, i], words[1, i]), normal_pair(out[2, i], words[3, i])
        out[0, i], out[1, i] = first
        out[2, i], out[3, i] = second


@leaf
def draw_normals(
    seed: int, stream: int, step: int, ids: Ints, n: int, buffer: NormalBuffer, z: Singles
) -> None:
    """Fill `z[draw, :n]` for the paths `ids`. Paths 2k and 2k + 1 are an antithetic pair.

    Draws come in blocks of four, and those left over wait in the buffer for the next step. Whoever
    changes `ids` must set `buffer.held[0]` to -1.
    """
    assert n % LANES == 0
    row = 0
    while row < len(z):
        block, place = divmod(step * len(z) + row, 4)
        if place == 0 and row + 4 <= len(z):
            _block(seed, stream, block, ids, n, buffer.words, z[row:])
            row += 4
            continue
        if buffer.held[0] != block:
            _block(seed, stream, block, ids, n, buffer.words, buffer.normals)
            buffer.held[0] = block
        for i in range(n):
            z[row, i] = buffer.normals[place, i]
        row += 1


def pair_normals(seed: int, stream: int, pairs: range, steps: range, count: int) -> Singles:
    """`[step, draw, pair]`: the `count` draws a step of the first path of each antithetic pair."""
    lanes = len(pairs) + -len(pairs) % LANES
    ids, buffer = 2 * np.arange(pairs.start, pairs.start + lanes), new_normal_buffer(lanes)
    out = np.empty((len(steps), count, lanes), np.float32)
    for k, z in zip(steps, out, strict=True):
        draw_normals(seed, stream, k, ids, lanes, buffer, z)
    return np.ascontiguousarray(out[..., : len(pairs)])
