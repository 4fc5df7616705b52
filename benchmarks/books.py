"""Scenarios against the same quotes sent as items: `python -m benchmarks.books [SHARE]`.

A SHARE below 1 shrinks every book, and leaves the docs alone.
"""

import json
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

import stopbox
from benchmarks.pages import hardware, table, write_results
from benchmarks.quotes import Engine, Instrument, Item, book, differences, fixed_point, reference
from benchmarks.service import Connection, encode
from benchmarks.timing import race
from stopbox.runtime.threads import spans, thread_count
from tests.support.service import Api

SCENARIOS = 250
EXAMPLES = Path(__file__).parents[1] / "examples"


class Learned(NamedTuple):
    name: str
    pricing: Item
    needs: Item = {}  # noqa: RUF012
    fewer: int = 1
    """Divides the number of positions, where a thousand would pass the limit on work."""


def example(name: str) -> Item:
    return json.loads((EXAMPLES / f"{name}.json").read_text())


def exotics() -> list[Learned]:
    with_range = example("put") | {"market_range": {"volatility": 0.06, "rate": 0.01}}
    return [
        Learned("Bermudan puts", example("put")),
        Learned("calls on a maximum", example("max_call")),
        Learned("swings", example("swing"), {"rights_left": 7}, 5),
        Learned("Bermudan puts with a `market_range`", with_range, {}, 5),
        Learned("notes on three shares", example("note"), {"knocked": False}, 100),
    ]


def scenarios(count: int) -> list[Item]:
    """A day passes in each, and each has its own spot, volatility and rate."""
    moves = np.random.default_rng(2).normal(size=(count, 3)) * [0.03, 0.02, 0.001]
    return [{"spot": s, "volatility": v, "rate": r, "days": 1} for s, v, r in moves.tolist()]


def moved(item: Item, scenario: Item) -> Item:
    """The item that a user would send in place of a scenario."""
    model, option, years = dict(item["model"]), item["option"], scenario["days"] / 365
    model["spot"] *= 1 + scenario["spot"]
    model["volatility"] += scenario["volatility"]
    model["rate"] += scenario["rate"]
    if "dividends" in model:
        later = [paid | {"time": paid["time"] - years} for paid in model["dividends"]]
        model["dividends"] = [paid for paid in later if paid["time"] > years / 2]
    exercise = option["exercise"] | {"maturity": option["exercise"]["maturity"] - years}
    return {"option": option | {"exercise": exercise}, "model": model}


def post(connection: Connection, body: Item, path: str = "/v1/quotes") -> Any:
    connection.socket.sendall(encode("POST", path, body))
    return json.loads(connection.receive())


def processor_time() -> float:
    """Of this process and of the service that it has started."""
    return time.process_time() + sum(sum(p.cpu_times()[:2]) for p in psutil.Process().children())


def gains(item: Item, moves: list[Item]) -> list[float]:
    totals = stopbox.quote({"items": [item], "scenarios": moves})["totals"]
    return [scenario["pnl"] for scenario in totals["scenarios"]]


