"""Which unknowns of a BUGS model `fit` takes as parameters. The data are made up."""

import numpy as np
import pytest
from scipy import optimize, stats

import msmodel

from bugs_support import target_of


def test_a_missing_covariate_is_integrated_out():
    model = "model { m ~ dnorm(0, 0.01); for (i in 1:4) { x[i] ~ dnorm(0, 1); y[i] ~ dnorm(m + x[i], 4) } }"
    fit = msmodel.fit(model, {"y": [1, 2, 3, 4], "x": [0, 1, None, 1.5]})
    residuals, variances = np.array([1, 1, 3, 2.5]), np.array([0.25, 0.25, 1.25, 0.25])
    mean = np.average(residuals, weights=1 / variances)
    deviance = -2 * (stats.norm.logpdf(residuals, mean, variances**0.5).sum() + stats.norm.logpdf([0, 1, 1.5]).sum())
    assert (fit.k, fit.estimates["estimate"][0], fit.minus2loglik) == pytest.approx((1, mean, deviance))


def test_a_reference_level_given_as_data_leaves_the_rest_as_parameters():
    model = """model {
      m ~ dnorm(0, 0.001)
      for (k in 1:3) { b[k] ~ dnorm(0, 0.001); y[k] ~ dpois(exp(m + b[k])) }
    }"""
    fit = msmodel.fit(model, {"y": [2, 4, 6], "b": [0, None, None]})
    assert fit.k == 3 and list(fit.estimates["estimate"]) == pytest.approx(np.log([2, 2, 3]), abs=1e-5)


@pytest.mark.parametrize(
    "lines, has_first_value",
    [
        ("a[1] <- -sum(a[2:3]); for (t in 2:3) { a[t] ~ dnorm(0, 0.01) }", False),
        ("a[1] <- a[2]; for (t in 2:3) { a[t] ~ dnorm(0, 0.01) }", False),
        ("a[1] ~ dnorm(0, 0.01); for (t in 2:3) { a[t] ~ dnorm(0, 0.01) T(a[t - 1], ) }", False),
        ("a[1] ~ dnorm(0, 0.01); r ~ dnorm(0, 1); for (t in 2:3) { a[t] <- a[t - 1] + r }", False),
        ("a[1] ~ dnorm(0, 0.01); for (t in 2:3) { a[t] ~ dnorm(a[t - 1], 1) }", True),
        (
            "a[1] ~ dnorm(0, 0.01); m ~ dnorm(0, 1); for (t in 2:3) { r[t] ~ dnorm(m, 1); a[t] <- a[t-1] + r[t] }",
            True,
        ),
    ],
)
def test_only_a_noisy_series_has_a_first_value_to_integrate(lines, has_first_value):
    model = f"model {{ {lines}\n for (t in 1:3) {{ y[t] ~ dnorm(a[t], 1) }} }}"
    assert "a" in target_of(model, {"y": [1, 2, 4]}).parameters
    assert ("a" not in target_of(model, {"y": [1, 2, 4]}, integrate_first=True).parameters) == has_first_value


@pytest.mark.parametrize(
    "below, distribution",
    [("ppois(k[i], m)", stats.poisson), ("pnegbin(k[i], 2 / (2 + m), 2)", lambda m: stats.nbinom(2, 2 / (2 + m)))],
)
def test_the_distribution_function_of_a_count_takes_an_unknown_mean(below, distribution):
    k, y = np.array([0, 1, 2.5, 4]), np.array([2, 3, 6, 9])
    model = f"model {{ m ~ dunif(0, 20); for (i in 1:4) {{ y[i] ~ dbin({below}, 10) }} }}"
    best = optimize.minimize_scalar(
        lambda m: -2 * stats.binom.logpmf(y, 10, distribution(m).cdf(k)).sum(), bounds=(1, 9)
    )
    assert msmodel.fit(model, {"k": k, "y": y}).minus2loglik == pytest.approx(best.fun)


AUGMENTED = """model {
  sigma ~ dunif(0, 10); psi ~ dunif(0, 1)
  for (i in 1:12) {
    z[i] ~ dbern(psi); x[i] ~ dunif(0, 3)
    y[i] ~ dbern(z[i] * exp(-pow(x[i] / sigma, 2) / 2))
  }
}"""
SEEN = {"y": [1] * 5 + [0] * 7}


def test_a_parameter_for_each_animal_is_refused():
    with pytest.raises(msmodel.InputError, match="each of 12 animals or sites has its own `x`"):
        msmodel.fit(AUGMENTED, SEEN)


def test_unknown_distances_are_integrated_out():
    x = np.array([0.1, 0.3, 0.4, 0.9, 1.6])

    def deviance(values):
        sigma, psi = values
        seen = sigma * np.sqrt(2 * np.pi) * (stats.norm.cdf(3 / sigma) - 0.5) / 3
        return -2 * ((np.log(psi / 3) - (x / sigma) ** 2 / 2).sum() + 25 * np.log(1 - psi * seen))

    best = optimize.minimize(deviance, [1, 0.5], bounds=[(0.1, 10), (0.01, 1)])
    data = {"y": [1] * 5 + [0] * 25, "x": [*x] + [None] * 25}
    fit = msmodel.fit(AUGMENTED.replace("1:12", "1:30"), data, monitor="sigma,psi", profile="none")
    assert (fit.k, fit.minus2loglik) == (2, pytest.approx(best.fun, abs=0.02))
    assert list(fit.estimates["estimate"]) == pytest.approx(best.x, abs=0.005)


def test_unknown_distances_are_refused_where_quadrature_cannot_reach_them():
    model = AUGMENTED.replace("sigma ~ dunif(0, 10)", "mean ~ dnorm(0, 1); sigma ~ dlnorm(mean, 4)")
    with pytest.raises(msmodel.InputError, match="`x` are missing data"):
        msmodel.fit(model, SEEN | {"x": [0.1, 0.3, 0.4, 0.9, 1.6] + [None] * 7})


def test_a_parameter_for_each_visit_is_fitted():
    model = """model {
      psi ~ dunif(0, 1)
      for (t in 1:10) { p[t] ~ dunif(0, 1) }
      for (i in 1:30) { z[i] ~ dbern(psi); for (t in 1:10) { y[i, t] ~ dbern(z[i] * p[t]) } }
    }"""
    y = np.random.default_rng(1).binomial(1, 0.5, (30, 10)) * (np.arange(30) < 20)[:, None]
    assert msmodel.fit(model, {"y": y}, profile="none").k == 11
