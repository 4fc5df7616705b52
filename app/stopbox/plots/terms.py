"""A policy's rights, variables and levels, as a picture or a form needs them, in any format."""

import ast
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from stopbox.plots.labels import plain
from stopbox.plots.words import percent, printable
from stopbox.policies.document import Document, PolicyDocument
from stopbox.policies.program_document import ProgramDocument
from stopbox.products.base import NO_LEVEL
from stopbox.program.events import EXTREMES, SAME_DATE, Event, Party, Program
from stopbox.program.formulas import parsed
from stopbox.program.tables import Table
from stopbox.runtime.arrays import Floats

MOST_LEVELS = 5
"""More lines than this would hide the region."""
FARTHEST_LEVEL = 5
"""Today's prices are at most so many times a level that is shown."""
SPREAD_VALUES = 13
"""Of a range, from which two, three or four can be taken evenly."""
_WATCHED = ("underlying", "average", *EXTREMES)


class Right(NamedTuple):
    """`periods` are those on which it comes up, from 0. Formats 1 and 2 give it no `name`."""

    name: str | None
    by: Party
    periods: list[int]
    any_time: bool = False


class Variable(NamedTuple):
    """`values` ascend. One that `follows_prices` by itself has the two ends of its usual range."""

    today: float
    values: list[float]
    follows_prices: bool = False


class Level(NamedTuple):
    """Of the underlying, or of its average. It is NaN `at` times when it does not apply."""

    label: str
    at: Callable[[Floats], Floats]
    averaged: bool = False


def rights_of(policy: Document) -> list[Right]:
    """In the order in which they come up on one date."""
    if isinstance(policy, PolicyDocument):
        option, periods = policy.option, list(range(len(policy.periods)))
        party: Party = "issuer" if option.is_note else "holder"
        return [Right(None, party, periods, option.exercise.style == "american")][
            : option.has_choice
        ]
    found = {
        x.name: Right(x.name, x.by, [], x.any_time) for x in policy.program.rights.values() if x.by
    }
    for date in policy.program.dates:
        for k in date.rights:
            found[date.events[k].event.name].periods.append(date.period)
    return list(found.values())


def swap_rate_strike(policy: Document) -> float | None:
    """None unless a state may give a `swap_rate`."""
    events = policy.program.events if isinstance(policy, ProgramDocument) else ()
    strikes = (x.constants.get("strike") for x in events if "swap_rate" in x.readings)
    return next((x if isinstance(x, float) else 0.0 for x in strikes), None)


def variables_of(policy: Document, underlying: float) -> dict[str, Variable]:
    """What a state gives besides the market. `underlying` is today's."""
    if isinstance(policy, ProgramDocument):
        return {name: _variable(policy, name) for name in policy.program.variables}
    option, found = policy.option, dict[str, Variable]()
    if option.barrier:
        found["knocked"] = Variable(0.0, [0.0, 1.0])
    if option.averaging:
        today = option.average_so_far or underlying
        found["average"] = Variable(today, [today, today], follows_prices=True)
    if (rights := option.rights or 1) > 1:
        found["rights_left"] = Variable(rights, list(range(rights + 1)))
    return found


def _variable(policy: ProgramDocument, name: str) -> Variable:
    """Its values are those that it is set to, or else those that were learned."""
    program, today = policy.program, policy.program.variables[name]
    formulas = [event.set[name] for event in program.events if name in event.set]
    trees = [_tree(text) for text in formulas]
    numbers = [float(x.value) for x in trees if isinstance(x, ast.Constant)]  # type: ignore[arg-type]
    if len(numbers) == len(formulas):
        return Variable(today, sorted({today, *numbers}))
    fits = list(policy.fits[0].values()) if policy.values else []
    row = list(program.variables).index(name)
    if layers := [fit.layers.variables[row] for fit in fits if isinstance(fit, Table)]:
        return Variable(today, np.unique(np.concatenate([[today], *layers]).round(9)).tolist())
    ends = [today, *numbers]
    if name in policy.inputs:
        seen = [x.seen[:, policy.inputs.index(name)] for x in fits if not isinstance(x, Table)]
        ends += np.median(seen, axis=0).tolist() if seen else []
    low, high = min(ends), max(ends)
    automatic = (x.set[name] for x in program.events if name in x.set and not x.by)
    read = {word for text in automatic for word in parsed(text).names}
    if any(word == "underlying" or word.startswith("asset_") for word in read):
        return Variable(today, [low, high], follows_prices=True)
    whole = float(low).is_integer() and float(high).is_integer()
    values = np.linspace(low, high, SPREAD_VALUES)
    return Variable(today, sorted({round(x) if whole else float(plain(x, 0, 3)) for x in values}))


