"""Minimisation: BFGS to get close, then Newton steps on the Hessian to prove the optimum.

This is not scipy's L-BFGS-B because that cannot step back from an impossible point, needs more gradients on these
likelihoods, and takes longer to import than a small fit takes to run; the benchmarks compare the two.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
_LONGEST_STEP = 4.0  # on a link scale; a longer one can land where the gradient has vanished


@dataclass
class Descent:
    point: np.ndarray
    value: float
    gradient: np.ndarray
    inverse: np.ndarray


@np.errstate(all="ignore")  # a trial step may overflow, which only makes it a bad step
def descend(
    function: Function,
    point: np.ndarray,
    unscaled: np.ndarray,
    tolerance: float = 1e-4,
    inverse: np.ndarray | None = None,
    noise: float = 1e-14,
) -> Descent:
    """BFGS until no partial derivative exceeds `tolerance`. `noise` is the relative error of the function."""
    value, gradient = function(point)
    size = len(point)
    if not (math.isfinite(value) and np.isfinite(gradient).all()):
        return Descent(point, math.inf, gradient, np.eye(size))
    fresh = inverse is None
    inverse = np.eye(size) if inverse is None else inverse.copy()
    any_unscaled, stalled, length = unscaled.any(), 0, 1.0
    for _ in range(200 + 40 * size):
        if not size or abs(gradient).max() < tolerance or stalled > 8:
            break
        direction = inverse @ -gradient
        reach = abs(direction / (1 + unscaled * abs(point)) if any_unscaled else direction).max()
        longest = _LONGEST_STEP / reach
        found = _line_search(
            function, point, value, gradient, direction, min(1.0, longest / 2, 10 * length), longest, noise
        )
        if found is None:
            if fresh:
                break
            inverse, fresh, stalled = np.eye(size), True, stalled + 3
            continue
        length, new_value, new_gradient = found
        step, change = length * direction, new_gradient - gradient
        curvature = step @ change
        if curvature > 0:
            if fresh:
                inverse *= min(1.0, 30 * curvature / (change @ change))
            moved = inverse @ change
            half = ((1 + change @ moved / curvature) / 2 * step - moved) / curvature
            update = half[:, None] * step
            inverse += update
            inverse += update.T
            fresh = False
        stalled = stalled + 1 if value - new_value <= 10 * noise * abs(value) else 0
        point, value, gradient = point + step, new_value, new_gradient
    return Descent(point, value, gradient, inverse)


def _line_search(
    function: Function,
    point: np.ndarray,
    value: float,
    gradient: np.ndarray,
    direction: np.ndarray,
    length: float,
    longest: float,
    noise: float,
) -> tuple[float, float, np.ndarray] | None:
    """A step that meets the weak Wolfe conditions, or else the best that lowers the function."""
    slope = float(gradient @ direction)
    low, high, best = 0.0, math.inf, None
    for _ in range(40 if slope < 0 else 0):
        new_value, new_gradient = function(point + length * direction)
        new_slope = float(new_gradient @ direction)
        rise = new_value - value
        if not math.isfinite(rise + new_slope):
            high, length = length, low + (length - low) / 4
        elif rise > 1e-4 * length * slope and not (rise <= noise * abs(value) and new_slope < -0.8 * slope):
            shrink = -slope * length / (2 * (rise - slope * length))
            high, length = length, (low + length) / 2 if low else length * min(0.5, max(0.02, shrink))
        else:
            best = (length, new_value, new_gradient)
            if new_slope >= 0.6 * slope or length >= longest or high < 1.5 * length:
                break
            grown = length * min(10.0, max(2.0, slope / min(slope - new_slope, -1e-300)))
            low, length = length, min(grown, longest) if high == math.inf else (length + high) / 2
    return best


def hessian(
    gradients: Callable[[np.ndarray], np.ndarray], point: np.ndarray, steps: np.ndarray, which: np.ndarray
) -> np.ndarray:
    """The rows `which` of the Hessian, by central differences of the exact gradient."""
    steps = steps.copy()
    rows = np.empty((len(which), len(point)))
    todo = np.arange(len(which))
    for _ in range(4):
        moves = np.zeros((len(todo), len(point)))
        moves[np.arange(len(todo)), which[todo]] = steps[todo]
        with np.errstate(invalid="ignore"):
            rows[todo] = (gradients(point + moves) - gradients(point - moves)) / (2 * steps[todo, None])
        todo = todo[~np.isfinite(rows[todo]).all(axis=1)]
        steps[todo] /= 100
        if not todo.size:
            break
    return rows


@dataclass
class Curvature:
    """The Hessian's eigenvalues and vectors, in coordinates divided by `scale` so that all are comparable."""

    values: np.ndarray
    vectors: np.ndarray
    scale: np.ndarray
    linked: np.ndarray  # the share of each direction that lies on link scales

    @classmethod
    def of(cls, matrix: np.ndarray, unscaled: np.ndarray) -> "Curvature":
        matrix = np.nan_to_num((matrix + matrix.T) / 2, nan=0.0, posinf=0.0, neginf=0.0)
        diagonal = abs(np.diag(matrix))
        rescaled = unscaled & (diagonal > 0)
        scale = np.where(rescaled, 1 / np.sqrt(np.maximum(diagonal, 1e-300)), 1.0)
        values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
        return cls(values, vectors, scale, (vectors[~rescaled] ** 2).sum(axis=0))

    def floor(self, on_links: float = 1e-4) -> np.ndarray:
        """Below this a direction is flat: a standard error of 100 on a link scale, or the noise of differencing.

        In the data's units a small value is only correlation, as between an intercept and a slope on the year.
        """
        return np.maximum(on_links * self.linked, max(1e-8, 1e-10 * self.values.max(initial=0)))

    def inverse(self, on_links: float = 1e-4) -> np.ndarray:
        directions = self.vectors * self.scale[:, None]
        return (directions / np.maximum(abs(self.values), self.floor(on_links))) @ directions.T
