"""Every density and its gradient against scipy.stats, and random draws against the same."""

import numpy as np
import pytest
from scipy import stats

import msmodel

from support import compile_spec, document, find, write

REAL, POSITIVE, SHARE, COUNT = [-1.5, 0.2, 3.0], [0.3, 1.2, 4.0], [0.1, 0.5, 0.93], [0, 2, 5]
# As written with `a` real, `b` and `c` positive and `p` a probability; the data; and scipy's form.
CASES = [
    ("normal(a, b)", REAL, lambda a, b, **_: stats.norm(a, b)),
    ("lognormal(a, b)", POSITIVE, lambda a, b, **_: stats.lognorm(b, scale=np.exp(a))),
    ("student(c, a, b)", REAL, lambda a, b, c, **_: stats.t(c, a, b)),
    ("logistic(a, b)", REAL, lambda a, b, **_: stats.logistic(a, b)),
    ("uniform(-2 - b, 3 + c)", REAL, lambda b, c, **_: stats.uniform(-2 - b, 5 + b + c)),
    ("beta(b, c)", SHARE, lambda b, c, **_: stats.beta(b, c)),
    ("gamma(b, c)", POSITIVE, lambda b, c, **_: stats.gamma(b, scale=1 / c)),
    ("exponential(b)", POSITIVE, lambda b, **_: stats.expon(scale=1 / b)),
    ("halfnormal(b)", POSITIVE, lambda b, **_: stats.halfnorm(scale=b)),
    ("bernoulli(p)", [0, 1, 1], lambda p, **_: stats.bernoulli(p)),
    ("binomial(5, p)", COUNT, lambda p, **_: stats.binom(5, p)),
    ("poisson(b)", COUNT, lambda b, **_: stats.poisson(b)),
    ("negbinomial(b, c)", COUNT, lambda b, c, **_: stats.nbinom(c, c / (b + c))),
    ("neg_binomial(b, c)", COUNT, lambda b, c, **_: stats.nbinom(b, c / (1 + c))),
    ("discrete_range(0, 6)", COUNT, lambda **_: stats.randint(0, 7)),
    (
        "categorical(p / 2, p / 2, 1 - p)",
        [1, 2, 3],
        lambda p, **_: stats.rv_discrete(values=([1, 2, 3], [p / 2, p / 2, 1 - p])),
    ),
    ("dnorm(a, b)", REAL, lambda a, b, **_: stats.norm(a, b**-0.5)),
    ("dunif(-2 - b, 3 + c)", REAL, lambda b, c, **_: stats.uniform(-2 - b, 5 + b + c)),
    ("dbeta(b, c)", SHARE, lambda b, c, **_: stats.beta(b, c)),
    ("dgamma(b, c)", POSITIVE, lambda b, c, **_: stats.gamma(b, scale=1 / c)),
    ("dbin(p, 5)", COUNT, lambda p, **_: stats.binom(5, p)),
    ("dbern(p)", [0, 1, 1], lambda p, **_: stats.bernoulli(p)),
    ("dpois(b)", COUNT, lambda b, **_: stats.poisson(b)),
    (
        "dcat(p, p, 1)",
        [1, 2, 3],
        lambda p, **_: stats.rv_discrete(values=([1, 2, 3], np.array([p, p, 1]) / (2 * p + 1))),
    ),
    ("normal(a, b) truncated(0, )", POSITIVE, lambda a, b, **_: stats.truncnorm(-a / b, np.inf, a, b)),
    ("normal(a, b) truncated(-2, 3.5)", REAL, lambda a, b, **_: stats.truncnorm((-2 - a) / b, (3.5 - a) / b, a, b)),
    (
        "normal(a - 30, b) truncated(0, 5)",
        POSITIVE,
        lambda a, b, **_: stats.truncnorm((30 - a) / b, (35 - a) / b, a - 30, b),
    ),
    ("exponential(b) truncated(, 5)", POSITIVE, lambda b, **_: stats.truncexpon(5 * b, scale=1 / b)),
    (
        "poisson(b) truncated(1, 3)",
        [1, 2, 3],
        lambda b, **_: stats.rv_discrete(values=([1, 2, 3], (w := stats.poisson.pmf([1, 2, 3], b)) / w.sum())),
    ),
]
RANGES = "a ~ flat\nb ~ exponential(1)\nc ~ exponential(1)\np ~ uniform(0, 1)\n"


def log_density(frozen, values):
    return (frozen.logpmf if hasattr(frozen, "pmf") else frozen.logpdf)(values).sum()


def values_at(compiled, point):
    return {q.name: compiled.program(q.nodes).values(point)[0] for q in compiled.quantities if q.role == "estimate"}


