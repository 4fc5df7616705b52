"""What a request may ask of a contract that runs as a program of events."""

from typing import TYPE_CHECKING

import numpy as np

from stopbox.models.base import Model
from stopbox.policies.market import MarketRange
from stopbox.products.union import Trade
from stopbox.program.dynamics import Setting, path_cost, step_times
from stopbox.program.events import Program
from stopbox.program.policy import known_features
from stopbox.runtime.validation import require
from stopbox.schema.challenger_settings import ProgramChallenge, check_challengers
from stopbox.schema.method import Method
from stopbox.schema.solver_limits import default_paths
from stopbox.schema.work import LEAST_PATHS, MAX_WORK, check_growth, check_training

if TYPE_CHECKING:
    from stopbox.schema.request import PricingRequest

MAX_POINT_GREEKS = 250
"""Each point of a curve takes a pricing of its own."""
_OF_THE_PAPER = (
    "solver",
    "train_paths",
    "time_budget",
    "validation_paths",
    "epsilons",
    "box_scale",
)


def check_program(request: "PricingRequest", trade: Trade) -> Program:
    """The request's program, unless something in the request cannot be honoured for it."""
    model, program = trade.model, trade.program()
    check_growth(model, program.maturity)
    model.check_exercise(program.has_windows, len(program.periods))
    if not model.continuous:
        between = [x for x in program.dates if x.period < 0 and x.time > 0]
        field = "barrier.monitoring" if hasattr(request.option, "barrier") else "events"
        message = "must lie on the exercise dates, since this model has no prices between them"
        require(not between, f"option.{field}", message)
    signed = not model.positive and "dataset_id" not in model.__dict__
    message = "a geometric average needs positive prices"
    require(not (signed and program.underlying == "geometric"), "option.underlying", message)
    trade.clock.holidays_until(program.maturity)  # The calendar must reach that far.
    _check_method(request, trade, program)
    _check_evidence(request, trade, program)
    if request.market_range:
        _check_range(request, request.market_range, model, program.maturity)
    _check_work(request, Setting(program, model, trade.clock))
    return program


def _why_not_the_papers(program: Program) -> str:
    if len(program.rights) > 1 or not program.stops_once:
        return "does not combine with several rights, or with one that does not end the contract"
    return ""


def _check_method(request: "PricingRequest", trade: Trade, program: Program) -> None:
    method, default = request.method, Method()
    given = [x for x in (*_OF_THE_PAPER, "features") if getattr(method, x) != getattr(default, x)]
    for name in given:
        message = f"has no effect on {trade.product.without_rights}"
        require(program.rights, f"method.{name}", message)
        message = "is for the paper's problem, which has one right"
        require(len(program.rights) == 1, f"method.{name}", message)
    if program.rights and not method.refine:
        require(program.stops_once, "method.refine", f"false {_why_not_the_papers(program)}")
    message = "needs refine to be false for this contract, whose boxes are otherwise chosen for it"
    require(not (method.features and method.refine), "method.features", message)
    known = known_features(program, trade.model)
    for k, name in enumerate(method.features or ()):
        require(name in known, f"method.features.{k}", f"must be one of: {', '.join(known[:12])}")


def _check_evidence(request: "PricingRequest", trade: Trade, program: Program) -> None:
    if bound := request.bound:
        issuer = program.parties == {"issuer"} or trade.product.issuer_decides
        side, other = ("upper", "lower") if issuer else ("lower", "upper")
        if len(program.parties) < 2:
            message = f"is what this contract's price is itself: ask for {other}_bound"
            require(not getattr(request, f"{side}_bound"), f"{side}_bound", message)
        require(program.stops_once or not program.rights, bound, _why_not_the_papers(program))
    if request.challengers:
        require(program.rights, "challengers", "have nothing to learn in a contract with no right")
        require(program.stops_once, "challengers", _why_not_the_papers(program))
        message = "have nothing to learn where the right comes only at the end"
        require(program.early_dates, "challengers", message)
        message = "need a dataset's split to be three shares, for this kind of contract"
        require(not getattr(request.model, "cross_fitted", False), "challengers", message)


def _check_range(
    request: "PricingRequest", limits: MarketRange, model: Model, maturity: float
) -> None:
    field = "market_range"
    message = f"needs a volatility and a rate to move, which the {request.model.type} model lacks"
    require(model.positive or model.rates, field, message)
    require(
        not request.policy_id, field, "has no effect with method.policy_id, which learns nothing"
    )
    require(request.keep_policy, field, "has no effect on the price, and so needs keep_policy")
    require(request.method.refine, field, "needs hold values, and so method.refine to be true")
    least = float(
        np.min(request.model.bump_base(maturity) if model.rates else model.bump_base(maturity))
    )
    message = f"must be at most {least:g}, the lowest volatility, since it also moves down"
    require(limits.volatility <= least, f"{field}.volatility", message)


def bump_count(model: Model, assets: int) -> int:
    """How many values the greeks take, roughly."""
    return 4 * assets + 6 + _curve_points(model)


def _curve_points(model: Model) -> int:
    return sum(map(len, model.point_bumps().values()))


def _check_work(request: "PricingRequest", setting: Setting) -> None:
    program, model, method = setting.program, request.model, request.method
    cost = path_cost(setting, steps := len(step_times(setting, 0.0, program.maturity)))
    challenge = ProgramChallenge(program, setting.model, steps, request.test_paths)
    check_challengers(request.challengers, challenge)
    points = _curve_points(model) if request.greeks else 0
    message = f"would move {points:,} points of curves, and the limit is {MAX_POINT_GREEKS}"
    require(points <= MAX_POINT_GREEKS, "greeks", message)
    asked = {
        "option": 4 * LEAST_PATHS,
        "test_paths": request.test_paths,
        "greeks": bump_count(model, program.assets) * LEAST_PATHS if request.greeks else 0,
        "method.train_paths": sum(method.train_sizes),
        "method.validation_paths": method.validation_paths,
        "method.refine_paths": method.refine_paths,
    }
    for field, paths in asked.items() if method.engine == "simulation" else ():
        message = (
            f"asks for {(paths or 0) * cost:.2g} cells of work, and the limit is {MAX_WORK:.0e}: "
            f"this contract and model allow {int(MAX_WORK / cost):,} paths"
        )
        require((paths or 0) * cost <= MAX_WORK, field, message)
    if len(program.rights) == 1 and not request.policy_id and not request.dataset_id:
        periods = len(program.early_dates) + 1
        sizes = method.train_sizes or [default_paths(method.solver, periods)]
        check_training(request, sizes[-1], method.validation_paths or 0, periods)
