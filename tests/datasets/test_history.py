"""Price histories, in the shapes that vendors give them. The numbers are invented."""

import numpy as np
import pandas as pd
import pytest

from stopbox.tables import limits
from tests.datasets.reading import npy, read, refusal, saved, walks

DAYS = pd.bdate_range("2026-12-21", periods=41, name="Date").drop("2026-12-25")
CLOSES = pd.DataFrame(walks(2, 40).T * [1, 16], DAYS, ["ACME", "LOW"]).round(2)
ONE, BOTH = CLOSES[["ACME"]].to_numpy(), CLOSES.to_numpy()


def bars(close=CLOSES.ACME) -> pd.DataFrame:
    columns = {"Open": close - 0.25, "High": close + 0.5, "Low": close - 0.5, "Close": close}
    return pd.DataFrame(columns).assign(Volume=1_200_300)


def history(body, **options):
    return read(body, layout="history", **options)


def dated(frame, form: str) -> pd.DataFrame:
    return frame.set_axis(frame.index.strftime(form))


YAHOO = bars(CLOSES.ACME + 3).assign(**{"Adj Close": CLOSES.ACME})
BY_TICKER = pd.concat({t: bars(CLOSES[t]) for t in CLOSES}, axis=1, names=["Ticker", "Price"])
BY_FIELD = BY_TICKER.swaplevel(axis=1).sort_index(axis=1)
STACKED = pd.concat({t: bars(CLOSES[t]) for t in CLOSES}, names=["Ticker"])
NASDAQ = dated(bars(), "%m/%d/%Y")[::-1].map("${}".format).rename(columns={"Close": "Close/Last"})
STOOQ = dated(bars(), "%Y%m%d").reset_index().assign(ticker="ACME.US", per="D", time="000000")
STOOQ = STOOQ[["ticker", "per", "Date", "time", *bars()]].rename(columns=lambda n: f"<{n.upper()}>")
FRED = CLOSES.reindex(pd.bdate_range("2026-12-18", DAYS[-1], name="observation_date"))
SERIAL = CLOSES.set_axis((DAYS - pd.Timestamp("1899-12-30")).days)
POLISH = ["Otwarcie", "Najwyzszy", "Najnizszy", "Zamkniecie", "Wolumen"]

