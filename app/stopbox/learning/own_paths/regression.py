"""An edge fitted straight to the sample's own paths.

It assumes nothing about how they move. Each path is judged by the fit that leaves it out, so
earlier periods learn from no foresight, and its values can be set beside other policies'.
"""

from dataclasses import dataclass

import numpy as np

from stopbox.learning.own_paths.recording import Recording
from stopbox.learning.own_paths.significance import TINY_SCALE
from stopbox.policies.rule import Policy
from stopbox.runtime.arrays import Flags, Floats, Ints, Singles
from stopbox.runtime.progress import Progress
from stopbox.stopping.boxes import Region, everywhere, nowhere, pack
from stopbox.stopping.edge import (
    MAX_MARGIN_RATIO,
    Edge,
    choose_terms,
    design_rows,
    edge_values,
    scale_inputs,
)
from stopbox.stopping.least_squares import least_squares, ridge

PATHS_PER_TERM = 8
"""Shrinkage makes a useless term cheap, so there can be far more than in a plain fit."""
MAX_TERMS = 45
"""A fit costs the square of this."""
MIN_PATHS = 4
"""With fewer that could stop, a line through all but one of them is no evidence."""
WIDTH_FACTOR = 2.0
"""Widens the squashing, so that a gain that is linear in an input is nearly so in its factor."""
PATHS_PER_HEDGE_TERM = 12
"""With fewer, a fitted hedge would take a part of the signal with the noise."""
STOPPED_WEIGHT = 0.1
"""For a path that the conditioning policy stopped earlier. It covers states that no other does."""
CLOSE_CALL_SHARE = 0.3
"""Of the paths, those whose predicted gain is nearest 0. A second fit favours them."""
POOLED_SHARE = 0.06
"""Of the dates, on each side, lend their paths to a fit. Gains change about linearly over these."""
POOLED_OBSERVATIONS = 3000
"""A fit with this many gains nothing from more neighbours."""
END_PATHS = 5
"""If the edge agrees on this many outermost paths, its answer holds beyond them too."""


@dataclass(frozen=True)
class Regression:
    """A policy, and how it treats each path when that is left out of the fits."""

    policy: Policy
    stopped: Ints
    gains: Floats
    """`[period, path]`: from stopping, as they turned out and as the edge predicted them."""
    predicted: Floats


