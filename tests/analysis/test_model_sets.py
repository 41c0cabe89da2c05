"""What the models of a ranking do for each other."""

from dataclasses import replace

import pytest

import msmodel
from msmodel.analysis import model_set
from msmodel.analysis.model_set import from_neighbour, is_doubtful
from msmodel.inference.ml.fit import fit_model
from msmodel.inference.ml.refinement import FitOptions

from reference_specs import ml_spec
from support import compile_spec, dipper, write


def test_equal_models_are_fitted_once_and_keep_their_names(tmp_path, monkeypatch):
    fitted = []
    monkeypatch.setattr(model_set, "fit_model", lambda c, *a, **k: fitted.append(c.model.name) or fit_model(c, *a, **k))
    path = dipper(tmp_path, "model a { phi: time }\nmodel b { p: sex }\nmodel c { phi: time }")
    models = msmodel.rank(path, jobs=1).models.set_index("name")
    assert fitted == ["a", "b"]
    assert models.minus2loglik["a"] == models.minus2loglik["c"] != models.minus2loglik["b"]


def test_a_neighbour_leads_a_model_out_of_a_local_optimum(tmp_path):
    compiled = compile_spec(write(tmp_path, ml_spec("local_minima_global", "data/local_minima/dupuis.inp")))
    best = fit_model(compiled, FitOptions(), shown=False)
    singles = (fit_model(compiled, FitOptions(starts=1, seed=seed), shown=False) for seed in range(40))
    local = next(fit for fit in singles if fit.minus2loglik > best.minus2loglik + 1)
    assert not is_doubtful(local)
    assert is_doubtful(replace(local, options=FitOptions(), start_deviances=8 * local.start_deviances))
    assert from_neighbour(local, [best]).minus2loglik == pytest.approx(best.minus2loglik, abs=1e-4)
    assert from_neighbour(best, [local]) is None
