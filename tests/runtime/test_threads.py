import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from stopbox.runtime.progress import Progress
from stopbox.runtime.threads import ahead, beside, in_order


@pytest.mark.parametrize("threads", ["1", "2"])
def test_a_task_beside_reports_on_the_callers_thread(monkeypatch, threads):
    monkeypatch.setenv("STOPBOX_THREADS", threads)
    reports = []
    progress = Progress(lambda *report: reports.append((*report, threading.get_ident())), "a")

    def task(own):
        own(0.5)
        return 7

    with beside(task, progress) as result:
        assert result() == 7
    assert reports == [("a", 0.5, threading.get_ident())]


def test_a_cancelled_job_abandons_its_endless_task(monkeypatch):
    monkeypatch.setenv("STOPBOX_THREADS", "2")

    def cancel(*_):
        raise InterruptedError

    running = threading.Lock()

    def endless(own):
        with running:
            for _ in itertools.count():
                own(0.5)

    with pytest.raises(InterruptedError), beside(endless, Progress(cancel)) as result:
        result()
    assert not running.locked()


@pytest.mark.parametrize("threads", ["1", "2", "5"])
def test_tasks_may_wait_for_tasks_of_their_own(monkeypatch, threads):
    monkeypatch.setenv("STOPBOX_THREADS", threads)

    def tree(depth):
        return [*in_order(tree, [depth - 1] * 3)] if depth else 1

    with ThreadPoolExecutor(3) as callers:
        assert list(callers.map(tree, [5] * 6)) == [np.ones((3,) * 5, int).tolist()] * 6


def test_the_caller_and_the_pool_work_at_once(monkeypatch):
    monkeypatch.setenv("STOPBOX_THREADS", "2")
    both = threading.Barrier(2, timeout=30)
    assert sorted(in_order(lambda _: both.wait(), range(2))) == [0, 1]


@pytest.mark.parametrize("threads", ["1", "2"])
def test_an_error_surfaces_only_where_its_result_is_asked_for(monkeypatch, threads):
    monkeypatch.setenv("STOPBOX_THREADS", threads)
    with ahead() as start:
        start(lambda: 1 / 0)
        failing, sound = start(lambda: {}["key"]), start(lambda: 7)
        assert sound() == 7
        with pytest.raises(KeyError):
            failing()


def test_no_task_outlasts_its_block(monkeypatch):
    monkeypatch.setenv("STOPBOX_THREADS", "2")
    begun, done = threading.Event(), []

    def slow():
        begun.set()
        time.sleep(0.2)
        done.append("slow")

    with ahead() as start:
        start(slow)
        start(lambda: time.sleep(0.2))
        start(lambda: done.append("queued"))
        assert begun.wait(30)
    assert done == ["slow"]
    time.sleep(0.4)
    assert done == ["slow"]
