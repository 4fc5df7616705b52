"""The settings of the three challengers."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from app.runtime.schema import WHOLE, Flag, Number, Spec

BasisName = Annotated[
    str,
    Field(
        pattern=r"^(one|prices|prices2|prices_ko|ko_indicator|max_price|payoff|history"
        r"|laguerre:[0-9]{1,2})$"
    ),
]
Basis = Annotated[list[BasisName], Field(min_length=1, max_length=16)]
Paths = Annotated[int, Field(strict=True, ge=2, le=2_000_000), WHOLE]


class LeastSquares(Spec):
    """Longstaff and Schwartz's regression."""

    name: Literal["least_squares"]
    basis: Basis | None = None
    train_paths: Paths | None = None
    in_the_money_only: Flag = True


class Tree(Spec):
    """Ciocan and Mišić's tree."""

    name: Literal["tree"]
    train_paths: Paths | None = None
    min_improvement: Annotated[Number, Field(ge=0, le=1)] = 0.005


class Pathwise(Spec):
    """Desai, Farias and Moallemi's pathwise optimization."""

    name: Literal["pathwise"]
    basis: Basis | None = None
    outer_paths: Paths | None = None
    inner_paths: Paths | None = None


def _by_name(value: object) -> object:
    return {"name": value} if isinstance(value, str) else value


Settings = Annotated[LeastSquares | Tree | Pathwise, Field(discriminator="name")]
Challenger = Annotated[
    Settings,
    BeforeValidator(
        _by_name, json_schema_input_type=Literal["least_squares", "tree", "pathwise"] | Settings
    ),
]
