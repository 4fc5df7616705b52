"""The Python client, against a real service."""

import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest

from stopbox.client import Client, PricingFailed, StopboxError, shapes
from tests.support.service import ENDLESS, PUT, PUT_PRICE, QUICK, STATE

PATHS = b"1.5,2.5\n3.5,1.25\n2.5,0.5\n"


@pytest.fixture
def client(api):
    with Client(api.url) as client:
        yield client


def test_price_decide_and_upload(client, tmp_path):
    result = client.price(PUT)
    assert result["price"] == pytest.approx(PUT_PRICE, abs=0.01)
    copy = client.import_policy(client.policy(result["policy_id"]))
    assert client.decide(copy, STATE)["action"] == "stop"
    states = [{"period": np.int64(10), "prices": row} for row in np.array([[31.2], [39.0]])]
    assert [answer["action"] for answer in client.decide_many(copy, states)] == ["stop", "continue"]
    (tmp_path / "paths.csv").write_bytes(PATHS)
    dataset = client.upload(tmp_path / "paths.csv", first_is_today=True)
    assert (dataset["paths"], dataset["periods"]) == (3, 1)


def test_a_frame_goes_from_the_client_to_the_store_as_a_history(client):
    days = pd.bdate_range("2027-01-04", periods=4)
    dataset = client.upload(pd.Series([5.5, 5.6, 5.4, 5.7], days, name="ACME"), layout="history")
    frame = pd.DataFrame({"A": [-1, 2.5, 2.6, 2.7], "B": 0, "C": [8, 9.5, 9.1, 9.3]}, days)
    part = client.upload(frame, layout="history", assets=["C", "A"], start=days[1], end=None)
    assert (part["periods"], part["history"]["latest_prices"]) == (3, [9.3, 2.7])
    assert dataset["history"]["latest_prices"] == [5.7]
    assert dataset["read_as"]["last_date"] == "2027-01-07"


def test_errors_say_what_went_wrong(client):
    with pytest.raises(StopboxError, match="seed") as refused:
        client.price(PUT | {"seed": "x"})
    assert (refused.value.status, list(refused.value.errors)) == (422, ["seed"])
    id = client.submit(ENDLESS)["id"]
    with pytest.raises(TimeoutError):
        client.wait(id, timeout=0.05)
    client.cancel(id)
    with pytest.raises(PricingFailed, match="cancelled"):
        client.wait(id)
    with pytest.raises(StopboxError, match="No policy"):
        client.policy("..")


@pytest.fixture
def flaky_url(api):
    """A proxy that passes each POST on, but loses the first reply and garbles the second."""
    faults = ["lose", 503, None] * 3

    class Proxy(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            key = {"Idempotency-Key": self.headers["Idempotency-Key"]}
            reply = api.http.post(self.path, content=body, headers=key)
            if (fault := faults.pop(0)) != "lose":
                self.send_response_only(fault or reply.status_code)
                self.end_headers()
                self.wfile.write(reply.content)

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{proxy.server_port}"
        proxy.shutdown()


def test_retries_store_nothing_twice(api, flaky_url, tmp_path):
    def ids(collection):
        return [item["id"] for item in api.http.get(f"/v1/{collection}?limit=200").json()["items"]]

    (tmp_path / "paths.csv").write_bytes(PATHS)
    pricings, datasets = ids("pricings"), ids("datasets")
    with Client(flaky_url) as client:
        assert [client.submit(QUICK)["id"], *pricings] == ids("pricings")
        assert [client.upload(tmp_path / "paths.csv")["id"], *datasets] == ids("datasets")
    with Client(flaky_url, retries=1) as client, pytest.raises(StopboxError) as gave_up:
        client.submit(QUICK)
    assert gave_up.value.status == 503


@pytest.mark.parametrize(
    ("shape", "schema"),
    [
        (shapes.State, "State"),
        (shapes.Decision, "Decision"),
        (shapes.PolicyName, "StoredName"),
        (shapes.Result, "Result"),
        (shapes.Pricing, "Pricing"),
        (shapes.Challenger, "ChallengerResult"),
        (shapes.Dataset, "StoredDataset"),
    ],
)
def test_the_types_have_the_services_fields(api, shape, schema):
    schemas = api.http.get("/openapi.json").json()["components"]["schemas"]
    assert shape.__annotations__.keys() == schemas[schema]["properties"].keys()


def test_it_imports_no_numerics():
    code = "import sys, stopbox.client; print({'numpy', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
