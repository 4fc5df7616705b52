"""From your own simulator and payoff to decisions, with no server: `python own_simulator.py`.

A cargo must be sold within twelve months. Its price reverts to 50, and storage is 0.15 a month.
"""

import numpy as np

import stopbox

MONTHS = 12


def simulate(paths: int, seed: int) -> np.ndarray:
    """`prices[path, month]`."""
    shocks = np.random.default_rng(seed).standard_normal((paths, MONTHS))
    prices, price = np.empty_like(shocks), np.full(paths, 48.0)
    for month in range(MONTHS):
        price = prices[:, month] = price + 0.3 * (50 - price) + 3 * shocks[:, month]
    return prices


def with_reward(prices: np.ndarray, month: np.ndarray | int) -> np.ndarray:
    """The state, and last what selling then earns."""
    return np.stack([prices, prices - 0.15 * month], axis=-1)


request = {
    "option": {
        "type": "rewards",
        "exercise": {"style": "bermudan", "maturity": 1, "periods": MONTHS},
    },
    "model": {"type": "dataset"},
}
paths = with_reward(simulate(5000, seed=1), np.arange(1, MONTHS + 1))
learned = stopbox.learn(request, paths)
print(f"The cargo is worth {learned.result['price']:.2f} +/- {learned.result['std_error']:.2f}")

offers = np.array([48.0, 51.0, 54.0, 57.0])
decisions = learned.decider.decide_many({"period": 3, "prices": with_reward(offers, 3)})
for offer, action in zip(offers, decisions["action"], strict=True):
    print(f"At {offer:.0f} in month 3: {action}")
