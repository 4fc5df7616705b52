"""Policies and decisions over HTTP."""

import asyncio
import gc
import json
import threading
import tracemalloc
from xml.etree import ElementTree

import pytest

from stopbox.api.policy_cache import PolicyCache, memory_of
from stopbox.api.routes.decisions import MAX_BATCH
from stopbox.policies.decider import Decider
from stopbox.policies.document import PolicyDocument
from stopbox.store.collection import NotFound
from stopbox.store.policies import NewPolicy
from tests.support.service import ENDLESS, PUT, PUT_PRICE, STATE, bad_fields

GRID = [{"period": period, "prices": [price]} for period in (1, 25, 50) for price in range(20, 50)]


@pytest.fixture
def document(api, policy_id):
    return api.http.get(f"/v1/policies/{policy_id}").json()


def batch(api, policy_id, states):
    return api.http.post(f"/v1/policies/{policy_id}/decisions", json={"states": states})


def test_the_put_stops_deep_in_the_money_only(api, policy_id):
    answer = api.decide(policy_id).json()
    assert (answer["action"], answer["period"]) == ("stop", 10)
    assert answer["payoff"] == pytest.approx(8.8)
    assert api.decide(policy_id, {"time": 0.2, "prices": [38.5]}).json()["action"] == "continue"


def test_singles_batches_and_the_document_agree(api, policy_id, document):
    singles = [api.decide(policy_id, state).json() for state in GRID]
    assert {answer["action"] for answer in singles} == {"stop", "continue"}
    assert batch(api, policy_id, GRID).json()["decisions"] == singles
    assert Decider(PolicyDocument.model_validate(document)).decide_many(GRID) == singles
    assert batch(api, policy_id, []).json() == {"decisions": []}


def test_decisions_do_not_wait_for_the_worker(api, policy_id):
    id = api.start(ENDLESS)
    assert api.decide(policy_id).status_code == 200
    assert api.pricing(id)["status"] == "running"
    api.http.delete(f"/v1/pricings/{id}")


@pytest.mark.parametrize(
    ("state", "field"),
    [
        ('{"period": 10}', "prices"),
        ('{"period": 10, "prices": [NaN]}', "prices.0"),
        ('{"period": 10, "prices": [31, 32]}', "prices"),
        ('{"period": 51, "prices": [31]}', "period"),
        ('{"period": 10, "prices": [31], "spot": 3}', "spot"),
    ],
)
def test_a_bad_state_is_named_alone_and_in_a_batch(api, policy_id, state, field):
    path = f"/v1/policies/{policy_id}/decision"
    assert field in bad_fields(api.http.post(path, content=state))
    states = f'{{"states": [{json.dumps(STATE)}, {state}]}}'
    assert f"states.1.{field}" in bad_fields(api.http.post(path + "s", content=states))


def test_a_batch_may_not_repeat_a_field(api, policy_id):
    body = '{"states": [{"period": 10, "prices": [31], "prices": [39]}]}'
    assert "prices" in bad_fields(
        api.http.post(f"/v1/policies/{policy_id}/decisions", content=body)
    )


def test_a_batch_has_a_limit(api, policy_id):
    assert len(batch(api, policy_id, [STATE] * MAX_BATCH).json()["decisions"]) == MAX_BATCH
    refused = bad_fields(batch(api, policy_id, [STATE] * (MAX_BATCH + 1)))
    assert str(MAX_BATCH) in refused["states"]


def test_an_imported_policy_is_a_copy_that_can_be_deleted(api, policy_id, document):
    reply = api.http.post("/v1/policies", json=document)
    copy = reply.json()["id"]
    assert (reply.status_code, copy == policy_id) == (201, False)
    assert api.http.get(reply.headers["location"]).json() == document | {"id": copy}
    assert api.http.get("/v1/policies?limit=1").json()["items"] == [reply.json()]
    assert batch(api, copy, GRID).json() == batch(api, policy_id, GRID).json()
    assert api.http.delete(f"/v1/policies/{copy}").status_code == 204
    assert api.decide(copy).status_code == 404


