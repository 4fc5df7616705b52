"""A stored policy, laid on what is left of its contract."""

from collections.abc import Iterable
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
from stopbox.schema.request import PricingRequest

FIELD = "method.policy_id"
SAME_TIME = 1e-7
_MOVE_ON = ("accrual_start", "unpaid_coupons", "rights", "min_rights")
"""Terms that change as a contract runs."""


def carried_over(document: Document, request: PricingRequest, program: Program) -> Chooser:
    """A `Refusal` says in what the request's contract is another."""
    message = f"is a policy for {document.assets} assets, not {program.assets}"
    require(document.assets == program.assets, FIELD, message)
    ours, theirs = (_lasting_terms(each.option.model_dump()) for each in (request, document))
    for name in ours | theirs:
        message = f"is a policy for another option, whose {name} is {theirs.get(name)}"
        require(ours.get(name) == theirs.get(name), FIELD, message)
    model = request.model
    message = "reads the variance, which this model does not have"
    require(model.has_variance or "variance" not in document.state, FIELD, message)
    message = "was learned on prices that are always positive, and this model's need not be"
    require(model.positive or request.dataset_id or not document.positive, FIELD, message)
    times = _stored_times(program, document, request.clock)
    if isinstance(document, PolicyDocument):
        return _by_its_decider(document, times)
    message = "reads the past, which says nothing under this model"
    require(not model.markov or "history" not in document.state, FIELD, message)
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
    early = {date.time for date in program.dates[:-1] if date.rights}
    message = "is a policy for other exercise dates"
    require(early <= fits.keys() or "edge" not in stored.features, FIELD, message)
    return ProgramPolicy(program.maturity, stored.features, boxes, fits)


def _lasting_terms(terms: dict[str, Any]) -> dict[str, Any]:
    """Dates, and lists with an entry for each, get shorter as time passes."""
    fixed = ("initial_prices", "weights")
    return {
        name: value
        for name, value in terms.items()
        if value and name not in _MOVE_ON and (name in fixed or not isinstance(value, list | dict))
    }


def _stored_times(program: Program, document: Document, clock: Clock) -> dict[float, float]:
    """For each of the program's periods. A right at any time takes the nearest before the last."""
    stored, own = document.times(), np.array(program.periods)
    loose = np.array(
        [x.period for x in program.dates if any(e.event.any_time for e in x.events)], int
    )
    for elapsed in _elapsed(document.clock, clock):
        gaps = np.abs(stored - elapsed - own[:, None])
        gaps[:-1, -1] = np.inf
        misses = gaps.min(axis=1)
        misses[loose[loose < len(own) - 1]] = 0.0
        tolerance = clock.day * 0.75 if elapsed else SAME_TIME  # One of them may count hours.
        if max(misses.max(), gaps[-1, -1]) <= tolerance:
            return dict(zip(program.periods, stored[gaps.argmin(axis=1)].tolist(), strict=True))
    raise Refusal(FIELD, "is a policy for other exercise dates")


def _elapsed(then: Clock, now: Clock) -> Iterable[float]:
    """Times that are given in years may count from either day."""
    return (then.signed_years(now.today), 0.0) if then.today and now.today else (0.0,)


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
