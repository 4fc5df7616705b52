"""The items of a request, checked and resolved, and the limit on their work."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from stopbox.contracts.exercise import American
from stopbox.contracts.option import Option
from stopbox.market.clock import Clock
from stopbox.models.base import Model
from stopbox.models.local_volatility import LocalVolatility
from stopbox.quotes.book import Book
from stopbox.quotes.budget import TooMuchWork, expect
from stopbox.quotes.plain import PlainItem, PlainItems
from stopbox.quotes.positions.holding import Holding, learned_holding
from stopbox.quotes.request import LearnedItem, QuoteError, QuoteItem, QuoteSettings, ShareItem
from stopbox.quotes.resolve import Resolved, book_of, joined, resolve
from stopbox.quotes.scope import TYPE_NAMES, QuotedModel, check_kinds, model_class, why_not
from stopbox.quotes.surfaces import count_checks
from stopbox.quotes.work import count_work
from stopbox.runtime.arrays import Floats
from stopbox.runtime.threads import spans
from stopbox.runtime.validation import Refusal, require, validated
from stopbox.schema.plausibility import input_warnings

COUNTED_TOGETHER = 2048
"""Items and events."""
CHECKED_TOGETHER = 256
"""Items checked in one native call, during which no other thread of the process can run."""
_NO_OPTION = Resolved((1.0, 1.0, 1.0))
"""Keeps the place of a learned item, or of one with an error. It has expired, and costs nothing."""


class Expired(Refusal):
    """An option that has run out. A book may well hold one, so it spares the other items."""


Entry = tuple[Holding, Resolved, float | None, list[str]]
"""An item's position, option, market price and warnings."""


class Items(NamedTuple):
    """Entry k of everything belongs to item k."""

    ids: list[str | int | None]
    book: Book
    market_prices: Floats
    """NaN where none is given."""
    warnings: list[list[str]]
    errors: dict[int, QuoteError]
    holdings: Sequence[Holding] = ()


def read_items(settings: QuoteSettings, raw: Sequence[object], lenient: bool = False) -> Items:
    """A bad item, or too much work, refuses them all. If `lenient`, a bad item gets an error."""
    items = Items([], book_of([]), np.empty(len(raw)), [], {})
    books, holdings, work = [items.book], list[Holding](), 0.0
    for piece in _pieces(_entries(settings, raw, lenient, items.errors)):
        held, options, prices, warnings = zip(*piece, strict=True)
        own = items.market_prices[len(holdings) : len(holdings) + len(held)]
        own[:] = np.array(prices, float)
        holdings += held
        items.warnings.extend(warnings)
        books.append(book_of(options))
        work += count_work(books[-1], ~np.isnan(own), settings)
        expect(work)
    return items._replace(ids=[each.id for each in holdings], book=joined(books), holdings=holdings)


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
    markets = _Markets(settings)
    for piece in spans(len(raw), CHECKED_TOGETHER):
        for k, item in zip(piece, PlainItems.sift(raw[piece.start : piece.stop]), strict=True):
            try:
                yield (item and markets.read_plain(item)) or markets.read(raw[k])
            except TooMuchWork:
                raise
            except Refusal as refusal:
                if not (lenient or isinstance(refusal, Expired)):
                    place = _place(refusal.field, k, raw[k], settings)
                    raise Refusal(place, refusal.message) from None
                errors[k] = {"field": refusal.field, "message": refusal.message}
                yield _holding_with_error(raw[k]), _NO_OPTION, None, []


def _holding_with_error(item: Mapping[str, Any]) -> Holding:
    """No total counts it, but its quantity still asks for totals."""
    return Holding(item.get("id"), None if item.get("quantity") is None else 0.0)


def _place(name: str, k: int, item: Any, settings: QuoteSettings) -> str:
    """A field's path in the request. That of a model lies in the item unless it was shared."""
    first, _, rest = name.partition(".")
    if first == "model" and rest:
        market, key = item.get("market"), rest.partition(".")[0]
        named = isinstance(market, str) and (settings.markets or {}).get(market)
        if key in (named or settings.model or ()) and key not in (item.get("model") or ()):
            return f"markets.{market}.{rest}" if named else name
    shared = first in ("valuation_date", "calendar", "markets")
    return name if shared else f"items.{k}.{name}".rstrip(".")


