"""The files of examples/, and what `stopbox price` prints for the kinds of request among them."""

import json
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import stopbox
from stopbox import logs
from stopbox.cli.main import commands
from stopbox.schema.plausibility import input_warnings
from stopbox.schema.request import PricingRequest
from tests.support.requests import european, option

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def printed(monkeypatch):
    monkeypatch.setattr(logs, "configure", lambda *_: None)  # pytest keeps its own handlers

    def run(*arguments):
        done = CliRunner().invoke(commands, ["price", *map(str, arguments)])
        assert done.exit_code == 0, done.output
        rows = (line.partition("  ") for line in done.stdout.splitlines())
        return {name: value.strip() for name, _, value in rows}

    return run


@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*.json")), ids=lambda file: file.stem)
def test_an_example_is_valid_and_has_no_slip(file):
    request = PricingRequest.model_validate_json(file.read_text())
    assert input_warnings(request.option, request.model, request.clock) == []


def test_a_note_is_summarised_with_its_redemptions(printed):
    rows = printed(EXAMPLES / "note.json")
    assert rows["Side of the price"].startswith("upper bound")
    assert rows["Redeemed at 1.5"].endswith("100.0% by then")


def test_a_history_comes_from_a_file(printed, tmp_path):
    """Its forward is the latest price grown at the rate."""
    prices = 50 * np.exp(np.cumsum(0.01 * np.random.default_rng(0).standard_normal(800)))
    days = (date(2020, 1, 1) + timedelta(k) for k in range(len(prices)))
    history, request = tmp_path / "prices.csv", tmp_path / "request.json"
    history.write_text("Date,Close\n" + "\n".join(map("{},{:.4f}".format, days, prices)))
    forward = option("asset", None, european(0.25))
    request.write_text(json.dumps({"option": forward, "model": {"type": "history", "rate": 0.03}}))
    price = float(printed(request, "--dataset", history)["Price"].split()[0])
    assert price == pytest.approx(prices[-1], rel=2e-3)
    part = "--read", "assets=Close", "--read", "end=2020-12-31"
    price = float(printed(request, "--dataset", history, *part)["Price"].split()[0])
    assert price == pytest.approx(prices[365], rel=2e-3)
    found = stopbox.price(
        json.loads(request.read_text()), history, assets=["Close"], end="2020-12-31"
    )
    assert found["price"] == pytest.approx(price, abs=1e-3)
