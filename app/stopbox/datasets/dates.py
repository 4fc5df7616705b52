"""Put the labels of dates in order. Only the order matters: a request gives the times."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from stopbox.datasets import names
from stopbox.runtime.validation import Refusal
from stopbox.tables.account import Account, clip, quote
from stopbox.tables.cells import number
from stopbox.tables.dates import CALENDARS, MONTH, Key, is_date

NUMBERED = re.compile(r"(\D*?)(\d+(?:[.,]\d+)?)(\D*)")
DOTTED = (
    r"(?P<minor>0?[1-9]|1[0-2])\.(?P<major>(?:19|2[01])\d\d)",
    r"(?P<major>(?:19|2[01])\d\d)\.(?P<minor>0?[1-9]|1[0-2])",
    r"(?P<minor>0[1-9]|[12]\d|3[01])\.(?P<major>0[1-9]|1[0-2])",
)
"""Dates that pass for decimals: 11.2027, 2027.11 and 25.01."""
TENOR = re.compile(r"(\d+) ?([DWMY])", re.IGNORECASE)
TENOR_DAYS = {"D": 1, "W": 7, "M": 365 / 12, "Y": 365}


def _dotted(pattern: str) -> Key:
    def value(text: str) -> float | None:
        parts = re.fullmatch(pattern, text)
        return 100 * int(parts["major"]) + int(parts["minor"]) if parts else None

    return value


def _tenor(text: str) -> float | None:
    parts = TENOR.fullmatch(text)
    return float(parts[1]) * TENOR_DAYS[parts[2].upper()] if parts else None


def _numbered_like(model: str) -> Key:
    """Reads t1, t2, t10: the same words around a number."""
    around = NUMBERED.fullmatch(model)

    def value(text: str) -> float | None:
        parts = NUMBERED.fullmatch(text)
        same = around and parts and parts.group(1, 3) == around.group(1, 3)
        return float(parts[2].replace(",", ".")) if parts and same else None

    return value


def is_time(text: str) -> bool:
    """Whether the label can only be a point in time: a date, `today`, `t3` or `Year 2`."""
    return bool(names.ONE_TIME.fullmatch(text) or names.TODAY.fullmatch(text) or is_date(text))


def is_sequence(labels: Sequence[str]) -> bool:
    """Whether the labels are of a kind that has an order: numbers, dates, months or letters."""
    letters = all(len(text) == 1 for text in labels) and list(labels) == sorted(labels)
    forms = {re.sub(r"\d+", "0", text) for text in labels if not names.TODAY.fullmatch(text)}
    numbered = len(forms) == 1 and "0" in forms.pop()
    return letters or numbered or all(map(MONTH.fullmatch, labels)) or bool(_readings(labels))


def calendar_readings(labels: Sequence[str]) -> list[list[float]]:
    """Each way to read all labels as dates, in seconds since 1970. 01/02/2027 has two."""
    return [times for key in CALENDARS if (times := _read_all(labels, key))]


def _readings(labels: Sequence[str]) -> list[list[float]]:
    """Each way to read all labels as times. 01/02/2027 has two."""
    decimal: Key = lambda text: number(text.replace(",", "."), "point")  # noqa: E731
    for keys in (
        [decimal, *map(_dotted, DOTTED)],
        CALENDARS,
        [_tenor],
        [_numbered_like(labels[-1])],
    ):
        if found := [times for key in keys if (times := _read_all(labels, key))]:
            return found
    return []


def _read_all(labels: Sequence[str], key: Key) -> list[float] | None:
    times = []
    for text in labels:
        time = -float("inf") if names.TODAY.fullmatch(text) else key(text)
        if time is None:
            return None
        times.append(time)
    return times


def date_order(
    labels: Sequence[str],
    sort: bool | None,
    blame: Callable[[int, str], Refusal],
    account: Account,
    *,
    may_sort: bool = False,
) -> list[int] | None:
    """The positions of the dates from first to last, or None to keep the file's order."""
    if sort is False:
        return None
    keep = "sort_dates=false to keep the file's order"
    seen: set[str] = set()
    for position, text in enumerate(labels):
        if text in seen:
            raise blame(
                position,
                f"the date {quote(text)} comes twice. Give each date a label of its own. Several "
                "assets need a long table or a 3-D array.",
            )
        seen.add(text)
    readings = _readings(labels)
    if not readings:
        if sort:
            raise Refusal("sort_dates", "The labels are not all numbers or dates of one form.")
        account.notes.append("The dates' labels have no known order, so the file's was kept.")
        return None
    if any(all(a < b for a, b in pairwise(times)) for times in readings):
        return None
    orders = [sorted(range(len(labels)), key=times.__getitem__) for times in readings]
    if not (sort or may_sort):
        late = next(k for k, (a, b) in enumerate(pairwise(readings[0]), 1) if a >= b)
        raise blame(
            late,
            f"the date {quote(labels[late])} follows {quote(labels[late - 1])}. "
            f"Pass sort_dates=true to sort the dates, or {keep}.",
        )
    for other in orders[1:]:
        if other != orders[0]:
            unclear = next(a for a, b in zip(orders[0], other, strict=True) if a != b)
            message = "could be day first or month first. Write dates as 2027-06-18."
            if number(labels[unclear], "point") is not None:
                message = f"could be a number or a date. Write dates as 2027-06-18, or pass {keep}."
            raise blame(unclear, f"{quote(labels[unclear])} {message}")
    account.notes.append("The dates were put in ascending order.")
    return orders[0]


def record_dates(
    labels: Sequence[str], order: list[int] | None, first_is_today: bool, account: Account
) -> None:
    """Tell the user the first and the last date."""
    first, last = (order[0], order[-1]) if order else (0, -1)
    account.facts.update(first_date=clip(labels[first]), last_date=clip(labels[last]))
    if names.TODAY.fullmatch(labels[first]) and not first_is_today:
        account.notes.append(f"The date {quote(labels[first])} was read as an exercise date.")
