"""How a path's reward moves with each price along it, if its date of exercise stays as it is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stopbox.contracts.frame import PRICES
from stopbox.contracts.payoff import BASKET, GEOMETRIC, Terms
from stopbox.policies.rule import Rule
from stopbox.runtime.arrays import Floats, Ints
from stopbox.simulation.simulator import Paths, Simulator


def underlying_slopes(terms: Terms, states: Floats) -> Floats:
    """`[asset, ...]`: its derivatives in the log prices that `states[row, ...]` starts with.

    Prices that tie for the extreme share its slope.
    """
    logs = states[: len(terms.weights)]
    if terms.kind == BASKET:
        slopes = np.exp(logs)
        slopes *= terms.weights.reshape(-1, *[1] * (logs.ndim - 1))
        return np.asarray(slopes)
    if terms.kind == GEOMETRIC:
        return np.repeat(np.exp(logs.mean(axis=0, keepdims=True)) / len(logs), len(logs), axis=0)
    extreme = logs.max(axis=0) if terms.direction > 0 else logs.min(axis=0)
    leads = logs == extreme
    return np.asarray(leads * (np.exp(extreme) / np.count_nonzero(leads, axis=0)))


class Exposure(NamedTuple):
    """The prices on which rewards depend: those of the exercise, or of each term of an average."""

    nodes: Ints
    """`[look, path]`, or `[look, 1]` if all paths share them. -1 stands for today."""
    logs: Floats
    """`[asset, look, path]`: the log prices there."""
    slopes: Floats
    """Of the reward in each of those."""
    waited: Floats
    """Per path: the discounted reward times the years until it."""
    last_steps: Ints


def exposure(simulator: Simulator, rule: Rule, paths: Paths) -> Exposure:
    """Follow `paths`, for a contract whose reward is continuous in the prices."""
    terms, times = simulator.terms, simulator.grid.nodes
    history = _history(simulator, paths)
    walked, stops = simulator.walk_to_stops(rule, replace(paths, history=history))
    nodes = stops.nodes[None]
    weights = (walked.periods >= 0) * (terms.sign * simulator.market.discounts(times))[nodes]
    if terms.averaged:
        nodes, weights = _through_the_average(simulator, stops.nodes, weights[0])
    logs = _looks(history, nodes, stops.states[: simulator.assets])
    slopes = underlying_slopes(terms, logs)
    slopes *= weights
    return Exposure(nodes, logs, slopes, times[stops.nodes] * walked.rewards, stops.nodes)


def logs_again(market: Simulator, rule: Rule, paths: Paths, seen: Exposure) -> Floats:
    """The log prices at the same nodes, in another market or from other starts."""
    history = _history(market, paths)
    held = replace(paths, last_steps=seen.last_steps, history=history)
    return _looks(history, seen.nodes, market.walk_to_stops(rule, held)[1].states[: market.assets])


def _history(simulator: Simulator, paths: Paths) -> Floats:
    """`[asset, 1 + node, path]`, with today filled in, or empty where it is not needed."""
    assets = simulator.assets * simulator.terms.averaged
    history = np.zeros((assets, 1 + len(simulator.grid.nodes), len(paths.span)))
    history[:, 0] = simulator.starts(paths)[PRICES : PRICES + assets]
    return history


def _looks(history: Floats, nodes: Ints, at_the_end: Floats) -> Floats:
    return history.take(nodes[:, 0] + 1, axis=1) if len(history) else at_the_end[:, None]


def _through_the_average(simulator: Simulator, ends: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """The nodes that count, and the slopes in their underlyings, from those in the last average."""
    shares, early = simulator.steps["to_average"], simulator.steps["start_share"]
    found, carried = np.zeros((len(shares) + 1, len(ends))), np.zeros(len(ends))
    for k in range(len(shares) - 1, -1, -1):
        carried += weights * (ends == k)
        found[k + 1] += shares[k] * (1 - early[k]) * carried
        found[k] += shares[k] * early[k] * carried
        carried *= 1 - shares[k]
    found[0] += carried * (simulator.option.average_so_far is None)
    counted = np.flatnonzero(found.any(axis=1))
    return counted[:, None] - 1, found[counted]
