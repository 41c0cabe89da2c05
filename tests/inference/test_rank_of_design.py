"""k, and why a value is not estimable."""

import numpy as np
import pytest

import msmodel

from support import ROOT, cjs, dipper, document, find, write

CASE = ROOT / "tests/inference/cases/k_from_observed_histories"
pytestmark = pytest.mark.filterwarnings("ignore::msmodel.ModelWarning")


def flagged(fit):
    return [(record["name"], record["at"]["time"]) for record in fit["estimates"] if record["flag"] == "not estimable"]


def test_few_distinct_histories_do_not_lower_k():
    """The rank over all possible histories is 7; the profile is that of a box-constrained optimiser."""
    fit = document(msmodel.fit(CASE / "m.msm", model="full", profile="all"))
    phi = find(fit["estimates"], "phi", time=2)
    assert (fit["k"], flagged(fit)) == (7, [("phi", 4), ("p", 5)])
    assert (phi["estimate"], phi["lower"], phi["upper"]) == pytest.approx((0.5833, 0.457, 0.703), abs=1e-3)


def test_animals_that_are_always_seen_put_both_rates_on_the_boundary():
    fit = msmodel.fit(CASE / "m.msm", CASE / "all_seen.inp", model="const")
    assert (fit.k, list(fit.estimates.estimate), list(fit.estimates.flag)) == (2, [1, 1], ["boundary"] * 2)


def test_only_the_last_interval_of_a_sparse_multisite_model_is_flagged():
    fit = document(msmodel.fit(CASE / "multi.msm", starts=3, profile="none"))
    (confounded,) = (found for found in fit["confounded"] if found["cause"] == "model")
    assert (fit["k"], len(confounded["parameters"]), confounded["redundant"]) == (45, 12, 3)
    assert set(flagged(fit)) == {("phi", 4), ("psi", 4), ("p", 5)}


def test_an_estimable_product_is_named_and_has_the_error_of_the_constrained_model(tmp_path):
    (found,) = document(msmodel.fit(dipper(tmp_path, "phi: time; p: time")))["confounded"]
    (product,) = found["estimable"]
    assert (found["cause"], product["combination"]) == ("model", "phi[time=6] * p[time=7]")
    held = document(msmodel.fit(dipper(tmp_path, "phi: time; p: time\nfix p = 1 at time(7)")))
    phi = find(held["estimates"], "phi", time=6)
    assert (product["estimate"], product["se"]) == pytest.approx((phi["estimate"], phi["se"]), abs=1e-4)


@pytest.mark.parametrize(
    ("mean", "combination"),
    [("a + b", "a + b"), ("a - 2 * b", "a - 2 * b"), ("a^2 / b; a ~ gamma(1, 1); b ~ gamma(1, 1)", "a^2 / b")],
)
def test_sums_and_ratios_are_named_too(tmp_path, mean, combination):
    mean, _, priors = mean.partition(";")
    fit = document(msmodel.fit(write(tmp_path, f'table "t.csv"\ny ~ normal({mean}, 1)\n{priors}', t_csv="y\n2\n4\n")))
    (found,) = fit["confounded"][0]["estimable"]
    assert (found["combination"], found["estimate"], found["se"]) == (
        combination,
        pytest.approx(3),
        pytest.approx(np.sqrt(0.5), rel=1e-4),
    )


def test_silent_data_are_told_from_a_confounded_model(tmp_path):
    """No male was ever seen again, so with survival 0 their detection is unknown, though it might have been."""
    histories = "ch,sex,count\n1100,F,9\n1010,F,4\n1110,F,6\n1000,F,8\n1000,M,7\n"
    fit = document(msmodel.fit(cjs(tmp_path, histories, "phi: sex; p: sex")))
    assert fit["k"] == 4
    assert {found["cause"] for found in fit["confounded"]} == {"data"}
    assert [record["at"]["sex"] for record in fit["estimates"] if record["flag"]] == ["M", "M"]
    assert "confounded in the model" not in str(fit["confounded"])


@pytest.mark.parametrize(
    ("lines", "k", "estimable"),
    [
        ("use closed\np: time", 5, True),
        ("use closed\np: time * seen_before", 7, False),  # 2K - 1
        ("use popan\nphi: time; p: time; entry: time", 9, False),  # 3K - 3
    ],
)
def test_one_count_does_not_tell_abundance_from_detection(tmp_path, lines, k, estimable):
    histories = "".join(f"{number:04b} {5 + 7 * number % 11};\n" for number in range(1, 16))
    fit = msmodel.fit(write(tmp_path, f'histories "h.inp"\n{lines}', h_inp=histories), jobs=1)
    flag = find(document(fit)["estimates"], "N")["flag"]
    assert (fit.k, flag != "not estimable") == (k, estimable)


@pytest.mark.filterwarnings("ignore::msmodel.ModelWarning")
def test_a_ceiling_that_the_counts_never_reach_is_still_a_parameter(tmp_path):
    """A logistic curve has three, and the error has one, even if these counts grow faster than exponentially."""
    counts = "".join(f"{t},{round(50 * 1.08**t * 1.001 ** (t * t) * (1.1, 0.9)[t % 2])}\n" for t in range(30))
    text = 'table "t.csv"\ny ~ lognormal(log(top / (1 + exp(-rate * (year - middle)))), spread)'
    fit = document(msmodel.fit(write(tmp_path, text, t_csv=f"year,y\n{counts}"), jobs=1))
    assert (fit["k"], {found["cause"] for found in fit["confounded"]}) == (4, {"data"})
    assert [find(fit["estimates"], name)["flag"] for name in ("top", "rate")] == ["not estimable", None]
