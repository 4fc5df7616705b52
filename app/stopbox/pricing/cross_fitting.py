"""Price on every path of a dataset, each under a policy that was learned without it.

The stored policy learns from all paths, so none can value it. Each fold is valued instead under
the policy that the same method learns from the other folds, which is on average a little worse.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stopbox.evidence.european import value_european
from stopbox.evidence.valuation import ROUNDING, Valuation
from stopbox.learning.own_paths.learner import learn_boxes
from stopbox.learning.own_paths.sample import OwnSample
from stopbox.models.dataset import RELEASED_SPLIT, DatasetModel, fold_count
from stopbox.policies.document import PolicyDocument
from stopbox.policies.rule import Rule
from stopbox.pricing.origin import learned_with, paths_digest
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.progress import Progress
from stopbox.runtime.validation import require
from stopbox.schema.request import PricingRequest
from stopbox.schema.result import ChallengerResult, Estimate
from stopbox.simulation.simulator import Paths, Simulator, Stream, Walked
from stopbox.simulation.tally import Tally

MIN_CONTROLLED_PATHS = 50
"""With fewer, the control's multiple is too noisy to gain anything."""


class Fold(NamedTuple):
    """Its test stream is priced by `rule`, which never saw it. Challengers learn on the rest."""

    simulator: Simulator
    rule: Rule

    @property
    def paths(self) -> int:
        """How many it prices."""
        return len(self.simulator.rows_of(Stream.TEST))

    def rewards(self, span: range) -> Floats:
        """What the rule earns on some of them."""
        return self.simulator.walk(self.rule, Paths(Stream.TEST, span)).rewards


@dataclass(frozen=True)
class CrossFit:
    """Each stream of `simulator` holds the paths of all the folds."""

    simulator: Simulator
    folds: list[Fold]
    warnings: list[str]

    def value(self, progress: Progress) -> tuple[Valuation, Estimate]:
        """The price, and the European price on the same paths, which is a plain mean."""
        walks = [
            fold.simulator.walk_all(fold.rule, Paths(Stream.TEST, range(fold.paths)))
            for fold in self.folds
        ]
        walked, periods = (
            Walked(*map(np.concatenate, zip(*walks, strict=True))),
            self.simulator.periods,
        )
        exercised = np.bincount(walked.periods + 1, minlength=periods + 1)[1:]

        def valuation(mean: Estimate) -> Valuation:
            price = max(mean.value, self.simulator.terms.floor) + 0.0
            std_error = max(mean.std_error, ROUNDING * abs(price))
            return Valuation(price, std_error, len(walked.rewards), exercised, 0.0)

        plain = valuation(Tally.of(walked.rewards).estimate())
        european = value_european(self.simulator, plain, progress)
        if len(self.folds) == 1 or periods == 1 or plain.paths < MIN_CONTROLLED_PATHS:
            return plain, european
        sample = OwnSample(self.simulator)
        if (
            sample.paths < plain.paths
            or (gains := sample.timing_gains(walked.periods % periods)) is None
        ):
            return plain, european
        return valuation(half_controlled(walked.rewards, gains)), european

    def challengers(
        self, request: PricingRequest, progress: Progress
    ) -> dict[str, ChallengerResult]:
        """Each is cross-fitted on the same folds."""
        from stopbox.paper.challengers import value_challengers

        parts = [
            value_challengers(
                fold.simulator, _within(request, fold), fold.paths, fold.rewards, stage
            )
            for fold, stage in zip(self.folds, progress.split(len(self.folds)), strict=True)
        ]
        found = {}
        for name in parts[0]:
            results = [part[name] for part in parts]
            price = self._pooled([Estimate(value=r.price, std_error=r.std_error) for r in results])
            found[name] = ChallengerResult(
                price=price.value,
                std_error=price.std_error,
                seconds=sum(result.seconds for result in results),
                difference=self._pooled([result.difference for result in results]),
            )
        return found

    def _pooled(self, estimates: Sequence[Estimate]) -> Estimate:
        total = Tally()
        for fold, estimate in zip(self.folds, estimates, strict=True):
            n = fold.paths
            total += Tally(n, estimate.value, estimate.std_error**2 * n * (n - 1))
        return total.estimate()


