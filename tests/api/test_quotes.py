"""The route, and the client's call to it."""

import pytest

import stopbox
from stopbox.api.examples import QUOTES
from tests.support.requests import american, heston, market, option
from tests.support.service import PUT as BERMUDAN
from tests.support.service import PUT_PRICE, bad_fields

PUT = {"option": option("put", 40, american())}


def test_the_route_the_client_and_the_function_agree(api):
    request = QUOTES["book"]["value"]
    reply = api.http.post("/v1/quotes", json=request).raise_for_status().json()
    with stopbox.Client(api.url) as client:
        assert reply == client.quote(request) == stopbox.quote(request)
    assert reply["items"][2]["price"] == pytest.approx(7.1)


def test_a_large_book_comes_back_in_order(api):
    items = [PUT | {"id": k, "model": {"spot": 30 + k / 1000}} for k in range(21_000)]
    answers = api.http.post("/v1/quotes", json={"model": market(), "items": items}).json()["items"]
    assert [answer["id"] for answer in answers] == list(range(21_000))
    assert answers[6000]["price"] == pytest.approx(4.486674, abs=1e-5)


def test_a_refusal_names_its_field(api):
    reply = api.http.post("/v1/quotes", json={"model": heston(), "items": [PUT]})
    assert "/v1/pricings" in bad_fields(reply)["model.type"]
    assert "items" in bad_fields(api.http.post("/v1/quotes", content='{"items": [], "items": []}'))
    assert "items" in bad_fields(api.http.post("/v1/quotes", json={}))


def test_a_book_finds_its_policies_in_the_store(api, policy_id):
    position = {"policy_id": policy_id, "market": "A", "state": {"time": 0.5}, "quantity": -100}
    items = [position, PUT | {"market": "A"}]
    request = {"markets": {"A": market()}, "items": items, "scenarios": [{"spot": -0.1}]}
    with stopbox.Client(api.url) as client:
        assert client.quote(request) == stopbox.quote(
            request, {policy_id: client.policy(policy_id)}
        )
    position["policy_id"] = "nothing/of the kind"
    assert "no policy" in bad_fields(api.http.post("/v1/quotes", json=request))["items.0.policy_id"]


def test_a_position_may_name_its_policy(api):
    learned = api.price(
        BERMUDAN | {"policy_name": "book-put", "method": {"engine": "deterministic"}}
    )
    position = {"policy_id": "book-put", "state": {"time": 0, "prices": [36]}}
    [found] = api.http.post("/v1/quotes", json={"items": [position]}).json()["items"]
    assert found["policy_id"] == learned["policy_id"]
    assert found["price"] == pytest.approx(PUT_PRICE, abs=5e-3)
