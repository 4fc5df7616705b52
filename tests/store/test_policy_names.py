"""Which policy a name means, whatever the order in which its pricings end."""

from itertools import permutations

import pytest

from stopbox.store.collection import FORMAT, NotFound, UnknownFormat
from stopbox.store.embedded import embedded_store
from stopbox.store.policies import NewPolicy
from stopbox.store.pricings import Attempt
from stopbox.store.repair import repair_folder
from stopbox.store.store import Store


def submit(store, id, name="desk"):
    store.pricings.create(id, "{}", sent="{}", request_id="r", max_queued=9, policy_name=name)


def start(store, id):
    store.pricings.claim(attempt := Attempt.new(id), 60)
    return attempt


def succeed(store, id, attempt=None):
    policy = NewPolicy(f"pol_{id}", ["underlying"], 1, "{}")
    return store.pricings.succeed(attempt or start(store, id), 1, "{}", policy)


def learn(store, id, name="desk"):
    submit(store, id, name)
    assert succeed(store, id)


def names(store):
    """Both ways: from each name to its policy, and back."""
    found = {name.id: name.policy_id for name in store.names.page(999).records}
    assert found == {each.name: each.id for each in store.policies.page(999).records if each.name}
    return found


def test_the_latest_submission_that_succeeded_wins_in_any_order(store):
    for order in permutations("abc"):
        for id in "abc":
            submit(store, id)
        running = {"a": start(store, "a")}
        for count, id in enumerate(order, 1):
            assert succeed(store, id, running.get(id))
            assert names(store) == {"desk": f"pol_{max(order[:count])}"}
        store.pricings.delete_all()
        assert (store.policies.delete_all(), names(store)) == (3, {})


def test_a_later_job_that_does_not_succeed_changes_nothing(store):
    learn(store, "first")
    for id in ("slow", "failed", "cancelled", "deleted"):
        submit(store, id)
    store.pricings.fail(start(store, "failed"), "no")
    for id, stop in (("cancelled", store.pricings.cancel), ("deleted", store.pricings.delete)):
        attempt = start(store, id)
        stop(id)
        assert not succeed(store, id, attempt)
    learn(store, "other", "Desk")
    assert names(store) == {"desk": "pol_first", "Desk": "pol_other"}
    assert store.pricings.crash(start(store, "slow"), "it died")
    assert succeed(store, "slow")
    assert names(store)["desk"] == "pol_slow"


@pytest.mark.parametrize(("records", "id"), [("names", "desk"), ("policies", "pol_new")])
def test_a_deleted_name_returns_with_a_later_submission_only(store, records, id):
    for each in ("old", "new", "newer"):
        submit(store, each)
    succeed(store, "new")
    store.pricings.delete("new")
    getattr(store, records).delete(id)
    succeed(store, "old")
    with pytest.raises(NotFound, match="id or name 'desk'"):
        store.policy("desk")
    assert (store.policies.find("pol_new") is None) == (records == "policies")
    succeed(store, "newer")
    assert store.policy("desk").id == "pol_newer"


def test_retention_spares_a_policy_for_as_long_as_it_has_a_name(store):
    for id, name in (("a", "desk"), ("b", None), ("c", "book"), ("d", None)):
        learn(store, id, name)
    assert [store.policies.expire(age) for age in (3600, 0, 0)] == [0, 2, 0]
    assert store.pricings.expire(0) == 4
    assert names(store) == {"desk": "pol_a", "book": "pol_c"}
    learn(store, "e")
    assert store.policies.expire(0) == 1
    store.names.delete("book")
    assert store.policies.expire(0) == 1
    assert [policy.id for policy in store.policies.page(9).records] == ["pol_e"]


def test_retention_gets_past_more_names_than_one_call_looks_at(store):
    store.redis.config_set("appendfsync", "no")
    for k in range(501):
        learn(store, str(k), f"name-{k}")
    learn(store, "unnamed", None)
    assert [store.policies.expire(0) for _ in range(2)] == [0, 1]
    assert len(names(store)) == 501


def test_a_read_follows_a_name_whose_policy_goes_in_the_middle(store, monkeypatch):
    learn(store, "old")
    find = store.policies.find

    def late(id):
        if id == "pol_old":
            learn(store, "new")
            store.policies.expire(0)
        return find(id)

    monkeypatch.setattr(store.policies, "find", late)
    assert store.policy("desk").id == "pol_new"


def test_the_stored_record_has_a_format(store):
    learn(store, "a")
    assert int(store.redis.hget("stopbox:name:desk", "format")) == FORMAT
    store.redis.hset("stopbox:name:desk", "format", FORMAT + 1)
    with pytest.raises(UnknownFormat):
        store.policy("desk")


def test_names_and_their_order_outlast_a_restart_and_a_repair(tmp_path):
    with embedded_store(tmp_path) as (url, _):
        store = Store(url)
        for id in ("old", "new", "newer"):
            submit(store, id)
        succeed(store, "new")
        learn(store, "damaged", "lost")
        store.policies.expire(0)
        store.redis.hdel("stopbox:policy:pol_damaged", "periods")
        store.close()
    assert "Dropped the name 'lost', which was not whole." in list(repair_folder(tmp_path))
    with embedded_store(tmp_path) as (url, _):
        store = Store(url)
        succeed(store, "old")
        assert (store.policies.expire(0), names(store)) == (1, {"desk": "pol_new"})
        succeed(store, "newer")
        assert names(store) == {"desk": "pol_newer"}
        store.close()
