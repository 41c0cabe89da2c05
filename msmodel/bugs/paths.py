"""Every way through the states of each group, found for all groups at once, one state at a time.

A path is a group with values for its live states. Take `z[t] ~ dbern(z[t - 1] * phi)` and `y[t] ~ dbern(z[t] * p)`,
with y[3] = 0. Step 3 widens the paths z[2] = 0 and z[2] = 1 by the values of z[3], into these edges:

    z[2]  z[3]  factor
    0     0     1
    1     0     1 - phi
    1     1     phi (1 - p)

The edge from 0 to 1 has the factor ZERO, and is dropped. Nothing later reads z[2], so the first two edges merge.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from msmodel.bugs import limits
from msmodel.bugs.algebra import repeats, unique
from msmodel.bugs.densities import Densities, invalid_argument
from msmodel.bugs.evaluator import Arguments, Evaluator, OutOfRangeError, Rows, in_batches
from msmodel.bugs.layout import Statement
from msmodel.bugs.on_tape import OnPaths
from msmodel.bugs.ordering import Plan
from msmodel.bugs.roles import COUNTS, UNBOUNDED
from msmodel.errors import InputError, listing
from msmodel.limits import Limit
from msmodel.tape import ONE, PATH, ZERO, Nodes, call, distinct, symbolic

_ROUNDING = 1e-10  # of a sum of chances


@dataclass
class Step:
    """Edges, in the order of their sources, which are paths of the step before. `ends` marks paths that end here."""

    group: np.ndarray
    source: np.ndarray
    target: np.ndarray
    value: np.ndarray
    factor: Nodes
    tail: Nodes  # at the last value of a cut count: the log of its chance with all beyond it, over its own chance
    ends: np.ndarray

    def keep(self, kept: np.ndarray) -> None:
        self.group, self.source, self.target = self.group[kept], self.source[kept], self.target[kept]
        self.value, self.factor, self.tail = self.value[kept], self.factor[kept], self.tail[kept]


class ImpossibleError(InputError):
    group = -1


class TableEndsError(Exception):
    """A count is an index, and its table ends at `last`."""

    def __init__(self, name: str, last: int) -> None:
        self.name, self.last = name, last


class Terms:
    """The densities of terms: their logarithms, or else their chances."""

    def __init__(self, densities: Densities, in_logs: bool) -> None:
        self.densities, self.in_logs, self.on_tape, self.tape = densities, in_logs, densities.on_tape, densities.tape
        self.graph, self.roles = self.on_tape.graph, self.on_tape.roles
        self.never, self.always = (densities.never, ZERO) if in_logs else (ZERO, ONE)
        self.weigh = densities.log if in_logs else densities.chance

    def of(self, evaluator: Evaluator, nodes: np.ndarray, paths: np.ndarray | None = None) -> Nodes:
        found = np.zeros(len(nodes), np.int32)
        for statement, positions, rows in self.graph.by_statement(nodes, paths):
            kinds = self.roles.censored[rows.nodes] + 2 * self.roles.entangled[rows.nodes]
            for kind in np.flatnonzero(np.bincount(kinds)):
                some = np.flatnonzero(kinds == kind)
                for within, _, terms in in_batches(rows.take(some), functools.partial(self._of, evaluator, statement)):
                    found[positions[some[within]]] = terms[:, 0]
        return found

    def _of(self, evaluator: Evaluator, statement: Statement, rows: Rows) -> Nodes:
        given = evaluator.arguments(statement.random, rows)
        if self.roles.censored[rows.nodes[0]]:
            logs = self.densities.censored(statement, rows, given)
            return logs if self.in_logs else call(self.tape, "exp", logs)
        x = self.on_tape.read(statement.relation.target, self.on_tape.layout.targets(statement, rows), rows)
        return self.weigh(statement, rows, given, x)

    def impossible(self, evaluator: Evaluator, node: int, path: int | None, states: list[str]) -> ImpossibleError:
        """Says why this term has no density. `states` are the unknowns whose values were all tried."""
        graph, layout = self.graph, self.on_tape.layout
        ((statement, _, rows),) = graph.by_statement(np.array([node]), None if path is None else np.array([path]))
        numbers = [evaluator.algebra.numbers(x) for x in evaluator.arguments(statement.random, rows).values]
        if statement.distribution != "dinterval" and (error := invalid_argument(statement, rows, numbers)):
            return ImpossibleError(error.problems)
        values = layout.number[layout.targets(statement, rows)].ravel()
        if not graph.is_observed[node]:
            return ImpossibleError(f"`{graph.label(node)}` has no possible value under this line", statement.span)
        shown = f"`{graph.label(node)}` = {values[0]:g}"
        if values.size > 1:
            shown = f"the vector from `{graph.label(node)}` ({listing(f'{x:g}' for x in values)})"
        why = (
            f"whatever the values of {listing(states, 5)}, given the other data"
            if states
            else "whatever the parameters"
        )
        return ImpossibleError(f"{shown} is impossible under this line, {why}", statement.span)


def _log_of_tail(f: Any, within: Any, last: Any) -> Any:
    return f.softplus(f.log(f.max(1 - _ROUNDING - within, 0)) - last)


class Paths:
    """`cuts` is the highest value of each count that has no limit."""

    def __init__(self, plan: Plan, terms: Terms, cuts: dict[str, int], groups: np.ndarray) -> None:
        self.plan, self.terms, self.cuts, self.graph = plan, terms, cuts, plan.graph
        self.group, self.states = groups, np.zeros((len(groups), 0), np.int32)  # for each path
        self.column_of = np.zeros(self.graph.size, np.int64)
        self.holder = np.zeros((plan.sizes.size, 0), np.int64)  # the state in each column of each group, or -1
        self.edges = 0

    def steps(self, left_out: np.ndarray | bool) -> Iterator[Step]:
        """`left_out` is a mask of observations that are to be taken as missing."""
        plan = self.plan
        terms = np.flatnonzero(np.isin(plan.group, self.group) & ~(plan.roles.summed | left_out))
        terms = terms[np.lexsort((plan.group[terms], plan.step[terms]))]
        count = int(plan.sizes[self.group].max(initial=0))
        bounds, continuing = np.searchsorted(plan.step[terms], np.arange(count + 1)), np.arange(len(self.group))
        for number in range(count):
            try:
                step = self._step(number, terms[bounds[number] : bounds[number + 1]])
            except OutOfRangeError as error:
                raise self._table_end(error) or error from None
            step.source, continuing = continuing[step.source], np.flatnonzero(~step.ends)
            self.group, self.states = self.group[continuing], self.states[continuing]
            yield step

    def _evaluator(self) -> OnPaths:
        return OnPaths(self.terms.on_tape, self.states, self.column_of)

    def _step(self, number: int, terms: np.ndarray) -> Step:
        plan, groups = self.plan, unique(self.group)
        state = plan.states[plan.begins[self.group] + number]
        source, value, own, tail = self._widen(state)
        if (lost := np.setdiff1d(groups, unique(self.group[source]), True)).size:
            path = int(np.argmax(self.group == lost[0]))
            raise self._impossible(state[path], path)
        self._give_columns(groups, plan.states[plan.begins[groups] + number])
        self.group, self.states = self.group[source], self.states[source]
        self._check(
            limits.WIDTH, np.bincount(self.group).max(), state[source[np.argmax(np.bincount(self.group)[self.group])]]
        )
        self.states[np.arange(len(source)), self.column_of[state[source]]] = value
        factor = self._with_terms(own, terms, groups)

        kept = factor != self.terms.never
        group, states = self.group[kept], self.states[kept]
        self.holder[plan.last_step[self.holder] <= number] = -1
        states[self.holder[group] < 0] = 0
        first, target = distinct(np.column_stack([group, states]))
        self.group, self.states = group[first], states[first]
        return Step(
            group, source[kept], target, value[kept], factor[kept], tail[kept], plan.sizes[self.group] == number + 1
        )

    def _give_columns(self, groups: np.ndarray, states: np.ndarray) -> None:
        if not (self.holder[groups] < 0).any(axis=1).all():
            self.holder = np.pad(self.holder, ((0, 0), (0, 1)), constant_values=-1)
            self.states = np.pad(self.states, ((0, 0), (0, 1)))
        self.column_of[states] = np.argmax(self.holder[groups] < 0, axis=1)
        self.holder[groups, self.column_of[states]] = states

    def _widen(self, states: np.ndarray) -> list[np.ndarray]:
        """For each value that each path's next state can have: the path, the value, its density and its tail."""
        evaluator, parts = self._evaluator(), []
        for statement, _, rows in self.graph.by_statement(states, np.arange(len(states))):
            for _, batch, given in in_batches(rows, functools.partial(evaluator.arguments, statement.random)):
                values = self._support(statement, given, batch.nodes[0])
                self.edges += len(batch) * len(values)
                self._check(limits.TRANSITIONS, self.edges, batch.nodes[0])
                self._check(limits.PATHS, len(batch) * len(values), batch.nodes[0])
                terms = self.terms.weigh(statement, batch, given, np.broadcast_to(values, (len(batch), len(values))))
                row, column = np.nonzero(terms != self.terms.never)
                assert batch.paths is not None
                tails = np.zeros_like(terms)
                if statement.distribution in UNBOUNDED:
                    tails[:, -1] = self._tails(terms)
                parts.append(
                    (batch.paths[row], values[column].astype(np.int32), terms[row, column], tails[row, column])
                )
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return [column[order] for column in columns]

    def _tails(self, terms: Nodes) -> Nodes:
        tape, in_logs = self.terms.tape, self.terms.in_logs
        first, same = distinct(terms)
        terms = terms[first]
        within = tape.dot(call(tape, "exp", terms) if in_logs else terms, ONE)
        last = terms[:, -1] if in_logs else tape.log(terms[:, -1])
        return symbolic.apply(tape, _log_of_tail, within, last)[same]

    def _support(self, statement: Statement, given: Arguments, node: int) -> np.ndarray:
        """It may be too wide for some rows, whose densities are then 0."""
        name, last = statement.distribution, given.values[-1]
        if name == "dcat":
            return np.arange(1.0, last.shape[2] + 1)
        if name in ("dbin", "dhyper"):
            highest = np.nan_to_num(self.terms.on_tape.algebra.numbers(given.values[1 if name == "dbin" else 0]))
            if np.isnan(self.terms.on_tape.algebra.numbers(last)).any() and name == "dbin":
                message = f"the size of this `dbin` is continuous, so `{statement.name}` cannot be summed out"
                raise InputError(f"{message}; name it in `--approximate`, with the counts behind it", statement.span)
            self._check(limits.WIDTH, highest.max(), node)
            return np.arange(max(highest.max(), 0) + 1)
        return np.arange(
            1.0 + (self.cuts[statement.name] if name in UNBOUNDED else last.shape[2] if name == "dinterval" else 1)
        )

    def _with_terms(self, own: Nodes, terms: np.ndarray, groups: np.ndarray) -> Nodes:
        """The factor of each edge: its own density, joined with those of the terms that this step completes."""
        if not terms.size:
            return own
        counts = np.bincount(self.plan.group[terms], minlength=self.plan.sizes.size)
        self.edges += int(counts[self.group].sum())
        self._check(limits.TRANSITIONS, max(self.edges, len(own) * counts.max()), terms[0])
        path, column = repeats(counts[self.group])
        nodes = terms[(np.cumsum(counts) - counts)[self.group[path]] + column]
        table = np.full((len(own), counts.max()), self.terms.always, np.int32)
        table[path, column] = self.terms.of(self._evaluator(), nodes, path)
        ruled_out = table == self.terms.never
        possible = ~ruled_out.any(axis=1)
        if (lost := np.setdiff1d(groups, unique(self.group[possible]), True)).size:
            mine = np.flatnonzero(self.group == lost[0])
            worst = np.argmax(ruled_out[mine].sum(axis=0))
            edge = mine[ruled_out[mine, worst]][-1]
            raise self._impossible(nodes[(path == edge) & (column == worst)][0], edge)
        tape, factor, table = self.terms.tape, np.full(len(own), self.terms.never, np.int32), np.sort(table[possible])
        if self.terms.in_logs:
            factor[possible] = tape.dot(np.column_stack([own[possible], table]), ONE)
        else:
            factor[possible] = tape.pairs([(own[possible], self.terms.on_tape.algebra.product(table, PATH))], PATH)
        return factor

    def _impossible(self, node: int, path: int) -> ImpossibleError:
        read = self.plan.state[(self.plan.term == node) & (self.plan.state != node)]
        error = self.terms.impossible(self._evaluator(), node, path, [self.graph.label(state) for state in read])
        error.group = self.group[path]
        return error

    def _table_end(self, error: OutOfRangeError) -> TableEndsError | None:
        if error.paths is None:
            return None
        group = self.group[error.paths[0]]
        lowest = self.states[error.paths[self.group[error.paths] == group]].min(axis=0)
        for column in np.argsort(-lowest).tolist():
            state = self.holder[group, column]
            if state >= 0 and self.graph.statement(state).distribution in UNBOUNDED and lowest[column] > 1:
                return TableEndsError(self.graph.statement(state).name, int(lowest[column]) - 1)
        return None

    def _check(self, limit: Limit, size: float, node: int) -> None:
        if size > limit.most:
            members = (self.plan.group == self.plan.group[node]) & self.plan.roles.summed
            counts = self.graph.names(members & self.plan.roles.with_distribution(COUNTS))
            advice = f"; `--approximate {','.join(counts)}` makes the counts continuous" if counts else ""
            message = (
                f"{listing(self.graph.names(members))} cannot be summed out, as too many values depend on one another:"
                f" the limit on {limit.what} is {limit.most:,}{advice}"
            )
            raise InputError(message, self.graph.statement(node).span)
