"""Lags of the columns of a table, against least squares on columns that pandas has shifted."""

import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import msmodel
from msmodel.errors import InputError

from support import document, find, write

pytestmark = pytest.mark.filterwarnings("ignore::msmodel.ModelWarning")
AUTOREGRESSION = 'table "t.csv"\ny ~ normal(a + b * y[year - 1], s)\n'


def table(sites):
    """Shuffled, with a missing value, and with a row left out if there are several sites."""
    random = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([list(sites), range(2001, 2021)], names=["plot", "year"]).to_frame(index=False)
    rows = rows.assign(y=random.normal(5, 1, len(rows)), habitat=random.choice(["wet", "dry"], len(rows)))
    rows.loc[7, "y"] = np.nan
    return rows.drop(index=[30] if len(sites) > 1 else []).sample(frac=1, random_state=0)


def earlier(rows, column, years):
    moved = rows.assign(year=rows.year + years)
    return rows[["plot", "year"]].merge(moved, how="left")[column].to_numpy()


def deviance(y, *columns):
    known = ~np.isnan(np.column_stack([y, *columns])).any(axis=1)
    design = np.column_stack([np.ones(len(y)), *columns])[known]
    residuals = y[known] - design @ np.linalg.lstsq(design, y[known])[0]
    return -2 * stats.norm(0, residuals.std()).logpdf(residuals).sum()


@pytest.mark.parametrize(
    ("sites", "lines"),
    [
        ("A", "y ~ normal(a + b * y[year - 1] + c * log(y[year - 2]), s)"),
        ("ABC", "before = y[year - 1]\nlogged = log(before)\ny ~ normal(a + b * before + c * logged[year - 1], s)"),
        ("ABC", "y ~ normal(mu, s)\nmu: y[year - 1] + log(y[year - 2])"),
    ],
)
def test_an_autoregression(tmp_path, sites, lines):
    rows = table(sites)
    path = write(tmp_path, f'table "t.csv"\n{lines}', t_csv=rows.to_csv(index=False))
    expected = deviance(rows.y.to_numpy(), earlier(rows, "y", 1), np.log(earlier(rows, "y", 2)))
    fit = msmodel.fit(path, jobs=1, starts=1, profile="none")
    assert fit.minus2loglik == pytest.approx(expected, abs=1e-4)
    assert any("taken as given" in warning for warning in fit.warnings)
    msmodel.code(path, out=tmp_path / "written.py", jobs=1, starts=1)
    written = runpy.run_path(str(tmp_path / "written.py"))
    assert -2 * written["loglik"](written["FITTED"]) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("lines", ["y ~ normal(mu, s)\nmu: wet[year - 1]", "y ~ normal(a + b * wet[year - 1], s)"])
def test_a_factor_that_changes_within_a_site(tmp_path, lines):
    rows = table("ABC")
    path = write(tmp_path, f'table "t.csv"\nwet = habitat(wet)\n{lines}', t_csv=rows.to_csv(index=False))
    wet = earlier(rows.assign(wet=(rows.habitat == "wet") * 1.0), "wet", 1)
    fit = msmodel.fit(path, jobs=1, starts=1, profile="none")
    assert fit.minus2loglik == pytest.approx(deviance(rows.y.to_numpy(), wet), abs=1e-4)


def test_each_simulated_year_follows_from_the_one_before(tmp_path):
    rows = table("ABC").assign(y=1.0)
    given = "given a = 1\ngiven b = 2\ngiven s = 1e-9"
    path = write(tmp_path, AUTOREGRESSION + given, t_csv=rows.to_csv(index=False))
    drawn = msmodel.simulate(path)
    before = earlier(drawn, "y", 1)
    assert drawn.y.to_numpy() == pytest.approx(np.where(np.isnan(before), 1, 1 + 2 * before))
    assert find(document(msmodel.fit(path, drawn, jobs=1, add="fix s = 1"))["estimates"], "b")[
        "estimate"
    ] == pytest.approx(2)


def test_rows_that_cannot_be_told_apart(tmp_path):
    path = write(tmp_path, AUTOREGRESSION, t_csv=table("ABC")[["year", "y"]].to_csv(index=False))
    with pytest.raises(InputError, match="several rows have the same year"):
        msmodel.check(path)
