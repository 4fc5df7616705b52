"""Workbooks, `.npy`, JSON and archives, and the limits on all of them."""

import gzip
import json
import pickle
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

from stopbox.tables import limits
from stopbox.tables.limits import TooLarge
from tests.datasets.reading import (
    CUBE,
    PATHS,
    csv,
    notes,
    npy,
    parquet,
    prices,
    read,
    refusal,
    saved,
)

ROWS = PATHS.tolist()
FRAME = pd.DataFrame(PATHS)


def xlsx(top: int = 1, left: int = 1, **sheets) -> bytes:
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row, values in enumerate(rows, top):
            for column, value in enumerate(values, left):
                sheet.cell(row, column, value)
    return saved(book.save)


def zipped(files: dict[str, str | bytes]) -> bytes:
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, body in files.items():
                archive.writestr(name, body)

    return saved(write)


FILES = {
    "xlsx": xlsx(paths=ROWS),
    "xlsx from pandas": saved(FRAME.to_excel),
    "xlsx off the corner": xlsx(
        3, 2, paths=[["Paths"], [], ["path", 1, 2, 3], *([k, *row] for k, row in enumerate(ROWS))]
    ),
    "xlsx dates": xlsx(paths=[[date(2027, month, 1) for month in (1, 2, 3)], *ROWS]),
    "xlsx numbers as text": xlsx(paths=[["1.001,25", *ROWS[0][1:]], *ROWS[1:]]),
    "xlsx beside other sheets": xlsx(about=[["Read me"]], hidden=[[1.5]], paths=ROWS),
    "npy": npy(PATHS),
    "npy singles": npy(PATHS.astype(np.float32)),
    "npy big-endian fortran": npy(np.asfortranarray(PATHS.astype(">f8"))),
    "npy in npz": saved(lambda file: np.savez_compressed(file, paths=PATHS)),
    "json": json.dumps(ROWS),
    "json utf-16": json.dumps(ROWS, indent=2).encode("utf-16"),
    "json wrapped": json.dumps({"seed": 1, "paths": ROWS}),
    "json header": json.dumps([["t1", "t2", "t3"], *ROWS]),
    "json strings": json.dumps(PATHS.astype(str).tolist()),
    "json lines": "\n".join(map(json.dumps, ROWS)),
    "json records": FRAME.to_json(orient="records"),
    "json record lines": FRAME.to_json(orient="records", lines=True),
    "json columns": FRAME.to_json(),
    "json split": FRAME.to_json(orient="split"),
    "json table": FRAME.to_json(orient="table"),
    "json by path": json.dumps({f"path_{k}": row for k, row in enumerate(ROWS)}),
    "parquet": parquet(FRAME),
    "parquet singles": parquet(FRAME.astype("float32")),
    "parquet with paths": parquet(FRAME.assign(path=list("wxyz"))),
    "gzip": gzip.compress(csv().encode()),
    "gzip npy": gzip.compress(npy(PATHS)),
    "zip from a mac": zipped({"paths.csv": csv(), "__MACOSX/._paths.csv": "x"}),
    "zip xlsx": zipped({"paths.xlsx": xlsx(paths=ROWS)}),
}


@pytest.mark.parametrize("name", FILES)
def test_formats_give_the_clean_paths(name):
    assert prices(FILES[name]) == ROWS


def test_the_format_comes_from_the_bytes():
    read_as = read(FILES["gzip npy"], "text/csv").info.read_as
    assert (read_as.format, read_as.compression) == ("npy", "gzip")


@pytest.mark.parametrize("write", [npy, lambda array: json.dumps(array.tolist())])
def test_arrays(write):
    assert prices(write(CUBE)) == CUBE.tolist()
    assert prices(write(CUBE.swapaxes(0, 1)), layout="transposed") == CUBE.tolist()
    assert prices(write(PATHS.T), layout="transposed") == ROWS
    long = np.c_[np.repeat(range(4), 3), np.tile(range(3), 4), CUBE.reshape(-1, 2)]
    assert prices(write(long), layout="long") == CUBE.tolist()
    numbered = write(np.c_[range(4), PATHS])
    assert "index_columns=1" in notes(numbered)
    assert read(numbered).info.periods == 4
    assert prices(numbered, index_columns=1) == ROWS
    holed = CUBE.copy()
    holed[2, 1, 0] = np.nan
    assert "Row 3, column 2, asset 1: 'nan'" in refusal(write(holed))