def listed(connection: Connection, name: str, items: list[Item], engine: Engine) -> list[str]:
    moves, slow = scenarios(SCENARIOS), "dividends" in items[0]["model"]
    # With dividends, the items take a minute and QuantLib ten, so both are timed on a part.
    sent = [
        moved(item, move) for item in items for move in moves[: SCENARIOS // (10 if slow else 1)]
    ]
    prices: list[float] = []

    def as_items() -> None:
        parts = (sent[part.start : part.stop] for part in spans(len(sent), 40_000))
        prices[:] = [
            a["price"] for part in parts for a in post(connection, {"items": part})["items"]
        ]

    request = {"items": items, "scenarios": moves}
    assert post(connection, request)["totals"]["left_out"] == []
    ours, one_by_one = race(
        lambda: post(connection, request), as_items, rounds=1 if slow else 5, clock=processor_time
    )
    theirs = [Instrument(item, engine) for item in sent[:: 25 if slow else 20]]
    [quantlib] = race(lambda: [each.price() for each in theirs], rounds=1, clock=processor_time)
    count = len(items) * SCENARIOS
    one_by_one, quantlib = one_by_one * count / len(sent), quantlib * count / len(theirs)

    found = np.array([gains(item, moves) for item in items])
    today = [[answer["price"]] for answer in post(connection, {"items": items})["items"]]
    quoted = np.reshape(prices, (len(items), -1)) - today
    misses = [
        found[k, k % SCENARIOS] - reference(moved(item, moves[k % SCENARIOS])) + reference(item)
        for k, item in enumerate(items[: len(items) // (15 if slow else 1)])
    ]
    errors = abs(found[:, : quoted.shape[1]] - quoted).max() / 100, np.abs(misses).max() / 100
    rivals = (f"{seconds:,.1f} s, {seconds / ours:,.0f}×" for seconds in (one_by_one, quantlib))
    return [
        name.format(len(items)),
        f"{ours * 1e3:,.0f} ms",
        *rivals,
        *(f"{e:.1e}" for e in errors),
    ]


def learned(api: Api, connection: Connection, case: Learned, count: int) -> list[str]:
    """Each position has its own markets, and so its own state."""
    name, pricing, needs, count = case.name, case.pricing, case.needs, max(count // case.fewer, 1)
    policy = api.price(pricing | {"test_paths": 10_000})["policy_id"]
    spots = np.ravel(pricing["model"]["spot"])
    assets = max(len(spots), pricing["model"].get("assets", 1))
    prices = (spots * np.random.default_rng(3).uniform(0.9, 1.1, (count, assets))).tolist()
    markets = {f"{k}.{a}": {"spot": x} for k in range(count) for a, x in enumerate(prices[k])}
    position = {"policy_id": policy, "state": {"time": 0.03, **needs}}
    items = [position | {"market": [f"{k}.{a}" for a in range(assets)]} for k in range(count)]
    moves = scenarios(SCENARIOS)
    if "market_range" not in pricing:
        moves = [{"spot": move["spot"], "days": 1} for move in moves]
    marks = {"markets": markets, "items": items}
    request = marks | {"scenarios": moves}
    assert post(connection, marks)["totals"]["left_out"] == []
    runs = lambda: post(connection, marks), lambda: post(connection, request)
    alone, moved = race(*runs, rounds=3 if case.fewer == 1 else 1, clock=processor_time)
    each = f"{moved / count * 1e3:,.1f} ms"
    return [f"{count:,} {name}", f"{alone * 1e3:,.0f} ms", f"{moved * 1e3:,.0f} ms", each]


def peak(positions: int, count: int) -> list[str]:
    request = {"items": book(positions, False), "scenarios": scenarios(count)}
    tracemalloc.start()
    stopbox.quote(request)
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return [f"{positions:,}", f"{count:,}", f"{most / 1e6:.1f} MB"]


def main(share: float) -> None:
    some, many = round(300 * share), round(1000 * share)
    books = [
        ("{:,} plain", book(some, False), fixed_point("accurateScheme")),
        ("{:,} with cash dividends", book(some, True), differences(400)),
    ]
    with tempfile.TemporaryDirectory() as folder, Api(data_dir=folder, log_level="info") as api:
        connection = Connection(int(api.url.rpartition(":")[2]))
        marked = [learned(api, connection, case, many) for case in exotics()]
        header = ["Positions", "Scenarios", "As items", "QuantLib", "From items", "From QuantLib"]
        parts = [
            f"On {hardware()}, with {thread_count()} threads.",
            table(header, [listed(connection, *each) for each in books]),
            table(["Learned positions", "Marks", "With scenarios", "A position"], marked),
        ]
    sizes = (some, SCENARIOS), (5 * some, SCENARIOS), (some, 1250), (5 * some, 1250)
    parts.append(table(["Positions", "Scenarios", "Memory"], [peak(*size) for size in sizes]))
    print(text := "\n\n".join(parts))
    if share == 1:
        write_results("scenarios", text)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1)
