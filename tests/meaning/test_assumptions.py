"""Structures say what they assume, and nothing is taken from a name or a trial point. The data are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import msmodel

from support import find, results, warned, write

CASES = Path(__file__).parent / "cases"


def fit(case, spec="model.msm", **options):
    return results(msmodel.fit, CASES / case / spec, **options)


def limits(record):
    return record["estimate"], record["lower"], record["upper"]


def test_a_linear_derive_has_the_interval_of_its_parameter():
    found = fit("derive-range-guessed", "m.msm")["estimates"]
    mean, lower, upper = limits(find(found, "mu"))
    assert limits(find(found, "shortfall")) == pytest.approx((3000 - mean, 3000 - upper, 3000 - lower))
    assert limits(find(found, "near")) == pytest.approx((3600 - mean, 3600 - upper, 3600 - lower))
    assert limits(find(found, "relative")) == pytest.approx((np.array([mean, lower, upper]) + 1000) / 4000)
    gain = find(fit("derive-range-guessed", "prior.msm")["estimates"], "gain")
    assert limits(gain) == pytest.approx((mean - 3500, lower - 3500, upper - 3500), abs=0.01)


def test_a_row_written_as_odds_is_fitted_with_coefficients_of_any_sign():
    sites = pd.read_csv(CASES / "softmax-row-refused/sites.csv", dtype={"ch": str})
    z = ((sites.houses - sites.houses.mean()) / sites.houses.std()).to_numpy()
    events = np.array([list(map(int, history)) for history in sites.ch])

    def deviance(v):
        f1, f2, p = v[0] + v[1] * z, v[2] + v[3] * z, special.expit(v[5])
        shares, q = special.softmax(np.c_[f1 + f2 + v[4], f1, f2, 0 * z], axis=1), 1 - p
        seen = np.array([[q * q, p * q, p * q, p * p], [q, p, 0, 0], [q, 0, p, 0], [1, 0, 0, 0]])
        return -2 * np.log((shares * seen[:, events].prod(axis=2).T).sum(axis=1)).sum()

    found = fit("softmax-row-refused")
    assert found["converged"]
    assert found["minus2loglik"] == pytest.approx(optimize.minimize(deviance, np.zeros(6)).fun, abs=1e-4)


def test_a_logistic_written_by_hand_can_go_below_a_half(tmp_path):
    spec = 'table "t.csv"\ny ~ binomial(n, 1 / (1 + exp(-eta)))'
    found = results(msmodel.fit, write(tmp_path, spec, t_csv="y,n\n3,20\n5,20\n"))
    assert find(found["estimates"], "eta")["estimate"] == pytest.approx(special.logit(0.2), abs=1e-5)


def test_log_odds_have_no_cap():
    found = fit("multinomial-odds-capped")
    slope = find(found["coefficients"], "psi", term="houses")
    assert (found["minus2loglik"], found["k"]) == pytest.approx((1596.82, 4), abs=0.006)
    assert (slope["estimate"], slope["se"]) == pytest.approx((0.598, 0.089), abs=1e-3)


def test_a_random_slope_has_its_own_deviation():
    """The values are glmmTMB's."""
    found = fit("random-slope-shares-deviation", profile="none")
    deviations = [r["estimate"] for r in found["estimates"] if r["name"].startswith("sd(")]
    assert deviations == pytest.approx([0.774, 0.163], abs=3e-3)
    assert (found["k"], find(found["coefficients"], "mu", term="yr")["se"]) == pytest.approx((4, 0.0375), abs=5e-4)


def test_scale_inside_an_expression_is_the_scaled_covariate(tmp_path):
    spec = f'histories "{CASES / "scale-inside-expression/sites.csv"}"; use occupancy; psi: poly(ele, 2)'
    polynomial = results(msmodel.fit, write(tmp_path, spec))
    assert fit("scale-inside-expression")["minus2loglik"] == pytest.approx(polynomial["minus2loglik"], abs=1e-5)


def test_an_order_that_ties_nothing_says_nothing_of_ties():
    found = fit("false-order-warning")
    assert found["minus2loglik"] == pytest.approx(866.3921, abs=1e-4)
    assert not warned(found, "equal")


@pytest.mark.parametrize(("spec", "open_one"), [("counts.msm", "dail_madsen"), ("sites.msm", "dynamic_occupancy")])
def test_a_closed_structure_on_several_seasons_names_the_open_one(spec, open_one):
    assert warned(fit("seasons-treated-as-closed", spec), f"`use {open_one}`")


def test_k_counts_only_the_ages_that_a_nest_can_reach():
    found = results(msmodel.rank, CASES / "nest-stage-k/model.msm", starts=2)
    assert {row["name"]: row["k"] for row in found["models"]} == {"closed_range": 2, "open_range": 2, "each_age": 25}
    assert find(fit("nest-stage-k", model="closed_range")["estimates"], "survival")["flag"] == "not estimable"


def test_nest_success_is_the_product_over_the_nesting_period():
    found = fit("nest-stage-k", model="closed_range", add="nesting_period = 25")["estimates"]
    early, late = (find(found, "S", age=ages)["estimate"] for ages in ("0..11", "12..24"))
    assert find(found, "success")["estimate"] == pytest.approx(early**12 * late**13, rel=1e-9)


def test_an_animal_that_was_lost_for_a_while_keeps_its_cohort():
    assert fit("known-fate-cohort")["k"] == 1


def test_a_recursion_begins_where_its_declared_index_does():
    """JAGS gives a growth of 1.088 (sd 0.032). From the first year of ringing it would be 1.061."""
    found = fit("first-is-the-ringing-year", profile="none", effects=True)["estimates"]
    assert [r["at"]["time"] for r in found if r["name"] == "females"] == list(range(2006, 2016))
    assert find(found, "growth")["estimate"] == pytest.approx(1.088, abs=0.01)


def test_the_second_first_value_has_its_own_year():
    found = fit("second-first-value-mislabelled", profile="none", effects=True)["estimates"]
    assert [r["at"]["year"] for r in found if r["name"] == "x"][:3] == [1971, 1972, 1973]


def test_histories_that_skip_a_year_of_the_table_say_so_and_their_advice_works(tmp_path):
    case = CASES / "ringing-gap-in-integrated-model"
    assert warned(fit(case.name, profile="none", starts=1), "add an occasion of `.` for 2006")
    animals = pd.read_csv(case / "h.csv", dtype={"ch": str})
    animals["ch"] = animals.ch.str[:5] + "." + animals.ch.str[5:]
    spec = "\n".join(['histories "h.csv" { occasions 2001..2012 }', *(case / "model.msm").read_text().split("}\n")[1:]])
    path = write(tmp_path, spec, h_csv=animals.to_csv(index=False), d_csv=(case / "d.csv").read_text())
    found = results(msmodel.fit, path, profile="none", starts=1)
    assert find(found["coefficients"], "phi", term="rain")["estimate"] == pytest.approx(0.183, abs=1e-3)
    assert not warned(found, "skip")


def test_decode_flags_what_rests_on_a_parameter_that_is_not_estimable():
    found = results(msmodel.decode, CASES / "decode-not-estimable/model.msm")
    assert {row["time"] for row in found["states"] if row["flag"]} == {6}
