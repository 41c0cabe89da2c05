"""The factors, terms and sides in the statistical formulas, against closed forms and plain numpy.

The data are made up, and small enough to work by hand.
"""

import numpy as np
import pytest
from scipy import special, stats

import msmodel
from msmodel.analysis.averaging import average_estimates
from msmodel.analysis.study import summarise_study
from msmodel.inference.estimate import Estimate, Flag
from msmodel.inference.intervals.quantities import estimates_of
from msmodel.inference.mcmc import sample
from msmodel.inference.ml.fit import fit_model
from msmodel.inference.ml.refinement import FitOptions
from msmodel.target.quantity import Quantity, Role

from support import cjs, compile_spec, find, results, warned, write


def table(folder, spec, **columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return write(folder, f'table "t.csv"\n{spec}', t_csv="".join(",".join(map(str, row)) + "\n" for row in rows))


# Maximum likelihood


@pytest.mark.parametrize("chat", [1, 2.5])
def test_nested_tests_divide_the_fall_in_deviance_by_chat(tmp_path, chat):
    """With a known standard deviation of 1, a fall in deviance is a fall in the sum of squares."""
    x, y = np.arange(5), np.array([0.3, 2.9, 1.1, 4.8, 3.6])
    spec = "y ~ normal(mu, 1)\nmodel same {}\nmodel line { mu: x }\nmodel each { mu: site }"
    found = results(msmodel.compare, table(tmp_path, spec, site="abcde", x=x, y=y), chat=chat)
    line = stats.linregress(x, y)
    falls = len(y) * y.var() * np.array([line.rvalue**2, 1 - line.rvalue**2])
    assert [test["statistic"] for test in found["tests"]] == pytest.approx(falls / chat)
    assert [test["p"] for test in found["tests"]] == pytest.approx(stats.chi2.sf(falls / chat, [1, 3]))
    # The analysis of deviance is then the regression's F test, from which ĉ cancels.
    assert found["anodev"]["p"] == pytest.approx(line.pvalue)


def test_qaicc_corrects_for_a_small_sample(tmp_path):
    """Hurvich and Tsai's form of the penalty is 2kn / (n - k - 1). Here n is 5 and k is 2."""
    y = np.array([0.3, 2.9, 1.1, 4.8, 3.6])
    found = results(msmodel.fit, table(tmp_path, "y ~ normal(mu, sigma)", y=y), chat=2)
    assert found["qaicc"] == pytest.approx(-2 * stats.norm.logpdf(y, y.mean(), y.std()).sum() / 2 + 10)


def test_an_average_shares_the_weight_among_the_models_that_estimate_the_value():
    phi = Quantity("phi", Role.PARAMETER, {}, [], (0, 1))
    by_model = [
        [Estimate(phi, 0.6, 0.05)],
        [Estimate(phi, 0.99, flag=Flag.NOT_ESTIMABLE)],
        [Estimate(phi, 0.8, 0.1)],
        [],
    ]
    (found,) = average_estimates(by_model, [0.45, 0.25, 0.15, 0.15], None, [])
    se = np.sqrt(0.75 * (0.05**2 + 0.05**2) + 0.25 * (0.1**2 + 0.15**2))
    assert (found.weight, found.value, found.se) == pytest.approx((0.6, 0.65, se))
    limits = stats.norm(special.logit(0.65), se / (0.65 * 0.35)).interval(0.95)
    assert [found.lower, found.upper] == pytest.approx(special.expit(limits))


def test_chat_multiplies_the_sampling_variance_of_an_abundance(tmp_path):
    """With detection known, that is all its variance."""
    path = write(tmp_path, 'histories "h.inp"\nuse huggins\nfix p = 0.2', h_inp="10 14;\n01 12;\n11 4;\n")
    found, ever_seen = find(results(msmodel.fit, path, chat=3)["estimates"], "abundance"), 1 - 0.8**2
    assert (found["estimate"], found["se"] ** 2) == pytest.approx(
        (30 / ever_seen, 3 * 30 * (1 - ever_seen) / ever_seen**2)
    )


def test_no_more_sites_are_occupied_than_there_are(tmp_path):
    """The model written out on a table has the interval that `use occupancy` gives."""
    spec = "z[site] ~ bernoulli(psi); y ~ bernoulli(z * p); fix p = 0.4; derive occupied = sum(z over site)"
    spec += "; derive share = occupied / 5"
    written = results(msmodel.fit, table(tmp_path, spec, site="aabbccddee", y="1010000000"))
    path = write(tmp_path, 'histories "h.inp"\nuse occupancy\nfix p = 0.4', h_inp="10 2;\n00 3;\n")
    found, expected = (find(fit["estimates"], "occupied") for fit in (written, results(msmodel.fit, path)))
    assert 2 <= found["lower"] < found["estimate"] < found["upper"] <= 5
    for key in ("estimate", "se", "lower", "upper"):
        assert found[key] == pytest.approx(expected[key], rel=1e-5)
        assert find(written["estimates"], "share")[key] == pytest.approx(expected[key] / 5, rel=1e-5)


def test_four_times_the_data_at_a_chat_of_4_give_the_same_intervals(tmp_path):
    """As for 1 of 40, which needs a profile, and 17 of 40, which does not."""
    path = table(tmp_path, "y ~ binomial(160, rare); z ~ binomial(160, common)", y=[4], z=[68])
    estimates = results(msmodel.fit, path, chat=4)["estimates"]
    rare, common = find(estimates, "rare"), find(estimates, "common")
    assert (rare.get("interval"), common.get("interval")) == ("profile", None)
    rises = 2 * (stats.binom.logpmf(1, 40, 1 / 40) - stats.binom.logpmf(1, 40, [rare["lower"], rare["upper"]]))
    assert rises == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)
    wald = stats.norm(np.log(17 / 23), np.sqrt(1 / 17 + 1 / 23)).interval(0.95)
    assert [common["lower"], common["upper"]] == pytest.approx(special.expit(wald))


