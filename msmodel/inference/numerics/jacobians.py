"""What is done alike to dense Jacobians, and to the sparse ones of models with hierarchical effects."""

from collections.abc import Callable
from typing import Any

import numpy as np

Jacobian = Any  # a numpy matrix, or a scipy CSR array
_AT_ONCE = 256


def finite(jacobian: Jacobian) -> Jacobian:
    """With 0 for what is undefined, and a huge number for what is infinite."""
    if isinstance(jacobian, np.ndarray):
        return np.clip(np.nan_to_num(jacobian), -1e100, 1e100)
    result = jacobian.copy()
    result.data = finite(result.data)
    return result


def shares_along(jacobian: Jacobian, scale: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The part of each row, times `scale` and made of length 1, that lies along each of the orthonormal directions."""
    if not directions.shape[1]:
        return np.zeros((jacobian.shape[0], 0))
    jacobian = finite(jacobian)
    with np.errstate(all="ignore"):
        lengths = np.sqrt((jacobian * jacobian) @ scale**2)
        return jacobian @ (scale[:, None] * directions) / np.where(lengths > 0, lengths, np.inf)[:, None]


def differences(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Of a function of a batch of points, by central differences, with what is only rounding set to 0."""
    lengths, columns = 1e-5 * np.where(scale > 0, scale, 1), []
    for begin in range(0, max(1, len(point)), _AT_ONCE):
        step_lengths = lengths[begin : begin + _AT_ONCE, None]
        steps = step_lengths * np.eye(len(step_lengths), len(point), begin)
        above, below = function(point + steps), function(point - steps)
        with np.errstate(invalid="ignore"):
            columns.append(np.where(abs(above - below) > 1e-15 * abs(above), above - below, 0) / (2 * step_lengths))
    return np.concatenate(columns).T
