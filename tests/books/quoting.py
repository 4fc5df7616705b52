"""Run `stopbox quote` on a file's content, and price options independently to put in it."""

import json
import tempfile
from pathlib import Path

import QuantLib as ql
from typer.testing import CliRunner

from stopbox.cli.main import commands

VOLATILITY, RATE = 0.3, 0.04
DAYS = 165
"""From 2027-01-04 to 2027-06-18."""


def run(content, *options, name="book.csv"):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, name)
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        arguments = ["quote", str(file), *map(str, options)]
        return CliRunner().invoke(commands, arguments, catch_exceptions=False)


def reply(content, *options):
    done = run(content, *options, "--json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def figures(name, content, *options):
    return [item.get(name, item.get("error")) for item in reply(content, *options)["items"]]


def refused(content, *options):
    done = run(content, *options)
    assert done.exit_code == 2, done.stdout
    return done.stderr


def european(kind, spot, strike, days=DAYS, volatility=VOLATILITY, rate=RATE):
    """Black's formula. `days` may have a fraction."""
    years, side = days / 365, ql.Option.Call if kind == "call" else ql.Option.Put
    discount = ql.InterestRate(rate, ql.Actual365Fixed(), ql.Continuous, 1).discountFactor(years)
    return ql.blackFormula(side, strike, spot / discount, volatility * years**0.5, discount)


def american(kind, spot, strike, days=DAYS, volatility=VOLATILITY, rate=RATE):
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, count)) for r in (0.0, rate))
    surface = ql.BlackConstantVol(today, ql.NullCalendar(), volatility, count)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, ql.BlackVolTermStructureHandle(surface)
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme()))
    return option.NPV()
