"""`method.policy_id` on a later day values what is left of the contract."""

import pytest

from stopbox.runtime.validation import Refusal
from tests.support.requests import assert_near, market, option, outcome

END, FIRST, LATER = "2027-07-06", "2027-01-04", "2027-03-10"
PAYING = market(100, 0.3, dividends=[{"time": "2027-06-01", "amount": 5}])
MONTHLY = {"style": "bermudan", "maturity": END, "every": "1M"}
AMERICAN = {"style": "american", "maturity": END}
BARRIER = {"type": "down_and_in", "level": 90}


def carried(contract, model, later=None, **fields):
    policy = outcome(contract, model, valuation_date=FIRST, test_paths=4, **fields).policy
    stored = {"policy": policy, "method": {"policy_id": "p"}, "test_paths": 20_000}
    return policy, outcome(later or contract, model, valuation_date=LATER, **stored).result


@pytest.mark.parametrize("fields", [{}, {"market_range": {"rate": 0.01}}])
@pytest.mark.parametrize(
    "contract", [option("call", 100, AMERICAN), option("put", 110, MONTHLY, barrier=BARRIER)]
)
def test_an_old_policy_earns_the_price_of_what_is_left(contract, fields):
    exact = outcome(contract, PAYING, valuation_date=LATER, method={"engine": "deterministic"})
    assert_near(carried(contract, PAYING, **fields)[1], exact.result.price, 3e-3, 5e-4)


def test_even_periods_keep_the_dates_that_they_had():
    contract = option("put", 110, {"style": "bermudan", "maturity": END, "periods": 6})
    policy, result = carried(contract, market(100))
    assert result.exercise_times == pytest.approx(policy.times()[2:] - 65 / 365)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"barrier": BARRIER | {"level": 85}}, r"barrier\.level is 90"),
        ({"exercise": MONTHLY | {"every": "2M"}}, "other exercise dates"),
        ({"exercise": MONTHLY | {"maturity": "2027-08-06"}}, "other exercise dates"),
    ],
)
def test_another_contract_is_refused(terms, cause):
    contract = option("put", 110, MONTHLY, barrier=BARRIER)
    with pytest.raises(Refusal, match=cause):
        carried(contract, market(100), contract | terms, method={"refine": False})


def test_an_average_must_have_aged():
    contract = option("call", 100, MONTHLY, averaging={})
    with pytest.raises(Refusal, match=r"elapsed is now 0\.178"):
        carried(contract, market(100), method={"refine": False})
    aged = contract | {"averaging": {"elapsed": 0.178, "average_so_far": 120}}
    assert carried(contract, market(100), aged, method={"refine": False})[1].price > 5
