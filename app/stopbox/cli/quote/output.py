"""Lines with their answers: as a table to read, or as cells to add to the user's own."""

from collections.abc import Sequence
from typing import Any

from stopbox.books.headings import plain_heading
from stopbox.books.lines import Line
from stopbox.quotes.valuation import GREEKS
from stopbox.tables.cells import Cell, label

RESULTS = "price", "european_price", "implied_volatility", *GREEKS, "action", "payoff", "hold_value"
NOTES = "error", "warnings"
OF_POSITIONS = "position_value", "advice"
"""Written last, so that the other columns stand where they do for a chain."""


def _flat(answer: dict[str, Any]) -> dict[str, Any]:
    error = answer.get("error")
    notes = (
        "" if error is None else "{field}: {message}".format(**error),
        " ".join(answer["warnings"]),
    )
    greeks = {name: _one_cell(greek) for name, greek in (answer.get("greeks") or {}).items()}
    return answer | greeks | dict(zip(NOTES, notes, strict=True))


def _one_cell(greek: float | list[float] | None) -> Cell:
    """A learned position has a delta for each asset, and may lack a greek."""
    if isinstance(greek, list):
        return greek[0] if len(greek) == 1 else " ".join(f"{each:.6g}" for each in greek)
    return "" if greek is None else greek


def _present(lines: Sequence[Line], names: Sequence[str]) -> list[str]:
    found = {name for line in lines for name in (*line.answer, *(line.answer.get("greeks") or ()))}
    return [name for name in names if name in found]


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def aligned(rows: Sequence[Sequence[str]], notes: Sequence[str] = ()) -> str:
    """Columns set to the right, with a note at the end of each row."""
    shown = [list(map(_printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    return "".join(
        "  ".join([*map(str.rjust, row, widths), _printable(note)]).rstrip() + "\n"
        for row, note in zip(shown, notes or [""] * len(shown), strict=True)
    )


def table(lines: Sequence[Line], first_column: str) -> str:
    """Aligned text, with each row's error or warnings at its end."""
    terms: dict[str, list[Any]] = {first_column: [line.row + 1 for line in lines]}
    if any(line.id is not None for line in lines):
        terms["id"] = [line.id for line in lines]
    if len({line.quoted_at for line in lines} - {None}) > 1:
        terms["date"] = [line.quoted_at and str(line.quoted_at) for line in lines]
    positions = any(line.quantity is not None for line in lines)
    if len({line.underlying for line in lines} | ({""} if positions else set())) > 1:
        terms["underlying"] = [line.underlying for line in lines]
    if positions:
        terms["quantity"] = [line.quantity for line in lines]
    for k, name in enumerate(("type", "strike", "maturity")):
        terms[name] = [contract_cells(line)[k] for line in lines]
    names = _present(lines, (*RESULTS, *OF_POSITIONS))
    rows, notes = [[*terms, *names]], [""]
    for line, *own in zip(lines, *terms.values(), strict=True):
        answer = _flat(line.answer)
        figures = (answer.get(name, "") for name in names)
        shown = map(_shown, figures, names)
        rows.append([*("" if cell is None else label(cell) for cell in own), *shown])
        notes.append(". ".join(filter(None, (str(answer[name]) for name in NOTES))))
    return aligned(rows, notes)


def _shown(figure: object, name: str) -> str:
    if isinstance(figure, float | int):
        return f"{figure:,.2f}" if name == "position_value" else f"{figure:.6g}"
    return str(figure)


def contract_cells(line: Line) -> list[Cell]:
    """Type, strike and maturity."""
    maturity = "" if line.maturity is None else line.maturity
    return [line.option.get("type", ""), line.option.get("strike", ""), maturity]


def added_cells(header: int, own: Sequence[Cell], lines: Sequence[Line]) -> dict[int, list[Cell]]:
    """The new cells, by row. Their headings differ from all of the user's `own`."""
    sides = [side for side in (None, "call", "put") if any(line.side == side for line in lines)]
    names = [*_present(lines, RESULTS), *NOTES, *_present(lines, OF_POSITIONS)]
    taken = set(map(plain_heading, own))
    headings: list[Cell] = []
    for heading in (f"{side}_{name}" if side else name for side in sides for name in names):
        while plain_heading(heading) in taken:
            heading = f"quote_{heading}"
        headings.append(heading)
    added = {header: headings}
    for line in lines:
        row, answer = added.setdefault(line.row, [""] * len(headings)), _flat(line.answer)
        start = sides.index(line.side) * len(names)
        row[start : start + len(names)] = [answer.get(name, "") for name in names]
    return added
