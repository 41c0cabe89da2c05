"""Expressions to nodes, once for each distinct context."""

import itertools
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from msmodel.compile.context.dependencies import Scope
from msmodel.compile.context.frames import Frame
from msmodel.compile.tape import AT_LEAST, ONE, UNKNOWN, ZERO, Nodes, Tape, call
from msmodel.errors import InputError, Note, listing
from msmodel.language import syntax as s


class Valued(Protocol):
    def values(self, evaluator: "Evaluator", frame: Frame) -> Nodes: ...


class Held:
    def __init__(self, number: float) -> None:
        self.number = number

    def values(self, evaluator: "Evaluator", frame: Frame) -> Nodes:
        return np.full(frame.size, evaluator.tape.constant(self.number))


_serial = itertools.count()


class Evaluator:
    """`streams` are covariates that have no column in a frame, because they are read per animal as the tape runs."""

    def __init__(
        self, scope: Scope, tape: Tape, parameters: Mapping[str, Valued], streams: dict[str, int] | None = None
    ) -> None:
        self.scope, self.tape, self.parameters, self.streams = scope, tape, parameters, streams or {}
        self.variables, self.model = scope.variables, scope.model
        self.serial = next(_serial)
        self.grids: dict[tuple[object, ...], tuple[Nodes, np.ndarray]] = {}

    def nodes(self, expr: s.Expr, frame: Frame) -> Nodes:
        if isinstance(expr, s.Number):
            return np.full(frame.size, self.tape.constant(expr.value))
        if isinstance(expr, s.Call):
            return call(self.tape, expr.function, *(self.nodes(argument, frame) for argument in expr.arguments))
        key = (self.serial, expr)
        if key not in frame.cache:
            contexts, inverse = frame.distinct(self.scope.needs(expr))
            if key not in contexts.cache:
                contexts.cache[key] = self._leaf(expr, contexts)
            frame.cache[key] = contexts.cache[key][inverse]
        return frame.cache[key]

    def _leaf(self, expr: s.Name | s.Selector | s.Reduction, frame: Frame) -> Nodes:
        if isinstance(expr, s.Reduction):
            return self._reduce(expr, frame)
        if isinstance(expr, s.Selector):
            return np.where(self.classes(expr, frame) >= 0, ONE, ZERO)
        name = expr.name
        if name in self.parameters:
            return self.parameters[name].values(self, frame)
        if name in self.model.derived:
            inner = Evaluator(self.scope.of_derive(name), self.tape, self.parameters, self.streams)
            return inner.nodes(self.model.derived[name].expr, frame)
        if name in self.scope.grids and name in frame and name in self.model.definitions:
            return self.tape.constant(frame[name])
        if name in self.model.definitions:
            definition = self.model.definitions[name]
            return (
                self._series(definition, frame)
                if len(definition.values) > 1
                else self.nodes(definition.values[0], frame)
            )
        if name in self.streams and name not in frame:
            return np.full(frame.size, self.streams[name])
        numbers = self.variables.numbers(name, self.column(expr, frame), expr.span)
        return np.where(np.isnan(numbers), UNKNOWN, self.tape.constant(numbers))

    def column(self, use: s.Name | s.Selector, frame: Frame) -> np.ndarray:
        """The values of a variable, or of a name defined from data."""
        if not self.model.meaning(use.name):
            return self.variables.column(use.name, frame, use.span)
        nodes = self.nodes(s.Name(use.name, span=use.span), frame)
        if not self.tape.is_constant(nodes).all():
            raise InputError(f"`{use.name}` depends on parameters, so it has no levels", use.span)
        return self.tape.numbers(nodes)

    def classes(self, selector: s.Selector, frame: Frame) -> np.ndarray:
        return self.variables.classes(selector, self.column(selector, frame))

    def _series(self, definition: s.Definition, frame: Frame) -> Nodes:
        index, count = definition.indices[0], len(definition.values)
        levels = self.variables.levels(index.name)
        values = self.column(index, frame)
        places = np.where(np.isin(values, levels), np.searchsorted(levels, values), count)
        if self.scope.per_interval(definition):
            if "@interval" in frame and (frame["@interval"] < places).any():
                message = (
                    f"`{definition.name}` has one value per interval; an occasion takes that of the interval before it"
                )
                self.variables.notes.append(Note(message, definition.span))
            places = np.nan_to_num(frame["@interval"], nan=count).astype(int) if "@interval" in frame else places
        elif count != len(levels):
            shown = listing((self.variables.level(index.name, level) for level in levels), 8)
            wanted = f"{len(levels)}, one for each {index.name} ({shown})"
            if index.name == "time" and self.variables.histories is not None:
                wanted = f"{len(levels)} (one per occasion) or {len(levels) - 1} (one per interval)"
            raise InputError(f"`{definition.name}` has {count} values, but needs {wanted}", definition.span)
        nodes = np.full(frame.size, UNKNOWN, np.int32)
        for place in np.unique(places[places < count]).tolist():
            nodes[places == place] = self.nodes(definition.values[place], frame.take(places == place))
        return nodes

    def _reduce(self, reduction: s.Reduction, frame: Frame) -> Nodes:
        tape = self.tape
        scope = self.scope.inside(reduction)
        rows = scope.existing_only(reduction.body, self.scope.expand(reduction, frame)[0])
        groups = rows["@row"].astype(int)
        nodes = Evaluator(scope, tape, self.parameters, self.streams).nodes(reduction.body, rows)
        exists = nodes != UNKNOWN
        for index in (index for index in reduction.over if index.name in scope.grids and exists.any()):
            if absent := np.setdiff1d(scope.grids[index.name], rows[index.name][exists]).tolist():
                shown = listing((self.variables.level(index.name, value) for value in absent), 6)
                raise InputError(f"what is reduced here has no value at {index.name} {shown}", index.span)
        rows, groups, nodes = rows.take(exists), groups[exists], nodes[exists]
        counts = np.bincount(groups, minlength=frame.size)
        if not nodes.size:
            return np.full(frame.size, UNKNOWN)
        if reduction.function in ("sum", "mean"):
            weights = tape.constant(1 / counts[groups]) if reduction.function == "mean" else ONE
            return np.where(counts > 0, tape.grouped(groups, frame.size, nodes, weights), UNKNOWN)
        # Groups are padded by repeating their last member, then halved until one is left.
        order = np.argsort(groups, kind="stable")
        members = (np.cumsum(counts) - counts)[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        best = nodes[order[members]]
        first = s.Name(reduction.over[0].name, span=reduction.span)
        where = self.nodes(first, rows)[order[members]] if reduction.function == "argmax" else best
        while best.shape[1] > 1:
            left = np.arange(0, best.shape[1], 2)
            right = np.minimum(left + 1, best.shape[1] - 1)
            if reduction.function == "argmax":
                wins = tape.apply(AT_LEAST, best[:, left], best[:, right])
                where = tape.pairs([(wins, where[:, left]), (tape.subtract(ONE, wins), where[:, right])])
            best = call(tape, "min" if reduction.function == "min" else "max", best[:, left], best[:, right])
        return np.where(counts > 0, (where if reduction.function == "argmax" else best)[:, 0], UNKNOWN)
