"""The dataset routes. The readers have tests of their own."""

import io
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pytest

from stopbox.tables.limits import MAX_BYTES
from tests.support.service import ENDLESS, bad_fields

# Longstaff and Schwartz's eight paths, with today in the first column.
PATHS = b"""\
1,1.09,1.08,1.34
1,1.16,1.26,1.54
1,1.22,1.07,1.03
1,0.93,0.97,0.92
1,1.11,1.56,1.52
1,0.76,0.77,0.90
1,0.92,0.84,1.01
1,0.88,1.22,1.34
"""


def upload(api, body=PATHS, query="first_is_today=true", **headers):
    return api.http.post(f"/v1/datasets?{query}", content=body, headers=headers)


def request(dataset_id, periods=3):
    exercise = {"style": "bermudan", "maturity": 3, "periods": periods}
    return {
        "option": {"type": "put", "strike": 1.1, "exercise": exercise},
        "model": {"type": "dataset", "dataset_id": dataset_id, "rate": 0.06, "split": "none"},
    }


def test_from_a_file_to_a_decision(api):
    reply = upload(api)
    dataset = reply.json()
    assert reply.status_code == 201
    assert [dataset[name] for name in ("paths", "periods", "assets")] == [8, 3, 1]
    assert dataset["read_as"]["format"] == "csv"
    assert api.http.get(reply.headers["location"]).json() == dataset
    assert api.http.get("/v1/datasets?limit=1").json()["items"] == [dataset]
    result = api.price(request(dataset["id"]))
    assert result["european_price"] == pytest.approx(0.0564, abs=5e-5)  # as they print it
    answer = api.decide(result["policy_id"], {"period": 3, "prices": [0.9]}).json()
    assert (answer["action"], answer["payoff"]) == ("stop", pytest.approx(0.2))
    refused = bad_fields(api.http.post("/v1/pricings", json=request(dataset["id"], periods=4)))
    assert "3" in "".join(refused.values())


def test_a_job_whose_dataset_was_deleted_says_so(api):
    dataset_id = upload(api).json()["id"]
    blocker, id = api.start(ENDLESS), api.submit(request(dataset_id))
    assert api.http.delete(f"/v1/datasets/{dataset_id}").status_code == 204
    api.http.delete(f"/v1/pricings/{blocker}")
    pricing = api.ended(id)
    assert pricing["status"] == "failed"
    assert dataset_id in pricing["error"]


def test_an_upload_honours_its_idempotency_key(api):
    key = {"Idempotency-Key": "paths"}
    assert upload(api, **key).json() == upload(api, **key).json()
    assert list(bad_fields(upload(api, query="", **key))) == ["Idempotency-Key"]
    assert list(bad_fields(upload(api, PATHS * 2, **key))) == ["Idempotency-Key"]


def test_a_bad_cell_or_option_is_named(api):
    [message] = bad_fields(upload(api, PATHS.replace(b"0.97", b"n/a"))).values()
    assert "row 4" in message.lower()
    assert list(bad_fields(upload(api, query="layout=sideways"))) == ["layout"]
    assert list(bad_fields(upload(api, query="transposed=true"))) == ["transposed"]


def test_a_pickle_is_refused(api):
    file = io.BytesIO()
    np.save(file, np.array([[1.0, 2.0], [3.0, 4.0]], dtype=object), allow_pickle=True)
    assert list(bad_fields(upload(api, file.getvalue()))) == ["body"]


def test_a_form_is_refused_with_advice(api):
    reply = api.http.post("/v1/datasets", files={"file": PATHS})
    assert (reply.status_code, "--data-binary" in reply.text) == (415, True)


def test_an_oversize_file_is_refused_before_it_is_sent(api):
    connection = HTTPConnection(urlsplit(api.url).netloc, timeout=20)
    connection.request("POST", "/v1/datasets", headers={"Content-Length": str(MAX_BYTES + 1)})
    status = connection.getresponse().status
    connection.close()
    assert status == 413
