"""What a pricing reports."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

Learner = Literal["robust", "refined", "induction", "regression", "recombined", "grid"]


class Report(BaseModel):
    """An immutable output. A figure that is not finite is an error, never a reply."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class Estimate(Report):
    """A simulated figure."""

    value: float
    std_error: float


class Trial(Report):
    """One solve of the robust problem."""

    epsilon: float
    objective: float
    validation_value: float
    train_paths: int
    seconds: float
    gap: float | None = None
    box_scale: float = 1.0
    """The one that validated best with this epsilon."""


class Candidate(Report):
    """A refined policy that took part in the choice of features."""

    features: list[str]
    validation_value: float
    learner: Learner | None = None
    """What gave it, as in `Training`."""


class Training(Report):
    """How the policy was learned. With several rights, the robust problem's fields are absent."""

    train_paths: int | None = None
    validation_paths: int | None = None
    epsilon: float | None = None
    """In the units of the robust policy's first feature."""
    box_scale: float = 1.0
    """The robust policy's boxes reach this many epsilons from their centres."""
    objective: float | None = None
    """The optimum of the problem that the solver solved."""
    gap: float | None = None
    """For the exact solver: how far the objective may lie below the optimum, relative to it."""
    trials: list[Trial] = []
    features: list[str]
    validation_before_refinement: float | None = None
    validation_after_refinement: float | None = None
    """The chosen policy's value, on the same paths as the value before."""
    refine_paths: int | None = None
    candidates: list[Candidate] | None = None
    learner: Learner | None = None
    """What gave the stored policy.

    `robust` is the paper's hypercubes. `refined` is boxes on `features`, by sweeps from those.
    The rest work backwards from the last date: `induction` on a model's steps, `regression` on
    whole paths, `recombined` on paths put together from a dataset's moves, and `grid` by finite
    differences on one factor.
    """
    seconds: float


class Greek(Report):
    """A sensitivity per unit of its input. Lists hold one entry per asset."""

    value: float | list[float]
    std_error: float | list[float]


class Greeks(Report):
    """Sensitivities of the price."""

    delta: Greek
    gamma: Greek
    vega: Greek
    rho: Greek
    theta: Greek | None = None
    """Per year of time passing."""
    correlation: Greek | None = None
    """With several assets: all correlations moved together."""
    forwards: Greek | None = None
    """For each value of a forward curve: the quantity to hedge in that forward."""
    curve: Greek | None = None
    """Under a model of interest rates: for each zero rate of today's curve."""
    volatilities: Greek | None = None
    """Likewise, for each swaption volatility or each value of sigma."""


class ChallengerResult(Report):
    """Another method's policy, valued on the same test paths."""

    price: float
    std_error: float
    seconds: float
    difference: Estimate
    """Its rewards less ours, path by path. Positive when the challenger does better."""


class Redemption(Report):
    """How a note ends."""

    probability: list[float]
    """Of redemption on each date: by a call, by an autocall, or at maturity."""
    loss_probability: float
    """That less than the notional is repaid."""
    expected_life: float
    """In years."""


class EventResult(Report):
    """An event of the contract, with all others of its name."""

    name: str
    times: list[float]
    probability: list[float]
    """That it happens at each of those times."""
    value: float
    """The present value of what it pays."""


class Solved(Report):
    """What `solve` found."""

    term: str
    value: float


class DearestEuropean(Report):
    """The most that a swaption would be worth with only one of its exercise dates."""

    price: float
    time: float


class FittedSigma(Report):
    """Each value holds up to its time. It can be given back as a model's `sigma`."""

    times: list[float]
    values: list[float]


class Result(Report):
    """The price, and the evidence for it."""

    price: float
    """The policy's value on paths that played no part in learning it: a lower bound.

    For a callable note it is an upper bound, since the issuer decides.
    """
    price_bound: Literal["lower", "upper"] | None = None
    """Which side of the true value a policy's price lies on. Absent if no one has a choice."""
    std_error: float
    confidence_interval: tuple[float, float]
    """95%."""
    policy_id: str | None = None
    test_paths: int
    european_price: float
    """The same contract, exercised on the last date only."""
    european_std_error: float
    """0 where there is a closed form."""
    seconds: float
    warnings: list[str]
    exercise_times: list[float]
    """In years, one per period."""
    exercise_probability: list[float]
    """The share of test paths exercised in each period. A swing's add up to its rights at most."""
    dividend_times: list[float] | None = None
    training: Training | None = None
    """Absent when a stored policy was valued."""
    upper_bound: Estimate | None = None
    lower_bound: Estimate | None = None
    """For a note: no policy of the issuer's makes it worth less."""
    redemption: Redemption | None = None
    """For a note."""
    expected_exercises: float | None = None
    """For a swing of several rights: how many are used, on average."""
    greeks: Greeks | None = None
    challengers: dict[str, ChallengerResult] | None = None
    reference_price: float | None = None
    """The deterministic value, wherever an equation gives one."""
    greeks_engine: Literal["simulation", "deterministic"] | None = None
    """Where the greeks come from."""
    surface_miss: float | None = None
    """For local volatility: the largest gap between a quoted volatility and the model's."""
    events: list[EventResult] | None = None
    """Where the value comes from, for all but a plain option. The values add up to the price."""
    accrued: float | None = None
    """With `accrual_start`: how much of the running coupon has run. The price includes it."""
    solved: Solved | None = None
    dearest_european: DearestEuropean | None = None
    sigma: FittedSigma | None = None
    """For a swaption, where the model's sigma is a curve or was fitted."""
