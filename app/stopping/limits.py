"""How large a problem each solver takes. Imports no numerics, so that validation stays light."""

from math import isqrt

DEFAULT_PATHS = 1_000

EXACT_PATHS = 500
EXACT_VARIABLES = 100_000
"""The mixed-integer form has on the order of paths * periods^2 variables."""

REFERENCE_PATHS = 2_000
REFERENCE_CELLS = 120_000
"""The printed graph has up to 2 * paths * periods nodes and 2 * paths^2 arcs."""


def size_problem(solver: str, paths: int, periods: int) -> str | None:
    """Why `solver` refuses this many training paths and periods, or None if it takes them."""
    most = _most_paths(solver, periods)
    if most is None or paths <= most:
        return None
    if most == 0:
        longest = isqrt(EXACT_VARIABLES) if solver == "exact" else REFERENCE_CELLS
        return f"the {solver} solver takes at most {longest:,} periods; use the closure solver"
    return (
        f"the {solver} solver takes at most {most:,} training paths with {periods:,} periods, "
        f"not {paths:,}; use fewer, or the closure solver"
    )


def default_paths(solver: str, periods: int) -> int:
    """The number of training paths when a request gives none."""
    most = _most_paths(solver, periods)
    return DEFAULT_PATHS if most is None else max(1, most // 10)


def _most_paths(solver: str, periods: int) -> int | None:
    if solver == "exact":
        return min(EXACT_PATHS, EXACT_VARIABLES // periods**2)
    if solver == "reference":
        return min(REFERENCE_PATHS, REFERENCE_CELLS // periods)
    return None
