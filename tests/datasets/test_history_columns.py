"""Which columns and dates of a history are read. The numbers are invented."""

import json

import numpy as np
import pandas as pd
import pytest
from arro3.core import Array, Table
from arro3.io import write_parquet

from stopbox.uploads import open_upload
from tests.datasets.reading import notes, parquet, refusal, saved, walks
from tests.datasets.test_history import BOTH, BY_FIELD, CLOSES, DAYS, ONE, STACKED, dated, history


def traded(seed=0, days=40, spot=1400.0):
    """Bars from prices within the day, with a jump overnight."""
    random = np.random.default_rng(seed)
    steps = random.normal(0, 0.003, (days, 20)) * [1.5, *[1] * 19]
    ticks = (spot * np.exp(steps.cumsum().reshape(days, 20))).round(2)
    columns = {"o": ticks[:, 0], "h": ticks.max(1), "l": ticks.min(1), "c": ticks[:, -1]}
    frame = pd.DataFrame(columns, pd.bdate_range("2026-01-05", periods=days, name="Data"))
    return frame.assign(v=random.integers(10**5, 10**7, days), change=frame.c.diff().round(2))


BARS = traded()
WORDS = dict(zip("ohlcv", ["Abertura", "Máxima", "Mínima", "Último", "Negócios"], strict=True))


def values(body, **options):
    return history(body, **options).values[0].tolist()


@pytest.mark.parametrize("order", ["ohlcv", "cohlv", "ochl", "hlocv", "vclho"])
@pytest.mark.parametrize("step", [1, -1])
def test_bars_are_known_by_their_numbers_in_any_language_and_order(order, step):
    for seed in range(3):
        bars = traded(seed)
        frame = dated(bars[list(order)].rename(columns=WORDS)[::step], "%d.%m.%Y")
        assert values(frame.to_csv(sep=";", decimal=",")) == bars[["c"]].to_numpy().tolist()


def test_the_bars_of_several_assets_give_an_asset_each():
    other = traded(1, spot=30)
    expected = np.column_stack([BARS.c, other.c]).tolist()
    assert values(BARS.join(other.add_suffix("2")).to_csv()) == expected
    stacked = pd.concat({"A": BARS, "B": other}, names=["Ticker"]).swaplevel().sort_index()
    assert values(stacked.to_csv()) == expected


def test_bars_whose_close_is_unclear_are_refused_until_it_is_named():
    body = BARS[list("hlc")].rename(columns=WORDS).to_csv()
    assert "`assets`" in refusal(body, layout="history")
    assert values(body, assets="último") == BARS[["c"]].to_numpy().tolist()


@pytest.mark.parametrize("days", [10, 30, 250])
def test_assets_that_start_together_are_no_bars(days):
    for seed in range(10):
        frame = pd.DataFrame(walks(5, days, 100, True, seed).T, traded(days=days).index, [*"ABCDE"])
        assert history(frame.to_csv()).info.assets == 5


@pytest.mark.parametrize(
    "other",
    [
        {"Vol.": np.nan},
        {"Volumen": "-"},
        {"Var": [f"{x:.2f}%" for x in BARS.change.fillna(0)]},
        {"Stücke": [f"{x / 1e6:.2f}M" if x > 1e6 else x for x in BARS.v]},
        {"Stücke": BARS.v},
        {"Diff": BARS.change},
    ],
    ids=lambda other: next(iter(other)),
)
def test_volumes_and_changes_are_no_assets(other):
    body = BARS[["c"]].assign(**other).to_csv()
    assert values(body) == BARS[["c"]].to_numpy().tolist()
    assert f"Left out: '{next(iter(other))}'" in notes(body, layout="history")


def test_the_other_columns_settle_a_thousands_mark():
    rows = [f'"{20 + k}.10.2026","126.{773 + k}"' for k in range(3)]
    assert values("Data,Último,Vol.\n" + ',"38,15M"\n'.join([*rows, ""]))[0] == [126773]
    assert values("Data,Último,Vol.\n" + ',"38.15M"\n'.join([*rows, ""]))[0] == [126.773]
    assert "decimal=comma" in notes("Data,Último\n" + "\n".join(rows), layout="history")


