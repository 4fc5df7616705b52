"""Labels, summaries and assets that could pass for one another."""

import numpy as np
import pytest

from tests.datasets.reading import CUBE, PATHS, csv, notes, prices, read, refusal
from tests.datasets.test_layouts import LONG, long_frame

HEADER = "path,2027-03-31,2027-06-30,2027-09-30\n"


@pytest.mark.parametrize(
    "dates",
    [
        ("11.2027", "12.2027", "01.2028"),
        ("2027.9", "2027.10", "2027.11"),
        ("25.01", "01.02", "08.02"),
    ],
)
def test_dotted_dates_are_not_sorted_as_decimals(dates):
    assert prices(long_frame(dates).to_csv(index=False)) == CUBE.tolist()
    body = long_frame(dates).iloc[::-1].to_csv(index=False)
    assert "could be a number or a date" in refusal(body)


def test_a_column_that_may_count_down_to_maturity_is_not_sorted_unasked():
    body = long_frame((0.5, 0.25, 0)).rename(columns={"period": "left"}).to_csv(index=False)
    assert "sort_dates" in refusal(body, layout="long")
    assert prices(body, layout="long", sort_dates=False) == CUBE.tolist()


@pytest.mark.parametrize("name", ["T", "Index", "ID"])
def test_an_asset_may_have_the_name_of_a_label(name):
    assert prices(LONG.rename(columns={"BOLT": name}).to_csv(index=False)) == CUBE.tolist()


def test_a_second_column_of_times_is_left_out_or_pointed_at():
    body = LONG.assign(time=LONG.period / 4).to_csv(index=False)
    assert prices(body) == CUBE.tolist()
    assert "Column 5 ('time') was left out" in notes(body)
    assert "'tau' is the same" in notes(body.replace("time", "tau"))


@pytest.mark.parametrize("label", ["Time", "Years"])
def test_a_second_header_is_not_a_path(label):
    body = f"{HEADER}{label},0.25,0.5,0.75\n" + csv(index=range(4))
    assert "Row 2, column 2: this row looks like a second header" in refusal(body)
    assert prices(body, skip_rows=1, header=True, layout="wide") == PATHS.tolist()


@pytest.mark.parametrize(
    "label", ["Standard deviation", "Mean:", "Avg.", "Average price", "95th percentile"]
)
def test_a_summary_is_not_a_path(label):
    assert "Row 5, column 1" in refusal(HEADER + csv(index=[1, 2, 3, label]))


def test_a_label_unlike_the_others_gets_a_note():
    assert "'Base' is unlike" in notes(HEADER + csv(index=["Base", 1, 2, 3]))


def test_a_shuffled_index_among_prices_of_its_size_is_refused():
    random = np.random.default_rng(0)
    body = csv(index=random.permutation(300), paths=100 + random.normal(size=(300, 3)))
    assert "could be labels or prices" in refusal(body)
    assert read(body, index_columns=1).info.periods == 3
