"""Measurements of a hidden state, where they meet the other designs. All the data are simulated or made up."""

import numpy as np
import pandas as pd
import pytest
from multistate.forward import log_forward
from scipy import special, stats

import msmodel

from support import SPECS, compile_spec, document, find, write

QUICK = {"profile": "none", "starts": 2, "jobs": 1}
FROGS = SPECS / "disease"
LOADS = [f"load{n}" for n in range(1, 9)]
TWO = """histories "h.csv" { series y = y1..y3 }
states low, high, dead; events 0, 1
initial { 0.6 * }
transition { 0.5 0.3 *; 0.1 0.7 *; - - * }
event { * 0.5; * 0.8; * - }
"""
MOVE = np.array([[0.5, 0.3, 0.2], [0.1, 0.7, 0.2], [0, 0, 1]])
SEEN = np.log([0.5, 0.8, 1e-300])


def log_likelihood(folder, spec, rows, header="ch,y1,y2,y3"):
    return compile_spec(write(folder, spec, h_csv=f"{header}\n{rows}\n")).log_likelihood(np.zeros(0))[0]


def both(low, high):
    return np.array([low, high, -np.inf])


def frogs():
    return pd.read_csv(FROGS / "histories.csv", comment="#", dtype={"history": str})


def test_without_values_it_is_the_model_of_the_events(tmp_path):
    measured = log_likelihood(tmp_path, TWO + "y ~ normal(mu, 1); mu = 3 * from(high)", "101,,,\n110,,,")
    assert measured == pytest.approx(log_likelihood(tmp_path, TWO, "101,,,\n110,,,"))


def test_counts_of_reads_that_no_float_could_multiply(tmp_path):
    """The animal cannot go back to `low`, so one of its counts has a log-probability near -30,000."""
    spec = TWO.replace("0.1 0.7", "- 0.8") + "y ~ poisson(mean); mean = 5 + 30000 * from(high)"
    reads = [both(*stats.poisson([5, 30005]).logpmf(count)) for count in (30100, 4, 29900)]
    move = np.array([[0.5, 0.3, 0.2], [0, 0.8, 0.2], [0, 0, 1]])
    expected = log_forward([0.6, 0.4, 0], [move] * 2, [reads[0], reads[1] + SEEN, reads[2] + SEEN])
    assert log_likelihood(tmp_path, spec, "111,30100,4,29900") == pytest.approx(expected)
    decoded = msmodel.decode(tmp_path / "spec.msm")
    assert (list(decoded.states.path), decoded.animals.log_probability[0]) == (["high"] * 3, pytest.approx(expected))


def test_two_series_an_attribute_and_a_covariate(tmp_path):
    spec = TWO.replace("y1..y3", "y1..y3; series z = z1..z3; series n = n1..n3").replace(
        "states low, high", "states level(low, high)"
    )
    spec += "y ~ normal(mu, 2); mu = time + 3 * level(high)\nz ~ binomial(n, q); q = 0.1 + 0.6 * level(high)"
    first = both(*stats.norm([1, 4], 2).logpdf(2.5) + stats.binom(4, [0.1, 0.7]).logpmf(1))
    last = both(*stats.binom(2, [0.1, 0.7]).logpmf(2)) + SEEN
    expected = log_forward([0.6, 0.4, 0], [MOVE] * 2, [first, np.log([0.5, 0.2, 1]), last])
    header = "ch,y1,y2,y3,z1,z2,z3,n1,n2,n3"
    assert log_likelihood(tmp_path, spec, "101,2.5,,,1,,2,4,,2", header) == pytest.approx(expected)
    with pytest.raises(msmodel.InputError, match="needs a value that is missing"):
        log_likelihood(tmp_path, spec, "101,2.5,,,1,,2,4,,", header)


def test_a_text_measurement(tmp_path):
    spec = TWO + "y ~ categorical(clean, 0.2, 0.8 - clean); clean = 0.7 - 0.6 * from(high)"
    spec = spec.replace("y1..y3", "y1..y3; levels y = clean, spotted, covered")
    emissions = [np.log([0.7, 0.1, 1e-300]), np.log([0.1, 0.7, 1]) + SEEN, np.log([0.2, 0.2, 1]) + SEEN]
    expected = log_forward([0.6, 0.4, 0], [MOVE] * 2, emissions)
    assert log_likelihood(tmp_path, spec, "111,clean,covered,spotted") == pytest.approx(expected)


def test_an_animals_own_effect_on_its_measurements(tmp_path):
    spec = TWO + "y ~ normal(mu + own, 1); mu = 3 * from(high); own[individual] ~ normal(0, spread); fix spread = 0.7"
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    logs = [
        log_forward(
            [0.6, 0.4, 0],
            [MOVE] * 2,
            [both(*stats.norm([0.7 * z, 3 + 0.7 * z]).logpdf(y)) + SEEN * (t > 0) for t, y in enumerate((0.5, 2, 4))],
        )
        for z in nodes
    ]
    fit = msmodel.fit(write(tmp_path, spec, h_csv="ch,y1,y2,y3\n111,0.5,2,4\n"))
    assert fit.minus2loglik == pytest.approx(-2 * special.logsumexp(logs, b=weights / weights.sum()), abs=1e-3)


