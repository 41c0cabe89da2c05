"""Models as textbooks write them, each against a likelihood written here. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit
from support import cjs, document, find, write

import msmodel
from msmodel.errors import InputError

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
    assert "fewer than 10" in str(fit(tmp_path, spec, site=site, year=year, count=counts.ravel() // 3)["warnings"])
    for name, value in {"lambda": np.exp(x[0]), "omega": expit(x[1]), "gamma": np.exp(x[2]), "p": expit(x[3])}.items():
        found = find(estimates, name)
        assert abs(found["estimate"] - value) < found["se"]  # the accuracy that the manual states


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
