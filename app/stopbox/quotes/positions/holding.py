"""What an item says about the position, apart from the option's terms."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import Any, NamedTuple

from stopbox.policies.states import STATE
from stopbox.quotes.request import LearnedItem
from stopbox.runtime.validation import require, validated

WHEN = "period", "time", "date"


class Holding(NamedTuple):
    """One for each item."""

    id: str | int | None
    quantity: float | None = None
    markets: tuple[str, ...] = ()
    """A learned position names one for each asset, and any other at most one."""
    is_share: bool = False
    policy_id: str | None = None
    state: Mapping[str, Any] | None = None
    """Of a learned position, with the prices of its markets."""


def learned_holding(item: LearnedItem, spot: Callable[[str], float], today: date | None) -> Holding:
    """Its state takes the `spot` of each market that it names, and `today` if it has no time."""
    state = dict(item.state)
    markets = (item.market,) if isinstance(item.market, str) else tuple(item.market or ())
    if markets:
        require("prices" not in state, "state.prices", "come from market: give one or the other")
        state["prices"] = [spot(name) for name in markets]
    if today and state.keys().isdisjoint(WHEN):
        state["date"] = today
    checked: Any = validated(STATE, state, "state.")
    for k, past in enumerate(checked.get("history", ())):
        checked["history"][k] = past = past if isinstance(past, list) else [past]
        message = "must have as many prices as the state"
        require(len(past) == len(checked.get("prices", past)), f"state.history.{k}", message)
    return Holding(item.id, item.quantity, markets, False, item.policy_id, checked)
