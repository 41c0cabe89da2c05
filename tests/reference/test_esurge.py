"""GEMACO phrases, E-SURGE's files, and its own results on the ruffs and shearwaters."""

import json
import re

import numpy as np
import pytest

import msmodel

from reference_specs import RUFF_A, RUFF_B, ruff_spec
from support import ROOT, SPECS, compile_spec, document, find, run, shared, write


def table_after(heading):
    """The rows of the first table after some words in the ruff reference."""
    text = shared("reference/esurge_ruff.md").read_text(encoding="utf-8").split(heading, 1)[1]
    lines = re.search(r"(?m)(^\|.*\n?)+", text)[0].splitlines()[2:]
    return [[cell.strip(" `") for cell in line.strip("|").split("|")] for line in lines]


def test_ruff_fit_a(tmp_path):
    starts = 'start detection = 0.7 at gemaco "f(1 2)"\nstart detection = 0.2 at gemaco "f(3 4)"'
    fit = document(msmodel.fit(write(tmp_path, ruff_spec("HC1111MF.inp", RUFF_A + starts))))
    assert (fit["minus2loglik"], fit["n_coefficients"], fit["k"]) == (pytest.approx(14600.9228, abs=1e-3), 29, 28)
    assert fit["qaicc"] == pytest.approx(11620.33, abs=0.005)
    classes = [
        {"group": group, "from_": side} for group in ("1 2", "3 4") for side in ("high_seen high", "low_seen low")
    ]
    tables = {
        "start_class": ("starting in the high class:", [{"group": "1 3"}, {"group": 2}, {"group": 4}]),
        "detection": ("Detection (time t", classes),
        "survival": ("Survival:", classes),
    }
    exact, ratios = json.loads((ROOT / "tests/reference/ruff_tmb.json").read_text()), []
    for name, (heading, columns) in tables.items():
        for (time, *cells), errors in zip(table_after(heading)[:7], exact[name], strict=True):
            for at, cell, error in zip(columns, cells, errors, strict=True):
                estimate, se = map(float, cell.rstrip(")").split(" ("))
                record = find(fit["estimates"], name, time=int(time), **at)
                assert record["estimate"] == pytest.approx(estimate, abs=1e-3), record
                assert record["se"] == pytest.approx(error * np.sqrt(1.262604), rel=2e-3), record
                ratios.append(record["se"] / se)
    # E-SURGE's errors fall short of the exact ones along one flat ridge (see docs/validation.md).
    assert np.quantile(ratios, [0, 0.5, 1]) == pytest.approx([1, 1.012, 1.316], abs=0.005)


# E-SURGE stopped short of these optima, so its deviances bound ours only from above. These are the lowest known: the
# best of 40 starts of ours. A fit below one has either found a better optimum or has a wrong likelihood.
LOWEST_B = [14302.493, 14310.165, 14294.994, 14290.041, 14296.841, 14326.663]
LOWEST_B += [14292.508, 14289.835, 14298.893, 14286.248, 14287.263, 14287.819, 14284.639]
LOWEST_D = {1: 14606.310, 10: 14635.225}  # the others are E-SURGE's


@pytest.mark.parametrize("row", range(13))
def test_ruff_set_b(tmp_path, row):
    if row < 6:
        step, (_, phrase, count, rank, deviance, _, refitted) = "survival", table_after("## B.")[row]
        deviance = min(float(deviance), float(refitted))
    else:
        step, phrase, count, rank, deviance = table_after("one phrase changed")[row - 6]
        step = step.replace("initial", "start_class")
    path = write(tmp_path, ruff_spec("HC_age_sex_morph.inp", f'{RUFF_B}model m {{ {step}: gemaco "{phrase}" }}'))
    assert find([p | {"at": {}} for p in document(msmodel.check(path))["models"][0]["parameters"]], step)[
        "coefficients"
    ] == int(count)
    fit = msmodel.fit(path, profile="none", jobs=1)
    assert (fit.k, fit.converged) == (int(rank), True)
    assert fit.minus2loglik <= float(deviance) + 0.01
    assert fit.minus2loglik == pytest.approx(LOWEST_B[row], abs=0.01)


