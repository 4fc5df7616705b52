"""Decisions spread over many policies: `python -m benchmarks.policy_cache [POLICIES]`.

With the default number, it writes its table to docs/measurements/policy-cache.md.
"""

import os
import random
import sys
import tempfile
import time
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from statistics import fmean, median, quantiles

from benchmarks.pages import hardware, table, write_results
from benchmarks.service import PUT, Connection, Service, encode, running_service
from stopbox.store.embedded import embedded_store
from stopbox.store.policies import NewPolicy
from stopbox.store.pricings import Attempt
from stopbox.store.store import Store

POLICIES = 10_000
TARGET = 3
MOVES = 200


def publish(store: Store, name: str, policy: NewPolicy) -> str:
    """Ends a pricing of that name with a copy of the policy, as a worker would."""
    id, policy = store.pricings.new_id(), policy._replace(id=store.policies.new_id())
    store.pricings.create(id, "{}", sent="{}", request_id="", max_queued=1, policy_name=name)
    store.pricings.claim(attempt := Attempt.new(id), 60)
    store.pricings.succeed(attempt, 0, "{}", policy)
    return policy.id


def against_one(service: Service, one: str, references: Iterable[str]) -> list[tuple[float, float]]:
    """The seconds of a decision by each of these, and of the same one by `one`, in turns."""
    draw, pairs = random.Random(0), []
    with closing(Connection(service.port)) as connection:
        for reference in references:
            state = {"period": draw.randint(1, 50), "prices": [draw.uniform(25, 45)]}
            calls = [encode("POST", f"/v1/policies/{x}/decision", state) for x in (reference, one)]
            pairs.append((connection.seconds(calls[0]), connection.seconds(calls[1])))
    return pairs


def row(name: str, pairs: list[tuple[float, float]]) -> list[str]:
    ours, hits = zip(*pairs, strict=True)
    times = median(ours), quantiles(ours, n=100)[-1], median(hits)
    ratios = median(ours) / median(hits), fmean(ours) / fmean(hits)
    return [name, *(f"{1e3 * x:.2f} ms" for x in times), *(f"{x:.2f}×" for x in ratios)]


def move_seconds(service: Service, store: Store, policy: NewPolicy) -> list[float]:
    """From the end of a pricing to the first answer of its policy under the name."""
    state, seconds = {"period": 1, "prices": [30]}, []
    with closing(Connection(service.port)) as connection:
        for _ in range(MOVES):
            id, started = publish(store, "moving", policy), time.perf_counter()
            while connection.call("POST", "/v1/policies/moving/decision", state)["policy_id"] != id:
                pass
            seconds.append(time.perf_counter() - started)
    return seconds


def measure(service: Service, store: Store, count: int) -> str:
    one = service.price(PUT)["policy_id"]
    policy = NewPolicy.of(one, store.policies.get(one).parsed())
    names = [f"put-{k}" for k in range(count)]
    ids = [publish(store, name, policy) for name in names]
    against_one(service, one, [one] * 1000)
    draw, before = random.Random(1), service.process.memory_info().rss
    rows = [row("The first on each policy", against_one(service, one, ids))]
    grown = (service.process.memory_info().rss - before) / 2**20
    rows.append(row("At random, by id", against_one(service, one, draw.choices(ids, k=count))))
    rows.append(row("The first on each name", against_one(service, one, names)))
    rows.append(row("At random, by name", against_one(service, one, draw.choices(names, k=count))))
    moves = move_seconds(service, store, policy)
    heads = ["Decisions", "Median", "99th percentile", "One policy, median"]
    return (
        f"{table([*heads, 'Ratio of medians', 'Ratio of means'], rows)}\n\n"
        f"The target for decisions at random is {TARGET}×. The {count:,} policies added "
        f"{grown:.0f} MB to the API process.\nIt followed a name's move in "
        f"{1e3 * median(moves):.0f} ms at the median, and {1e3 * max(moves):.0f} ms at worst, "
        f"over {MOVES} moves.\n\nMeasured on {hardware()}.\n"
        f"The machine's load average was {os.getloadavg()[1]:.0f}. Above its cores, compare "
        "the ratios and not the times."
    )


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else POLICIES
    with (
        tempfile.TemporaryDirectory() as folder,
        embedded_store(Path(folder)) as (url, _),
        closing(Store(url)) as store,
        running_service(STOPBOX_REDIS_URL=url, STOPBOX_SHORT_WORKERS="0") as service,
    ):
        store.redis.config_set("appendfsync", "no")  # Filling the store is not what is measured.
        print(results := measure(service, store, count))
    if count == POLICIES:
        write_results("policy-cache", results)


if __name__ == "__main__":
    main()
