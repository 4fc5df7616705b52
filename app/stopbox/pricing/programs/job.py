"""One pricing of a program: its policy, its price, and the evidence that was asked for."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stopbox.datasets.dataset import Dataset
from stopbox.evidence.programs.dual_bound import dual_bound
from stopbox.evidence.programs.greeks import PathGreeks
from stopbox.evidence.programs.valuation import (
    Player,
    Valuation,
    best_player,
    value_on_draws,
    value_on_rows,
)
from stopbox.evidence.programs.warnings import about_the_history, about_the_result
from stopbox.evidence.valuation import LEAST_PLAIN_PATHS
from stopbox.learning.programs.grid import ProgramGrid, theta_step
from stopbox.learning.programs.grid_policy import ledger_of, tables_of
from stopbox.learning.programs.networks import refitted
from stopbox.models.dataset import DatasetModel, fold_count, validation_count
from stopbox.paper.programs import ProgramProblem
from stopbox.policies.document import Document
from stopbox.policies.market import shifted_market
from stopbox.policies.program_document import PROGRAM_FORMAT, ProgramDocument, policy_fields
from stopbox.pricing.programs.exact import Exact
from stopbox.pricing.programs.stored import carried_over
from stopbox.pricing.programs.training import induced, train
from stopbox.program.dynamics import Dynamics, Setting
from stopbox.program.inputs import NetworkFit
from stopbox.program.interpreter import Chooser, run
from stopbox.program.policy import Fits, ProgramPolicy
from stopbox.runtime.arrays import Ints
from stopbox.runtime.progress import Progress
from stopbox.schema.challenger_settings import ProgramChallenge, check_challengers
from stopbox.schema.plausibility import input_warnings
from stopbox.schema.request import PricingRequest
from stopbox.schema.result import ChallengerResult, Estimate, Greeks
from stopbox.schema.work import LEAST_PATHS
from stopbox.simulation.paths import Stream
from stopbox.simulation.walk import Source

EUROPEAN_ERROR = 2
"""The European price is only for comparison, so its error may be this many times the price's."""
BOUND_SIDES = {frozenset({"holder"}): "lower", frozenset({"issuer"}): "upper"}
"""Which side of the true value a policy's price lies on, by who has rights."""


