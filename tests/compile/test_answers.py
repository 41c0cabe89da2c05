"""Inputs that once gave a wrong or misleading number, each against its right one."""

import re
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy import stats
from scipy.special import expit, logit

import msmodel

from support import CJS, compile_spec, document, find, write

CASES = Path(__file__).parent / "cases"


def fitted(spec, **options):
    return document(msmodel.fit(spec, jobs=1, **options))


def value(fit, name, **at):
    return find(fit["estimates"], name, **at)["estimate"]


def coefficients(fit, name):
    return {own["at"]["term"]: own["estimate"] for own in fit["coefficients"] if own["name"] == name}


def said(spec, **options):
    return "\n".join(msmodel.check(spec, **options).warnings)


def on(file, lines, options=""):
    return f'histories "{CASES / file}" {{ {options} }}\n{CJS}{lines}\n'


@pytest.mark.parametrize("data", ["pooled.csv", "single.csv"])
def test_a_reduction_is_over_levels_and_not_over_rows(data):
    folder = CASES / "derive_over_sums_file_rows"
    fit = fitted(folder / "with_for.msm", data=folder / data)
    b = coefficients(fit, "phi")
    for w, gap in zip((1, 2, 3), (0.0395, 0.0454, 0.0442), strict=True):
        female, male = (expit(b[f"sex({sex})"] + b["w"] * w) for sex in "FM")
        assert male - female == pytest.approx(gap, abs=1e-4)
        found = [value(fit, name, w=w) for name in ("gap", "spread", "both")]
        assert found == pytest.approx([male - female, male - female, (male + female) / 2])
    assert value(fit, "gap_w2") == pytest.approx(0.0454, abs=1e-4)


def test_values_at_levels_and_products():
    lines = """
    phi: sex + time
    derive gap = (phi at sex(M)) - (phi at sex(F))
    derive one = (phi at sex(M):time(2))
    derive through = prod(phi over time)
    derive early = prod(phi over time = 1..2)
    derive ratio = (through at sex(M)) / (through at sex(F))
    """
    fit = fitted(on("numeric_factor/h.csv", lines))
    male, female = (np.array([value(fit, "phi", sex=sex, time=t) for t in range(1, 6)]) for sex in "MF")
    assert [value(fit, "gap", time=t) for t in range(1, 6)] == pytest.approx(male - female)
    assert value(fit, "one") == pytest.approx(male[1])
    assert value(fit, "through", sex="F") == pytest.approx(female.prod())
    assert value(fit, "early", sex="M") == pytest.approx(male[:2].prod())
    assert value(fit, "ratio") == pytest.approx((male / female).prod())


def test_a_product_has_every_interval_and_follows_age():
    lines = "derive constant = prod(phi ^ interval over time)\nmodel plain {}\nmodel aged { phi: age(0, 0.1..) }"
    spec = on("numeric_factor/h.csv", lines, "intervals 0.5, 1, 2, 1, 3").replace("{ phi *", "{ (phi ^ interval) *")
    plain, aged = (fitted(spec, model=name) for name in ("plain", "aged"))
    assert value(plain, "constant") == pytest.approx(value(plain, "phi") ** 7.5)
    young, old = expit(list(coefficients(aged, "phi").values()))
    assert value(aged, "constant") == pytest.approx(young**0.5 * old**7)


def test_an_absent_level_is_not_a_zero():
    lines = "fix p = 1\nphi: sex:factor(w)\nderive both = sum(phi over sex)"
    fit = fitted(on("derive_over_sums_file_rows/pooled.csv", lines))
    assert [own["at"] for own in fit["estimates"] if own["name"] == "both"] == [{"w": 1}, {"w": 2}]
    assert "has no value at some levels of sex" in fit["warnings"][0]


@pytest.mark.parametrize("data", ["pooled.csv", "single.csv"])
def test_predictions_are_at_the_mean_over_animals(data):
    folder = CASES / "predict_unweighted_mean"
    fit = fitted(folder / "m.msm", data=folder / data, predict={"w": [1, 2]})
    assert [own["estimate"] for own in fit["predictions"]] == pytest.approx([0.7103, 0.3373], abs=1e-4)


