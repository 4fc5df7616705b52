"""Sensitivities of a policy's value, by finite differences on common random numbers.

The policy stays fixed. It is close to the best one, so by the envelope theorem learning it anew
after a small move would change the value only to second order. Where assets are many, they are
bumped all at once, and `pathwise` tells each one's part.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stopbox.evidence import pathwise
from stopbox.evidence.bumps import (
    NAMES,
    Bump,
    asset_bumps,
    bumped_starts,
    common_bumps,
    correlation_bumps,
    joint_bumps,
    spot_bumps,
)
from stopbox.evidence.valuation import SURE_ERRORS, Valuation, pilot_paths
from stopbox.policies.rule import Rule
from stopbox.runtime.arrays import Flags, Floats
from stopbox.runtime.progress import Progress
from stopbox.schema.result import Greek, Greeks
from stopbox.schema.work import LEAST_PATHS, MAX_TEST_PATHS
from stopbox.simulation.estimator import Estimator, Multiples
from stopbox.simulation.simulator import TASKS, Paths, Simulator, Stream
from stopbox.simulation.tally import Replicates, next_goal

WORK = 2e10
"""The cells that all bumps together may take: under a minute."""
RUNS_PER_ASSET, COMMON_RUNS = 4, 3
"""Two moves each of a spot, a volatility and the rate, and today's market. Theta comes on top."""
PATHS = 400_000
"""A greek is as sure as so many plain paths would make it, unless the request asks otherwise."""
PAIRING_GAIN = 1.5
"""Plain paths come in antithetic pairs, which are worth up to about so many independent ones."""
FINE = 0.02
"""The share of a bump that is used on the controls' values today, which have no noise."""
JOINT_PATHS = 1, 2
"""With n assets, these / n of the paths go to a bump that checks pathwise slopes, and to theta."""
SECOND_LOOK = 4
"""A bump that contradicts those slopes gets all of so many times its paths: it may be chance."""


class _Slopes(NamedTuple):
    """A bump's derivatives."""

    values: Floats
    errors: Floats


def greeks(
    simulator: Simulator, rule: Rule, ours: Valuation, fixed_paths: bool, progress: Progress
) -> Greeks:
    """Delta, gamma and vega per asset, rho, theta and the correlation greek."""
    if _stop_today(simulator, rule, simulator.start)[0]:
        bumps = asset_bumps(simulator) + common_bumps(simulator) + correlation_bumps(simulator)
        exact = (_fine_slopes(bump, simulator, Simulator.payoff_today) for bump in bumps)
        return _report(bumps, [_Slopes(values, 0 * values) for values in exact], {})
    affordable = int(WORK / simulator.path_cost / (RUNS_PER_ASSET * simulator.assets + COMMON_RUNS))
    paths = ours.plain_paths if fixed_paths else max(ours.plain_paths, PATHS)
    paths, common = min(paths, max(affordable, LEAST_PATHS)), common_bumps(simulator)
    few, more = (
        max(int(paths * x / simulator.assets), pilot_paths(simulator)) for x in JOINT_PATHS
    )
    given = _correlation(simulator, rule, ours, more, progress.part(0, 0.05))
    if ours.is_exact or not pathwise.applies(simulator):
        bumps = asset_bumps(simulator) + common
        limits = dict.fromkeys(bumps, paths)
        return _report(bumps, _bumped(simulator, rule, ours, limits, paths, progress), given)
    joint = joint_bumps(simulator)
    limits = dict.fromkeys([*joint, common[0]], few) | dict.fromkeys(common[1:], more)
    first = _bumped(simulator, rule, ours, limits, paths, progress.part(0, 0.4))
    bumped = dict(zip(limits, first, strict=True))
    found = pathwise.derivatives(simulator, rule, paths, progress.part(0.4, 0.9))
    checks = {
        "delta": (joint[0], found.deltas, np.array(joint[0].together)),
        "vega": (joint[1], found.vegas, np.array(joint[1].together)),
        "rho": (common[0], found.rho, np.ones(1)),
    }
    if doubted := [b for b, parts, moves in checks.values() if not _agree(parts, moves, bumped[b])]:
        limits = dict.fromkeys(doubted, SECOND_LOOK * few)
        second = _bumped(simulator, rule, ours, limits, MAX_TEST_PATHS, progress.part(0.9, 1))
        bumped |= dict(zip(doubted, second, strict=True))
    given |= {
        name: _combined(parts, moves, bumped[b]) for name, (b, parts, moves) in checks.items()
    }
    given["gamma"] = _Slopes(found.gammas.mean, found.gammas.std_error)
    return _report(common[1:], [bumped[bump] for bump in common[1:]], given)


def _correlation(
    simulator: Simulator, rule: Rule, ours: Valuation, paths: int, progress: Progress
) -> dict[str, _Slopes]:
    """It does without the claims, some of which are martingales only for independent assets."""
    if not (limits := dict.fromkeys(correlation_bumps(simulator), paths)):
        return {}
    plain = replace(ours, multiples=Multiples(ours.beta, ours.beta))
    return {"correlation": _bumped(simulator, rule, plain, limits, paths, progress)[0]}


def greek_warnings(simulator: Simulator, rule: Rule) -> list[str]:
    """A warning if a bump of the spot changes today's decision."""
    if simulator.grid.times[0] > 0:
        return []
    sizes = np.transpose([bump.sizes for bump in spot_bumps(simulator)])
    starts = np.hstack([simulator.start, *(bumped_starts(simulator, each) for each in sizes)])
    if len(set(_stop_today(simulator, rule, starts))) < 2:
        return []
    return [
        "The spot is next to the exercise boundary, where gamma jumps. The greeks are rougher "
        "than their standard errors say."
    ]


