"""The shaded region is where the policy stops."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest

from stopbox.plots.policy import policy_svg
from stopbox.plots.regions import SOMETIMES, box_view
from stopbox.plots.slices import slice_view
from tests.plots.pictures import policy, rasters, words

PUT = policy([[([None], [33.0])], [([None], [30.0]), ([34.0], [45.0])], [], []], spot=[36.0])
MAX_CALL = {"type": "call", "strike": 100, "underlying": "max"}


def shade(view, x, y, panel=0):
    assert view.x.low < x < view.x.high
    assert view.y.low < y < view.y.high
    row, column = np.abs(view.y.centres() - y).argmin(), np.abs(view.x.centres() - x).argmin()
    return view.panels[panel].stops[row, column]


@pytest.mark.parametrize(
    ("time", "price", "expected"),
    [
        (0.25, 28, 1),  # an open end
        (0.25, 33.5, 0),
        (0.375, 28, 0),  # between two dates
        (0.5, 32, 0),
        (0.5, 39, 1),
        (0.5, 42, 0),  # in a box, but worthless
        (0.75, 28, 0),
        (1.0, 39, 1),  # the last date needs no box
        (1.0, 41, 0),
    ],
)
def test_one_feature_over_time(time, price, expected):
    assert shade(box_view(PUT), time, price) == expected


def test_the_picture_holds_the_view():
    svg = policy_svg(PUT)
    (pixels,) = rasters(svg)
    assert np.array_equal(pixels[:, :, 0] < 1, box_view(PUT).panels[0].stops > 0)
    assert {"stop", "continue", "strike 40", "spot", "years", "price"} <= set(words(svg))


def test_a_moving_barrier_cuts_the_region_off():
    barrier = {"type": "up_and_out", "level": 150, "growth": 0.25}
    document = policy([[([120.0], [None])]] * 2, option=MAX_CALL | {"barrier": barrier}, assets=2)
    view = box_view(document)
    assert [shade(view, 0.5, price) for price in (110, 165, 175)] == [0, 1, 0]
    assert [shade(view, 1.0, price) for price in (110, 190, 195)] == [1, 1, 0]
    assert {"up-and-out barrier", "largest price"} <= set(words(policy_svg(document)))


def test_two_features_get_a_panel_per_date():
    regions = [[([120.0, None], [None, 90.0])], [([110.0, None], [None, 130.0])], []]
    document = policy(regions, ["underlying", "second_largest"], MAX_CALL, assets=2)
    view = box_view(document)
    assert [shade(view, 115, 100, panel) for panel in (0, 1)] == [0, 1]
    assert shade(view, 122, 85) == 1
    shown = words(policy_svg(document))
    assert {"period 1, t = 0.333", "period 2, t = 0.667", "cannot occur"} <= set(shown)


def test_further_features_are_shaded_as_undecided():
    boxes = [([110.0, 90.0, None], [120.0, 95.0, None]), ([130.0, 90.0, 80.0], [140.0, 95.0, 85.0])]
    document = policy([boxes, []], ["asset_1", "asset_2", "asset_3"], MAX_CALL, assets=3)
    view = box_view(document)
    assert [shade(view, x, 92) for x in (115, 125, 135)] == [1, 0, SOMETIMES]
    assert "depends on asset 3" in words(policy_svg(document))


def edged(name, centre, sign, option=None, **fields):
    """A policy whose edge has the sign of `sign * (name - centre)`."""
    return policy(
        [[([None, 0.0], [None, None])], []],
        ["underlying", "edge"],
        option,
        {"centres": [centre], "widths": [1.0], "coefficients": [sign]},
        edge={"inputs": [{"name": name, "form": "raw"}], "terms": [[0]]},
        positive=True,
        **fields,
    )


def test_an_edge_on_one_price_is_shown_over_time():
    view = slice_view(edged("underlying", 33.0, -1.0, spot=[36.0]))
    assert [shade(view, 0.5, price) for price in (32, 34)] == [1, 0]


def test_an_edge_on_the_variance_is_shown_against_it():
    view = slice_view(edged("variance", 0.1, -1.0, spot=[36.0]))
    assert [shade(view, *state) for state in ((35, 0.05), (35, 0.15), (45, 0.05))] == [1, 0, 0]


def test_an_edge_on_many_assets_is_shown_on_two():
    document = edged("second_largest", 120.0, -1.0, MAX_CALL, assets=5, spot=[100.0] * 5)
    view = slice_view(document)
    states = ((150, 110), (110, 150), (150, 130), (90, 90))
    assert [shade(view, *state) for state in states] == [1, 1, 0, 0]
    assert "With asset 3 at 100, asset 4 at 100 and asset 5 at 100." in view.captions


def test_an_edge_on_history_keeps_its_own_axis():
    shown = words(policy_svg(edged("turbulence", 1.0, 1.0, spot=[36.0])))
    assert "edge: reward less continuing" in shown
    assert "the path's history" in " ".join(shown)


NOTE = {"type": "note", "strike": 100, "coupon": 0.1}
KNOCK_IN = {"barrier": {"type": "down_and_in", "level": 70}, "callable": True}


def test_a_swing_has_a_panel_for_each_number_of_rights():
    boxes = [([None, 1.0], [30.0, 1.0]), ([None, 2.0], [35.0, 2.0])]
    document = policy([boxes, [], []], ["underlying", "rights_left"], {"rights": 2})
    view = slice_view(document)
    assert [shade(view, 1 / 3, x, k) for k in (0, 1) for x in (28, 33, 37)] == [1, 0, 0, 1, 1, 0]
    assert {"1 right left", "2 rights left"} <= set(words(policy_svg(document)))


def test_a_note_is_shown_before_and_after_its_knock_in():
    boxes = [([105.0, 0.0], [None, 0.0]), ([120.0, 1.0], [None, 1.0])]
    document = policy([boxes, []], ["underlying", "knocked"], NOTE | KNOCK_IN)
    view = slice_view(document)
    assert [shade(view, 0.5, x, k) for k in (0, 1) for x in (95, 110, 125)] == [0, 1, 1, 0, 0, 1]
    assert [shade(view, 1.0, x) for x in (60, 125)] == [1, 1]
    assert {"redeem", "not knocked in", "knocked in"} <= set(words(policy_svg(document)))


def test_an_autocall_is_shaded_though_no_box_holds_it():
    terms = {"strike": 1, "autocall": 1.1, "coupon_barrier": 0.8, "initial_prices": [50]}
    document = policy([[], []], option=NOTE | terms, spot=[45.0])
    assert [shade(box_view(document), 0.5, x) for x in (1.05, 1.12)] == [0, 1]
    assert {"autocall", "coupon barrier"} <= set(words(policy_svg(document)))


def test_a_note_on_many_assets_has_a_row_for_each_status():
    terms = NOTE | KNOCK_IN | {"underlying": "min"}
    view = slice_view(edged("underlying", 110.0, 1.0, terms, assets=3, spot=[100.0] * 3))
    assert [panel.status for panel in view.panels] == ["not knocked in", "knocked in"]
    assert [shade(view, *state) for state in ((120, 115), (120, 105))] == [1, 0]


def test_one_asset_is_shown_at_its_raw_price_and_several_with_their_starts():
    terms = {"strike": 1, "initial_prices": [5000]}
    boxes = [[([None], [0.8])], []]
    shown = words(policy_svg(policy(boxes, option=terms, spot=[4500.0])))
    assert {"price", "4000", "5000", "strike 100%"} <= set(shown)
    terms = {"strike": 1, "initial_prices": [200, 40], "underlying": "min"}
    shown = words(policy_svg(policy(boxes, option=terms, assets=2)))
    assert "divided by that at the start: 200 and 40." in " ".join(shown)


def test_boxes_out_of_range_are_counted():
    document = policy([[([1.0], [2.0]), ([30.0], [33.0])], []], spot=[36.0], positive=True)
    assert "Boxes beyond this range: 1 of 2." in " ".join(words(policy_svg(document)))


def test_a_box_thinner_than_a_pixel_is_still_drawn():
    stops = box_view(policy([[([33.0], [33.0])]] + [[]] * 1999)).panels[0].stops
    assert np.count_nonzero(stops[:, :100]) == 1


def test_the_size_does_not_grow_with_boxes_or_dates():
    corners = np.random.default_rng(0).uniform(20, 40, (2000, 8)).tolist()
    svg = policy_svg(policy([[([x], [x + 0.05]) for x in row] for row in corners]))
    assert len(svg) < 150_000


@pytest.mark.parametrize(
    "document",
    [
        policy([[]]),
        policy([[], [], []], ["underlying", "memory_1", "rights_left"], {"rights": 2}),
        policy([[], []], option=NOTE | KNOCK_IN | {"underlying": "basket"}, assets=3),
        policy([[], []], option={"type": "asset", "strike": None}),
        policy([[([-1e308], [1e308])], []], option={"strike": 0}),
        policy([[([1e-300], [2e-300])], []], option={"strike": 1e-300}),
        policy([[([None, None], [None, None])], []], ["turbulence", "variance"]),
        policy([[], []], option={"barrier": {"type": "down_and_in", "level": -1e15, "growth": 5}}),
        edged("underlying", 1e308, 1e100, {"strike": -5}, spot=[1e-6]),
        edged("asset_1", 1, 1, {"underlying": "basket", "weights": [1, -1]}, assets=2, spot=[9, 8]),
    ],
)
def test_odd_policies_are_drawn(document):
    svg = policy_svg(document)
    assert rasters(svg)
    assert not {"nan", "inf"} & set(words(svg))


def test_the_same_text_on_any_thread_and_under_any_settings():
    documents = [PUT, policy([[([None], [20.0])], []])] * 2
    alone = [policy_svg(document) for document in documents[:2]] * 2
    with matplotlib.rc_context({"font.size": 30, "svg.fonttype": "path"}):
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(policy_svg, documents)) == alone
        assert matplotlib.rcParams["font.size"] == 30


def test_pyplot_is_never_loaded():
    policy_svg(PUT)
    assert "matplotlib.pyplot" not in sys.modules


def test_the_routes_load_without_matplotlib():
    code = "import sys, stopbox.api.routes.pages; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
