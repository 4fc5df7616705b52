"""Puts the routes, access control and the error handling together."""

from functools import cache, partial
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.staticfiles import StaticFiles

from stopbox.api import openapi, problems
from stopbox.api.access import STATIC, AccessControl
from stopbox.api.middleware import RequestMiddleware, answer_error
from stopbox.api.routes import (
    calibrations,
    datasets,
    decisions,
    health,
    names,
    pages,
    policies,
    pricings,
    quotes,
)
from stopbox.api.service import Service

DESCRIPTION = """\
Prices options with early exercise, and says when to stop.

Run an example of `POST /v1/pricings`, and give its `result.policy_id` to the decision routes.
Rates, yields and volatilities are annual decimals, continuously compounded. Times are years.

There are three ways to a policy, and `result.training.learner` says what gave the stored one.

- `"method": {"refine": false}` gives the hypercubes of Sturt's robust optimization approach, from
  one minimum cut.
- `"method": {"features": ["underlying", "second_largest"]}` gives plain boxes on quantities that
  you name. A person can read them, and any language can apply them.
- The default solves the paper's problem, learns a rival by backward induction, and keeps the
  better. With several dimensions, its box is on a learned quantity, `edge`.
"""


def create_app(service: Service) -> FastAPI:
    app = FastAPIOffline(
        title="Stopbox",
        version=version("stopbox"),
        description=DESCRIPTION,
        lifespan=service.running,
        redoc_url=None,
        static_url=f"{STATIC}docs",
        redirect_slashes=False,  # `DELETE /v1/policies/$UNSET` must not reach the collection.
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None},
        exception_handlers=dict.fromkeys(problems.EXPECTED, answer_error),
    )
    app.state.service = service
    for module in (
        health,
        decisions,
        quotes,
        calibrations,
        pricings,
        policies,
        names,
        datasets,
        pages,
    ):
        app.router.routes.extend(module.router.routes)
    app.mount(f"{STATIC}pages", StaticFiles(packages=[("stopbox.api", "static")]))
    app.add_middleware(
        RequestMiddleware, guard=AccessControl(service.settings), metrics=service.metrics
    )
    app.openapi = cache(partial(openapi.document, app))  # type: ignore[method-assign]
    return app
