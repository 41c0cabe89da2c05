"""A habit from R, RMark or JAGS gets our spelling, and that spelling, pasted in, fits the model that was meant."""

import re

import numpy as np
import pytest

import msmodel

from support import CJS, write


def birds():
    random = np.random.default_rng(3)
    lines = ["ch,sex,wing,site"]
    for number in range(150):
        first, wing = number % 4, random.integers(1, 6)
        alive = np.cumprod(random.random(4 - first) < 0.5 + 0.08 * wing)
        seen = alive * (random.random(4 - first) < 0.7)
        lines.append(f"{'0' * first}1{''.join(map(str, seen))},{'FM'[number % 3 > 0]},{wing},{'abcde'[number % 5]}")
    return "\n".join(lines)


FILES = {"h_csv": birds(), "t_csv": "y,x\n3,1\n5,2\n4,3\n9,4\n"}
BIRDS = f'histories "h.csv" {{ intervals 1, 2, 1, 1 }}{CJS}'
SINCE = "since[time] = 0, 1, 3, 4; phi: since"
SQUARE = "square = wing * wing; phi: wing + square"
# The habit, and the same model written another way.
HABITS = [
    ("phi: Time", SINCE),
    ("phi ~ Time", SINCE),
    ("phi: Time + I(Time^2)", f"{SINCE} + square; square = since * since"),
    ("phi: Age", "years = age; phi: years"),
    ("phi: Cohort", "marked = cohort; phi: marked"),
    ("phi: t", "phi: time"),
    ("phi: dot", ""),
    ("phi: stratum + sex", "phi: sex"),
    ("phi: wing + I(wing^2)", SQUARE),
    ("phi: wing + wing^2", SQUARE),
    ("phi:wing+wing^2", SQUARE),
    ("phi: wing + I(wing**2)", SQUARE),
    ("phi: I(wing)", "phi: wing"),
    ("phi: I((wing - 3)^2)", "off = (wing - 3) * (wing - 3); phi: off"),
    ("phi: -1 + sex", "phi: sex"),
    ("phi: 0 + sex + wing", "phi: sex + wing"),
    ("phi: sex - 1", "phi: sex"),
    ("phi: sex + 0", "phi: sex"),
    ("phi ~ -1 + sex + I(wing^2)", "square = wing * wing; phi: sex + square"),
    ("phi ~ 1", ""),
    ("phi ~ sex * wing", "phi: sex + sex:wing"),
    ("phi ~ factor(wing)", "phi: wing(1, 2, 3, 4, 5)"),
    ("phi ~ log(wing) + sex", "size = log(wing); phi: sex + size"),
    ("phi: ~time", "phi: time"),
    ("phi = ~sex", "phi: sex"),
    ("phi <- list(formula = ~ sex + wing)", "phi: sex + wing"),
    ("phi.sex = list(formula=~sex)", "phi: sex"),
    ("phi(~time)", "phi: time"),
    ("phi(.)", ""),
    ("phi(sex) p(.)", "phi: sex"),
    ("size = plogis(wing); phi: size", "size = 1 / (1 + exp(-wing)); phi: size"),
    ("phi(sex*t)", "phi: sex:time"),
    ("phi: sex/wing", "phi: sex * wing"),
    ("phi: as.factor(wing)", "phi: wing(1, 2, 3, 4, 5)"),
    ("phi: as.numeric(age)", "years = age; phi: years"),
    ("phi: s(wing)", "phi: spline(wing, 4)"),
    ("phi: ns(wing, 3)", "phi: spline(wing, 3)"),
    ("phi: (1|time)", "phi: random(time)"),
    ("phi ~ sex + (1 | time)", "phi: sex + random(time)"),
    ("phi: (1|site/sex)", "phi: random(site) + random(site:sex)"),
    ("phi: wing + (0 + wing | site)", "phi: wing + wing:random(site)"),
    ("models { phi: -1 + sex | time }", "phi: sex"),
    ("model m { phi ~ sex + wing }", "phi: sex + wing"),
    ("phi: time(1:2, 3:4)", "phi: time(1 2, 3 4)"),
    ("phi: sex; fix p = 0.5 at time == 3", "phi: sex; fix p = 0.5 at time(3)"),
    ('fix p = 0.5 at sex == "M"', "fix p = 0.5 at sex(M)"),
    ("phi: wing >= 3", "phi: wing(1 2, 3 4 5)"),
    ("size <- wing - 3; phi: size", "phi: wing"),
    ("flood <- c(0, 1, 1, 0); phi: flood", "phi: time(1 4, 2 3)"),
    ("flood[time] = c(0, 1, 1, 0); phi: flood", "phi: time(1 4, 2 3)"),
    ("logit(phi) <- a + b * wing", "phi: wing"),
    ("logit(phi) <- mu.phi + beta.wing * wing", "phi: wing"),
    ("phi <- plogis(a + b * wing)", "phi: wing"),
    ("phi = ilogit(a)", ""),
    ("phi = expit(a + b * pow(wing - 3, 2))", "off = (wing - 3) * (wing - 3); phi: off"),
    ("phi: sex // by sex", "phi: sex"),
    ("phi: sex; derive gap = phi[M] - phi[F]", "phi: sex"),
    ('phi: sex; derive male = phi["M"]', "phi: sex"),
    ("phi: time; derive second = phi[2]", "phi: time"),
    ("phi: time; fix phi[2] = 0.5", "phi: time; fix phi = 0.5 at time(2)"),
    ("phi: sex; fix phi[M] = 0.5", "phi: sex; fix phi = 0.5 at sex(M)"),
]
OTHERS = [
    (BIRDS.replace("events 0, 1", "events 0..1"), BIRDS),
    (BIRDS.replace("events 0, 1", "events 0:1"), BIRDS),
    (BIRDS.replace("{ phi *", "{ (phi**interval) *"), BIRDS.replace("{ phi *", "{ (phi ^ interval) *")),
    ('table "t.csv"\ny ~ dpois(mu)\nlog(mu) <- a + b * x', 'table "t.csv"\ny ~ poisson(mu)\nmu: x'),
    ('table "t.csv"\ny ~ dnorm(m, 0.25) T(0,)', 'table "t.csv"\ny ~ normal(m, 2) truncated(0, )'),
    ('table "t.csv"\ny ~ dexp(r)', 'table "t.csv"\ny ~ exponential(r)'),
    ('table "t.csv"\ny ~ dlnorm(m, 4)', 'table "t.csv"\ny ~ lognormal(m, 0.5)'),
    ('table "t.csv"\ny ~ dlogis(m, 4)', 'table "t.csv"\ny ~ logistic(m, 0.25)'),
    ('table "t.csv"\ny ~ dt(m, 4, 3)', 'table "t.csv"\ny ~ student(3, m, 0.5)'),
    ('table "t.csv"\ny ~ dbinom(20, q)', 'table "t.csv"\ny ~ binomial(20, q)'),
    ('table "t.csv"\ny ~ dnegbin(0.3, r)', 'table "t.csv"\ny ~ negbinomial(r * 7 / 3, r)'),
    ('table "t.csv"\ny[i] ~ dpois(mu[i])\nmu[i] <- exp(a + b * x[i])', 'table "t.csv"\ny ~ poisson(mu)\nmu: x'),
]


