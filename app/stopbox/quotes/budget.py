"""The work that a request has really done, so that it can be stopped part of the way through.

Work is counted in cells: one node of a mesh over one time step, or whatever takes as long. Solvers
`spend` cells every few milliseconds, and these count against the enclosing `limited` block.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from stopbox.runtime.validation import Refusal

MAX_CELLS = 1e9
"""Of one request: about 20 seconds of one core."""
CELLS_A_SECOND = MAX_CELLS / 20
"""For work that can be measured only by its time."""


class TooMuchWork(Refusal):
    """A request has passed its limit, or is sure to."""


class Abandoned(Exception):
    """No one waits for the answer any more."""


@dataclass
class Budget:
    """Belongs to the one thread that answers the request."""

    limit: float = MAX_CELLS
    abandoned: Callable[[], bool] = bool
    spent: float = 0.0


_BUDGET: ContextVar[Budget | None] = ContextVar("budget", default=None)


@contextmanager
def limited(budget: Budget | None = None) -> Iterator[None]:
    """Count the block's work against `budget`, or else the enclosing one, or else a new one."""
    token = _BUDGET.set(budget or _BUDGET.get() or Budget())
    try:
        yield
    finally:
        _BUDGET.reset(token)


def expect(cells: float, field: str = "items") -> None:
    """Stop now if so much more work would pass the limit. Outside `limited`, there is none."""
    if (budget := _BUDGET.get()) is None:
        return
    if budget.abandoned():
        raise Abandoned
    if (total := budget.spent + cells) > budget.limit:
        message = f"are too much work: they take at least {total:.2e} cells, and a request may take"
        raise TooMuchWork(field, f"{message} {budget.limit:.0e}. Send them in parts")


def spend(cells: float, field: str = "items") -> None:
    """Count work. Call it on the request's own thread, and not in a task of the pool."""
    expect(cells, field)
    if budget := _BUDGET.get():
        budget.spent += cells