@pytest.mark.parametrize(("written", "data", "frozen"), CASES, ids=[case[0] for case in CASES])
def test_density_gradient_and_draws(tmp_path, written, data, frozen):
    compiled = compile_spec(
        write(tmp_path, f'table "t.csv"\n{RANGES}y ~ {written}', t_csv="y\n" + "\n".join(map(str, data)))
    )

    def expected(point):
        return log_density(frozen(**values_at(compiled, point)), data)

    for point in np.random.default_rng(0).normal(0, 0.7, (3, 4)):
        value, gradient = compiled.log_likelihood(point)
        assert value == pytest.approx(expected(point), rel=1e-9)
        assert gradient == pytest.approx(
            [(expected(point + h) - expected(point - h)) / 2e-5 for h in 1e-5 * np.eye(4)], rel=1e-5, abs=1e-6
        )
    truth = {"a": 0.4, "b": 1.7, "c": 3.0, "p": 0.3}
    drawn = msmodel.simulate(
        write(tmp_path, f'table "t.csv"\n{RANGES}y ~ {written}', t_csv="row,y\n" + "1,NA\n" * 4000), given=truth
    ).y
    points = np.quantile(drawn, np.linspace(0.05, 0.95, 10), method="lower")
    assert [(drawn <= x).mean() for x in points] == pytest.approx(frozen(**truth).cdf(points), abs=0.03)


PRIORS = {
    "normal(2, 30)": stats.norm(2, 30),
    "lognormal(1, 0.5)": stats.lognorm(0.5, scale=np.e),
    "uniform(3, 9)": stats.uniform(3, 6),
    "beta(2, 5)": stats.beta(2, 5),
    "gamma(3, 2)": stats.gamma(3, scale=0.5),
    "normal(0, 2) truncated(1, )": stats.truncnorm(0.5, np.inf, 0, 2),
    "normal(0, 2) truncated(-1, 4)": stats.truncnorm(-0.5, 2, 0, 2),
    "student(4, 0, 1) truncated(, 0)": None,
}


@pytest.mark.parametrize("written", PRIORS)
def test_a_prior_through_its_transform_has_the_right_jacobian(tmp_path, written):
    compiled = compile_spec(write(tmp_path, f"x ~ {written}"))
    for z in (-1.3, 0.2, 2.0):
        x, slope = compiled.program(compiled.quantities[0].nodes)(np.array([z]))
        density = PRIORS[written].logpdf(x) if PRIORS[written] else stats.t.logpdf(x, 4) + np.log(2)
        assert compiled.log_posterior(np.array([z]))[0] == pytest.approx(density + np.log(abs(slope[0])))


@pytest.mark.parametrize("family", ["dirichlet", "ddirch"])
def test_dirichlet(tmp_path, family):
    compiled = compile_spec(write(tmp_path, f"w ~ {family}(2, 3, 0.5)"))
    shares, point = compiled.program([q.nodes[0] for q in compiled.quantities]), np.array([0.3, -0.8])

    def expected(point):
        return stats.dirichlet.logpdf(shares.values(point), [2, 3, 0.5]) + np.log(
            abs(np.linalg.det(shares.jacobian(point)[:2]))
        )

    assert compiled.log_posterior(point)[0] == pytest.approx(expected(point))
    assert compiled.log_posterior(point)[1] == pytest.approx(
        [(expected(point + h) - expected(point - h)) / 2e-5 for h in 1e-5 * np.eye(2)]
    )


def test_map_is_the_mode_and_a_plain_fit_ignores_the_prior(tmp_path):
    path = write(tmp_path, 'table "t.csv"\ny ~ binomial(10, p)\np ~ beta(5, 2)', t_csv="y\n3\n1\n")
    assert find(document(msmodel.fit(path))["estimates"], "p")["estimate"] == pytest.approx(0.2, abs=1e-5)
    assert find(document(msmodel.fit(path, map=True))["estimates"], "p")["estimate"] == pytest.approx(8 / 25, abs=1e-5)


def test_reserved_looking_names_are_ordinary(tmp_path):
    names = ["lambda", "gamma", "beta", "E", "N", "S", "I", "pi", "φ", "__import__"]
    spec = f'table "t.csv"\ny ~ normal({" + ".join(f"{name} * g({n})" for n, name in enumerate(names))}, 1)'
    fit = msmodel.fit(write(tmp_path, spec, t_csv="g,y\n" + "".join(f"{n},{n / 2}\n" for n in range(10))))
    assert dict(zip(fit.estimates.name, fit.estimates.estimate, strict=True)) == pytest.approx(
        {name: n / 2 for n, name in enumerate(names)}, abs=1e-5
    )
