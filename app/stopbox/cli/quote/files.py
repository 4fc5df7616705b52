"""The files that the command's arguments name."""

import sys
from pathlib import Path

from stopbox.tables.limits import check_bytes

STANDARD = Path("-")


def file_bytes(file: Path) -> bytes:
    """The content of a file, or of standard input."""
    if file == STANDARD:
        return sys.stdin.buffer.read()
    check_bytes(file.stat().st_size)
    return file.read_bytes()


def named_file(text: str) -> tuple[str, Path]:
    """From [NAME=]FILE. The name of a file may have a sign of its own."""
    name, sign, rest = text.partition("=")
    return (name, Path(rest)) if sign and not Path(text).is_file() else ("", Path(text))
