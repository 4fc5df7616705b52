"""Queues, throughput and the store, side by side in one run: `python -m benchmarks.load`.

It prints its tables and writes them to docs/measurements/load.md. Run it on an idle machine.
"""

import itertools
import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from benchmarks.pages import hardware, table, write_results
from benchmarks.timing import race
from stopbox.store.connection import PREFIX, connect
from stopbox.store.embedded import embedded_store
from tests.support.service import ENDLESS, PUT, QUICK, Api, Worker, until

Json = dict[str, Any]

EXAMPLES = Path(__file__).parents[1] / "examples"
DEFAULTS = {"short_workers": "", "worker_nice": "", "lease_seconds": ""}
"""These undo the settings of the tests."""
BATCH_SECONDS = 3
"""Of one worker's time: long enough that the last job, which runs alone, hardly counts."""
SEEDS = itertools.count(1)


def seeded(request: Json) -> Json:
    return request | {"seed": next(SEEDS)}


def waiting(api: Api) -> str:
    """The put from POST to result, in turns on an idle service and behind two long jobs."""

    def put() -> None:
        assert api.http.post("/v1/pricings?wait=60", json=seeded(PUT)).json()["result"]

    idle, busy = [], []
    for _ in range(3):
        idle += race(put)
        long_jobs = api.start(ENDLESS), api.submit(ENDLESS)
        busy += race(put)
        if [api.pricing(id)["status"] for id in long_jobs] != ["running", "queued"]:
            raise RuntimeError("The long jobs were not there throughout.")
        api.http.delete("/v1/pricings")
        time.sleep(0.5)  # The worker notices at its next report.
    alone, behind = sorted(idle)[1], sorted(busy)[1]
    row = ["The 36/40 put", f"{alone * 1e3:.0f} ms", f"{behind * 1e3:.0f} ms"]
    return table(
        ["Job", "Idle", "After two long jobs", "Ratio"], [[*row, f"{behind / alone:.1f}×"]]
    )


def sizes(api: Api, url: str) -> str:
    def rows() -> Iterator[list[str]]:
        for name in ("put", "max_call", "heston"):
            request = json.loads((EXAMPLES / f"{name}.json").read_text())
            policy_id = api.result(id := api.submit(request))["policy_id"]
            document = api.http.get(f"/v1/policies/{policy_id}").content
            keys = f"{PREFIX}policy:{policy_id}", f"{PREFIX}pricing:{id}"
            stored: list[Any] = [redis.memory_usage(key, samples=0) for key in keys]
            yield [f"`{name}.json`", *(f"{n / 1e3:.1f} kB" for n in (len(document), *stored))]

    with connect(url) as redis:
        return table(["Example", "Policy as JSON", "Policy stored", "Pricing stored"], rows())


class Batches:
    """Workers of one thread each, on a store of their own."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._stack = stack
        self._url = stack.enter_context(embedded_store(folder)).url
        self._redis: Any = stack.enter_context(closing(connect(self._url)))
        self._api = stack.enter_context(Api(redis_url=self._url, workers=0))

    def add_worker(self) -> None:
        worker = self._stack.enter_context(Worker(self._url, threads=1, **DEFAULTS))
        worker.await_event("kernels ready")
        worker.await_event("worker ready")

    def run(self, request: Json, jobs: int) -> dict[str, float]:
        """For each job: seconds, and the store's round trips and processor seconds."""
        before = self._counters()
        for id in [self._api.submit(seeded(request)) for _ in range(jobs)]:
            until(lambda id=id: self._api.pricing(id, wait=60)["result"])
        return {name: (count - before[name]) / jobs for name, count in self._counters().items()}

    def _counters(self) -> dict[str, float]:
        info = self._redis.info()
        return {
            "seconds": time.perf_counter(),
            "calls": info["total_reads_processed"],
            "store": info["used_cpu_sys"] + info["used_cpu_user"],
        }


def throughput(batches: Batches) -> str:
    requests = {"A trivial job": QUICK, "The 36/40 put": PUT}
    batches.add_worker()
    counts = [round(BATCH_SECONDS / batches.run(r, 3)["seconds"]) for r in requests.values()]
    work = [(request, 2 * count) for request, count in zip(requests.values(), counts, strict=True)]
    alone = [batches.run(*each) for each in work]
    batches.add_worker()
    together = [batches.run(*each) for each in work]
    growth = [
        [name, f"{1 / one['seconds']:.1f}", f"{1 / two['seconds']:.1f}", f"{ratio:.2f}×"]
        for name, one, two in zip(requests, alone, together, strict=True)
        for ratio in [one["seconds"] / two["seconds"]]
    ]
    demand = [
        [name, f"{one['calls']:.0f}", f"{one['store'] * 1e3:.2f} ms", f"{fed:.0f}"]
        for name, one in zip(requests, alone, strict=True)
        for fed in [one["seconds"] / one["store"]]
    ]
    return "\n\n".join(
        [
            table(["Jobs a second", "One worker", "Two workers", "Ratio"], growth),
            table(["Job", "Calls to the store", "Its processor time", "Workers it feeds"], demand),
        ]
    )


def main() -> None:
    parts = [f"## Results\n\nMeasured on {hardware()}."]
    with tempfile.TemporaryDirectory() as folder:
        with Api(data_dir=folder, **DEFAULTS) as api:
            api.await_event("kernels ready", 2)
            api.await_event("worker ready", 2)
            parts += [waiting(api), sizes(api, f"unix://{folder}/valkey.sock")]
        with ExitStack() as stack:
            parts.append(throughput(Batches(Path(folder, "batches"), stack)))
    print(text := "\n\n".join(parts))
    write_results("load", text)


if __name__ == "__main__":
    main()
