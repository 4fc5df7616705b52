"""The challengers through the engine, against published prices."""

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError
from scipy.special import eval_laguerre

from stopbox.contracts.grid import Grid
from stopbox.contracts.option import Option
from stopbox.datasets.dataset import Dataset, DatasetInfo, ReadAs
from stopbox.market.clock import Clock
from stopbox.models.union import AnyModel
from stopbox.paper.regression import Paths, regress
from stopbox.pricing import engine
from stopbox.runtime.validation import Refusal
from stopbox.schema.challenger_basis import NamedBasis
from stopbox.schema.challenger_settings import (
    BASES,
    Challenger,
    ChallengerProblem,
    check_challengers,
)
from stopbox.schema.request import PricingRequest


def bermudan(maturity, periods):
    return {"style": "bermudan", "maturity": maturity, "periods": periods}


def market(**fields):
    return {"type": "black_scholes", "spot": 100, "volatility": 0.2, "rate": 0.05} | fields


PUT = {"type": "put", "strike": 40, "exercise": bermudan(1, 50)}, market(spot=36, rate=0.06)
MAX_CALL = (
    {"type": "call", "strike": 100, "underlying": "max", "exercise": bermudan(3, 9)},
    market(assets=5, dividend_yield=0.1),
)
UP_AND_OUT = {"type": "up_and_out", "level": 150, "growth": 0.25}
BARRIER = MAX_CALL[0] | {"exercise": bermudan(3, 54), "barrier": UP_AND_OUT}, market(assets=8)
SURGE = {"type": "asset", "exercise": bermudan(1, 50)}, {"type": "surge", "duration": 5}
SMALL = [
    {"name": "least_squares", "train_paths": 20_000},
    {"name": "tree", "train_paths": 20_000},
    {"name": "pathwise", "outer_paths": 1_000, "inner_paths": 30},
]


def price(option, model, challengers, dataset=None, **fields):
    request = {"option": option, "model": model, "challengers": challengers}
    request |= {"method": {"refine": False, "epsilons": [1]}, "test_paths": 40_000} | fields
    return engine.price(PricingRequest.model_validate(request), dataset=dataset).result


def dataset_of(rows):
    values = np.array(rows, float)[:, :, None]
    paths, periods, _ = values.shape
    read_as = ReadAs(format="npy")
    info = DatasetInfo(paths=paths, periods=periods, assets=1, has_today=False, read_as=read_as)
    return Dataset(values, None, info)


def assert_near(found, expected, slack):
    assert abs(found.price - expected) < 3 * found.std_error + slack * expected


def test_the_papers_settings_give_the_papers_rewards():
    """Sturt (2023), 8 assets from spot 100, on fewer paths. Our pathwise rule does better."""
    least_squares = {"basis": ["one", "prices_ko", "payoff"], "in_the_money_only": False}
    pathwise = {"basis": ["prices"], "inner_paths": 50}
    found = price(*BARRIER, [SMALL[0] | least_squares, SMALL[1], SMALL[2] | pathwise]).challengers
    assert_near(found["least_squares"], 67.29, 0.002)
    assert_near(found["tree"], 66.82, 0.002)
    assert 0.99 * 64.80 < found["pathwise"].price < 68.35


def test_pathwise_regresses_on_all_paths_where_that_is_better():
    """Sturt (2023) has 44.23 here. The paths in the money alone give about 34."""
    model = market(assets=32, spot=110, volatility=[0.1 + a / 160 for a in range(1, 33)])
    settings = {"name": "pathwise", "basis": ["prices"], "outer_paths": 1_000, "inner_paths": 10}
    result = price(BARRIER[0], model, [settings], test_paths=4_000)
    assert_near(result.challengers["pathwise"], 44.23, 0.03)


def test_a_constant_basis_on_all_paths_is_as_weak_as_published():
    settings = SMALL[0] | {"basis": ["one"], "in_the_money_only": False}
    assert_near(price(*BARRIER, [settings]).challengers["least_squares"], 57.13, 0.002)


