"""What quotes can value. Only what is listed here passes, so a new kind of option or model is sent
to the simulation until the equations have learned it."""

from collections.abc import Collection, Mapping
from typing import Any, get_args

from pydantic import BaseModel

from stopbox.contracts.option import Option
from stopbox.models.base import Model
from stopbox.models.black_scholes import BlackScholes
from stopbox.models.local_volatility import LocalVolatility
from stopbox.models.union import MODELS
from stopbox.runtime.validation import Refusal

ELSEWHERE = "send it to /v1/pricings"
OPTION_TYPES = ("call", "put")
MODEL_TYPE = "black_scholes"
"""Of a model that names none."""
QuotedModel = BlackScholes | LocalVolatility
QUOTED_MODELS: dict[str, type[QuotedModel]] = {
    MODEL_TYPE: BlackScholes,
    "local_volatility": LocalVolatility,
}
TYPE_NAMES = {kind: name for name, kind in QUOTED_MODELS.items()}
_OPTION_FIELDS = {"type", "strike", "exercise", "barrier", "underlying"}
_BARRIER_FIELDS = {"type", "level", "growth", "monitoring", "rebate"}
_MODEL_FIELDS = {"type", "spot", "volatility", "rate", "dividend_yield", "dividends"}
_MODEL_FIELDS |= {"surface", "assets", "correlation"}
_PRICED_TYPES = get_args(Option.model_fields["type"].annotation)
_OTHER_MODEL = "model.type", f"must be {' or '.join(QUOTED_MODELS)} for a quote: {ELSEWHERE}"
_OTHER_OPTION = "option.type", f"must be call or put for a quote: {ELSEWHERE}"


def check_kinds(option: object, model: object) -> None:
    """Refuse another kind of option or model, as sent, before its fields are held against it."""
    for part, known, priced, (field, message) in (
        (model, tuple(QUOTED_MODELS), MODELS, _OTHER_MODEL),
        (option, OPTION_TYPES, _PRICED_TYPES, _OTHER_OPTION),
    ):
        kind = part.get("type") if isinstance(part, Mapping) else None
        if kind is not None and (name := str(kind).lower()) not in known:
            raise Refusal(field, message if name in priced else f"must be {' or '.join(known)}")


def model_class(fields: Mapping[str, Any]) -> type[QuotedModel]:
    """Of a model as sent, which has passed `check_kinds`."""
    return QUOTED_MODELS[str(fields.get("type") or MODEL_TYPE).lower()]


def why_not(option: Option, model: Model) -> Refusal | None:
    """None if quotes can value the option, and otherwise the field that prevents it."""
    if type(model) not in QUOTED_MODELS.values():
        return Refusal(*_OTHER_MODEL)
    if (assets := model.asset_count) != 1:
        return Refusal("model.assets", f"must be 1 for a quote, not {assets}: {ELSEWHERE}")
    if option.type not in OPTION_TYPES:
        return Refusal(*_OTHER_OPTION)
    for place, part, known in (
        ("option", option, _OPTION_FIELDS | ({"rights"} if option.rights == 1 else set())),
        ("option.barrier", option.barrier, _BARRIER_FIELDS),
        ("model", model, _MODEL_FIELDS),
    ):
        if part is not None and (name := _first_unknown(part, known)):
            return Refusal(f"{place}.{name}", f"cannot be valued by a quote: {ELSEWHERE}")
    return None


def _first_unknown(part: BaseModel, known: Collection[str]) -> str | None:
    for name in sorted(part.model_fields_set.difference(known)):
        if getattr(part, name) != type(part).model_fields[name].default:
            return name
    return None
