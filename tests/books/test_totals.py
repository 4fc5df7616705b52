"""Totals, scenarios and VaR from the command, against QuantLib position by position."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import stopbox
from stopbox.books.historical import tail_risk
from tests.books.quoting import DAYS, RATE, VOLATILITY, american, refused, reply, run
from tests.datasets.reading import walks

EXAMPLES = Path(__file__).parents[2] / "examples"
MARKET = "--rate", RATE, "--valuation-date", "2027-01-04"
BOOK = f"""Symbol,Quantity,Underlying Price,Mark
ZQM,200,,88.4
ZQM270618C00090000,-2,,{american("call", 88.4, 90)}
ZQF270618P00300000,3,310,{american("put", 310, 300)}
"""


def value(zqm=0.0, zqf=0.0, volatility=0.0, rate=0.0, days=0):
    """Of BOOK, after these moves."""
    market = DAYS - days, VOLATILITY + volatility, RATE + rate
    call = american("call", 88.4 * (1 + zqm), 90, *market)
    return 200 * (88.4 * (1 + zqm) - call) + 300 * american("put", 310 * (1 + zqf), 300, *market)


def gains(*moves):
    return pytest.approx([value(*move) - value() for move in moves], abs=0.1)


def totals(*options, book=BOOK):
    return reply(book, *MARKET, *options)["totals"]


def pnl(*options, book=BOOK):
    return [scenario["pnl"] for scenario in totals(*options, book=book)["scenarios"]]


@pytest.fixture
def file(tmp_path):
    def write(text, name="file.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def test_totals_count_quantities_times_multipliers():
    found = totals("--greeks")
    assert (found["value"], found["left_out"]) == (pytest.approx(value()), [])
    delta = (value(zqm=1e-3) - value(zqm=-1e-3)) / (2e-3 * 88.4)
    assert found["markets"]["ZQM"]["delta"] == pytest.approx(delta, rel=1e-4)
    small = totals("--multiplier", 10)["markets"]["ZQF"]["value"]
    assert small == pytest.approx(30 * american("put", 310, 300))
    assert f"Total  {value():,.2f}" in run(BOOK, *MARKET).stdout


def test_a_total_names_the_rows_that_it_lacks():
    book = (
        BOOK + "ZQV1270618C00006000,1,20,3\nZQF270618P00300000,,310,20\nZQF261218P00300000,1,310,1"
    )
    found = totals("--grid", "spot=5%", book=book)
    assert found["value"] == pytest.approx(value())
    assert [entry["row"] for entry in found["left_out"]] == [5, 6, 7]
    assert found["scenarios"][0]["left_out"] == 3
    assert "but for 3 left out" in run(book, *MARKET).stdout


def test_a_position_at_its_payoff_is_in_the_totals():
    book = BOOK + "ZQF270618P00600000,1,310,290\n"
    assert totals(book=book)["value"] == pytest.approx(value() + 29_000)


def test_days_and_currencies_are_not_added_up():
    book = "type,strike,maturity,spot,quantity,currency\nput,90,1,88,1,USD\nput,90,1,88,2,EUR\n"
    flat = *MARKET, "--volatility", VOLATILITY
    assert "totals" not in reply(book, *flat)
    assert "--currency" in refused(book, *flat, "--grid", "spot=1%")
    found = reply(book, *flat, "--currency", "eur")["totals"]["value"]
    assert found == pytest.approx(2 * american("put", 88, 90, 365), abs=1e-4)
    dated = (
        book.replace("currency", "asof").replace("USD", "2027-01-04").replace("EUR", "2027-01-05")
    )
    assert "--valuation-date" in refused(
        dated, "--rate", 0, "--volatility", 0.3, "--grid", "days=1"
    )


def test_shorts_expect_assignment_and_closed_positions_nothing():
    rows = (
        f"ZQM270618C000{strike}000,{size}"
        for strike, size in [(50, 1), (55, -2), (60, 0), (95, -1)]
    )
    options = "--spot", 88.4, "--volatility", 0.2, "--dividend", "2027-01-05=3", "--exercise-today"
    listed = reply("\n".join(["symbol,quantity", *rows]), *MARKET, *options)["items"]
    assert [(one["row"], one["advice"]) for one in listed] == [
        (2, "exercise"),
        (3, "expect assignment"),
    ]


def test_a_grid_tries_every_combination():
    grid = "spot=-10%:10%:10%", "volatility=0,0.05", "spot.zqf=-25%", "rate=1%", "days=30"
    moves = [(spot, -0.25, vol, 0.01, 30) for spot in (-0.1, 0, 0.1) for vol in (0, 0.05)]
    assert pnl(*(f"--grid={axis}" for axis in grid)) == gains(*moves)


@pytest.mark.parametrize(
    "text",
    [
        "id,spot,spot.ZQF,volatility,days\ncrash,-20%,-30%,15%,\nquiet,,,-2%,7\n",
        "Spot shocks\n\nScenario;Spot (%);ZQF spot;Vol;Days\n"
        "crash;-20;-0,3;0,15;0\nquiet;0;0;-0,02;7",
        '[{"id": "crash", "spot": {"ZQM": -0.2, "ZQF": -0.3}, "volatility": 0.15},'
        '{"id": "quiet", "volatility": -0.02, "days": 7}]',
    ],
    ids=["plain", "european", "json"],
)
def test_a_file_of_scenarios(text, file):
    found = totals("--scenarios", file(text))["scenarios"]
    assert [each["id"] for each in found] == ["crash", "quiet"]
    assert [each["pnl"] for each in found] == gains((-0.2, -0.3, 0.15), (0, 0, -0.02, 0, 7))


DATES = pd.bdate_range(end="2027-01-11", periods=46, name="Date")
PRICES = pd.DataFrame(walks(3, 46).T, DATES, ["ZQF", "OTHER", "ZQM"])
PRICES.iloc[:30, 1] = np.nan


@pytest.mark.parametrize("horizon", [1, 5])
def test_a_history_up_to_the_valuation_date_gives_the_scenarios(horizon, file):
    moves = PRICES[:"2027-01-04"][["ZQM", "ZQF"]].pct_change(horizon).dropna()
    options = "--history", file(PRICES.to_csv()), "--horizon", horizon, "--confidence", "90%"
    found = totals(*options)
    assert [each["pnl"] for each in found["scenarios"]] == gains(*moves.to_numpy())
    assert found["scenarios"][-1]["id"] == "2027-01-04"
    losses = [value() - value(*move) for move in moves.to_numpy()]
    expected = np.quantile(losses, 0.9, method="inverted_cdf")
    assert found["risk"][0]["value_at_risk"] == pytest.approx(expected, abs=0.1)


def test_each_underlying_may_have_a_file_and_time_may_pass(file):
    first = file(PRICES.ZQM.rename("Close").drop(DATES[7]).to_csv(), "m.csv")
    second = file(PRICES.ZQF[::-1].to_csv(), "f.csv")
    options = "--history", f"zqm={first}", "--history", second, "--confidence", 0.9
    moves = PRICES[:"2027-01-04"].drop(DATES[7])[["ZQM", "ZQF"]].pct_change().dropna().to_numpy()
    assert pnl(*options, "--grid", "days=1") == gains(*((*move, 0, 0, 1) for move in moves))


def test_var_and_expected_shortfall_of_known_losses():
    outcomes = -np.random.default_rng(0).permutation(np.arange(1.0, 1001))
    assert list(tail_risk(outcomes, 0.99).values()) == [0.99, 990, 995.5]
    part = tail_risk(outcomes, 0.9975)
    assert (part["value_at_risk"], part["expected_shortfall"]) == (998, (1000 + 999 + 499) / 2.5)


@pytest.mark.parametrize(
    ("options", "text", "words"),
    [
        (["--grid", "spot=-10,10"], "", "percent sign"),
        (["--grid", "spot=0:10%:3%"], "", "end on LAST"),
        (["--grid", "spot.ZQX=1%"], "", "names none of 'ZQF', 'ZQM'"),
        (["--grid", "spot=1%", "--grid", "spot=2%"], "", "twice"),
        (["--grid", "spot=0:50%:0.01%", "--grid", "days=0:99:1"], "", "500,100 points"),
        (["--grid", "spot=1%", "--confidence", "99%"], "", "equally likely"),
        (["--horizon", 5], "", "needs --history"),
        (["--scenarios"], "spot,skew\n1%,2%\n", "'skew' should be spot"),
        (["--scenarios"], "spot\n1%\nx\n", "Row 3, column 1"),
        (["--scenarios"], "id,spot,note\na,1%,x\nTotal,1%,\n", "'Total' looks like no scenario"),
        (["--scenarios"], "spot %\n0.1\n", "a percentage or a decimal"),
        (["--history"], PRICES.ZQM.to_csv(), "no prices of 'ZQF'"),
        (["--history"], PRICES.ZQM.rename("Close").to_csv(), "--history AAPL=FILE"),
        (["--underlying", "ZQM", "--history"], PRICES.ZQF.to_csv(), "The history has 'ZQF'"),
        (["--history"], PRICES.to_csv(), "99% needs 100 scenarios, and there are 40"),
        (["--grid", "spot=1%", "--history"], PRICES.to_csv(), "can only add one move"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_scenarios_that_cannot_be_honoured_are_refused(options, text, words, file):
    assert words in refused(BOOK, *MARKET, *options, *([file(text)] if text else []))


def test_a_workbook_gets_the_totals_as_sheets(tmp_path):
    history = "--history", EXAMPLES / "history.csv", "--rate", RATE
    book = (EXAMPLES / "positions.csv").read_bytes()
    assert "The worst 5 of 1,002" in run(book, *history, "-o", tmp_path / "out.xlsx").stdout
    written, found = openpyxl.load_workbook(tmp_path / "out.xlsx"), reply(book, *history)["totals"]
    assert written["Totals"]["B3"].value == pytest.approx(54_000 - 1230 + 1005 - 6000)
    assert written["Scenarios"].max_row == 1003
    assert written["Risk"]["B2"].value == pytest.approx(found["risk"][0]["value_at_risk"])


def test_a_request_with_a_learned_position_takes_scenarios_too(file):
    model = {"spot": 88.4, "volatility": VOLATILITY, "rate": RATE}
    put = {"type": "put", "strike": 90, "exercise": {"style": "american", "maturity": DAYS / 365}}
    pricing = {"option": put, "model": {"type": "black_scholes", **model}}
    policy = stopbox.learn(pricing | {"method": {"engine": "deterministic"}}).policy
    item = {"policy_id": "put", "state": {"time": 0}, "market": "zqm", "quantity": -10}
    request = json.dumps({"markets": {"zqm": model}, "items": [item]})
    options = "--policy", f"put={file(json.dumps(policy))}", "--grid", "spot.ZQM=-5%", "--greeks"
    loss = 10 * (american("put", 88.4, 90) - american("put", 88.4 * 0.95, 90))
    assert reply(request, *options)["totals"]["scenarios"][0]["pnl"] == pytest.approx(
        loss, rel=0.01
    )
    assert "ZQM" in run(request, *options).stdout.upper()
