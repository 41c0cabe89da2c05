"""Each multistate example of the library through every command. Their data are simulated."""

import numpy as np
import pytest

import msmodel

from support import SPECS, document

# The true model of each example.
EXAMPLES = {
    "multistate": "phi(from) psi(from:to)",
    "multievent": "phi(from)",
    "multistate_rates": "mortality(from)",
    "disease": "deadly",
    "site_and_age": "phi(stage(chick))",
}
pytestmark = pytest.mark.parametrize("name", EXAMPLES)


def options(name, **more):
    return {"model": EXAMPLES[name], "jobs": 1, "starts": 2} | more


def test_a_study_gives_back_the_true_values(name):
    spec = SPECS / name / "simulate.msm"
    rows = msmodel.study(spec, truth=EXAMPLES[name], replicates=3, **options(name)).estimates
    rows = rows.dropna(subset=["mean_se"])
    assert len(rows) > 5 and rows.truth.notna().all()
    assert (abs(rows.bias) < 4 * rows.mean_se / rows.n**0.5).all(), rows


def test_a_ranking_is_averaged_and_reported(name, tmp_path):
    ranking = msmodel.rank(SPECS / name / "model.msm", average=True, jobs=1, starts=2, out=tmp_path / "run")
    assert ranking.models.converged.all()
    assert ranking.averaged.weight.to_numpy() == pytest.approx(1)
    assert not ranking.warnings


def test_the_posterior_is_near_the_fit(name):
    spec = SPECS / name / "model.msm"
    fit = msmodel.fit(spec, profile="none", **options(name)).estimates
    posterior = msmodel.sample(spec, model=EXAMPLES[name], chains=2, draws=300, warmup=200, jobs=1).estimates
    assert list(posterior.name) == list(fit.name)
    assert (abs(posterior["mean"] - fit.estimate) < fit.se).drop(fit.index[fit.se.isna()]).all()


def test_states_are_decoded_and_projected(name):
    spec = SPECS / name / "model.msm"
    decoded = msmodel.decode(spec, **options(name))
    assert decoded.states.filter(like="P(").sum(axis=1).to_numpy() == pytest.approx(1)
    fit = msmodel.fit(spec, profile="none", **options(name))
    assert -2 * decoded.animals["count"] @ decoded.animals.log_probability == pytest.approx(fit.minus2loglik)
    fate = msmodel.project(spec, **options(name)).fate
    assert fate.groupby("age").estimate.sum().to_numpy() == pytest.approx(1)
    assert (np.diff(fate.query("state == 'dead'").estimate) > 0).all()


def test_the_bootstrap_finds_no_overdispersion(name):
    found = document(msmodel.gof(SPECS / name / "model.msm", bootstrap=10, **options(name)))["bootstrap"]
    assert (found["chat"], found["replicates"]) == (pytest.approx(1, abs=0.25), 10)
