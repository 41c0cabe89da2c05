"""Random values of a `~` statement. Where its arguments are invalid, the value is NaN."""

from collections.abc import Callable

import numpy as np

from msmodel.bugs.algebra import Algebra, Value
from msmodel.bugs.distributions import DISTRIBUTIONS
from msmodel.bugs.layout import Statement

_LARGEST_COUNT = 1e15
_NUMBERS = Algebra()


def draw(
    statement: Statement, arguments: list[Value], lower: Value, upper: Value, random: np.random.Generator
) -> Value:
    """`lower` and `upper` are infinite where there is no limit, and have an entry for every row and draw."""
    name, distribution, lead = statement.distribution, DISTRIBUTIONS[statement.distribution], lower.shape
    valid, safe = lower <= upper, []
    for domain, x in zip(distribution.arguments.values(), arguments, strict=True):
        holds = ~np.isnan(x) if name == "dinterval" else domain.holds(x)
        holds &= (x < _LARGEST_COUNT) | (name not in ("dpois", "dbin", "dmulti"))
        valid = valid & holds.reshape(*x.shape[:2], -1).all(axis=2)
        safe.append(np.broadcast_to(np.where(holds, x, domain.inside), (*lead, *x.shape[2:])))
    values = _OWN[name](random, *safe) if name in _OWN else _of_family(statement, safe, lower, upper, random)
    return np.where(valid.reshape(*lead, *[1] * (values.ndim - 2)), values, np.nan)


def _of_family(
    statement: Statement, arguments: list[Value], lower: Value, upper: Value, random: np.random.Generator
) -> Value:
    distribution = DISTRIBUTIONS[statement.distribution]
    assert distribution.family is not None
    converted = distribution.family_arguments(_NUMBERS, arguments)
    if statement.distribution == "dbin":
        converted[0] = converted[0].astype(np.int64)
    frozen = distribution.family.frozen(converted)
    if np.isinf(lower).all() and np.isinf(upper).all() and statement.distribution not in ("dunif", "dnegbin", "dhyper"):
        return frozen.rvs(lower.shape, random_state=random)
    # By inversion, from whichever tail keeps the digits.
    lower, u = np.ceil(lower) - 1 if distribution.is_discrete else lower, random.uniform(1e-16, 1, lower.shape)
    above, below = frozen.sf(lower), frozen.cdf(lower)
    from_above = frozen.isf(above - u * (above - frozen.sf(upper))) if (above < 0.5).any() else np.nan
    return np.where(above < 0.5, from_above, frozen.ppf(below + u * (frozen.cdf(upper) - below)))


def _category(random: np.random.Generator, weights: Value) -> Value:
    cumulative = weights.cumsum(axis=2)
    total = cumulative[..., -1:]
    return np.where(total[..., 0] > 0, 1.0 + (cumulative <= random.random(total.shape) * total).sum(axis=2), np.nan)


def _multinomial(random: np.random.Generator, weights: Value, size: Value) -> Value:
    total = weights.sum(axis=2, keepdims=True)
    counts = random.multinomial(size.astype(np.int64), weights / np.where(total > 0, total, 1))
    return np.where((total > 0) | (size[..., None] == 0), counts, np.nan)


def _dirichlet(random: np.random.Generator, weights: Value) -> Value:
    """In logarithms, since a gamma of small shape underflows."""
    logs = np.log(random.gamma(weights + 1)) + np.log(random.random(weights.shape)) / weights
    parts = np.exp(logs - logs.max(axis=2, keepdims=True))
    return parts / parts.sum(axis=2, keepdims=True)


def _multinormal(random: np.random.Generator, mean: Value, covariance: Value) -> Value:
    return mean + _NUMBERS.dot(_NUMBERS.cholesky(covariance), random.normal(size=mean.shape)[:, :, None])


def _wishart(random: np.random.Generator, scale: Value, freedom: Value) -> Value:
    rows = np.arange(scale.shape[2])
    bartlett, each = np.tril(random.normal(size=scale.shape)), freedom[..., None] - rows
    bartlett[..., rows, rows] = np.where(each > 0, np.sqrt(random.chisquare(np.maximum(each, 1e-9))), np.nan)
    half = _NUMBERS.cholesky(_NUMBERS.inverse(scale)) @ bartlett
    return half @ half.swapaxes(2, 3)


_OWN: dict[str, Callable[..., Value]] = {
    "dbern": lambda random, p: random.random(p.shape) < p,
    "dcat": _category,
    "dinterval": lambda random, x, cuts: (x[..., None] > cuts).sum(axis=2),
    "dconstraint": lambda random, condition: condition != 0,
    "dmulti": _multinomial,
    "ddirch": _dirichlet,
    "dmnorm": lambda random, mean, precision: _multinormal(random, mean, _NUMBERS.inverse(precision)),
    "dmnorm.vcov": _multinormal,
    "dwish": _wishart,
}
