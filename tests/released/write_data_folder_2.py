"""Wrote `data-folder-2/` and `data-folder-2.json`, with commit e478866. They are never rewritten.

It was run as `python -m tests.released.write_data_folder_2 OUT`.
"""

import hashlib
import json
import random
import shutil
import sys
import tempfile
from pathlib import Path

from tests.released.write_data_folder import (
    EXERCISE,
    HESTON,
    MARKET,
    OPTION,
    compact,
    paths_file,
    post,
    serving,
)

STATES = 40
PUT = {"option": OPTION, "model": MARKET, "test_paths": 20_000}
NOTE = {"type": "note", "strike": 1, "exercise": EXERCISE, "coupon": 0.12, "coupon_barrier": 0.7}
KNOCK_IN = {"type": "down_and_in", "level": 0.6}
GAS = {"type": "mean_reverting", "spot": 38, "level": 40, "speed": 3, "volatility": 0.6, "rate": 0}
REQUESTS = {
    "put": PUT | {"greeks": True},
    "callable": PUT
    | {
        "option": NOTE
        | {"initial_prices": [38], "callable": True, "barrier": KNOCK_IN | {"monitoring": "daily"}},
        "lower_bound": True,
    },
    "autocall": PUT
    | {
        "option": NOTE
        | {"initial_prices": [36, 40], "underlying": "min", "autocall": 1, "barrier": KNOCK_IN},
        "model": MARKET | {"spot": [35, 41], "volatility": [0.25, 0.3], "correlation": 0.5},
    },
    "swing": PUT
    | {
        "option": OPTION | {"type": "call", "rights": 3, "exercise": EXERCISE | {"periods": 6}},
        "model": GAS,
    },
    "deterministic": {"option": OPTION, "model": MARKET, "method": {"engine": "deterministic"}},
    "dated": PUT
    | {
        "valuation_date": "2027-01-04",
        "calendar": "NYSE",
        "option": OPTION
        | {
            "type": "call",
            "exercise": {"style": "bermudan", "maturity": "2027-06-18", "every": "2M"},
        },
        "model": MARKET | {"dividends": [{"time": "2027-04-20", "amount": 2}]},
    },
    "asian": PUT | {"option": OPTION | {"averaging": {"fixings": "exercise_dates"}}},
    "barrier": PUT | {"option": OPTION | {"barrier": {"type": "up_and_out", "level": 46}}},
    "heston": PUT | {"model": HESTON | {"sigma": 0.4, "rho": -0.5}},
}
QUEUED = "callable", "swing"


def fingerprint(document):
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()


def states_for(document, draw):
    """On the exercise dates, by period or by time. One in eight is far from the spot."""
    for k in range(STATES):
        period = document["periods"][k % len(document["periods"])]
        when = draw.choice(["period", "time"])
        scale = draw.choice([0.01, 0.3, 3, 100]) if draw.random() < 1 / 8 else 1
        prices = [round(scale * draw.uniform(20, 56), 2) for _ in range(document["assets"])]
        extras = {
            "knocked": draw.random() < 0.3,
            "average": round(draw.uniform(28, 44), 2),
            "rights_left": draw.randint(0, 3),
            "history": [[round(draw.uniform(30, 42), 2)] for _ in range(period["period"] - 1)],
        }
        state = {when: period[when], "prices": prices}
        if "variance" in [each["name"] for each in document["hold"]["inputs"]]:
            state["variance"] = round(draw.uniform(0.01, 0.2), 3)
        yield state | {name: extras[name] for name in document["state"] if name in extras}


def near_the_boundary(http, id, states):
    """States on either side of a change of action, where the close calls are."""

    def action(state):
        return http.post(f"/v1/policies/{id}/decision", json=state).json()["action"]

    def scaled(state, scale):
        return state | {"prices": [round(scale * price, 4) for price in state["prices"]]}

    for state in states:
        low, high = 0.6, 1.6
        if (below := action(scaled(state, low))) != action(scaled(state, high)):
            for _ in range(10):
                middle = (low + high) / 2
                same = action(scaled(state, middle)) == below
                low, high = (middle, high) if same else (low, middle)
            yield from (scaled(state, low), scaled(state, high))


def write(folder):
    draw, calls, policy_ids = random.Random(0), [], {}
    with serving(folder, workers=1) as http:
        dataset = post(http, calls, "/v1/datasets?first_is_today=true", "paths", paths_file(draw))
        model = {"type": "dataset", "dataset_id": dataset, "rate": 0.06}
        for key, request in (REQUESTS | {"on paths": {"option": OPTION, "model": model}}).items():
            id = post(http, calls, "/v1/pricings", key, request)
            while not (pricing := http.get(f"/v1/pricings/{id}?wait=60").json())["finished_at"]:
                pass
            policy_ids[key] = pricing["result"]["policy_id"]
    with serving(folder, workers=0) as http:
        compact(folder)
        for key in QUEUED:
            post(http, calls, "/v1/pricings", f"queued {key}", REQUESTS[key])
        revalue = REQUESTS["callable"] | {"method": {"policy_id": policy_ids["callable"]}}
        post(http, calls, "/v1/pricings", "queued on a policy", revalue | {"lower_bound": False})
        kinds = "pricings", "policies", "datasets"
        lists = {kind: http.get(f"/v1/{kind}?limit=200").json()["items"] for kind in kinds}
        policies = {}
        for key, id in policy_ids.items():
            document = http.get(f"/v1/policies/{id}").json()
            states = list(states_for(document, draw))
            states += near_the_boundary(http, id, states[:6])
            reply = http.post(f"/v1/policies/{id}/decisions", json={"states": states})
            answers = reply.raise_for_status().json()["decisions"]
            policies[key] = {
                "id": id,
                "fingerprint": fingerprint(document),
                "states": states,
                "answers": {name: [each[name] for each in answers] for name in answers[0]},
            }
            del policies[key]["answers"]["reason"]
    return {"calls": calls, "lists": lists, "policies": policies}


if __name__ == "__main__":
    out = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder:
        out.with_suffix(".json").write_text(json.dumps(write(folder), separators=(",", ":")) + "\n")
        shutil.copytree(Path(folder, "appendonlydir"), out / "appendonlydir")
