"""Below its first rows a table is read in bulk. That must change no value and no refusal."""

import numpy as np
import pandas as pd
import pytest

from stopbox.datasets.options import ReadOptions
from stopbox.tables.formats import delimited, parquet, plain_rows, text
from stopbox.tables.sources import read_cells
from tests.datasets import reading
from tests.datasets.reading import csv, prices, read, refusal, walks

PATHS = walks(900, 4) / 7
FRAME = pd.DataFrame(PATHS)
DAYS = ["15.01.2027", "15.02.2027", "15.03.2027", "15.04.2027"]
LONG = FRAME.set_axis(DAYS, axis=1).rename_axis(index="path", columns="date").stack().rename("S")


@pytest.fixture(autouse=True, params=[1, 100], ids=["as one column", "by column"])
def blocks(request, monkeypatch):
    """Makes the chunks small, and gives the rows of each that was read in bulk."""
    taken = []

    def counting(parse):
        def counted(*arguments):
            block = parse(*arguments)
            taken.append(len(block.prices) if block else 0)
            return block

        return counted

    monkeypatch.setattr(plain_rows, "MANY_COLUMNS", request.param)
    monkeypatch.setattr(text, "CHUNK", 3000)
    monkeypatch.setattr(delimited, "BULK_CHARACTERS", 3000)
    monkeypatch.setattr(parquet, "BATCH_CELLS", 500)
    monkeypatch.setattr("stopbox.datasets.table.BLOCK_CELLS", 50)
    monkeypatch.setattr(delimited, "parse_block", counting(delimited.parse_block))
    monkeypatch.setattr(parquet, "as_block", counting(parquet.as_block))
    return taken


FILES = {
    "plain": csv(paths=PATHS),
    "no final newline": csv(paths=PATHS).strip(),
    "exponents and spaces": csv(" ", "{:.18e}".format, paths=PATHS),
    "comma and space": csv(", ", paths=PATHS),
    "trailing delimiter": csv(paths=PATHS).replace("\n", ",\r\n"),
    "empty first column": csv(index=[""] * 900, paths=PATHS),
    "quoted": FRAME.to_csv(quoting=1),
    "quoted decimal commas": FRAME.to_csv(decimal=","),
    "decimal commas": FRAME.to_csv(sep=";", decimal=","),
    "utf-16": FRAME.to_csv(sep="\t").encode("utf-16"),
    "long with dotted dates": LONG.to_csv(sep=";", decimal=","),
    "parquet": reading.parquet(FRAME),
    "long parquet": reading.parquet(LONG.reset_index()),
}


@pytest.mark.parametrize("name", FILES)
def test_plain_rows_are_read_in_bulk_to_the_last_digit(name, blocks):
    assert prices(FILES[name]) == PATHS.tolist()
    assert sum(blocks) >= 700


def test_rows_that_are_not_plain_are_read_between_the_blocks(blocks):
    cells = PATHS.astype(object)
    cells[400, 1] = f"${cells[400, 1]}"
    names = [f'"run\n{k}"' if 500 < k < 600 else f"run {k}" for k in range(900)]
    body = csv(spell=str, index=names, paths=cells).replace("run 700", "\nrun 700")
    assert prices(body) == PATHS.tolist()
    assert "Row 701 is empty and was skipped." in read(body).info.read_as.notes
    assert sum(blocks) > 300


@pytest.mark.parametrize(
    "bad", ["", "NaN", "inf", "1e999", "1_0", "5%", "0x10", "1d2", "true", '"1,5"', "1.5,2.5"]
)
def test_a_bad_cell_is_named_in_any_block(bad):
    for row in (250, 613, 899):
        cells = PATHS.astype(object)
        cells[row, 3] = bad
        assert f"Row {row + 1}, column {4 + (bad == '1.5,2.5')}:" in refusal(
            csv(spell=str, paths=cells)
        )


def test_a_short_row_does_not_make_up_for_a_long_one():
    lines = csv(paths=PATHS).splitlines()
    lines[600], _, moved = lines[600].rpartition(",")
    lines[601] += f",{moved}"
    assert "Row 602, column 5" in refusal("\n".join(lines))


def test_a_null_is_named_in_any_batch():
    for row in (205, 613, 899):
        holed = FRAME.copy()
        holed.iloc[row, 2] = np.nan
        assert f"Row {row + 1}, column 3: 'null'" in refusal(reading.parquet(holed))


def test_the_decimal_mark_may_first_show_far_down():
    whole = "907;998\n" * 2000
    assert prices(whole + "907;1.002\n" * 3 + whole, decimal="comma")[2001] == [907, 1002]
    assert prices(whole + "907,5;998\n" + whole)[2000] == [907.5, 998]


def test_any_table_can_be_had_as_cells():
    book = "Book\n\nid;type;style;price\na;put;american;5,25\nb;call;american;1.007,5\n"
    table = read_cells(book.encode("utf-16"), ReadOptions())
    assert table.rows[3] == ["a", "put", "american", "5,25"]
    assert table.decimal_mark(row[3] for row in table.rows[3:]) == "comma"
    assert (
        read_cells(b"symbol,desk\nACME270618P00095000,rates\n", ReadOptions()).delimiter == "comma"
    )
    assert read_cells(b'id,note\n1,"two\nlines"\n', ReadOptions()).rows[1] == ["1", "two\nlines"]
    symbols = pd.DataFrame({"symbol": ["ACME270618P00095000"]})
    workbook = reading.saved(lambda file: symbols.to_excel(file, index=False))
    assert read_cells(workbook, ReadOptions()).rows == [["symbol"], ["ACME270618P00095000"]]
