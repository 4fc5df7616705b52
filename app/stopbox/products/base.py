"""What every product shares: its assets, and the assembly of its events into a program."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from pydantic import Discriminator, Field, Tag

from stopbox.contracts.exercise import snapped
from stopbox.market.clock import Clock
from stopbox.models.base import Model, Spot
from stopbox.products.dates import Window
from stopbox.program.events import EVE, MAX_DATES, SAME_DATE, Combination, Party, Program, Role
from stopbox.program.ledger import Ledger
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import (
    ANY_CASE,
    OMITTED,
    Number,
    Refusal,
    Spec,
    list_form,
    parse,
    require,
)

NO_LEVEL = 1e15
"""No underlying reaches it."""
WINDOW_DATES = 64, 480
"""The least and the most dates that stand for "any time", on one factor. Each needs a fit."""
HOLDERS_WINDOW_DATES = 128
"""These do where no such right is the issuer's, since the error then falls much faster."""
WINDOW_DATES_A_YEAR = 252
WINDOW_DATES_FOR_NETWORKS = 96
"""With more, a fit's error is larger than what exercising one date sooner gains."""
COARSEST = 4
"""Those dates come in multiples of it, so that a half and a quarter of them are as even."""

_One = TypeVar("_One")
_Entry = TypeVar("_Entry")
PerDate = Annotated[
    Annotated[_One, Tag("<one>")]
    | Annotated[list[_Entry], Field(min_length=1, max_length=MAX_DATES), Tag("<list>")],
    Discriminator(list_form),
]
"""One value, or one for each date."""


class Context(NamedTuple):
    """What a product may know of the request."""

    clock: Clock
    model: Model
    assets: int
    thinning: int = 1
    """A right at any time gets one in so many of its dates, to extrapolate from."""


Constant = float | Floats | Callable[[Floats], Floats]


@dataclass(frozen=True)
class Draft:
    """An `Event` whose dates may be a window, and whose constants may follow from its dates."""

    name: str
    dates: Floats | Window
    constants: Mapping[str, Constant] = field(default_factory=dict)
    condition: str | None = None
    by: Party | None = None
    pay: str | None = None
    set: Mapping[str, str] = field(default_factory=dict)
    end: bool = False
    role: Role | None = None
    readings: Mapping[str, str] = field(default_factory=dict)
    always: bool = False
    """It comes up on every date of the program, besides its own."""

    def fields(self) -> dict[str, Any]:
        """Those that an `Event` has too."""
        return {name: value for name, value in vars(self).items() if name != "always"}


class Product(Spec):
    """A term sheet. Nothing below `products` knows one by name."""

    takes_rates: ClassVar[bool] = False
    """Whether it has a meaning under a model of interest rates."""
    issuer_decides: ClassVar[bool] = False
    """Whether only the issuer can have a right, so that its price counts as an upper bound."""
    without_rights: ClassVar[str] = "a contract with no right"
    """What a refusal calls it where it has none."""
    first_guesses: ClassVar[Mapping[str, float]] = {}
    """The terms that may be left out where they are solved for, and where that search starts."""

    def program(self, context: Context) -> Program:
        """Its events, or a `Refusal` that names the term which does not fit."""
        raise NotImplementedError

    def european(self, program: Program, context: Context) -> Program:
        """Its `program` with no right before the last date."""
        return program.on_the_last_date()

    def model_for(self, model: Model, clock: Clock) -> Model:
        """The request's model, with whatever it takes from this contract."""
        fitted = model.__dict__.get("swaption_volatilities")
        require(not fitted, "model.swaption_volatilities", "need a swaption: give sigma")
        return model

    def report(self, ledger: Ledger, context: Context) -> dict[str, Any]:
        """The fields of a result that only this kind of contract has."""
        return {}

    def levels(self) -> dict[str, Any]:
        """Its terms that are levels of the underlying, by name: numbers, lists or None."""
        return {}

    def warnings(self, ledger: Ledger, context: Context) -> Iterator[str]:
        """About terms that were probably meant otherwise."""
        return iter(())


