"""The one table of distributions: their arguments, ranges, log-densities, tails and moments.

A formula is written once as arithmetic on `f` and its arguments, which tape/symbolic.py puts on a tape.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Formula = Callable[..., Any]
RANGES = {
    "probability": (0.0, 1.0),
    "positive": (0.0, math.inf),
    "count": (0.0, math.inf),
    "real": (-math.inf, math.inf),
}
# Below this an expected count is rounding noise or has underflowed; it is raised to it, and the fit says so.
SMALLEST_MEAN = 1e-10
_LOG_2, _LOG_PI, _LOG_ROOT_2PI = math.log(2), math.log(math.pi), 0.9189385332046727


@dataclass(frozen=True)
class Family:
    name: str
    arguments: dict[str, str]  # each with its range
    support: str
    log_density: Formula | None = None  # of x and the arguments; a vector family has none
    in_scipy: Callable[..., Any] | None = None  # of `scipy.stats` and the arguments
    tails: tuple[Formula, Formula] | None = None  # the logarithms of the mass above x and below it, exact far out
    moments: tuple[Formula, Formula] | None = None  # a centre and a standard deviation, for what was not observed
    location_scale: bool = False  # its last two arguments are those, of the value or of its logarithm
    discrete: bool = False
    vector: bool = False  # it takes one argument for each category

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)

    def frozen(self, arguments: Sequence[np.ndarray]) -> Any:
        """The same distribution in scipy, for tail masses and random draws."""
        from scipy import stats

        assert self.in_scipy is not None
        return self.in_scipy(stats, *arguments)


def _named(name: str) -> Family:
    return FAMILIES[name]


def _normal(f: Any, x: Any, mean: Any, sd: Any) -> Any:
    return -(((x - mean) / sd) ** 2) / 2 - f.log(sd) - _LOG_ROOT_2PI


def _student(f: Any, x: Any, df: Any, location: Any, scale: Any) -> Any:
    constant = f.lgamma((df + 1) / 2) - f.lgamma(df / 2) - (f.log(df) + _LOG_PI) / 2 - f.log(scale)
    return constant - (df + 1) / 2 * f.log1p(((x - location) / scale) ** 2 / df)


def _binomial(f: Any, x: Any, size: Any, p: Any) -> Any:
    ways = f.lgamma(size + 1) - f.lgamma(x + 1) - f.lgamma(f.max(size - x + 1, 0))
    return ways + f.xlogy(x, p) + f.xlogy(size - x, 1 - p)


def _negbinomial(f: Any, x: Any, mean: Any, size: Any) -> Any:
    mean = f.max(mean, SMALLEST_MEAN)
    ways = f.lgamma(x + size) - f.lgamma(size) - f.lgamma(x + 1)
    return ways - size * f.log1p(mean / size) - x * f.log1p(size / mean)


_CONTINUOUS = (
    Family(
        "normal",
        {"mean": "real", "sd": "positive"},
        "real",
        _normal,
        lambda stats, mean, sd: stats.norm(mean, sd),
        tails=(lambda f, x, m, s: f.log_pnorm((m - x) / s), lambda f, x, m, s: f.log_pnorm((x - m) / s)),
        moments=(lambda f, mean, sd: mean, lambda f, mean, sd: sd),
        location_scale=True,
    ),
    Family(
        "lognormal",
        {"meanlog": "real", "sdlog": "positive"},
        "positive",
        lambda f, x, mean, sd: _normal(f, f.log(x), mean, sd) - f.log(x),
        lambda stats, mean, sd: stats.lognorm(sd, scale=np.exp(mean)),
        tails=(
            lambda f, x, m, s: f.log_pnorm((m - f.log(f.max(x, 1e-300))) / s),
            lambda f, x, m, s: f.log_pnorm((f.log(x) - m) / s),
        ),
        moments=(lambda f, mean, sd: f.exp(mean), lambda f, mean, sd: f.exp(mean) * sd),
        location_scale=True,
    ),
    Family(
        "student",
        {"df": "positive", "location": "real", "scale": "positive"},
        "real",
        _student,
        lambda stats, df, location, scale: stats.t(df, location, scale),
        moments=(lambda f, df, location, scale: location, lambda f, df, location, scale: scale),
        location_scale=True,
    ),
    Family(
        "logistic",
        {"location": "real", "scale": "positive"},
        "real",
        lambda f, x, m, s: -f.softplus((x - m) / s) - f.softplus((m - x) / s) - f.log(s),
        lambda stats, location, scale: stats.logistic(location, scale),
        tails=(lambda f, x, m, s: -f.softplus((x - m) / s), lambda f, x, m, s: -f.softplus((m - x) / s)),
        moments=(lambda f, location, scale: location, lambda f, location, scale: scale * np.pi / 3**0.5),
        location_scale=True,
    ),
    Family(
        "uniform",
        {"lower": "real", "upper": "real"},
        "real",
        lambda f, x, lower, upper: -f.log(upper - lower),
        lambda stats, lower, upper: stats.uniform(lower, upper - lower),
        moments=(lambda f, lower, upper: (lower + upper) / 2, lambda f, lower, upper: (upper - lower) / 12**0.5),
    ),
    Family(
        "beta",
        {"a": "positive", "b": "positive"},
        "probability",
        lambda f, x, a, b: f.xlogy(a - 1, x) + f.xlogy(b - 1, 1 - x) + f.lgamma(a + b) - f.lgamma(a) - f.lgamma(b),
        lambda stats, a, b: stats.beta(a, b),
        moments=(lambda f, a, b: a / (a + b), lambda f, a, b: (a * b / (a + b + 1)) ** 0.5 / (a + b)),
    ),
    Family(
        "gamma",
        {"shape": "positive", "rate": "positive"},
        "positive",
        lambda f, x, shape, rate: shape * f.log(rate) + f.xlogy(shape - 1, x) - rate * x - f.lgamma(shape),
        lambda stats, shape, rate: stats.gamma(shape, scale=1 / rate),
        moments=(lambda f, shape, rate: shape / rate, lambda f, shape, rate: shape**0.5 / rate),
    ),
    Family(
        "exponential",
        {"rate": "positive"},
        "positive",
        lambda f, x, rate: f.log(rate) - rate * x,
        lambda stats, rate: stats.expon(scale=1 / rate),
        tails=(lambda f, x, rate: -rate * f.max(x, 0), lambda f, x, rate: f.log(-f.expm1(-rate * x))),
        moments=(lambda f, rate: 1 / rate, lambda f, rate: 1 / rate),
    ),
    Family(
        "halfnormal",
        {"sd": "positive"},
        "positive",
        lambda f, x, sd: _normal(f, x, 0, sd) + _LOG_2,
        lambda stats, sd: stats.halfnorm(scale=sd),
        tails=(lambda f, x, s: f.log_pnorm(-f.max(x, 0) / s) + _LOG_2, lambda f, x, s: f.log(2 * f.pnorm(x / s) - 1)),
        moments=(lambda f, sd: sd * (2 / np.pi) ** 0.5, lambda f, sd: sd * (1 - 2 / np.pi) ** 0.5),
    ),
    Family("flat", {}, "real", lambda f, x: 0),
    Family("dirichlet", {"concentration": "positive"}, "probability", vector=True),
)
_DISCRETE = (
    Family(
        "bernoulli",
        {"p": "probability"},
        "probability",
        lambda f, x, p: f.xlogy(x, p) + f.xlogy(1 - x, 1 - p),
        lambda stats, p: stats.bernoulli(p),
        moments=(lambda f, p: p, lambda f, p: (p * (1 - p)) ** 0.5),
        discrete=True,
    ),
    Family(
        "binomial",
        {"size": "count", "p": "probability"},
        "count",
        _binomial,
        lambda stats, size, p: stats.binom(np.maximum(np.round(size), 0), p),
        moments=(lambda f, size, p: size * p, lambda f, size, p: (size * p * (1 - p)) ** 0.5),
        discrete=True,
    ),
    Family(
        "poisson",
        {"mean": "positive"},
        "count",
        lambda f, x, m: x * f.log(f.max(m, SMALLEST_MEAN)) - f.max(m, SMALLEST_MEAN) - f.lgamma(x + 1),
        lambda stats, mean: stats.poisson(np.maximum(mean, SMALLEST_MEAN)),
        moments=(lambda f, mean: mean, lambda f, mean: mean**0.5),
        discrete=True,
    ),
    Family(
        "negbinomial",
        {"mean": "positive", "dispersion": "positive"},
        "count",
        _negbinomial,
        lambda stats, mean, size: stats.nbinom(size, size / (size + np.maximum(mean, SMALLEST_MEAN))),
        moments=(lambda f, mean, size: mean, lambda f, mean, size: (mean + mean**2 / size) ** 0.5),
        discrete=True,
    ),
    Family(
        "discrete_range",
        {"lowest": "count", "highest": "count"},
        "count",
        lambda f, x, lowest, highest: -f.log(highest - lowest + 1),
        lambda stats, lowest, highest: stats.randint(lowest, highest + 1),
        discrete=True,
    ),
    Family("categorical", {"p": "probability"}, "count", discrete=True, vector=True),
)
FAMILIES = {family.name: family for family in (*_CONTINUOUS, *_DISCRETE)}
