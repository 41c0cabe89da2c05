"""GEMACO phrases beside the rest of the language, against the native formulas that mean the same."""

import runpy
from pathlib import Path

import pytest

import msmodel

from support import CJS, SPECS, document, find, write

CASES = Path(__file__).parent / "cases"
BIRDS = f'histories "{CASES / "phrase_ignored_on_standard_step/h.inp"}"'
UNEQUAL = BIRDS + " { intervals 1, 2, 0.5, 1, 3 }"
QUICK = {"profile": "none", "starts": 2, "jobs": 1}


def fit(spec, **options):
    return msmodel.fit(spec, **QUICK | options)


def ranked(spec, **options):
    return msmodel.rank(spec, jobs=1, starts=2, **options).models.set_index("name")


def assert_same(one, other):
    assert (one.minus2loglik, one.k) == (pytest.approx(other.minus2loglik, abs=1e-3), other.k)


def test_the_left_operand_of_a_product_varies_fastest():
    result = document(fit(CASES / "dot_column_order/model.msm", model="as_written"))
    assert result["minus2loglik"] == pytest.approx(4152.497, abs=1e-3)
    assert find(result["coefficients"], "S", term="x(1)")["estimate"] == pytest.approx(0.74, abs=0.005)


def test_and_pairs_off_a_products_columns_in_that_order():
    paired = "[t(1,2).g & [t(3,4,5).g(1) + t(3).g(2)]] + others"
    spelled = "t(1 3).g(1) + t(2 4).g(1) + [t(1).g(2) & t(5).g(1)] + t(2 3).g(2) + others"
    assert_same(*(fit(f'{BIRDS}\n{CJS}survival: gemaco "{phrase}"') for phrase in (paired, spelled)))


@pytest.mark.parametrize("data", [BIRDS, UNEQUAL])
@pytest.mark.parametrize(("phrase", "formula"), [("t", "time"), ("t.g", "time * group"), ("f.a(1,2:5)", "age(0)")])
def test_a_phrase_on_a_standard_step(data, phrase, formula):
    ours = fit(f'{data}\nuse cjs\nsurvival: gemaco "{phrase}"')
    assert_same(ours, fit(f"{data}\nuse cjs\nphi: {formula}"))
    assert "phi" in set(ours.estimates.name)


def test_a_phrase_on_a_standard_step_is_checked():
    with pytest.raises(msmodel.InputError, match="there is no time 99"):
        fit(CASES / "phrase_ignored_on_standard_step/model.msm", model="survival(t(99))")


def test_what_is_said_of_a_step_holds_for_its_parameter():
    ours = fit(f'{UNEQUAL}\nuse cjs\nsurvival: gemaco "t"\nfix survival = 0.7 at gemaco "t(2)"\nlink survival = probit')
    assert_same(ours, fit(f"{UNEQUAL}\nuse cjs\nphi: time\nfix phi = 0.7 at time(2)"))
    assert_same(ours, fit(f'{UNEQUAL}\nuse cjs\nphi: gemaco "t"\nfix phi = 0.7 at gemaco "t(2)"'))


def test_a_models_own_phrase_or_formula_replaces_the_other():
    by_phrase = ranked(f'{BIRDS}\nuse cjs\nphi: time\nmodel a {{}}\nmodel b {{ survival: gemaco "g" }}')
    by_formula = ranked(f'{BIRDS}\nuse cjs\nsurvival: gemaco "g"\nmodel a {{ phi: time }}\nmodel b {{}}')
    assert by_phrase.k.to_dict() == by_formula.k.to_dict() == {"a": 6, "b": 3}
    with pytest.raises(msmodel.InputError, match="has a formula on line 3"):
        fit(f'{BIRDS}\nuse cjs\nphi: time\nsurvival: gemaco "g"')


