"""Sums and means are over the study's own sites and animals. The data in cases/ are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import msmodel

from support import find, results, warned, write

CASES = Path(__file__).parent / "cases"


def fit(case, spec="model.msm", **options):
    return results(msmodel.fit, CASES / case / spec, **options)


def column(found, name, key="estimate", table="estimates"):
    """A value by time or year alone."""
    return [r[key] for r in found[table] if r["name"] == name and r["at"].keys() <= {"time", "year"}]


@pytest.fixture(scope="module")
def forest_sites():
    """The mean occupancy with its standard error, and the expected number occupied, from a likelihood written here."""
    sites = pd.read_csv(CASES / "mean-over-covariate/h.csv", comment="#", dtype={"ch": str})
    found, visits = sites.ch.str.count("1").to_numpy(), len(sites.ch[0])

    def parts(v):
        psi, p = special.expit(v[0] + v[1] * sites.forest.to_numpy()), special.expit(v[2])
        return psi, psi * p**found * (1 - p) ** (visits - found), (1 - psi) * (found == 0)

    def minus_log(v):
        return -np.log(sum(parts(v)[1:])).sum()

    best = optimize.minimize(minus_log, np.zeros(3), tol=1e-9).x
    hessian = optimize.approx_fprime(best, lambda v: optimize.approx_fprime(v, minus_log, 1e-5), 1e-4)
    slopes = optimize.approx_fprime(best, lambda v: parts(v)[0].mean())
    psi, present, absent = parts(best)
    return psi.mean(), np.sqrt(slopes @ np.linalg.solve(hessian, slopes)), (present / (present + absent)).sum()


def test_occupancy_is_the_mean_over_the_sites(forest_sites):
    found = fit("mean-over-covariate", add="derive by_site = mean(psi over individual)")
    mean, error, occupied = forest_sites
    for name in ("occupancy", "by_site"):
        record = find(found["estimates"], name)
        assert (record["estimate"], record["se"]) == pytest.approx((mean, error), rel=2e-3)
    assert find(found["estimates"], "occupied")["estimate"] == pytest.approx(occupied, rel=1e-3)
    assert find(found["estimates"], "occupied")["lower"] >= 41  # were seen occupied
    assert warned(found, "takes each distinct value of `forest` once")


def test_the_posterior_of_occupancy_agrees(forest_sites):
    found = results(msmodel.sample, CASES / "mean-over-covariate/model.msm", chains=2, draws=500, warmup=200)
    record = find(found["estimates"], "occupancy")
    assert (record["mean"], record["sd"]) == pytest.approx(forest_sites[:2], abs=0.012)
    assert find(found["estimates"], "occupied")["mean"] == pytest.approx(forest_sites[2], abs=1)


def test_a_stable_population_is_not_shown_as_falling():
    found = fit("occupancy-at-mean-site")
    assert column(found, "occupancy")[::5] == pytest.approx([0.428, 0.451], abs=1e-3)
    at_one_site = [r for r in found["estimates"] if r["name"] == "occupancy" and r["estimate"] > 0.5]
    assert [r["at"].keys() for r in at_one_site] == [{"time", "ele", "forest"}] * 6


def test_occupancy_is_averaged_over_models_with_a_covariate_of_site_and_season():
    path = CASES / "trajectory-vanishes/model.msm"
    averaged, best = results(msmodel.rank, path, average=True), results(msmodel.fit, path, model="rain")
    for name in ("occupancy", "occupied"):
        assert len(column(best, name)) == 3
        assert column(averaged, name, table="averaged") == pytest.approx(column(best, name), rel=1e-4)


def test_a_total_keeps_the_sites_that_were_not_surveyed():
    found = fit("total-drops-unsurveyed-sites")
    assert column(found, "total") == pytest.approx([138, 144, 136, 135], abs=0.6)
    assert warned(found, "not surveyed")


def test_a_total_takes_each_site_at_its_own_covariate():
    """With a value for each year, a Poisson fit gives back each year's sum."""
    found, rows = fit("total-with-site-year-covariate"), pd.read_csv(CASES / "total-with-site-year-covariate/d.csv")
    years = rows.dropna().groupby("year")["count"].agg(["sum", "size"]).query("size == 5")
    totals = {r["at"]["year"]: r["estimate"] for r in found["estimates"] if r["name"] == "total"}
    assert {year: totals[year] for year in years.index} == pytest.approx(years["sum"].to_dict(), rel=1e-4)
    assert warned(found, "left out")


