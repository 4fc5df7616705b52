"""What the pages' forms share: their fields, numbers as people type them, and errors in words."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from stopbox.plots.labels import plain
from stopbox.tables.account import quote
from stopbox.tables.cells import number

_API_NAME = re.compile(r"'[^']*'|`?\b[a-z]+(?:[_.][a-z0-9]+)+\b`?")
"""A name such as `model.dividend_yield`, or else quoted text, which is the user's own."""


@dataclass(frozen=True)
class Field:
    """A box to type in, or with `choices`, which are texts by value, a list to choose from."""

    label: str
    first: str = ""
    """What it holds before the form is sent."""
    hint: str = ""
    choices: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Form:
    """`typed` has the text of each field, and `error` a sentence about the field `wrong`."""

    fields: Mapping[str, Field]
    typed: Mapping[str, str]
    sent: bool
    error: str | None = None
    wrong: str | None = None

    @classmethod
    def of(cls, fields: Mapping[str, Field], query: Mapping[str, str]) -> "Form":
        sent = not fields.keys().isdisjoint(query)
        typed = {
            name: query.get(name, "" if sent and not each.choices else each.first).strip()
            for name, each in fields.items()
        }
        return cls(fields, typed, sent)

    def refused(self, path: str, message: str) -> "Form":
        """With the error that the API gives for the field `path`, in the form's own words."""
        parts = path.split(".")
        name = next((part for part in (path, *parts) if part in self.fields), None)
        place = self.in_words(path).capitalize()
        if name:
            entries = [
                part for part in parts[parts.index(name.partition(".")[0]) :] if part.isdigit()
            ]
            place = self.fields[name].label + "".join(f", entry {int(k) + 1}" for k in entries[:1])
        message = self.in_words(message.removeprefix("Input ")).rstrip(".")
        return Form(self.fields, self.typed, True, f"{place}: {message}.".lstrip(": "), name)

    def in_words(self, text: str) -> str:
        """Without the API's names."""

        def words(found: re.Match[str]) -> str:
            if found[0].startswith("'"):
                return found[0]
            names = [part for part in found[0].strip("`").split(".") if not part.isdigit()]
            labels = [self.fields[name].label.lower() for name in names if name in self.fields]
            return labels[0] if labels else names[-1].replace("_", " ")

        return _API_NAME.sub(words, text)


def with_point(text: str) -> str:
    """A number with a decimal comma, rewritten with a point. Other text is left as it is.

    Raises `ValueError` for one like 1,234, whose comma could be either mark.
    """
    digits = text.strip().removesuffix("%")
    if "," not in digits or (as_decimal := number(digits, "comma")) is None:
        return text
    if (as_thousands := number(digits, "point")) is not None:
        raise ValueError(
            f"{quote(text)} could be {plain(as_thousands)} or {plain(as_decimal)}. "
            "Write one of those"
        )
    return repr(as_decimal) + text.strip().removeprefix(digits)


def typed_number(text: str) -> float:
    """With either decimal mark. Raises `ValueError` for anything else."""
    if (value := number(with_point(text), "point")) is None:
        raise ValueError(f"{quote(text)} is not a number")
    return value


def typed_rate(text: str) -> float:
    """A number, or a percentage with its sign."""
    return typed_number(text[:-1]) / 100 if text.endswith("%") else typed_number(text)
