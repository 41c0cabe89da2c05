"""Chains of counts, against a forward algorithm and a brute-force sum written here. All the data are simulated."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from symbolic.test_written_module import assert_same

import msmodel
from msmodel.errors import InputError

from support import SPECS, compile_spec, find, results, warned, write

CASE = Path(__file__).parent / "cases/dail-madsen-approximate"
LAST = 30
n = np.arange(LAST + 1)
FIRST = f"N[site, first] ~ poisson(lambda) upto {LAST}\n"
SEEN = "count ~ binomial(N, p)\n"
OPEN = "use dail_madsen\n" + FIRST


def counts(sites=5, years=4, seed=0):
    random = np.random.default_rng(seed)
    sizes = [random.poisson(3, sites)]
    for _ in range(years - 1):
        sizes.append(random.binomial(sizes[-1], 0.6) + random.poisson(1.2, sites))
    site, time, visit = np.indices((sites, years, 2)).reshape(3, -1)
    seen = random.binomial(np.array(sizes)[time, site], 0.6).astype(float)
    forest, rain = random.normal(size=sites).round(2), random.normal(size=(sites, years)).round(2)
    columns = {"site": site + 1, "time": time + 1, "visit": visit + 1, "count": seen}
    return pd.DataFrame(columns | {"forest": forest[site], "rain": rain[site, time]})


def spec(folder, text, table):
    return write(folder, f'table "t.csv"\n{text}\n', t_csv=table.to_csv(index=False, na_rep="NA"))


def at_some_point(folder, text, table):
    """The log-likelihood at an arbitrary point, and the values of the parameters there."""
    compiled = compile_spec(spec(folder, text, table))
    point = np.random.default_rng(1).normal(0, 0.4, compiled.size)
    values = {}
    for quantity in compiled.quantities:
        key = (quantity.name, quantity.at["term"]) if "term" in quantity.at else (quantity.name, *quantity.at.values())
        values[key if quantity.at else quantity.name] = compiled.program(quantity.nodes).values(point)[0]
    return compiled.log_likelihood(point)[0], values


def forward(table, first, moves, p, years=4):
    """Each site's likelihood. `first(site)` and `moves(site, year before)` give chances over `n`."""
    found = []
    for site, rows in table.dropna(subset="count").groupby("site"):
        chances = first(site)
        for year in range(1, years + 1):
            seen = stats.binom.pmf(rows["count"][rows.time == year].to_numpy()[:, None], n, p).prod(axis=0)
            chances = (chances if year == 1 else chances @ moves(site, year - 1)) * seen
        found.append(chances.sum())
    return np.array(found)


def survive_and_join(omega, gains):
    """`gains` is the mean number of recruits, which may differ with last year's count."""
    gains = np.broadcast_to(gains, n.shape)
    return np.array([np.convolve(stats.binom.pmf(n, m, omega), stats.poisson.pmf(n, gains[m]))[n] for m in n])


def grow(means):
    return stats.poisson.pmf(n, means[:, None])


DYNAMICS = {
    "constant": (OPEN, lambda v: survive_and_join(v["omega"], v["gamma"])),
    "recruits in proportion": (
        OPEN + "G[site, time] ~ poisson(gamma * N[time - 1])",
        lambda v: survive_and_join(v["omega"], v["gamma"] * n),
    ),
    "three addends": (
        OPEN + "G[site, time] ~ poisson(gamma * N[time - 1])\nI[site, time] ~ poisson(iota)\nN[site, time] = S + G + I",
        lambda v: survive_and_join(v["omega"], v["gamma"] * n + v["iota"]),
    ),
    "trend": (FIRST + SEEN + "N[site, time] ~ poisson(N[time - 1] * r)", lambda v: grow(n * v["r"])),
    "trend over the structure": (OPEN + "N[site, time] ~ poisson(N[time - 1] * r)", lambda v: grow(n * v["r"])),
    "Ricker with immigration": (
        FIRST
        + SEEN
        + "next = N * exp(r * (1 - N / 5)) + iota\nN[site, time] ~ poisson(next[time - 1])\niota ~ gamma(1, 1)",
        lambda v: grow(n * np.exp(v["r"] * (1 - n / 5)) + v["iota"]),
    ),
    "negative binomial": (
        FIRST + SEEN + "N[site, time] ~ negbinomial(N[site, time - 1] + 1, k)",
        lambda v: stats.nbinom.pmf(n, v["k"], v["k"] / (v["k"] + n[:, None] + 1)),
    ),
    "none die": (OPEN + "fix omega = 1", lambda v: survive_and_join(1, v["gamma"])),
    "all die": (OPEN + "fix omega = 0", lambda v: survive_and_join(0, v["gamma"])),
    "releases": (
        OPEN + "N[site, time] = S + G + 1",
        lambda v: survive_and_join(v["omega"], v["gamma"]) @ np.eye(LAST + 1, k=1),
    ),
}


