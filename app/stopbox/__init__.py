"""Stopbox prices options with early exercise and says when to stop.

The names here are the public interface. Each loads on first use, so that a program which only
calls a service imports no numerics.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stopbox.calibration.in_process import calibrate as calibrate
    from stopbox.client import Client as Client
    from stopbox.client import PricingFailed as PricingFailed
    from stopbox.client import StopboxError as StopboxError
    from stopbox.policies.decider import Decider as Decider
    from stopbox.policies.document import PolicyDocument as PolicyDocument
    from stopbox.pricing.in_process import learn as learn
    from stopbox.pricing.in_process import price as price
    from stopbox.quotes.in_process import quote as quote
    from stopbox.runtime.validation import Refusal as Refusal

_MODULES = {
    "Client": "client",
    "Decider": "policies.decider",
    "PolicyDocument": "policies.document",
    "PricingFailed": "client",
    "Refusal": "runtime.validation",
    "StopboxError": "client",
    "calibrate": "calibration.in_process",
    "learn": "pricing.in_process",
    "price": "pricing.in_process",
    "quote": "quotes.in_process",
}

if not TYPE_CHECKING:  # A type checker would otherwise accept any misspelt name.
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_MODULES})
