"""The rank of a model's design, and the directions in which no data of that design could tell parameters apart.

Both come from the Jacobian of log-probabilities at generic points, not from the Hessian at the estimate, so that an
estimate on a boundary does not lower the rank. Nor must sparse data. If every animal has the history 111, that one
probability, (phi * p)^2, has rank 1; but 110, 101 and 100 could have been seen, and with them the rank is 2.
"""

from dataclasses import dataclass

import numpy as np

from msmodel.inference.numerics.jacobians import Jacobian, shares_along
from msmodel.inference.starts.points import Starts
from msmodel.inference.starts.states import state_levels
from msmodel.inference.thresholds import START_WITHIN, drawn_in
from msmodel.tape import ZERO, Program
from msmodel.target.target import Target

_POINTS = 3
_TOLERANCE = 1e-10  # of a singular value, beside the largest
_NULL_SHARE = 1e-5  # of a gradient; more of it along null directions is no rounding error


@dataclass
class Identifiability:
    """At `point`, moving along the orthonormal columns of `null`, times `scale`, changes no probability."""

    rank: int
    point: np.ndarray
    null: np.ndarray
    scale: np.ndarray

    def shares(self, jacobian: Jacobian) -> np.ndarray:
        """For quantities with these gradients at `point`, the unit gradient's part in each null direction."""
        return shares_along(jacobian, self.scale, self.null)

    def estimable(self, jacobian: Jacobian) -> np.ndarray:
        return np.linalg.norm(self.shares(jacobian), axis=1) <= _NULL_SHARE


def identify(target: Target, estimate: np.ndarray, scale: np.ndarray) -> Identifiability:
    """`scale` is a natural step for each coordinate that is in the data's units."""
    random = np.random.default_rng(0)
    programs, is_whole = [target.pointwise], target.traits.counts_never_seen and target.traits.only_histories
    if is_whole:  # that holds the term of the never-seen, by which no N would ever be confounded
        programs = target.other_outcomes(random)
    if target.latent.any():
        programs.append(target.program(np.concatenate([[ZERO], *map(np.ravel, target.coordinates.latent_densities)])))
    best = _rank_at(target, programs, _generic_point(target, estimate, scale, random), scale, random)
    # What might have been observed is costly, and can only add to the rank.
    if best.rank < target.n_coefficients and not is_whole:
        programs += [target.pointwise, *target.other_outcomes(random)]
    for _ in range(_POINTS):
        if best.rank == target.n_coefficients:
            break
        found = _rank_at(target, programs, _generic_point(target, estimate, scale, random), scale, random)
        best = max(best, found, key=lambda one: one.rank)
    in_units = bool(state_levels(target)) or (target.unscaled.any() and not target.latent.any())
    if best.rank < target.n_coefficients and in_units:
        # An estimate in the data's units may have run to a plateau, as a ceiling does if counts never level off.
        starts = Starts(target, target.log_likelihood, seed=0)
        for point in map(starts.point, range(1, _POINTS + 1)):
            found = _rank_at(target, programs, point, np.where(target.unscaled, starts.scales + abs(point), 1), random)
            best = max(best, found, key=lambda one: one.rank)
    return best


def _rank_at(
    target: Target, programs: list[Program], point: np.ndarray, scale: np.ndarray, random: np.random.Generator
) -> Identifiability:
    outer = np.flatnonzero(~target.latent)
    jacobian = np.concatenate([_sketch(program, point, len(outer), random)[:, outer] for program in programs])
    jacobian = np.where(abs(jacobian) < 1e100, jacobian, 0)  # what has overflowed tells nothing
    lengths = np.linalg.norm(jacobian * scale[outer], axis=0)
    # A column of rounding errors must not be scaled up into information.
    silent = lengths <= 1e-12 * max(1.0, lengths.max(initial=0))
    column_scale = scale[outer] / np.where(silent, 1, lengths)
    _, values, vectors = np.linalg.svd(jacobian * column_scale * ~silent)
    rank = int((values > _TOLERANCE * values.max(initial=0)).sum())
    null, full_scale = np.zeros((target.size, len(outer) - rank)), np.zeros(target.size)
    null[outer], full_scale[outer] = vectors[rank:].T, column_scale
    return Identifiability(rank, point, null, full_scale)


def _generic_point(target: Target, estimate: np.ndarray, scale: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Well inside the parameter space; nearer the estimate where a curve must stay on its counts."""
    reach, jitter = (START_WITHIN, 0.1) if target.traits.fits_curves else (1.0, 0.6)
    inside = drawn_in(estimate, target.unscaled, reach)
    point = inside + jitter * scale * random.normal(size=len(estimate))
    for _ in range(30):
        if np.isfinite(target.log_likelihood(point)[0]):
            break
        point = (point + estimate) / 2
    return point


def _sketch(program: Program, point: np.ndarray, columns: int, random: np.random.Generator) -> np.ndarray:
    """The Jacobian, or random combinations of its rows, which have the same rank."""
    if program.outputs <= columns + 8:
        return program.jacobian(point)
    rows = columns + 8
    return program.gradients(np.tile(point, (rows, 1)), random.uniform(-1, 1, size=(rows, program.outputs)))
