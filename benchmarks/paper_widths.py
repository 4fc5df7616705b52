"""The robust method under both readings of the paper's epsilon, for `benchmarks.paper`."""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks import barrier
from benchmarks.pages import table
from benchmarks.paper_figures import PUBLISHED, run, surge_grid, surge_request


class Cell(NamedTuple):
    """A published result, with the request and the grid of epsilons that it stands for."""

    name: str
    request: dict
    grid: list[float]
    reward: float
    epsilon: float | None


def barrier_cells() -> Iterator[Cell]:
    for row in barrier.published():
        for spot in barrier.SPOTS if row["method"] == "robust" else ():
            model = barrier.market(row["volatilities"], int(row["assets"]), spot)
            figures = (float(row[f"{figure}_{spot}"]) for figure in ("reward", "epsilon"))
            name = f"{row['assets']} {row['volatilities']}, spot {spot}"
            yield Cell(name, barrier.cell(model), barrier.GRID, *figures)


def measure(cell: Cell, runs: int) -> np.ndarray:
    """`[reading, run]`: the reward and the boxes' reach, as printed, twice as wide and searched."""
    halved = [epsilon / 2 for epsilon in cell.grid]
    found = []
    for reading in ({"epsilons": cell.grid}, {"epsilons": halved, "box_scale": 2}, {}):
        request = cell.request | {"method": cell.request["method"] | reading}
        results = [run(request | {"seed": seed}) for seed in range(runs)]
        found.append([(x.price, x.training.epsilon * x.training.box_scale) for x in results])
    print(cell.name, *np.mean(found, axis=1).round(3), file=sys.stderr)
    return np.array(found)


def widths_table(cells: list[Cell], runs: int) -> list[str]:
    """A row for each cell and one for the surge, and how far each reading is from the paper."""
    paths = PUBLISHED["paths"]
    request = surge_request(50, 5, {"train_paths": paths})
    surge = Cell("Surge", request, surge_grid(paths), PUBLISHED["reward"], None)
    found = np.array([measure(cell, runs) for cell in [*cells, surge]])
    means = found.mean(axis=2)
    rows = [
        [cell.name, f"{cell.reward:.2f} ({cell.epsilon})", *(f"{x:.2f} ({e:.1f})" for x, e in ours)]
        for cell, ours in zip(cells, means[:-1], strict=True)
    ]
    rows.append([surge.name, surge.reward, *(f"{x:.3f} ({e:.3f})" for x, e in means[-1])])
    ratios = means[:-1] / np.array([(cell.reward, cell.epsilon) for cell in cells])[:, None]
    gaps, reaches = ratios[..., 0] - 1, ratios[..., 1]
    errors = found[:-1, ..., 0].std(axis=2) / means[:-1, :, 0] / max(runs - 1, 1) ** 0.5
    summary = [
        ["Mean gap in reward", *(f"{x:+.2%}" for x in gaps.mean(axis=0))],
        ["Lowest and highest gap", *(f"{x.min():+.2%}, {x.max():+.2%}" for x in gaps.T)],
        ["Mean standard error of a cell", *(f"{x:.2%}" for x in errors.mean(axis=0))],
        ["Mean reach, over the published epsilon", *(f"{x:.2f}" for x in reaches.mean(axis=0))],
    ]
    readings = ["As printed", "Twice as wide", "Searched"]
    return [
        table(["Assets and volatilities", "Published", *readings], rows),
        table([f"Over the {len(cells)} barrier cells", *readings], summary),
    ]