def test_the_error_of_a_pooled_value_includes_the_variance_among_its_members(tmp_path):
    target = compile_spec(table(tmp_path, "y ~ normal(mu, 1); mu: site", site="aabb", y=[0.5, 1.5, 3.5, 4.5]))
    fit = fit_model(target, FitOptions())
    nodes = [e.quantity.nodes[0] for e in fit.estimates if e.role is Role.PARAMETER]
    (pooled,) = estimates_of(fit.uncertainty, fit.target, [Quantity("mu", Role.PARAMETER, {}, nodes)])
    assert (pooled.value, pooled.se**2) == pytest.approx((2.5, 1 / 4 + np.var([1, 4])))


def test_the_deviance_at_a_posterior_mode_leaves_the_prior_out(tmp_path):
    y = np.array([1.5, 2.5, 3.5])
    found = results(msmodel.fit, table(tmp_path, "y ~ normal(mu, 1); mu ~ normal(0, 1)", y=y), map=True)
    mode = y.sum() / 4
    assert find(found["estimates"], "mu")["estimate"] == pytest.approx(mode)
    assert found["minus2loglik"] == pytest.approx(-2 * stats.norm.logpdf(y, mode).sum())


def test_the_bootstrap_draws_random_effects_anew(tmp_path):
    """Half of each y is taken as its site's effect, so the misfit is a quarter of the sum of squares.

    New effects give y a variance of 2. The fitted ones, which vary far more than the model says, would give it 5.
    """
    sites, replicates = 50, 20
    y = 4 * stats.norm.ppf((np.arange(sites) + 0.5) / sites)
    path = table(tmp_path, "y ~ normal(mu, 1); mu: random(site); fix sd(mu, site) = 1", site=range(sites), y=y)
    found, misfit = results(msmodel.gof, path, bootstrap=replicates)["bootstrap"], stats.chi2(sites - 1, scale=2 / 4)
    assert found["observed"] == pytest.approx(sites * y.var() / 4, rel=1e-4)
    assert found["simulated"] == pytest.approx(misfit.mean(), abs=4 * misfit.std() / np.sqrt(replicates))
    assert found["p"] == pytest.approx(1 / (replicates + 1))


# Posteriors


def test_summaries_and_criteria_follow_from_the_draws(tmp_path):
    """The posterior is skewed, and equal rows are held once with a count."""
    y = np.array([0, 0, 0, 0, 1, 1, 3])
    found = msmodel.sample(table(tmp_path, "y ~ poisson(rate); rate ~ gamma(1, 1)", y=y), jobs=1)
    draws = found.posterior["posterior"]["rate"].to_numpy().ravel()
    (rate,) = found.estimates.to_dict("records")
    assert [rate[key] for key in ("mean", "sd", "lower", "median", "upper")] == pytest.approx(
        [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.5, 0.975])]
    )
    logs = stats.poisson.logpmf(y, draws[:, None])
    fitted, penalties = np.log(np.exp(logs).mean(axis=0)), logs.var(axis=0, ddof=1)
    waic = -2 * (fitted - penalties)
    assert (found.waic, found.p_waic, found.waic_se) == pytest.approx(
        (waic.sum(), penalties.sum(), np.sqrt(len(y) * waic.var()))
    )
    assert found.p_loo == pytest.approx(fitted.sum() + found.loo / 2)


