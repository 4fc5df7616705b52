"""Any policy as a reader can use it: its decisions on a grid of raw states.

The states go through the code that answers decisions. There is a panel for each right, and for a
few values of the variables that are on no axis.
"""

import math
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np

from stopbox.contracts.option import Option
from stopbox.plots.axes import Plane, plane_of, today_of, variance_today
from stopbox.plots.labels import listed, plain
from stopbox.plots.regions import (
    MOST_PANELS,
    Panel,
    View,
    panel_periods,
    spread_over_time,
    time_scale,
)
from stopbox.plots.terms import Right, Variable, rights_of, variables_of
from stopbox.plots.words import printable
from stopbox.policies.decider import Decider
from stopbox.policies.document import Document, PolicyDocument
from stopbox.policies.program_document import OWN_FIELDS, ProgramDocument
from stopbox.runtime.arrays import Flags

MOST_DATES = 200
CASES_OVER_TIME, CASES_BY_DATE = 4, 2
"""How many combinations of the variables are shown for a single right."""
TITLE_LETTERS = 24
"""Of a line above a panel on a phone."""
_Item = TypeVar("_Item")


class _Case(NamedTuple):
    """What the panels of one title have in common."""

    title: str
    right: Right | None
    variables: dict[str, float]


def can_slice(policy: Document) -> bool:
    """False in formats 1 and 2 if the boxes say it all, or there are no prices to start from."""
    if isinstance(policy, ProgramDocument) or (policy.option.status and policy.option.has_choice):
        return True
    extras = {"average", "variance"} & set(policy.state)
    lognormal = (
        policy.positive and policy.spot and 1e-9 < min(policy.spot) <= max(policy.spot) < 1e12
    )
    flat = len(extras) + (policy.assets > 1) < 2 and "history" not in policy.state
    weighted = policy.assets == 1 and policy.option.weights
    return bool("edge" in policy.features and lognormal and flat and not weighted)


