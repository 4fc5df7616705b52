"""Every contract that a request may name."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, BeforeValidator, Discriminator, Field, Tag

from stopbox.contracts.option import Option
from stopbox.market.clock import Clock
from stopbox.models.base import Model
from stopbox.products.base import Context, Product
from stopbox.products.bond import Bond
from stopbox.products.custom import Custom
from stopbox.products.note import Note
from stopbox.products.option import OptionEvents
from stopbox.products.swaption import Swaption
from stopbox.products.swing import Swing
from stopbox.program.events import Program
from stopbox.runtime.validation import Refusal

_PRODUCTS: dict[str, type[Product]] = {
    "note": Note,
    "bond": Bond,
    "swaption": Swaption,
    "custom": Custom,
}
_OPTIONS = ("call", "put", "asset", "rewards")


def _kind(value: Any) -> str:
    if isinstance(value, Product):
        return f"<{type(value).__name__.lower()}>"
    if not isinstance(value, Mapping):
        return "<option>"
    name, rights = str(value.get("type")).lower(), value.get("rights")
    swings = isinstance(rights, int | float) and rights > 1
    swings |= value.get("min_rights") is not None or isinstance(value.get("strike"), list)
    return f"<{name}>" if name in _PRODUCTS else "<swing>" if swings else "<option>"


def _stated(value: Any) -> Any:
    """Its own terms alone. A stored policy's option lists other contracts' terms too, as null."""
    if isinstance(value, Option):
        value = value.model_dump(exclude_none=True)
    if not isinstance(value, Mapping):
        return value
    name, kind = value.get("type"), _kind(value).strip("<>")
    if isinstance(name, str) and name.lower() not in (*_OPTIONS, *_PRODUCTS):
        raise Refusal("type", f"should be one of: {', '.join([*_OPTIONS, *_PRODUCTS])}")
    if kind == "option":
        return value
    own: type[BaseModel] = _PRODUCTS.get(kind, Swing)
    foreign = Option.model_fields.keys() - own.model_fields.keys()
    for term in sorted(foreign & {term for term, given in value.items() if given is not None}):
        if kind == "swing":
            raise Refusal("rights", f"of a swing do not combine with {term}")
        raise Refusal(term, f"does not combine with a {kind}" + " contract" * (kind == "custom"))
    if kind == "swing" and str(name).lower() in _OPTIONS[2:]:
        raise Refusal("rights", f"need a call or a put, not {str(name).lower()}")
    return {term: given for term, given in value.items() if term not in foreign}


def _overlapping(schema: dict[str, Any]) -> None:
    """A put's terms fit both an option and a swing, which JSON Schema's `oneOf` forbids."""
    if "oneOf" in schema:
        schema["anyOf"] = schema.pop("oneOf")


Contract = Annotated[
    Annotated[Option, Tag("<option>")]
    | Annotated[Swing, Tag("<swing>")]
    | Annotated[Note, Tag("<note>")]
    | Annotated[Bond, Tag("<bond>")]
    | Annotated[Swaption, Tag("<swaption>")]
    | Annotated[Custom, Tag("<custom>")],
    Discriminator(_kind),
    BeforeValidator(_stated),
    Field(json_schema_extra=_overlapping),
]


def product_of(contract: Option | Product) -> Product:
    """What emits its events."""
    return OptionEvents.of(contract) if isinstance(contract, Option) else contract


def first_guesses(terms: Mapping[str, Any]) -> Mapping[str, float]:
    """Those of the product that these raw terms name."""
    return _PRODUCTS.get(str(terms.get("type")).lower(), Product).first_guesses


class Trade(NamedTuple):
    """A product in its market, on so many assets."""

    product: Product
    model: Model
    clock: Clock
    assets: int

    def fitted(self, model: Model) -> Model:
        """This model or one near it, with whatever it takes from the contract."""
        return self.product.model_for(model, self.clock)

    def context(self, thinning: int = 1) -> Context:
        """What the product may know."""
        return Context(self.clock, self.fitted(self.model), self.assets, thinning)

    def program(self, thinning: int = 1) -> Program:
        """Its events, or a `Refusal`."""
        return self.product.program(self.context(thinning))
