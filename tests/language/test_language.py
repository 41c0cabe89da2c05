"""Forms of the language, each against a value worked out another way."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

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


@pytest.mark.parametrize(
    "model",
    ["phi: linear(time)", "phi: time(2 3)", "fix phi = 0.9 at time(2)", "phi = expit(a + b * time)", "phi: time"],
)
def test_a_reduction_runs_over_the_cells_that_exist(tmp_path, model):
    text = f"{model}\nderive each = phi\nderive total = sum(phi over time)\nderive gap = phi - mean(phi over time)"
    fit = msmodel.fit(cjs(tmp_path, "", text), simulated(), starts=1).estimates.set_index("name")
    assert list(fit.time["each"]) == list(fit.time["gap"]) == list(range(1, 10))
    assert fit.estimate["total"] == pytest.approx(fit.estimate["each"].sum())


def test_a_derive_over_a_series_and_levels_that_do_not_exist(tmp_path):
    text = "flood[time] = 0, 1, 0, 0, 1, 1, 0, 0, 1\nphi: flood\nderive x = logit(phi) for flood = 5..6"
    fit = msmodel.fit(cjs(tmp_path, "", text), simulated())
    a, b = fit.coefficients.estimate[:2]
    assert list(fit.estimates.query("name == 'x'").estimate) == pytest.approx([a + 5 * b, a + 6 * b])
    with pytest.raises(msmodel.InputError, match="does not vary with `other`"):
        msmodel.fit(cjs(tmp_path, "", "derive x = phi for other = 1..2"), simulated())
    with pytest.raises(msmodel.InputError, match="no value at time 10, 11"):
        msmodel.fit(cjs(tmp_path, "", "phi: time\nderive x = sum(phi over time = 1..11)"), simulated())


def test_a_derive_combines_the_parameters_of_a_multinomial_row(tmp_path):
    spec = f"""include "{SPECS / "multisite/model.msm"}"
    model named {{ transition movement {{ * ab ac -; ba * bc -; ca cb * -; - - - * }}; derive stay = 1 - ab - ac }}
    model summed {{ psi: from:to; derive stay = 1 - sum(psi over to) }}
    """
    named, summed = (document(msmodel.fit(write(tmp_path, spec), model=name)) for name in ("named", "summed"))
    expected = find(summed["complements"], "1 - psi", from_="A")
    for record in (find(named["estimates"], "stay"), find(summed["estimates"], "stay", from_="A")):
        assert (record["estimate"], record["se"]) == pytest.approx((expected["estimate"], expected["se"]), rel=1e-4)


def test_a_slope_on_the_calendar_year_inside_an_expression(tmp_path):
    fits = [
        msmodel.fit(cjs(tmp_path, "", text, "occasions 2011..2020"), simulated())
        for text in ("phi = expit(a + b * time)", "phi: linear(time)")
    ]
    assert (fits[0].minus2loglik, fits[0].k) == (pytest.approx(fits[1].minus2loglik, abs=1e-4), 3)
    assert list(fits[0].estimates.set_index("name").se[["a", "b"]]) == pytest.approx(
        list(fits[1].coefficients.se[:2]), rel=1e-3
    )


def test_counts_with_parameters_far_from_1_need_no_starts():
    day = np.arange(150, 230, 4)
    counts = pd.DataFrame({"day": day, "y": (900 * np.exp(-((day - 188) ** 2) / 450)).round()})
    fit = msmodel.fit('table "t"\ny ~ poisson(top * exp(-(day - middle)^2 / (2 * width^2)))', counts)
    assert list(fit.estimates.estimate.abs()) == pytest.approx([900, 188, 15], rel=0.01)
    counts["y"] += 2 * day  # or the slope would be 0, of which a relative error means nothing
    line = msmodel.fit('table "t"\ny ~ normal(a + b * day, s)', counts.assign(day=day + 20_000))
    expected = stats.linregress(day, counts.y)
    assert (line.estimates.estimate[1], line.estimates.se[1]) == pytest.approx(
        (expected.slope, expected.stderr * np.sqrt(18 / 20)), rel=1e-3
    )


@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize("cell", ["phi", "(phi ^ interval)"])
def test_a_link_that_can_leave_the_range_fits_an_additive_formula(tmp_path, link, cell):
    text = f"model m {{ transition survival {{ {cell} *; - * }}; link phi = {link}; phi: sex + time(2 5 6 9) }}"
    fit = msmodel.fit(cjs(tmp_path, "", text), simulated())
    assert fit.converged
    assert fit.minus2loglik == pytest.approx(
        msmodel.fit(cjs(tmp_path, "", "phi: sex * time(2 5 6 9)"), simulated()).minus2loglik, abs=2
    )


def test_ages_keep_their_labels_beside_cohort_and_time(tmp_path):
    fit = document(msmodel.fit(cjs(tmp_path, "", "phi: age + cohort + time"), simulated(), starts=1, profile="none"))
    assert find(fit["estimates"], "phi", cohort=2, time=7)["at"]["age"] == 5
