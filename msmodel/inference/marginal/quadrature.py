"""Adaptive Gauss-Hermite quadrature, for latent coordinates that fall into independent groups of one or two.

A site's likelihood is the integral of exp f(u) over its effect u. If u, given the site's data, has the mean m and the
standard deviation s, then with the nodes x and weights w of a standard normal,

    integral = sum of w exp f(m + s x) s / φ(x)

which is exact if u is normal, and converges quickly if it is not. The terms of that sum, as shares of it, are the
probabilities of the nodes given the data. They give a better m and s, and they weigh the gradients of f into that of
the logarithm of the integral. One sweep of the tape puts every site at its first node, the next at its second.
"""

import math
from dataclasses import dataclass

import numpy as np

from msmodel.errors import RunError
from msmodel.inference.marginal.given_data import EffectsGivenData, NodeChances
from msmodel.inference.marginal.laplace import Marginal
from msmodel.inference.numerics.sparse_covariance import SparseCovariance
from msmodel.tape import Program, symbolic
from msmodel.target.groups import LatentGroups

# How far the nodes may be from where they belong, in standard deviations. They stay put below the first, which keeps
# the objective smooth near its optimum. Above the second they have missed the peak, which Newton's method then finds.
_PLACED, _MISSED = 0.1, 1.0
_MOST_MOVES = 12
_WIDEST = 3.0  # a mode whose curvature suggests more than this is no guide to the width
_SLOPE_STEP = 0.25  # in standard errors, or on a link scale if that is less
_NEGLIGIBLE = 1e-15  # the weight of a corner of the grid


@dataclass
class _Normals:
    """A normal distribution for each group. Its covariance is its root, a lower triangle, times that transposed."""

    means: np.ndarray  # groups × dimensions
    roots: np.ndarray  # groups × dimensions × dimensions

    def at(self, standard: np.ndarray) -> np.ndarray:
        """Nodes × groups × dimensions."""
        return self.means + np.einsum("gij,kj->kgi", self.roots, standard)

    def where(self, chosen: np.ndarray, other: "_Normals") -> "_Normals":
        return _Normals(
            np.where(chosen[:, None], self.means, other.means), np.where(chosen[:, None, None], self.roots, other.roots)
        )


@dataclass
class _Sum:
    """The quadrature at one value of the coefficients. The moments are of the standard nodes, given the data."""

    points: np.ndarray  # nodes × coordinates
    value: float
    shares: np.ndarray  # nodes × groups
    means: np.ndarray
    covariances: np.ndarray

    @property
    def misplacement(self) -> np.ndarray:
        """For each group, how far its moments are from those of a standard normal."""
        first = self.covariances[:, 0, 0]
        determinants = np.linalg.det(self.covariances) if self.means.shape[1] > 1 else first
        with np.errstate(all="ignore"):
            widths = np.maximum(abs(np.log(first)), abs(np.log(determinants))) / 2
        slant = abs(np.tril(self.covariances, -1)).max(axis=(1, 2))
        return np.nan_to_num(np.maximum(np.maximum(abs(self.means).max(axis=1), widths), slant), nan=np.inf)


