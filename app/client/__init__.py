"""A small client for a Stopbox service. It imports no numerics."""

from app.client.client import Client, PricingFailed
from app.client.shapes import Dataset, Decision, Pricing, Result, State
from app.client.transport import StopboxError

__all__ = [
    "Client",
    "Dataset",
    "Decision",
    "Pricing",
    "PricingFailed",
    "Result",
    "State",
    "StopboxError",
]
