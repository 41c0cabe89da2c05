"""The objective of a model with latent coordinates, which Laplace's method integrates out."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from msmodel.inference.laplace.unbounded import UnboundedLikelihood, watched
from msmodel.inference.numerics.bfgs import Rules
from msmodel.inference.numerics.descent import Curvature, Descent, descend_all
from msmodel.inference.numerics.sparse_covariance import SparseCovariance
from msmodel.inference.objective import Objective
from msmodel.tape import Program, SecondOrder
from msmodel.target.target import Target

if TYPE_CHECKING:
    from msmodel.inference.laplace.approximation import LaplaceApproximation

MANY_EFFECTS = 200


class Laplace(Objective):
    """`first` holds the values of the latent coordinates from which the search for their mode begins.

    `free_states` is how many first values of latent states are coefficients (see laplace/unbounded.py).
    """

    noise = 1e-11
    step = 1e-3
    tolerance = 1e-6
    enough = 1e-10

    def __init__(
        self, program: Program, unscaled: np.ndarray, latent: np.ndarray, first: np.ndarray, free_states: int = 0
    ) -> None:
        super().__init__(program, unscaled[~latent])
        self.latent, self.first, self.free_states = latent, first, free_states
        self.outer, self.inner, self.width = np.flatnonzero(~latent), np.flatnonzero(latent), 1

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_approximation"}

    @functools.cached_property
    def _approximation(self) -> "LaplaceApproximation":
        from msmodel.inference.laplace.approximation import LaplaceApproximation
        from msmodel.inference.laplace.colouring import SparseHessian

        return LaplaceApproximation(
            self.program, SparseHessian(SecondOrder(self.program), self.inner), self.latent, self.first
        )

    def at_each(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = np.empty(len(points)), np.empty(points.shape)
        with np.errstate(all="ignore"):
            for index, point in enumerate(points):
                values[index], gradients[index] = self._approximation.value_and_gradient(point)
        return values, gradients

    def values(self, points: np.ndarray) -> np.ndarray:
        return np.array([self._approximation.value(point) for point in points])

    def hessian(self, point: np.ndarray) -> np.ndarray:
        """The exact one would need fourth derivatives."""
        return self.differenced_hessian(point)

    def descend(self, points: np.ndarray, tolerance: float = 1e-4, inverse: np.ndarray | None = None) -> list[Descent]:
        """A descent on which the likelihood proves unbounded ends as one that failed."""
        size, found = self.outer.size, []
        rules = Rules(size, self.unscaled, tolerance, self.enough, self.noise)
        if not self.free_states:
            if inverse is not None or len(points) > 1 or self.inner.size < MANY_EFFECTS:
                return super().descend(points, tolerance, inverse)
            rules = rules._replace(enough=max(self.enough, tolerance / 10))  # the best end is polished later
            return descend_all(self.at_each, points, rules, 1, self._first_inverse(points[0]))
        inverses = [None] * len(points) if inverse is None else np.broadcast_to(inverse, (len(points), size, size))
        for point, first_inverse in zip(points, inverses, strict=True):
            try:
                found += descend_all(
                    watched(self.at_each, self.unscaled, self.free_states), point[None], rules, 1, first_inverse
                )
            except UnboundedLikelihood:
                found.append(Descent(point, np.inf, np.full(size, np.nan), np.eye(size), unbounded=True))
        return found

    @np.errstate(all="ignore")
    def _first_inverse(self, point: np.ndarray) -> np.ndarray | None:
        """The deviation of thousands of effects curves far more steeply than the rest, which BFGS is slow to learn."""
        matrix = self._approximation.rough_hessian(point)
        return None if matrix is None else Curvature.of(matrix, self.unscaled).inverse(1.0)

    def forget(self) -> None:
        self._approximation.forget()

    def complete(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, SparseCovariance]:
        return self._approximation.complete(point)


def marginal_objective(target: Target, program: Program, near: np.ndarray | None = None) -> Objective:
    """`near` is a point whose hierarchical effects are a better first guess than the model's own."""
    if target.latent.any():
        first = _first_guess(target, program) if near is None else near
        free = sum(
            coordinate.parameter in target.traits.first_values and not coordinate.latent
            for coordinate in target.coordinates
        )
        return Laplace(program, target.unscaled, target.latent, first, free)
    return Objective(program, target.unscaled)


def _first_guess(target: Target, program: Program) -> np.ndarray:
    """Latent counts start at 1. Where the data rule that out, as `count ~ binomial(N, p)` does, they start larger."""
    safe = target.coordinates.safe_point()
    sizes = [index for indices, logged in target.coordinates.levels if logged for index in indices.tolist()]
    if not target.latent[sizes].any():
        return safe
    points = np.tile(safe, (16, 1))
    points[:, sizes] += np.arange(16)[:, None]
    return points[np.argmax(np.isfinite(program.totals(points)))]


def fit_density(target: Target, priors: bool) -> Program:
    """What a fit maximises."""
    return target.log_penalised if priors else target.log_likelihood
