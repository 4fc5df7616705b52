"""A swing contract: several exercises of a call or a put, at most one a date."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stopbox.contracts.exercise import American, Exercise
from stopbox.products.base import Context, Draft, OnAssets, PerDate, assemble
from stopbox.products.dates import exercise_dates, per_date
from stopbox.program.events import Program
from stopbox.program.ledger import Ledger
from stopbox.runtime.validation import ANY_CASE, OMITTED, WHOLE, Level, require

MAX_SWING_DATES = 1000
"""Every date needs a fit of its own."""


class Swing(OnAssets):
    """Rights that are not used lapse, unless `min_rights` forces them."""

    type: Annotated[Literal["call", "put"], ANY_CASE]
    strike: PerDate[Level, Level]
    """One, or one per date."""
    exercise: Exercise
    rights: Annotated[int, Field(strict=True, ge=1), WHOLE] = 1
    min_rights: Annotated[Annotated[int, Field(strict=True, ge=0), WHOLE] | None, OMITTED] = None
    """So many must be used. An exercise then pays the difference even if it is negative."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        message = "need exercise dates, with at most one exercise each: use bermudan"
        require(not isinstance(self.exercise, American), "rights", message)
        message = f"must be at most the {self.rights:,} rights"
        require((self.min_rights or 0) <= self.rights, "min_rights", message)
        return self

    def program(self, context: Context) -> Program:
        dates = exercise_dates(self.exercise, context.clock, "swing", MAX_SWING_DATES)
        message = (
            f"must be at most the {len(dates):,} exercise dates, since a date takes one at most"
        )
        require(self.rights <= len(dates), "option.rights", message)
        terms = {"strike": per_date(self.strike, dates, "option.strike")}
        gain = "underlying - strike" if self.type == "call" else "strike - underlying"
        used = {"rights_left": "rights_left - 1"}
        if self.min_rights:
            # With more rights than this, the minimum needs every date that is left.
            terms["spare"] = self.rights - self.min_rights + np.arange(len(dates) - 1.0, -1, -1)
            free, forced = "0 < rights_left <= spare", "rights_left > spare"
            events = [
                Draft("exercise", dates, terms, free, "holder", gain, used),
                Draft("forced exercise", dates, terms, forced, None, gain, used, role="redeem"),
            ]
        else:
            worthwhile = f"rights_left > 0 and {gain} > 0"
            events = [Draft("exercise", dates, terms, worthwhile, "holder", gain, used)]
            gain = f"max({gain}, 0)"
        events.append(
            Draft("right", dates, terms, "rights_left > 0", None, gain, used, role="quoted")
        )
        fields = self.combination(context) | {"variables": {"rights_left": self.rights}}
        return assemble(events, context, dates, **fields)

    def levels(self) -> dict[str, Any]:
        return {"strike": self.strike}

    def report(self, ledger: Ledger, context: Context) -> dict[str, Any]:
        chances = ledger.chance_of("exercise", "forced exercise")
        used = float(np.clip(chances.sum(), self.min_rights or 0, self.rights))
        return {"exercise_probability": chances.tolist(), "expected_exercises": used}
