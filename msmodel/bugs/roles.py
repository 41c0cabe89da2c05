"""What becomes of each node: it is data, or is sampled, summed out, computed, or only drawn afterwards."""

import functools
from collections.abc import Collection

import numpy as np

from msmodel.bugs import functions
from msmodel.bugs import syntax as s
from msmodel.bugs.distributions import DISTRIBUTIONS
from msmodel.bugs.evaluator import Rows, for_each_row, in_batches
from msmodel.bugs.graph import Graph, reach
from msmodel.bugs.layout import Statement
from msmodel.errors import InputError, nearest

COUNTS = ("dpois", "dbin", "dnegbin")
UNBOUNDED = ("dpois", "dnegbin")


class Roles:
    """Each attribute is a mask over the nodes.

    needed       it is observed, or an observed node depends on it; no other node has any say in the posterior
    summed       a needed discrete unknown
    varying      it is computed from a summed node, so it has a value on each path of states
    censored     a continuous unknown that only a `dinterval` reads, so that it is integrated out by its tails
    sampled      any other needed unknown
    entangled    a sampled node whose density is a term of the likelihood, as it depends on states or is censored
    terms        the nodes whose densities make the likelihood
    """

    def __init__(self, graph: Graph, approximate: Collection[str]) -> None:
        self.graph, self.approximate = graph, approximate
        self.unrounded = self._unrounded()
        observed, computed = graph.is_observed, ~graph.is_random
        self.needed = observed | reach(graph.parents, observed, ~observed)
        unknown = self.needed & graph.is_random & ~observed
        discrete = self.with_distribution([name for name, one in DISTRIBUTIONS.items() if one.is_discrete])
        self.summed = unknown & discrete & ~graph.of_statements([one.name in approximate for one in graph.statements])
        reads_states = reach(graph.relevant_parents.T.tocsr(), self.summed, computed)
        self.varying = reads_states & computed

        self.limits = np.tile([[-np.inf], [np.inf]], graph.size)  # that a `dinterval` sets on a continuous unknown
        absorbed = self._absorb_intervals(unknown & ~discrete)
        limited = np.isfinite(self.limits).any(axis=0)
        read_otherwise = reach(graph.parents, self.needed & ~absorbed, np.zeros(graph.size, bool))
        self.censored = limited & ~read_otherwise & graph.of_statements(list(map(_has_tails, graph.statements)))
        self.sampled = unknown & ~self.summed & ~self.censored
        self.entangled = self.sampled & (reads_states | limited)
        self.terms = (observed & ~absorbed) | self.summed | self.censored | self.entangled
        for node in np.flatnonzero(self.summed & self.with_distribution(["dmulti"]))[:1]:
            message = f"`{graph.label(node)}` is an unknown `dmulti` that data depend on, which cannot be summed out"
            raise InputError(f"{message}; write it as a chain of `dbin`", graph.statement(node).span)

    @functools.cached_property
    def with_missing_data(self) -> list[str]:
        """Variables whose sampled values are not parameters, since others were measured, as distances or masses are.

        If the data give only 0 or 1, as in `beta = c(0, NA, NA)`, they fix some parameters and leave the rest free.
        """
        graph = self.graph
        measured = graph.names(graph.is_observed & ~np.isin(graph.layout.number[graph.first_cell], (0, 1)))
        return [name for name in graph.names(self.sampled) if name in measured]

    def with_distribution(self, names: Collection[str]) -> np.ndarray:
        return self.graph.of_statements([one.distribution in names for one in self.graph.statements])

    def _unrounded(self) -> set[s.Call]:
        """The roundings that `--approximate` names, by what is rounded or by the result. It checks the names too."""
        statements, calls = self.graph.statements, set()
        usable = {one.name for one in statements if one.distribution in (*COUNTS, "dcat")}
        for statement in statements:
            for expr in s.walk(*s.right_side(statement.relation)):
                if isinstance(expr, s.Call) and expr.function in functions.ROUNDINGS:
                    names = s.names_in(expr) | (set() if statement.distribution else {statement.name})
                    usable |= names
                    calls |= {expr} if names & set(self.approximate) else set()
        for name in self.approximate:
            if name not in usable:
                message = f"`--approximate` takes counts and rounded values, and `{name}` is neither"
                raise InputError(message + nearest(name, usable))
        return calls

    def _absorb_intervals(self, continuous: np.ndarray) -> np.ndarray:
        """Turns each observed `dinterval` of a continuous unknown into limits. Returns those that it has turned."""
        graph, absorbed = self.graph, np.zeros(self.graph.size, bool)
        scalar = self.with_distribution([name for name, one in DISTRIBUTIONS.items() if one.rank == 0])
        can_be_limited = np.append(continuous & scalar, False)  # the last is for a cell that no node defines
        intervals = np.flatnonzero(graph.is_observed & self.with_distribution(["dinterval"]))
        for statement, _, rows in graph.by_statement(intervals):
            for _, batch, (nodes, ends) in in_batches(rows, functools.partial(self._interval, statement)):
                usable = can_be_limited[nodes] & (ends[0] < ends[1])
                absorbed[batch.nodes[usable]] = True
                np.maximum.at(self.limits[0], nodes[usable], ends[0, usable])
                np.minimum.at(self.limits[1], nodes[usable], ends[1, usable])
        for node in np.flatnonzero(self.limits[0] >= self.limits[1])[:1]:
            raise InputError(f"the intervals of `{graph.label(node)}` do not overlap", graph.statement(node).span)
        return absorbed

    def _interval(self, statement: Statement, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """The node that is classed, or -1, and the ends of its class, or NaN."""
        layout, value = self.graph.layout, statement.random.distribution.arguments[0]
        cuts = layout.arguments(statement.random, rows).values[1][:, 0]
        edges = np.pad(cuts, ((0, 0), (1, 1)), constant_values=((0, 0), (-np.inf, np.inf)))
        classes = layout.number[self.graph.first_cell[rows.nodes]]
        valid = np.isin(classes, np.arange(cuts.shape[1] + 1)) & (edges[:, 1:] >= edges[:, :-1]).all(axis=1)
        ends = edges[np.arange(len(rows)), np.where(valid, classes, 0).astype(int) + np.array([[0], [1]])]
        nodes = np.full(len(rows), -1)
        if isinstance(value, s.Name) and value.name not in rows.counters:
            indices = layout.indices(value, rows)
            if not any(np.isnan(index).any() for index in indices):
                nodes = layout.owner[for_each_row(layout.cells(value, indices), rows)[:, 0]]
        return nodes, np.where(valid, ends, np.nan)


def _has_tails(statement: Statement) -> bool:
    family = DISTRIBUTIONS[statement.distribution].family if statement.distribution else None
    return family is not None and family.tails is not None and not any(statement.random.bounds)
