"""The combinations of variables that a program can reach on one factor, if they are few."""

from collections.abc import Callable

import numpy as np

from stopbox.program.events import Date, Program
from stopbox.program.interpreter import applies, updated
from stopbox.program.state import Observation, State
from stopbox.program.tables import Layers, distinct
from stopbox.runtime.arrays import Floats

MOST_LAYERS = 400
"""On one date."""
FOLLOWS_A_PRICE = 1.4
"""Such a variable has about twice as many values on all nodes as on every other one."""
MOST_CURVES = 12_000
"""Over all dates. A stored curve takes about half a kilobyte."""
UNSTORED_SHARE = 0.15
"""A curve on a date that is no period is only held in memory, and counts for so much."""

DateLayers = list[Layers]
"""Before each event of a date, and after the last."""


def on_layers(market: Observation, variables: Floats) -> State:
    """Every combination at every node. The nodes run fastest."""
    count, nodes = variables.shape[1], len(market)
    tiled = market if count == 1 else market.take(np.tile(np.arange(nodes), count))
    return State(tiled, variables.repeat(nodes, axis=1))


def reachable(program: Program, seen: Callable[[float], Observation]) -> list[DateLayers] | None:
    """For each date, given the market on the nodes at any time. None if they are too many.

    A user may ask about a state that cannot be reached so soon, such as a swing's last right on
    its first date. So where there is room, all that is ever reached counts as reached from now.
    """
    today = program.initial_variables
    if not (found := _from(today, program, seen)) or not len(today):
        return found
    ever = distinct(np.hstack([today, *(layers[-1].variables for layers in found)]))
    return _from(ever, program, seen) or found


def _from(
    start: Floats, program: Program, seen: Callable[[float], Observation]
) -> list[DateLayers] | None:
    found, layers, curves = list[DateLayers](), Layers(start), 0.0
    for date in program.dates:
        if not (places := _through(date, layers, seen)):
            return None
        found.append(places)
        layers = places[-1]
        curves += len(layers) * (1 if date.period >= 0 else UNSTORED_SHARE)
    return found if curves <= MOST_CURVES else None


def _through(date: Date, layers: Layers, seen: Callable[[float], Observation]) -> DateLayers | None:
    """Whatever an event may leave as it is stays, so that no layer is lost between nodes."""
    places = [layers]
    for event in date.events:
        if event.sets and not event.event.end:
            state = on_layers(market := seen(date.time), layers.variables)
            happens = applies(event, state)
            changed = updated(event, state, happens).variables
            found = _distinct_runs(changed[:, happens])
            coarse = happens & (np.arange(state.size) % len(market) % 2 == 0)
            if found.shape[1] > FOLLOWS_A_PRICE * _distinct_runs(changed[:, coarse]).shape[1] + 1:
                return None
            if event.event.by or event.condition:
                found = distinct(np.hstack([layers.variables, found]))
            if len(layers := Layers(found)) > MOST_LAYERS:
                return None
        places.append(layers)
    return places


def _distinct_runs(variables: Floats) -> Floats:
    """`distinct`, for columns that mostly repeat their neighbours."""
    if not variables.size:
        return variables
    return distinct(variables[:, np.append(True, (variables[:, 1:] != variables[:, :-1]).any(0))])
