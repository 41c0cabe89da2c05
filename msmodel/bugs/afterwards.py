"""The values that are not on the tape, made for each draw: states, replicate data, and what is computed from them."""

import functools

import numpy as np

from msmodel.bugs import random_values
from msmodel.bugs import syntax as s
from msmodel.bugs.algebra import Algebra, Value, dropped
from msmodel.bugs.densities import invalid_argument
from msmodel.bugs.evaluator import Evaluator, Rows, in_batches
from msmodel.bugs.graph import no_value, reach
from msmodel.bugs.layout import Statement, assignment
from msmodel.bugs.on_tape import OnTape
from msmodel.bugs.sums import Sum
from msmodel.errors import InputError
from msmodel.tape import Values

_NUMBERS_AT_ONCE = 3_000_000


class Afterwards(Evaluator):
    """Makes the `wanted` cells. `values` has a row for each cell that they need, and a column for each draw."""

    def __init__(self, on_tape: OnTape, sums: list[Sum], wanted: np.ndarray) -> None:
        super().__init__(on_tape.arrays, Algebra())
        self.on_tape, self.layout, self.wanted = on_tape, on_tape.layout, wanted
        graph, roles = on_tape.graph, on_tape.roles
        has_value = np.ones(graph.size, bool)
        has_value[self.layout.owner[np.isnan(on_tape.number) & (on_tape.node < 0) & (self.layout.owner >= 0)]] = False
        made_here, start = ~has_value & ~roles.summed, np.zeros(graph.size, bool)
        start[self.layout.owner[wanted]] = True
        nodes = start | reach(graph.parents, start & made_here, made_here)
        self.batches = list(graph.in_order(nodes & made_here))
        self.sums = sums if (nodes & roles.summed).any() else []
        cells = np.flatnonzero(np.append(nodes, False)[self.layout.owner] & np.isnan(on_tape.number))
        self.row_of = np.full(on_tape.number.size, -1)
        self.row_of[cells] = np.arange(cells.size)
        self.count, self.from_tape = cells.size, cells[on_tape.node[cells] >= 0]
        self.values, self.random = np.zeros((0, 0)), np.random.default_rng()
        for statement, _ in self.batches:
            if statement.distribution in ("dflat", "dhalfflat"):
                raise InputError(
                    f"no data bear on `{statement.name}`, so its flat prior cannot be drawn", statement.span
                )

    @functools.cached_property
    def _from_tape(self) -> Values:
        return Values(self.on_tape.tape, self.on_tape.node[self.from_tape])

    def draw(self, points: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Wanted cells × points."""
        self.random, found = random, np.zeros((self.wanted.size, len(points)))
        at_once = max(1, _NUMBERS_AT_ONCE // (1 + self.count + sum(part.size for part in self.sums)))
        with np.errstate(all="ignore"):
            for begin in range(0, len(points), at_once):
                self._fill(points[begin : begin + at_once])
                found[:, begin : begin + at_once] = self.values[self.row_of[self.wanted]]
        self.values = np.zeros((0, 0))
        return found

    def _fill(self, points: np.ndarray) -> None:
        self.values = np.full((self.count, len(points)), np.nan)
        if self.from_tape.size:
            self.values[self.row_of[self.from_tape]] = self._from_tape(points).T
        for part in self.sums:
            part.draw(points, self.random, self.row_of[self.on_tape.graph.first_cell], self.values)
        for statement, rows in self.batches:
            for _, _, (cells, value) in in_batches(rows, functools.partial(self._made, statement)):
                kept = self.row_of[cells[:, 0]] >= 0
                self.values[self.row_of[cells[:, 0][kept]]] = np.moveaxis(value, 1, -1)[kept]

    def _made(self, statement: Statement, rows: Rows) -> tuple[np.ndarray, Value]:
        if not statement.distribution:
            return assignment(self, self.layout, statement, rows)
        given, roles = self.arguments(statement.random, rows), self.on_tape.roles
        if statement.distribution in ("dbin", "dmulti"):
            given.values[1] = np.round(given.values[1]) if roles.approximate else given.values[1]
            if (given.values[1] % 1 > 0).any():
                raise InputError(f"the size of `{statement.distribution}` must be a whole number", statement.span)
        known = self.layout.arguments(statement.random, rows).values
        if statement.distribution != "dinterval" and (error := invalid_argument(statement, rows, known)):
            raise error
        ends = []
        for limit, bound, narrower in zip(
            roles.limits[:, rows.nodes, None], given.bounds, (np.maximum, np.minimum), strict=True
        ):
            ends.append(
                np.broadcast_to(limit if bound is None else narrower(limit, bound), (len(rows), self.values.shape[1]))
            )
        return self.layout.targets(statement, rows), dropped(
            random_values.draw(statement, given.values, ends[0], ends[1], self.random)
        )

    def read(self, name: s.Name, cells: np.ndarray, rows: Rows) -> Value:
        numbers = self.on_tape.number[cells]
        unknown = np.isnan(numbers)
        if not unknown.any():
            return numbers
        if (absent := unknown & (self.row_of[cells] < 0)).any():
            raise no_value(self.layout, name, cells[absent][0], "")
        if cells.shape[1] == 1:
            values = np.moveaxis(self.values[self.row_of[cells[:, 0]]], -1, 1)
        else:
            values = self.values[self.row_of[cells], np.arange(cells.shape[1]).reshape(-1, *[1] * (cells.ndim - 2))]
        return values if unknown.all() else np.where(unknown, values, numbers)
