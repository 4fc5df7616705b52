"""Learned positions, marked by their policies with no simulation."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stopbox.policies.decider import Decider
from stopbox.policies.timing import NEAR, ROUNDING
from stopbox.quotes.budget import expect, spend
from stopbox.quotes.positions.holding import WHEN, Holding
from stopbox.quotes.positions.moves import Moves
from stopbox.quotes.positions.totals import Tally
from stopbox.quotes.request import QuoteSettings
from stopbox.runtime.arrays import Flags, Floats, Ints
from stopbox.runtime.threads import spans
from stopbox.runtime.validation import MAX_PRICE, Refusal

Policies = Callable[[str], Decider | None]
"""From an id or a name to its policy, or to None if there is none."""
Columns = dict[str, NDArray[Any]]
Answers = dict[int, dict[str, Any]]
"""By the place of the item."""

BLOCK_VALUES = 131_072
"""The prices, past and present, of the states that are marked at once."""
CALL_CELLS, STATE_CELLS, PRICE_CELLS = 40_000, 20, 4
"""Marking takes as long as so many cells for each call, each state and each of its prices."""
SPOT_BUMP = 0.005
"""A share of the price. It is wide enough to smooth the small ripples of a fitted value."""
SHIFT_BUMPS = {"volatility": 1e-3, "rate": 1e-4}
"""Far inside any useful `market_range`."""
_UNSEEN = "Training saw nothing near this state, so no path vouches for its mark."
_UNSEEN_LATER = "A scenario takes the state where training saw nothing near it."
_HALTED = (
    "A scenario's days reach one of the contract's dates. Its time stops just before that date, "
    "so that what is paid or fixed then stays in its value."
)
_NO_MARKET = "it names no market whose spot a scenario could move"
_NO_VALUE = "its policy gives no value in a scenario's state"


class Marks(NamedTuple):
    """One entry for each state."""

    value: Floats
    """Under the best action. NaN where the policy gives none."""
    stale: Flags
    extrapolated: Flags


def mark(decider: Decider, states: Columns) -> Marks:
    """Every figure of a learned position comes from here."""
    found = decider.values(states)
    return Marks(found["value"], found["stale"], found["extrapolated"])


class Move(NamedTuple):
    """Each field broadcasts to `[position, case]`, and `spot` has a further axis for the asset."""

    spot: Floats = np.zeros((1, 1, 1))
    volatility: Floats = np.zeros((1, 1))
    rate: Floats = np.zeros((1, 1))
    days: Floats = np.zeros((1, 1))


class Group:
    """Positions in one policy whose states have the same fields, and so can be columns."""

    def __init__(self, decider: Decider, rows: Ints, states: Sequence[Mapping[str, Any]]) -> None:
        self.decider, self.rows, self.states = decider, rows, states
        self._date: date | None = states[0].get("date")
        self._times = np.array([_time_of(decider, state) for state in states])
        names = [name for name in states[0] if name not in WHEN]
        self._columns = {f"shifts.{name}": np.zeros(len(rows)) for name in SHIFT_BUMPS}
        self._columns |= {name: np.array([state[name] for state in states]) for name in names}
        self.assets = len(states[0]["prices"])
        self.width = self.assets + np.size(states[0].get("history", ()))
        """The prices in a state."""

    def parts(self, cases: int) -> Iterator["Group"]:
        """Small enough to be marked in so many cases at once, or else single positions."""
        for part in spans(len(self.rows), max(BLOCK_VALUES // (self.width * cases), 1)):
            yield Group(self.decider, self.rows[part], self.states[part.start : part.stop])

    @property
    def prices(self) -> Floats:
        """`[position, asset]`."""
        return self._columns["prices"].astype(float)

    @property
    def horizon(self) -> Floats:
        """The latest time to which each position can be aged by its policy alone."""
        times = np.array(self.decider.times)
        if self.only_ages:
            return np.full(len(self.rows), times[-1])
        following = np.searchsorted(times, self._times + NEAR, side="right")
        return np.asarray(np.maximum(np.append(times, 0.0)[following] - 2 * NEAR, self._times))

    @property
    def only_ages(self) -> bool:
        """Whether its dates pass with no payment and no change of state, unless it is exercised."""
        option = self.decider.option
        return option.type in ("call", "put", "asset") and not getattr(option, "averaging", None)

    def later(self, days: Floats) -> Floats:
        """The times after `days[position, case]`, whatever the horizon."""
        return np.asarray(self._times[:, None] + days * self.decider.clock.day)

    def marks(self, move: Move) -> Marks:
        """`[position, case]`."""
        shape = np.broadcast_shapes((len(self.rows), 1), *(part.shape[:2] for part in move))
        count = shape[0] * shape[1]
        spend(CALL_CELLS + count * (STATE_CELLS + PRICE_CELLS * self.width))
        states = {name: x.repeat(shape[1], axis=0) for name, x in self._columns.items()}
        factors = np.broadcast_to(1 + move.spot, (*shape, self.assets)).reshape(count, -1)
        states["prices"] = np.clip(states["prices"] * factors, -MAX_PRICE, MAX_PRICE)
        for name in SHIFT_BUMPS:
            moved = np.broadcast_to(getattr(move, name), shape).ravel()
            states[f"shifts.{name}"] = states[f"shifts.{name}"] + moved
        states |= self._when(np.broadcast_to(move.days, shape))
        if "history" in states:
            states["history"] = self._padded_history(states)
        return Marks._make(part.reshape(shape) for part in mark(self.decider, states))

    def _when(self, days: Floats) -> Columns:
        """A date stays a date if it can, as it asks about a whole day and a time does not."""
        later, horizon = self.later(days), self.horizon[:, None]
        times = np.minimum(later, horizon).ravel()
        if self._date is None:
            return {"time": times}
        timed = isinstance(self._date, datetime)
        dated = ((days == 0) | ((later < horizon) & (timed | (days % 1 == 0)))).ravel()
        distinct, places = np.unique(days.ravel()[dated], return_inverse=True)
        dates = np.full(len(times), None, object if timed else "datetime64[D]")
        dates[dated] = np.array([self._date + timedelta(d) for d in distinct.tolist()])[places]
        return {"time": np.where(dated, np.nan, times), "date": dates}

    def _padded_history(self, states: Columns) -> Floats:
        """The exercise dates that pass meanwhile see the moved prices."""
        when = {name: states[name] for name in ("time", "date") if name in states}
        past = states["history"].reshape(len(states["prices"]), -1, self.assets).astype(float)
        times = np.array(self.decider.times)
        moments = when["time"].copy()
        for k in np.flatnonzero(np.isnan(moments)).tolist():
            moments[k] = self.decider.clock.years(when["date"][k : k + 1].tolist()[0], "date")
        earlier = np.maximum(np.searchsorted(times, moments - NEAR), past.shape[1])
        whole = states["prices"][:, None].repeat(earlier.max(), axis=1)
        whole[:, : past.shape[1]] = past
        whole[np.arange(whole.shape[1]) >= earlier[:, None]] = np.nan
        return whole


def _time_of(decider: Decider, state: Mapping[str, Any]) -> float:
    if "period" in state:
        return float(decider.times[state["period"] - 1])
    return float(state["time"] if "time" in state else decider.clock.years(state["date"], "date"))


def _flat(state: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """By dotted paths, which name columns."""
    flat: dict[str, Any] = {}
    for name, value in state.items():
        if isinstance(value, Mapping):
            flat |= _flat(value, f"{prefix}{name}.")
        elif name == "history" and not prefix:
            flat[name] = [each if isinstance(each, list) else [each] for each in value]
        else:
            flat[prefix + name] = value
    return flat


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
        if (decider := policies(id)) is None:
            raise Refusal(f"items.{rows[0]}.policy_id", f"names {id[:80]!r}, which is no policy")
        for group in _groups(decider, rows, tally.holdings, answers, settings.decisions):
            for part in group.parts(1):
                _add_marks(part, tally, answers)
            for part in group.parts(2 * group.assets + 6) if settings.greeks else ():
                _add_greeks(part, answers)
            for part in group.parts(len(moves)) if len(moves) else ():
                _add_scenarios(part, moves, tally, answers)
    return answers


def _groups(
    decider: Decider, rows: list[int], holdings: Sequence[Holding], answers: Answers, act: bool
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
        flat = _flat(state)
        if _has_expired(decider, flat):
            message = "lies after the contract's last date: it has expired"
            answers[k]["error"] = {"field": "state", "message": message}
        elif decision["hold_value"] is None:
            message = "gives no hold_value for this state, and so cannot mark it"
            answers[k]["error"] = {"field": "policy_id", "message": message}
        else:
            if act:
                answers[k] |= {name: decision[name] for name in ("action", "payoff", "hold_value")}
            fields = frozenset((name, np.shape(x)) for name, x in flat.items() if name not in WHEN)
            when = flat.get("date") and flat["date"].isoformat()
            alike[fields, when, bool(holdings[k].markets)][k] = flat
    for states in alike.values():
        yield Group(decider, np.array(list(states)), list(states.values()))


def _has_expired(decider: Decider, state: Mapping[str, Any]) -> bool:
    last = decider.times[-1]
    if "date" in state:
        return decider.clock.day_span(state["date"])[0] > last + decider.clock.day / 2 + ROUNDING
    return _time_of(decider, state) > last + NEAR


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
    bumps = SPOT_BUMP * np.eye(group.assets)
    up, down = np.hsplit(group.marks(Move(np.vstack([bumps, -bumps])[None])).value, 2)
    with np.errstate(all="ignore"):
        steps = SPOT_BUMP * group.prices
        greeks = {"delta": (up - down) / (2 * steps), "gamma": (up - 2 * base + down) / steps**2}
    for greek, (name, bump) in zip(("vega", "rho"), SHIFT_BUMPS.items(), strict=True):
        marks = group.marks(Move()._replace(**{name: np.array([[bump, -bump]])}))
        slopes = (marks.value[:, 0] - marks.value[:, 1]) / (2 * bump)
        greeks[greek] = np.where(marks.stale.any(axis=1), np.nan, slopes)
    now, tomorrow = group.later(np.array([[0.0, 1.0]])).T
    with np.errstate(all="ignore"):
        change = group.marks(Move(days=np.ones((1, 1)))).value - base
        years = np.minimum(tomorrow, group.horizon) - now
        greeks["theta"] = np.where(years > ROUNDING, change[:, 0] / years, 0.0)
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