def test_a_long_parquet_table_with_dates_and_the_index_that_pandas_keeps():
    days = np.array(["2027-01-29", "2027-02-26", "2027-03-31"], "datetime64[ms]")
    frame = pd.DataFrame(CUBE.reshape(-1, 2), columns=["ACME", "BOLT"])
    frame = frame.assign(path=np.repeat(range(4), 3), date=np.tile(days, 4))
    dataset = read(parquet(frame[::-1], index=["path", "date"]))
    assert dataset.values.tolist() == CUBE.tolist()
    read_as = dataset.info.read_as
    assert (read_as.format, read_as.last_date) == ("parquet", "2027-03-31")
    assert read_as.index_columns == [1, 2]


def test_a_counting_index_is_only_described_in_a_parquet_file():
    steps = {"kind": "range", "name": "step", "start": 1, "stop": 4, "step": 1}
    body = parquet(pd.DataFrame(PATHS.T), index=[steps])
    assert "layout=transposed" in refusal(body)
    assert prices(body, layout="transposed") == ROWS


def test_sheets():
    body = xlsx(one=ROWS, two=[[7.5, 8.5]])
    assert "Name one of 'one', 'two'" in refusal(body)
    assert prices(body, sheet="two") == [[7.5, 8.5]]
    assert "not read: 'one'" in notes(body, sheet="two")
    assert "should be one of" in refusal(body, sheet="three")


@pytest.mark.parametrize("bad", [None, "abc", True, "#DIV/0!", "=A1", date(2027, 1, 1)])
def test_a_bad_cell_in_a_sheet_is_named_as_the_sheet_shows_it(bad):
    assert "Row 7, column 4:" in refusal(xlsx(3, 3, paths=[*ROWS, [1.5, bad, 2.5]]))


def test_a_row_of_errors_is_not_an_empty_row():
    assert "Row 5, column 1:" in refusal(xlsx(paths=[*ROWS, ["#N/A"] * 3]))


def test_pickles_are_never_opened(tmp_path):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "opened"), "w")

    assert "never opened" in refusal(npy(np.array([[Marker()]])))
    assert "never opened" in refusal(pickle.dumps(Marker()))
    assert not (tmp_path / "opened").exists()


