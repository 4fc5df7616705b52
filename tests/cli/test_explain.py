"""`stopbox explain`, and the summary of each kind of contract."""

import json
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from stopbox import logs
from stopbox.cli.main import commands
from tests.support.contracts import EXACT, QUARTERS, REQUESTS, SHARE, learned

EXAMPLES = sorted(Path(__file__).parents[2].joinpath("examples").glob("*.json"))


@pytest.fixture
def run(monkeypatch):
    """Runs a command in this process, on a request."""
    monkeypatch.setattr(logs, "configure", lambda *_: None)  # pytest keeps its own handlers
    return lambda command, request, *options: CliRunner().invoke(
        commands, [command, "-", *options], input=json.dumps(request)
    )


def cells(done):
    assert done.exit_code == 0, done.output
    return [re.split(r" {2,}", line.strip()) for line in done.stdout.splitlines()]


@pytest.mark.parametrize("file", EXAMPLES, ids=lambda file: file.stem)
def test_every_example_is_explained_on_a_screen_or_two(run, file):
    lines = cells(run("explain", json.loads(file.read_text())))
    assert {"dates", "pay"} <= {line[0] for line in lines}
    assert len(lines) < 80


def test_a_put_is_one_right_and_what_never_happens_is_left_out(run):
    option = {"type": "put", "strike": 40, "exercise": QUARTERS | {"periods": 50}}
    lines = cells(run("explain", {"option": option, "model": SHARE}))
    assert lines[lines.index([""]) + 1 :] == [
        ["exercise"],
        ["dates", "50 dates from 0.02 to 1, 0.02 apart"],
        ["with", "strike = 40"],
        ["if", "strike - underlying > 0"],
        ["by", "the holder, who may choose it"],
        ["pay", "strike - underlying"],
        ["end", "nothing follows it"],
    ]


def test_a_window_is_its_two_ends_with_their_days(run):
    option = {
        "type": "put",
        "strike": 40,
        "exercise": {"style": "american", "maturity": "2028-01-04"},
    }
    lines = cells(
        run("explain", {"option": option, "model": SHARE, "valuation_date": "2027-01-04"})
    )
    assert ["dates", "any time from 0 (2027-01-04) to 1 (2028-01-04)"] in lines


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("note", ["Callable autocallable note, strike 100"]),
        ("note", ["with", "coupon = 3.5, 2.5, 2.5, 2.5"]),
        ("note", ["with", "level = 130, 120"]),
        ("bond", ["A default comes at a rate of 3% a year. It pays 40, and ends the contract."]),
        ("swaption", ["exercise: 2 more like it"]),
        ("storage", ['<b>&"$x^2$\\x1b[2J']),
        ("storage", ["Today, stock = 1."]),
    ],
)
def test_terms_are_shown_as_the_events_have_them(run, name, line):
    assert line in cells(run("explain", REQUESTS[name]))


def test_a_dataset_gives_its_assets(run, tmp_path):
    (file := tmp_path / "paths.json").write_text(json.dumps([[[1, 2], [3, k]] for k in range(9)]))
    option = {
        "type": "put",
        "strike": 3,
        "underlying": "min",
        "exercise": QUARTERS | {"periods": 2},
    }
    request = {"option": option, "model": {"type": "dataset"}}
    assert "--dataset" in run("explain", request).stderr
    lines = cells(run("explain", request, "--dataset", str(file)))
    assert ["underlying is the smallest of the 2 prices."] in lines


def test_a_misspelt_formula_is_named(run):
    option = {"type": "custom", "events": [{"dates": [1], "pay": "underling"}]}
    done = run("explain", {"option": option, "model": SHARE})
    assert (done.exit_code, done.stdout) == (2, "")
    assert "option.events.0.pay" in done.stderr


def test_a_swaptions_summary_is_a_rates_desks(run):
    lines, result = cells(run("price", REQUESTS["swaption"])), learned("swaption").result
    rows = {line[0]: line[1:] for line in lines}
    dearest = float(rows["Dearest European"][0].partition(",")[0])
    assert dearest == pytest.approx(result["dearest_european"]["price"], rel=1e-5)
    assert rows["Exercised at 2"][0].startswith(f"{result['exercise_probability'][1]:.1%}")
    for title, times, values in [
        ("Sigma of the short rate", "12345", result["sigma"]["values"]),
        ("Sensitivity to the curve", "15", result["greeks"]["curve"]["value"]),
        ("Sensitivity to the volatilities", "12345", result["greeks"]["volatilities"]["value"]),
    ]:
        table = lines[lines.index([title]) + 2 :][: len(times)]
        assert [row[0] for row in table] == list(times)
        assert [float(row[1]) for row in table] == pytest.approx(values, rel=1e-3)


def test_a_solved_note_shows_its_coupon_and_events_that_add_up(run):
    option = {"type": "note", "strike": 100, "exercise": QUARTERS, "accrual_start": -0.1}
    request = {"option": option, "model": SHARE, "solve": {"for": "coupon", "price": 99}, **EXACT}
    rows = {line[0]: line[1] for line in cells(run("price", request)) if len(line) > 1}
    accrued = 10 * float(rows["Solved for coupon"])
    assert float(rows["Accrued interest"]) == pytest.approx(accrued, rel=1e-4)
    assert float(rows["Clean price"]) == pytest.approx(99 - accrued, abs=0.01)
    values = [float(rows[name]) for name in ("coupon", "loss", "maturity")]
    assert sum(values) == pytest.approx(float(rows["Price"]), abs=3e-4)
