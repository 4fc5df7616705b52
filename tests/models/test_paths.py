"""The simulated laws, against their formulas."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stopbox.policies.rule import Policy
from stopbox.simulation.simulator import Paths, Simulator, Stream
from tests.support.requests import bermudan, heston, market, option, request, rough_bergomi

ASSET = option("asset", None, bermudan(1, 4))


def simulator(model, contract=ASSET):
    asked = request(contract, model)
    return Simulator(asked.option, asked.model, asked.clock, seed=0)


def record(model, names, contract=ASSET, paths=100_000):
    return simulator(model, contract).record(names, Paths(Stream.TEST, range(paths), paired=False))


@pytest.mark.parametrize(
    "correlation",
    [
        0.4,
        -0.5,
        1,
        [[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]],
        [[1, -1, 0], [-1, 1, 0], [0, 0, 1]],
    ],
)
def test_black_scholes_has_the_stated_drifts_and_covariances(correlation):
    volatility, yields = np.array([0.1, 0.3, 0.5]), np.array([0, 0.1, -0.02])
    model = market([1, 2, 3], [*volatility], dividend_yield=[*yields], correlation=correlation)
    names = ["asset_1", "asset_2", "asset_3"]
    logs = np.log(record(model, names, ASSET | {"underlying": "max"})[:, -1])
    expected = np.full((3, 3), correlation, float)
    np.fill_diagonal(expected, 1)
    assert_allclose(np.corrcoef(logs), expected, atol=0.012)
    assert_allclose(logs.std(axis=1), volatility, rtol=0.01)
    means = np.log([1, 2, 3]) + 0.06 - yields - volatility**2 / 2
    assert_allclose(logs.mean(axis=1), means, atol=0.006)


@pytest.mark.parametrize("hurst", [0.05, 0.5, 0.9])
def test_fractional_brownian_motion_has_its_covariance_on_uneven_dates(hurst):
    times = np.array([0, 0.1, 0.15, 0.6, 1])
    contract = option("asset", None, {"style": "bermudan", "times": times.tolist()})
    values = record({"type": "fractional_brownian", "hurst": hurst}, ["underlying"], contract)[0]
    s, t = np.meshgrid(times, times)
    expected = (s ** (2 * hurst) + t ** (2 * hurst) - abs(s - t) ** (2 * hurst)) / 2
    assert_allclose(np.cov(values), expected, atol=0.015)


def test_the_surge_has_the_mean_of_its_definition():
    contract = option("asset", None, bermudan(1, 10))
    values = record({"type": "surge", "duration": 3}, ["underlying"], contract)[0]
    lifts = [[2 * s / 10 * (s <= t <= s + 3) for t in range(1, 11)] for s in range(1, 8)]
    assert_allclose(values.mean(axis=1), 0.5 + np.mean(lifts, axis=0), atol=0.008)


def test_rough_bergomi_has_the_law_of_its_variance():
    model = rough_bergomi(eta=1.0, hurst=0.1)
    prices, variances = record(model, ["underlying", "variance"], paths=40_000)
    times = np.array([0.25, 0.5, 0.75, 1])
    assert_allclose(variances.mean(axis=1), 0.09, rtol=0.025)
    assert_allclose(np.log(variances).var(axis=1), times**0.2, rtol=0.03)
    assert_allclose(prices.mean(axis=1), 100 * np.exp(0.05 * times), rtol=0.006)
    assert np.corrcoef(np.log(prices[0]), np.log(variances[0]))[0, 1] < -0.5


@pytest.mark.parametrize(
    ("model", "fields"),
    [
        (market(), {}),
        (market(assets=3, volatility=0.6, correlation=0.3), {"underlying": "min"}),
        (market([40, 10], [0.2, 0.7]), {"underlying": "basket", "weights": [1, -1]}),
        (market(dividends=[{"time": 0.4, "amount": 5}]), {"averaging": {}}),
        (heston(spot=36, sigma=2, rho=-0.9), {}),
        (rough_bergomi(spot=36), {}),
    ],
)
def test_every_control_has_mean_zero(model, fields):
    paths = simulator(model, option(**fields))
    rule = Policy.european(paths.periods, paths.traits).rule(logs=True)
    controls = paths.walk_all(rule, Paths(Stream.TEST, range(40_000), paired=False)).controls
    assert controls.std() > 0.5
    assert abs(controls.mean()) < 4 * controls.std() / len(controls) ** 0.5


@pytest.mark.parametrize("model", [market(assets=3), heston()])
@pytest.mark.parametrize("repeat", [2, 38])
def test_draws_that_are_given_move_paths_as_their_own_would(model, repeat):
    paths, names = simulator(model, ASSET | {"underlying": "max"}), ["underlying", "asset_1"]
    starts = paths.frames(Paths(Stream.TRAIN, range(21)))[:, 0]
    span, steps = range(21 * repeat), paths.steps_after(0, 2)
    own = Paths(Stream.TEST, span, True, starts, repeat, 0)
    draws = paths.draws(Stream.TEST, range(len(span) // 2), steps)
    expected = paths.record(names, own, 2)
    assert (paths.record(names, replace(own, draws=draws), 2) == expected).all()
    twice = replace(own, span=range(2 * len(span)), starts=np.tile(starts, 2), draws=draws)
    assert (paths.record(names, twice, 2) == np.tile(expected, 2)).all()
    one_each = replace(own, starts=starts.repeat(repeat, axis=1), repeat=1)
    assert (paths.record(names, one_each, 2) == expected).all()
