"""MCMC against closed forms, JAGS and simulation-based calibration; random effects against TMB."""

import json
import warnings

import numpy as np
import pytest
from scipy import special, stats

import msmodel

from support import ROOT, SPECS, dipper, document, find, write


def agrees(record, frozen):
    """Within four Monte Carlo errors."""
    assert record["mean"] == pytest.approx(frozen.mean(), abs=4 * frozen.std() / np.sqrt(record["ess"]))
    assert record["sd"] == pytest.approx(frozen.std(), rel=0.1)
    assert frozen.cdf([record["lower"], record["upper"]]) == pytest.approx([0.025, 0.975], abs=0.015)


def test_conjugate_posteriors_and_criteria(tmp_path):
    k, n, x = np.array([3, 1, 4, 6]), np.array([0, 2, 5, 1]), np.array([1.5, 0.2, 2.4, 1.1])
    table = "k,n,x,c\n" + "".join(f"{a},{b},{c},{d}\n" for a, b, c, d in zip(k, n, x, "uvvv", strict=True))
    spec = """table "t.csv"
    k ~ binomial(10, p); p ~ beta(2, 3)
    n ~ poisson(rate); rate ~ gamma(2, 0.5)
    x ~ normal(mu, 2); mu ~ normal(0, 1)
    c ~ categorical(w); w[c] ~ dirichlet(1, 2)
    """
    found = document(msmodel.sample(write(tmp_path, spec, t_csv=table)))
    agrees(find(found["estimates"], "p"), stats.beta(16, 29))
    agrees(find(found["estimates"], "rate"), stats.gamma(10, scale=1 / 4.5))
    agrees(find(found["estimates"], "mu"), stats.norm(x.sum() / 8, np.sqrt(0.5)))
    agrees(find(found["estimates"], "w", c="u"), stats.beta(2, 5))


def test_information_criteria_of_a_normal_mean(tmp_path):
    x = np.random.default_rng(0).normal(size=25)
    found = msmodel.sample(
        write(tmp_path, 'table "t.csv"\nx ~ normal(mu, 1)', t_csv="x\n" + "\n".join(map(str, x))), draws=4000
    )
    left_out = stats.norm.logpdf(x, (x.sum() - x) / 24, np.sqrt(1 + 1 / 24))
    penalty = (x - x.mean()) ** 2 / 25 + 1 / (2 * 25**2)
    assert found.loo == pytest.approx(-2 * left_out.sum(), abs=0.15)
    assert found.waic == pytest.approx(
        -2 * (stats.norm.logpdf(x, x.mean(), np.sqrt(1 + 1 / 25)) - penalty).sum(), abs=0.15
    )
    assert found.dic == pytest.approx(-2 * stats.norm.logpdf(x, x.mean()).sum() + 2, abs=0.2)


def test_the_default_priors_are_uniform_and_flat_dirichlet(tmp_path):
    """With animals seen only on the last occasion, the posterior is the prior."""
    spec = (
        'histories "h.inp"\nstates A, B, dead; events 0, A, B\ntransition { stay go *; go stay *;'
        " - - * }\nevent { A -> A: p; B -> B: p }"
    )
    found = document(msmodel.sample(write(tmp_path, spec, h_inp="A. 1;")))
    agrees(find(found["estimates"], "p"), stats.uniform())
    agrees(find(found["estimates"], "go"), stats.beta(1, 2))


def test_a_yearly_random_effect_agrees_with_jags_and_tmb(tmp_path):
    expected = json.loads((ROOT / "tests/reference/dipper_random.json").read_text())
    path = dipper(tmp_path, "phi: random(time)")

    def ours(records, key):
        if key == "mean_phi":
            return next(record for record in records if (record["name"], record["at"]) == ("phi", {}))
        return (
            find(records, "phi", time=int(key[4]))
            if "[" in key
            else find(records, key.replace("sigma", "sd(phi, time)"))
        )

    posterior, fit = document(msmodel.sample(path)), document(msmodel.fit(path))
    assert posterior["converged"]
    for key, (mean, sd) in expected["jags"].items():
        assert [ours(posterior["estimates"], key)[name] for name in ("mean", "sd")] == pytest.approx(
            [mean, sd], abs=0.1 * sd
        ), key
    assert (fit["minus2loglik"], fit["k"]) == (pytest.approx(expected["tmb"].pop("minus2loglik"), abs=1e-3), 3)
    for key, (estimate, se) in expected["tmb"].items():
        record = ours(fit["estimates"], key)
        assert (record["estimate"], record["se"]) == (pytest.approx(estimate, abs=1e-3), pytest.approx(se, rel=0.01)), (
            key
        )


