"""Models in R scripts, NIMBLE's spellings, files of data, and what JAGS lets through."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from msmodel import InputError
from msmodel.bugs.data import read_data
from msmodel.bugs.model import open_model
from msmodel.bugs.source import find_models

from bugs_support import target_of, values_at
from support import SPECS, shared


def log_likelihood(text, data):
    target = target_of(text, data)
    return target.log_likelihood(np.zeros(target.size))[0]


def notes(text, data=None, **options):
    return "\n".join(str(note) for note in target_of(text, data, **options).notes)


@pytest.mark.parametrize(
    "script",
    [
        "# it's a model\nmodel { y ~ dnorm(1, 4) T(0, ) /* a\ncomment */ }",
        '# don\'t\nsink("m.txt")\ncat("\nmodel {\n y ~ dnorm(1, 4)T(0,) # a \\"quote\\"\n}", fill = TRUE)',
        "m <- 'data { s <- 4 } model { y ~ dnorm(1, s) I(0, ) }'",
        "f <- function() lm(y ~ x)\nm <- function() {\n y ~ dnorm(1, 4); T(0, )\n}\njags(data, inits, 'y', m)",
        "m <- function(...) {\n y ~ dnorm(1, 4) %_% T(0, )\n}",
        "m <- function() {\n y ~ dnorm(1, 4)\n T(0, )\n}",
        "code <- nimble::nimbleCode({\n if (1 > 2) { y ~ dflat() } else { y ~ T(dnorm(1, sd = 0.5), 0, Inf) }\n})",
        "It's prose.\n```{r model}\ncode <- nimbleCode({ y ~ I(dnorm(var = 1 / 4, 1), 0, ) })\n```\nAnd it's over.\n",
    ],
)
def test_a_model_is_found_with_its_truncation(script):
    assert log_likelihood(script, {"y": 2}) == pytest.approx(stats.truncnorm(-2, np.inf, 1, 0.5).logpdf(2))


def test_no_spec_is_taken_for_a_bugs_model():
    assert not [path for path in SPECS.rglob("*.msm") if find_models(path.read_text(encoding="utf-8"))]


def test_a_script_with_several_models_says_which_is_used():
    script = 'cat("model { y ~ dpois(1) }")\nsecond <- "model {\ny ~ dpois(2) ^ }"'
    assert "using the first model, `1`; `--model` chooses another of second" in notes(script, {"y": 1})
    with pytest.raises(InputError, match=r"s\.R:3:14: error: did not expect `\^`"):
        open_model(script, "s.R", None, "second")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("dgamma(shape = 2, scale = 3)", stats.gamma(2, scale=3)),
        ("dgamma(mean = 6, sd = 3)", stats.gamma(4, scale=1.5)),
        ("dbeta(mean = 0.4, sd = 0.2)", stats.beta(2, 3)),
        ("dlnorm(1, sdlog = 2)", stats.lognorm(2, scale=np.e)),
        ("dt(mu = 1, sigma = 2, df = 3)", stats.t(3, 1, 2)),
        ("dweibull(2, scale = 3)", stats.weibull_min(2, scale=3)),
        ("dexp(scale = 3)", stats.expon(scale=3)),
        ("dlogis(1, scale = 3)", stats.logistic(1, 3)),
        ("dinvgamma(2, 3)", stats.invgamma(2, scale=3)),
        ("dchisq(3)", stats.chi2(3)),
        ("dnorm(0, 4)", stats.norm(0, 0.5)),
    ],
)
def test_nimbles_arguments(written, meant):
    assert log_likelihood(f"nimbleCode({{ y ~ {written} }})", {"y": 0.3}) == pytest.approx(meant.logpdf(0.3))


def test_nimbles_functions_and_links():
    text = """nimbleCode({
      logit(p) ~ dlogis(1, 1)
      y ~ dbern(p)
      v <- c(round(-1.5), 7 %% 4, !TRUE, p - expit(logit_p))
    })"""
    assert list(values_at(target_of(text, {"y": 1}, ["v"]), np.ones(1)).values()) == pytest.approx([-2, 3, 0, 0])


A = np.array([[1, 3, 5], [2, np.nan, 6]])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('{"A": [[1, 3, 5], [2, null, 6]], "n": 2, "unused": "a word"}', ""),
        ('{"A": [[1, 3, 5], [2, "NA", 6]], "n": [2]}', ""),
        ("A <-\nstructure(c(1, 2, 3, NA, 5, 6), dim = 2:3)\nn <-\n2L\n", ""),
        (
            '"A" <- structure(c(1:3, NA_real_, 5e0, 6), .Dim = c(2L, 3L), .Dimnames = list(NULL, "a"))\n`n` <- 2',
            "",
        ),
        (
            'A <- structure(list(a = 1:2, b = c(3, NA), c = 5:6), class = "data.frame", row.names = c(NA, -2L)); n = 2',
            "",
        ),
        ("list(n = 2, A = structure(c(1, 2, 3, NA, 5, 6), dim = 2:3))", ""),
        ("list(n = 2, # rows\n A = structure(.Data = c(1, 3, 5,\n 2, NA, 6), .Dim = c(2, 3)))", "last index fastest"),
        ("list(n = 2, A = structure(c(1, 2, 3, NA, 5, 6), .Dim = 2:3))", "first index fastest"),
    ],
)
def test_each_format_of_data(tmp_path, text, said):
    (tmp_path / "data").write_text(text)
    data = read_data(tmp_path / "data", {"A", "n"})
    np.testing.assert_equal(data.arrays, {"A": A, "n": [2]})
    assert [said in note.message for note in data.notes] == [True] * bool(said)


@pytest.mark.parametrize(
    "value", [A.tolist(), pd.DataFrame(A).astype("Int64"), np.ma.masked_equal(np.nan_to_num(A), 0)]
)
def test_arrays_from_python(value):
    np.testing.assert_equal(read_data({"A": value}, {"A"}).arrays["A"], A)


@pytest.mark.parametrize("name", ["cjs_known_states", "state_space_counts"])
def test_what_r_dumps_is_what_jsonlite_writes(name):
    folder = shared(f"reference/bugs/{name}")
    text = (folder / "model.bug").read_text()
    dumped, written = (open_model(text, "m", folder / file)[1].arrays for file in ("data.R", "data.json"))
    assert dumped.keys() == written.keys()
    for key in dumped:
        np.testing.assert_allclose(dumped[key], written[key], rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"A": [[1, 2], [3]]}', "rows have equal lengths"),
        ('{"A": ["male", "female"]}', "give a factor as its codes"),
        ('{"A": [{"x": 1}]}', "a data frame as a matrix"),
        ('{"A": 1, "A": 2}', "given twice"),
        ('{"A": [1,\n]}', "data:2:1: error: this is not valid JSON"),
        ("A <- structure(c(1, 2, 3), dim = c(2, 2))", "3 values, which do not fill"),
        ("A <- read.csv('a.csv')", "no R is run"),
        ("A <- 1:1e12", "the limit on nodes"),
        ("site,y\n1,0\n", "expected `<-` or `=`"),
    ],
)
def test_bad_data(tmp_path, text, message):
    (tmp_path / "data").write_text(text)
    with pytest.raises(InputError, match=message):
        read_data(tmp_path / "data", {"A"})


CJS = """model {
  phi ~ dunif(0, 1)
  for (i in 1:2) { for (t in 2:3) {
    z[i, t] ~ dbern(z[i, t - 1] * phi)
    seen[i, t] ~ dbern(z[i, t] * 0.5)
  } }
}"""
STATES = [[1, None, None], [1, 0, None]]


def test_impossible_data_name_the_cell_and_the_line():
    with pytest.raises(InputError, match=r"bug:5:5: error: `seen\[2,3\]` = 1 is impossible .* of z\[2,3\]"):
        target_of(CJS, {"z": STATES, "seen": [[1, 0, 1], [1, 0, 1]]})


@pytest.mark.parametrize("name", ["Seen", "sen", "se.en"])
def test_a_misspelt_response_stops(name):
    with pytest.raises(InputError, match=f"bug:5:5: error: the data have `{name}`"):
        target_of(CJS, {"z": STATES, name: np.zeros((2, 3))})


def test_what_may_be_a_slip_warns():
    assert "never uses caught, and has no data for seen" in notes(CJS, {"z": STATES, "caught": np.zeros((2, 3))})
    assert "one category" in notes("model { z ~ dcat(first) }", {"first": 3})
    assert "`:` binds tighter" in notes("model { for (t in 2:n-1) { x[t] ~ dnorm(0, 1) } }", {"n": 4})
    assert not notes("model { for (t in 2:(n-1)) { x[t] ~ dnorm(0, 1) } }", {"n": 4})
    assert "can make the density jump" in notes("model { x ~ dnorm(0, 1); y ~ dnorm(step(x), 1) }", {"y": 1})
    assert not notes("model { x ~ dnorm(0, 1); y ~ dnorm(x, 1); over <- step(x) }", {"y": 1}, monitor=["over"])


def test_a_negative_standard_deviation_is_a_wall_in_nimble():
    target = target_of("nimbleCode({ s ~ dnorm(0, 1); y ~ dnorm(0, sd = s) })", {"y": 1})
    assert list(target.log_likelihood.totals(np.array([[2], [-2]]))) == [
        pytest.approx(stats.norm(0, 2).logpdf(1)),
        -np.inf,
    ]


@pytest.mark.parametrize("use", ["B <- inverse(A); y[1] ~ dnorm(B[1, 2], 1)", "y ~ dmnorm(c(0, 0), A)"])
def test_a_matrix_that_is_not_symmetric_is_refused(use):
    text = f"model {{ r ~ dunif(0, 1); A[1, 1:2] <- c(1, r); A[2, 1:2] <- c(r / 2, 1); {use} }}"
    with pytest.raises(InputError, match="symmetric"):
        target_of(text, {"y": [0, 0]})
