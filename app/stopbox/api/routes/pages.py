"""Pages for people. They are rendered here, and load nothing from elsewhere."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

from fastapi import APIRouter, Request, Response
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.concurrency import run_in_threadpool
from starlette.responses import HTMLResponse, RedirectResponse

from stopbox.api import calculator, examples
from stopbox.api.inputs import Cursor
from stopbox.api.problems import Problem
from stopbox.api.replies import moment
from stopbox.api.routes.policies import Narrow, picture
from stopbox.api.service import service_of
from stopbox.api.state_form import StateForm, state_form
from stopbox.api.summary import figure, redemptions, summary, tables
from stopbox.plots.explanation import Explanation, explain, explain_request
from stopbox.plots.words import contract_name, words_for, words_of
from stopbox.policies.document import Document
from stopbox.policies.program_document import ProgramDocument
from stopbox.runtime.validation import Refusal, parse
from stopbox.schema.request import PricingRequest
from stopbox.schema.result import Result
from stopbox.store.collection import NotFound
from stopbox.store.policies import PolicyRecord
from stopbox.store.pricings import PricingRecord
from stopbox.store.store import Store

router = APIRouter(include_in_schema=False)

PAGE_SIZE = 25
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; img-src 'self'; "
    "script-src 'self'; connect-src 'self'; form-action 'self'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
}

_templates = Environment(
    loader=PackageLoader("stopbox.api"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
)
_templates.filters["moment"] = lambda time: f"{moment(time):%Y-%m-%d %H:%M:%S} UTC"
_templates.filters["figure"] = figure


@dataclass(frozen=True)
class Shown:
    """A pricing as the templates see it."""

    record: PricingRecord
    request: dict[str, Any]
    result: Result | None

    @classmethod
    def of(cls, record: PricingRecord) -> "Shown":
        result = Result.model_validate_json(record.result) if record.result else None
        return cls(record, json.loads(record.request), result)

    @property
    def contract(self) -> str:
        return f"{contract_name(self.request['option'])}, {self.request['model']['type']}"

    @property
    def title(self) -> str:
        return self.request.get("label") or self.contract


@router.get("/")
def overview(request: Request, cursor: Cursor = None, names: Cursor = None) -> Response:
    service = service_of(request)
    page = service.store.pricings.page(PAGE_SIZE, cursor)
    return _page(
        "overview.html",
        pricings=[Shown.of(record) for record in page.records],
        next_cursor=page.next_cursor,
        examples=examples.REQUESTS,
        workers=service.queue.queues.workers(),
        running=not all(record.ended for record in page.records),
        cursor=cursor,
        names=service.store.names.page(PAGE_SIZE, names),
        calculation=calculator.calculate(request.query_params),
    )


@router.post("/examples/{name}")
async def submit_example(request: Request, name: str) -> Response:
    if name not in examples.REQUESTS:
        raise NotFound("example", name)
    service = service_of(request)
    example = PricingRequest.model_validate(examples.REQUESTS[name]["value"])
    record = await run_in_threadpool(service.queue.submit, example, request.scope["request_id"])
    await service.watchers.until_ended(record, 0.5)  # A quick one then needs no second load.
    return RedirectResponse(f"/pricings/{record.id}", 303)


@router.get("/pricings/{id}")
async def pricing(request: Request, id: str) -> Response:
    service, record, document, form = service_of(request), None, None, None
    shown = Shown.of(await run_in_threadpool(service.store.pricings.get, id))
    if policy_id := shown.result and shown.result.policy_id:
        with suppress(NotFound):
            record, document, form = await _with_form(request, policy_id, shown.request["model"])
    result, explanation = shown.result, _explained(document)
    if shown.record.ended and not explanation:
        explanation = await run_in_threadpool(_explained_request, service.store, shown)
    return _page(
        "pricing.html",
        pricing=shown,
        words=words_for(shown.request["option"]),
        rows=summary(result, shown.request) if result else [],
        redemptions=redemptions(result, shown.request) if result else [],
        tables=tables(result, shown.request) if result else [],
        explanation=explanation,
        policy=record,
        form=form,
        request_text=json.dumps(shown.request, indent=2, ensure_ascii=False),
    )


@router.get("/policies/{id}")
async def policy(request: Request, id: str) -> Response:
    """By its id or its name. A policy may have been imported, or outlive its pricing."""
    record, document, form = await _with_form(request, id, model={})
    lost = service_of(request).store.pricings.missing
    has_pricing = record.pricing_id and not await run_in_threadpool(lost, [record.pricing_id])
    return _page(
        "policy.html",
        asked=id,
        policy=record,
        form=form,
        has_pricing=has_pricing,
        words=words_of(document),
        explanation=_explained(document),
    )


async def _with_form(
    request: Request, reference: str, model: Mapping[str, Any]
) -> tuple[PolicyRecord, Document, StateForm]:
    service = service_of(request)
    record = await run_in_threadpool(service.store.policy, reference)
    decider = await service.policies.get(record.id)
    document = await run_in_threadpool(record.parsed)
    form = await run_in_threadpool(state_form, document, decider, model, request.query_params)
    return record, document, form


def _explained(document: Document | None) -> Explanation | None:
    if not isinstance(document, ProgramDocument):
        return None
    return explain(document.program, document.clock, document.option.type, document.model.rates)


def _explained_request(store: Store, shown: Shown) -> Explanation | None:
    """None if its dataset is gone, or if only an earlier version took such a request."""
    fields, solved = shown.request, shown.result and shown.result.solved
    with suppress(Refusal, NotFound):
        request = parse(PricingRequest, fields)
        if request.solve and solved:
            option = request.solve.at(fields["option"], solved.value)
            request = parse(PricingRequest, fields | {"option": option})
        dataset = store.datasets.get(request.dataset_id).info if request.dataset_id else None
        return explain_request(request, dataset)
    return None


@router.post("/pricings/{id}/cancel")
def cancel(request: Request, id: str) -> Response:
    record = service_of(request).queue.cancel(id)
    return RedirectResponse(f"/pricings/{record.id}", 303)


@router.get("/pricings/{id}/{plot}.svg")
async def result_plot(
    request: Request, id: str, plot: Literal["epsilon", "exercise"], narrow: Narrow = False
) -> Response:
    shown = Shown.of(await run_in_threadpool(service_of(request).store.pricings.get, id))
    if (result := shown.result) is None or (plot == "epsilon" and result.training is None):
        raise NotFound(f"pricing with an {plot} plot", id)

    def draw() -> str:
        from stopbox.plots.result import epsilon_svg, exercise_svg

        if plot == "epsilon":
            return epsilon_svg(result, narrow)
        return exercise_svg(result, narrow, shown.request)

    return await picture(request, draw)


def error_page(problem: Problem, headers: Mapping[str, str]) -> Response:
    html = _templates.get_template("error.html").render(problem=problem)
    return HTMLResponse(html, problem.status, {**HEADERS, **headers})


def _page(template: str, **values: object) -> Response:
    return HTMLResponse(_templates.get_template(template).render(values), headers=HEADERS)
