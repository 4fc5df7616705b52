"""The settings of the three challengers, their defaults, and what they refuse."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from stopbox.contracts.grid import Grid
from stopbox.contracts.option import Option
from stopbox.models.base import Model
from stopbox.runtime.validation import WHOLE, Flag, Number, Spec, require
from stopbox.schema.challenger_basis import DefaultBasis, NamedBasis, state_variables

BASES = (
    *("one", "prices", "prices2", "prices_ko", "ko_indicator", "max_price", "payoff"),
    *("history", "history2"),
)
MOST_DEGREE = 20
MOST_FUNCTIONS = 1_500
MOST_PATHWISE_FUNCTIONS = 200

# The defaults spend the first of each pair, and a request may spend the second.
CELLS = (6e7, 3e8)
"""Numbers held in memory at once."""
WORK = (2e9, 1e11)
"""One unit is about one asset's step or one function's value, on one path: a few nanoseconds."""
MOST_INNER_CELLS = 2_000_000

TRAIN_PATHS = 100_000
OUTER_PATHS = 4_000
INNER_PATHS = 50
FEWEST_PATHS = 500
TIME_SHAPES = 3
"""The default pathwise basis lets each martingale's weight vary over time in this many ways."""


def _known_basis(name: str) -> str:
    if name not in BASES and name not in (f"laguerre:{k}" for k in range(MOST_DEGREE + 1)):
        raise ValueError(f"should be one of {', '.join(BASES)}, or laguerre:0 to :{MOST_DEGREE}")
    return name


BasisName = Annotated[str, AfterValidator(_known_basis), Field(examples=[*BASES, "laguerre:3"])]
Basis = Annotated[list[BasisName], Field(min_length=1, max_length=16)]
Paths = Annotated[int, Field(strict=True, ge=2, le=2_000_000), WHOLE]


class LeastSquares(Spec):
    """Longstaff and Schwartz's regression."""

    name: Literal["least_squares"]
    basis: Basis | None = None
    """By default, polynomials in the quantities that matter for this option and model."""
    train_paths: Paths | None = None
    """By default 100,000, or fewer for a large problem, or a dataset's training share."""
    in_the_money_only: Flag = True
    """Regress only on the paths that could be stopped."""


class Tree(Spec):
    """Ciocan and Mišić's tree."""

    name: Literal["tree"]
    train_paths: Paths | None = None
    """By default 100,000, or fewer for a large problem, or a dataset's training share."""
    min_improvement: Annotated[Number, Field(ge=0, le=1)] = 0.005
    """The tree is complete after a split that adds less than this share of its value."""


class Pathwise(Spec):
    """Desai, Farias and Moallemi's pathwise optimization."""

    name: Literal["pathwise"]
    basis: Basis | None = None
    """By default, polynomials in the quantities that matter for this option and model."""
    outer_paths: Paths | None = None
    """By default 4,000, or fewer for a large problem."""
    inner_paths: Paths = INNER_PATHS
    """Steps onward from each outer path on each date."""


def _by_name(value: object) -> object:
    return {"name": value} if isinstance(value, str) else value


Settings = Annotated[LeastSquares | Tree | Pathwise, Field(discriminator="name")]
Challenger = Annotated[
    Settings,
    BeforeValidator(
        _by_name, json_schema_input_type=Literal["least_squares", "tree", "pathwise"] | Settings
    ),
]


@dataclass(frozen=True)
class ChallengerProblem:
    """What the challengers are run on. `train_rows` is the size of a dataset's training share."""

    option: Option
    model: Model
    grid: Grid
    assets: int
    test_paths: int | None = None
    train_rows: int | None = None


@dataclass(frozen=True)
class Entry:
    """A challenger with its basis and its number of training or outer paths settled."""

    settings: LeastSquares | Tree | Pathwise
    basis: NamedBasis | DefaultBasis
    paths: int


def check_challengers(challengers: Sequence[Settings], problem: ChallengerProblem) -> list[Entry]:
    """Settle each challenger's defaults, or refuse what it cannot honour or afford."""
    entries = []
    for at, settings in enumerate(challengers):
        field = f"challengers.{at}"
        if isinstance(settings, Pathwise):
            _check_pathwise(settings, problem, field)
        entries.append(_entry(settings, problem, field))
    return entries


def _check_pathwise(settings: Pathwise, problem: ChallengerProblem, field: str) -> None:
    require(
        problem.model.restartable,
        field,
        "pathwise needs a model that can be simulated onward from a state; "
        "use least_squares or tree",
    )
    require(
        not any(name.startswith("history") for name in settings.basis or ()),
        f"{field}.basis",
        "pathwise needs the same functions on every date, which rules out history",
    )


def _entry(settings: Settings, problem: ChallengerProblem, field: str) -> Entry:
    pathwise = isinstance(settings, Pathwise)
    asked = settings.outer_paths if isinstance(settings, Pathwise) else settings.train_paths
    wanted = asked or (
        OUTER_PATHS if pathwise else min(TRAIN_PATHS, problem.train_rows or TRAIN_PATHS)
    )
    basis = _basis(settings, problem, wanted)
    periods, steps = len(problem.grid.times), len(problem.grid.nodes)
    functions, readings = basis.count(periods), 1 + len(basis.readings)
    most = MOST_PATHWISE_FUNCTIONS if pathwise else MOST_FUNCTIONS
    require(
        functions <= most, f"{field}.basis", f"has {functions:,} functions; the most is {most:,}"
    )
    require(
        periods * functions**3 / 50 <= WORK[1],
        f"{field}.basis",
        f"has too many functions ({functions:,}) for {periods:,} periods",
    )

    # Per path. The products of a regression run many to a unit.
    walk = steps * (problem.model.step_cost(steps) + 2) + periods * (readings + functions)
    cells, work = periods * readings + functions, walk + periods * functions**2 / 200
    if isinstance(settings, Pathwise):
        martingales = functions * (1 if settings.basis else TIME_SHAPES)
        cells += 3 * periods * martingales
        work = walk * (1 + settings.inner_paths) + 50 * periods * martingales
        most = MOST_INNER_CELLS // (readings + functions)
        require(
            settings.inner_paths <= most, f"{field}.inner_paths", f"can be at most {most:,} here"
        )
    usual, largest = (int(min(c / cells, w / work)) for c, w in zip(CELLS, WORK, strict=True))
    paths = asked or min(wanted, max(usual, FEWEST_PATHS))
    size = f"{field}.{'outer_paths' if pathwise else 'train_paths'}"
    levers = "periods, inner paths or functions" if pathwise else "periods or functions"
    require(paths <= largest, size, f"can be at most {largest:,} here; more needs fewer {levers}")
    if (rows := problem.train_rows) is not None:
        require(paths <= rows, size, f"can be at most {rows:,}, the dataset's training share")
    require(
        (problem.test_paths or 0) * walk <= WORK[1],
        "test_paths",
        f"can be at most {int(WORK[1] / walk):,} with the {settings.name} challenger",
    )
    return Entry(settings, _basis(settings, problem, paths), paths)


def _basis(settings: Settings, problem: ChallengerProblem, paths: int) -> NamedBasis | DefaultBasis:
    if isinstance(settings, Tree):  # It reads the variables and builds no functions.
        return DefaultBasis(state_variables(problem.option, problem.model), (), knocks_in=False)
    if settings.basis:
        return NamedBasis(settings.basis, problem.assets)
    return DefaultBasis.of(problem.option, problem.model, problem.assets, paths)
