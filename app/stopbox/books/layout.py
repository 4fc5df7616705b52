"""Find the table of options among a file's titles, footers and other tables."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from stopbox.books import cells
from stopbox.books.columns import Match, Row, Side, find_sides, match_columns
from stopbox.books.headings import FIELDS, Vendor, plain_heading, vendor_of
from stopbox.books.symbols import contract
from stopbox.runtime.validation import require
from stopbox.tables.account import bad_cell, bad_file, quote
from stopbox.tables.cells import UNSAVED, Cell, is_blank, label, trimmed

_HEADER_WORDS = "strike|strkpric|symbol|instrument|contract|osi|calls|puts|option|ticker|descr"
"""A quick test that spares most rows the slow one."""
_NOT_HELD = re.compile(r"closed|expired|trades?\b|orders?\b|history|transactions", re.IGNORECASE)
SENTENCE_WORDS = 5
"""A lone cell of so many words is a remark, unless it spells a contract."""


@dataclass(frozen=True)
class Layout:
    """Rows count from 0."""

    header: int
    headings: Row
    vendor: Vendor
    sides: list[Side]
    body: dict[int, Row]
    """The rows that may hold an option."""
    titles: list[Row]
    footers: list[Row]

    def has(self, name: str) -> bool:
        """Whether a column holds this field."""
        return any(name in side.columns for side in self.sides)

    def columns(self, *names: str) -> list[int]:
        """Those of these fields, in the file's order."""
        return sorted({k for s in self.sides for name in names for k in s.columns.get(name, ())})

    def cells(self, *columns: int) -> Iterator[Cell]:
        """The cells of these columns that hold something."""
        for row in self.body.values():
            yield from (row[k] for k in columns if k < len(row) and not cells.is_empty(row[k]))

    def unread(self) -> list[int]:
        """The columns that hold no field."""
        return sorted(set(range(len(self.headings))) - set(self.columns(*FIELDS)))


def find_layout(rows: Sequence[Row], chosen: Mapping[str, str], start: int | None) -> Layout:
    """`chosen` gives the headings of some fields. `start` is the header, if the user named it."""
    for name in chosen:
        require(name in FIELDS, "--column", f"{quote(name)} is none of {', '.join(FIELDS)}")
    headers = _headers(rows, chosen)
    if start is not None:
        require(start in headers, "--read", f"row {start + 1} names no strike and no symbols")
    statement = any(vendor_of(_plain(rows[k])).section for k in headers)
    if start is None and statement:
        header, body, titles = _positions_of_statement(rows)
    else:
        header, body = _one_table(rows, headers, start)
        titles = list(rows[: min(headers)])
    if UNSAVED in rows[header]:
        raise bad_cell(header + 1, list(rows[header]).index(UNSAVED), f"the heading is {UNSAVED}.")
    remarks = {k: row for k, row in body.items() if _is_remark(row, len(rows[header]))}
    body = {k: row for k, row in body.items() if k not in remarks}

    vendor, filled = vendor_of(_plain(rows[header])), list(body.values())
    matches = match_columns(rows[header], filled, vendor, chosen)
    _check_fields(matches, chosen)
    sides = find_sides(rows[header], filled, matches)
    layout = Layout(header, rows[header], vendor, sides, body, titles, list(remarks.values()))
    if start is None and len(headers) > 1 and not statement:
        _refuse_unlike_sections(layout)
    return layout


def _plain(row: Row) -> list[str]:
    return list(map(plain_heading, trimmed(list(row))))