def _stop_today(simulator: Simulator, rule: Rule, starts: Floats) -> Flags:
    """Which of the frames stop at once, with every right."""
    count = starts.shape[1]
    periods = simulator.walk(rule, Paths(Stream.TEST, range(count), starts=starts)).periods
    return np.asarray(
        (periods.reshape(-1, count) == 0).all(axis=0) & (simulator.grid.times[0] == 0)
    )


def _bumped(
    simulator: Simulator,
    rule: Rule,
    ours: Valuation,
    limits: dict[Bump, int],
    plain_paths: int,
    progress: Progress,
) -> list[_Slopes]:
    """Each bump takes paths until its limit, or until it is as sure as `plain_paths` would be."""
    bumps, most = list(limits), list(limits.values())
    # Where a reward jumps, a bump's noise lies in the jumps, and claims would only take time.
    smooth = simulator.problem.reward_is_continuous
    today = Estimator(simulator, ours.multiples if smooth else Multiples(ours.beta, ours.beta))
    moved = [[today.under(market) for market in bump.markets(simulator)] for bump in bumps]
    tallies, goals = [Replicates()] * len(bumps), [min(pilot_paths(simulator), n) for n in most]

    def task(span: range) -> dict[int, Replicates]:
        paths = simulator.sobol_paths(Stream.TEST, span)
        base, found = today.sample(rule, paths).rests, {}
        for k in (k for k, goal in enumerate(goals) if goal > span.start):
            values = [base, *(market.sample(rule, paths).rests for market in moved[k])]
            found[k] = Replicates.of(bumps[k].slopes(values), span.start)
        return found

    done = 0
    while done < max(goals):
        # No bump stops before the nearest goal, so the same ones run in every task up to it.
        end = min(goal for goal in goals if goal > done)
        for parts in simulator.each(task, range(done, end), TASKS):
            for k, part in parts.items():
                tallies[k] += part
            # A bump that is still running may go on to its limit.
            ends = (limit if goal > done else goal for goal, limit in zip(goals, most, strict=True))
            progress(sum(tally.count for tally in tallies) / sum(ends))
        done = end
        for k in (k for k, goal in enumerate(goals) if goal == done):
            aims = tallies[k].deviation[:, 1] / np.sqrt(PAIRING_GAIN * plain_paths)
            goals[k] = next_goal(done, tallies[k].std_error[:, 0], aims, most[k])

    def known(market: Simulator) -> float:
        return today.under(market).known

    slopes = []
    for bump, tally in zip(bumps, tallies, strict=True):
        exact = _fine_slopes(bump, simulator, known) if today.has_known_part else 0.0
        slopes.append(_Slopes(tally.mean[:, 0] + exact, tally.std_error[:, 0]))
    return slopes


def _fine_slopes(bump: Bump, simulator: Simulator, value: Callable[[Simulator], float]) -> Floats:
    """Of a value that has no noise."""
    markets = [simulator, *bump.markets(simulator, FINE)]
    return bump.slopes([np.array(value(market)) for market in markets], FINE)


def _agree(parts: Replicates, moves: Floats, bumped: _Slopes) -> bool:
    """Whether pathwise slopes add up to the bump of all their inputs by `moves`."""
    whole = parts.mapped(moves[None])
    noise = np.hypot(whole.std_error[0], bumped.errors[0])
    return bool(abs(whole.mean[0] - bumped.values[0]) < SURE_ERRORS * noise)


def _combined(parts: Replicates, moves: Floats, bumped: _Slopes) -> _Slopes:
    """Pathwise slopes, corrected in proportion to their sizes by a bump of all inputs by `moves`.

    The two estimates of that bump's effect count by their precision. A pathwise slope misses what
    a policy's errors at its boundary add, so where they clearly differ, the bump alone counts.
    """
    whole = parts.mapped(moves[None])
    noise = float(np.hypot(whole.std_error[0], bumped.errors[0]))
    weight = (whole.std_error[0] / noise) ** 2 if _agree(parts, moves, bumped) else 1.0
    sizes = np.abs(parts.mean) + 1e-200
    shares = weight * np.sign(moves) * sizes / (np.abs(moves) @ sizes)
    rest = parts.mapped(np.eye(len(moves)) - np.outer(shares, moves))
    values, errors = shares * bumped.values, shares * bumped.errors
    return _Slopes(rest.mean + values, np.hypot(rest.std_error, errors))


def _report(bumps: list[Bump], slopes: list[_Slopes], given: dict[str, _Slopes]) -> Greeks:
    entries: dict[str, list[tuple[float, float]]] = {}
    for bump, (values, errors) in zip(bumps, slopes, strict=True):
        for name, value, error in zip(NAMES[bump.name], values, errors, strict=True):
            entries.setdefault(name, []).append((value, error))
    found = {name: _Slopes(*np.transpose(pairs)) for name, pairs in entries.items()}
    no_time_left = {"theta": _Slopes(np.zeros(1), np.zeros(1))}
    return Greeks(**{name: _greek(each) for name, each in (no_time_left | found | given).items()})


def _greek(slopes: _Slopes) -> Greek:
    values, errors = ((np.squeeze(part) + 0.0).tolist() for part in slopes)
    return Greek(value=values, std_error=errors)
