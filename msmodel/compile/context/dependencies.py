"""Which variables an expression depends on, and the rows over which it ranges."""

from collections.abc import Iterable, Iterator

import numpy as np

from msmodel.compile.context.frames import Frame
from msmodel.compile.context.variables import Variables
from msmodel.errors import InputError, Span
from msmodel.language import syntax as s
from msmodel.language.gemaco import keywords, parse_phrase
from msmodel.model.parameters import Parameter
from msmodel.model.steps import Step

Names = frozenset[str]
CELL_VARIABLES = frozenset({"from", "to", "@f", "@to", "@step"})
_KEYWORD_NEEDS = {
    **{word: ["@a"] for word in ("a", "firste", "nexte")},
    **{word: ["@f", "@to"] for word in ("d", "od", "ld", "ud")},
    **{"t": ["time"], "g": ["group"], "c": ["cohort"], "f": ["@f"], "to": ["@to"]},
}


class Scope:
    """`grids` are the values that a `derive ... for` gives to indices, in place of the data's."""

    def __init__(self, variables: Variables, use_given: bool, grids: dict[str, np.ndarray] | None = None) -> None:
        self.variables, self.model, self.use_given, self.grids = variables, variables.model, use_given, grids or {}
        self._needs: dict[tuple[str, bool], Names] = {}
        self._derived: dict[str, Scope] = {}
        self.existing: dict[str, Frame] = {}  # the contexts in which the model uses each name
        self._inside: dict[s.Reduction, Scope] = {}
        self.shared = self._shared_names()
        self.indices = self._index_names()

    def fixes(self, parameter: Parameter) -> list[s.Value]:
        return [*parameter.givens, *parameter.fixes] if self.use_given else parameter.fixes

    def is_individual(self, atoms: Iterable[s.Expr]) -> bool:
        """Whether an effect is one per animal, and so integrated by quadrature."""
        in_table = any("individual" in table.columns for table in self.variables.dataset.observation_tables)
        return not in_table and any(isinstance(atom, s.Name) and atom.name == "individual" for atom in atoms)

    def behind(self, expr: s.Expr, through_selectors: bool = True) -> Iterator[s.Expr]:
        """Every node of an expression and of the definitions that it uses."""
        pending, seen = [expr], set()
        for root in pending:
            for node in s.walk(root):
                yield node
                if (
                    isinstance(node, s.Name | s.Selector)
                    and node.name not in seen
                    and (through_selectors or isinstance(node, s.Name))
                ):
                    seen.add(node.name)
                    pending += self.model.meaning(node.name)

    def parameters_behind(self, expr: s.Expr) -> list[str]:
        return [
            node.name for node in self.behind(expr) if isinstance(node, s.Name) and node.name in self.model.parameters
        ]

    def _shared_names(self) -> dict[str, list[Step]]:
        """Parameters whose value is their cell's, because they share what a row has left."""
        sharing = set()
        for row in (row for step in self.model.steps for row in step.cells):
            plain = [c for c in row if c.expr is not None and (c.kind == "bare" or not self.parameters_behind(c.expr))]
            if len(plain) > 1 and any(cell.kind == "rest" for cell in row):
                sharing |= {name for cell in plain if (name := self.bare_parameter(cell))}
        shared: dict[str, list[Step]] = {}
        for step in self.model.steps:
            for cell in (cell for row in step.cells for cell in row if cell.expr is not None):
                name = self.bare_parameter(cell)
                if name in sharing and step not in shared.setdefault(name, []):
                    shared[name].append(step)
                for inside in sharing.intersection(() if name else self.parameters_behind(cell.expr)):  # type: ignore[arg-type]
                    message = (
                        f"`{inside}` shares a row through the multinomial logit, so it cannot stand in an expression"
                    )
                    raise InputError(f"{message} as well; give this use its own step", cell.span)
        return shared

    def bare_parameter(self, cell: s.Cell) -> str:
        is_bare = cell.kind == "bare" and isinstance(cell.expr, s.Name) and cell.expr.name in self.model.parameters
        return cell.expr.name if is_bare else ""  # type: ignore[union-attr]

    def _index_names(self) -> set[str]:
        """Columns that the spec uses as an index. The others are measurements, which vary with all of these."""
        model = self.model
        names = {index.name for parameter in model.parameters.values() for index in parameter.indices}
        names |= {index.name for definition in model.definitions.values() for index in definition.indices}
        names |= {name for derive in model.derived.values() for name in derive.index_names}
        roots = [expr for name in (*model.definitions, *model.derived) for expr in model.meaning(name)]
        roots += [expr for observed in model.observations for expr in observed.expressions]
        roots += [expr for parameter in model.parameters.values() for expr in parameter.data_expressions()]
        for node in (node for root in roots for node in s.walk(root)):
            if isinstance(node, s.Reduction):
                names |= {index.name for index in node.over}
            elif isinstance(node, s.Selector) or (isinstance(node, s.Name) and self.variables.is_factor(node.name)):
                names.add(node.name)
        return names

    def needs(self, expr: s.Expr | None, wide: bool = False) -> Names:
        """`wide` adds what the distributions of its parameters depend on."""
        if isinstance(expr, s.Name | s.Selector):
            return self.name_needs(expr.name, wide)
        if isinstance(expr, s.Call):
            return self.all_needs(expr.arguments, wide)
        if isinstance(expr, s.Reduction):
            inner, over = self.needs(expr.body, wide), {index.name for index in expr.over}
            source, measured = self._reduced(expr, inner)
            kept = self.indices.intersection(source.columns) if measured and source else ()
            return inner.union(kept) - over - measured
        return frozenset()

    def all_needs(self, expressions: Iterable[s.Expr | None], wide: bool = False) -> Names:
        return frozenset().union(*(self.needs(expr, wide) for expr in expressions))

    def name_needs(self, name: str, wide: bool = False) -> Names:
        if (name, wide) not in self._needs:
            model = self.model
            if name in self.grids and (name in model.definitions or name in self.variables.lookups):
                needs = frozenset([name])
            elif name in self.shared:
                needs = self._place_needs(name).union(*(self.step_needs(step, wide) for step in self.shared[name]))
            elif name in model.parameters:
                needs = self.own_needs(model.parameters[name], wide)
            elif name in model.derived:
                needs = self.of_derive(name).needs(model.derived[name].expr, wide)
            elif name in model.definitions:
                definition = model.definitions[name]
                indices = definition.indices if len(definition.values) > 1 else ()
                needs = self.all_needs([*definition.values, *indices], wide)
                needs |= {"@interval"} if self.per_interval(definition) else set()
            else:
                needs = self.variables.needs(name)
            self._needs[name, wide] = needs
        return self._needs[name, wide]

    def per_interval(self, definition: s.Definition) -> bool:
        histories = self.variables.histories
        by_time = len(definition.values) > 1 and definition.indices[0].name == "time"
        return by_time and histories is not None and len(definition.values) == len(histories.intervals)

    def own_needs(self, parameter: Parameter, wide: bool = False) -> Names:
        """What a parameter depends on before it shares a row with others."""
        prior = parameter.prior.expressions if parameter.prior else []
        needs: set[str] = set()
        for term in parameter.terms:
            if self.is_individual(term.random or parameter.indices):
                needs |= {f"@z:{parameter.name}"} | self.all_needs(prior, wide)
                needs |= self.all_needs(term.atoms if term.random else ())
            else:
                needs |= self.all_needs(term.atoms + term.random)
        phrases = [parameter.phrase] if parameter.phrase else []
        for statement in [*self.fixes(parameter), *(parameter.starts if wide else ())]:
            needs |= self.all_needs([statement.value, *statement.where])
            phrases += [parse_phrase(statement.phrase, self.model.shortcuts)] if statement.phrase else []
        for keyword in (keyword for phrase in phrases for keyword in keywords(phrase)):
            needs |= {"@step", *_KEYWORD_NEEDS.get(keyword.word, ())}
            needs |= {f"@z:{parameter.name}"} if keyword.word == "ind" else set()
            needs |= set(self.numbered_covariates(keyword.columns, keyword.span)) if keyword.word == "xind" else set()
        return frozenset(needs | (self.all_needs(prior, wide) if wide else set()))

    def numbered_covariates(self, columns: tuple[tuple[int, ...], ...], span: Span) -> list[str]:
        """GEMACO's `xind`: the animals' numeric covariates, counted in the order of the file."""
        assert self.variables.histories is not None
        names = [name for name in self.variables.histories.table.places if not self.variables.is_factor(name)]
        numbers = [number for column in columns for number in column] or range(1, max(1, len(names)) + 1)
        if not all(1 <= number <= len(names) for number in numbers):
            message = f"the histories have {len(names)} numeric covariate(s); name them with `covariates`"
            raise InputError(message, span)
        return [names[number - 1] for number in numbers]

    def cell_needs(self, cell: s.Cell, wide: bool = False) -> Names:
        name = self.bare_parameter(cell)
        return self.own_needs(self.model.parameters[name], wide) if name else self.needs(cell.expr, wide)

    def step_needs(self, step: Step, wide: bool = False) -> Names:
        key = (f"@step {self.model.steps.index(step)}", wide)
        if key not in self._needs:
            cells = {cell for row in step.cells for cell in row}
            self._needs[key] = frozenset().union(*(self.cell_needs(cell, wide) for cell in cells)) - CELL_VARIABLES
        return self._needs[key]

    def of_derive(self, name: str) -> "Scope":
        """The scope with a derive's own grids, and those of the derives that it uses."""
        if name not in self._derived:
            derive = self.model.derived[name]
            grids: dict[str, np.ndarray] = {}
            for use in s.mentions(derive.expr):
                if use.name in self.model.derived:
                    needs = self.name_needs(use.name)
                    grids |= {k: v for k, v in self.of_derive(use.name).grids.items() if k in needs}
            grids |= {index.name: self.variables.spread(index) for index in derive.grid if index.levels}
            self._derived[name] = self._with(grids)
            self._derived[name]._derived = self._derived
        return self._derived[name]

    def _with(self, grids: dict[str, np.ndarray]) -> "Scope":
        scope = Scope(self.variables, self.use_given, grids)
        scope.existing = self.existing
        return scope

    def _outside_reductions(self, expr: s.Expr) -> Iterator[str]:
        pending, seen = [expr], set()
        for node in pending:
            if isinstance(node, s.Call):
                pending += node.arguments
            elif isinstance(node, s.Name) and node.name not in seen and node.name not in self.grids:
                seen.add(node.name)
                pending += self.model.meaning(node.name)
                yield node.name

    def existing_only(self, expr: s.Expr, rows: Frame, hidden: Names = frozenset()) -> Frame:
        """The rows whose occasions, ages and cells are ones in which the model uses the expression's names.

        Survival has no last occasion and detection no first, though a formula could give them values there.
        `hidden` are GEMACO's indices, which are added to the rows.
        """
        for name in self._outside_reductions(expr):
            if (own := self.existing.get(name)) is not None:
                known = (rows.columns.keys() & self.variables.made.keys() - self.grids.keys()) | hidden
                shared = known & own.columns.keys() & self.name_needs(name)
                shared |= {"from", "to"} & own.columns.keys() if hidden & shared & {"@f", "@to"} else set()
                rows = rows.join(own.distinct(shared)[0])[0] if shared else rows
        return rows

    def places(self, name: str) -> list[tuple[Step, int, int]]:
        """The cells of a parameter that shares a row."""
        return [
            (step, row, column)
            for step in self.shared[name]
            for row, cells in enumerate(step.cells)
            for column, cell in enumerate(cells)
            if self.bare_parameter(cell) == name
        ]

    def _place_needs(self, name: str) -> Names:
        """Just enough to tell its cells apart, so that parameters of one row can be combined in a `derive`."""
        places = self.places(name)
        rows = {(step.span, row) for step, row, _ in places}
        wanted = {"@step": len(self.shared[name]) > 1, "from": len(rows) > 1, "to": len(places) > len(rows)}
        own = self.own_needs(self.model.parameters[name]) & CELL_VARIABLES
        return CELL_VARIABLES if own & {"@f", "@to"} else own | {side for side, needed in wanted.items() if needed}

    def inside(self, reduction: s.Reduction) -> "Scope":
        """A reduction's own grids hold for those nested in it, which must not fall back on the data's rows."""
        grids = {index.name: self.variables.spread(index) for index in reduction.over if index.levels}
        if not grids:
            return self
        if reduction not in self._inside:
            self._inside[reduction] = self._with(self.grids | grids)
        return self._inside[reduction]

    def _reduced(self, reduction: s.Reduction, inner: Names) -> tuple[Frame | None, Names]:
        """The table whose rows a reduction runs over, and the measurements that it takes from there."""
        from_data = {index.name for index in reduction.over if not index.levels and index.name not in self.grids}
        holders = [frame for _, frame in self.variables.sources() if from_data & frame.columns.keys()]
        if not holders:
            return None, frozenset()
        source = max(holders, key=lambda frame: len(inner & frame.columns.keys()))
        return source, inner.intersection(source.columns) - self.indices

    def expand(self, reduction: s.Reduction, frame: Frame, wide: bool = False) -> tuple[Frame, np.ndarray]:
        """The rows inside a reduction, and the row of `frame` that each belongs to."""
        inner, over = self.needs(reduction.body, wide), {index.name for index in reduction.over}
        for index in reduction.over:
            if index.name not in inner and not self._reduced(reduction, inner)[1]:
                raise InputError(f"what is reduced here does not vary with `{index.name}`", index.span)
        source, measured = self._reduced(reduction, inner)
        outer = self.needs(reduction, wide)
        rows = frame.select(outer).assign({"@row": np.arange(frame.size)})
        gridded = {index.name for index in reduction.over if index.levels} | self.grids.keys()
        if source is not None:
            columns = (inner | over | outer) - gridded
            rows, _ = rows.join(source.select(columns) if measured else source.distinct(columns)[0])
        for index in reduction.over:
            if index.name not in rows:
                values = self.variables.spread(index) if index.levels else self.values_of(index.name, index.span)
                rows, _ = rows.join(Frame({index.name: values}))
        return rows, rows["@row"].astype(int)

    def values_of(self, name: str, span: Span) -> np.ndarray:
        values = self.grids.get(name, self.variables.levels(name))
        if not values.size:
            raise InputError(f"`{name}` is not a column of the data; give it values, as in `for {name} = 1..10`", span)
        return values

    def domain(self, needs: Iterable[str], span: Span) -> Frame:
        """Every combination of these variables, as the data have them where they come from one table."""
        wanted = {name for name in needs if not name.startswith("@")}
        rows = Frame()
        sources = [frame for _, frame in self.variables.sources()]
        while missing := wanted - rows.columns.keys():
            free = missing - self.grids.keys()
            source = max(sources, key=lambda frame: len(free & frame.columns.keys()), default=Frame())
            if free & source.columns.keys():
                part = source.distinct(wanted - self.grids.keys())[0]
                part = part.take(~np.isnan(part.matrix(part.columns)).any(axis=1))
            else:
                part = Frame({min(missing): self.values_of(min(missing), span)})
            rows, _ = rows.join(part)
        return rows
