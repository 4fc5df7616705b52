"""A continuation value on any number of factors: a network, and the quantities that it reads."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stopbox.contracts.payoff import BASKET, EXTREME
from stopbox.models.base import Model
from stopbox.program.events import Program
from stopbox.program.state import MEMORIES, Observation, State
from stopbox.runtime.arrays import Flags, Floats
from stopbox.runtime.jit import kernel
from stopbox.runtime.vector_math import exp, log
from stopbox.stopping.networks.network import Network

MAX_INPUTS = 16
EACH_PRICE = 6
"""Up to so many assets, a network reads every price. With more it reads summaries."""
SOFT_EXTREMES = ("soft.4", "soft.16", "soft.64")
"""soft.p is (sum of price^p)^(1/p), with -p for a minimum. It is smooth where assets cross."""
TRAITS = ("mean.volatility", "mean.yield", "mean.variance")
"""Of the assets, weighted by price^16 for an extreme, and by their shares in a basket."""
VOLATILITY = "model.volatility"
"""The root of the model's variance."""
_SUMMARIES = (*SOFT_EXTREMES, *TRAITS)


class Inputs(NamedTuple):
    """`traits[2, asset]` holds each asset's volatility and yield."""

    names: tuple[str, ...]
    traits: Floats

    @classmethod
    def of(cls, program: Program, model: Model, signed: bool) -> "Inputs":
        """What tells most of a program's value. Prices are `signed` if they may not be positive."""
        market, assets, kind = model.market(program.maturity), program.assets, program.combination
        traits = np.broadcast_to([market.volatility, market.dividend_yield], (2, assets)).copy()
        names = [name for name in program.variables if name in program.names_read]
        names += [VOLATILITY] * model.has_variance
        prices = [f"asset_{k + 1}" for k in range(assets)]
        named = [name for name in prices if name in program.names_read]
        unlike = [name for name, row in zip(TRAITS, traits, strict=False) if np.ptp(row) > 0]
        if model.rates or (assets > 1 and kind.kind == BASKET and assets <= EACH_PRICE):
            names += prices
        elif assets == 1 or (kind.moves_as_one_asset and model.brownian and not named):
            names += ["underlying"]
        elif signed or (kind.kind != EXTREME and assets <= EACH_PRICE):
            names += ["underlying", *prices]
        elif kind.kind != EXTREME:
            names += ["underlying", *unlike, TRAITS[2], *named]
        elif assets == 2:
            names += [*prices, SOFT_EXTREMES[1]]
        else:
            names += [*SOFT_EXTREMES, *unlike, *(prices if assets <= EACH_PRICE else named)]
        return cls(tuple(names[:MAX_INPUTS]), traits)

    def with_memories(self) -> "Inputs":
        """With the past as well, in place of the last ones if there is no room."""
        return self._replace(names=(*self.names[: MAX_INPUTS - len(MEMORIES)], *MEMORIES))

    def read(self, state: State) -> Floats:
        """`[input, state]`."""
        out, market = np.empty((len(self.names), state.size)), state.market
        for row, name in zip(out, self.names, strict=True):
            if name in _SUMMARIES:
                row[:] = self._summaries(market)[_SUMMARIES.index(name)]
            elif name == VOLATILITY:
                row[:] = np.sqrt(np.maximum(market.factors[market.program.assets], 0))
            else:
                row[:] = state.read(name)
        return out

    def _summaries(self, market: Observation) -> Floats:
        if "summaries" not in market.cache:
            combination, prices = market.program.combination, np.ascontiguousarray(market.prices)
            if combination.kind == EXTREME:
                found = _soft_extremes(
                    prices, market.underlying, combination.direction, self.traits
                )
            else:
                legs = combination.weights[:, None] * (prices if combination.kind == BASKET else 1)
                legs = np.broadcast_to(legs / np.abs(legs).sum(axis=0), prices.shape)
                found = np.zeros((len(_SUMMARIES), len(market)))
                found[-3:-1], found[-1] = self.traits @ legs, self.traits[0] ** 2 @ legs**2
            market.cache["summaries"] = found
        return np.asarray(market.cache["summaries"])


def known_inputs(program: Program, model: Model) -> set[str]:
    """The names that a stored fit may read."""
    prices = (f"asset_{k + 1}" for k in range(program.assets))
    own = [VOLATILITY] * model.has_variance + list(MEMORIES) * (not model.markov)
    return {"underlying", *own, *_SUMMARIES, *prices, *program.variables}


@dataclass(frozen=True)
class NetworkFit:
    """`seen[2, input]` holds the least and the greatest value of each input in training."""

    inputs: Inputs
    network: Network
    seen: Floats
    error: float
    """A smaller gap between a payoff and the value of holding is a close call."""

    def __call__(self, state: State) -> Floats:
        return self.network.at(self.inputs.read(state))

    def covers(self, state: State) -> Flags:
        """Whether training saw as much and as little of each input."""
        read, (low, high) = self.inputs.read(state), self.seen[..., None]
        slack = 1e-6 * np.abs(self.seen).max(axis=0)[:, None]
        return np.asarray(((read >= low - slack) & (read <= high + slack)).all(axis=0))


@kernel
def _soft_extremes(prices: Floats, extreme: Floats, direction: float, traits: Floats) -> Floats:
    n = prices.shape[1]
    out = np.zeros((6, n))
    fourth, sixteenth, last, volatility, yield_ = out[0], out[1], out[2], out[3], out[4]
    for a in range(len(prices)):
        row, own_volatility, own_yield = prices[a], traits[0, a], traits[1, a]
        for i in range(n):
            x = max(min(row[i], extreme[i]) / max(row[i], extreme[i], 1e-300), 1e-4)
            x = (x * x) * (x * x)
            y = (x * x) * (x * x)
            fourth[i] += x
            sixteenth[i] += y
            last[i] += (y * y) * (y * y)
            volatility[i] += y * own_volatility
            yield_[i] += y * own_yield
    for i in range(n):
        volatility[i] /= sixteenth[i]
        yield_[i] /= sixteenth[i]
    for j in range(3):
        power, sums = direction / 4.0 ** (j + 1), out[j]
        for i in range(n):
            sums[i] = extreme[i] * exp(log(sums[i]) * power)
    return out
