"""The figures of learned positions, and what they gain in each scenario."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from stopbox.policies.decider import Decider
from stopbox.policies.states import greeks_by_row
from stopbox.policies.timing import ROUNDING
from stopbox.quotes.budget import expect
from stopbox.quotes.positions.holding import Holding
from stopbox.quotes.positions.marks import (
    BLOCK_VALUES,
    JUST_OFF,
    STATE_CELLS,
    BadState,
    Columns,
    Group,
    Move,
    ask,
)
from stopbox.quotes.positions.moves import Moves
from stopbox.quotes.positions.totals import Tally
from stopbox.quotes.request import QuoteSettings
from stopbox.runtime.arrays import Floats
from stopbox.runtime.threads import spans
from stopbox.runtime.validation import Refusal

Policies = Callable[[str], tuple[str, Decider] | None]
"""From an id or a name to the policy's id and decider, or to None if there is none."""
Answers = dict[int, dict[str, Any]]
"""By the place of the item."""

_EXPIRED = {"field": "state", "message": "lies after the contract's last date: it has expired"}
_UNVALUED = {"field": "policy_id", "message": "gives no hold_value here, and so cannot mark it"}
_UNSEEN = "Training saw nothing near this state, so no path vouches for its mark."
_UNSEEN_LATER = "A scenario takes the state where training saw nothing near it."
_HALTED = (
    "A scenario's days reach a date on which the contract pays or fixes something. Its time stops "
    "there, so that the payment is not shown as a loss."
)
_NO_MARKET = "it names no market whose spot a scenario could move"
_NO_VALUE = "its policy gives no value in a scenario's state"


def expect_marks(holdings: Sequence[Holding], moves: Moves) -> None:
    """Refuse at once what is sure to be too much work."""
    distinct = {(each.policy_id, *_identity(each)) for each in holdings if each.policy_id}
    expect(len(moves) * len(distinct) * STATE_CELLS, "scenarios")


def answer_learned(
    settings: QuoteSettings, policies: Policies, moves: Moves, tally: Tally
) -> Answers:
    """The learned items' figures. Their scenarios go to `tally`. One policy is held at a time."""
    by_policy, answers = defaultdict(list), defaultdict[int, dict[str, Any]](dict)
    for k, holding in enumerate(tally.holdings):
        if holding.policy_id:
            by_policy[holding.policy_id].append(k)
    for name, rows in by_policy.items():
        if (found := policies(name)) is None:
            raise Refusal(f"items.{rows[0]}.policy_id", f"names {name[:80]!r}, which is no policy")
        id, decider = found
        for whole in _groups(decider, rows, tally):
            group = _add_marks(whole, settings, tally, answers)
            for k in group.rows.tolist() if id != name else ():
                answers[k]["policy_id"] = id
            for part in group.parts(len(moves)) if len(moves) else ():
                _add_scenarios(part, moves, tally, answers)
    tally.answer_twins(answers)
    return answers


def _identity(holding: Holding) -> tuple[object, ...]:
    return holding.markets, repr(holding.state)


def _groups(decider: Decider, rows: list[int], tally: Tally) -> Iterator[Group]:
    """Of several positions that differ only in quantity, just the first is in a group."""
    alike: dict[object, dict[int, dict[str, Any]]] = defaultdict(dict)
    firsts: dict[object, int] = {}
    for k in rows:
        holding = tally.holdings[k]
        if (first := firsts.setdefault(_identity(holding), k)) != k:
            tally.join(k, first)
            continue
        state = _flat(holding.state or {})
        lengths = (len(state.get(name, ())) for name in ("prices", "history"))
        alike[tuple(state), *lengths, str(state.get("date")), bool(holding.markets)][k] = state
    for states in alike.values():
        names = next(iter(states.values()))
        columns = {name: np.array([each[name] for each in states.values()]) for name in names}
        yield Group(decider, np.array(list(states)), columns)


