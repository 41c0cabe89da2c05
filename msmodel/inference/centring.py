"""How far to centre each hierarchical effect, so that the sampler meets no funnel."""

from dataclasses import replace

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.inference.spread import Spread

Centring = dict[int, tuple[float, float]]
_PARTS = ("effect", "location", "scale")


def _nodes(compiled: Compiled, part: str) -> np.ndarray:
    return np.concatenate([np.broadcast_to(getattr(own, part), own.coordinates.shape) for own in compiled.hierarchies])


def _effects(compiled: Compiled, points: np.ndarray) -> tuple[np.ndarray, ...]:
    """The coordinates of all the hierarchies, and their effects, locations and scales at these points."""
    values = (compiled.program(_nodes(compiled, part), gradient=False).values(points) for part in _PARTS)
    return _nodes(compiled, "coordinates"), *values


def centring_at_mode(compiled: Compiled, mode: np.ndarray, spread: Spread) -> Centring:
    """The normal stand-in for each effect's data (see `Hierarchy`) that gives its spread at a mode.

    Where the location is itself latent, as last year's state is, the spread that counts is the one given the location.
    The stand-in then speaks for later years' data too.
    """
    if not compiled.hierarchies:
        return {}
    coordinates, effect, location, scale = _effects(compiled, mode)
    by_effect, by_location = (compiled.program(_nodes(compiled, part)).sparse_jacobian(mode) for part in _PARTS[:2])
    of_effect, of_location = spread.variances(by_effect), spread.variances(by_location)
    shared = (of_effect + of_location - spread.variances(by_effect - by_location)) / 2
    with np.errstate(all="ignore"):
        whole = 1 / (of_effect - np.where(of_location > 0, shared**2 / of_location, 0))
        precision = whole - scale**-2
        centre = (effect * whole - location / scale**2) / precision
        informed = (precision * scale**2 > 1e-3) & np.isfinite(precision + centre)
    pairs = zip(precision[informed].tolist(), centre[informed].tolist(), strict=True)
    return dict(zip(coordinates[informed].tolist(), pairs, strict=True))


def centring_from_draws(compiled: Compiled, points: np.ndarray) -> Centring:
    """The stand-in that best explains the draws."""
    if not compiled.hierarchies:
        return {}
    coordinates, effect, location, scale = _effects(compiled, points)
    best, chosen = np.full(len(coordinates), np.inf), np.zeros((2, len(coordinates)))
    typical = np.median(scale, axis=0)
    for ratio in [0.0, *np.geomspace(0.02, 1e5, 45)]:
        precision = ratio / typical**2
        variance = scale**2 / (1 + scale**2 * precision)
        weight = variance * precision
        rest = effect - (1 - weight) * location
        centre = (weight * rest / variance).sum(axis=0) / np.maximum((weight**2 / variance).sum(axis=0), 1e-300)
        misfit = ((rest - weight * centre) ** 2 / variance + np.log(variance)).mean(axis=0)
        better = misfit < best
        best[better], chosen[:, better] = misfit[better], (precision[better], centre[better])
    return dict(zip(coordinates.tolist(), zip(*chosen.tolist(), strict=True), strict=True))


def recentred(compiled: Compiled, centring: Centring, points: np.ndarray) -> tuple[Compiled, np.ndarray]:
    """The model with another centring, and the same points in its coordinates.

    Every effect keeps its value, and so does every location that depends on other effects.
    """
    if centring == compiled.tuning.centring:
        return compiled, points
    coordinates, effect, location, scale = _effects(compiled, points)
    precision, centre = np.array([centring.get(c, (0.0, 0.0)) for c in coordinates.tolist()]).T
    variance = scale**2 / (1 + scale**2 * precision)
    moved = points.copy()
    moved[:, coordinates] = (effect - location - variance * precision * (centre - location)) / np.sqrt(variance)
    return compiled.with_tuning(replace(compiled.tuning, centring=centring)), np.nan_to_num(moved)


def straightened(compiled: Compiled, points: np.ndarray) -> tuple[Compiled, np.ndarray]:
    """The model with a bend for each latent count, at a third of its Poisson spread; and the same points in it."""
    places = compiled.latent_counts
    if not places or compiled.tuning.bends:
        return compiled, points
    counts, moved = np.exp(points[:, places]), points.copy()
    bends = np.minimum(np.sqrt(counts[0]) / 3, counts[0])
    moved[:, places] = counts / bends + np.log(-np.expm1(-counts / bends))
    return compiled.with_tuning(replace(compiled.tuning, bends=dict(zip(places, bends.tolist(), strict=True)))), moved
