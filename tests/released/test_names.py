"""Every module and name of the release, listed in `names.txt`, can still be imported from `app`."""

from importlib import import_module
from pathlib import Path

import pytest

LINES = Path(__file__).with_name("names.txt").read_text().splitlines()
RELEASED = {module: names.split() for module, _, names in (line.partition(":") for line in LINES)}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_module_has_all_its_names(name):
    module = import_module(name)
    assert [each for each in RELEASED[name] if not hasattr(module, each)] == []


def test_a_name_is_the_same_object_under_both_spellings():
    from app.pricing import decide
    from app.pricing.judge import Court

    import stopbox
    from stopbox.policies.decision_kernel import DecisionTables

    assert decide.Decider is stopbox.Decider
    assert Court is DecisionTables


def test_setting_a_released_name_reaches_the_code_that_reads_it(monkeypatch):
    from stopbox.client import client

    monkeypatch.setattr("app.client.client.POLL_SECONDS", 7)
    assert client.POLL_SECONDS == 7
    monkeypatch.undo()
    assert client.POLL_SECONDS == 30


def test_what_was_never_there_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        import_module("app.pricing.nothing")
    assert not hasattr(import_module("app.pricing.engine"), "nothing")


def test_renamed_attributes_keep_their_released_names(store):
    from app.api.service import Service
    from app.settings import Settings

    service = Service(Settings(), store.url)
    assert service.desk.tickets is service.queue.queues
