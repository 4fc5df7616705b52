"""What an upload may say about its file."""

from datetime import date

from pydantic import BaseModel, ConfigDict, Field

from stopbox.datasets.dataset import Layout
from stopbox.tables.options import DecimalMark, Delimiter


class ReadOptions(BaseModel):
    """The query parameters of an upload. Whatever is left out is found from the file."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    layout: Layout | None = Field(
        default=None,
        description="`wide`: a row per path and a column per date. `transposed`: a row per date "
        "and a column per path. `long`: the columns path, period, and one per asset. "
        "`history`: one price history, with a row per date and a column per asset.",
    )
    first_is_today: bool = Field(
        default=False,
        description="The first date holds today's prices and is not an exercise date.",
    )
    assets: str | None = Field(
        default=None,
        max_length=10_000,
        description="Of a history: the columns or tickers to read, separated by commas.",
    )
    start: date | None = Field(default=None, description="Of a history: the first date to read.")
    end: date | None = Field(default=None, description="Of a history: the last date to read.")
    header: bool | None = Field(
        default=None, description="Whether the table's first row names the columns."
    )
    index_columns: int | None = Field(
        default=None,
        ge=0,
        le=100,
        description="How many columns on the left hold labels to leave out, such as path numbers.",
    )
    skip_rows: int | None = Field(
        default=None, ge=0, le=10_000, description="How many rows lie above the table."
    )
    sort_dates: bool | None = Field(
        default=None,
        description="Whether to put the dates in the order of their labels, or keep the file's.",
    )
    delimiter: Delimiter | None = Field(
        default=None, description="What separates the cells of a CSV file."
    )
    decimal: DecimalMark | None = Field(
        default=None, description="`point` reads 1,234.5 and `comma` reads 1.234,5."
    )
    encoding: str | None = Field(
        default=None, max_length=40, description="The encoding of a text file, such as `cp1251`."
    )
    sheet: str | None = Field(
        default=None, max_length=100, description="The name of the workbook's sheet to read."
    )
