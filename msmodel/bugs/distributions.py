"""JAGS's distributions: their arguments in its order, and how the scalar ones become the families of `target`."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msmodel.bugs.algebra import NUMBERS, Algebra, Value, shape_of, shape_text
from msmodel.bugs.syntax import Call
from msmodel.errors import InputError, nearest, plural
from msmodel.target.families import FAMILIES, Family, Formula


@dataclass(frozen=True)
class Domain:
    """The valid values of an argument. `inside` is one of them."""

    words: str
    low: float = -math.inf
    high: float = math.inf
    inside: float = 1.5
    is_open: bool = False  # at its low end
    is_whole: bool = False
    rank: int = 0  # 1 for a vector, 2 for a matrix

    def holds(self, x: np.ndarray) -> np.ndarray:
        above = x > self.low if self.is_open else x >= self.low
        return above & (x <= self.high) & np.isfinite(x) & ((x == np.floor(x)) | (not self.is_whole))


REAL = Domain("finite")
ANY = Domain("a number")
POSITIVE = Domain("above 0", 0, is_open=True)
MEAN = Domain("0 or more", 0)
PROBABILITY = Domain("between 0 and 1", 0, 1, 0.5)
COUNT = Domain("a whole number, 0 or more", 0, inside=1, is_whole=True)
WEIGHTS = replace(MEAN, rank=1)
VECTOR, MATRIX = replace(REAL, rank=1), replace(REAL, rank=2)


@dataclass(frozen=True)
class Distribution:
    """`converted` has a formula of JAGS's arguments for each argument of the family, unless they are the same."""

    arguments: dict[str, Domain]
    family: Family | None = None
    converted: tuple[Formula, ...] = ()
    is_discrete: bool = False
    rank: int = 0  # of its value

    def family_arguments(self, algebra: Algebra, arguments: list[Value]) -> list[Value]:
        return [algebra.apply(formula, *arguments) for formula in self.converted] or arguments


def _times_log(f: Any, count: Any, p: Any) -> Any:
    """A tape drops a product with a count of 0, and shares the logarithm among all counts."""
    return f.xlogy(count, p) if f is NUMBERS else count * f.log(p)


def _ways(f: Any, n: Any, k: Any) -> Any:
    return f.lgamma(n + 1) - f.lgamma(k + 1) - f.lgamma(f.max(n - k + 1, 0))


# Unlike a spec's, these counts have no floor under their means: a mean of 0 rules a state out.
_BINOMIAL = replace(
    FAMILIES["binomial"],
    log_density=lambda f, x, n, p: _ways(f, n, x) + _times_log(f, x, p) + _times_log(f, n - x, 1 - p),
)
_POISSON = replace(
    FAMILIES["poisson"],
    log_density=lambda f, x, mean: _times_log(f, x, mean) - mean - f.lgamma(x + 1),
    in_scipy=lambda stats, mean: stats.poisson(mean),
)
_NEGATIVE_BINOMIAL = Family(
    "negative binomial",
    {"p": "probability", "size": "positive"},
    "count",
    lambda f, x, p, r: f.lgamma(x + r) - f.lgamma(r) - f.lgamma(x + 1) + r * f.log(p) + _times_log(f, x, 1 - p),
    lambda stats, p, r: stats.nbinom(r, p),
    discrete=True,
)
_HYPERGEOMETRIC = Family(
    "hypergeometric",
    {"marked": "count", "unmarked": "count", "drawn": "count"},
    "count",
    lambda f, x, a, b, n: _ways(f, a, x) + _ways(f, b, f.max(n - x, -1)) - _ways(f, a + b, n),
    lambda stats, a, b, n: stats.hypergeom(*(np.asarray(size).astype(int) for size in (a + b, a, n))),
    discrete=True,
)
_WEIBULL = Family(
    "weibull",
    {"shape": "positive", "rate": "positive"},
    "positive",
    lambda f, x, v, rate: f.log(v * rate) + f.xlogy(v - 1, x) - rate * f.power(x, v),
    lambda stats, v, rate: stats.weibull_min(v, scale=rate ** (-1 / v)),
    tails=(
        lambda f, x, v, rate: -rate * f.power(f.max(x, 0), v),
        lambda f, x, v, rate: f.log(-f.expm1(-rate * f.power(f.max(x, 0), v))),
    ),
)
_PARETO = Family(
    "pareto",
    {"shape": "positive", "lowest": "positive"},
    "positive",
    lambda f, x, shape, lowest: f.log(shape) + shape * f.log(lowest) - (shape + 1) * f.log(x),
    lambda stats, shape, lowest: stats.pareto(shape, scale=lowest),
    tails=(
        lambda f, x, shape, lowest: shape * f.log(lowest / f.max(x, lowest)),
        lambda f, x, shape, lowest: f.log(1 - f.power(lowest / f.max(x, lowest), shape)),
    ),
)
_LAPLACE = Family(
    "double exponential",
    {"location": "real", "scale": "positive"},
    "real",
    lambda f, x, location, scale: -f.abs(x - location) / scale - f.log(2 * scale),
    lambda stats, location, scale: stats.laplace(location, scale),
    location_scale=True,
)
_INVERSE_GAMMA = Family(
    "inverse gamma",
    {"shape": "positive", "scale": "positive"},
    "positive",
    lambda f, x, shape, scale: shape * f.log(scale) - (shape + 1) * f.log(x) - scale / x - f.lgamma(shape),
    lambda stats, shape, scale: stats.invgamma(shape, scale=scale),
)
_BY_PRECISION = (lambda f, mean, precision: mean, lambda f, mean, precision: f.power(precision, -0.5))
_BY_RATE = (lambda f, location, rate: location, lambda f, location, rate: f.exp(-f.log(rate)))  # NaN if it is negative

