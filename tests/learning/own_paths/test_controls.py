import numpy as np
import pytest

from stopbox.learning.own_paths.controls import hedge_gains
from stopbox.simulation.simulator import Simulator
from tests.support.requests import market, option, paths_of, request


def gains_and_prices(contract, model):
    asked, prices = request(contract, model), paths_of(contract, model, "underlying", paths=4000)[0]
    prices = prices[:, ::2].astype(np.float32)
    return hedge_gains(Simulator(asked.option, asked.model, asked.clock, 0), prices), prices


@pytest.mark.parametrize(
    "model",
    [
        market(40, dividend_yield=0.2),
        {
            "type": "mean_reverting",
            "spot": 40,
            "level": 40,
            "speed": 2,
            "volatility": 0.2,
            "rate": 0,
        },
    ],
)
def test_the_hedge_of_a_drifting_price_gains_nothing_from_a_stopping_rule(model):
    gains, prices = gains_and_prices(option(), model)
    stops = np.vstack([prices[:-1] < 37, np.ones(prices.shape[1], bool)]).argmax(axis=0)
    stopped = gains[stops, np.arange(len(stops))]
    assert abs(stopped.mean()) < 3 * stopped.std() / len(stopped) ** 0.5
    assert np.corrcoef(gains[1], np.maximum(40 - prices[1], 0))[0, 1] > 0.4


def test_paths_with_a_memory_get_no_hedge():
    model = {"type": "fractional_brownian", "hurst": 0.3}
    assert gains_and_prices(option("asset", None), model)[0] is None
