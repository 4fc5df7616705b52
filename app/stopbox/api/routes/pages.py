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
from stopbox.api.summary import figure, redemptions, summary
from stopbox.plots.labels import plain
from stopbox.schema.request import PricingRequest
from stopbox.schema.result import Result
from stopbox.store.collection import NotFound
from stopbox.store.policies import PolicyRecord
from stopbox.store.pricings import PricingRecord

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
        option, model = self.request["option"], self.request["model"]
        words = [option["exercise"]["style"], option["type"]]
        if option["type"] == "note":
            terms = {"callable": "callable", "autocall": "autocallable"}
            words[:1] = [word for term, word in terms.items() if option.get(term)]
        elif option.get("rights", 1) > 1:
            words = ["swing", f"{option['type']} of {option['rights']} rights"]
        elif "barrier" in option:
            words.insert(1, option["barrier"]["type"].replace("_", "-"))
        if "underlying" in option:
            words.append(f"on the {option['underlying']}")
        if "averaging" in option:
            words.append("over its average" if "underlying" in option else "on the average")
        strike = f", strike {plain(option['strike'])}" if "strike" in option else ""
        return f"{' '.join(words).capitalize()}{strike}, {model['type']}"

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
    service, record, form = service_of(request), None, None
    shown = Shown.of(await run_in_threadpool(service.store.pricings.get, id))
    if policy_id := shown.result and shown.result.policy_id:
        with suppress(NotFound):
            record, form = await _with_form(request, policy_id, shown.request["model"])
    return _page(
        "pricing.html",
        pricing=shown,
        rows=summary(shown.result) if shown.result else [],
        redemptions=redemptions(shown.result) if shown.result else [],
        policy=record,
        form=form,
        request_text=json.dumps(shown.request, indent=2, ensure_ascii=False),
    )


@router.get("/policies/{id}")
async def policy(request: Request, id: str) -> Response:
    """By its id or its name. A policy may have been imported, or outlive its pricing."""
    record, form = await _with_form(request, id, model={})
    lost = service_of(request).store.pricings.missing
    has_pricing = record.pricing_id and not await run_in_threadpool(lost, [record.pricing_id])
    return _page("policy.html", asked=id, policy=record, form=form, has_pricing=has_pricing)


async def _with_form(
    request: Request, reference: str, model: Mapping[str, Any]
) -> tuple[PolicyRecord, StateForm]:
    service = service_of(request)
    record = await run_in_threadpool(service.store.policy, reference)
    decider = await service.policies.get(record.id)
    return record, await run_in_threadpool(
        lambda: state_form(record.parsed(), decider, model, request.query_params)
    )


@router.post("/pricings/{id}/cancel")
def cancel(request: Request, id: str) -> Response:
    record = service_of(request).queue.cancel(id)
    return RedirectResponse(f"/pricings/{record.id}", 303)


@router.get("/pricings/{id}/{plot}.svg")
async def result_plot(
    request: Request, id: str, plot: Literal["epsilon", "exercise"], narrow: Narrow = False
) -> Response:
    result = Shown.of(await run_in_threadpool(service_of(request).store.pricings.get, id)).result
    if result is None or (plot == "epsilon" and result.training is None):
        raise NotFound(f"pricing with an {plot} plot", id)

    def draw() -> str:
        from stopbox.plots.result import epsilon_svg, exercise_svg

        return (epsilon_svg if plot == "epsilon" else exercise_svg)(result, narrow)

    return await picture(request, draw)


def error_page(problem: Problem, headers: Mapping[str, str]) -> Response:
    html = _templates.get_template("error.html").render(problem=problem)
    return HTMLResponse(html, problem.status, {**HEADERS, **headers})


def _page(template: str, **values: object) -> Response:
    return HTMLResponse(_templates.get_template(template).render(values), headers=HEADERS)
