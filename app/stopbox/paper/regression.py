"""Stopping rules that compare the reward with a regression estimate of going on.

`fit_least_squares` is the method of Longstaff and Schwartz (2001).
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.threads import in_order, spans
from stopbox.schema.challenger_basis import Basis, Paths
from stopbox.stopping.least_squares import least_squares

BLOCK = 4_096
"""Paths whose basis functions are worked out together."""


class RegressionRule(NamedTuple):
    """Stop where the reward exceeds `floor` and reaches the basis times the period's weights.

    A period has no weights if no training path could stop in it. The rule then goes on.
    """

    basis: Basis
    weights: list[Floats | None]
    floor: float

    def earned(self, paths: Paths) -> Floats:
        """What each path earns under the rule. The last period takes all that remain."""
        values: Floats = paths.rewards[-1].copy()
        going = np.ones(len(values), bool)
        for t, weights in enumerate(self.weights):
            rows = np.flatnonzero(going & (paths.rewards[t] > self.floor))
            if weights is not None and len(rows):
                rows = rows[paths.rewards[t, rows] >= weights @ self.basis(paths, t, rows)]
                values[rows], going[rows] = paths.rewards[t, rows], False
        return values


def fit_least_squares(
    paths: Paths,
    basis: Basis,
    floor: float,
    progress: Callable[[float], None],
    *,
    in_the_money_only: bool = True,
) -> RegressionRule:
    """Going backwards, regress what the rule earns later, and stop where the reward beats that."""
    periods = len(paths.rewards)
    values = paths.rewards[-1].copy()
    weights: list[Floats | None] = [None] * (periods - 1)
    for t in reversed(range(periods - 1)):
        reward = paths.rewards[t]
        rows = np.flatnonzero(reward > floor) if in_the_money_only else np.arange(len(reward))
        if len(rows):
            weights[t], fitted = regress(partial(basis, paths, t), rows, values)
            rows = rows[(reward[rows] > floor) & (reward[rows] >= fitted)]
            values[rows] = reward[rows]
        progress(1 - t / periods)
    return RegressionRule(basis, weights, floor)


def regress(basis: Callable[[Ints], Floats], rows: Ints, values: Floats) -> tuple[Floats, Floats]:
    """The least-squares weights for `values[rows]`, and the fitted values."""

    def products(span: range) -> tuple[Floats, Floats, Floats]:
        block = rows[span.start : span.stop]
        design = basis(block)
        return design, design @ design.T, design @ values[block]

    designs, gram, moments = _summed(in_order(products, spans(len(rows), BLOCK)))
    weights = least_squares(gram, moments)
    return weights, np.concatenate([weights @ design for design in designs])


def _summed(parts: Iterable[tuple[Floats, Floats, Floats]]) -> tuple[list[Floats], Floats, Floats]:
    designs, gram, moments = [], np.zeros(()), np.zeros(())
    for design, square, product in parts:
        designs.append(design)
        gram, moments = gram + square, moments + product
    return designs, gram, moments
