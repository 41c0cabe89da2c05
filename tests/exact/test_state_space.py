"""State-space models against the multivariate normal and a filter on a grid, and the search for their optimum.

All the data are simulated.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import msmodel
from msmodel.errors import InputError, RunError

from support import find, results, warned, write

CASES = Path(__file__).parent / "cases"


def fit(case, **options):
    return results(msmodel.fit, CASES / case / "model.msm", **options)


def trend_deviance(logs, drift, process, error):
    """Of sites × years of log counts, with `x[first] ~ normal(5, 3)`."""
    years = np.arange(logs.shape[1])
    covariance = 9 + process**2 * np.minimum.outer(years, years) + error**2 * np.eye(len(years))
    return 2 * (logs.sum() - stats.multivariate_normal(5 + drift * years, covariance).logpdf(logs).sum())


def least(deviance, *starts):
    fits = (optimize.minimize(lambda v: deviance(*v), start, method="Nelder-Mead", tol=1e-7) for start in starts)
    return min(fits, key=lambda found: found.fun)


def test_many_short_series_keep_their_process_error():
    rows = pd.read_csv(CASES / "many-sites-process-sd-zero/d.csv", comment="#")
    logs = np.log(rows.pivot(index="site", columns="year", values="count").to_numpy())
    expected, found = least(lambda *v: trend_deviance(logs, *v), [0, 0.1, 0.2]), fit("many-sites-process-sd-zero")
    assert found["minus2loglik"] == pytest.approx(expected.fun, abs=1e-3)
    assert find(found["estimates"], "sp")["estimate"] == pytest.approx(abs(expected.x[1]), rel=1e-3)
    assert (found["k"], found["laplace_error"]) == pytest.approx((3, 0), abs=1e-6)


def test_the_better_of_an_optimum_at_zero_and_one_inside_is_found():
    logs = np.log(pd.read_csv(CASES / "trend-optimum-at-zero-missed/counts.csv", comment="#")["count"].to_numpy())[None]
    expected = least(lambda *v: trend_deviance(logs, *v), [0, 0.1, 0.1], [0, 1e-4, 0.1])
    found = fit("trend-optimum-at-zero-missed")
    assert found["minus2loglik"] == pytest.approx(expected.fun, abs=1e-3)
    assert warned(found, "`sample` is needed")


def test_with_a_free_first_value_the_optimum_at_zero_is_the_regression(tmp_path):
    case = CASES / "trend-optimum-at-zero-missed"
    spec = (case / "model.msm").read_text().replace("x[first] ~ normal(5, 3)", "x[first] = x0")
    found = results(msmodel.fit, write(tmp_path, spec, counts_csv=(case / "counts.csv").read_text()))
    assert found["minus2loglik"] == pytest.approx(333.9718, abs=5e-4)
    assert find(found["estimates"], "sd_process")["flag"] == "boundary"


def test_a_free_first_value_with_no_maximum_is_refused_with_the_remedy(tmp_path):
    counts = np.exp(5 + np.random.default_rng(0).normal(0.1, 0.05, 30).cumsum() + np.sin(np.arange(30) / 3)).round()
    spec = 'table "t.csv"\nx[first] = x0\nx[year] ~ normal(x[year - 1] + drift, sp)\ncount ~ lognormal(x, so)'
    with pytest.raises(RunError, match="give that a distribution"):
        msmodel.fit(
            write(tmp_path, spec, t_csv=pd.DataFrame({"year": range(30), "count": counts}).to_csv(index=False)), jobs=1
        )


def test_a_trend_on_the_scale_of_the_counts():
    """The first value's prior is flat over ten million, and the likelihood is normal in it."""
    counts = pd.read_csv(CASES / "natural-scale-trend-slow/d.csv", comment="#")["count"].to_numpy()

    def deviance(growth, process, error):
        mean, variance, total = counts[0], error**2, 2 * np.log(1e7)
        for count in counts[1:]:
            mean, variance = growth * mean, growth**2 * variance + process**2
            total -= 2 * stats.norm.logpdf(count, mean, np.sqrt(variance + error**2))
            gain = variance / (variance + error**2)
            mean, variance = mean + gain * (count - mean), (1 - gain) * variance
        return total

    found = fit("natural-scale-trend-slow")
    assert found["minus2loglik"] - found["laplace_error"] == pytest.approx(least(deviance, [1, 20, 20]).fun, abs=0.03)
    assert found["starts_at_best"] == found["starts"]


