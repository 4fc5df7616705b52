"""Scenarios for a book, in the terms of a request: from a grid, or from a table."""

import math
import re
from collections.abc import Collection, Mapping
from itertools import product
from typing import Any

from stopbox.books import cells
from stopbox.books.listings import underlying_of
from stopbox.books.options import Reading
from stopbox.datasets.names import REMARK, SUMMARY
from stopbox.runtime.validation import Refusal, require
from stopbox.tables.account import bad_cell, bad_file, listed, quote
from stopbox.tables.cells import Cell, is_blank, label
from stopbox.tables.options import DecimalMark
from stopbox.tables.sources import read_cells

Scenario = dict[str, Any]
Axis = tuple[str, str | None]
"""What moves, and the one underlying for which it does."""

_FIELD = r"spot|vol(?:atility)?|rate|days"
_FIELD_FIRST = re.compile(rf"(?P<field>{_FIELD})(?:[ .:_]+(?P<name>.+))?", re.IGNORECASE)
_NAME_FIRST = re.compile(rf"(?P<name>.+?)[ .:_]+(?P<field>{_FIELD})", re.IGNORECASE)
_PERCENT_HEADING = re.compile(r" ?(?:\(%\)|%)$")
_IDS = "id", "name", "scenario"
_EXPECTED = "spot, volatility, rate or days. The first two may name an underlying, as in spot.AAPL"
LARGEST_BARE = {"spot": 1, "volatility": 1, "rate": 0.2}
"""A larger move must carry its percent sign, or 10 meant as 10% would be one of 1,000%."""
MAX_GRID = 100_000
"""As many scenarios as a request may have."""


def _axis(heading: str, underlyings: Collection[str]) -> Axis:
    if not (parts := _FIELD_FIRST.fullmatch(heading) or _NAME_FIRST.fullmatch(heading)):
        raise ValueError(f"{quote(heading)} should be {_EXPECTED}")
    field = "volatility" if parts["field"].lower() == "vol" else parts["field"].lower()
    if not parts["name"]:
        return field, None
    if field not in ("spot", "volatility"):
        raise ValueError(f"{quote(heading)} should be {_EXPECTED}")
    held = {underlying_of(name): name for name in underlyings if name}
    if (name := held.get(underlying_of(parts["name"]))) is None:
        raise ValueError(f"{quote(heading)} names none of {listed(sorted(held)) or 'the book'}")
    return field, name


def _move(field: str, cell: Cell, mark: DecimalMark, percent: bool = False) -> float:
    if field == "days":
        return cells.amount(cell, mark)
    move = cells.share(cell, mark, percent)
    if abs(move) >= LARGEST_BARE[field] and not (percent or label(cell).endswith("%")):
        raise ValueError(f"{quote(cell)} would be {100 * move:g}%. Write it with a percent sign")
    return move


def _scenario(id: str | int, moves: Mapping[Axis, float], underlyings: Collection[str]) -> Scenario:
    """An underlying's own move takes the place of the one for all."""
    scenario: Scenario = {field: move for (field, name), move in moves.items() if name is None}
    for field in {field for field, name in moves if name}:
        rest = scenario.get(field, 0.0)
        message = "moves some underlyings by name and the rest alike, so each position needs one"
        require(not rest or "" not in underlyings, field, message)
        moved = {name: moves.get((field, name), rest) for name in underlyings if name}
        scenario[field] = {name: move for name, move in moved.items() if move}
    return {"id": id} | scenario


def grid_scenarios(axes: Mapping[str, str], underlyings: Collection[str]) -> list[Scenario]:
    """Every combination. An axis is like `-10%,0,10%`, or `-10%:10%:5%` for a range in steps."""
    try:
        points = {}
        for heading, text in axes.items():
            field, _ = axis = _axis(heading, underlyings)
            if axis in points:
                raise ValueError(f"has {quote(heading)} twice")
            points[axis] = [move for part in text.split(",") for move in _range(field, part)]
    except ValueError as error:
        raise Refusal("--grid", str(error)) from None
    count = math.prod(map(len, points.values()))
    require(count <= MAX_GRID, "--grid", f"has {count:,} points, and may have {MAX_GRID:,}")
    grid = (dict(zip(points, moves, strict=True)) for moves in product(*points.values()))
    return [_scenario(_described(moves), moves, underlyings) for moves in grid]