REFUSED = [
    (npy(PATHS[0]), "has the shape (3,)"),
    (npy(np.empty((0, 3))), "has the shape (0, 3)"),
    (npy(PATHS + 1j), "complex"),
    (npy(PATHS)[:-8], "cut short"),
    (npy(PATHS) * 2, "several arrays"),
    (npy(PATHS)[:30], "header is damaged"),
    (FILES["parquet"][:-12], "Parquet file is damaged"),
    (parquet(FRAME.mask(FRAME == 987)), "Row 2, column 3: 'null'"),
    (parquet(FRAME.reindex(range(5))), "Row 5, column 1: 'null'"),
    (FILES["gzip"][:-12], "damaged"),
    (FILES["xlsx"][:-50], "damaged"),
    (zipped({"xl/workbook.xml": "<"}), "damaged"),
    (xlsx(paths=[]), "no numbers"),
    (zipped({"a.csv": csv(), "b.csv": csv()}), "'a.csv', 'b.csv'"),
    (gzip.compress(FILES["gzip"]), "inside another"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", ".xls"),
    (np.random.default_rng(0).bytes(2000), "binary"),
    ("[[1.5, 2.5],\n [3.5, 4.5]", "line 2, column 12"),
    ("[[1.5, 2.5], [3.5]]", "Row 2, column 2"),
    ("[[1.5, 2.5], [3.5, null]]", "Row 2, column 2: 'null'"),
    ("[[1.5, 2.5], [true, 3.5]]", "Row 2, column 1: 'true'"),
    ("[[null, null], [1.5, 2.5]]", "Row 1, column 1"),
    ("[[1.5, 2.5], [3.5, [4.5]]]", "Row 2, column 2"),
    ("[[[1, 2], [3, 4]], [[1, 2], [3]]]", "Row 2, column 2 has 1 entries"),
    ('[[[1, 2], [3, "x"]]]', "Row 1, column 2, asset 2"),
    ('[[["1.5", "2.5"]]]', "without quotes"),
    ('// paths\n[\n {"a": 1.5,\n  "b": 2.5}\n]', "JSON is not valid at line 1"),
    ("```json\n[[1.5, 2.5]]\n```", "not valid at line 1, column 1"),
    ("[1.5, 2.5]", "is not a list"),
    ("[]", "empty"),
    ("[[]]", "empty"),
    ("[" * 5000, "nested too deeply"),
    ('{"a": [1.5], "a": [2.5]}', "'a' comes twice"),
    ('{"a": [[1.5]], "b": [[2.5]]}', "several tables"),
    ('[{"a": 1.5}, {"a": 2.5, "b": 3.5}]', "Row 2 has the key 'b'"),
    ('[{"a": 1.5, "b": 3.5}, {"a": 2.5}]', "Row 2, column 2"),
]


@pytest.mark.parametrize(("body", "expected"), REFUSED, ids=[case[1] for case in REFUSED])
def test_refusals_name_the_cause(body, expected):
    assert expected in refusal(body)


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("npy", {"delimiter": "tab"}),
        ("xlsx", {"encoding": "cp1252"}),
        ("gzip", {"sheet": "paths"}),
        ("json", {"sort_dates": True}),
        ("json records", {"header": False}),
    ],
)
def test_an_option_that_cannot_apply_is_refused(name, option):
    assert refusal(FILES[name], **option).startswith(f"{next(iter(option))}: does not apply")


def test_the_limits_allow_100_000_paths_of_250_dates():
    limits.check_values(100_000 * 251)
    limits.check_bytes(100_000 * 251 * len(f"{-100.0:.18e},"))
    assert limits.MAX_CELLS >= 100_001 * 252


@pytest.mark.parametrize("name", FILES)
def test_every_format_keeps_to_the_limit_on_values(name, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", PATHS.size)
    assert prices(FILES[name]) == ROWS
    monkeypatch.setattr(limits, "MAX_VALUES", PATHS.size - 1)
    with pytest.raises(TooLarge, match="at most 11 values"):
        read(FILES[name])


def test_too_many_values_are_refused_before_any_is_parsed(monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 1000)
    with pytest.raises(TooLarge):
        read("7,x,9\n" + "7,8,9\n" * 400)
    header = saved(
        lambda file: np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 250)}
        )
    )
    with pytest.raises(TooLarge):
        read(header)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda body: zipped({"a.csv": body})])
def test_the_limit_on_bytes_holds_once_unpacked(pack, monkeypatch):
    body = csv().encode() * 100
    monkeypatch.setattr(limits, "MAX_BYTES", len(body))
    assert read(pack(body)).info.paths == 400
    with pytest.raises(TooLarge, match="once unpacked"):
        read(pack(body + b"\n"))


def test_a_workbook_is_measured_before_it_is_loaded(monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD3000"] = 1.5
    with pytest.raises(TooLarge, match="row 3,000 and column 16,384"):
        read(saved(book.save))
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 10_000)
    with pytest.raises(TooLarge, match="may unpack"):
        read(FILES["xlsx"])


def test_long_lines_and_large_json_are_refused_unparsed(monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINE", 1000)
    with pytest.raises(TooLarge, match="A line"):
        read("1," * 200_000)
    monkeypatch.setattr(limits, "MAX_CELLS", 10)
    with pytest.raises(TooLarge, match="JSON"):
        read(FILES["json"])
