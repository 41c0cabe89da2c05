"""Models as textbooks write them, each against a likelihood written here. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

import msmodel
from msmodel.errors import InputError

from support import cjs, document, find, write

COUNTS = np.array([31, 44, 40, 57, 52, 66, 61, 70, 64, 75])


def fit(folder, spec, **columns):
    path = write(folder, f'table "t.csv"\n{spec}\n', t_csv=pd.DataFrame(columns).to_csv(index=False, na_rep="NA"))
    return document(msmodel.fit(path, jobs=1, starts=2))


def best(log_likelihood, start):
    found = optimize.minimize(lambda x: -log_likelihood(x), start, method="BFGS")
    return 2 * found.fun, found.x


def test_dail_madsen_is_near_the_exact_sum(tmp_path):
    random = np.random.default_rng(0)
    sizes = [random.poisson(15, 15)]
    for _ in range(3):
        sizes.append(random.binomial(sizes[-1], 0.6) + random.poisson(6, 15))
    counts = random.binomial(np.array(sizes).T[..., None], 0.7, (15, 4, 3))
    n = np.arange(60)

    def exact(x):
        moves = stats.binom.pmf(n, n[:, None], expit(x[1])) @ stats.poisson.pmf(n - n[:, None], np.exp(x[2]))
        seen = stats.binom.pmf(n[:, None], n, expit(x[3]))[counts].prod(axis=2)
        chances = stats.poisson.pmf(n, np.exp(x[0])) * seen[:, 0]
        for year in range(1, 4):
            chances = chances @ moves * seen[:, year]
        return np.log(chances.sum(axis=1)).sum()

    spec = """
    N[site, first] ~ poisson(lambda)
    S[site, year] ~ binomial(N[year - 1], omega) approximate
    G[site, year] ~ poisson(gamma) approximate
    N[site, year] = S + G
    count ~ binomial(N, p)
    """
    site, year, _ = np.indices(counts.shape).reshape(3, -1)
    estimates = fit(tmp_path, spec, site=site, year=year, count=counts.ravel())["estimates"]
    x = best(exact, [2.7, 0.4, 1.8, 0.8])[1]
    for name, value in {"lambda": np.exp(x[0]), "omega": expit(x[1]), "gamma": np.exp(x[2]), "p": expit(x[3])}.items():
        found = find(estimates, name)
        assert abs(found["estimate"] - value) < found["se"]


def test_removals_are_poisson_once_abundance_is_summed_out(tmp_path):
    counts = np.random.default_rng(0).poisson([5, 3, 1.8], (12, 3))
    spec = "N[site] ~ poisson(lambda)\ny1 ~ binomial(N, p)\ny2 ~ binomial(N - y1, p)\ny3 ~ binomial(N - y1 - y2, p)"
    result = fit(tmp_path, spec, site=range(12), y1=counts[:, 0], y2=counts[:, 1], y3=counts[:, 2])
    wanted = best(lambda x: stats.poisson.logpmf(counts, np.exp(x[0] + x[1] * np.arange(3))).sum(), [1, 0])[0]
    assert result["minus2loglik"] == pytest.approx(wanted, abs=1e-4)


def test_a_recursion_reads_its_own_start(tmp_path):
    spec = """
    N[first] ~ uniform(1, 500)
    N[year] = N[year - 1] + a - b * (N[year - 1] - N[first])
    count ~ poisson(N)
    half = N / 2
    derive gain = half[last] - half[first]
    """
    result = fit(tmp_path, spec, year=range(10), count=COUNTS)

    def sizes(x):
        return x[0] + x[1] / x[2] * (1 - (1 - x[2]) ** np.arange(10))

    wanted, x = best(lambda x: stats.poisson.logpmf(COUNTS, sizes(x)).sum(), [30, 9, 0.2])
    assert result["minus2loglik"] == pytest.approx(wanted, abs=1e-4)
    assert find(result["estimates"], "gain")["estimate"] == pytest.approx(np.ptp(sizes(x)) / 2, abs=0.01)


def test_only_what_follows_the_index_has_a_first_value(tmp_path):
    spec = "N[first] = N0\nN[year] = N[year - 1] * g[first]\ncount ~ poisson(N)"
    with pytest.raises(InputError, match="`g` does not follow `year`"):
        fit(tmp_path, spec, year=range(10), count=COUNTS)


@pytest.mark.parametrize("more", ["", "correlate phi, p over time"])
def test_a_deviation_fixed_at_0_is_no_random_effect(tmp_path, more):
    histories = "1111 9;\n1101 25;\n1000 30;\n0110 4;\n0101 22;\n0100 20;\n0011 18;\n0010 9;\n1100 12;\n"
    plain, fixed = (
        document(msmodel.fit(cjs(tmp_path, histories, f"p: random(time)\n{rest}"), jobs=1, starts=2))
        for rest in ("", f"phi: random(time)\nfix sd(phi) = 0\n{more}")
    )
    assert fixed["k"] == plain["k"] == 3
    assert fixed["minus2loglik"] == pytest.approx(plain["minus2loglik"], abs=1e-5)


def test_a_recursion_reads_the_counts(tmp_path):
    counts = np.random.default_rng(0).poisson([5, 3, 1.8], (12, 3))
    spec = """
    N[site] ~ poisson(lambda)
    gone[site, first] = 0
    gone[site, pass] = gone[pass - 1] + count[pass - 1]
    count ~ binomial(N - gone, p)
    """
    sites, passes = np.indices(counts.shape).reshape(2, -1)
    result = fit(tmp_path, spec, site=sites, count=counts.ravel(), **{"pass": passes})
    wanted = best(lambda x: stats.poisson.logpmf(counts, np.exp(x[0] + x[1] * np.arange(3))).sum(), [1, 0])[0]
    assert result["minus2loglik"] == pytest.approx(wanted, abs=1e-4)
    with pytest.raises(InputError, match="cannot be simulated"):
        msmodel.simulate(tmp_path / "spec.msm")


@pytest.mark.parametrize("mean", ["mu: elevation", "mu: scale(elevation)", "mu = a + b * elevation"])
def test_a_site_has_one_missing_covariate_for_all_its_rows(tmp_path, mean):
    random = np.random.default_rng(0)
    elevation = random.normal(2, 1, 12)
    y = random.normal(1 + elevation[:, None], 0.5, (12, 3))
    elevation[:3] = np.nan

    def exact(x):
        a, b, centre, spread, error = *x[:3], *np.exp(x[3:])
        lacking = stats.multivariate_normal.logpdf(y[:3] - a - b * centre, cov=(b * spread) ** 2 + error**2 * np.eye(3))
        known = stats.norm.logpdf(y[3:], a + b * elevation[3:, None], error).sum()
        return lacking.sum() + known + stats.norm.logpdf(elevation[3:], centre, spread).sum()

    spec = f"{mean}\ny ~ normal(mu, error)\nelevation ~ normal(centre, spread)"
    columns = {"site": np.arange(12).repeat(3), "elevation": elevation.repeat(3), "y": y.ravel()}
    result = fit(tmp_path, spec, **columns)
    assert result["minus2loglik"] == pytest.approx(best(exact, [1, 1, 2, 0, -1])[0], abs=1e-4)
    assert result["k"] == 5
    with pytest.raises(InputError, match="only as a number"):
        fit(tmp_path, spec.replace(mean, "mu: factor(elevation)"), **columns)


def test_latent_states_read_a_covariate_with_gaps(tmp_path):
    rain = np.array([0.1, 1.2, np.nan, 1.4, -0.6, np.nan, -0.2, 0.5, -0.4, 0.9])
    spec = """
    x[first] = x0
    x[year] ~ normal(x[year - 1] + b * rain, 0.1)
    count ~ lognormal(x, 0.05)
    rain ~ normal(m, 1)
    """
    result = fit(tmp_path, spec, year=range(10), count=COUNTS, rain=rain)
    steps, gaps = np.tril(np.ones((10, 10)))[:, 1:], np.isnan(rain[1:])

    def exact(x):
        mean = x[0] + x[1] * steps @ np.where(gaps, x[2], rain[1:])
        covariance = steps @ np.diag(0.1**2 + gaps * x[1] ** 2) @ steps.T + 0.05**2 * np.eye(10)
        counts = stats.multivariate_normal.logpdf(np.log(COUNTS), mean, covariance) - np.log(COUNTS).sum()
        return counts + np.nansum(stats.norm.logpdf(rain, x[2]))

    assert result["minus2loglik"] == pytest.approx(best(exact, [3, 0.2, 0])[0], abs=1e-4)


def test_a_whole_derive_at_a_level_needs_no_brackets(tmp_path):
    spec = "mu: half\ncount ~ poisson(mu)\nderive late = mu at half(b)"
    result = fit(tmp_path, spec, half=list("aaaaabbbbb"), count=COUNTS)
    assert find(result["estimates"], "late")["estimate"] == pytest.approx(COUNTS[5:].mean(), rel=1e-5)


@pytest.mark.parametrize("command", [msmodel.fit, msmodel.rank])
def test_printed_results_say_that_counts_are_approximate(tmp_path, command):
    spec = 'table "t.csv"\nN[first] ~ poisson(30)\nN[year] ~ poisson(N[year - 1] * g) approximate\ncount ~ poisson(N)'
    path = write(tmp_path, spec, t_csv=pd.DataFrame({"year": range(10), "count": COUNTS}).to_csv(index=False))
    assert "the counts N are approximate" in repr(command(path, jobs=1, starts=2))
