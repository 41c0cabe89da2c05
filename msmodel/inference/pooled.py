"""Quantities as functions of the coordinates."""

import numpy as np

from msmodel.inference.numerics.jacobians import Jacobian, differences
from msmodel.inference.numerics.links import to_link
from msmodel.target.quantity import Quantity, Role
from msmodel.target.target import Target


class Pooled:
    """Quantities as functions of the coordinates, each the mean of its nodes."""

    def __init__(self, target: Target, quantities: list[Quantity]) -> None:
        self.quantities, self.hierarchical = quantities, target.latent.any()
        self.program = target.program([node for quantity in quantities for node in quantity.nodes])
        self.sizes = np.array([len(quantity.nodes) for quantity in quantities])

    def _means(self, rows: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):
            return (np.add.reduceat(rows, np.cumsum(self.sizes) - self.sizes).T / self.sizes).T

    def values(self, points: np.ndarray) -> np.ndarray:
        return self._means(self.program.values(points).T).T

    def jacobian(self, point: np.ndarray, scale: np.ndarray) -> Jacobian:
        if self.hierarchical:
            from scipy import sparse

            members, bounds = np.arange(self.program.outputs), np.append(0, np.cumsum(self.sizes))
            means = sparse.csr_array((np.repeat(1 / self.sizes, self.sizes), members, bounds))
            return means @ self.program.sparse_jacobian(point)
        if self.program.outputs > 2000 + 20 * len(point):
            return self._means(differences(self.program.values, point, scale))
        return self._means(self.program.jacobian(point))

    def link_variance(self, point: np.ndarray) -> np.ndarray:
        """The variance among each quantity's members, on its link scale."""
        bounds = np.repeat([quantity.bounds for quantity in self.quantities], self.sizes, axis=0)
        links = to_link(self.program.values(point), *bounds.T)[0]
        with np.errstate(invalid="ignore"):
            return np.where(self.sizes > 1, self._means((links - np.repeat(self._means(links), self.sizes)) ** 2), 0)

    def constant(self, estimate: np.ndarray, generic: np.ndarray) -> np.ndarray:
        """Fixed by the spec, or by cancelling, as a difference between the sexes is in a model without sex."""
        here, there, opposite = self.values(np.array([estimate, generic, -generic]))
        same = np.isclose(here, there, rtol=1e-13, atol=1e-15) & np.isclose(here, opposite, rtol=1e-13, atol=1e-15)
        return np.array(
            [
                q.fixed or (q.role is Role.DERIVED and is_constant)
                for q, is_constant in zip(self.quantities, np.ravel(same), strict=True)
            ]
        )