GAPS = CLOSES.reset_index().drop([0, 4, 21])


@pytest.mark.parametrize("frame", [GAPS, GAPS.sort_values("ACME")], ids=["dropped", "sorted"])
@pytest.mark.parametrize(
    "write",
    [
        pd.DataFrame.to_csv,
        lambda frame: frame.reset_index().to_csv(index=False),
        lambda frame: saved(frame.to_excel),
        lambda frame: parquet(frame.assign(__index_level_0__=frame.index), ["__index_level_0__"]),
        lambda frame: open_upload(frame).getvalue(),
    ],
    ids=["csv", "reset", "xlsx", "parquet", "frame"],
)
def test_an_index_with_gaps_is_no_asset(frame, write):
    assert values(write(frame)) == GAPS[["ACME", "LOW"]].to_numpy().tolist()


@pytest.mark.parametrize("step", ["D", "W", "M", "Q", "Y"])
def test_periods_count_by_their_first_days(step):
    periods = pd.period_range("1985-01-01", periods=40, freq=step, name="Period")
    frame = CLOSES.set_axis(periods)
    described = [{"field_name": "Period", "numpy_type": str(periods.dtype)}]
    stored = Table.from_pydict(
        {
            **{k: Array(v.to_numpy().copy()) for k, v in frame.items()},
            "Period": Array(periods.asi8),
        },
        metadata={"pandas": json.dumps({"index_columns": ["Period"], "columns": described})},
    )
    bodies = open_upload(frame).getvalue(), saved(lambda file: write_parquet(stored, file))
    for dataset in map(history, [*bodies, frame.to_csv()]):
        assert dataset.values[0].tolist() == BOTH.tolist()
        miss = np.abs(dataset.dates - periods.start_time.to_numpy())
        assert miss.max() <= np.timedelta64(18 * (step == "Y"), "h")


@pytest.mark.parametrize("frame", [CLOSES.assign(GONE=np.nan, BAD=-1), BY_FIELD, STACKED])
def test_assets_are_picked_and_ordered_by_column_or_ticker(frame):
    assert values(frame.to_csv(), assets="acme") == ONE.tolist()
    both = history(frame.to_csv(), assets="LOW, ACME")
    assert both.values[0].tolist() == BOTH[:, ::-1].tolist()
    assert both.info.read_as.asset_names == ["LOW", "ACME"]
    assert "'NONE'" in (message := refusal(frame.to_csv(), layout="history", assets="NONE"))
    assert "'ACME'" in message


def test_a_column_may_be_picked_beside_a_ticker_or_by_its_number():
    assert values(STACKED.to_csv(), assets="ACME,High") == (ONE + 0.5).tolist()
    assert values(CLOSES.to_csv(header=False), assets="3") == BOTH[:, 1:].tolist()


def test_dates_outside_start_and_end_are_not_read():
    spoilt = CLOSES.astype(object)
    spoilt.iloc[4, 0], spoilt.iloc[31, 1] = -37.63, "closed"
    span = {"start": DAYS[5].date(), "end": DAYS[30].date()}
    assert values(spoilt[::-1].to_csv(), **span) == BOTH[5:31].tolist()
    assert values(CLOSES.shift(freq="16h").to_csv(), end=span["end"]) == BOTH[:31].tolist()
    assert "`start`" in refusal(spoilt[:20].to_csv(), layout="history")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"start": "2030-01-01"}, "start: leaves no date. The file runs from 2026-12-21"),
        ({"start": "2027-01-20", "end": "2027-01-10"}, "leaves no date"),
        ({"assets": "ACME,,LOW"}, "separated by commas"),
        ({"assets": "ACME,acme"}, "twice"),
        ({"layout": "transposed", "assets": "ACME"}, "assets: does not apply to paths"),
        ({"layout": None, "end": "2027-01-10"}, "end: does not apply to paths"),
    ],
)
def test_a_choice_that_cannot_be_honoured_is_refused(options, expected):
    assert expected in refusal(CLOSES.to_csv(), **{"layout": "history"} | options)
