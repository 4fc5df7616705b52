"""A user's own paths, replayed in place of a simulation."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from app.models.base import Market, Model, Process, Rate
from app.runtime.arrays import Floats, Ints, Singles
from app.runtime.schema import Identifier, Number, list_form, require

Shares = Annotated[list[Annotated[Number, Field(gt=0, lt=1)]], Field(min_length=3, max_length=3)]
Split = Annotated[
    Annotated[Shares, Tag("<list>")] | Annotated[Literal["none"], Tag("<one>")],
    Discriminator(list_form),
]


class DatasetModel(Model):
    """Column k of the dataset belongs to exercise date k."""

    lognormal: ClassVar[bool] = False
    markov: ClassVar[bool] = False
    continuous: ClassVar[bool] = False
    restartable: ClassVar[bool] = False

    type: Literal["dataset"]
    dataset_id: Identifier
    rate: Rate = 0.0
    split: Split = Field(default_factory=lambda: [0.5, 0.2, 0.3])
    """The shares for training, validation and test, drawn by `seed`. "none" uses all for each."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        whole = self.split == "none" or abs(sum(map(float, self.split)) - 1) < 1e-6
        require(whole, "split", "the three shares must add up to 1")
        return self

    def market(self, maturity: float) -> Market:
        return Market.single(0.0, 0.0, 0.0, self.rate)

    def counts(self, paths: int) -> tuple[int, int, int]:
        """How many of the paths train, validate and test."""
        if isinstance(self.split, str):
            return paths, paths, paths
        train, validation = (round(share * paths) for share in self.split[:2])
        return train, validation, paths - train - validation

    def deal(self, paths: int, seed: int) -> list[Ints]:
        """The rows that train, validate and test."""
        rows = np.random.default_rng(seed).permutation(paths)
        if self.split == "none":
            return [rows] * 3
        return np.split(rows, np.cumsum(self.counts(paths))[:2])


def replay(values: Floats) -> Process:
    """The process in which path i is `values[i, period, asset]`."""
    table = np.require(values, np.float64, ["C", "W"]).reshape(len(values), -1)
    return Process(_step, np.zeros(values.shape[2]), 0, np.empty(0), table)


def _step(
    k: int, state: Floats, n: int, z: Singles, ids: Ints, params: Floats, table: Floats
) -> None:
    assets = len(state)
    for i in range(n):
        for a in range(assets):
            state[a, i] = table[ids[i], k * assets + a]
