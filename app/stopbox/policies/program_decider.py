"""Decisions, marks and their greeks for a program, by the interpreter that priced it."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stopbox.policies.columns import Columns
from stopbox.policies.marks.futures import Work
from stopbox.policies.marks.greeks import copies_for, differences
from stopbox.policies.program_document import ProgramDocument
from stopbox.policies.program_states import Question, StateReader
from stopbox.policies.program_timing import Moment
from stopbox.policies.program_values import StoredValues
from stopbox.policies.states import Decision, greek_columns, greeks_by_row
from stopbox.policies.states import State as Asked
from stopbox.program.events import Occurrence
from stopbox.program.interpreter import ContinuationValue, applies, choice, updated, value
from stopbox.program.policy import LEAST_GAIN
from stopbox.program.state import State
from stopbox.runtime.arrays import Flags, Floats
from stopbox.runtime.validation import Refusal

VOLATILITY_BUMP = 0.01
"""One point either way, for vega where the variance is a part of the state."""

Answers = dict[str, NDArray[Any]]
Figures = Callable[[State, ContinuationValue], Floats]
"""`[figure, state]`. The last figure is the one that has greeks."""
_DECISION: dict[str, type] = {
    "action": object,
    "payoff": float,
    "period": int,
    "reason": object,
    "extrapolated": bool,
    "hold_value": float,
    "close_call": bool,
}


class Case(NamedTuple):
    """Some states, and the event that they are asked about, with those that follow it.

    With no `event`, nothing is paid and the hold value is that of the `rest`. An event that is no
    right `stops` the contract or not, by itself.
    """

    where: Flags
    event: Occurrence | None
    rest: Sequence[Occurrence]
    reason: str
    stops: bool = False

    def figures(self, state: State, later: ContinuationValue) -> Floats:
        """The payoff and the hold value."""
        if self.event is None:
            return np.array([np.zeros(state.size), value(self.rest, state, later)])
        both = choice([self.event._replace(condition=None), *self.rest], state, later)
        return np.array([both.payoff, both.hold_value])


class ProgramDecider:
    """What `Decider` does for a document of format 3."""

    def __init__(self, document: ProgramDocument) -> None:
        self._program, self._range, self._policy = (
            document.program,
            document.market_range,
            document.policy(),
        )
        self._markets = [StoredValues(document, k) for k in range(len(document.values) or 1)]
        self._reader, self._moves_with_rate = (
            StateReader(document, self._markets),
            document.model.rates,
        )
        self._quoted = [k for k, event in enumerate(self._program.events) if event.role == "quoted"]

    def decide_rows(
        self, states: Iterable[Asked], place: str, greeks: bool, work: Work
    ) -> list[Decision]:
        """`place` is the path of a state in a refusal, with {} for its index."""
        questions = self._counted(self._reader.of_rows(states, place), greeks, work)
        answers = _gathered(questions, lambda each: self._decide(each, place, greeks))
        plain = {name: x.tolist() for name, x in answers.items() if not name.startswith("greeks")}
        rows: list[Any] = [
            dict(zip(plain, row, strict=True)) for row in zip(*plain.values(), strict=True)
        ]
        for row in rows:
            row["hold_value"] = row["hold_value"] if math.isfinite(row["hold_value"]) else None
        for row, figures in zip(rows, greeks_by_row(answers) if greeks else (), strict=False):
            row["greeks"] = figures
        return rows

    def decide_columns(self, columns: Columns, greeks: bool, work: Work) -> Answers:
        """As `decide_rows`."""
        questions = self._counted(self._reader.of_columns(columns), greeks, work)
        found = _gathered(questions, lambda each: self._decide(each, "states.{}.", greeks))
        return found or self._blank(_DECISION, greeks)

    def value_columns(self, columns: Columns, greeks: bool, work: Work) -> Answers:
        """See `Decider.values`."""
        questions = self._counted(self._reader.of_columns(columns), greeks, work)
        found = _gathered(questions, lambda each: self._value(each, greeks))
        return found or self._blank({"value": float, "extrapolated": bool}, greeks)

    def _blank(self, types: dict[str, type], greeks: bool) -> Answers:
        """The answer to no states."""
        answers: Answers = {name: np.empty(0, x) for name, x in (types | {"stale": bool}).items()}
        each = np.empty((self._program.assets, 0))
        return answers | (greek_columns(each, each, each[0], each[0]) if greeks else {})

    def _counted(self, questions: Iterable[Question], greeks: bool, work: Work) -> list[Question]:
        """All of them, unless they are too much work."""
        found, first = [], self._markets[0]
        for each in questions:
            found.append(each)
            if work.limit < math.inf:
                asked, markets = (each.moment.time, each.prices, each.variables), len(self._markets)
                cells = first.cells(*asked, 1) * (markets if each.shifts.any() else 1)
                if greeks:
                    cells += first.cells(*asked, copies_for(first.bumps(*asked[:2]))) * markets
                work.add(cells * 2 ** sum(bool(x.event.by and x.sets) for x in each.moment.events))
        return found

    def _watched(self, question: Question) -> tuple[Question, State]:
        """Once the prices themselves have crossed any barrier that is watched now."""
        state = question.state(self._markets[0])
        for event in question.moment.events:
            if event.event.role == "watch":
                state = updated(event, state, applies(event, state))
        return question._replace(variables=state.variables), state

    def _value(self, question: Question, greeks: bool) -> Answers:
        question, state = self._watched(question)
        events = _to_come(question.moment.events)
        first = next((k for k, x in enumerate(events) if x.event.by), None)
        events = events if first is None else [*_endings(events[:first]), *events[first:]]

        def worth(state: State, later: ContinuationValue) -> Floats:
            return np.array([np.broadcast_to(value(events, state, later), state.size)])

        answers = {"value": self._across_markets(question, worth)[0, 0]}
        answers["extrapolated"] = self._markets[0].doubts(question.moment.time, state)[0]
        answers |= self._stale(question)
        return _known(question, answers | (self._greeks(question, worth, events) if greeks else {}))

    def _decide(self, question: Question, place: str, greeks: bool) -> Answers:
        (question, state), moment = self._watched(question), question.moment
        try:
            cases = list(_apart(self._cases(moment, question.right, state)))
        except Refusal as refusal:
            raise refusal.within(place.format(question.indices[0])) from None

        def figures(state: State, later: ContinuationValue) -> Floats:
            out = np.empty((2, state.size))
            for case in cases:
                where = np.resize(case.where, state.size)
                some = state if where.all() else state.take(np.flatnonzero(where))
                out[:, where] = case.figures(some, later)
            return out

        payoff, hold = self._across_markets(question, figures)[0]
        beyond, error = self._markets[0].doubts(moment.time, state)
        stop, close = np.zeros((2, state.size), bool)
        reasons = np.empty(state.size, object)
        for where, event, _, reason, stops in cases:
            reasons[where], stop[where] = reason, stops
            if event and event.event.by:
                edge = event.sign * (payoff - hold)
                uses = self._policy.uses(moment.boxes, event.event.name, state, edge)
                if moment.boxes != moment.time:  # Unlike the boxes, the edge knows the time.
                    uses |= edge > error
                if self._policy.fits and "edge" not in self._policy.features:
                    uses = np.where(self._off_the_layers(moment, state), edge > LEAST_GAIN, uses)
                stop[where], close[where] = uses[where], (np.abs(edge) < error)[where]
                reasons[where & uses] = reason.replace(" not ", " ").replace("in no", "in a")
        answers = {
            "action": np.where(stop, "stop", "continue").astype(object),
            "payoff": payoff + 0.0,
            "period": np.full(state.size, moment.period + 1),
            "reason": reasons,
            "extrapolated": beyond,
            "hold_value": hold + 0.0,
            "close_call": close,
        }
        answers |= self._stale(question)
        events = [x for x in _to_come(moment.events) if x.event.role != "redeem"]
        return _known(
            question, answers | (self._greeks(question, figures, events) if greeks else {})
        )

    def _off_the_layers(self, moment: Moment, state: State) -> Flags:
        """Boxes on variables say nothing of values that the contract cannot give them."""
        layers = getattr(self._policy.fits.get(moment.boxes), "layers", None)
        return layers.places(state.variables) < 0 if layers else np.zeros(state.size, bool)

    def _cases(self, moment: Moment, name: str | None, state: State) -> Iterator[Case]:
        """In the order in which they count. The last takes all states."""
        events, everywhere = _to_come(moment.events), np.ones(state.size, bool)
        rights = {x.event.name: k for k, x in enumerate(events) if x.event.by}
        if name is None and len(rights) > 1:
            raise Refusal("right", f"is needed, since several come up then: {', '.join(rights)}")
        at = rights.get(name or next(iter(rights), ""))
        first = min(rights.values(), default=0) if at is None else at
        rest = [x for x in events[first:] if x.event.role != "redeem"]
        kept = [*_endings(events[:first]), *events[first:]]
        for event in kept:
            title, role = event.event.name, event.event.role
            if role == "redeem":
                after = [x for x in rest if not x.event.by]
                reason = (
                    f"the contract redeems itself: {title}"
                    if event.event.end
                    else f"this is a {title}"
                )
                yield Case(applies(event, state), event, after, reason, stops=True)
            elif at is not None and event is events[at]:
                reason = f"the {event.event.by} should not use the right"
                reason += " to " * title.isalpha() + title * title.isalpha()
                yield Case(
                    applies(event, state),
                    event,
                    events[at + 1 :],
                    f"{reason}: the state lies in no stopping box",
                )
            elif not any(event is each for each in events[first:]):
                yield Case(
                    applies(event, state),
                    None,
                    [event._replace(pay=None)],
                    f"the contract has ended: {title}",
                )
        idle = (
            "no right comes up at this time"
            if at is None
            else "the right's condition does not hold"
        )
        idle = "the contract has expired" if moment.time > self._program.maturity else idle
        rest = rest if at is None else rest[1:]
        for number in self._quoted if moment.time <= self._program.maturity else ():
            dates = self._program.events[number].dates
            event = self._program.occurrence(
                number, min(bisect_left(dates, moment.time), len(dates) - 1)
            )
            yield Case(applies(event, state), event, rest, idle)
        yield Case(everywhere, None, rest, idle)

    def _across_markets(self, question: Question, figures: Figures, slopes: bool = False) -> Floats:
        """`[kind, figure, state]` at the states' shifts.

        With `slopes` the values are the smooth ones, and a range's vega and rho follow them.
        """
        weights = np.ones((1, 1, 1))
        if self._range and (slopes or question.shifts.any()):
            weights = self._range.weights(question.shifts)[: 3 if slopes else 1]
        total: Any = 0.0
        for market, weight in zip(self._markets, weights.transpose(1, 0, 2), strict=False):
            if weight.any():
                later = market.after(question.moment.time, smooth=slopes)
                total = total + weight[:, None] * figures(question.state(market), later)
        return np.asarray(total)

    def _stale(self, question: Question) -> Answers:
        limits = [self._range.volatility, self._range.rate] if self._range else [0.0, 0.0]
        return {
            "stale": np.asarray((np.abs(question.shifts.T) > np.multiply(limits, 1 + 1e-9)).any(1))
        }

    def _greeks(self, question: Question, figures: Figures, events: list[Occurrence]) -> Answers:
        """No bump takes a state across the level of one of these events, or of a live barrier."""
        first, limits, time = self._markets[0], self._range, question.moment.time
        breaks = [x for x in events if x.condition and not x.event.by]
        if first.futures.is_bridged:
            breaks += [x for x in question.moment.events if x.event.role == "watch"]

        def sides(prices: Floats) -> Flags:
            state = question.at(prices).state(first)
            return np.array([applies(event, state) for event in breaks])

        (_, *slopes), deltas, gammas = differences(
            lambda prices: self._across_markets(question.at(prices), figures, True)[:, -1],
            question.prices,
            first.bumps(time, question.prices),
            sides if breaks else None,
        )
        unknown = np.full(len(question.indices), np.nan)
        vega = slopes[0] if limits and limits.volatility else unknown
        if question.variance is not None and limits and limits.volatility:
            # The volatility that vega moves is a part of the state.
            roots = [
                np.maximum(np.sqrt(question.variance) + x * VOLATILITY_BUMP, 0) for x in (1, -1)
            ]
            up, down = (
                self._across_markets(question._replace(variance=x**2), figures, True)[0, -1]
                for x in roots
            )
            vega = (up - down) / (roots[0] - roots[1])
        # Where the prices are rates, they move with the curve.
        rho = (
            slopes[1] + self._moves_with_rate * deltas.sum(axis=0)
            if limits and limits.rate
            else unknown
        )
        return greek_columns(deltas, gammas, vega, rho)


def _known(question: Question, answers: Answers) -> Answers:
    """A state that leaves out the variance gets its action and its payoff, but no value."""
    if question.variance is not None and (unknown := np.isnan(question.variance)).any():
        for name in answers:
            if name.startswith(("value", "hold_value", "greeks")):
                answers[name] = np.where(unknown, np.nan, answers[name])
    return answers


def _to_come(events: Sequence[Occurrence]) -> list[Occurrence]:
    return [each for each in events if each.event.role not in ("settled", "watch")]


def _endings(earlier: Sequence[Occurrence]) -> list[Occurrence]:
    """Of the events before a right, those that end the contract, if the state still shows that."""
    found, changed = list[Occurrence](), set[str]()
    for event in reversed(earlier):
        changed |= event.event.set.keys()
        read = event.condition.names if event.condition else ()
        if event.event.end and not event.event.by and changed.isdisjoint(read):
            found.insert(0, event)
    return found


def _apart(cases: Iterable[Case]) -> Iterator[Case]:
    """Each with only the states that no earlier one has."""
    taken: Any = np.False_
    for case in cases:
        if (where := case.where & ~taken).any():
            yield case._replace(where=where)
        if (taken := taken | where).all():
            return


def _gathered(questions: list[Question], answer: Callable[[Question], Answers]) -> Answers:
    """In the order of the states."""
    count, out = sum(len(each.indices) for each in questions), Answers()
    for question in questions:
        for name, values in answer(question).items():
            out.setdefault(name, np.empty(count, values.dtype))[question.indices] = values
    return out
