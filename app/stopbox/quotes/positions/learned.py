"""Learned positions, marked by their policies with no simulation."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from stopbox.policies.decider import Decider
from stopbox.policies.timing import ROUNDING
from stopbox.quotes.budget import expect
from stopbox.quotes.positions.holding import Holding
from stopbox.quotes.positions.marks import (
    BLOCK_VALUES,
    PRICE_CELLS,
    STATE_CELLS,
    Group,
    Move,
    flat,
    has_expired,
)
from stopbox.quotes.positions.moves import Moves
from stopbox.quotes.positions.totals import Tally
from stopbox.quotes.request import QuoteSettings
from stopbox.runtime.threads import spans
from stopbox.runtime.validation import Refusal

Policies = Callable[[str], tuple[str, Decider] | None]
"""From an id or a name to the policy's id and decider, or to None if there is none."""
Answers = dict[int, dict[str, Any]]
"""By the place of the item."""

DELTA_BUMP, GAMMA_BUMP = 0.005, 0.02
"""Shares of the price. Gamma's is wide, to smooth the slight corners of a fitted value."""
SHIFT_BUMPS = {"volatility": 1e-3, "rate": 1e-4}
"""Far inside any useful `market_range`."""
_DECISION = "action", "payoff", "hold_value"
_UNSEEN = "Training saw nothing near this state, so no path vouches for its mark."
_UNSEEN_LATER = "A scenario takes the state where training saw nothing near it."
_HALTED = (
    "A scenario's days reach one of the contract's dates. Its time stops just before that date, "
    "so that what is paid or fixed then stays in its value."
)
_NO_MARKET = "it names no market whose spot a scenario could move"
_NO_VALUE = "its policy gives no value in a scenario's state"


def expect_marks(holdings: Sequence[Holding], moves: Moves) -> None:
    """Refuse at once what is sure to be too much work."""
    prices = [len(each.state["prices"]) for each in holdings if each.state]
    expect(len(moves) * (STATE_CELLS * len(prices) + PRICE_CELLS * sum(prices)), "scenarios")


def answer_learned(
    settings: QuoteSettings, policies: Policies, moves: Moves, tally: Tally
) -> Answers:
    """The learned items' figures. Their scenarios go to `tally`. One policy is held at a time."""
    answers: Answers = defaultdict(dict)
    by_policy = defaultdict(list)
    for k, holding in enumerate(tally.holdings):
        if holding.policy_id:
            by_policy[holding.policy_id].append(k)
    for id, rows in by_policy.items():
        if (found := policies(id)) is None:
            raise Refusal(f"items.{rows[0]}.policy_id", f"names {id[:80]!r}, which is no policy")
        for group in _groups(found[1], rows, tally.holdings, answers):
            for part in group.parts(1):
                _add_marks(part, tally, answers)
            for part in group.parts(4 * group.assets) if settings.greeks else ():
                _add_greeks(part, answers)
            for part in group.parts(len(moves)) if len(moves) else ():
                _add_scenarios(part, moves, tally, answers)
        for k in rows:
            answers[k] |= {"policy_id": found[0]} if found[0] != id else {}
            for name in () if settings.decisions else _DECISION:
                answers[k].pop(name, None)
    return answers


def _groups(
    decider: Decider, rows: list[int], holdings: Sequence[Holding], answers: Answers
) -> Iterator[Group]:
    """Each state is first asked about alone, so that a refusal names its item."""
    alike: dict[object, dict[int, dict[str, Any]]] = defaultdict(dict)
    for k in rows:
        state: Any = holdings[k].state
        try:
            unshifted: Any = {name: x for name, x in state.items() if name != "shifts"}
            decision: Any = decider.decide(unshifted)
        except Refusal as refusal:
            if refusal.field == "prices" and holdings[k].markets:
                raise Refusal(
                    f"items.{k}.market", refusal.message.replace("price", "market")
                ) from None
            raise refusal.within(f"items.{k}.state.") from None
        if has_expired(decider, state):
            message = "lies after the contract's last date: it has expired"
            answers[k]["error"] = {"field": "state", "message": message}
        elif decision["hold_value"] is None:
            message = "gives no hold_value for this state, and so cannot mark it"
            answers[k]["error"] = {"field": "policy_id", "message": message}
        else:
            answers[k] |= {name: decision[name] for name in _DECISION}
            fields = flat(state)
            shape = tuple(fields), len(state.get("history", ())), str(state.get("date"))
            alike[shape, bool(holdings[k].markets)][k] = fields
    return (Group.of(decider, states) for states in alike.values())


