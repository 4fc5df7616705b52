"""Workbooks and Parquet files that are small on disk, or lack the values of their formulas."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from arro3.core import Array, DataType, Table
from arro3.io import write_parquet

from stopbox.tables import limits
from tests.datasets.reading import PATHS, prices, read, refusal, saved


def workbook(rows, **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for address, value in cells.items():
        book.active[address] = value
    return saved(book.save)


def edited(body, pattern, replacement):
    """The workbook as another program would have written it."""
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(body)) as old, zipfile.ZipFile(out, "w") as new:
        for part in old.namelist():
            new.writestr(part, re.sub(pattern, replacement, old.read(part)))
    assert out.getvalue() != body
    return out.getvalue()


def calculated(body, value):
    """With this value saved for each formula, as a spreadsheet leaves it."""
    filled = edited(body, rb"</f><v ?/>|</f><v></v>", b"</f><v>%s</v>" % str(value).encode())
    return edited(filled, rb'fullCalcOnLoad="1"', b"")


@pytest.mark.parametrize(
    ("cells", "place"),
    [
        ({"B2": "=A2"}, "Row 2, column 2"),
        ({f"{column}5": "=A1" for column in "ABC"}, "Row 5, column 1"),
        ({f"D{row}": "=A1" for row in range(1, 5)}, "Row 1, column 4"),
    ],
    ids=["a cell", "the last row", "the last column"],
)
@pytest.mark.parametrize("layout", [None, "history"])
def test_a_formula_with_no_saved_value_is_no_empty_cell(cells, place, layout):
    body = workbook(PATHS.tolist(), **cells)
    assert f"{place}: the cell is a formula with no saved value" in refusal(body, layout=layout)


def test_a_zero_counts_only_if_it_was_calculated():
    body = workbook(PATHS.tolist(), B2="=A2-A2")
    assert "formula" in refusal(edited(body, rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>"))
    assert prices(calculated(body, 0))[1][1] == 0


def test_a_sheet_of_formulas_does_not_give_way_to_another():
    book = openpyxl.Workbook()
    book.active.append([36, 0.2])
    book.create_sheet("Paths").append(["=Sheet!A1", "=Sheet!A1*2"])
    assert "Several sheets" in refusal(saved(book.save))


@pytest.mark.parametrize("stray", ["C1048576", "Z1048576", "XFD1048576", "XFD900"])
def test_a_stray_cell_far_from_the_table_is_refused_unloaded(stray):
    body = edited(workbook(PATHS.tolist(), **{stray: 1}), rb"<dimension[^>]*>", b"")
    with pytest.raises(limits.TooLarge, match="stray cells"):
        read(body)


@pytest.mark.parametrize("encoded", [False, True])
def test_long_repeated_text_in_parquet_is_refused_as_too_large(encoded, monkeypatch):
    text = Array(["x" * 1000] * 300, DataType.string())
    text = text.cast(DataType.dictionary(DataType.int32(), text.type)) if encoded else text
    columns = {
        "note": text,
        "t1": Array(np.linspace(90, 110, 300)),
        "t2": Array(np.full(300, 99.5)),
    }
    body = saved(lambda file: write_parquet(Table.from_pydict(columns), file))
    assert read(body).info.paths == 300
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 200_000)
    with pytest.raises(limits.TooLarge, match="long text"):
        read(body)
