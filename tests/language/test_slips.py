"""Valid specs that are probably not what was meant get a warning at the place, and the cure in it works."""

import re

import pytest

import msmodel
from msmodel.model.workspace import open_workspace

from support import CJS, SPECS, write

FILES = {
    "h_csv": "ch,count,sex\n111,10,F\n101,5,M\n110,7,M\n100,9,F\n011,4,F\n",
    "p_csv": "ch,count,p\n111,10,0.5\n101,5,0.7\n110,7,0.5\n100,9,0.7\n",
    "t_csv": "y,n\n3,2\n5,3\n25,4\n",
}


def checked(folder, text):
    return msmodel.check(write(folder, text, **FILES)).warnings


@pytest.mark.parametrize(
    ("text", "place", "k"),
    [
        (f'histories "p.csv" {{}}{CJS}', ":5:21:", 2),
        ('histories "p.csv" {}\nuse cjs', ":1:11:", 2),
        ('table "t.csv" {}\nfix q = 0.5\ny ~ poisson(N * q)', ":3:13:", 1),
    ],
)
def test_a_column_that_captures_a_parameter(text, place, k, tmp_path):
    (warning,) = checked(tmp_path, text)
    assert re.search(f"spec.msm{place} .* is read from the column", warning)
    rename = re.search("`(rename .*?)`", warning)[1]
    cured = msmodel.fit(write(tmp_path, text.replace("{}", f"{{ {rename} }}")))
    assert (cured.k, cured.warnings) == (k, [])


@pytest.mark.parametrize(
    "text",
    [
        f'histories "p.csv"{CJS}'.replace("* p;", "* (p);"),
        'table "t.csv"\ny ~ poisson(n * q)',
        'table "t.csv" { rename n = N }\ny ~ poisson(N * q)',
    ],
)
def test_a_column_that_is_plainly_meant(text, tmp_path):
    assert checked(tmp_path, text) == []


def sites(first, second, third):
    return f"""histories "h.csv"
states A, B, C, dead; events 0, 1; initial {{ 0.2 0.3 * }}; event {{ from(A B C) -> 1: p }}
transition {{ {first} - - *; - {second} - *; - - {third} *; - - - * }}
"""


@pytest.mark.parametrize(
    ("usual", "slip"),
    [("phi", slip) for slip in ("Phi", "pih", "phj", "phii", "ph")]
    + [("S", "s"), ("survival", "survivl"), ("survival", "suvrival")],
)
def test_a_cell_one_slip_from_another_parameter(usual, slip, tmp_path):
    (warning,) = checked(tmp_path, sites(usual, slip, usual))
    assert re.search(rf"spec.msm:3:{24 + len(usual)}: `{slip}` .* did you mean `{usual}`", warning)
    assert checked(tmp_path, sites(usual, slip, usual) + re.findall("`(.*?)`", warning)[-1]) == []


@pytest.mark.parametrize(
    "names",
    [
        *("phi psi pi", "phi1 phi2 phi3", "phiA phiB phi", "phi phi phij", "psi_ab psi_ba psi_ac", "psiAB psiBA psiAC"),
        *("msurv fsurv surv", "sa sb sc", "surv_a_1 surv_b_1 surv_c_1", "psiab psiba psiac", "phi phi phi"),
    ],
)
def test_names_that_differ_on_purpose(names, tmp_path):
    assert checked(tmp_path, sites(*names.split())) == []


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("phi: 1 + sex\ncoef(phi, sexx) ~ normal(0, 0.1)", "no term `sexx`; its formula is `1 + sex`"),
        ("phi: sex:time\ncoef(phi, sex) ~ normal(0, 0.1)", "no term `sex`"),
        ("phi: sex\nsd(phi) ~ exponential(1)", "no random effect"),
        ("phi: random(time)\nsd(phi, cohort) ~ exponential(1)", "no random effect `cohort`"),
        ("model a { phi: sex }\nmodel b { coef(phi, sex) ~ normal(0, 1) }", "no term `sex`; it has no formula"),
    ],
)
def test_a_prior_that_matches_nothing(lines, words, tmp_path):
    (warning,) = checked(tmp_path, f'histories "h.csv"{CJS}{lines}')
    assert re.search(rf"spec.msm:7:\d+: this prior is not used, .*{re.escape(words)}", warning)


@pytest.mark.parametrize(
    "lines",
    [
        "coef(phi, sex) ~ normal(0, 1); sd(p) ~ exponential(1); models { phi: 1 | time + sex; p: 1 | random(time) }",
        "phi: sex * time; coef(phi, time:sex) ~ normal(0, 1)",
        "phi: sex(M); coef(phi, 1) ~ normal(0, 1)",
    ],
)
def test_a_prior_that_some_model_uses(lines, tmp_path):
    assert checked(tmp_path, f'histories "h.csv"{CJS}{lines}') == []


def test_the_library_draws_none_of_these_warnings():
    for path in sorted(SPECS.glob("*/model.msm")):
        assert [note for model in open_workspace(path).models.values() for note in model.notes] == [], path


@pytest.mark.parametrize(("structure", "column"), [("cjs", "Phi"), ("closed", "n"), ("popan", "n")])
def test_a_structure_keeps_a_parameter_that_a_column_only_resembles(structure, column, tmp_path):
    birds = FILES["p_csv"].replace(",p\n", f",{column}\n")
    found = msmodel.check(write(tmp_path, f'histories "h.csv"\nuse {structure}', h_csv=birds))
    assert (found.warnings, found.models.n_coefficients[0]) == ([], 4 if structure == "popan" else 2)


def test_a_column_that_captures_the_unknown_count_of_a_structure(tmp_path):
    counts = "Site,Count,N,Lambda\na,1,4,1\na,2,4,1\nb,0,3,2\nb,3,3,2\n"
    (warning,) = msmodel.check(write(tmp_path, 'table "t.csv"\nuse n_mixture', t_csv=counts)).warnings
    assert "the structure's `N` is read from the column `N`" in warning
    assert not msmodel.check(write(tmp_path, 'table "t.csv" { rename N = N_data }\nuse n_mixture')).warnings


def test_a_structure_says_how_to_give_it_its_counts(tmp_path):
    counts = "y1,y2,y3\n3,1,2\n0,1,0\n4,6,5\n"
    with pytest.raises(msmodel.InputError, match="needs a column `count`") as refused:
        msmodel.check(write(tmp_path, 'table "t.csv"\nuse n_mixture\n', t_csv=counts))
    advice = re.search(r"\{ series .*? \}", str(refused.value))[0]
    assert list(msmodel.check(write(tmp_path, f'table "t.csv" {advice}\nuse n_mixture\n')).files.rows) == [9]
