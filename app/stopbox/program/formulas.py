"""Formulas: a small part of Python's syntax, parsed into functions of arrays and never executed.

An undefined result, such as a division by zero, is NaN. It passes through comparisons and
conditions, so that it reaches the caller unless it lies in a branch that is not taken.
"""

import ast
import re
import warnings
from collections.abc import Callable, Collection
from difflib import get_close_matches
from functools import lru_cache, reduce
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np

from stopbox.runtime.validation import Refusal, require

MAX_LENGTH = 2000
"""The characters of a formula that a user writes."""
MAX_STORED_LENGTH = 50_000
"""Those of one that a product writes, such as a swap with a term for each payment."""
MAX_DEPTH = 60
"""Of brackets, and of operations within one another. Deeper nesting can exhaust the parser."""
LARGEST_NUMBER = 1e100
QUOTED_LENGTH = 40

_STRANGER = re.compile(r"[^A-Za-z0-9_\s.,()+\-*/<>=!]", re.ASCII)
_WORDS = {"true": True, "false": False}
_ARITHMETIC = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_COMPARISONS = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_OF_MANY = {"min": np.minimum, "max": np.maximum}
_OF_ONE = {"abs": np.abs, "exp": np.exp, "log": np.log, "sqrt": np.sqrt}
FUNCTIONS = (*_OF_MANY, *_OF_ONE, "discount")
RESERVED = (*FUNCTIONS, *_WORDS)


class Scope(Protocol):
    """What a formula reads. Each answer is a number, or an array with an entry per state."""

    def read(self, name: str) -> Any: ...
    def discount(self, maturity: Any) -> Any: ...


class _Term(NamedTuple):
    """A part of a formula. One that `may_fail` is always a number, and never a truth value."""

    at: Callable[[Scope], Any]
    is_truth: bool = False
    may_fail: bool = False

    def number(self) -> Callable[[Scope], Any]:
        at = self.at
        return (lambda scope: at(scope) * 1.0) if self.is_truth else at


