"""What happens before the chains run: where they start, and the coordinates in which the posterior is round."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.errors import RunError
from msmodel.inference.executor import Executor
from msmodel.inference.nuts import Draws, Schedule, Whitening, run_chains
from msmodel.inference.objective import Objective
from msmodel.inference.optimise import Curvature, descend
from msmodel.inference.starts import Starts

Centring = dict[int, tuple[float, float]]
_MOST_DENSE = 400
_PILOTS = ((150, 200, 6), (150, 300, 8))  # warm-up, draws and tree depth
_NEGLIGIBLE = 6.0  # a mode this far below the best, in log-density, gets no chain


def prepare(
    compiled: Compiled, chains: int, seed: int, executor: Executor
) -> tuple[Compiled, Whitening, list[np.ndarray]]:
    """Chains start scattered about the modes that random starts find, so that R-hat sees a second mode."""
    unscaled, starts = compiled.unscaled, Starts(compiled, compiled.log_posterior, seed)
    points = [starts.point(number) for number in range(max(chains, 8 if compiled.has_tables else 4))]
    for stage in range(3 if compiled.hierarchies and compiled.size <= _MOST_DENSE else 0, -1, -1):
        objective = Objective(compiled.log_posterior, unscaled)
        modes = [descend(objective, point, unscaled, 1e-2) for point in points]
        best = min(modes, key=lambda mode: mode.value)
        if not np.isfinite(best.value):
            raise RunError("the posterior density is zero or undefined at every start; give `start` values")
        if stage:
            centring = _centring_at_mode(compiled, best.point, objective.hessian(best.point))
            compiled, moved = _recentred(compiled, centring, np.array([mode.point for mode in modes]))
            points = list(moved)
    whitening = Whitening(best.point, np.ones(compiled.size))
    if compiled.size <= _MOST_DENSE:
        curvature = Curvature.of(objective.hessian(best.point), unscaled)
        whitening.root = _root(curvature.inverse(0.1))
    good = [mode.point for mode in modes if mode.value < best.value + _NEGLIGIBLE]
    random = np.random.default_rng([seed, 1])
    points = []
    for chain in range(chains):
        mode, offset = (
            good[chain % len(good)],
            whitening.coordinates(1.5 * random.normal(size=compiled.size)) - best.point,
        )
        while not objective(mode + offset)[0] < best.value + _NEGLIGIBLE + 1.5 * compiled.size:
            offset /= 2
        points.append(mode + offset)
    # A hierarchy's mode says little about its shape. Two short runs learn how far to centre each effect.
    for stage, (warmup, length, depth) in enumerate(_PILOTS if compiled.latent.any() else ()):
        schedule = Schedule(warmup, length, 0.85, (seed, 2 + stage), depth)
        draws = _weighty(run_chains(compiled.log_posterior, whitening, points, schedule, executor, "tuning"))
        flat = draws.reshape(-1, compiled.size)
        compiled, flat = _recentred(compiled, _centring_from_draws(compiled, flat), flat)
        draws = flat.reshape(draws.shape)
        whitening = _from_draws(draws)
        points = [draws[chain % len(draws), -1 - (20 * (chain // len(draws))) % length] for chain in range(chains)]
    return compiled, whitening, points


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


def _effects(compiled: Compiled, points: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """For each hierarchy: its coordinates, and the effects, locations and scales at these points."""
    for hierarchy in compiled.hierarchies:
        parts = (hierarchy.effect, hierarchy.location, hierarchy.scale)
        yield hierarchy.coordinates, *(compiled.program(nodes, gradient=False).values(points) for nodes in parts)


def _centring_at_mode(compiled: Compiled, mode: np.ndarray, hessian: np.ndarray) -> Centring:
    """The normal stand-in for each effect's data (see `Hierarchy`) that gives its spread at a mode."""
    inner = np.flatnonzero(compiled.latent)
    spread = np.zeros(compiled.size)
    spread[inner] = np.diag(Curvature.of(hessian[np.ix_(inner, inner)], np.zeros(len(inner), bool)).inverse(0.1))
    centring: Centring = {}
    for coordinates, effect, location, scale in _effects(compiled, mode):
        before = np.array([compiled.tuning.centring.get(c, (0.0, 0.0))[0] for c in coordinates.tolist()])
        whole = (scale**-2 + before) / spread[coordinates]
        precision = whole - scale**-2
        for place in np.flatnonzero(precision * scale**2 > 1e-3).tolist():
            centre = (effect * whole - location / scale**2)[place] / precision[place]
            centring[int(coordinates[place])] = (float(precision[place]), float(centre))
    return compiled.tuning.centring | centring


def _centring_from_draws(compiled: Compiled, points: np.ndarray) -> Centring:
    """The stand-in that best explains the draws."""
    centring: Centring = {}
    for coordinates, effect, location, scale in _effects(compiled, points):
        best = np.full(effect.shape[1], np.inf)
        chosen = np.zeros((2, effect.shape[1]))
        for ratio in [0.0, *np.geomspace(0.02, 1e5, 45)]:
            precision = ratio / np.median(scale, axis=0) ** 2
            variance = scale**2 / (1 + scale**2 * precision)
            weight = variance * precision
            rest = effect - (1 - weight) * location
            centre = (weight * rest / variance).sum(axis=0) / np.maximum((weight**2 / variance).sum(axis=0), 1e-300)
            misfit = ((rest - weight * centre) ** 2 / variance + np.log(variance)).mean(axis=0)
            better = misfit < best
            best[better], chosen[:, better] = misfit[better], (precision[better], centre[better])
        centring |= dict(zip(coordinates.tolist(), map(tuple, chosen.T.tolist()), strict=True))
    return centring


def _recentred(compiled: Compiled, centring: Centring, points: np.ndarray) -> tuple[Compiled, np.ndarray]:
    """The model with another centring, and the same points in its coordinates."""
    moved = points.copy()
    for coordinates, effect, location, scale in _effects(compiled, points):
        precision, centre = np.array([centring.get(c, (0.0, 0.0)) for c in coordinates.tolist()]).T
        variance = scale**2 / (1 + scale**2 * precision)
        moved[:, coordinates] = (effect - location - variance * precision * (centre - location)) / np.sqrt(variance)
    if centring:
        compiled = compiled.with_tuning(replace(compiled.tuning, centring=centring))
    return compiled, np.nan_to_num(moved)