def test_ricker_wins_its_ranking():
    path = CASES / "ricker-capacity-negative/model.msm"
    ranking = results(msmodel.rank, path)
    r, capacity, sp = (find(ranking["best"]["estimates"], name)["estimate"] for name in ("r", "K", "sp"))
    assert [row["name"] for row in ranking["models"]] == ["ricker", "exponential"]
    assert ranking["models"][1]["delta"] > 25
    assert (r, capacity) == pytest.approx((0.56, 442), rel=0.03)
    grid, step = np.linspace(2, 8, 601, retstep=True)
    moves = stats.norm.pdf(grid, (grid + r * (1 - np.exp(grid) / capacity))[:, None], sp) * step
    chances = stats.norm.pdf(grid, 3, 2) * step
    for count in pd.read_csv(path.with_name("d.csv"), comment="#")["count"]:
        joint = chances * stats.poisson.pmf(count, np.exp(grid))
        chances = joint @ moves
    assert ranking["best"]["minus2loglik"] == pytest.approx(-2 * np.log(joint.sum()), abs=0.05)


CURVES = {
    "Ricker": ("{n} * exp(r * (1 - {n} / K))", lambda n, k: n * np.exp(0.6 * (1 - n / k))),
    "Gompertz": ("{n} * exp(r * log(K / {n}))", lambda n, k: n * (k / n) ** 0.4),
    "Beverton-Holt": ("R * {n} / (1 + (R - 1) * {n} / K)", lambda n, k: 1.8 * n / (1 + 0.8 * n / k)),
    "logistic": ("{n} + r * {n} * (1 - {n} / K)", lambda n, k: n + 0.5 * n * (1 - n / k)),
}
FORMS = {
    "log": (
        "x[first] ~ normal(8, 5); x[year] ~ normal(m[year - 1], sp); m = log({}); count ~ lognormal(x, so)",
        "exp(x)",
    ),
    "natural": ("N[first] ~ uniform(0, 1e7); N[year] ~ normal({}, sp); count ~ normal(N, so)", "N[year - 1]"),
    "no process error": ("N[first] = N0; N[year] = {}; count ~ lognormal(log(N), so)", "N[year - 1]"),
    "no error in the counts": ("count ~ lognormal(log({}), sp)", "count[year - 1]"),
}


@pytest.mark.parametrize("capacity", [60, 2e6])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("curve", CURVES)
def test_a_textbook_curve_is_found_at_any_size(tmp_path, curve, form, capacity):
    (expression, step), (spec, state) = CURVES[curve], FORMS[form]
    random, sizes = np.random.default_rng(0), [capacity / 6]
    for _ in range(29):
        sizes.append(step(sizes[-1], capacity) * random.lognormal(0, 0.1))
    rows = pd.DataFrame({"year": range(1990, 2020), "count": np.round(sizes * random.lognormal(0, 0.1, 30))})
    path = write(tmp_path, f'table "t.csv"\n{spec.format(expression.format(n=state))}', t_csv=rows.to_csv(index=False))
    found = results(msmodel.fit, path, profile="none")
    estimate = find(found["estimates"], "K")
    assert found["converged"]
    assert estimate["estimate"] == pytest.approx(capacity, rel=0.2)
    assert estimate["se"] < 0.2 * capacity


def test_an_estimate_that_runs_away_is_flagged_in_a_ranking(tmp_path):
    counts = np.random.default_rng(0).poisson(30 - 0.3 * np.arange(30))
    spec = 'table "t.csv"\nmodel level { count ~ poisson(a) }\nmodel rising { count ~ poisson(a * x / (1 + b * x)) }'
    path = write(tmp_path, spec, t_csv=pd.DataFrame({"x": range(5, 35), "count": counts}).to_csv(index=False))
    assert warned(results(msmodel.rank, path), "model rising: the estimate of a runs to infinity")
    assert find(results(msmodel.fit, path, model="rising")["estimates"], "b")["flag"] == "not estimable"


def test_a_vague_prior_on_a_first_value_does_not_decide_a_ranking(tmp_path):
    case = CASES / "ranking-follows-vague-prior"
    with pytest.raises(InputError, match=r"the prior `normal\(3, 1000\)` on a first value"):
        msmodel.rank(case / "model.msm", jobs=1)
    spec = (case / "model.msm").read_text().replace("1000", "1")
    ranking = results(msmodel.rank, write(tmp_path, spec, d_csv=(case / "d.csv").read_text()))
    assert (ranking["models"][0]["name"], ranking["models"][0]["weight"]) == ("gompertz", pytest.approx(0.91, abs=0.01))


def test_an_integrated_model_with_yearly_survival_and_no_process_error():
    """`sample` gives f = 0.40 (sd 0.03)."""
    found = fit("integrated-random-survival-refused", profile="none")
    assert found["converged"]
    assert find(found["estimates"], "f")["estimate"] == pytest.approx(0.40, abs=0.01)
    assert find(found["estimates"], "sp")["flag"] == "boundary"
