"""Reading a CSV against pandas, how each format grows with its size, and how soon a refusal comes.

Usage: python -m benchmarks.datasets [--paths 100000]

It prints the tables, and at the default size writes them to docs/measurements/datasets.md. The race
against pandas has `--paths` paths of 250 dates. Growth is measured from a 200th of that to a 20th,
each file in a fresh process. Linear growth gives ratios of 10 or less.
"""

import argparse
import gzip
import io
import json
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import psutil
from stopbox.client.uploads import open_upload

from benchmarks.pages import hardware, table, write_results
from benchmarks.timing import race
from stopbox.datasets.options import ReadOptions
from stopbox.datasets.reader import read_dataset
from stopbox.tables import limits

DATES = 250
GROWTH_SHARE = 20
DISTINCT_PATHS = 5000
"""The race repeats so many rows, since writing a file takes longer than reading it."""
WORKBOOK_SHARE = 10
"""Workbooks get a tenth of the paths, since writing one is slow."""


def _csv(paths: np.ndarray, fmt: str | list[str] = "%.4f", **options: str) -> bytes:
    file = io.BytesIO()
    np.savetxt(file, paths, fmt, **({"delimiter": ",", "comments": ""} | options))
    return file.getvalue()


def _long(paths: np.ndarray) -> bytes:
    table = np.c_[np.indices(paths.shape).reshape(2, -1).T, paths.ravel()]
    return _csv(table, ["%d", "%d", "%.4f"], header="path,period,price")


def _npy(paths: np.ndarray) -> bytes:
    file = io.BytesIO()
    np.save(file, paths)
    return file.getvalue()


def _xlsx(paths: np.ndarray) -> bytes:
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet()
    for row in paths[: len(paths) // WORKBOOK_SHARE].tolist():
        sheet.append(row)
    book.save(file)
    return file.getvalue()


WRITERS: dict[str, Callable[[np.ndarray], bytes]] = {
    "csv": _csv,
    "csv, decimal commas": lambda paths: _csv(paths, delimiter=";").replace(b".", b","),
    "csv, quoted thousands": lambda paths: _csv(paths, '"1,%08.4f"'),
    "csv, transposed": lambda paths: _csv(paths.T),
    "csv, long": _long,
    "csv, gzip": lambda paths: gzip.compress(_csv(paths), 1),
    "json": lambda paths: json.dumps(paths.tolist()).encode(),
    "npy": _npy,
    "parquet": lambda paths: open_upload(pd.DataFrame(paths)).read(),
    "xlsx": _xlsx,
}


def _read(file: Path, options: ReadOptions) -> tuple[float, int, int]:
    """Seconds, peak bytes with the file's own, and the values read: none if it is too large."""
    before = psutil.Process().memory_info().rss
    body = file.read_bytes()
    start = time.perf_counter()
    try:
        count = read_dataset(body, options).values.size
    except limits.TooLarge:
        count = 0
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) - before, count


def _measure(body: bytes, transposed: bool = False) -> tuple[float, int, int]:
    # A child of the fork server does not inherit this process's peak memory.
    context = multiprocessing.get_context("forkserver")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, context) as pool:
        file = Path(folder, "paths")
        file.write_bytes(body)
        options = ReadOptions(layout="transposed" if transposed else None)
        return pool.submit(_read, file, options).result()


def _paths(count: int) -> np.ndarray:
    return 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (count, DATES)).cumsum(axis=1))


def against_pandas(paths: int) -> list[tuple[str, ...]]:
    """By spelling: the seconds of `pandas.read_csv`, ours, and their ratio."""
    sample = _paths(min(paths, DISTINCT_PATHS))
    copies = paths // len(sample)
    header, _, rows = pd.DataFrame(sample).to_csv().encode().partition(b"\n")
    files = {
        "4 decimals": (b"", _csv(sample), {"header": None}),
        "As pandas writes it": (header + b"\n", rows, {"index_col": 0}),
        "Decimal commas": (
            b"",
            WRITERS["csv, decimal commas"](sample),
            {"header": None, "sep": ";", "decimal": ","},
        ),
    }
    found = []
    for name, (top, lines, options) in files.items():
        body = top + lines * copies

        def ours(body: bytes = body) -> None:
            assert read_dataset(body, ReadOptions()).values.shape == (
                copies * len(sample),
                DATES,
                1,
            )

        def theirs(body: bytes = body, options: dict = options) -> None:
            pd.read_csv(io.BytesIO(body), **options)

        pandas, stopbox = race(theirs, ours, rounds=3, clock=time.process_time)
        found.append((name, f"{pandas:.2f}", f"{stopbox:.2f}", f"{stopbox / pandas:.2f}"))
    return found


def growth(paths: int) -> dict[str, dict[str, float]]:
    """By format: time and memory at `paths` over those at a tenth, and the cost of one value."""
    sample = _paths(paths).round(4)
    found = {}
    for name, write in WRITERS.items():
        small, large = (
            _measure(write(part), "transposed" in name) for part in (sample[: paths // 10], sample)
        )
        assert large[2] == 10 * small[2] > 0, f"{name} was not read whole"
        found[name] = {
            "time ratio": large[0] / small[0],
            "memory ratio": large[1] / small[1],
            "ns per value": 1e9 * large[0] / large[2],
            "bytes per value": large[1] / large[2],
        }
    return found


def refusals() -> dict[str, float]:
    """By case: the time to refuse a file past a limit, over that to read a CSV just inside it."""
    row = b"7," * (DATES - 1) + b"7\n"
    full = row * (limits.MAX_VALUES // DATES)
    member = gzip.compress(row * 20_000)
    inside, _, count = _measure(full)
    assert count == limits.MAX_VALUES
    bodies = {
        "csv, one row too many": full + row,
        "gzip that unpacks to 10 GB": member * 1000,
        "json, too many numbers": b"[[" + b"7," * (limits.MAX_CELLS + 1) + b"7]]",
    }
    found = {}
    for name, body in bodies.items():
        seconds, _, count = _measure(body)
        assert not count, f"{name} was not refused"
        found[name] = seconds / inside
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--paths", type=int, default=100_000, help="a multiple of 2,000")
    paths = parser.parse_args().paths
    grown = paths // GROWTH_SHARE
    rows = growth(grown)
    parts = [
        f"On {hardware()}, pandas {pd.__version__}.",
        f"A CSV file of {paths:,} paths by {DATES} dates, in CPU seconds (the median of 3):",
        table(["Numbers", "`pandas.read_csv`", "Stopbox", "Ratio"], against_pandas(paths)),
        f"From {grown // 10:,} to {grown:,} paths, or a tenth of that in a workbook:",
        table(
            ["Format", *map(str.capitalize, rows["csv"])],
            ([name, *(f"{x:.1f}" for x in figures.values())] for name, figures in rows.items()),
        ),
        "The time to refuse a file past a limit, over the time to read the largest CSV allowed:",
        table(["File", "Ratio"], ((name, f"{ratio:.2f}") for name, ratio in refusals().items())),
    ]
    print(text := "\n\n".join(parts))
    if paths == parser.get_default("paths"):
        write_results("datasets", text)


if __name__ == "__main__":
    main()