class OnAssets(Product):
    """A contract on one underlying, which several assets may make up."""

    underlying: Annotated[Annotated[Combination, ANY_CASE] | None, OMITTED] = None
    """How several assets make one underlying."""
    weights: Annotated[list[Annotated[Number, Field(ge=-1e6, le=1e6)]] | None, OMITTED] = None
    """For a basket, one per asset. Default 1/assets each."""
    initial_prices: Annotated[Annotated[list[Spot], Field(min_length=1)] | None, OMITTED] = None
    """One per asset. Each price is divided by its own, so strikes and levels are fractions."""

    def combination(self, context: Context) -> dict[str, Any]:
        """These terms, checked, as the fields of a program."""
        fields = {name: getattr(self, name) for name in OnAssets.model_fields}
        if context.model.rates:
            for name, value in fields.items():
                require(value is None, f"option.{name}", "has no effect: the short rate underlies")
            return fields
        assets = context.assets
        message = f"is needed for {assets} assets: max, min, geometric or basket"
        require(assets == 1 or self.underlying, "option.underlying", message)
        if self.weights is not None:
            require(self.underlying == "basket", "option.weights", "need underlying 'basket'")
            require(any(self.weights), "option.weights", "must not all be zero")
        for name in ("weights", "initial_prices"):
            message = f"must have one entry for each of the {assets} assets"
            require(fields[name] is None or len(fields[name]) == assets, f"option.{name}", message)
        return fields


def assemble(
    drafts: Sequence[Draft], context: Context, periods: Floats | None = None, **fields: Any
) -> Program:
    """Its periods are those given and the dates of the rights, or by default all of its dates."""
    listed = [np.array(draft.dates) for draft in drafts]
    fixed = _distinct(np.concatenate([*listed, [] if periods is None else periods]))
    windows = [draft.dates for draft in drafts if isinstance(draft.dates, Window)]
    by_issuer = any(x.by == "issuer" and isinstance(x.dates, Window) for x in drafts)
    # A barrier that is watched all the time is as sensitive as an issuer's call.
    most = WINDOW_DATES[1] if by_issuer or any(x.always for x in drafts) else HOLDERS_WINDOW_DATES
    lattice = _lattice(fixed, windows, most, context) if windows else fixed
    message = f"have {len(lattice):,} dates in all, and the limit is {MAX_DATES:,}"
    require(len(lattice) <= MAX_DATES, "option.events", message)
    events, counted = [], [] if periods is None else [snapped(periods, fixed, 2 * SAME_DATE)]
    for draft, given in zip(drafts, listed, strict=True):
        times, any_time = snapped(given, fixed, 2 * SAME_DATE), isinstance(draft.dates, Window)
        times = lattice[(lattice >= times[0]) & (lattice <= times[1])] if any_time else times
        times = lattice if draft.always else times
        if draft.by or (periods is None and draft.role != "quoted"):
            counted.append(times)
        constants = {
            name: np.asarray(value(times) if callable(value) else value, float).tolist()
            for name, value in draft.constants.items()
        }
        event = {"dates": times.tolist(), "constants": constants, "any_time": any_time}
        events += [draft.fields() | event] * bool(len(times))
    fields |= {"events": events, "periods": np.unique(np.concatenate(counted)).tolist()}
    try:
        return parse(Program, fields | {"assets": context.assets})
    except Refusal as refusal:
        raise Refusal(f"option.{refusal.field}", refusal.message) from None


def _distinct(times: Floats) -> Floats:
    times = np.unique(times)
    return times[np.diff(times, prepend=-1.0) > SAME_DATE]


def _lattice(fixed: Floats, windows: list[Window], most: int, context: Context) -> Floats:
    """The dates that stand for any time: even steps, and the instant before anything jumps."""
    model, maturity = context.model, float(fixed[-1])
    require(model.continuous, "option", "cannot have a right at any time: this model has dates")
    jumps = model.payments(context.clock).times
    if not model.has_steady_prices:
        jumps = np.append(jumps, model.change_times(maturity))
    anchors = np.union1d(fixed, snapped(jumps[jumps < maturity], fixed, 2 * SAME_DATE))
    starts, ends = anchors[:-1], anchors[1:]
    inside = np.any([(starts > a - EVE) & (ends < b + EVE) for a, b in windows], axis=0)
    inside &= ends - starts > COARSEST * EVE
    years = float((ends - starts)[inside].sum())
    count = np.clip(WINDOW_DATES_A_YEAR * years, WINDOW_DATES[0], most)
    count = count if model.diffusion(maturity) else min(count, WINDOW_DATES_FOR_NETWORKS)
    found = [anchors, ends[inside] - EVE]
    for start, end in zip(starts[inside], ends[inside], strict=True):
        wanted = (end - start) / years * count
        pieces = COARSEST * math.ceil(wanted / COARSEST - 1e-9) if wanted > 1 else 1
        found.append(np.linspace(start, end, max(pieces // context.thinning, 1) + 1)[1:-1])
    return np.unique(np.concatenate(found))
