"""Independent steps that between them call every kernel. Any process can run any of them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from stopbox.calibration import in_process as calibrations
from stopbox.paper.robust import learn_robust
from stopbox.policies import decider
from stopbox.policies.document import PolicyDocument
from stopbox.pricing import engine
from stopbox.pricing.warm_up_requests import (
    FEW_PATHS,
    MARKET,
    OPTION,
    PERIODS,
    REFINE_PATHS,
    put_request,
    warm_up_requests,
)
from stopbox.quotes import in_process as quotes
from stopbox.stopping.networks.fit import Effort, fit_network

Step = Callable[[], object]

TWO_ASSETS = {"model": MARKET | {"assets": 2}, "option": OPTION | {"underlying": "min"}}
"""It has no reference price, so it begins with the simulation's kernels and not the quotes'."""


def common_steps() -> list[Step]:
    """The first prices a plain put. The next each begin at a later part of that."""
    put, simulation = put_request(), put_request(**TWO_ASSETS)
    pricings = [partial(engine.price, request) for request in (put, simulation)]
    return [*pricings, _learn_from_arrays, _value_a_policy]


def rare_steps() -> list[Step]:
    pricings = (partial(engine.price, request, dataset=d) for request, d in warm_up_requests())
    return [decider.warm_up, quotes.warm_up, *pricings, calibrations.warm_up]


def _learn_from_arrays() -> None:
    random = np.random.default_rng(0)
    states = random.random((1, REFINE_PATHS))
    effort = Effort(inner=2, outer=2, steps=1, swaps=1)
    fit_network(None, states, states[0] ** 2, np.ones(REFINE_PATHS), effort, random).at(states)
    prices = random.random((PERIODS, 1, FEW_PATHS))
    paths = prices, 1 - prices[:, 0]
    learn_robust(
        *paths,
        *paths,
        floor=0.0,
        epsilons=None,
        solver="closure",
        time_limit=np.inf,
        progress=lambda _: None,
    )


def _value_a_policy() -> None:
    request = put_request(**TWO_ASSETS, method={"policy_id": "never_stops_early"})
    times = enumerate(np.linspace(0, 1, PERIODS + 1)[1:].tolist(), 1)
    document = {
        "format": 1,
        "option": request.plain_option,
        "assets": 2,
        "features": ["underlying"],
        "periods": [{"period": period, "time": time, "boxes": []} for period, time in times],
    }
    engine.price(request, policy=PolicyDocument.model_validate(document))
