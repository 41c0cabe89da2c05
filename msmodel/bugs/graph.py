"""Which nodes each node reads, found by evaluating every statement once on what the data decide."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from msmodel.bugs import functions
from msmodel.bugs import syntax as s
from msmodel.bugs.algebra import Value, flat, repeats, shape_of, shape_text, unique
from msmodel.bugs.distributions import DISTRIBUTIONS
from msmodel.bugs.evaluator import Evaluator, Rows, for_each_row, in_batches, require_equal
from msmodel.bugs.layout import Layout, Statement
from msmodel.bugs.limits import READS
from msmodel.errors import InputError, Kind, Note, listing


def neighbours(links: sparse.csr_array, nodes: np.ndarray) -> np.ndarray:
    row, number = repeats(links.indptr[nodes + 1] - links.indptr[nodes])
    return links.indices[links.indptr[nodes][row] + number]


def reach(links: sparse.csr_array, start: np.ndarray, through: np.ndarray) -> np.ndarray:
    """The nodes one link from `start`, and those that can be reached from them by way of `through`. All are masks."""
    found, front = np.zeros(len(start), bool), np.flatnonzero(start)
    while front.size:
        front = neighbours(links, front)
        front = unique(front[~found[front]])
        found[front] = True
        front = front[through[front]]
    return found


def links_of(rows: np.ndarray, columns: np.ndarray, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(size, size))


class Graph:
    """Its arrays have an entry for each node. A node's `level` is above those of its parents.

    In `ifelse(age[t] == 1, pup * helpers, adult)`, the data make `helpers` irrelevant at most ages, as a factor of 0
    would. A sum can then forget it early. `irrelevant` has those nodes by the `id` of each such operand, and
    `relevant_parents` leaves out what is read there.
    """

    def __init__(self, layout: Layout, is_nimble: bool) -> None:
        self.layout, self.statements, self.size = layout, layout.statements, layout.size
        self.statement_of = np.repeat(np.arange(len(self.statements)), [len(one.rows) for one in self.statements])
        self.is_random = self.of_statements([bool(one.distribution) for one in self.statements])
        defined = np.flatnonzero(layout.owner >= 0)[::-1]
        self.first_cell = np.zeros(self.size, np.int64)
        self.first_cell[layout.owner[defined]] = defined
        self.is_observed = self.is_random & ~np.isnan(layout.number[self.first_cell])
        tracer = _Tracer(layout, is_nimble)
        for statement in self.statements:
            for _ in in_batches(statement.rows, functools.partial(tracer.trace, statement)):
                pass
        self.notes = list(dict.fromkeys(tracer.notes))
        children, parents, relevant = np.concatenate([np.zeros((3, 0), np.int64), *tracer.links], axis=1)
        self.irrelevant = tracer.irrelevant
        self.relevant_parents = links_of(children[relevant > 0], parents[relevant > 0], self.size)
        self.parents, self.children = links_of(children, parents, self.size), links_of(parents, children, self.size)
        self.level = self._levels()

    def of_statements(self, holds: list[bool]) -> np.ndarray:
        return np.array(holds, bool)[self.statement_of]

    def statement(self, node: int) -> Statement:
        return self.statements[self.statement_of[node]]

    def label(self, node: int) -> str:
        return self.layout.label(self.first_cell[node])

    def names(self, nodes: np.ndarray) -> list[str]:
        """Of their variables, in the order of the model. `nodes` may be a mask."""
        return list(dict.fromkeys(self.statements[number].name for number in np.unique(self.statement_of[nodes])))

    def by_statement(
        self, nodes: np.ndarray, paths: np.ndarray | None = None
    ) -> Iterator[tuple[Statement, np.ndarray, Rows]]:
        """Each statement among these nodes, their positions, and its rows for them."""
        numbers = self.statement_of[nodes]
        for number in np.flatnonzero(np.bincount(numbers)).tolist():
            statement, positions = self.statements[number], np.flatnonzero(numbers == number)
            rows = statement.rows.take(nodes[positions] - statement.rows.nodes[0])
            yield statement, positions, Rows(rows.nodes, rows.counters, None if paths is None else paths[positions])

    def in_order(self, chosen: np.ndarray) -> Iterator[tuple[Statement, Rows]]:
        """The nodes of a mask, parents first."""
        nodes = np.flatnonzero(chosen)
        nodes = nodes[np.argsort(self.level[nodes], kind="stable")]
        for level in np.split(nodes, np.flatnonzero(np.diff(self.level[nodes])) + 1):
            for statement, _, rows in self.by_statement(level):
                yield statement, rows

    def _levels(self) -> np.ndarray:
        levels, waiting = np.full(self.size, -1), np.diff(self.parents.indptr)
        front, level = np.flatnonzero(waiting == 0), 0
        while front.size:
            levels[front], level = level, level + 1
            children, counts = np.unique(neighbours(self.children, front), return_counts=True)
            waiting[children] -= counts
            front = children[waiting[children] == 0]
        if (levels < 0).any():
            raise self._cycle(levels < 0)
        return levels

    def _cycle(self, stuck: np.ndarray) -> InputError:
        visited: dict[int, int] = {}
        node = int(np.argmax(stuck))
        while node not in visited:
            visited[node] = len(visited)
            parents = neighbours(self.parents, np.array([node]))
            node = int(parents[stuck[parents]][0])
        cycle = list(visited)[visited[node] :]
        through = f", through {listing(map(self.label, cycle[1:]), 4)}" if cycle[1:] else ""
        advice = "; compute a total of the data in a `data { }` block" if self.is_observed[cycle].any() else ""
        return InputError(f"`{self.label(node)}` depends on itself{through}{advice}", self.statement(node).span)


class _Tracer(Evaluator):
    """Notes each cell that is read. An index that the data do not decide may reach every cell along its dimension."""

    def __init__(self, layout: Layout, is_nimble: bool) -> None:
        super().__init__(layout.arrays, layout.algebra)
        self.layout, self.is_nimble, self.count = layout, is_nimble, 0
        self.defined = {statement.name for statement in layout.statements}
        discrete = {
            one.name for one in layout.statements if one.distribution and DISTRIBUTIONS[one.distribution].is_discrete
        }
        self.from_discrete = {name for name in self.defined if layout.behind({name}) & discrete}
        self.links: list[np.ndarray] = []  # columns of a node, its parent, and whether that is relevant
        self.irrelevant: dict[int, np.ndarray] = {}
        self.notes: list[Note] = []

    def trace(self, statement: Statement, rows: Rows) -> None:
        layout, relation = self.layout, statement.relation
        left, right = shape_of(layout.targets(statement, rows)), layout.shape_given_by(statement, rows, self)
        if left != right:
            raise InputError(f"the left side has {shape_text(left)}, and the right {shape_text(right)}", statement.span)
        if isinstance(relation, s.Random):
            self._check_distribution(relation, rows)

    def _check_distribution(self, relation: s.Random, rows: Rows) -> None:
        call = relation.distribution
        if any(relation.bounds) and (DISTRIBUTIONS[call.function].family is None or call.function == "dbern"):
            raise InputError(f"`{call.function}` cannot be truncated", relation.span)
        if call.function == "dcat" and not shape_of(self.layout.value(call.arguments[0], rows)):
            message = (
                f"this `dcat` has one category, so `{relation.target.name}` is always 1, whatever the number; it takes"
                " a vector with a weight for each category"
            )
            self.notes.append(Note(Kind.SPEC, message, call.span))
        is_censoring = relation.may_mean_censoring and any(relation.bounds)
        if is_censoring and any(np.isnan(x).any() for x in self.layout.arguments(relation, rows).values):
            message = (
                "`I( , )` needs fixed arguments, since elsewhere it may mean censoring; write `T( , )` to truncate, or"
                " use `dinterval` to censor"
            )
            raise InputError(message, relation.span)

    def call(self, call: s.Call, values: list[Value]) -> Value:
        if self.is_nimble and functions.is_of_distribution(call.function):
            message = f"as a function, `{call.function}` takes R's arguments in NIMBLE, and cannot be used here"
            raise InputError(message, call.span)
        return super().call(call, values)

    def operands(self, call: s.Call, rows: Rows) -> list[Value]:
        values, ends = [], [len(self.links)]
        for argument in call.arguments:
            values.append(self.value(argument, rows))
            ends.append(len(self.links))
        for position, where in _irrelevant(call, values).items():
            operand = call.arguments[position]
            if where.any() and s.names_in(operand) & self.from_discrete:
                nodes = self.irrelevant.setdefault(id(operand), np.zeros(self.layout.size, bool))
                nodes[rows.nodes] = where
                for links in self.links[ends[position] : ends[position + 1]]:
                    links[2, nodes[links[0]]] = 0
        return values

    def subset(self, name: s.Name, indices: list[Value], rows: Rows) -> Value:
        unknown = np.column_stack([for_each_row(np.isnan(index).any(axis=(1, 2)), rows) for index in indices])
        require_equal(unknown)
        is_unknown = bool(unknown.any())
        if name.name in self.defined or not is_unknown:
            widened = [
                np.arange(1.0, length + 1)[None, None] if is_open else index
                for index, length, is_open in zip(indices, self.array(name).shape, unknown[0], strict=True)
            ]
            self._note(name, self.cells(name, widened), rows, is_unknown)
        return self.layout.subset(name, indices, rows)

    def _note(self, name: s.Name, reached: np.ndarray, rows: Rows, is_widened: bool) -> None:
        cells = reached.reshape(len(reached), -1)
        owners = self.layout.owner[cells]
        absent = (owners < 0) & np.isnan(self.layout.number[cells])
        if is_widened:  # the index may stop short of the last cells, but it cannot skip one
            absent &= (
                (reached.ndim == 3) & (np.cumsum(~absent, axis=1) > 0) & (np.cumsum(~absent[:, ::-1], 1)[:, ::-1] > 0)
            )
        if absent.any():
            raise no_value(self.layout, name, cells[absent][0], rows.where(int(np.argmax(absent.any(axis=1)))))
        if (owners >= 0).any():
            self.count += len(rows) * cells.shape[1]
            READS.check(self.count, name.span)
            owners = for_each_row(owners, rows)
            links = np.array([np.broadcast_to(rows.nodes[:, None], owners.shape), owners, np.ones_like(owners)])
            self.links.append(links[:, owners >= 0])


def _irrelevant(call: s.Call, values: list[Value]) -> dict[int, Any]:
    """By its position, the rows in which an operand has no effect."""
    zero: list[Any] = [flat(x == 0).all(axis=(1, 2)) for x in values[:2]] if call.function in ("*", "ifelse") else []
    if call.function == "ifelse" and len(values) == 3:
        return {1: zero[0], 2: flat(abs(values[0]) > 0).all(axis=(1, 2))}
    return {1: zero[0], 0: zero[1] & ~zero[0]} if call.function == "*" else {}


def no_value(layout: Layout, name: s.Name, cell: int, where: str) -> InputError:
    message = f"`{layout.label(cell)}` is read here{where}, but the data have no value for it and no line defines it"
    return InputError(message, name.span)
