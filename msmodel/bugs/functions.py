"""JAGS's functions and operators. Outside its domain a function gives NaN."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from msmodel.bugs import spellings
from msmodel.bugs.algebra import Algebra, Value, dropped, flat, is_nodes, shape_of, shape_text
from msmodel.bugs.distributions import DISTRIBUTIONS
from msmodel.bugs.limits import HIGHEST_COUNT, MATRIX
from msmodel.bugs.syntax import Call
from msmodel.errors import InputError, nearest, plural
from msmodel.tape import call as on_tape
from msmodel.target.families import Formula

_EQUAL_WITHIN = 16 * np.finfo(float).eps


def _is_zero(f: Any, x: Any) -> Any:
    return f.at_least(0, f.abs(x))


def _unless_nan(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, y: np.where(np.isnan(x) | np.isnan(y), np.nan, test(x, y))


# Element by element, on numbers or on a tape.
_SMOOTH: dict[str, Formula] = {
    "-": lambda f, x, y: x - y,
    "*": lambda f, x, y: x * y,
    "/": lambda f, x, y: x / y,
    "neg": lambda f, x: -x,
    "pow": lambda f, x, y: f.power(x, y),
    "cube": lambda f, x: x * x * x,
    "abs": lambda f, x: f.abs(x),
    "exp": lambda f, x: f.exp(x),
    "log": lambda f, x: f.log(x),
    "log1p": lambda f, x: f.log1p(x),
    "sqrt": lambda f, x: f.power(x, 0.5),
    "logit": lambda f, x: f.log(x) - f.log(1 - x),
    "ilogit": lambda f, x: 1 / (1 + f.exp(-x)),
    "cloglog": lambda f, x: f.log(-f.log1p(-x)),
    "icloglog": lambda f, x: -f.expm1(-f.exp(x)),
    "phi": lambda f, x: f.pnorm(x),
    "loggam": lambda f, x: f.lgamma(x),
    "logfact": lambda f, x: f.lgamma(x + 1),
    "sinh": lambda f, x: (f.exp(x) - f.exp(-x)) / 2,
    "cosh": lambda f, x: (f.exp(x) + f.exp(-x)) / 2,
    "tanh": lambda f, x: 2 * f.exp(-f.softplus(-2 * x)) - 1,
    "pmax": lambda f, x, y: f.max(x, y),
    "pmin": lambda f, x, y: -f.max(-x, -y),
}
STEPS: dict[str, Formula] = {
    "step": lambda f, x: f.at_least(x, 0),
    ">=": lambda f, x, y: f.at_least(x, y),
    "<=": lambda f, x, y: f.at_least(y, x),
    ">": lambda f, x, y: 1 - f.at_least(y, x),
    "<": lambda f, x, y: 1 - f.at_least(x, y),
    "==": lambda f, x, y: f.at_least(x, y) * f.at_least(y, x),
    "!=": lambda f, x, y: 1 - f.at_least(x, y) * f.at_least(y, x),
    "equals": lambda f, x, y: 1 - f.at_least(f.abs(x - y), _EQUAL_WITHIN),
    "!": _is_zero,
    "&&": lambda f, x, y: (1 - _is_zero(f, x)) * (1 - _is_zero(f, y)),
    "||": lambda f, x, y: 1 - _is_zero(f, x) * _is_zero(f, y),
}
_FORMULAS = _SMOOTH | STEPS
# Element by element, on numbers only. Where a name has a formula too, this gives JAGS's own corner cases, or is
# quicker.
_OF_NUMBERS: dict[str, tuple[int, Callable[..., Any]]] = {
    "/": (2, lambda x, y: x / np.where(y == 0, np.nan, y)),
    "==": (2, _unless_nan(np.equal)),
    "round": (1, lambda x: np.floor(x + 0.5)),
    "nimRound": (1, lambda x: np.sign(x) * np.floor(abs(x) + 0.5)),
    "trunc": (1, np.trunc),
    "floor": (1, np.floor),
    "ceiling": (1, np.ceil),
    "%%": (2, np.mod),
    "%/%": (2, np.floor_divide),
    "probit": (1, special.ndtri),
    **{
        name: (1, getattr(np, name))
        for name in ("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh")
    },
}
ROUNDINGS = ("round", "nimRound", "trunc", "floor", "ceiling")
PARTIAL = ("sqrt", "log", "logit", "pow")  # these have no value for a negative first argument


class NeedsNumbersError(InputError):
    """A function that has no form on the tape was given an unknown."""


def apply(algebra: Algebra, call: Call, values: list[Value]) -> Value:
    name = call.function
    if name in _OF_ARRAYS:
        count, function = _OF_ARRAYS[name]
        _check_count(call, count)
        return dropped(function(algebra, call, *values))
    values = _recycled(call, values)
    if name == "+":
        values = algebra.alike(values)
        return algebra.tape.add(*values) if is_nodes(values[0]) else functools.reduce(np.add, values)
    if name == "ifelse":
        _check_count(call, 3)
        return _choose(algebra, *values)
    if name in _OF_NUMBERS and (name not in _FORMULAS or not any(map(is_nodes, values))):
        _check_count(call, _OF_NUMBERS[name][0])
        return _OF_NUMBERS[name][1](*_known(call, *values))
    if name not in _FORMULAS:
        return _of_distribution(algebra, call, values)
    _check_count(call, _FORMULAS[name].__code__.co_argcount - 1)
    if name == "ilogit" and is_nodes(values[0]):
        return on_tape(algebra.tape, "expit", values[0])
    if name == "pow" and is_nodes(values[0]) and (algebra.numbers(values[1]) == 0).any():  # so that p^z drops p
        return np.where(
            algebra.numbers(values[1]) == 0, algebra.nodes(np.ones(1)), algebra.apply(_SMOOTH[name], *values)
        )
    result = algebra.apply(_FORMULAS[name], *values)
    if name == "*" and not is_nodes(result) and np.isnan(result).any():  # in JAGS, 0 times anything is 0
        return np.where((values[0] == 0) | (values[1] == 0), 0.0, result)
    return result


def is_of_distribution(name: str) -> bool:
    return _distribution_function(name) is not None


def _check_count(call: Call, count: int | None) -> None:
    if len(call.arguments) != count and (count is not None or not call.arguments):
        raise InputError(f"`{call.function}` takes {plural(count or 1, 'argument')}", call.span)


def _known(call: Call, *values: Value) -> tuple[Value, ...]:
    if any(map(is_nodes, values)):
        name = call.function
        why = "makes the density jump, which the sampler cannot follow" if name in ROUNDINGS else "cannot be computed"
        advice = "; if this is a count, name it in `--approximate`" if name in ROUNDINGS else " where data depend on it"
        raise NeedsNumbersError(f"`{name}` of a continuous unknown {why}{advice}", call.span)
    return values


def _recycled(call: Call, values: list[Value]) -> list[Value]:
    """Only a scalar is recycled."""
    shapes = list(dict.fromkeys(shape_of(x) for x in values if shape_of(x)))
    if len(shapes) > 1:
        raise InputError(
            f"`{call.function}` cannot join {shape_text(shapes[0])} with {shape_text(shapes[1])}", call.span
        )
    return [x if shape_of(x) or not shapes else x.reshape(*x.shape, *[1] * len(shapes[0])) for x in values]


def _choose(algebra: Algebra, test: Value, yes: Value, no: Value) -> Value:
    if is_nodes(test):
        return algebra.apply(lambda f, test, a, b: (1 - _is_zero(f, test)) * a + _is_zero(f, test) * b, test, yes, no)
    yes, no, undecided = algebra.alike([yes, no, np.full((), np.nan)])
    return np.where(np.isnan(test), undecided, np.where(test != 0, yes, no))


def _distribution_function(name: str) -> tuple[str, str] | None:
    """For `pnorm`: what is wanted, `p`, and of which distribution, `dnorm`."""
    for kind in ("logdensity.", "d", "p", "q"):
        rest = "d" + name.removeprefix(kind)
        rest = spellings.DISTRIBUTIONS.get(rest, rest)
        if name.startswith(kind) and rest in DISTRIBUTIONS and getattr(DISTRIBUTIONS[rest].family, "in_scipy", None):
            return kind, rest
    return None


def _of_distribution(algebra: Algebra, call: Call, values: list[Value]) -> Value:
    found = _distribution_function(call.function)
    if found is None or found[1] == "dhyper":
        known = [name for name in (*_FORMULAS, *_OF_NUMBERS, *_OF_ARRAYS, "ifelse") if name[0].isalpha()]
        raise InputError(f"msmodel has no function `{call.function}`{nearest(call.function, known, 0.75)}", call.span)
    kind, distribution = found[0], DISTRIBUTIONS[found[1]]
    _check_count(call, 1 + len(distribution.arguments))
    x, family, arguments = values[0], distribution.family, distribution.family_arguments(algebra, values[1:])
    assert family is not None and family.log_density is not None
    if any(map(is_nodes, values)):
        if kind == "p" and (tails := family.tails):
            return algebra.apply(lambda f, *given: -f.expm1(tails[0](f, *given)), x, *arguments)
        if kind == "p" and found[1] in ("dpois", "dnegbin") and np.all(algebra.numbers(x) <= HIGHEST_COUNT):
            return _at_most(algebra, family.log_density, algebra.numbers(x), arguments)
        # The formula holds only within the support, which must therefore be plain to see.
        numbers = algebra.numbers(x)
        inside = {"real": True, "probability": (numbers >= 0) & (numbers <= 1)}.get(family.support, numbers >= 0)
        inside &= (numbers % 1 == 0) | (not family.discrete)
        if kind not in ("p", "q") and np.all(inside) and family.name not in ("uniform", "pareto"):
            logs = algebra.apply(family.log_density, x, *arguments)
            return algebra.apply(_SMOOTH["exp"], logs) if kind == "d" else logs
    frozen = family.frozen(_known(call, x, *arguments)[1:])
    density = "pmf" if family.discrete else "pdf"
    return getattr(frozen, {"p": "cdf", "q": "ppf", "d": density}.get(kind, f"log{density}"))(x).astype(float)


def _at_most(algebra: Algebra, log_density: Formula, x: Value, arguments: list[Value]) -> Value:
    """The probability that a count is no more than a known x, term by term."""
    counts = np.arange(max(x.max(), 0) // 1 + 1).reshape(*[1] * x.ndim, -1)
    logs = algebra.apply(log_density, counts, *(argument[..., None] for argument in arguments))
    return algebra.total(algebra.apply(lambda f, log, kept: f.exp(log) * kept, logs, 1.0 * (counts <= x[..., None])))


# Functions of whole arrays


def _elements(algebra: Algebra, *values: Value) -> Value:
    return flat(values[0]) if len(values) == 1 else algebra.joined([flat(x) for x in values])


def _extreme(algebra: Algebra, call: Call, *values: Value) -> Value:
    x = _elements(algebra, *values)
    if is_nodes(x):
        return on_tape(algebra.tape, call.function, *np.moveaxis(x, -1, 0))
    return x.max(axis=-1) if call.function == "max" else x.min(axis=-1)


def _mean(algebra: Algebra, call: Call, x: Value) -> Value:
    return algebra.apply(lambda f, total: total / flat(x).shape[-1], algebra.total(flat(x)))


def _variance(algebra: Algebra, call: Call, x: Value) -> Value:
    deviations = algebra.apply(_SMOOTH["-"], flat(x), _mean(algebra, call, x)[..., None])
    squares, freedom = algebra.dot(deviations, deviations), np.full((1, 1), deviations.shape[-1] - 1.0)
    variance = algebra.apply(_SMOOTH["/"], squares, freedom)
    return algebra.apply(_SMOOTH["sqrt"], variance) if call.function == "sd" else variance


def _inner_product(algebra: Algebra, call: Call, x: Value, y: Value) -> Value:
    if shape_of(x) != shape_of(y):
        raise InputError(f"`inprod` cannot join {shape_text(shape_of(x))} with {shape_text(shape_of(y))}", call.span)
    return algebra.dot(flat(x), flat(y))


def _matrix_product(algebra: Algebra, call: Call, x: Value, y: Value) -> Value:
    """A vector is a row on the left, and a column on the right."""
    left, right = flat(x)[:, :, None] if x.ndim < 4 else x, flat(y)[..., None] if y.ndim < 4 else y
    if left.ndim > 4 or right.ndim > 4 or left.shape[-1] != right.shape[-2]:
        raise InputError(f"`%*%` cannot multiply {shape_text(shape_of(x))} by {shape_text(shape_of(y))}", call.span)
    return algebra.matrix_product(left, right)


def _of_square(algebra: Algebra, call: Call, x: Value) -> Value:
    x = x if shape_of(x) else x[..., None, None]
    if x.ndim != 4 or x.shape[2] != x.shape[3]:
        raise InputError(f"`{call.function}` takes a square matrix, not {shape_text(shape_of(x))}", call.span)
    if algebra.is_lopsided(x):
        raise InputError(f"`{call.function}` takes a symmetric matrix", call.span)
    return algebra.inverse(x) if call.function == "inverse" else algebra.log_determinant(algebra.cholesky(x))


def _transposed(algebra: Algebra, call: Call, x: Value) -> Value:
    if x.ndim > 4:
        raise InputError("`t` takes a matrix", call.span)
    return x.swapaxes(2, 3) if x.ndim == 4 else x


def _sorted(algebra: Algebra, call: Call, x: Value) -> Value:
    if is_nodes(x) and call.function == "sort":  # by insertion, in which each comparison is a `min` and a `max`
        x = flat(x).copy()
        MATRIX.check(x.shape[2], call.span)
        for k in (k for end in range(1, x.shape[2]) for k in range(end, 0, -1)):
            x[..., k - 1], x[..., k] = (
                on_tape(algebra.tape, name, x[..., k - 1], x[..., k]) for name in ("min", "max")
            )
        return x
    x = flat(*_known(call, x))
    order = np.argsort(x, kind="stable")
    result = {"sort": np.sort(x), "order": order + 1.0, "rank": np.argsort(order) + 1.0}[call.function]
    return np.where(np.isnan(x).any(axis=-1, keepdims=True), np.nan, result)


def _interpolated(algebra: Algebra, call: Call, x: Value, xs: Value, ys: Value) -> Value:
    if shape_of(x) or len(shape_of(xs)) != 1 or shape_of(xs) != shape_of(ys):
        raise InputError("`interp.lin` takes a number and two vectors of one length", call.span)
    low, high = xs[..., :-1], xs[..., 1:]
    passed = algebra.apply(lambda f, x, a, b: (f.max(x, a) - f.max(x, b) + b - a) / (b - a), x[..., None], low, high)
    rise = algebra.dot(passed, algebra.apply(_SMOOTH["-"], ys[..., 1:], ys[..., :-1]))
    return algebra.apply(lambda f, first, rise: first + rise, ys[..., 0], rise)


# Each with its number of arguments, or None for any number.
_OF_ARRAYS: dict[str, tuple[int | None, Callable[..., Value]]] = {
    "c": (None, lambda algebra, call, *values: _elements(algebra, *values)),
    "sum": (None, lambda algebra, call, *values: algebra.total(_elements(algebra, *values))),
    "prod": (None, lambda algebra, call, *values: algebra.product(_elements(algebra, *values))),
    "length": (1, lambda algebra, call, x: np.full((1, 1), float(flat(x).shape[-1]))),
    "dim": (1, lambda algebra, call, x: np.array([[shape_of(x) or (1,)]], dtype=float)),
    "mean": (1, _mean),
    "inprod": (2, _inner_product),
    "%*%": (2, _matrix_product),
    "t": (1, _transposed),
    "interp.lin": (3, _interpolated),
    **dict.fromkeys(("max", "min"), (None, _extreme)),
    **dict.fromkeys(("sd", "var"), (1, _variance)),
    **dict.fromkeys(("inverse", "logdet"), (1, _of_square)),
    **dict.fromkeys(("sort", "order", "rank"), (1, _sorted)),
}
