"""Write a learned policy out as its document."""

import math
from collections.abc import Mapping
from typing import Any

from stopbox.policies.document import FORMAT, PolicyDocument
from stopbox.policies.features import TRAITED
from stopbox.policies.hold_document import hold_fields
from stopbox.policies.rule import Policy
from stopbox.runtime.arrays import Floats
from stopbox.simulation.simulator import Simulator


def publish(
    policy: Policy, seen: Mapping[str, Floats], simulator: Simulator, policy_id: str | None
) -> PolicyDocument:
    """`seen[name][period]` is the least and the greatest value in training."""
    edge = policy.edge
    ranges = {name: values.tolist() for name, values in seen.items()}
    lower, upper = _corners(policy.boxes.lower), _corners(policy.boxes.upper)
    offsets = policy.boxes.offsets.tolist()

    def period(t: int, time: float) -> dict[str, Any]:
        boxes = [{"lower": lower[j], "upper": upper[j]} for j in range(offsets[t], offsets[t + 1])]
        fields = {"period": t + 1, "time": time, "boxes": boxes}
        if policy.inputs and boxes and t + 1 < simulator.periods:
            parts = ("centres", "widths", "coefficients")
            fields["edge"] = {part: getattr(edge, part)[t].tolist() for part in parts}
        return fields | {"seen": {name: values[t] for name, values in ranges.items()}}

    document: dict[str, Any] = {
        "id": policy_id,
        "format": FORMAT,
        "option": simulator.option,
        "valuation_date": simulator.clock.today,
        "day_count": simulator.clock.day_count,
        "market": {"model": simulator.model, "valuation_date": simulator.clock.today},
        "assets": simulator.assets,
        "positive": simulator.terms.logs,
        "spot": simulator.market.spot.tolist() if simulator.has_control else None,
        "dividend_times": simulator.grid.dividends,
        "features": list(policy.features),
        "periods": [period(t, time) for t, time in enumerate(simulator.grid.times.tolist())],
    }
    if calendar := simulator.clock.calendar:
        holidays = simulator.clock.holidays_until(simulator.problem.maturity)
        document |= {"calendar": calendar, "holidays": holidays}
        document["exchange_hours"] = True if simulator.clock.exchange else None
    if policy.inputs:
        document["edge"] = {
            "inputs": [{"name": name, "form": form} for name, form in policy.inputs],
            "terms": [[j - 1 for j in term if j] for term in edge.terms.tolist()],
        }
    if policy.hold.fits:
        document["hold"] = hold_fields(policy.hold)
    if not TRAITED.keys().isdisjoint([*policy.names, *(name for name, _ in policy.hold.inputs)]):
        volatility, yields = policy.traits.tolist()
        document["traits"] = {"volatility": volatility, "dividend_yield": yields}
    return PolicyDocument.model_validate(document)


def _corners(corners: Floats) -> list[list[float | None]]:
    return [[None if math.isinf(x) else x for x in corner] for corner in corners.tolist()]