@pytest.mark.parametrize(("problem", "published"), [(PUT, 4.478), (MAX_CALL, 26.159)])
def test_the_default_bases_reach_the_true_price_and_raise_a_warning(problem, published):
    result = price(*problem, [SMALL[0], SMALL[2]])
    for name, found in result.challengers.items():
        assert_near(found, published, 0.004)
        assert any(f"challenger {name} beats" in warning for warning in result.warnings)


def test_the_default_basis_uses_the_history_where_that_helps():
    """No rule on the present state alone earns much more than the paper's 1.62."""
    assert price(*SURGE, SMALL[:1]).challengers["least_squares"].price > 1.655


def test_an_american_holder_is_paid_at_a_knock_out():
    """The put is exercised on reaching 95 at the latest, and never sooner: about 5 * P(reach)."""
    barrier = {"type": "down_and_out", "level": 95, "monitoring": "continuous"}
    exercise = {"style": "american", "maturity": 1, "periods": 10}
    option = {"type": "put", "strike": 100, "exercise": exercise, "barrier": barrier}
    # With no interest, a fall from 100 to 95 within the year has a chance of 0.818.
    for found in price(option, market(rate=0), SMALL).challengers.values():
        assert_near(found, 5 * 0.818, 0.005)


def test_with_one_date_every_challenger_earns_what_we_do_path_by_path():
    option = PUT[0] | {"exercise": {"style": "european", "maturity": 1}}
    for found in price(option, PUT[1], SMALL).challengers.values():
        assert (found.difference.value, found.difference.std_error) == (0, 0)
        assert_near(found, 3.844, 0)


def test_the_standard_error_is_the_spread_over_seeds():
    option = PUT[0] | {"exercise": bermudan(1, 1)}
    settings = [{"name": "least_squares", "train_paths": 2}]
    runs = [price(option, PUT[1], settings, seed=seed, test_paths=9_000) for seed in range(60)]
    found = [run.challengers["least_squares"] for run in runs]
    spread = np.std([one.price for one in found], ddof=1)
    assert spread == pytest.approx(np.mean([one.std_error for one in found]), rel=0.25)


def test_the_results_depend_on_neither_the_threads_nor_the_scale(monkeypatch):
    def prices(threads, scale):
        monkeypatch.setenv("STOPBOX_THREADS", threads)
        option, model = MAX_CALL[0] | {"strike": 100 * scale}, MAX_CALL[1] | {"spot": 100 * scale}
        found = price(option, model, SMALL, test_paths=10_000).challengers
        return [one.price / scale for one in found.values()]

    plain = prices("1", 1)
    assert prices("3", 1) == plain
    assert prices("2", 1e-6) == pytest.approx(plain, rel=1e-4)


def test_longstaff_and_schwartzs_eight_paths():
    rows = [
        [1.09, 1.08, 1.34],
        [1.16, 1.26, 1.54],
        [1.22, 1.07, 1.03],
        [0.93, 0.97, 0.92],
        [1.11, 1.56, 1.52],
        [0.76, 0.77, 0.90],
        [0.92, 0.84, 1.01],
        [0.88, 1.22, 1.34],
    ]
    option = {"type": "put", "strike": 1.1, "exercise": bermudan(3, 3)}
    model = {"type": "dataset", "dataset_id": "eight", "rate": 0.06, "split": "none"}
    for basis in (["one", "prices", "prices2"], ["laguerre:2"]):
        settings = [{"name": "least_squares", "basis": basis}]
        result = price(option, model, settings, dataset_of(rows), test_paths=None)
        assert result.challengers["least_squares"].price == pytest.approx(0.1144, abs=5e-5)


def test_a_challenger_never_learns_from_the_test_share():
    """On noise, a rule with a function for every few paths would look good in-sample."""
    rows = np.random.default_rng(0).normal(size=(600, 30)).cumsum(axis=1)
    option = {"type": "asset", "exercise": bermudan(1, 30)}
    settings = [{"name": "least_squares", "basis": ["one", "history", "history2"]}]
    found = {}
    for name, split in (("in", "none"), ("out", [0.4, 0.1, 0.5])):
        model = {"type": "dataset", "dataset_id": "noise", "split": split}
        result = price(option, model, settings, dataset_of(rows), test_paths=None)
        found[name] = result.challengers["least_squares"]
    assert abs(found["out"].price) < 3 * found["out"].std_error < found["in"].price


