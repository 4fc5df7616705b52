"""A pricing with no server: a dict and perhaps paths in, and the route's `result` out."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from stopbox.datasets.dataset import Dataset
from stopbox.datasets.options import ReadOptions
from stopbox.policies.decider import Decider
from stopbox.pricing import engine
from stopbox.runtime.validation import Refusal, parse, require
from stopbox.schema.request import PricingRequest
from stopbox.tables.limits import TooLarge, check_bytes
from stopbox.uploads import as_query, open_upload

FROM_FILE = "file"
"""The id of a dataset or a policy that was handed over, and not looked up."""
NO_NAMES = "has no effect without a service, which keeps the names"


@dataclass(frozen=True)
class Learned:
    """What `learn` returns."""

    result: dict[str, Any]
    """As `price` gives it."""
    policy: dict[str, Any] = field(repr=False)
    """The document, as a service serves and imports it."""
    decider: Decider = field(repr=False)


def price(request: Mapping[str, Any], paths: object = None, **options: object) -> dict[str, Any]:
    """The request may hold dates and NumPy arrays. A `Refusal` names a field that is wrong.

    A `dataset` or `history` model takes its prices from `paths`: an array, a data frame or a file.
    `options` say how to read them, as for an upload.
    """
    return _run(request, paths, options).result.model_dump(mode="json", exclude_none=True)


def learn(request: Mapping[str, Any], paths: object = None, **options: object) -> Learned:
    """The work of `price`, which also keeps the policy."""
    result, policy = _run(request, paths, options)
    figures = result.model_dump(mode="json", exclude_none=True)
    return Learned(figures, policy.model_dump(mode="json"), Decider(policy))


def type_with_paths(request: object) -> str | None:
    """The type of a raw request's model, if it is one that needs paths."""
    model = request.get("model") if isinstance(request, Mapping) else None
    kind = str(model.get("type")).lower() if isinstance(model, Mapping) else None
    return kind if kind in ("dataset", "history") else None


def _run(request: Mapping[str, Any], paths: object, options: dict[str, object]) -> engine.Outcome:
    if kind := type_with_paths(request):
        message = f"is needed by a {kind} model: pass an array, a data frame or a file"
        require(paths is not None, "paths", message)
        request = {**request, "model": {"dataset_id": FROM_FILE, **request["model"]}}
    valid = parse(PricingRequest, request)
    require(not valid.policy_name, "policy_name", NO_NAMES)
    if kind:
        return engine.price(valid, dataset=_read(paths, kind, options))
    require(paths is None, "paths", "needs a model whose type is dataset or history")
    require(not options, next(iter(options), ""), "has no effect without paths")
    return engine.price(valid)


def _read(paths: object, kind: str, options: dict[str, object]) -> Dataset:
    from stopbox.datasets.reader import read_dataset

    if kind == "history":
        options = {"layout": "history"} | options
    elif getattr(paths, "ndim", None) == 3:
        options = {"layout": "wide"} | options  # The request's dates will check the second axis.
    reading = parse(ReadOptions, as_query(options))
    try:
        with open_upload(paths, one_series=kind == "history") as file:
            check_bytes(file.seek(0, os.SEEK_END))
            file.seek(0)
            body = file.read()
    except (TypeError, ValueError, OSError, TooLarge) as error:
        raise Refusal("paths", str(error)) from None
    try:
        return read_dataset(body, reading)
    except TooLarge as error:
        raise Refusal("paths", str(error)) from None
    except Refusal as refusal:
        about_an_option = refusal.field in ReadOptions.model_fields
        raise Refusal(refusal.field if about_an_option else "paths", refusal.message) from None
