"""The steps of the command: read, fit, and print or write."""

import json
import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from stopbox.api.reading import parse_object
from stopbox.books.chain import Chain, read_chain
from stopbox.books.options import BookOptions
from stopbox.books.reader import missing_columns
from stopbox.calibration.in_process import answer
from stopbox.calibration.request import Calibration, CalibrationRequest, maturity_name
from stopbox.cli.book_options import book_options
from stopbox.cli.calibrate.flags import CalibrateFlags
from stopbox.cli.failure import BAD_INPUT, fail
from stopbox.cli.files import CLOCK_FIELDS, file_bytes, is_request, note
from stopbox.cli.price import blaming
from stopbox.cli.quote.output import aligned
from stopbox.models.heston import Parameters
from stopbox.runtime.validation import parse, require

ROWS_NAMED = 12
"""For each reason to leave rows out. `--json` has them all."""


def calibrate_file(flags: CalibrateFlags) -> None:
    _check_outputs(flags)
    with blaming(flags.file):
        options, body = book_options(flags), file_bytes(flags.file)
        named = (*CLOCK_FIELDS, "fit", "style")
        given = {name: value for name in named if (value := getattr(flags, name))}
        if is_request(flags.file, body):
            chain, fields = None, _from_request(body, flags, options, given)
        else:
            chain = read_chain(body, options)
            note(*chain.notes)
            fields = given | _from_chain(chain)
        request = parse(CalibrationRequest, fields)
        reply = answer(request)
    if flags.output:
        with blaming(flags.output):
            settings = request.model_dump(mode="json", include=set(CLOCK_FIELDS), exclude_none=True)
            text = json.dumps(settings | {"model": reply["model"]}, indent=1)
            flags.output.write_text(text + "\n", encoding="utf-8")
    if flags.plot:
        from stopbox.plots.calibration import fit_svg

        with blaming(flags.plot):
            flags.plot.write_text(fit_svg(request, reply), encoding="utf-8")
    numbers = chain.row_numbers if chain else range(1, len(request.chain) + 1)
    items: list[dict[str, Any]] = [
        {"row": number, **item} for number, item in zip(numbers, reply["items"], strict=True)
    ]
    items += [{"row": number, "left_out": why} for number, why in (chain.unread if chain else ())]
    items.sort(key=lambda item: item["row"])
    if flags.as_json:
        print(json.dumps({**reply, "items": items} if chain else reply, indent=2))
    else:
        sys.stdout.write("".join(_summary(reply, items)))


def _check_outputs(flags: CalibrateFlags) -> None:
    for option, file, suffix in (
        ("--output", flags.output, ".json"),
        ("--plot", flags.plot, ".svg"),
    ):
        if file is None:
            continue
        if file.suffix.lower() != suffix:
            fail(BAD_INPUT, f"{option}: the name should end in {suffix}.")
        if not file.parent.is_dir():
            fail(BAD_INPUT, f"{option}: there is no folder {file.parent}.")
        if file.exists() and flags.file.exists() and file.samefile(flags.file):
            fail(BAD_INPUT, f"{option}: that is the chain itself. Give another name.")


def _from_request(
    body: bytes, flags: CalibrateFlags, options: BookOptions, given: dict[str, Any]
) -> dict[str, Any]:
    """An option takes the place of the request's field."""
    for name in ("type", "maturity", "underlying", "column", "read"):
        require(getattr(flags, name) is None, f"--{name}", "is for a chain, and not for a request")
    require(not options.markets, "", "A request has one underlying, so options name none")
    return {**parse_object(body), **given, **options.given}


def _from_chain(chain: Chain) -> dict[str, Any]:
    if missing := [name for name in ("spot", "rate") if name not in chain.market]:
        raise missing_columns(*missing)
    day = {"valuation_date": chain.valuation_date} if chain.valuation_date else {}
    return {**day, **chain.market, "style": chain.style, "chain": chain.rows}


def _summary(reply: Calibration, items: list[dict[str, Any]]) -> Iterator[str]:
    model, priced = reply["model"], sum("price" in item for item in items)
    figures = [f"{name} {model[name]:.4g}" for name in Parameters._fields if name in model]
    yield f"Fitted {model['type']} to {priced:,} of {len(items):,} options"
    yield f": {', '.join(figures)}.\n" if figures else ".\n"
    if (share := reply["within_spread"]) is not None:
        yield f"It prices {share:.1%} of them within bid and ask. "
    points = 100 * reply["volatility_error"]
    yield f"The root mean square miss is {points:.2f} volatility points.\n\n"
    table = [["maturity", "forward", "yield"]]
    for each in reply["forwards"]:
        table.append(
            [maturity_name(each), f"{each['forward']:.6g}", f"{each['dividend_yield']:.2%}"]
        )
    yield aligned(table)
    reasons: dict[str, dict[int, str]] = defaultdict(dict)
    for item in items:
        if "left_out" in item:
            reason, _, detail = item["left_out"].partition(": ")
            reasons[reason].setdefault(item["row"], detail)
    yield "\n" * bool(reasons or reply["warnings"])
    for reason, rows in reasons.items():
        more = f" and {len(rows) - ROWS_NAMED:,} more" * (len(rows) > ROWS_NAMED)
        listed, first = ", ".join(map(str, list(rows)[:ROWS_NAMED])), min(rows)
        example = f"s {listed}{more}. Row {first}" if len(rows) > 1 else f" {first}"
        yield aligned([[f"Left out, {reason}: row{example}: {rows[first]}."]])
    # The reply's own count knows nothing of the rows that could not be read.
    yield from (
        f"Warning: {text}\n" for text in reply["warnings"] if not text.startswith("Left out")
    )