@pytest.mark.parametrize("model", ["raw", "scaled"])
def test_the_default_prior_is_the_documented_one(model):
    """Uniform on survival at the animals' mean, and normal(0, 2.5) on the slope per standard deviation of theirs."""
    compiled, table = compile_spec(CASES / "priors/m.msm", model), pandas.read_csv(CASES / "priors/h.csv")
    w = np.repeat(table["w"], table["count"])
    shown = [find(map(asdict, compiled.quantities), "phi", w=x) for x in (80, 120)]
    shown.append(next(asdict(own) for own in compiled.quantities if own.name == "p"))
    gaps = []
    for point in np.random.default_rng(0).normal(size=(4, 3)):
        low, high, p = logit(compiled.program([own["nodes"][0] for own in shown]).values(point))
        slope = (high - low) / 40
        documented = stats.logistic.logpdf([low + slope * (w.mean() - 80), p]).sum()
        documented += stats.norm.logpdf(slope * w.std(ddof=1), 0, 2.5)
        gaps.append(compiled.log_posterior(point)[0] - compiled.log_likelihood(point)[0] - documented)
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("model", ["wm", "mw"])
def test_each_slope_has_its_own_prior_in_either_order(model):
    table = pandas.read_csv(CASES / "priors/two.csv")
    priors = dict(compile_spec(CASES / "priors/two.msm", model).prior_descriptions)
    for term in table.columns[1:]:
        assert priors[f"coef(phi): {term}"] == f"normal(0, {2.5 / table[term].std():.3g}) (default)"


def test_detection_fixed_at_zero_is_the_limit_of_a_small_value():
    for model in ("zero", "tiny"):
        fit = fitted(CASES / "fix_p0_deletes_class/m.msm", model=model)
        found = [fit["minus2loglik"], value(fit, "tau"), value(fit, "phi"), value(fit, "p", from_="resident")]
        assert found == pytest.approx([1601.7774, 0.3401, 0.7446, 0.5931], abs=1e-4)


@pytest.mark.parametrize("initial", ["", "initial { tau * }"])
def test_an_occasion_with_no_detection_still_has_first_captures(tmp_path, initial):
    two = "states a, b, dead\nevents 0, 1\ntransition { phi - *; - phi *; - - * }\nevent { * p; * p; * - }\nphi: from"
    spec = f'histories "h.txt"\n{two if initial else CJS}\n{initial}\n'
    histories = "1001 9\n1000 20\n0101 5\n0100 7\n0010 11\n0011 8\n1100 12\n1101 4"
    zero, tiny = (
        compile_spec(write(tmp_path, f"{spec}fix p = {x} at time(3)\n", h_txt=histories)) for x in ("0", "1e-10")
    )
    point = np.linspace(-1, 1, zero.size)
    assert zero.log_likelihood(point)[0] == pytest.approx(tiny.log_likelihood(point)[0])


def two_classes(lines):
    text = (CASES / "ordering_prior/model.msm").read_text().partition("model free")[0]
    return text.replace("birds.csv", str(CASES / "ordering_prior/birds.csv")) + lines + "\n"


@pytest.mark.parametrize(
    ("line", "low", "high"),
    [
        ("p2 ~ uniform(p1, 1)", "p1", "p2"),
        ("p1 ~ uniform(p2, 1)", "p2", "p1"),
        ("p2 ~ uniform(0, p1)", "p2", "p1"),
        ("order p1, p2", "p1", "p2"),
        ("order p2, p1", "p2", "p1"),
    ],
)
def test_an_order_names_the_classes_and_changes_nothing_else(line, low, high):
    fit = fitted(two_classes(line), profile="none")
    assert (fit["k"], fit["minus2loglik"]) == (4, pytest.approx(1266.007, abs=1e-3))
    found = [find(fit["estimates"], name)[key] for name in (low, high) for key in ("estimate", "se")]
    assert found == pytest.approx([0.2052, 0.1030, 0.6681, 0.0603], abs=2e-4)


