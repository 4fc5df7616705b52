"""Which columns of a header hold which field, for the one or two options in each row."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from stopbox.books import cells
from stopbox.books.headings import OF_A_CHAIN, OWN, PER_SIDE, USUAL, Vendor, plain_heading
from stopbox.books.symbols import contract
from stopbox.runtime.validation import Refusal
from stopbox.tables.account import quote
from stopbox.tables.cells import Cell, is_word, label, rough_number

Row = Sequence[Cell]

_SHOWN_BY: dict[str, Callable[[Cell], object]] = {
    "symbol": contract,
    "type": lambda cell: label(cell).lower() in cells.TYPES,
    "direction": lambda cell: label(cell).lower() in cells.DIRECTIONS,
    "underlying": is_word,
    "spot": lambda cell: rough_number(cell) is not None,
    "quantity": lambda cell: rough_number(cell) is not None,
}
"""Headings such as `Symbol`, `Type` and `Side` mean several things. One such cell settles it."""
_VENDORS, _OURS, _OTHERS = range(3)


@dataclass(frozen=True)
class Side:
    """The columns of one option in each row. A chain has a side for calls and one for puts."""

    type: str | None
    columns: dict[str, list[int]]
    """By field. A row takes the first that holds something."""
    outranking: frozenset[str]
    """The fields whose cells count for more than the command's options."""


class Match(NamedTuple):
    """A column that may hold a field. The lowest `rank` is the best."""

    rank: tuple[int, int]
    column: int
    field: str
    side: str | None = None


def match_columns(
    header: Row, body: Sequence[Row], vendor: Vendor, chosen: Mapping[str, str]
) -> list[Match]:
    """`chosen` gives the headings of some fields, where an empty one means none."""
    plain = list(map(plain_heading, header))
    meanings = _meanings(vendor, chosen, plain)
    matches = []
    for k, heading in enumerate(plain):
        found = [Match(rank, k, name) for rank, name in meanings.get(heading, ())]
        for match in found or _sided(k, heading, meanings):
            shown = _SHOWN_BY.get(match.field)
            stated = match.field in chosen or match.rank[0] == _VENDORS
            trusted = stated or (match.rank[0] == _OURS and match.field == "spot")
            if not shown or trusted or any(shown(row[k]) for row in body if k < len(row)):
                matches.append(match)
                break
    if not {"symbol", "type"} & {match.field for match in matches}:
        # With no other source, a column of types that none can read is an error in each row.
        taken = {match.column for match in matches}
        for k, heading in enumerate(plain):
            if k not in taken and ((_OURS, 0), "type") in meanings.get(heading, ()):
                matches.append(Match((_OURS, 0), k, "type"))
    return matches


def _meanings(
    vendor: Vendor, chosen: Mapping[str, str], plain: Sequence[str]
) -> dict[str, list[tuple[tuple[int, int], str]]]:
    """The fields that each heading may stand for, with their ranks, from the likeliest on."""
    meanings = defaultdict(list)
    positions = "quantity" in chosen or not set(plain).isdisjoint(USUAL["quantity"].split())
    replaced = {
        name for name, own in vendor.headings.items() if {*own.split()} & {*plain} or not own
    }
    tables = vendor.headings, OWN, USUAL, {} if positions else OF_A_CHAIN
    for tier, table in enumerate(tables):
        for name, headings in table.items():
            if name not in chosen and (tier == _VENDORS or name not in replaced):
                for place, heading in enumerate(headings.split()):
                    meanings[heading].append(((tier, 0 if tier == _OURS else place), name))
    own = {plain_heading(text): [((_OURS, 0), name)] for name, text in chosen.items() if text}
    return meanings | own


def _sided(
    column: int, heading: str, meanings: Mapping[str, list[tuple[tuple[int, int], str]]]
) -> Iterator[Match]:
    """A heading may name its side, as C_BID, pAskPx and `Bid Call` do."""
    splits = [
        (side, heading.removeprefix(side)) for side in cells.TYPES if heading.startswith(side)
    ]
    splits += [(side, heading.removesuffix(side)) for side in ("call", "put")]
    for side, rest in splits:
        for rank, name in meanings.get(rest, ()):
            if name in PER_SIDE and name not in ("id", "type"):
                yield Match(rank, column, name, cells.TYPES[side])


def find_sides(header: Row, body: Sequence[Row], matches: list[Match]) -> list[Side]:
    """One side, or the calls' and the puts'."""
    plain = [match for match in matches if match.side is None]
    typed = [match.column for match in plain if match.field == "type"]
    if len(named := {match.side for match in matches} - {None}) == 2 or (named and not typed):
        return [
            _side(side, header, [m for m in matches if m.side in (None, side)])
            for side in ("call", "put")
            if side in named
        ]
    strikes = [match.column for match in plain if match.field == "strike"]
    middle = strikes[0] if len(strikes) == 1 else -1
    left, right = (
        [m for m in plain if m.field not in PER_SIDE or (m.column < middle) == first]
        for first in (True, False)
    )
    mirrored = {(m.field, m.rank) for m in left} & {(m.field, m.rank) for m in right}
    if len(typed) == 1 or not {name for name, _ in mirrored} & set(PER_SIDE) - {"id", "type"}:
        return [_side(None, header, plain)]
    calls, puts = _side("call", header, left), _side("put", header, right)
    if _are_swapped(calls, puts, body):
        return [_side("call", header, right), _side("put", header, left)]
    return [calls, puts]


def _side(kind: str | None, header: Row, matches: list[Match]) -> Side:
    best: dict[str, Match] = {}
    columns: dict[str, list[int]] = {}
    for match in sorted(matches):
        first = best.setdefault(match.field, match)
        if match is first or match.rank[0] == _VENDORS:
            columns.setdefault(match.field, []).append(match.column)
        elif match.rank == first.rank and match.field in (*OWN, "quantity"):
            both = " and ".join(
                f"{m.column + 1} ({quote(header[m.column])})" for m in (first, match)
            )
            advice = f"Rename one, or pass --column {match.field}=HEADING."
            raise Refusal("body", f"Columns {both} could each be the {match.field}. {advice}")
    return Side(kind, columns, frozenset(n for n, m in best.items() if m.rank[0] == _OURS))


def _are_swapped(left: Side, right: Side, body: Sequence[Row]) -> bool:
    """Whether the prices on the left rise with the strike, as those of puts do."""
    votes = 0
    for side, sign in ((left, 1), (right, -1)):
        price = next((n for n in ("ask", "market_price", "last") if n in side.columns), None)
        if price is None:
            return False
        at = side.columns["strike"][0], side.columns[price][0]
        numbers = ([rough_number(row[k]) for k in at] for row in body if max(at) < len(row))
        points = [(strike, value) for strike, value in numbers if strike and value]
        slopes = [(k2 - k1) * (v2 - v1) for (k1, v1), (k2, v2) in pairwise(points)]
        share = sum(sign * slope > 0 for slope in slopes) / max(len(slopes), 1)
        votes += share > 1 / 2
    return votes == 2
