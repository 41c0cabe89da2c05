"""Limits that the data do not set. The data are simulated."""

from pathlib import Path

import numpy as np

import msmodel

from support import SPECS, find, results, warned, write

CASES = Path(__file__).parent / "cases"


def test_huggins_has_no_upper_limit_where_capture_may_be_as_rare_as_one_likes():
    found = results(msmodel.fit, CASES / "huggins-no-upper-limit/model.msm")
    assert find(found["estimates"], "p", seen_before=0)["lower"] == 0
    assert find(found["estimates"], "abundance")["upper"] is None
    assert warned(found, "no upper limit to abundance")


def test_popan_with_few_recaptures_allows_for_the_true_population():
    """It is 600, with p = 0.15."""
    found = results(msmodel.fit, CASES / "popan-no-gaps/model.msm")
    assert find(found["estimates"], "N")["upper"] > 600
    assert find(found["estimates"], "p")["lower"] < 0.15
    assert find(found["estimates"], "abundance", time=3)["upper"] > 150
    assert warned(found, "too few recaptures")


def test_many_recaptures_do_show_that_few_were_missed():
    spec = SPECS / "closed/simulate.msm"
    animals = msmodel.simulate(spec, model="M0", given={"p": 0.7, "N": 100})
    found = results(msmodel.fit, SPECS / "closed/model.msm", animals, model="M0")
    assert find(found["estimates"], "N")["upper"] < 103
    assert not warned(found, "too few recaptures")


def test_popan_without_recaptures_has_no_upper_limit(tmp_path):
    rows = "ch,freq\n1000,12\n0100,9\n0010,8\n0001,11\n"
    found = results(msmodel.fit, write(tmp_path, 'histories "h.csv"\nuse popan', h_csv=rows))
    assert find(found["estimates"], "abundance", time=1)["upper"] is None


def test_a_capacity_has_no_upper_limit_if_unlimited_growth_fits_about_as_well(tmp_path):
    counts = np.round(50 * np.exp(0.05 * np.arange(20) + np.random.default_rng(5).normal(size=20) * 0.1))
    spec = """table "t.csv"; N[first] = N0; count ~ lognormal(log(N), sd)
    N[year] = N[year - 1] * exp(r * (1 - N[year - 1] / K))"""
    rows = "year,count\n" + "".join(f"{year},{count}\n" for year, count in enumerate(counts))
    found = results(msmodel.fit, write(tmp_path, spec, t_csv=rows))
    sd = np.sqrt(np.polyfit(range(20), np.log(counts), 1, full=True)[1][0] / 20)
    assert 40 * np.log(sd / find(found["estimates"], "sd")["estimate"]) < 3.84
    assert find(found["estimates"], "K")["upper"] is None
    assert warned(found, "no limit to the size of K")

    latent = """table "t.csv"; x[first] ~ normal(4, 1); count ~ lognormal(x, sd)
    x[year] ~ normal(x[year - 1] + r * (1 - exp(x[year - 1]) / K), sd_process)"""
    assert find(results(msmodel.fit, write(tmp_path, latent, t_csv=rows))["estimates"], "K")["upper"] is None
