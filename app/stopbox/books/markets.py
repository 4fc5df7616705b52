"""Each line's market: from its row, from what the user says of its underlying, or of all."""

from collections.abc import Sequence
from typing import Any

from stopbox.books import cells
from stopbox.books.headings import OWN, USUAL, plain_heading
from stopbox.books.layout import Layout
from stopbox.books.lines import Line, market_price
from stopbox.books.listings import underlying_of
from stopbox.books.options import MARKET_FIELDS, BookOptions, Reading
from stopbox.books.titles import title_spot
from stopbox.datasets.names import REMARK
from stopbox.runtime.validation import Refusal, require
from stopbox.tables.account import bad_cell, bad_file, clip, listed, quote
from stopbox.tables.cells import label
from stopbox.tables.sources import read_cells

_OF_ONE_UNDERLYING = {"spot": "--spot NAME=PRICE", "dividends": "--dividend NAME:WHEN=CASH"}
_HEADINGS = {
    **{heading: name for name in MARKET_FIELDS for heading in OWN[name].split()},
    **dict.fromkeys(("price", "last", "lastprice", "close"), "spot"),
    **dict.fromkeys([*USUAL["underlying"].split(), "name", "market"], "underlying"),
}


def fill_markets(lines: list[Line], layout: Layout, options: BookOptions, notes: list[str]) -> None:
    """Complete each line's `model`, but for the spot. See `fill_spots`."""
    shared = {n: options.given[n] for n in MARKET_FIELDS if n in options.given and n != "spot"}
    if "dividends" in shared:
        lacking = [one for one in _options(lines) if "dividends" not in _own(one, layout, options)]
        _refuse_several_underlyings("dividends", lacking)
    for line in lines:
        line.model = line.model | shared | _own(line, layout, options)
    if in_both := [n for n in shared if layout.has(n) and n not in layout.sides[0].outranking]:
        notes.append(f"Your options take the place of the file's {', '.join(in_both)}.")


def _options(lines: Sequence[Line]) -> list[Line]:
    return [line for line in lines if not (line.is_share or line.error)]


def _own(line: Line, layout: Layout, options: BookOptions) -> dict[str, Any]:
    """The fields that outrank an option which names no underlying."""
    ours = {n: value for n, value in line.model.items() if n in layout.sides[0].outranking}
    return ours | dict(options.markets.get(line.underlying, {}))


def fill_spots(lines: list[Line], layout: Layout, options: BookOptions, notes: list[str]) -> None:
    """One `--spot` serves one underlying on one day. Else a row of its shares gives the price."""
    known: dict[tuple[str, object], float] = {}
    for line in sorted(lines, key=lambda line: line.is_share):
        price = line.model.get("spot") or (line.is_share and market_price(line.prices))
        if price and (line.underlying or line.is_share):
            known.setdefault((line.underlying, line.quoted_at), price)
    spot, fixed = options.given.get("spot"), False
    if spot is None and len(layout.sides) > 1 and (spot := title_spot(layout.titles)):
        notes.append(f"The spot is {label(spot)}, from the title.")
        fixed = True
    open_lines = [one for one in _options(lines) if "spot" not in _own(one, layout, options)]
    markets = {(line.underlying, line.quoted_at) for line in open_lines}
    if spot is not None and len(markets) > 1 and not fixed:
        open_lines = [
            line
            for line in open_lines
            if "spot" not in line.model and (line.underlying, line.quoted_at) not in known
        ]
        _refuse_several_underlyings("spot", open_lines)
        markets = {(line.underlying, line.quoted_at) for line in open_lines}
        message = "cannot serve rows of several days. Pick one with --valuation-date"
        require(len(markets) <= 1, "--spot", message)
        served = f"only for {clip(open_lines[0].underlying)}" if markets else "for none"
        notes.append(f"The file has its own spots, so --spot is used {served}.")
    for line in lines:
        market = line.underlying, line.quoted_at
        if spot is not None and market in markets and "spot" not in _own(line, layout, options):
            line.model["spot"] = spot
        elif "spot" not in line.model and market in known:
            line.model["spot"] = known[market]


def _refuse_several_underlyings(name: str, lines: Sequence[Line]) -> None:
    if len(names := sorted({line.underlying for line in lines} - {""})) > 1:
        raise Refusal(
            f"--{name.removesuffix('s')}",
            f"cannot serve {len(names)} underlyings: {listed(names)}. Pass "
            f"{_OF_ONE_UNDERLYING[name]} for each, or --markets FILE",
        )


def read_markets(body: bytes, reading: Reading) -> dict[str, dict[str, Any]]:
    """A table with a row for each underlying, and columns as a book has them."""
    file = read_cells(body, Reading())
    for header, row in enumerate(file.rows):  # noqa: B007
        fields = {k: _HEADINGS[h] for k, h in enumerate(map(plain_heading, row)) if h in _HEADINGS}
        if "underlying" in fields.values() and len(set(fields.values())) > 1:
            break
    else:
        raise bad_file(f"No row names a column `underlying` and one of {', '.join(MARKET_FIELDS)}.")
    remarks = {k for k, heading in enumerate(row) if REMARK.fullmatch(label(heading))}
    for k, heading in enumerate(row):
        if (
            k not in remarks
            and label(heading)
            and (k not in fields or list(fields.values()).count(fields[k]) > 1)
        ):
            known = f"underlying, {', '.join(MARKET_FIELDS)}"
            raise bad_cell(header + 1, k, f"{quote(heading)} should be one of {known}, each once.")
    body_rows = file.rows[header + 1 :]
    numbers = (c for r in body_rows for k, c in enumerate(r) if fields.get(k) != "underlying")
    mark = file.decimal_mark(map(cells.without_percent, numbers))
    dates, markets = cells.Dates([], reading.dates), {}
    for number, own in enumerate(body_rows, header + 2):
        market: dict[str, Any] = {}
        for k, cell in enumerate(own):
            try:
                if not (cells.is_empty(cell) or k in remarks):
                    require(k in fields, "", f"{quote(cell)} lies outside the table")
                    percent = "%" in label(row[k])
                    market[fields[k]] = cells.market_value(fields[k], cell, mark, dates, percent)
            except (ValueError, cells.AmbiguousDate) as error:
                raise bad_cell(number, k, f"{error}.") from None
        if market:
            name = underlying_of(market.pop("underlying", ""))
            if not name or name in markets:
                raise bad_cell(number, 0, "each row needs an underlying of its own.")
            markets[name] = market
    return markets