def test_an_import_honours_its_idempotency_key(api, document):
    def post():
        return api.http.post("/v1/policies", json=document, headers={"Idempotency-Key": "once"})

    assert post().json() == post().json()
    document["option"]["strike"] = 41
    assert list(bad_fields(post())) == ["Idempotency-Key"]


@pytest.mark.parametrize(
    ("spoil", "field"),
    [
        (lambda policy: policy.update(format=99), "format"),
        (lambda policy: policy.update(code="print(1)"), "code"),
        (lambda policy: policy["option"].update(strike=float("nan")), "option.strike"),
        (lambda policy: policy["periods"][9]["boxes"][0]["lower"].append(1), "periods.9"),
        (lambda policy: policy["periods"].reverse(), "periods"),
    ],
)
def test_an_import_is_validated(api, document, spoil, field):
    spoil(document)
    [named] = bad_fields(api.http.post("/v1/policies", content=json.dumps(document)))
    assert named.startswith(field)


def test_a_stored_policy_is_valued_without_learning(api, policy_id):
    result = api.price(PUT | {"method": {"policy_id": policy_id}, "seed": 5})
    assert (result["policy_id"], "training" in result) == (policy_id, False)
    assert result["price"] == pytest.approx(PUT_PRICE, abs=0.015)


def test_the_plot_is_svg(api, policy_id):
    reply = api.http.get(f"/v1/policies/{policy_id}/plot.svg")
    assert reply.headers["content-type"] == "image/svg+xml"
    assert ElementTree.fromstring(reply.text).tag == "{http://www.w3.org/2000/svg}svg"


def test_the_cache_keeps_the_policies_used_last(store, document):
    for id in "abc":
        store.policies.add(NewPolicy.of(id, PolicyDocument.model_validate(document)))
    cache = PolicyCache(store.policies, 2.5 * memory_of(Decider(document)))

    async def use(ids):
        for id in ids:
            await cache.get(id)

    asyncio.run(use("abac"))
    assert (cache.ids(), cache.loads) == (["a", "c"], 3)
    for id in "ac":
        cache.forget(id)
    assert cache.bytes == 0


def test_a_policy_is_charged_about_the_memory_that_it_takes(document):
    text = json.dumps(document)
    charged = memory_of(Decider(document))
    tracemalloc.start()
    deciders = [Decider(json.loads(text)) for _ in range(20)]
    gc.collect()
    taken, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 0.9 < charged / (taken / len(deciders)) < 1.5


def test_the_metrics_count_each_load_of_a_policy(api, document):
    def figures():
        rows = (line.split() for line in api.http.get("/metrics").text.splitlines())
        return {row[0]: float(row[1]) for row in rows if row[0].startswith("stopbox_policy_cache")}

    before, copy = figures(), api.http.post("/v1/policies", json=document).json()["id"]
    assert api.decide(copy).json() == api.decide(copy).json()
    grown = {name: value - before[name] for name, value in figures().items()}
    assert grown["stopbox_policy_cache_loads_total"] == 1
    assert grown["stopbox_policy_cache_bytes"] > memory_of(Decider(document))


def test_a_policy_deleted_while_it_loads_is_not_cached(store, document):
    store.policies.add(NewPolicy.of("a", PolicyDocument.model_validate(document)))
    read, deleted = threading.Event(), threading.Event()

    class Slow(PolicyCache):
        def _load(self, id):
            entry = super()._load(id)
            read.set()
            deleted.wait()
            return entry

    async def race(cache):
        loading = asyncio.create_task(cache.get("a"))
        await asyncio.to_thread(read.wait)
        store.policies.delete("a")
        cache.forget("a")
        deleted.set()
        await loading
        await cache.get("a")

    with pytest.raises(NotFound):
        asyncio.run(race(Slow(store.policies, 10**9)))
