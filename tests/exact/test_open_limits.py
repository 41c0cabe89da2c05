"""Limits that the data do not set. The data are simulated."""

from pathlib import Path

import msmodel

from support import SPECS, find, results, warned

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
