"""The overview page's calculator."""

import math
import re
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
import QuantLib as ql
from playwright.sync_api import expect

from stopbox.api.calculator import FIELDS, calculate
from tests.support.browser import PHONE, figures, submit

FIRST = {name: field.first for name, field in FIELDS.items()} | {"valuation_date": "2027-01-05"}
"""A Tuesday."""
EVE = {"type": "call", "strike": "100", "spot": "110", "maturity": "0.1", "rate": "1%"}


def answer(**typed):
    calculation = calculate(FIRST | typed)
    assert calculation.form.error is None
    return calculation.answer


def test_the_calculator_shows_price_greeks_and_boundary(page):
    """The figures are QuantLib's."""
    page.goto("/")
    submit(
        page,
        "Calculate",
        spot="52",
        strike="55",
        volatility="33%",
        rate="0.045",
        dividend_yield="1%",
    )
    shown = figures(page.locator("#calculator"))
    assert float(shown["Delta"]) == pytest.approx(-0.4809, abs=1e-4)
    assert float(shown["Theta"]) == pytest.approx(-2.514, abs=1e-3)
    submit(
        page, "Calculate", spot="36", strike="40", volatility="0.2", rate="6%", dividend_yield=""
    )
    assert figures(page.locator("#calculator"))["Price"] == "4.48667"
    expect(page.locator(".action")).to_have_text("Hold")
    assert page.locator(".region").bounding_box()["height"] > 100


def test_the_calculator_implies_volatility_and_names_a_bad_field(page):
    page.goto("/")
    typed = {"spot": "64", "strike": "60", "maturity": "0.8", "rate": "4%", "volatility": ""}
    submit(
        page,
        "Calculate",
        type="call",
        dividends="0.2=1.5; 0.6=1.5",
        market_price="7.95663",
        **typed,
    )
    assert figures(page.locator(".answer"))["Implied volatility"] == "28.00%"
    expect(page.get_by_text("No price would make it worth exercising today.")).to_be_visible()
    submit(page, "Calculate", strike='"><b>60')
    expect(page.get_by_role("alert")).to_have_text("""Strike: '"><b>60' is not a number.""")
    expect(page.get_by_label("Strike")).to_have_value('"><b>60')


def test_on_a_phone_the_eve_of_a_dividend_has_one_answer_on_the_first_screen(page):
    page.set_viewport_size(PHONE)
    page.goto("/")
    submit(page, "Calculate", valuation_date="2027-01-05", dividends="2027-01-06=2", **EVE)
    shown = page.locator(".answer")
    expect(shown).to_be_in_viewport(ratio=1, timeout=1000)
    expect(shown.locator(".action")).to_have_text("Exercise today")
    expect(shown).to_contain_text("Tuesday 2027-01-05")
    expect(shown).to_contain_text("worth exercising at or above 103.")
    assert figures(shown)["Payoff"] == "10"
    growth = math.exp(0.01 * 0.1)  # Holding leaves a European call on 108.
    european = ql.blackFormula(ql.Option.Call, 100, 108 * growth, 0.2 * 0.1**0.5, 1 / growth)
    assert float(figures(shown)["Value of holding"]) == pytest.approx(european, abs=0.002)
    assert page.locator(".boundary text").first.bounding_box()["height"] > 12


@pytest.mark.parametrize("calendar", ["weekdays", "NYSE"])
@pytest.mark.parametrize(
    ("years", "day", "headline"),
    [
        ("0.00274", "2027-01-06", "Exercise today"),
        ("0,003", "2027-01-06", "Exercise today"),
        ("0.005", "2027-01-07", "Hold"),
    ],
)
def test_a_dividend_in_years_agrees_with_its_date(calendar, years, day, headline):
    typed, dated = (answer(dividends=f"{at}=2", calendar=calendar, **EVE) for at in (years, day))
    assert (typed, typed.headline) == (dated, headline)


@pytest.mark.parametrize(
    "typed",
    [
        {},
        {"strike": "20000", "spot": "18000"},
        {"valuation_date": "2027-01-08"},
        EVE | {"dividends": "2027-01-06=2"},
        EVE | {"dividend_yield": "8%"},
    ],
)
def test_the_price_in_words_is_where_the_answer_changes(typed):
    [(side, level)] = re.findall(r"at or (below|above) ([\d.]+)\.$", answer(**typed).boundary)
    beyond = float(level) * (1.0015 if side == "below" else 0.9985)
    assert answer(**typed | {"spot": level}).headline == "Exercise today"
    assert answer(**typed | {"spot": str(beyond)}).headline == "Hold"


@pytest.mark.parametrize(
    ("calendar", "zone"),
    [("weekdays", "UTC"), ("ASX", "Australia/Sydney"), ("NYSE", "America/New_York")],
)
def test_today_is_the_exchanges(calendar, zone):
    before = datetime.now(ZoneInfo(zone))
    day = answer(valuation_date="", calendar=calendar, style="european").day
    assert any(f"taken as {now:%A %F}" in day for now in (before, datetime.now(ZoneInfo(zone))))


def test_an_option_that_expires_today_is_exercised_or_lapses():
    headlines = [answer(maturity="2027-01-05", spot=spot).headline for spot in ("36", "44")]
    assert headlines == ["Exercise today", "Let it lapse"]


def test_noise_is_zero_and_no_figure_has_an_exponent():
    exercised = answer(dividends="2027-01-06=2", **EVE).others
    assert (exercised["Gamma"], exercised["Vega"]) == ("0", "0")
    for size in ("0.00004", "40000000"):
        shown = answer(strike=size, spot=size)
        ticks = [label for _, label in shown.chart.price_ticks]
        texts = [*shown.main.values(), *shown.others.values(), *ticks]
        assert all(re.fullmatch(r"-?[\d.]+", text) for text in texts)
        assert float(shown.main["Price"]) / float(size) == pytest.approx(2.3196 / 40, rel=1e-3)


@pytest.mark.parametrize(
    ("typed", "error"),
    [
        ({"spot": "1,234"}, "Spot: '1,234' could be 1234 or 1.234. Write one of those."),
        ({"maturity": "2026-01-05"}, "Maturity: lies before today's date: the option has expired."),
        ({"dividends": "0.1=1; 0.2=-1"}, "Dividends, entry 2: should be greater than or equal"),
        ({"dividend_yield": "500%"}, "Dividend yield: should be less than or equal to 1"),
        ({"valuation_date": "3"}, "Today's date: "),
        ({"calendar": "Moon"}, "Exchange: is not one of the choices."),
    ],
)
def test_errors_use_the_forms_words(typed, error):
    assert calculate(FIRST | typed).form.error.startswith(error)