def test_simulation_based_calibration(tmp_path):
    spec = """histories "h.csv" { occasions 1..4 }
    states a, b, dead; events 0, 1, 2, 3
    initial { pi * }
    transition { phi - *; - phi *; - - * }
    transition { * psi -; psi * -; - - * }
    event { * p -; * - p; * - - }
    event { * - - -; - delta - *; - - delta * }
    releases 15
    """
    path, names, random, ranks = write(tmp_path, spec), ["pi", "phi", "psi", "p", "delta"], np.random.default_rng(0), []
    for seed in range(100):
        truth = dict(zip(names, random.random(5).tolist(), strict=True))
        data = msmodel.simulate(path, given=truth, seed=seed)
        draws = msmodel.sample(path, data, chains=1, warmup=100, draws=99, seed=seed).posterior["posterior"]
        ranks.append([(draws[name].values[0, ::11] < truth[name]).sum() for name in names])
    for own in np.transpose(ranks):
        assert stats.chisquare(np.bincount(own // 2, minlength=5)).pvalue > 0.002


def test_the_same_seed_gives_the_same_draws_and_arviz_opens_them(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz
    path = SPECS / "cjs/model.msm"
    options = {"model": "phi(time) p(time)", "chains": 2, "draws": 150, "warmup": 150}
    one, same, other = (
        msmodel.sample(path, seed=seed, jobs=jobs, **options) for seed, jobs in ((3, 1), (3, 2), (4, 1))
    )
    assert one.to_json() == same.to_json()
    assert one.estimates["mean"][0] != other.estimates["mean"][0]
    opened = arviz.from_netcdf(one.save(tmp_path / "draws.nc")[0])
    assert opened.posterior["phi"].dims == ("chain", "draw", "time")
    assert float(opened.posterior["p"].sel(p_time=2013).mean()) == pytest.approx(
        find(document(one)["estimates"], "p", time=2013)["mean"]
    )
    assert opened.log_likelihood["data"].shape == (2, 150, 900)


def test_chains_that_disagree_are_warned_of_with_advice(tmp_path):
    path = write(tmp_path, 'table "t.csv"\ny ~ normal(root^2, 0.1)\nroot ~ normal(0, 5)', t_csv="y\n4\n")
    with pytest.warns(msmodel.ModelWarning, match="R-hat is up to .* the chains disagree"):
        assert not msmodel.sample(path, chains=8, draws=200).converged


def test_predictive_checks_find_a_missing_trap_effect():
    path = SPECS / "trap_dependence/model.msm"
    found = {
        name: msmodel.sample(path, model=name, checks=True, draws=300).checks.set_index("statistic").p
        for name in ("trap_effect", "no_effect")
    }
    assert found["trap_effect"].between(0.02, 0.98).all()
    assert found["no_effect"]["seen: after a sighting less after a miss"] < 0.01


def test_eight_schools_needs_no_rewriting(tmp_path):
    """The funnel of Rubin's (1981) data, against the exact marginal posterior of its scale."""
    y, se = np.array([28, 8, -3, 7, -1, 1, 18, 12]), np.array([15, 10, 16, 11, 9, 11, 10, 18])
    table = "school,y,se\n" + "".join(f"{n},{a},{b}\n" for n, (a, b) in enumerate(zip(y, se, strict=True)))
    spec = (
        'table "t.csv"\ny ~ normal(theta, se)\ntheta[school] ~ normal(mu, tau)\nmu ~ normal(0, 5)\ntau ~ halfnormal(10)'
    )
    found = document(msmodel.sample(write(tmp_path, spec, t_csv=table)))
    grid = np.linspace(0.025, 50, 1000)
    logs = [
        stats.multivariate_normal.logpdf(y, np.zeros(8), np.diag(se**2 + tau**2) + 25) - tau**2 / 200 for tau in grid
    ]
    assert found["converged"]
    assert find(found["estimates"], "tau")["mean"] == pytest.approx(special.softmax(logs) @ grid, abs=0.2)
