"""Notes and swings as commit e478866 took them. It wrote the policies and answers in the JSON."""

import json
from pathlib import Path
from types import MappingProxyType

import pytest

from stopbox import Decider, Refusal
from stopbox.contracts.option import Option
from stopbox.schema.request import PricingRequest
from stopbox.simulation.simulator import Simulator
from tests.support.requests import market

THEN = json.loads(Path(__file__).with_name("notes-and-swings.json").read_text())


@pytest.mark.parametrize("name", THEN)
def test_a_policy_of_format_2_answers_as_it_did_on_dates_and_between(name):
    decisions = Decider(THEN[name]["document"]).decide_many(THEN[name]["states"])
    for field, answers in THEN[name]["answers"].items():
        money = field in ("payoff", "hold_value")
        expected = pytest.approx(answers, rel=1e-9, abs=1e-9) if money else answers
        assert [decision[field] for decision in decisions] == expected, field


@pytest.mark.parametrize("name", THEN)
def test_its_option_is_never_priced_as_a_plain_one(name):
    terms, model = THEN[name]["document"]["option"], market(assets=THEN[name]["document"]["assets"])
    option = Option.model_validate(terms)
    for given in terms, option, MappingProxyType(terms):
        request = PricingRequest(option=given, model=model)
        assert not request.is_plain
    with pytest.raises(Refusal, match="runs as a program"):
        Simulator(option, request.model, request.clock, 0)
