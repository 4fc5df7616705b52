"""Price, quote, decide and upload."""

import math
import os
import time
from collections.abc import Mapping, Sequence
from typing import Any, Self, cast
from urllib.parse import quote

import httpx

from stopbox.client.shapes import Dataset, Decision, PolicyName, Pricing, Result, State
from stopbox.client.transport import StopboxError, Transport
from stopbox.uploads import as_query, open_upload

POLL_SECONDS = 30
"""How long the service may hold one poll: well within the 60 that proxies usually allow."""
PAGE_SIZE = 200
"""The most that the service lists in one call."""


class PricingFailed(StopboxError):
    """The pricing failed or was cancelled."""

    def __init__(self, pricing: Pricing) -> None:
        super().__init__(f"{pricing['id']}: {pricing['error'] or pricing['status']}")
        self.pricing = pricing


class Client:
    """Safe to share between threads. Every call may raise `StopboxError`.

    `api_key` defaults to `STOPBOX_API_KEY`. A call is tried `retries` more times after a network
    error or a 429, 502, 503 or 504. `timeout` is the seconds of silence that count as an error.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        api_key: str | None = None,
        *,
        retries: int = 6,
        timeout: float = 120,
    ) -> None:
        key = api_key or os.environ.get("STOPBOX_API_KEY")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        http = httpx.Client(base_url=f"{url.rstrip('/')}/v1", headers=headers, timeout=timeout)
        self._call = Transport(http, retries)
        self._poll_seconds = min(POLL_SECONDS, timeout / 2)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._call.close()

    def price(self, request: Mapping[str, Any], timeout: float = math.inf) -> Result:
        """Queue the request and wait for its result, as `wait` does."""
        return self.wait(self.submit(request)["id"], timeout)

    def quote(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """Value a book at once, with its totals and scenarios. Nothing is stored."""
        return cast(dict[str, Any], self._call("POST", "/quotes", dict(request)))

    def calibrate(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """Fit a model to a chain of quotes at once. Nothing is stored."""
        return cast(dict[str, Any], self._call("POST", "/calibrations", dict(request)))

    def submit(self, request: Mapping[str, Any]) -> Pricing:
        """Queue the request and return at once."""
        return cast(Pricing, self._call("POST", "/pricings", dict(request)))

    def wait(self, pricing_id: str, timeout: float = math.inf) -> Result:
        """Raises `PricingFailed`, or `TimeoutError` after `timeout` seconds: the job goes on."""
        deadline = time.monotonic() + timeout
        while True:
            seconds = min(max(deadline - time.monotonic(), 0), self._poll_seconds)
            pricing: Pricing = self._call("GET", _path("pricings", pricing_id), wait=seconds)
            if pricing["result"] is not None:
                return pricing["result"]
            if pricing["status"] not in ("queued", "running"):
                raise PricingFailed(pricing)
            if time.monotonic() >= deadline:
                raise TimeoutError(f"{pricing_id} is still {pricing['status']}.")

    def pricing(self, pricing_id: str) -> Pricing:
        """The pricing as it stands, with its progress."""
        return cast(Pricing, self._call("GET", _path("pricings", pricing_id)))

    def cancel(self, pricing_id: str) -> Pricing:
        return cast(Pricing, self._call("POST", f"{_path('pricings', pricing_id)}/cancel"))

    def decide(self, policy_id: str, state: State, greeks: bool = False) -> Decision:
        """A policy's name works in place of its id, here and in the calls below."""
        path = f"{_path('policies', policy_id)}/decision"
        return cast(Decision, self._call("POST", path, state, **_query(greeks)))

    def decide_many(
        self, policy_id: str, states: Sequence[State], greeks: bool = False
    ) -> list[Decision]:
        """Up to 20,000 states in one call. The decisions come in the same order."""
        path = f"{_path('policies', policy_id)}/decisions"
        return cast(
            list[Decision],
            self._call("POST", path, {"states": list(states)}, **_query(greeks))["decisions"],
        )

    def policy(self, policy_id: str) -> dict[str, Any]:
        """The document that reproduces every decision."""
        return cast(dict[str, Any], self._call("GET", _path("policies", policy_id)))

    def import_policy(self, document: Mapping[str, Any]) -> str:
        """Store a policy document, and return its new id."""
        return cast(str, self._call("POST", "/policies", dict(document))["id"])

    def policy_names(self) -> list[PolicyName]:
        """Every name, with the policy that it means now. The newest name comes first."""
        names: list[PolicyName] = []
        page = self._call("GET", "/policy-names", limit=PAGE_SIZE)
        while cursor := page["next_cursor"]:
            names += page["items"]
            page = self._call("GET", "/policy-names", limit=PAGE_SIZE, cursor=cursor)
        return [*names, *page["items"]]

    def delete_policy_name(self, name: str) -> None:
        """Its policy stays."""
        self._call("DELETE", _path("policy-names", name))

    def upload(self, paths: object, **options: object) -> Dataset:
        """Store paths or a price history. `options` say how to read them.

        `paths` is a file's name or bytes, an array, nested lists, or a data frame or series of
        pandas, Polars or Arrow.
        """
        with open_upload(paths, one_series=options.get("layout") == "history") as file:
            return cast(Dataset, self._call("POST", "/datasets", None, file, **as_query(options)))


def _query(greeks: bool) -> dict[str, Any]:
    return {"greeks": "true"} if greeks else {}


def _path(collection: str, id: str) -> str:
    return f"/{collection}/{quote(id, safe='').replace('.', '%2E')}"
