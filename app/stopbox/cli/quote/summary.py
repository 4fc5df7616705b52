"""Totals, scenarios and risk as tables: to print, or as the sheets of a workbook."""

from typing import Any

from stopbox.cli.quote.output import aligned
from stopbox.quotes.valuation import GREEKS
from stopbox.tables.cells import Cell

Tables = dict[str, list[list[Cell]]]

WORST_SHOWN = 5
"""Beside a VaR, of its hundreds of scenarios. `--json` and a workbook have them all."""
LEFT_OUT_SHOWN = 10
_PER_UNDERLYING = "delta", "gamma"
"""These are in units of one underlying, so the book has no sum of them."""


def summary_tables(totals: dict[str, Any]) -> Tables:
    """By title, each with its header."""
    groups = totals["markets"] | ({"(no name)": totals["model"]} if "model" in totals else {})
    greeks = [name for name in GREEKS if any(name in sums for sums in groups.values())]
    sums: list[list[Cell]] = [
        [name, *(own.get(figure, "") for figure in ("value", *greeks))]
        for name, own in groups.items()
    ]
    lacking = sum("all" in entry["figures"] for entry in totals["left_out"])
    total: list[Cell] = [
        "Total" + f", but for {lacking:,} left out" * bool(lacking),
        totals["value"],
    ]
    for name in greeks:
        figures = [own.get(name, 0.0) for own in groups.values()]
        total.append("" if name in _PER_UNDERLYING and len(groups) > 1 else sum(figures))
    alone = list(groups) == ["(no name)"]
    tables: Tables = {"Totals": [["underlying", "value", *greeks], *sums * (not alone), total]}
    if scenarios := totals["scenarios"]:
        counts = [name for name in ("left_out", "stale") if any(each[name] for each in scenarios)]
        rows = ([str(s["id"]), s["pnl"], *(str(s[name]) for name in counts)] for s in scenarios)
        tables["Scenarios"] = [["scenario", "pnl", *counts], *rows]
    if risk := totals.get("risk"):
        names = "value_at_risk", "expected_shortfall"
        rows = ([f"{100 * each['confidence']:g}%", *map(each.get, names)] for each in risk)
        tables["Risk"] = [["confidence", *names], *rows]
    for title, entries in (("Left out", totals["left_out"]), ("Stale", totals["stale"])):
        if entries:
            tables[title] = [["position", "of", "reason"], *map(_noted, entries)]
    return tables


def _noted(entry: dict[str, Any]) -> list[Cell]:
    place = f"row {entry['row']}" if "row" in entry else f"item {entry['item'] + 1}"
    return [place, ", ".join(entry["figures"]), entry["reason"]]


def summary_text(tables: Tables) -> str:
    """Long lists are cut, and say so."""
    parts = []
    for title, (header, *rows) in tables.items():
        count, notes = len(rows), []
        if title == "Scenarios" and "Risk" in tables:
            rows = sorted(rows, key=lambda row: row[1])[:WORST_SHOWN]
            title = f"The worst {len(rows)} of {count:,} scenarios"
        elif header[-1] == "reason":
            header, rows = header[:-1], rows[:LEFT_OUT_SHOWN]
            rows, notes = [row[:-1] for row in rows], ["", *(str(row[-1]) for row in rows)]
            title += f": the first {len(rows)} of {count:,}" * (count > len(rows))
        shown = [list(map(_figure, row)) for row in (header, *rows)]
        parts.append(f"\n{title}\n{aligned(shown, notes)}")
    return "".join(parts)


def _figure(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return f"{cell:,.2f}" if abs(cell) >= 10 else f"{round(cell, 9) + 0.0:.4g}"
