"""Prometheus metrics. Those of jobs come from the store, so they cover every worker."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from stopbox.api.policy_cache import PolicyCache
from stopbox.jobs.queues import JobQueues
from stopbox.store.connection import StoreError
from stopbox.store.pricings import SECONDS_BUCKETS, Pricings
from stopbox.store.store import Store

REQUEST_BUCKETS = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.1, 0.25, 1, 5, 60)
METHODS = {"GET", "POST", "DELETE", "HEAD"}


class Metrics:
    def __init__(self, pricings: Pricings, tickets: JobQueues, store: Store | None = None) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(_Jobs(pricings, tickets, store))
        ProcessCollector(registry=self.registry)
        self.decisions = Counter("stopbox_decisions", "States decided.", registry=self.registry)
        self.decision_seconds = Histogram(
            "stopbox_decision_seconds",
            "Time to read, decide and answer one state.",
            buckets=REQUEST_BUCKETS,
            registry=self.registry,
        )
        requests = Histogram(
            "stopbox_http_request_seconds",
            "Time to answer, with any `wait`.",
            ["method", "route", "status"],
            buckets=REQUEST_BUCKETS,
            registry=self.registry,
        )
        self._series = lru_cache(maxsize=None)(requests.labels)

    def watch(self, cache: PolicyCache) -> None:
        self.registry.register(_Policies(cache))

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._series(method if method in METHODS else "other", route, status).observe(seconds)


class _Policies(Collector):
    def __init__(self, cache: PolicyCache) -> None:
        self._cache = cache

    def collect(self) -> Iterator[Metric]:
        cache = self._cache
        yield GaugeMetricFamily("stopbox_policy_cache_bytes", "In use.", cache.bytes)
        yield GaugeMetricFamily("stopbox_policy_cache_max_bytes", "The limit.", cache.max_bytes)
        yield CounterMetricFamily("stopbox_policy_cache_loads", "Policies read.", cache.loads)


class _Jobs(Collector):
    def __init__(self, pricings: Pricings, tickets: JobQueues, store: Store | None = None) -> None:
        self._pricings = pricings
        self._queues = tickets
        self._store = store

    def collect(self) -> Iterator[Metric]:
        try:
            figures = [*self._store_figures(), *self._job_figures()]
        except StoreError:
            figures = []
        yield GaugeMetricFamily("stopbox_store_up", "1 if the store takes writes.", bool(figures))
        yield from figures

    def _store_figures(self) -> Iterator[Metric]:
        if self._store is None:
            return
        full = self._store.is_full()  # It raises if the store is read-only.
        yield GaugeMetricFamily("stopbox_store_full", "1 if new work is refused.", full)
        if memory := self._store.memory():
            yield GaugeMetricFamily("stopbox_store_memory_bytes", "In use.", memory.used)
            yield GaugeMetricFamily("stopbox_store_max_memory_bytes", "0 is none.", memory.limit)

    def _job_figures(self) -> Iterator[Metric]:
        waiting = GaugeMetricFamily("stopbox_queue_jobs", "Pricings waiting.", labels=["queue"])
        serving = GaugeMetricFamily("stopbox_queue_workers", "Live workers.", labels=["queue"])
        for name in self._queues.by_name:
            waiting.add_metric([name], self._queues.length(name))
            serving.add_metric([name], self._queues.workers(name))
        yield from (waiting, serving)
        totals = self._pricings.totals()
        yield GaugeMetricFamily("stopbox_queue_depth", "Pricings waiting.", totals.now["queued"])
        yield GaugeMetricFamily("stopbox_jobs_running", "Pricings running.", totals.now["running"])
        yield GaugeMetricFamily("stopbox_workers", "Live workers.", self._queues.workers())
        ended = CounterMetricFamily("stopbox_jobs", "Pricings ended.", labels=["status"])
        for status, count in totals.ended.items():
            ended.add_metric([status], count)
        yield ended
        yield CounterMetricFamily(
            "stopbox_job_crashes", "Attempts lost with their worker.", totals.crashes
        )
        bounds = map(floatToGoString, SECONDS_BUCKETS)
        yield HistogramMetricFamily(
            "stopbox_job_seconds",
            "Running time of the pricings that succeeded.",
            buckets=list(zip(bounds, accumulate(totals.seconds_counts), strict=True)),
            sum_value=totals.seconds_sum,
        )
