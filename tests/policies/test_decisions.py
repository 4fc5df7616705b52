import math

import numpy as np
import pytest
from pydantic import ValidationError

from stopbox.policies.decider import Decider
from stopbox.policies.document import PolicyDocument
from stopbox.runtime.validation import Refusal, field_errors
from stopbox.simulation.simulator import Paths, Simulator, Stream
from tests.support.requests import (
    american,
    bermudan,
    heston,
    market,
    option,
    outcome,
    request,
    rough_bergomi,
)

EDGE = {"features": ["underlying", "edge"], "refine_paths": 10_000}
SIX = bermudan(2, 6)
FIVE = market(36, [0.1, 0.2, 0.3, 0.4, 0.5], dividend_yield=[0.1, 0.1, 0.05, 0.1, 0.2])


def document(contract, boxes, times, **fields):
    periods = [{"period": k + 1, "time": t, "boxes": boxes(k)} for k, t in enumerate(times)]
    return {
        "format": 1,
        "option": contract,
        "features": ["underlying"],
        "periods": periods,
    } | fields


def below(level):
    return [{"lower": [None], "upper": [level]}]


def decider(*parts, **fields):
    return Decider(PolicyDocument.model_validate(document(*parts, **fields)))


def action(judge, price=30.0, **state):
    return judge.decide({"prices": [price], **state})["action"]


@pytest.mark.parametrize(
    ("contract", "model", "method"),
    [
        (option(exercise=SIX), market(), {"refine": False}),
        (option("call", 36, SIX, underlying="max"), FIVE, EDGE),
        (option("put", 36, SIX, underlying="min"), FIVE, EDGE),
        (option("call", 36, SIX, underlying="basket"), FIVE, EDGE),
        (option("put", 36, SIX, underlying="geometric", averaging={}), FIVE, EDGE),
        (option(exercise=SIX, barrier={"type": "down_and_in", "level": 33}), heston(spot=36), EDGE),
        (
            option(exercise=SIX, barrier={"type": "up_and_out", "level": 42}),
            rough_bergomi(spot=36),
            EDGE,
        ),
        (option("asset", None, SIX), {"type": "fractional_brownian", "hurst": 0.2}, EDGE),
    ],
)
def test_the_document_alone_gives_the_decisions_that_were_valued(contract, model, method):
    learned = outcome(contract, model, method=method, test_paths=100).policy
    policy = PolicyDocument.model_validate_json(learned.model_dump_json())
    asked, paths = request(contract, model), Paths(Stream.TEST, range(300))
    simulator = Simulator(asked.option, asked.model, asked.clock, seed=0)
    valued = simulator.walk(learned.policy().rule(simulator.terms.logs), paths).periods
    prices = simulator.record([f"asset_{k + 1}" for k in range(policy.assets)], paths).T
    extras = [name for name in policy.state if name not in ("prices", "history")]
    values = simulator.record(["underlying", *extras], paths)[1:].T
    judge = Decider(policy)
    for path, period in enumerate(valued):
        states = [
            {
                "period": t + 1,
                "prices": prices[path, t].tolist(),
                "history": prices[path, :t].tolist(),
            }
            | dict(zip(extras, values[path, t].tolist(), strict=True))
            for t in range(6)
        ]
        stops = [decision["action"] == "stop" for decision in judge.decide_many(states)]
        assert (stops.index(True) if any(stops) else -1) == period
    assert len(set(valued)) > 3


def test_the_edge_is_what_the_docs_define():
    contract = option("call", 36, SIX, underlying="max")
    policy = outcome(contract, FIVE, method=EDGE, test_paths=100).policy
    period, traits, judge, actions = policy.periods[2], policy.traits, Decider(policy), set()
    for prices in np.random.default_rng(0).uniform(20, 70, (200, 5)):
        first, second, third = np.argsort(-prices)[:3]
        top = prices[first]
        values = {
            ("underlying", "log"): math.log(top),
            ("second_largest", "per_underlying"): prices[second] / top,
            ("third_largest", "per_underlying"): prices[third] / top,
            ("crowd", "raw"): traits.volatility @ (prices / top) ** 4,
            ("leader_volatility", "raw"): traits.volatility[first],
            ("runner_up_volatility", "raw"): traits.volatility[second],
            ("leader_yield", "raw"): traits.dividend_yield[first],
        }
        inputs = np.array([values[i.name, i.form] for i in policy.edge.inputs])
        y = (inputs - period.edge.centres) / period.edge.widths
        terms = [(y / np.hypot(1, y))[term].prod() for term in policy.edge.terms]
        point = top, (top + 36) / 2 * np.dot(period.edge.coefficients, terms)
        inside = any(
            all(
                (low is None or low <= x) and (high is None or x <= high)
                for low, x, high in zip(box.lower, point, box.upper, strict=True)
            )
            for box in period.boxes
        )
        found = judge.decide({"period": 3, "prices": prices.tolist()})["action"]
        assert found == ("stop" if inside and top > 36 else "continue")
        actions.add(found)
    assert len(actions) == 2


