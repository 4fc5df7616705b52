"""Text files as people save them give the clean file's paths."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stopbox.runtime.validation import Refusal
from stopbox.tables.account import Account
from stopbox.tables.cells import number
from stopbox.tables.limits import TooLarge
from stopbox.tables.numbers import Numbers
from tests.datasets.reading import PATHS, csv, notes, prices, read, refusal

CLEAN = csv()
FRAME = pd.DataFrame(PATHS)
DATED = pd.DataFrame(PATHS, columns=pd.date_range("2027-01-31", periods=3, freq="ME"))


def german(price: float) -> str:
    return f"{price:,}".translate(str.maketrans(",.", ".,"))


def savetxt(**options) -> str:
    file = io.StringIO()
    np.savetxt(file, PATHS, **options)
    return file.getvalue()


SPELLINGS = {
    "clean": CLEAN,
    "no final newline": CLEAN.strip(),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": csv("\t"),
    "pipes": csv("|"),
    "spaces": csv(" "),
    "aligned spaces": csv("", "{:12.3f}".format),
    "comma and space": csv(", "),
    "comma and tab": csv(",\t"),
    "semicolons": csv(";"),
    "decimal commas": csv(";", lambda price: repr(price).replace(".", ",")),
    "decimal commas and tabs": csv("\t", german),
    "decimal commas and spaces": csv(" ", lambda price: repr(price).replace(".", ",")),
    "quoted decimal commas": csv(",", lambda price: f'"{german(price)}"'),
    "german thousands": csv(";", german),
    "french thousands": csv(";", lambda price: german(price).replace(".", "\u202f")),
    "thousands by plain spaces": csv(";", lambda price: german(price).replace(".", " ")),
    "swiss thousands": csv(";", lambda price: f"{price:,}".replace(",", "'")),
    "quoted thousands": csv(",", '"{:,}"'.format),
    "dollars": csv(",", '"${:,} "'.format),
    "euros": csv(";", lambda price: german(price) + " €"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "empty first column": csv(index=[""] * 4),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n\n  \n,,\n"),
    "excel hint": "sep=;\n" + csv(";"),
    "title": "Simulated paths\n" + CLEAN,
    "bracketed title": "[Draft] paths\n" + CLEAN,
    "padded title": "Simulated paths,,\n,,\nt1,t2,t3\n" + CLEAN,
    "title with commas": "Paths, desk 4, March\n\nt1,t2,t3\n" + CLEAN,
    "title over spaces": "Simulated paths of ACME for 2027\n" + csv(" "),
    "title over numbered header": "ACME\npath,1,2,3\n" + csv(index="1234"),
    "export details": "Exported,2027-01-04\nPaths,4\n\nt1,t2,t3\n" + CLEAN,
    "comments": "# seed 4, 3 dates\n# model: gbm\n" + CLEAN,
    "periods from 1": "1,2,3\n" + CLEAN,
    "periods as floats": "1.0,2.0,3.0\n" + CLEAN,
    "year fractions": "0.25,0.5,0.75\n" + CLEAN,
    "year fractions with commas": "0,25;0,5;0,75\n" + csv(";", german),
    "days": "30,60,90\n" + CLEAN,
    "tenors": "1W,6M,1Y\n" + CLEAN,
    "iso dates": "2027-01-15,2027-02-15,2027-03-15\n" + CLEAN,
    "dotted dates": "15.01.2027;15.02.2027;15.03.2027\n" + csv(";", german),
    "day or month first": "01/02/2027,01/03/2027,01/04/2027\n" + CLEAN,
    "serial dates": "46402,46433,46461\n" + CLEAN,
    "compact dates": "20270115,20270215,20270315\n" + CLEAN,
    "numbered paths": csv(index=range(1, 5)),
    "named paths": csv(index="ABCD"),
    "named paths under periods": ",1,2,3\n" + csv(index="ABCD"),
    "foreign corner": "Путь,1,2,3\n" + csv(index=range(4)),
    "path ids": "path_id,a,b,c\n" + csv(index=[907, 14, 1003, 999]),
    "path ids last": FRAME.add_prefix("t").assign(path=range(4), note="ok").to_csv(index=False),
    "start dates": "path,date,t1,t2,t3\n" + csv(index=[f"{k},2027-01-04" for k in range(4)]),
    "full-width digits": CLEAN.translate({code: code + 0xFEE0 for code in b"0123456789"}),
    "pandas": FRAME.to_csv(),
    "pandas without index": FRAME.to_csv(index=False),
    "pandas without header": FRAME.to_csv(header=False),
    "pandas dates": DATED.to_csv(),
    "pandas filtered index": FRAME.set_axis([7, 2, 40, 11]).to_csv(),
    "pandas twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "pandas european": DATED.to_csv(sep=";", decimal=","),
    "pandas printed": FRAME.to_string(),
    "numpy": savetxt(),
    "numpy header": savetxt(header="t1 t2 t3"),
    "numpy header and commas": savetxt(header="1,2,3", delimiter=","),
    "r table": '"V1" "V2" "V3"\n' + csv(" ", index=['"1"', '"2"', '"3"', '"4"']),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_give_the_clean_paths(name):
    assert prices(SPELLINGS[name]) == PATHS.tolist()


@pytest.mark.parametrize(
    ("encoding", "title", "found"),
    [
        ("utf-8-sig", "Scénarios", "utf-8"),
        ("utf-16", "Scénarios", "utf-16"),
        ("utf-16-le", "Scénarios", "utf-16-le"),
        ("utf-16-be", "Scénarios", "utf-16-be"),
        ("utf-32", "Scénarios", "utf-32"),
        ("cp1252", "Scénarios simulés en €", "cp1252"),
        ("cp1251", "Смоделированные траектории цены акции", "cp1251"),
        ("cp932", "株価のシミュレーションの結果です", "cp932"),
    ],
)
def test_encodings(encoding, title, found):
    body = f"{title}\r\n{CLEAN}".encode(encoding)
    assert prices(body) == PATHS.tolist()
    assert read(body).info.read_as.encoding == found
    assert title in notes(body)


def test_a_mark_does_not_spoil_the_first_price():
    assert prices(CLEAN.encode("utf-8-sig")) == PATHS.tolist()


def test_a_named_or_declared_encoding_replaces_the_guess():
    body = f"Łódź,b,c\n{CLEAN}".encode("cp1250")
    assert read(body, encoding="cp1250").info.read_as.first_date == "Łódź"
    assert read(body, "text/csv; charset=windows-1250").info.read_as.first_date == "Łódź"
    assert "pass `encoding`" in notes(body)
    assert "not valid utf-8" in refusal(body, encoding="utf8")
    for name in ("klingon", "zlib", "unicode_escape"):
        assert "is unknown" in refusal(body, encoding=name)


def test_the_account_of_a_file():
    header = "Kurse\n\nPfad;15.01.2027;15.02.2027;15.03.2027\n"
    body = header + csv(";", german, "1234").replace("\n", "\n\n", 1)
    assert read(body.encode("utf-16")).info.model_dump(exclude_none=True) == {
        "paths": 4,
        "periods": 3,
        "assets": 1,
        "has_today": False,
        "read_as": {
            "format": "csv",
            "layout": "wide",
            "encoding": "utf-16",
            "delimiter": "semicolon",
            "decimal": "comma",
            "header_row": 3,
            "index_columns": [1],
            "first_date": "15.01.2027",
            "last_date": "15.03.2027",
            "asset_names": [],
            "notes": [
                "Row 1 was skipped as a title: 'Kurse'.",
                "Row 5 is empty and was skipped.",
            ],
        },
    }


@pytest.mark.parametrize(
    "rows",
    [
        [[3, 2, 1], [1, 2, 3]],
        [[1, 2, 3], [3, 2, 1]],
        [[1, 2, 3], [4, 5, 6], [7, 8, 9]],
        [[1, 2, 3], [2, 3, 1], [3, 1, 2]],
        [[0, 1], [1, 0]],
        [[100, 101, 102], [100, 99, 98]],
        [[2, 4, 6], [3, 1, 5]],
        [[1, 2, 3]],
        [[5], [6], [7]],
        [[1, 2, 4], [1, 0, 1], [-1, 0, 2], [-1, -2, -3]],
        [[110, 121, 133], [110, 99, 108], [90, 99, 89], [90, 81, 73]],
    ],
)
def test_whole_numbers_without_a_header_are_prices(rows):
    assert prices("\n".join(",".join(map(str, row)) for row in rows)) == rows


def test_a_line_that_counts_is_always_remarked_on():
    assert "was read as prices. If it is a header" in notes("1,2,3\n3,2,1")
    assert "was read as a header" in notes("1,2,3\n100,101,99\n100,98,97")
    assert "was read as labels" in notes(csv(index=range(4)))
    assert prices("1,2,3\n1.09,1.08,1.34\n1.16,1.26,1.54") == [
        [1.09, 1.08, 1.34],
        [1.16, 1.26, 1.54],
    ]


@pytest.mark.parametrize(
    ("body", "place", "option", "expected"),
    [
        ("1,2,3\n4,2.5,1\n", "Row 1, column 1", {"header": True}, [[4, 2.5, 1]]),
        ("1,2,3\n4,2.5,1\n", "Row 1, column 1", {"header": False}, [[1, 2, 3], [4, 2.5, 1]]),
        ("0.5,1,1.5\n1.1,0.9,1.2\n", "Row 1, column 1", {"header": True}, [[1.1, 0.9, 1.2]]),
        (
            "1,4,2\n2,2.5,1\n3,1,2\n",
            "Row 1, column 1",
            {"index_columns": 1},
            [[4, 2], [2.5, 1], [1, 2]],
        ),
        ("7;1.234\n6;1.250\n", "Row 1, column 2", {"decimal": "point"}, [[7, 1.234], [6, 1.25]]),
        ('"1,234","1,250"\n', "Row 1, column 1", {"decimal": "point"}, [[1234, 1250]]),
        ("1,234\t1,250\n", "Row 1, column 1", {"decimal": "comma"}, [[1.234, 1.25]]),
        ("100,05\n99,5\n", "Row 1, column 2", {"delimiter": "semicolon"}, [[100.05], [99.5]]),
        ("t3,t2,t1\n7,8,9\n", "Row 1, column 2", {"sort_dates": True}, [[9, 8, 7]]),
        ("t1,t10,t2\n7,8,9\n", "Row 1, column 3", {"sort_dates": False}, [[7, 8, 9]]),
        ("a,b\nEUR,EUR\n7,8\n", "Row 2, column 1", {"skip_rows": 2}, [[7, 8]]),
    ],
)
def test_an_ambiguous_file_names_the_cell_and_the_option(body, place, option, expected):
    message = refusal(body)
    assert place in message
    assert next(iter(option)) in message
    assert prices(body, **option) == expected


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ('"1,002",998\n', [[1002, 998]]),
        ("1.002;998\n", [[1002, 998]]),
        ("100,125;99,500\n", [[100.125, 99.5]]),
        ("100.125\t99.500\n", [[100.125, 99.5]]),
    ],
)
def test_three_digits_behind_a_mark_are_settled_aloud(body, expected):
    assert prices(body) == expected
    assert "pass decimal=" in notes(body)


def test_a_header_of_two_times_is_never_taken_for_a_path():
    body = csv(paths=np.tile(PATHS[:, :2], (2, 1)))
    assert read("0.5,1\n" + body).info.paths == 8
    assert "could be labels or prices" in refusal("0.1,0.75\n" + body)


def test_negative_prices():
    assert prices("-1.5,\N{MINUS SIGN}2.5,(3.5),-$4.5,+5e-1") == [[-1.5, -2.5, -3.5, -4.5, 0.5]]


BAD_CELLS = ["", "abc", "NaN", "inf", "#N/A", "-", "1e999", "1_0", "5%", "1.2.3", "(5", "0x10"]


@pytest.mark.parametrize("bad", BAD_CELLS)
@pytest.mark.parametrize("header", ["", "t1,t2,t3\n"])
def test_a_bad_cell_is_named_wherever_it_is(bad, header):
    for row, column in np.ndindex(PATHS.shape):
        cells = PATHS.astype(object)
        cells[row, column] = bad
        message = refusal(header + csv(spell=str, paths=cells))
        assert f"Row {row + 1 + bool(header)}, column {column + 1}:" in message


def test_rows_keep_their_numbers_deep_in_a_file():
    good = "title\n\n" + "10.5,11.5,9.5\n\n" * 20_000
    assert "Row 40003, column 2: 'x'" in refusal(good + "1.5,x,2.5\n")
    assert "Row 40003, column 3: the cell is empty" in refusal(good + "1.5,2.5\n")
    assert "Row 40003, column 4: '4.5' lies outside" in refusal(good + "1.5,2.5,3.5,4.5\n")
    assert "Row 40003, column 1: '1,5' is not a number with a decimal point" in refusal(
        good + '"1,5",2,3\n'
    )
    assert "Row 4 is empty and was skipped, and so were 19,998 more" in notes(good)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("", "is empty"),
        (" \n,,\n", "is empty"),
        ("a,b,c\n", "no numbers"),
        ("1.5,2.5\n" + CLEAN, "Row 1, column 3"),
        ("A,1.5\n" + csv(index="BCDE"), "Row 1, column 3"),
        ("NaN,NaN,NaN\n" + CLEAN, "Row 1, column 1"),
        ("t1,t2,t3,t4\n" + CLEAN, "Row 2, column 4"),
        ("t1,t2\n" + CLEAN, "Row 1, column 3"),
        ("t0,t1,t2,t3\n" + csv(index=[""] * 4), "Row 2, column 1"),
        ("t0,t1,t2,t3\n" + csv(index=["err"] * 4), "Row 2, column 1"),
        (csv(index="ABCD") + "Source: our desk\n", "Row 5, column 2: the row 'Source"),
        ("path,date,a,b,c\n" + csv(index=["1,0", "2,0", "3,0", "4,0"]), "Pass layout=wide"),
        (CLEAN + "Source: our desk\n", "Row 5, column 1"),
        (csv(index=["A", "B", "C", "Mean"]), "Row 4, column 1: 'Mean' is neither"),
        ("t1,t2,average\n" + CLEAN, "Row 1, column 3: 'average' is neither"),
        ("A,B,A\n" + CLEAN, "Row 1, column 3: the date 'A' comes twice"),
        (FRAME.to_csv(index=False) * 2, "Row 6, column 1: this row repeats the header"),
        ("Paths\n,,\n" + ",1.5,2.5\n" * 300 + "1.5,2.5,3.5\n", "Row 303, column 1"),
        ("$1.5,€2.5\n", "Row 1, column 2"),
        ("1,001.25,1,020.5\n", "Row 1, column 2"),
        (CLEAN + '"' + "1.5,2.5,3.5\n" * 20_000, "Row 5 has a cell of over"),
    ],
    ids=lambda value: value[:24],
)
def test_nothing_is_dropped(body, expected):
    assert expected in refusal(body)


def test_mistaken_curl_commands_are_explained():
    joined = CLEAN.replace("\n", "")
    assert "--data-binary" in refusal(joined, "application/x-www-form-urlencoded")
    assert "--data-binary" in refusal(CLEAN, "multipart/form-data; boundary=x")
    assert read(CLEAN, "application/x-www-form-urlencoded").info.paths == 4


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    shape=st.tuples(st.integers(3, 30), st.integers(2, 12)),
    spot=st.sampled_from([0.01, 1.0, 36.0, 5000.0]),
    marks=st.sampled_from([",.", ";,", "\t,", "\t.", ";."]),
    header=st.booleans(),
    index=st.booleans(),
    from_spot=st.booleans(),
)
def test_what_pandas_writes_is_read_exactly(seed, shape, spot, marks, header, index, from_spot):
    paths = spot * np.exp(np.random.default_rng(seed).normal(0, 0.1, shape).cumsum(axis=1))
    if from_spot:
        paths = np.c_[np.full(len(paths), spot), paths]
    body = pd.DataFrame(paths).to_csv(sep=marks[0], decimal=marks[1], header=header, index=index)
    assert prices(body) == paths.tolist()


@pytest.mark.parametrize("mark", ["point", "comma"])
def test_the_bulk_parser_agrees_with_the_grammar(mark):
    random = np.random.default_rng(0)
    pieces = ["0", "1", "25", "345", ",012", ".012", ",", ".", "-", "e", " "]
    grouped = 0
    for _ in range(6000):
        cell = "".join(random.choice(pieces, random.integers(1, 6)))
        expected = number(cell, mark)
        try:
            (found,) = Numbers(mark, None, Account()).read([cell], lambda *_: Refusal("", ""))
        except Refusal:
            assert expected is None or abs(expected) > 1e15, cell
        else:
            assert found == expected, cell
            grouped += {"point": ",", "comma": "."}[mark] in cell
    assert grouped > 10


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(
    pieces=st.lists(
        st.sampled_from([*'012,,;\t \n\n\n."#[]{}:-é\0', "path", "t", "1.5", "today", "sep="]),
        max_size=25,
    ),
    layout=st.sampled_from([None, "transposed", "long"]),
    header=st.sampled_from([None, True, False]),
    index_columns=st.sampled_from([None, None, 1, 5]),
)
def test_any_text_is_read_or_refused(pieces, layout, header, index_columns):
    try:
        dataset = read("".join(pieces), layout=layout, header=header, index_columns=index_columns)
    except (Refusal, TooLarge):
        return
    assert dataset.values.shape == (dataset.info.paths, dataset.info.periods, dataset.info.assets)
    assert dataset.values.size
    assert np.isfinite(dataset.values).all()
