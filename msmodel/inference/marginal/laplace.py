"""The objective of a model with latent coordinates, and the form of it that Laplace's method gives."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from msmodel.inference.numerics.bfgs import Rules
from msmodel.inference.numerics.descent import Curvature, Descent
from msmodel.inference.numerics.sparse_covariance import SparseCovariance
from msmodel.inference.objective import Objective
from msmodel.tape import Program, SecondOrder

if TYPE_CHECKING:
    from msmodel.inference.marginal.mode import LaplaceApproximation

MANY_EFFECTS = 200


class Marginal(Objective):
    """`first` holds the values of the latent coordinates from which the search for their mode begins."""

    step = 1e-3
    tolerance = 1e-6

    def __init__(self, program: Program, unscaled: np.ndarray, latent: np.ndarray, first: np.ndarray) -> None:
        super().__init__(program, unscaled[~latent])
        self.latent, self.first = latent, first
        self.outer, self.inner, self.width = np.flatnonzero(~latent), np.flatnonzero(latent), 1

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_mode"}

    @functools.cached_property
    def _mode(self) -> "LaplaceApproximation":
        from msmodel.inference.marginal.colouring import SparseHessian
        from msmodel.inference.marginal.mode import LaplaceApproximation

        return LaplaceApproximation(
            self.program, SparseHessian(SecondOrder(self.program), self.inner), self.latent, self.first
        )

    def _value(self, outer: np.ndarray) -> float:
        raise NotImplementedError

    def _value_and_gradient(self, outer: np.ndarray) -> tuple[float, np.ndarray]:
        raise NotImplementedError

    @np.errstate(all="ignore")
    def at_each(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = np.empty(len(points)), np.empty(points.shape)
        for index, point in enumerate(points):
            values[index], gradients[index] = self._value_and_gradient(point)
        return values, gradients

    @np.errstate(all="ignore")
    def values(self, points: np.ndarray) -> np.ndarray:
        return np.array([self._value(point) for point in points])

    def hessian(self, point: np.ndarray) -> np.ndarray:
        """The exact one would need fourth derivatives."""
        return self.differenced_hessian(point)

    def descend(self, points: np.ndarray, tolerance: float = 1e-4, inverse: np.ndarray | None = None) -> list[Descent]:
        if inverse is not None or len(points) > 1 or self.inner.size < MANY_EFFECTS:
            return super().descend(points, tolerance, inverse)
        enough = max(self.enough, tolerance / 10)  # the best end is polished later
        rules = Rules(self.outer.size, self.unscaled, tolerance, enough, self.noise)
        return self._descend(points, rules, self._first_inverse(points[0]))

    @np.errstate(all="ignore")
    def _first_inverse(self, point: np.ndarray) -> np.ndarray | None:
        """The deviation of thousands of effects curves far more steeply than the rest, which BFGS is slow to learn."""
        matrix = self._mode.rough_hessian(point)
        return None if matrix is None else Curvature.of(matrix, self.unscaled).inverse(1.0)

    def forget(self, near: np.ndarray | None = None) -> None:
        self._mode.forget(near)


class Laplace(Marginal):
    """mode.py has the method."""

    noise = 1e-11
    enough = 1e-10
    has_poles = True

    def _value(self, outer: np.ndarray) -> float:
        return self._mode.value(outer)

    def _value_and_gradient(self, outer: np.ndarray) -> tuple[float, np.ndarray]:
        return self._mode.value_and_gradient(outer)

    def point_at(self, point: np.ndarray) -> np.ndarray:
        return self._mode.required(point).point.copy()

    def complete(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, SparseCovariance]:
        return self._mode.complete(point)
