"""The default method beside published prices: `python -m benchmarks.accuracy`.

It prints the tables and writes them to docs/measurements/accuracy.md. No request sets more than its
contract, its model and a target for the standard error.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import barrier
from benchmarks.pages import hardware, table, write_results
from stopbox.pricing.engine import price, warm_up
from stopbox.schema.request import PricingRequest

Case = tuple[str, dict[str, Any], dict[str, Any], float, float]
"""A name, an option, a model, the published price and the target."""


def _bermudan(kind: str, strike: float | None, maturity: float, periods: int) -> dict[str, Any]:
    exercise = {"style": "bermudan", "maturity": maturity, "periods": periods}
    return {"type": kind, "strike": strike, "exercise": exercise}


def _market(spot: float, volatility: object, rate: float, **more: float) -> dict[str, Any]:
    return {"type": "black_scholes", "spot": spot, "volatility": volatility, "rate": rate, **more}


def puts() -> Iterator[Case]:
    """Longstaff and Schwartz (2001), Table 1, finite differences: strike 40, rate 6%, 50 dates a
    year. Quadrature gives 6.917 and 5.641 where the table has 6.920 and 5.647."""
    published = [4.478, 4.84, 7.101, 8.508, 2.314, 2.885, 5.312, 6.92, 1.11, 1.69, 3.948, 5.647]
    cells = itertools.product((36, 40, 44), (0.2, 0.4), (1, 2))
    for (spot, volatility, years), value in zip(cells, published, strict=True):
        name = f"Spot {spot}, volatility {volatility}, maturity {years}"
        option = _bermudan("put", 40, years, 50 * years)
        yield name, option, _market(spot, volatility, 0.06), value, 2e-4 * value


def max_calls() -> Iterator[Case]:
    """Becker, Cheridito and Jentzen (2019), lower bounds: spot and strike 100, rate 5%, yield 10%,
    9 dates in 3 years."""
    option = _bermudan("call", 100, 3, 9) | {"underlying": "max"}
    equal = {2: 13.895, 5: 26.156, 10: 38.321, 50: 69.582}
    unequal = {2: (0.08, 0.4, 19.802), 5: (0.08, 0.4, 37.976), 10: (0.15, 0.6, 104.692)}
    for assets, (low, high, value) in [
        *((d, (0.2, 0.2, v)) for d, v in equal.items()),
        *unequal.items(),
    ]:
        name = f"{assets} assets, volatility {low}" + f" to {high}" * (low < high)
        model = _market(100, np.linspace(low, high, assets).tolist(), 0.05, dividend_yield=0.1)
        yield name, option, model, value, 3e-4 * value


def barriers() -> Iterator[Case]:
    """Sturt (2023), the best of any method in each cell: a call on the largest asset, strike 100,
    knocked out above 150 exp(0.25 t), 54 dates in 3 years."""
    rows = barrier.published()
    for kind, assets, spot in itertools.product(("equal", "unequal"), (8, 16, 32), barrier.SPOTS):
        cell = (r for r in rows if (r["volatilities"], r["assets"]) == (kind, str(assets)))
        best = max(float(row[f"reward_{spot}"]) for row in cell)
        name = f"{assets} assets, {kind} volatilities, spot {spot}"
        yield name, barrier.OPTION, barrier.market(kind, assets, spot), best, 0.025


def other_models() -> Iterator[Case]:
    """Heston: Ikonen and Toivanen (2005). Asian calls: Longstaff and Schwartz, Table 3, good to
    0.03. Fractional Brownian motion: Becker, Cheridito and Jentzen, lower bounds. Rough Bergomi:
    the lower bound in Bayer, Pelizzari and Schoenmakers' example. Surge: Sturt."""
    put = {"type": "put", "strike": 10, "exercise": {"style": "american", "maturity": 0.25}}
    heston = {"type": "heston", "rate": 0.1, "v0": 0.0625, "kappa": 5, "theta": 0.16, "sigma": 0.9}
    for spot, value in ((10, 0.520038), (12, 0.082046)):
        model = heston | {"rho": 0.1, "spot": spot}
        yield f"Heston American put, spot {spot}", put, model, value, 1e-3 * value
    for average, spot, value in ((90, 110, 14.538), (100, 100, 8.658)):
        call = {
            "type": "call",
            "strike": 100,
            "exercise": {"style": "american", "maturity": 2, "start": 0.25},
            "averaging": {"elapsed": 0.25, "average_so_far": average},
        }
        name = f"American Asian call, average {average}, spot {spot}"
        yield name, call, _market(spot, 0.2, 0.06), value, 5e-4 * value
    for hurst, value in ((0.1, 1.048), (0.3, 0.368), (0.7, 0.205)):
        model = {"type": "fractional_brownian", "hurst": hurst}
        yield (
            f"Fractional Brownian, H = {hurst}",
            _bermudan("asset", None, 1, 100),
            model,
            value,
            5e-4,
        )
    rough = {"type": "rough_bergomi", "spot": 100, "rate": 0.05, "xi0": 0.09, "eta": 1.9}
    rough |= {"hurst": 0.07, "rho": -0.9}
    yield "Rough Bergomi put, strike 110", _bermudan("put", 110, 1, 12), rough, 13.14, 0.01
    yield "Surge", _bermudan("asset", None, 1, 50), {"type": "surge", "duration": 5}, 1.62, 0.001


def convertible_bonds() -> Iterator[Case]:
    """Ayache, Forsyth and Vetzal (2003): five years, a coupon of 8%, conversion at any time, a call
    at 110 from the second year on and a put at 105 in the third. A default takes the share to 0,
    and nothing is recovered. The grid's own value follows the price of the paths."""
    bond = {"type": "bond", "coupon": 0.08, "coupon_dates": {"end": 5, "periods": 10}}
    bond |= {"conversion": {"ratio": 1}, "puts": {"dates": [3], "price": 105}}
    bond |= {"calls": {"dates": {"start": 2, "end": 5}, "price": 110}}
    for hazard_rate, value in ((0, 125.9529), (0.02, 122.7316)):
        terms = bond | {"hazard_rate": hazard_rate}
        yield f"Hazard rate {hazard_rate:.0%}", terms, _market(100, 0.2, 0.05), value, 0.01


def _row(
    name: str, option: dict[str, Any], model: dict[str, Any], value: float, target: float
) -> list[str]:
    request = PricingRequest.model_validate(
        {"option": option, "model": model, "target_std_error": target}
    )
    result = price(request).result
    digits = 4 if value < 10 else 3
    row = [
        name,
        f"{value:.7g}",
        f"{result.price:.{digits}f} ± {result.std_error:.{digits}f}"
        + (f", and {result.reference_price:.4f}" if option["type"] == "bond" else ""),
        f"{result.price / value - 1:+.2%}",
        ", ".join(result.training.features),
        f"{result.seconds:.1f}",
    ]
    print(*row, sep="  ", flush=True)
    return row


def main() -> None:
    warm_up()
    header = ["Case", "Published", "Stopbox", "Difference", "Features", "Seconds"]
    parts = [f"Measured on {hardware()}."]
    for cases in (puts, max_calls, barriers, other_models, convertible_bonds):
        title = cases.__name__.replace("_", " ").capitalize()
        source = "\n".join(line.strip() for line in cases.__doc__.splitlines())
        parts += [f"## {title}", source, table(header, itertools.starmap(_row, cases()))]
    write_results("accuracy", "\n\n".join(parts))


if __name__ == "__main__":
    main()
