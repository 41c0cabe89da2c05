"""How far to centre each hierarchical effect, so that the sampler meets no funnel."""

from dataclasses import replace

import numpy as np

from msmodel.inference.numerics.sparse_covariance import SparseCovariance
from msmodel.inference.objective import Objective
from msmodel.target.target import Target

Centring = dict[int, tuple[float, float]]
_WIDE = 0.3  # a posterior narrower than this on its link scale is much the same on any other
_PARTS = ("effect", "location", "scale")


def _nodes(target: Target, part: str) -> np.ndarray:
    return np.concatenate(
        [
            np.broadcast_to(getattr(hierarchy, part), hierarchy.coordinates.shape)
            for hierarchy in target.coordinates.hierarchies
        ]
    )


def _effects(target: Target, points: np.ndarray) -> tuple[np.ndarray, ...]:
    """The coordinates of all the hierarchies, and their effects, locations and scales at these points."""
    values = (target.program(_nodes(target, part)).values(points) for part in _PARTS)
    return _nodes(target, "coordinates"), *values


def centring_at_mode(target: Target, mode: np.ndarray, covariance: SparseCovariance) -> Centring:
    """The normal stand-in for each effect's data (see `Hierarchy`) that gives its variance at a mode.

    Where the location is itself latent, as last year's state is, what counts is the variance given the location.
    The stand-in then speaks for later years' data too.
    """
    if not target.coordinates.hierarchies:
        return {}
    coordinates, effect, location, scale = _effects(target, mode)
    by_effect, by_location = (target.program(_nodes(target, part)).sparse_jacobian(mode) for part in _PARTS[:2])
    of_effect, of_location = covariance.variances(by_effect), covariance.variances(by_location)
    shared = (of_effect + of_location - covariance.variances(by_effect - by_location)) / 2
    with np.errstate(all="ignore"):
        whole = 1 / (of_effect - np.where(of_location > 0, shared**2 / of_location, 0))
        precision = whole - scale**-2
        centre = (effect * whole - location / scale**2) / precision
        informed = (precision * scale**2 > 1e-3) & np.isfinite(precision + centre)
    pairs = zip(precision[informed].tolist(), centre[informed].tolist(), strict=True)
    return dict(zip(coordinates[informed].tolist(), pairs, strict=True))


def centring_from_draws(target: Target, points: np.ndarray) -> Centring:
    """The stand-in that best explains the draws."""
    if not target.coordinates.hierarchies:
        return {}
    coordinates, effect, location, scale = _effects(target, points)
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


def recentred(target: Target, centring: Centring, points: np.ndarray) -> tuple[Target, np.ndarray]:
    """The model with another centring, and the same points in its coordinates.

    Every effect keeps its value, and so does every location that depends on other effects.
    """
    if centring == target.tuning.centring:
        return target, points
    coordinates, effect, location, scale = _effects(target, points)
    precision, centre = np.array([centring.get(c, (0.0, 0.0)) for c in coordinates.tolist()]).T
    variance = scale**2 / (1 + scale**2 * precision)
    moved = points.copy()
    moved[:, coordinates] = (effect - location - variance * precision * (centre - location)) / np.sqrt(variance)
    return target.with_tuning(replace(target.tuning, centring=centring)), np.nan_to_num(moved)


def skewed(target: Target, objective: Objective, mode: np.ndarray, root: np.ndarray) -> list[int]:
    """The parameters that may be near their floors, as a small deviation may.

    On a log scale such a posterior has a long tail below and a wall above, and steps short enough for the wall crawl
    along the tail. `root` is that of the covariance of the objective's coordinates.
    """
    covariance, centre = root @ root.T, mode[objective.outer]
    lowest, found = objective.values(centre[None])[0], []
    for outer, index in enumerate(objective.outer.tolist()):
        sd = np.sqrt(covariance[outer, outer])
        if index in target.coordinates.floored and sd > _WIDE:
            below, above = objective.values(centre + np.outer([-2, 2], covariance[outer] / sd)) - lowest
            found += [index] if above > max(3, 2 * below) else []
    return found


def with_softplus_scales(
    target: Target, points: np.ndarray, parameters: list[int]
) -> tuple[Target, np.ndarray, np.ndarray]:
    """Reparameterises positive values from exp(z) to b * softplus(z), which the sampler crosses faster.

    Returns the new model, `points` in its coordinates, and d(new)/d(old) at `points[0]`. For a latent count, b is a
    third of its Poisson deviation, and for these `parameters` half their height above their floors. The counts' first
    values share a sum as the later ones do, so they too get one, of a sixth of their height.
    """
    counts, named = target.coordinates.counts, target.traits.first_values
    firsts = [index for index in target.coordinates.floored if counts and target.coordinates[index].parameter in named]
    indices, slopes = sorted({*counts, *firsts, *parameters}), np.ones(target.size)
    if not indices or target.tuning.softplus_scales:
        return target, points, slopes
    capped = np.array([target.coordinates.floored.get(index, False) for index in indices])
    old, moved = points[:, indices], points.copy()
    # The distances to the floor and the ceiling, as shares of the range if there is one.
    above = np.exp(np.where(capped, -np.logaddexp(0, -old), old))
    below = np.where(capped, np.exp(-np.logaddexp(0, old)), np.inf)
    scales = above[0] / np.where(np.isin(indices, firsts), 6, 2)
    scales = np.where(np.isin(indices, counts), np.minimum(np.sqrt(above[0]) / 3, above[0]), scales)
    moved[:, indices] = above / scales + np.log(np.expm1(-above / scales) / np.expm1(-below / scales))
    by_height = -(1 / np.expm1(-above[0] / scales) + 1 / np.expm1(-below[0] / scales) + 1) / scales
    slopes[indices] = by_height * above[0] * np.where(capped, below[0], 1)
    tuning = replace(target.tuning, softplus_scales=dict(zip(indices, scales.tolist(), strict=True)))
    return target.with_tuning(tuning), moved, slopes
