"""Minimisation: BFGS to get close (see bfgs.py), and the curvature by which Newton steps then prove the optimum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msmodel.inference.numerics import bfgs

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
Batch = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # values and gradients at several points

# Where the effects' Hessian turns singular, Laplace's value falls without limit, though the likelihood does not.
POLE_SLOPE = 1e4  # on a link scale


@dataclass
class Descent:
    """The value is infinite if the function was undefined at the start."""

    point: np.ndarray
    value: float
    gradient: np.ndarray
    inverse: np.ndarray
    whole: np.ndarray | None = None  # with the latent coordinates, whose mode may be hard to find again
    at_pole: bool = False  # it was set aside, since it ended at a pole of Laplace's method
    at_spike: bool = False  # or since the likelihood itself has no maximum there

    def ends_steeply(self, unscaled: np.ndarray) -> bool:
        return bool((abs(self.gradient[~unscaled]) > POLE_SLOPE).any())


def descend(
    function: Function,
    point: np.ndarray,
    unscaled: np.ndarray,
    tolerance: float = 1e-4,
    inverse: np.ndarray | None = None,
    noise: float = 1e-14,
) -> Descent:
    """BFGS until no partial derivative exceeds `tolerance`. `noise` is the relative error of the function."""

    def batch(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = function(points[0])
        return np.array([value], float), np.array([gradient], float)

    return descend_all(batch, point[None], bfgs.Rules(len(point), unscaled, tolerance, 0.0, noise), 1, inverse)[0]


@np.errstate(all="ignore")  # a trial step may overflow, which only makes it a bad step
def descend_all(
    function: Batch, points: np.ndarray, rules: bfgs.Rules, width: int, inverse: np.ndarray | None = None
) -> list[Descent]:
    """A descent from each point, `width` of them at a time. Each ends where it would have ended alone.

    `inverse` is a first guess at the inverse Hessian, for all of them or for each.
    """
    count, size = points.shape
    rules = rules._replace(unscaled=np.array(rules.unscaled, bool), tolerance=float(rules.tolerance))
    states, vectors = np.zeros(count, bfgs.STATE), np.zeros((count, len(bfgs.VECTORS), size))
    states["value"], states["fresh"], states["last_length"] = np.nan, inverse is None, 1
    vectors[:, bfgs.POINT] = vectors[:, bfgs.TRIAL] = points
    inverses = np.empty((count, size * size))
    inverses.reshape(count, size, size)[:] = np.eye(size) if inverse is None else inverse
    trials, done = vectors[:, bfgs.TRIAL], states["done"]
    while (which := (~done).nonzero()[0][:width]).size:
        bfgs.advance(states, vectors, inverses, which, *function(trials[which]), rules)
    return [
        Descent(descent[bfgs.POINT].copy(), value, descent[bfgs.GRADIENT].copy(), flat.reshape(size, size))
        for descent, value, flat in zip(vectors, states["value"].tolist(), inverses, strict=True)
    ]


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

    def without(self, flat: np.ndarray, unscaled: np.ndarray) -> "Curvature":
        """With no curvature along these coordinates."""
        matrix = (self.vectors * self.values) @ self.vectors.T / self.scale / self.scale[:, None]
        return Curvature.of(matrix * ~flat * ~flat[:, None], unscaled) if flat.any() else self

    def floor(self, on_links: float = 1e-4) -> np.ndarray:
        """Below this a direction is flat: a standard error of 100 on a link scale, or rounding noise.

        In the data's units a small value is only correlation, as between an intercept and a slope on the year.
        """
        return np.maximum(on_links * self.linked, max(1e-8, 1e-10 * self.values.max(initial=0)))

    def inverse(self, on_links: float = 1e-4) -> np.ndarray:
        directions = self.vectors * self.scale[:, None]
        return (directions / np.maximum(abs(self.values), self.floor(on_links))) @ directions.T
