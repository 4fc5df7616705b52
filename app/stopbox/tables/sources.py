"""Bytes in, cells out, whatever the format and whatever the table is about."""

from collections.abc import Iterable
from dataclasses import dataclass
from email.message import Message

from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Refusal
from stopbox.tables import limits
from stopbox.tables.account import Account, bad_file, refuse_options
from stopbox.tables.cells import Cell, Grid, Workbook
from stopbox.tables.formats.delimited import CHARACTERS, read_delimited
from stopbox.tables.formats.documents import is_json, read_json
from stopbox.tables.formats.npy import read_npy
from stopbox.tables.formats.parquet import read_parquet
from stopbox.tables.formats.text import decode
from stopbox.tables.formats.unpack import unpack
from stopbox.tables.formats.workbook import read_workbook
from stopbox.tables.numbers import Numbers
from stopbox.tables.options import DecimalMark, Delimiter, FileOptions

SEND_RAW = "Send the file itself as the body, as `curl --data-binary @FILE` does."


@dataclass(frozen=True)
class Cells:
    """All rows of a small table, empty ones and titles included."""

    rows: list[list[Cell]]
    account: Account
    """The format, and the encoding, delimiter or sheet."""
    delimiter: Delimiter | None = None
    workbook: Workbook | None = None

    @property
    def separator(self) -> str:
        """The character between the cells, to write the table back as CSV."""
        return CHARACTERS[self.delimiter or "comma"]

    def decimal_mark(self, numbers: Iterable[Cell]) -> DecimalMark:
        """The mark that these cells use. Raises `Refusal` if they leave it open, as 1,234 may."""
        reader = Numbers(None, self.delimiter, Account())
        return reader.find_mark(list(numbers), lambda _, text: Refusal("decimal", text)) or "point"


def read_cells(body: bytes, options: FileOptions) -> Cells:
    """The cells of a table. Of the options, `delimiter`, `encoding` and `sheet` apply."""
    account = Account()
    grid = open_file(body, options, None, account)
    if not isinstance(grid, Grid):
        raise bad_file("The file is an array of numbers, and not a table with named columns.")
    rows, count = [], 0
    for row in grid.rows:
        rows.append(row)
        if (count := count + len(row) + 1) > limits.MAX_CELLS:
            raise limits.TooLarge(f"A table may hold at most {limits.MAX_CELLS:,} cells.")
    return Cells(rows, account, grid.delimiter, grid.workbook)


def open_file(
    body: bytes, options: FileOptions, content_type: str | None, account: Account
) -> Floats | Grid:
    """The file's array of numbers, or its rows of cells. The bytes tell the format."""
    headers = Message()
    headers["content-type"] = content_type or ""
    if headers.get_content_maintype() == "multipart":
        raise bad_file(f"The body is a form. {SEND_RAW}")
    kind, body = unpack(body, account)
    if kind == "npy":
        account.facts["format"] = "npy"
        refuse_options(options, "a .npy file", "delimiter", "decimal", "encoding", "sheet")
        return read_npy(body)
    if kind == "parquet":
        account.facts["format"] = "parquet"
        refuse_options(options, "Parquet", "delimiter", "encoding", "sheet", "header", "skip_rows")
        return read_parquet(body)
    if kind == "xlsx":
        account.facts["format"] = "xlsx"
        refuse_options(options, "a workbook", "delimiter", "encoding")
        return read_workbook(body, options.sheet, account)
    refuse_options(options, "a text file", "sheet")
    text = decode(body, options.encoding, headers.get_content_charset(), account)
    if is_json(text):
        account.facts["format"] = "json"
        refuse_options(options, "JSON", "delimiter")
        return read_json(text, options, account)
    as_form = headers.get_content_subtype() == "x-www-form-urlencoded"
    if as_form and body and b"\n" not in body and b"\r" not in body:
        raise bad_file(f"The body has no line ends, which `curl -d` removes. {SEND_RAW}")
    account.facts["format"] = "csv"
    return read_delimited(text, options.delimiter, account)
