"""The combinations of variables that a program can reach on one factor, if they are few."""

from collections.abc import Callable

import numpy as np

from stopbox.program.events import Date, Program
from stopbox.program.interpreter import applies, updated
from stopbox.program.state import Observation, State
from stopbox.program.tables import Layers, distinct
from stopbox.runtime.arrays import Floats

MOST_LAYERS = 400
"""On one date. A variable that follows a price has as many values as the mesh has nodes."""
MOST_CURVES = 12_000
"""Over all dates. A stored curve takes about half a kilobyte."""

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
    today = np.array(list(program.variables.values()), float)[:, None]
    if not (found := _from(today, program, seen)) or not len(today):
        return found
    ever = distinct(np.hstack([today, *(layers[-1].variables for layers in found)]))
    return _from(ever, program, seen) or found


def _from(
    start: Floats, program: Program, seen: Callable[[float], Observation]
) -> list[DateLayers] | None:
    found, layers, curves = list[DateLayers](), Layers(start), 0
    for date in program.dates:
        if not (places := _through(date, layers, seen)):
            return None
        found.append(places)
        layers = places[-1]
        curves += len(layers) * (date.period >= 0)
    return found if curves <= MOST_CURVES else None


def _through(date: Date, layers: Layers, seen: Callable[[float], Observation]) -> DateLayers | None:
    """Whatever an event may leave as it is stays, so that no layer is lost between nodes."""
    places = [layers]
    for event in date.events:
        if event.sets and not event.event.end:
            state = on_layers(seen(date.time), layers.variables)
            happens = applies(event, state)
            changed = updated(event, state, happens).variables
            if event.event.by or event.condition:
                changed = np.hstack([layers.variables, changed[:, happens]])
            changed = changed[:, np.append(True, (changed[:, 1:] != changed[:, :-1]).any(axis=0))]
            if len(layers := Layers(distinct(changed))) > MOST_LAYERS:
                return None
        places.append(layers)
    return places
