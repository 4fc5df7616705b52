"""What the driver's loops are given: the problem, some paths, and arrays to work in."""

import threading
from typing import NamedTuple

import numpy as np

from stopbox.contracts import frame as rows
from stopbox.contracts.payoff import Terms
from stopbox.models.random import NormalBuffer, new_normal_buffer
from stopbox.runtime.arrays import Floats, Ints, Records, Singles, aligned
from stopbox.simulation.controls import EUROPEAN
from stopbox.simulation.guide import NO_GUIDE, Guide
from stopbox.simulation.paths import NO_STOPS, Stops

PADDING = 16
"""Rows are this much longer than the tile, so that they do not share cache sets."""
TILE_WIDTHS = (24, 512), (100, 256), (np.inf, 128)
"""Up to so many rows of state, so many paths at a time: a tile should fit the L2 cache."""


class Plan(NamedTuple):
    """A contract and a model on a grid."""

    terms: Terms
    steps: Records
    params: Floats
    table: Floats
    draws: int
    control: int
    bridged: bool
    covariance: Floats
    width: int
    amounts: Floats = np.empty((0, 0))
    fractions: Floats = np.empty((0, 0))
    """Of the dividends, `[payment, asset]`."""
    units: Floats = np.empty(0)
    """What the frame's prices are divided by, or empty. The model steps raw prices."""
    european_law: Floats = np.empty((0, 0, 0))


class Batch(NamedTuple):
    """Path j has the id `ids[j]`, and sets out from column j // repeat of `starts`.

    Only `walk` reads the fields from `guide` to `history`, and only `record` those after.
    """

    seed: int
    stream: int
    ids: Ints
    starts: Floats
    repeat: int
    first_step: int
    guide: Guide = NO_GUIDE
    last_steps: Ints = np.empty(0, np.int64)
    """If given, each path ends with this step, whatever the rule says."""
    stops: Stops = NO_STOPS
    """Receives as many paths and rows as it has room for."""
    history: Floats = np.empty((0, 0, 0))
    loaded: Ints = np.empty(0, np.int64)
    """If given, the only rows of `starts` that matter."""
    draws: Singles = np.empty((0, 0, 0), np.float32)
    """If given, `Paths.draws`."""


class Tile(NamedTuple):
    """The working arrays of one tile."""

    frame: Floats
    ids: Ints
    z: Singles
    buffer: NormalBuffer
    weights: Singles
    left: Singles
    """What each draw has still to add up to, in a guide's segment."""


def new_tile(plan: Plan, rows: int) -> Tile:
    """For one call of `record` or `walk` at a time."""
    stride = plan.width + PADDING
    frame, ids = aligned((rows, stride), np.float64), aligned((stride,), np.int64)
    z = aligned((plan.draws + plan.bridged, stride), np.float32)
    weights = aligned((len(plan.terms.weights), stride), np.float32)
    weights[:] = 1
    left = aligned((plan.draws, stride), np.float32)
    return Tile(frame, ids, z, new_normal_buffer(stride), weights, left)


_latest = threading.local()


def clean_tile(plan: Plan, rows: int) -> Tile:
    """As good as a new one, until this thread asks again. Training makes many short calls."""
    shape = rows, plan.width, plan.draws, plan.bridged, len(plan.terms.weights)
    if getattr(_latest, "shape", None) != shape:
        _latest.tile, _latest.shape = new_tile(plan, rows), shape
    tile: Tile = _latest.tile
    for array in (tile.frame, tile.z, tile.left):
        array.fill(0)
    tile.weights.fill(1)
    return tile


def carried_rows(plan: Plan, count: int, remembers: bool) -> Ints:
    """Those of a frame's `count` rows that carry over from one step of a walk to the next."""
    terms, kept = plan.terms, [rows.REBATE, *range(rows.PRICES, count)]
    if plan.control != EUROPEAN or plan.bridged:
        kept += [rows.UNDERLYING, rows.SIZE, rows.LEADER, rows.CONTROL]
    kept += [rows.AVERAGE] * terms.averaged + [rows.KNOCKED] * bool(terms.side)
    kept += [rows.EXERCISED] * (plan.bridged and terms.knocks_out)
    kept += list(range(rows.LAST, rows.TURBULENCE + 1)) * remembers
    return np.array(kept)
