"""How the engine reports where it is."""

from collections.abc import Callable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Progress:
    """A stage: the part of a job from `start` to `end`. `report` may raise to cancel."""

    report: Callable[[str, float], None]
    stage: str = ""
    start: float = 0.0
    end: float = 1.0

    def __call__(self, done: float) -> None:
        """This share of the stage is done."""
        self.report(self.stage, self._at(min(done, 1.0)))

    def part(self, start: float, end: float, stage: str | None = None) -> "Progress":
        """The stretch between two shares of this one."""
        return replace(self, stage=stage or self.stage, start=self._at(start), end=self._at(end))

    def split(self, count: int) -> list["Progress"]:
        """This one in so many equal parts."""
        return [self.part(k / count, (k + 1) / count) for k in range(count)]

    def _at(self, share: float) -> float:
        return min(self.start + share * (self.end - self.start), self.end)
