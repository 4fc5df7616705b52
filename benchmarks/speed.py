"""Speed, as ratios within one run: `python -m benchmarks.speed [PART ...]`.

Each part prints its tables and rewrites its own section of docs/measurements/performance.md. With
no part named, all of them run. Run it in a clone, on an idle machine.
"""

import itertools
import json
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import psutil

import stopbox
from benchmarks import barrier, closure, engine, rivals, service, timing
from benchmarks.pages import ROOT, hardware, table, write_section
from benchmarks.release import RELEASE, released_service
from stopbox.pricing.engine import warm_up

Row = list[str]
Json = dict[str, Any]

IDLE_SHARE = 0.1
"""Of a core, over a second."""
SHORT_ROUNDS = 61
"""For work that takes less time than a shared core keeps one speed."""
STATES = 1_000_000
RACES = ["Work", "Against", "Ours", "Theirs", "Result", "Target"]
BARRIER = {"option": barrier.OPTION, "model": engine.MARKET}
MAX_CALL = {
    "option": barrier.MAX_CALL | {"exercise": {"style": "bermudan", "maturity": 3, "periods": 9}},
    "model": engine.MARKET | {"assets": 5, "dividend_yield": 0.1},
}
FIFTY_ASSETS = {
    "Max call, 9 dates": MAX_CALL | {"model": MAX_CALL["model"] | {"assets": 50}},
    "Basket put, 12 dates": {
        "option": {"type": "put", "strike": 100, "underlying": "basket", "weights": [0.02] * 50}
        | {"exercise": {"style": "bermudan", "maturity": 1, "periods": 12}},
        "model": engine.MARKET | {"assets": 50, "volatility": 0.3, "correlation": 0.3},
    },
}


