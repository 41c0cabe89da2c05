"""Formulas that sympy differentiates once, and that are then written onto the tape for each distinct context.

Sympy sees only the project's own formulas with anonymous symbols, never a user's text or numbers. It is
imported on first use, so a model of plain logits never loads it.
"""

import functools
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from msmodel.compile.tape import kernels
from msmodel.compile.tape.builder import NodeLike, Nodes, Tape
from msmodel.compile.tape.kernels import ONE, ZERO

Formula = Callable[..., Any]
_CODES = {
    "exp": kernels.EXP,
    "log": kernels.LOG,
    "power": kernels.POWER,
    "abs": kernels.ABS,
    "sign": kernels.SIGN,
    "max": kernels.MAX,
    "at_least": kernels.AT_LEAST,
    "expit": kernels.EXPIT,
    "softplus": kernels.SOFTPLUS,
    "pnorm": kernels.PNORM,
    "log_pnorm": kernels.LOG_PNORM,
    "lgamma": kernels.LGAMMA,
    "digamma": kernels.DIGAMMA,
    "xlogy": kernels.XLOGY,
    "xovery": kernels.XOVERY,
    "expm1": kernels.EXPM1,
    "log1p": kernels.LOG1P,
}
LOG_ROOT_2PI = 0.9189385332046727


@functools.cache
def _functions() -> types.SimpleNamespace:
    """The kernels' functions as sympy functions, which it may differentiate but not rewrite into unstable forms."""
    import sympy

    f = types.SimpleNamespace()
    derivatives: dict[str, Callable[..., tuple[Any, ...]]] = {
        "exp": lambda x: (f.exp(x),),
        "log": lambda x: (1 / x,),
        "power": lambda x, y: (y * f.power(x, y - 1), f.xlogy(f.power(x, y), x)),
        "abs": lambda x: (f.sign(x),),
        "max": lambda x, y: (f.at_least(x, y), 1 - f.at_least(x, y)),
        "at_least": lambda x, y: (0, 0),
        "expit": lambda x: (f.expit(x) * f.expit(-x),),
        "softplus": lambda x: (f.expit(x),),
        "pnorm": lambda x: (f.exp(-(x**2) / 2 - LOG_ROOT_2PI),),
        "log_pnorm": lambda x: (f.exp(-(x**2) / 2 - LOG_ROOT_2PI - f.log_pnorm(x)),),
        "lgamma": lambda x: (f.digamma(x),),
        "xlogy": lambda x, y: (f.log(y), f.xovery(x, y)),
        "expm1": lambda x: (f.exp(x),),
        "log1p": lambda x: (1 / (1 + x),),
    }

    def fdiff(self: Any, argindex: int = 1) -> Any:
        return sympy.S(derivatives[self.short_name](*self.args)[argindex - 1])

    for name, code in _CODES.items():
        setattr(f, name, type(f"tape_{name}", (sympy.Function,), {"fdiff": fdiff, "short_name": name, "code": code}))
    return f


@functools.cache
def _differentiated(formula: Formula, free: tuple[bool, ...]) -> tuple[list[Any], Any, list[Any]]:
    import sympy

    symbols = list(sympy.symbols(f"x:{len(free)}"))
    value = sympy.S(formula(_functions(), *symbols))
    return symbols, value, [value.diff(symbol) for symbol, wanted in zip(symbols, free, strict=True) if wanted]


def apply(tape: Tape, formula: Formula, *arguments: NodeLike) -> Nodes:
    """`formula(f, x, y, ...)` at the given nodes, with its exact partial derivatives."""
    free = tuple(bool(tape.is_free(argument).any()) for argument in arguments)
    symbols, value, partials = _differentiated(formula, free)
    written: dict[Any, NodeLike] = dict(zip(symbols, arguments, strict=True))

    def write(expr: Any) -> NodeLike:
        if expr not in written:
            written[expr] = _lower(tape, expr, write)
        return written[expr]

    shape = np.broadcast_shapes(*map(np.shape, arguments))
    result = np.broadcast_to(write(value), shape)
    if not partials:
        return result
    varying = [argument for argument, wanted in zip(arguments, free, strict=True) if wanted]
    return tape.pairs([(result, ZERO), *zip(varying, map(write, partials), strict=True)], kernels.CHAIN)


def _lower(tape: Tape, expr: Any, write: Callable[[Any], NodeLike]) -> NodeLike:
    if expr.is_Number:
        return tape.constant(float(expr))
    if expr.is_Add:
        return tape.pairs([tuple(map(write, term.as_coeff_Mul())) for term in expr.args])
    if expr.is_Mul or expr.is_Pow:
        sides: list[NodeLike] = [ONE, ONE]
        for base, exponent in (factor.as_base_exp() for factor in (expr.args if expr.is_Mul else [expr])):
            for _ in range(abs(int(exponent))):
                sides[int(exponent) < 0] = tape.multiply(sides[int(exponent) < 0], write(base))
        return tape.divide(*sides)
    return tape.apply(expr.code, *map(write, expr.args))
