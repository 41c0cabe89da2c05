"""Expressions to nodes, once for each distinct context."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.columns import Names
from msmodel.compile.context.dependencies import Scope
from msmodel.compile.context.domains import at_edge, at_level, domain, expand, lags_off_the_end, shifted
from msmodel.compile.context.frames import Frame, Moments
from msmodel.compile.context.reductions import EXTREMES, blend_groups, reduce_groups
from msmodel.compile.context.selectors import classes_of
from msmodel.errors import InputError, Kind, Note, listing
from msmodel.language import syntax as s
from msmodel.tape import ONE, UNKNOWN, ZERO, Nodes, Tape, call, distinct


class Valued(Protocol):
    def values(self, evaluator: "Evaluator", frame: Frame) -> Nodes: ...


class Held:
    def __init__(self, number: float) -> None:
        self.number = number

    def values(self, evaluator: "Evaluator", frame: Frame) -> Nodes:
        return np.full(frame.size, evaluator.tape.constant(self.number))


class Evaluator:
    """For the variables in `as_nodes` a frame holds nodes, not numbers: they are streamed, or partly unknown."""

    def __init__(
        self, scope: Scope, tape: Tape, parameters: Mapping[str, Valued], as_nodes: Names = frozenset()
    ) -> None:
        self.scope, self.tape, self.parameters, self.as_nodes = scope, tape, parameters, as_nodes
        self.variables, self.model = scope.variables, scope.model
        self.strict = True  # a gap in a look-up is an error, and not just an unknown value
        self.blends = False  # see `blending`
        self.grids: dict[tuple[object, ...], tuple[Nodes, np.ndarray]] = {}
        self._key = object()  # under which frames remember this evaluator's nodes
        self._unrolled: dict[str, dict[tuple[float, ...], int]] = {}

    def within(self, scope: Scope) -> "Evaluator":
        if scope is self.scope:
            return self
        other = Evaluator(scope, self.tape, self.parameters, self.as_nodes)
        other.blends = self.blends
        return other

    def blending(self) -> "Evaluator":
        """With a weighted mean for each `min` and `max` of unknowns, so that the losers show in a gradient too."""
        other = Evaluator(self.scope, self.tape, self.parameters, self.as_nodes)
        other.blends = True
        return other

    def reading_nodes(self, names: Names) -> "Evaluator":
        return Evaluator(self.scope, self.tape, self.parameters, self.as_nodes | names) if names else self

    def reading_stand_ins(self) -> "Evaluator":
        """With plausible numbers in the gaps of the tables, which is enough to choose the columns of a design."""
        kept = {name: valued for name, valued in self.parameters.items() if name not in self.variables.table_covariates}
        return self if len(kept) == len(self.parameters) else Evaluator(self.scope, self.tape, kept, self.as_nodes)

    def lenient(self) -> "Evaluator":
        other = Evaluator(self.scope, self.tape, self.parameters, self.as_nodes)
        other.strict = False
        return other

    def fork(self, held: Mapping[str, float] | None = None) -> "Evaluator":
        """On a copy of the tape, for nodes that are needed only for a while. Names can be `held` at a number."""
        values = {**self.parameters, **{name: Held(number) for name, number in (held or {}).items()}}
        other = Evaluator(self.scope, self.tape.fork(), values, self.as_nodes)
        other.grids = dict(self.grids) if self.strict and not held else {}
        return other

    def nodes(self, expr: s.Expr, frame: Frame) -> Nodes:
        if isinstance(expr, s.Number):
            return np.full(frame.size, self.tape.constant(expr.value))
        if isinstance(expr, s.Call) and expr.function == "scale":
            return self._scaled(expr, frame)
        if isinstance(expr, s.Call):
            arguments = [self.nodes(argument, frame) for argument in expr.arguments]
            if self.blends and expr.function in EXTREMES and self.tape.is_free(np.concatenate(arguments)).any():
                groups = np.tile(np.arange(frame.size), len(arguments))
                return blend_groups(self.tape, expr.function, groups, frame.size, np.concatenate(arguments))
            nodes = call(self.tape, expr.function, *arguments)
            return np.where(arguments[1] == ZERO, ONE, nodes) if expr.function == "^" else nodes
        key = (self._key, expr)
        if key not in frame.cache:
            contexts, inverse = frame.distinct(self.scope.needs(expr))
            if key not in contexts.cache:
                contexts.cache[key] = self._leaf(expr, contexts)
            frame.cache[key] = contexts.cache[key][inverse]
        return frame.cache[key]

    def numbers(self, expr: s.Expr, frame: Frame) -> np.ndarray:
        """NaN where it is not a constant."""
        return self.tape.numbers(self.nodes(expr, frame))

    def _scaled(self, expr: s.Call, frame: Frame) -> Nodes:
        """As in a formula: less its mean, over its standard deviation, among the animals or rows."""
        covariate, tape = expr.arguments[0], self.tape
        needs = self.scope.needs(covariate)
        sample, weights = self.variables.population_with(needs) or (domain(self.scope, needs, expr.span), 1.0)
        values = Evaluator(self.scope, tape, {}).numbers(covariate, sample)
        moments = Moments.of(values, weights * np.ones(sample.size))
        if not 0 < moments.sd < np.inf:
            raise InputError("what is scaled here does not vary, or is not finite", expr.span)
        centred = tape.subtract(self.nodes(covariate, frame), tape.constant(moments.mean))
        return tape.multiply(centred, tape.constant(1 / moments.sd))

    def _leaf(self, expr: s.Name | s.Selector | s.Reduction | s.Lag, frame: Frame) -> Nodes:
        if isinstance(expr, s.Reduction):
            return self._reduce(expr, frame)
        if isinstance(expr, s.Selector):
            return np.where(self.classes(expr, frame) >= 0, ONE, ZERO)
        nodes = np.full(frame.size, UNKNOWN, np.int32)
        if isinstance(expr, s.Lag):
            rows, inside = shifted(self.scope, expr, frame)
            nodes[inside] = self.nodes(expr.body, rows)
            return nodes
        if expr.name not in self.model.edges or self.scope.is_held(expr.name):
            return self._named(expr, frame)
        if expr.name in self.model.cycles and expr.name in self.model.definitions:
            return self._unroll(expr, frame)
        return self._with_edge(expr, frame)

    def _with_edge(self, use: s.Name, frame: Frame) -> Nodes:
        edge, on_edge = self.model.edges[use.name], at_edge(self.scope, use.name, frame)
        frame = at_level(self.scope, frame, edge.index.name, frame[edge.index.name])
        nodes = np.empty(frame.size, np.int32)
        if on_edge.any():
            nodes[on_edge] = self.nodes(s.Name(edge.name, span=use.span), frame.take(on_edge))
        if not on_edge.all():
            nodes[~on_edge] = self._named(use, frame.take(~on_edge))
        return nodes

    def _unroll(self, use: s.Name, frame: Frame) -> Nodes:
        """A recursive definition, level by level from its start, so that no level has to wait for another."""
        cycle, known = self.model.cycles[use.name], self._unrolled.setdefault(use.name, {})
        index = cycle.index.name
        if self.scope.name_needs(use.name) & self.variables.series:
            raise InputError(f"the recursion of `{use.name}` cannot read a series, which differs by animal", use.span)
        levels = self.variables.recursion_levels(index)[:: 1 if cycle.forwards else -1].tolist()
        wanted = self.variables.column(index, frame, use.span).tolist()
        others, other_of = frame.distinct(frame.columns.keys() - {index})
        keys = [tuple(row) for row in np.nan_to_num(others.matrix(sorted(others.columns)), nan=np.inf).tolist()]
        rows = [(level, *keys[other]) for level, other in zip(wanted, other_of.tolist(), strict=True)]
        if missing := {row[0] for row in rows if row not in known}:
            last = max((position for position, level in enumerate(levels) if level in missing), default=-1)
            first = last
            while first > 0 and any((levels[first - 1], *key) not in known for key in keys):
                first -= 1
            for level in levels[max(first, 0) : last + 1]:
                nodes = self._with_edge(use, others.assign({index: level}))
                known.update(zip(((level, *key) for key in keys), nodes.tolist(), strict=True))
        return np.array([known.get(row, UNKNOWN) for row in rows], np.int32)

    def _named(self, use: s.Name, frame: Frame) -> Nodes:
        name = use.name
        if name in self.parameters:
            return self.parameters[name].values(self, frame)
        if name in self.model.derived:
            return self.within(self.scope.of_derive(name)).nodes(self.model.derived[name].expr, frame)
        if name in self.model.word_lists:
            numbers = self.variables.numbers(name, self.column(use, frame), use.span)
            return np.where(np.isnan(numbers), UNKNOWN, self.tape.constant(numbers))
        if name in self.model.definitions and not (self.scope.is_held(name) and name in frame):
            definition = self.model.definitions[name]
            if len(definition.values) > 1:
                return self._listed(definition, frame)
            return self.nodes(definition.values[0], frame)
        values = frame[name] if name in self.model.definitions else self.column(use, frame)
        if name in self.as_nodes:
            return np.nan_to_num(values, nan=UNKNOWN).astype(np.int32)
        numbers = self.variables.numbers(name, values, use.span)
        return np.where(np.isnan(numbers), UNKNOWN, self.tape.constant(numbers))

    def column(self, use: s.Name | s.Selector, frame: Frame) -> np.ndarray:
        """The values of a variable, or of a name defined from data."""
        if not self.model.meaning(use.name):
            return self.variables.column(use.name, frame, use.span, self.strict)
        if use.name in self.model.word_lists:
            if self.scope.is_held(use.name) and use.name in frame:
                return frame[use.name]
            return self.tape.numbers(self._listed(self.model.definitions[use.name], frame))
        nodes = self.nodes(s.Name(use.name, span=use.span), frame)
        if not self.tape.is_constant(nodes).all():
            raise InputError(f"`{use.name}` depends on parameters, so it has no levels", use.span)
        return self.tape.numbers(nodes)

    def classes(self, selector: s.Selector, frame: Frame) -> np.ndarray:
        return classes_of(self.variables, selector, self.column(selector, frame))

    def _listed(self, definition: s.Definition, frame: Frame) -> Nodes:
        """A definition with one value for each level of its index, or for each interval."""
        index, count = definition.indices[0], len(definition.values)
        levels = self.variables.levels(index.name)
        values = self.column(index, frame)
        positions = np.where(np.isin(values, levels), np.searchsorted(levels, values), count)
        if self.scope.per_interval(definition):
            if c.INTERVAL in frame:
                if (frame[c.INTERVAL] < positions).any():
                    message = (
                        f"`{definition.name}` has one value per interval; an occasion takes that of the"
                        " interval before it"
                    )
                    self.variables.notes.append(Note(Kind.SPEC, message, definition.span))
                positions = np.nan_to_num(frame[c.INTERVAL], nan=count).astype(int)
        elif count != len(levels):
            shown = listing((self.variables.level(index.name, level) for level in levels), 8)
            wanted = f"{len(levels)}, one for each {index.name} ({shown})"
            if index.name == "time" and self.variables.animals:
                wanted = f"{len(levels)} (one per occasion) or {len(levels) - 1} (one per interval)"
            raise InputError(f"`{definition.name}` has {count} values, but needs {wanted}", definition.span)
        if all(isinstance(value, s.Number) for value in definition.values):
            constants = self.tape.constant([getattr(value, "value", 0.0) for value in definition.values])
            return np.append(constants, UNKNOWN)[np.minimum(positions, count)].astype(np.int32)
        nodes = np.full(frame.size, UNKNOWN, np.int32)
        for position in np.unique(positions[positions < count]).tolist():
            nodes[positions == position] = self.nodes(definition.values[position], frame.take(positions == position))
        return nodes

    def _reduce(self, reduction: s.Reduction, frame: Frame) -> Nodes:
        inner = self.within(self.scope.inside(reduction))
        rows = expand(self.scope, reduction, frame)
        nodes = inner.nodes(reduction.body, rows)
        exists = nodes != UNKNOWN
        self._require_grid(reduction, inner.scope, rows, exists)
        lacking = self._lacking(
            reduction, rows, exists | lags_off_the_end(inner.scope, reduction.body, rows), frame.size
        )
        rows, nodes = rows.take(exists), nodes[exists]
        groups = rows[c.OWNER].astype(int)
        labels, weights = nodes, rows.columns.get(c.WEIGHT, np.ones(rows.size))
        self._note_unequal_levels(reduction)
        if self.blends and reduction.function in EXTREMES and self.tape.is_free(nodes).any():
            return blend_groups(self.tape, reduction.function, groups, frame.size, nodes)
        if reduction.function == "argmax":
            labels = inner.nodes(s.Name(reduction.over[0].name, span=reduction.span), rows)
        if reduction.function == "at" and len(distinct(np.column_stack([groups, nodes]))[0]) > len(np.unique(groups)):
            raise InputError(
                "this differs between the levels that `at` names; choose one, or use `mean`", reduction.span
            )
        return np.where(
            lacking, UNKNOWN, reduce_groups(self.tape, reduction.function, groups, frame.size, nodes, labels, weights)
        )

    def _note_unequal_levels(self, reduction: s.Reduction) -> None:
        """A mean over the values of a covariate is seldom the mean over the sites that was wanted."""
        variables = self.variables
        for index in reduction.over if reduction.function == "mean" else ():
            if index.levels or index.name in self.scope.grids or variables.is_factor(index.name):
                continue
            found = variables.population_with(frozenset([index.name]))
            if found is None or index.name in variables.made or index.name not in self.scope.covariates:
                continue
            if np.ptp(np.bincount(found[0].distinct([index.name])[1], found[1])):
                units = "`over individual`" if c.ENTRY in found[0] else "`over` the column that names the sites"
                message = f"this takes each distinct value of `{index.name}` once, however many rows have it"
                variables.notes.append(
                    Note(Kind.SPEC, f"{message}; for the mean of them all, write {units}", index.span)
                )

    def _require_grid(self, reduction: s.Reduction, scope: Scope, rows: Frame, exists: np.ndarray) -> None:
        for index in reduction.over if exists.any() and reduction.function != "at" else ():
            if index.name in scope.grids:
                absent = np.setdiff1d(scope.grids[index.name], rows[index.name][exists]).tolist()
                if absent:
                    shown = listing((self.variables.level(index.name, value) for value in absent), 6)
                    raise InputError(f"what is reduced here has no value at {index.name} {shown}", index.span)

    def _lacking(self, reduction: s.Reduction, rows: Frame, exists: np.ndarray, count: int) -> np.ndarray:
        """The groups that have no value at some level, which must not count as 0."""
        reach, owners = self.scope.reach(reduction), rows[c.OWNER].astype(int)
        lacking = np.zeros(count, bool)
        if reach.complete and reach.levels is not None:
            indices = [index.name for index in reduction.over if index.name in reach.levels]
            present = rows.take(exists).distinct([c.OWNER, *indices])[0]
            found = np.bincount(present[c.OWNER].astype(int), minlength=count)
            lacking = (found > 0) & (found < reach.levels.distinct(indices)[0].size)
        if lacking.any() and reduction.function == "sum" and not self.scope.parameters_behind(reduction.body):
            over = " and ".join(index.name for index in reduction.over)
            message = f"some of these totals lack a {over}, and are over the rows that there are"
            message += self._labels(reduction, rows.take(lacking[owners]))
            self.variables.notes.append(Note(Kind.SPEC, message, reduction.span))
            return np.zeros(count, bool)
        if reduction.function == "prod" or c.WEIGHT in rows:
            lacking |= (np.bincount(owners[~exists], minlength=count) > 0) & (
                np.bincount(owners[exists], minlength=count) > 0
            )
        if lacking.any():
            over = " and ".join(index.name for index in reduction.over)
            message = f"this has no value at some levels of {over}, so the results that would need them are left out"
            message += self._labels(reduction, rows.take(lacking[owners]))
            self.variables.notes.append(Note(Kind.SPEC, message, reduction.span))
        return lacking

    def _labels(self, reduction: s.Reduction, rows: Frame) -> str:
        """`: year 2003, year 2004`, for the results that these rows inside a reduction belong to."""
        indices = self.scope.indices | self.variables.made.keys()
        keys = sorted(self.scope.needs(reduction) & rows.columns.keys())
        keys = [key for key in keys if not c.is_hidden(key) and not c.unlagged(key)[1]]
        keys = [key for key in keys if key in indices or self.variables.is_factor(key)] or keys
        levels = rows.distinct(keys)[0].sorted(keys)
        labels = (
            " ".join(f"{key} {self.variables.level(key, levels[key][row])}" for key in keys)
            for row in range(levels.size)
        )
        return f": {listing(labels, 6)}" if keys else ""
