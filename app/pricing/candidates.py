"""Which axes are worth trying for a contract and a model, and when stopping can never gain."""

import numpy as np

from app.contracts.frame import MEMORY_SPANS
from app.pricing.features import Form, Reading
from app.pricing.simulator import Simulator
from app.runtime.arrays import Flags

FEW_ASSETS = 4
"""Up to this many, the edge of a basket reads every price."""
MANY_DATES = 24


def underlying_suffices(simulator: Simulator) -> bool:
    """Whether the underlying alone is a Markov process that fixes the payoff."""
    option, model = simulator.option, simulator.model
    one = simulator.assets == 1 or option.underlying == "geometric"
    return one and model.markov and not model.has_variance and not option.averaging


def pair_suffices(simulator: Simulator, axes: tuple[str, ...]) -> bool:
    """Whether these two axes are the whole state."""
    extras = ["average"] * bool(simulator.option.averaging)
    extras += ["variance"] * simulator.model.has_variance
    prices = ["underlying"] if simulator.assets == 1 else ["asset_1", "asset_2"]
    return simulator.model.markov and simulator.assets <= 2 and {*axes} == {*prices, *extras}


def gains_are_slight(simulator: Simulator) -> bool:
    """Whether stopping may gain only a sliver, even in states where it is surely right."""
    many = simulator.periods >= MANY_DATES
    return simulator.model.lognormal and (many or simulator.option.averaging is not None)


def candidate_axes(simulator: Simulator) -> list[tuple[str, ...]]:
    """The simplest to read come first."""
    option = simulator.option
    main = "average" if option.averaging else "underlying"
    if underlying_suffices(simulator):
        return [(main,)]
    pairs: list[tuple[str, ...]] = []
    if option.averaging:
        pairs = [("underlying", "average")]
    elif simulator.model.has_variance:
        pairs = [("underlying", "variance")]
    elif simulator.assets > 1 and option.underlying in ("max", "min"):
        pairs = [("underlying", _ranks(simulator)[0])]
    if simulator.assets == 2 and not option.averaging:
        pairs.append(("asset_1", "asset_2"))
    return [(main,), *pairs, ("underlying", "edge")]


def _ranks(simulator: Simulator) -> list[str]:
    end = "smallest" if simulator.option.underlying == "min" else "largest"
    return [f"second_{end}", f"third_{end}"][: simulator.assets - 1]


def edge_inputs(simulator: Simulator) -> tuple[Reading, ...]:
    """The most telling come first."""
    option, model, assets = simulator.option, simulator.model, simulator.assets
    positive = model.lognormal and not option.is_spread
    level: Form = "log" if positive else "per_size"
    relative: Form = "per_underlying" if positive else "less_underlying"
    relative = "per_size" if model.lognormal and not positive else relative
    inputs: list[Reading] = [("underlying", level)]
    if option.averaging:
        inputs = [("average", level), ("average", relative) if positive else inputs[0]]
    if model.has_variance:
        inputs.append(("variance", "root"))
    volatilities_differ, yields_differ = np.ptp(simulator.traits, axis=1) > 0
    if assets > 1 and option.underlying in ("max", "min"):
        inputs += [(name, relative) for name in _ranks(simulator)]
        wanted = {
            "crowd": assets > 3 and model.lognormal,
            "leader_volatility": volatilities_differ,
            "runner_up_volatility": volatilities_differ and assets > 2,
            "leader_yield": yields_differ,
        }
        inputs += [(name, "raw") for name, useful in wanted.items() if useful]
    elif assets > 1 and (option.underlying == "basket" or not model.markov):
        if assets <= FEW_ASSETS:
            inputs += [(f"asset_{k}", "per_size") for k in range(1, assets + (not positive))]
        elif model.lognormal:
            inputs += [(f"basket_{name}", "raw") for name in ("risk", "tilt", "yield")]
    if not model.markov:
        spans = [span for span in MEMORY_SPANS if span < simulator.periods]
        inputs += [(f"memory_{span}", relative) for span in spans]
        if simulator.dataset or model.has_variance:
            inputs.append(("turbulence", "per_size"))
    return tuple(inputs)


def open_periods(simulator: Simulator) -> Flags:
    """False where waiting for the next date is always at least as good.

    By Jensen's inequality that holds when the payoff is convex in the prices, and neither interest
    on the strike nor any yield or dividend rewards exercise.
    """
    option, market, grid = simulator.option, simulator.market, simulator.grid
    is_open = np.ones(simulator.periods, bool)
    knocks_out = option.barrier and option.barrier.knocks_out
    if not simulator.model.lognormal or option.averaging or knocks_out:
        return is_open
    sign, weights = simulator.terms.sign, np.sign(simulator.terms.weights)
    concave = ("min", "geometric") if sign > 0 else ("max",)
    if simulator.assets > 1 and option.underlying in concave:
        return is_open
    interest = -sign * market.rate * simulator.terms.strike
    if interest > 0 or (sign * weights * market.dividend_yield > 0).any():
        return is_open
    paid_by = np.searchsorted(grid.dividends, grid.times, side="right")
    is_open[:-1] = (np.diff(paid_by) > 0) & (sign * weights[0] > 0)
    return is_open
