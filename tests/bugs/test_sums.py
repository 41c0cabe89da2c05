"""Sums that are long, wide, cut or refused; and unknown vectors and matrices."""

import numpy as np
import pytest
from scipy import special, stats

import msmodel
from msmodel import InputError
from msmodel.bugs import limits

from bugs_support import errors_apart, posterior, target_of, values_at
from support import ROOT

COUNTS = """model {
  mean ~ dgamma(2, 0.01)
  for (i in 1:3) { N[i] ~ dpois(mean); y[i] ~ dbin(0.1, N[i]) }
}"""


def test_a_cut_is_widened_until_it_does_not_matter():
    """Thinned counts are Poisson, so the mean has a gamma posterior, and N is y plus those missed."""
    data = {"y": [8, 12, 10]}
    assert target_of(COUNTS, data).cuts[0].last < 50
    found = posterior(COUNTS, data, "mean,N")
    assert errors_apart(found["mean"], 32 / 0.31) < 4
    assert errors_apart(found["N[2]"], 12 + 0.9 * 32 / 0.31) < 4
    assert msmodel.fit(COUNTS, data).estimates["estimate"][0] == pytest.approx(100, rel=1e-3)


def test_a_count_far_beyond_the_first_cut_is_found():
    """Absence explains the 0 well, and no value up to the first cut has any chance."""
    text = "model { z ~ dbern(0.5); N ~ dpois(300 * z); y ~ dbin(0.002, N) }"
    assert errors_apart(posterior(text, {"y": 0}, "z")["z"], special.expit(-0.6)) < 4


@pytest.mark.parametrize(("prior", "is_felt"), [("0.1, 0.2", False), ("3, 6", True)])
def test_a_count_that_is_an_index_stops_where_its_table_does(prior, is_felt):
    text = f"model {{ m ~ dunif({prior}); d ~ dpois(m); y ~ dbern(r[d + 1]) }}"
    result = msmodel.sample(text, {"y": 1, "r": np.linspace(0.9, 0.2, 8)}, chains=1, draws=100)
    assert any("`d` is summed up to 7" in warning for warning in result.warnings) == is_felt


def test_a_tree_is_taken_branch_by_branch():
    text = """model {
      a ~ dunif(0, 1); member ~ dbern(0.7)
      for (s in 1:40) {
        site[s] ~ dbern(member * a)
        for (j in 1:3) { there[s, j] ~ dbern(site[s] * 0.6); y[s, j] ~ dbin(there[s, j] * 0.3, 2) }
      }
    }"""
    missed = (0.4 + 0.6 * 0.7**2) ** 3
    expected = np.log(0.3 + 0.7 * (0.5 + 0.5 * missed) ** 40)
    assert target_of(text, {"y": np.zeros((40, 3))}).log_likelihood(np.zeros(1))[0] == pytest.approx(expected)


def test_two_chains_that_are_seen_together_advance_together():
    text = """model {
      a[1] ~ dbern(0.5); b[1] ~ dbern(0.5)
      for (t in 2:40) { a[t] ~ dbern(0.5 + 0 * a[t - 1] + 0.1 * (a[t - 1] > 1)); b[t] ~ dbern(0.5 + (b[t - 1] > 1)) }
      for (t in 1:40) { y[t] ~ dbern(a[t] * b[t]) }
    }"""
    assert target_of(text, {"y": np.zeros(40)}).log_likelihood(np.zeros(1))[0] == pytest.approx(40 * np.log(0.75))


@pytest.mark.parametrize("term", ["dbern(0.4 + 0.001 * z)", "dpois(1000 + 0.001 * z)"])
def test_a_sum_that_underflows_and_its_states(term):
    text = f"model {{ z ~ dbern(0.5); for (i in 1:2000) {{ y[i] ~ {term} }} }}"
    each = np.log([0.6, 0.599]) if "dbern" in term else np.array([-1000, -1000.001])
    target = target_of(text, {"y": np.zeros(2000)}, ["z"])
    assert target.log_likelihood(np.zeros(1))[0] == pytest.approx(special.logsumexp(2000 * each) + np.log(0.5))
    assert target.draw_quantities(np.zeros((1, 4000, 1))).mean() == pytest.approx(
        special.softmax(2000 * each)[1], abs=0.02
    )


def test_a_probability_that_is_always_1_meets_no_wall():
    text = """model {
      for (t in 1:4) { beta[t] ~ dgamma(1, 1); b[t] <- beta[t] / sum(beta) }
      last ~ dbern(b[4] / (1 - sum(b[1:3])))
    }"""
    assert not target_of(text, {"last": 1}).log_likelihood.totals(np.random.default_rng(1).normal(size=(50, 4))).any()


def test_weights_that_nearly_add_to_1_are_still_divided():
    text = "model { p ~ dunif(0, 1); for (t in 1:200) { w[t] <- p * prod(rep(1 - p, t)) / (1 - p) } y ~ dcat(w) }"
    target = target_of(text, {"y": 1})
    p = values_at(target, [-6])["p"]
    assert target.log_likelihood(np.array([-6]))[0] == pytest.approx(np.log(p / (1 - (1 - p) ** 200)))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("for (i in 1:40) { z[i] ~ dbern(0.5) } y ~ dpois(sum(z))", "z cannot be summed out.* 100,000"),
        ("N ~ dpois(9); S ~ dbin(0.5, N); G ~ dpois(2); y ~ dpois(S + G + N)", "`--approximate N,S,G`"),
        ("for (i in 1:1e5) { for (j in 1:1e5) { x[i, j] <- y } }", "the limit on nodes"),
        ("x[1e9] <- y", "the limit on nodes"),
        ("n[1:2] ~ dmulti(c(1, 1), 3); y ~ dpois(n[1])", "unknown `dmulti`"),
        ("u ~ dunif(1, 2); y ~ dpois(table[trunc(u)]); table <- c(1, 2)", "makes the density jump"),
    ],
)
def test_what_cannot_be_summed_is_refused_with_its_line(body, message):
    with pytest.raises(InputError, match=f"bug:1:.*{message}"):
        target_of(f"model {{ {body} }}", {"y": 1})


