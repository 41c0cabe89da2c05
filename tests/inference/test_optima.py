"""Other optima of a likelihood, and other modes of a posterior."""

import warnings

import numpy as np
import pytest
from scipy import integrate, stats

import msmodel
from msmodel.inference.mcmc.modes import weighing as jumps
from msmodel.inference.mcmc.modes.survey import Mode

from support import ROOT, SPECS, compile_spec, document, find, shared, write

CASES = ROOT / "tests/inference/cases"
DISEASE = CASES / "second_mode/model.msm"
# The mean of y is x^2, so x is near 2 or -2; z leans towards 2.
TWO_ROOTS = 'table "t.csv"\ny ~ normal(x^2, 0.3)\nz ~ normal(x, 3)\n'


def test_a_near_optimum_is_listed_and_warned_of():
    with pytest.warns(msmodel.ModelWarning, match=r"another optimum is only 1.04 worse.*psi\[from=H\] is 0.787"):
        fit = msmodel.fit(DISEASE, shared("data/finch/finch.txt"))
    best, second = document(fit)["optima"][:2]
    assert (best["minus2loglik"], second["minus2loglik"]) == pytest.approx((2221.145, 2222.185), abs=0.01)
    assert [find(o["estimates"], "psi", from_="H")["estimate"] for o in (best, second)] == pytest.approx(
        [0.21, 0.79], abs=0.005
    )
    assert (best["starts"], fit.optima.starts.sum()) == (fit.starts_at_best, fit.starts)
    assert "Optima found" in repr(fit)


def test_a_simulated_second_optimum_is_not_hidden():
    with pytest.warns(msmodel.ModelWarning, match="another optimum"):
        assert len(msmodel.fit(DISEASE).optima) > 1


def test_it_is_said_where_start_values_led(tmp_path):
    path = write(tmp_path, TWO_ROOTS + "start x = -2", t_csv="y,z\n4,20\n")
    with pytest.warns(msmodel.ModelWarning, match="`start` values led to an optimum .* other values of x"):
        fit = document(msmodel.fit(path))
    assert [optimum["from_start"] for optimum in fit["optima"]] == [False, True]
    followed = msmodel.fit(path, starts=1)  # as the warning advises
    assert followed.minus2loglik == pytest.approx(fit["optima"][1]["minus2loglik"], abs=1e-4)
    assert followed.estimates.estimate[0] == pytest.approx(-2, abs=0.1)


def test_mirror_images_and_ridges_count_once():
    mixture = msmodel.fit(CASES / "label_switch_average/m.msm", model="phi(1)", starts=12)
    ridge = msmodel.fit(SPECS / "cjs/model.msm", model="phi(time) p(time)")
    assert (list(mixture.optima.starts), len(ridge.optima)) == ([12], 1)
    assert not mixture.warnings


def test_modes_get_their_exact_shares(tmp_path):
    path = write(tmp_path, TWO_ROOTS + "x ~ normal(0, 5)", t_csv="y,z\n4,3\n")

    def density(x):
        return stats.norm.pdf(4, x**2, 0.3) * stats.norm.pdf(3, x, 3) * stats.norm.pdf(x, 0, 5)

    below, above = (integrate.quad(density, low, low + 4)[0] for low in (-4, 0))
    with pytest.warns(msmodel.ModelWarning, match="the posterior has 2 modes"):
        posterior = msmodel.sample(path)
    assert posterior.converged
    assert list(posterior.modes.share) == pytest.approx(np.array([above, below]) / (above + below), abs=0.02)
    assert (posterior.posterior["posterior"]["x"] < 0).mean() == pytest.approx(below / (above + below), abs=0.025)


def test_a_mode_that_the_chains_only_touched_gets_its_share(tmp_path):
    """Two modes of one size in five coordinates, and a hundred draws huddled at the edge of the second."""
    text = 'table "t.csv"\ny ~ normal(x^2, 0.3)\n' + "".join(f"{name} ~ normal(m{name}, 1)\n" for name in "abcd")
    compiled = compile_spec(write(tmp_path, text, t_csv="y,a,b,c,d\n4,0,0,0,0\n"))
    random, is_x = np.random.default_rng(0), np.array([own.parameter == "x" for own in compiled.coordinates])
    spread = np.where(is_x, 0.075, 1)
    modes = [Mode(root * is_x, 0.0, np.diag(spread**2), 0.5) for root in (2.0, -2.0)]
    draws = modes[0].point + spread * random.normal(size=(4000, 5))
    draws[:100] = modes[1].point + spread * (1 + 0.05 * random.normal(size=(100, 5)))
    found = jumps.weigh(compiled, modes, draws.reshape(4, 1000, 5), random)
    assert found.settled
    assert [found.shares[1], (found.points[..., is_x] < 0).mean()] == pytest.approx([0.5, 0.5], abs=0.03)


def test_modes_that_cannot_be_weighed_mean_no_convergence(tmp_path, monkeypatch):
    monkeypatch.setattr(jumps, "_fitted", lambda *arguments: None)
    path = write(tmp_path, TWO_ROOTS + "x ~ normal(0, 5)", t_csv="y,z\n4,3\n")
    with pytest.warns(msmodel.ModelWarning, match="has not converged, because the posterior has 2 modes"):
        posterior = document(msmodel.sample(path, chains=1, draws=300))  # one chain, whose R-hat sees nothing
    assert not posterior["converged"]
    assert [mode["estimates"][0]["mean"] for mode in posterior["modes"]] == pytest.approx([2, -2], abs=0.1)


def test_chains_of_a_hierarchical_model_that_stay_apart_are_described(tmp_path):
    text = 'table "t.csv"\ny ~ normal(x^2 + e, 0.1)\ne[site] ~ normal(0, s); s ~ halfnormal(0.1); x ~ normal(0, 5)'
    path = write(tmp_path, text, t_csv="site,y\na,4.1\nb,3.9\nc,4\nd,4.2\n")
    with pytest.warns(msmodel.ModelWarning, match="has not converged, because the posterior has 2 modes"):
        posterior = document(msmodel.sample(path, chains=8, draws=100, warmup=100))
    means = sorted(find(mode["estimates"], "x")["mean"] for mode in posterior["modes"])
    assert (posterior["converged"], means) == (False, pytest.approx([-2, 2], abs=0.1))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 6])
def test_the_finches_two_modes(seed):
    """Importance sampling and SMC give a mean of 0.62 (0.17 to 0.87), with 27% to 31% of the mass under 0.5."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", msmodel.ModelWarning)
        posterior = document(msmodel.sample(DISEASE, shared("data/finch/finch.txt"), seed=seed, draws=600, jobs=1))
    psi = find(posterior["estimates"], "psi", from_="H")
    assert (psi["mean"], psi["lower"], psi["upper"]) == pytest.approx((0.62, 0.17, 0.87), abs=0.03)
    assert posterior["modes"][1]["share"] == pytest.approx(0.29, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 9])  # four starts all lead to one mode, and all to the other
def test_a_random_effect_does_not_hide_the_finches_second_mode(seed):
    options = {"add": "pi: random(time)", "seed": seed, "chains": 2, "draws": 150, "warmup": 150, "jobs": 1}
    with pytest.warns(msmodel.ModelWarning, match="has not converged, because the posterior has 2 modes"):
        posterior = document(msmodel.sample(DISEASE, shared("data/finch/finch.txt"), **options))
    means = sorted(find(mode["estimates"], "psi", from_="H")["mean"] for mode in posterior["modes"])
    assert (posterior["converged"], means) == (False, pytest.approx([0.23, 0.79], abs=0.07))
