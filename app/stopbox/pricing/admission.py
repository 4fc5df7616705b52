"""The checks that a valid request must still pass before it is queued or run."""

from stopbox.datasets.dataset import DatasetInfo
from stopbox.learning.programs.grid import ProgramGrid
from stopbox.learning.programs.layers import MOST_CURVES, MOST_LAYERS
from stopbox.policies.document import Document, PolicyDocument
from stopbox.pricing.programs.stored import carried_over
from stopbox.program.dynamics import Setting
from stopbox.quotes.scope import why_not
from stopbox.runtime.validation import require
from stopbox.schema.references import check_references, trade_of
from stopbox.schema.request import PricingRequest


def runs_as_program(request: PricingRequest, policy: Document | None) -> bool:
    """False for an option that the compiled kernels or a quote's equations can price."""
    if not request.is_plain or not isinstance(policy, PolicyDocument | None):
        return True
    exact = request.method.engine == "deterministic"
    return exact and why_not(request.plain_option, request.model) is not None


def check_request(
    request: PricingRequest, dataset: DatasetInfo | None, policy: Document | None
) -> None:
    """Raise a `Refusal` unless its engine can honour the request, with what it refers to."""
    check_references(request, dataset, policy)
    if policy and runs_as_program(request, policy):
        carried_over(policy, request, trade_of(request, dataset).program())
    if request.method.engine != "deterministic":
        return
    if runs_as_program(request, policy):
        _check_grid(request, dataset)
    for name in ("test_paths", "target_std_error", "challengers"):
        require(not getattr(request, name), name, "has no effect: this engine draws no paths")


def _check_grid(request: PricingRequest, dataset: DatasetInfo | None) -> None:
    field, cause, trade = (
        "method.engine",
        "cannot be deterministic, since",
        trade_of(request, dataset),
    )
    message = f"{cause} it takes one factor, and this model has {trade.assets} assets or factors"
    require(trade.assets == 1, field, message)
    model = trade.fitted(trade.model)
    message = (
        f"{cause} model.type is {request.model.type}: it takes black_scholes, local_volatility, "
        "mean_reverting or hull_white"
    )
    require(model.diffusion(1.0), field, message)
    program = trade.program()
    message = (
        f"{cause} the variables ({', '.join(program.variables)}) take too many values: the limits "
        f"are {MOST_LAYERS} combinations on a date, and {MOST_CURVES:,} over all dates"
    )
    require(ProgramGrid.of(Setting(program, model, trade.clock)), field, message)
