"""Tiny requests that between them call every kernel."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from app.datasets.dataset import Dataset, DatasetInfo, ReadAs
from app.pricing.request import PricingRequest

_MARKET = {"spot": 1, "rate": 0.05}
_MODELS: list[dict[str, Any]] = [
    {"type": "heston", "v0": 0.1, "kappa": 1, "theta": 0.1, "sigma": 0.5, "rho": 0, **_MARKET},
    {"type": "rough_bergomi", "xi0": 0.1, "eta": 1, "hurst": 0.1, "rho": 0, **_MARKET},
    {"type": "fractional_brownian", "hurst": 0.3},
    {"type": "surge", "duration": 1},
]


def rehearsals() -> Iterator[tuple[PricingRequest, Dataset | None]]:
    """Each request, with its dataset if it has one."""
    exercise = {"style": "bermudan", "maturity": 1, "periods": 3}
    option = {"type": "put", "strike": 1, "exercise": exercise}
    method = {"train_paths": 20, "validation_paths": 20, "refine_paths": 2000}

    def request(model: dict[str, Any], **fields: Any) -> PricingRequest:
        small = {"option": option, "method": method, "test_paths": 64}
        return PricingRequest.model_validate(small | {"model": model} | fields)

    market = {"type": "black_scholes", "volatility": 0.2, **_MARKET}
    two = {"option": option | {"underlying": "min"}}
    yield request(market | {"assets": 2}, **two), None
    axes = {"features": ["asset_1", "asset_2"]}
    yield request(market | {"assets": 2}, **two, method=method | axes), None
    yield request(market, upper_bound=True, option=option | {"strike": 0.7}), None
    today = {"exercise": {"style": "bermudan", "times": [0, 1]}}
    barrier = {"barrier": {"type": "up_and_out", "level": 2}}
    yield request(market, option=option | today | barrier), None
    paper = {"refine": False, "train_paths": 20, "validation_paths": 20}
    yield request(market, method=paper, challengers=[{"name": "tree", "train_paths": 20}]), None
    for model in _MODELS:
        yield request(model, method=paper), None
    values = np.random.default_rng(0).random((20, 3, 1))
    info = DatasetInfo(paths=20, periods=3, assets=1, has_today=False, read_as=ReadAs(format="npy"))
    model = {"type": "dataset", "dataset_id": "rehearsal"}
    yield request(model, method={}, test_paths=None), Dataset(values, None, info)