FILES = {
    "yahoo": (YAHOO.to_csv(), ONE),
    "yahoo with a holiday": (YAHOO.reindex(FRED.index).to_csv(na_rep="null"), ONE),
    "yahoo's page": (
        dated(YAHOO, "%b %d, %Y")[::-1]
        .rename(columns={"Adj Close": "Adj Close**"})
        .to_csv(sep="\t")
        + "Dec 21, 2026\t0.24 Dividend\n*Close price adjusted for splits.\n",
        ONE,
    ),
    "yfinance, one ticker": (BY_FIELD.xs("ACME", axis=1, level=1, drop_level=False).to_csv(), ONE),
    "yfinance by field": (BY_FIELD.to_csv(), BOTH),
    "yfinance by ticker": (BY_TICKER.to_csv(), BOTH),
    "yfinance without level names": (BY_FIELD.rename_axis([None, None], axis=1).to_csv(), BOTH),
    "yfinance with its index reset": (BY_FIELD.reset_index().to_csv(), BOTH),
    "yfinance with remarks": (BY_FIELD.to_csv().replace("\n", ",checked\n"), BOTH),
    "yfinance in a workbook": (saved(BY_FIELD.to_excel), BOTH),
    "yfinance by ticker in a workbook": (saved(BY_TICKER.to_excel), BOTH),
    "yfinance in Tokyo": (bars().tz_localize("Asia/Tokyo").assign(Dividends=0.0).to_csv(), ONE),
    "yfinance's closes": (CLOSES.to_csv(), BOTH),
    "stooq": (bars().to_csv(), ONE),
    "stooq in Polish": (bars().set_axis(POLISH, axis=1).to_csv(index_label="Data"), ONE),
    "stooq in bulk": (STOOQ.to_csv(index=False), ONE),
    "nasdaq": (NASDAQ.to_csv(), ONE),
    "nasdaq with spaces": (NASDAQ.to_csv().replace(",", ", "), ONE),
    "fred": (FRED.to_csv(), BOTH),
    "fred with dots": (FRED.ACME.to_csv(index_label="DATE", na_rep="."), ONE),
    "fred in a workbook": (saved(lambda file: FRED.to_excel(file, na_rep="#N/A")), BOTH),
    "a price among bars": (
        bars().rename(columns={"Close": "Price"}).assign(**{"Change %": "0.5%"}).to_csv(),
        ONE,
    ),
    "the close before": (bars().assign(**{"Prev Close": 7.5}).to_csv(), ONE),
    "quantmod": (pd.concat([YAHOO.add_prefix("A.")], axis=1).to_csv(sep=" "), ONE),
    "names with tickers": (BY_FIELD.set_axis(map("_".join, BY_FIELD), axis=1).to_csv(), BOTH),
    "stacked": (STACKED.to_csv(), BOTH),
    "stacked by date": (STACKED.swaplevel().sort_index().to_csv(), BOTH),
    "melted": (CLOSES.melt(ignore_index=False).to_csv(), BOTH),
    "row numbers": (CLOSES.reset_index().to_csv(), BOTH),
    "no header": (CLOSES.to_csv(header=False), BOTH),
    "titles": ("Closing prices\nAs of,2027-02-15\n\n" + CLOSES.to_csv() + "\nSource: us\n", BOTH),
    "german": (dated(CLOSES, "%d.%m.%Y").to_csv(sep=";", decimal=","), BOTH),
    "day first": (dated(CLOSES, "%d/%m/%y").to_csv(), BOTH),
    "weekdays": (dated(CLOSES, "%a %d %b %Y").to_csv(), BOTH),
    "serial dates": (SERIAL.to_csv(), BOTH),
    "serial dates under FRED's name": (SERIAL.to_csv(index_label="observation_date"), BOTH),
    "json": (CLOSES.reset_index().to_json(orient="records", date_format="iso"), BOTH),
    "unix time": (CLOSES.set_axis(DAYS.as_unit("ms").astype("int64")).to_csv(), BOTH),
    "a row twice": (pd.concat([CLOSES, CLOSES[-1:]]).to_csv(), BOTH),
}


@pytest.mark.parametrize("name", FILES)
def test_a_download_gives_its_closes_oldest_first(name):
    body, expected = FILES[name]
    dataset = history(body)
    assert dataset.values.tolist() == [expected.tolist()]
    assert np.array_equal(dataset.dates, DAYS.to_numpy())
    assert dataset.info.history.latest_prices == expected[-1].tolist()
    assert dataset.info.history.warnings == []
    if expected is BOTH and name != "no header":
        assert dataset.info.read_as.asset_names == ["ACME", "LOW"]


@pytest.mark.parametrize("name", FILES)
def test_a_download_is_never_read_as_paths(name):
    assert "history" in refusal(FILES[name][0])


def test_skipping_a_header_does_not_hide_a_history():
    assert "layout=history, with no skip_rows" in refusal(BY_FIELD.to_csv(), skip_rows=1)


@pytest.mark.parametrize(("step", "per_year"), [("B", 261), ("W", 52.2), ("ME", 12)])
def test_the_volatility_is_yearly_at_any_frequency(step, per_year):
    returns = np.random.default_rng(0).normal(0, 0.3 / per_year**0.5, 1500)
    days = pd.date_range("1900-01-01", periods=1500, freq=step)
    found = history(pd.Series(np.exp(returns.cumsum()), days).to_csv()).info.history
    assert found.returns_per_year == pytest.approx(per_year, rel=0.005)
    assert found.years == pytest.approx(1499 / per_year, rel=0.005)
    assert found.volatilities == [pytest.approx(0.3, rel=0.05)]


def test_assets_are_kept_on_the_dates_that_they_share():
    holed = CLOSES.copy()
    holed.iloc[:5, 0] = holed.iloc[20, 1] = np.nan
    dataset = history(holed.to_csv())
    assert dataset.values[0].tolist() == holed.dropna().to_numpy().tolist()
    assert "skipped: 6. 'ACME' has none on 5" in " ".join(dataset.info.read_as.notes)