def test_ruff_set_d(tmp_path):
    rows = table_after("## D.")
    models = "\n".join(f'model d{n} {{ survival: gemaco "{row[0]}" }}' for n, row in enumerate(rows))
    ranking = msmodel.rank(write(tmp_path, ruff_spec("HC1111MF.inp", RUFF_A + models)), jobs=1).models.set_index("name")
    for n, (phrase, rank, deviance, _) in enumerate(rows):
        assert ranking.minus2loglik[f"d{n}"] <= float(deviance) + 0.01, phrase
        assert ranking.minus2loglik[f"d{n}"] == pytest.approx(LOWEST_D.get(n, float(deviance)), abs=0.01), phrase
        assert ranking.k[f"d{n}"] == int(rank), phrase


def test_the_sample_definition_imports_and_fits_as_set_c(tmp_path, capsys):
    folder = shared("data/esurge_ruff")
    files = [
        folder / name for name in ("gemaco_model1.def", "July_13_gepat_no_t.pat", "male_all_morph_age_shortcuts.out")
    ]
    assert (
        run(capsys, "import", *files, "--data", folder / "HC_age_males_sat_ind_fad.inp", "--out", tmp_path / "m.msm")[0]
        == 0
    )
    assert 'shortcut juv = "g(2 4 6).a(1)"' in (tmp_path / "m.msm").read_text()
    assert [p["coefficients"] for p in document(msmodel.check(tmp_path / "m.msm"))["models"][0]["parameters"]] == [
        11,
        8,
        12,
    ]
    fit = msmodel.fit(tmp_path / "m.msm", profile="none", jobs=1)
    assert fit.k == 30
    assert 12830.44 <= fit.minus2loglik <= 12830.45


def test_shearwaters_with_phrases(tmp_path):
    spec = f"""histories "{shared("data/shearwater/titis2.txt")}"
    states 1, 2, dead; events 0, 1, 2, 3
    initial first {{ i * }}
    transition survival {{ s - *; - s *; - - * }}
    transition breeding {{ * y -; y * -; - - * }}
    event detection {{ * p -; * - p; * - - }}
    event assignment {{ * - - -; - d - *; - - d * }}
    first: gemaco "i"; survival: gemaco "f"; breeding: gemaco "f"; assignment: gemaco "f"
    detection: gemaco "firste+nexte.f"
    fix detection = 1 at gemaco "firste"
    """
    fit = msmodel.fit(write(tmp_path, spec))
    free = fit.estimates[fit.estimates.flag.isna()]
    # E-SURGE's, from github.com/oliviergimenez/multievent_jags_R.
    assert list(free.estimate) == pytest.approx(
        [0.704218, 0.814037, 0.837490, 0.219402, 0.226472, 0.564644, 0.597719, 0.187797, 0.737576], abs=1e-4
    )
    assert list(free.se) == pytest.approx(
        [0.028149, 0.016414, 0.019139, 0.025255, 0.048899, 0.028396, 0.032414, 0.013832, 0.055237], rel=0.01
    )
    assert (fit.minus2loglik, fit.k) == (pytest.approx(7064.6691, abs=1e-3), 9)


SITES = """states A, B, C, dead; events 0, A, B, C
transition survival { s - - *; - s - *; - - s *; - - - * }
transition movement { * m m -; m * m -; m m * -; - - - * }
event detection { * p - -; * - p -; * - - p; * - - - }
"""


@pytest.mark.parametrize(
    ("step", "phrase", "formula"),
    [
        ("survival", "intercept", "1"),
        ("survival", "from.time", "from:time"),
        ("survival", "f + t", "from + time"),
        ("survival", "c", "cohort"),
        ("survival", "a(1, 2:7)", "age(0, 1..)"),
        ("survival", "t(1_3, 4:7)", "time(1, 2, 3, 4..7)"),
        ("survival", "t(1:2:7, 2:2:6)", "time(1 3 5 7, 2 4 6)"),
        ("survival", "t(1_2_5) + others", "time(1, 3, 5)"),
        ("survival", "f(1).[t(1) & t(2)] + others", "from(A):time(1 2)"),
        (
            "survival",
            "[f(1,2).t(1) & f(2,3).t(2)] + others",
            "factor(from(A) * time(1) + from(B) * time(2) + 2 * (from(B) * time(1) + from(C) * time(2)))",
        ),
        ("survival", "i + t*x(2)", "rain"),
        ("survival", "i + xind", "mass"),
        ("survival", "f.[i + xind(1)]", "from + from:mass"),
        ("survival", "i + random(t)", "random(time)"),
        ("survival", "i + ind", "random(individual)"),
        ("movement", "previous.next", "from:to"),
        ("movement", "od", "1"),
        ("movement", "ld + ud", "factor(from(B C) * to(A) + from(C) * to(B))"),
        ("movement", "d + others", "1"),
        ("detection", "firste + nexte.current", "to"),
    ],
)
def test_a_phrase_fits_as_its_native_formula(tmp_path, step, phrase, formula):
    data = (
        msmodel.simulate(SPECS / "multisite/simulate.msm").iloc[::3].assign(mass=lambda rows: np.arange(len(rows)) % 4)
    )
    rain = "0.5 1.5 -1 0 2 1 -0.5"
    base = f'histories "h.csv"\ncovariates "x.txt"\n{SITES}rain[time] = {", ".join(rain.split())}\n'
    files = {"h_csv": data.to_csv(index=False), "x_txt": f"2\n2 7\n1 2\n{rain}\n"}
    options = {"profile": "none", "starts": 2}
    ours = msmodel.fit(write(tmp_path, f'{base}{step}: gemaco "{phrase}"', **files), **options)
    native = msmodel.fit(write(tmp_path, f"{base}{step.replace('detection', 'p')[0]}: {formula}"), **options)
    assert (ours.minus2loglik, ours.k) == (pytest.approx(native.minus2loglik, abs=1e-3), native.k)


