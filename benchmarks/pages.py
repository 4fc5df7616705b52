"""Puts a benchmark's tables into its docs page."""

import os
import platform
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def hardware() -> str:
    name = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        lines = (line for line in info.read_text().splitlines() if line.startswith("model name"))
        name = next(lines, f":{name}").partition(":")[2].strip()
    libraries = ", ".join(f"{each} {version(each)}" for each in ("NumPy", "Numba", "QuantLib"))
    return f"{os.cpu_count()} cores of {name}; Python {platform.python_version()}, {libraries}"


def write_results(name: str, text: str) -> None:
    """Replace all that follows the marker in `docs/<name>.md`."""
    page = DOCS / f"{name}.md"
    before, marker, _ = page.read_text().partition("below this line. -->")
    if not marker:
        raise RuntimeError(f"{page} has no marker")
    page.write_text(f"{before}{marker}\n\n{text}\n")