def test_each_named_function_is_as_documented():
    # Payoff, knocked, underlying and two prices, on three dates of one path.
    states = np.array([[1.0, 0, 9, 2, 3], [4, 1, 9, 7, 5], [0, 1, 9, 11, 13]])[:, :, None]
    paths = Paths(states, np.ones((3, 1)))
    expected = {
        "one": [1],
        "prices": [7, 5],
        "prices2": [49, 35, 25],
        "prices_ko": [0, 0],
        "ko_indicator": [1],
        "max_price": [7],
        "payoff": [4],
        "history": [2, 3, 7, 5],
        "history2": [4, 6, 14, 10, 9, 21, 15, 49, 35, 25],
    }
    assert set(expected) == set(BASES)
    for name, values in expected.items():
        basis = NamedBasis([name], assets=2)
        functions = basis.fitted(paths, 0.0, by_period=True)
        assert functions(paths, 1, np.array([0]))[:, 0].tolist() == values
        assert basis.count(periods=3) == len(values)


def test_laguerre_spans_laguerres_polynomials_at_the_papers_degree():
    x = np.random.default_rng(0).uniform(0, 30, 2_000)
    paths = Paths(np.array([[x, 0 * x, x]]), np.ones((1, len(x))))
    functions = NamedBasis(["laguerre:15"], assets=1).fitted(paths, 0.0, by_period=True)
    for degree, spanned in ((15, True), (16, False)):
        values = eval_laguerre(degree, x)
        _, fitted = regress(lambda rows: functions(paths, 0, rows), np.arange(len(x)), values)
        assert (np.abs(fitted - values).max() < 1e-6 * np.abs(values).max()) == spanned


def settle(option, model, settings, **sizes):
    option, model = Option.model_validate(option), TypeAdapter(AnyModel).validate_python(model)
    grid = Grid.of(option, model, Clock(None, "act/365f"))
    problem = ChallengerProblem(option, model, grid, len(model.market(1.0).spot), **sizes)
    return check_challengers([TypeAdapter(Challenger).validate_python(settings)], problem)[0]


@pytest.mark.parametrize(
    ("problem", "settings", "sizes", "field", "reason"),
    [
        (SURGE, "pathwise", {}, "0", "simulated onward"),
        (PUT, {"name": "pathwise", "basis": ["history"]}, {}, "0.basis", "rules out history"),
        (BARRIER, {"name": "least_squares", "basis": ["history2"]}, {}, "0.basis", "functions"),
        (BARRIER, {"name": "tree", "train_paths": 2e6}, {}, "0.train_paths", "at most"),
        (PUT, {"name": "pathwise", "inner_paths": 2e6}, {}, "0.inner_paths", "at most"),
        (PUT, {"name": "pathwise", "outer_paths": 2e6}, {}, "0.outer_paths", "at most"),
        (PUT, {"name": "tree", "train_paths": 11}, {"train_rows": 10}, "0.train_paths", "share"),
        (BARRIER, "least_squares", {"test_paths": 10**8}, "test_paths", "at most"),
    ],
)
def test_what_cannot_be_honoured_or_afforded_is_refused(problem, settings, sizes, field, reason):
    with pytest.raises(Refusal, match=reason) as refusal:
        settle(*problem, settings, **sizes)
    assert refusal.value.field.removeprefix("challengers.") == field


@pytest.mark.parametrize("name", ["cubic", "laguerre", "laguerre:21", "laguerre:-1"])
def test_an_unknown_basis_is_refused_with_the_known_ones(name):
    with pytest.raises(ValidationError, match="should be one of one, prices"):
        settle(*PUT, {"name": "least_squares", "basis": [name]})


@pytest.mark.parametrize("name", ["least_squares", "tree", "pathwise"])
@pytest.mark.parametrize(("assets", "periods"), [(500, 50), (1, 2_000), (20, 500)])
def test_the_defaults_fit_large_problems(name, assets, periods):
    option = MAX_CALL[0] | {"exercise": bermudan(1, periods)}
    assert settle(option, market(assets=assets), name).paths >= 500