def half_controlled(rewards: Floats, controls: Floats) -> Estimate:
    """The mean with half of the best multiple of a control whose mean is only presumed to be 0.

    A pattern too faint for the tests would bias the adjustment, so all of it counts as a further
    error. Half is the share that makes this total least.
    """
    deviations = controls - controls.mean()
    if not deviations.any():
        return Tally.of(rewards).estimate()
    share = float(deviations @ rewards) / float(deviations @ deviations) / 2
    mean = Tally.of(rewards - share * controls)
    return Estimate(value=mean.mean, std_error=math.hypot(mean.std_error, share * controls.mean()))


def is_cross_fitted(request: PricingRequest) -> bool:
    """Whether the request is for a dataset, with no single split."""
    return isinstance(request.model, DatasetModel) and request.model.cross_fitted


def cross_fit(
    request: PricingRequest, simulator: Simulator, document: PolicyDocument, progress: Progress
) -> CrossFit:
    """Folds that value `document` out of sample, whether this request learned it or names it."""
    learner, dealer, warnings = _plan(request, simulator, document)
    model, data = dealer.model, simulator.dataset
    assert isinstance(model, DatasetModel)
    assert data is not None
    train, _, rows = model.deal(data.info.paths, dealer.seed)
    message = f"may be at most {len(rows):,}, the paths that this policy was not learned from"
    require((request.test_paths or 0) <= len(rows), "test_paths", message)
    priced = rows[: request.test_paths]
    parts = [(train, priced)] if isinstance(model.split, list) else _folds(rows, len(priced))
    logs, folds = simulator.terms.logs, []
    rule = document.policy().rule(logs)
    for (others, own), stage in zip(parts, progress.split(len(parts)), strict=True):
        if learner:
            setting = (
                learner.plain_option,
                learner.model,
                learner.clock,
                learner.seed,
                simulator.grid,
            )
            others_only = Simulator(*setting, data).dealing(others, others, own[:0])
            rule = learn_boxes(learner, others_only, _unnamed(stage)).policy.rule(logs)
        folds.append(Fold(simulator.dealing(others, others, own), rule))
    return CrossFit(simulator.dealing(priced, priced, priced), folds, warnings)


def _plan(
    request: PricingRequest, simulator: Simulator, document: PolicyDocument
) -> tuple[PricingRequest | None, PricingRequest, list[str]]:
    """The request that learns each fold's policy, if any; the one that deals paths; warnings."""
    if not request.policy_id:
        return request, request, []
    if document.positive:  # It was learned from a model.
        return None, request, []
    if (origin := document.learned_from) is None:
        model = request.model.model_copy(update={"split": RELEASED_SPLIT})
        warning = (
            "The policy does not record its paths, so only the test share of the split "
            f"{RELEASED_SPLIT} prices. If it was learned on these paths with another split or "
            'seed, this is in-sample. If it never saw them, split "none" uses them all.'
        )
        return None, request.model_copy(update={"model": model}), [warning]
    assert simulator.dataset is not None
    if origin.paths != paths_digest(simulator.dataset):
        return None, request, ["If the policy's dataset shares paths with this, it is in-sample."]
    first = learned_with(document, request, simulator.dataset)
    if first is None or getattr(first.model, "split", None) == "none":
        return (
            None,
            request,
            ["The price is in-sample, and so too high: the paths trained the policy."],
        )
    if is_cross_fitted(first):
        warning = "The policy was learned from all these paths, so its method was cross-fitted."
        return first, first, [warning]
    return None, first, ["The policy was learned on these paths, so only its test share prices."]


def _folds(rows: Ints, priced: int) -> list[tuple[Ints, Ints]]:
    """The other rows and its own, for each fold that has some of the first `priced` rows."""
    places = np.array_split(np.arange(len(rows)), fold_count(len(rows)))
    return [(np.delete(rows, own), rows[own[own < priced]]) for own in places if own[0] < priced]


def _unnamed(progress: Progress) -> Progress:
    """The names of learning's own stages would suggest that the job had started again."""
    return Progress(lambda _, done: progress(done))


def _within(request: PricingRequest, fold: Fold) -> PricingRequest:
    """No challenger asks for more training paths than the other folds have."""
    rows = len(fold.simulator.rows_of(Stream.TRAIN))
    challengers = [
        each.model_copy(update={"train_paths": min(asked, rows)})
        if (asked := getattr(each, "train_paths", None))
        else each
        for each in request.challengers
    ]
    return request.model_copy(update={"challengers": challengers})
