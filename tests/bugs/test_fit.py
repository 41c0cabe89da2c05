"""Which unknowns of a BUGS model `fit` takes as parameters. The data are made up."""

import numpy as np
import pytest
from scipy import optimize, stats

import msmodel

from bugs_support import target_of


def test_a_missing_covariate_is_integrated_out():
    model = "model { m ~ dnorm(0, 0.01); for (i in 1:4) { x[i] ~ dnorm(0, 1); y[i] ~ dnorm(m + x[i], 4) } }"
    fit = msmodel.fit(model, {"y": [1, 2, 3, 4], "x": [0, 1, None, 1]})
    residuals, variances = np.array([1, 1, 3, 3]), np.array([0.25, 0.25, 1.25, 0.25])
    mean = np.average(residuals, weights=1 / variances)
    deviance = -2 * (stats.norm.logpdf(residuals, mean, variances**0.5).sum() + stats.norm.logpdf([0, 1, 1]).sum())
    assert (fit.k, fit.estimates["estimate"][0], fit.minus2loglik) == pytest.approx((1, mean, deviance))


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
