"""Independent effects against sums on a plain, fine grid. All the data are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import msmodel

from support import find, results, warned, write

CASES = Path(__file__).parent / "cases"
GRID = np.linspace(-7, 7, 281)
WEIGHTS = stats.norm.pdf(GRID) * (GRID[1] - GRID[0])


def best(deviance, start):
    """The least deviance, its point, and the standard errors there."""
    found = optimize.minimize(deviance, start, method="BFGS", tol=1e-6)
    hessian = optimize.approx_fprime(found.x, lambda v: optimize.approx_fprime(v, deviance, 1e-5), 1e-3)
    return found.fun, found.x, np.sqrt(2 * np.diag(np.linalg.inv(hessian)))


def fit(folder, spec, rows, **options):
    return results(msmodel.fit, write(folder, f'table "t.csv"\n{spec}', t_csv=rows.to_csv(index=False)), **options)


def coefficients(found):
    return {record["name"]: record for record in found["coefficients"] if record["at"]["term"] == "intercept"}


@pytest.mark.parametrize(
    ("case", "present"),
    [
        ("occupancy-site-effects-pole", lambda y, eta: stats.binom.pmf(y, 8, special.expit(eta))),
        ("zero-inflation-error-too-small", lambda y, eta: stats.poisson.pmf(y, np.exp(eta))),
    ],
)
def test_a_site_effect_beside_a_hidden_presence(case, present):
    y = pd.read_csv(CASES / case / "d.csv", comment="#").y.to_numpy()

    def deviance(v):
        psi = special.expit(v[0])
        return -2 * np.log(psi * present(y[:, None], v[1] + np.exp(v[2]) * GRID) @ WEIGHTS + (1 - psi) * (y == 0)).sum()

    value, point, errors = best(deviance, [0.5, 0, 0])
    found = results(msmodel.fit, CASES / case / "model.msm")
    assert found["minus2loglik"] == pytest.approx(value, abs=5e-3)
    assert (coefficients(found)["psi"]["estimate"], coefficients(found)["psi"]["se"]) == pytest.approx(
        (point[0], errors[0]), rel=5e-3
    )
    assert found["converged"]
    assert not found["warnings"]
    assert "quadrature" in found["integrated"][0]


def test_a_zero_inflated_n_mixture_with_site_effects(tmp_path):
    random, sizes = np.random.default_rng(1), np.arange(70)
    present = random.poisson(np.exp(random.normal(1, 0.6, 80))) * (random.random(80) < 0.7)
    counts = random.binomial(present[:, None], 0.6, (80, 3))
    spec = """z[site] ~ bernoulli(psi); N[site] ~ poisson(z * lam); lam: random(site)
    count ~ binomial(N, p); derive total = sum(N over site)"""
    found = fit(
        tmp_path, spec, pd.DataFrame({"site": np.repeat(range(80), 3), "count": counts.ravel()}), profile="none"
    )
    psi, p, mean = (find(found["estimates"], name, site=None)["estimate"] for name in ("psi", "p", "lam"))
    sd = find(found["estimates"], "sd(lam, site)")["estimate"]
    prior = psi * stats.poisson.pmf(sizes[:, None], mean * np.exp(sd * GRID)) @ WEIGHTS + (1 - psi) * (sizes == 0)
    joint = prior * stats.binom.pmf(counts[:, :, None], sizes, p).prod(axis=1)
    assert found["minus2loglik"] == pytest.approx(-2 * np.log(joint.sum(axis=1)).sum(), abs=5e-3)
    assert find(found["estimates"], "total")["estimate"] == pytest.approx(
        (joint @ sizes / joint.sum(axis=1)).sum(), rel=3e-3
    )


def test_two_effects_to_a_site_where_some_sites_need_only_one(tmp_path):
    random, site = np.random.default_rng(2), np.repeat(range(40), 5)
    x = np.tile([-1, -0.5, 0, 0.5, 1], 40) * (site < 30)
    y = random.binomial(4, special.expit(random.normal(0, 1.2, 40)[site] + random.normal(0.5, 1.2, 40)[site] * x))
    rows = pd.DataFrame({"site": site, "x": x, "y": y})
    found = fit(tmp_path, "y ~ binomial(4, p); p: x + random(site) + x:random(site)", rows, profile="none")
    mean, slope = (find(found["coefficients"], "p", term=term)["estimate"] for term in ("intercept", "x"))
    sds, grid, weights = (
        [r["estimate"] for r in found["estimates"] if r["name"].startswith("sd(")],
        GRID[::4],
        4 * WEIGHTS[::4],
    )
    etas = mean + sds[0] * grid[:, None, None] + (slope + sds[1] * grid[:, None]) * x
    by_site = stats.binom.pmf(y, 4, special.expit(etas)).reshape(len(grid), len(grid), 40, 5).prod(axis=3)
    assert min(sds) > 0.5
    assert found["minus2loglik"] == pytest.approx(-2 * np.log(weights @ (weights @ by_site)).sum(), abs=5e-3)


def test_a_missing_covariate_of_the_animals(tmp_path):
    """Known fates over one interval, with some masses unknown."""
    random = np.random.default_rng(3)
    mass = random.normal(0, 1, 200).round(2)
    lived, is_known = random.random(200) < special.expit(0.5 + 2.5 * mass), random.random(200) < 0.6
    rows = pd.DataFrame({"ch": np.where(lived, "11", "10"), "mass": np.where(is_known, mass, np.nan)})
    spec = 'histories "h.csv"; use cjs; fix p = 1; phi: mass; mass ~ normal(m, s)'
    found = results(msmodel.fit, write(tmp_path, spec, h_csv=rows.to_csv(index=False)), profile="none")

    def deviance(v):
        survival = special.expit(v[0] + v[1] * (v[2] + np.exp(v[3]) * GRID)) @ WEIGHTS
        fates = stats.bernoulli.logpmf(lived, np.where(is_known, special.expit(v[0] + v[1] * mass), survival))
        return -2 * (fates.sum() + stats.norm.logpdf(mass[is_known], v[2], np.exp(v[3])).sum())

    value, point, errors = best(deviance, [0, 1, 0, 0])
    slope = find(found["coefficients"], "phi", term="mass")
    assert found["minus2loglik"] == pytest.approx(value, abs=5e-3)
    assert (slope["estimate"], slope["se"]) == pytest.approx((point[1], errors[1]), rel=5e-3)


def test_effects_that_large_counts_pin_down(tmp_path):
    """Each is known to about 0.001, so a grid has to be laid about each."""
    counts = np.round(np.exp(np.random.default_rng(4).normal(13, 1, 25)))
    found = fit(tmp_path, "y ~ poisson(mu); mu: random(site)", pd.DataFrame({"site": range(25), "y": counts}))
    logs = np.log(counts)
    assert find(found["estimates"], "sd(mu, site)")["estimate"] == pytest.approx(logs.std(), rel=1e-4)
    expected = -2 * (stats.norm.logpdf(logs, logs.mean(), logs.std()) - logs).sum()
    assert found["minus2loglik"] == pytest.approx(expected, abs=1e-3)


def test_the_error_of_laplaces_method_is_measured(tmp_path):
    """Years that hardly differ tie the sites together, and leave the exact likelihood that of the sites alone."""
    random, site = np.random.default_rng(5), np.repeat(range(120), 4)
    y = random.binomial(1, special.expit(random.normal(0, 2, 120)[site]))
    rows = pd.DataFrame({"site": site, "year": np.tile(range(4), 120), "y": y})
    found = fit(tmp_path, "y ~ bernoulli(p); p: random(site) + random(year); fix sd(p, year) = 0.001", rows)
    mean, sd = coefficients(found)["p"]["estimate"], find(found["estimates"], "sd(p, site)")["estimate"]
    by_site = stats.bernoulli.pmf(y[:, None], special.expit(mean + sd * GRID)).reshape(120, 4, -1).prod(axis=1)
    error = found["minus2loglik"] + 2 * np.log(by_site @ WEIGHTS).sum()
    assert error > 3
    assert found["laplace_error"] == pytest.approx(error, rel=0.35)
    assert warned(found, "too high")
