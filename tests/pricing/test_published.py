"""The default method against published tables. benchmarks/accuracy.py runs all their cells."""

import numpy as np
import pytest

from benchmarks import barrier
from tests.support.requests import (
    american,
    assert_near,
    bermudan,
    market,
    option,
    priced,
    rough_bergomi,
)


@pytest.mark.parametrize(
    ("volatility", "truth"), [(0.2, 26.159), ([0.08, 0.16, 0.24, 0.32, 0.4], 37.985)]
)
def test_five_asset_max_calls(volatility, truth):
    """Becker, Cheridito and Jentzen, "Deep optimal stopping"."""
    contract = option("call", 100, bermudan(3, 9), underlying="max")
    model = market(100, volatility, 0.05, assets=5, dividend_yield=0.1)
    result = priced(contract, model, target_std_error=0.02)
    assert_near(result, truth, below=3e-3)
    assert len(result.training.features) == 2


def test_the_papers_barrier_price_needs_wider_boxes_and_the_default_beats_it():
    """Sturt reports 67.25 for eight unequal assets at 100, and one run deviates by about 0.2."""
    model = barrier.market("unequal", 8, 100)

    def mean_of_four_runs(**method):
        cell = {"method": barrier.cell(model, **method)["method"], "test_paths": 20_000}
        return np.mean([priced(barrier.OPTION, model, seed=k, **cell).price for k in range(4)])

    wide = mean_of_four_runs(epsilons=[k / 2 for k in range(1, 11)], box_scale=2)
    assert wide == pytest.approx(67.25, abs=0.3)
    assert mean_of_four_runs(epsilons=list(range(1, 11))) < wide - 0.3
    default = priced(barrier.OPTION, model, test_paths=50_000)
    assert default.price > 68.2
    training = default.training
    assert training.validation_after_refinement > training.validation_before_refinement


def test_the_surge_process():
    """Sturt reports 1.62. The other two figures are ours, from docs/measurements/ways.md."""
    contract, model = option("asset", None, bermudan(1, 50)), {"type": "surge", "duration": 5}
    printed = {"refine": False, "epsilons": [k / 100 for k in range(11)]}
    assert priced(contract, model, method=printed).price == pytest.approx(1.62, abs=0.012)
    for method, ours in (({"features": ["underlying"]}, 1.6645), ({}, 1.696)):
        result = priced(contract, model, method=method, test_paths=100_000)
        assert result.price == pytest.approx(ours, abs=3 * result.std_error + 0.001)


@pytest.mark.parametrize(
    ("hurst", "low", "high"), [(0.1, 1.048, 1.05), (0.7, 0.205, 0.208), (0.5, 0, 0)]
)
def test_fractional_brownian_motion(hurst, low, high):
    """Becker, Cheridito and Jentzen's bounds. Brownian motion is a martingale, so no policy gains.

    A small sample for learning costs up to 0.3%.
    """
    contract = option("asset", None, bermudan(1, 100))
    model = {"type": "fractional_brownian", "hurst": hurst}
    result = priced(contract, model, method={"refine_paths": 12_000}, test_paths=40_000)
    noise = 3 * result.std_error + 1e-6
    assert 0.997 * low - noise <= result.price <= high + noise


def test_a_seasoned_american_asian_call():
    """Longstaff and Schwartz's finite differences give 8.658."""
    averaging = {"elapsed": 0.25, "average_so_far": 100}
    contract = option("call", 100, american(2, start=0.25, periods=88), averaging=averaging)
    assert_near(priced(contract, market(100), test_paths=30_000), 8.658, below=4e-3)


def test_a_rough_bergomi_put():
    """Bayer, Pelizzari and Schoenmakers' lower bound is 13.14. docs/measurements has ours."""
    result = priced(
        option(strike=110), rough_bergomi(), method={"refine_paths": 20_000}, test_paths=100_000
    )
    assert result.price > 13.14
    assert result.price == pytest.approx(13.224, abs=0.045)
    assert result.training.features != ["underlying"]
