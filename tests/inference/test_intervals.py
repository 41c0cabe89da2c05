"""Intervals where Wald's are poor, and their way into projections, predictions and averages."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import msmodel
from msmodel.inference.intervals import choice as intervals

from support import CJS, ROOT, SPECS, cjs, document, find, write

CASES = ROOT / "tests/inference/cases"
TWO_YEARS = CASES / "project_interval_too_narrow/m.msm"
RISE = stats.chi2.ppf(0.95, 1)


def binomial_limits(successes, trials):
    def excess(p):
        return 2 * np.diff(stats.binom.logpmf(successes, trials, [p, successes / trials]))[0] - RISE

    return [optimize.brentq(excess, *ends) for ends in ((1e-9, successes / trials), (successes / trials, 1 - 1e-9))]


def test_only_a_poor_wald_interval_is_replaced(tmp_path):
    text = 'table "t.csv"\ny ~ binomial(40, rare); z ~ binomial(40, common)'
    fit = document(msmodel.fit(write(tmp_path, text, t_csv="y,z\n1,17\n")))["estimates"]
    rare = find(fit, "rare")
    assert (rare["interval"], "interval" in find(fit, "common")) == ("profile", False)
    assert [rare["lower"], rare["upper"]] == pytest.approx(binomial_limits(1, 40), rel=1e-3)


@pytest.mark.slow
def test_coverage_at_high_survival_and_low_detection(tmp_path):
    text = f'histories "h.csv" {{ occasions 1..6 }}\n{CJS}given phi = 0.97; given p = 0.3\nreleases 20'
    found = msmodel.study(write(tmp_path, text), replicates=400, starts=1, jobs=1).estimates
    assert (list(found.n), (found.coverage >= 0.93).all()) == ([400, 400], True)


def sparse_cjs(seed):
    """Forty simulated animals over five occasions, and a deviance for them that owes nothing to msmodel."""
    random, seen = np.random.default_rng(seed), np.zeros((40, 5), int)
    for row, first in zip(seen, np.repeat(range(4), 10), strict=True):
        row[first] = 1
        for t in range(first + 1, 5):
            if random.random() > 0.85:
                break
            row[t] = random.random() < 0.5
    firsts, lasts = seen.argmax(axis=1)[:, None], 4 - seen[:, ::-1].argmax(axis=1)
    known_alive = (firsts <= np.arange(4)) & (np.arange(4) < lasts[:, None])

    def deviance(values):
        phi, p, unseen = values[:4], values[4], np.ones(5)
        for t in range(3, -1, -1):
            unseen[t] = 1 - phi[t] + phi[t] * (1 - p) * unseen[t + 1]
        return -2 * ((known_alive * np.log(phi * np.where(seen[:, 1:], p, 1 - p))).sum() + np.log(unseen[lasts]).sum())

    return "".join("".join(map(str, row)) + " 1;\n" for row in seen), deviance


@pytest.mark.filterwarnings("ignore::msmodel.ModelWarning")
@pytest.mark.parametrize("seed", [6, 10, 12])  # with survival at 0.999, and twice with several at 1
def test_profiles_among_boundaries_agree_with_a_bounded_optimiser(tmp_path, seed):
    histories, deviance = sparse_cjs(seed)
    fit = document(msmodel.fit(cjs(tmp_path, histories, "phi: time"), profile="all"))
    start = np.clip([record["estimate"] for record in fit["estimates"]], 0.05, 0.95)
    for place, record in enumerate(fit["estimates"]):
        for limit in (record["lower"], record["upper"]):
            bounds = [(limit, limit) if other == place else (1e-6, 1 - 1e-9) for other in range(5)]
            rise = optimize.minimize(deviance, start, bounds=bounds).fun - fit["minus2loglik"]
            assert rise < RISE if limit == 1 else rise == pytest.approx(RISE, abs=0.02)


@pytest.mark.filterwarnings("ignore::msmodel.ModelWarning")
def test_a_boundary_widens_projections_and_averages():
    """Survival over two years is 500/1000 times 5/5. Taking the second as known gives 0.469 to 0.531."""
    projected = find(document(msmodel.project(TWO_YEARS))["fate"], "number", age=2, state="alive")
    averaged = find(document(msmodel.rank(TWO_YEARS, average=True))["averaged"], "S")
    for record in (find(document(msmodel.fit(TWO_YEARS))["estimates"], "S"), projected, averaged):
        assert (record["lower"], record["upper"]) == pytest.approx((0.340, 0.531), abs=1e-3)


@pytest.mark.filterwarnings("ignore::msmodel.ModelWarning")
def test_a_prediction_on_a_boundary_has_its_profile_interval(tmp_path):
    text = 'table "t.csv"\ny ~ binomial(n, q)\nq: x'
    fit = document(msmodel.fit(write(tmp_path, text, t_csv="y,n,x\n10,20,0\n8,8,1\n"), predict="x = 0, 1"))
    at_one = find(fit["predictions"], "q", x=1)
    assert (at_one["flag"], at_one["lower"], at_one["upper"]) == (
        "boundary",
        pytest.approx(np.exp(-RISE / 16), abs=1e-3),
        1,
    )


def test_chat_scales_the_errors_of_random_effects():
    plain, inflated = (msmodel.fit(CASES / "chat_random_time/m.msm", chat=chat).estimates for chat in (1, 3))
    assert list(inflated.se) == pytest.approx(list(np.sqrt(3) * plain.se))
    assert list(inflated.se[inflated.time.notna()]) == pytest.approx([0.102, 0.066, 0.070, 0.076], abs=1e-3)


def test_a_value_that_is_zero_in_one_model_is_averaged_like_any_other():
    path = CASES / "average_false_boundary/m.msm"
    d = find(document(msmodel.rank(path, set="ab", average=True))["averaged"], "d")
    assert (d["flag"], d["estimate"], d["se"]) == (
        None,
        pytest.approx(0.0321, abs=1e-4),
        pytest.approx(0.0629, abs=1e-4),
    )
    assert find(document(msmodel.fit(path, model="a"))["estimates"], "d")["flag"] == "fixed"


def test_an_average_is_on_a_boundary_only_if_its_value_is(tmp_path):
    text = 'table "t.csv"\ny ~ binomial(n, q)\nmodel each { q: site }\nmodel same {}'
    rows = "".join(f"{y},1,{site}\n" for y, site in zip("1111111111111111111000", "a" * 12 + "b" * 10, strict=True))
    ranking = document(msmodel.rank(write(tmp_path, text, t_csv="y,n,site\n" + rows), average=True))
    q = find(ranking["averaged"], "q", site="a")
    assert ranking["models"][0]["name"] == "each"
    assert (q["flag"], q["upper"]) == (None, 1)
    assert q["lower"] < np.exp(-RISE / 24) < q["estimate"] < 0.99


def test_a_ranking_profiles_only_what_it_shows(monkeypatch):
    profiled = []
    original = intervals.Profiler.improve

    def watched(self, *arguments):
        profiled.append(self.target.model.name)
        original(self, *arguments)

    monkeypatch.setattr(intervals.Profiler, "improve", watched)
    ranking = msmodel.rank(SPECS / "cjs/model.msm", jobs=1)
    assert profiled == [ranking.best.name]
    profiled.clear()
    models = msmodel.rank(SPECS / "cjs/model.msm", average=True, jobs=1).models
    assert profiled == list(models.name[models.weight >= 0.01])


def test_a_size_that_runs_to_infinity_is_no_quiet_number(tmp_path):
    """Counts that vary more than a binomial's can: the best fit is the Poisson limit."""
    text = 'table "t.csv"\ny ~ normal(size * q, sqrt(size * q * (1 - q)))\nsize ~ gamma(1, 1); q ~ beta(1, 1)'
    with pytest.warns(msmodel.ModelWarning, match="the estimate of size runs to infinity"):
        fit = document(msmodel.fit(write(tmp_path, text, t_csv="y\n2\n19\n5\n14\n10\n")))
    assert [find(fit["estimates"], "size")[key] for key in ("estimate", "se", "flag")] == [None, None, "not estimable"]


