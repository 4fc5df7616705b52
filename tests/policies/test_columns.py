import datetime
from functools import cache
from typing import NotRequired

import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter
from typing_extensions import TypedDict

from stopbox import Decider, Refusal
from stopbox.policies import option_decider as module
from stopbox.policies.columns import Columns
from tests.support.requests import american, bermudan, heston, market, option, outcome

SIX = bermudan(2, 6)
BARRIER = {"type": "up_and_out", "level": 45}
CONTRACTS = {
    "put": (option(exercise=SIX), market()),
    "american": (option(exercise=american() | {"periods": 10}), market()),
    "best": (option("call", 36, SIX, underlying="max", barrier=BARRIER), market(assets=2)),
    "swing": (option(exercise=SIX, rights=3), market()),
    "average": (option(exercise=SIX, averaging={}), market()),
    "heston": (option(exercise=SIX), heston(spot=36)),
    "memory": (option("call", 36, SIX), {"type": "surge", "duration": 2}),
}
N = 700


@cache
def policy(name):
    contract, model = CONTRACTS[name]
    if name == "memory":
        contract = contract | {"strike": 0}
    return outcome(contract, model, test_paths=4, valuation_date="2027-01-04").policy


def columns_for(name, when):
    document, random = policy(name), np.random.default_rng(1)
    periods, scale = len(document.periods), 1 if name == "memory" else 36
    period = random.integers(1, periods + 1, N)
    prices = scale * np.exp(0.2 * random.normal(size=(N, periods, document.assets)))
    history = np.where((np.arange(periods) < period[:, None] - 1)[..., None], prices, np.nan)
    known = {
        "prices": prices[:, -1],
        "knocked": random.random(N) < 0.2,
        "average": prices.mean(axis=(1, 2)),
        "variance": random.uniform(0.01, 0.1, N),
        "rights_left": random.integers(0, 4, N),
        "history": history,
    }
    early = random.choice([0, 0.03], N)
    moments = {"period": period, "time": np.maximum(document.times()[period - 1] - early, 0)}
    return {field: known[field] for field in document.state} | {when: moments[when]}


def one_by_one(columns):
    states = [{name: x[k].tolist() for name, x in columns.items()} for k in range(N)]
    for state in states:
        if "history" in state:
            state["history"] = [row for row in state["history"] if not np.isnan(row[0])]
    return states


def assert_same(answers, decisions):
    assert list(answers) == list(decisions[0])
    for name in decisions[0]:
        expected = [decision[name] for decision in decisions]
        if name in ("payoff", "hold_value"):
            np.testing.assert_allclose(answers[name], np.array(expected, float), 1e-12, 1e-12)
        else:
            assert list(answers[name]) == expected


@pytest.mark.parametrize("when", ["period", "time"])
@pytest.mark.parametrize("name", CONTRACTS)
def test_columns_get_the_answers_of_single_states(name, when, monkeypatch):
    monkeypatch.setattr(module, "_BATCH", 500)
    decider, columns = Decider(policy(name)), columns_for(name, when)
    assert ("history" in columns) == (name == "memory")
    states = one_by_one(columns)
    decisions = [decider.decide(state) for state in states]
    assert {decision["action"] for decision in decisions} == {"stop", "continue"}
    assert_same(decider.decide_many(columns), decisions)
    assert_same(decider.decide_many(pd.DataFrame(states)), decisions)


def test_a_frame_is_answered_with_its_index_and_may_mix_moments():
    decider = Decider(policy("best"))
    states = [
        {"period": 2, "prices": [44.0, 30.0], "knocked": False},
        {"time": 0.5, "prices": [31.0, 40.0], "knocked": True},
        {"date": datetime.date(2027, 3, 1), "prices": [35.0, 38.0], "knocked": False},
    ]
    frame = pd.DataFrame(states, index=list("cab"))
    frame[["prices.0", "prices.1"]] = frame.pop("prices").tolist()
    frame["date"] = pd.to_datetime(frame["date"])
    for each in (frame, frame.convert_dtypes()):
        answers = decider.decide_many(each)
        assert list(answers.index) == list("cab")
        assert_same(answers, decider.decide_many(states))


def test_one_value_stands_for_every_state_and_none_is_allowed():
    decider, prices = Decider(policy("put")), [25.0, 39.0]
    for when in ({"period": 2}, {"date": "2027-03-01"}):
        expected = decider.decide_many([when | {"prices": [x]} for x in prices])
        assert_same(decider.decide_many(when | {"prices": prices}), expected)
    assert len(decider.decide_many({"period": 2, "prices": np.empty(0)})["action"]) == 0


@pytest.mark.parametrize(
    ("states", "field"),
    [
        ({}, "states.0.prices"),
        ({"period": [1, 2], "price": [30, 31]}, "states.price"),
        ({"period": [1, 2], "prices": [30, 31, 32]}, "states.period"),
        ({"period": [1, 2.5, 3], "prices": [30, 31, 32]}, "states.1.period"),
        ({"period": [1, 7, 3], "prices": [30, 31, 32]}, "states.1.period"),
        ({"period": [1, None, 3], "prices": [30, 31, 32]}, "states.1.period"),
        ({"period": 1, "prices": [30, -1, 32]}, "states.1.prices"),
        ({"period": 1, "prices": [30, np.nan, 32]}, "states.1.prices"),
        ({"period": 1, "prices": [30, np.inf, 32]}, "states.1.prices.0"),
        ({"period": 1, "prices": [[30, 31]]}, "states.0.prices"),
        ({"period": 1, "prices": [[30], [31, 32], [33]]}, "states.1.prices"),
        ({"period": 1, "prices": ["30"]}, "states.prices"),
        ({"period": 1, "prices.1": [30]}, "states.prices.0"),
        ({"period": 1, "time": 0.5, "prices": [30]}, "states.0.period"),
        ({"period": 1, "prices": [30, 31, 32], "knocked": [0, 0.5, 1]}, "states.1.knocked"),
        ({"date": ["2027-03-01", "soon", "2027-03-02"], "prices": [1, 2, 3]}, "states.1.date"),
        (pd.DataFrame(np.ones((2, 2))), "states"),
        (np.ones((2, 2)), "states.0"),
        (3, "states"),
        ([{"period": 1, "prices": [30]}, {"period": 1}], "states.1.prices"),
        ([{"period": 1.5, "prices": [30]}], "states.0.period"),
        ([{"period": 1, "prices": 30}], "states.0.prices"),
        ([{"period": 1, "prices": [30], "knocked": "no"}], "states.0.knocked"),
    ],
)
def test_bad_states_are_refused_by_name(states, field):
    with pytest.raises(Refusal) as refusal:
        Decider(policy("put")).decide_many(states)
    assert refusal.value.field == field


def test_fields_with_parts_are_named_by_their_paths():
    class Moves(TypedDict):
        rate: NotRequired[float]

    class Nested(TypedDict):
        amounts: dict[str, float]
        moves: NotRequired[Moves]
        name: NotRequired[str]

    schema = TypeAdapter(Nested)
    given = {"amounts.owed": [1, 2], "moves": {"rate": [0.01, None]}, "name": ["put", "call"]}
    columns = Columns(given, schema)
    assert columns.state(0) == {"amounts": {"owed": 1}, "moves": {"rate": 0.01}, "name": "put"}
    assert columns.state(1) == {"amounts": {"owed": 2}, "name": "call"}
    with pytest.raises(Refusal, match=r"moves\.spot: Unknown field"):
        Columns({"moves.spot": [1]}, schema)