def levels_of(policy: Document) -> list[Level]:
    """The strike comes first."""
    terms, found = vars(policy.option), dict[str, Level]()
    if isinstance(strike := terms.get("strike"), int | float):
        rates = isinstance(policy, ProgramDocument) and policy.model.rates
        shown = percent(strike) if rates or terms.get("initial_prices") else plain(strike)
        found["strike"] = Level(f"strike {shown}", _fixed(strike), bool(terms.get("averaging")))
    if barrier := terms.get("barrier"):
        label = f"{barrier.type.replace('_', '-')} barrier"
        found["barrier"] = Level(
            label, lambda times: barrier.level * np.exp(barrier.growth * times)
        )
    if conversion := terms.get("conversion"):
        price = policy.option.principal / conversion.ratio  # type: ignore[union-attr]
        found["conversion"] = Level("conversion price", _fixed(price))
    if isinstance(policy, PolicyDocument):
        for name in ("autocall", "coupon_barrier"):
            if terms[name]:
                found[name] = Level(name.replace("_", " "), _fixed(terms[name]))
    else:
        for label, level in _stated_levels(policy.program, custom=terms["type"] == "custom"):
            if _is_near(policy, level):
                found.setdefault(label, level)
    return list(found.values())[:MOST_LEVELS]


def _is_near(policy: ProgramDocument, level: Level) -> bool:
    """A number that is taken from the price may be a fee, and no level."""
    if not (policy.positive and policy.spot) or policy.program.weights:
        return True
    least = float(np.min(policy.spot / policy.program.combination.units)) / FARTHEST_LEVEL
    return bool((level.at(policy.times()) >= least).any())


def _stated_levels(program: Program, custom: bool) -> Iterator[tuple[str, Level]]:
    """Each number that a formula compares with the underlying, or that is its strike."""
    periods = np.array(program.periods)
    of_a_note = {"coupon": "coupon barrier", "missed coupon": "coupon barrier"}
    for event in program.events:
        for term, averaged in _compared(event):
            if isinstance(term, str):
                values, name = event.constants[term], printable(event.name)
                own = f"{term} of {name}" if custom else of_a_note.get(name, name)
                label = own if term == "level" else term
            else:
                values, label = term, f"level {plain(term)}"
            if custom and isinstance(values, float):
                yield label, Level(label, _fixed(values), averaged)
            elif label not in ("knock-out", "level 0"):
                yield label, Level(label, _by_period(periods, event, values), averaged)


def _compared(event: Event) -> Iterator[tuple[str | float, bool]]:
    """The name of a constant or a number, and whether it is set against the average."""
    for text in event.formulas().values() if not event.readings else ():
        nodes = list(ast.walk(_tree(text)))
        calls = (node for node in nodes if isinstance(node, ast.Call))
        payoffs = [nodes[0], *(argument for call in calls for argument in call.args)]
        for node in nodes:
            sides: list[ast.expr] = []
            if isinstance(node, ast.Compare):
                sides = [node.left, *node.comparators]
            elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub) and node in payoffs:
                sides = [node.left, node.right]
            watched = [x.id for x in sides if isinstance(x, ast.Name) and x.id in _WATCHED]
            for side in sides if watched else ():
                if isinstance(side, ast.Name) and side.id in event.constants:
                    yield side.id, watched[0] == "average"
                elif isinstance(side, ast.Constant) and isinstance(side.value, int | float):
                    yield float(side.value), watched[0] == "average"


def _tree(text: str) -> ast.expr:
    """Of a formula that has been checked."""
    return ast.parse(" ".join(text.split()), mode="eval").body


def _fixed(level: float) -> Callable[[Floats], Floats]:
    return lambda times: np.full(np.shape(times), level)


def _by_period(
    periods: Floats, event: Event, values: float | list[float]
) -> Callable[[Floats], Floats]:
    """Each date's level holds from the period before, and up to the event's next date."""
    dates = np.array(event.dates)
    levels = np.append(np.broadcast_to(values, len(dates)), np.nan)
    levels[np.abs(levels) >= NO_LEVEL] = np.nan
    first = np.searchsorted(periods, dates[:1] - SAME_DATE).sum()
    start = periods[first - 1] if first else -np.inf
    return lambda times: np.where(
        times > start, levels[np.searchsorted(dates, times - SAME_DATE)], np.nan
    )
