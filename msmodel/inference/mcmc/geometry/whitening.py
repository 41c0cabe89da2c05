"""Coordinates z in which a posterior is about round, for the sampler to move in."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from msmodel.inference.numerics.sparse_covariance import SparseCovariance
from msmodel.tape import Program


@dataclass
class Whitening:
    """The model's coordinates are `centre + root @ z`."""

    centre: np.ndarray
    root: np.ndarray
    is_dense: ClassVar[bool] = True  # whether these, and `before`, are all there is to it
    before: Program | None = field(default=None, kw_only=True)  # see state_scaling.py

    def coordinates(self, z: np.ndarray) -> np.ndarray:
        """Of one z, or of an array of them."""
        return self.centre + np.dot(z, self.root.T)

    def whitened(self, point: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.root, point - self.centre)

    def scatter(self, normals: np.ndarray) -> np.ndarray:
        """A move from the centre, of about that many standard deviations."""
        return self.coordinates(normals) - self.centre

    def by_z(self, gradient: np.ndarray) -> np.ndarray:
        return np.dot(gradient, self.root)

    def log_density(
        self, density: Callable[[np.ndarray], tuple[float, np.ndarray]], z: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Of z, but for a constant, from the `density` of the model's coordinates. Each comes with its gradient."""
        value, gradient = density(self.coordinates(z))
        return value, self.by_z(gradient)


class Diagonal(Whitening):
    """`root` is only a scale for each coordinate."""

    def coordinates(self, z: np.ndarray) -> np.ndarray:
        return self.centre + z * self.root

    def whitened(self, point: np.ndarray) -> np.ndarray:
        return (point - self.centre) / self.root

    def by_z(self, gradient: np.ndarray) -> np.ndarray:
        return gradient * self.root


@dataclass
class Sparse(Whitening):
    """`root` has a column for each of the `outer` coordinates, which the latent ones follow and then scatter about."""

    outer: np.ndarray
    covariance: SparseCovariance
    is_dense = False

    def coordinates(self, z: np.ndarray) -> np.ndarray:
        deviations = self.covariance.draws(
            z[..., len(self.outer) :].reshape(-1, self.covariance.size), len(self.centre)
        )
        return super().coordinates(z[..., : len(self.outer)]) + deviations.reshape(z.shape)

    def whitened(self, point: np.ndarray) -> np.ndarray:
        top = np.linalg.solve(self.root[self.outer], (point - self.centre)[self.outer])
        return np.concatenate([top, self.covariance.normals(point - super().coordinates(top))])

    def by_z(self, gradient: np.ndarray) -> np.ndarray:
        return np.concatenate([super().by_z(gradient), self.covariance.by_normals(gradient)])


def root_of(covariance: np.ndarray) -> np.ndarray:
    """The symmetric root of the correlations, scaled: each whitened coordinate stays close to its own."""
    sds = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / sds / sds[:, None])
    return sds[:, None] * ((vectors * np.sqrt(np.maximum(values, 1e-12))) @ vectors.T)


def from_draws(draws: np.ndarray) -> Whitening:
    flat = draws.reshape(-1, draws.shape[-1])
    within = (draws - draws.mean(axis=1, keepdims=True)).reshape(flat.shape)
    variances = within.var(axis=0) + 1e-12
    if flat.shape[1] > len(flat) / 4:
        return Diagonal(flat.mean(axis=0), np.sqrt(variances))
    return Whitening(flat.mean(axis=0), root_of(within.T @ within / len(flat) + 0.002 * np.diag(variances)))
