"""The paper's up-and-out call on the largest of several assets, and its published results.

paper.csv holds the means from the paper's barrier tables. Its two tree rows have equal rewards,
so the file keeps the one on the largest price.
"""

import csv
from pathlib import Path
from typing import Any

MAX_CALL = {
    "type": "call",
    "strike": 100,
    "underlying": "max",
    "exercise": {"style": "bermudan", "maturity": 3, "periods": 54},
}
OPTION = MAX_CALL | {"barrier": {"type": "up_and_out", "level": 150, "growth": 0.25}}
SPOTS = (90, 100, 110)
GRID = [0, *(k / scale for scale in (100, 10) for k in range(1, 10)), *range(1, 11)]


def market(volatilities: str, assets: int, spot: int) -> dict[str, Any]:
    """`volatilities` is `equal` or `unequal`."""
    unequal = [0.1 + a / (5 * assets) for a in range(1, assets + 1)]
    return {
        "type": "black_scholes",
        "assets": assets,
        "spot": spot,
        "volatility": 0.2 if volatilities == "equal" else unequal,
        "rate": 0.05,
    }


def cell(model: dict[str, Any], **method: object) -> dict[str, Any]:
    """The request at the paper's settings."""
    settings = {"refine": False, "train_paths": 1_000, "validation_paths": 1_000}
    return {"option": OPTION, "model": model, "method": settings | method, "test_paths": 100_000}


def published() -> list[dict[str, str]]:
    with Path(__file__).with_name("paper.csv").open() as file:
        return list(csv.DictReader(file))
