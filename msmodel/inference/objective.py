"""What `fit` minimises: minus the log-likelihood, with hierarchical effects integrated out by Laplace's method."""

import math

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.compile.tape import Program
from msmodel.inference.optimise import descend, hessian


class Objective:
    noise = 1e-14
    step = 1e-5
    tolerance = 1e-7

    def __init__(self, program: Program, unscaled: np.ndarray) -> None:
        self.program, self.unscaled = program, unscaled
        self.outer = np.arange(len(unscaled))

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.program(point)
        return -value, -gradient

    def gradients(self, points: np.ndarray) -> np.ndarray:
        return -self.program.gradients(points)

    def hessian(self, point: np.ndarray) -> np.ndarray:
        steps = self.step * (1 + self.unscaled * abs(point))
        matrix = hessian(self.gradients, point, steps, np.arange(len(point)))
        # In the data's units a step can be far too long, which the curvature that it finds gives away.
        for _ in range(2):
            shorter = 100 * self.step / np.sqrt(np.maximum(np.nan_to_num(abs(np.diag(matrix))), 1e-300))
            again = np.flatnonzero(self.unscaled & (shorter < steps / 2))
            steps[again] = shorter[again]
            matrix[again] = hessian(self.gradients, point, steps[again], again) if again.size else matrix[again]
        return matrix

    def forget(self) -> None:
        """Drops what earlier calls left behind, so that a start does not depend on those before it."""

    def complete(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All the coordinates at a point; their derivatives by it; and a root of their covariance given it."""
        return point, np.eye(len(point)), np.zeros((len(point), 0))


class Laplace(Objective):
    noise = 1e-11
    step = 1e-3
    tolerance = 1e-6

    def __init__(self, program: Program, unscaled: np.ndarray, latent: np.ndarray) -> None:
        super().__init__(program, unscaled[~latent])
        self.outer, self.inner = np.flatnonzero(~latent), np.flatnonzero(latent)
        self.forget()

    def forget(self) -> None:
        self._mode = np.zeros(len(self.inner))
        self._inverse = np.eye(len(self.inner))

    def _solve(self, point: np.ndarray) -> tuple[np.ndarray, float, np.ndarray, np.ndarray, np.ndarray] | None:
        """At the effects' mode: coordinates, value, gradient, the Hessian's inner rows, and a root of its inverse."""
        inner, full = self.inner, np.zeros(self.program.inputs)
        full[self.outer] = point

        def joint(effects: np.ndarray) -> tuple[float, np.ndarray]:
            full[inner] = effects
            value, gradient = self.program(full)
            return -value, -gradient[inner]

        start = min(
            (self._mode, np.zeros(len(inner))), key=lambda effects: np.nan_to_num(joint(effects)[0], nan=np.inf)
        )
        found = descend(joint, start, np.zeros(len(inner), bool), 1e-7, self._inverse)
        effects = found.point
        for _ in range(20 if math.isfinite(found.value) else 0):
            full[inner] = effects
            rows = hessian(super().gradients, full, np.full(len(inner), 1e-5), inner)
            value, gradient = super().__call__(full)
            if not np.isfinite(rows).all() or not math.isfinite(value):
                break
            curvatures, directions = np.linalg.eigh((rows[:, inner] + rows[:, inner].T) / 2)
            if curvatures[0] <= 0:
                break
            root = directions / np.sqrt(curvatures)
            newton = root @ (gradient[inner] @ root)
            if newton @ gradient[inner] < 1e-17 * len(inner) + 1e-22 * value * value:
                self._mode, self._inverse = effects, root @ root.T
                return full, value + np.log(curvatures / (2 * np.pi)).sum() / 2, gradient, rows, root
            effects = effects - newton / max(1, abs(newton).max())
        return None

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        solved = self._solve(point)
        if solved is None:
            return math.inf, np.full(len(point), np.nan)
        full, value, gradient, rows, root = solved
        # The gradient of the log-determinant is the sum of second differences of the gradient along the root's columns.
        length = 3e-3
        moves = np.zeros((len(self.inner), len(full)))
        moves[:, self.inner] = length * root.T
        bends = super().gradients(full + moves) + super().gradients(full - moves) - 2 * gradient
        total = gradient + bends.sum(axis=0) / (2 * length**2)
        return value, total[self.outer] - (total[self.inner] @ root) @ (root.T @ rows[:, self.outer])

    def gradients(self, points: np.ndarray) -> np.ndarray:
        return np.array([self(point)[1] for point in points]).reshape(points.shape)

    def complete(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        solved = self._solve(point)
        assert solved is not None
        full, _, _, rows, root = solved
        derivatives, spread = np.zeros((len(full), len(point))), np.zeros((len(full), len(self.inner)))
        derivatives[self.outer] = np.eye(len(point))
        derivatives[self.inner] = -root @ (root.T @ rows[:, self.outer])
        spread[self.inner] = root
        return full, derivatives, spread


def marginal_objective(compiled: Compiled, program: Program) -> Objective:
    unscaled = compiled.unscaled
    return Laplace(program, unscaled, compiled.latent) if compiled.latent.any() else Objective(program, unscaled)
