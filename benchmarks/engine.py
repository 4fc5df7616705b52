"""The engine in this process: simulation against NumPy, threads, and growth with the work."""

import multiprocessing
import os
import resource
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from benchmarks.barrier import GRID, MAX_CALL, cell, market
from benchmarks.timing import race
from stopbox.pricing.engine import price, warm_up
from stopbox.schema.request import PricingRequest
from stopbox.simulation.simulator import Paths, Simulator, Stream

MARKET = market("equal", assets=16, spot=100)
PAPER_CELL = cell(MARKET, epsilons=GRID)
LONG_CELL = PAPER_CELL | {"test_paths": 10**6}
ASSETS = MARKET["assets"]
DATES, YEARS = MAX_CALL["exercise"]["periods"], MAX_CALL["exercise"]["maturity"]


@contextmanager
def threads(count: int) -> Iterator[None]:
    before = os.environ.get("STOPBOX_THREADS", "")
    os.environ["STOPBOX_THREADS"] = str(count)
    try:
        yield
    finally:
        os.environ["STOPBOX_THREADS"] = before


def numpy_maxima(out: np.ndarray) -> np.ndarray:
    """The largest price by date: in logs, in place, in cache-sized blocks, with one exp a date."""
    random, step = np.random.Generator(np.random.SFC64(0)), YEARS / DATES
    logs, shocks = np.empty((2, ASSETS, 2000))
    for first in range(0, out.shape[1], 2000):
        logs[:] = np.log(100)
        for date in range(DATES):
            random.standard_normal(out=shocks)
            shocks *= 0.2 * step**0.5
            shocks += (0.05 - 0.2**2 / 2) * step
            logs += shocks
            np.exp(logs.max(axis=0), out=out[date, first : first + 2000])
    return out


def our_maxima(out: np.ndarray) -> np.ndarray:
    """The same, as training records it, on independent paths."""
    request = PricingRequest.model_validate({"option": MAX_CALL, "model": MARKET})
    simulator = Simulator(request.option, request.model, request.clock, request.seed)

    def fill(span: range) -> None:
        paths = Paths(Stream.TRAIN, span, paired=False)
        simulator.record_into(out[None], span.start, ["underlying"], paths)

    list(simulator.each(fill, range(out.shape[1])))
    return out


def against_numpy(paths: int = 100_000) -> list[float]:
    """Seconds on one thread, ours and NumPy's. Both fill the same array."""
    out = np.empty((DATES, paths))
    ours, theirs = our_maxima(out)[-1].copy(), numpy_maxima(out)[-1]
    if abs(ours.mean() - theirs.mean()) > 6 * theirs.std() / paths**0.5:
        raise RuntimeError("The two simulations disagree.")
    with threads(1):
        return race(lambda: our_maxima(out), lambda: numpy_maxima(out), rounds=9)


def two_threads_against_one(work: Callable[[], object], rounds: int) -> list[float]:
    def on(count: int) -> None:
        with threads(count):
            work()

    return race(lambda: on(2), lambda: on(1), rounds=rounds)


def _price_alone(request: dict[str, Any]) -> None:
    with threads(1):
        job(request)()


def two_processes_against_one(request: dict[str, Any], rounds: int) -> list[float]:
    """Seconds for two jobs that share nothing, at once and in turn."""
    with multiprocessing.get_context("forkserver").Pool(1) as other:

        def at_once() -> None:
            pending = other.apply_async(_price_alone, [request])
            _price_alone(request)
            pending.get()

        at_once()
        return race(at_once, lambda: [_price_alone(request) for _ in range(2)], rounds=rounds)


def simulation(paths: int = 100_000) -> Callable[[], object]:
    out = np.empty((DATES, paths))
    return lambda: our_maxima(out)


def job(request: dict[str, Any]) -> Callable[[], object]:
    return lambda: price(PricingRequest.model_validate(request))


def _cost(request: dict[str, Any]) -> tuple[float, float]:
    warm_up()
    (seconds,) = race(job(request), rounds=3)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def growth() -> dict[str, tuple[float, float]]:
    """Seconds and peak MB of a fresh process, for one job and for ten times each dimension."""
    option = MAX_CALL | {"exercise": MAX_CALL["exercise"] | {"periods": 9}}
    model = MARKET | {"assets": 5, "dividend_yield": 0.1}
    usual = {"option": option, "model": model, "test_paths": 200_000}
    usual |= {"method": {"refine_paths": 50_000}}
    requests = {
        "The five-asset max call: 200,000 test paths, 50,000 to refine, 9 dates": usual,
        "10 × the test paths": usual | {"test_paths": 2_000_000},
        "100 × the test paths": usual | {"test_paths": 20_000_000},
        "10 × all paths": usual
        | {"test_paths": 2_000_000, "method": {"refine_paths": 500_000, "train_paths": 5000}},
        "10 × the periods": usual
        | {"option": option | {"exercise": option["exercise"] | {"periods": 90}}},
        "10 × the assets": usual | {"model": model | {"assets": 50}},
    }
    with multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool:
        return dict(zip(requests, pool.map(_cost, requests.values(), chunksize=1), strict=True))
