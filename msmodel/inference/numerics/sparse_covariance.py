"""The covariance of the latent coordinates, which is never formed: it is held as a sparse factor of its inverse.

With its rows and columns in `order`, that inverse is (I + L) D (I + L)'. Takahashi's equations then give the covariance
Z wherever L has an entry, from the last column back, at the cost of the factorisation itself:

    Z[i, j] = - sum over k of L[k, j] Z[i, k]          Z[j, j] = 1 / D[j] - sum over k of L[k, j] Z[k, j]

where i and k run over the entries of column j of L. For a chain, that is Kalman's smoother.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from msmodel.tape import kernel, raw, subroutine

_FEW = 12  # a quantity of so few effects is looked up in Z, if all their pairs are there


@dataclass(frozen=True)
class SparseCovariance:
    """`order` names the coordinate of each column. L is in compressed columns: `starts`, sorted `rows` and `lower`."""

    order: np.ndarray
    starts: np.ndarray
    rows: np.ndarray
    lower: np.ndarray
    diagonal: np.ndarray

    @classmethod
    def from_lists(cls, order: Any, starts: Any, rows: Any, lower: Any, diagonal: Any) -> "SparseCovariance":
        order, starts, rows = (np.array(indices, np.int64) for indices in (order, starts, rows))
        return cls(order, starts, rows, np.array(lower, float), np.array(diagonal, float))

    @classmethod
    def none(cls) -> "SparseCovariance":
        return cls.from_lists([], [0], [], [], [])

    @classmethod
    def of_pairs(cls, members: np.ndarray, roots: np.ndarray) -> "SparseCovariance":
        """Independent groups of one or two coordinates, from the Cholesky factor of each one's covariance.

        `members` is groups × 1 or 2, with -1 where a group has no second.
        """
        members, variances = members[:, ::-1], np.einsum("gii->gi", roots)[:, ::-1] ** 2
        is_real, is_second = members >= 0, np.zeros(members.shape, bool)
        is_second[:, :-1] = is_real[:, :-1]
        columns = np.flatnonzero(is_second[is_real])
        slopes = (roots[:, -1, 0] / roots[:, 0, 0])[is_second[:, 0]]  # of the second on the first
        starts = np.append(0, np.cumsum(is_second[is_real]))
        return cls.from_lists(members[is_real], starts, columns + 1, -slopes, 1 / variances[is_real])

    def blocks(self, members: np.ndarray) -> np.ndarray:
        """The covariance of each of such groups. A missing second is a standard normal."""
        blocks = np.tile(np.eye(members.shape[1]), (len(members), 1, 1))
        for i, j in np.ndindex(blocks.shape[1:]):
            is_real = (members[:, i] >= 0) & (members[:, j] >= 0)
            blocks[is_real, i, j] = self.entries(members[is_real, i], members[is_real, j])
        return blocks

    def entries(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The covariances of pairs of coordinates. Those that L does not link must be independent."""
        places, columns = self.places(first, second), np.repeat(np.arange(self.size), np.diff(self.starts))
        one, other = np.append(self.order[self.rows], self.order), np.append(self.order[columns], self.order)
        is_held = (one[places] + other[places] == first + second) & ((one[places] == first) | (one[places] == second))
        return np.where(is_held, self.selected[places], 0.0)

    @property
    def size(self) -> int:
        return self.order.size

    @property
    def _factor(self) -> tuple[np.ndarray, ...]:
        return self.starts, self.rows, self.lower, self.diagonal

    @functools.cached_property
    def selected(self) -> np.ndarray:
        """Z where L has entries, and then its diagonal."""
        result = np.zeros(self.lower.size + self.size)
        _invert(self._factor, result, np.full(self.size, -1, np.int64))
        return result

    def places(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Where `selected` holds the covariances of these pairs of coordinates, which L must link."""
        column_of = np.zeros(self.order.max() + 1, np.int64)
        column_of[self.order] = np.arange(self.size)
        low, high = np.sort([column_of[first], column_of[second]], axis=0)
        keys = np.repeat(np.arange(self.size), np.diff(self.starts)) * self.size + self.rows
        return np.where(low == high, self.lower.size + low, np.searchsorted(keys, low * self.size + high))

    def variances(self, jacobian: Any) -> np.ndarray:
        """Of quantities whose gradients by all the coordinates are the rows of a dense or sparse matrix."""
        result = np.zeros(jacobian.shape[0])
        if self.size:
            from scipy import sparse

            latent_part = sparse.csr_array(jacobian[:, self.order])
            latent_part.sort_indices()
            gradients = (
                latent_part.indptr.astype(np.int64),
                latent_part.indices.astype(np.int64),
                latent_part.data.astype(float),
            )
            work = np.zeros(self.size), np.full(self.size, -1, np.int64), np.empty(self.size, np.int64)
            _variances(self._factor, self.selected, gradients, work, result)
        return result

    def draws(self, normals: np.ndarray, coordinates: int) -> np.ndarray:
        """Draws × coordinates of deviations from the mode, from draws × `size` standard normal numbers."""
        solved, result = np.array(normals / np.sqrt(self.diagonal), order="C"), np.zeros((len(normals), coordinates))
        if self.size:
            _solve_back(self._factor, solved)
        result[:, self.order] = solved
        return result

    def normals(self, deviation: np.ndarray) -> np.ndarray:
        """The numbers from which `draws` gives this deviation."""
        ordered, columns = deviation[self.order], np.repeat(np.arange(self.size), np.diff(self.starts))
        return (ordered + np.bincount(columns, self.lower * ordered[self.rows], self.size)) * np.sqrt(self.diagonal)

    def by_normals(self, gradient: np.ndarray) -> np.ndarray:
        """A gradient by the coordinates, as one by the numbers that `draws` takes."""
        solved = gradient[self.order]
        _solve_forward(self._factor, solved)
        return solved / np.sqrt(self.diagonal)


@kernel
def _invert(factor: tuple, selected: np.ndarray, index: np.ndarray) -> None:
    size, entries = factor[3].size, factor[2].size
    (starts, rows, lower, diagonal), z, index = raw((factor, selected, index))
    for j in range(size - 1, -1, -1):
        for a in range(starts[j], starts[j + 1]):
            index[rows[a]] = a
        for a in range(starts[j], starts[j + 1]):
            k = rows[a]
            total = lower[a] * z[entries + k]
            for m in range(starts[k], starts[k + 1]):
                b = index[rows[m]]
                if b >= 0:
                    z[b] -= lower[a] * z[m]
                    total += lower[b] * z[m]
            z[a] -= total
        z[entries + j] = 1 / diagonal[j]
        for a in range(starts[j], starts[j + 1]):
            z[entries + j] -= lower[a] * z[a]
            index[rows[a]] = -1


@kernel
def _variances(factor: tuple, selected: np.ndarray, gradients: tuple, work: tuple, result: np.ndarray) -> None:
    size, entries = factor[3].size, factor[2].size
    factor, selected, gradients, work = raw((factor, selected, gradients, work))
    for quantity in range(result.size):
        variance = _looked_up(factor, selected, entries, gradients, quantity)
        result[quantity] = variance if variance >= 0 else _solved(factor, size, gradients, quantity, work)


@subroutine
def _looked_up(factor: tuple, z: np.ndarray, entries: int, gradients: tuple, quantity: int) -> float:
    """Negative where Z lacks a pair, or where the terms cancel too nearly for their sum to be trusted."""
    (starts, rows, _, _), (bounds, columns, slopes) = factor, gradients
    if bounds[quantity + 1] - bounds[quantity] > _FEW:
        return -1.0
    squares = products = 0.0
    for a in range(bounds[quantity], bounds[quantity + 1]):
        squares += slopes[a] * slopes[a] * z[entries + columns[a]]
        m, end = starts[columns[a]], starts[columns[a] + 1]
        for b in range(a + 1, bounds[quantity + 1]):
            while m < end and rows[m] < columns[b]:
                m += 1
            if m == end or rows[m] != columns[b]:
                return -1.0
            products += 2 * slopes[a] * slopes[b] * z[m]
    return squares + products if squares + products >= 1e-8 * squares else -1.0


@subroutine
def _solved(factor: tuple, size: int, gradients: tuple, quantity: int, work: tuple) -> float:
    """g' Z g is the sum of x² / D, where (I + L) x = g. Only columns on the way from g's entries to the root matter."""
    (starts, rows, lower, diagonal), (bounds, columns, slopes), (x, seen_by, stack) = factor, gradients, work
    top = size
    for a in range(bounds[quantity], bounds[quantity + 1]):
        j, length = columns[a], 0
        x[j] = slopes[a]
        while j >= 0 and seen_by[j] != quantity:
            stack[length], seen_by[j] = j, quantity
            length += 1
            j = rows[starts[j]] if starts[j] < starts[j + 1] else -1
        while length:
            top, length = top - 1, length - 1
            stack[top] = stack[length]
    variance = 0.0
    for index in range(top, size):
        j = stack[index]
        for m in range(starts[j], starts[j + 1]):
            x[rows[m]] -= lower[m] * x[j]
        variance += x[j] * x[j] / diagonal[j]
        x[j] = 0.0
    return variance


@kernel
def _solve_back(factor: tuple, draws: np.ndarray) -> None:
    starts, rows, lower, _ = raw(factor)
    for x in draws:
        for j in range(x.size - 1, -1, -1):
            for m in range(starts[j], starts[j + 1]):
                x[j] -= lower[m] * x[rows[m]]


@kernel
def _solve_forward(factor: tuple, x: np.ndarray) -> None:
    starts, rows, lower, _ = raw(factor)
    for j in range(x.size):
        for m in range(starts[j], starts[j + 1]):
            x[rows[m]] -= lower[m] * x[j]
