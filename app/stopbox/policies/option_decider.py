"""Decisions from a document of format 1 or 2, by the kernel that valued its policy."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stopbox.contracts.exercise import American
from stopbox.policies import decision_kernel
from stopbox.policies.columns import Columns
from stopbox.policies.document import PolicyDocument
from stopbox.policies.features import FeaturePlan, codes
from stopbox.policies.hold import NO_HOLD
from stopbox.policies.marks.futures import Work
from stopbox.policies.marks.options import OptionMarks
from stopbox.policies.notes_and_swings import NoteOrSwing, money_per_unit
from stopbox.policies.states import (
    NEEDS,
    STATE,
    WHEN,
    Decision,
    State,
    greek_columns,
    greeks_by_row,
)
from stopbox.policies.timing import Located, Timing, date_of
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.threads import in_order, spans
from stopbox.runtime.validation import (
    MAX_PRICE,
    Refusal,
    parse,
)

_BATCH = 32_768
"""The states of columns that are sorted and decided at once. Their table stays in the cache."""
_NOTE_REASONS = {
    decision_kernel.IN_BOX: "the issuer should call: the state lies in a stopping box",
    decision_kernel.LAST_DATE: "this is the last date, on which the note is redeemed",
    decision_kernel.OUTSIDE: "the issuer should not call: the state lies in no stopping box",
    decision_kernel.CLOSED: "the note cannot be redeemed at this time",
}


_OF_PROGRAMS = frozenset({"variables", "right", "swap_rate"})


class _Kernel(NamedTuple):
    tables: decision_kernel.DecisionTables
    unit: float
    variance_is_optional: bool

    def run(self, table: Floats, past: Floats) -> tuple[Floats, Ints]:
        """The payoffs and the hold values, in money, and each state's place in `_answers`."""
        unvalued = (
            np.isnan(table[:, decision_kernel.VARIANCE]) if self.variance_is_optional else None
        )
        if unvalued is not None:
            table[unvalued, decision_kernel.VARIANCE] = 0.0
        if not (np.isfinite(table).all() and np.isfinite(past).all()):
            raise Refusal("", "every number in a state must be finite")
        figures, verdicts = decision_kernel.decide_states(self.tables, table, past)
        if unvalued is not None:
            figures[1, unvalued] = math.nan
            verdicts[unvalued] &= ~decision_kernel.CLOSE_CALL
        return figures * self.unit + 0.0 if self.unit != 1 else figures, verdicts


