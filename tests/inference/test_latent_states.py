"""MCMC on latent states whose deviations may be near 0."""

import numpy as np
import pytest
from scipy import special, stats

import msmodel
from msmodel.inference.mcmc import warmup
from msmodel.inference.mcmc.geometry.state_scaling import Rescaled
from msmodel.inference.mcmc.geometry.whitening import Sparse
from msmodel.parallel.executor import Executor

from support import SPECS, compile_spec, document, find, write

WALK = """table "t.csv"
x[first] ~ normal(5, 2)
x[year] ~ normal(x[year - 1], sd_process)
y ~ normal(x, sd_count)
sd_process ~ uniform(0, 1); sd_count ~ uniform(0, 1)
"""


def simulated_walk(folder, years, sd_process, sd_count):
    random = np.random.default_rng(0)
    y = 5 + np.cumsum(random.normal(0, sd_process, years)) + random.normal(0, sd_count, years)
    return write(folder, WALK, t_csv="year,y\n" + "".join(f"{t},{value}\n" for t, value in enumerate(y, 1))), y


def exact_means(y):
    """Of the two deviations, on a grid, with the states integrated out by Kalman's filter."""
    grid = np.arange(0.001, 1, 0.002)
    process, count = np.meshgrid(grid, grid, indexing="ij")
    mean, variance, logs = 5.0, 4.0, 0.0
    for value in y:
        logs += stats.norm.logpdf(value, mean, np.sqrt(variance + count**2))
        gain = variance / (variance + count**2)
        mean, variance = mean + gain * (value - mean), (1 - gain) * variance + process**2
    weights = special.softmax(logs)
    return (weights * process).sum(), (weights * count).sum()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::msmodel.ModelWarning")
@pytest.mark.parametrize("deviations", [(0.0, 0.2), (0.2, 0.0)])
def test_either_deviation_may_be_zero(tmp_path, deviations):
    path, y = simulated_walk(tmp_path, 25, *deviations)
    posterior = document(msmodel.sample(path, jobs=1))
    assert posterior["converged"]
    for name, exact in zip(("sd_process", "sd_count"), exact_means(y), strict=True):
        record = find(posterior["estimates"], name)
        assert record["mean"] == pytest.approx(exact, abs=4 * record["sd"] / np.sqrt(record["ess"]))


@pytest.mark.parametrize(("years", "kind"), [(12, Rescaled), (1500, Sparse)])
def test_whitened_densities_have_the_right_jacobian_and_gradient(tmp_path, years, kind):
    ready = warmup.prepare(compile_spec(simulated_walk(tmp_path, years, 0.1, 0.2)[0]), 1, 1, None, Executor())
    whitening, density, size = ready.whitening, ready.target.log_posterior, ready.target.size
    z, direction = np.random.default_rng(1).normal(size=(2, size))
    assert isinstance(whitening, kind)
    assert whitening.whitened(whitening.coordinates(z)) == pytest.approx(z)
    above, below = (whitening.log_density(density, z + step * direction)[0] for step in (1e-5, -1e-5))
    assert whitening.log_density(density, z)[1] @ direction == pytest.approx((above - below) / 2e-5, rel=1e-4)

    def constant(z):
        steps = 1e-5 * np.eye(size)
        jacobian = (whitening.coordinates(z + steps) - whitening.coordinates(z - steps)) / 2e-5
        return (
            whitening.log_density(density, z)[0] - density(whitening.coordinates(z))[0] - np.linalg.slogdet(jacobian)[1]
        )

    assert constant(z) == pytest.approx(constant(direction), abs=1e-4)


@pytest.mark.parametrize(("spec", "warns"), [("trend/model.msm", True), ("closed/model.msm", False)])
def test_a_ranking_by_an_inflated_dic_says_so(spec, warns):
    ranking = msmodel.rank(SPECS / spec, criterion="dic", chains=2, draws=500, jobs=1)
    assert ("DIC is unreliable" in str(document(ranking)["warnings"])) == warns


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::msmodel.ModelWarning")
def test_chains_do_not_take_their_scales_from_a_pole_of_laplaces_method(tmp_path):
    """Under a curve, the density of a missing wing can have two modes. The mean wing is known about as well as ever."""
    random = np.random.default_rng(0)
    wings = random.normal(size=120).round(2)
    alive = (random.random((120, 3)) < 1 / (1 + np.exp(wings[:, None] ** 2 - 1.5))).cumprod(axis=1)
    seen = alive * (random.random((120, 3)) < 0.8)
    rows = [
        f"1{''.join(map(str, own))},{wing if n < 80 else 'NA'}\n"
        for n, (own, wing) in enumerate(zip(seen, wings, strict=True))
    ]
    spec = 'histories "h.csv"\nuse cjs\nphi: poly(wing, 2)\nwing ~ normal(mean_wing, sd_wing)'
    posterior = msmodel.sample(write(tmp_path, spec, h_csv="ch,wing\n" + "".join(rows)), chains=2, draws=200, jobs=1)
    spread = posterior.estimates.set_index("name").sd["mean_wing"]
    assert spread == pytest.approx(wings[:80].std() / np.sqrt(80), rel=0.3)
