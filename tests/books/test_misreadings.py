"""Files that could be misread without a word: each is read right, or refused with the cause."""

import csv
import io
from datetime import datetime
from itertools import product

import openpyxl
import pytest

from stopbox.market import clock
from stopbox.tables.writing import inert
from tests.books.quoting import RATE, VOLATILITY, american, european, figures, refused, reply, run
from tests.datasets.reading import saved
from tests.tables.test_workbooks import calculated, workbook

MARKET = "--rate", RATE, "--volatility", VOLATILITY
DAY = "--valuation-date", "2027-01-04"
PUT = "type,strike,maturity,spot\nput,90,2027-06-18,88.4\n"
PRICE = pytest.approx(american("put", 88.4, 90), abs=1e-4)


def set_clock(monkeypatch, instant):
    """`instant` is in UTC."""

    def now(calendar):
        return datetime.fromisoformat(f"{instant}Z").astimezone(clock.now(calendar).tzinfo)

    monkeypatch.setattr("stopbox.books.timing.now", now)


@pytest.mark.parametrize(
    "title",
    [
        "As of 2027-01-04",
        "Positions on 4 Jan 2027",
        '"January 4, 2027"',
        "Export 20270104",
        "Dividend fund as of 2027-01-04",
        "Next dividend: 2027-02-08\nExported 2027-01-04",
    ],
)
def test_a_title_gives_the_day(title):
    assert figures("price", f"{title}\n{PUT}", *MARKET) == [PRICE]


@pytest.mark.parametrize(
    "text",
    [
        "Stand: 4. Jänner 2027\n" + PUT,
        "As of 04/01/2027\n" + PUT,
        "Dividend fund 2027-01-04\n" + PUT,
        "type,strike,maturity,spot,Export date\nput,90,2027-06-18,88.4,2027-01-04\n",
        "2027年1月4日\n" + PUT,
        "From 2027-01-04\nPrinted 2027-01-08\n" + PUT,
        "type,strike,maturity,spot,Stichtag\nput,90,2027-06-18,88.4,2027-01-04\n",
    ],
)
def test_today_is_not_assumed_if_the_file_may_say_otherwise(text):
    assert "--valuation-date" in refused(text, *MARKET)
    assert figures("price", text, *MARKET, *DAY) == [PRICE]


def test_each_row_is_valued_on_its_own_day_or_one_day_is_picked():
    text = "DataDate,type,strike,maturity,spot\n"
    text += "2027-01-04,put,90,2027-06-18,88.4\n2027-05-19,put,90,2027-06-18,91\n"
    later = pytest.approx(american("put", 91, 90, days=30), abs=1e-4)
    assert figures("price", text, *MARKET) == [PRICE, later]
    assert figures("price", text, *MARKET, "--valuation-date", "2027-05-19") == [later]
    assert "runs from 2027-01-04" in refused(text, *MARKET, "--valuation-date", "2027-02-01")


@pytest.mark.parametrize(
    ("instant", "text", "options"),
    [
        ("2027-01-05T02:00", "symbol,spot\nZQM270618P00090000,88.4\n", ()),
        ("2027-01-05T02:00", PUT, ("--calendar", "NYSE")),
        ("2027-01-04T23:30", PUT, ()),
    ],
)
def test_today_is_that_of_the_exchange(instant, text, options, monkeypatch):
    set_clock(monkeypatch, instant)
    assert figures("price", text, *MARKET, *options) == [PRICE]


def test_an_option_that_expires_today_has_its_hours_left(monkeypatch):
    text = "symbol,spot\nSPXW270104P06000000,6000\n"
    expected = [pytest.approx(european("put", 6000, 6000, days=5 / 24))]
    assert figures("price", "As of 2027-01-04 11:00 AM ET\n" + text, *MARKET) == expected
    assert "no time left" in reply(text, *MARKET, *DAY)["items"][0]["warnings"][-1]
    set_clock(monkeypatch, "2027-01-04T16:00")
    assert figures("price", text, *MARKET) == expected


def test_one_spot_does_not_serve_two_underlyings(tmp_path):
    text = "symbol\nZQM270618P00090000\nZQF270618C00300000\n"
    assert "2 underlyings" in refused(text, *MARKET, *DAY, "--spot", 88.4)
    spots = "--spot", "ZQM=88.4", "--spot", "zqf=310"
    assert "2 underlyings" in refused(text, *MARKET, *DAY, *spots, "--dividend", "2027-03-01=1")
    assert "No row is on 'ZQX'" in refused(text, *MARKET, *DAY, *spots, "--spot", "ZQX=1")
    expected = [PRICE, pytest.approx(american("call", 310, 300, volatility=0.45), abs=1e-4)]
    assert figures("price", text, *MARKET, *DAY, *spots, "--volatility", "ZQF=45%") == expected
    (file := tmp_path / "markets.csv").write_text(
        "Ticker,Spot,Volatility\nZQM,88.4,\nZQF,310,45%\n"
    )
    assert figures("price", text, *MARKET, *DAY, "--markets", file) == expected


