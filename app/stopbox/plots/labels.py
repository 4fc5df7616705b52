"""Numbers as pictures and pages print them, so that a reader can type them back."""

import math
from collections.abc import Sequence

DIGITS = 6
"""Significant ones. A quote's error shows in the next."""
MOST_PLACES = 15
TIME_DIGITS = range(3, 13)
"""Three suit a title. Twelve tell a dividend from the instant before it."""


def decimals(size: float, digits: int = DIGITS) -> int:
    """How many places give a number of this size so many digits."""
    return min(max(0, digits - 1 - math.floor(math.log10(abs(size)))), MOST_PLACES) if size else 0


def fixed(value: float, places: int) -> str:
    """With no exponent, and no sign on a zero."""
    return f"{value:z.{places}f}"


def plain(value: float, size: float = 0.0, digits: int = DIGITS) -> str:
    """Without trailing zeros. Less than about a millionth of `size` is noise, and is left out."""
    if not math.isfinite(value):
        return str(value)
    text = fixed(value, decimals(max(abs(value), abs(size) / 10), digits))
    return text.rstrip("0").rstrip(".") if "." in text else text


def time_label(times: Sequence[float], k: int) -> str:
    """One of some ascending times, in the fewest digits that tell it from its neighbours."""
    around = times[max(k - 1, 0) : k + 2]
    for digits in TIME_DIGITS:
        if [plain(time, 0, digits) for time in around].count(plain(times[k], 0, digits)) == 1:
            break
    return plain(times[k], 0, digits)


def listed(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
