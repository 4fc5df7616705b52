"""Released functions whose work is now done elsewhere."""

import numpy as np
from numba.core import config

from stopbox.market.sketch import Market
from stopbox.models.state import Reading
from stopbox.runtime.arrays import Flags
from stopbox.simulation.simulator import Simulator

NOTICE_SECONDS = 0
"""The notice of compiling now comes at once."""


def underlying_suffices(simulator: Simulator) -> bool:
    return simulator.problem.state.underlying_suffices


def pair_suffices(simulator: Simulator, axes: tuple[str, ...]) -> bool:
    return simulator.problem.state.is_whole(axes)


def gains_are_slight(simulator: Simulator) -> bool:
    return simulator.problem.gains_are_slight


def candidate_axes(simulator: Simulator) -> list[tuple[str, ...]]:
    return simulator.problem.state.candidate_axes()


def edge_inputs(simulator: Simulator) -> tuple[Reading, ...]:
    return simulator.problem.state.edge_inputs(simulator.periods, simulator.traits)


def open_periods(simulator: Simulator) -> Flags:
    return simulator.problem.open_periods()


def lognormal_law(market: Market) -> tuple[float, float]:
    """`Market.geometric_law` over the first year."""
    growths, variances = market.geometric_law(np.ones(1))
    return float(growths[0]), float(variances[0])


def install_cache_locators() -> None:
    """Use the kernels' locators for all of the process's caches, unless the user chose others."""
    ours = ("InChosenFolder", "BesideTheSource", "InUserCache")
    names = [f"stopbox.runtime.kernel_cache.{name}" for name in ours]
    names += ["IPythonCacheLocator", "ZipCacheLocator"]
    config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES or ",".join(names)
