"""The array of numbers in a `.npy` file."""

import io
import math
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from stopbox.runtime.arrays import Floats
from stopbox.tables import limits
from stopbox.tables.account import bad_file, quote

SHAPES = "[path][date], or [path][date][asset] for several assets"


def read_npy(body: bytes) -> Floats:
    """The array in a `.npy` file. Only its header is parsed, so nothing is ever unpickled."""
    stream = io.BytesIO(body)
    try:
        first = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(stream)
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise bad_file(f"The .npy header is damaged: {quote(error)}.") from error
    if dtype.hasobject:
        raise bad_file("The array holds pickled objects, which are never opened. Save floats.")
    if dtype.kind not in "fiu":
        raise bad_file(f"The array holds {quote(dtype)}. Save floats or integers.")
    if len(shape) not in (2, 3) or min(shape) < 1:
        raise bad_file(f"The array has the shape {shape}. It should be {SHAPES}.")
    count = math.prod(shape)
    limits.check_values(count)
    if (found := len(body) - stream.tell()) != count * dtype.itemsize:
        raise bad_file(
            f"An array of the shape {shape} takes {count * dtype.itemsize:,} bytes, but the file "
            f"has {found:,}. It is cut short, or holds several arrays."
        )
    flat = np.frombuffer(body, dtype, count, stream.tell())
    with np.errstate(over="ignore", invalid="ignore"):
        return flat.reshape(shape, order="F" if fortran else "C").astype(np.float64, order="C")


def place(position: tuple[int, ...]) -> str:
    """A position in nested lists, counted from 0, as a message names it."""
    sides = zip(("Row", "column", "asset"), position, strict=False)
    return ", ".join(f"{side} {index + 1}" for side, index in sides)
