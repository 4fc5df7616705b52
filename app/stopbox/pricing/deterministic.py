"""`method.engine: "deterministic"`: the price and the policy from the equations of a quote."""

from functools import partial
from typing import Any

import numpy as np

from stopbox.learning.hold.fitting import rounded
from stopbox.learning.hold.tabulated import Values, fit_known_values
from stopbox.learning.publish import publish
from stopbox.policies.document import PolicyDocument
from stopbox.policies.rule import Policy
from stopbox.quotes.single import Quote, profile
from stopbox.runtime.arrays import Floats
from stopbox.schema.plausibility import input_warnings
from stopbox.schema.request import PricingRequest
from stopbox.simulation.simulator import Simulator
from stopbox.stopping.boxes import everywhere, pack

TRUSTED_REACH = 500
"""A price further than this factor from the spot lies near the end of the mesh."""


def solve(
    request: PricingRequest, simulator: Simulator, quote: Quote, policy_id: str | None
) -> tuple[dict[str, Any], PolicyDocument]:
    """The fields of the result that differ from a simulation's, and the policy."""
    solved, times = (
        partial(profile, request.plain_option, request.model, request.clock),
        simulator.grid.times,
    )

    def values(keyframes: Floats) -> Values:
        # Holding for an instant is worth the payoff itself, so a mark waits one day.
        return partial(solved(keyframes).hold, wait=request.clock.day)

    regions, probabilities = [], [float(quote.price > 0)]
    if simulator.problem.maturity > 0:
        whole = solved(times)
        ends = (np.array(intervals, float).reshape(-1, 2) for intervals in whole.stopping[:-1])
        regions = [(rounded(each[:, :1]), rounded(each[:, 1:])) for each in ends]
        probabilities = whole.exercise_probability.tolist()
    hold = fit_known_values(simulator, values)
    policy = Policy(("underlying",), pack([*regions, everywhere(1)]), simulator.traits, hold=hold)
    reach = rounded(simulator.market.spot[0] * np.array([1 / TRUSTED_REACH, TRUSTED_REACH]), 4)
    read_as = input_warnings(request.plain_option, request.model, request.clock)
    fields = {
        "price": quote.price,
        "std_error": 0.0,
        "test_paths": 0,
        "european_price": quote.european_price,
        "european_std_error": 0.0,
        "exercise_probability": probabilities,
        "upper_bound": {"value": quote.price, "std_error": 0.0} if request.upper_bound else None,
        "warnings": list(dict.fromkeys([*read_as, *quote.warnings])),
    }
    seen = {"underlying": np.tile(reach, (len(times), 1))}
    return fields, publish(policy, seen, simulator, policy_id)
