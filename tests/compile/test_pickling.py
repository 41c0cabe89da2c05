"""A compiled model holds all that it needs, so it gives the same values in a process that has built other models."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

from support import ROOT, SPECS, compile_spec

# Another model is built first, so that any numbering kept by the process would differ from ours.
ELSEWHERE = """
import pickle, sys
import msmodel

msmodel.check("specs/transience/model.msm")
pairs = pickle.load(sys.stdin.buffer)
pickle.dump([model.log_likelihood(point) for model, point in pairs], sys.stdout.buffer)
"""


@pytest.mark.slow
def test_models_pickled_to_a_fresh_process_give_the_same_values():
    names = ("uncertain_state", "marmots", "census_years", "seal_dispersal", "popan", "n_mixture")
    models = [compile_spec(SPECS / name / "model.msm") for name in names]
    pairs = [(model, np.linspace(-0.3, 0.3, model.size)) for model in models]
    unused = pickle.dumps(pairs)
    here = [model.log_likelihood(point) for model, point in pairs]
    assert all(np.isfinite(value) for value, _ in here)
    for sent in (unused, pickle.dumps(pairs)):
        done = subprocess.run([sys.executable, "-c", ELSEWHERE], input=sent, cwd=ROOT, capture_output=True, check=True)
        for name, ours, theirs in zip(names, here, pickle.loads(done.stdout), strict=True):
            assert ours[0] == theirs[0], name
            assert np.array_equal(ours[1], theirs[1]), name
