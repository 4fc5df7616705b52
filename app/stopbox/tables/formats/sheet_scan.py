"""A look at a sheet's XML before it is loaded: how far it reaches, and the cells that lack a value.

Calamine allocates the whole rectangle in use, and a copy of the text for each cell. It reports an
error, or a formula with no saved value, as an empty cell.
"""

import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from stopbox.tables import limits
from stopbox.tables.account import bad_cell, bad_file
from stopbox.tables.cells import SAVE_IT, UNSAVED
from stopbox.tables.formats.unpack import CHUNK_BYTES

STRINGS_PART = "xl/sharedStrings.xml"
DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="(?:[A-Z]+\d+:)?([A-Z]{1,3})(\d{1,9})"')
ADDRESS = re.compile(rb"""\sr=["']([A-Z]{1,3})(\d{1,9})["']""")
_FILLED = re.compile(ADDRESS.pattern + rb"[^>/]*>(?!</)")
_ROW = re.compile(rb"""<row(?:[^>]*?\sr=["'](\d{1,9})["'])?[^>]*>""")
_PREFIX = re.compile(rb"<(/?)\w+:(?=(?:c|f|v|is|row|si)[\s/>])")
_ERROR = re.compile(rb'<c(\s[^>]*t="e"[^>]*)>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?(?:<v>([^<]*))?')
_FORMULA = re.compile(rb"<c(\s[^>]*)>\s*(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)\s*(?:<v>([^<]*))?")
_SHARED = re.compile(rb't="s"[^>]*>\s*<v>(\d{1,9})')
MAX_MARKED_CELLS = 1_000_000
"""Errors and formulas without a value. Each is kept in memory."""
ANY_SHAPE_CELLS = 500_000
"""A sheet that spans more cells than this must fill at least one in `SPARSEST` of them."""
SPARSEST = 50
SHORT_TEXT = 200
"""Bytes. A cell that repeats no more than this costs little beside its own XML."""


@dataclass
class Scan:
    """Rows and columns count from 0."""

    marks: dict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    """The text that stands for an error or a formula without a value, by row and column."""
    marked: int = 0
    first_unsaved: tuple[int, int] | None = None
    filled: int = 0
    rows: int = 0
    columns: int = 0
    text_bytes: int = 0


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _chunks(archive: zipfile.ZipFile, part: str, end: bytes) -> Iterator[bytes]:
    """Runs of whole elements, which finish with `end`, and have no namespace prefix."""
    rest, prefixed = b"", None
    with archive.open(part) as stream:
        while chunk := stream.read(CHUNK_BYTES):
            chunk = rest + chunk
            prefixed = bool(_PREFIX.search(chunk, 0, 100_000)) if prefixed is None else prefixed
            chunk = _PREFIX.sub(rb"<\1", chunk) if prefixed else chunk
            cut = chunk.rfind(end) + len(end) if end in chunk else 0
            limits.check_line(len(chunk) - cut)
            yield chunk[:cut]
            rest = chunk[cut:]
    yield rest


def long_texts(archive: zipfile.ZipFile) -> dict[int, int]:
    """The size of each long text that cells may share, by its number."""
    if STRINGS_PART not in archive.namelist():
        return {}
    chunks = _chunks(archive, STRINGS_PART, b"</si>")
    sizes = (len(text) for chunk in chunks for text in chunk.split(b"<si")[1:])
    return {k: size for k, size in enumerate(sizes) if size > SHORT_TEXT}


def scan_sheet(
    archive: zipfile.ZipFile, part: str, texts: dict[int, int], placeholders: bool
) -> Scan:
    """Refuse a sheet that is too large to load.

    With `placeholders`, the writer left 0 for the value of each formula that it did not calculate.
    """
    scan = Scan()
    for k, chunk in enumerate(_chunks(archive, part, b"</row>")):
        if k == 0 and (stated := DIMENSION.search(chunk)):
            _check_span(int(stated[2]), _column_number(stated[1]))
        _measure(chunk, scan)
        _check_span(scan.rows, scan.columns)
        if texts:
            scan.text_bytes += sum(texts.get(int(each), 0) for each in _SHARED.findall(chunk))
            limits.check_text(scan.text_bytes)
        for cell, value in _ERROR.findall(chunk) if b't="e"' in chunk else ():
            _mark(scan, cell, value[:20].decode(errors="replace") or "#N/A")
        for cell, value in _FORMULA.findall(chunk) if b"<f" in chunk else ():
            if (not value and b't="str"' not in cell) or (placeholders and value == b"0"):
                _mark(scan, cell, UNSAVED)
    if scan.rows * scan.columns > max(ANY_SHAPE_CELLS, SPARSEST * scan.filled):
        raise limits.TooLarge(
            f"The sheet reaches to row {scan.rows:,} and column {scan.columns:,}, but only "
            f"{scan.filled:,} cells hold something. Delete the stray cells far from the table."
        )
    return scan


def _measure(chunk: bytes, scan: Scan) -> None:
    cells = _FILLED.findall(chunk)
    if cells:
        letters, rows = map(set, zip(*cells, strict=True))
        scan.rows = max(scan.rows, *map(int, rows))
        scan.columns = max(scan.columns, *map(_column_number, letters))
    values = chunk.count(b"<v>") + chunk.count(b"<is>")
    scan.filled += max(len(cells), values)
    if values > len(cells):  # A cell or a row without an address follows the one before it.
        _, *parts = _ROW.split(chunk)
        row = scan.rows
        for number, content in zip(parts[::2], parts[1::2], strict=True):
            row = int(number) if number else row + 1
            if b"<v>" in content or b"<is>" in content:
                scan.rows = max(scan.rows, row)
                skipped = max((_column_number(c) for c, _ in ADDRESS.findall(content)), default=0)
                scan.columns = max(scan.columns, skipped, content.count(b"<c"))


def _check_span(rows: int, columns: int) -> None:
    if rows * columns > limits.MAX_CELLS:
        raise limits.TooLarge(
            f"A sheet may span at most {limits.MAX_CELLS:,} cells, and this one reaches to row "
            f"{rows:,} and column {columns:,}. Delete any stray cells far from the table."
        )


def _mark(scan: Scan, attributes: bytes, text: str) -> None:
    if not (address := ADDRESS.search(attributes)):
        if text == UNSAVED:
            raise bad_file(f"The sheet has {UNSAVED}. {SAVE_IT}.")
        return
    row, column = int(address[2]) - 1, _column_number(address[1]) - 1
    scan.marks[row][column] = text
    scan.marked += 1
    if text == UNSAVED and scan.first_unsaved is None:
        scan.first_unsaved = row, column
    if scan.marked > MAX_MARKED_CELLS:
        raise bad_cell(row + 1, column, f"the sheet is full of cells such as this, {text}.")
