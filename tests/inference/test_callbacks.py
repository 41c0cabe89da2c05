"""The ways in which the sampler gets its gradients, on densities that are known."""

import numpy as np
import pytest

from msmodel.inference.mcmc import nuts
from msmodel.inference.mcmc.geometry.whitening import Diagonal, Whitening
from msmodel.inference.mcmc.nuts import ChainSettings, run_chains
from msmodel.parallel.executor import Executor
from msmodel.tape import PATH, Program, Tape, symbolic

MEANS, SDS = np.array([1.0, -2.0, 30.0]), np.array([0.5, 1.0, 4.0])
ROOT = np.array([[0.5, 0.2, 0], [0, 1, 0.3], [1, 0, 4]])


def normal(tiny=False):
    """With `tiny`, as the logarithm of a product that is too small for a float."""
    tape = Tape()
    constants = map(tape.constant, (MEANS, SDS))
    logs = symbolic.apply(tape, lambda f, x, m, s: -(((x - m) / s) ** 2) / 2, tape.new_inputs(3), *constants)
    if not tiny:
        return Program(tape, tape.total(logs))
    chance = symbolic.apply(tape, lambda f, x: f.exp(x), tape.total(logs))
    for _ in range(2):
        chance = tape.apply(PATH, chance, tape.constant(1e-200))
    return Program(tape, tape.log(chance))


def sample(density, whitening, draws=1000, jobs=1):
    return run_chains(density, whitening, [MEANS] * 4, ChainSettings(200, draws, 0.8, (1,)), Executor(jobs), "")


@pytest.mark.parametrize(
    ("tiny", "whitening"),
    [(False, Whitening(MEANS + 1, ROOT)), (False, Diagonal(MEANS, SDS)), (True, Diagonal(MEANS, SDS))],
)
def test_the_draws_have_the_moments_of_the_density(tiny, whitening):
    draws = sample(normal(tiny), whitening)
    standard = ((draws.points - MEANS) / SDS).reshape(-1, 3)
    assert standard.mean(axis=0) == pytest.approx(0, abs=0.1)
    assert standard.std(axis=0) == pytest.approx(1, abs=0.06)
    assert draws.statistics["logp"].ravel() == pytest.approx(-(standard**2).sum(axis=1) / 2 - tiny * 400 * np.log(10))
    assert draws.statistics["n_steps"].mean() < 8  # as only right gradients allow


def test_a_small_model_is_sampled_without_python(monkeypatch):
    monkeypatch.setattr(nuts, "python_model", lambda *_: pytest.fail("nutpie no longer takes our C function"))
    assert sample(normal(), Diagonal(MEANS, SDS), 10).points.shape == (4, 10, 3)


def test_chains_that_share_sweeps_draw_what_they_would_alone(monkeypatch):
    monkeypatch.setattr(nuts, "_LARGE", 0)
    density, sizes = normal(), []
    at_each = density.at_each
    monkeypatch.setattr(density, "at_each", lambda points: sizes.append(points.size // 3) or at_each(points))
    together = sample(density, Whitening(MEANS, ROOT), 50, jobs=1)
    assert max(sizes) == 4
    sizes.clear()
    assert (sample(density, Whitening(MEANS, ROOT), 50, jobs=4).points == together.points).all()
    assert max(sizes) == 1
