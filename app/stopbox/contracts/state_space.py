"""What a holder must know to decide, gathered from the contract and the model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stopbox.contracts.frame import MEMORY_SPANS
from stopbox.contracts.option import Option
from stopbox.contracts.underlying import Underlying
from stopbox.models.base import Model
from stopbox.models.state import Form, Reading
from stopbox.runtime.arrays import Floats

_ALWAYS_VARY = ("crowd", "basket_risk")
"""The other traits are constant when all assets have the same volatility and yield."""
MOST_READINGS = 16
"""The inputs that a policy's edge may have."""


@dataclass(frozen=True)
class StateSpace:
    """Names are those of a policy's features."""

    option: Option
    model: Model
    assets: int

    @cached_property
    def underlying(self) -> Underlying:
        """How the prices combine."""
        return self.option.underlying_of(self.assets)

    @property
    def extras(self) -> list[str]:
        """What the contract and the model add to the prices."""
        return [*self.option.state_names, *(name for name, _ in self.model.state_readings)]

    @property
    def variables(self) -> list[str]:
        """The underlying and the extras."""
        return ["underlying", *self.extras]

    @property
    def underlying_suffices(self) -> bool:
        """Whether the underlying alone is a Markov process that fixes the payoff."""
        return self.underlying.moves_as_one_asset and self.model.markov and not self.extras

    @property
    def status_readings(self) -> list[Reading]:
        """What a value depends on besides: whether a knock-in has happened."""
        barrier = self.option.barrier
        return [("knocked", "raw")] if barrier and not barrier.knocks_out else []

    def is_whole(self, axes: tuple[str, ...]) -> bool:
        """Whether these axes are the whole state."""
        prices = ["underlying"] if self.assets == 1 else ["asset_1", "asset_2"]
        return self.model.markov and self.assets <= 2 and {*axes} == {*prices, *self.extras}

    def candidate_axes(self) -> list[tuple[str, ...]]:
        """The axes that are worth trying for boxes. The simplest to read come first."""
        main = (*self.option.state_names, "underlying")[0]
        if self.underlying_suffices:
            return [(main,)]
        pairs = [("underlying", name) for name in (self.extras or self.underlying.second_axes())]
        pairs = pairs[:1]
        if self.assets == 2 and not self.option.state_names:
            pairs.append(("asset_1", "asset_2"))
        return [(main,), *pairs, ("underlying", "edge")]

    def edge_inputs(self, periods: int, traits: Floats) -> tuple[Reading, ...]:
        """What a learned edge reads. The most telling come first."""
        model = self.model
        positive = model.positive and not self.underlying.signed
        level: Form = "log" if positive else "per_size"
        relative: Form = "per_underlying" if positive else "less_underlying"
        relative = "per_size" if model.positive and not positive else relative
        inputs: list[Reading] = [("underlying", level)]
        for name in self.option.state_names:
            inputs = [(name, level), (name, relative) if positive else inputs[0]]
        inputs += model.state_readings
        inputs += self.underlying.readings(model, traits, relative, signed=not positive)
        if not model.markov:
            inputs += [(f"memory_{span}", relative) for span in MEMORY_SPANS if span < periods]
            inputs += model.memory_readings
        return tuple(inputs[:MOST_READINGS])

    def regressors(self) -> list[str]:
        """What a plain regression reads, as a user of another method would choose."""
        names = self.variables + self.underlying.regressors(self.model)
        if not self.model.markov:
            return [*names, *(f"memory_{span}" for span in MEMORY_SPANS), "turbulence"]
        market = self.model.market(1.0)
        alike = np.ptp(market.volatility) == np.ptp(market.dividend_yield) == 0
        traited = self.underlying.traited if self.assets > 1 else ()
        return names + [name for name in traited if name in _ALWAYS_VARY or not alike]
