"""Request in, result and policy out."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stopbox.datasets.dataset import Dataset
from stopbox.evidence.european import (
    european_is_simulated,
    ordered,
    prepare_european,
    value_european,
)
from stopbox.evidence.greeks import greek_warnings, greeks
from stopbox.evidence.upper_bound import upper_bound
from stopbox.evidence.valuation import Valuation, value_policy
from stopbox.evidence.warnings import below_european, off_the_mark, result_warnings
from stopbox.learning.hold.on_paths import with_hold_values
from stopbox.learning.own_paths.learner import learn_from_own_paths
from stopbox.learning.publish import publish
from stopbox.learning.training import train
from stopbox.policies.document import Document, PolicyDocument
from stopbox.policies.rule import Policy, Rule
from stopbox.pricing import deterministic
from stopbox.pricing.admission import check_request, runs_as_program
from stopbox.pricing.cross_fitting import cross_fit, is_cross_fitted
from stopbox.pricing.origin import with_origin
from stopbox.pricing.programs.job import ProgramJob
from stopbox.pricing.solving import solved
from stopbox.quotes.single import quote_one, why_not
from stopbox.runtime.arrays import reuse_freed_memory
from stopbox.runtime.progress import Progress
from stopbox.runtime.threads import Start, ahead, serial_blas
from stopbox.runtime.validation import require
from stopbox.schema.carried import what_is_left
from stopbox.schema.references import grid_for
from stopbox.schema.request import PricingRequest
from stopbox.schema.result import Estimate, Greek, Greeks, Result, Solved
from stopbox.schema.work import check_work
from stopbox.simulation.simulator import Paths, Simulator, Stream

Z_95 = 1.959963984540054
UNFINISHED = 0.99
"""The most that progress reads while work goes on, however well its stages foresaw their ends."""


class Outcome(NamedTuple):
    """A result, and the policy that it values."""

    result: Result
    policy: Document


def price(
    request: PricingRequest,
    *,
    dataset: Dataset | None = None,
    policy: Document | None = None,
    policy_id: str | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Outcome:
    """Learn a policy and give it `policy_id`, or take the stored `policy`, and value it.

    `progress(stage, fraction)` is called on this thread, and may raise to abandon the work.
    """
    check_request(request, dataset.info if dataset else None, policy)
    if dataset and getattr(request.option, "underlying", None) == "geometric":
        require(dataset.values.min() > 0, "option.underlying", "geometric needs positive prices")
    reuse_freed_memory()
    with serial_blas(), ahead() as start:
        began, stages, found = time.perf_counter(), _stages(request, progress), None
        if solve := request.solve:
            value, request = solved(request, partial(_trial_price, dataset, stages["searching"]))
            found = Solved(term=solve.term, value=value)
        if runs_as_program(request, policy):
            job = ProgramJob(request, dataset, stages)
            document = job.run(policy, policy_id)
            result = _result(job.fields, began)
        else:
            assert isinstance(policy, PolicyDocument | None)
            result, document = _price(request, dataset, policy, policy_id, stages, start)
    update = {"solved": found, "seconds": time.perf_counter() - began}
    return Outcome(result.model_copy(update=update), document)


def _trial_price(dataset: Dataset | None, progress: Progress, request: PricingRequest) -> Estimate:
    """With no evidence, and on other paths than those of the final price."""
    bare = {"greeks": False, "upper_bound": False, "lower_bound": False, "challengers": []}
    bare |= {"keep_policy": False, "market_range": None, "seed": (request.seed + 2**63) % 2**64}
    request = request.model_copy(update=bare)

    def report(_: str, fraction: float) -> None:
        progress(fraction / 2)

    if runs_as_program(request, None):
        return ProgramJob(request, dataset, _stages(request, report)).price_alone()
    if not why_not(request.plain_option, request.model) and request.method.refine:
        quote = quote_one(request.plain_option, request.model, request.clock, False)
        return Estimate(value=quote.price, std_error=0.0)
    result = price(request, dataset=dataset, progress=report).result
    return Estimate(value=result.price, std_error=result.std_error)


def _stages(
    request: PricingRequest, report: Callable[[str, float], None] | None
) -> dict[str, Progress]:
    shares = {
        "searching": 20 * bool(request.solve),
        "training": 0 if request.policy_id else 4,
        "valuing": 3,
        "european": 1,
        "upper_bound": 8 * bool(request.bound),
        "greeks": 8 * request.greeks,
        "challengers": 4 * len(request.challengers),
        "range": 20 * bool(request.market_range),
    }
    furthest = 0.0

    def forward(stage: str, fraction: float) -> None:
        nonlocal furthest
        furthest = max(furthest, min(fraction, UNFINISHED))
        if report:
            report(stage, furthest)

    ends = (np.cumsum([0, *shares.values()]) / sum(shares.values())).tolist()
    return {name: Progress(forward, name, *ends[k : k + 2]) for k, name in enumerate(shares)}


def _price(
    request: PricingRequest,
    dataset: Dataset | None,
    document: PolicyDocument | None,
    policy_id: str | None,
    stages: dict[str, Progress],
    start: Start,
) -> Outcome:
    if document:
        request, document = what_is_left(request, document)
    began, grid = time.perf_counter(), grid_for(request, document)
    scaled = document.positive if document and (document.edge or document.hold) else None
    simulator = Simulator(
        request.plain_option, request.model, request.clock, request.seed, grid, dataset, scaled
    )
    if len(simulator.grid.nodes) > len(grid.nodes):  # The model has sized its steps only now.
        check_work(request, simulator.grid)
    option, model, clock = request.plain_option, request.model, request.clock
    quote = None if why_not(option, model) else quote_one(option, model, clock, request.greeks)
    fields: dict[str, Any] = {
        "policy_id": request.policy_id or policy_id,
        "exercise_times": grid.times.tolist(),
        "dividend_times": list(model.cash_dividends(clock)) or None,
        "reference_price": quote and quote.price,
        "surface_miss": simulator.model.worst_miss(clock),
    }
    if quote and quote.greeks and not request.policy_id:
        exact = {name: Greek(value=x, std_error=0.0) for name, x in quote.greeks.items()}
        fields |= {"greeks": Greeks(**exact), "greeks_engine": "deterministic"}
    if quote and request.method.engine == "deterministic":
        solved, document = deterministic.solve(request, simulator, quote, policy_id)
        return Outcome(_result(fields | solved, began), document)
    simulated = not is_cross_fitted(request) and european_is_simulated(simulator)
    prepared = start(partial(prepare_european, simulator)) if simulated else None
    if document is None:
        learned, policy, document = _learn(request, simulator, policy_id, stages["training"])
    else:
        learned, policy = {"warnings": []}, document.policy()
    fields |= learned
    rule = policy.rule(simulator.terms.logs)
    if is_cross_fitted(request):
        folds = cross_fit(request, simulator, document, stages["valuing"])
        ours, european = folds.value(stages["european"])
        fields["warnings"] += folds.warnings
        if request.challengers:
            fields["challengers"] = folds.challengers(request, stages["challengers"])
    else:
        paths, target = request.test_paths, request.target_std_error
        ours = value_policy(simulator, rule, stages["valuing"], paths=paths, target=target)
        european = value_european(simulator, ours, stages["european"], prepared)
        _add_evidence(fields, request, simulator, rule, ours, stages)
    fields["warnings"] += below_european(ours.estimate(), european)
    fields["warnings"] += off_the_mark(simulator, ours.estimate(), fields.pop("mark", None))
    price = ours.price
    if request.method.refine and not request.policy_id and not simulator.dataset:
        price, european = ordered(ours.estimate(), european)
    fields |= {
        "price": price,
        "price_bound": "lower" if simulator.periods > 1 else None,
        "std_error": ours.std_error,
        "test_paths": ours.paths,
        "european_price": european.value,
        "european_std_error": european.std_error,
        "exercise_probability": (ours.exercised / ours.paths).tolist(),
    }
    result = _result(fields, began)
    warnings = [*result.warnings, *result_warnings(request, simulator, ours, result)]
    return Outcome(result.model_copy(update={"warnings": warnings}), document)


def _learn(
    request: PricingRequest, simulator: Simulator, policy_id: str | None, progress: Progress
) -> tuple[dict[str, Any], Policy, PolicyDocument]:
    learn = learn_from_own_paths if is_cross_fitted(request) else train
    trained = learn(request, simulator, progress.part(0, 0.9))
    fields = {"training": trained.training, "warnings": [*trained.warnings], "mark": trained.mark}
    policy = trained.policy
    if request.method.refine:
        policy = with_hold_values(simulator, policy, progress.part(0.9, 1))
    document = publish(policy, trained.seen, simulator, policy_id)
    return fields, policy, with_origin(document, request, simulator.dataset)


def _add_evidence(
    fields: dict[str, Any],
    request: PricingRequest,
    simulator: Simulator,
    rule: Rule,
    ours: Valuation,
    stages: dict[str, Progress],
) -> None:
    if request.bound:
        fields["upper_bound"] = upper_bound(simulator, rule, ours, stages["upper_bound"])
    if request.greeks and "greeks" not in fields:
        fields["greeks"] = greeks(simulator, rule, ours, bool(request.test_paths), stages["greeks"])
        fields["greeks_engine"] = "simulation"
        fields["warnings"] += greek_warnings(simulator, rule)
    if request.challengers:
        from stopbox.paper.challengers import value_challengers

        fields["challengers"] = value_challengers(
            simulator,
            request,
            ours.plain_paths,
            lambda span: simulator.walk(rule, Paths(Stream.TEST, span)).rewards,
            stages["challengers"],
        )


def _result(fields: dict[str, Any], began: float) -> Result:
    price, margin = fields["price"], Z_95 * fields["std_error"]
    interval = price - margin, price + margin
    return Result(**fields, confidence_interval=interval, seconds=time.perf_counter() - began)


def warm_up() -> None:
    """Compile or load every kernel, so that no job waits for one."""
    from stopbox.pricing.warm_up_requests import warm_up_requests

    for request, dataset in warm_up_requests():
        price(request, dataset=dataset)
