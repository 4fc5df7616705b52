"""A stored policy, as the chooser of a program: of what is left of its contract."""

from typing import Any

import numpy as np

from stopbox.market.clock import Clock
from stopbox.policies.decider import Decider
from stopbox.policies.document import Document, PolicyDocument
from stopbox.program.events import Date, Program
from stopbox.program.interpreter import Chooser
from stopbox.program.policy import ProgramPolicy
from stopbox.program.state import State
from stopbox.runtime.arrays import Flags, Floats
from stopbox.runtime.validation import Refusal, require
from stopbox.schema.carried import FIELD, OTHER_DATES, check_terms, elapsed_times
from stopbox.schema.request import PricingRequest


def carried_over(document: Document, request: PricingRequest, program: Program) -> Chooser:
    """A `Refusal` says in what the request's contract is another."""
    check_terms(document, request, program.assets)
    times = _stored_times(program, document, request.clock)
    if isinstance(document, PolicyDocument):
        return _by_its_decider(document, times)
    message = "reads the past, which says nothing under this model"
    require(not request.model.markov or "history" not in document.state, FIELD, message)
    then, stored = document.program, document.policy()
    same = (
        list(then.variables) == list(program.variables)
        and then.rights.keys() >= program.rights.keys()
    )
    require(same, FIELD, "is a policy for a contract with other variables or rights")
    boxes = {
        (date.time, name): stored.boxes[times[date.time], name]
        for date in program.dates
        for name in (date.events[k].event.name for k in date.rights)
        if (times[date.time], name) in stored.boxes
    }
    fits = {now: stored.fits[old] for now, old in times.items() if old in stored.fits}
    early = {date.time for date in program.early_dates}
    require(early <= fits.keys() or "edge" not in stored.features, FIELD, OTHER_DATES)
    return ProgramPolicy(program.maturity, stored.features, boxes, fits)


def _stored_times(program: Program, document: Document, clock: Clock) -> dict[float, float]:
    """For each of the program's periods. A right at any time takes the nearest before the last."""
    stored, own = document.times(), np.array(program.periods)
    loose = np.array(
        [x.period for x in program.dates if any(e.event.any_time for e in x.events)], int
    )
    for elapsed, tolerance in elapsed_times(document.clock, clock):
        gaps = np.abs(stored - elapsed - own[:, None])
        gaps[:-1, -1] = np.inf
        misses = gaps.min(axis=1)
        misses[loose[loose < len(own) - 1]] = 0.0
        if max(misses.max(), gaps[-1, -1]) <= tolerance:
            return dict(zip(program.periods, stored[gaps.argmin(axis=1)].tolist(), strict=True))
    raise Refusal(FIELD, OTHER_DATES)


def _by_its_decider(document: PolicyDocument, times: dict[float, float]) -> Chooser:
    """For a note, a swing or an option in format 1 or 2."""
    message = "reads the past in a way that only an option's pricing follows: learn it again"
    require("history" not in document.state, FIELD, message)
    decider, periods = (
        Decider(document),
        {t: k + 1 for k, t in enumerate(document.times().tolist())},
    )

    def choose(date: Date, place: int, state: State, allowed: Flags) -> Flags:
        market, program = state.market, state.market.program
        prices: Floats = market.prices.T * program.combination.units
        columns: dict[str, Any] = {"period": periods[times[date.time]], "prices": prices}
        columns |= dict(zip(program.variables, state.variables, strict=True))
        if "variance" in document.state:
            columns["variance"] = np.maximum(market.factors[program.assets], 0)
        return np.asarray(decider.decide_many(columns)["action"] == "stop")

    return choose
