"""The picture of a program's policy shows what its decider answers."""

import numpy as np
import pytest

import stopbox
from stopbox.plots.policy import policy_svg
from stopbox.plots.slices import slice_view
from stopbox.plots.terms import levels_of
from stopbox.policies.document import read_document
from tests.plots.pictures import rasters, words
from tests.plots.test_policy import shade
from tests.support.contracts import EXACT, QUARTERS, RATES, REQUESTS, SHARE, document_of, learned
from tests.support.requests import heston


@pytest.mark.parametrize(
    ("name", "title", "time", "state"),
    [
        ("note", "knocked in", 0.25, {"variables": {"knocked": 1, "unpaid_coupons": 0}}),
        ("note", "not knocked in", 0.75, {"variables": {"knocked": 0, "unpaid_coupons": 0}}),
        ("bond", "holder: put", 1, {"right": "put"}),
        ("bond", "holder: convert", 1.5, {"right": "convert"}),
        ("bond", "issuer: call", 1, {"right": "call"}),
        ("storage", "holder: buy\nstock = 1", 0.5, {"right": "buy", "variables": {"stock": 1}}),
        ("swaption", "", 2, {}),
        ("live put", "", 0.5, {}),
    ],
)
def test_a_panel_agrees_with_single_decisions(name, title, time, state):
    view, seen = slice_view(document_of(name)), set()
    panel = [each.status for each in view.panels].index(title)
    for y in view.y.centres()[::5].tolist():
        market = {"swap_rate": y} if name == "swaption" else {"prices": [y]}
        stops = learned(name).decider.decide(state | market | {"time": time})["action"] == "stop"
        assert shade(view, time, y, panel) == stops
        seen.add(stops)
    assert seen == {True, False}


@pytest.mark.parametrize("narrow", [False, True])
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("note", {"redeem", "autocall", "coupon barrier", "down-and-in barrier", "strike 100"}),
        ("bond", {"end the bond", "conversion price", "trigger", "issuer: call"}),
        ("swaption", {"enter the swap", "swap rate, %", "strike 4.5%"}),
        ("storage", {"use the right", "stock = 2"}),
    ],
)
def test_each_product_has_its_own_words(name, expected, narrow):
    assert expected <= set(words(policy_svg(document_of(name), narrow)))


def test_on_the_last_date_a_swap_is_entered_above_its_strike():
    view = slice_view(document_of("swaption"))
    assert [shade(view, 5, rate) for rate in (0.044, 0.046)] == [0, 1]
    assert shade(view, 1, 0.046) == 0


def test_a_level_is_drawn_for_the_dates_that_have_it():
    [autocall] = (x for x in levels_of(document_of("note")) if x.label == "autocall")
    np.testing.assert_array_equal(autocall.at(np.arange(1, 5) / 4), [np.nan, 130, 120, np.nan])


def test_a_value_that_cannot_occur_yet_is_marked_and_not_decided():
    option = custom(PUT | {"end": False, "set": {"used": "used + 1"}}, variables={"used": 0})
    policy = stopbox.learn({"option": option, "model": SHARE, **EXACT}).policy
    view = slice_view(read_document(policy))
    first, last = view.panels[0], view.panels[-1]
    column = np.abs(view.x.centres() - 1 / 3).argmin()
    assert first.stops[:, column].any()
    assert last.impossible[:, column].all()


def test_a_fee_is_no_level():
    assert levels_of(document_of("storage")) == []


def quickly(option, model, paths=None):
    request = {"option": option, "model": model}
    if paths is None:
        request |= {"test_paths": 200, "method": {"refine_paths": 2000}}
    return read_document(stopbox.learn(request, paths).policy)


def custom(*events, **fields):
    dates = {"dates": {"end": 1, "periods": 3}}
    return {"type": "custom", "events": [dates | event for event in events], **fields}


def test_a_variable_that_follows_the_price_gets_an_axis():
    right = {"by": "holder", "pay": "best - underlying", "end": True}
    option = custom({"set": {"best": "max(best, underlying)"}}, right, variables={"best": 100})
    view = slice_view(quickly(option, SHARE))
    assert (view.x.title, view.y.title) == ("price", "best")
    assert [shade(view, price, 120, -1) for price in (60, 119)] == [1, 0]


PUT = {"by": "holder", "if": "underlying < 100", "pay": "100 - underlying", "end": True}
WALKS = np.random.default_rng(0).normal(size=(400, 3, 1)).cumsum(axis=1)


@pytest.mark.parametrize(
    ("option", "model", "paths", "word"),
    [
        (custom(PUT), heston(spot=100), None, "variance"),
        (custom(PUT | {"if": None, "pay": "underlying"}), {"type": "dataset"}, WALKS, "price"),
        (
            custom(PUT | {"if": None, "pay": "underlying"}),
            {"type": "fractional_brownian", "hurst": 0.2},
            None,
            "all earlier dates",
        ),
        (custom({"pay": "underlying"}), SHARE, None, "no one a right"),
        (
            REQUESTS["note"]["option"] | {"exercise": QUARTERS, "underlying": "min"},
            SHARE | {"assets": 2},
            None,
            "asset 2",
        ),
        (
            REQUESTS["swaption"]["option"],
            RATES | {"speed": [0.5, 0.05], "sigma": [0.01, 0.01], "correlation": -0.5},
            None,
            "ten-year zero rate",
        ),
    ],
)
def test_any_model_is_drawn(option, model, paths, word):
    svg = policy_svg(quickly(option, model, paths))
    assert rasters(svg)
    assert word in " ".join(words(svg))


def test_the_name_of_a_right_stays_text():
    shown = words(policy_svg(document_of("storage")))
    assert any(x.startswith("holder: <b>&") and x.endswith("$\\x1b[2J") for x in shown)
