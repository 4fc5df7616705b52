"""How large a file and its table may be."""

MAX_BYTES = 800_000_000
"""Of a file, as sent and once unpacked. 100,000 paths of 250 dates in `%.18e` take 625 MB."""

MAX_WORKBOOK_BYTES = 2 * MAX_BYTES
"""Of the XML inside a workbook, which spends about 50 bytes on a number."""

MAX_VALUES = 30_000_000
"""Paths times dates times assets."""

MAX_CELLS = 33_000_000
"""Of a sheet's rectangle or a JSON document, labels included."""

MAX_HISTORY_VALUES = 3_000_000
"""Dates times assets: 500 stocks over 20 years. Each price is held as text until all are read."""

MAX_LINE = 50_000_000
"""Characters in one line of text: two million paths side by side."""

MAX_TEXT_BYTES = 200_000_000
"""Of the text in a workbook or a Parquet file, which store a repeated text only once."""


class TooLarge(Exception):
    """The upload is past a limit. The message says which."""


def check_bytes(count: int) -> None:
    """Refuse a file of `count` bytes if that is too many."""
    if count > MAX_BYTES:
        raise TooLarge(f"A file may hold at most {MAX_BYTES:,} bytes, as sent and once unpacked.")


def check_values(count: int) -> None:
    """Refuse a dataset of `count` values if that is too many."""
    if count > MAX_VALUES:
        raise TooLarge(
            f"A dataset may hold at most {MAX_VALUES:,} values (paths x dates x assets), "
            "and this file has more."
        )


def check_history(count: int) -> None:
    """Refuse a price history of `count` values if that is too many."""
    if count > MAX_HISTORY_VALUES:
        raise TooLarge(
            f"A price history may hold at most {MAX_HISTORY_VALUES:,} values (dates x assets)."
        )


def check_line(length: int) -> None:
    """Refuse a line of `length` characters if that is too many."""
    if length >= MAX_LINE:
        raise TooLarge(f"A line of text may hold at most {MAX_LINE:,} characters.")


def check_text(count: int) -> None:
    """Refuse `count` bytes of text if that is too many."""
    if count > MAX_TEXT_BYTES:
        raise TooLarge(
            f"The cells may hold at most {MAX_TEXT_BYTES:,} bytes of text, with each repeat "
            "counted. Remove the column of long text."
        )
