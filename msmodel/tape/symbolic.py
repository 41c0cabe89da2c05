"""Formulas, written as Python arithmetic, that put themselves on a tape.

`apply(tape, lambda f, x, rate: f.log(rate) - rate * x, xs, rates)` calls the formula with an `Expression` for each
array of nodes. A sum is kept as a list of terms until a function needs its value, so this one becomes a LOG, a SUM for
`-rate`, and one SUM of two products. Derivatives come from the table of operations, by the chain rule.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from msmodel.tape import operations
from msmodel.tape.builder import NodeLike, Nodes, Tape
from msmodel.tape.operations import ONE

Formula = Callable[..., Any]
LOG_ROOT_2PI = operations.LOG_ROOT_2PI
_FUNCTIONS = {
    "exp": operations.EXP,
    "log": operations.LOG,
    "power": operations.POWER,
    "abs": operations.ABS,
    "max": operations.MAX,
    "at_least": operations.AT_LEAST,
    "softplus": operations.SOFTPLUS,
    "pnorm": operations.PNORM,
    "log_pnorm": operations.LOG_PNORM,
    "lgamma": operations.LGAMMA,
    "xlogy": operations.XLOGY,
    "expm1": operations.EXPM1,
    "log1p": operations.LOG1P,
}


def apply(tape: Tape, formula: Formula, *arguments: NodeLike) -> Nodes:
    """`formula(f, x, y, ...)` at the given nodes. `f` has the functions, such as `f.exp`."""
    result = formula(_Functions(tape), *(Expression(tape, [_Term(1.0, nodes)]) for nodes in arguments))
    shape = np.broadcast_shapes(*map(np.shape, arguments))
    return np.array(np.broadcast_to(_expression(tape, result).nodes, shape), np.int32)


class _Term(NamedTuple):
    """A number times some nodes, times some `other` nodes if there are any."""

    factor: float
    nodes: NodeLike
    other: NodeLike = None


class Expression:
    __array_ufunc__ = None  # a numpy number on the left must leave the arithmetic to this class

    def __init__(self, tape: Tape, terms: list[_Term]) -> None:
        self.tape, self.terms = tape, terms

    @functools.cached_property
    def nodes(self) -> NodeLike:
        if len(self.terms) == 1 and self.terms[0].factor == 1 and self.terms[0].other is None:
            return self.terms[0].nodes
        factors = self.tape.constant([term.factor for term in self.terms])
        pairs = []
        for term, factor in zip(self.terms, factors, strict=True):
            if term.other is None:
                pairs.append((term.nodes, factor))
            else:
                pairs.append((term.nodes if factor == ONE else self.tape.multiply(term.nodes, factor), term.other))
        return self.tape.pairs(pairs)

    def _single(self) -> _Term:
        """As a number times one array of nodes."""
        return self.terms[0] if len(self.terms) == 1 and self.terms[0].other is None else _Term(1.0, self.nodes)

    def __add__(self, other: Any) -> "Expression":
        return Expression(self.tape, self.terms + _expression(self.tape, other).terms)

    def __sub__(self, other: Any) -> "Expression":
        return self + -other

    def __rsub__(self, other: Any) -> "Expression":
        return -self + other

    def __neg__(self) -> "Expression":
        return self * -1

    def __mul__(self, other: Any) -> "Expression":
        if not isinstance(other, Expression):
            return Expression(self.tape, [term._replace(factor=term.factor * other) for term in self.terms])
        x, y = self._single(), other._single()
        return Expression(self.tape, [_Term(x.factor * y.factor, x.nodes, y.nodes)])

    def __truediv__(self, other: Any) -> "Expression":
        if not isinstance(other, Expression):
            return self * (1 / other)
        return _call(self.tape, operations.DIVIDE, self, other)

    def __rtruediv__(self, other: Any) -> "Expression":
        return _call(self.tape, operations.DIVIDE, other, self)

    def __pow__(self, exponent: Any) -> "Expression":
        return self * self if exponent == 2 else _call(self.tape, operations.POWER, self, exponent)

    __radd__ = __add__
    __rmul__ = __mul__


class _Functions:
    def __init__(self, tape: Tape) -> None:
        self.tape = tape

    def __getattr__(self, name: str) -> Callable[..., Expression]:
        return functools.partial(_call, self.tape, _FUNCTIONS[name])


def _expression(tape: Tape, value: Any) -> Expression:
    return value if isinstance(value, Expression) else Expression(tape, [_Term(float(value), ONE)])


def _call(tape: Tape, op: int, *arguments: Any) -> Expression:
    return Expression(tape, [_Term(1.0, tape.apply(op, *(_expression(tape, x).nodes for x in arguments)))])
