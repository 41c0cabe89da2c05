"""A model written straight onto the tape, with no spec: occupancy, with three visits to each site."""

import pickle

import numpy as np
import pytest
from scipy import optimize, stats

from msmodel.errors import Span
from msmodel.inference.estimate import Method
from msmodel.inference.mcmc.result import SampleOptions
from msmodel.inference.mcmc.sample import sample_model
from msmodel.inference.ml.fit import fit_model
from msmodel.inference.ml.refinement import FitOptions
from msmodel.tape import ONE, Tape, symbolic
from msmodel.target.coordinates import Coordinates
from msmodel.target.density import Density
from msmodel.target.families import FAMILIES
from msmodel.target.quantity import Quantity, Role
from msmodel.target.target import Recipe, Target, Traits
from msmodel.target.units import Description, Units

VISITS, DETECTIONS = 3, np.repeat([0, 1, 2, 3], [25, 12, 9, 4])  # made up


def site(f, psi, p, y, never):
    return f.log(psi * p**y * (1 - p) ** (VISITS - y) + (1 - psi) * never)


def occupancy(name, detections, tuning):
    tape, span = Tape(), Span("by hand")
    coordinates = Coordinates(tape, tuning.centring, tuning.softplus_scales)
    uniform = Density(tape, FAMILIES["beta"], [np.array([ONE])] * 2, [None, None], span)
    psi, p = (coordinates.draw(parameter, [""], uniform) for parameter in ("psi", "p"))
    sites = len(detections)
    return Target(
        name=name,
        recipe=Recipe(occupancy, name, detections, tuning),
        traits=Traits(may_hide_classes=False, has_several_states=False, has_recursions=False, fits_curves=False),
        tape=tape,
        coordinates=coordinates,
        units=[
            Units.plain(symbolic.apply(tape, site, psi, p, tape.constant(detections), tape.constant(detections == 0)))
        ],
        descriptions=[Description(detections.tobytes(), ["y"], sites, sites, sites, [], [])],
        quantities=[Quantity(n, Role.PARAMETER, {}, node.tolist(), (0, 1)) for n, node in (("psi", psi), ("p", p))],
    )


def deviance(psi, p):
    return -2 * sum(site(np, psi, p, y, y == 0) for y in DETECTIONS)


@pytest.fixture
def recipe():
    return Recipe(occupancy, "by hand", DETECTIONS)


def test_it_is_fitted_and_profiled(recipe):
    fit = fit_model(recipe.build(), FitOptions(profile=("all",)))
    best = optimize.minimize(lambda x: deviance(*x), [0.5, 0.5], bounds=[(0.01, 0.99)] * 2, tol=1e-12)
    assert (fit.minus2loglik, fit.k, fit.converged) == (pytest.approx(best.fun), 2, True)
    assert [estimate.value for estimate in fit.estimates] == pytest.approx(best.x, abs=1e-5)
    psi = fit.estimates[0]
    assert psi.method is Method.PROFILE
    for limit in (psi.lower, psi.upper):
        profile = optimize.minimize_scalar(lambda p, limit=limit: deviance(limit, p), bounds=(0.01, 0.99))
        assert profile.fun - best.fun == pytest.approx(stats.chi2.ppf(0.95, 1), abs=2e-3)


def test_it_is_sampled(recipe):
    posterior = sample_model(recipe.build(), SampleOptions(chains=2))
    grid = np.meshgrid(*[np.linspace(0.0025, 0.9975, 200)] * 2)
    weights = np.exp(-deviance(*grid) / 2)
    assert posterior.converged
    for estimate, values in zip(posterior.estimates, grid, strict=True):
        assert estimate.value == pytest.approx(
            np.average(values, weights=weights), abs=4 * estimate.se / estimate.ess**0.5
        )


def test_a_fit_is_pickled_as_its_recipe(recipe):
    fit = fit_model(recipe.build(), FitOptions())
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.source.built is None
    assert -2 * copy.target.log_likelihood(copy.uncertainty.point)[0] == pytest.approx(fit.minus2loglik)
