"""One instant has one day and one decision, however it is written, for quotes and for policies."""

from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

import stopbox
from stopbox.market import clock as clocks
from stopbox.market.calendars import EXCHANGES
from stopbox.market.clock import Clock
from stopbox.policies.document import PolicyDocument
from stopbox.policies.timing import Timing
from stopbox.pricing import engine
from stopbox.schema.request import PricingRequest
from tests.quotes.asking import quoted
from tests.support.requests import american, european, market, option

HOUR = 1 / 365 / 24
OFFSETS = [timezone(timedelta(hours=hours)) for hours in (-11, 0, 14)]


def call_before(ex_time, today=None, calendar=None, maturity="2027-03-19"):
    """Deep in the money, with a dividend far above the interest and the insurance."""
    model = market(100, 0.2, 0.04) | {"dividends": [{"time": ex_time, "amount": 2}]}
    dates = {"valuation_date": today, "calendar": calendar}
    return quoted(option("call", 80, american(maturity)), model, decisions=True, **dates)


@pytest.mark.parametrize("today", ["2027-02-09", "2027-02-09T15:30:00-05:00"])
@pytest.mark.parametrize("maturity", ["2027-03-19", "2027-02-10"])
@pytest.mark.parametrize(
    "ex_time",
    ["2027-02-10", "2027-02-10T00:00:00-05:00", "2027-02-10T14:30:00Z", "2027-02-09T20:00-05:00"],
)
def test_a_call_is_exercised_on_the_eve_however_the_ex_date_is_written(today, maturity, ex_time):
    answer = call_before(ex_time, today, "NYSE", maturity)
    assert answer["action"] == "stop"
    by_date = call_before("2027-02-10", today, "NYSE", maturity)
    assert answer["hold_value"] == pytest.approx(by_date["hold_value"], abs=1e-3)
    assert 18 < answer["hold_value"] < 18.4


@pytest.mark.parametrize("today", ["2027-02-09", "2027-02-09T15:30:00-05:00"])
def test_a_dividend_after_tomorrows_close_can_wait(today):
    assert call_before("2027-02-10T20:00:00-05:00", today, "NYSE")["action"] == "continue"


@pytest.mark.parametrize(("years", "action"), [(0.00274, "stop"), (0.00547, "continue")])
def test_a_dividend_in_years_belongs_to_the_nearer_day(years, action):
    assert call_before(years, maturity=0.1)["action"] == action


@pytest.mark.parametrize("calendar", EXCHANGES)
@pytest.mark.parametrize(("day", "action"), [(8, "continue"), (9, "stop"), (10, "continue")])
def test_an_instant_gets_one_answer_in_every_offset(calendar, day, action):
    instant = datetime(2027, 2, day, 10, 30, tzinfo=ZoneInfo(EXCHANGES[calendar].zone))
    first, *others = (call_before("2027-02-10", instant.astimezone(o), calendar) for o in OFFSETS)
    assert first["action"] == action
    assert others == [first, first]


def test_a_date_means_the_close_once_the_valuation_has_an_hour():
    clock = Clock(datetime.fromisoformat("2027-03-12T15:00:00Z"), "act/365f", "NYSE")
    assert clock.years(date(2027, 3, 12), "") == pytest.approx(6 * HOUR)
    assert clock.years(date(2027, 3, 15), "") == pytest.approx(77 * HOUR)  # Summer time has begun.
    assert clock.daily(date(2027, 3, 15), "") == pytest.approx([6 * HOUR, 77 * HOUR])
    assert clock.date_at(12 * HOUR) == date(2027, 3, 12)
    evening = Clock(datetime.fromisoformat("2027-03-13T01:00:00Z"), "act/365f", "NYSE")
    assert evening.years(date(2027, 3, 12), "") == 0


def test_an_option_that_expires_today_runs_until_the_close():
    settings = {"valuation_date": "2027-03-19T14:30:00Z", "calendar": "NYSE"}
    by_date, by_hour = (
        quoted(option("put", 100, european(end)), market(100, 0.2, 0.04), **settings)
        for end in ("2027-03-19", "2027-03-19T16:00:00-04:00")
    )
    assert by_date == by_hour
    assert by_date["price"] == pytest.approx(0.3989 * 20 * (5.5 * HOUR) ** 0.5, rel=0.01)


def test_today_is_the_exchanges(monkeypatch):
    class Stopped(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime(2027, 2, 9, 23, 30, tzinfo=UTC).astimezone(tz)

    monkeypatch.setattr(clocks, "datetime", Stopped)
    assert [clocks.today(name).day for name in ("ASX", "nyse", "weekdays", None)] == [10, 9, 9, 9]


def test_a_policy_decides_on_the_same_days_as_a_quote():
    model = market(100, 0.2, 0.04) | {"dividends": [{"time": "2027-02-09T23:00:00Z", "amount": 2}]}
    request = {"option": option("call", 80, american("2027-02-19")), "model": model}
    request |= {"valuation_date": "2027-02-04T23:30:00Z", "calendar": "ASX"}
    request = PricingRequest.model_validate(request | {"method": {"engine": "deterministic"}})
    decider = stopbox.Decider(engine.price(request).policy)
    states = [{"prices": [100], "date": f"2027-02-{day:02}"} for day in (8, 9, 10)]
    assert [one["action"] for one in decider.decide_many(states)] == [
        "continue",
        "stop",
        "continue",
    ]


def test_a_policy_stored_without_exchange_hours_keeps_its_dates():
    exercise = {"style": "bermudan", "times": ["2027-03-01", "2027-04-01"]}
    periods = [{"period": k, "time": days / 365, "boxes": []} for k, days in ((1, 21), (2, 52))]
    stored = {"format": 1, "option": option("put", 100, exercise), "features": ["underlying"]}
    stored |= {"valuation_date": "2027-02-08T23:30:00Z", "calendar": "ASX", "periods": periods}
    timing = Timing.of(PolicyDocument.model_validate(stored))
    assert timing.at_date(date(2027, 3, 1)) == timing.dates[0]
