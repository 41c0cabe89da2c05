"""The cells of a model as nodes of a tape: once for all, or on each path of states."""

import functools

import numpy as np

from msmodel.bugs import functions
from msmodel.bugs import syntax as s
from msmodel.bugs.algebra import Algebra, Value, is_nodes, unique
from msmodel.bugs.evaluator import Evaluator, RaggedError, Rows, for_each_row, in_batches
from msmodel.bugs.functions import NeedsNumbersError
from msmodel.bugs.graph import Graph, no_value
from msmodel.bugs.layout import Statement, assignment
from msmodel.bugs.ranges import Ranges
from msmodel.bugs.roles import Roles
from msmodel.errors import InputError, Kind, Note, Span
from msmodel.tape import UNKNOWN, Nodes, Tape

_UNSET = -1


class _Writer(Evaluator):
    """It writes on a tape, and passes over the operands that the data make irrelevant."""

    def __init__(self, graph: Graph, algebra: Algebra) -> None:
        super().__init__(graph.layout.arrays, algebra)
        self.graph, self.layout = graph, graph.layout

    def operands(self, call: s.Call, rows: Rows) -> list[Value]:
        return [self.algebra.simplest(self._operand(argument, rows)) for argument in call.arguments]

    def _operand(self, expr: s.Expr, rows: Rows) -> Value:
        irrelevant = self.graph.irrelevant.get(id(expr))
        if irrelevant is None:
            return self.value(expr, rows)
        used = np.flatnonzero(~irrelevant[rows.nodes])
        if not used.size:
            return np.zeros_like(self.layout.value(expr, rows)[:1])
        try:
            value = self.value(expr, rows.take(used))
        except RaggedError as ragged:
            raise RaggedError(np.bincount(used, ragged.kinds, len(rows)).astype(np.int64)) from None
        whole = np.zeros((len(rows), *value.shape[1:]), value.dtype)
        whole[used] = value
        return whole


class OnTape(_Writer):
    """A cell has a `number` if it is known, and else a `node` once it has been placed or computed."""

    def __init__(self, roles: Roles, tape: Tape) -> None:
        super().__init__(roles.graph, Algebra(tape))
        self.roles, self.tape = roles, tape
        self.ranges = Ranges(tape)
        self.number = self.layout.number.copy()
        self.node = np.full(self.number.size, _UNSET, np.int32)
        self.in_likelihood = True  # what is only reported can be left to the draws, if the tape does not suit it
        self.notes: dict[Note, None] = {}
        self.partial: list[tuple[s.Call, Nodes]] = []  # arguments of `log` and the like that may be negative

    @functools.cached_property
    def on_paths(self) -> np.ndarray:
        """The cells that differ among paths."""
        return np.append(self.roles.summed | self.roles.varying, False)[self.layout.owner]

    def read(self, name: s.Name, cells: np.ndarray, rows: Rows) -> Value:
        numbers = self.number[cells]
        unknown = np.isnan(numbers)
        if not unknown.any():
            return numbers
        nodes = self.node[cells]
        if (unset := cells[unknown & (nodes == _UNSET)]).size:
            if self.layout.owner[unset[0]] < 0:
                raise no_value(self.layout, name, unset[0], "")
            raise NeedsNumbersError("the range of a continuous unknown cannot depend on a discrete one", name.span)
        nodes[~unknown] = self.tape.constant(numbers[~unknown])
        return nodes

    def call(self, call: s.Call, values: list[Value]) -> Value:
        name = call.function
        if any(map(is_nodes, values)):
            if name in functions.ROUNDINGS and call in self.roles.unrounded:
                return values[0]
            if name in functions.STEPS or (name == "ifelse" and is_nodes(values[0])):
                self._allow_jump(call)
        result = functions.apply(self.algebra, call, values)
        if name in functions.PARTIAL and is_nodes(values[0]) and self.in_likelihood:
            is_whole_power = name == "pow" and (self.algebra.numbers(values[1]) % 1 == 0).all()
            nodes = unique(values[0])
            if not is_whole_power and (doubtful := nodes[self.ranges.of(nodes)[0] < 0]).size:
                self.partial.append((call, doubtful))
        return result

    def _allow_jump(self, call: s.Call) -> None:
        if call.function in ("==", "!=", "equals") or not self.in_likelihood:
            raise NeedsNumbersError(f"`{call.function}` of a continuous unknown cannot be sampled", call.span)
        inner = [expr.function for expr in s.walk(*call.arguments[1:]) if isinstance(expr, s.Call)]
        if call.function == "ifelse" and set(inner) & set(functions.PARTIAL):
            message = (
                "where a continuous unknown decides an `ifelse`, both branches are computed, so neither may hold"
                " `sqrt`, `log`, `logit` or a power"
            )
            raise NeedsNumbersError(message, call.span)
        if call.function not in ("ifelse", "!", "&&", "||"):  # whose tests have been noted
            self.note_jump(call.function, call.span)

    def note_jump(self, function: str, span: Span) -> None:
        message = (
            f"`{function}` of a continuous unknown can make the density jump. The sampler does not see a jump coming,"
            " and may mix badly or diverge, and `fit` may stop short of the maximum; a steep `ilogit` is safer"
        )
        self.notes[Note(Kind.ACCURACY, message, span)] = None

    def compute(self, statement: Statement, rows: Rows) -> None:
        for _, batch, (cells, value) in in_batches(rows, functools.partial(assignment, self, self.layout, statement)):
            if (undefined := value == UNKNOWN if is_nodes(value) else np.isnan(value)).any():
                where = batch.where(int(np.argmax(undefined.reshape(len(batch), -1).any(axis=1))))
                raise outside_domain(f"`{self.layout.label(cells[undefined][0])}`", where, statement.span)
            self.store(cells, value)

    def store(self, cells: np.ndarray, value: Value) -> None:
        self.number[cells] = self.algebra.numbers(value)
        if is_nodes(value):
            self.node[cells] = value


