"""Forms of the language, each against a value worked out another way."""

import numpy as np
import pandas as pd
import pytest

import msmodel

from support import SPECS, cjs, document, find, write

COUNTS = pd.DataFrame({"site": list("aabbbc"), "day": [1, 2, 1, 3, 4, 2], "y": [3, 5, 0, 7, 2, 9]})
MEANS = COUNTS.groupby("site").y.mean()


def derived(text):
    spec = f'table "t.csv"\nrate[site] ~ gamma(1, 1)\ny ~ poisson(rate)\nderive x = {text}'
    return [record for record in document(msmodel.fit(spec, COUNTS))["estimates"] if record["name"] == "x"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 ^ 3 ^ 2 - -2 ^ 2 + 8 / 4 / 2", [517]),
        ("min(3, 1, 2) + abs(-1) + sqrt(4) + expit(logit(0.25)) + pnorm(3, 3, 2) + log(exp(2))", [6.75]),
        ("max(rate over site) / min(rate over site)", [3]),
        ("rate / sum(rate over site)", list(MEANS / MEANS.sum())),
        ("rate * site(a c)", [4, 0, 9]),
        ("rate * day for day = 10..20 by 10", [40, 80, 30, 60, 90, 180]),
        ("rate * day for day = 10 pooling site", [10 * MEANS.mean()]),
        ("sum(y over day)", [8, 9, 9]),
        ("sum(mean(rate * day over site) over day = 1..5)", [15 * MEANS.mean()]),
        ("argmax(mean(rate * day * (7.2 - day) over site) over day = 1..6)", [4]),
        ("max(rate * day over day = 1..7)", list(7 * MEANS)),
    ],
)
def test_expressions_and_reductions(text, expected):
    assert [record["estimate"] for record in derived(text)] == pytest.approx(expected, abs=1e-4)


def test_a_derived_value_has_its_delta_method_error():
    assert derived("sum(rate over site)")[0]["se"] == pytest.approx(np.sqrt(4 / 2 + 3 / 3 + 9), rel=1e-4)


def simulated():
    data = msmodel.simulate(SPECS / "cjs/simulate.msm")
    return data.assign(mass=np.arange(len(data)) % 7 + 1, born=np.arange(len(data)) % 2)


@pytest.mark.parametrize(
    ("one", "other", "coefficients"),
    [
        ("phi: sex * time", "phi: sex:time", 18),
        ("phi: sex:(time + mass)", "phi: sex:time + sex:mass", 20),
        ("phi: poly(mass, 2)", "square = mass^2; phi: mass + square", 3),
        ("phi: spline(mass, 6)", "phi: factor(mass)", 7),
        ("phi: scale(mass)", "phi: mass", 2),
        ("phi: linear(time)", "trend[time] = 1, 2, 3, 4, 5, 6, 7, 8, 9; phi: trend", 2),
        ("phi: age(0, 1..2, 3..)", "phi: age(1 2, 0)", 3),
        ("phi: age + cohort + time", "phi: time + age + cohort", 26),
        ("phi: sex(male)", "phi = expit(a + b * sex(female))", 2),
        ("phi: time(2..); fix phi = 0.5 at time(1)", "phi = 0.5 * time(1) + later * time(2..)", 1),
    ],
)
def test_two_ways_to_write_a_model_fit_alike(tmp_path, one, other, coefficients):
    fits = [
        msmodel.fit(cjs(tmp_path, "", text, "age born"), simulated(), starts=2, profile="none") for text in (one, other)
    ]
    assert fits[0].minus2loglik == pytest.approx(fits[1].minus2loglik, abs=1e-3)
    assert [fit.n_coefficients for fit in fits] == [coefficients + 1] * 2


def test_a_look_up_equals_a_series(tmp_path):
    table = "time,effort\n" + "".join(f"{t},{t % 3}\n" for t in range(2, 11) if t % 3)
    write(tmp_path, "", l_csv=table)
    texts = [
        'table "l.csv" by time default 0\np: effort',
        f"effort[time] = {', '.join(str(t % 3) for t in range(1, 11))}\np: effort",
    ]
    one, other = (msmodel.fit(cjs(tmp_path, "", text), simulated()).minus2loglik for text in texts)
    assert one == pytest.approx(other)


def test_includes_and_models_replace_statements(tmp_path):
    write(tmp_path, "", base_msm="phi: time\np: time\nchat 3")
    text = (
        'include "base.msm"\np: 1\nmodel a {}\nmodel b { phi: sex }\nmodel c from b { p:'
        " sex }\nmodels { phi: 1 | sex + time }"
    )
    path = cjs(tmp_path, "", text)
    models = msmodel.check(path, simulated()).models
    assert dict(zip(models.name, models.n_coefficients, strict=True)) == {
        "a": 10,
        "b": 3,
        "c": 4,
        "phi(1)": 2,
        "phi(sex + time)": 11,
    }
    assert msmodel.fit(path, simulated(), model="b").chat == 3


def test_labelled_steps_match_by_name_in_any_order(tmp_path):
    shuffled = """transition breeding {
           | dead B    NB
      B    | -    *    psi
      dead | *    -    -
      NB   | -    psi  *
    }"""
    path = SPECS / "uncertain_state/model.msm"
    again = msmodel.fit(write(tmp_path, f'include "{path}"\n{shuffled}'), model="full")
    assert again.minus2loglik == pytest.approx(msmodel.fit(path, model="full").minus2loglik)


def test_free_cells_share_what_fixed_ones_leave(tmp_path):
    spec = f'include "{SPECS / "multisite/model.msm"}"\nfix psi = 0.4 at from(A):to(B)'
    fit = document(msmodel.fit(write(tmp_path, spec)))
    cells = [find(fit["estimates"], "psi", from_="A", to=to) for to in "BC"] + [
        find(fit["complements"], "1 - psi", from_="A")
    ]
    assert (cells[0]["flag"], cells[1]["estimate"] + cells[2]["estimate"]) == ("fixed", pytest.approx(0.6))


def test_unequal_intervals_that_nothing_uses_are_warned_of(tmp_path):
    with pytest.warns(msmodel.ModelWarning, match="nothing uses `interval`"):
        msmodel.check(cjs(tmp_path, "110 9;\n101 4;", options="intervals 1, 2"))