def test_draws_of_a_bounded_total_have_its_variance(tmp_path):
    """Three sites had no detection in two visits. At psi = 2/3 and p = 1/2, each is occupied with probability 1/3."""
    spec = 'histories "h.inp"\nuse occupancy\nfix p = 0.5; psi ~ beta(2e5, 1e5)'
    path = write(tmp_path, spec, h_inp="10 2;\n00 3;\n")
    found, unseen = find(results(msmodel.sample, path)["estimates"], "occupied"), stats.binom(3, 1 / 3)
    assert (found["mean"], found["sd"]) == pytest.approx((2 + unseen.mean(), unseen.std()), rel=0.04)


def test_a_predictive_check_counts_half_of_the_ties(tmp_path):
    """All four of four survive. At phi = 0.9 none can do better, and 0.9^4 of the replicates do as well."""
    path = cjs(tmp_path, "11 4;", "fix p = 1; phi ~ beta(9e4, 1e4)")
    checks = {check["statistic"]: check for check in results(msmodel.sample, path, checks=True)["checks"]}
    assert checks["encounters"]["p"] == pytest.approx(0.9**4 / 2, abs=0.07)


def mark_as_divergent(monkeypatch, count):
    """Chains that mix well, of whose draws just so many are said to have diverged."""
    run_chains = sample.run_chains

    def marked(*arguments):
        draws = run_chains(*arguments)
        chains, length = draws.points.shape[:2]
        draws.statistics["diverging"] = np.arange(chains * length).reshape(chains, length) < count
        return draws

    monkeypatch.setattr(sample, "run_chains", marked)


@pytest.mark.parametrize(("divergences", "converged"), [(20, True), (21, False)])
def test_a_posterior_with_over_one_draw_in_200_divergent_has_not_converged(
    tmp_path, monkeypatch, divergences, converged
):
    mark_as_divergent(monkeypatch, divergences)
    found = results(msmodel.sample, table(tmp_path, "y ~ normal(mu, 1)", y=[0.5, 1.5, 2.5]), chains=4, draws=1000)
    assert (found["divergences"], found["converged"], found["rhat"] < 1.01) == (divergences, converged, True)
    assert warned(found, f"{divergences} draws of 4,000 diverged")


# Studies


@pytest.mark.parametrize(("divergences", "failed"), [(5, 0), (6, 2)])
def test_a_study_counts_a_divergent_posterior_as_failed(tmp_path, monkeypatch, divergences, failed):
    mark_as_divergent(monkeypatch, divergences)
    path = table(tmp_path, "y ~ normal(mu, 1); given mu = 1", y=[0.5, 1.5, 2.5])
    found = results(msmodel.study, path, method="sample", replicates=2, chains=2, draws=500)
    assert [model["failed"] for model in found["models"]] == [failed]


def test_a_study_summarises_the_fits_that_converged():
    """Each interval is the estimate ± 0.1, so the truth of 0.5 is above one of them and below two."""

    def outcome(replicate, value, converged=True):
        record = {"name": "phi", "at": {}, "truth": 0.5, "estimate": value, "se": 0.05, "flag": None}
        record |= {"lower": value - 0.1, "upper": value + 0.1}
        return {}, {"model": "m", "replicate": replicate, "converged": converged, "score": 1.0, "estimates": [record]}

    values = np.array([0.3, 0.45, 0.55, 0.7, 0.8])
    found = summarise_study([*map(outcome, range(5), values), outcome(5, 0.1, converged=False)])
    (model,), (phi,) = found["models"], found["estimates"]
    assert (model["replicates"], model["failed"], phi["n"]) == (6, 1, 5)
    assert [phi[key] for key in ("bias", "relative_bias", "bias_se", "rmse", "coverage")] == pytest.approx(
        [0.06, 0.12, stats.sem(values), np.sqrt(np.mean((values - 0.5) ** 2)), 2 / 5]
    )
