"""What a reader tells the user: how the file was read, or where it could not be."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from stopbox.runtime.validation import Refusal
from stopbox.tables.options import FileOptions

QUOTE_LENGTH = 60
"""Characters of a user's text: enough to find it by, and a message still fits a few lines."""
LISTED = 10
"""The names that a message lists, for the same reason."""


@dataclass
class Account:
    """The fields of `ReadAs`, gathered while a file is read."""

    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def clip(text: str) -> str:
    """The start of a user's text, without control characters."""
    short = text if len(text) <= QUOTE_LENGTH else text[:QUOTE_LENGTH] + "..."
    return "".join(letter if letter.isprintable() else " " for letter in short)


def quote(value: object) -> str:
    """A user's value, short and visible enough for a message."""
    text = str(value)
    return repr(text[:QUOTE_LENGTH]) + "..." * (len(text) > QUOTE_LENGTH)


def listed(values: Sequence[object]) -> str:
    """The first few of a user's values, quoted."""
    return ", ".join(map(quote, values[:LISTED])) + ", ..." * (len(values) > LISTED)


def bad_file(message: str) -> Refusal:
    """The refusal of a file as a whole."""
    return Refusal("body", message)


def bad_cell(row: int, column: int, message: str) -> Refusal:
    """The refusal of a cell. `row` counts from 1 and `column` from 0; users see both from 1."""
    return bad_file(f"Row {row}, column {column + 1}: {message}")


def several_tables(row: int, column: int) -> Refusal:
    """The refusal of a sheet or file in which another table starts at this cell."""
    message = "another table starts here. The sheet holds several tables: send one by itself."
    return bad_cell(row, column, message)


def refuse_options(options: FileOptions, kind: str, *names: str) -> None:
    """Refuse the named options, which mean nothing for this kind of file."""
    for name in names:
        if getattr(options, name, None) is not None:
            raise Refusal(name, f"does not apply to {kind}; leave it out")


def second_header(row: int, column: int, may_be_prices: bool = False) -> Refusal:
    """The refusal of a row of labels below the header."""
    message = f"this row looks like a second header. Pass skip_rows={row - 1} to make it the header"
    escape = ", or header=true if it holds prices" * may_be_prices
    return bad_cell(row, column, f"{message}{escape}.")