CLOSED = """histories "h.csv" { series y = y1..y3 }
states low, high; events 0, 1
initial { 0.6 * }; event { * 0.5; * 0.8 }
y ~ normal(mu, 1); mu = 3 * from(high)
"""


def test_being_seen_at_all_does_not_depend_on_the_values(tmp_path):
    p, pi = np.array([0.5, 0.8]), np.array([0.6, 0.4])
    joint, missed = pi @ ((1 - p) * p**2 * stats.norm([0, 3]).pdf(1) * stats.norm([0, 3]).pdf(2)), pi @ (1 - p) ** 3
    for line, expected in {
        "conditional on first_occasion": np.log(joint),
        "conditional on ever_seen": np.log(joint / (1 - missed)),
        "abundance N; fix N = 3": np.log(3 * joint * missed**2),
    }.items():
        assert log_likelihood(tmp_path, CLOSED + line, "011,,1,2") == pytest.approx(expected), line


@pytest.mark.parametrize(("columns", "values"), [(4, ",1,2,"), (2, "1,2")])
def test_values_for_each_visit_or_each_period(tmp_path, columns, values):
    spec = TWO.replace("y1..y3", f"y1..y{columns}; visits 2") + "y ~ normal(mu, 1); mu = 3 * from(high)"
    p = np.array([0.5, 0.8])
    first = both(*np.log((1 - p) * p / (1 - (1 - p) ** 2)) + stats.norm([0, 3]).logpdf(1))
    second = both(*np.log(p * (1 - p)) + stats.norm([0, 3]).logpdf(2))
    header = ",".join(["ch", *(f"y{n + 1}" for n in range(columns))])
    expected = log_forward([0.6, 0.4, 0], [MOVE], [first, second])
    assert log_likelihood(tmp_path, spec, f"0110,{values}", header) == pytest.approx(expected)


@pytest.mark.parametrize("design", ["conditional on ever_seen", "abundance N", "conditional on first_occasion"])
def test_simulated_closed_populations_give_back_their_values(tmp_path, design):
    spec = CLOSED.replace("y3 }", "y3; occasions 1..3 }").replace("mu = 3 * from(high)", "mu: from") + design
    spec += "\ngiven mu = 3 * from(high)\n" + ("given N = 500" if "N" in design else "releases 500")
    path = write(tmp_path, spec)
    msmodel.simulate(path, out=tmp_path / "h.csv")
    again = msmodel.simulate(write(tmp_path, spec.replace("releases 500", "")), values="fit", seed=2)
    seen = np.array([list(history) for history in again.history]) == "1"
    assert (again[["y1", "y2", "y3"]].notna().to_numpy() == seen).all()
    row = find(document(msmodel.fit(path, again, profile="none", jobs=1))["estimates"], "mu", from_="high")
    assert abs(row["estimate"] - 3) < 4 * 2**0.5 * row["se"]


def test_simulated_data_are_measured_as_often_as_the_real_ones():
    real = frogs()
    real["load3"] = np.nan
    real.loc[::2, "load5"] = np.nan
    real.loc[::5, "count"] *= -1
    new = msmodel.simulate(FROGS / "model.msm", real, model="deadly", values="fit", starts=2, jobs=1)
    seen = np.array([list(history) for history in new.history]) == "1"
    measured = new[LOADS].notna().to_numpy()
    assert not (measured & ~seen).any()
    shares = new["count"].abs() @ measured / (new["count"].abs() @ seen)
    assert shares == pytest.approx([1, 1, 0, 1, 0.5, 1, 1, 1], abs=0.15)


def test_a_model_in_which_the_state_does_not_matter_can_be_ranked_beside_it():
    spec = (FROGS / "model.msm").read_text().replace("order mu", "# ").replace("lognormal(mu, s)", "gamma(s, mu)")
    null = msmodel.fit(spec, frogs(), model="harmless", add=["mu: 1"], **QUICK)
    events = msmodel.fit('histories "h" { intervals 1, 1, 3, 0.5, 1, 2, 1 }\nuse cjs', frogs(), **QUICK)
    loads = frogs()[LOADS].to_numpy()
    loads = loads[~np.isnan(loads)]
    apart = events.minus2loglik - 2 * stats.gamma(*stats.gamma.fit(loads, floc=0)).logpdf(loads).sum()
    assert null.minus2loglik == pytest.approx(apart, abs=1e-3)


def test_one_row_for_each_capture():
    wide = frogs().reset_index(names="frog")
    long = wide.melt("frog", LOADS, "time", "load").dropna().assign(time=lambda rows: rows.time.str[-1].astype(int))
    spec = (FROGS / "model.msm").read_text().replace("series load = load1..load8", "animal frog")
    ours = msmodel.fit(spec, long, model="deadly", **QUICK)
    assert ours.minus2loglik == pytest.approx(msmodel.fit(FROGS / "model.msm", model="deadly", **QUICK).minus2loglik)