def _range(field: str, text: str) -> list[float]:
    moves = [_move(field, part, "point") for part in text.split(":")]
    if len(moves) == 1:
        return moves
    steps = (moves[1] - moves[0]) / moves[2] if len(moves) == 3 and moves[2] else 0
    if not 0 < steps <= MAX_GRID or abs(steps - round(steps)) > 1e-6:
        raise ValueError(f"{quote(text)} should be FIRST:LAST:STEP, whose steps end on LAST")
    return [round(moves[0] + k * moves[2], 12) + 0.0 for k in range(round(steps) + 1)]


def _described(moves: Mapping[Axis, float]) -> str:
    return ", ".join(
        f"days {move:g}" if field == "days" else f"{name or ''} {field} {100 * move:+g}%".lstrip()
        for (field, name), move in moves.items()
    )[:200]


def _axes(
    header: list[str], words: list[int], row: int, underlyings: Collection[str]
) -> dict[int, Axis]:
    """By column. Those of `words` hold ids and remarks."""
    axes: dict[int, Axis] = {}
    for k, heading in enumerate(header):
        try:
            if heading and k not in words:
                if (axis := _axis(_PERCENT_HEADING.sub("", heading), underlyings)) in axes.values():
                    raise ValueError(f"{quote(heading)} comes twice")
                axes[k] = axis
        except ValueError as error:
            raise bad_cell(row, k, f"{error}.") from None
    return axes


def table_scenarios(body: bytes, underlyings: Collection[str]) -> list[Scenario]:
    """A row for each scenario. An empty cell is no move, or the one for all underlyings."""
    file = read_cells(body, Reading())
    rows = {k: row for k, row in enumerate(file.rows, 1) if not all(map(is_blank, row))}
    start = next((k for k, row in rows.items() if _is_header(row)), None)
    if start is None or start == max(rows):
        raise bad_file(f"The file needs a header and rows below it. A heading is {_EXPECTED}.")
    header, rows = list(map(label, rows[start])), {k: row for k, row in rows.items() if k > start}
    ids = [k for k, heading in enumerate(header) if heading.lower() in _IDS][:1]
    words = ids + [k for k, heading in enumerate(header) if REMARK.fullmatch(heading)]
    numbers = (cell for row in rows.values() for k, cell in enumerate(row) if k not in words)
    mark = file.decimal_mark(map(cells.without_percent, numbers))
    axes, scenarios = _axes(header, words, start, underlyings), []
    for number, row in rows.items():
        moves, id = {}, next((label(row[k]) for k in ids if k < len(row)), "")
        for k, cell in enumerate(row):
            try:
                if k in axes and not is_blank(cell):
                    moves[axes[k]] = _cell_move(axes[k][0], cell, mark, header[k])
                elif k not in words and not is_blank(cell):
                    raise ValueError(f"{quote(cell)} has no heading")
            except ValueError as error:
                raise bad_cell(number, k, f"{error}.") from None
        if not moves or SUMMARY.fullmatch(id):
            advice = "Remove it, or give it another id and a move, which may be 0."
            raise bad_cell(number, 0, f"the row {quote(id)} looks like no scenario. {advice}")
        scenarios.append(_scenario(id or _described(moves), moves, underlyings))
    return scenarios


def _cell_move(field: str, cell: Cell, mark: DecimalMark, heading: str) -> float:
    """A workbook stores 10% as 0.1, also under a heading with a percent sign."""
    percent = bool(_PERCENT_HEADING.search(heading))
    bare = percent and field != "days" and not label(cell).endswith("%")
    if bare and 0 < abs(cells.amount(cell, mark)) < LARGEST_BARE[field]:
        advice = "Write decimals, under a heading with no percent sign"
        raise ValueError(f"{quote(cell)} could be a percentage or a decimal. {advice}")
    return _move(field, cell, mark, percent)


def _is_header(row: list[Cell]) -> bool:
    texts = [_PERCENT_HEADING.sub("", label(cell)) for cell in row if not is_blank(cell)]
    if len(texts) == 1 and " " in texts[0]:  # A title such as `Spot shocks`.
        return False
    return any(_FIELD_FIRST.fullmatch(text) or _NAME_FIRST.fullmatch(text) for text in texts)
