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
    """But a note's mark between dates is interpolated across a jump, and so is now flagged."""
    decider, states = Decider(THEN[name]["document"]), THEN[name]["states"]
    decisions, then = decider.decide_many(states), dict(THEN[name]["answers"])
    if decider.option.type == "note":
        then["extrapolated"] = [
            was or (0 < x.get("time", 0) < decider.times[-1] and "at this time" in y["reason"])
            for was, x, y in zip(then["extrapolated"], states, decisions, strict=True)
        ]
        assert then["extrapolated"] != THEN[name]["answers"]["extrapolated"]
    for field, answers in then.items():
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
