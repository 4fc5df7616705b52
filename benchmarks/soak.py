"""Kills workers, jobs, the API and the store at random, under a mixed load: `make soak`.

It fails unless every accepted pricing succeeds, once, with the result that it has on a quiet
service, and unless every decision and quote is what it was before the first kill.
"""

import argparse
import json
import random
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from stopbox import Client, StopboxError
from stopbox.store.connection import StoreError, until_answered
from stopbox.store.embedded import embedded_store
from stopbox.store.pricings import MAX_ATTEMPTS
from stopbox.store.store import Store
from tests.support.service import BRIEF, OPTION, PATIENCE, PUT, QUICK, STATE, Process, Worker, until

Json = dict[str, Any]

VICTIMS = {"job": 3, "store": 3, "worker": 2, "api": 2}
"""Relative odds. A job's process and the store are back at once, so they can die more often."""
GAP_SECONDS = 1.0
"""The mean pause after a kill. A worker and the API take longer to start, so outages overlap."""
CALLERS = 3
"""More than the workers, so that jobs are killed while others wait."""
THINK_SECONDS = 1.0
"""The mean pause of a caller between pricings."""
RETRIES = 40
"""With the client's pauses, five minutes."""

PATHS = 36 * np.exp(np.random.default_rng(0).normal(0, 0.03, (200, 12)).cumsum(axis=1))
EXAMPLES = Path(__file__).parents[1] / "examples"
REQUESTS: dict[str, Json] = {
    "quick": QUICK,
    "default": PUT,
    "many paths": BRIEF,
    "long queue": QUICK | {"challengers": [{"name": "tree", "train_paths": 500}]},
    "deterministic": PUT | {"method": {"engine": "deterministic"}},
    "custom": json.loads((EXAMPLES / "storage.json").read_text()),
    "solved note": {
        "option": OPTION | {"type": "note", "callable": True},
        "model": PUT["model"],
        "solve": {"for": "coupon", "price": 95},
    },
    "swaption": json.loads((EXAMPLES / "swaption.json").read_text()),
    "range": PUT | {"market_range": {"volatility": 0.05, "rate": 0.01}, "policy_name": "soak"},
    "upload": {
        "option": OPTION | {"exercise": OPTION["exercise"] | {"periods": PATHS.shape[1]}},
        "model": {"type": "dataset", "rate": 0.06},
    },
}
STATES: dict[str, Any] = {
    "custom": STATE | {"right": "inject", "variables": {"stock": 3}},
    "swaption": {"period": 2, "swap_rate": 0.05},
    "range": {"time": 0.105, "prices": [35], "shifts": {"volatility": 0.02}},
}
"""For the policies that cannot take the usual state, or that can take more."""
QUOTE = {"model": PUT["model"], "items": [{"option": OPTION}], "greeks": True}


class Cluster:
    """A store, an API, a worker of both queues and one of short jobs."""

    def __init__(self, folder: Path, port: int, stack: ExitStack) -> None:
        self._stack, self._port = stack, port
        self._url, self._server = stack.enter_context(embedded_store(folder))
        self.store = stack.enter_context(closing(Store(self._url)))
        self._options: list[tuple[str, ...]] = [(), ("--queue", "short")]
        self._all_workers: list[Worker] = []
        self._workers = [self._start_worker(options) for options in self._options]
        self._api = self._start_api()
        self._api.await_event("listening")
        for worker in self._workers:
            worker.await_event("kernels ready")

    def kill(self, victim: str, draw: random.Random) -> bool:
        """SIGKILL, and start it again. False if there is none to kill just now."""
        if victim == "store":
            self._server.signal(signal.SIGKILL)
            until(lambda: not self._server.alive)
            until(lambda: self._server.revive() or self._store_answers())
            return True
        if victim == "api":
            if self._api.events("listening"):
                self._api.kill()
                self._api = self._start_api()
                return True
            return False
        busy = [k for k, worker in enumerate(self._workers) if _has_job(worker)]
        if not busy or self._on_last_attempt():
            return False
        worker = self._workers[k := draw.choice(busy)]
        with _paused(worker):  # Or it could start a last attempt between the look and the kill.
            if self._on_last_attempt():
                return False
            if victim == "job":
                _kill_children(worker)
                return True
            worker.kill()
        self._workers[k] = self._start_worker(self._options[k])
        return True

    def exited(self) -> list[str]:
        """The logs of the processes that ended by themselves."""
        processes = [self._api, *self._workers]
        return [each.log_text()[-2000:] for each in processes if each.popen.poll() is not None]

    def history(self, id: str) -> list[str]:
        """What the workers, living and dead, logged about a job."""
        lines = (line for worker in self._all_workers for line in worker.log_text().splitlines())
        return sorted(line for line in lines if id in line)

    def _on_last_attempt(self) -> bool:
        """Whether some job is. It is spared, since the service would rightly fail it."""
        running = until_answered(lambda: self.store.pricings.page(CALLERS, index="running"))
        return any(each.attempts >= MAX_ATTEMPTS for each in running.records)

    def _start_worker(self, options: tuple[str, ...]) -> Worker:
        self._all_workers.append(Worker(self._url, *options, threads=1))
        return self._stack.enter_context(self._all_workers[-1])

    def _start_api(self) -> Process:
        command = "serve", "--port", str(self._port), "--workers", "0"
        return self._stack.enter_context(Process(*command, redis_url=self._url, threads=1))

    def _store_answers(self) -> bool:
        with suppress(StoreError):
            self.store.ping()
            return True
        return False


