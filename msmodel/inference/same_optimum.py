"""Whether two searches ended at one optimum.

They did if they give every observation the same probability. So mirror images count once, in which hidden classes have
swapped names, and so do the points of a ridge. Equal coordinates or unequal deviances settle it more cheaply.
"""

import numpy as np

from msmodel.inference.thresholds import INDISTINCT, drawn_in
from msmodel.target.target import Target

SAME_DEVIANCE = 0.01
_SAME_COORDINATE = 0.05  # on a link scale, or in standard errors
_SAME_FIT = 0.1  # for near points, about their squared distance in standard errors
# Between the modes of a posterior, in its standard deviations.
SAME_MODE = 0.5  # a climb that ends this near a known mode has found it again
DISTINCT_MODE = 6.0  # a peak by Laplace's method is too rough to count unless it is this far from the others


def same_coordinates(points: np.ndarray, point: np.ndarray, unscaled: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Which of the points are that one. `scale` is a standard error for each coordinate in the data's units."""
    some, one = (drawn_in(x, unscaled, INDISTINCT) / np.where(unscaled, scale, 1) for x in (points, point))
    return abs(some - one).max(axis=-1, initial=0) < _SAME_COORDINATE


def same_fit(target: Target, one: np.ndarray, other: np.ndarray) -> bool:
    logs = target.pointwise.values(np.array([one, other]))
    return float(target.unit_counts @ (logs[0] - logs[1]) ** 2) < _SAME_FIT


def deviations_apart(one: np.ndarray, other: np.ndarray, covariance: np.ndarray) -> float:
    """The Mahalanobis distance."""
    return float(np.sqrt(max(0.0, (one - other) @ np.linalg.solve(covariance, one - other))))