class Formula:
    """Build one with `parsed`. `names` maps each name that it reads to its first character."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.names: dict[str, int] = {}
        self.maturities: list[float] = []
        """Those that it gives `discount` as plain numbers, so that they can be priced together."""
        self._source = " ".join(text.split())
        term = self._term(self._tree(), 0)
        self.at, self.number, self.may_fail = term.at, term.number(), term.may_fail

    def check_names(self, known: Collection[str]) -> None:
        """Refuse a name that is not `known`, and suggest the likely one."""
        for name, place in self.names.items():
            if name not in known:
                raise Refusal("", f"at character {place}, {unknown(name, known)}")

    def _tree(self) -> ast.expr:
        source = self._source
        require(source, "", "is empty")
        message = f"has {len(source):,} characters, and the limit is {MAX_STORED_LENGTH:,}"
        require(len(source) <= MAX_STORED_LENGTH, "", message)
        if found := _STRANGER.search(source):
            advice = ". For a power, write **" * (found[0] == "^")
            message = f"at character {found.start() + 1}, {found[0]!a} is no part of a formula"
            raise Refusal("", message + advice)
        brackets = np.cumsum([(c == "(") - (c == ")") for c in source])
        too_deep = f"is nested more than {MAX_DEPTH} deep"
        require(brackets.max() <= MAX_DEPTH, "", too_deep)
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(source, mode="eval").body
        except SyntaxError as error:
            cause = error.msg.partition(". ")[0].partition(";")[0]
            advice = ". To compare, write ==" * bool(re.search(r"[^<>=!]=[^=]", source))
            raise Refusal("", f"at character {error.offset or 1}, {cause}{advice}") from None
        except (RecursionError, MemoryError):
            raise Refusal("", too_deep) from None

    def _refuse(self, node: ast.expr, cause: str) -> NoReturn:
        text = self._source[node.col_offset : node.end_col_offset][:QUOTED_LENGTH]
        raise Refusal("", f"at character {node.col_offset + 1}, '{text}' {cause}")

    def _term(self, node: ast.expr, depth: int) -> _Term:
        require(depth <= MAX_DEPTH, "", f"has more than {MAX_DEPTH} operations within one another")

        def of(*nodes: ast.expr) -> list[_Term]:
            return [self._term(each, depth + 1) for each in nodes]

        match node:
            case ast.Constant(value=int(value) | float(value)):
                if not abs(value) <= LARGEST_NUMBER:
                    self._refuse(node, f"is larger than {LARGEST_NUMBER:g}")
                return _constant(value)
            case ast.Name(id=name) if name in _WORDS:
                return _constant(_WORDS[name])
            case ast.Name(id=name):
                self.names.setdefault(name, node.col_offset + 1)
                return _Term(lambda scope: scope.read(name))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                change = np.negative if isinstance(sign, ast.USub) else np.positive
                return _applied(change, of(operand))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _compared(np.equal, of(operand)[0], _constant(0))
            case ast.BinOp(op=op, left=left, right=right) if type(op) in _ARITHMETIC:
                by_a_number = isinstance(right, ast.Constant) and right.value != 0
                risky = isinstance(op, ast.Pow) or (isinstance(op, ast.Div) and not by_a_number)
                return _applied(_ARITHMETIC[type(op)], of(left, right), risky)
            case ast.Compare(ops=ops) if all(type(op) in _COMPARISONS for op in ops):
                sides = of(node.left, *node.comparators)
                pairs = zip(ops, sides, sides[1:], strict=False)
                return _joined(True, [_compared(_COMPARISONS[type(x)], a, b) for x, a, b in pairs])
            case ast.BoolOp(op=op, values=values):
                return _joined(isinstance(op, ast.And), of(*values))
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return _chosen(*of(test, body, orelse))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(node, name, of(*arguments))
        return self._refuse(node, "is no part of a formula")

    def _call(self, node: ast.Call, name: str, terms: list[_Term]) -> _Term:
        if name not in FUNCTIONS:
            raise Refusal("", f"at character {node.col_offset + 1}, {unknown(name, FUNCTIONS)}")
        if name in _OF_MANY:
            if len(terms) < 2:
                self._refuse(node, "needs two numbers or more")
            return _applied(lambda *values: reduce(_OF_MANY[name], values), terms)
        if len(terms) != 1:
            self._refuse(node, "needs one number")
        if name == "discount":
            maturity, (given,) = terms[0].number(), node.args
            if isinstance(given, ast.Constant):
                self.maturities.append(float(ast.literal_eval(given)))
            return _Term(lambda scope: scope.discount(maturity(scope)), may_fail=True)
        return _applied(_OF_ONE[name], terms, risky=name != "abs")


@lru_cache(maxsize=4096)
def parsed(text: str) -> Formula:
    """A `Refusal` with no field says where the text goes wrong."""
    return Formula(text)


def unknown(name: str, known: Collection[str]) -> str:
    """That `name` means nothing, and what was probably meant."""
    likely = get_close_matches(name[:QUOTED_LENGTH].lower(), known, 1)
    listed = ", ".join(sorted(known, key=lambda each: each.startswith("asset_"))[:12]) or "none"
    advice = f"Did you mean {likely[0]}?" if likely else f"The names here are: {listed}"
    return f"{name[:QUOTED_LENGTH]} is not known. {advice}"


def _constant(value: float) -> _Term:
    number = np.float64(value)
    return _Term(lambda _: number)


def _applied(function: Callable[..., Any], terms: list[_Term], risky: bool = False) -> _Term:
    parts = [term.number() for term in terms]

    def checked(scope: Scope) -> Any:
        values = [part(scope) for part in parts]
        result = function(*values)
        return result + 0 * sum(values, result)  # NaN unless all of them are finite.

    if risky:
        return _Term(checked, may_fail=True)
    may_fail = any(term.may_fail for term in terms)
    return _Term(lambda scope: function(*[part(scope) for part in parts]), False, may_fail)


def _compared(function: Callable[..., Any], left: _Term, right: _Term) -> _Term:
    a, b = left.at, right.at
    if left.may_fail or right.may_fail:
        return _applied(function, [left, right], risky=True)
    return _Term(lambda scope: function(a(scope), b(scope)), is_truth=True)


def _chosen(test: _Term, body: _Term, otherwise: _Term) -> _Term:
    condition, first, second = test.at, body.number(), otherwise.number()

    def at(scope: Scope) -> Any:
        holds = condition(scope)
        value = np.where(holds, first(scope), second(scope))
        return value + 0 * holds if test.may_fail else value

    return _Term(at, False, test.may_fail or body.may_fail or otherwise.may_fail)


def _joined(every: bool, terms: list[_Term]) -> _Term:
    """`and` or `or`. As in Python, the value is that of the last term which had to be looked at."""
    if all(term.is_truth for term in terms):
        join = np.logical_and if every else np.logical_or
        return _Term(lambda scope: reduce(join, (term.at(scope) for term in terms)), is_truth=True)
    parts = [term.number() for term in terms]

    def at(scope: Scope) -> Any:
        value = parts[-1](scope)
        for part in reversed(parts[:-1]):
            first = part(scope)
            value = np.where(((first != 0) != every) | np.isnan(first), first, value)
        return value

    return _Term(at, False, any(term.may_fail for term in terms))
