"""Slips that people make are priced with a warning, or refused with the unit."""

import numpy as np
import pytest

from stopbox.program.ledger import Ledger
from stopbox.runtime.validation import Refusal, parse
from stopbox.schema.plausibility import input_warnings
from stopbox.schema.references import check_references
from stopbox.schema.request import PricingRequest
from tests.support.requests import american, dataset_of, european, heston, market, option, request

TODAY = {"valuation_date": "2027-01-04"}
NOW = {"valuation_date": "2027-01-04T10:00:00-05:00"}
KNOCK_IN = {"type": "down_and_in", "level": 80}


def asked(changes):
    return parse(PricingRequest, {"option": option(), "model": market()} | changes)


def paying(**dividend):
    return {"model": market(dividends=[dividend])}


def warnings_of(request):
    found = input_warnings(request.option, request.model, request.clock)
    if request.is_plain:
        return found
    trade = request.trade()
    return [*found, *trade.product.warnings(Ledger.blank(trade.program()), trade.context())]


def note(**terms):
    return {"option": option("note", 36, **terms)}


SLIPS = {
    "coupon of 0.7 is read as 70%": note(coupon=0.7),
    "barrier of 0.7 is read in the same": note(barrier=KNOCK_IN | {"level": 0.7}),
    "autocall of 1 is read in the same": note(autocall=1),
    "coupon_barrier of 0.8": note(coupon=0.1, coupon_barrier=0.8),
    "the note is knocked in": note(barrier=KNOCK_IN),
    "give initial_prices": note(underlying="min") | {"model": market([36, 4000])},
    "cannot be called": note(exercise=european(), callable=True),
    "accrued before now": note(coupon=0.1, exercise={"style": "bermudan", "times": [0.1, 0.6]}),
    "30 years": {"option": option(exercise=american(30))},
    "500% a year": {"model": market(volatility=5)},
    "400% a year": {"model": market(volatility={"times": [1], "values": [4]})},
    "80% a year": {"model": heston(spot=36, dividend_yield=0.8)},
    "50% a year": {"model": market(rate=0.5)},
    "the first is 30": {"model": market(rate={"times": [30, 90], "values": [0.04, 0.05]})},
    "same units": {"option": option(strike=4000)},
    "90 years lies after maturity": paying(time=90, amount=2),
    "taken as paid": paying(time="2027-01-04", amount=2) | NOW,
    "50% of the price": paying(time=0.5, fraction=0.5),
    "basket is at 3680": {
        "option": option(strike=3600, underlying="basket", weights=[60, 40]),
        "model": market([36, 38]),
    },
    "knocked in": {"option": option(barrier=KNOCK_IN)},
    "only at a monitoring time": {
        "option": option(barrier=KNOCK_IN | {"monitoring": {"times": [1]}})
    },
    "at maturity only": {"option": option(exercise=european(), barrier=KNOCK_IN | {"level": 30})},
    "valuation's, 10:00": {"option": option(exercise=european("2027-01-05"))} | NOW,
    "start of that day": {"option": option(exercise=european("2027-01-05T16:00:00Z"))} | TODAY,
}


@pytest.mark.parametrize("words", SLIPS)
def test_a_slip_gets_one_warning_that_says_how_it_was_read(words):
    slip = asked(SLIPS[words])
    (warning,) = warnings_of(slip)
    assert words in warning


@pytest.mark.parametrize(
    "changes",
    [
        paying(time=0.5, amount=1),
        note(coupon=0.1, autocall=40, callable=True, barrier=KNOCK_IN | {"level": 25}),
        {"option": option(exercise=american("2057-01-04"))} | TODAY,
        {"option": option(strike=1, initial_prices=[4000]), "model": market(4100)},
        {
            "option": option(strike=0.1, underlying="basket", weights=[1, -1]),
            "model": market([36, 30]),
        },
    ],
)
def test_an_ordinary_request_gets_none(changes):
    plain = asked(changes)
    assert warnings_of(plain) == []


