"""What pictures, pages and the command call each kind of contract and its parts."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from stopbox.plots.labels import plain
from stopbox.policies.document import Document
from stopbox.program.events import MAX_DATES
from stopbox.schema.result import Result

Terms = Mapping[str, Any]
"""A request's `option`, as JSON."""


class Words(NamedTuple):
    """The defaults are those of an option."""

    stop: str = "stop"
    """In the legend of a policy's picture."""
    when: str = "When to stop"
    """That picture's heading."""
    date: str = "Exercise date"
    done: str = "exercised"
    """What has become of the contract on a path that stopped."""
    early: str = "Exercised early"
    chances: str = "Exercise probability"
    european: str = "European price"
    """The price with no right before the last date."""
    counts: bool = False
    """A path may stop many times, so that its chances add up to a number of rights."""
    table_dates: int = 0
    """With no more dates than this, a reader wants those chances as a table too."""
    meaning: str | None = None
    """Of a decision."""


OPTION = Words()
NOTE = Words(
    stop="redeem",
    when="When the note is redeemed",
    date="Observation date",
    done="redeemed",
    early="Redeemed early",
    chances="Redemption probability",
    european="If never called",
    table_dates=MAX_DATES,
    meaning="Stop means that the note is redeemed. Amounts are the holder's, without that day's "
    "coupon, so the issuer calls when holding is worth more than the payoff.",
)
SWING = Words(
    stop="use a right",
    when="When to use a right",
    european="One European right",
    counts=True,
    meaning="Stop means: use one right. "
    "The value of holding is what that right is worth if it is kept.",
)
TAKE_OR_PAY = SWING._replace(european="With no choice before the last date")
BOND = Words(
    stop="end the bond",
    when="When to call, put or convert",
    date="Date",
    done="ended by a right",
    early="Ended early",
    chances="Chance of a call, a put or a conversion",
    european="If held to maturity",
    table_dates=60,
    meaning="Stop means: call, put or convert. Amounts are the holder's, with accrued interest and "
    "without that day's coupon, so the issuer calls when holding is worth more than the payoff.",
)
SWAPTION = Words(
    stop="enter the swap",
    when="When to enter the swap",
    european="European on the last date",
    table_dates=MAX_DATES,
    meaning="Stop means: enter the swap. The payoff is what the swap is then worth. "
    "Delta and gamma are per unit of the model's rates, and not of the swap rate.",
)
CUSTOM = Words(
    stop="use the right",
    when="When to use each right",
    date="Date",
    done="that use a right",
    chances="Chance that a right is used",
    european="With no right before the last date",
    counts=True,
    meaning="Stop means: use the right. Amounts are the holder's. The value of holding is what is "
    "given up for the payoff, or the contract's value where no right comes up.",
)
_BY_TYPE = {"note": NOTE, "bond": BOND, "swaption": SWAPTION, "custom": CUSTOM}


def words_for(terms: Terms) -> Words:
    """Those of a contract."""
    if terms.get("min_rights"):
        return TAKE_OR_PAY
    swings = (terms.get("rights") or 1) > 1 or isinstance(terms.get("strike"), list)
    return _BY_TYPE.get(terms["type"], SWING if swings else OPTION)


def words_of(policy: Document) -> Words:
    """Those of a policy's contract."""
    return words_for(vars(policy.option))


def words_in(result: Result, request: Mapping[str, Any] | None) -> Words:
    """Those of the request's contract, or without it as far as its result tells."""
    if request:
        return words_for(request["option"])
    return NOTE if result.redemption else OPTION if result.expected_exercises is None else SWING


def contract_name(terms: Terms) -> str:
    """Such as "Callable note on the min, strike 1"."""
    kind, strike, words = terms["type"], terms.get("strike"), words_for(terms)
    names = {
        "callable": "callable",
        "autocall": "autocallable",
        "calls": "callable",
        "puts": "puttable",
        "conversion": "convertible",
    }
    parts = [*(name for term, name in names.items() if terms.get(term)), kind]
    if words in (SWING, TAKE_OR_PAY):
        least, most = terms.get("min_rights"), terms.get("rights", 1)
        parts = ["swing", kind, "of", f"{least} to" if least else "", _count(most, "right")]
    elif words is CUSTOM:
        parts += ["contract of", _count(len(terms["events"]), "event")]
    elif words in (OPTION, SWAPTION):
        barrier = terms["barrier"]["type"].replace("_", "-") if terms.get("barrier") else ""
        parts = [terms["exercise"]["style"], barrier, terms.get("side"), kind]
    if terms.get("underlying"):
        parts.append(f"on the {terms['underlying']}")
    if terms.get("averaging") is not None:
        parts.append("over its average" if terms.get("underlying") else "on the average")
    name = " ".join(filter(None, parts)).capitalize()
    if not isinstance(strike, int | float):
        return name
    return f"{name}, strike {percent(strike) if words is SWAPTION else plain(strike)}"


def percent(rate: float) -> str:
    """A decimal as a percentage."""
    return f"{plain(100 * rate)}%"


def printable(text: str) -> str:
    """A user's text on one line, with escapes for what a terminal or an SVG would not show."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in " ".join(text.split()))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