def test_an_order_that_the_data_oppose_ties_the_values():
    lines = "model pooled {}\nmodel ordered { phi: factor(site); order phi at site(1), site(2), site(3) }\n"
    lines += "model tied { phi: site(1 2, 3) }"
    ordered, tied = (fitted(on("numeric_factor/h.csv", lines), model=name) for name in ("ordered", "tied"))
    assert (ordered["k"], ordered["minus2loglik"]) == (4, pytest.approx(tied["minus2loglik"], abs=1e-3))
    assert value(ordered, "phi", site=1) == pytest.approx(value(ordered, "phi", site=2), abs=1e-4)
    assert "the data oppose this order, so it makes 1 pair of values equal" in ordered["warnings"][0]
    for site in (1, 2):
        own = find(ordered["estimates"], "phi", site=site)
        assert own["lower"] < own["estimate"] - 0.02 < own["estimate"] + 0.02 < own["upper"]


@pytest.mark.slow
def test_sampling_under_an_order_truncates_the_posterior(tmp_path):
    """With detection certain the two survivals are independent betas, here cut to the half in which they rise."""
    spec = f'histories "h.csv"\n{CJS}fix p = 1\nphi: sex\norder phi at sex(F), sex(M)\n'
    path = write(tmp_path, spec, h_csv="ch,count,sex\n11,12,F\n10,8,F\n11,5,M\n10,5,M")
    result = document(msmodel.sample(path, chains=2, draws=3000, jobs=1))
    female, male = np.random.default_rng(0).beta([[13], [6]], [[9], [6]], (2, 400_000))
    for sex, draws in (("F", female), ("M", male)):
        assert find(result["estimates"], "phi", sex=sex)["mean"] == pytest.approx(
            draws[female < male].mean(), abs=0.007
        )


def test_a_column_that_names_each_animal_is_an_individual_effect():
    fit = fitted(CASES / "random_id_column/m.msm", model="by_id", starts=1)
    found = [fit["minus2loglik"], value(fit, "phi"), value(fit, "p"), value(fit, "sd(p, bird)")]
    assert found == pytest.approx([1324.403, 0.797, 0.533, 1.554], abs=1e-3)


def test_so_is_that_column_nested_in_another():
    birds = pandas.read_csv(CASES / "random_id_column/h.csv", dtype=str)
    birds["site"] = np.resize(["a", "b"], len(birds))
    fit = fitted(f'histories "h.csv"\n{CJS}p: random(site:bird)', data=birds, starts=1)
    assert fit["minus2loglik"] == pytest.approx(1324.403, abs=1e-3)


def test_a_ring_that_is_on_two_lines_is_still_integrated_by_quadrature():
    birds = pandas.read_csv(CASES / "random_id_column/h.csv", dtype=str)
    birds.loc[1, "bird"] = birds.bird[0]
    fit = fitted(CASES / "random_id_column/m.msm", data=birds, model="by_id", starts=1, profile="none")
    assert "quadrature" in fit["integrated"][0]
    assert fit["minus2loglik"] == pytest.approx(1324.403, abs=1.5)  # two of the birds now share an effect


def test_an_order_is_not_opposed_by_a_candidate_with_one_value():
    assert not fitted(on("numeric_factor/h.csv", "order phi at sex(F), sex(M)"))["warnings"]


def test_with_visits_a_class_that_cannot_be_seen_is_not_lost_in_silence():
    text = (CASES / "fix_p0_deletes_class/m.msm").read_text().partition("model zero")[0].partition("\n")[2]
    text = f'histories "{CASES / "numeric_factor/h.csv"}" {{ visits 2 }}\n{text}'
    assert "no animal is first caught in `transient`" in said(f"{text}fix p = 0 at from(transient)")
    assert not said(f"{text}fix phi = 0 at from(transient)")