def slice_view(policy: Document) -> View:
    """Over time for one quantity, and otherwise on two of them at a few dates."""
    rights, variables = rights_of(policy), variables_of(policy, today_of(policy).underlying)
    source = "learned edge" if "edge" in policy.features else "boxes"
    captions = [f"Decisions of the {source}, on a grid of states."]
    if not rights:
        shaded = "only its own redemptions are" if _redemptions(policy) else "nothing is"
        captions = [f"The contract gives no one a right, so {shaded} shaded."]
    plane = plane_of(policy, variables if rights else {}, captions)
    held = {name: each for name, each in variables.items() if name not in plane.others}
    most = CASES_OVER_TIME if plane.x is None else CASES_BY_DATE
    cases, asker = _cases(policy, rights, held, most, captions), _Asker(policy, plane, captions)
    if plane.x is None:
        panels = [_over_time(policy, asker, plane, case, len(rights) > 1) for case in cases]
        if (dates := max(len(x.periods) for x in rights) if rights else 0) > MOST_DATES:
            captions.append(f"{MOST_DATES} of the {dates:,} dates are shown.")
        return View(time_scale(policy), plane.y, panels, captions)
    periods = [_early_periods(policy, case.right) for case in cases]
    count = min(max(MOST_PANELS // len(cases), 1), *map(len, periods))
    panels = [
        Panel(
            asker.ask(case, period)[0].astype(float),
            period,
            plane.underlying,
            plane.others.get("average", plane.underlying),
            status=case.title,
        )
        for case, own in zip(cases, periods, strict=True)
        for period in _few(own, count)
    ]
    return View(plane.x, plane.y, panels, captions)


def _few(items: list[_Item], most: int) -> list[_Item]:
    """Evenly spread, from the first to the last. A single one is the middle one."""
    count = min(len(items), most)
    places = np.linspace(0, len(items) - 1, count) if count > 1 else np.full(count, len(items) // 2)
    return [items[k] for k in places.round().astype(int)]


def _early_periods(policy: Document, right: Right | None) -> list[int]:
    """The last date needs no policy, so it is shown only if there is no other."""
    if isinstance(policy, PolicyDocument):
        return panel_periods(policy, len(policy.periods))
    periods = right.periods if right else _redemptions(policy)
    last = len(policy.periods) - 1
    return [period for period in periods if period < last] or [last]


def _redemptions(policy: Document) -> list[int]:
    """The periods on which the contract may stop by itself."""
    if isinstance(policy, PolicyDocument):
        return list(range(len(policy.periods)))
    dates = (date for date in policy.program.dates if date.period >= 0)
    return [x.period for x in dates if any(each.event.role == "redeem" for each in x.events)]


def _cases(
    policy: Document,
    rights: list[Right],
    variables: dict[str, Variable],
    most: int,
    captions: list[str],
) -> list[_Case]:
    if len(rights) > MOST_PANELS:
        captions.append(f"{MOST_PANELS} of the {len(rights)} rights are shown.")
    most = min(most, max(MOST_PANELS // len(rights), 1)) if rights else 1
    choices = {name: _choices(policy, name, each, most) for name, each in variables.items()}
    varied = [name for name, values in choices.items() if len(values) > 1]
    if len(varied) > 1:
        choices = {name: _few(values, 2) for name, values in choices.items()}
    combinations = [dict(zip(choices, x, strict=True)) for x in product(*choices.values())]
    still = [_status(name, x[0]) for name, x in choices.items() if name not in varied]
    if still and rights and not isinstance(policy.option, Option):
        captions.append(f"In every panel: {listed(still)}.")
    shown: list[Right | None] = [*rights[:MOST_PANELS]] or [None]
    cases = []
    for right, values in product(shown, _few(combinations, most)):
        lines = [f"{right.by}: {printable(right.name or '')}"] if right and len(rights) > 1 else []
        lines += [_status(name, values[name]) for name in varied]
        cases.append(_Case("\n".join(map(_shortened, lines)), right, values))
    return cases


def _choices(policy: Document, name: str, variable: Variable, most: int) -> list[float]:
    """A few values that are worth a panel. An option's barrier is shown while it is in force."""
    option, values = policy.option, variable.values
    if name == "knocked" and isinstance(option, Option) and option.barrier and not option.is_note:
        return [float(not option.barrier.knocks_out)]
    if name == "unpaid_coupons" and option.type == "note":  # A call comes with a coupon, as a rule.
        return [0.0]
    if most == 1:
        return [variable.today]
    if variable.follows_prices:
        values = sorted({variable.today, float(plain(float(np.mean(values)), digits=3))})
    return _few([x for x in values if x or name != "rights_left"] or values, most)


def _status(name: str, value: float) -> str:
    if name == "knocked" and value in (0, 1):
        return "knocked in" if value else "not knocked in"
    if name == "rights_left":
        return f"{plain(value)} right{'s' * (value != 1)} left"
    return (
        "no unpaid coupons"
        if (name, value) == ("unpaid_coupons", 0)
        else f"{name} = {plain(value)}"
    )


def _shortened(line: str) -> str:
    """Its end has a variable's value, or what tells two long names apart."""
    half = TITLE_LETTERS // 2
    return line if len(line) <= TITLE_LETTERS else f"{line[:half]}…{line[1 - half :]}"


class _Asker:
    """Decides a plane's states, on one period at a time."""

    def __init__(self, policy: Document, plane: Plane, captions: list[str]) -> None:
        self._policy, self._plane = policy, plane
        self._decider = self._unvalued = Decider(policy)
        self._chosen = {period for right in rights_of(policy) for period in right.periods}
        self._has_layers = False
        """Whether its tables list every value that the variables can take."""
        if isinstance(policy, ProgramDocument):  # A mark on a date with no right may be simulated.
            self._unvalued = Decider(policy.model_copy(update={"values": []}))
            self._has_layers = bool(policy.program.variables) and any(
                x.tables for x in policy.values
            )
        self._market: dict[str, Any] = {}
        if "variance" in policy.state and "variance" not in plane.others:
            self._market["variance"] = variance = variance_today(policy)
            captions.append(f"With a variance of {plain(variance)}.")
        if "history" in policy.state:
            captions.append("The prices on all earlier dates are today's.")

    def ask(self, case: _Case, period: int) -> tuple[Flags, bool]:
        """Where it stops, and whether no such state can occur on that period."""
        policy, plane, of_events = (
            self._policy,
            self._plane,
            isinstance(self._policy, ProgramDocument),
        )
        size = math.prod(shape := plane.prices.shape[:-1])
        states: dict[str, Any] = {"period": period + 1, **self._market}
        states[plane.field] = plane.prices.reshape(size, -1).squeeze()
        given = case.variables | {name: x.ravel() for name, x in plane.others.items()}
        for name, values in given.items():
            own = name == "variance" or (name in OWN_FIELDS and not of_events)
            states[name if own else f"variables.{name}"] = values
        if case.right and case.right.name and period in case.right.periods:
            states["right"] = case.right.name
        if "history" in policy.state and period:
            past = today_of(policy).prices
            states["history"] = np.broadcast_to(past, (size, period, len(past)))
        answers = (self._decider if period in self._chosen else self._unvalued).decide_many(states)
        unseen = self._has_layers and answers["extrapolated"].all()
        return (answers["action"] == "stop").reshape(shape), bool(unseen)


def _over_time(policy: Document, asker: _Asker, plane: Plane, case: _Case, several: bool) -> Panel:
    """With `several` rights, what the contract does by itself belongs to none of their panels."""
    own = {*(case.right.periods if case.right else ()), *(() if several else _redemptions(policy))}
    periods = _few(sorted(own), MOST_DATES) or [len(policy.periods) - 1]
    answers = [asker.ask(case, period) for period in periods]
    stops = np.array([stops.ravel() & (not unseen) for stops, unseen in answers])
    unseen = np.array([np.full(plane.y.cells, unseen) for _, unseen in answers])
    times, any_time = policy.times()[periods], bool(case.right and case.right.any_time)
    cells, never = (spread_over_time(policy, times, x, any_time) for x in (stops, unseen))
    underlying = None
    if plane.underlying is not None:
        underlying = np.broadcast_to(plane.underlying.reshape(-1, 1), cells.shape)
    impossible = (never > 0) & (cells == 0) if unseen.any() else None
    return Panel(cells, None, underlying, underlying, impossible, case.title)
