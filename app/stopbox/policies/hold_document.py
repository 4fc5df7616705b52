"""The `hold` part of a policy document. docs/reference/policies.md gives the formulas."""

from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from stopbox.models.state import Form
from stopbox.policies.hold import Coverage, HoldFit, HoldValues
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Number, Spec, Years, require
from stopbox.stopping.networks.network import Network

MAX_INPUTS = 16
MAX_UNITS = 64
MAX_FITS = 4096

Name = Annotated[str, Field(strict=True, max_length=40)]
Row = Annotated[
    list[Annotated[Number, Field(ge=-1e60, le=1e60)]], Field(max_length=MAX_INPUTS + MAX_UNITS + 2)
]
Rows = Annotated[list[Row], Field(max_length=MAX_UNITS)]


class Input(Spec):
    """A quantity, and the form in which it is read."""

    name: Name
    form: Form


class Fit(Spec):
    """A network for the value of holding at one time, per size."""

    time: Years
    error: Annotated[Number, Field(ge=0, le=1e60)]
    """Per size. A smaller gap between the payoff and the value is a close call."""
    gain_share: Annotated[Number, Field(gt=0, le=1)] = 1.0
    """Where the payoff exceeds the network, holding on gives up only this share of the excess."""
    inner: Rows
    linear: Row
    outer: Rows
    centre: Row
    axes: Rows
    """A lower triangle. Training saw |axes (x - centre)| <= 1, for the first inputs x."""


class Hold(Spec):
    """What the contract is worth if it is not exercised now."""

    inputs: Annotated[list[Input], Field(min_length=1, max_length=MAX_INPUTS)]
    fits: Annotated[list[Fit], Field(min_length=1, max_length=MAX_FITS)]

    @model_validator(mode="after")
    def _of_one_shape(self) -> Self:
        first, inputs = self.fits[0], len(self.inputs)
        require(all(a.time < b.time for a, b in pairwise(self.fits)), "fits", "must ascend in time")
        require(len(first.centre) <= inputs, "fits.0.centre", f"may have {inputs} entries at most")
        read = inputs + len(first.inner)
        shapes = {
            "inner": [inputs + 1] * len(first.inner),
            "outer": [read + 2] * len(first.outer),
            "axes": list(range(1, len(first.centre) + 1)),
        }
        for k, fit in enumerate(self.fits):
            for name, lengths in shapes.items():
                found = list(map(len, getattr(fit, name)))
                require(found == lengths, f"fits.{k}.{name}", f"needs rows of lengths {lengths}")
            for name, length in (("linear", read + 1), ("centre", len(first.centre))):
                require(len(getattr(fit, name)) == length, f"fits.{k}.{name}", f"needs {length}")
        return self

    def values(self, period_times: Floats) -> HoldValues:
        """As arrays."""
        inputs = tuple((each.name, each.form) for each in self.inputs)
        return HoldValues(
            inputs, tuple(_arrays(fit, len(inputs)) for fit in self.fits), period_times
        )


def _arrays(fit: Fit, inputs: int) -> HoldFit:
    network = Network(
        np.array(fit.inner, float).reshape(-1, inputs + 1),
        np.array(fit.linear, float),
        np.array(fit.outer, float).reshape(-1, len(fit.linear) + 1),
    )
    axes = np.zeros((len(fit.centre),) * 2)
    for row, entries in zip(axes, fit.axes, strict=True):
        row[: len(entries)] = entries
    coverage = Coverage(np.array(fit.centre, float), axes)
    return HoldFit(fit.time, network, fit.error, coverage, fit.gain_share)


def hold_fields(hold: HoldValues) -> dict[str, Any]:
    """The fields of a `Hold`."""

    def fields(fit: HoldFit) -> dict[str, Any]:
        return {
            "time": fit.time,
            "error": fit.error,
            "gain_share": fit.gain_share,
            **{name: part.tolist() for name, part in fit.network._asdict().items()},
            "centre": fit.coverage.centre.tolist(),
            "axes": [row[: k + 1] for k, row in enumerate(fit.coverage.axes.tolist())],
        }

    inputs = [{"name": name, "form": form} for name, form in hold.inputs]
    return {"inputs": inputs, "fits": [fields(fit) for fit in hold.fits]}
