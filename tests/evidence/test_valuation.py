"""A price has no bias, and its standard error tells how it varies with the seed."""

import numpy as np
import pytest

from stopbox.evidence.greeks import greeks
from stopbox.evidence.valuation import value_policy
from stopbox.simulation.simulator import Paths
from stopbox.simulation.tally import Tally, controlled
from tests.support.requests import bermudan, european, heston, market, option, priced
from tests.support.simulators import SILENT, quickly_learned, simulator_of

DATES = bermudan(1, 6)
MAX_CALL = option("call", 100, DATES, underlying="max")
FOUR = market(100, assets=4, dividend_yield=0.1)
CASES = {
    "put": (option(exercise=DATES), market(), 4e-4),
    "max": (MAX_CALL, FOUR, 0.01),
    "barrier": (MAX_CALL | {"barrier": {"type": "up_and_out", "level": 135}}, FOUR, 0.05),
    "heston": (option("put", 10, bermudan(0.25, 4)), heston(), 2e-4),
}
SEEDS = 60
"""The spread of so many values is good to 9%."""


@pytest.mark.parametrize("name", CASES)
def test_errors_are_honest_when_the_paths_run_to_a_target(name):
    contract, model, target = CASES[name]
    rule = quickly_learned(contract, model)
    simulators = (simulator_of(contract, model, seed) for seed in range(1, SEEDS + 1))
    found = [value_policy(each, rule, SILENT, target=target) for each in simulators]
    prices, errors = np.transpose([(each.price, each.std_error) for each in found])
    assert errors.max() <= target
    assert 0.72 < prices.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.28

    simulator = simulator_of(contract, model)
    walked = simulator.walk_all(rule, Paths(2, range(1_000_000)))
    plain = Tally.of(controlled(simulator, walked, found[0].beta))
    noise = np.hypot(plain.std_error, prices.std() / SEEDS**0.5)
    assert prices.mean() == pytest.approx(plain.mean, abs=4 * noise)
    assert errors.mean() * found[0].paths ** 0.5 < plain.std_error * 1000


def test_the_errors_of_pathwise_greeks_are_honest():
    rule, found = quickly_learned(MAX_CALL, FOUR), []
    for seed in range(1, SEEDS // 2 + 1):
        simulator = simulator_of(MAX_CALL, FOUR, seed)
        ours = value_policy(simulator, rule, SILENT, paths=8192)
        found.append(greeks(simulator, rule, ours, True, SILENT).model_dump(exclude_none=True))
    for name in found[0]:
        values, errors = (np.array([f[name][part] for f in found]) for part in found[0][name])
        assert 0.6 < np.sqrt(values.var(axis=0, ddof=1).mean() / np.mean(errors**2)) < 1.4, name


@pytest.mark.parametrize(
    ("contract", "many"),
    [
        (option(exercise=DATES), False),
        (option(strike=24, exercise=DATES), True),
        (option("call", 36, european(), barrier={"type": "up_and_out", "level": 75}), True),
    ],
)
def test_a_price_that_rests_on_rare_events_takes_more_paths(contract, many):
    result = priced(contract, market(), target_std_error=0.01)
    assert (result.test_paths > 30_000) == many
    assert not any("unreliable" in warning for warning in result.warnings)


def test_the_correlation_greek_of_independent_assets_is_the_slope_of_the_price():
    found = priced(MAX_CALL, FOUR, greeks=True, test_paths=50_000).greeks.correlation
    down, up = (priced(MAX_CALL, FOUR | {"correlation": x}).price for x in (-0.1, 0.1))
    assert found.value == pytest.approx((up - down) / 0.2, rel=0.05)
