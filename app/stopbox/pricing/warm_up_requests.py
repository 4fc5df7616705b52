"""Tiny requests that between them call every kernel."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stopbox.datasets.dataset import Dataset, DatasetInfo, HistoryInfo, ReadAs
from stopbox.models.union import MODELS
from stopbox.runtime.arrays import Floats
from stopbox.schema.request import PricingRequest

PERIODS, FEW_PATHS, REFINE_PATHS = 3, 20, 2000
"""The least that takes the branches of a real job, such as smoothing a boundary."""
EXERCISE = {"style": "bermudan", "maturity": 1, "periods": PERIODS}
OPTION: dict[str, Any] = {"type": "put", "strike": 1, "exercise": EXERCISE}
METHOD = {"train_paths": FEW_PATHS, "validation_paths": FEW_PATHS, "refine_paths": REFINE_PATHS}
CALLS = {"dates": [0.5], "price": 100}
BOND = {"type": "bond", "coupon": 0.03, "coupon_dates": [0.5, 1], "calls": CALLS}
MARKET = {"type": "black_scholes", **MODELS["black_scholes"].example}


def put_request(model: dict[str, Any] = MARKET, **fields: Any) -> PricingRequest:
    """A tiny Bermudan put, with these fields replaced."""
    small = {"option": OPTION, "model": model, "method": METHOD, "test_paths": 64}
    return PricingRequest.model_validate(small | fields)


def warm_up_requests() -> Iterator[tuple[PricingRequest, Dataset | None]]:
    """Each request, with its dataset if it has one."""
    two = {"option": OPTION | {"underlying": "min"}}
    yield put_request(MARKET | {"assets": 2}, **two), None
    fractions = {"option": two["option"] | {"initial_prices": [1, 1]}}
    yield put_request(MARKET | {"assets": 2}, **fractions), None
    axes = {"features": ["asset_1", "asset_2"]}
    yield put_request(MARKET | {"assets": 2}, **two, method=METHOD | axes), None
    yield put_request(MARKET, upper_bound=True, option=OPTION | {"strike": 0.7}), None
    today = {"exercise": {"style": "bermudan", "times": [0, 1]}}
    barrier = {"barrier": {"type": "up_and_out", "level": 2}}
    yield put_request(MARKET, option=OPTION | today | barrier), None
    paper = {"refine": False, "train_paths": FEW_PATHS, "validation_paths": FEW_PATHS}
    yield (
        put_request(MARKET, method=paper, challengers=[{"name": "tree", "train_paths": FEW_PATHS}]),
        None,
    )
    values = np.random.default_rng(0).random((FEW_PATHS, PERIODS, 1))
    info = DatasetInfo(
        paths=FEW_PATHS, periods=PERIODS, assets=1, has_today=False, read_as=ReadAs(format="npy")
    )
    yield put_request({"type": "rough_bergomi", **MODELS["rough_bergomi"].example}), None
    yield put_request(method={"engine": "deterministic"}, test_paths=None), None
    convertible = BOND | {"underlying": "min", "conversion": {"ratio": 100, "dates": [0.25]}}
    yield (
        put_request(MARKET | {"assets": 3}, option=convertible, method={"refine_paths": 100}),
        None,
    )
    note = OPTION | {"type": "note", "barrier": {"type": "down_and_in", "level": 0.7}}
    yield put_request(MARKET, option=note, method={}), None
    for name, model in MODELS.items():
        fields = {"type": name, **model.example}
        if name == "history":
            yield put_request(fields, method=paper), _history(values.ravel(), info)
        elif model.rates:
            yield put_request(fields, option=BOND, method={}), None
        elif "dataset_id" in fields:
            yield put_request(fields, method={}, test_paths=None), Dataset(values, None, info)
        else:
            yield put_request(fields, method=paper), None


def _history(noise: Floats, paths: DatasetInfo) -> Dataset:
    """A year of one asset's prices, within 5% of 1."""
    past = HistoryInfo(
        years=1, returns_per_year=len(noise) - 1, latest_prices=[1], volatilities=[0.2]
    )
    info = paths.model_copy(update={"paths": 1, "periods": len(noise), "history": past})
    return Dataset(1 + 0.05 * noise.reshape(1, -1, 1), None, info)