def test_boxes_are_closed_and_the_last_date_takes_any_payoff():
    judge = decider(option(exercise=bermudan(1, 2)), lambda k: [] if k else below(33.1), [0.5, 1])
    assert [action(judge, price, period=1) for price in (33.1, 33.100001)] == ["stop", "continue"]
    assert [action(judge, price, period=2) for price in (39.99, 40)] == ["stop", "continue"]
    assert judge.decide({"period": 1, "prices": [31.25]})["payoff"] == 8.75


def test_a_bermudan_is_stopped_on_its_dates_only():
    contract = option(exercise={"style": "bermudan", "times": ["2027-02-01", "2027-03-01"]})
    judge = decider(
        contract, lambda _: below(35), [31 / 365, 59 / 365], valuation_date="2027-01-01"
    )
    days = ["2027-01-31", "2027-02-01", "2027-02-02", "2027-03-01", "2027-03-02"]
    assert [action(judge, date=day) == "stop" for day in days] == [False, True, False, True, False]
    assert [action(judge, time=t) for t in (0.08493, 0.086)] == ["stop", "continue"]


def test_an_american_uses_the_nearer_grid_time_on_its_side_of_a_dividend():
    times = [0.2, 0.4, 0.5 - 1e-9, 0.5, 0.8, 1]
    contract = option(exercise=american(start=0.2))
    judge = decider(contract, lambda _: below(35), times, dividend_times=[0.5])
    asked = [0.29, 0.31, 0.49, 0.5 - 1e-11, 0.5, 0.6, 1]
    periods = [judge.decide({"time": t, "prices": [30]})["period"] for t in asked]
    assert periods == [1, 2, 3, 3, 4, 4, 6]
    assert [action(judge, time=t) == "stop" for t in (0.19, 0.2, 1, 1.01)] == [
        False,
        True,
        True,
        False,
    ]


@pytest.mark.parametrize("kind", ["out", "in"])
def test_a_barrier_counts_the_past_and_the_present(kind):
    contract = option(exercise=bermudan(1, 2), barrier={"type": f"down_and_{kind}", "level": 25})
    judge = decider(contract, lambda _: below(35), [0.5, 1])
    for price, knocked, crossed in (
        (30, False, False),
        (25, False, False),
        (24, False, True),
        (30, True, True),
    ):
        decision = judge.decide({"period": 1, "prices": [price], "knocked": knocked})
        in_force = crossed == (kind == "in")
        assert (decision["action"] == "stop") == (decision["payoff"] > 0) == in_force


def test_extrapolated_is_true_only_beyond_what_training_saw():
    def flags(**method):
        judge = Decider(outcome(option(), market(), method=method, test_paths=100).policy)
        states = [{"period": 1, "prices": [price]} for price in (0.01, 10, 36, 1e5)]
        return [decision["extrapolated"] for decision in judge.decide_many(states)]

    assert flags() == [True, False, False, True]
    assert flags(refine=False) == [True, True, False, True]


@pytest.mark.parametrize(
    ("field", "changes"),
    [
        ("knocked", {"knocked": None}),
        ("average", {"average": None}),
        ("variance", {"variance": None}),
        ("history", {"history": None}),
        ("history", {"history": [30, 31]}),
        ("history.0", {"history": [[30, 31]]}),
        ("prices", {"prices": [1, 2]}),
        ("prices", {"prices": [-1]}),
        ("period", {"period": 3}),
        ("period", {"period": None}),
        ("period", {"time": 1}),
        ("date", {"period": None, "date": "2027-01-01"}),
    ],
)
def test_a_state_that_does_not_fit_names_its_field(field, changes):
    contract = option(
        exercise=bermudan(1, 2), averaging={}, barrier={"type": "up_and_out", "level": 50}
    )
    judge = decider(
        contract, lambda _: [], [0.5, 1], features=["variance", "memory_3"], positive=True
    )
    good = {
        "period": 2,
        "prices": [30],
        "knocked": False,
        "average": 31,
        "variance": 0.1,
        "history": [32],
    }
    assert judge.decide(good)["payoff"] == 9
    bad = {name: value for name, value in (good | changes).items() if value is not None}
    with pytest.raises(Refusal) as refusal:
        judge.decide_many([good, bad])
    assert refusal.value.field == f"states.1.{field}"


@pytest.mark.parametrize(
    ("field", "boxes", "changes"),
    [
        ("format", [], {"format": 4}),
        ("features.0", [], {"features": ["asset_2"]}),
        ("edge", [], {"features": ["edge"]}),
        ("state", [], {"state": ["prices", "variance"]}),
        ("periods", [], {"option": option()}),
        ("periods.0.boxes.0", [{"lower": [2], "upper": [1]}], {}),
        ("periods.0.boxes.0", [{"lower": [1, 1], "upper": [2, 2]}], {}),
        ("periods.0.boxes.0.upper.0", below(math.nan), {}),
    ],
)
def test_a_document_that_does_not_hold_together_is_refused(field, boxes, changes):
    data = document(option(exercise=bermudan(1, 1)), lambda _: boxes, [1]) | changes
    with pytest.raises(ValidationError) as refusal:
        PolicyDocument.model_validate(data)
    assert field_errors(refusal.value.errors(), data)[0].field == field