class OptionDecider:
    """What `Decider` does for such a document."""

    def __init__(self, document: PolicyDocument) -> None:
        option, barrier, assets = document.option, document.option.barrier, document.assets
        self._assets, self._timing, policy = assets, Timing.of(document), document.policy()
        self._rights, self._unit = option.rights or 1, money_per_unit(option)
        hold_names = [name for name, _ in policy.hold.inputs]
        plan = FeaturePlan.of([*policy.names, *hold_names], policy.traits)
        # The boxes may do without the variance where the value cannot.
        optional = "variance" in hold_names and "variance" not in document.state
        self._no_variance = math.nan if optional else 0.0
        self._carried = {
            "knocked": (decision_kernel.KNOCKED, 0.0),
            "average": (decision_kernel.AVERAGE, 0.0),
            "variance": (decision_kernel.VARIANCE, self._no_variance),
            "rights_left": (decision_kernel.RIGHTS, 1.0),
        }
        """The kernel's column for each of a state's other numbers, and its default."""
        self._needs = [name for name in document.state if name in NEEDS]
        self._remembers = "history" in document.state
        self._least = 0.0 if document.positive or option.underlying == "geometric" else -MAX_PRICE
        names = list(document.periods[0].seen)
        seen = [[period.seen[name] for name in names] for period in document.periods]
        watched = barrier and barrier.knocks_out and barrier.monitoring == "continuous"
        terms = option.terms(assets, logs=False, scaled=document.positive)
        rule = policy.rule(logs=False)._replace(feature_plan=plan)
        self._tables = decision_kernel.DecisionTables(
            # A note's barrier changes what it repays, and not whether it may be called.
            terms._replace(side=0.0) if option.is_note else terms,
            rule._replace(hold=NO_HOLD.tables(assets, logs=False)) if self._rights > 1 else rule,
            float(barrier.level) if barrier else 0.0,
            float(barrier.growth) if barrier else 0.0,
            bool(watched and isinstance(option.exercise, American)),
            codes(names, assets, logs=False),
            np.array(seen, float).reshape(len(seen), len(names), 2),
            policy.hold.tables(assets, logs=False),
            policy.hold.schedule(),
            option.units(assets),
            NoteOrSwing.of(option, policy.hold),
        )
        reasons = {
            decision_kernel.IN_BOX: "the state lies in a stopping box",
            decision_kernel.LAST_DATE: "this is the last exercise date",
            decision_kernel.AT_BARRIER: (
                "the underlying is at the barrier, about to knock the option out"
            ),
            decision_kernel.OUTSIDE: "the state lies in no stopping box"
            + "; exercise if the underlying reaches the barrier" * self._tables.stops_at_barrier,
            decision_kernel.WORTHLESS: "the payoff is zero",
            decision_kernel.NOT_IN_FORCE: "the option is knocked out"
            if self._tables.terms.knocks_out
            else "the option has not been knocked in",
            decision_kernel.CLOSED: "the option cannot be exercised at this time",
            decision_kernel.AUTOCALLED: "the note redeems itself: the autocall level is reached",
            decision_kernel.NO_RIGHTS: "no rights are left",
            decision_kernel.NO_CALL: "the issuer has no right to call",
        } | (_NOTE_REASONS if option.is_note else {})
        self._answers: list[tuple[Literal["stop", "continue"], str, bool, bool]] = [
            (
                "stop" if verdict < decision_kernel.OUTSIDE else "continue",
                reason,
                extrapolated,
                close,
            )
            for verdict, reason in sorted(reasons.items())
            for close in (False, True)
            for extrapolated in (False, True)
        ]
        self._run = _Kernel(self._tables, self._unit, optional).run
        self._marks = OptionMarks(document, self._run)
        self.simulates = self._marks.simulates
        """Whether a mark between dates takes futures, and so more than microseconds."""

    def is_quick(self, state: State, greeks: bool) -> bool:
        """Whether the kernel alone answers."""
        return not greeks and (not self.simulates or "period" in state)

    def decide_rows(
        self, states: Iterable[State], place: str, greeks: bool, work: Work
    ) -> list[Decision]:
        """`place` is the path of a state in a refusal, with {} for its index."""
        values: list[float] = []
        history: list[float] = []
        periods: list[int] = []
        states = list(states)
        try:
            for state in states:
                periods.append(self._read(state, values, history) + 1)
            table = np.array(values, float).reshape(-1, decision_kernel.PRICES + self._assets)
            past = np.array(history, float).reshape(-1, self._assets)
        except Refusal as refusal:
            raise refusal.within(place.format(len(periods))) from None
        except (TypeError, ValueError, LookupError, OverflowError):
            # Checking types takes longer than deciding, so it is done only to name a fault.
            for k, state in enumerate(states):
                parse(STATE, state, place.format(k))
            raise
        figures, verdicts = self._run(table, past)
        if self._marks.jumps and not all("period" in state for state in states):
            self._marks.mend(table, figures, verdicts, work)
        answers = map(self._answers.__getitem__, verdicts.tolist())
        decisions: list[Decision] = [
            {
                "action": action,
                "payoff": payoff,
                "period": period,
                "reason": reason,
                "extrapolated": extrapolated,
                "hold_value": hold if math.isfinite(hold) else None,
                "close_call": close,
                "stale": "shifts" in state and any(state["shifts"].values()),
            }
            for (action, reason, extrapolated, close), payoff, hold, period, state in zip(
                answers, *figures.tolist(), periods, states, strict=True
            )
        ]
        if greeks:
            found = self._greeks(table, past, (figures, verdicts), False, work)
            for decision, own in zip(decisions, greeks_by_row(found), strict=True):
                decision["greeks"] = own
        return decisions

    def value_columns(self, columns: Columns, greeks: bool, work: Work) -> dict[str, NDArray[Any]]:
        """See `Decider.values`."""
        answers = self.decide_columns(columns, greeks, work, of_value=True)
        value = np.where(answers["action"] == "stop", answers["payoff"], answers["hold_value"])
        sums = {"value": value} | {k: x for k, x in answers.items() if k.startswith("greeks")}
        for _ in range(1, self._rights):  # A swing's answer is about one right.
            left = np.maximum(columns.take("rights_left", np.arange(len(columns))) - 1, 0)
            columns = columns.replaced("rights_left", left)
            more = self.decide_columns(columns, greeks, work)
            sums = {k: x + more["hold_value" if k == "value" else k] for k, x in sums.items()}
        return sums | {name: answers[name] for name in ("extrapolated", "stale")}

    def _greeks(
        self, table: Floats, past: Floats, answers: tuple[Floats, Ints], of_value: bool, work: Work
    ) -> dict[str, Floats]:
        """Those of the hold values, or `of_value`, of the payoffs where the answer is to stop."""
        (figures, verdicts), unknown = answers, np.full(len(table), math.nan)
        paid = (verdicts // 4 < decision_kernel.OUTSIDE) & (of_value | (figures[0] == figures[1]))
        deltas, gammas = self._marks.greeks(table, past, (figures, paid), work)
        return greek_columns(deltas + 0.0, gammas + 0.0, unknown, unknown.copy())

    def decide_columns(
        self, columns: Columns, greeks: bool, work: Work, of_value: bool = False
    ) -> dict[str, NDArray[Any]]:
        """As `decide_rows`."""
        for k in columns.extremes():
            self._row(parse(STATE, columns.state(k), f"states.{k}."), k)
        count = len(columns)
        figures, (periods, verdicts) = np.empty((2, count)), np.empty((2, count), np.int64)

        (deltas, gammas), blank = np.empty((2, self._assets, count)), np.empty((2, count))
        slopes = greek_columns(deltas, gammas, *blank) if greeks else {}

        def decide(span: range) -> None:
            order, sizes = columns.grouped(span, WHEN)
            firsts = order[np.cumsum(sizes) - sizes].tolist()
            table = np.repeat([self._row(columns.state(k), k) for k in firsts], sizes, axis=0)
            table[:, decision_kernel.PRICES :] = columns.take("prices", order)[:, : self._assets]
            for name, (column, default) in self._carried.items():
                table[:, column] = columns.take(name, order, default)
            past: Floats = np.empty(0)
            dates = table[:, decision_kernel.EARLIER, None]
            if dates.any():
                past = columns.take("history", order)
                past = past[np.arange(past.shape[1]) < dates]
            answers = self._run(table, past := past.reshape(-1, self._assets))
            if self._marks.jumps:
                self._marks.mend(table, *answers, work)
            if greeks:
                for name, own in self._greeks(table, past, answers, of_value, work).items():
                    slopes[name][order] = own
            figures[:, order], verdicts[order] = answers
            periods[order] = table[:, decision_kernel.PERIOD] + 1

        list(in_order(decide, spans(count, _BATCH)))
        shifts = [
            columns.take(f"shifts.{x}", np.arange(count), 0.0) for x in ("volatility", "rate")
        ]
        actions, reasons, extrapolated, close = np.array(self._answers, object).T
        return {
            "action": actions[verdicts],
            "payoff": figures[0],
            "period": periods,
            "reason": reasons[verdicts],
            "extrapolated": extrapolated.astype(bool)[verdicts],
            "hold_value": np.where(np.isfinite(figures[1]), figures[1], math.nan),
            "close_call": close.astype(bool)[verdicts],
            "stale": np.zeros(count, bool) | (shifts[0] != 0) | (shifts[1] != 0),
        } | slopes

    def _row(self, state: State, k: int) -> list[float]:
        """The kernel's row for the state at index `k`."""
        row: list[float] = []
        try:
            self._read(state, row, [])
        except Refusal as refusal:
            raise refusal.within(f"states.{k}.") from None
        return row

    def _read(self, state: State, values: list[float], history: list[float]) -> int:
        """Append the state's row and its history, and return its period from 0."""
        if "prices" not in state or not _OF_PROGRAMS.isdisjoint(state):
            parse(STATE, state)
            for name in sorted(_OF_PROGRAMS.intersection(state)):
                raise Refusal(name, "has no meaning for this policy")
            raise Refusal("prices", "Field required")
        prices, period, times = state["prices"], state.get("period"), self._timing.times
        if period is None or "time" in state or "date" in state:
            period, time, is_open, watched = self._locate(state)
        elif 1 <= period <= len(times):
            period, time, is_open, watched = self._timing.dates[period - 1]
        else:
            raise Refusal("period", f"must lie between 1 and {len(times)}")
        if len(prices) != self._assets or min(prices) < self._least:
            self._refuse_prices("prices", prices)
        for name in self._needs:
            if name not in state:
                raise Refusal(name, f"is needed by this policy: {NEEDS[name]}")
        if not 0 <= (rights := state.get("rights_left", 1)) <= self._rights:
            raise Refusal("rights_left", f"must lie between 0 and the option's {self._rights}")
        earlier = 0
        if self._remembers and (is_open or len(state.get("history", [])) == period):
            self._read_history(state.get("history", []), earlier := period, history)
        values += (period, time, is_open, watched, earlier, state.get("knocked", False))
        values += (state.get("average", 0.0), state.get("variance", self._no_variance), rights)
        values += prices
        return period

    def _refuse_prices(self, field: str, prices: Sequence[float]) -> None:
        if len(prices) != self._assets:
            raise Refusal(field, f"must have one price for each of the {self._assets} assets")
        raise Refusal(field, "must not be negative")

    def _read_history(
        self, dates: Sequence[list[float] | float], period: int, history: list[float]
    ) -> None:
        if len(dates) != period:
            wanted = f"the prices on each of the {period} earlier exercise dates, oldest first"
            raise Refusal("history", f"is needed by this policy, and must list {wanted}")
        for k, date in enumerate(dates):
            prices = date if isinstance(date, list) else [date]
            if len(prices) != self._assets or min(prices) < self._least:
                self._refuse_prices(f"history.{k}", prices)
            history += prices

    def _locate(self, state: State) -> Located:
        if sum(name in state for name in ("period", "time", "date")) != 1:
            raise Refusal("period", "give exactly one of period, time and date")
        if "time" in state:
            return self._timing.at_time(state["time"])
        return self._timing.at_date(date_of(state["date"]))
