"""Loops unrolled into rows, and a number for every cell of every array.

A node is one turn of the loops round a statement. It defines one cell, or several if its left side has a range.
"""

import contextlib
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from msmodel.bugs import syntax as s
from msmodel.bugs.algebra import Algebra, Value, repeats, shape_of, shape_text
from msmodel.bugs.distributions import distribution_of
from msmodel.bugs.evaluator import Array, Evaluator, NotFixedError, Rows, check_size, for_each_row, in_batches
from msmodel.bugs.limits import NODES
from msmodel.errors import InputError, Span, nearest


@dataclass(frozen=True, eq=False)
class Statement:
    relation: s.Relation
    rows: Rows

    @property
    def name(self) -> str:
        return self.relation.target.name

    @property
    def span(self) -> Span:
        return self.relation.span

    @property
    def random(self) -> s.Random:
        assert isinstance(self.relation, s.Random)
        return self.relation

    @property
    def distribution(self) -> str:
        """Its name, or nothing after `<-`."""
        return self.relation.distribution.function if isinstance(self.relation, s.Random) else ""

    @functools.cached_property
    def reads(self) -> set[str]:
        return s.names_in(*s.right_side(self.relation)) - self.rows.counters.keys()


class Layout(Evaluator):
    """It evaluates what the data decide, and gives NaN for the rest."""

    def __init__(self, block: s.Block, declared: tuple[s.Name, ...], data: Mapping[str, np.ndarray], overwrite: bool):
        """With `overwrite`, data for a computed cell are ignored, as in NIMBLE."""
        super().__init__({}, Algebra())
        self.number = np.zeros(0)  # of each cell, where the data decide it
        self.owner = np.zeros(0, np.int64)  # the node that defines each cell, or -1
        self.statements: list[Statement] = []
        self.size, self._overwrite, self._data = 0, overwrite, data
        self._defined = _defined_in(block)
        for name, values in data.items():
            self._add_array(name, values.shape, None)
            self.number[self.arrays[name].start :] = values.ravel()
        for variable in declared:
            self._declare(variable)
        self._unroll(block, Rows(np.zeros(1, np.int64), {}))
        self._lay_out()

    def read(self, name: s.Name, cells: np.ndarray, rows: Rows) -> Value:
        return self.number[cells[:, 0]][:, None]

    def array(self, name: s.Name) -> Array:
        if name.name in self._defined and name.name not in self.arrays:
            message = (
                f"`{name.name}` has no value yet: loops and left sides can use only data, and no node can be defined"
                " by itself. What is computed in a `data { }` block counts as data"
            )
            raise NotFixedError(message, name.span)
        return super().array(name)

    def targets(self, statement: Statement, rows: Rows) -> np.ndarray:
        """The cells that these rows define."""
        target = statement.relation.target
        indices = self.indices(target, rows)
        if any(np.isnan(index).any() for index in indices):
            raise InputError(
                "an index on the left must be fixed by the data, but here it is unknown or NA", target.span
            )
        return for_each_row(self.cells(target, indices), rows)

    def array_at(self, cell: int) -> Array:
        return next(array for array in reversed(self.arrays.values()) if array.start <= cell)

    def label(self, cell: int) -> str:
        return self.array_at(cell).label(cell)

    def shape_given_by(self, statement: Statement, rows: Rows, evaluator: Evaluator) -> tuple[int, ...]:
        relation = statement.relation
        if isinstance(relation, s.Computed):
            return shape_of(evaluator.value(relation.value, rows))
        return tuple(length for length in evaluator.arguments(relation, rows).shape if length != 1)

    def _add_array(self, name: str, shape: tuple[int, ...], span: Span | None) -> None:
        check_size(shape, span)
        NODES.check(self.number.size + math.prod(shape), span)
        self.arrays[name] = Array(name, shape, self.number.size)
        self.number = np.concatenate([self.number, np.full(math.prod(shape), np.nan)])
        self.owner = np.concatenate([self.owner, np.full(math.prod(shape), -1)])

    def _declare(self, variable: s.Name) -> None:
        once, lengths = Rows(np.zeros(1, np.int64), {}), []
        for expr in variable.indices or ():
            length = self.whole_numbers(expr, once, "a declared size") if expr else np.zeros(1)
            if length.size > 1 or length.min() < 1:
                raise InputError("a declared size is one number, 1 or more", variable.span)
            lengths.append(int(length.item()))
        shape = tuple(lengths) or (1,)
        if variable.name not in self.arrays:
            self._add_array(variable.name, shape, variable.span)
        elif (given := self.arrays[variable.name].shape) != shape:
            message = f"`{variable.name}` is declared as {shape_text(shape)}, but the data have {shape_text(given)}"
            raise InputError(message, variable.span)

    def _unroll(self, block: s.Block, rows: Rows) -> None:
        for item in block if len(rows) else ():
            if isinstance(item, s.Loop):
                self._unroll(item.body, self._turns(item, rows))
            elif isinstance(item, s.Condition):
                test = functools.partial(self.whole_numbers, item.test, what="a condition")
                for _, batch, value in in_batches(rows, test):
                    holds = for_each_row(value[:, 0, 0], batch) != 0
                    self._unroll(item.body, batch.take(np.flatnonzero(holds)))
                    self._unroll(item.otherwise, batch.take(np.flatnonzero(~holds)))
            else:
                if isinstance(item, s.Random):
                    distribution_of(item.distribution)
                if item.target.name in rows.counters:
                    raise InputError(f"`{item.target.name}` is the counter of a loop round this line", item.target.span)
                NODES.check(self.size + len(rows), item.span)
                self.statements.append(Statement(item, Rows(self.size + np.arange(len(rows)), rows.counters)))
                self.size += len(rows)

    def _turns(self, loop: s.Loop, rows: Rows) -> Rows:
        def turns(batch: Rows) -> tuple[np.ndarray, np.ndarray]:
            if isinstance(loop.over, s.Call) and loop.over.function == ":":  # which may run backwards, and be empty
                first, counts = self.ends(loop.over, batch)
                NODES.check(counts.sum(), loop.over.span)
                row, number = repeats(counts)
                return row, first[row] + number
            values = for_each_row(self.whole_numbers(loop.over, batch, "the range of a loop"), batch)
            NODES.check(values.size, loop.over.span)
            return np.repeat(np.arange(len(batch)), values.shape[2]), values.ravel()

        parts = [(positions[row], values) for positions, _, (row, values) in in_batches(rows, turns)]
        outer, values = (np.concatenate(side) for side in zip(*parts, strict=True))
        inner = rows.take(outer)
        return Rows(inner.nodes, inner.counters | {loop.counter: values})

    def _lay_out(self) -> None:
        """Sizes and fixed values may wait on one another, as when `m <- n - 1` and `v <- x[1:m]`."""
        waiting: dict[str, list[Statement]] = {}
        for statement in self.statements:
            waiting.setdefault(statement.name, []).append(statement)
        self._defined = set(waiting)
        for statement in self.statements:
            self._require_names(statement)
        in_indices, placed = self._behind_indices(), []
        while True:
            before, errors = len(waiting), []
            for name, statements in list(waiting.items()):
                try:
                    if name not in self.arrays:
                        self._add_array(name, self._shape_of(statements), statements[0].span)
                except NotFixedError as error:
                    errors.append(error)
                    continue
                for statement in waiting.pop(name):
                    self._claim_cells(statement)
                    placed += [statement] if name in in_indices and not statement.distribution else []
            if not self._compute(placed) and len(waiting) == before:
                break
        if errors:
            raise errors[0]

    def _require_names(self, statement: Statement) -> None:
        known = self._defined | self.arrays.keys()
        for expr in s.walk(statement.relation.target, *s.right_side(statement.relation)):
            if isinstance(expr, s.Name) and expr.name not in known and expr.name not in statement.rows.counters:
                hint = nearest(expr.name, known)
                hint = hint or ("; if it is among NIMBLE's `inits`, give it as data" if self._overwrite else "")
                raise NotFixedError(f"`{expr.name}` is not in the data, and no line defines it{hint}", expr.span)

    def _behind_indices(self) -> set[str]:
        """The names from which indices and ranges are computed."""
        names: set[str] = set()
        for statement in self.statements:
            for expr in s.walk(*s.right_side(statement.relation)):
                if isinstance(expr, s.Name):
                    names |= s.names_in(*(expr.indices or ()))
                elif isinstance(expr, s.Call) and expr.function in (":", "rep", "dinterval"):
                    names |= s.names_in(*expr.arguments)
            if statement.distribution == "dinterval" or any(getattr(statement.relation, "bounds", ())):
                names |= statement.reads
        return self.behind(names)

    def behind(self, names: set[str]) -> set[str]:
        """These names, and all that they are computed from by `<-`."""
        found, waiting = set(names), list(names)
        while waiting:
            more = self._computed_from.get(waiting.pop(), set()) - found
            found |= more
            waiting += more
        return found

    @functools.cached_property
    def _computed_from(self) -> dict[str, set[str]]:
        reads: dict[str, set[str]] = {}
        for statement in (statement for statement in self.statements if not statement.distribution):
            reads.setdefault(statement.name, set()).update(statement.reads)
        return reads

    def _shape_of(self, statements: list[Statement]) -> tuple[int, ...]:
        """From the largest index on a left side. An empty index takes its length from the right."""
        shapes: list[tuple[int, ...]] = []
        for statement in statements:
            extent = functools.partial(self._extent, statement)
            with contextlib.suppress(*([NotFixedError] if shapes and _has_empty_index(statement) else [])):
                shapes += [shape for _, _, shape in in_batches(statement.rows, extent)]
            if len(shapes[-1]) != len(shapes[0]):
                message = f"`{statement.name}` has another number of dimensions on line {statements[0].span.line}"
                raise InputError(message, statement.relation.target.span)
        return tuple(map(max, zip(*shapes, strict=True)))

    def _extent(self, statement: Statement, rows: Rows) -> tuple[int, ...]:
        indices = statement.relation.target.indices
        given = list(self.shape_given_by(statement, rows, self)) if _has_empty_index(statement) else []
        if indices is None or indices == (None,):
            return tuple(given) or (1,)
        extent = []
        for expr in indices:
            index = None if expr is None else self.whole_numbers(expr, rows, "an index on the left")
            length = given.pop(0) if given and (index is None or index.shape[2] > 1) else 1
            extent.append(length if index is None else max(1, int(index.max())))
        return tuple(extent)

    def _claim_cells(self, statement: Statement) -> None:
        target = statement.relation.target
        for _, rows, defined in in_batches(statement.rows, functools.partial(self.targets, statement)):
            cells = defined.reshape(len(rows), -1)
            taken = self.owner[cells] >= 0
            self.owner[cells] = np.arange(cells.size).reshape(cells.shape)
            again = self.owner[cells] != np.arange(cells.size).reshape(cells.shape)
            if (taken | again).any():
                why = "by another line too" if taken.any() else "more than once by this line"
                raise InputError(f"`{self.label(cells[taken | again][0])}` is defined {why}", target.span)
            self.owner[cells] = rows.nodes[:, None]
            given = ~np.isnan(self.number[cells])
            if not statement.distribution and given.any() and not self._overwrite:
                message = f"`{self.label(cells[given][0])}` is computed by this line, so the data must have NA there"
                raise InputError(message, target.span)
            if not statement.distribution:
                self.number[cells] = np.nan
            elif (partly := given.any(axis=1) & ~given.all(axis=1)).any():
                missing = self.label(cells[partly][~given[partly]][0])
                raise InputError(f"`{missing}` is NA, but a vector is either all observed or all NA", target.span)

    def _compute(self, statements: list[Statement]) -> bool:
        """Fills the computed cells that the data decide. Says whether there were any."""
        before = np.isnan(self.number).sum()
        for statement in statements:
            work = functools.partial(assignment, self, self, statement)
            with contextlib.suppress(NotFixedError):
                for _, _, (cells, value) in in_batches(statement.rows, work):
                    if cells.shape == value.shape:
                        self.number[cells] = np.where(np.isnan(self.number[cells]), value, self.number[cells])
        return bool(np.isnan(self.number).sum() < before)


def _has_empty_index(statement: Statement) -> bool:
    indices = statement.relation.target.indices
    return indices is None or any(index is None for index in indices)


def _defined_in(block: s.Block) -> set[str]:
    names: set[str] = set()
    for item in block:
        if isinstance(item, s.Loop | s.Condition):
            names |= _defined_in(item.body + getattr(item, "otherwise", ()))
        else:
            names.add(item.target.name)
    return names


def assignment(evaluator: Evaluator, layout: Layout, statement: Statement, rows: Rows) -> tuple[np.ndarray, Value]:
    """The cells on the left of `<-`, and the value on its right."""
    (expr,) = s.right_side(statement.relation)
    return layout.targets(statement, rows), for_each_row(evaluator.value(expr, rows), rows)
