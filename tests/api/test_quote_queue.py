"""Quotes under load: the two queues, their bounds, and callers who leave."""

import json
import select
import signal
import socket

import pytest

from tests.support.requests import american, market, option
from tests.support.service import Api, until

PLAIN = {"model": market(), "items": [{"option": option("put", 40, american())}]}
BARRIER = {"type": "up_and_out", "level": 130, "monitoring": "daily"}
IMPLIED = {"option": option("call", 100, american(), barrier=BARRIER), "market_price": 90}
SLOW = {"model": market(100), "items": [IMPLIED] * 8}
"""Under 2 kB, and many seconds of work."""


@pytest.fixture
def lone(tmp_path):
    with Api(data_dir=tmp_path, workers=0, max_queued_books=2, max_body_mb=1) as api:
        yield api


def send(api, body, declared=None):
    caller = socket.create_connection(("127.0.0.1", int(api.url.rpartition(":")[2])))
    body = body if isinstance(body, bytes) else json.dumps(body).encode()
    head = f"POST /v1/quotes HTTP/1.1\r\nHost: localhost\r\nContent-Length: {declared or len(body)}"
    caller.sendall(f"{head}\r\n\r\n".encode() + body)
    return caller


def status(caller):
    with caller:
        return int(caller.recv(12)[9:])


def refused_first(callers):
    """Takes the caller that is answered first out of the list, and returns its status."""
    [first, *_], _, _ = select.select(callers, [], [])
    callers.remove(first)
    return status(first)


def test_slow_requests_wait_apart_within_a_bound_and_end_with_their_callers(lone):
    callers = [send(lone, SLOW) for _ in range(3)]
    assert refused_first(callers) == 429
    assert lone.http.post("/v1/quotes", json=PLAIN).status_code == 200
    book = PLAIN | {"items": PLAIN["items"] * 500}
    refused = lone.http.post("/v1/quotes", json=book)
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "5")
    assert select.select(callers, [], [], 0)[0] == []
    for caller in callers:
        caller.close()
    until(lambda: [each["status"] for each in lone.events("request")].count(400) == 2)
    assert lone.http.post("/v1/quotes", json=book).status_code == 200

    callers = [send(lone, SLOW) for _ in range(3)]
    assert refused_first(callers) == 429
    assert lone.kill(signal.SIGINT) == 0
    assert [status(caller) for caller in callers] == [503, 503]


def test_the_bodies_that_are_held_have_a_bound(lone):
    callers = [send(lone, b" " * 1_000_000, declared=1_000_001) for _ in range(5)]
    assert refused_first(callers) == 429
    for caller in callers:
        caller.sendall(b" ")
    assert {status(caller) for caller in callers} <= {422, 429}
    assert status(send(lone, json.dumps(PLAIN).encode().ljust(1_000_000))) == 200