def test_a_total_is_not_given_for_a_period_in_which_a_grid_was_not_trapped():
    found = fit("robust-total-skips-a-grid")
    assert [r["at"]["time"] for r in found["estimates"] if r["name"] == "abundance"] == [1, 2, 4]
    assert warned(found, "not looked for at time 3")


@pytest.mark.parametrize("name", ["year", "time", "winter"])
def test_a_covariate_that_sites_share_counts_once_whatever_its_index_is_called(tmp_path, name):
    case = CASES / "repeated-covariate-counted-per-row"
    data = (case / "d.csv").read_text().replace("year", name)
    found = results(msmodel.fit, write(tmp_path, (case / "model.msm").read_text(), d_csv=data), profile="none")
    assert found["minus2loglik"] == pytest.approx(144.53, abs=0.006)
    assert [find(found["estimates"], name)["se"] for name in "ms"] == pytest.approx([0.233, 0.163], abs=1e-3)


def test_abundance_by_occasion_among_those_ever_seen_is_the_number_seen_over_p(tmp_path):
    random = np.random.default_rng(0)
    present = np.arange(4) >= random.choice(4, (300, 1), p=[0.4, 0.3, 0.2, 0.1])
    seen = present & (random.random((300, 4)) < 0.5)
    rows = "".join("".join(map(str, row)) + "\n" for row in seen[seen.any(axis=1)].astype(int))
    spec = """histories "h.txt"
    conditional on ever_seen
    states waiting, here; events 0, 1
    initial { * first_share }
    transition { waiting -> here: enter }
    event { here -> 1: p }
    """
    found = results(msmodel.fit, write(tmp_path, spec, h_txt=rows), profile="none")["estimates"]
    p, rows = find(found, "p")["estimate"], [find(found, "abundance", time=t) for t in range(1, 5)]
    assert [r["estimate"] for r in rows] == pytest.approx(seen.sum(axis=0) / p)
    assert all(r["lower"] < number < r["upper"] for r, number in zip(rows, present.sum(axis=0), strict=True))


def test_a_prediction_reaches_derived_values():
    found = fit("mean-over-covariate", add="derive odds = psi / (1 - psi)", predict={"forest": [0.5]})
    psi, odds = (find(found["predictions"], name, forest=0.5) for name in ("psi", "odds"))
    for key in ("estimate", "lower", "upper"):
        assert odds[key] == pytest.approx(psi[key] / (1 - psi[key]), rel=1e-6)


def test_a_minimum_over_a_forecast_is_that_of_simulated_paths():
    """Paths are drawn here from the last state's estimate, with the errors of the drift and of the steps' size."""
    found = fit("forecast-minimum", profile="none", effects=True)["estimates"]
    last, lowest = find(found, "x", year=2020), find(found, "lowest")
    drift, step = find(found, "drift"), find(found, "sp")
    random = np.random.default_rng(0)
    drifts = random.normal(drift["estimate"], drift["se"], (20_000, 1))
    sizes = random.lognormal(np.log(step["estimate"]), step["se"] / step["estimate"], (20_000, 1))
    steps = random.normal(drifts, sizes, (20_000, 10))
    paths = random.normal(last["estimate"], last["se"], (20_000, 1)) + steps.cumsum(axis=1)
    expected = paths.min(axis=1).mean(), *stats.mstats.mquantiles(paths.min(axis=1), [0.025, 0.975])
    assert (lowest["estimate"], lowest["lower"], lowest["upper"]) == pytest.approx(expected, abs=0.06)