def test_a_class_with_no_cells_is_warned_of():
    path = CASES / "empty_selector_class/m.msm"
    assert re.search(r"m.msm:8:23: `r` has no cell in `age\(0\)`", said(path, model="as_written"))
    meant = fitted(path, model="as_meant")
    assert (meant["minus2loglik"], meant["warnings"]) == (pytest.approx(4120.611, abs=1e-3), [])


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("p: age(0)", "`p` has no cell in `age(0)`"),
        ("p: time(1)", "`p` has no cell in `time(1)`"),
        ("phi: sex:time(1..5, 6)", "`phi` has no cell in `time(6)`"),
        ("phi: time(1):age(2..)", "`phi` has no cell in `time(1):age(2..)`"),
        ("x[time] = 3, 1, 4, 1, 5\nphi: time + x", "`x` adds nothing to the terms before it"),
        ("phi: factor(site) + male\nmale = site(1)", "`male` adds nothing to the terms before it"),
        ("phi: group", "`group` is 1 in every cell of `phi`"),
        ("phi: site", "`site` takes only the values 1, 2, 3, and is fitted as a slope; write `factor(site)`"),
        ("p: sex * site", "`site` takes only the values 1, 2, 3"),
        ("x[time] = 3, 1, 4, 1, 5, 9\nphi: x", "the last value of `x`, for time 6, is not used"),
        ("x[time] = a, b, a, a, b, b\nphi: x", "the last value of `x`, for time 6, is not used"),
    ],
)
def test_what_would_be_ignored_is_warned_of(lines, words):
    assert words in said(on("numeric_factor/h.csv", lines))


@pytest.mark.parametrize(
    "lines",
    [
        "phi: linear(site) + wing",
        "phi: age(0):time + age(1..)",
        "phi: sex:wing + wing",
        "phi: time + sex\nfix phi = 0.5 at sex(M)",
        "x[time] = 3, 1, 4, 1, 5, 9\nphi: x[time + 1]",
        "phi: time(3..):age(2..)",
        "phi: sex + time\nphi ~ beta(2, 2)",
        "phi: sex:time\nphi ~ uniform(0.1, 1)",
        "phi: linear(time)\np: age(1, 2..)",
        "x[time] = 3, 1, 4, 1, 5\nphi: x",
        "x[time] = 3, 1, 4, 1, 5, 9\nphi: x\np: x",
    ],
)
def test_what_is_meant_is_not(lines):
    assert not said(on("numeric_factor/h.csv", lines))


@pytest.mark.parametrize("formula", ["sex + time", "wing"])
def test_a_range_that_cannot_hold_is_not_dropped_in_silence(formula):
    fit = fitted(on("numeric_factor/h.csv", f"phi: {formula}\nphi ~ uniform(0.7, 1)"), starts=1)
    assert "this range is not used" in fit["warnings"][0]


def test_codes_as_a_factor():
    fit = fitted(CASES / "numeric_factor/m.msm", model="meant")
    assert [value(fit, "phi", site=site) for site in (1, 2, 3)] == pytest.approx([0.751, 0.467, 0.783], abs=1e-3)
    assert not fit["warnings"]


def test_labels_say_what_a_value_is():
    quantities = compile_spec(CASES / "labels/model.msm").quantities
    assert [own.at for own in quantities if (own.name, own.role) == ("b", "estimate")] == [{"from": "H"}, {"from": "I"}]
    assert [(own.name, own.at) for own in quantities if own.role == "complement"] == [("1 - sum(pi)", {"to": "X"})]


@pytest.mark.parametrize("formula", ["sex * wing", "sex + sex:wing", "sex + sex(M):wing + wing"])
def test_a_slope_is_told_from_a_difference_of_slopes(formula):
    apart = coefficients(fitted(on("numeric_factor/h.csv", "phi: sex + sex:wing"), starts=1), "phi")
    rows = fitted(on("numeric_factor/h.csv", f"phi: {formula}"), starts=1)["coefficients"]
    male = find(rows, "phi", term="sex(M):wing")
    meaning = {"slope": apart["sex(M):wing"], "difference in slope": apart["sex(M):wing"] - apart["sex(F):wing"]}
    assert male["estimate"] == pytest.approx(meaning[male["is"]], abs=1e-4)
