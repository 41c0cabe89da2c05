"""Arithmetic on values, which are arrays of floats where they are known and of a tape's nodes where they are not.

The first axis of a value runs over rows (the turns of its loops), and the second over draws. Either may have length 1
and stand for all. The rest are the value's own dimensions, so a scalar has two axes and a matrix four.
"""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from msmodel.bugs.limits import MATRIX
from msmodel.tape import ONE, SUM, UNKNOWN, Tape, Values, symbolic

Value = np.ndarray
_SYMMETRIC_WITHIN = 1e-7
# What a formula finds as `f` when its arguments are numbers.
NUMBERS = SimpleNamespace(
    exp=np.exp,
    log=np.log,
    power=np.power,
    abs=np.abs,
    max=np.maximum,
    at_least=lambda x, y: np.where(np.isnan(x) | np.isnan(y), np.nan, np.greater_equal(x, y)),
    softplus=lambda x: np.logaddexp(0, x),
    pnorm=special.ndtr,
    log_pnorm=special.log_ndtr,
    lgamma=special.gammaln,
    xlogy=special.xlogy,
    expm1=np.expm1,
    log1p=np.log1p,
)


def is_nodes(x: Value) -> bool:
    return x.dtype.kind == "i"


def shape_of(x: Value) -> tuple[int, ...]:
    return x.shape[2:]


def flat(x: Value) -> Value:
    """As a vector, down the columns."""
    return x.transpose(0, 1, *range(x.ndim - 1, 1, -1)).reshape(*x.shape[:2], -1)


def dropped(x: Value) -> Value:
    """Without dimensions of length 1."""
    return x.reshape(*x.shape[:2], *(length for length in shape_of(x) if length != 1))


def repeats(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For rows repeated `counts` times: the row of each copy, and its number within the row."""
    rows = np.repeat(np.arange(counts.size), counts)
    return rows, np.arange(rows.size) - (np.cumsum(counts) - counts)[rows]


def unique(numbers: np.ndarray) -> np.ndarray:
    """By sorting, which on numbers that are nearly in order is many times quicker than numpy's hashing."""
    numbers = np.sort(numbers, axis=None, kind="stable")
    return numbers[np.diff(numbers, prepend=numbers[:1] - 1) != 0]


def shape_text(shape: Sequence[int]) -> str:
    return "one number" if not shape else f"{shape[0]:,} values" if len(shape) == 1 else " x ".join(map(str, shape))


class Algebra:
    """Without a tape, every value is known."""

    def __init__(self, tape: Tape | None = None) -> None:
        self._tape = tape

    @property
    def tape(self) -> Tape:
        assert self._tape is not None
        return self._tape

    def nodes(self, x: Value) -> Value:
        return x if is_nodes(x) else np.where(np.isnan(x), UNKNOWN, self.tape.constant(x))

    def numbers(self, x: Value) -> Value:
        """NaN where it is not known."""
        return self.tape.numbers(x) if is_nodes(x) else x

    def simplest(self, x: Value) -> Value:
        return self.tape.numbers(x) if is_nodes(x) and self.tape.is_constant(x).all() else x

    def alike(self, values: Sequence[Value]) -> list[Value]:
        return [self.nodes(x) for x in values] if any(map(is_nodes, values)) else list(values)

    def apply(self, formula: Callable[..., Any], *values: Value) -> Value:
        if any(map(is_nodes, values)):
            return symbolic.apply(self.tape, formula, *map(self.nodes, values))
        result = np.asarray(formula(NUMBERS, *values), dtype=float)
        return np.broadcast_to(result, np.broadcast_shapes(*(x.shape for x in values)))

    def joined(self, vectors: Sequence[Value]) -> Value:
        lead = np.broadcast_shapes(*(x.shape[:-1] for x in vectors))
        return np.concatenate([np.broadcast_to(x, (*lead, x.shape[-1])) for x in self.alike(vectors)], axis=-1)

    def total(self, x: Value) -> Value:
        """Along the last axis, as are the next two."""
        return self.tape.dot(x, ONE) if is_nodes(x) else x.sum(axis=-1)

    def dot(self, x: Value, y: Value) -> Value:
        x, y = self.alike([x, y])
        return self.tape.dot(x, y) if is_nodes(x) else np.einsum("...k,...k->...", x, y)

    def product(self, x: Value, operation: int = SUM) -> Value:
        if not is_nodes(x):
            return x.prod(axis=-1)
        while x.shape[-1] > 1:
            even = x.shape[-1] // 2 * 2
            x = np.concatenate([self.tape.pairs([(x[..., :even:2], x[..., 1:even:2])], operation), x[..., even:]], -1)
        return x[..., 0]

    def matrix_product(self, x: Value, y: Value) -> Value:
        return self.dot(x[..., :, None, :], y.swapaxes(-1, -2)[..., None, :, :])

    def is_lopsided(self, matrix: Value) -> bool:
        """Whether it is not symmetric, for which one arbitrary point is proof enough."""
        if is_nodes(matrix):
            matrix = Values(self.tape, matrix)(np.random.default_rng(0).normal(size=self.tape.inputs))
        largest = abs(matrix).max(axis=(-2, -1), keepdims=True)
        return bool((abs(matrix - matrix.swapaxes(-2, -1)) > _SYMMETRIC_WITHIN * largest).any())

    def cholesky(self, matrix: Value) -> Value:
        """The lower factor, from the lower triangle. It is NaN if the matrix is not positive definite."""
        size, factor = matrix.shape[-1], np.zeros_like(matrix)
        MATRIX.check(size if is_nodes(matrix) else 0, None)
        for j in range(size):
            rest = matrix[..., j:, j]
            if j:
                rest = self.apply(lambda f, a, b: a - b, rest, self.dot(factor[..., j:, :j], factor[..., j, None, :j]))
            factor[..., j:, j] = self.apply(lambda f, a, pivot: a * f.power(pivot, -0.5), rest, rest[..., :1])
        return factor

    def inverse_of_lower(self, lower: Value) -> Value:
        inverse = np.zeros_like(lower)
        for i in range(lower.shape[-1]):
            inverse[..., i, i] = self.apply(lambda f, pivot: 1 / pivot, lower[..., i, i])
            if i:
                sums = self.dot(lower[..., i, None, :i], inverse[..., :i, :i].swapaxes(-1, -2))
                inverse[..., i, :i] = self.apply(lambda f, a, b: -a * b, sums, inverse[..., i, i, None])
        return inverse

    def inverse(self, matrix: Value) -> Value:
        """Of a symmetric, positive definite matrix, which is all that JAGS inverts."""
        root = self.inverse_of_lower(self.cholesky(matrix))
        return self.matrix_product(root.swapaxes(-1, -2), root)

    def log_determinant(self, factor: Value) -> Value:
        """Of the matrix with this Cholesky factor."""
        return self.total(self.apply(lambda f, x: 2 * f.log(x), np.diagonal(factor, axis1=-2, axis2=-1)))
