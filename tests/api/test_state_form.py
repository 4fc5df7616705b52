"""The form for a state on a pricing's page, and that it agrees with the plot above it."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from stopbox import Decider
from stopbox.api.state_form import state_form
from stopbox.plots.policy import policy_svg
from stopbox.plots.slices import slice_view
from tests.plots.pictures import policy, words
from tests.support.browser import PHONE, figures, submit
from tests.support.requests import bermudan, heston, option
from tests.support.service import OPTION, PUT

TWO = policy([[([None], [33.0])]] * 3, option={"underlying": "min"}, assets=2, spot=[36.0, 50.0])


def ask(document, **typed):
    """Send the form with its first values, but for these."""
    first = state_form(document, Decider(document), {}, {}).form.typed
    return state_form(document, Decider(document), {}, first | typed)


def test_a_typed_state_gets_the_answer_of_the_route(page, api, put, policy_id):
    page.goto(f"/pricings/{put['id']}")
    assert float(figures(page.locator(".figures"))["Reference price"]) == pytest.approx(
        4.4778, abs=1e-4
    )
    for price, action in ((31.2, "Stop"), (38.5, "Continue")):
        submit(page, "Decide", period="10", prices=str(price))
        expect(page.locator(".action")).to_have_text(action)
        answer = api.decide(policy_id, {"period": 10, "prices": [price]}).json()
        shown = figures(page.locator("#decision"))
        assert float(shown["Value of holding"]) == pytest.approx(answer["hold_value"], rel=1e-5)
        expect(page.locator("#decision .notice")).to_have_count(0)
    submit(page, "Decide", prices="31.2 <i>")
    expect(page.get_by_role("alert")).to_have_text("Price: '31.2 <i>' is not a number.")


def test_a_deterministic_policy_is_asked_by_date_with_its_barrier(page, api):
    exercise = {"style": "american", "maturity": "2027-12-17"}
    barrier = {"type": "down_and_in", "level": 33, "monitoring": "continuous"}
    request = PUT | {"valuation_date": "2027-01-04", "method": {"engine": "deterministic"}}
    id = api.submit(request | {"option": OPTION | {"exercise": exercise, "barrier": barrier}})
    api.result(id)
    page.goto(f"/pricings/{id}")
    assert figures(page.locator(".figures"))["Engine"] == "deterministic"
    submit(page, "Decide", when="2027-06-18", prices="33.5")
    expect(page.locator("#decision")).to_contain_text("has not been knocked in")
    submit(page, "Decide", knocked="true", prices="30")
    expect(page.locator(".action")).to_have_text("Stop")
    submit(page, "Decide", when="2027-12-18")
    expect(page.locator(".action")).to_have_text("Expired")
    expect(page.locator(".answer")).to_contain_text("2027-12-17")


def test_a_note_shows_its_side_its_redemption_and_the_issuers_decision(page):
    page.goto("/")
    page.get_by_role("button", name="Callable note").click()
    expect(page.locator(".figures")).to_contain_text("upper bound")
    assert {"Chance of a loss", "Expected life"} <= figures(page.locator(".figures")).keys()
    page.get_by_text("By date", exact=True).click()
    expect(page.locator("#redemptions tbody tr").last).to_contain_text("100.0%")
    submit(page, "Decide", period="3", prices="90 95 100")
    expect(page.locator("#decision")).to_contain_text(re.compile("The issuer should (?!not)"))
    submit(page, "Decide", knocked="true")
    expect(page.locator(".action")).to_have_text("Continue")
    assert page.locator(".policy img").evaluate("image => image.naturalWidth") > 0


def test_a_swing_is_asked_with_its_rights_left(page):
    page.goto("/")
    page.get_by_role("button", name="Gas swing").click()
    expect(page.locator(".figures")).to_contain_text("Rights used")
    expect(page.get_by_label("Rights left")).to_have_value("5")
    submit(page, "Decide", period="9", prices="31")
    expect(page.locator(".action")).to_have_text("Stop")
    submit(page, "Decide", rights_left="1")
    expect(page.locator(".action")).to_have_text("Continue")
    submit(page, "Decide", rights_left="6")
    expect(page.get_by_role("alert")).to_contain_text("Rights left: must lie between 0 and")


def test_the_variance_starts_as_the_models(page, api):
    contract = option("note", 10, bermudan(0.25, 2), coupon=0.1, autocall=11)
    id = api.submit({"option": contract, "model": heston(), "test_paths": 2000})
    api.result(id)
    page.goto(f"/pricings/{id}")
    expect(page.get_by_label("Variance")).to_have_value(str(heston()["v0"]))
    submit(page, "Decide", prices="5", variance="0.04")
    shown = figures(page.locator("#decision"))["Value of holding"]
    assert float(shown) == pytest.approx(50 + 10 * 0.125, abs=0.3)


def test_on_a_phone_a_date_is_chosen_or_a_time_typed_and_the_answer_is_in_view(page, put):
    page.set_viewport_size(PHONE)
    page.goto(f"/pricings/{put['id']}")
    expect(page.get_by_text("Years after the pricing")).to_be_visible()
    submit(page, "Decide", when="0.21", prices="31,2")
    expect(page.locator(".answer")).to_be_in_viewport(ratio=1, timeout=1000)
    expect(page.locator(".answer")).to_contain_text("before the date of period 11")
    submit(page, "Decide", period="11")
    expect(page.locator(".action")).to_have_text("Stop")
    expect(page.locator("#when")).to_have_value("")


@pytest.mark.parametrize(
    "terms",
    [
        {"type": "note", "strike": 1, "coupon": 0.1, "callable": True, "underlying": "min"},
        {"type": "put", "strike": 1, "underlying": "min"},
        {"type": "call", "strike": 1, "underlying": "max"},
        {"type": "put", "strike": 1, "underlying": "max"},
        {"type": "call", "strike": 1, "underlying": "basket"},
    ],
    ids=lambda terms: f"{terms['type']} on the {terms['underlying']}",
)
def test_a_state_read_off_the_plot_gets_the_same_answer(terms):
    """The edge reads every asset, so the caption must give the third as it was drawn."""
    sign = -1.0 if terms["type"] == "put" else 1.0
    centre = 0.8 if sign < 0 else 1.2
    document = policy(
        [[([None, 0.0], [None, None])]] * 2 + [[]],
        ["underlying", "edge"],
        terms | {"initial_prices": [200, 40, 75]},
        {"centres": [centre] * 3, "widths": [1.0] * 3, "coefficients": [sign] * 3},
        edge={
            "inputs": [{"name": f"asset_{k}", "form": "raw"} for k in (1, 2, 3)],
            "terms": [[0], [1], [2]],
        },
        positive=True,
        assets=3,
        spot=[196.0, 44.0, 77.0],
    )
    view, text = slice_view(document), " ".join(words(policy_svg(document)))
    [(third, value, lead)] = re.findall(r"With asset (.) at ([\d.]*\d)(?: times asset (.))?", text)
    time, seen = re.search(r"period 1, t = ([\d.]+)", text)[1], set()
    for row, column in np.random.default_rng(0).integers(view.x.cells, size=(40, 2)):
        axes = (view.x, column), (view.y, row)
        prices = {axis.title[-1]: axis.centres()[k] * axis.unit for axis, k in axes}
        prices[third] = float(value) * prices.get(lead, 1)
        typed = " ".join(f"{prices[k]:.6f}" for k in "123")
        stops = ask(document, period="", when=time, prices=typed).answer.headline == "Stop"
        assert stops == view.panels[0].stops[row, column]
        seen.add(stops)
    assert seen == {True, False}


@pytest.mark.parametrize(
    ("when", "headline"),
    [
        ("0.333", "Stop"),
        ("0,333", "Stop"),
        ("0.3330", "Continue"),
        ("1", "Stop"),
        ("1.01", "Expired"),
    ],
)
def test_the_time_of_a_title_is_its_date_and_one_past_the_last_has_expired(when, headline):
    assert ask(TWO, period="", when=when, prices="30 50").answer.headline == headline


@pytest.mark.parametrize("prices", ["240,5 48", "240.5, 48", "240,5; 48,0", "[240.5, 48]"])
def test_a_comma_within_a_number_is_its_decimal_mark(prices):
    assert ask(TWO, prices=prices).answer.state.endswith("with prices 240.5 48")


@pytest.mark.parametrize(
    ("typed", "error"),
    [
        ({"prices": "240,5"}, "Prices: must have one price for each of the 2 assets."),
        ({"prices": "18,120 48"}, "Prices: '18,120' could be 18120 or 18.12."),
        ({"prices": "1 1e99"}, "Prices, entry 2: should be less than"),
        ({"prices": ""}, "Prices: is needed."),
        ({"period": ""}, "Or another time: is needed"),
        ({"when": "0.5"}, "Or another time: must be empty"),
        ({"period": "", "when": "2027-01-04"}, "Or another time: needs a policy priced with a val"),
        ({"period": "4"}, "Exercise date: must lie between 1 and 3."),
    ],
)
def test_errors_use_the_forms_words(typed, error):
    shown = ask(TWO, **typed).form.error
    assert (shown[: len(error)], "_" in shown) == (error, False)


@pytest.mark.parametrize(
    "document",
    [
        policy([[], []]),
        policy([[], []], option={"averaging": {}}, spot=[36.0]),
        policy([[], []], ["underlying", "variance"]),
        policy([[], []], ["underlying", "memory_1"]),
        policy([[], []], option={"rights": 2}),
    ],
)
def test_the_form_can_be_sent_as_it_starts(document):
    assert ask(document).answer.headline == "Continue"


def test_a_link_that_says_when_by_period_keeps_its_meaning():
    form = state_form(TWO, Decider(TWO), {}, {"by": "period", "when": "1", "prices": "30 50"})
    assert "period 1 " in form.answer.state