@pytest.mark.parametrize(
    ("phrase", "warning"), [("t(1 2)", "leaves cells uncovered"), ("t + g(1)", "names only some of the 2 groups")]
)
def test_doubtful_phrases_are_warned_of(tmp_path, phrase, warning):
    with pytest.warns(msmodel.ModelWarning, match=warning):
        msmodel.check(
            write(tmp_path, f'histories "h.inp"\n{SITES}survival: gemaco "{phrase}"', h_inp="ABC0 3 2;\nA0BB 1 4;")
        )


DEFINITION = """%%%% VERSION 3.1 %%%%%%
3
-------- INIT -------------
1
= STEP 1 =
1
i
0
1 1
*
defaultfile
--------- TRANSITION --------
1
= STEP 1 =
1
young+old.[i+t*x(1)]
2
young [[a(1)]]
old [a(2)]
2 2
s *
- *
C:\\data\\frost.txt
---------- CAPTURE -----------
1
= STEP 1 =
1
firste+nexte.young
1
young [g(1,2)]
2 2
* p
* -
defaultfile
"""


def test_import_with_covariates_ages_and_clashing_shortcuts(tmp_path):
    write(tmp_path, "", m_def=DEFINITION.replace("\n", "\r\n"), frost_txt="1\n9\n0 1 0 0 1 1 0 0 1\n")
    msmodel.simulate(SPECS / "cjs/simulate.msm", out=tmp_path / "h.inp")
    with pytest.raises(msmodel.InputError, match="--ages"):
        msmodel.import_esurge(tmp_path / "m.def")
    msmodel.import_esurge(tmp_path / "m.def", tmp_path / "h.inp", ages=2, out=tmp_path / "m.msm")
    native = write(
        tmp_path, f'include "{SPECS / "cjs/model.msm"}"\nmodel same {{ phi: age(0, 1..) + age(1..):frost; p: sex }}'
    )
    imported, expected = msmodel.fit(tmp_path / "m.msm"), msmodel.fit(native, model="same")
    assert (imported.minus2loglik, imported.n_coefficients) == (pytest.approx(expected.minus2loglik), 5)


def paper_grids():
    """Lloyd et al.'s nine matrices, built from their description by position, with no attributes or arrows."""

    def grid(kind, rows, cells, width=13):
        body = [[cells.get((i, j), "-") for j in range(width)] for i in range(rows)]
        for i, row in enumerate(body):
            if "*" not in row:
                row[i if kind == "transition" else 0] = "*"
        return f"{kind} {{ {'; '.join(map(' '.join, body))} }}"

    breeding = {(i, j + i % 2): name for i in range(8) for j, name in ((8, "to_SB"), (10, "to_DB"))}
    breeding |= {(i, 10 + i % 2): "dominant" for i in range(8, 12)} | {(10, 8): "*", (11, 9): "*"}
    assignment = (
        {(1, 1): "*", (2, 2): "*"} | {(i, i): "delta" for i in range(3, 7)} | {(i, 8 - i % 2): "*" for i in range(3, 7)}
    )
    return "\n".join(
        [
            "initial { pi * }\ninitial { two_tags * - - - - - - - - - -; - - two_tags * - - - - - - - - }",
            grid("transition", 13, {(i, i + 1): "loss21" for i in range(0, 12, 2)}),
            grid("transition", 13, {(i, 12): "loss10" for i in range(1, 12, 2)}),
            grid(
                "transition",
                13,
                {(i, i): "phi" if i < 8 else "phi_breeder" for i in range(12)} | {(i, 12): "*" for i in range(12)},
            ),
            grid("transition", 13, breeding),
            grid("transition", 13, {(i, i + 4): "leave" for i in range(4)} | {(i + 4, i): "return" for i in range(4)}),
            grid("event", 13, {(i, 1 + i % 2): "p" for i in range(4)} | {(i, i - 5): "p" for i in range(8, 12)}, 7),
            grid("event", 7, assignment, 9),
        ]
    )


