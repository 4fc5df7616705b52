"""The route, the client, and the two commands from a chain to an exotic's price."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

import stopbox
from stopbox import logs
from stopbox.api.examples import CALIBRATIONS
from stopbox.cli.main import commands
from tests.support.requests import european, option
from tests.support.service import bad_fields

CHAIN = Path(__file__).parents[2] / "examples" / "calibration" / "chain.csv"
MARKET = "--valuation-date 2027-01-04 --spot 100 --rate 0.04 --dividend 2027-02-09=0.6"
REQUEST = CALIBRATIONS["surface"]["value"]


@pytest.fixture
def run(monkeypatch, tmp_path):
    monkeypatch.setattr(logs, "configure", lambda *_: None)  # pytest keeps its own handlers
    monkeypatch.chdir(tmp_path)
    Path("chain.csv").write_bytes(CHAIN.read_bytes())
    Path("request.json").write_text(json.dumps(REQUEST))

    def run(line, status=0):
        done = CliRunner().invoke(commands, line.split(), catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done.stderr if status else done.stdout

    return run


def test_the_route_the_client_and_the_function_agree(api):
    reply = api.http.post("/v1/calibrations", json=REQUEST).raise_for_status().json()
    with stopbox.Client(api.url) as client:
        assert reply == client.calibrate(REQUEST) == stopbox.calibrate(REQUEST)
    assert reply["within_spread"] == 1
    assert "chain" in bad_fields(api.http.post("/v1/calibrations", json=REQUEST | {"chain": []}))


def test_a_chain_gives_a_model_a_picture_and_a_price(run):
    printed = run(f"calibrate chain.csv {MARKET} -o model.json --plot fit.svg")
    assert "137 of 146 options" in printed
    assert "Left out, stale: rows 35, 99. Row 35: its volatility is" in printed
    texts = list(ElementTree.parse("fit.svg").getroot().itertext())
    assert {"2027-01-22", "2028-01-14", "Stale"} <= set(texts)
    Path("put.json").write_text(json.dumps({"option": option("put", 80, european("2027-07-16"))}))
    result = json.loads(run("price put.json --model model.json --json"))
    row = next(line for line in CHAIN.read_text().splitlines() if "270716P00080000" in line)
    bid, ask = map(float, row.split(",")[3:5])
    assert bid - 0.03 < result["price"] < ask


def test_every_option_of_a_file_comes_back_with_its_row(run):
    items = json.loads(run(f"calibrate chain.csv {MARKET} --json"))["items"]
    assert [item["row"] for item in items] == list(range(2, 148))
    assert "must lie between 0 and the ask" in items[64]["left_out"]


def test_a_request_is_read_too_and_options_replace_its_fields(run):
    reply = json.loads(run("calibrate request.json --dividend-yield 0.03 --json"))
    assert reply == stopbox.calibrate(REQUEST | {"dividend_yield": 0.03})


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("calibrate chain.csv --valuation-date 2027-01-04 --rate 0.04", "--spot"),
        ("calibrate request.json --fit sabr", "'surface' or 'heston'"),
        ("calibrate request.json --column bid=x", "is for a chain"),
        ("calibrate request.json -o request.json", "the chain itself"),
        ("calibrate request.json --plot fit.png", ".svg"),
        ("price later.json --model model.json", "valuation_date: is 2027-01-04 here"),
        ("price model.json --model model.json", "a model of its own"),
        ("price later.json --model request.json", "stopbox calibrate -o"),
    ],
)
def test_what_would_not_be_honoured_is_refused(run, line, words):
    run("calibrate request.json -o model.json")
    Path("later.json").write_text(json.dumps({"option": option(), "valuation_date": "2027-01-05"}))
    assert words in run(line, status=2)
