"""The `stopbox` command."""

import json
import socket

import pytest
from typer.testing import CliRunner

from stopbox import logs
from stopbox.api.summary import estimate
from stopbox.cli.main import commands
from tests.api.test_datasets import PATHS, request
from tests.support.service import PUT, PUT_PRICE, QUICK, stopbox


@pytest.fixture
def price(tmp_path, monkeypatch):
    """Runs `stopbox price` in this process, on a request, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logs, "configure", lambda *_: None)  # pytest keeps its own handlers

    def run(request, *options):
        (tmp_path / "request.json").write_text(json.dumps(request), encoding="utf-16")
        return CliRunner().invoke(commands, ["price", "request.json", *options])

    return run


def test_price_needs_no_server():
    done = stopbox("price", "-", "--json", stdin=json.dumps(PUT).encode())
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["price"] == pytest.approx(PUT_PRICE, abs=0.01)


def test_the_summary_shows_the_result(price):
    request = QUICK | {"greeks": True}
    result = json.loads(price(request, "--json").stdout)
    lines = [line.split(maxsplit=1) for line in price(request).stdout.splitlines()]
    assert ["Price", estimate(result["price"], result["std_error"])] in lines
    assert ["Delta", estimate(**result["greeks"]["delta"])] in lines


@pytest.mark.parametrize(
    ("value", "std_error", "text"),
    [
        (4.47812, 0.00213, "4.4781 ± 0.0021"),
        (84213.7, 310.2, "84214 ± 310"),
        (4.4e-8, 2.1e-10, "0.00000004400 ± 0.00000000021"),
        (4.0, 0, "4"),
    ],
)
def test_figures_are_as_precise_as_their_error(value, std_error, text):
    assert estimate(value, std_error) == text


def test_a_saved_policy_gives_the_same_price(price):
    learned = json.loads(price(PUT | {"test_paths": 5000}, "--json", "--save-policy", "p").stdout)
    valued = json.loads(price(PUT | {"test_paths": 5000}, "--json", "--policy", "p").stdout)
    assert "training" not in valued
    assert valued["price"] == pytest.approx(learned["price"], abs=learned["std_error"])


def test_a_dataset_comes_from_a_file(price, tmp_path):
    (tmp_path / "paths.csv").write_bytes(PATHS)
    without_id = request("")
    del without_id["model"]["dataset_id"]
    done = price(without_id, "--json", "--dataset", "paths.csv", "--read", "first_is_today=true")
    assert json.loads(done.stdout)["european_price"] == pytest.approx(0.0564, abs=5e-5)


@pytest.mark.parametrize(
    ("request_", "options", "words"),
    [
        (PUT | {"sead": 1}, [], "request.json: sead: Unknown field"),
        (PUT | {"\x1b[2J": 1}, [], "\\x1b[2J"),
        (request("dat_1"), [], "--dataset"),
        (request("dat_1"), ["--dataset", "none.csv"], "none.csv: No such file"),
        (request("dat_1"), ["--dataset", "x", "--read", "layout=round"], "--read: layout"),
        (PUT, ["--dataset", "request.json"], "model.type"),
        (PUT, ["--read", "layout=long"], "--dataset"),
        (PUT | {"method": {"policy_id": "pol_1"}}, [], "--policy"),
        (PUT, ["--policy", "request.json"], "periods"),
        (PUT, ["--save-policy", "none/policy.json"], "no folder"),
    ],
)
def test_bad_input_is_named(price, request_, options, words):
    done = price(request_, *options)
    assert (done.exit_code, done.stdout) == (2, "")
    assert words in done.stderr


@pytest.mark.parametrize(
    ("name", "value"),
    [("STOPBOX_REDIS_URL", ""), ("STOPBOX_REDIS_URL", "localhost"), ("STOPBOX_API_KEYS", " , ")],
)
def test_a_bad_setting_is_named(name, value):
    done = stopbox("worker", **{name.removeprefix("STOPBOX_"): value})
    assert (done.returncode, name in done.stderr) == (2, True)


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = stopbox("serve", "--port", port, "--data-dir", tmp_path)
    assert (done.returncode, f"port {port}" in done.stderr) == (1, True)
