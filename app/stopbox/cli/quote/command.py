"""The command itself. Its work is imported on use, so that `--help` is quick."""

from dataclasses import dataclass

from stopbox.cli.quote.flags import QuoteFlags


@dataclass(frozen=True, kw_only=True)
class QuoteCommand(QuoteFlags):
    """Value a book or a chain of options on one Black-Scholes asset each, with no server.

    Columns: type, strike and maturity, or a symbol; style; spot, volatility, rate, dividend_yield
    and dividends; market_price, or bid and ask, to imply the volatility; and quantity, for totals.
    The exports of the usual brokers and data vendors are read as they come. Scenarios come from
    a grid, a file, or a price history, which also gives VaR and expected shortfall.
    """

    def __post_init__(self) -> None:
        from stopbox.cli.quote.run import quote_file

        quote_file(self)