def followed(text, problem):
    """The advice pasted in: over the statement after "as in" or "written", else over what is underlined."""
    match = re.search(r"(as in |written )?`([^`]*)`[^`]*$", problem.message)
    lines, span = text.split("\n"), problem.span
    line, start, end = lines[span.line - 1], span.column - 1, span.column - 1 + span.width
    if match[1]:
        start = max(line.rfind(mark, 0, start) for mark in ";{") + 1
        end = start + len(re.match("[^;}]*", line[start:])[0])
    elif "not a distribution" in problem.message:
        end = line.index(")", end) + 1
    lines[span.line - 1] = f"{line[:start]}{match[2]}{line[end:]}"
    return "\n".join(lines)


def fit(folder, text):
    return msmodel.fit(write(folder, text, **FILES), starts=1, jobs=1, profile="none")


@pytest.mark.parametrize(
    ("text", "meant"),
    [pytest.param(BIRDS + habit, BIRDS + meant, id=habit) for habit, meant in HABITS]
    + [pytest.param(*pair, id=f"other {number}") for number, pair in enumerate(OTHERS)],
)
def test_following_the_advice_fits_what_was_meant(text, meant, tmp_path):
    with pytest.raises(msmodel.InputError):
        fit(tmp_path, text)
    for _ in range(6):
        try:
            found = fit(tmp_path, text)
            break
        except msmodel.InputError as error:
            print(error)
            text = followed(text, error.problems[0])
    else:
        pytest.fail("the advice leads nowhere")
    expected = fit(tmp_path, meant)
    assert (found.minus2loglik, found.k) == (pytest.approx(expected.minus2loglik, abs=1e-3), expected.k)