@pytest.mark.parametrize("name", DYNAMICS)
def test_the_likelihood_is_the_forward_algorithms(tmp_path, name):
    (text, moves), table = DYNAMICS[name], counts()
    found, v = at_some_point(tmp_path, text, table)
    matrix = moves(v)
    wanted = forward(table, lambda _: stats.poisson.pmf(n, v["lambda"]), lambda *_: matrix, v["p"])
    assert found == pytest.approx(np.log(wanted).sum(), abs=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        OPEN + "G[site, time] ~ poisson(gamma[time - 1] * N[time - 1])\nN[site, time] = S + G + 1\ngamma: rain",
        OPEN + "suitable[site] ~ bernoulli(psi)\nG[site, time] ~ poisson(suitable * gamma)\nlambda: forest",
    ],
)
def test_the_written_module_has_the_same_likelihood(tmp_path, text):
    assert_same(compile_spec(spec(tmp_path, text, counts(3, 3))), tmp_path, points=1)


def test_covariates_hold_where_visits_and_years_are_missing(tmp_path):
    """An interval takes the covariate of the year that starts it."""
    table = counts()
    forest, rain = table.groupby("site").forest.first(), table.groupby(["site", "time"]).rain.first()
    table.loc[[3, 10, 11, 16, 17], "count"] = np.nan
    table = table[(table.site != 5) | (table.time != 4)].sample(frac=1, random_state=0)
    text = OPEN + "a ~ flat()\nb ~ flat()\nlambda = exp(1 + a * forest)\ngamma = exp(b * rain)\nomega: time"
    found, v = at_some_point(tmp_path, text, table)
    wanted = forward(
        table,
        lambda site: stats.poisson.pmf(n, np.exp(1 + v["a"] * forest[site])),
        lambda site, year: survive_and_join(v["omega", year], np.exp(v["b"] * rain[site, year])),
        v["p"],
    )
    assert ("omega", 4) not in v
    assert found == pytest.approx(np.log(wanted).sum(), abs=1e-7)


def test_a_year_that_no_site_has_is_still_a_step(tmp_path):
    table = counts().query("time != 2")
    found, v = at_some_point(tmp_path, OPEN + "index time = 1..4\nomega: forest", table)
    omega = {site: v["omega", forest] for site, forest in table.groupby("site").forest.first().items()}
    wanted = forward(
        table, lambda _: stats.poisson.pmf(n, v["lambda"]), lambda i, _: survive_and_join(omega[i], v["gamma"]), v["p"]
    )
    assert found == pytest.approx(np.log(wanted).sum(), abs=1e-7)
    assert warned(results(msmodel.check, spec(tmp_path, OPEN, table)), "index time = 1..4")


def test_one_site_needs_no_index(tmp_path):
    table = counts(1, 12)
    text = f"N[first] ~ poisson(lambda) upto {LAST}\nN[time] ~ poisson(r * N[time - 1] + 1)\nr ~ gamma(1, 1)\n{SEEN}"
    found, v = at_some_point(tmp_path, text, table[["time", "count"]])
    wanted = forward(table, lambda _: stats.poisson.pmf(n, v["lambda"]), lambda *_: grow(v["r"] * n + 1), v["p"], 12)
    assert found == pytest.approx(np.log(wanted).sum(), abs=1e-7)


def test_one_long_series_estimates_several_parameters(tmp_path):
    found = results(msmodel.fit, spec(tmp_path, OPEN, counts(1, 25)), starts=2, profile="none")
    assert found["k"] == 4


def test_zero_inflation_by_site(tmp_path):
    table = counts()
    table.loc[table.site == 2, "count"] = 0
    text = f"""use dail_madsen
    suitable[site] ~ bernoulli(psi)
    N[site, first] ~ poisson(suitable * lambda) upto {LAST}
    G[site, time] ~ poisson(suitable * gamma)"""
    found, v = at_some_point(tmp_path, text, table)
    matrix = survive_and_join(v["omega"], v["gamma"])
    suitable = forward(table, lambda _: stats.poisson.pmf(n, v["lambda"]), lambda *_: matrix, v["p"])
    empty = table.groupby("site")["count"].max().to_numpy() == 0
    assert found == pytest.approx(np.log(v["psi"] * suitable + (1 - v["psi"]) * empty).sum(), abs=1e-7)


