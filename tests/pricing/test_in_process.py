import io
import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stopbox
from tests.support.requests import bermudan, european, market, option

PUT = {"option": option(exercise=bermudan(1, 4)), "model": {"type": "dataset", "rate": 0.06}}
SHOCKS = np.random.default_rng(0).standard_normal((300, 4))
PRICES = 36 * np.exp(np.cumsum(0.01 + 0.1 * SHOCKS, axis=1))


def test_arrays_frames_and_files_give_one_price(tmp_path):
    np.save(tmp_path / "paths.npy", PRICES)
    frame = pd.DataFrame(PRICES, columns=["t1", "t2", "t3", "t4"])
    text = io.StringIO(frame.to_csv(index=False))
    request = PUT | {"method": {"refine": False}}
    given = [PRICES, PRICES[:, :, None], frame, tmp_path / "paths.npy", text]
    prices = [stopbox.price(request, paths)["price"] for paths in given]
    with_today = np.insert(PRICES, 0, 36, axis=1)
    prices.append(stopbox.price(request, with_today, first_is_today=True)["price"])
    assert prices == pytest.approx([prices[0]] * 6, rel=0.02)
    assert len(set(prices[:5])) == 1
    assert "dataset_id" not in request["model"]


def test_a_history_may_be_a_series():
    """Its forward is the latest price grown at the rate."""
    prices = 50 * np.exp(np.cumsum(0.01 * SHOCKS.ravel()))
    series = pd.Series(prices, pd.bdate_range("2020-01-01", periods=len(prices)), name="Close")
    forward = option("asset", None, european(0.25))
    result = stopbox.price({"option": forward, "model": {"type": "history", "rate": 0.03}}, series)
    assert result["price"] == pytest.approx(prices[-1], rel=2e-3)


def test_learn_keeps_the_policy_that_was_priced():
    request = PUT | {"model": market()}
    learned = stopbox.learn(request)
    assert learned.result["price"] == stopbox.price(request)["price"]
    reopened = stopbox.Decider(json.loads(json.dumps(learned.policy)))
    states = [{"period": 2, "prices": [price]} for price in (25.0, 39.0)]
    decisions = learned.decider.decide_many(states)
    assert decisions == reopened.decide_many(states)
    assert [decision["action"] for decision in decisions] == ["stop", "continue"]


@pytest.mark.parametrize(
    ("changes", "paths", "options", "field"),
    [
        ({}, None, {}, "paths"),
        ({"model": market()}, PRICES, {}, "paths"),
        ({"model": market()}, None, {"header": True}, "header"),
        ({}, PRICES, {"layot": "wide"}, "layot"),
        ({}, PRICES[0], {}, "paths"),
        ({}, PRICES.astype(str), {}, "paths"),
        ({}, np.where(SHOCKS > 3, np.nan, PRICES), {}, "paths"),
        ({}, "no such file.csv", {}, "paths"),
        ({}, object(), {}, "paths"),
        ({}, [[object()]], {}, "paths"),
        ({}, PRICES.T[:, :, None], {}, "option.exercise"),
    ],
)
def test_bad_paths_are_refused(changes, paths, options, field):
    with pytest.raises(stopbox.Refusal) as refusal:
        stopbox.learn(PUT | changes, paths, **options)
    assert refusal.value.field == field


def test_the_example_finds_the_optimal_sale():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "own_simulator.py"))
    prices, (shocks, weights) = np.linspace(20, 80, 601), np.polynomial.hermite_e.hermegauss(60)
    value, holds = np.full_like(prices, -np.inf), {}
    for month in range(12, 0, -1):
        later = 0.7 * prices[:, None] + 15 + 3 * shocks
        best = np.maximum(value, prices - 0.15 * month)
        value = holds[month - 1] = np.interp(later, prices, best) @ weights / weights.sum()
    result, offers = example["learned"].result, example["offers"]
    assert result["price"] == pytest.approx(np.interp(48, prices, value), abs=0.2)
    sells = offers - 0.45 > np.interp(offers, prices, holds[3])
    assert list(example["decisions"]["action"] == "stop") == list(sells)
