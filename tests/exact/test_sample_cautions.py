"""What `sample` says of values that the data cannot determine, and of a DIC that means nothing."""

from pathlib import Path

import pytest

import msmodel

from support import SPECS, results, warned, write

CASE = Path(__file__).parent / "cases/sample-hides-confounding"
SHORT = {"chains": 2, "draws": 300}


def unknowable(found):
    return [warning for warning in found["warnings"] if "no data of this design" in warning]


def test_an_abundance_that_rests_on_the_priors_is_named():
    (warning,) = unknowable(results(msmodel.sample, CASE / "model.msm", **SHORT))
    assert "can estimate N, " in warning


@pytest.mark.parametrize(("formula", "warns"), [("time", True), ("1", False)])
def test_only_the_last_survival_and_detection_are_confounded(tmp_path, formula, warns):
    path = write(tmp_path, f'histories "{CASE / "h.csv"}"\nuse cjs\nphi: time\np: {formula}')
    found = results(msmodel.sample, path, **SHORT)
    assert [warning.count("[time=") for warning in unknowable(found)] == ([2] if warns else [])
    assert not warned(found, "DIC")


@pytest.mark.parametrize(
    ("prior", "warns"), [("beta(80, 20)", False), ("normal(0.8, 0.01)", False), ("beta(2, 2)", True)]
)
def test_a_firm_prior_settles_what_the_data_cannot(tmp_path, prior, warns):
    spec = f'table "t.csv"\nseen ~ binomial(50, near * p)\nnear ~ {prior}\np ~ beta(1, 1)'
    path = write(tmp_path, spec, t_csv="seen\n20\n24\n19\n")
    assert bool(unknowable(results(msmodel.sample, path, **SHORT))) == warns


def test_an_inflated_dic_is_said_to_be_so():
    found = results(msmodel.sample, SPECS / "trend/model.msm", **SHORT)
    assert warned(found, "DIC is unreliable")
    assert not unknowable(found)