class ProgramJob:
    """`fields` gathers those of the result."""

    def __init__(
        self, request: PricingRequest, dataset: Dataset | None, stages: dict[str, Progress]
    ) -> None:
        self._request, self._stages = request, stages
        model, data = request.model.given(dataset)
        self._trade = trade = request.trade(model, data.info.assets if data else None)
        self._program = trade.program()
        self._setting = Setting(self._program, trade.fitted(model), trade.clock, request.seed, data)
        self._dynamics = Dynamics(self._setting)
        self._exact = Exact.of(trade, self._setting, stages["training"].part(0, 0.4, "solving"))
        self.fields: dict[str, Any] = {"warnings": []}

    def price_alone(self) -> Estimate:
        """For a search, which needs no more."""
        if self._exact and self._request.method.refine:
            return Estimate(value=self._exact.price, std_error=0.0)
        return self._value(self._learn())[0].estimate()

    def run(self, stored: Document | None, policy_id: str | None) -> Document:
        """Fill `fields`. Returns the policy, which is the `stored` one if there is one."""
        request, program, exact = self._request, self._program, self._exact
        policy: Chooser
        if exact and request.method.engine == "deterministic":
            policy = exact.policy
            ledger = ledger_of(exact.solution, exact.policy).adding_up_to(exact.price)
            ours, player = Valuation(exact.price, 0.0, 0, ledger), Player(policy)
        else:
            policy = carried_over(stored, request, program) if stored else self._learn()
            ours, player = self._value(policy)
            if exact and program.has_windows and policy is exact.policy:
                # The paths have only some dates for "any time". The grid knows what that is worth.
                price = ours.price + exact.price - exact.solution.price
                ours = ours._replace(price=price, ledger=ours.ledger.adding_up_to(price))
        european = self._european(ours)
        self.fields |= {
            "price": ours.price,
            "std_error": ours.std_error,
            "test_paths": ours.paths,
            "european_price": european.value,
            "european_std_error": european.std_error,
            "reference_price": exact.price if exact else None,
            "exercise_times": program.periods,
            "exercise_probability": ours.ledger.chance_of(*program.rights).tolist(),
            "events": ours.ledger.report(),
            "dividend_times": list(self._setting.model.cash_dividends(request.clock)) or None,
            "surface_miss": self._setting.model.worst_miss(request.clock),
            "policy_id": request.policy_id or policy_id,
        }
        if ours.paths and program.early_dates:
            self.fields["price_bound"] = BOUND_SIDES.get(frozenset(map(str, program.parties)))
        self.fields |= self._trade.product.report(ours.ledger, self._trade.context())
        if request.bound:
            self.fields[request.bound] = self._bound(ours, policy)
        if request.challengers:
            self.fields["challengers"] = self._challengers(ours, policy)
        if request.greeks:
            self._add_greeks(ours, player)
        self.fields["warnings"] = list(dict.fromkeys(self._warnings(ours, player)))
        if stored:
            return stored
        assert isinstance(policy, ProgramPolicy)
        return self._document(policy, policy_id)

    def _shares(self, rows: Ints | None = None) -> list[Ints]:
        """Of a dataset: the rows that train and those that validate, among `rows` or all."""
        model, dealt = self._setting.model, self._dynamics.process.dealt
        if isinstance(model, DatasetModel) and model.cross_fitted:
            rows = dealt[0] if rows is None else rows
            return np.split(rows, [len(rows) - validation_count(len(rows))])
        return dealt[:2]

    def _learn(self) -> ProgramPolicy:
        progress = self._stages["training"].part(0, 0.3 if self._request.market_range else 1)
        trained = train(self._request, self._dynamics, self._exact, progress, self._shares())
        self.fields |= {"training": trained.training, "warnings": list(trained.warnings)}
        return trained.policy

    def _value(self, policy: Chooser) -> tuple[Valuation, Player]:
        request, source, progress = (
            self._request,
            Source(self._dynamics, Stream.TEST),
            self._stages["valuing"],
        )
        if self._setting.dataset:
            return value_on_rows(list(self._parts(policy, source)), progress), Player(policy)
        player = best_player(
            source, policy, policy.fits if isinstance(policy, ProgramPolicy) else {}
        )
        return value_on_draws(
            source, player, progress, request.test_paths, request.target_std_error
        ), player

    def _parts(self, policy: Chooser, source: Source) -> Iterator[tuple[Source, Chooser]]:
        """With cross-fitting, each fold of the test rows has a policy learned on all others."""
        request, model, (rows, _, tested) = (
            self._request,
            self._setting.model,
            self._dynamics.process.dealt,
        )
        tested = tested[: request.test_paths]
        learns = not request.policy_id and self._program.early_dates
        if not (learns and isinstance(model, DatasetModel) and model.cross_fitted):
            yield source._replace(rows=tested), policy
            return
        folds = np.array_split(rows, fold_count(len(rows)))
        for fold, progress in zip(folds, self._stages["valuing"].split(len(folds)), strict=True):
            if len(own := fold[np.isin(fold, tested)]):
                others = self._shares(rows[~np.isin(rows, fold)])
                yield (
                    source._replace(rows=own),
                    train(request, self._dynamics, None, progress, others).policy,
                )

    def _european(self, ours: Valuation) -> Estimate:
        if not self._program.early_dates:
            return ours.estimate()
        if self._exact:
            return Estimate(value=self._exact.european_price, std_error=0.0)
        program = self._trade.product.european(self._program, self._trade.context())
        progress = self._stages["european"]
        source = Source(Dynamics(self._setting._replace(program=program)), Stream.EUROPEAN)
        last = ProgramPolicy(program.maturity)
        if self._setting.dataset:
            rows = self._dynamics.process.dealt[2][: self._request.test_paths]
            return value_on_rows([(source._replace(rows=rows), last)], progress).estimate()
        most = max(ours.paths, LEAST_PATHS)
        return value_on_draws(
            source, Player(last), progress, None, EUROPEAN_ERROR * ours.aim, most
        ).estimate()

    def _bound(self, ours: Valuation, policy: Chooser) -> Estimate:
        """It needs good values, whatever policy is priced."""
        if not ours.paths or not self._program.rights:
            return ours.estimate()
        progress = self._stages["upper_bound"]
        if not isinstance(policy, ProgramPolicy) or not policy.fits or self._request.policy_id:
            policy = induced(self._request, self._dynamics, self._exact, progress.part(0, 0.3))
        return dual_bound(self._dynamics, policy.fits, progress.part(0.3, 1))

    def _challengers(self, ours: Valuation, policy: Chooser) -> dict[str, ChallengerResult]:
        from stopbox.paper.challengers import compete
        from stopbox.paper.program_challengers import ProgramContest

        dynamics, dealt = self._dynamics, self._dynamics.process.dealt
        rows = len(dealt[0]) if dealt else None
        challenge = ProgramChallenge(
            self._program, self._setting.model, len(dynamics.steps), None, rows
        )
        contest = ProgramContest(
            ProgramProblem(dynamics, dealt[:2]), policy, dealt[2] if dealt else None
        )
        paths = (
            ours.paths if dealt or self._request.test_paths else max(ours.paths, LEAST_PLAIN_PATHS)
        )
        entries = check_challengers(self._request.challengers, challenge)
        return compete(contest, entries, paths, self._stages["challengers"])

    def _add_greeks(self, ours: Valuation, player: Player) -> None:
        progress, request = self._stages["greeks"], self._request
        wait = theta_step(self._program) * self._is_quiet_today(player.choose)
        if self._exact and request.method.refine and not request.policy_id:
            found, engine = self._exact.greeks(bool(wait), progress), "deterministic"
        else:
            source, trade = Source(self._dynamics, Stream.TEST), self._trade
            paths = PathGreeks(source, player, trade.model, trade.fitted)
            found, engine = paths.all(ours.paths, wait, progress), "simulation"
        self.fields |= {"greeks": Greeks(**found), "greeks_engine": engine}

    def _is_quiet_today(self, choose: Chooser) -> bool:
        """Theta means nothing if something is paid, set or ended now."""
        if (first := self._program.dates[0]).time > 0:
            return True
        today = self._dynamics.today(np.zeros(1, np.int64))
        state, paid, alive = run(first, today, np.ones(1, bool), choose)
        return bool(alive[0] and not paid[0] and (state.variables == today.variables).all())

    def _warnings(self, ours: Valuation, player: Player) -> Iterator[str]:
        request, trade, (program, model, _, _, data) = self._request, self._trade, self._setting
        yield from self.fields["warnings"]
        yield from input_warnings(request.option, model, trade.clock, program.maturity)
        yield from trade.product.warnings(ours.ledger, trade.context())
        yield from about_the_history(Source(self._dynamics, Stream.PILOT), player)
        yield from about_the_result(request, self._setting, ours, self.fields)
        times = np.array(program.periods)
        yield from model.warnings(times, data, bool(request.policy_id))
        yield from model.price_warnings(times, data)

    def _shifted_fits(self, fits: Fits, shifts: tuple[float, float], progress: Progress) -> Fits:
        setting = self._setting.under(
            self._trade.fitted(shifted_market(self._trade.model, *shifts))
        )
        if self._exact and not self._request.method.refine_paths:
            grid: ProgramGrid = self._exact.grid.under(setting)
            return tables_of(grid.solve(progress, keep=True))
        networks = {time: fit for time, fit in fits.items() if isinstance(fit, NetworkFit)}
        return refitted(networks, Dynamics(setting), progress, self._request.method.refine_paths)

    def _document(self, policy: ProgramPolicy, policy_id: str | None) -> ProgramDocument:
        request, program, model, clock = (
            self._request,
            self._program,
            self._setting.model,
            self._trade.clock,
        )
        fits = (
            [policy.fits] if request.method.refine and (request.keep_policy or policy.fits) else []
        )
        if limits := request.market_range:
            others = limits.shifts()[1:]
            stages = self._stages["range"].split(len(others))
            fits += [
                self._shifted_fits(policy.fits, *each) for each in zip(others, stages, strict=True)
            ]
            policy = ProgramPolicy.greedy(program, policy.fits)
        elif program.rights and "edge" in policy.features and not fits:
            fits = [policy.fits]
        today = self._dynamics.today(np.zeros(1, np.int64)).market.prices[:, 0]
        fields = {
            "id": policy_id,
            "format": PROGRAM_FORMAT,
            "option": request.option,
            "valuation_date": clock.today,
            "day_count": clock.day_count,
            "calendar": clock.calendar,
            "holidays": clock.holidays_until(program.maturity) if clock.calendar else None,
            "market": {"model": request.model, "valuation_date": clock.today},
            "market_range": limits,
            "program": program,
            "assets": program.assets,
            "positive": model.positive,
            "spot": (today * program.combination.units).tolist(),
        }
        return ProgramDocument.model_validate(fields | policy_fields(program, policy, fits))
