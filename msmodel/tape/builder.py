"""The tape under construction. Its methods take and give arrays of node numbers, and broadcast as numpy does."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.tape import interning, operations
from msmodel.tape.operations import ONE, ZERO

Nodes = np.ndarray
NodeLike = Any  # one node or an array of them


def distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal rows, and the set of every row."""
    rows = rows.reshape(len(rows), math.prod(rows.shape[1:]))
    if rows.dtype.kind == "f":
        numbers = np.add(rows, 0.0, dtype=float, order="C")  # turns -0 into 0
        numbers[numbers != numbers] = np.nan
        words = numbers.view(np.int64)
    else:
        words = np.array(rows, np.int64, order="C")
    table = np.zeros(1 << (2 * len(rows)).bit_length(), np.int64)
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
        nodes, pairs = self.size.item(0) + nodes + 2, self.size.item(1) + pairs + 2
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
        return self._add(code, np.array(bounds, dtype=np.int64), _sides(lefts, rights))

    def dot(self, lefts: NodeLike, rights: NodeLike, code: int = operations.SUM) -> Nodes:
        """Sums of products along the last axis."""
        return self._along_last_axis(code, _sides(lefts, rights))

    def pairs(self, pairs: Sequence[tuple[NodeLike, NodeLike]], code: int = operations.SUM) -> Nodes:
        shapes = {getattr(side, "shape", ()) for pair in pairs for side in pair} - {()}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        sides = _empty_sides((*shape, len(pairs)))
        for index, pair in enumerate(pairs):
            sides[0, ..., index], sides[1, ..., index] = pair
        return self._along_last_axis(code, sides)

    def _along_last_axis(self, code: int, sides: np.ndarray) -> Nodes:
        shape = sides.shape[1:-1]
        return self._add(code, np.arange(math.prod(shape) + 1) * sides.shape[-1], sides).reshape(shape)

    def _add(self, code: int, bounds: np.ndarray, sides: np.ndarray) -> Nodes:
        if code not in operations.COMPUTED and code not in operations.LEAVES:
            raise ValueError(f"there is no operation {code}")
        lefts, rights, nodes = sides[0].ravel(), sides[1].ravel(), np.empty(bounds.size - 1, np.int32)
        # In batches, because most nodes turn out to exist and need none of the room reserved for them.
        for begin in range(0, nodes.size, _BATCH):
            part = bounds[begin : begin + _BATCH + 1]
            self.reserve(2 * part.size, part.item(-1) - part.item(0) + 2 * part.size)
            interning.add_nodes(self.store, code, part, lefts, rights, nodes[begin : begin + _BATCH])
        return nodes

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

    def input_nodes(self) -> Nodes:
        return self.apply(operations.INPUT, np.arange(self.inputs))

    def slot(self, number: int) -> int:
        """A number that is read anew for each animal as the tape runs."""
        return int(self.apply(operations.SLOT, number))

    def is_constant(self, nodes: NodeLike) -> np.ndarray:
        return self.op[nodes] == operations.CONSTANT

    def is_free(self, nodes: NodeLike) -> np.ndarray:
        """Whether a node depends on any coefficient."""
        return self.depends[nodes] & interning.ON_INPUTS > 0

    def uses(self) -> tuple[Nodes, Nodes]:
        """Each computed node that depends on a coefficient, paired with each of its operands that does."""
        nodes = np.arange(self.size.item(0))
        users = np.repeat(nodes, np.diff(self.start[: nodes.size + 1]))
        pairs = np.flatnonzero(self.is_free(users) & (self.op[users] != operations.INPUT))
        users, operands = np.tile(users[pairs], 2), np.concatenate([self.left[pairs], self.right[pairs]])
        free = self.is_free(operands)
        return users[free], operands[free]

    def numbers(self, nodes: NodeLike) -> np.ndarray:
        """The values of constants, and NaN for other nodes."""
        return np.where(self.is_constant(nodes), self.value[nodes], np.nan)


_BATCH = 1 << 16


def _empty_sides(shape: tuple[int, ...]) -> np.ndarray:
    limits.CELLS.check(math.prod(shape), None)
    return np.empty((2, *shape), np.int32)


def _sides(lefts: NodeLike, rights: NodeLike) -> np.ndarray:
    sides = _empty_sides(np.broadcast(lefts, rights).shape)
    sides[0], sides[1] = lefts, rights
    return sides


def _grown(array: np.ndarray, size: int) -> np.ndarray:
    grown = np.zeros(size, array.dtype)
    grown[: array.size] = array
    return grown