def test_a_rounded_first_count_can_be_approximated_by_name():
    text = "model { n ~ dunif(50, 150); N <- round(n); S ~ dbin(0.5, N); y ~ dpois(S) }"
    size, survivors = np.meshgrid(np.arange(50, 151), np.arange(151))
    weights = stats.binom.pmf(survivors, size, 0.5) * stats.poisson.pmf(45, survivors)
    found = posterior(text, {"y": 45}, "N", approximate="N,S")["N"]
    assert found["mean"] == pytest.approx(np.average(size, weights=weights), abs=0.2 * found["sd"])


def test_a_continuous_unknown_can_depend_on_a_state():
    text = "model { z ~ dbern(0.3); x ~ dnorm(2 * z, 1); y ~ dnorm(x, 1) }"
    chances = np.array([0.7, 0.3]) * stats.norm.pdf(1.5, [0, 2], 2**0.5)
    found, chance = posterior(text, {"y": 1.5}, "z,x"), chances[1] / chances.sum()
    assert errors_apart(found["z"], chance) < 4
    assert errors_apart(found["x"], 0.75 + chance) < 4


@pytest.mark.parametrize(
    ("written", "law"), [("dgamma(3, 1)", stats.gamma(3)), ("dlnorm(1, 1)", stats.lognorm(1, scale=np.e))]
)
def test_a_censored_value_is_drawn_within_its_interval(written, law):
    text = f"model {{ for (i in 1:3) {{ t[i] ~ {written}; class[i] ~ dinterval(t[i], c(1, 4)) }} }}"
    found = posterior(text, {"class": [0, 1, 2]}, "t")
    for cell, ends in enumerate([(0, 1), (1, 4), (4, np.inf)], 1):
        assert errors_apart(found[f"t[{cell}]"], law.expect(lb=ends[0], ub=ends[1], conditional=True)) < 4


def test_unknown_vectors_and_matrices_have_their_conjugate_posteriors():
    text = """model {
      P ~ dwish(R, 4); V <- inverse(P); m ~ dmnorm(c(1, 0), R); shares ~ ddirch(c(1, 0, 2, 1))
      for (i in 1:6) { x[i, ] ~ dmnorm(c(0, 0), P); y[i, ] ~ dmnorm.vcov(m, R) }
      n ~ dmulti(shares, 9)
    }"""
    scale, (x, y) = np.array([[2, 0.8], [0.8, 1]]), np.random.default_rng(1).normal(size=(2, 6, 2))
    found = posterior(text, {"R": scale, "x": x, "y": y, "n": [5, 0, 1, 3]}, "P,V,m,shares")
    precision = 6 * np.linalg.inv(scale)
    means = {
        "P": 10 * np.linalg.inv(scale + x.T @ x),
        "V": (scale + x.T @ x) / 7,
        "m": np.linalg.solve(scale + precision, scale @ [1, 0] + precision @ y.mean(axis=0)),
        "shares": np.array([6, 0, 3, 4]) / 13,
    }
    for name, array in means.items():
        for index, mean in np.ndenumerate(array):
            assert errors_apart(found[f"{name}[{','.join(str(i + 1) for i in index)}]"], mean) < 4


def test_the_density_of_an_observed_matrix():
    scale, x = np.array([[2, 0.8], [0.8, 1]]), np.array([[1, -0.3], [-0.3, 2]])
    found = target_of("model { x ~ dwish(R, 5) }", {"x": x, "R": scale}).log_likelihood(np.zeros(1))[0]
    assert found == pytest.approx(stats.wishart(5, np.linalg.inv(scale)).logpdf(x))


def test_the_manual_has_every_limit():
    manual = (ROOT / "docs/bugs.md").read_text(encoding="utf-8")
    assert all(f"| {limit.most:,} |" in manual for limit in vars(limits).values() if isinstance(limit, limits.Limit))


@pytest.mark.parametrize("written", ["dnegbin(r / (r + 2 * z[i]), r)", "dnegbin(r / (r + 2), r * z[i])"])
def test_both_ways_to_inflate_a_negative_binomial(written):
    text = f"model {{ r ~ dunif(0, 6); for (i in 1:2) {{ z[i] ~ dbern(0.4); y[i] ~ {written} }} }}"
    expected = np.log([0.6, 0] + 0.4 * stats.nbinom.pmf([0, 2], 3, 0.6)).sum()
    assert target_of(text, {"y": [0, 2]}).log_likelihood(np.zeros(1))[0] == pytest.approx(expected)


def test_unknowns_can_be_sorted():
    text = "model { for (k in 1:4) { x[k] ~ dnorm(0, 1) } v <- sort(x); y ~ dnorm(v[2], 1) }"
    assert list(values_at(target_of(text, {"y": 0}, ["v"]), [3, -1, 2, 0]).values()) == [-1, 0, 2, 3]


@pytest.mark.parametrize("written", ["dbin(0.9, N)", "dnorm(N, 0.01)"])
def test_a_count_that_is_too_large_to_sum_is_refused(written):
    with pytest.raises(InputError, match="`N` may be above 5,000"):
        posterior(f"model {{ N ~ dpois(9000); y ~ {written} }}", {"y": 8500}, "N", draws=20, warmup=20)