class _Market:
    """The shared model, or one of the named. A plain one is read the long way only if need be."""

    def __init__(self, fields: Mapping[str, Any], clock: Clock, place: str) -> None:
        self._fields, self._clock, self._place = fields, clock, place
        self.plain = PlainItems(fields, clock)
        if "dividends" in fields or not self.plain.suits_market:
            _ = self.reader  # Refuses a bad market, even if no item names it.

    @cached_property
    def reader(self) -> "_Reader":
        expect(0)  # Thousands of markets take seconds, and the caller may have gone.
        try:
            return _Reader(self._fields, self._clock)
        except Refusal as refusal:
            field = refusal.field
            field = self._place + field[len("model") :] if field.startswith("model") else field
            raise Refusal(field, refusal.message) from None

    def spot(self, own: Mapping[str, Any] | None = None) -> float:
        """For a share or a learned position, which need no other field."""
        if own:
            kind = {"type": self._fields["type"]} if "type" in self._fields else {}
            changed = _Market({**kind, **own}, self._clock, "model")
            if "spot" in own:
                return changed.spot()
        require("spot" in self._fields, f"{self._place}.spot", "Field required")
        spots = np.ravel(self._fields["spot"])
        require(len(spots) == 1, f"{self._place}.spot", "must be one number, for one asset")
        return float(spots[0])


class _Markets:
    """Reads each item in the market that it names."""

    def __init__(self, settings: QuoteSettings) -> None:
        self._settings, clock = settings, settings.clock
        self._markets: dict[str | None, _Market] = {
            name: _Market(fields, clock, f"markets.{name}")
            for name, fields in (settings.markets or {}).items()
        }
        self._markets[None] = _Market(settings.model or {}, clock, "model")

    def _named(self, name: str | None) -> _Market:
        if name not in self._markets:
            raise self._settings.unknown_market("market", str(name))
        return self._markets[name]

    def read_plain(self, item: PlainItem) -> Entry | None:
        """None if it must go the long way after all."""
        name = item.get("market")
        if not (found := self._named(name).plain.resolve(item)):
            return None
        holding = Holding(item.get("id"), item.get("quantity"), (name,) if name else ())
        return holding, found[0], item.get("market_price"), found[1]

    def read(self, raw: object) -> Entry:
        """Or raise a `Refusal`, whose field lies within the item unless it is a market's."""
        sent = raw if isinstance(raw, Mapping) else {}
        if "policy_id" in sent:
            require("option" not in sent, "policy_id", "takes the place of option: give only one")
            learned, today = validated(LearnedItem, raw), self._settings.valuation_date
            holding = learned_holding(learned, lambda name: self._named(name).spot(), today)
            return holding, _NO_OPTION, None, []
        option = sent.get("option")
        is_share = isinstance(option, Mapping) and str(option.get("type")).lower() == "share"
        check_kinds(None if is_share else option, sent.get("model"))
        item = validated(ShareItem, raw) if is_share else validated(QuoteItem, raw)
        market = self._named(item.market)
        holding = Holding(item.id, item.quantity, (item.market,) if item.market else (), is_share)
        if isinstance(item, ShareItem):  # It is valued as a call on a strike of 0 that expires now.
            return holding, Resolved((1.0, market.spot(item.model), 0.0)), None, []
        resolved, warnings = market.reader.read(item)
        return holding, resolved, item.market_price, warnings


class _Reader:
    """Reads any option, with the checks of a pricing. Shared dividends are read only once."""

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

    def read(self, item: QuoteItem) -> tuple[Resolved, list[str]]:
        """With its warnings."""
        option, own, clock = item.option, item.model or {}, self._clock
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
        return resolved, warnings

    def _check_alive(self, option: Option) -> None:
        maturity, field = option.exercise.maturity, "option.exercise.maturity"
        if isinstance(maturity, date) and self._clock.signed_years(maturity, field) < 0:
            raise Expired(field, "lies before valuation_date: the option has expired")


def _parse_model(fields: Mapping[str, Any]) -> QuotedModel:
    kind = model_class(fields)
    try:
        return cast(QuotedModel, validated(kind, {**fields, "type": TYPE_NAMES[kind]}))
    except Refusal as refusal:
        raise refusal.within("model.") from None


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