@pytest.mark.parametrize(
    ("habit", "word", "example_goes_in"),
    [
        ("for (i in 1:4) {\ny[i] ~ dpois(mu)\n}", "no loops", "rate: 1; {}"),
        ("model {\nphi: sex\n}", "a candidate has a name", "{}"),
        ("effort = ifelse(time < 4, 2, 5)", "1 or 0", "{}; p: effort"),
        ("phi[1] ~ dunif(0, 1)", "every level", "{}"),
        ("phi[t] ~ dunif(0, 1)", "not an index", "{} ~ dunif(0, 1)"),
        ("phi: offset(log(wing))", "in a definition", "effort = wing; {}; phi = exp(-rate)"),
        ("phi: age > 1", "selector", "phi: {}"),
        ("b ~ dnorm(mean = 0, sd = 1)", "no names", "phi = expit(b); b ~ {}"),
    ],
)
def test_a_habit_with_no_respelling_gets_an_example_that_works(habit, word, example_goes_in, tmp_path):
    with pytest.raises(msmodel.InputError, match=word) as raised:
        fit(tmp_path, BIRDS + habit)
    example = re.findall("`([^`]*)`", raised.value.problems[0].message)[-1]
    data = 'table "t.csv" { rename y = count }\n' if "count" in example else BIRDS
    assert fit(tmp_path, data + example_goes_in.format(example)).converged


def test_a_value_for_one_level_is_not_silently_given_to_all(tmp_path):
    (warning,) = [note for note in fit(tmp_path, BIRDS + "phi[M] = 0.5").warnings if "everywhere" in note]
    estimates = fit(tmp_path, BIRDS + re.findall("`(.*?)`", warning)[-1]).estimates.query("name == 'phi'")
    assert list(estimates.estimate == 0.5) == [False, True]


def test_events_are_listed_in_full(tmp_path):
    with pytest.raises(msmodel.InputError, match="`events 0, 1, 2, 3, 4, 5, 6, 7, 8, 9`"):
        fit(tmp_path, BIRDS.replace("events 0, 1", "events 0..9"))


def test_time_with_a_capital_is_never_offered_the_factor(tmp_path):
    notes = fit(tmp_path, BIRDS + "phi = expit(a + b * Time)").warnings
    assert [note for note in notes if "`elapsed`" in note]
    assert not [note for note in notes if "`time`" in note]


def test_a_column_with_one_of_these_names_is_the_users_own(tmp_path):
    assert fit(tmp_path, BIRDS.replace("intervals", "rename wing = Age; intervals") + "phi: Age").k == 3


def test_labels_in_rs_c_are_those_labels(tmp_path):
    """They read as a product of one attribute."""
    written = BIRDS.replace("events 0, 1", "events c(0, 1)")
    assert fit(tmp_path, written).minus2loglik == fit(tmp_path, BIRDS).minus2loglik