def test_the_seal_model_as_grids_and_as_arrows(tmp_path):
    folder = SPECS / "marion_seals"
    labels = (folder / "structure.msm").read_text().partition("initial class")[0]
    spec = re.sub(r'"(\w+\.csv)"', lambda name: f'"{folder / name[1]}"', (folder / "model.msm").read_text())
    grids = compile_spec(write(tmp_path, spec, structure_msm=labels + paper_grids()), "m12")
    arrows = compile_spec(folder / "model.msm", "m12")
    order = [arrows.coordinates.listed.index(coordinate) for coordinate in grids.coordinates]
    for point in np.random.default_rng(0).normal(size=(5, arrows.size)):
        assert grids.log_likelihood(point[order])[0] == pytest.approx(arrows.log_likelihood(point)[0], rel=1e-12)


OUTPUT = """E-SURGE V 2.2.3,01-Jan-2024

Data File :C:\\birds\\h.inp
Number of occasions :  10
Number of age classes :   2
Model formula (or file) :
 For Initial State:    IS - Step 1 - (0): i
 For Transition: phi - Step 1 - (3): young+old.sex
 For Event:    E - Step 1 - (2): firste+nexte
Fix(values) 1.000000,
Fix(indices) 4,
<B>Full Model Details</B>
--------------------
# of step for initial state :1
Phrase for step 1 : i
Number of shortcuts : 1
Pattern matrix :
\t\t* \t
Name file for covariates : defaultfile

# of step for transition : 1
 Phrase for step 1 : young+old.sex
 Number of shortcuts : 3
young -> [[a(1)]]
old -> [a(2)]
sex -> [g(1,2)]
Pattern matrix :
\ts\t*\t
\t-\t*\t
Name file for covariates :  defaultfile

# of step for encounter : 1
Phrase for step 1 : firste+nexte
Number of shortcuts : 1
Pattern matrix :
\t* \tp \t
\t* \t- \t
Name file for covariates :  defaultfile
~~~~~~~~~~
Link function : logitgen
c hat used for the QAIC                : 1.250000
Model type = 0(Markovian), >0(Unavailable) : 0.000000
Conditionality = 0(1st capture), 1(1st occasion), 2(Closed) : 0.000000

Maximum Likelihood Estimates
"""


def test_import_of_an_output_file(tmp_path):
    """The file is made up, in the layout of version 2.2.3's."""
    write(tmp_path, "", m_out=OUTPUT.replace("\n", " \r\n"))
    msmodel.simulate(SPECS / "cjs/simulate.msm", out=tmp_path / "h.inp")
    with pytest.warns(msmodel.ModelWarning, match="E-SURGE fixed its coefficients 4"):
        msmodel.import_esurge(tmp_path / "m.out", out=tmp_path / "m.msm")
    imported = msmodel.fit(tmp_path / "m.msm")
    expected = msmodel.fit('histories "h"\nuse cjs\nphi: age(0) + age(1..):group', tmp_path / "h.inp", chat=1.25)
    assert (imported.qaicc, imported.k) == (pytest.approx(expected.qaicc), 4)
    assert "transition_phi" in set(imported.estimates.name)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2(Closed) : 0", "2(Closed) : 2", "another kind"),
        ("for transition : 1", "for transition : 2", "Phrase for step"),
        ("\t-\t*\t\n", "\t-\t*\t*\n", "3 cells"),
    ],
)
def test_an_output_file_that_cannot_be_imported(tmp_path, old, new, message):
    write(tmp_path, "", m_out=OUTPUT.replace(old, new))
    with pytest.raises(msmodel.InputError, match=message):
        msmodel.import_esurge(tmp_path / "m.out")


