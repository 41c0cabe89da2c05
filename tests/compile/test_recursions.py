"""Recursions, and data that are matched by `time`, against closed forms and sums over whole numbers."""

import numpy as np
import pytest
from scipy import optimize, stats

import msmodel
from msmodel.errors import InputError

from support import document, find, write

pytestmark = pytest.mark.filterwarnings("ignore::msmodel.ModelWarning")
COUNTS = [20, 17, 25, 31, 24, 36, 29, 41, 33, 30, 44, 38]
TABLE = "year,count\n" + "".join(f"{year},{count}\n" for year, count in enumerate(COUNTS, 1))
WALK = (
    'table "t.csv"\nx[first] ~ normal(3, 10)\nx[year] ~ normal(x[year - 1] + drift, 0.1)\ncount ~ lognormal(x, 0.2)\n'
)
BIRDS = "ch,count\n1100,9\n1000,20\n1010,4\n0110,8\n0100,15\n0011,7\n0010,11\n1101,3\n"


def fit(folder, spec, **files):
    return document(msmodel.fit(write(folder, spec, **{"t_csv": TABLE} | files), jobs=1, starts=2, profile="none"))


def test_growth_rates_are_averaged_over_the_years_that_have_one(tmp_path):
    lines = "derive r = x - x[year - 1]\nderive mean_r = mean(r over year)\nderive total = prod(exp(r) over year)"
    records = fit(tmp_path, WALK + lines)["estimates"]
    states = [own for own in records if own["name"] == "x"]
    assert [own["at"]["year"] for own in states] == list(range(1, 13))
    change = states[-1]["estimate"] - states[0]["estimate"]
    assert find(records, "mean_r")["estimate"] == pytest.approx(change / 11)
    assert find(records, "total")["estimate"] == pytest.approx(np.exp(change))


def test_counts_that_are_a_share_of_approximate_ones(tmp_path):
    spec = 'table "t.csv"\nN[first] = 30\nN[year] ~ poisson(N[year - 1] * growth) approximate\ncount ~ binomial(N, 0.6)'
    sizes = np.arange(150)

    def deviance(growth):
        chances = (sizes == 30) * stats.binom.pmf(COUNTS[0], sizes, 0.6)
        for count in COUNTS[1:]:
            chances = chances @ stats.poisson.pmf(sizes, sizes[:, None] * growth) * stats.binom.pmf(count, sizes, 0.6)
        return -2 * np.log(chances.sum())

    growth = find(fit(tmp_path, spec)["estimates"], "growth")
    exact = optimize.minimize_scalar(deviance, bounds=(0.8, 1.3)).x
    assert growth["estimate"] == pytest.approx(exact, abs=growth["se"] / 10)


@pytest.mark.parametrize("stage", ["poisson(rate * year(4..))", "binomial(20, 1)"])
def test_an_approximate_count_with_no_variance(tmp_path, stage):
    spec = f'table "t.csv"\nI[year] ~ {stage} approximate\ncount ~ poisson(I + residents)\nlink residents = log\n'
    with pytest.raises(InputError, match="`I` has no variance at year 1"):
        fit(tmp_path, spec)


def with_birds(times, options="occasions 2001..2004"):
    spec = f'histories "h.csv" {{ {options} }}\nuse cjs\ntable "t.csv"\nx[first] = a\nx[time] = x[time - 1] + b\n'
    return spec + "y ~ normal(x, 1)", {"t_csv": "time,y\n" + "".join(f"{time},1\n" for time in times)}


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (with_birds([2001, 2002, 2003, 2004, 2005, 2007]), "the data skip some values of `time`"),
        (with_birds([2001, 2002, 2003, 2004], ""), "match none of 2001, 2002"),
        (with_birds([2001, 2002, 2003, 2004, 2005]), None),
        ((WALK, {"t_csv": "year,count\nspring,3\nsummer,4\nautumn,5"}), "in this order"),
        (('part a { histories "h.csv" }\npart b { histories "g.csv" }\nuse cjs\nphi: time', {}), "fewer occasions"),
    ],
)
def test_a_doubt_about_which_time_is_which(tmp_path, model, words):
    spec, files = model
    warnings = msmodel.check(write(tmp_path, spec, h_csv=BIRDS, g_csv="ch\n110\n101\n011", **files)).warnings
    assert any(words in own for own in warnings) if words else not warnings


def test_named_occasions_keep_their_order_in_every_part(tmp_path):
    def spec(later, earlier):
        parts = f'part a {{ histories "h.csv" {{ occasions {later} }} }}\n'
        return parts + f'part b {{ histories "h.csv" {{ occasions {earlier} }} }}\nuse cjs\nphi: elapsed'

    named, numbered = (
        fit(tmp_path, spec(*labels), h_csv=BIRDS)
        for labels in (("May, Jun, Jul, Aug", "Mar, Apr, May, Jun"), ("5..8", "3..6"))
    )
    assert named["minus2loglik"] == pytest.approx(numbered["minus2loglik"])
    with pytest.raises(InputError, match="not in one order"):
        fit(tmp_path, spec("May, Jun, Jul, Aug", "Jun, May, Jul, Aug"), h_csv=BIRDS)


def test_a_study_knows_the_value_about_which_effects_were_drawn(tmp_path):
    spec = 'histories "h.csv" { occasions 1..6 }\nuse cjs\nphi: random(time)\nreleases 60\n'
    spec += "given phi = 0.7\ngiven sd(phi) = 0.4\ngiven p = 0.8"
    study = msmodel.study(write(tmp_path, spec), replicates=2, jobs=1)
    (median,) = [own for own in document(study)["estimates"] if own["name"] == "phi" and not own["at"]]
    assert median["truth"] == pytest.approx(0.7)
    assert str(study).index("sd(phi") < str(study).index("time=1")


def test_ranked_models_treat_the_first_value_alike(tmp_path):
    logs = np.round(np.random.default_rng(0).normal(0, 0.3, 15).cumsum(), 2)
    spec = 'table "t.csv"\nx[first] ~ normal(1, 3)\nx[year] ~ normal(x[year - 1], s)\ny ~ normal(x, error)\n'
    spec += "model free {}\nmodel held { fix error = 0.1; fix s = 0.3 }"
    path = write(tmp_path, spec, t_csv="year,y\n" + "".join(f"{t},{y}\n" for t, y in enumerate(logs)))
    steps = np.arange(15)
    exact = stats.multivariate_normal(np.ones(15), 9 + 0.09 * np.minimum.outer(steps, steps) + 0.01 * np.eye(15))
    ranking = msmodel.rank(path, jobs=1)
    assert ranking.models.set_index("name").minus2loglik["held"] == pytest.approx(-2 * exact.logpdf(logs))
    assert msmodel.fit(path, model="held", jobs=1).minus2loglik == pytest.approx(-2 * exact.logpdf(logs))


def test_a_process_deviation_of_0_warns_that_the_trend_is_too_sure(tmp_path):
    table = "year,count\n" + "".join(f"{year},{30 + 5 * (-1) ** year}\n" for year in range(12))
    assert "the estimate of s is 0" in str(fit(tmp_path, WALK.replace("0.1", "s"), t_csv=table)["warnings"])