DISTRIBUTIONS = {
    "dnorm": Distribution({"mean": REAL, "precision": POSITIVE}, FAMILIES["normal"], _BY_PRECISION),
    "dlnorm": Distribution({"mean": REAL, "precision": POSITIVE}, FAMILIES["lognormal"], _BY_PRECISION),
    "dt": Distribution(
        {"location": REAL, "precision": POSITIVE, "degrees of freedom": POSITIVE},
        FAMILIES["student"],
        (lambda f, m, tau, df: df, lambda f, m, tau, df: m, lambda f, m, tau, df: f.power(tau, -0.5)),
    ),
    "dlogis": Distribution({"location": REAL, "rate": POSITIVE}, FAMILIES["logistic"], _BY_RATE),
    "ddexp": Distribution({"location": REAL, "rate": POSITIVE}, _LAPLACE, _BY_RATE),
    "dunif": Distribution({"lower limit": REAL, "upper limit": REAL}, FAMILIES["uniform"]),
    "dbeta": Distribution({"first shape": POSITIVE, "second shape": POSITIVE}, FAMILIES["beta"]),
    "dgamma": Distribution({"shape": POSITIVE, "rate": POSITIVE}, FAMILIES["gamma"]),
    "dinvgamma": Distribution({"shape": POSITIVE, "scale": POSITIVE}, _INVERSE_GAMMA),
    "dchisqr": Distribution(
        {"degrees of freedom": POSITIVE}, FAMILIES["gamma"], (lambda f, df: df / 2, lambda f, df: 0.5)
    ),
    "dexp": Distribution({"rate": POSITIVE}, FAMILIES["exponential"]),
    "dweib": Distribution({"shape": POSITIVE, "rate": POSITIVE}, _WEIBULL),
    "dpar": Distribution({"shape": POSITIVE, "lowest value": POSITIVE}, _PARETO),
    "dflat": Distribution({}, FAMILIES["flat"]),
    "dhalfflat": Distribution({}, replace(FAMILIES["flat"], support="positive")),
    "dbern": Distribution({"probability": PROBABILITY}, FAMILIES["bernoulli"], is_discrete=True),
    "dbin": Distribution(
        {"probability": PROBABILITY, "size": COUNT}, _BINOMIAL, (lambda f, p, n: n, lambda f, p, n: p), True
    ),
    "dpois": Distribution({"mean": MEAN}, _POISSON, is_discrete=True),
    "dnegbin": Distribution(
        {"probability": replace(PROBABILITY, words="above 0 and at most 1", is_open=True), "size": POSITIVE},
        _NEGATIVE_BINOMIAL,
        is_discrete=True,
    ),
    "dhyper": Distribution(
        {"first number": COUNT, "second number": COUNT, "number drawn": COUNT, "odds ratio": POSITIVE},
        _HYPERGEOMETRIC,
        (lambda f, a, b, n, odds: a, lambda f, a, b, n, odds: b, lambda f, a, b, n, odds: n),
        True,
    ),
    "dcat": Distribution({"weights": WEIGHTS}, is_discrete=True),
    "dinterval": Distribution({"value": ANY, "cuts": replace(ANY, rank=1)}, is_discrete=True),
    "dconstraint": Distribution({"condition": ANY}, is_discrete=True),
    "dmulti": Distribution({"weights": WEIGHTS, "size": COUNT}, is_discrete=True, rank=1),
    "ddirch": Distribution({"weights": WEIGHTS}, rank=1),
    "dmnorm": Distribution({"mean": VECTOR, "precision": MATRIX}, rank=1),
    "dmnorm.vcov": Distribution({"mean": VECTOR, "covariance": MATRIX}, rank=1),
    "dwish": Distribution({"scale": MATRIX, "degrees of freedom": POSITIVE}, rank=2),
}


def distribution_of(call: Call) -> Distribution:
    name = call.function
    if name not in DISTRIBUTIONS:
        raise InputError(f"msmodel has no distribution `{name}`{nearest(name, DISTRIBUTIONS, 0.75)}", call.span)
    distribution = DISTRIBUTIONS[name]
    if len(call.arguments) != len(distribution.arguments):
        wanted = plural(len(distribution.arguments), "argument")
        raise InputError(f"`{name}` takes {wanted} ({', '.join(distribution.arguments)})", call.span)
    if name == "dhyper" and getattr(call.arguments[3], "value", None) != 1:
        raise InputError("`dhyper` can be used only with an odds ratio of 1", call.arguments[3].span)
    return distribution


def shaped_arguments(call: Call, values: list[Value]) -> tuple[list[Value], tuple[int, ...]]:
    """The arguments with any dimensions of length 1 put back, and the shape of the distribution's value."""
    distribution, shaped = DISTRIBUTIONS[call.function], []
    lengths: set[int] = set()
    for (name, domain), x, expr in zip(distribution.arguments.items(), values, call.arguments, strict=True):
        if len(shape_of(x)) not in (0, domain.rank):
            wanted = ("one number", "a vector", "a matrix")[domain.rank]
            message = f"the {name} of `{call.function}` must be {wanted}, not {shape_text(shape_of(x))}"
            raise InputError(message, expr.span)
        shaped.append(x if shape_of(x) else x.reshape(*x.shape, *[1] * domain.rank))
        lengths.update(shape_of(shaped[-1]))
    if call.function == "dnegbin":  # with a size of 0 it is always 0, as it is with a probability of 1
        shaped = [np.where(shaped[1] == 0, 1, x) for x in shaped]  # the nodes ZERO and ONE are 0 and 1 too
    if len(lengths) > 1:
        raise InputError(f"the sizes of the arguments of `{call.function}` do not agree", call.span)
    return shaped, (max(lengths, default=1),) * distribution.rank
