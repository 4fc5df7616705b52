"""Formulas against Python's own arithmetic, and text that is no formula."""

import math
import random

import numpy as np
import pytest

from stopbox.program.formulas import MAX_DEPTH, Formula
from stopbox.runtime.validation import Refusal
from tests.support.programs import plainly, random_formula

VALUES = {"x": np.array([-2.0, -0.5, 0, 0, 1, 3]), "y": np.array([1.0, 0, 0, 2, 1, -4])}


class Names:
    read = staticmethod(VALUES.__getitem__)


@pytest.mark.parametrize("seed", range(4))
def test_a_formula_has_pythons_value_and_none_where_python_fails(seed):
    draw, failures = random.Random(seed), 0
    for _ in range(250):
        text = random_formula(draw, ["x", "y"], 4, risky=True)
        with np.errstate(all="ignore"):
            found = np.broadcast_to(Formula(text).number(Names), 6)
        for k, ours in enumerate(found):
            theirs = plainly(text, {name: float(x[k]) for name, x in VALUES.items()})
            failures += math.isnan(theirs)
            assert ours == pytest.approx(theirs, nan_ok=True, rel=1e-9, abs=1e-12), (text, k)
    assert 50 < failures < 1200


@pytest.mark.parametrize("seed", range(4))
def test_any_text_is_a_formula_or_is_refused(seed):
    draw, refused = random.Random(seed), 0
    pieces = [
        *"xy()+-*/,.<>=!:[]{}'\"\\#@_ \n\0é",
        "**",
        " if ",
        " else ",
        " and ",
        " not ",
        "1e999",
    ]
    pieces += [
        "lambda",
        "import",
        "min",
        "exp(",
        "0x1f",
        "1j",
        "None",
        "__class__",
        " for ",
        "9" * 400,
    ]
    for _ in range(1500):
        text = list(random_formula(draw, ["x", "y"], 2, risky=True))
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(text) + 1)
            text[at : at + draw.randint(0, 2)] = draw.choice(pieces)
        try:
            formula = Formula("".join(text))
            formula.check_names(VALUES)
        except Refusal:
            refused += 1
            continue
        with np.errstate(all="ignore"):
            assert np.broadcast_to(formula.number(Names), 6).dtype == float
    assert 500 < refused < 1490


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("__import__('os').getcwd()", "character 12"),
        ("x.real", "no part of a formula"),
        ("x ^ 2", r"write \*\*"),
        ("x = 2", "write =="),
        ("mx(x, y)", "Did you mean max"),
        ("max(x)", "two numbers"),
        ("(" * 500 + "x" + ")" * 500, f"{MAX_DEPTH} deep"),
        ("-" * 1500 + "x", str(MAX_DEPTH)),
        ("1e200", "larger than"),
        (" ", "empty"),
    ],
    ids=lambda each: each[:16],
)
def test_a_refusal_says_where_and_what(text, said):
    with pytest.raises(Refusal, match=said):
        Formula(text)