SEEN_STATES = """states 1, 2, dead; events 0, 1, 2
initial first { i * }
transition survival { s - *; - s *; - - * }
transition movement { * m -; m * -; - - * }
event detection { * p -; * - p; * - - }
first: gemaco "i"; movement: gemaco "f.to"
"""
ONE_STATE = "states 1, dead; events 0, 1; transition survival { s *; - * }; event detection { * p; * - }\n"
TWO_CLASSES = """states 1, 2, dead; events 0, 1
initial first { i * }; first: gemaco "i"
transition survival { s - *; - s *; - - * }
event detection { * p; * p; * - }
"""


def heterogeneity_fit(folder, file, steps, survival):
    """The appendix of Gimenez, Cam and Gaillard (2018)."""
    spec = f"""histories "{shared(f"data/heterogeneity/{file}.inp")}"\n{steps}covariates "x.txt"
    survival: gemaco "{survival}"; detection: gemaco "firste+nexte"; fix detection = 1 at gemaco "firste"
    """
    ages = f"1\n19\n{' '.join(map(str, range(1, 20)))}\n"
    return document(msmodel.fit(write(folder, spec, x_txt=ages), profile="none", jobs=1))


@pytest.mark.parametrize(
    ("file", "steps", "survival", "aic"),
    [
        ("multistate", SEEN_STATES, "f", 11615.1),
        ("multistate", SEEN_STATES, "i", 11613.3),
        ("multistate_cov", SEEN_STATES, "g", 11541.1),
        ("mixture", ONE_STATE, "i", 5715.0),
        ("mixture", ONE_STATE, "i+a*x(1)", 5602.4),
        ("mixture", TWO_CLASSES, "f", 5586.7),
        ("mixture", TWO_CLASSES, "from.[i+a*x(1)]", 5584.4),
    ],
    ids=lambda value: str(value)[:16],
)
def test_heterogeneity_by_aic(tmp_path, file, steps, survival, aic):
    fit = heterogeneity_fit(tmp_path, file, steps, survival)
    assert fit["minus2loglik"] + 2 * fit["k"] == pytest.approx(aic, abs=0.05)


def test_senescence_hidden_by_heterogeneity(tmp_path):
    plain = heterogeneity_fit(tmp_path, "random", ONE_STATE, "i+a*x(1)")
    rows = [find(plain["coefficients"], "survival", term=term) for term in ("i", "x(1)")]
    assert [row["estimate"] for row in rows] == pytest.approx([0.8806, 0.08283], rel=1e-3)
    assert [row["se"] for row in rows] == pytest.approx([0.0891, 0.0166], rel=5e-3)
    # E-SURGE has 1.0546, -0.06818 and 1.2163. A plain likelihood in numpy gives just those with E-SURGE's 15 nodes of
    # quadrature, and these with 29 or 61.
    mixed = heterogeneity_fit(tmp_path, "random", ONE_STATE, "i+a*x(1)+ind")
    rows = [find(mixed["coefficients"], "survival", term=term) for term in ("i", "x(1)")]
    rows.append(find(mixed["estimates"], "sd(survival, ind)"))
    assert [row["estimate"] for row in rows] == pytest.approx([1.0553, -0.06894, 1.2207], rel=1e-3)


def trap_aware_fit(folder, survival, capture):
    """Table 1 of Choquet and Gimenez (2012)."""
    spec = f"""histories "{shared("data/dipper/dipper.inp")}"
    states caught, missed, dead; events 0, 1
    transition survival {{ s - *; - s *; - - * }}; survival: gemaco "t(1 4 5 6,2 3){survival}"
    transition capture {{ p * -; p * -; - - * }}; capture: gemaco "{capture}"
    event {{ - *; * -; * - }}
    """
    return msmodel.fit(write(folder, spec), profile="none", starts=2, jobs=1)


@pytest.mark.parametrize(
    ("survival", "capture", "deviance", "k"),
    [
        ("", "i", 660.102, 3),
        ("", "f", 656.225, 4),
        ("", "t(1:4)+t(5 6).f", 650.910, 5),
        ("+ind", "t(1:4)+t(5 6).f", 650.910, 6),
        ("", "t(1:4)+t(5 6).f+ind", 650.910, 6),
        ("+ind", "t(1:4)+t(5 6).f+ind", 650.910, 7),
    ],
)
def test_trap_aware_dippers(tmp_path, survival, capture, deviance, k):
    fit = trap_aware_fit(tmp_path, survival, capture)
    assert (fit.minus2loglik, fit.k) == (pytest.approx(deviance, abs=1e-3), k)