def test_several_letters_under_a_power_are_labels():
    base = f'histories "{CASES / "fix_at_gemaco_pools_letters/h.inp"}" {{ intervals 1, 2, 1, 3 }}\n'
    base += (
        "states A, B, dead; events 0, 1, 2\ntransition move { * m -; m * -; - - * }; event { * p -; * - p; * - - }\n"
    )
    base += "transition S { (a ^ interval) - *; - (b ^ interval) *; - - * }\n"
    assert_same(fit(f'{base}S: gemaco "f.t"'), fit(f"{base}a: time; b: time"))
    assert_same(fit(f'{base}S: gemaco "i"'), fit(f"{base}b = a"))


def test_a_structure_keeps_what_it_derives():
    base = f'include "{SPECS / "known_fate/model.msm"}"\n'
    ours = fit(f'{base}model m {{ mortality: gemaco "t" }}', model="m")
    native = fit(f"{base}model m {{ S: time }}", model="m")
    assert_same(ours, native)
    assert list(ours.estimates.name) == list(native.estimates.name)
    assert list(ours.estimates.estimate) == pytest.approx(list(native.estimates.estimate), abs=1e-4)


def test_a_phrase_cannot_describe_another_kind_of_step():
    with pytest.raises(msmodel.InputError, match="`phi` also stands in `initial presence`"):
        fit(f'{BIRDS}\nuse pradel\nsurvival: gemaco "t"')


def test_a_step_with_no_letter_refuses_a_phrase():
    steps = CJS.replace("phi *", "(expit(a + b * time)) *")
    with pytest.raises(msmodel.InputError, match="no letter for a phrase"):
        fit(f'{BIRDS}\n{steps}survival: gemaco "t"')


def test_a_phrase_with_nothing_to_model_is_warned_of():
    with pytest.warns(msmodel.ModelWarning, match="this phrase does nothing"):
        msmodel.check(f'{BIRDS}\n{CJS}transition more {{ * -; - * }}\nmore: gemaco "t"')


def test_each_ind_term_has_its_own_deviation():
    spec = CASES / "two_ind_terms_one_sd/model.msm"
    result = document(fit(spec, model="two_terms"))
    assert (result["minus2loglik"], result["k"]) == (pytest.approx(8489.165, abs=2e-3), 5)
    deviations = [find(result["estimates"], f"sd(E, g({group}).ind)")["estimate"] for group in (1, 2)]
    assert deviations == pytest.approx([0.17, 1.85], abs=0.01)


@pytest.mark.parametrize(
    ("phrase", "formula"),
    [
        ("g.[i+ind]", "group + random(individual)"),
        ("i+ind+g(2).ind", "random(individual) + group(2):random(individual)"),
        ("g+g(1).random(t)+g(2).random(t)", "group + random(time by group)"),
    ],
)
def test_random_terms_as_their_formulas(phrase, formula):
    assert_same(fit(f'{BIRDS}\n{CJS}survival: gemaco "{phrase}"'), fit(f"{BIRDS}\n{CJS}phi: {formula}"))


def test_a_fix_on_a_step_leaves_its_letters_apart():
    spec = CASES / "fix_at_gemaco_pools_letters/model.msm"
    plain = fit(spec, model="plain")
    assert_same(fit(spec, model="with_fix"), plain)
    ours = fit(spec, model="plain", add=['fix detection = 0.5 at gemaco "t(3)"'])
    assert_same(ours, fit(spec, model="plain", add=["fix pA = 0.5 at time(3)", "fix pB = 0.5 at time(3)"]))
    assert plain.k == ours.k == 5


def test_age_classes_are_not_labelled_as_ages():
    result = document(fit(CASES / "age_means_two_things/model.msm", add=["derive young = (S at age(0))"]))
    rows = [record for record in result["estimates"] if record["name"] == "S"]
    assert [(record["at"]["a"], record["flag"]) for record in rows] == [(1, None), ("2..", None), ("2..", "fixed")]
    assert len({str(record["at"]) for record in rows}) == 3
    assert find(result["estimates"], "young")["estimate"] == pytest.approx(rows[0]["estimate"])