def outside_domain(what: str, where: str, span: Span) -> InputError:
    return InputError(f"{what} has no value{where}: a function is outside its domain, as in 1 / 0 or log(-1)", span)


class OnPaths(_Writer):
    """`states` has a row for each path, in which each summed node that is still live has the column `column_of`."""

    def __init__(self, on_tape: OnTape, states: np.ndarray, column_of: np.ndarray) -> None:
        super().__init__(on_tape.graph, on_tape.algebra)
        self.on_tape, self.states, self.column_of = on_tape, states, column_of
        # For each statement, what has been computed: keys of a path and a cell, in order, and their values.
        self._computed: dict[Statement, tuple[np.ndarray, Value]] = {}

    def call(self, call: s.Call, values: list[Value]) -> Value:
        return self.on_tape.call(call, values)

    def read(self, name: s.Name, cells: np.ndarray, rows: Rows) -> Value:
        on_tape = self.on_tape
        if not on_tape.on_paths[cells].any():
            return on_tape.read(name, cells, rows)
        assert rows.paths is not None
        shape = (len(rows), *cells.shape[1:])
        cells = for_each_row(cells, rows).ravel()
        paths, owners = np.repeat(rows.paths, cells.size // len(rows)), self.layout.owner[cells]
        differs = on_tape.on_paths[cells]
        is_state = differs & on_tape.roles.summed[owners]
        same, states, computed = (np.flatnonzero(mask) for mask in (~differs, is_state, differs & ~is_state))
        parts = [
            (same, on_tape.read(name, cells[same], rows)),
            (states, self.states[paths[states], self.column_of[owners[states]]].astype(float)),
        ]
        numbers = on_tape.graph.statement_of[owners[computed]]
        for number in np.flatnonzero(np.bincount(numbers)).tolist():
            some = computed[numbers == number]
            parts.append((some, self._recall(on_tape.graph.statements[number], cells[some], paths[some])))
        values = self.algebra.alike([value for _, value in parts])
        result = np.empty(cells.size, values[0].dtype)
        for (positions, _), value in zip(parts, values, strict=True):
            result[positions] = value
        return result.reshape(shape)

    def _recall(self, statement: Statement, cells: np.ndarray, paths: np.ndarray) -> Value:
        wanted = paths * self.layout.number.size + cells
        new = np.ones(wanted.size, bool)
        if statement in self._computed:
            keys = self._computed[statement][0]
            new = keys.take(np.searchsorted(keys, wanted), mode="clip") != wanted
        count = len(statement.rows)
        pairs = unique(paths[new] * count + self.layout.owner[cells[new]] - statement.rows.nodes[0])
        rows = statement.rows.take(pairs % count)
        found = []
        work = functools.partial(assignment, self, self.layout, statement)
        for positions, _, (defined, value) in in_batches(Rows(rows.nodes, rows.counters, pairs // count), work):
            keys = (pairs[positions] // count)[:, None] * self.layout.number.size + defined.reshape(len(positions), -1)
            found.append((keys.ravel(), value.ravel()))
        if found:
            found += [self._computed[statement]] if statement in self._computed else []
            keys = np.concatenate([keys for keys, _ in found])
            order = np.argsort(keys, kind="stable")
            self._computed[statement] = keys[order], np.concatenate(self.algebra.alike([v for _, v in found]))[order]
        keys, values = self._computed[statement]
        return values[np.searchsorted(keys, wanted)]
