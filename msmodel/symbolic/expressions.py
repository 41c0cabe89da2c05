"""A spec's expressions as Python.

Each parameter and definition is a function of the coefficients `b` and of the variables that it depends on, so
`phi ^ interval` with `phi: sex` becomes `phi_at(b, sex) ** interval`. `Known` maps each variable that has a value at
that point of the module to the code for it.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.dependencies import Scope
from msmodel.compile.context.domains import domain, expand
from msmodel.compile.context.frames import Frame
from msmodel.compile.context.selectors import classes_of
from msmodel.language import syntax as s
from msmodel.language.options import as_number
from msmodel.symbolic.source import Source, as_key, key_of, literal, refusal

Known = Mapping[str, str]
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "^": 4}
_REDUCERS = {"sum": "np.nansum", "mean": "np.nanmean", "prod": "np.prod", "min": "np.nanmin", "max": "np.nanmax"}
_PLAIN_NAMES = {
    c.INTERVAL: "interval_number",
    c.AGE_CLASS: "age_class",
    c.ROW: "row",
    c.COLUMN: "column",
    c.STEP: "step",
    c.ENTRY_AGE: "first_age",
}


class Translator:
    """`wanted` gathers the parameters and definitions that the code so far calls."""

    def __init__(self, scope: Scope, source: Source) -> None:
        self.scope, self.source, self.variables, self.model = scope, source, scope.variables, scope.model
        self.wanted: list[str] = []

    def variable(self, column: str) -> str:
        series, offset = c.unlagged(column)
        lagged = f"{series}_{abs(offset)}_{'before' if offset < 0 else 'after'}"
        return self.source.name(lagged if offset else _PLAIN_NAMES.get(column, column), column)

    def known(self, columns: Iterable[str]) -> dict[str, str]:
        return {column: self.variable(column) for column in sorted(columns)}

    def function(self, name: str) -> str:
        if name not in self.wanted:
            self.wanted.append(name)
        return self.source.name(f"{name}_at", ("function", name))

    def arguments(self, name: str) -> list[str]:
        if name in self.scope.shared:
            return sorted(self.scope.own_needs(self.model.parameters[name]))
        return sorted(self.scope.name_needs(name))

    def call(self, name: str, known: Known) -> str:
        arguments = (self.column(need, known) for need in self.arguments(name))
        return f"{self.function(name)}({', '.join(['b', *arguments])})"

    def level(self, column: str, value: float) -> Any:
        """A value as the module holds it: a label, or the number with all its digits."""
        if math.isnan(value) or column not in self.variables.labels:
            return float(value)
        return self.variables.labels[column][int(value)]

    def rows(self, frame: Frame, columns: Sequence[str]) -> list[tuple[Any, ...]]:
        return [tuple(map(self.level, columns, row)) for row in frame.matrix(columns).tolist()]

    def levels(self, column: str) -> str:
        return self.source.constant(f"{column}_levels", [self.level(column, x) for x in self.variables.levels(column)])

    def look_up(self, name: str, frame: Frame, keys: Sequence[str], values: Iterable[Any], known: Known) -> str:
        table = dict(zip(map(key_of, self.rows(frame, keys)), values, strict=True))
        constant = self.source.constant(name, table, f"by {', '.join(keys)}")
        return f"{constant}.get({as_key([self.column(key, known) for key in keys])}, nan)"

    def column(self, name: str, known: Known) -> str:
        """The level of a variable, or the value of a definition."""
        variables = self.variables
        if name in known:
            return known[name]
        if self.model.meaning(name):
            return self.call(name, known)
        if name in variables.lookups:
            return self._in_table(name, known)
        if (attribute := variables.side_of(name)) is not None:
            side, values = attribute
            places = Frame({side: np.arange(len(values))})
            return self.look_up(name, places, [side], (self.level(name, value) for value in values), known)
        if (name in c.OF_INTERVALS or variables.is_elapsed(name)) and variables.date_keys <= known.keys():
            keys = sorted(variables.date_keys)
            dates = Frame()
            for key in keys:
                dates = dates.join(Frame({key: variables.levels(key)}))[0]
            values = variables.column(name, variables.dated(dates), None)
            return self.look_up(f"{self.variable(name)}_by_time", dates, keys, values.tolist(), known)
        return "nan"

    def _in_table(self, name: str, known: Known) -> str:
        lookup = self.variables.lookups[name]
        default = math.nan if lookup.table.default is None else lookup.table.default
        frame = lookup.frame.take(lookup.frame[name] != default)
        for key in lookup.keys:  # a label that the model lacks is held as -1
            frame = frame.take(frame[key] >= 0) if key in self.variables.labels else frame
        code = self.look_up(name, frame, lookup.keys, (self.level(name, value) for value in frame[name]), known)
        return f"{code.removesuffix('nan)')}{literal(self.level(name, default))})"

    def code(self, expr: s.Expr, known: Known, within: int = 0) -> str:
        """`within` is how tightly the operator around it binds."""
        if isinstance(expr, s.Number):
            return f"({literal(expr.value)})" if expr.value < 0 else literal(expr.value)
        if isinstance(expr, s.Name):
            return self._name(expr, known)
        if isinstance(expr, s.Selector):
            return f"int({self.selects(expr, known)})"
        if isinstance(expr, s.Lag):
            return self._lag(expr, known)
        if isinstance(expr, s.Reduction):
            return self._reduction(expr, known)
        if expr.function not in _BINDING:
            return f"{expr.function}({', '.join(self.code(argument, known) for argument in expr.arguments)})"
        binding = _BINDING[expr.function]
        if expr.function == "neg":
            text = "-" + self.code(expr.arguments[0], known, binding)
        else:
            left, right = expr.arguments
            operator = expr.function.replace("^", "**")
            before = self.code(left, known, binding + (operator == "**"))
            text = f"{before} {operator} {self.code(right, known, binding + 1)}"
        return f"({text})" if binding < within else text

    def _name(self, use: s.Name, known: Known) -> str:
        name = use.name
        if name in self.scope.shared:
            raise refusal(f"`{name}` outside its grid, since it shares a row there", use.span)
        if name in self.model.parameters:
            return self.call(name, known)
        if name not in self.variables.labels:
            return self.column(name, known)
        labels = self.variables.labels[name]
        counted = name in ("time", "cohort") and self.variables.animals
        numbers = [place + 1 if counted else as_number(label) for place, label in enumerate(labels)]
        table = {label: number for label, number in zip(labels, numbers, strict=True) if number is not None}
        return f"{self.source.constant(f'{name}_as_number', table)}.get({self.column(name, known)}, nan)"

    def selects(self, selector: s.Selector, known: Known, only: int | None = None) -> str:
        """Whether the variable is in any of the selector's classes, or in the one numbered `only`."""
        name, value = selector.name, self.column(selector.name, known)
        if name in self.variables.labels:
            levels = self.variables.levels(name)
            classes = classes_of(self.variables, selector, levels)
            labels = [self.level(name, x) for x in levels[classes >= 0 if only is None else classes == only]]
            return f"{value} == {literal(labels[0])}" if len(labels) == 1 else f"{value} in {literal(tuple(labels))}"
        tests = []
        for item in (item for n, members in enumerate(selector.classes) for item in members if only in (None, n)):
            low, high = (None if end is None else literal(float(end)) for end in (item.low, item.high))
            ends = [end for end in (low, value, high) if end is not None]
            tests.append(f"{value} == {low}" if low == high and low is not None else " <= ".join(ends))
        return " or ".join(tests)

    def moved(self, known: Known, index: str, code: str) -> dict[str, str]:
        """At another level of an index. The intervals then follow from the time."""
        dated = c.OF_INTERVALS if index == "time" and self.variables.animals else ()
        return {name: text for name, text in known.items() if name not in dated} | {index: code}

    def _lag(self, lag: s.Lag, known: Known) -> str:
        index = lag.index.name
        if (along := self.scope.edge_index(lag)) is not None:
            level = self.level(along, self.variables.levels(along)[0 if index == "first" else -1])
            return self.code(lag.body, self.moved(known, along, literal(level)), max(_BINDING.values()) + 1)
        if not lag.offset:
            return self.code(lag.body, known, max(_BINDING.values()) + 1)
        moved = self.moved(known, index, self.variable(index))
        series = {need: c.unlagged(need) for need in known if self.variables.moves_with_rows(need, index)}
        moved = {name: code for name, code in moved.items() if name not in series}
        moved |= {c.lagged(name, offset - lag.offset): known[need] for need, (name, offset) in series.items()}
        body = f"lambda {self.variable(index)}: {self.code(lag.body, moved)}"
        return f"lagged({body}, {self.levels(index)}, {self.column(index, known)}, {lag.offset})"

    def _reduction(self, reduction: s.Reduction, known: Known) -> str:
        """Over the same combinations of levels as the model's own, which are listed."""
        scope, inner = self.scope, self.scope.inside(reduction)
        if reduction.function == "argmax" or any(map(inner.is_held, inner.grids)):
            raise refusal("`argmax`, or levels given to a defined name, in a likelihood", reduction.span)
        reach = scope.reach(reduction)
        keys = sorted(scope.needs(reduction) & {"part", *(reach.levels.columns if reach.levels else ())})
        outer = domain(scope, keys, reduction.span).distinct(keys)[0]
        rows = expand(scope, reduction, outer)
        columns = sorted(reach.removed & rows.columns.keys())
        members = [list(map(key_of, self.rows(rows.take(rows[c.OWNER] == n), columns))) for n in range(outer.size)]
        name = f"over_{reduction.over[0].name}"
        listed = self.look_up(name, outer, keys, members, known) if keys else self.source.constant(name, members[0])
        inside = self.known(columns)
        body = self.code(reduction.body, {k: v for k, v in known.items() if k not in reach.removed} | inside)
        reducer = _REDUCERS.get(reduction.function, "np.nanmax")  # `at` leaves one value
        return f"{reducer}([{body} for {as_key(list(inside.values()))} in {listed}])"
