"""The scenarios that the command's options ask for."""

import json
from collections.abc import Collection
from datetime import date

from pydantic import TypeAdapter

from stopbox.api.reading import parse_object, validate
from stopbox.books import cells
from stopbox.books.historical import Series, historical_scenarios, read_one_series, read_series
from stopbox.books.listings import underlying_of
from stopbox.books.scenarios import Scenario, grid_scenarios, table_scenarios
from stopbox.cli.files import file_bytes, named_file
from stopbox.cli.price import blaming, named_values
from stopbox.cli.quote.flags import QuoteFlags
from stopbox.datasets.options import ReadOptions
from stopbox.runtime.validation import Refusal, require
from stopbox.tables.account import listed

USUAL_CONFIDENCE = 0.99


def confidences(flags: QuoteFlags) -> list[float]:
    """Those of the VaR, if one is asked for."""
    message = "needs --history or --scenarios, whose outcomes are equally likely"
    require(not flags.confidence or flags.history or flags.scenarios, "--confidence", message)
    try:
        levels = [cells.share(text, "point") for text in flags.confidence or ()]
    except ValueError as error:
        raise Refusal("--confidence", str(error)) from None
    require(all(0.5 <= level < 1 for level in levels), "--confidence", "should be like 99% or 0.99")
    return levels or [USUAL_CONFIDENCE] * bool(flags.history)


def asked_scenarios(
    flags: QuoteFlags, underlyings: Collection[str], today: date | None, notes: list[str]
) -> list[Scenario]:
    """`underlyings` has an empty name if some position has none."""
    require(not (flags.history and flags.scenarios), "--scenarios", "cannot go with --history")
    for name, value in (("horizon", flags.horizon), ("read-history", flags.read_history)):
        require(value is None or flags.history, f"--{name}", "needs --history")
    axes = named_values(flags.grid or [], "--grid")
    require(len(axes) == len(flags.grid or ()), "--grid", "has a name twice. List its moves once")
    grid = grid_scenarios(axes, underlyings) if axes else []
    if flags.history:
        series = _series(flags, underlyings, notes)
        scenarios = historical_scenarios(series, flags.horizon or 1, today, notes)
    elif flags.scenarios:
        with blaming(flags.scenarios):
            scenarios = _from_file(file_bytes(flags.scenarios), underlyings)
    else:
        return grid
    added = {name: move for point in grid for name, move in point.items() if name != "id"}
    clashes = any(added.keys() & each.keys() for each in scenarios)
    message = "can only add one move to other scenarios, of what they leave alone, such as days=1"
    require(len(grid) < 2 and not clashes, "--grid", message)
    return [each | added for each in scenarios]


def _from_file(body: bytes, underlyings: Collection[str]) -> list[Scenario]:
    """A table, or the list of a request."""
    text = body.decode(json.detect_encoding(body), "replace")
    if not text.lstrip().startswith("["):
        return table_scenarios(body, underlyings)
    scenarios = parse_object(f'{{"scenarios": {text}}}'.encode())["scenarios"]
    require(scenarios, "", "The list has no scenario")
    return validate(scenarios, TypeAdapter(list[Scenario]))


def _series(flags: QuoteFlags, underlyings: Collection[str], notes: list[str]) -> dict[str, Series]:
    message = "needs to know each position's underlying. Add a column `underlying`"
    require("" not in underlyings or len(underlyings) == 1, "--history", message)
    with blaming("--read-history"):
        typed = named_values(flags.read_history or [], "") | {"layout": "history"}
        options = validate(typed, TypeAdapter(ReadOptions))
    held = {underlying_of(name): name for name in underlyings}
    series: dict[str, Series] = {}
    for name, file in map(named_file, flags.history or ()):
        with blaming(file):
            if name:
                require(underlying_of(name) in held, "", f"No position is on {listed([name])}")
                found = {
                    held[underlying_of(name)]: read_one_series(file_bytes(file), options, notes)
                }
            else:
                found = read_series(file_bytes(file), options, sorted(underlyings), notes)
        twice = sorted(found.keys() & series.keys())
        require(not twice, "--history", f"has {listed(twice)} in two files")
        series |= found
    missing = sorted(set(underlyings) - series.keys())
    message = f"has no prices of {listed(missing)}. Add them, as in --history NAME=FILE"
    require(not missing, "--history", message)
    return series
