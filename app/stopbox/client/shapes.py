"""The service's JSON, as typed dictionaries. A later service may add fields."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NotRequired, TypedDict


class State(TypedDict, total=False):
    """Prices at one of `period`, `time` or `date`, and whatever else the policy asks for."""

    prices: Sequence[float]
    period: int
    time: float
    date: str
    knocked: bool
    average: float
    variance: float
    rights_left: int
    history: Sequence[float] | Sequence[Sequence[float]]
    variables: Mapping[str, float]
    right: str
    swap_rate: float
    shifts: Mapping[str, float]


class DecisionGreeks(TypedDict):
    delta: list[float] | None
    gamma: list[float] | None
    vega: float | None
    rho: float | None


class Decision(TypedDict):
    action: Literal["stop", "continue"]
    payoff: float
    period: int
    reason: str
    extrapolated: bool
    hold_value: float | None
    close_call: bool
    stale: bool
    greeks: NotRequired[DecisionGreeks]
    policy_id: NotRequired[str]
    """The policy that answered, if it was asked by name."""


class PolicyName(TypedDict):
    name: str
    policy_id: str
    pricing_id: str
    created_at: str
    updated_at: str


class Estimate(TypedDict):
    value: float
    std_error: float


class Greek(TypedDict):
    value: float | list[float]
    std_error: float | list[float]


class Challenger(TypedDict):
    price: float
    std_error: float
    seconds: float
    difference: Estimate


class Redemption(TypedDict):
    probability: list[float]
    loss_probability: float
    expected_life: float


class Result(TypedDict):
    price: float
    std_error: float
    confidence_interval: list[float]
    policy_id: str
    """Absent with `keep_policy: false`."""
    test_paths: int
    european_price: float
    european_std_error: float
    seconds: float
    warnings: list[str]
    exercise_times: list[float]
    exercise_probability: list[float]
    dividend_times: NotRequired[list[float]]
    training: NotRequired[dict[str, Any]]
    upper_bound: NotRequired[Estimate]
    lower_bound: NotRequired[Estimate]
    redemption: NotRequired[Redemption]
    greeks: NotRequired[dict[str, Greek]]
    challengers: NotRequired[dict[str, Challenger]]
    reference_price: NotRequired[float]
    greeks_engine: NotRequired[Literal["simulation", "deterministic"]]
    surface_miss: NotRequired[float]
    price_bound: NotRequired[Literal["lower", "upper"]]
    expected_exercises: NotRequired[float]
    events: NotRequired[list[dict[str, Any]]]
    accrued: NotRequired[float]
    solved: NotRequired[dict[str, Any]]
    dearest_european: NotRequired[dict[str, float]]
    sigma: NotRequired[dict[str, list[float]]]


class Progress(TypedDict):
    stage: str
    fraction: float


class Pricing(TypedDict):
    id: str
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: Progress
    attempts: int
    created_at: str
    started_at: str | None
    finished_at: str | None
    error: str | None
    request: dict[str, Any]
    result: Result | None


class Dataset(TypedDict):
    id: str
    created_at: str
    paths: int
    periods: int
    assets: int
    has_today: bool
    read_as: dict[str, Any]
    history: dict[str, Any] | None