def standard_grid(nodes: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, and for each the logarithm of w / φ(x)."""
    from scipy.special import roots_hermitenorm

    x, w = roots_hermitenorm(nodes)
    index = np.indices((nodes,) * dimensions).reshape(dimensions, -1).T
    weights = (w / w.sum())[index].prod(axis=1)
    index, weights = index[weights > _NEGLIGIBLE], weights[weights > _NEGLIGIBLE]
    return x[index], np.log(weights) + (x[index] ** 2 / 2 + symbolic.LOG_ROOT_2PI).sum(axis=1)


class Quadrature(Marginal):
    """`nodes` is the number along a group of one. A group of two has about half as many along each side."""

    noise = 1e-12
    enough = 1e-9

    def __init__(
        self,
        program: Program,
        unscaled: np.ndarray,
        latent: np.ndarray,
        first: np.ndarray,
        groups: LatentGroups,
        nodes: int,
    ) -> None:
        super().__init__(program, unscaled, latent, first)
        self.groups, dimensions = groups, groups.largest
        self.grid, self.log_weights = standard_grid(nodes if dimensions == 1 else nodes // 2 + 2, dimensions)
        # A group of one among groups of two gets a second, made-up effect, which is a standard normal.
        order = np.argsort(groups.group_of, kind="stable")
        sides = np.arange(order.size) - np.searchsorted(groups.group_of[order], groups.group_of[order])
        self.members = np.full((groups.count, dimensions), -1)
        self.members[groups.group_of[order], sides] = self.inner[order]
        self.is_real = self.members >= 0
        self._placed: _Normals | None = None

    def with_nodes(self, nodes: int, near: np.ndarray) -> "Quadrature":
        unscaled = np.zeros(len(near), bool)
        unscaled[self.outer] = self.unscaled
        return Quadrature(self.program, unscaled, self.latent, near, self.groups, nodes)

    def forget(self, near: np.ndarray | None = None) -> None:
        super().forget(near)
        self._placed = None

    def _value(self, outer: np.ndarray) -> float:
        return self._adapted(outer).value

    def _value_and_gradient(self, outer: np.ndarray) -> tuple[float, np.ndarray]:
        found = self._adapted(outer)
        if not math.isfinite(found.value):
            return math.inf, np.full(len(outer), np.nan)
        # A node at which some group is impossible has no gradient, so that group is moved to its likeliest node.
        points, (nodes, groups) = found.points, np.nonzero(found.shares == 0)
        columns, real = self.members[groups], self.is_real[groups]
        likeliest = np.broadcast_to(found.shares.argmax(axis=0)[groups, None], columns.shape)[real]
        points[np.broadcast_to(nodes[:, None], columns.shape)[real], columns[real]] = points[likeliest, columns[real]]
        weights = np.column_stack([found.shares, np.full(len(points), 1 / len(points))])
        return found.value, -self.groups.program.gradients(points, weights)[:, self.outer].sum(axis=0)

    @np.errstate(all="ignore")
    def means_at(self, outer: np.ndarray) -> np.ndarray:
        found = self._adapted(outer)
        if not math.isfinite(found.value):
            raise RunError("the likelihood is zero or undefined at these values")
        point = found.points[0].copy()
        point[self.members[self.is_real]] = self._given_data(found).means[self.is_real]
        return point

    @np.errstate(all="ignore")
    def effects_given_data(self, outer: np.ndarray, root: np.ndarray) -> EffectsGivenData:
        """The columns of `root` are the coefficients' independent errors."""
        group_of = np.zeros(self.program.inputs, int)
        group_of[self.inner] = self.groups.group_of

        def chances(at: np.ndarray) -> NodeChances:
            found = self._adapted(at)
            found = found if math.isfinite(found.value) else self._adapted(outer)
            return NodeChances(found.points, found.shares, group_of)

        steps = _SLOPE_STEP / abs(root[~self.unscaled]).max(axis=0, initial=1)
        moved = [
            (step, chances(outer + step * error), chances(outer - step * error))
            for step, error in zip(steps.tolist(), root.T, strict=True)
        ]
        return EffectsGivenData(chances(outer), moved)

    def point_at(self, outer: np.ndarray) -> np.ndarray:
        """The effects are at their modes, as Laplace's method has them, if it finds any."""
        found = self._mode.normal_at(outer)
        return self.means_at(outer) if found is None else found[0].copy()

    @np.errstate(all="ignore")
    def complete(self, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray, SparseCovariance]:
        """The derivatives are those of the effects' means given the data, by differences."""
        point = self.means_at(outer)
        assert self._placed is not None
        derivatives = np.zeros((len(point), len(outer)))
        derivatives[self.outer] = np.eye(len(outer))
        curvatures = abs(np.diag(self._mode.hessian.derivatives.hessian_times(point, derivatives)[self.outer]))
        steps = 1e-3 * np.fmin(1 + abs(outer), curvatures**-0.5)
        for column, step in enumerate(np.diag(steps)):
            up, down = (self._given_data(self._sum(outer + side * step, self._placed)).means for side in (1, -1))
            derivatives[self.members[self.is_real], column] = ((up - down) / (2 * steps[column]))[self.is_real]
        roots = self._given_data(self._sum(outer, self._placed)).roots
        return self.point_at(outer), np.nan_to_num(derivatives), SparseCovariance.of_pairs(self.members, roots)

    def _adapted(self, outer: np.ndarray) -> _Sum:
        """The sum, with the nodes moved to where each group's effects lie."""
        is_new = self._placed is None
        self._placed = self._placed or self._at_modes(outer) or self._unit_normals(self.first)
        found = self._sum(outer, self._placed)
        for _ in range(_MOST_MOVES):
            misplacement = found.misplacement
            if misplacement.max() < _PLACED or (is_new and not math.isfinite(found.value)):
                break
            placed = self._given_data(found, least_width=0.25).where(misplacement >= _PLACED / 2, self._placed)
            if not is_new and misplacement.max() > _MISSED:
                placed, is_new = (self._at_modes(outer) or placed).where(misplacement > _MISSED, placed), True
            self._placed = placed
            found = self._sum(outer, placed)
        if not math.isfinite(found.value):
            self._placed = None
        return found

    def _unit_normals(self, point: np.ndarray) -> _Normals:
        count, dimensions = self.members.shape
        return _Normals(point[self.members] * self.is_real, np.tile(np.eye(dimensions), (count, 1, 1)))

    def _at_modes(self, outer: np.ndarray) -> _Normals | None:
        """Laplace's approximation of each group."""
        found = self._mode.normal_at(outer)
        if found is None:
            return None
        normals, blocks = self._unit_normals(found[0]), found[1].blocks(self.members)
        is_sound = (np.einsum("gii->gi", blocks) < _WIDEST**2).all(axis=1) & (np.linalg.det(blocks) > 0)
        normals.roots[is_sound] = _roots(blocks[is_sound])
        return normals

    def _sum(self, outer: np.ndarray, placed: _Normals) -> _Sum:
        effects, points = placed.at(self.grid), np.empty((len(self.grid), self.program.inputs))
        points[:, self.outer], points[:, self.members[self.is_real]] = outer, effects[:, self.is_real]
        outputs = self.groups.program.values(points)
        logs = np.where(np.isnan(outputs[:, :-1]), -np.inf, outputs[:, :-1]) + self.log_weights[:, None]
        if not self.is_real.all():
            logs -= ((effects**2 / 2 + symbolic.LOG_ROOT_2PI) * ~self.is_real).sum(axis=2)
        highest = logs.max(axis=0)
        shares = np.exp(logs - highest)
        sums = shares.sum(axis=0)
        shares /= sums
        total = outputs[0, -1] + (highest + np.log(sums)).sum() + np.log(np.einsum("gii->gi", placed.roots)).sum()
        means = shares.T @ self.grid
        squares = shares.T @ (self.grid[:, :, None] * self.grid[:, None, :]).reshape(len(self.grid), -1)
        covariances = squares.reshape(placed.roots.shape) - means[:, :, None] * means[:, None, :]
        return _Sum(points, -total if math.isfinite(total) else math.inf, shares, means, covariances)

    def _given_data(self, found: _Sum, least_width: float = 1e-4) -> _Normals:
        """When one node has all the weight, the moments show only that the peak is narrow, hence `least_width`."""
        assert self._placed is not None
        placed, known = self._placed, np.isfinite(found.means).all(axis=1)
        values, vectors = np.linalg.eigh(np.where(known[:, None, None], found.covariances, 1.0))
        covariances = (vectors * np.maximum(values, least_width**2)[:, None, :]) @ vectors.transpose(0, 2, 1)
        means = placed.means + np.einsum("gij,gj->gi", placed.roots, found.means)
        return _Normals(means, placed.roots @ _roots(covariances)).where(known, placed)


def _roots(covariances: np.ndarray) -> np.ndarray:
    return np.sqrt(covariances) if covariances.shape[1] == 1 else np.linalg.cholesky(covariances)
