"""A first guess at the latent values: the states of a recursion where their own counts alone would put them."""

import numpy as np

from msmodel.tape import Program
from msmodel.target.target import Target

_MOST_STEPS = 150
_SMALL_GAIN = 0.02  # in log-likelihood


def state_levels(target: Target) -> list[np.ndarray]:
    """The coordinates of each latent state, in order."""
    return [indices for indices, _ in target.coordinates.levels if target.latent[indices].any()]


def is_state(target: Target) -> np.ndarray:
    """With their first values."""
    chosen = np.array([coordinate.parameter in target.traits.first_values for coordinate in target.coordinates], bool)
    for indices in state_levels(target):
        chosen[indices] = True
    return chosen


def first_guess(target: Target) -> np.ndarray:
    """A point of all the coordinates. A state that has no count lies between its neighbours."""
    start = _possible_point(target)
    if not state_levels(target):
        return start
    point = _climbed(target.pointwise, start, is_state(target))
    for indices in state_levels(target):
        if (known := np.flatnonzero(point[indices] != start[indices])).size:
            point[indices] = np.interp(np.arange(len(indices)), known, point[indices[known]])
    return point


def with_errors_sized(target: Target, point: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The `errors` coordinates fitted to each count's distance from its neighbour's state, which is of their order."""
    shifted = point.copy()
    for indices in state_levels(target):
        shifted[indices] = np.append(point[indices[1:]], point[indices[-2:][0]])
    if not np.isfinite(target.pointwise(shifted)[0]):
        return point
    return np.where(errors, _climbed(target.pointwise, shifted, errors), point)


def _possible_point(target: Target) -> np.ndarray:
    """Latent counts start at 1. Where the data rule that out, as `count ~ binomial(N, p)` does, they start larger."""
    safe = target.coordinates.safe_point()
    sizes = [index for indices, logged in target.coordinates.levels if logged for index in indices.tolist()]
    if not target.latent[sizes].any():
        return safe
    points = np.tile(safe, (16, 1))
    points[:, np.union1d(sizes, np.flatnonzero(is_state(target)))] += np.arange(16)[:, None]
    return points[np.argmax(np.isfinite(target.pointwise.totals(points)))]


def _climbed(program: Program, point: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """Each coordinate follows the sign of its gradient, by steps that grow until it turns (Riedmiller and Braun 1993).

    That finds a million as readily as a tenth. One whose gains die away, as under a count of 0, stops.
    """
    steps, gradient = 0.5 * moving, program(point)[1]
    gains = np.zeros(len(point))
    for _ in range(_MOST_STEPS):
        if not (steps * np.nan_to_num(gradient)).any():
            break
        trial = point + steps * np.sign(np.nan_to_num(gradient))
        value, there = program(trial)
        if not np.isfinite(value + there.sum()):
            steps = steps / 4
            continue
        before, gains = gains, abs(there) * steps
        is_turned = there * gradient < 0
        steps = np.where(is_turned, 0.4, 1.5) * steps * (is_turned | (gains > np.minimum(before, _SMALL_GAIN) * 1.01))
        point, gradient = trial, there
    return point
