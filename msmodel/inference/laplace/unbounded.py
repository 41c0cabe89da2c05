"""The likelihood of a state-space model whose first state is a free coefficient may have no maximum.

With x[first] equal to the first count, that count's density is 1 / (sd √2π), which grows without limit as the sd of the
counts nears 0, while the later states follow their own counts at no cost. Minus the log-likelihood then falls by 1 for
each unit by which log sd falls, for ever; at a true boundary that slope dies away. Such a point is no estimate.

With the first values integrated over their priors it is bounded. If freeing them at that optimum leads to a proper
maximum, the estimate is the best proper maximum, as it is for a normal mixture. If not, they stay integrated.
"""

import numpy as np

from msmodel.inference.numerics.descent import Batch, Function, descend
from msmodel.target.target import Target

_FAR, _PROBE = 4.0, 6.0  # on the log scale
_LEAST_SLOPE = 0.5


class UnboundedLikelihood(Exception):
    pass


def watched(function: Batch, unscaled: np.ndarray, free_states: int) -> Batch:
    """For one descent. Raises once a coordinate has gone far down at the slope that first values can give."""
    least, since = np.inf, np.full(len(unscaled), -np.inf)

    def watching(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal least, since
        values, gradients = function(points)
        if values[0] < least:
            least, point, slopes = values[0], points[0], gradients[0]
            sliding = ~unscaled & (slopes > _LEAST_SLOPE) & (slopes < free_states + _LEAST_SLOPE)
            if (sliding & (since - point > _FAR)).any():
                raise UnboundedLikelihood
            since = np.where(
                slopes > 2 * (free_states + 1), -np.inf, np.where(sliding, np.maximum(since, point), since)
            )
        return values, gradients

    return watching


def check_bounded(target: Target, function: Function, optimum: np.ndarray, converged: bool) -> None:
    """Raises if it is not, so that the estimates do not depend on whether a start happened to meet it.

    The error of each observed column is made small in turn, and all else is fitted again.
    """
    traits, unscaled = target.traits, target.unscaled[~target.latent]
    names = np.array([coordinate.parameter for coordinate in target.coordinates if not coordinate.latent])
    if not traits.first_values.intersection(names):
        return
    for behind, is_precision in traits.error_scales:
        if not converged:  # as after a climb up a precision, which `watched` does not follow
            raise UnboundedLikelihood
        step = 2 * _PROBE if is_precision else -_PROBE  # a precision rises, twice as fast
        for index in np.flatnonzero(np.isin(names, list(behind)) & ~unscaled).tolist():
            start = np.where(unscaled, optimum, np.clip(optimum, -_FAR, _FAR))
            start[index] = optimum[index] + step
            if _slope_held(function, start, index, unscaled) * -step > _LEAST_SLOPE * _PROBE:
                raise UnboundedLikelihood


def start_with_free_first_state(target: Target, function: Function, integrated: np.ndarray) -> np.ndarray:
    """The `integrated` model's optimum as a start for this one, whose first values have other coordinates."""
    is_first = np.array([coordinate.parameter in target.traits.first_values for coordinate in target.coordinates])
    point, outer = np.where(is_first, target.coordinates.safe_point(), integrated), ~target.latent
    point[outer] = _best_of(function, point[outer], is_first[outer], target.unscaled[outer])
    return point


def _slope_held(function: Function, start: np.ndarray, index: int, unscaled: np.ndarray) -> float:
    """By one coordinate, at the best values of the others."""
    return float(function(_best_of(function, start, np.arange(len(start)) != index, unscaled))[1][index])


def _best_of(function: Function, start: np.ndarray, is_free: np.ndarray, unscaled: np.ndarray) -> np.ndarray:
    def held(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(np.where(is_free, point, start))
        return value, gradient * is_free

    return np.where(is_free, descend(held, start, unscaled, 1e-2, None, 1e-11).point, start)