def _add_marks(group: Group, tally: Tally, answers: Answers) -> None:
    marks = group.marks(Move())
    for k, [value], [stale] in zip(
        group.rows.tolist(), *(x.tolist() for x in marks[:2]), strict=True
    ):
        answers[k] |= {"price": value, "stale": stale}
    tally.warn(group.rows[marks.extrapolated[:, 0]], _UNSEEN)


def _add_greeks(group: Group, answers: Answers) -> None:
    """By bumps of the mark, so that they agree with small scenarios."""
    base = np.array([[answers[k]["price"]] for k in group.rows.tolist()])
    prices, assets = group.columns["prices"], np.eye(group.assets)
    bumps = np.vstack(
        [size * assets for size in (DELTA_BUMP, -DELTA_BUMP, GAMMA_BUMP, -GAMMA_BUMP)]
    )
    up, down, high, low = np.hsplit(group.marks(Move(bumps[None])).value, 4)
    with np.errstate(all="ignore"):
        greeks = {
            "delta": (up - down) / (2 * DELTA_BUMP * prices),
            "gamma": (high - 2 * base + low) / (GAMMA_BUMP * prices) ** 2,
        }
    for greek, (name, bump) in zip(("vega", "rho"), SHIFT_BUMPS.items(), strict=True):
        marks = group.marks(Move()._replace(**{name: np.array([[bump, -bump]])}))
        slopes = (marks.value[:, 0] - marks.value[:, 1]) / (2 * bump)
        greeks[greek] = np.where(marks.stale.any(axis=1), np.nan, slopes)
    lives_on = np.array([answers[k]["action"] == "continue" for k in group.rows.tolist()])
    now, tomorrow = group.later(np.array([[0.0, 1.0]])).T
    with np.errstate(all="ignore"):
        change = group.marks(Move(days=np.ones((1, 1)))).value - base
        years = np.minimum(tomorrow, group.horizon) - now
        greeks["theta"] = np.where(lives_on & (years > ROUNDING), change[:, 0] / years, 0.0)
    for place, k in enumerate(group.rows.tolist()):
        answers[k]["greeks"] = {
            name: x[place].tolist() if np.isfinite(x[place]).all() else None
            for name, x in greeks.items()
        }


def _add_scenarios(group: Group, moves: Moves, tally: Tally, answers: Answers) -> None:
    rows, base = group.rows, np.array([[answers[k]["price"]] for k in group.rows.tolist()])
    named = bool(tally.holdings[rows[0]].markets)
    markets = [m for k in rows.tolist() for m in tally.holdings[k].markets or [None] * group.assets]
    for scenarios in spans(len(moves), max(BLOCK_VALUES // group.width, 1)):
        spot, volatility = (
            field.of(markets, scenarios).reshape(len(rows), group.assets, -1).swapaxes(1, 2)
            for field in (moves.spot, moves.volatility)
        )
        rate, days = moves.rate[None, scenarios], moves.days[None, scenarios]
        marks = group.marks(Move(spot, volatility.mean(axis=2), rate, days))
        counted = named | (spot == 0).all(axis=2)
        gains = np.where(counted, marks.value - base, np.nan)
        tally.add_gains(rows, scenarios, gains, _NO_VALUE if named else _NO_MARKET)
        tally.add_stale(rows, scenarios, marks.stale & counted)
        tally.warn(rows[(marks.extrapolated & counted).any(axis=1)], _UNSEEN_LATER)
        if not group.only_ages:
            tally.warn(rows[group.later(days).max(axis=1) > group.horizon], _HALTED)
