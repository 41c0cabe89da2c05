"""Counts given the data, steep integrands and Laplace's error, against sums on a fine grid. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import msmodel

from support import find, results, warned, write

GRID = np.linspace(-8, 8, 1601)
WEIGHTS = stats.norm.pdf(GRID) * (GRID[1] - GRID[0])


def table(folder, spec, **columns):
    return write(folder, f'table "t.csv"\n{spec}', t_csv=pd.DataFrame(columns).to_csv(index=False))


def test_a_presence_given_the_data_is_averaged_over_its_sites_effect(tmp_path):
    random = np.random.default_rng(7)
    y = random.poisson(((random.random(80) < 0.6) * np.exp(random.normal(0.5, 1.5, 80)))[:, None], (80, 3))
    model = "z[site] ~ bernoulli(psi); y ~ poisson(z * mu); mu: random(site); derive n = sum(z over site)"
    spec = table(tmp_path, model, site=np.repeat(range(80), 3), y=y.ravel())
    found, empty = results(msmodel.fit, spec, profile="none"), ~y.any(axis=1)

    def chance(v):
        present = special.expit(v[0]) * np.exp(-3 * np.exp(v[1] + v[2] * GRID)) @ WEIGHTS
        return present / (present + special.expit(-v[0]))

    def deviance(v):
        present = stats.poisson.pmf(y[:, :, None], np.exp(v[1] + v[2] * GRID)).prod(axis=1) @ WEIGHTS
        return -2 * np.log(special.expit(v[0]) * present + special.expit(-v[0]) * empty).sum()

    psi, mu, sd = (find(found["estimates"], name, site=None)["estimate"] for name in ("psi", "mu", "sd(mu, site)"))
    point, steps = np.array([special.logit(psi), np.log(mu), sd]), 0.01 * np.eye(3)
    hessian = [
        [sum(s * t * deviance(point + s * a + t * b) for s in (1, -1) for t in (1, -1)) / 8e-4 for a in steps]
        for b in steps
    ]
    slope = empty.sum() * np.array([chance(point + step) - chance(point - step) for step in steps]) / 0.02
    variance = empty.sum() * chance(point) * (1 - chance(point)) + slope @ np.linalg.solve(hessian, slope)
    total = find(found["estimates"], "n")
    assert total["estimate"] == pytest.approx((~empty).sum() + empty.sum() * chance(point), abs=0.05)
    assert total["se"] == pytest.approx(np.sqrt(variance), rel=0.1)
    decoded = [record["estimate"] for record in results(msmodel.decode, spec)["summed"]]
    assert decoded == pytest.approx(np.where(empty, chance(point), 1), abs=0.005)


def test_an_individual_effect_with_a_very_large_deviation(tmp_path):
    random = np.random.default_rng(1)
    y = random.binomial(1, special.expit(random.normal(0, 6, (60, 1))), (60, 12))
    rows = "ch\n" + "".join("".join(map(str, row)) + "\n" for row in y)
    spec = write(tmp_path, 'histories "h.csv"\nuse occupancy\nfix psi = 1\np: random(individual)', h_csv=rows)
    found, seen = results(msmodel.fit, spec, profile="none"), y.sum(axis=1)[:, None]
    median, sd = (find(found["estimates"], name)["estimate"] for name in ("p", "sd(p, individual)"))
    p = special.expit(special.logit(median) + sd * GRID)
    assert found["minus2loglik"] == pytest.approx(
        -2 * np.log(p**seen * (1 - p) ** (12 - seen) @ WEIGHTS).sum(), abs=5e-3
    )
    assert not warned(found, "quadrature nodes")


def test_a_curve_without_process_error_is_not_blamed_on_laplace(tmp_path):
    def path(first, rate, capacity):
        return capacity / (1 + (capacity / first - 1) * rate ** -np.arange(30.0)[:, None])

    counts = np.round(path(9, 1.8, 70)[:, 0] + np.random.default_rng(2).normal(size=30) * 6)
    model = """N[first] ~ uniform(0, 70); count ~ normal(N, sd_count)
    N[year] ~ normal(N[year - 1] * R / (1 + (R - 1) * N[year - 1] / K), sd_process)"""
    found = results(msmodel.fit, table(tmp_path, model, year=range(30), count=counts), profile="none")
    rate, capacity, sd = (find(found["estimates"], name)["estimate"] for name in ("R", "K", "sd_count"))
    each = stats.norm.pdf(counts[:, None], path(np.arange(0.005, 70, 0.01), rate, capacity), sd).prod(axis=0)
    assert found["minus2loglik"] == pytest.approx(-2 * np.log(each.mean()), abs=0.01)
    assert not warned(found, "importance sampling")
