"""Decisions with shifts and greeks, against /healthz: `python -m benchmarks.live`.

It writes its table to docs/measurements/trading.md. Every call asks about a new time, as a live one
does.
"""

import os
import random
from contextlib import closing
from functools import partial

from benchmarks.pages import hardware, table, write_results
from benchmarks.service import PUT, Connection, encode, running_service

SECONDS, TARGET = 0.4, 2
"""Of processor time for each figure, since its clock ticks only every 10 ms."""
RANGED = PUT | {"market_range": {"volatility": 0.05, "rate": 0.01}}
NOTE = {"type": "note", "strike": 36, "coupon": 0.1, "autocall": 38}
NOTE |= {"exercise": {"style": "bermudan", "maturity": 1, "periods": 4}}
WORST = {"option": NOTE | {"underlying": "min"}, "model": PUT["model"] | {"assets": 3}}
CASES = {
    "Put": PUT,
    "Put, with a range and shifts": RANGED,
    "Autocall, with a range and shifts": RANGED | {"option": NOTE},
    "Autocall on the worst of three": WORST,
}


def row(service, name):
    request, draw = CASES[name] | {"test_paths": 64}, random.Random(0)
    path = f"/v1/policies/{service.price(request)['policy_id']}/decision"
    shifts = {"shifts": {"volatility": 0.02, "rate": 0.003}} if "market_range" in request else {}

    def ask(query):
        prices = [draw.uniform(30, 42) for _ in range(request["model"].get("assets", 1))]
        return encode(
            "POST", path + query, {"time": draw.uniform(0, 1), "prices": prices, **shifts}
        )

    health = cost(service, lambda: encode("GET", "/healthz"))
    others = (cost(service, partial(ask, query)) for query in ("", "?greeks=true"))
    return [name, f"{1e3 * health:.2f} ms", *(f"{x / health:.1f}×" for x in others)]


def cost(service, call):
    """The API's processor time for one call."""
    with closing(Connection(service.port)) as connection:
        connection.seconds(call())
        started, calls = sum(service.process.cpu_times()[:2]), 0
        while (spent := sum(service.process.cpu_times()[:2]) - started) < SECONDS:
            calls += len([connection.seconds(call()) for _ in range(10)])
    return spent / calls


def main():
    with running_service() as service:
        rows = [row(service, name) for name in CASES]
    print(
        results := f"{table(['Between dates', '`/healthz`', 'Decision', 'With greeks'], rows)}\n\n"
        f"The target with shifts and greeks is {TARGET}×. Measured on {hardware()}.\n"
        f"The machine's load average was {os.getloadavg()[1]:.0f}."
    )
    write_results("trading", results)


if __name__ == "__main__":
    main()
