"""What wrong decisions cost, and how far hold values are out: `python -m benchmarks.decisions`.

It writes its table to docs/measurements/decisions.md. The figures do not depend on the machine's
load.
"""

import sys

import numpy as np

from benchmarks.pages import table, write_results
from stopbox.pricing.engine import price
from stopbox.schema.request import PricingRequest
from tests.support import holds
from tests.support.requests import american, bermudan, european, heston, market, option

SEEDS = range(3)
HESTON = heston(spot=100, rate=0.05, v0=0.04, kappa=1.5, theta=0.04, sigma=0.7, rho=-0.7)
TWO = market(100, [0.25, 0.4], 0.06, dividend_yield=[0, 0.02], correlation=0.4)
PAYING = market(100, [0.2, 0.3, 0.4], 0.05, dividend_yield=[0.1, 0.06, 0.08], correlation=0.3)
BEST = option("call", 100, bermudan(3, 9), underlying="max")


def between(contract, model, times):
    return holds.on_assets(contract, model, times, between=True)


CASES = {
    "Put, 50 dates": (option(exercise=bermudan(1, 50)), market(), holds.on_assets),
    "American put": (option(exercise=american()), market(), holds.on_assets),
    "European put, at any time": (option(exercise=european(2)), market(40, 0.4), between),
    "Call on the best of two": (
        BEST,
        market(100, 0.2, 0.05, assets=2, dividend_yield=0.1),
        holds.on_assets,
    ),
    "The same, between its dates": (
        BEST,
        market(100, 0.2, 0.05, assets=2, dividend_yield=0.1),
        between,
    ),
    "Put on the worst of two": (option("put", 100, underlying="min"), TWO, holds.on_assets),
    "The same, American": (option("put", 100, american(), underlying="min"), TWO, holds.on_assets),
    "Spread call": (
        option("call", 5, bermudan(2, 8), underlying="basket", weights=[1, -1]),
        TWO | {"dividend_yield": [0.08, 0.02]},
        holds.on_assets,
    ),
    "Call on the best of three": (BEST | {"exercise": bermudan(2, 6)}, PAYING, holds.on_assets),
    "Put on the worst of three": (
        option("put", 100, bermudan(1, 6), underlying="min"),
        PAYING | {"dividend_yield": 0},
        holds.on_assets,
    ),
    "Put on a basket of three": (
        option("put", 100, bermudan(2, 8), underlying="basket"),
        PAYING | {"dividend_yield": 0.01},
        holds.on_assets,
    ),
    "Heston put": (option("put", 100, bermudan(360 / 365)), HESTON, holds.under_heston),
    "American call on an average": (
        option("call", 100, american(), averaging={}),
        market(100, 0.3),
        holds.on_an_average,
    ),
    "American put on a seasoned average": (
        option("put", 100, american(), averaging={"elapsed": 0.5, "average_so_far": 95}),
        market(100),
        holds.on_an_average,
    ),
}


def row(name: str, seeds: range) -> list[str]:
    contract, model, oracle = CASES[name]
    request = {"option": contract, "model": model, "test_paths": 4}
    policies = [price(PricingRequest.model_validate(request | {"seed": s})).policy for s in seeds]
    truths = oracle(contract, model, policies[0].times())
    *shares, flagged = np.max([holds.score(policy, truths) for policy in policies], axis=0)
    size = len(policies[0].model_dump_json()) / 1000
    cells = [name, *(f"{share:.3%}" for share in shares), f"{flagged:.1%}", f"{size:.0f} kB"]
    print(*cells, sep=" | ", flush=True)
    return cells


def main() -> None:
    if words := sys.argv[1:]:
        for name in CASES:
            if any(word in name for word in words):
                row(name, SEEDS[:1])
        return
    heads = [
        "Contract",
        "Worst cost",
        "Worst unflagged",
        "Error, rms",
        "Error, worst",
        "Clear but flagged",
        "Document",
    ]
    write_results("decisions", table(heads, [row(name, SEEDS) for name in CASES]))


if __name__ == "__main__":
    main()
