"""What a user may say about a book, beside the file itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from stopbox.market.clock import Clock
from stopbox.tables.options import DecimalMark, Delimiter

MARKET_FIELDS = "spot", "volatility", "rate", "dividend_yield", "dividends"


class Reading(BaseModel):
    """The values of `--read`. Whatever is left out is found from the file."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    delimiter: Delimiter | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = Field(default=None, max_length=40)
    sheet: str | None = Field(default=None, max_length=100)
    dates: Literal["dmy", "mdy"] | None = None
    percent: Literal["yes", "no"] | None = None
    """Whether bare volatilities, rates and yields are percentages."""
    premiums: Literal["money", "coins"] | None = None
    """`coins` are fractions of the underlying."""
    header: int | None = Field(default=None, ge=1)
    """The row of the header, counted from 1, in a file of several tables."""


@dataclass(frozen=True)
class BookOptions:
    """Fields are those of a request, and times are years or ISO text."""

    reading: Reading = field(default_factory=Reading)
    columns: Mapping[str, str] = field(default_factory=dict)
    """The headings of some fields. An empty one means that no column holds the field."""
    given: Mapping[str, Any] = field(default_factory=dict)
    """For the rows that lack them: `type`, `maturity`, `style`, `multiplier`, and the market's."""
    markets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The market's fields by underlying. They outrank the file's."""
    clock: Clock = field(default_factory=lambda: Clock(None, "act/365f"))
    underlying: str = ""
    """The only one to read. It also names that of the rows which do not."""
    currency: str = ""
    """The only one to read, in capitals."""

    @property
    def valuation_date(self) -> date | None:
        """The day or the instant that the user named."""
        return self.clock.today
