"""The pages of bonds, swaptions, custom contracts and live policies, in Chromium."""

import pytest
from playwright.sync_api import expect

from stopbox import Decider
from stopbox.api.state_form import state_form
from tests.api.test_state_form import ask
from tests.support.browser import PHONE, figures, submit
from tests.support.contracts import REQUESTS, document_of, learned


def visit(page, api, name):
    id = api.submit(REQUESTS[name])
    result = api.result(id)
    page.goto(f"/pricings/{id}")
    widths = page.locator("main img").evaluate_all("all => all.map(i => i.naturalWidth)")
    assert len(widths) == 2
    assert min(widths) > 0
    return result


def test_a_swaption_is_asked_by_its_swap_rate(page, api):
    result = visit(page, api, "swaption")
    expect(page.get_by_role("heading", level=1)).to_contain_text("payer swaption, strike 4.5%")
    assert "Dearest European" in figures(page.locator(".figures"))
    expect(page.locator("#redemptions tbody tr")).to_have_count(5)
    submit(page, "Decide", period="2", swap_rate="7%")
    answer = api.decide(result["policy_id"], {"period": 2, "swap_rate": 0.07}).json()
    expect(page.locator(".action")).to_have_text("Stop")
    shown = figures(page.locator("#decision"))
    assert float(shown["Payoff"]) == pytest.approx(answer["payoff"], rel=1e-5)


def test_a_convertible_is_asked_about_either_side(page, api):
    visit(page, api, "bond")
    expect(page.get_by_role("heading", name="When to call, put or convert")).to_be_visible()
    expect(page.locator("#events h3")).to_have_text(
        ["coupon", "put", "convert", "call", "maturity"]
    )
    page.get_by_label("Right").select_option(label="put, by the holder")
    submit(page, "Decide", period="2", prices="60")
    assert figures(page.locator("#decision"))["Payoff"] == "101"
    page.get_by_label("Right").select_option(label="call, by the issuer")
    submit(page, "Decide")
    expect(page.locator(".action")).to_have_text("Continue")


def test_a_custom_contracts_text_stays_text_and_fits_a_phone(page, api):
    page.set_viewport_size(PHONE)
    result = visit(page, api, "storage")
    expect(page.locator("#events h3").first).to_have_text('<b>&"$x^2$\\x1b[2J')
    expect(page.locator(".listing tbody td").first).to_contain_text("<b>")
    submit(page, "Decide", prices="45")
    expect(page.locator(".action")).to_have_text("Stop")
    page.get_by_label("stock").fill("0")
    submit(page, "Decide")
    expect(page.locator(".action")).to_have_text("Continue")
    assert page.locator("main b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    assert "The contract as events" in api.http.get(f"/policies/{result['policy_id']}").text


def test_a_shifted_state_shows_its_greeks_and_when_it_is_stale(page, api):
    visit(page, api, "live put")
    page.get_by_label("Shift of the volatility").fill("3%")
    submit(page, "Decide", prices="95")
    state = {"period": 1, "prices": [95], "shifts": {"volatility": 0.03}}
    answer, shown = (
        learned("live put").decider.decide(state, True),
        figures(page.locator("#decision")),
    )
    assert float(shown["Value of holding"]) == pytest.approx(answer["hold_value"], rel=1e-5)
    assert float(shown["Vega"]) == pytest.approx(answer["greeks"]["vega"], rel=0.01)
    expect(page.locator("#decision .notice")).to_have_count(0)
    page.get_by_label("Shift of the rate").fill("-0,02")
    submit(page, "Decide")
    expect(page.locator("#decision .notice")).to_contain_text("Stale")


def test_a_plain_option_is_shown_as_events_too(api, put):
    assert "strike - underlying" in api.http.get(f"/pricings/{put['id']}").text


@pytest.mark.parametrize("name", REQUESTS)
def test_the_form_can_be_sent_as_it_starts_and_after_the_last_date(name):
    assert ask(document_of(name)).answer.decision["hold_value"] > 0
    assert ask(document_of(name), period="", when="7").answer.headline == "Expired"


@pytest.mark.parametrize(
    ("name", "typed", "error"),
    [
        ("storage", {"variables.stock": ""}, "stock: is needed by this policy: its value now."),
        ("storage", {"variables.stock": "x"}, "stock: 'x' is not a number."),
        ("storage", {"right": "7"}, "Right: must be one of those listed."),
        ("swaption", {"prices": "0.04"}, "Swap rate: give it or prices, not both."),
        ("swaption", {"swap_rate": ""}, "Swap rate: is needed."),
        ("swaption", {"swap_rate": "4.5"}, "Swap rate: should be less than or equal to 1."),
        ("note", {"shifts.rate": "25"}, "Shift of the rate: should be less than or equal to 1."),
    ],
)
def test_errors_name_the_forms_field(name, typed, error):
    assert ask(document_of(name), **typed).form.error.startswith(error)


def test_openapi_shows_both_kinds_of_document(api):
    paths = api.http.get("/openapi.json").json()["paths"]
    taken, served = paths["/v1/policies"]["post"]["requestBody"], paths["/v1/policies/{id}"]["get"]
    for part in (taken, served["responses"]["200"]):
        kinds = part["content"]["application/json"]["schema"]["anyOf"]
        assert [x["$ref"].split("/")[-1] for x in kinds] == ["PolicyDocument", "ProgramDocument"]


def test_a_link_without_the_new_fields_is_answered():
    document = document_of("live put")
    form = state_form(document, Decider(document), {}, {"period": "4", "prices": "90"})
    assert form.answer.decision["payoff"] == 10
