"""Names of policies over HTTP and in the client."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import stopbox
from stopbox.api.service import Service
from stopbox.client import client as client_module
from stopbox.policies.document import PolicyDocument
from stopbox.settings import Settings
from stopbox.store.collection import NotFound
from stopbox.store.policies import NewPolicy
from stopbox.store.pricings import Attempt
from tests.support.service import ENDLESS, OPTION, QUICK, STATE, Api, bad_fields, until


def named(name, strike=40):
    return QUICK | {"option": OPTION | {"strike": strike}, "policy_name": name}


@pytest.fixture
def publish(api, policy_id, store):
    """Ends a named pricing in `store` as a worker would, and gives its policy's id."""
    document = PolicyDocument.model_validate(api.http.get(f"/v1/policies/{policy_id}").json())

    def publish(name):
        id, policy = store.pricings.new_id(), NewPolicy.of(store.policies.new_id(), document)
        store.pricings.create(id, "{}", sent="{}", request_id="r", max_queued=9, policy_name=name)
        store.pricings.claim(attempt := Attempt.new(id), 60)
        store.pricings.succeed(attempt, 1, "{}", policy)
        return policy.id

    return publish


def test_a_name_works_wherever_an_id_does_and_follows_the_latest_pricing(api):
    name, get = "BRK.B-put_1", api.http.get
    assert api.decide(name).status_code == 404
    for strike in (40, 45):
        id = api.price(named(name, strike) | {"method": {}})["policy_id"]
        by_id = api.decide(id).json()
        assert "policy_id" not in by_id
        assert by_id["payoff"] == pytest.approx(strike - 31.2)
        assert api.decide(name).json() == by_id | {"policy_id": id}
        batch = api.http.post(f"/v1/policies/{name}/decisions", json={"states": [STATE] * 2})
        assert batch.json() == {"decisions": [by_id | {"policy_id": id}] * 2, "policy_id": id}
        book = {"items": [{"policy_id": each, "state": STATE} for each in (name, id)]}
        by_name, marked = api.http.post("/v1/quotes", json=book).json()["items"]
        assert (by_name.pop("policy_id"), by_name) == (id, marked)
        assert get(f"/v1/policies/{name}").json() == get(f"/v1/policies/{id}").json()
    assert get(f"/v1/policies/{name}/plot.svg").headers["cache-control"] == "no-store"
    assert [each["name"] for each in get("/v1/policies?limit=2").json()["items"]] == [name, None]
    api.http.post(f"/v1/pricings/{api.start(ENDLESS | {'policy_name': name})}/cancel")
    assert get(f"/v1/policy-names/{name}").json()["policy_id"] == id
    assert api.http.delete(f"/v1/policies/{name}").status_code == 204
    gone = api.decide(name), api.decide(id), get(f"/v1/policy-names/{name}")
    assert [reply.status_code for reply in gone] == [404] * 3


def test_a_valuation_keeps_the_policy_that_the_name_meant_when_it_was_submitted(api):
    first = api.price(named("pinned"))["policy_id"]
    request, key = QUICK | {"method": {"policy_id": "pinned"}}, {"Idempotency-Key": "pinned"}
    blocker = api.start(ENDLESS)
    api.submit(named("pinned", 45))
    id = api.http.post("/v1/pricings", json=request, headers=key).json()["id"]
    api.http.delete(f"/v1/pricings/{blocker}")
    assert api.result(id)["policy_id"] == first != api.decide("pinned").json()["policy_id"]
    assert api.http.post("/v1/pricings", json=request, headers=key).json()["id"] == id
    assert "another option" in str(bad_fields(api.http.post("/v1/pricings", json=request)))


@pytest.mark.parametrize(
    "fields",
    [
        *({"policy_name": name} for name in ("", "a" * 65, "a/b", "a b", "..", "é", "a\n", 7)),
        {"policy_name": "pol_1"},
        {"policy_name": "fine", "keep_policy": False},
        {"policy_name": "fine", "method": {"policy_id": "other"}},
    ],
)
def test_a_name_that_would_not_be_honoured_is_refused(api, fields):
    assert list(bad_fields(api.http.post("/v1/pricings", json=QUICK | fields))) == ["policy_name"]


def test_there_are_no_names_without_a_service():
    with pytest.raises(stopbox.Refusal, match=r"policy_name.*without a service"):
        stopbox.price(named("local"))


def test_the_client_asks_lists_and_deletes(api, monkeypatch):
    monkeypatch.setattr(client_module, "PAGE_SIZE", 1)
    with stopbox.Client(api.url) as client:
        ids = {name: client.price(named(name))["policy_id"] for name in ("a.b", "x" * 64)}
        assert ids.items() <= {n["name"]: n["policy_id"] for n in client.policy_names()}.items()
        assert client.decide_many("a.b", [STATE]) == [client.decide("a.b", STATE)]
        client.delete_policy_name("a.b")
        with pytest.raises(stopbox.StopboxError, match=r"id or name 'a\.b'"):
            client.decide("a.b", STATE)
        assert client.policy(ids["a.b"])["id"] == ids["a.b"]


def test_another_process_follows_each_move_with_no_gap_and_never_goes_back(store, publish):
    ids, seen, done = [publish("desk")], [], threading.Event()
    with Api(redis_url=store.url, workers=0) as other, ThreadPoolExecutor(1) as pool:

        def ask():
            while not done.is_set():
                seen.append(other.decide("desk").raise_for_status().json()["policy_id"])

        asking = pool.submit(ask)
        try:
            for k in range(12):
                if k == 6:  # The next moves are not announced to it.
                    store.redis.client_kill_filter(_type="pubsub")
                until(lambda: k == 7 or seen[-1:] == ids[-1:] or asking.done())  # noqa: B023
                ids.append(publish("desk"))
                store.policies.expire(0)
        finally:
            done.set()
        asking.result()
        assert seen == sorted(seen, key=ids.index)
        store.names.delete("desk")
        until(lambda: other.decide("desk").status_code == 404)


def test_a_name_is_looked_up_again_if_its_policy_has_gone_unannounced(store, publish):
    service = Service(Settings(), store.url)

    async def ask():
        old = publish("desk")
        assert await service.names.get("desk") == old
        new = publish("desk")
        store.policies.delete(old)
        assert (await service.policy("desk"))[0] == new
        store.policies.delete(new)
        service.policies.forget(new)
        with pytest.raises(NotFound):
            await service.policy("desk")

    asyncio.run(ask())
    service.store.close()