def _flat(state: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """By dotted paths, which name columns."""
    fields: dict[str, Any] = {}
    for name, part in state.items():
        path = prefix + name
        fields |= _flat(part, f"{path}.") if isinstance(part, dict) else {path: part}
    return fields


def _ask(group: Group, tally: Tally, decide: bool = False, greeks: bool = False) -> Columns:
    """About the states as they were sent. A refusal names the item."""
    try:
        return ask(group.decider, group.columns, decide, greeks)
    except BadState as bad:
        k = group.rows[bad.row]
        if bad.field == "prices" and tally.holdings[k].markets:
            raise Refusal(f"items.{k}.market", bad.message.replace("price", "market")) from None
        raise bad.within(f"items.{k}.state.") from None


def _add_marks(whole: Group, settings: QuoteSettings, tally: Tally, answers: Answers) -> Group:
    """Returns the positions that have a mark."""
    found = _ask(whole, tally)
    expired = whole.has_expired
    marked = ~expired & np.isfinite(found["value"])
    for k, is_over in zip(whole.rows[~marked].tolist(), expired[~marked], strict=True):
        answers[k]["error"] = dict(_EXPIRED if is_over else _UNVALUED)
    group, figures = whole.take(marked), {"price": found["value"][marked]}
    if not marked.any():
        return group
    tally.warn(whole.rows[marked & found["extrapolated"]], _UNSEEN)
    figures["stale"] = found["stale"][marked]
    if settings.decisions:
        decided = _ask(group, tally, decide=True)
        figures |= {name: decided[name] for name in ("action", "payoff", "hold_value")}
    for name, column in figures.items():
        for k, figure in zip(group.rows.tolist(), column.tolist(), strict=True):
            answers[k][name] = figure
    for part in group.parts(4 * group.assets) if settings.greeks else ():
        own = _ask(part, tally, greeks=True)
        for k, greeks, theta in zip(
            part.rows.tolist(), greeks_by_row(own), _thetas(part).tolist(), strict=True
        ):
            answers[k]["greeks"] = {**greeks, "theta": theta if np.isfinite(theta) else None}
    return group


def _thetas(group: Group) -> Floats:
    """Over a day that starts just after now, so that a right which lapses now does not count.

    NaN where time cannot pass, as on the date of a payment.
    """
    days = np.array([[0.0, 1.0]]) + JUST_OFF / group.decider.clock.day
    years = np.diff(np.minimum(group.later(days), group.horizon[:, None]))[:, 0]
    change = np.diff(group.marks(Move(days=days)).value)[:, 0]
    ended = group.times > group.decider.times[-1] - JUST_OFF
    return np.where(ended, 0.0, change / np.where(years > ROUNDING, years, np.nan))


def _add_scenarios(group: Group, moves: Moves, tally: Tally, answers: Answers) -> None:
    rows, base = group.rows, np.array([[answers[k]["price"]] for k in group.rows.tolist()])
    named, of_rates = bool(tally.holdings[rows[0]].markets), group.decider.prices_are_rates
    markets = [m for k in rows.tolist() for m in tally.holdings[k].markets or [None] * group.assets]
    for scenarios in spans(len(moves), max(BLOCK_VALUES // group.width, 1)):
        spot, volatility = (
            field.of(markets, scenarios).reshape(len(rows), group.assets, -1).swapaxes(1, 2)
            for field in (moves.spot, moves.volatility)
        )
        rate, days = moves.rate[None, scenarios], moves.days[None, scenarios]
        marks = group.marks(Move(spot * named, volatility.mean(axis=2), rate, days))
        counted = (named or of_rates) | (spot == 0).all(axis=2)
        gains = np.where(counted, marks.value - base, np.nan)
        tally.add_gains(rows, scenarios, gains, _NO_VALUE if counted.all() else _NO_MARKET)
        tally.add_stale(rows, scenarios, marks.stale & counted)
        tally.warn(rows[(marks.extrapolated & counted).any(axis=1)], _UNSEEN_LATER)
        if group.decider.payment_times:
            tally.warn(rows[group.later(days).max(axis=1) > group.horizon], _HALTED)
