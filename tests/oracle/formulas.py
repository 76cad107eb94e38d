"""The formulas of a sweep file, in floating point with an unbounded exponent."""

import ast
import operator
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeAlias

from mpmath import mp

Number: TypeAlias = Any  # mpmath has no types to offer
Formula: TypeAlias = ast.expr | str | float

TOKEN = re.compile(r"""("[^"\\]*"|(?:and|or|not)\b|[\d.]+(?:[eE][-+]?\d+)?)|([^\W\d]\w*)|([-+*/^<>=!(),\s])|.""")
CONSTANTS = {"pi": mp.pi, "inf": mp.inf, "true": 1, "false": 0}
COMPARISONS: dict[type, Callable[[Number, Number], bool]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.GtE: operator.ge,
    ast.Gt: operator.gt,
}


class Unsupported(Exception):
    """The file is wrong, or asks for something that the oracle does not know."""


def divide(a: Number, b: Number) -> Number:
    return a / b if b else a * mp.inf


def power(a: Number, b: Number) -> Number:
    return mp.inf if a == 0 and b < 0 else a**b


OPERATORS: dict[type, Callable[..., Number]] = {
    **COMPARISONS,
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: divide,
    ast.Pow: power,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Not: operator.not_,
    ast.And: lambda *xs: all(xs),
    ast.Or: lambda *xs: any(xs),
}
AS_IN_MPMATH = """exp expm1 ln log10 log1p sqrt floor ceil sign erf erfc factorial gamma binomial
    sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"""
FUNCTIONS: dict[str, Callable[..., Number]] = {
    **{name: getattr(mp, name) for name in AS_IN_MPMATH.split()},
    "abs": abs,
    "min": min,
    "max": max,
    "pow": power,
    "mod": lambda a, b: a % b if b else mp.nan,
    "log": lambda x: mp.ln(x),
    "log2": lambda x: mp.log(x, 2),
    "coth": lambda x: mp.coth(x) if x else mp.inf,
    "round": lambda x: mp.sign(x) * mp.floor(mp.fadd(abs(x), 0.5, rounding="d")),
    "lgamma": lambda x: mp.inf if mp.isnpint(x) else mp.loggamma(x).real,
    "exprel": lambda x: mp.expm1(x) / x if x else 1,
    "bose": lambda x: divide(1, mp.expm1(x)),
    "fermi": lambda x: 1 / (mp.exp(x) + 1),
}


@cache
def parse(text: str) -> ast.expr:
    def to_python(token: re.Match[str]) -> str:
        literal, name, sign = token.groups()
        if name and unicodedata.is_normalized("NFKC", name):  # Python would merge the others with look-alikes
            return f" _{name}"  # `if` and `lambda` are keywords
        if literal or sign:
            return literal or sign.replace("^", "**").replace("\n", " ")
        raise Unsupported(f"cannot read {token[0]!r} in {text!r}")

    try:
        tree = ast.parse(TOKEN.sub(to_python, text).strip(), mode="eval").body
    except SyntaxError:
        raise Unsupported(f"cannot read {text!r}") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = node.id.removeprefix("_")
    return tree


@dataclass(frozen=True)
class Scope:
    """What names mean. Calling a scope evaluates a formula."""

    names: dict[str, Formula]
    variables: dict[str, int] = field(default_factory=dict)
    state: str | None = None
    states: Sequence[str] = ()
    pending: tuple[str, ...] = ()
    bits: int = 53  # more under a derivative or a search, which need the formulas to be smooth

    def __call__(self, formula: Formula) -> Number:
        with mp.workprec(self.bits):
            value = self.walk(parse(formula) if isinstance(formula, str) else formula)
            return mp.nan if isinstance(value, mp.mpc) else mp.mpf(value)

    def integer(self, formula: Formula) -> int:
        value = self(formula)
        if not mp.isint(value):
            raise Unsupported(f"{value} stands where an integer must")
        return int(value)

    def holds(self, formula: Formula) -> bool:
        value = self(formula)
        if mp.isnan(value):
            raise Unsupported(f"the condition {formula!r} is nan")
        return bool(value)

    def walk(self, node: Formula) -> Number:
        match node:
            case ast.Constant(int() | float() as value) | (int() | float() as value):
                return value
            case mp.mpf():
                return node
            case ast.Name(name):
                return self.look_up(name)
            case ast.Call(ast.Name(name), arguments, []):
                return self.call(name, arguments)
            case ast.UnaryOp(sign, operand) if type(sign) in OPERATORS:
                return self.apply(OPERATORS[type(sign)], [operand])
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if type(sign) in OPERATORS:
                return self.apply(OPERATORS[type(sign)], [left, right])
            case ast.BoolOp(sign, operands):
                return self.apply(OPERATORS[type(sign)], operands)
        raise Unsupported(f"cannot evaluate {ast.unparse(node) if isinstance(node, ast.expr) else node!r}")

    def look_up(self, name: str) -> Number:
        if name in self.variables:
            return self.variables[name]
        if name in self.pending:
            raise Unsupported(f"{name!r} is defined by itself")
        if name in self.names:
            return replace(self, pending=(*self.pending, name))(self.names[name])
        if name in CONSTANTS:
            return CONSTANTS[name]
        raise Unsupported(f"unknown name {name!r}")

    def call(self, name: str, arguments: list[ast.expr]) -> Number:
        if name == "if" and len(arguments) == 3:
            condition = self(arguments[0])
            return mp.nan if mp.isnan(condition) else self(arguments[1 if condition else 2])
        if name == "at":
            wanted = [argument.value if isinstance(argument, ast.Constant) else None for argument in arguments]
            if not wanted or not set(wanted) <= set(self.states):
                raise Unsupported(f"at() needs a state, and names of states, not {wanted}")
            return self.state in wanted
        if name not in FUNCTIONS:
            raise Unsupported(f"unknown function {name!r} of {len(arguments)} arguments")
        try:
            return self.apply(FUNCTIONS[name], arguments)
        except (TypeError, ValueError) as error:
            raise Unsupported(f"{name}(): {error}") from None

    def apply(self, function: Callable[..., Number], operands: list[ast.expr]) -> Number:
        values = [self(operand) for operand in operands]
        return mp.nan if any(map(mp.isnan, values)) else function(*values)
