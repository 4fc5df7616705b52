"""How large a problem each solver takes."""

DEFAULT_PATHS = 1_000
"""As in the paper's experiments."""

AUDIT_PATHS = 100
"""The default for the exact and reference solvers, where they take twice as many."""

EXACT_PATHS = 500
EXACT_PERIODS = 100
EXACT_CONSTRAINTS = 300_000
"""The mixed-integer form has on the order of paths * periods^2 constraints."""

REFERENCE_PATHS = 2_000
REFERENCE_CELLS = 120_000
"""The printed graph has up to 2 * paths * periods nodes and 2 * paths^2 arcs."""


def size_problem(solver: str, paths: int, periods: int) -> str | None:
    """Why `solver` refuses this many training paths and periods, or None if it takes them."""
    limit = max_paths(solver, periods)
    if limit is None or paths <= limit:
        return None
    if limit == 0:
        longest = EXACT_PERIODS if solver == "exact" else REFERENCE_CELLS
        return f"the {solver} solver takes at most {longest:,} periods; use the closure solver"
    return (
        f"the {solver} solver takes at most {limit:,} training paths with {periods:,} periods, "
        f"not {paths:,}; use fewer, or the closure solver"
    )


def default_paths(solver: str, periods: int) -> int:
    """The number of training paths when a request gives none."""
    limit = max_paths(solver, periods)
    return DEFAULT_PATHS if limit is None else min(AUDIT_PATHS, (limit + 1) // 2) or 1


def max_paths(solver: str, periods: int) -> int | None:
    """The most training paths that `solver` takes, or None if it sets no limit."""
    if solver == "exact":
        return min(EXACT_PATHS, EXACT_CONSTRAINTS // periods**2) if periods <= EXACT_PERIODS else 0
    if solver == "reference":
        return min(REFERENCE_PATHS, REFERENCE_CELLS // periods)
    return None
