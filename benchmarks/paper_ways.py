"""What each way to a policy earns and costs: `python -m benchmarks.paper_ways`.

It writes its table to docs/measurements/ways.md.
"""

import json
import os
import time
from pathlib import Path

import numpy as np

import stopbox
from benchmarks.pages import hardware, table, write_results
from stopbox.pricing.engine import warm_up

EXAMPLES = Path(__file__).parents[1] / "examples"
RUNS, TEST_PATHS = 5, 100_000
PROBLEMS = {
    "Put": ("put", ["underlying"]),
    "Max call, 5 assets": ("max_call", ["underlying", "second_largest"]),
    "Barrier, 16 assets": ("barrier", ["underlying"]),
    "Surge": ("surge", ["underlying"]),
}
"""The example, and the features of its plain boxes."""


def row(example: str, method: dict) -> list[str]:
    """The axes of the first run's policy, and means over the runs."""
    request = json.loads((EXAMPLES / f"{example}.json").read_text())
    request = {part: request[part] for part in ("option", "model")}
    figures, axes = [], []
    for seed in range(RUNS):
        began = time.process_time()
        learned = stopbox.learn(
            request | {"method": method, "test_paths": TEST_PATHS, "seed": seed}
        )
        seconds, periods = time.process_time() - began, learned.policy["periods"]
        boxes = np.mean([len(period["boxes"]) for period in periods])
        figures.append((learned.result["price"], boxes, seconds))
        axes.append(", ".join(f"`{name}`" for name in learned.policy["features"]))
    price, boxes, seconds = np.mean(figures, axis=0)
    digits = 4 if price < 10 else 3
    error = np.ceil(np.std(figures, axis=0, ddof=1)[0] / RUNS**0.5 * 10**digits) / 10**digits
    return [axes[0], f"{price:.{digits}f} ± {error:.{digits}f}", f"{boxes:.1f}", f"{seconds:.2f}"]


def main() -> None:
    os.environ["STOPBOX_THREADS"] = "1"
    warm_up()
    rows = []
    for name, (example, features) in PROBLEMS.items():
        ways = {
            "Hypercubes": {"refine": False},
            "Plain boxes": {"features": features},
            "Default": {},
        }
        for way, method in ways.items():
            rows.append([name, way, *row(example, method)])
            print(*rows[-1], sep=" | ", flush=True)
    heads = ["Problem", "Way", "Axes", "Earns", "Boxes a period", "Seconds"]
    source = (
        f"From `python -m benchmarks.paper_ways`, on {hardware()}. Each row is a mean of {RUNS} "
        f"runs with {TEST_PATHS:,} test paths, and ± is its standard error, rounded up. Seconds "
        "are processor time on one thread, for learning and valuing."
    )
    write_results("ways", f"{table(heads, rows)}\n\n{source}")


if __name__ == "__main__":
    main()