def every(tenor, maturity="2028-01-04"):
    return {"option": option(exercise={"style": "bermudan", "maturity": maturity, "every": tenor})}


def curve(name, times, values):
    return {"model": market(**{name: {"times": times, "values": values}})}


OWN = {"model": {"type": "dataset", "dataset_id": "d"}}
REFUSALS = [
    ("model.volatility: .*20% is 0.2", {"model": market(volatility=20)}),
    ("model.volatility: .*20% is 0.2", {"model": market(volatility="20%")}),
    ("model.rate.values.1: .*5% is 0.05", curve("rate", [1, 2], [0.5, 4.5])),
    ("model.v0: .*20% is 0.04", {"model": heston(v0=30)}),
    ("maturity: .*without quotes.*years", {"option": option(exercise=european("0.5"))}),
    ("strike: .*without quotes", {"option": option(strike="40")}),
    ("fraction: .*2% is 0.02", paying(time=0.5, fraction=2)),
    ("volatility.values.1: .*at least 0.2828", curve("volatility", [0.5, 1], [0.4, 0.2])),
    ("rate.times: must ascend", curve("rate", [2, 1], [0.01, 0.01])),
    ("rate.values: .*each of the 2 times", curve("rate", [1, 2], [0.01])),
    ("rate.values.1: .*forward rate", curve("rate", [1, 1.001], [0.01, 0.1])),
    ("rate.times: .*200", curve("rate", np.arange(1, 202) / 9, [0.01] * 201)),
    ("valuation_date: is needed", curve("rate", ["2028-01-04"], [0.01])),
    ("valuation_date: needs its offset", {"valuation_date": "2027-01-04T10:00:00"}),
    ("maturity: .*as timestamps", {"option": option(exercise=european("2027-01-04"))} | NOW),
    ("calendar: .*NYSE", {"calendar": "Narnia"} | TODAY),
    ("calendar: has no effect", {"calendar": "NYSE"}),
    ("every: .*3M", every("quarterly") | TODAY),
    ("maturity: must be a date", every("3M", 1)),
    (
        "times: .*after maturity",
        {"option": option(barrier=KNOCK_IN | {"monitoring": {"times": [2]}})},
    ),
    (
        "monitoring: .*exercise dates",
        {"option": option(barrier=KNOCK_IN | {"monitoring": "daily"})} | OWN,
    ),
    ("past_fixings: need fixings", {"option": option(averaging={"past_fixings": [1]})}),
    ("elapsed: .*past_fixings", {"option": option(averaging={"fixings": "daily", "elapsed": 1})}),
    ("initial_prices: .*one entry", {"option": option(initial_prices=[1, 2])}),
    ("option.type: .*dataset", {"option": option("rewards", None)}),
    ("option.strike: has no effect", {"option": option("rewards", 1)} | OWN),
    ("keep_policy: has no effect", {"keep_policy": False, "method": {"policy_id": "p"}}),
]


@pytest.mark.parametrize(("pattern", "changes"), REFUSALS, ids=[text for text, _ in REFUSALS])
def test_a_refusal_names_the_field_and_the_cure(pattern, changes):
    with pytest.raises(Refusal, match=pattern):
        asked(changes)


def test_names_may_be_written_in_capitals():
    watch = {"type": "Down_And_In", "level": 30, "monitoring": "DAILY"}
    loud = option("Put", exercise=american() | {"style": "AMERICAN"}, barrier=watch)
    quiet = option(exercise=american(), barrier=KNOCK_IN | {"level": 30, "monitoring": "daily"})
    ours = request(loud, market() | {"type": "Black_Scholes"}, calendar="nyse", **TODAY)
    assert ours == request(quiet, market(), calendar="NYSE", **TODAY)


def test_a_dataset_whose_paths_would_match_the_dates_is_told_so():
    with pytest.raises(Refusal, match="layout=transposed"):
        check_references(asked(OWN), dataset_of(np.ones((12, 5))).info, None)
