"""Decisions with shifts and greeks, against /healthz: `python -m benchmarks.live`.

It writes its table to docs/trading.md. Every call asks about a new time, as a live one does.
"""

import os
import random
from contextlib import closing
from statistics import median

from benchmarks.pages import hardware, table, write_results
from benchmarks.service import PUT, Connection, encode, running_service

CALLS, TARGET = 100, 2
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
    seconds = []
    with closing(Connection(service.port)) as connection:
        for _ in range(CALLS):
            calls = [encode("GET", "/healthz")]
            for query in ("", "?greeks=true"):
                prices = [draw.uniform(30, 42) for _ in range(request["model"].get("assets", 1))]
                state = {"time": draw.uniform(0, 1), "prices": prices, **shifts}
                calls.append(encode("POST", path + query, state))
            seconds.append(list(map(connection.seconds, calls)))
    health, *others = map(median, zip(*seconds, strict=True))
    return [name, f"{1e3 * health:.2f} ms", *(f"{x / health:.1f}×" for x in others)]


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
