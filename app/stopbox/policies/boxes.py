"""Boxes as a document lists them."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Number, Spec, require
from stopbox.stopping.boxes import Region

MAX_AXES = 9
"""The underlying, and a program's variables."""
Corner = Annotated[list[Number | None], Field(max_length=MAX_AXES)]


class Box(Spec):
    """Closed, with one entry per feature. `null` is an open end."""

    lower: Corner
    upper: Corner


def check_boxes(boxes: Sequence[Box], axes: int, field: str) -> None:
    """Refuse a box that has other axes, or is inside out."""
    for j, box in enumerate(boxes):
        if not len(box.lower) == len(box.upper) == axes:
            require(False, f"{field}.{j}", f"needs {axes} entries in lower and in upper")
        for low, high in zip(box.lower, box.upper, strict=True):
            if low is not None and high is not None and low > high:
                require(False, f"{field}.{j}", "has lower above upper")


def region_of(boxes: Sequence[Box], axes: int) -> Region:
    """As arrays."""

    def corners(entries: list[list[float | None]], open_end: float) -> Floats:
        values = np.array(entries, float).reshape(-1, axes)  # None becomes NaN.
        return np.where(np.isnan(values), open_end, values)

    return corners([x.lower for x in boxes], -math.inf), corners([x.upper for x in boxes], math.inf)


def listed(region: Region) -> list[dict[str, list[float | None]]]:
    """The fields of each `Box`."""
    lower, upper = (np.where(np.isinf(side), None, side).tolist() for side in region)  # type: ignore[call-overload]
    return [{"lower": low, "upper": high} for low, high in zip(lower, upper, strict=True)]