def _headers(rows: Sequence[Row], chosen: Mapping[str, str]) -> list[int]:
    """The rows that name a column of strikes, or one of contracts' symbols."""
    own = (re.escape(chosen[name]) for name in ("strike", "symbol") if chosen.get(name))
    quick = re.compile("|".join([_HEADER_WORDS, *own]), re.IGNORECASE)
    found: list[int] = []
    is_header: dict[tuple[str, ...], bool] = {}
    for k, row in enumerate(rows):
        wordy = not any(isinstance(cell, float) or cell[:1].isdigit() for cell in row)
        if quick.search(" ".join(map(str, row))) and (wordy or not found):
            if (plain := tuple(_plain(row))) not in is_header:
                matches = match_columns(row, rows[k + 1 :], vendor_of(plain), chosen)
                is_header[plain] = any(m.field in ("strike", "symbol") for m in matches)
            alone = sum(map(bool, plain)) == 1 and found and plain != tuple(_plain(rows[found[0]]))
            banner = set(plain) - {"", "strike"} == {"calls", "puts"} and "" in plain
            found += [k] * (is_header[plain] and not (alone or banner))
    if not found:
        if not any(label(cell) for row in rows for cell in row):
            raise bad_file("The file is empty.")
        for name in ("strike", "symbol"):
            message = f"no column {quote(chosen.get(name))} holds the {name}"
            require(not chosen.get(name), "--column", message)
        unsaved = f" A cell is {UNSAVED}." * any(UNSAVED in row for row in rows)
        raise bad_file(
            "No row names a column `strike`, or a column `symbol` of symbols such as "
            "AAPL270618P00095000. If it has another heading, pass --column strike=HEADING."
            + unsaved
        )
    # A title such as `Calls` stands right above the header that it seems to be.
    return [k for k in found if not (k + 1 in found and sum(map(bool, _plain(rows[k]))) == 1)]


def _one_table(
    rows: Sequence[Row], headers: list[int], start: int | None
) -> tuple[int, dict[int, Row]]:
    """A header may come again, above each page or account. Another header is another table."""
    header = headers[0] if start is None else start
    others = [k for k in headers if _plain(rows[k]) != _plain(rows[header])]
    if start is None and others:
        raise _several_tables(headers)
    end = len(rows) if start is None else min([k for k in headers if k > start], default=len(rows))
    repeated = set(headers)
    return header, {k: rows[k] for k in range(header + 1, end) if k not in repeated}


def _several_tables(headers: list[int]) -> Exception:
    places = ", ".join(str(k + 1) for k in headers[:10])
    return bad_file(
        f"The file has several tables or sections, with headers in rows {places}. Name the one to "
        "value with --read header=ROW."
    )


def _refuse_unlike_sections(layout: Layout) -> None:
    """Under one header, titles may still set closed positions apart, or calls from puts."""
    for row in (*layout.titles[-1:], *layout.footers):
        text = " ".join(map(label, row)).strip()
        untyped = text.lower() in cells.TYPES and not (layout.has("type") or layout.has("symbol"))
        if untyped or (_NOT_HELD.search(text) and len(text.split()) < SENTENCE_WORDS):
            raise bad_file(
                f"The file has several tables or sections, one of them {quote(text)}. Name the "
                f"header of the one to value, such as --read header={layout.header + 1}."
            )


def _positions_of_statement(rows: Sequence[Row]) -> tuple[int, dict[int, Row], list[Row]]:
    """Each row starts with its section and its kind. Headers within a section may differ."""
    header, body, order = None, dict[int, Row](), None
    for k, row in enumerate(rows):
        section, kind = [*_plain(row[:2]), "", ""][:2]
        if kind == "header":
            plain, order = _plain(row), None
            if (wanted := vendor_of(plain).section) and section.endswith(wanted):
                header = k if header is None else header
                order = [plain.index(n) if n in plain else len(row) for n in _plain(rows[header])]
        elif kind == "data" and order:
            body[k] = [row[at] if at < len(row) else "" for at in order]
    if header is None:
        raise bad_file("The statement has no section `Open Positions`. Export one that has.")
    return header, body, [row for row in rows if _plain(row[:3]) == ["statement", "data", "period"]]


def _is_remark(row: Row, width: int) -> bool:
    filled = [label(cell) for cell in row if not is_blank(cell)]
    if len(filled) != 1 or filled[0] == UNSAVED or contract(filled[0]):
        return not filled
    wordy = len(filled[0].split()) >= SENTENCE_WORDS or "downloaded" in filled[0].lower()
    return wordy or (width > 1 and not re.search(r"\d", filled[0]))


def _check_fields(matches: list[Match], chosen: Mapping[str, str]) -> None:
    found = {match.field for match in matches}
    for name, heading in chosen.items():
        message = f"no column {quote(heading)} holds the {name}"
        require(not heading or name in found, "--column", message)
    if "barrier" in found:
        message = "A book cannot describe a barrier: send a request in JSON"
        raise bad_file(f"{message}. To value the options without it, pass --column barrier=")
