"""`solve`: the term of a contract that is to be found, and where it stands in the contract."""

from copy import deepcopy
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from stopbox.products.union import first_guesses
from stopbox.program.formulas import unknown
from stopbox.runtime.validation import Level, Refusal, Spec, require

_COUNTS = ("rights", "min_rights", "periods")


class Solve(Spec):
    """Find the value of one number that gives the contract this price."""

    model_config = ConfigDict(serialize_by_alias=True)

    term: Annotated[str, Field(strict=True, max_length=60)] = Field(alias="for")
    """Such as `coupon` or `barrier.level`, or a name in a `with`. The search starts there."""
    price: Level

    def value_in(self, contract: dict[str, Any]) -> float:
        """As the contract gives it. A `Refusal` says why it cannot be solved for."""
        places = _places(contract)
        if self.term not in places:
            raise Refusal(
                "solve.for", f"must be a number in the contract: {unknown(self.term, places)}"
            )
        values = [owner[key] for owner, key in places[self.term]]
        single = all(not isinstance(x, list) and x == values[0] for x in values)
        require(single, "solve.for", "must be one number, and the same wherever it stands")
        return float(values[0])

    def at(self, contract: dict[str, Any], value: float) -> dict[str, Any]:
        """The contract with that value."""
        for owner, key in _places(changed := deepcopy(contract))[self.term]:
            owner[key] = value
        return changed


def with_first_guess(request: object) -> object:
    """A raw request, with the term that it solves for filled in if it is left out."""
    if isinstance(request, dict) and isinstance(request.get("solve"), dict):
        term, option = request["solve"].get("for"), request.get("option")
        if isinstance(term, str) and isinstance(option, dict) and option.get(term) is None:
            guess = first_guesses(option).get(term)
            return request if guess is None else request | {"option": option | {term: guess}}
    return request


def _places(terms: dict[str, Any], path: str = "") -> dict[str, list[tuple[dict[str, Any], str]]]:
    found: dict[str, list[tuple[dict[str, Any], str]]] = {}
    for key, value in terms.items():
        first = value[0] if isinstance(value, list) and value else value
        if key == "events":
            for event in value:
                for name in event.get("with", ()):
                    found.setdefault(name, []).append((event["with"], name))
        elif isinstance(value, dict):
            found |= _places(value, f"{path}{key}.")
        elif isinstance(first, int | float) and not isinstance(first, bool) and key not in _COUNTS:
            found[path + key] = [(terms, key)]
    return found
