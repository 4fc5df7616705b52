"""Hold values on several assets, against nested simulation: `python -m benchmarks.many_assets`.

It writes its table to docs/measurements/marks.md. Words after the command choose cases, and write
nothing.
"""

import sys

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

import stopbox
from benchmarks.pages import table, write_results
from tests.support.requests import bermudan, market, option

STATES, PATHS, RANGE = 60, 2**14, {"volatility": 0.05, "rate": 0.01}
VOLATILITIES, YIELDS = [0.2, 0.35, 0.25, 0.4, 0.3], [0.1, 0.06, 0.08, 0.07, 0.09]


def assets(count, paying=False):
    paid = YIELDS[:count] if paying else 0.01
    return market(100, VOLATILITIES[:count], 0.05, dividend_yield=paid, correlation=0.4)


BEST = option("call", 100, bermudan(2, 6), underlying="max")
WORST = option("put", 100, bermudan(1, 6), underlying="min")
NOTE = option("note", 100, bermudan(1.5, 6), underlying="min", coupon=0.12)
NOTE |= {"barrier": {"type": "down_and_in", "level": 65}}
AUTOCALL = NOTE | {"autocall": 100, "coupon_barrier": 75}
CASES = {
    "Call on the best of four": (BEST, assets(4, True), None),
    "Call on the best of five": (BEST, assets(5, True), None),
    "Put on the worst of five": (WORST, assets(5), None),
    "Put on a basket of five": (WORST | {"underlying": "basket"}, assets(5), None),
    "Autocall on the worst of three": (AUTOCALL, assets(3), None),
    "Autocall on the worst of five": (AUTOCALL, assets(5), None),
    "Callable note on the worst of four": (NOTE | {"callable": True}, assets(4), None),
    "Call on the best of five, with a range": (BEST, assets(5, True), RANGE),
    "Put on the worst of four, with a range": (WORST, assets(4), RANGE),
}


def paid_on(contract, prices, knocked, years, last):
    """A date's coupon, what stopping pays, and which paths must stop."""
    level = {"max": np.max, "min": np.min, "basket": np.mean}[contract["underlying"]](prices, 1)
    if contract["type"] != "note":
        return 0.0, np.maximum((level - 100) * (1 if contract["type"] == "call" else -1), 0), last
    knocked |= level < contract["barrier"]["level"]
    coupon = 100 * contract["coupon"] * years * (level >= contract.get("coupon_barrier", 0))
    repaid = np.where(knocked & last, np.minimum(level, 100), 100)
    return coupon, repaid, last | (level >= contract.get("autocall", np.inf))


def nested(contract, model, decider, state, random):
    """What the policy earns from a state on, over Sobol's points."""
    dates, count, shifts = np.array(decider.times), len(state["prices"]), state["shifts"]
    sigma, rate = np.add(model["volatility"], shifts["volatility"]), model["rate"] + shifts["rate"]
    mix = np.linalg.cholesky(np.where(np.eye(count), 1, model["correlation"]))
    ahead = dates[dates > state["time"] + 1e-9]
    z = ndtri(qmc.Sobol(len(ahead) * count, rng=random).random(PATHS) + 2**-31)
    prices, knocked = np.tile(state["prices"], (PATHS, 1)), np.full(PATHS, state["knocked"])
    total, now, drift = 0.0, state["time"], rate - np.array(model["dividend_yield"]) - sigma**2 / 2
    for date in ahead:
        shocks, z = z[:, :count] @ mix.T * sigma * (date - now) ** 0.5, z[:, count:]
        prices, now = prices * np.exp(drift * (date - now) + shocks), date
        coupon, payoff, stops = paid_on(contract, prices, knocked, dates[0], date == dates[-1])
        asked = {"time": date, "prices": prices, "knocked": knocked, "shifts": shifts}
        if contract["type"] != "note" or contract.get("callable"):
            stops = stops | (decider.decide_many(asked)["action"] == "stop")
        total += np.exp(-rate * (date - state["time"])) * np.sum(coupon + payoff * stops)
        prices, knocked, z = prices[~stops], knocked[~stops], z[~stops]
    return total / PATHS


def row(name):
    (contract, model, limits), random = CASES[name], np.random.default_rng(0)
    request = {"option": contract, "model": model, "market_range": limits, "test_paths": 64}
    decider, errors, flagged = stopbox.learn(request).decider, [], []
    for k in range(STATES):
        logs = random.uniform(-0.3, 0.3) + random.normal(0, 0.2, len(model["volatility"]))
        start = decider.times[random.integers(len(decider.times) - 1)]
        state = {
            "time": start + k % 2 * random.uniform(-0.99, 0.99) * decider.times[0],
            "prices": (100 * np.exp(logs)).tolist(),
            "knocked": contract["type"] == "note"
            and bool(random.random() < 0.3 or min(logs) < -0.43),
            "shifts": {x: random.uniform(-1, 1) * RANGE[x] * bool(limits) for x in RANGE},
        }
        if contract.get("autocall") and not k % 2:  # On its date, it has not redeemed itself.
            state["prices"][0] = min(state["prices"][0], 99.0)
        answer = decider.decide(state)
        size = 100 if contract["type"] == "note" else max(100, *state["prices"])
        errors.append(
            (answer["hold_value"] - nested(contract, model, decider, state, random)) / size
        )
        flagged.append(answer["extrapolated"])
    errors = np.abs(errors)
    shares = np.sqrt(np.mean(errors**2)), errors[::2].max(), errors[1::2].max()
    cells = [name, *(f"{share:.2%}" for share in shares), f"{np.mean(flagged):.0%}"]
    print(*cells, sep=" | ", flush=True)
    return cells


def main():
    words = sys.argv[1:]
    rows = [row(name) for name in CASES if not words or any(word in name for word in words)]
    heads = ["Contract", "Error, rms", "Worst on a date", "Worst between dates", "Extrapolated"]
    if not words:
        write_results("marks", table(heads, rows))


if __name__ == "__main__":
    main()
