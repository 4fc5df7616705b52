"""The dynamic search for the robustness parameter.

The validation value rises with epsilon while the uncertainty sets close the holes between paths,
and falls once they blur the boundary. The search brackets that peak on a logarithmic scale. It
sees only multiples of the data's spread, so it takes the same steps at any scale.
"""

from collections.abc import Callable, Sequence

SOLVES = 9
"""Three to bracket the peak and three pairs to close in, to a fifth of epsilon."""
OPENING = (-2.0, 0.0, 2.0)
"""The first trials, in doublings of the first guess."""

STRIDE = 2.0
"""The doublings by which the search steps out while the best trial is the outermost."""


def search_epsilon(
    values: Callable[[Sequence[float]], Sequence[float]],
    spread: float,
    paths: int,
    axes: int,
    solves: int = SOLVES,
) -> None:
    """Call `values` on a few epsilons at a time, with at most `solves` in all."""
    if spread == 0:
        values([0.0])
        return
    guess = spread * paths ** (-1 / (2 + axes))  # A histogram's best bin width shrinks like this.
    seen: dict[float, float] = {}
    steps = list(OPENING)
    while steps:
        seen.update(zip(steps, values([guess * 2**step for step in steps]), strict=True))
        steps = _around_best(seen)[: max(solves - len(seen), 0)]


def _around_best(seen: dict[float, float]) -> list[float]:
    """Halve the distance from the best steps to each neighbour, or go beyond the last one."""
    steps, best = sorted(seen), max(seen.values())
    tied = [at for at, step in enumerate(steps) if seen[step] == best]
    padded = [steps[0] - 2 * STRIDE, *steps, steps[-1] + 2 * STRIDE]
    low, high = tied[0] + 1, tied[-1] + 1
    return [(padded[low - 1] + padded[low]) / 2, (padded[high] + padded[high + 1]) / 2]
