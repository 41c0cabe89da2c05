"""How far to centre each hierarchical effect, so that the sampler meets no funnel."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.inference.optimise import Curvature

Centring = dict[int, tuple[float, float]]


def _effects(compiled: Compiled, points: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """For each hierarchy: its coordinates, and the effects, locations and scales at these points."""
    for hierarchy in compiled.hierarchies:
        parts = (hierarchy.effect, hierarchy.location, hierarchy.scale)
        yield hierarchy.coordinates, *(compiled.program(nodes, gradient=False).values(points) for nodes in parts)


def centring_at_mode(compiled: Compiled, mode: np.ndarray, hessian: np.ndarray) -> Centring:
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


def centring_from_draws(compiled: Compiled, points: np.ndarray) -> Centring:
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


def recentred(compiled: Compiled, centring: Centring, points: np.ndarray) -> tuple[Compiled, np.ndarray]:
    """The model with another centring, and the same points in its coordinates."""
    moved = points.copy()
    for coordinates, effect, location, scale in _effects(compiled, points):
        precision, centre = np.array([centring.get(c, (0.0, 0.0)) for c in coordinates.tolist()]).T
        variance = scale**2 / (1 + scale**2 * precision)
        moved[:, coordinates] = (effect - location - variance * precision * (centre - location)) / np.sqrt(variance)
    if centring:
        compiled = compiled.with_tuning(replace(compiled.tuning, centring=centring))
    return compiled, np.nan_to_num(moved)
