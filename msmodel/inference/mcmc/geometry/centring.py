"""How far to centre each hierarchical effect, so that the sampler meets no funnel."""

from dataclasses import replace

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.inference.numerics.sparse_covariance import Spread
from msmodel.inference.objective import Objective

Centring = dict[int, tuple[float, float]]
_WIDE = 0.3  # a posterior narrower than this on its link scale is much the same on any other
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


def skewed(compiled: Compiled, objective: Objective, mode: np.ndarray, root: np.ndarray) -> list[int]:
    """The parameters that may be near their floors, as a small deviation may.

    On a log scale such a posterior has a long tail below and a wall above, and steps short enough for the wall crawl
    along the tail. `root` is that of the covariance of the objective's coordinates.
    """
    covariance, centre = root @ root.T, mode[objective.outer]
    lowest, found = objective.values(centre[None])[0], []
    for own, place in enumerate(objective.outer.tolist()):
        spread = np.sqrt(covariance[own, own])
        if place in compiled.floored and spread > _WIDE:
            below, above = objective.values(centre + np.outer([-2, 2], covariance[own] / spread)) - lowest
            found += [place] if above > max(3, 2 * below) else []
    return found


def straightened(
    compiled: Compiled, points: np.ndarray, parameters: list[int]
) -> tuple[Compiled, np.ndarray, np.ndarray]:
    """The model with bends; the same points in it; and at the first, each new coordinate's slope by the old one.

    A latent count bends at a third of its Poisson spread, and these `parameters` halfway down to their floors. The
    counts' first values share a sum as the later ones do, so they too bend, at a sixth of their height.
    """
    counts, named = compiled.latent_counts, compiled.model.first_values
    firsts = [place for place in compiled.floored if counts and compiled.coordinates[place].parameter in named]
    places, slopes = sorted({*counts, *firsts, *parameters}), np.ones(compiled.size)
    if not places or compiled.tuning.bends:
        return compiled, points, slopes
    capped = np.array([compiled.floored.get(place, False) for place in places])
    old, moved = points[:, places], points.copy()
    # The distances to the floor and the ceiling, as shares of the range if there is one.
    above = np.exp(np.where(capped, -np.logaddexp(0, -old), old))
    below = np.where(capped, np.exp(-np.logaddexp(0, old)), np.inf)
    bends = above[0] / np.where(np.isin(places, firsts), 6, 2)
    bends = np.where(np.isin(places, counts), np.minimum(np.sqrt(above[0]) / 3, above[0]), bends)
    moved[:, places] = above / bends + np.log(np.expm1(-above / bends) / np.expm1(-below / bends))
    by_height = -(1 / np.expm1(-above[0] / bends) + 1 / np.expm1(-below[0] / bends) + 1) / bends
    slopes[places] = by_height * above[0] * np.where(capped, below[0], 1)
    tuning = replace(compiled.tuning, bends=dict(zip(places, bends.tolist(), strict=True)))
    return compiled.with_tuning(tuning), moved, slopes