@pytest.mark.parametrize(
    ("lines", "rows", "message"),
    [
        ("y ~ lognormal(mu, 1)", "110,2,0,", r"2:\d+: error: `y` = 0 is outside what `lognormal` can give"),
        ("y ~ poisson(mu)", "110,2,1.5,", "not a whole number"),
        ("y ~ binomial(3, mu)", "110,2,5,", "cannot give this value in any state"),
        ("y ~ normal(mu, 1) truncated(0, 1 + from(high))", "110,1,7,", "cannot give this value in any state"),
        ("y ~ normal(mu + y[time - 1], 1)", "110,2,1,", "cannot also be a covariate or have a lag"),
        ("y ~ normal(mu + to(high), 1)", "110,2,1,", "has no `to`"),
        ("y1 ~ normal(mu, 1)", "110,2,1,", "must be a series"),
    ],
)
def test_measurements_that_are_refused(tmp_path, lines, rows, message):
    with pytest.raises(msmodel.InputError, match=message):
        msmodel.check(write(tmp_path, f"{TWO}{lines}\nmu: from", h_csv=f"ch,y1,y2,y3\n{rows}\n"))


def test_fillers_where_the_animal_was_not_seen_are_warned_of(tmp_path):
    with pytest.warns(msmodel.ModelWarning, match="2 values where the animal was not seen"):
        msmodel.check(write(tmp_path, TWO + "y ~ normal(mu, 1); mu: from", h_csv="ch,y1,y2,y3\n010,0,2,0\n"))


def test_code_refuses_measurements(tmp_path):
    spec = write(tmp_path, TWO + "y ~ normal(mu, 1); mu: from", h_csv="ch,y1,y2,y3\n110,1,2,\n")
    with pytest.raises(msmodel.InputError, match="distribution of a series"):
        msmodel.code(spec)


@pytest.mark.parametrize("sd", ["1", "from"])
def test_the_units_of_a_measurement_do_not_matter(sd):
    spec = (FROGS / "model.msm").read_text().replace("order mu", f"s: {sd} #").replace("lognormal", "normal")
    logs = frogs()
    logs[LOADS] = np.log(logs[LOADS]).round(2)
    grams = logs.assign(**(300 * logs[LOADS] + 4000))
    small, large = (msmodel.fit(spec, data, model="deadly", profile="none", jobs=1) for data in (logs, grams))
    jacobian = 2 * np.log(300) * logs[LOADS].count().sum()
    assert large.start_deviances[0] == pytest.approx(small.minus2loglik + jacobian, abs=1e-3)
    assert large.minus2loglik == pytest.approx(small.minus2loglik + jacobian, abs=1e-3)


def test_a_state_that_closes_in_on_one_value_is_warned_of(tmp_path):
    rows = "".join(f"111,{n % 7 + 1.5},0,0\n" for n in range(20))
    spec = write(tmp_path, TWO + "y ~ normal(mu, s); mu: from; s: from", h_csv=f"ch,y1,y2,y3\n{rows}")
    with pytest.warns(msmodel.ModelWarning, match="closed in on a few equal values"):
        msmodel.fit(spec, **QUICK)


def test_a_planned_study_of_no_difference_measures_only_encounters():
    spec = f"""include "{FROGS / "model.msm"}"
    releases 20; given pi = 0.7; given catch = 0.2; given clear = 0.2; given m = 0.1; given p = 0.6
    given mu = 1; given s = 1; model alike {{ mu = 1 }}"""
    new = msmodel.simulate(spec, model="alike")
    assert (new[LOADS].notna().to_numpy() == (np.array([list(history) for history in new.history]) == "1")).all()


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_one_start_does_not_send_a_rate_to_infinity(seed):
    """While the two states are alike, a huge rate into one of them fits best: an optimum 300 worse in deviance."""
    fit = msmodel.fit(FROGS / "model.msm", model="harmless", seed=seed, **QUICK | {"starts": 1})
    assert (fit.minus2loglik, fit.warnings) == (pytest.approx(9926.001, abs=1e-2), [])


@pytest.mark.parametrize("unit", [1e-5, 1e6])
@pytest.mark.parametrize("distribution", ["normal(mu, s)", "gamma(s, s / mu)"])
def test_the_units_of_a_measurement_change_nothing_else(distribution, unit):
    frogs = pd.read_csv(FROGS / "histories.csv", comment="#", dtype={"history": str})
    frogs[LOADS] = np.log(frogs[LOADS]) + 3
    fits = [
        msmodel.fit(FROGS / "model.msm", data, model="deadly", add=f"load ~ {distribution}", **QUICK)
        for data in (frogs, frogs.assign(**(frogs[LOADS] * unit)))
    ]
    plain, scaled = (fit.estimates.query("name not in ('mu', 's')")[["estimate", "se"]].to_numpy() for fit in fits)
    assert scaled == pytest.approx(plain, rel=1e-2)
    assert not fits[1].warnings