def test_models_with_different_covariates_are_averaged_at_the_same_values():
    path = CASES / "average_false_boundary/m.msm"
    ranking = document(msmodel.rank(path, set="cov", average=True))
    averaged = [record for record in ranking["averaged"] if record["name"] == "phi"]
    assert [record["weight"] for record in averaged] == pytest.approx([1] * len(averaged))
    at, expected = averaged[-1]["at"] | {"intercept": 1}, 0
    for model in ranking["models"]:
        coefficients = document(msmodel.fit(path, model=model["name"]))["coefficients"]
        logit = sum(b["estimate"] * at[b["at"]["term"]] for b in coefficients if b["name"] == "phi")
        expected += model["weight"] * special.expit(logit)
    assert averaged[-1]["estimate"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.filterwarnings("ignore::msmodel.ModelWarning")
def test_a_life_without_end_is_no_number():
    life = find(document(msmodel.project(TWO_YEARS))["summary"], "life expectancy")
    assert (life["estimate"], life["flag"]) == (None, "not estimable")


def test_a_threshold_model_is_averaged_at_values_that_no_animal_has():
    path, both = CASES / "average_false_boundary/m.msm", "models { phi: w | w(..88) }"
    ranking = msmodel.rank(path, model="a", add=both, average=True, jobs=1)
    averaged = ranking.averaged.query("name == 'phi'")
    assert list(averaged.weight) == pytest.approx([1] * 5)
    slope, step = (ranking.fits[name].estimates.query("name == 'phi'").estimate for name in ("phi(w)", "phi(w(..88))"))
    weight = ranking.models.set_index("name").weight["phi(w)"]
    expected = weight * slope + (1 - weight) * np.where(averaged.w.astype(float) <= 88, *step)
    assert list(averaged.estimate) == pytest.approx(list(expected))


def _n_mixture(folder, seed, upto=""):
    """Simulated counts with low detection, which say little about how large the abundance is."""
    random = np.random.default_rng(seed)
    counts = random.binomial(random.poisson(12, 60)[:, None], 0.2, (60, 3))
    table = "site,count\n" + "".join(f"{site},{count}\n" for site, row in enumerate(counts) for count in row)
    spec = f'table "t.csv"\nN[site] ~ poisson(lambda) {upto}\ncount ~ binomial(N, p)\nderive total = sum(N over site)'
    return counts, document(msmodel.fit(write(folder, spec, t_csv=table), jobs=1))


def test_the_end_of_a_sum_does_not_set_a_profile_limit(tmp_path):
    counts, fit = _n_mixture(tmp_path, 0)
    upper, sizes = find(fit["estimates"], "lambda")["upper"], np.arange(1500)

    def deviance(p):
        seen = stats.binom.logpmf(counts[..., None], sizes, p).sum(axis=1)
        return -2 * special.logsumexp(seen + stats.poisson.logpmf(sizes, upper), axis=1).sum()

    at_limit = optimize.minimize_scalar(deviance, bounds=(1e-4, 0.5), options={"xatol": 1e-8}).fun
    assert at_limit - fit["minus2loglik"] == pytest.approx(RISE, abs=0.01)
    assert find(fit["estimates"], "total")["upper"] == pytest.approx(60 * upper, rel=0.01)
    assert fit["warnings"] == []


def test_a_profile_that_never_leaves_the_end_of_a_sum_says_so(tmp_path):
    fit = _n_mixture(tmp_path, 1)[1]
    assert find(fit["estimates"], "lambda")["upper"] is find(fit["estimates"], "total")["upper"] is None
    assert "left open at one end" in str(fit["warnings"])
    assert "too narrow; raise `upto`" in str(_n_mixture(tmp_path, 1, "upto 100")[1]["warnings"])
