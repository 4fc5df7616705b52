"""A stored policy, laid on what is left of its contract on the request's day."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np

from stopbox.contracts.exercise import SHORTEST, American, Bermudan, snapped
from stopbox.contracts.grid import Grid
from stopbox.contracts.option import Option
from stopbox.market.clock import INSTANT, Clock
from stopbox.policies.document import Document, PolicyDocument
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import require
from stopbox.schema.request import PricingRequest

FIELD = "method.policy_id"
OTHER_DATES = "is a policy for other exercise dates"
_MOVE_ON = frozenset(
    {"accrual_start", "unpaid_coupons", "rights", "min_rights", "variables", "elapsed"}
    | {"average_so_far", "maturity", "start", "end", "periods", "every"}
)
"""Terms that change as a contract runs, and those of its dates, which are compared as times."""
_PER_DATE = frozenset(
    {"strike", "coupon", "coupon_barrier", "autocall", "callable", "call_price", "price", "trigger"}
)


def check_terms(document: Document, request: PricingRequest, assets: int) -> None:
    """Refuse a request whose contract is another, dates aside, or whose model will not do."""
    message = f"is a policy for {document.assets} assets, not {assets}"
    require(document.assets == assets, FIELD, message)
    ours, theirs = (dict(_lasting(each.option.model_dump())) for each in (request, document))
    for name in ours | theirs:
        message = f"is a policy for another option, whose {name} is {theirs.get(name)}"
        require(ours.get(name) == theirs.get(name), FIELD, message)
    ours, theirs = (dict(_per_date(each.option.model_dump())) for each in (request, document))
    for name, left in ours.items():
        stored = theirs.get(name, [])
        same = all(x in stored for x in left) if name == "events" else stored[-len(left) :] == left
        require(same, FIELD, f"is a policy for another option, whose {name} differs")
    model = request.model
    message = "reads the variance, which this model does not have"
    require(model.has_variance or "variance" not in document.state, FIELD, message)
    message = "was learned on prices that are always positive, and this model's need not be"
    require(model.positive or request.dataset_id or not document.positive, FIELD, message)


def _lasting(terms: dict[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    """By dotted names. Lists with an entry for each date get shorter, and a growing level moves."""
    for name, value in terms.items():
        if not value or name in _MOVE_ON or (name == "level" and terms.get("growth")):
            continue
        if isinstance(value, dict):
            yield from [(name, "given")] * (name == "averaging")
            yield from _lasting(value, f"{path}{name}.")
        elif name in ("initial_prices", "weights") or not isinstance(value, list):
            yield path + name, value


def _per_date(terms: dict[str, Any], path: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Lists of terms, which lose their first entries as the contract runs, and its events."""
    for name, value in terms.items():
        if name == "events":
            yield name, [dict(_lasting(event | {"dates": None})) for event in value]
        elif isinstance(value, dict):
            yield from _per_date(value, f"{path}{name}.")
        elif value and isinstance(value, list) and name in _PER_DATE:
            yield path + name, value


def elapsed_times(then: Clock, now: Clock) -> list[tuple[float, float]]:
    """The years that may have passed, each with its tolerance: one clock may count hours.

    Times that are given in years may count from either day.
    """
    years = then.signed_years(now.today) if then.today and now.today else 0.0
    return [(years, 0.75 * now.day)] * bool(years) + [(0.0, SHORTEST)]


def what_is_left(
    request: PricingRequest, policy: PolicyDocument
) -> tuple[PricingRequest, PolicyDocument]:
    """For a plain option: both, on the exercise dates that are still to come."""
    option, stored, clock = request.plain_option, policy.times(), request.clock
    grid = Grid.of(option, request.model, clock).times
    shift = float(stored[-1] - grid[-1])
    near = [x for years, x in elapsed_times(policy.clock, clock) if abs(shift - years) <= x]
    require(near and shift > -near[0], FIELD, OTHER_DATES)
    exercise, tolerance, left = option.exercise, near[0], stored - shift
    later = tolerance > SHORTEST
    if isinstance(exercise, American) and (later or not exercise.periods):
        require(abs(max(left[0], 0) - grid[0]) <= tolerance, FIELD, OTHER_DATES)
        left = snapped(left, grid, INSTANT / 10)
        grid = np.append(grid[0], left[left > grid[0] + SHORTEST])
        places = np.maximum(left.searchsorted(grid + INSTANT / 10) - 1, 0)
    else:
        spread = isinstance(exercise, Bermudan) and exercise.periods
        if later and spread and exercise == policy.option.exercise:
            # As stated, these periods would be spread anew over the time that is left.
            grid = np.append(np.maximum(left[:-1][left[:-1] > -SHORTEST], 0), grid[-1])
            times: list[float | date] = [*grid[:-1].tolist(), exercise.end(clock)]
            option = option.model_copy(update={"exercise": Bermudan(style="bermudan", times=times)})
        require(_same_ahead(grid, left, tolerance), FIELD, OTHER_DATES)
        places = np.abs(left - grid[:, None]).argmin(axis=1)
        require(abs(left[places[0]] - grid[0]) <= tolerance, FIELD, OTHER_DATES)
    _check_schedules(option, clock, grid, policy, (shift, tolerance))
    if not later and len(grid) == len(stored):
        return request, policy
    periods = [
        policy.periods[place].model_copy(update={"period": k + 1, "time": time})
        for k, (place, time) in enumerate(zip(places.tolist(), grid.tolist(), strict=True))
    ]
    update: dict[str, Any] = {"periods": periods, "option": option}
    if hold := policy.hold:
        fits = [fit.model_copy(update={"time": fit.time - shift}) for fit in hold.fits]
        update["hold"] = hold.model_copy(update={"fits": fits})
    return request.model_copy(update={"option": option}), policy.model_copy(update=update)


def _check_schedules(
    option: Option, clock: Clock, grid: Floats, policy: PolicyDocument, passed: tuple[float, float]
) -> None:
    """The watches and fixings ahead must be the same, and so must the whole span of an average."""
    (shift, tolerance), old, stored = passed, policy.option, policy.times()
    message = "is a policy for other barrier or fixing dates"
    watches = option.watch_times(clock, grid), old.watch_times(policy.clock, stored) - shift
    require(_same_ahead(*watches, tolerance), FIELD, message)
    if not (option.averaging and old.averaging):
        return
    now, then = option.fixing_times(clock, grid), old.fixing_times(policy.clock, stored)
    if now is None or then is None:
        years = old.averaging.elapsed + shift
        same = now is then and abs(option.averaging.elapsed - years) <= tolerance
        require(same, FIELD, f"is a policy for another average, whose elapsed is now {years:.6g}")
        return
    require(_same_ahead(now, then - shift, tolerance), FIELD, message)
    past = len(old.averaging.past_fixings or ()) + len(then) - len(now)
    message = f"is a policy for another average, which by now has {past} past_fixings"
    require(len(option.averaging.past_fixings or ()) == past, FIELD, message)


def _same_ahead(ours: Floats, theirs: Floats, tolerance: float) -> bool:
    """Dates up to today's own may be missing from either."""
    first = min(len(ours), len(theirs))
    extra = np.concatenate([ours[: len(ours) - first], theirs[: len(theirs) - first]])
    gaps = ours[len(ours) - first :] - theirs[len(theirs) - first :]
    return bool((extra <= tolerance).all() and (np.abs(gaps) <= tolerance).all())
