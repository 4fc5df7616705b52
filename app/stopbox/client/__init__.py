"""A small client for a Stopbox service. It imports no numerics."""

from stopbox.client.client import Client, PricingFailed
from stopbox.client.shapes import Dataset, Decision, PolicyName, Pricing, Result, State
from stopbox.client.transport import StopboxError

__all__ = [
    "Client",
    "Dataset",
    "Decision",
    "PolicyName",
    "Pricing",
    "PricingFailed",
    "Result",
    "State",
    "StopboxError",
]
