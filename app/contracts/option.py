"""The option as a client states it."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.contracts.exercise import Exercise
from app.runtime.schema import Level, Number, Spec, Years, require


class Barrier(Spec):
    """Crossed when the underlying is strictly beyond level * exp(growth * t), now included."""

    type: Literal["up_and_out", "down_and_out", "up_and_in", "down_and_in"]
    level: Level
    growth: Annotated[Number, Field(ge=-5, le=5)] = 0.0
    """Annual, continuously compounded."""
    monitoring: Literal["exercise_dates", "continuous"] = "exercise_dates"

    @property
    def side(self) -> int:
        """1 for a barrier above the underlying, -1 for one below."""
        return 1 if self.type.startswith("up") else -1

    @property
    def knocks_out(self) -> bool:
        """Whether crossing ends the option, rather than starting it."""
        return self.type.endswith("out")

    def level_at(self, time: float) -> float:
        """The level `time` years from now."""
        return self.level * math.exp(self.growth * time)


class Averaging(Spec):
    """The payoff is on the running time average of the underlying."""

    elapsed: Years = 0.0
    """Years since the average began."""
    average_so_far: Level | None = None

    @model_validator(mode="after")
    def _seasoned_or_new(self) -> Self:
        if self.elapsed > 0:
            require(self.average_so_far is not None, "average_so_far", "is needed with elapsed")
        else:
            require(self.average_so_far is None, "elapsed", "must be positive with average_so_far")
        return self


class Option(Spec):
    """What is paid, and when it may be claimed."""

    type: Literal["call", "put", "asset"]
    """`asset` pays the underlying itself, on the last date at the latest."""
    strike: Level | None = None
    underlying: Literal["max", "min", "geometric", "basket"] | None = None
    """How several assets make one underlying."""
    weights: list[Annotated[Number, Field(ge=-1e6, le=1e6)]] | None = None
    """For a basket, one per asset. Default 1/assets each. Negative weights make a spread."""
    exercise: Exercise
    barrier: Barrier | None = None
    averaging: Averaging | None = None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.type == "asset":
            require(self.strike is None, "strike", "an asset payoff has no strike")
        else:
            require(self.strike is not None, "strike", f"a {self.type} needs a strike")
        if self.weights is not None:
            require(self.underlying == "basket", "weights", "need underlying 'basket'")
            require(any(self.weights), "weights", "must not all be zero")
        return self

    @property
    def is_spread(self) -> bool:
        """Whether some weight is negative, so that the underlying can be too."""
        return any(weight < 0 for weight in self.weights or ())

    def check_assets(self, assets: int) -> None:
        """Refuse an option that does not say how to combine this many assets."""
        require(
            assets == 1 or self.underlying,
            "option.underlying",
            f"is needed for {assets} assets: max, min, geometric or basket",
        )
        require(
            self.weights is None or len(self.weights) == assets,
            "option.weights",
            f"must have one entry for each of the {assets} assets",
        )
