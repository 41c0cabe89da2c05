"""What a result can still be asked: covariances, each model's fit, and draws; also once it is stored."""

import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray

import msmodel

from support import SPECS, write

SPEC = SPECS / "cjs/model.msm"
QUICK = {"starts": 1, "jobs": 1}
TWO = ["phi(1) p(1)", "phi(sex + frost) p(1)"]


def test_the_covariance_is_that_of_a_logistic_regression(tmp_path):
    x, y = np.arange(6.0), np.array([2, 3, 6, 5, 8, 9])
    spec = write(tmp_path, 'table "t.csv"\ny ~ binomial(10, p)\np: x\n')
    fit = msmodel.fit(spec, pd.DataFrame({"x": x, "y": y}), chat=2, **QUICK)
    design = np.column_stack([np.ones(6), x])
    p = 1 / (1 + np.exp(-design @ fit.coefficients.estimate))
    assert fit.covariance.to_numpy() == pytest.approx(2 * np.linalg.inv(design.T * 10 * p * (1 - p) @ design), rel=1e-4)
    assert list(fit.covariance.columns) == list(fit.covariance.index)
    assert fit.covariance.columns[1] == "p:x"


def test_a_coefficient_with_no_error_has_no_covariance():
    fit = msmodel.fit(SPEC, model="phi(time) p(time)", **QUICK)
    assert fit.coefficients.se.isna().sum() >= 2
    assert np.sqrt(np.diag(fit.covariance)) == pytest.approx(fit.coefficients.se.to_numpy(), nan_ok=True)


def test_a_ranking_holds_each_models_fit():
    ranking = pickle.loads(pickle.dumps(msmodel.rank(SPEC, model=TWO, **QUICK)))
    assert list(ranking.fits) == list(ranking.models.name)
    alone = msmodel.fit(SPEC, model=TWO[0], **QUICK)
    pd.testing.assert_frame_equal(ranking.fits[TWO[0]].estimates, alone.estimates)
    pd.testing.assert_frame_equal(ranking.fits[TWO[0]].covariance, alone.covariance)
    assert msmodel.compare(list(ranking.fits.values())).tests.df[0] == 2


def test_an_index_that_some_rows_lack_is_numeric():
    estimates = msmodel.fit(SPEC, model=TWO[1], **QUICK).estimates
    assert estimates.time.dtype == estimates.frost.dtype == float


@pytest.mark.parametrize("as_frame", [False, True])
def test_a_stored_result_finds_its_fits_after_a_move(tmp_path, as_frame):
    spec = msmodel.new("cjs", out=tmp_path / "here")
    data = msmodel.simulate(spec.with_name("simulate.msm"), seed=3) if as_frame else None
    fresh = msmodel.rank(spec, data, model=TWO, add="p: sex", chat=1.5, out=spec.parent / "run", **QUICK)
    moved = shutil.move(spec.parent, tmp_path / "there")
    stored = msmodel.load(moved / "run")["rank"]
    for name, fit in fresh.fits.items():
        pd.testing.assert_frame_equal(stored.fits[name].covariance, fit.covariance)
    (moved / "model.msm").write_text((moved / "model.msm").read_text() + "fix phi = 0.5 at time(2011)\n")
    with pytest.raises(msmodel.InputError, match="have changed"):
        _ = msmodel.load(moved / "run")["rank"].covariance


def test_other_results_refuse():
    with pytest.raises(msmodel.InputError, match="only the results of"):
        _ = msmodel.gof(SPEC).covariance


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_any_arviz_summarises_the_draws():
    arviz = pytest.importorskip("arviz")
    result = msmodel.sample(SPEC, model=TWO[0], chains=2, draws=200, warmup=100, jobs=1)
    tree, means = result.posterior, result.estimates.set_index("name")["mean"]
    assert float(arviz.summary(tree).loc["phi", "mean"]) == pytest.approx(means["phi"], abs=2e-3)
    assert float(arviz.rhat(tree)["phi"]) < 1.1
    assert isinstance(tree, xarray.DataTree)
    assert "/posterior" in tree.groups
    for draws in (tree["posterior"].to_dataset()["phi"], tree["posterior/phi"], tree.isel(chain=[0, 1]).posterior.phi):
        assert float(draws.mean()) == pytest.approx(means["phi"])
    assert np.sqrt(np.diag(result.covariance)) == pytest.approx(result.coefficients.sd, rel=0.01)
