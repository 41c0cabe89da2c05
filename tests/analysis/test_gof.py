"""The goodness-of-fit tests against R2ucare, and ĉ by bootstrap."""

import json

import numpy as np
import pytest

import msmodel

from support import CJS, SPECS, cjs, dipper, document, shared, write


@pytest.mark.parametrize("name", ["dipper_male", "dipper_female", "wolf", "cory", "salmon_adult", "geese"])
def test_against_r2ucare(tmp_path, name):
    expected = next(entry for entry in json.loads(shared("reference/gof.json").read_text()) if entry["id"] == name)
    found = document(
        msmodel.gof(
            write(tmp_path, f'histories "{shared(expected["data"])}"\nevents 0, 1{", 2, 3" * (name == "geese")}')
        )
    )
    group = "2" if name == "dipper_female" else "1"
    totals = {test["name"]: test for test in found["groups"] if test["group"] == group}
    assert list(totals) == list(expected["tests"])
    for test, wanted in expected["tests"].items():
        own = [c for c in found["components"] if (c["test"], c["group"]) == (test, group)]
        for ours, theirs in zip([totals[test], *own], [wanted, *wanted["components"]], strict=True):
            assert ours["df"] == theirs["df"], (test, theirs)
            assert ours["statistic"] == pytest.approx(theirs["statistic"], abs=0.06 if test == "M.ITEC" else 0.01), (
                test,
                theirs,
            )
            assert ours["statistic"] == pytest.approx(theirs.get("statistic_converged", theirs["statistic"]), abs=0.01)
            assert ours["signed"] == pytest.approx(theirs.get("signed"), abs=0.01)
    if len(found["groups"]) == len(found["tests"]):
        assert (found["df"], found["chat"]) == (
            expected["overall"]["df"],
            pytest.approx(expected["overall"]["c_hat"], abs=1e-3),
        )


def test_the_m_array(tmp_path):
    rows = document(msmodel.gof(cjs(tmp_path, "111 3;\n101 2;\n100 7;\n011 4;\n110 -1;")))["m_array"]
    assert rows == [
        {"release": "1", "released": 13, "2": 4, "3": 2, "never": 7},
        {"release": "2", "released": 7, "2": None, "3": 7, "never": 0},
    ]


@pytest.mark.parametrize(("name", "words"), [("transience", "transients"), ("trap_dependence", "trap-happiness")])
def test_a_failure_says_what_it_suggests(tmp_path, name, words):
    plain = msmodel.gof(write(tmp_path, f'histories "{SPECS / name / "histories.csv"}"\n{CJS}'))
    allowed = msmodel.gof(SPECS / name / "model.msm")
    assert words in " ".join(plain.advice)
    assert allowed.df < plain.df
    assert allowed.chat < 1.5 < plain.chat


def test_chat_gof_scales_the_errors_and_is_never_below_one(tmp_path):
    path = dipper(tmp_path)
    plain, scaled, chat = msmodel.fit(path), msmodel.fit(path, chat="gof"), msmodel.gof(path).chat
    assert scaled.chat == chat == pytest.approx((11.062 + 10.276) / 21, abs=1e-3)
    assert list(scaled.estimates.se) == pytest.approx(list(plain.estimates.se * np.sqrt(chat)))
    females = "\n".join(
        f"{line.split()[0]} 1;"
        for line in shared("data/dipper/dipper.inp").read_text().splitlines()
        if line.split()[1:2] == ["0"]
    )
    assert msmodel.gof(cjs(tmp_path, females)).chat < 1
    assert msmodel.fit(cjs(tmp_path, females, "chat gof")).chat == 1


def test_pooling_events_equals_recoding_them(tmp_path):
    data = msmodel.simulate(SPECS / "multisite/simulate.msm")
    recoded = data.assign(history=data.history.str.replace("C", "B"))
    spec = SPECS / "multisite/model.msm"
    assert msmodel.gof(spec, data, pool="B C").statistic == pytest.approx(msmodel.gof(spec, recoded).statistic)
    assert msmodel.gof(spec, data, pool="all").tested == "CJS"


def test_an_occasion_that_nobody_sampled_is_skipped(tmp_path):
    data = msmodel.simulate(SPECS / "transience/simulate.msm")
    path = write(tmp_path, f'histories "h.csv"\n{CJS}')
    dotted = data.assign(history=data.history.str[:4] + "." + data.history.str[4:])
    assert msmodel.gof(path, dotted).statistic == pytest.approx(msmodel.gof(path, data).statistic)


MULTIEVENT = """histories "h.csv" { occasions 1..4 }
states a, b, dead; events 0, 1, 2
initial { 0.5 * }
transition { phi - *; - phi *; - - * }
event { * p -; * - p; * - - }
event { * - -; - * wrong; - wrong * }
start wrong = 0.1
releases 1500
given phi = 0.8; given p = 0.6; given wrong = 0.2
"""


def test_bootstrap_chat_is_near_one_and_near_two_when_animals_are_duplicated(tmp_path):
    path = write(tmp_path, MULTIEVENT)
    sets = [msmodel.simulate(path, seed=seed) for seed in range(12)]
    single = [msmodel.gof(path, data, bootstrap=20, jobs=1).bootstrap["chat"] for data in sets]
    double = [
        msmodel.gof(path, data.assign(count=2 * data["count"]), bootstrap=20, jobs=1).bootstrap["chat"] for data in sets
    ]
    # The deviance has 72 df, so a mean of 12 has a standard error of 0.05.
    assert np.mean(single) == pytest.approx(1, abs=0.15)
    assert np.mean(double) == pytest.approx(2, abs=0.3)


def test_bootstrap_chat_of_counts(tmp_path):
    counts = np.random.default_rng(0).negative_binomial(10, 1 / 3, 300)
    path = write(tmp_path, 'table "t.csv"\ny ~ poisson(mean)', t_csv="y\n" + "\n".join(map(str, counts)))
    assert msmodel.gof(path, bootstrap=30, jobs=1).chat == pytest.approx(counts.var(ddof=1) / counts.mean(), rel=0.05)
