"""Calendar dates, in the spellings that files have."""

import re
from collections.abc import Callable
from datetime import datetime

from stopbox.tables.cells import number

DAY_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%Y %m", "%m %Y"),
    *("%d %b %Y", "%d %b %y", "%b %d %Y", "%b %Y", "%b %y", "%d %B %Y", "%B %d %Y", "%B %Y"),
    *("%d%b%Y", "%d%b%y", "%b %d %y", "%Y %b %d"),
)
"""After punctuation has become spaces."""

CLOCK = re.compile(
    r"[ T]+(\d{1,2}):(\d\d)(?::(\d\d)(?:\.0+)?)?(?: ?([AP])M)?(?: UTC| GMT)?$", re.IGNORECASE
)
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ", re.IGNORECASE)
MONTH = re.compile(r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?", re.IGNORECASE)
LONGEST_DATE = 50
"""Characters, with a weekday and a time of day."""
DATE_SHAPE = re.compile(rf"\d[-/. ]+\d|\d[TW]\d|{MONTH.pattern}", re.IGNORECASE)
"""A quick test that spares most words and numbers the slow ones."""
EPOCH = datetime(1970, 1, 1)

Key = Callable[[str], float | None]


def _iso(text: str) -> float | None:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.timestamp() if moment.tzinfo else (moment - EPOCH).total_seconds()


def _calendar(form: str) -> Key:
    def seconds(text: str) -> float | None:
        of_day, text = 0, WEEKDAY.sub("", text)
        if clock := CLOCK.search(text):
            hour = int(clock[1]) % 12 + 12 * (clock[4] in "Pp") if clock[4] else int(clock[1])
            of_day = 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)
            text = text[: clock.start()]
        try:
            day = datetime.strptime(re.sub(r"[-/., ]+", " ", text).strip(), form)
        except ValueError:
            return None
        return (day - EPOCH).total_seconds() + of_day

    return seconds


CALENDARS = (_iso, *map(_calendar, DAY_FORMATS))


def is_date(text: str) -> bool:
    """Whether the label is a calendar date."""
    if len(text) > LONGEST_DATE or not DATE_SHAPE.search(text) or number(text, "point") is not None:
        return False
    return any(key(text) is not None for key in CALENDARS)