def test_a_finer_unknown_is_summed_first(tmp_path):
    """Thinning twice is thinning once."""
    table = counts()
    text = OPEN + f"near[site, time, visit] ~ binomial(N, 0.8) upto {LAST}\ncount ~ binomial(near, p)"
    found, v = at_some_point(tmp_path, text, table)
    matrix = survive_and_join(v["omega"], v["gamma"])
    wanted = forward(table, lambda _: stats.poisson.pmf(n, v["lambda"]), lambda *_: matrix, 0.8 * v["p"])
    assert found == pytest.approx(np.log(wanted).sum(), abs=1e-7)


def test_a_chain_of_bernoulli_states_is_the_sum_over_its_paths(tmp_path):
    table = counts().assign(count=lambda rows: 1 * (rows["count"] > 2))
    text = """z[site, first] ~ bernoulli(psi)
    z[site, time] ~ bernoulli(z[time - 1] * phi + (1 - z[time - 1]) * gamma)
    count ~ bernoulli(z * p)
    phi ~ beta(1, 1); gamma ~ beta(1, 1); p ~ beta(1, 1)"""
    found, v = at_some_point(tmp_path, text, table)
    paths = np.array(list(itertools.product([0, 1], repeat=4)))
    chances = np.column_stack([np.full(16, v["psi"]), np.where(paths[:, :-1], v["phi"], v["gamma"])])
    seen = stats.bernoulli.pmf(table["count"].to_numpy().reshape(5, 1, 4, 2), paths[..., None] * v["p"])
    wanted = seen.prod(axis=(2, 3)) @ stats.bernoulli.pmf(paths, chances).prod(axis=1)
    assert found == pytest.approx(np.log(wanted).sum(), abs=1e-9)


def test_abundance_given_the_data_is_that_of_brute_force(tmp_path):
    table = counts(4, 3)
    path = spec(tmp_path, OPEN + "fix omega = 0.6\nfix p = 0.6", table)
    fitted = results(msmodel.fit, path, starts=2)["estimates"]
    lam, gamma = (find(fitted, name)["estimate"] for name in ("lambda", "gamma"))
    moves = survive_and_join(0.6, gamma)
    seen = stats.binom.pmf(table["count"].to_numpy().reshape(4, 3, 2, 1), n, 0.6).prod(axis=2)
    joint = np.einsum("a,ab,bc,ia,ib,ic->iabc", stats.poisson.pmf(n, lam), moves, moves, *seen.swapaxes(0, 1))
    decoded = results(msmodel.decode, path)["summed"]
    for year, others in enumerate([(2, 3), (1, 3), (1, 2)], 1):
        chances = joint.sum(axis=others) / joint.sum(axis=(1, 2, 3))[:, None]
        means, total = chances @ n, find(fitted, "abundance", time=year)
        assert total["estimate"] == pytest.approx(means.sum(), rel=1e-6)
        assert 1 < total["se"] ** 2 / (chances @ n**2 - means**2).sum() < 1.5  # the parameters add their own error
        assert find(decoded, "N", site=2, time=year)["estimate"] == pytest.approx(means[1], rel=1e-4)


def test_the_case_gives_its_right_result_and_approximate_warns(tmp_path):
    shutil.copy(CASE / "d.csv", tmp_path)
    path = write(tmp_path, (CASE / "model.msm").read_text().replace(" approximate", ""))
    found = results(msmodel.fit, path, starts=2)
    gamma, omega = (find(found["estimates"], name) for name in ("gamma", "omega"))
    assert (gamma["estimate"], gamma["se"]) == pytest.approx((2.34, 0.31), abs=0.005)
    assert (omega["estimate"], omega["se"]) == pytest.approx((0.833, 0.022), abs=0.0005)
    assert not found["warnings"]
    assert any("summed exactly" in note.message for note in compile_spec(CASE / "model.msm").notes)


