"""The settings of the three challengers, their defaults, and what they refuse."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from stopbox.contracts.grid import Grid
from stopbox.contracts.option import Option
from stopbox.contracts.underlying import FEW_ASSETS
from stopbox.models.base import Model
from stopbox.program.events import Program
from stopbox.program.policy import known_features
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

    @property
    def size(self) -> tuple[int, int]:
        """The periods, and the steps of a path."""
        return len(self.grid.times), len(self.grid.nodes)

    def default_basis(self, paths: int | None) -> DefaultBasis:
        """For a regression on so many paths, or for a tree, which reads variables alone."""
        if paths is None:
            return DefaultBasis(state_variables(self.option, self.model), (), knocks_in=False)
        return DefaultBasis.of(self.option, self.model, self.assets, paths)


@dataclass(frozen=True)
class ProgramChallenge:
    """A `ChallengerProblem` for a program with one right that ends it."""

    program: Program
    model: Model
    steps: int
    test_paths: int | None = None
    train_rows: int | None = None

    @property
    def assets(self) -> int:
        """How many prices a state has."""
        return self.program.assets

    @property
    def size(self) -> tuple[int, int]:
        """The periods, and the steps of a path."""
        return len(self.program.early_dates) + 1, self.steps

    def default_basis(self, paths: int | None) -> DefaultBasis:
        """With many assets, it leaves out their own prices."""
        names, own = known_features(self.program, self.model), self.assets
        names = names if 1 < own <= FEW_ASSETS and paths else names[:-own]
        return DefaultBasis.on(names, paths) if paths else DefaultBasis(names, (), knocks_in=False)


Problem = ChallengerProblem | ProgramChallenge


@dataclass(frozen=True)
class Entry:
    """A challenger with its basis and its number of training or outer paths settled."""

    settings: LeastSquares | Tree | Pathwise
    basis: NamedBasis | DefaultBasis
    paths: int


def check_challengers(challengers: Sequence[Settings], problem: Problem) -> list[Entry]:
    """Settle each challenger's defaults, or refuse what it cannot honour or afford."""
    entries = []
    for at, settings in enumerate(challengers):
        field = f"challengers.{at}"
        if isinstance(settings, Pathwise):
            _check_pathwise(settings, problem, field)
        entries.append(_entry(settings, problem, field))
    return entries


def _check_pathwise(settings: Pathwise, problem: Problem, field: str) -> None:
    require(
        problem.model.restartable
        and (problem.model.markov or isinstance(problem, ChallengerProblem)),
        field,
        "pathwise needs a model that can be simulated onward from a state; "
        "use least_squares or tree",
    )
    require(
        not any(name.startswith("history") for name in settings.basis or ()),
        f"{field}.basis",
        "pathwise needs the same functions on every date, which rules out history",
    )


def _entry(settings: Settings, problem: Problem, field: str) -> Entry:
    pathwise = isinstance(settings, Pathwise)
    asked = settings.outer_paths if isinstance(settings, Pathwise) else settings.train_paths
    wanted = asked or (
        OUTER_PATHS if pathwise else min(TRAIN_PATHS, problem.train_rows or TRAIN_PATHS)
    )
    basis = _basis(settings, problem, wanted)
    periods, steps = problem.size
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


def _basis(settings: Settings, problem: Problem, paths: int) -> NamedBasis | DefaultBasis:
    if isinstance(settings, Tree):  # It reads the variables and builds no functions.
        return problem.default_basis(None)
    if settings.basis:
        return NamedBasis(settings.basis, problem.assets)
    return problem.default_basis(paths)
