"""The tape under construction. Its methods take and give arrays of node numbers, and broadcast as numpy does."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.compile.tape import interning, operations
from msmodel.compile.tape.operations import ONE, ZERO

Nodes = np.ndarray
NodeLike = Any  # one node or an array of them


def distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal rows, and the set of every row."""
    rows = rows.reshape(len(rows), math.prod(rows.shape[1:]))
    if rows.dtype.kind == "f":
        words = np.ascontiguousarray(np.where(np.isnan(rows), np.nan, rows + 0.0)).view(np.int64)
    else:
        words = np.require(rows, np.int64, ["C", "W"])
    table = np.full(1 << (2 * len(rows)).bit_length(), -1, np.int64)
    firsts, inverse = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    return firsts[: interning.distinct_rows(words, table, firsts, inverse)], inverse


class Tape:
    """interning.py shows how the nodes are stored."""

    def __init__(self) -> None:
        self.op = np.zeros(0, np.int8)
        self.start = np.zeros(1, np.int32)
        self.left = np.zeros(0, np.int32)
        self.right = np.zeros(0, np.int32)
        self.value = np.zeros(0)
        self.depends = np.zeros(0, np.int8)
        self.table = np.zeros(0, np.int32)
        self.size = np.zeros(3, np.int64)
        self.inputs = 0
        self.constant([0.0, 1.0])
        self.value[self.apply(operations.CONSTANT, -1, -1)] = np.nan  # UNKNOWN
        self.minus_one = self.constant(-1.0)

    @property
    def store(self) -> interning.Store:
        return (self.op, self.start, self.left, self.right, self.value, self.depends, self.table, self.size)

    def fork(self) -> "Tape":
        """A copy for nodes that are needed only for a while."""
        return copy.deepcopy(self)

    def reserve(self, nodes: int, pairs: int) -> None:
        nodes, pairs = int(self.size[0]) + nodes + 2, int(self.size[1]) + pairs + 2
        limits.OPERATIONS.check(max(nodes, pairs), None)
        if pairs > self.left.size:
            self.left, self.right = (_grown(array, 2 * pairs + 4096) for array in (self.left, self.right))
        if nodes > self.op.size:
            room = 1 << max(12, nodes.bit_length())
            self.op, self.value, self.depends = (_grown(a, room) for a in (self.op, self.value, self.depends))
            self.start = _grown(self.start, room + 1)
            self.table = np.full(2 * room, -1, np.int32)
            self.size[2] = self.table.size
            interning.rehash(self.store)

    def constant(self, numbers: Any) -> Nodes:
        flat = np.array(numbers, dtype=float).ravel()
        nodes = np.empty(flat.size, np.int32)
        for begin in range(0, flat.size, _BATCH):
            self.reserve(min(flat.size, _BATCH), min(flat.size, _BATCH))
            interning.add_constants(self.store, flat[begin : begin + _BATCH], nodes[begin : begin + _BATCH])
        return nodes.reshape(np.shape(numbers))

    def ragged(self, code: int, bounds: np.ndarray, lefts: NodeLike, rights: NodeLike) -> Nodes:
        """One node for each stretch of pairs between two bounds."""
        if code not in operations.COMPUTED and code not in operations.LEAVES:
            raise ValueError(f"there is no operation {code}")
        if np.shape(lefts) != np.shape(rights):
            lefts, rights = np.broadcast_arrays(lefts, rights)
        lefts, rights = np.array(lefts, dtype=np.int32).ravel(), np.array(rights, dtype=np.int32).ravel()
        bounds = np.array(bounds, dtype=np.int64)
        nodes = np.empty(bounds.size - 1, np.int32)
        # In batches, because most nodes turn out to exist and need none of the room reserved for them.
        for begin in range(0, nodes.size, _BATCH):
            part = bounds[begin : begin + _BATCH + 1]
            self.reserve(2 * part.size, int(part[-1] - part[0]) + 2 * part.size)
            interning.add_nodes(self.store, code, part, lefts, rights, nodes[begin : begin + _BATCH])
        return nodes

    def dot(self, lefts: NodeLike, rights: NodeLike, code: int = operations.SUM) -> Nodes:
        """Sums of products along the last axis."""
        *shape, width = np.broadcast(lefts, rights).shape
        count = math.prod(shape)
        limits.CELLS.check(count * width, None)
        return self.ragged(code, np.arange(count + 1) * width, lefts, rights).reshape(shape)

    def pairs(self, pairs: Sequence[tuple[NodeLike, NodeLike]], code: int = operations.SUM) -> Nodes:
        shape = np.broadcast_shapes(*{getattr(side, "shape", ()) for pair in pairs for side in pair})
        sides = np.empty((2, *shape, len(pairs)), np.int32)
        for place, pair in enumerate(pairs):
            sides[0, ..., place], sides[1, ..., place] = pair
        return self.dot(sides[0], sides[1], code)

    def grouped(
        self, groups: np.ndarray, count: int, lefts: NodeLike, rights: NodeLike, code: int = operations.SUM
    ) -> Nodes:
        """For each of `count` groups, the sum of its products."""
        order = np.argsort(groups, kind="stable")
        bounds = np.searchsorted(groups[order], np.arange(count + 1))
        return self.ragged(code, bounds, *(np.broadcast_to(side, groups.shape)[order] for side in (lefts, rights)))

    def apply(self, code: int, x: NodeLike, y: NodeLike = ZERO) -> Nodes:
        if (
            code == operations.MAX
            and np.size(x)
            and np.all(self.op[x] == operations.EXP)
            and np.all(self.numbers(y) > 0)
        ):
            # A floor goes inside an exponential, so that a logarithm of the result costs nothing.
            return self.apply(operations.EXP, self.apply(code, self.left[self.start[x]], self.log(y)))
        return self.pairs([(x, y)], code)

    def add(self, *terms: NodeLike) -> Nodes:
        return self.pairs([(term, ONE) for term in terms])

    def subtract(self, x: NodeLike, y: NodeLike) -> Nodes:
        return self.pairs([(x, ONE), (y, self.minus_one)])

    def multiply(self, x: NodeLike, y: NodeLike) -> Nodes:
        return self.pairs([(x, y)])

    def divide(self, x: NodeLike, y: NodeLike) -> Nodes:
        return self.apply(operations.DIVIDE, x, y)

    def log(self, x: NodeLike) -> Nodes:
        return self.apply(operations.LOG, x)

    def total(self, nodes: NodeLike, weights: Any = 1.0) -> int:
        """One weighted sum, in which equal nodes count once."""
        unique, inverse = np.unique(np.ravel(nodes), return_inverse=True)
        summed = np.bincount(inverse, np.broadcast_to(weights, np.shape(nodes)).ravel(), unique.size)
        return int(self.dot(unique, self.constant(summed)))

    def new_inputs(self, count: int) -> Nodes:
        self.inputs += count
        return self.apply(operations.INPUT, np.arange(self.inputs - count, self.inputs))

    def slot(self, number: int) -> int:
        """A number that is read anew for each animal as the tape runs."""
        return int(self.apply(operations.SLOT, number))

    def is_constant(self, nodes: NodeLike) -> np.ndarray:
        return self.op[nodes] == operations.CONSTANT

    def is_free(self, nodes: NodeLike) -> np.ndarray:
        """Whether a node depends on any coefficient."""
        return self.depends[nodes] & interning.ON_INPUTS > 0

    def numbers(self, nodes: NodeLike) -> np.ndarray:
        """The values of constants, and NaN for other nodes."""
        return np.where(self.is_constant(nodes), self.value[nodes], np.nan)


_BATCH = 1 << 16


def _grown(array: np.ndarray, size: int) -> np.ndarray:
    grown = np.zeros(size, array.dtype)
    grown[: array.size] = array
    return grown