def test_the_sum_is_widened_until_it_is_not_felt(tmp_path):
    table, text = counts(), "use dail_madsen\nfix p = 0.06\nfix omega = 0.6\n"
    free, wide, short = (
        results(msmodel.fit, spec(tmp_path, text + first, table), starts=2, profile="none")
        for first in ("", FIRST.replace("30", "150"), FIRST)
    )
    assert free["minus2loglik"] == pytest.approx(wide["minus2loglik"], abs=1e-3)
    assert warned(short, "raise `upto`")
    assert not warned(free, "cut")


def test_survival_can_lie_on_its_boundary(tmp_path):
    table = counts().assign(count=lambda rows: rows.site + rows.time // 2)
    found = results(msmodel.fit, spec(tmp_path, OPEN + "fix p = 0.9", table), starts=2)
    omega = find(found["estimates"], "omega")
    assert (omega["estimate"], omega["flag"], found["converged"]) == (1, "boundary", True)


def test_simulated_counts_have_the_chains_means():
    design = pd.DataFrame(itertools.product(range(3000), [1, 2, 3]), columns=["site", "time"])
    drawn = msmodel.simulate(SPECS / "dail_madsen/simulate.msm", design.assign(forest=1.0, count=np.nan))
    means = [np.exp(1.7)]
    for _ in range(2):
        means.append(0.7 * means[-1] + 1)
    wide = drawn.pivot(index="site", columns="time", values="count")
    assert wide.mean().to_numpy() == pytest.approx(0.6 * np.array(means), abs=4 * (0.6 * means[0] / 3000) ** 0.5)
    assert wide.cov().loc[1, 2] == pytest.approx(0.6**2 * 0.7 * means[0], abs=0.25)


def test_pearsons_statistic_uses_the_chains_moments(tmp_path):
    """A Poisson start stays Poisson."""
    table = counts()
    compiled = compile_spec(spec(tmp_path, OPEN + "fix lambda = 3\nfix omega = 0.5\nfix gamma = 1", table))
    means = expit(0.3) * np.array([3, 2.5, 2.25, 2.125])[table.time - 1]
    found = compiled.pearson(compiled.dataset, np.array([0.3]))["count"]
    assert found == pytest.approx(((table["count"] - means) ** 2 / means).sum())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("G[site, time] ~ poisson(gamma * sum(N[time - 1] over site))", "joins the chains"),
        ("G[site, time] ~ poisson(gamma * N[site - 1, time - 1])", "joins the chains"),
        ("count ~ poisson(sum(N over site))", "joins the chains"),
        ("G[time] ~ poisson(gamma)", "the same indices"),
        ("G[site, time] ~ poisson(gamma * N[time - 2])", r"`N\[time - 1\]` alone"),
        ("G[site, time] ~ poisson(gamma * S)", "independent draws"),
        ("N[site, time] = S - G", "independent draws"),
        ("G[site, time] ~ poisson(gamma) approximate", "each part of it"),
        ("count ~ binomial(N[time - 1], p)", "only its own lines"),
        ("count ~ binomial(S, p)", "only `N` can be used"),
        ("derive recruits = sum(G over site)", "only `N` can be used"),
        ("derive all = sum(N over time)", "wrong standard error"),
        ("derive growth = N / N[time - 1]", "summed out"),
        ("G: forest", "each part of it"),
        ("lambda: visit", "cannot vary with `visit`"),
        ("N[site, first] ~ poisson(lambda) upto 5000", "`approximate`"),
        ("N[site, first] ~ poisson(lambda) upto 2", "raise `upto`"),
    ],
)
def test_what_is_out_of_reach_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        compile_spec(spec(tmp_path, f"use dail_madsen\n{text}", counts()))


def test_a_chain_needs_a_start_and_counts_that_can_be_summed(tmp_path):
    with pytest.raises(InputError, match=r"add `N\[first\] ~"):
        compile_spec(spec(tmp_path, SEEN + "N[site, time] ~ poisson(N[time - 1])", counts()))
    with pytest.raises(InputError, match="counts so large"):
        compile_spec(spec(tmp_path, "use dail_madsen", counts().assign(count=5000)))


@pytest.mark.parametrize("column", ["year", "Season"])
def test_a_column_of_years_gets_its_remedy(tmp_path, column):
    path = spec(tmp_path, "use dail_madsen", counts().rename(columns={"time": column}))
    with pytest.raises(InputError, match=f"{{ rename {column} = time }}"):
        compile_spec(path)
    path.write_text(f'table "t.csv" {{ rename {column} = time }}\nuse dail_madsen')
    assert compile_spec(path).size == 4
