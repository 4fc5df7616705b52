"""Random programs against a plain interpreter, and what a user is told of a faulty one."""

import random

import numpy as np
import pytest

from stopbox.program import interpreter
from stopbox.program.state import Observation, State
from stopbox.runtime.validation import Refusal, parse
from stopbox.schema.request import PricingRequest
from tests.support.programs import custom, random_contract, value_on_a_path
from tests.support.requests import dataset_of, market, priced, request

TIMES, RATE = [0.25, 0.5, 0.75, 1.0], 0.05
PUT = {"dates": {"end": 1, "periods": 4}, "by": "holder", "pay": "40 - underlying", "end": True}


@pytest.mark.parametrize("seed", range(25))
def test_paths_are_paid_what_a_plain_interpreter_pays(seed):
    contract = random_contract(random.Random(seed), TIMES)
    paths = np.random.default_rng(seed).lognormal(0, 0.4, (40, len(TIMES)))
    model = {"type": "dataset", "dataset_id": "d", "rate": RATE}
    result = priced(contract, model, dataset=dataset_of(paths), keep_policy=False)
    plain = [
        value_on_a_path(contract, dict(zip(TIMES, x, strict=True)), RATE) for x in paths.tolist()
    ]
    assert result.price == pytest.approx(np.mean(plain), abs=1e-9)
    assert sum(event.value for event in result.events) == pytest.approx(result.price, abs=1e-9)


@pytest.mark.parametrize("seed", range(25))
def test_both_parties_make_the_best_of_their_rights(seed):
    contract = random_contract(random.Random(seed), TIMES[:3], ("holder", "issuer"))
    trade = request(contract, market(1, 0.2, 0)).trade()
    program, prices = trade.program(), np.random.default_rng(seed).lognormal(0, 0.4, (3, 5))

    def before(k, variables):
        seen = Observation.of_prices(program, trade.model, TIMES[k], prices[k][None], prices[:0])
        later = interpreter.nothing if k == 2 else lambda state: before(k + 1, state.variables)
        return interpreter.value(program.dates[k].events, State(seen, variables), later)

    plain = [
        value_on_a_path(contract, dict(zip(TIMES, x, strict=False)), 0) for x in prices.T.tolist()
    ]
    assert before(0, np.array([[0.0] * 5, [1.0] * 5])) == pytest.approx(plain, abs=1e-9)


@pytest.mark.parametrize("method", [{}, {"engine": "deterministic"}])
def test_a_formula_with_no_value_fails_only_where_a_live_path_reaches_it(method):
    def price(**event):
        return priced(
            custom({"dates": [0.5, 1], "name": "odd"} | event), market(), method=method
        ).price

    with pytest.raises(Refusal, match=r"'odd' has no value at time 0\.5.*log"):
        price(pay="log(underlying - 36)")
    guarded = price(pay="log(underlying - 36) if underlying > 37 else 0")
    assert guarded == pytest.approx(
        price(**{"pay": "log(underlying - 36)", "if": "underlying > 37"})
    )
    assert guarded > 1


def test_idle_parts_are_named():
    never = {"dates": [1], "name": "jackpot", "if": "underlying < 0", "pay": 1, "with": {"k": 1}}
    counted = PUT | {"name": "exercise", "set": {"count": "count + 1"}}
    said = " ".join(priced(custom(counted, never, variables={"count": 0}), market()).warnings)
    assert all(part in said for part in ("variable count", "'jackpot' never", "its number k"))
    assert priced(custom(PUT), market()).warnings == []


def test_times_within_a_billionth_are_one_date():
    first, second = {"dates": [1], "set": {"x": 2}}, {"dates": [1 - 5e-10], "pay": "x"}
    assert priced(custom(first, second, variables={"x": 1}), market(rate=0)).price == pytest.approx(
        2
    )


REFUSED = [
    ("events.0.pay: .*undrelying.*underlying", [PUT | {"pay": "40 - undrelying"}], {}),
    ("events.0.pay: .*asset_2", [PUT | {"pay": "asset_2"}], {}),
    ("events.0.pay: .*2000", [PUT | {"pay": "1 + " * 600 + "1"}], {}),
    ("events.0.pay: .*_lowest", [PUT | {"pay": "_lowest"}], {}),
    ("events.0.set.n: .*declared", [PUT | {"set": {"n": 1}}], {}),
    ("events.0.with.k: .*4 dates", [PUT | {"with": {"k": [1, 2]}}], {}),
    ("events.0.dates: .*only a right", [{"dates": {"start": 0, "end": 1}, "pay": 1}], {}),
    ("events.0.pay: give pay", [{"dates": [1]}], {}),
    ("events.0.name: .*2 rights", [PUT, PUT], {}),
    ("events: .*5 rights", [PUT | {"name": name} for name in "abcde"], {}),
    ("events: .*100", [{"dates": [1], "pay": 1}] * 101, {}),
    ("events: .*5,000", [{"dates": {"end": x, "periods": 4000}, "pay": 1} for x in (1, 1.11)], {}),
    ("variables: .*8", [PUT], {"variables": dict.fromkeys("abcdefghi", 0)}),
    ("variables.time: .*meaning", [PUT], {"variables": {"time": 0}}),
    ("strike: .*custom", [PUT], {"strike": 40}),
]


@pytest.mark.parametrize(("said", "events", "terms"), REFUSED, ids=[x[0] for x in REFUSED])
def test_a_faulty_contract_is_refused_by_its_place(said, events, terms):
    with pytest.raises(Refusal, match=f"^option.{said}"):
        parse(PricingRequest, {"option": custom(*events, **terms), "model": market()})


@pytest.mark.parametrize("method", [{}, {"engine": "deterministic"}])
def test_a_contract_that_ends_now_is_what_it_pays(method):
    result = priced(custom(PUT | {"dates": [0]}), market(), method=method, greeks=True)
    assert (result.price, result.greeks.delta.value) == pytest.approx((4, -1))