def _has_job(worker: Worker) -> bool:
    return len(worker.events("job started")) > len(worker.events("job ended"))


@contextmanager
def _paused(worker: Worker) -> Iterator[None]:
    worker.popen.send_signal(signal.SIGSTOP)
    try:
        until(lambda: psutil.Process(worker.popen.pid).status() == psutil.STATUS_STOPPED)
        yield
    finally:
        worker.popen.send_signal(signal.SIGCONT)


def _kill_children(worker: Worker) -> None:
    """And wait, or a dying process could be given the next job."""
    for process in worker.descendants():
        with suppress(psutil.NoSuchProcess):
            process.kill()
            until(lambda process=process: process.status() == psutil.STATUS_ZOMBIE)


class Load:
    """Callers that note what was accepted, and every answer that differs from the first."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._first_answers: dict[str, object] = {}
        self.accepted: dict[str, str] = {}
        self.uploads: list[str] = []
        self.faults: list[str] = []
        self.stopping = threading.Event()

    def price(self, name: str) -> None:
        request = REQUESTS[name]
        if name == "upload":
            self.uploads.append(dataset_id := self._client.upload(PATHS)["id"])
            request = request | {"model": request["model"] | {"dataset_id": dataset_id}}
        id = self._client.submit(request)["id"]
        self.accepted[id] = name
        self.check(id)
        self._compare("quote", self._client.quote(QUOTE))

    def check(self, id: str) -> None:
        name, result = self.accepted[id], self._client.wait(id, PATIENCE)
        figures = [result[field] for field in ("price", "std_error", "exercise_probability")]
        self._compare(f"{name}: result", figures)
        state = STATES.get(name, STATE)
        self._compare(f"{name}: decision", self._client.decide(result["policy_id"], state))

    def call_until_stopped(self, draw: random.Random) -> None:
        while not self.stopping.wait(draw.expovariate(1 / THINK_SECONDS)):
            self.noting_faults(self.price, draw.choice(list(REQUESTS)))

    def noting_faults(self, action: Callable[[str], None], argument: str) -> None:
        try:
            action(argument)
        except (StopboxError, TimeoutError) as error:
            self.faults.append(f"{argument}: {error}")

    def _compare(self, name: str, answer: object) -> None:
        if answer != (first := self._first_answers.setdefault(name, answer)):
            self.faults.append(f"{name} changed from {first} to {answer}")


def kill_at_random(cluster: Cluster, kills: int, draw: random.Random) -> Counter[str]:
    done = Counter[str]()
    for victim in draw.choices(list(VICTIMS), list(VICTIMS.values()), k=kills):
        until(lambda victim=victim: cluster.exited() or cluster.kill(victim, draw))
        if cluster.exited():
            break
        done[victim] += 1
        print(f"{done.total()}: {victim} at {datetime.now(UTC):%T.%f}", file=sys.stderr, flush=True)
        time.sleep(draw.expovariate(1 / GAP_SECONDS))
    return done


def soak(kills: int, port: int, seed: int) -> list[str]:
    """Prints what it did, and returns the faults."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        cluster = Cluster(Path(folder), port, stack)
        load = Load(stack.enter_context(Client(f"http://127.0.0.1:{port}", retries=RETRIES)))
        for name in REQUESTS:
            load.price(name)
        callers = [
            threading.Thread(target=load.call_until_stopped, args=[random.Random(f"{seed} {k}")])
            for k in range(CALLERS)
        ]
        stack.callback(load.stopping.set)
        for caller in callers:
            caller.start()
        done = kill_at_random(cluster, kills, random.Random(seed))
        load.stopping.set()
        for caller in callers:
            caller.join()
        for id in load.accepted:  # A later kill must not have taken back an earlier result.
            load.noting_faults(load.check, id)
        store, accepted = cluster.store, len(load.accepted)
        expected = {store.pricings: accepted, store.policies: accepted}
        for records, count in (expected | {store.datasets: len(load.uploads)}).items():
            if (found := len(records.page(2 * accepted).records)) != count:
                load.faults.append(f"{found} {records.kind} records are stored, not {count}")
        for failed in store.pricings.page(accepted, index="failed").records:
            print(*cluster.history(failed.id), sep="\n")
        print(f"{done.total()} kills: {', '.join(f'{n} {name}' for name, n in done.items())}")
        crashes = store.pricings.totals().crashes
        print(f"{accepted} pricings and {len(load.uploads)} uploads; {crashes:.0f} attempts lost")
        return load.faults + [f"A process ended by itself:\n{log}" for log in cluster.exited()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--port", type=int, default=8100)
    parser.add_argument("--seed", type=int, default=0)
    faults = soak(**vars(parser.parse_args()))
    print(*faults, f"{len(faults)} faults", sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
