"""Random stopping problems, and the paper's definitions written out with no shortcuts."""

from itertools import product

import numpy as np


def random_problem(seed, periods=(1, 7), paths=(1, 25)):
    """States, rewards and an epsilon. Whole numbers make ties, zeros and sets that just touch."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(*periods), rng.choice([1, 1, 2, 3]), rng.integers(*paths)
    states = rng.integers(0, 6, shape).astype(float) if seed % 2 else rng.normal(0, 2, shape)
    rewards = [
        rng.integers(-2, 5, shape[::2]).clip(min=0).astype(float),
        rng.random(shape[::2]),
        (states[:, 0] - 1).clip(min=0),
    ][seed % 3]
    return states, rewards, float(rng.choice([0, 0.1, 0.25, 0.5, 1, 3]))


def robust_value(states, rewards, radii, choice):
    """The objective of (IP) when path i chooses the period `choice[i]`."""
    paths = range(len(choice))

    def touched(i, t):
        return any(
            choice[j] == t and (abs(states[t, :, i] - states[t, :, j]) <= 2 * radii).all()
            for j in paths
        )

    return np.mean(
        [min(rewards[t, i] for t in range(choice[i] + 1) if touched(i, t)) for i in paths]
    )


def brute_force(states, rewards, radii):
    """The optimum of (IP), over every choice of periods."""
    periods, paths = rewards.shape
    choices = product(range(periods), repeat=paths)
    return max(robust_value(states, rewards, radii, choice) for choice in choices)


def surge(paths, seed, periods=50, duration=5):
    """The paper's non-Markovian process, whose reward is its state."""
    rng = np.random.default_rng(seed)
    start, t = rng.integers(1, periods - duration + 1, paths), np.arange(1, periods + 1)[:, None]
    x = rng.random((periods, paths)) + 2 * start / periods * (
        (start <= t) & (t <= start + duration)
    )
    return x[:, None], x


def put(paths, seed, periods=50):
    """Longstaff and Schwartz's first put: spot 36, strike 40, volatility 0.2, rate 0.06, a year."""
    draws = np.random.default_rng(seed).normal(size=(periods, paths // 2))
    steps = 0.04 / periods + 0.2 / periods**0.5 * np.hstack([draws, -draws])
    prices = 36 * np.exp(steps.cumsum(axis=0))
    discounts = np.exp(-0.06 * np.arange(1, periods + 1) / periods)[:, None]
    return prices[:, None], discounts * (40 - prices).clip(min=0)


def ignore(fraction):
    """A progress callback."""
