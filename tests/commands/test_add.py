"""`--add`, and mistaken keywords."""

import pytest

import msmodel

from support import SPECS, run

SPEC = SPECS / "cjs/model.msm"
QUICK = {"starts": 1, "jobs": 1}


def test_an_added_formula_gives_the_fit_and_the_name_of_the_written_one():
    added = msmodel.fit(SPEC, model="phi(1) p(1)", add="phi: sex + frost", **QUICK)
    written = msmodel.fit(SPEC, model="phi(sex + frost) p(1)", **QUICK)
    assert (added.name, added.k, added.added) == (written.name, 4, ["phi: sex + frost"])
    assert added.minus2loglik == pytest.approx(written.minus2loglik, abs=1e-8)


def test_models_that_become_the_same_are_ranked_once():
    assert sorted(msmodel.rank(SPEC, add="phi: sex", **QUICK).models.name) == ["phi(sex) p(1)", "phi(sex) p(time)"]


def test_added_candidates_replace_the_specs_own_or_vary_a_chosen_model():
    assert list(msmodel.check(SPEC, add="models { p: 1 | sex }").models.name) == ["p(1)", "p(sex)"]
    varied = msmodel.check(SPEC, model="phi(time) p(1)", add="models { p: 1 | sex }")
    assert list(varied.models.n_coefficients) == [10, 11]


def test_statements_add_up():
    fit = msmodel.fit(SPEC, model="phi(1) p(1)", add=["fix p = 0.5", "derive life = -1 / log(phi)"], **QUICK)
    assert fit.k == 1
    assert "life" in set(fit.estimates.name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("phi: sexx", "--add:1:6: error"),
        ("Phi: sex", "--add:1:1: error: `Phi` is not a parameter"),
        ("models { p: 1 | sex }; fix Phi = 1", "`Phi` is not a parameter"),
        ("phi: +", "--add:1:6: error"),
        ('include "x.msm"', "go in the spec"),
    ],
)
def test_a_mistake_is_located(capsys, text, message):
    code, _, errors = run(capsys, "fit", SPEC, "--add", text)
    assert code == 2
    assert message in errors


def test_a_mistaken_keyword_is_named():
    with pytest.raises(TypeError, match="`rank` has no option `averaged`; did you mean `average`"):
        msmodel.rank(SPEC, averaged=True)
    with pytest.raises(TypeError, match='add="phi: sex"'):
        msmodel.fit(SPEC, phi="~ sex")
    with pytest.raises(TypeError, match="`residency` has no option `grids`"):
        msmodel.residency(grids="4x4")


def test_a_trial_does_not_displace_the_results_of_a_run(tmp_path):
    msmodel.fit(SPEC, model="phi(1) p(1)", out=tmp_path, **QUICK)
    msmodel.fit(SPEC, model="phi(1) p(1)", add="p: sex", out=tmp_path, **QUICK)
    assert sorted(result.name for result in msmodel.load(tmp_path).values()) == ["phi(1) p(1)", "phi(1) p(sex)"]