def duration(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def faster(work: str, against: str, ours: float, theirs: float, target: float | None) -> Row:
    ratio = theirs / ours
    wanted = f"{target:g}×" + ("" if ratio >= target else ", missed") if target else ""
    times = f"{ratio:,.0f}×" if ratio >= 20 else f"{ratio:.2f}×" if ratio < 3 else f"{ratio:.1f}×"
    return [work, against, duration(ours), duration(theirs), f"{times} the speed", wanted]


def _at_most(
    work: str, against: str, times: list[float], found: str, target: str, met: bool
) -> Row:
    return [work, against, *map(duration, times), found, target + ("" if met else ", missed")]


class Seeded:
    """Posts a request with a new seed each time, and keeps the results."""

    def __init__(self, running: service.Service, request: Json) -> None:
        self._running, self._request, self._seeds = running, request, itertools.count(1)
        self.results: list[Json] = []

    def __call__(self) -> None:
        self.results.append(self._running.price(self._request | {"seed": next(self._seeds)}))

    def summary(self, digits: int = 4) -> str:
        """The mean price, and the mean standard error of one."""
        price, error = np.mean([[r["price"], r["std_error"]] for r in self.results], axis=0)
        return f"{price:.{digits}f} ± {error:.{digits}f}"


@contextmanager
def idle_service() -> Iterator[service.Service]:
    """A service that has done compiling and loading its rarer kernels."""

    def cpu_seconds() -> float:
        family = running.process, *running.process.children(recursive=True)
        try:
            return sum(sum(process.cpu_times()[:4]) for process in family)
        except psutil.NoSuchProcess:
            return math.nan

    with service.running_service() as running:
        before = -math.inf
        while not (now := cpu_seconds()) - before < IDLE_SHARE:
            before = now
            time.sleep(1)
        yield running


def against_quantlib() -> list[str]:
    cases = [
        ("The 36/40 put", "`MCAmericanEngine`", rivals.put(), 25),
        ("The five-asset max call", "`MCAmericanBasketEngine`", rivals.max_call(), 100),
    ]
    grid, rows, prices = rivals.heston(), [], []
    with idle_service() as running:
        for name, against, rival, target in cases:
            (seconds,) = timing.race(ours := Seeded(running, rival.request), rounds=15)
            if max(result["std_error"] for result in ours.results) > rival.std_error:
                raise RuntimeError(f"{name}: a larger error than QuantLib's")
            rows.append(faster(name, against, seconds, rival.seconds, target))
            prices.append([name, f"{rival.price:.4f} ± {rival.std_error:.4f}", ours.summary()])
        (seconds,) = timing.race(ours := Seeded(running, rivals.HESTON), rounds=15)
    name, against = "The Heston American", f"`FdHestonVanillaEngine`, {grid.grid}"
    rows.append(faster(name, against, seconds, grid.seconds, 1))
    prices.append([name, f"{grid.price:.5f}, in the limit {grid.limit:.5f}", ours.summary(5)])
    return [table(RACES, rows), table(["Price", "QuantLib", "Stopbox, mean of 15 seeds"], prices)]


def against_the_release() -> list[str]:
    with released_service() as released, idle_service() as running:
        both = Seeded(running, BARRIER), Seeded(released, BARRIER)
        row = faster("The 16-asset barrier call", f"`{RELEASE}`", *timing.race(*both), 3)
    prices = ["The 16-asset barrier call", *(each.summary(3) for each in both)]
    return [table(RACES, [row]), table(["Price, mean of 5 seeds", "Ours", "Theirs"], [prices])]


def greeks() -> list[str]:
    times, errors, names = [], [], ["delta", "gamma", "vega", "rho"]
    with released_service() as released, idle_service() as running:
        for name, request in FIFTY_ASSETS.items():
            ours = Seeded(running, request | {"greeks": True})
            theirs = Seeded(released, request | {"greeks": True})
            seconds, alone = timing.race(ours, Seeded(running, request))
            (before,) = timing.race(theirs, rounds=1)
            verdict = f"{seconds / alone:.1f}×", "4×" + ", missed" * (seconds > 4 * alone)
            times.append([name, duration(alone), duration(seconds), *verdict, duration(before)])
            ratios = (_error(ours, greek) / _error(theirs, greek) for greek in names)
            errors.append([name, *(f"{ratio:.2f}×" for ratio in ratios)])
    header = ["50 assets", "Without greeks", "With", "Ratio", "Target", f"`{RELEASE}`, with"]
    return [table(header, times), table([f"Standard error, over `{RELEASE}`'s", *names], errors)]


def _error(runs: Seeded, greek: str) -> float:
    return float(np.mean([result["greeks"][greek]["std_error"] for result in runs.results]))


def threads() -> list[str]:
    warm_up()
    works = [
        ("The five-asset max call", engine.job(MAX_CALL), 1.6, SHORT_ROUNDS),
        ("The Heston American", engine.job(rivals.HESTON), 1.6, SHORT_ROUNDS),
        ("The paper's barrier cell, 10⁶ test paths", engine.job(engine.LONG_CELL), 1.7, 7),
        (
            "Simulating 100,000 paths of 16 assets and 54 dates",
            engine.simulation(),
            1.7,
            SHORT_ROUNDS,
        ),
    ]
    rows = [
        faster(name, "One thread", *engine.two_threads_against_one(work, rounds), target)
        for name, work, target, rounds in works
    ]
    most = engine.two_processes_against_one(MAX_CALL, SHORT_ROUNDS)
    rows.append(faster("Two max calls in two processes", "One process", *most, None))
    return [table(RACES, rows)]


def columns() -> list[str]:
    rows, put = [], json.loads((ROOT / "examples" / "put.json").read_text())
    for name, request in (("put", put), ("five-asset max call", MAX_CALL)):
        learned, random = stopbox.learn(request), np.random.default_rng(0)
        shape = STATES, request["model"].get("assets", 1)
        periods = random.integers(len(learned.policy["periods"]), size=STATES) + 1
        prices = request["model"]["spot"] * random.lognormal(0, 0.2, shape)
        pairs = zip(periods.tolist(), prices.tolist(), strict=True)
        forms = (
            {"period": periods, "prices": prices},
            [{"period": k, "prices": x} for k, x in pairs],
        )
        runners = (partial(learned.decider.decide_many, states) for states in forms)
        times = timing.race(*runners, rounds=3, clock=time.process_time)
        rows.append(faster(f"A million states of the {name}", "A list of dicts", *times, 10))
    return [table(RACES, rows)]


def _kernels() -> Iterator[Row]:
    race = closure.against_reference()
    yield faster("The closure problem, N = 1,000", "`reference`", race.ours, race.theirs, 100)
    race = closure.against_ortools()
    yield faster("The same, N = 10,000", "OR-Tools' max flow", race.ours, race.theirs, 3)
    grown = closure.growth()
    yield _at_most(
        "The same, N = 100,000",
        "N = 10,000",
        [grown.large, grown.small],
        f"{grown.ratio:.1f}× the time, {grown.peak_bytes / 1e9:.1f} GB",
        "20×, 2 GB",
        grown.ratio <= 20 and grown.peak_bytes < 2e9,
    )
    work = "Simulating 100,000 paths of 16 assets and 54 dates, one thread"
    yield faster(work, "NumPy", *engine.against_numpy(), 8)


def kernels() -> list[str]:
    return [table(RACES, _kernels())]


def growth() -> list[str]:
    grown = engine.growth()
    seconds, memory = next(iter(grown.values()))
    rows = (
        [name, f"{duration(took)} ({took / seconds:.1f}×)", f"{peak:.0f} MB ({peak / memory:.1f}×)"]
        for name, (took, peak) in grown.items()
    )
    return [table(["Job", "Time", "Peak memory of the process"], rows)]


def _overheads(running: service.Service) -> Iterator[Row]:
    found = service.decision_against_health(running)
    times, ratio = [found["decision"], found["healthz"]], found["ratio"]
    yield _at_most(
        "One decision", "`/healthz`", times, f"{ratio:.2f}× the time", "1.6×", ratio <= 1.6
    )
    found = service.batch_against_singles(running)
    yield faster(
        "A batch of 10,000, per state", "Single calls", found["batched"], found["single"], 40
    )
    found = service.job_overhead(running)
    times, more = [found["over_http"], found["in_process"]], found["overhead"]
    yield _at_most(
        "A trivial job", "In process", times, f"{duration(more)} more", "50 ms", more <= 0.05
    )


def _other_figures(running: service.Service) -> Iterator[Row]:
    (seconds,) = timing.race(lambda: running.price(engine.PAPER_CELL))
    yield [
        "One of the paper's barrier cells: 16 assets, 29 epsilons, 100,000 test paths",
        duration(seconds),
    ]
    for worker, found in service.latency_under_load(running).items():
        latencies = f"median {duration(found['median'])}, 99th percentile {duration(found['p99'])}"
        name = f"Decisions on 8 saturated connections, worker {worker}"
        yield [name, f"{latencies}, {found['per_second']:,.0f} a second"]
    before, after = service.memory_over_jobs(running).values()
    sizes = (f"{part} {before[part]:.0f} to {after[part]:.0f} MB" for part in before)
    yield ["Resident memory over 1,000 jobs", ", ".join(sizes)]


def over_http() -> list[str]:
    warm_up()
    with idle_service() as running:
        return [
            table(RACES, _overheads(running)),
            table(["Also", "Measured"], _other_figures(running)),
        ]


PARTS: dict[str, tuple[str, Callable[[], list[str]]]] = {
    "quantlib": ("Against QuantLib", against_quantlib),
    "release": ("Against the first release", against_the_release),
    "greeks": ("Greeks", greeks),
    "threads": ("Two threads", threads),
    "columns": ("Decisions on arrays", columns),
    "kernels": ("Kernels", kernels),
    "growth": ("Growth", growth),
    "service": ("The service", over_http),
}


def main(names: list[str]) -> None:
    if not set(names) <= set(PARTS):
        raise SystemExit(f"The parts are {', '.join(PARTS)}.")
    for name in names or PARTS:
        title, measure = PARTS[name]
        print(text := "\n\n".join([*measure(), f"Measured on {hardware()}."]), flush=True)
        headings = (f"### {each}" for each, _ in PARTS.values())
        write_section("performance", f"### {title}", text, headings)


if __name__ == "__main__":
    main(sys.argv[1:])
