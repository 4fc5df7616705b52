"""Stop or continue. These routes read a cache, and never wait for a worker."""

import time
from contextlib import suppress
from typing import Annotated, Literal, NotRequired, cast

from fastapi import APIRouter, Query, Request, Response
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, with_config
from pydantic_core import to_json
from typing_extensions import TypedDict

from stopbox.api import examples
from stopbox.api.inputs import LeanRoute, json_body
from stopbox.api.json_shape import Limits
from stopbox.api.openapi import body, described, reply
from stopbox.api.reading import Invalid, check_shape, failing_fast, read
from stopbox.api.replies import json_reply
from stopbox.api.service import service_of
from stopbox.policies.decider import Decider, State
from stopbox.policies.decider import Decision as Decided
from stopbox.policies.states import STATE
from stopbox.quotes.budget import MAX_CELLS
from stopbox.runtime.validation import FieldError

router = APIRouter(prefix="/v1/policies/{id}", tags=["decisions"], route_class=LeanRoute)

MAX_BATCH = 20_000
"""On their dates, these are decided in well under a second. Marks are limited by MAX_CELLS."""
LIMITS = Limits(values=12_000_000)
"""States may carry their histories, whose shortest prices take about three bytes a value."""
INLINE_BYTES = 16_384
"""A state up to this size is decided on the event loop: a thread would cost more than it does."""


@with_config(ConfigDict(extra="forbid"))
class Batch(TypedDict):
    states: Annotated[list[State], Field(max_length=MAX_BATCH)]


class Decision(Decided):
    """`payoff` and `hold_value` are in the money of the state's time.

    For a note, both are the holder's, without that day's coupon, and "stop" redeems it.
    """

    policy_id: NotRequired[str]
    """The policy that answered, if it was asked by name."""


class Decisions(TypedDict):
    """One policy gives them all, even if its name moves meanwhile."""

    decisions: list[Decision]
    policy_id: NotRequired[str]


BATCH = TypeAdapter(Batch)
WithGreeks = Annotated[Literal["true", "false"], Query(description="Add the greeks of hold_value.")]


@router.post(
    "/decision",
    openapi_extra=described(
        {200: reply("What to do.", Decision)}, 413, takes=body(State, examples.STATES)
    ),
)
async def decide(request: Request, id: str, greeks: WithGreeks = "false") -> Response:
    """`id` is a result's `policy_id`, or a `policy_name`. The examples fit the put's policy."""
    started = time.perf_counter()
    service, sent = service_of(request), await json_body(request)
    policy_id, decider = await service.policy(id)
    state = read(sent, STATE) if len(sent) <= INLINE_BYTES else None
    if state is not None and decider.is_quick(state, _is_true(greeks)):
        answer = cast(Decision, decider.decide(state))
    else:  # Not among the batches, which may take seconds.
        answer = await service.marking(_decide_one, decider, state or sent, _is_true(greeks))
    if policy_id != id:
        answer["policy_id"] = policy_id
    service.metrics.decisions.inc()
    service.metrics.decision_seconds.observe(time.perf_counter() - started)
    return json_reply(to_json(answer))


@router.post(
    "/decisions",
    openapi_extra=described(
        {200: reply("In the order of the states.", Decisions)},
        413,
        takes=body(Batch, examples.BATCHES),
    ),
)
async def decide_many(request: Request, id: str, greeks: WithGreeks = "false") -> Response:
    """One bad state refuses the whole batch, and the error gives its place."""
    service, sent = service_of(request), await json_body(request)
    policy_id, decider = await service.policy(id)
    named = {"policy_id": policy_id} if policy_id != id else {}
    count, answer = await service.deciding(_decide_batch, decider, sent, _is_true(greeks), named)
    service.metrics.decisions.inc(count)
    return json_reply(answer)


def _is_true(greeks: str) -> bool:
    if greeks.lower() not in ("true", "false", "1", "0"):
        raise Invalid([FieldError("greeks", "should be true or false")])
    return greeks.lower() in ("true", "1")


def _decide_one(decider: Decider, sent: State | bytes, greeks: bool) -> Decision:
    state = read(sent, STATE) if isinstance(sent, bytes) else sent
    return cast(Decision, decider.decide(state, greeks, MAX_CELLS))


def _decide_batch(
    decider: Decider, sent: bytes, greeks: bool, named: dict[str, str]
) -> tuple[int, bytes]:
    decisions = decider.decide_many(_states(sent), greeks, MAX_CELLS)
    answers = [{**decision, **named} for decision in decisions] if named else decisions
    return len(decisions), to_json({"decisions": answers, **named})


def _states(sent: bytes) -> list[State]:
    """Pydantic's own parser is three times as fast as `read`, which knows more about errors."""
    check_shape(sent, LIMITS)
    with suppress(ValidationError):
        states: list[State] = failing_fast(BATCH).validate_json(sent)["states"]
        if sent.count(b":") == 1 + sum(map(len, states)):  # or else a field was repeated
            return states
    return read(sent, BATCH, LIMITS)["states"]
