"""Evaluating an expression for many turns of its loops at once. A subclass says what a cell holds."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from msmodel.bugs import functions
from msmodel.bugs import syntax as s
from msmodel.bugs.algebra import Algebra, Value, dropped, flat, is_nodes, shape_of, shape_text
from msmodel.bugs.distributions import shaped_arguments
from msmodel.bugs.limits import DIMENSIONS, NODES, READS
from msmodel.errors import InputError, Span, nearest, plural
from msmodel.tape import UNKNOWN, distinct

T = TypeVar("T")


@dataclass(frozen=True)
class Array:
    """A variable, whose cells are numbered from `start` with the last index fastest."""

    name: str
    shape: tuple[int, ...]
    start: int

    @property
    def cells(self) -> np.ndarray:
        return self.start + np.arange(math.prod(self.shape)).reshape(self.shape)

    def index(self, cell: int) -> list[int]:
        """Counted from 1. A scalar has none."""
        return [] if self.shape == (1,) else [int(i) + 1 for i in np.unravel_index(cell - self.start, self.shape)]

    def label(self, cell: int) -> str:
        return f"{self.name}[{','.join(map(str, index))}]" if (index := self.index(cell)) else self.name


@dataclass(frozen=True)
class Rows:
    """Some turns of the loops round a statement. `nodes` numbers them, and `paths` says whose states each one reads."""

    nodes: np.ndarray
    counters: dict[str, np.ndarray]
    paths: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.nodes)

    def take(self, positions: np.ndarray) -> "Rows":
        counters = {name: values[positions] for name, values in self.counters.items()}
        return Rows(self.nodes[positions], counters, None if self.paths is None else self.paths[positions])

    def where(self, position: int) -> str:
        at = ", ".join(f"{name} = {values[position]:g}" for name, values in self.counters.items())
        return f" (at {at})" if at else ""


class RaggedError(Exception):
    """The rows differ in a length, so each kind must be evaluated apart."""

    def __init__(self, kinds: np.ndarray) -> None:
        self.kinds = kinds


class NotFixedError(InputError):
    """A name or a range has no value, or none yet."""


class OutOfRangeError(InputError):
    paths: np.ndarray | None = None  # those on which it is


def require_equal(rows: np.ndarray) -> None:
    if (rows != rows[:1]).any():
        raise RaggedError(distinct(rows)[1])


def in_batches(rows: Rows, work: Callable[[Rows], T]) -> Iterator[tuple[np.ndarray, Rows, T]]:
    """The work on each set of rows whose ranges have equal lengths, with those rows and their positions."""
    waiting = [np.arange(len(rows))] if len(rows) else []
    while waiting:
        positions = waiting.pop()
        batch = rows if len(positions) == len(rows) else rows.take(positions)
        try:
            result = work(batch)
        except RaggedError as ragged:
            order = np.argsort(ragged.kinds, kind="stable")
            waiting += np.split(positions[order], np.cumsum(np.bincount(ragged.kinds))[:-1])[::-1]
        else:
            yield positions, batch, result


def for_each_row(x: Value, rows: Rows) -> Value:
    return np.broadcast_to(x, (len(rows), *x.shape[1:]))


@dataclass
class Arguments:
    """Those of a `~` statement."""

    values: list[Value]
    bounds: list[Value | None]
    shape: tuple[int, ...]  # of the distribution's value


class Evaluator:
    def __init__(self, arrays: dict[str, Array], algebra: Algebra) -> None:
        self.arrays, self.algebra = arrays, algebra

    def read(self, name: s.Name, cells: np.ndarray, rows: Rows) -> Value:
        raise NotImplementedError

    def call(self, call: s.Call, values: list[Value]) -> Value:
        return functions.apply(self.algebra, call, values)

    def value(self, expr: s.Expr, rows: Rows) -> Value:
        if isinstance(expr, s.Number):
            return np.full((1, 1), expr.value)
        if isinstance(expr, s.Name):
            if expr.name in rows.counters and expr.indices is None:
                return rows.counters[expr.name][:, None]
            return self.subset(expr, self.indices(expr, rows), rows)
        if expr.function == ":":
            return self._range(expr, rows)
        if expr.function == "rep":
            return self._repeated(expr, rows)
        if expr.function in ("length", "dim") and len(expr.arguments) == 1:
            (argument,) = expr.arguments
            if isinstance(argument, s.Name) and argument.name not in rows.counters:  # which may have gaps
                shape = shape_of(self.cells(argument, self.indices(argument, rows)))
                shape = shape if argument.indices else self.array(argument).shape
                return functions.apply(self.algebra, expr, [np.broadcast_to(0.0, (1, 1, *shape))])
        return self.call(expr, self.operands(expr, rows))

    def operands(self, call: s.Call, rows: Rows) -> list[Value]:
        return [self.value(argument, rows) for argument in call.arguments]

    def arguments(self, relation: s.Random, rows: Rows) -> Arguments:
        given = [self.value(expr, rows) for expr in relation.distribution.arguments]
        values, shape = shaped_arguments(relation.distribution, given)
        if any(x.ndim == 4 and self.algebra.is_lopsided(x) for x in values):
            raise InputError(f"the matrix of `{relation.distribution.function}` must be symmetric", relation.span)
        bounds = [None if bound is None else self.scalar(bound, rows) for bound in relation.bounds]
        return Arguments(
            [for_each_row(x, rows) for x in values],
            [None if x is None else for_each_row(x, rows) for x in bounds],
            shape,
        )

    def scalar(self, expr: s.Expr, rows: Rows) -> Value:
        value = self.value(expr, rows)
        if shape_of(value):
            raise InputError(f"this must be one number, not {shape_text(shape_of(value))}", expr.span)
        return value

    def array(self, name: s.Name) -> Array:
        if name.name not in self.arrays:
            hint = nearest(name.name, self.arrays)
            raise NotFixedError(f"`{name.name}` is not in the data, and no line defines it{hint}", name.span)
        return self.arrays[name.name]

    def subset(self, name: s.Name, indices: list[Value], rows: Rows) -> Value:
        """At an index that has no value, it has none."""
        value = self.read(name, self.cells(name, indices), rows)
        for index in indices:
            if (unknown := np.isnan(index).any(axis=2)).any():
                missing = UNKNOWN if is_nodes(value) else np.nan
                value = np.where(unknown.reshape(*unknown.shape, *[1] * (value.ndim - 2)), missing, value)
        return value

    def indices(self, name: s.Name, rows: Rows) -> list[Value]:
        """For each dimension a vector of positions, counted from 1 and checked. One that is not known is NaN."""
        array = self.array(name)
        given = [None] * len(array.shape) if name.indices in (None, (None,)) else name.indices or ()
        if len(given) != len(array.shape):
            message = f"`{name.name}` has {plural(len(array.shape), 'dimension')}, but here it has {len(given)}"
            raise InputError(message, name.span)
        found = []
        for expr, length in zip(given, array.shape, strict=True):
            index = np.arange(1.0, length + 1)[None, None] if expr is None else self.index(expr, rows)
            outside = (index < 1) | (index > length)
            if outside.any():
                row = int(np.argmax(outside.any(axis=(1, 2))))
                message = f"this index is {index[outside][0]:g}{rows.where(row)}, but here `{name.name}` runs from 1 to"
                error = OutOfRangeError(f"{message} {length}", (expr or name).span)
                if rows.paths is not None:
                    error.paths = rows.paths[for_each_row(outside, rows).any(axis=(1, 2))]
                raise error
            found.append(index)
        return found

    def index(self, expr: s.Expr, rows: Rows) -> Value:
        index = self.algebra.simplest(self.value(expr, rows))
        if is_nodes(index):
            raise functions.NeedsNumbersError("an index cannot depend on a continuous unknown", expr.span)
        if len(shape_of(index)) > 1:
            raise InputError("an index is a number or a vector, not a matrix", expr.span)
        return _whole(flat(index), "an index", expr.span, rows)

    def cells(self, name: s.Name, indices: list[Value]) -> np.ndarray:
        """The cross product of the indices. An unknown index counts as 1."""
        array, stride = self.array(name), 1
        READS.check(max(len(index) for index in indices) * math.prod(index.shape[2] for index in indices), name.span)
        cells = np.full([1] * (2 + len(indices)), array.start)
        for axis, index in reversed(list(enumerate(indices))):
            shape = [*index.shape[:2], *(index.shape[2] if other == axis else 1 for other in range(len(indices)))]
            cells = cells + (np.fmax(index, 1).astype(np.int64) - 1).reshape(shape) * stride
            stride *= array.shape[axis]
        return dropped(cells)

    def whole_numbers(self, expr: s.Expr, rows: Rows, what: str) -> Value:
        """Whole numbers that the data decide."""
        value = self.algebra.numbers(self.value(expr, rows))
        if np.isnan(value).any():
            row = int(np.argmax(np.isnan(flat(value)).any(axis=(1, 2))))
            raise NotFixedError(
                f"{what} must be fixed by the data, but this is unknown or NA{rows.where(row)}", expr.span
            )
        return _whole(flat(value[:, :1]), what, expr.span, rows)

    def ends(self, call: s.Call, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """The first value of a range in each row, and how many it has."""
        first, last = (self.whole_numbers(end, rows, "the end of a range") for end in call.arguments)
        if first.shape[2] > 1 or last.shape[2] > 1:
            raise InputError("each end of a range is one number", call.span)
        counts = for_each_row(np.maximum(last - first + 1, 0), rows).ravel()
        NODES.check(counts.max(), call.span)
        return for_each_row(first, rows).ravel(), counts.astype(np.int64)

    def _range(self, call: s.Call, rows: Rows) -> Value:
        first, counts = self.ends(call, rows)
        if not counts.all():
            raise InputError(f"this range runs backwards{rows.where(int(np.argmin(counts)))}", call.span)
        require_equal(counts)
        first = first[:1] if (first == first[0]).all() else first
        READS.check(len(first) * counts[0], call.span)
        return dropped(first[:, None, None] + np.arange(counts[0]))

    def _repeated(self, call: s.Call, rows: Rows) -> Value:
        if len(call.arguments) != 2:
            raise InputError("`rep` takes 2 arguments", call.span)
        x, times = (
            flat(self.value(call.arguments[0], rows)),
            self.whole_numbers(call.arguments[1], rows, "a number of times"),
        )
        require_equal(times)
        if times.shape[2] not in (1, x.shape[2]) or times.min() < 0 or not times.any():
            raise InputError("`rep` takes one positive number of times, or one for each value", call.span)
        NODES.check(times[0].sum() * (x.size if times.shape[2] == 1 else len(x)), call.span)
        counts = times[0, 0].astype(int)
        return dropped(np.tile(x, counts[0]) if len(counts) == 1 else np.repeat(x, counts, axis=2))


def _whole(vectors: Value, what: str, span: Span, rows: Rows) -> Value:
    rounded = np.round(vectors)
    wrong = (abs(vectors - rounded) > 1e-9) | np.isinf(vectors)
    if wrong.any():
        row = int(np.argmax(wrong.any(axis=(1, 2))))
        raise InputError(f"{what} must be a whole number, but this is {vectors[wrong][0]:g}{rows.where(row)}", span)
    return rounded


def check_size(shape: tuple[float, ...], span: Span | None) -> None:
    DIMENSIONS.check(len(shape), span)
    NODES.check(math.prod(shape), span)