@pytest.mark.parametrize(
    ("factor", "expected"),
    [(1 / 2, "2-for-1"), (2 / 3, "3-for-2"), (10, "1-for-10"), (1 / 70, "wrong price"), (0.8, "")],
)
def test_a_jump_like_a_split_is_named_and_a_crash_is_not(factor, expected):
    jumped = CLOSES.copy()
    jumped.iloc[25:, 1] *= factor
    warnings = history(jumped.to_csv()).info.history.warnings
    assert len(warnings) == bool(expected)
    assert all(word in "".join(warnings) for word in (expected, "LOW", "2027-01-26") if expected)


def test_a_gap_is_named():
    (warning,) = history(CLOSES.drop(DAYS[10:30]).to_csv()).info.history.warnings
    assert "between 2027-01-04 and 2027-02-02" in warning


def test_day_and_month_are_told_apart_only_on_evidence():
    def last_date(days, form, name="Close"):
        frame = pd.DataFrame({name: ONE[: len(days), 0]}, days.strftime(form))
        return history(frame.to_csv()).info.read_as.last_date

    two_weeks = pd.bdate_range("2027-02-01", periods=10)
    months = pd.date_range("2025-01-01", periods=24, freq="MS")
    for form in ("%m/%d/%Y", "%d/%m/%Y"):
        assert last_date(two_weeks, form) == "2027-02-12"
        assert last_date(months, form) == "2026-12-01"
    assert last_date(two_weeks[:5], "%m/%d/%Y", "Close/Last") == "2027-02-05"
    with pytest.raises(ValueError, match="day first or month first"):
        last_date(two_weeks[:5], "%m/%d/%Y")


def test_the_time_of_day_may_have_its_own_column():
    body = "Date,Time,Close\n20270104,093000,5.5\n20270104,100000,5.6\n20270105,093000,5.7\n"
    assert history(body).info.read_as.last_date == "2027-01-05T09:30:00"


def test_rows_without_dates_are_trading_days_if_the_user_says_so():
    assert "sort_dates=false" in refusal(npy(BOTH), layout="history")
    dataset = history(npy(BOTH), sort_dates=False)
    assert (dataset.values[0].tolist(), dataset.dates) == (BOTH.tolist(), None)
    assert dataset.info.history.returns_per_year == pytest.approx(252)


@pytest.mark.parametrize(
    ("body", "options", "expected"),
    [
        (np.log(CLOSES).diff().to_csv(), {}, "not returns"),
        (CLOSES[:2].to_csv(), {}, "needs 3 dates"),
        (CLOSES.assign(GONE=np.nan).to_csv(), {}, "'GONE' has none"),
        (STACKED.droplevel(0).to_csv(), {}, "Row 2, column 5: the date '2026-12-21' comes again"),
        (CLOSES.to_csv() + "Mean,80.5,1290.5\n", {}, "Row 42, column 1: 'Mean' is not a date"),
        (CLOSES.to_csv() + "2027-02-16,8o.5,1290.5\n", {}, "Row 42, column 2"),
        (CLOSES.to_csv() + "2027-02-16,80.5,1,290.5\n", {}, "Row 42, column 4"),
        (bars().to_csv(header=False), {}, "none is named `Close`"),
        (bars().drop(columns="Close").to_csv(), {}, "none is named `Close`"),
        (CLOSES.set_axis(["path 1", "path 2"], axis=1).to_csv(), {}, "layout=transposed"),
        (CLOSES.to_csv(), {"first_is_today": True}, "first_is_today: does not apply"),
        (CLOSES[::-1].to_csv(), {"sort_dates": False}, "sort_dates: cannot keep"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(body, options, expected):
    assert expected in refusal(body, layout="history", **options)


def test_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_HISTORY_VALUES", BOTH.size - 1)
    with pytest.raises(limits.TooLarge, match="at most 79 values"):
        history(CLOSES.to_csv())
