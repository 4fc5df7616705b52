"""Repeat the experiments of Sturt (2023), and set our results beside the published ones.

python -m benchmarks.paper           # rewrites docs/measurements/paper.md and its figures
python -m benchmarks.paper widths    # only that section; the others are challengers and surge
python -m benchmarks.paper --quick   # prints a small sample, and leaves the docs alone
python -m benchmarks.paper --full    # like the first, with every basis and ten runs: hours
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import barrier
from benchmarks.pages import MEASUREMENTS, hardware, table, write_section
from benchmarks.paper_figures import exact_figure, run, surge_figure
from benchmarks.paper_widths import barrier_cells, widths_table
from stopbox.pricing import engine

HEADLINE_BASES = ("", "one prices_ko payoff", "prices")
SETTINGS = {
    "least_squares": {"train_paths": 100_000, "in_the_money_only": False},
    "tree": {"train_paths": 100_000},
    "pathwise": {"outer_paths": 2_000, "inner_paths": 500},
}
TITLES = {"reward": "Expected reward", "seconds": "Seconds"}

Row = dict[str, str]


def barrier_request(row: Row, spot: int, seed: int) -> dict:
    """The up-and-out call on the largest of several assets, for one cell of the tables."""
    model = barrier.market(row["volatilities"], int(row["assets"]), spot)
    request = barrier.cell(model) | {"seed": seed}
    if row["method"] == "robust":
        request["method"]["epsilons"] = barrier.GRID
    else:
        basis = {"basis": row["basis"].split()} if row["basis"] else {}
        request["challengers"] = [{"name": row["method"], **SETTINGS[row["method"]], **basis}]
    return request


def measure(row: Row, spot: int, runs: int) -> dict[str, float]:
    """One cell's reward and seconds, as means over seeds."""
    found = []
    for seed in range(runs):
        result = run(barrier_request(row, spot, seed))
        own = result.challengers[row["method"]] if result.challengers else result
        found.append((own.price, own.seconds))
    return dict(zip(TITLES, np.mean(found, axis=0), strict=True))


def widths(args: argparse.Namespace) -> list[str]:
    runs, cells = 1 if args.quick else 10 if args.full else 5, list(barrier_cells())
    return [
        f"Each figure is a mean of {runs} runs. In brackets is how far the boxes reach from their "
        "centres: `epsilon` times `box_scale`.",
        *widths_table(cells[1:2] if args.quick else cells, runs),
    ]


def challengers(args: argparse.Namespace) -> list[str]:
    """A table of rewards, and one of times, which has the robust method's too."""
    rows = [row for row in barrier.published() if args.full or row["basis"] in HEADLINE_BASES]
    rows, spots = (rows[:4], (100,)) if args.quick else (rows, barrier.SPOTS)
    runs, robust_runs = (10, 10) if args.full else (1, 3)
    measured = []
    for row in rows:
        print(*list(row.values())[:4], file=sys.stderr)
        count = runs if row["method"] in SETTINGS else robust_runs
        measured.append({spot: measure(row, spot, count) for spot in spots})
    parts = [
        f"Runs averaged: {runs} for a challenger, and {robust_runs} for the robust method as "
        "printed. Published figures are in brackets."
    ]
    for figure, title in TITLES.items():
        head = ["Volatilities", "Assets", "Method", *(f"Spot {spot}" for spot in spots)]
        lines = []
        for row, cells in zip(rows, measured, strict=True):
            if figure == "seconds" or row["method"] in SETTINGS:
                method = row["method"] + (f": `{row['basis']}`" if row["basis"] else "")
                both = [f"{cells[s][figure]:.2f} ({row[f'{figure}_{s}']})" for s in spots]
                lines.append([row["volatilities"], row["assets"], method, *both])
        parts += [f"### {title}", table(head, lines)]
    return parts


def surge(args: argparse.Namespace) -> list[str]:
    runs, folder, sizes = 10 if args.full else 3, MEASUREMENTS, np.logspace(2, 4, 5)
    if args.quick:
        runs, folder, sizes = 1, Path(tempfile.mkdtemp(prefix="stopbox-paper-")), sizes[:3]
    print(f"Drawing in {folder}", file=sys.stderr)
    return [
        f"The boxes are as printed. Runs averaged in the first figure: {runs}.",
        *surge_figure(folder, sizes, runs),
        *exact_figure(folder, 3 if args.quick else 7, 600 if args.full else 30),
    ]


SECTIONS = {
    "widths": ("## Results of the robust method", widths),
    "challengers": ("## Results of the challengers", challengers),
    "surge": ("## Results on the surge process", surge),
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("section", nargs="?", choices=SECTIONS)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true")
    mode.add_argument("--full", action="store_true")
    args = parser.parse_args()
    engine.warm_up()
    for name in [args.section] if args.section else SECTIONS:
        heading, parts = SECTIONS[name]
        command = f"python -m benchmarks.paper {name}{' --full' * args.full}"
        print(text := "\n\n".join([f"From `{command}`, on {hardware()}.", *parts(args)]))
        if not args.quick:
            write_section("paper", heading, text, (each for each, _ in SECTIONS.values()))


if __name__ == "__main__":
    main()
