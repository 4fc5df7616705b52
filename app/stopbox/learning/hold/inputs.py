"""What the networks read. In prices per size, a payoff is linear between flat bends."""

import numpy as np

from stopbox.contracts.payoff import EXTREME
from stopbox.contracts.underlying import FEW_ASSETS
from stopbox.models.state import Reading
from stopbox.policies.hold_document import MAX_INPUTS
from stopbox.simulation.simulator import Simulator

FEW_UNLIKE_ASSETS = 5
"""The ranks of prices do not say which asset leads, which matters where the assets differ."""
LEAST_STRIKE_SHARE = 0.25
"""A strike below this share of the size says too little of the level of the prices."""
WIDE_DEVIATION = 1.0
"""When log prices move this much, prices per size crowd near 0 and 2, and logs help."""
UNJUDGED = ("payoff", "knocked")
"""These come last, and say nothing of whether training saw a state."""


def reads_whole_state(simulator: Simulator) -> bool:
    """Whether the networks can afford to read everything that a decision depends on."""
    underlying = simulator.problem.state.underlying
    unlike = underlying.kind == EXTREME and np.ptp(simulator.traits, axis=1).any()
    most = FEW_UNLIKE_ASSETS if unlike else FEW_ASSETS
    few = underlying.moves_as_one_asset or simulator.assets <= most
    return simulator.model.markov and few


def hold_inputs(simulator: Simulator) -> tuple[Reading, ...]:
    """The underlying comes first."""
    state, terms = simulator.problem.state, simulator.terms
    inputs: list[Reading] = [(name, "per_size") for name in state.variables]
    inputs[len(inputs) - len(state.model.state_readings) :] = state.model.state_readings
    if not reads_whole_state(simulator):
        others = state.edge_inputs(simulator.periods, simulator.traits)
        others = tuple(reading for reading in others if reading[0] not in state.variables)
        inputs += [(name, "raw" if form == "raw" else "per_size") for name, form in others]
    elif not state.underlying.moves_as_one_asset:
        inputs += [(f"asset_{k + 1}", "per_size") for k in range(simulator.assets)]
    if terms.scaled and abs(terms.strike) < LEAST_STRIKE_SHARE * simulator.size_today():
        inputs.append(("size", "log"))
    elif terms.logs and simulator.problem.deviation > WIDE_DEVIATION:
        inputs.append(("size" if state.underlying.signed else "underlying", "log"))
    last: list[Reading] = [*state.status_readings, ("payoff", "per_size")]
    return (*inputs[: MAX_INPUTS - len(last)], *last)