def test_an_average_keeps_every_age_class():
    result = document(msmodel.rank(CASES / "average_drops_age_classes/model.msm", average=True, jobs=1))
    assert [record["at"] for record in result["averaged"] if record["name"] == "S"] == [{"a": a} for a in range(1, 6)]
    assert find(result["averaged"], "S", a=4)["estimate"] == pytest.approx(0.608, abs=1e-3)


def test_an_average_matches_age_classes_with_ages():
    result = document(msmodel.rank(CASES / "average_drops_age_classes/mixed.msm", average=True, jobs=1))
    ages = [str(record["at"]["age"]) for record in result["averaged"] if record["name"] == "S"]
    assert sorted(" ".join(ages).split()) == list("01234")


@pytest.mark.parametrize(
    ("phrase", "means"),
    [
        ("a(1)+a(2:5)", {"a(1)", "a(2 3 4 5)"}),
        ("g+t", {"g(1)", "g(2)"}),
        ("a(1)+i", {"i"}),
        ("g.[i+t*x(1)]", {"g(1).i", "g(2).i"}),
        ("t(1:3)+t(4 5).g", {"t(1 2 3)", "t(4 5).g(1)", "t(4 5).g(2)"}),
        ("c+t", {f"c({n})" for n in range(1, 6)}),
    ],
)
def test_means_are_called_means(tmp_path, phrase, means):
    spec = write(tmp_path, f'{BIRDS}\n{CJS}covariates "x.txt"\nsurvival: gemaco "{phrase}"', x_txt="1\n5\n-1 0 2 1 0\n")
    rows = fit(spec).coefficients.query("name == 'survival' and `is` == 'mean'")
    assert set(rows.term) == means


def test_nexte_is_a_mean_with_a_means_prior():
    spec = CASES / "nexte_called_a_difference/model.msm"
    assert find(document(fit(spec))["coefficients"], "E", term="nexte")["is"] == "mean"
    assert "normal(0, 2.5)" not in str(msmodel.check(spec))


@pytest.mark.parametrize(
    ("published", "plain"),
    [
        ("t(1:2;5,3:4)", "t(1 2 5,3 4)"),
        ("{t(1)+t(2:5)}.g", "[t(1)+t(2:5)].g"),
        ("g+g(1)>ind", "g+g(1).ind"),
        ("i+r(t)", "i+random(t)"),
        ("i+rand(t)", "i+random(t)"),
    ],
)
def test_published_spellings(published, plain):
    spec = CASES / "published_gemaco_forms_refused/model.msm"
    assert_same(*(fit(spec, add=[f'S: gemaco "{phrase}"']) for phrase in (published, plain)))


def test_written_code_follows_a_phrase_under_a_power(tmp_path):
    spec = f'{UNEQUAL}\nuse cjs\nages 2\nsurvival: gemaco "a+g"'
    msmodel.code(spec, out=tmp_path / "m.py")
    module = runpy.run_path(str(tmp_path / "m.py"))
    assert -2 * module["loglik"](module["FITTED"]) == pytest.approx(fit(spec).minus2loglik)


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ('fix detection = 1 at gemaco "firste"', None),
        ('fix pA = 1 at gemaco "a(1)"', None),
        ('fix detection = 0.5 at gemaco "firste"', "this fixes no cell of `pA` or `pB` that exists"),
        ('fix detection = 0.5 at gemaco "f(1)"', None),
        ("fix detection = 0.5 at from(dead)", "this fixes no cell of `pA` or `pB` that exists"),
    ],
)
def test_a_fix_on_a_step_counts_if_it_reaches_any_letter(tmp_path, line, warning):
    spec = f"""histories "h.txt"
    states A, B, dead; events 0, A, B
    transition {{ 0.5 0.3 *; 0.3 0.5 *; - - * }}
    event detection {{ * pA -; * - pB; * - - }}
    {line}"""
    result = document(fit(write(tmp_path, spec, h_txt="AB0 9\nB0A 9\nA0B 9\nBAA 9\n0BB 9\nA00 9\n")))
    assert [text.split(": ")[-1] for text in result["warnings"]] == ([warning] if warning else [])
    assert find(result["estimates"], "pB")["at"] == {}