def test_an_index_is_european_and_an_adjusted_contract_is_not_valued():
    text = "symbol,spot\nSPX   270618P07000000,6000\nZQV1  270618C00006000,20\n"
    index, adjusted = figures("price", text, *MARKET, *DAY)
    assert index == pytest.approx(european("put", 6000, 7000))
    assert "adjusted contract" in adjusted["message"]


def test_an_index_abroad_is_european():
    text = "underlying,type,strike,maturity,spot\nSX5E,put,7000,2027-06-18,6000\n"
    assert figures("price", text, *MARKET, *DAY) == [pytest.approx(european("put", 6000, 7000))]


def test_trades_are_not_added_up_as_positions():
    text = "Action,Symbol,Quantity,Spot\nSell to Open,ZQM 06/18/2027 90.00 P,1,88.4\n"
    found = reply(text, *MARKET, *DAY)
    assert ("totals" in found, found["items"][0]["price"]) == (False, PRICE)
    assert "may have been closed" in found["items"][0]["warnings"][-1]
    assert "trades, and not positions" in refused(text, *MARKET, *DAY, "--grid", "spot=1%")


def test_premiums_that_may_be_in_coins_need_the_users_word():
    text = f"type,strike,bid,ask\nput,70000,{european('put', 72400, 70000) / 72400:.6f},"
    text += text.split(",")[-2]
    options = "--spot", 72400, "--rate", RATE, "--maturity", "2027-06-18", *DAY
    assert "premiums=coins" in refused(text, *options)
    found = figures("implied_volatility", text, *options, "--read", "premiums=coins")
    assert found == [pytest.approx(VOLATILITY, abs=1e-5)]


@pytest.mark.parametrize("header", ["type,strike,maturity,spot", "strike,type,maturity,spot,pnl"])
def test_closed_positions_are_not_read_among_the_open(header):
    text = f"Open positions\n{PUT}\nClosed positions\n{header}\nput,150,2027-06-18,88.4\n"
    assert "several tables" in refused(text, *MARKET, *DAY)
    assert figures("price", text, *MARKET, *DAY, "--read", "header=2") == [PRICE]


ROWS = [["type", "strike", "maturity", "spot", "volatility"], ["put", 90, "2027-06-18", 88.4, 0.3]]


@pytest.mark.parametrize("cell", ["A2", "B2", "D2", "E2"])
def test_a_formula_with_no_saved_value_takes_no_default(cell):
    body = workbook(ROWS, **{cell: "=1+1"})
    assert "formula" in refused(body, *MARKET, *DAY, "--spot", 50, "--type", "call")


def test_a_row_of_formulas_with_no_saved_values_does_not_vanish():
    body = workbook([*ROWS, [f"={column}2" for column in "ABCDE"]])
    price, error = figures("price", body, *MARKET, *DAY)
    assert (price, "formula" in error["message"]) == (PRICE, True)


def test_a_workbook_that_we_wrote_keeps_the_values_of_its_formulas(tmp_path):
    body, out = calculated(workbook(ROWS, E2="=0.1*3"), 0.3), tmp_path / "out.xlsx"
    assert run(body, "--rate", RATE, *DAY, "-o", out).exit_code == 0
    assert openpyxl.load_workbook(out).active["E2"].value == "=0.1*3"
    assert figures("price", out.read_bytes(), "--rate", RATE, *DAY) == [PRICE]


@pytest.mark.parametrize("options", [(), ("--exercise-today",)])
def test_a_sheet_may_have_any_name(options, tmp_path):
    book = openpyxl.Workbook()
    book.active.title = name = "建玉\u3000一覧" + "\u00a0" + "x" * 24
    for row in ROWS:
        book.active.append(row)
    run(saved(book.save), *MARKET, *DAY, *options, "-o", tmp_path / "out.xlsx")
    written = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert (written.worksheets[0] if options else written[name])["F1"].value == "price"


OWASP = "=+-@\uff1d\uff0b\uff0d\uff20"
BEFORE = "", " ", "\t", "\r", "\n", "x;", "x,", "x\t", "x\n", 'x";', '=1+2";'


@pytest.mark.parametrize(("ours", "theirs"), list(product(",;", ",;\t")))
def test_no_spreadsheet_finds_a_formula_in_our_csv_wherever_it_splits(ours, theirs):
    for text in (f"{before}{sign}A1" for before, sign in product(BEFORE, OWASP)):
        out = io.StringIO()
        csv.writer(out, delimiter=ours).writerow(["a", inert(text, ours)])
        rows = csv.reader(io.StringIO(out.getvalue(), ""), delimiter=theirs)
        assert not any(cell.lstrip().startswith(tuple(OWASP)) for row in rows for cell in row), text
        assert inert(text, ours).replace("'", "") == text
