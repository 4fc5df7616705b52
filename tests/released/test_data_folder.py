"""The data folders that releases wrote open whole. Beside each, a JSON file has what it answered.

Commit 59b2a65 wrote `data-folder`, and commit e478866 wrote `data-folder-2`.
"""

import contextlib
import functools
import json
import math
import shutil
from pathlib import Path

import pytest

from stopbox import Decider
from tests.released.write_data_folder_2 import fingerprint
from tests.support.service import Api

FIRST, SECOND = "data-folder", "data-folder-2"
THEN = {
    name: json.loads(Path(__file__).with_name(f"{name}.json").read_text())
    for name in (FIRST, SECOND)
}
QUEUED = {
    FIRST: {"queued": "put", "queued on paths": "on paths", "queued on a policy": "edge"},
    SECOND: {
        "queued callable": "callable",
        "queued swing": "swing",
        "queued on a policy": "callable",
    },
}
"""The jobs that were left queued, each with a finished one that has the same value."""


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    """Starts one service per folder, when it is first asked for."""

    @functools.cache
    def service(folder):
        copy = tmp_path_factory.mktemp("released") / "data"
        shutil.copytree(Path(__file__).with_name(folder), copy)
        return running.enter_context(Api(data_dir=copy, retention_days=0))

    with contextlib.ExitStack() as running:
        yield service


def kept(now, then):
    """`now` without the fields that later versions have added."""
    return {name: kept(now[name], then[name]) for name in then} if type(then) is dict else now


@pytest.mark.parametrize("kind", ["pricings", "policies", "datasets"])
@pytest.mark.parametrize("folder", THEN)
def test_every_record_is_listed_as_it_was(services, folder, kind):
    listed = services(folder).http.get(f"/v1/{kind}?limit=200").json()["items"]
    now, then = {item["id"]: item for item in listed}, THEN[folder]["lists"][kind]
    ids = [item["id"] for item in then]
    assert [id for id in now if id in ids] == ids
    settled = [item for item in then if item.get("status") != "queued"]
    assert [kept(now[item["id"]], item) for item in settled] == settled


def test_policies_of_format_1_decide_as_they_did(services):
    http, policies = services(FIRST).http, THEN[FIRST]["policies"]
    assert {bool(policy["document"]["edge"]) for policy in policies.values()} == {True, False}
    for id, then in policies.items():
        assert http.get(f"/v1/policies/{id}").json() == then["document"]
        reply = http.post(f"/v1/policies/{id}/decisions", json={"states": then["states"]})
        decisions = reply.raise_for_status().json()["decisions"]
        assert [[d["action"], d["payoff"], d["period"]] for d in decisions] == then["answers"]
        assert {decision["action"] for decision in decisions} == {"stop", "continue"}
        assert {decision.get("hold_value") for decision in decisions} == {None}


@pytest.mark.parametrize("key", THEN[SECOND]["policies"])
def test_policies_of_format_2_decide_and_mark_as_they_did(services, key):
    http, then = services(SECOND).http, THEN[SECOND]["policies"][key]
    document = http.get(f"/v1/policies/{then['id']}").json()
    assert (document["format"], fingerprint(document)) == (2, then["fingerprint"])
    reply = http.post(f"/v1/policies/{then['id']}/decisions", json={"states": then["states"]})
    served = reply.raise_for_status().json()["decisions"]
    assert set(then["answers"]["action"]) == {"stop", "continue"}
    for decisions in served, Decider(document).decide_many(then["states"]):
        for name, answers in then["answers"].items():
            # Another processor, or another order of the same sums, may round differently.
            money = name in ("payoff", "hold_value")
            expected = pytest.approx(answers, rel=1e-9, abs=1e-9) if money else answers
            assert [decision[name] for decision in decisions] == expected, name


@pytest.mark.parametrize(("folder", "queued"), [(f, key) for f in THEN for key in QUEUED[f]])
def test_queued_jobs_run(services, folder, queued):
    pricings = {pricing["id"]: pricing for pricing in THEN[folder]["lists"]["pricings"]}
    by_key = {call["key"]: pricings.get(call["id"]) for call in THEN[folder]["calls"]}
    assert by_key[queued]["status"] == "queued"
    now = services(folder).result(by_key[queued]["id"])
    then = by_key[QUEUED[folder][queued]]["result"]
    noise = 4 * math.hypot(now["std_error"], then["std_error"])
    assert now["price"] == pytest.approx(then["price"], abs=noise + 0.005 * then["price"])


@pytest.mark.parametrize("folder", THEN)
def test_an_idempotency_key_finds_its_record(services, folder):
    for call in THEN[folder]["calls"]:
        headers = {"Idempotency-Key": call["key"]}
        reply = services(folder).http.post(call["path"], content=call["body"], headers=headers)
        assert reply.json().get("id") == call["id"], (call["key"], reply.text)


@pytest.mark.parametrize("folder", THEN)
def test_pages_show_every_pricing(services, folder):
    pages = ["/", *(f"/pricings/{each['id']}" for each in THEN[folder]["lists"]["pricings"])]
    policies = THEN[folder]["lists"]["policies"]
    pages += [f"/v1/policies/{each['id']}/plot.svg" for each in policies]
    assert {services(folder).http.get(page).status_code for page in pages} == {200}
