"""How fast the closure problem is built and solved, on the paper's 16-asset barrier option.

Each function measures both sides in one run, in CPU seconds, and checks that they agree.
Run `python -m benchmarks.closure` to print all three.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from ortools.graph.python.max_flow import SimpleMaxFlow

from benchmarks.timing import race
from stopbox.paper.closure import ClosureSolver
from stopbox.paper.mincut import Graph
from stopbox.paper.problem import RobustProblem, Solution
from stopbox.paper.reference import solve_reference
from stopbox.runtime.arrays import Floats

cpu_race = partial(race, clock=time.process_time, summary=min)


class Race(NamedTuple):
    """Seconds for the closure solver and for its rival."""

    ours: float
    theirs: float

    @property
    def ratio(self) -> float:
        """How many times faster the closure solver is."""
        return self.theirs / self.ours


class Growth(NamedTuple):
    """Seconds at 10,000 and 100,000 paths, and the whole process's peak memory."""

    small: float
    large: float
    peak_bytes: int

    @property
    def ratio(self) -> float:
        """How many times longer the large problem takes."""
        return self.large / self.small


def barrier_sample(paths: int, seed: int = 0) -> tuple[Floats, Floats]:
    """States and rewards of the up-and-out call on the largest of 16 assets, from spot 100."""
    rng, step = np.random.default_rng(seed), 3 / 54
    times = step * np.arange(1, 55)[:, None]
    logs, largest = np.zeros((16, paths)), np.empty((54, paths))
    for row in largest:
        logs += rng.normal((0.05 - 0.2**2 / 2) * step, 0.2 * step**0.5, logs.shape)
        row[:] = 100 * np.exp(logs.max(axis=0))
    alive = np.logical_and.accumulate(largest <= 150 * np.exp(0.25 * times))
    return largest[:, None], alive * np.exp(-0.05 * times) * np.maximum(largest - 100, 0)


def epsilon_for(paths: int) -> float:
    """Near the paper's best epsilon at 1,000 paths, and shrinking as paths^(-1/3)."""
    return 5 * (paths / 1_000) ** (-1 / 3)


def against_reference(paths: int = 1_000) -> Race:
    """From arrays of paths to the optimum, against the `reference` solver. Target: 100."""
    sample, epsilon = barrier_sample(paths), epsilon_for(paths)
    (ours,), solved = cpu_race(partial(_solve, *sample), rounds=9), []
    (theirs,) = cpu_race(
        lambda: solved.append(solve_reference(RobustProblem.of(*sample), epsilon)), rounds=1
    )
    _agree(_solve(*sample).objective, solved[0].objective)
    return Race(ours, theirs)


def against_ortools(paths: int = 10_000) -> Race:
    """From arrays of paths to the optimum, against OR-Tools' solve alone. Target: 3."""
    sample = barrier_sample(paths)
    (ours,), found = cpu_race(partial(_solve, *sample), rounds=5), _solve(*sample)
    problem = RobustProblem.of(*sample)
    graph = ClosureSolver(problem).graph(epsilon_for(paths))
    network, nodes = _network(graph), len(graph.weights)
    (theirs,) = cpu_race(lambda: network.solve(nodes, nodes + 1), rounds=2)
    gain = graph.weights.clip(min=0).sum() - network.optimal_flow()
    _agree(found.objective, problem.mean_reward(gain + problem.levels[-1].sum()))
    return Race(ours, theirs)


def growth() -> Growth:
    """From 10,000 to 100,000 paths, in a fresh process. Target: at most 20, under 2 GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_growth).result()


def _growth() -> Growth:
    """Averages over samples, since the work of a cut varies from one to the next."""
    seconds = np.zeros(2)
    seeds = range(3)
    for seed in seeds:
        for size, paths in enumerate((10_000, 100_000)):
            sample = barrier_sample(paths, seed)
            seconds[size] += cpu_race(partial(_solve, *sample), rounds=2)[0] / len(seeds)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Growth(*seconds.tolist(), peak * (1 if sys.platform == "darwin" else 1024))


def _solve(states: Floats, rewards: Floats) -> Solution:
    return ClosureSolver(RobustProblem.of(states, rewards)).solve(epsilon_for(rewards.shape[1]))


def _network(graph: Graph) -> SimpleMaxFlow:
    """The graph's own nodes, then a source and a sink."""
    weights, nodes = graph.weights, len(graph.weights)
    gains, losses = np.flatnonzero(weights > 0), np.flatnonzero(weights < 0)
    heads = np.repeat(np.arange(nodes), np.diff(graph.starts))
    network = SimpleMaxFlow()
    for arcs in (
        (graph.tails, heads, np.full(len(heads), weights[gains].sum() + 1)),
        (np.full(len(gains), nodes), gains, weights[gains]),
        (losses, np.full(len(losses), nodes + 1), -weights[losses]),
    ):
        network.add_arcs_with_capacity(*arcs)
    return network


def _agree(ours: float, theirs: float) -> None:
    if ours != theirs:
        raise AssertionError(f"the optima differ: {ours} against {theirs}")


if __name__ == "__main__":
    for name, found in (("reference", against_reference()), ("OR-Tools", against_ortools())):
        print(f"{found.ratio:.1f}x faster than {name}: {found.ours:.4f} s, {found.theirs:.2f} s")
    grown = growth()
    print(
        f"{grown.ratio:.1f}x the time for 10x the paths: {grown.small:.3f} s, {grown.large:.2f} s,"
        f" {grown.peak_bytes / 1e9:.2f} GB"
    )
