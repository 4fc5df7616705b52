"""Puts a benchmark's tables into its docs page."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).parents[1]
MEASUREMENTS = ROOT / "docs" / "measurements"
MARKER = "below this line. -->"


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
    """Replace all that follows the marker in `docs/measurements/<name>.md`."""
    page = MEASUREMENTS / f"{name}.md"
    before, marker, _ = page.read_text().partition(MARKER)
    if not marker:
        raise RuntimeError(f"{page} has no marker")
    page.write_text(f"{before}{marker}\n\n{text}\n")


def write_section(name: str, heading: str, text: str, headings: Iterable[str]) -> None:
    """Replace one section of a page's results. The others stay, in the order of `headings`."""
    results = (MEASUREMENTS / f"{name}.md").read_text().partition(MARKER)[2]
    level = heading.split()[0]
    found = dict(re.findall(rf"^({level} .+?)\n\n(.*?)\n*(?=^{level} |\Z)", results, re.M | re.S))
    found[heading] = text
    write_results(
        name, "\n\n".join(f"{each}\n\n{found[each]}" for each in headings if each in found)
    )
