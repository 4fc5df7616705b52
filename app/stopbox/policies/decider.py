"""State in, decision out, from a policy document alone."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, overload

from numpy.typing import ArrayLike, NDArray

from stopbox.contracts.option import Option
from stopbox.policies.columns import Columns, Frame, are_columns, in_kind
from stopbox.policies.document import Document, PolicyDocument, read_document
from stopbox.policies.marks.futures import Work
from stopbox.policies.option_decider import OptionDecider
from stopbox.policies.program_decider import ProgramDecider
from stopbox.policies.states import STATE
from stopbox.policies.states import Decision as Decision
from stopbox.policies.states import State as State
from stopbox.runtime.validation import require


class Decider:
    """Decides in this process. Its answers never change, and threads may share it."""

    def __init__(self, document: Document | Mapping[str, Any]) -> None:
        if isinstance(document, Mapping) or not hasattr(document, "format"):
            document = read_document(document)
        self.option, self.clock = document.option, document.clock
        self.times: list[float] = document.times().tolist()
        """The contract, how its days are counted, and its periods in years. They age a position."""
        self.payment_times = _payment_times(document)
        """The times that pay, fix or use up something, and so cannot pass by as others do."""
        self.prices_are_rates = not isinstance(document, PolicyDocument) and document.model.rates
        self._own = (
            OptionDecider(document)
            if isinstance(document, PolicyDocument)
            else ProgramDecider(document)
        )
        self.is_compiled = isinstance(self._own, OptionDecider) and not self._own.simulates
        """Whether every decision without greeks takes microseconds, and not some milliseconds."""

    def is_quick(self, state: State, greeks: bool = False) -> bool:
        """Whether this decision takes microseconds."""
        return isinstance(self._own, OptionDecider) and self._own.is_quick(state, greeks)

    def decide(self, state: State, greeks: bool = False, max_cells: float = math.inf) -> Decision:
        """Stop or continue. A `Refusal` names the field of a state that does not fit."""
        return self._own.decide_rows([state], "", greeks, Work(max_cells))[0]

    @overload
    def decide_many(
        self, states: Sequence[State], greeks: bool = False, max_cells: float = math.inf
    ) -> list[Decision]: ...
    @overload
    def decide_many(
        self, states: Mapping[str, ArrayLike], greeks: bool = False, max_cells: float = math.inf
    ) -> dict[str, NDArray[Any]]: ...
    @overload
    def decide_many(
        self, states: Frame, greeks: bool = False, max_cells: float = math.inf
    ) -> Frame: ...
    def decide_many(self, states: Any, greeks: bool = False, max_cells: float = math.inf) -> Any:
        """`decide` for each state, in order.

        A data frame or a dict of arrays, with a column per field of a state, is answered in kind.
        A null is then NaN, and the greeks are columns such as `greeks.delta.0`.
        Marks that would take more than `max_cells`, of about 20 ns each, are refused.
        """
        work = Work(max_cells)
        if are_columns(states):
            return in_kind(self._own.decide_columns(Columns(states, STATE), greeks, work), states)
        message = "should be a list of states, a dict of arrays or a data frame"
        require(isinstance(states, Iterable), "states", message)
        return self._own.decide_rows(states, "states.{}.", greeks, work)

    def values(
        self, states: Mapping[str, ArrayLike], greeks: bool = False
    ) -> dict[str, NDArray[Any]]:
        """What the whole contract is worth in each state, if every right is used at its best.

        The columns are `value`, `extrapolated`, `stale`, and on request the greeks of `value`.
        """
        return self._own.value_columns(Columns(states, STATE), greeks, Work())


def _payment_times(document: Document) -> list[float]:
    option = document.option
    if isinstance(option, Option) and not (
        option.is_note or option.averaging or (option.rights or 1) > 1
    ):
        return []
    if isinstance(document, PolicyDocument):
        return [period.time for period in document.periods]
    passive = ("watch", "quoted")
    events = (x for x in document.program.events if x.role not in passive and not (x.by and x.end))
    return sorted({time for event in events for time in event.dates})


def warm_up() -> None:
    """Compile or load the kernel, so that no decision waits for it."""
    option = {"type": "asset", "exercise": {"style": "european", "maturity": 1}}
    periods = [{"period": 1, "time": 1, "boxes": []}]
    fields = {"format": 1, "option": option, "features": ["underlying"], "periods": periods}
    Decider(PolicyDocument.model_validate(fields)).decide({"period": 1, "prices": [1.0]})
