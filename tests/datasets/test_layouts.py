"""Transposed and long tables, the order of dates, and today's column."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.datasets.reading import CUBE, PATHS, csv, notes, prices, read, refusal

DAYS = ["2027-01-29", "2027-02-26", "2027-03-31"]


def long_frame(dates=(1, 2, 3), paths=range(4)) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([paths, dates], names=["path", "period"])
    return pd.DataFrame(CUBE.reshape(-1, 2), index, ["ACME", "BOLT"]).reset_index()


LONG = long_frame()


@pytest.mark.parametrize(
    "body",
    [
        csv(paths=PATHS.T),
        pd.DataFrame(PATHS.T).to_csv(),
        pd.DataFrame(PATHS.T, [0.25, 0.5, 1.0]).to_csv(),
        pd.DataFrame(PATHS.T, DAYS, list("abcd")).to_csv(index_label="date"),
        csv(paths=PATHS.T, index=DAYS),
        csv(paths=PATHS.T, index=[0.25, 0.5, 0.75]),
    ],
)
def test_transposed(body):
    assert prices(body, layout="transposed") == PATHS.tolist()


def test_a_header_of_paths_means_transposed():
    body = "date,path 1,path 2,path 3,path 4\n" + csv(paths=PATHS.T, index=DAYS)
    assert prices(body) == PATHS.tolist()
    read_as = read(body).info.read_as
    assert (read_as.layout, read_as.first_date, read_as.last_date) == ("transposed", *DAYS[::2])


@pytest.mark.parametrize("index", [DAYS, [0.25, 0.5, 0.75], ["t1", "t2", "t3"]])
def test_dates_down_the_side_need_a_layout(index):
    body = csv(paths=PATHS.T, index=index)
    assert "Row 1, column 1" in refusal(body)
    assert "layout=transposed" in refusal(body)
    assert prices(body, layout="wide") == PATHS.T.tolist()


def test_newest_first_is_refused_until_sorted():
    body = csv(paths=PATHS.T[::-1], index=DAYS[::-1])
    assert "Row 2, column 1: the date '2027-02-26' follows" in refusal(body, layout="transposed")
    assert prices(body, layout="transposed", sort_dates=True) == PATHS.tolist()


@pytest.mark.parametrize(
    "labels",
    [
        ["t2", "t9", "t10"],
        ["9", "10", "11"],
        ["today", "1", "2"],
        ["2W", "1M", "1Y"],
        ["30/12/2026", "02/01/2027", "01/02/2027"],
        ["12/30/2026", "1/2/2027", "2/1/2027"],
        ["30 Dec 2026", "2 Apr 2027", "1 Aug 2027"],
        ["Dec-26", "Apr-27", "Aug-27"],
        ["1/13/2027 9:30 AM", "1/13/2027 12:30 PM", "1/13/2027 1:30 PM"],
        ["2027-01-04T12:00+05:00", "2027-01-04T09:00Z", "2027-01-04T08:00-05:00"],
    ],
)
def test_dates_sort_by_time_and_not_by_spelling(labels):
    mixed = [1, 2, 0]
    header = ",".join(["path", *(labels[k] for k in mixed)]) + "\n"
    body = header + csv(paths=PATHS[:, mixed], index=range(4))
    assert prices(body, sort_dates=True) == PATHS.tolist()


def test_sorting_needs_one_clear_order():
    assert "no known order" in notes("mar,feb,jan\n" + csv())
    unclear = "05/05/2027,01/02/2027,02/01/2027\n" + csv()
    assert "day first or month first" in refusal(unclear, sort_dates=True)
    assert "sort_dates" in refusal("a,b,c\n" + csv(), sort_dates=True)
    assert "sort_dates" in refusal(csv(), sort_dates=True)


LONG_FILES = {
    "plain": LONG.to_csv(index=False),
    "pandas index": LONG.to_csv(),
    "by date": LONG.sort_values(["period", "path"]).to_csv(index=False),
    "shuffled": LONG.sample(frac=1, random_state=1).to_csv(),
    "keys last": LONG[["ACME", "BOLT", "period", "path"]].to_csv(index=False),
    "dates": long_frame(DAYS, list("wxyz")).to_csv(index=False, sep=";", decimal=","),
    "other names": LONG.rename(columns={"path": "Scenario ID", "period": "t"}).to_csv(index=False),
    "id": LONG.rename(columns={"path": "id"}).to_csv(index=False),
    "period and time": LONG.assign(time=LONG.period / 4).to_csv(index=False),
}


@pytest.mark.parametrize("name", LONG_FILES)
def test_long(name):
    assert prices(LONG_FILES[name]) == CUBE.tolist()
    read_as = read(LONG_FILES[name]).info.read_as
    assert (read_as.layout, read_as.asset_names) == ("long", ["ACME", "BOLT"])


@pytest.mark.parametrize("header", [False, ["Weg", "Schritt", "A", "B"]])
@pytest.mark.parametrize("order", [["path", "period"], ["period", "path"]])
def test_a_long_table_under_unknown_names_is_not_taken_for_wide(header, order):
    body = LONG.sort_values(order).to_csv(index=False, header=header)
    assert "layout=long" in refusal(body)
    assert prices(body, layout="long") == CUBE.tolist()


def test_a_long_table_must_be_complete():
    gap = refusal(LONG.drop(index=4).to_csv(index=False))
    assert "Row 5, column 1: path '1' has no row for the date '2'" in gap
    twice = refusal(LONG.iloc[[*range(11), 3]].to_csv(index=False))
    assert "Row 13, column 2: path '1' already has the date '1', in row 5" in twice
    unnamed = refusal(LONG_FILES["plain"].replace("\n2,1,", "\n,1,"))
    assert "Row 8, column 1: the label is missing" in unnamed
    assert "needs the columns" in refusal("1,2.5\n2,3.5\n", layout="long")


def test_today():
    dataset = read(LONG_FILES["shuffled"], first_is_today=True)
    assert np.array_equal(dataset.today, CUBE[:, 0])
    assert np.array_equal(dataset.values, CUBE[:, 1:])
    assert (dataset.info.periods, dataset.info.has_today) == (2, True)
    assert "one date only" in refusal("5.5\n6.5\n", first_is_today=True)


def test_the_example_file():
    file = Path(__file__).parents[2] / "examples" / "paths.csv"
    table = np.loadtxt(file, delimiter=",", skiprows=1)
    assert prices(file.read_bytes(), first_is_today=True) == table[:, 2:].tolist()


def test_repeated_path_labels_are_pointed_out():
    assert "layout=long" in notes(csv(index="ABAB"))


def test_a_common_start_is_pointed_out():
    body = "today,1,2,3\n" + csv(index=[1000] * 4)
    assert "first_is_today=true" in notes(body)
    assert read(body).info.periods == 4
    assert "first_is_today" not in notes(body, first_is_today=True)
    assert prices(body, first_is_today=True) == PATHS.tolist()
