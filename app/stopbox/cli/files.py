"""The files that a command's arguments name, and its notes on them."""

import json
import sys
from pathlib import Path

from stopbox.tables.limits import check_bytes

STANDARD = Path("-")
CLOCK_FIELDS = "valuation_date", "day_count", "calendar"
"""Those of a request that give a model's times their meaning."""


def file_bytes(file: Path) -> bytes:
    """The content of a file, or of standard input."""
    if file == STANDARD:
        return sys.stdin.buffer.read()
    check_bytes(file.stat().st_size)
    return file.read_bytes()


def is_request(file: Path, body: bytes) -> bool:
    """Whether it holds a request in JSON, and not a table."""
    start = body[:256].decode(json.detect_encoding(body), "ignore").lstrip()
    return start.startswith("{") or (file.suffix.lower() == ".json" and not start.startswith("["))


def note(*texts: str) -> None:
    """On standard error, with nothing that a terminal would act on."""
    for text in texts:
        print("".join(char if char.isprintable() else " " for char in text), file=sys.stderr)


def named_file(text: str) -> tuple[str, Path]:
    """From [NAME=]FILE. The name of a file may have a sign of its own."""
    name, sign, rest = text.partition("=")
    return (name, Path(rest)) if sign and not Path(text).is_file() else ("", Path(text))
