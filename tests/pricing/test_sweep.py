"""Contracts by models by sizes: a request is refused or answered, and never ends in another error.

Each round gives every contract the next model, and a size and an extra by the round's seed. A new
contract is one line in `CONTRACTS`, and a new model joins by its `example`. `SWEEP_ROUNDS=50`
tries every pair of the two several times.
"""

import json
import math
import os
from itertools import product

import numpy as np
import pytest

import stopbox
from stopbox.models.union import MODELS
from tests.support.requests import american, bermudan, european

ROUNDS = int(os.environ.get("SWEEP_ROUNDS", 1))
DEALS = 4
"""Under one model. The last has no extra, and if that is refused too, the next model is tried."""

PUT, CALL = {"type": "put", "strike": 1}, {"type": "call", "strike": 1}
OUT, IN = {"type": "up_and_out", "level": 1.3}, {"type": "down_and_in", "level": 0.8}
NOTE = {"type": "note", "coupon": 0.08, "strike": 1}
WATCHED = {"monitoring": "continuous"}
BOND = {"type": "bond", "coupon": 0.04, "coupon_dates": [0.5, 1, 1.5]}
SWAPTION = {"type": "swaption", "side": "payer", "strike": 0.03, "swap_dates": [0.5, 1, 2, 3]}
LOOKBACK = {"type": "custom", "variables": {"high": 1}}
LOOK = [
    {"set": {"high": "max(high, underlying)"}},
    {"by": "holder", "pay": "high - underlying", "end": True},
]
GAME = [
    {"by": "holder", "name": "put", "pay": "max(1 - underlying, 0)", "end": True},
    {"by": "issuer", "name": "cancel", "pay": "max(1 - underlying, 0) + 0.05", "end": True},
]


def dates(count):
    return {"end": 1, "periods": count}


CONTRACTS = {
    "put": lambda n: PUT | {"exercise": bermudan(1, n)},
    "european": lambda n: CALL | {"exercise": european(n / 12)},
    "american": lambda n: PUT | {"exercise": american(1, periods=n)},
    "asset": lambda n: {"type": "asset", "exercise": bermudan(1, n)},
    "rewards": lambda n: {"type": "rewards", "exercise": bermudan(1, n)},
    "average": lambda n: CALL | {"exercise": bermudan(1, n), "averaging": {}},
    "knock-out": lambda n: CALL | {"exercise": bermudan(1, n), "barrier": OUT | {"rebate": 0.05}},
    "knock-in": lambda n: PUT | {"exercise": bermudan(1, n), "barrier": IN},
    "swing": lambda n: CALL | {"exercise": bermudan(1, n), "rights": min(n, 3)},
    "callable note": lambda n: NOTE | {"exercise": bermudan(1, n), "callable": True, "barrier": IN},
    "autocall": lambda n: NOTE | {"exercise": bermudan(1, n), "autocall": 1.1},
    "phoenix": lambda n: NOTE | {"exercise": bermudan(1, n), "coupon_barrier": 0.8, "memory": True},
    "take or pay": lambda n: CALL | {"exercise": bermudan(1, n), "rights": n, "min_rights": 1},
    "callable bond": lambda n: BOND | {"calls": {"dates": dates(n), "price": 101}},
    "convertible": lambda n: BOND | {"conversion": {"ratio": 100, "dates": dates(n)}},
    "any time": lambda n: BOND | {"coupon_dates": [0.05], "conversion": {"ratio": 100}},
    "watched note": lambda n: NOTE | {"exercise": bermudan(1, n), "barrier": IN | WATCHED},
    "swaption": lambda n: SWAPTION | {"exercise": bermudan(1, n)},
    "lookback": lambda n: LOOKBACK | {"events": [each | {"dates": dates(n)} for each in LOOK]},
    "game": lambda n: {"type": "custom", "events": [each | {"dates": dates(n)} for each in GAME]},
}
"""By the number of dates. Prices are near 1."""
DATES, ASSETS, OWN_PATHS = [1, 2, 5, 17, 33], [1, 1, 2, 5], [12, 60, 400]
UNDERLYINGS = ["max", "min", "basket", "geometric"]
EXTRAS = [
    {},
    {"greeks": True},
    {"upper_bound": True},
    {"lower_bound": True},
    {"market_range": {"rate": 0.01}},
    {"method": {"refine": False, "train_paths": 100, "validation_paths": 100}},
    {"method": {"features": ["underlying"], "refine_paths": 1000}},
    {"method": {"engine": "deterministic"}, "test_paths": None},
    {"challengers": [{"name": name, "train_paths": 500} for name in ("tree", "least_squares")]},
]


def deal(contract, kind, extras, random):
    """A request, its paths if the model needs some, and its number of assets."""

    def pick(choices):
        return choices[random.integers(len(choices))]

    periods, assets, paths = pick(DATES), pick(ASSETS), None
    option, model = CONTRACTS[contract](periods), {"type": kind, **MODELS[kind].example}
    if "dataset_id" in model:
        shape = (300, assets) if kind == "history" else (pick(OWN_PATHS), periods, assets)
        paths = np.exp(random.normal(0, 0.2 / math.sqrt(shape[-2]), shape).cumsum(axis=-2))
        model = {"type": kind, "rate": 0.05}
    elif "assets" in MODELS[kind].model_fields:
        model["assets"] = assets
    else:
        assets = 1
    if assets > 1 and option["type"] != "rewards":
        option["underlying"] = pick(UNDERLYINGS)
    request = {"option": option, "model": model, "seed": int(random.integers(100))}
    return (
        request | {"test_paths": None if kind == "dataset" else 512} | pick(extras),
        paths,
        assets,
    )


def states(policy, assets):
    """Today, and for each right on the first period and the last, with all that is needed."""
    given = {"knocked": False, "average": 1, "variance": 0.04, "rights_left": 1}
    variables = policy.get("program", {}).get("variables", {})
    given["variables"] = {name: x for name, x in variables.items() if name not in given}
    moments = [{"time": 0}]
    for period in (policy["periods"][0], policy["periods"][-1]):
        rights = [{"right": name} for name in period.get("rights") or ()] or [{}]
        moments += [{"period": period["period"]} | right for right in rights]
    for when in moments:
        given |= {"prices": [0.9] * assets, "history": [[1] * assets] * (when.get("period", 1) - 1)}
        yield when | {name: given[name] for name in policy["state"] if name != "right"}


@pytest.mark.parametrize(("contract", "seed"), list(product(CONTRACTS, range(ROUNDS))))
def test_an_accepted_request_gives_a_price_and_a_policy_that_decides(contract, seed):
    random, refusals = np.random.default_rng([seed, *contract.encode()]), []
    kinds = np.roll(list(MODELS), seed + list(CONTRACTS).index(contract)).tolist()
    for kind, extras in product(kinds, [*[EXTRAS] * (DEALS - 1), [{}]]):
        request, paths, assets = deal(contract, kind, extras, random)
        print(json.dumps(request), np.shape(paths))
        try:
            learned = stopbox.learn(request, paths)
            break
        except stopbox.Refusal as refusal:
            refusals.append(str(refusal))
    else:
        pytest.fail(f"all were refused: {refusals}")
    low, high = learned.result["confidence_interval"]
    assert -math.inf < low <= learned.result["price"] <= high < math.inf
    stored = stopbox.Decider(json.loads(json.dumps(learned.policy, allow_nan=False)))
    for state in states(learned.policy, assets):
        decision = stored.decide(state)
        assert decision == learned.decider.decide(state)
        assert math.isfinite(decision["payoff"] + (decision["hold_value"] or 0))
