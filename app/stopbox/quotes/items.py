"""The items of a request, checked and resolved, and the limit on their work."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from stopbox.contracts.exercise import American
from stopbox.contracts.option import Option
from stopbox.market.clock import Clock
from stopbox.models.base import Model
from stopbox.models.local_volatility import LocalVolatility
from stopbox.quotes.book import Book
from stopbox.quotes.budget import TooMuchWork, expect
from stopbox.quotes.plain import PlainItems
from stopbox.quotes.request import QuoteError, QuoteItem, QuoteSettings
from stopbox.quotes.resolve import Resolved, book_of, joined, resolve
from stopbox.quotes.scope import TYPE_NAMES, QuotedModel, check_kinds, model_class, why_not
from stopbox.quotes.surfaces import count_checks
from stopbox.quotes.work import count_work
from stopbox.runtime.arrays import Floats
from stopbox.runtime.threads import spans
from stopbox.runtime.validation import Refusal, parse
from stopbox.schema.plausibility import input_warnings

Parsed = TypeVar("Parsed", bound=BaseModel)

COUNTED_TOGETHER = 2048
"""Items and events."""
CHECKED_TOGETHER = 256
"""Items checked in one native call, during which no other thread of the process can run."""
_NO_OPTION = Resolved((1.0, 1.0, 1.0))
"""Keeps the place of an item with an error. It has expired, and so costs nothing."""


class Expired(Refusal):
    """An option that has run out. A book may well hold one, so it spares the other items."""


Entry = tuple[str | int | None, Resolved, float | None, list[str]]
"""An item's id, option, market price and warnings."""


class Items(NamedTuple):
    """Entry k of everything belongs to item k."""

    ids: list[str | int | None]
    book: Book
    market_prices: Floats
    """NaN where none is given."""
    warnings: list[list[str]]
    errors: dict[int, QuoteError]


def read_items(settings: QuoteSettings, raw: Sequence[object], lenient: bool = False) -> Items:
    """A bad item, or too much work, refuses them all. If `lenient`, a bad item gets an error."""
    items = Items([], book_of([]), np.empty(len(raw)), [], {})
    books, work = [items.book], 0.0
    for piece in _pieces(_entries(settings, raw, lenient, items.errors)):
        ids, options, prices, warnings = zip(*piece, strict=True)
        own = items.market_prices[len(items.ids) : len(items.ids) + len(ids)]
        own[:] = np.array(prices, float)
        items.ids.extend(ids)
        items.warnings.extend(warnings)
        books.append(book_of(options))
        work += count_work(books[-1], ~np.isnan(own), settings)
        expect(work)
    return items._replace(book=joined(books))


def _pieces(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    """Cut so that the work is counted every few milliseconds."""
    piece, size = [], 0
    for entry in entries:
        piece.append(entry)
        size += 1 + len(entry[1].events)
        if size >= COUNTED_TOGETHER:
            yield piece
            piece, size = [], 0
    if piece:
        yield piece


def _entries(
    settings: QuoteSettings, raw: Sequence[Any], lenient: bool, errors: dict[int, QuoteError]
) -> Iterator[Entry]:
    shared = settings.model or {}
    reader, plain = _Reader(shared, settings.clock), PlainItems(shared, settings.clock)
    for piece in spans(len(raw), CHECKED_TOGETHER):
        for k, item in zip(piece, plain.sift(raw[piece.start : piece.stop]), strict=True):
            if item and (found := plain.resolve(item)):
                yield item.get("id"), found[0], item.get("market_price"), found[1]
                continue
            try:
                yield reader.read(raw[k])
            except TooMuchWork:
                raise
            except Refusal as refusal:
                if not (lenient or isinstance(refusal, Expired)):
                    place = _place(refusal.field, k, raw[k], shared)
                    raise Refusal(place, refusal.message) from None
                errors[k] = {"field": refusal.field, "message": refusal.message}
                yield raw[k].get("id"), _NO_OPTION, None, []


def _place(name: str, k: int, item: Any, shared: Mapping[str, Any]) -> str:
    """A field's path in the request. That of a model lies in the item unless it was shared."""
    first, _, rest = name.partition(".")
    if first == "model" and rest:
        key = rest.partition(".")[0]
        if key in shared and key not in (item.get("model") or ()):
            return name
    return name if first in ("valuation_date", "calendar") else f"items.{k}.{name}".rstrip(".")


class _Reader:
    """Reads any item, with the checks of a pricing. Shared dividends are read only once."""

    def __init__(self, shared: Mapping[str, Any], clock: Clock) -> None:
        self._clock = clock
        check_kinds(None, shared)
        # Only the curves are resolved, as a surface need not suit the example's spot.
        filled = Model.resolved(_parse_model({**model_class(shared).example, **shared}), clock)
        self._shared = {name: getattr(filled, name) for name in shared}
        self._payments = filled.payments(clock)
        self._shared_surface: LocalVolatility | None = None

    def _model(self, own: Mapping[str, Any], implied: bool) -> QuotedModel:
        """A shared surface is checked and fitted once, for all the items that change nothing."""
        if self._shared_surface and not own:
            return self._shared_surface
        fields = {**self._shared, **own}
        if implied and model_class(fields) is not LocalVolatility:
            fields.setdefault("volatility", 0.0)
        model = _parse_model(fields)
        if not isinstance(model, LocalVolatility):
            return model.resolved(self._clock)
        count_checks(model)
        model = model.resolved(self._clock)
        if not own:
            self._shared_surface = model
        return model

    def read(self, raw: object) -> Entry:
        """Or raise a `Refusal`, whose field lies within the item."""
        if isinstance(raw, Mapping):
            check_kinds(raw.get("option"), raw.get("model"))
        item, clock = _validated(QuoteItem, raw), self._clock
        option, own = item.option, item.model or {}
        implied = item.market_price is not None
        model = self._model(own, implied)
        if refusal := why_not(option, model):
            raise refusal
        if implied:
            model = model.flattened(0.0)
        self._check_alive(option)
        payments = model.payments(clock) if "dividends" in own else self._payments
        resolved = resolve(option, model, payments, clock)
        warnings = [*input_warnings(option, model, clock), *_warnings(option, resolved)]
        warnings += resolved.surface_warnings
        return item.id, resolved, item.market_price, warnings

    def _check_alive(self, option: Option) -> None:
        maturity, field = option.exercise.maturity, "option.exercise.maturity"
        if isinstance(maturity, date) and self._clock.signed_years(maturity, field) < 0:
            raise Expired(field, "lies before valuation_date: the option has expired")


def _parse_model(fields: Mapping[str, Any]) -> QuotedModel:
    kind = model_class(fields)
    try:
        return _validated(kind, {**fields, "type": TYPE_NAMES[kind]})
    except Refusal as refusal:
        raise refusal.within("model.") from None


def _validated(kind: type[Parsed], data: object) -> Parsed:
    """`parse`, whose copying is needed only for NumPy's values and for a refusal."""
    with suppress(ValidationError):
        return kind.model_validate(data)
    return parse(kind, data)


def _warnings(option: Option, resolved: Resolved) -> Iterator[str]:
    """About how the quote took the contract."""
    exercise = option.exercise
    if option.barrier and resolved.settled:
        yield "The barrier has been decided already, and has left only the rebate, if there is one."
    elif option.barrier:
        yield from option.barrier.warnings(
            isinstance(exercise, American), True, len(resolved.events)
        )
    if isinstance(exercise, American) and exercise.periods and not option.value_depends_on_dates:
        yield "`periods` sizes a simulation's grid. This quote allows exercise at any time."
