"""The optimiser on functions whose minima are known, and the search on likelihoods that are awkward for it."""

import numpy as np
import pytest
from scipy import optimize

import msmodel
from msmodel.inference.numerics.bfgs import Rules
from msmodel.inference.numerics.descent import descend, descend_all

from support import document, find, write


def rosenbrock(point):
    return optimize.rosen(point), optimize.rosen_der(point)


def test_it_follows_a_curved_valley_in_few_gradients():
    calls = []
    found = descend(lambda x: calls.append(x) or rosenbrock(x), np.array([-1.2, 1]), np.zeros(2, bool), 1e-9)
    assert found.point == pytest.approx([1, 1], abs=1e-8)
    assert len(calls) < 70


def test_it_steps_back_from_where_the_function_is_undefined():
    def barrier(x):
        return 100 * x[0] - np.log(x[0]), 100 - 1 / x

    assert descend(barrier, np.array([0.5]), np.zeros(1, bool), 1e-9).point == pytest.approx([0.01])
    assert descend(barrier, np.array([-0.5]), np.zeros(1, bool)).value == np.inf


def test_descents_that_share_sweeps_end_exactly_where_they_would_alone():
    starts, unscaled, sizes = np.random.default_rng(0).normal(size=(13, 4)), np.zeros(4, bool), []

    def batch(points):
        sizes.append(len(points))
        values, gradients = zip(*map(rosenbrock, points), strict=True)
        return np.array(values), np.array(gradients)

    together = descend_all(batch, starts, Rules(4, unscaled, 1e-4, 0.0, 1e-14), 8)
    assert max(sizes) == 8
    for start, end in zip(starts, together, strict=True):
        assert (descend(rosenbrock, start, unscaled).point == end.point).all()


def test_an_optimum_on_a_corner_has_converged(tmp_path):
    """The mean can rise no further than its peak at m = 2, short of the data."""
    spec = 'table "t.csv"\nm ~ normal(0, 10)\ny ~ normal(1 - abs(m - 2), 1)\n'
    fit = msmodel.fit(write(tmp_path, spec, t_csv="y\n2.5\n3.5\n3\n"), profile="none")
    assert fit.converged
    assert find(document(fit)["estimates"], "m")["estimate"] == pytest.approx(2, abs=1e-4)


def test_a_start_that_overflows_does_not_end_the_fit(tmp_path):
    counts = [29.9, 22.4, 29.8, 28.8, 28.4, 18.9, 23.8, 27.4, 26.7, 32.4, 27.4, 32.6, 37.4, 28.3, 30.7, 35.2, 30.0]
    counts += [23.7, 23.1, 25.1, 9.6, 19.1, 14.0, 11.7, 22.9]
    table = "year,y\n" + "".join(f"{year},{y}\n" for year, y in enumerate(counts, 1))
    spec = 'table "t.csv"\nr[year] ~ normal(mean_r, s)\nN = N1 * exp(r * (year - 1))\ny ~ normal(N, sigma)\n'
    assert msmodel.fit(write(tmp_path, spec, t_csv=table), profile="none").converged
