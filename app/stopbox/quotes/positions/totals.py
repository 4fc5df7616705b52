"""The sums over a book, and the items that they lack."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from stopbox.quotes.positions.holding import Holding
from stopbox.quotes.positions.moves import Moves
from stopbox.quotes.request import QuoteSettings
from stopbox.quotes.valuation import GREEKS
from stopbox.runtime.arrays import Flags, Floats, Ints

_STALE = "its shifts lie outside the range that its policy was learned for"
_NO_GREEK = "its policy cannot give these greeks here"


class Tally:
    """Adds up the P&L of scenarios as it is found, so that no position's need be kept."""

    def __init__(self, holdings: Sequence[Holding], warnings: list[list[str]], moves: Moves):
        self.holdings, self._warnings, self._order = holdings, warnings, moves.order
        self._quantities = np.array([1.0 if h.quantity is None else h.quantity for h in holdings])
        self._moved, self._counts = self._quantities.copy(), np.ones(len(holdings), np.int64)
        """The quantity that each item is moved with, and how many items it stands for."""
        self._twins: dict[int, int] = {}
        self._pnl = np.zeros(len(moves))
        self._left_out, self._stale = np.zeros((2, len(moves)), np.int64)
        self._reasons: dict[int, str] = {}
        self._stale_rows: set[int] = set()

    def join(self, twin: int, first: int) -> None:
        """From now on, whatever is added for the item `first` counts for its `twin` too."""
        self._twins[twin] = first
        self._moved[first] += self._quantities[twin]
        self._counts[first] += 1

    def add_gains(self, rows: Ints, scenarios: range, gains: Floats, why_not: str) -> None:
        """`gains[row, scenario]` are per unit. One that is not finite is left out."""
        known = np.isfinite(gains)
        self._pnl[scenarios] += (self._moved[rows, None] * np.where(known, gains, 0)).sum(0)
        self._left_out[scenarios] += self._counts[rows] @ ~known
        for k in rows[~known.all(axis=1)].tolist():
            self._reasons.setdefault(k, why_not)

    def add_stale(self, rows: Ints, scenarios: range, stale: Flags) -> None:
        """`stale[row, scenario]` marks the gains that rest on a policy outside its range."""
        self._stale[scenarios] += self._counts[rows] @ stale
        self._stale_rows.update(rows[stale.any(axis=1)].tolist())

    def warn(self, rows: Ints, warning: str) -> None:
        """Once for each item, however many scenarios call for it."""
        for k in rows.tolist():
            if warning not in self._warnings[k]:
                self._warnings[k].append(warning)

    def answer_twins(self, answers: dict[int, dict[str, Any]]) -> None:
        """Give each the answer and the warnings of the item that it was joined to."""
        for twin, first in self._twins.items():
            answers[twin] = deepcopy(answers[first])
            self._warnings[twin] += self._warnings[first]

    def totals(self, settings: QuoteSettings, answers: Sequence[Mapping[str, Any]]) -> Any:
        """The reply's `Totals`, once every item has its answer."""
        names = ("value", *GREEKS) if settings.greeks else ("value",)
        markets = {name: dict.fromkeys(names, 0.0) for name in settings.markets or ()}
        totals: dict[str, Any] = {"value": 0.0, "markets": markets}
        left_out, stale = [], []
        for k, (holding, answer) in enumerate(zip(self.holdings, answers, strict=True)):
            if error := answer.get("error"):
                left_out.append(self._note(k, ["all"], f"{error['field']} {error['message']}"))
                continue
            quantity = float(self._quantities[k])
            figures = {"value": answer["price"], **answer.get("greeks", {})}
            totals["value"] += quantity * answer["price"]
            sums = [markets[name] for name in holding.markets]
            if not (sums or holding.policy_id):
                sums = [totals.setdefault("model", dict.fromkeys(names, 0.0))]
            _share_out(figures, quantity, sums)
            if not sums and settings.greeks:
                left_out.append(self._note(k, GREEKS, "it names no market to count them in"))
            elif lacking := [name for name, figure in figures.items() if figure is None]:
                left_out.append(self._note(k, lacking, _NO_GREEK))
            if (first := self._twins.get(k, k)) in self._reasons:
                left_out.append(self._note(k, ["scenarios"], self._reasons[first]))
            if answer.get("stale") or first in self._stale_rows:
                stale.append(self._note(k, ["all" if answer["stale"] else "scenarios"], _STALE))
        scenarios = self._scenarios(settings, sum("error" in answer for answer in answers))
        return totals | {"scenarios": scenarios, "left_out": left_out, "stale": stale}

    def _note(self, k: int, figures: Sequence[str], reason: str) -> dict[str, Any]:
        id = self.holdings[k].id
        named = {} if id is None else {"id": id}
        return {"item": k, **named, "figures": list(figures), "reason": reason}

    def _scenarios(self, settings: QuoteSettings, errors: int) -> list[dict[str, Any]]:
        sent = np.argsort(self._order).astype(int)
        columns = (
            part[sent].tolist() for part in (self._pnl, self._left_out + errors, self._stale)
        )
        return [
            {"id": k if each.id is None else each.id, "pnl": pnl, "left_out": out, "stale": stale}
            for k, (each, pnl, out, stale) in enumerate(
                zip(settings.scenarios or (), *columns, strict=True)
            )
        ]


def _share_out(figures: Mapping[str, Any], quantity: float, sums: list[dict[str, float]]) -> None:
    """Each market takes its own entry of a list, and an equal share of any other figure."""
    for name, figure in figures.items():
        for k, total in enumerate(sums if figure is not None else ()):
            total[name] += quantity * (
                figure[k] if isinstance(figure, list) else figure / len(sums)
            )
