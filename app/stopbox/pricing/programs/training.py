"""A program's policy: the paper's, the one of backward induction, and the choice between them."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stopbox.evidence.programs.valuation import Player
from stopbox.learning.programs.networks import learn_fits
from stopbox.learning.selection import ROBUST_ERRORS, WORTHWHILE, stands_out
from stopbox.learning.training import INDUCTION_VALIDATION_PATHS
from stopbox.paper.programs import ProgramProblem
from stopbox.paper.training import BASELINE, START, solve_robust
from stopbox.pricing.programs.exact import Exact
from stopbox.program.dynamics import Dynamics
from stopbox.program.policy import ProgramPolicy
from stopbox.runtime.arrays import Ints
from stopbox.runtime.progress import Progress
from stopbox.schema.request import PricingRequest
from stopbox.schema.result import Candidate, Training
from stopbox.simulation.paths import Stream


class Trained(NamedTuple):
    """A contract with no right has no `training`."""

    policy: ProgramPolicy
    training: Training | None = None
    warnings: Sequence[str] = ()


def induced(
    request: PricingRequest,
    dynamics: Dynamics,
    exact: Exact | None,
    progress: Progress,
    rows: Sequence[Ints] = (),
) -> ProgramPolicy:
    """From the grid where there is one, unless the request sets the paths of a simulation."""
    program, paths = dynamics.setting.program, request.method.refine_paths
    if exact and not paths:
        return exact.policy
    seen = np.unique(np.concatenate(rows)) if rows else None
    return ProgramPolicy.greedy(program, learn_fits(dynamics, progress, seen, paths))


def train(
    request: PricingRequest,
    dynamics: Dynamics,
    exact: Exact | None,
    progress: Progress,
    rows: Sequence[Ints] = (),
) -> Trained:
    """Of a dataset, `rows` are those that train and those that validate."""
    method, program, began = request.method, dynamics.setting.program, time.perf_counter()
    if not program.rights and not (request.keep_policy and method.refine):
        return Trained(ProgramPolicy(program.maturity))
    report: dict[str, Any] = {"learner": "robust"}
    policy, warnings = None, list[str]()
    if method.refine:
        policy = induced(request, dynamics, exact, progress.part(0, 0.85, "refining"), rows)
        report = {"learner": "grid" if exact and policy is exact.policy else "induction"}
        report["refine_paths"] = method.refine_paths
        if not program.rights:
            return Trained(policy)
    if len(program.rights) == 1:
        problem = ProgramProblem(dynamics, rows)
        effort = BASELINE if method.is_untuned else START
        robust = solve_robust(
            request, problem.sampler(), progress.part(0.85 * method.refine, 1), effort
        )
        papers, report = (
            problem.policy(robust.policy.features, robust.fit.boxes),
            report | problem.report(robust),
        )
        chosen, compared = _better(problem, papers, policy) if policy else (papers, {})
        warnings, report = (
            robust.warnings(method.refine and chosen is not policy),
            report | compared,
        )
        policy = chosen
    assert policy is not None
    report |= {"features": list(policy.features), "seconds": time.perf_counter() - began}
    return Trained(policy, Training.model_validate(report), warnings)


def _better(
    problem: ProgramProblem, papers: ProgramPolicy, rival: ProgramPolicy
) -> tuple[ProgramPolicy, dict[str, Any]]:
    """The paper's policy must win clearly, since only its rival holds where no path went."""
    source = problem.source(Stream.VALIDATION)
    paths = INDUCTION_VALIDATION_PATHS if source.rows is None else len(source.rows)
    ours, theirs = (Player(each).all_values(source, paths) for each in (papers, rival))
    margin = WORTHWHILE * abs(theirs.mean())
    wins = stands_out(problem.sign * (ours - theirs), ROBUST_ERRORS[-1], margin)
    report = {
        "validation_before_refinement": ours.mean(),
        "validation_after_refinement": (ours if wins else theirs).mean(),
        "candidates": [Candidate(features=list(rival.features), validation_value=theirs.mean())],
    }
    if wins:
        return replace(papers, fits=rival.fits), report | {"learner": "robust"}
    return rival, report
