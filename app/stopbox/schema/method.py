"""How a policy is to be learned."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from stopbox.policies.document import Axes
from stopbox.runtime.validation import (
    MAX_PRICE,
    WHOLE,
    Flag,
    Identifier,
    Number,
    Spec,
    list_form,
    require,
)

MAX_TRAIN_PATHS = 1_000_000

Count = Annotated[int, Field(strict=True, ge=1, le=MAX_TRAIN_PATHS), WHOLE]
Counts = Annotated[
    Annotated[Count, Tag("<one>")]
    | Annotated[list[Count], Field(min_length=1, max_length=20), Tag("<list>")],
    Discriminator(list_form),
]
Epsilon = Annotated[Number, Field(ge=0, le=MAX_PRICE)]


class Method(Spec):
    """Every field is optional. The defaults are meant to need no tuning."""

    solver: Literal["closure", "exact", "reference"] = "closure"
    refine: Flag = True
    """False gives the paper's policy: hypercubes around the training paths."""
    features: Axes | None = None
    """The axes of plain boxes. Default: the underlying, and `edge` where that is not enough."""
    train_paths: Counts | None = None
    """For the robust problem. An ascending list is tried until `time_budget` is spent."""
    time_budget: Annotated[Number, Field(gt=0, le=3600)] | None = None
    """Seconds, for a list of `train_paths` or for the exact solver, whose default is 60."""
    validation_paths: Count | None = None
    """For choosing epsilon."""
    epsilons: Annotated[list[Epsilon], Field(min_length=1, max_length=200)] | None = None
    """In the units of the first feature. Default: a search that follows the scale of the data."""
    box_scale: Annotated[Number, Field(gt=0, le=100)] | None = None
    """The robust policy's boxes reach this many epsilons from their centres.

    Default: 1 if `epsilons` is given, as the paper prints it, and otherwise chosen by validation.
    """
    refine_paths: Annotated[int, Field(strict=True, ge=100, le=10_000_000), WHOLE] | None = None
    """Default: sized to the accuracy asked for."""
    policy_id: Identifier | None = None
    """Learn nothing, and value the policy of this id or name under the request's model."""

    engine: Literal["simulation", "deterministic"] = "simulation"
    """`deterministic` solves the equation of a contract on one factor, and draws no paths."""

    @property
    def train_sizes(self) -> list[int]:
        """The sizes that were asked for, if any."""
        sizes = self.train_paths
        return [sizes] if isinstance(sizes, int) else sizes or []

    @property
    def is_untuned(self) -> bool:
        """Whether the request leaves all of the robust problem's settings to the engine."""
        asked = self.train_paths, self.validation_paths, self.epsilons, self.box_scale
        return self.solver == "closure" and not any(asked)

    @model_validator(mode="after")
    def _all_honoured(self) -> Self:
        for name, field in type(self).model_fields.items():
            if getattr(self, name) != field.default:
                message = "has no effect with policy_id, which learns nothing"
                require(not self.policy_id or name == "policy_id", name, message)
                message = "has no effect with the deterministic engine"
                require(self.engine == "simulation" or name == "engine", name, message)
        require(all(a < b for a, b in pairwise(self.train_sizes)), "train_paths", "must ascend")
        timed = isinstance(self.train_paths, list) or self.solver == "exact"
        message = "needs a list of train_paths, or the exact solver"
        require(self.time_budget is None or timed, "time_budget", message)
        require(self.refine or not self.refine_paths, "refine_paths", "needs refine to be true")
        features = self.features or []
        require(len(set(features)) == len(features), "features", "must not repeat a name")
        message = "'edge' is learned by refinement, so it needs refine to be true"
        require(self.refine or "edge" not in features, "features", message)
        return self
