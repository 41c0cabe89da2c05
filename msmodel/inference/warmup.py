"""What happens before the chains run: where they start, and the coordinates in which the posterior is round."""

from dataclasses import dataclass

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.inference.centring import centring_at_mode, centring_from_draws, recentred
from msmodel.inference.executor import Executor
from msmodel.inference.modes import Landscape, climb, survey
from msmodel.inference.nuts import Draws, Schedule, Whitening, run_chains
from msmodel.inference.objective import Objective
from msmodel.inference.reference import Names, Reference
from msmodel.inference.starts import Starts

_MOST_DENSE = 400
_PILOTS = ((150, 200, 6), (150, 300, 8))  # warm-up, draws and tree depth
_SEARCHES = 24  # starts; a mode that draws one start in four is then missed once in a thousand
_NEGLIGIBLE = 6.0  # in log-density


@dataclass
class Preparation:
    """`compiled` has its hierarchical effects centred as the chains need them."""

    compiled: Compiled
    whitening: Whitening
    starts: list[np.ndarray]
    landscape: Landscape


def prepare(compiled: Compiled, chains: int, seed: int, names: Names, executor: Executor) -> Preparation:
    """Chains start scattered about each mode that random starts find, so that none is missed."""
    hierarchical, dense = compiled.latent.any(), compiled.size <= _MOST_DENSE
    count = _SEARCHES if dense and not hierarchical else 8 if compiled.has_tables else 4
    starts = Starts(compiled, compiled.log_posterior, seed)
    ends = climb(compiled, [starts.point(number) for number in range(count)])
    for _ in range(3 if compiled.hierarchies and dense else 0):
        hessian = Objective(compiled.log_posterior, compiled.unscaled).hessian(ends[0].point)
        centring = centring_at_mode(compiled, ends[0].point, hessian)
        compiled, moved = recentred(compiled, centring, np.array([end.point for end in ends]))
        ends = climb(compiled, list(moved))
    if dense:
        landscape = survey(compiled, ends, Reference.of(compiled, names))
        modes = sorted(landscape.modes, key=lambda mode: -mode.share)
        whitening, centres = Whitening(modes[0].point, _root(modes[0].covariance)), [mode.point for mode in modes]
    else:
        landscape, whitening = Landscape(), Whitening(ends[0].point, np.ones(compiled.size))
        centres = [end.point for end in ends if end.value < ends[0].value + _NEGLIGIBLE]
    random = np.random.default_rng([seed, 1])
    points = [_scattered(compiled, centres[chain % len(centres)], whitening, random) for chain in range(chains)]
    preparation = Preparation(compiled, whitening, points, landscape)
    return _piloted(preparation, seed, executor) if hierarchical else preparation


def _scattered(compiled: Compiled, mode: np.ndarray, whitening: Whitening, random: np.random.Generator) -> np.ndarray:
    offset = whitening.coordinates(1.5 * random.normal(size=compiled.size)) - whitening.centre
    lowest = compiled.log_posterior(mode)[0] - _NEGLIGIBLE - 1.5 * compiled.size
    while not compiled.log_posterior(mode + offset)[0] > lowest:
        offset /= 2
    return mode + offset


def _piloted(preparation: Preparation, seed: int, executor: Executor) -> Preparation:
    """A hierarchy's mode says little about its shape. Two short runs learn how far to centre each effect.

    For the same reason its modes are not weighed; only the chains can tell if there are several.
    """
    compiled, whitening, points = preparation.compiled, preparation.whitening, preparation.starts
    for stage, (warmup, length, depth) in enumerate(_PILOTS):
        schedule = Schedule(warmup, length, 0.85, (seed, 2 + stage), depth)
        draws = _weighty(run_chains(compiled.log_posterior, whitening, points, schedule, executor, "tuning"))
        flat = draws.reshape(-1, compiled.size)
        compiled, flat = recentred(compiled, centring_from_draws(compiled, flat), flat)
        draws = flat.reshape(draws.shape)
        whitening = _from_draws(draws)
        points = [draws[n % len(draws), -1 - (20 * (n // len(draws))) % length] for n in range(len(points))]
    landscape = preparation.landscape
    return Preparation(compiled, whitening, points, Landscape(landscape.modes[:1], landscape.mirrors))


def _weighty(draws: Draws) -> np.ndarray:
    """The chains that are not caught in a mode of negligible mass, which is judged as if each mode were normal."""
    mass = draws.statistics["logp"].mean(axis=1) + np.log(draws.points.std(axis=1) + 1e-300).sum(axis=1)
    return draws.points[mass > mass.max() - 3 - 0.3 * np.sqrt(draws.points.shape[2])]


def _root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric root of the correlations, scaled: each whitened coordinate stays close to its own."""
    spread = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / spread / spread[:, None])
    return spread[:, None] * ((vectors * np.sqrt(np.maximum(values, 1e-12))) @ vectors.T)


def _from_draws(draws: np.ndarray) -> Whitening:
    flat = draws.reshape(-1, draws.shape[-1])
    within = (draws - draws.mean(axis=1, keepdims=True)).reshape(flat.shape)
    variances = within.var(axis=0) + 1e-12
    if flat.shape[1] > min(_MOST_DENSE, len(flat) / 4):
        return Whitening(flat.mean(axis=0), np.sqrt(variances))
    return Whitening(flat.mean(axis=0), _root(within.T @ within / len(flat) + 0.002 * np.diag(variances)))