@dataclass(frozen=True)
class Regressor:
    """A path may stop where `free[period, path]`, and must where `ended`."""

    recording: Recording
    free: Flags
    ended: Flags
    innovations: Floats | None
    """`[step, direction, path]`, of mean 0. What they explain is taken out of the gains."""

    def fit(self, inputs: int, reached: Ints | None, progress: Progress) -> list[Regression]:
        """On the first `inputs`: period by period, and then pooled, if gains are few and unhedged.

        Paths count in full up to the period `reached`. Where the inputs miss a part of the state,
        that keeps a period from learning from paths that would never get there. A polynomial is
        then a rough guide at best, so a second fit favours the close calls.
        """
        rewards = self.recording.rewards.astype(float)
        periods, paths = rewards.shape
        edge, values = self._blank_edge(inputs), self.recording.inputs[:inputs]
        weights = self.free.astype(float)
        if reached is not None:
            weights[np.arange(periods)[:, None] > reached] *= STOPPED_WEIGHT
        gains, predicted = np.zeros((periods, paths)), np.full((periods, paths), np.nan)
        later = rewards[-1].copy()
        for t in reversed(range(periods - 1)):
            if self.innovations is not None:
                later -= _hedge(later, rewards[t], values[:, t], self.innovations[t])
            gains[t] = rewards[t] - later
            if len(rows := np.flatnonzero(self.free[t])) >= MIN_PATHS:
                _scale(edge, t, values, rows)
                predicted[t, rows] = _fit_period(edge, t, 0, values, rows, gains, weights)
                margins = np.abs(predicted[t, rows])
                if reached is not None and (close := np.quantile(margins, CLOSE_CALL_SHARE)):
                    weights[t, rows] /= 1 + np.minimum(margins / close, MAX_MARGIN_RATIO) ** 2
                    predicted[t, rows] = _fit_period(edge, t, 0, values, rows, gains, weights)
            later = np.where(self.ended[t] | (predicted[t] >= 0), rewards[t], later)
            progress(1 - t / periods)
        found = [self._regression(edge, gains, predicted)]
        dates = min(2 * round(POOLED_SHARE * periods) + 1, POOLED_OBSERVATIONS // self._typical)
        if self.innovations is None and (reach := (dates - 1) // 2) > 0:
            edge = edge._replace(coefficients=edge.coefficients.copy())
            for t in np.flatnonzero(~np.isnan(predicted).all(axis=1)).tolist():
                near = max(min(reach, t, periods - 2 - t), 0)
                rows = np.flatnonzero(self.free[t - near : t + near + 1].any(axis=0))
                predicted[t, rows] = _fit_period(edge, t, near, values, rows, gains, weights)
            found.append(self._regression(edge, gains, predicted))
        return found

    def improvements(self, fit: Regression) -> Floats:
        """Per path: how much all the inputs would cut the squared errors of an unpooled `fit`."""
        values, weights = self.recording.inputs, self.free.astype(float)
        edge, found = self._blank_edge(len(values)), np.zeros(values.shape[2])
        for t in np.flatnonzero(~np.isnan(fit.predicted).all(axis=1)).tolist():
            rows = np.flatnonzero(self.free[t])
            _scale(edge, t, values, rows)
            gains, wider = (
                fit.gains[t, rows],
                _fit_period(edge, t, 0, values, rows, fit.gains, weights),
            )
            found[rows] += (gains - fit.predicted[t, rows]) ** 2 - (gains - wider) ** 2
        return found

    @property
    def _typical(self) -> int:
        """The number of paths that could stop in a period."""
        return max(int(self.free[:-1].sum(axis=1).mean()), 1)

    def _blank_edge(self, inputs: int) -> Edge:
        terms = choose_terms(inputs, min(MAX_TERMS, self._typical // PATHS_PER_TERM))
        unshrunk_first = np.argsort(terms.sum(axis=1) > 1, kind="stable")
        return Edge.blank(terms[unshrunk_first], len(self.free), inputs)

    def _regression(self, edge: Edge, gains: Floats, predicted: Floats) -> Regression:
        recording, inputs = self.recording, edge.centres.shape[1]
        ends = self.ended | (self.free & (predicted >= 0))
        ends[-1] = True
        regions = [self._region(edge, t) for t in range(len(gains) - 1)]
        boxes, readings = pack([*regions, everywhere(2)]), recording.readings[:inputs]
        policy = Policy(("underlying", "edge"), boxes, recording.traits, readings, edge)
        return Regression(policy, ends.argmax(axis=0), gains, predicted.copy())

    def _region(self, edge: Edge, t: int) -> Region:
        """Where the edge is not negative. A polynomial is not trusted far beyond the paths."""
        rows = np.flatnonzero(self.free[t])
        if len(rows) < MIN_PATHS:
            return nowhere(2)
        underlying = self.recording.underlying[t]
        rows = rows[underlying[rows].argsort()]
        outermost = np.concatenate([rows[:END_PATHS], rows[-END_PATHS:]])
        inputs = self.recording.inputs[: edge.centres.shape[1]]
        low, high = (edge_values(edge, t, inputs, outermost) >= 0).reshape(2, -1)
        first, last = np.nextafter(
            underlying[rows[[0, -1]]], np.array([-np.inf, np.inf], np.float32)
        )
        boxes = [[-np.inf if low.any() else first, 0, np.inf if high.any() else last]]
        if len(rows) > 2 * END_PATHS and underlying[rows[0]] < underlying[rows[-1]]:
            boxes += [[-np.inf, -np.inf, first]] * bool(low.all())
            boxes += [[last, -np.inf, np.inf]] * bool(high.all())
        corners = np.array(boxes, float)
        return corners[:, :2], np.column_stack([corners[:, 2], np.full(len(boxes), np.inf)])


def _scale(edge: Edge, t: int, inputs: Singles, rows: Ints) -> None:
    scale_inputs(edge, t, inputs, rows)
    edge.widths[t] *= WIDTH_FACTOR


def _fit_period(
    edge: Edge, t: int, near: int, inputs: Singles, rows: Ints, gains: Floats, weights: Floats
) -> Floats:
    """Fit period t on those within `near` of it, and predict its gains with each path left out."""
    window = slice(t - near, t + near + 1)
    pooled = np.ascontiguousarray(inputs[:, window][:, :, rows]).reshape(len(inputs), 1, -1)
    one = Edge(edge.terms, *(part[t : t + 1] for part in edge[1:]))
    its_gains, its_weights = gains[window, rows].ravel(), weights[window, rows].ravel()
    design = design_rows(one, 0, pooled, np.arange(len(its_gains)), its_gains, its_weights)
    edge.coefficients[t], left_out = ridge(design[:-1], design[-1], len(rows))
    scales = np.sqrt(weights[t, rows] + TINY_SCALE)
    return np.asarray(left_out.reshape(-1, len(rows))[near] / scales)


def _hedge(later: Floats, rewards: Floats, inputs: Singles, innovations: Floats) -> Floats:
    """The part of `later` that this step's innovations explain, each with a varying multiple."""
    leading = inputs[:2].astype(float)
    leading -= leading.mean(axis=1, keepdims=True)
    factors = np.tanh(leading / (leading.std(axis=1, keepdims=True) + TINY_SCALE) / WIDTH_FACTOR)
    shapes = np.vstack([np.ones(len(later)), factors, factors**2])
    moves = (shapes[:, None] * innovations).reshape(-1, len(later))
    moves = moves[: len(later) // PATHS_PER_HEDGE_TERM]
    design = np.vstack([moves, shapes, rewards])
    return np.asarray(least_squares(design @ design.T, design @ later)[: len(moves)] @ moves)
