"""Which variables an expression depends on: its needs. It is evaluated once for each combination of them.

With `phi: sex + time`, `fix phi = 0 at age(9)` and `flood[time] = ...`:

    phi ^ interval          needs sex, time, age and interval
    mean(phi over sex)      needs time and age
    flood[time - 1]         needs time

Wide needs add what the priors, starts and orders of the parameters depend on, which finding their cells must keep.
"""

import copy
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.columns import Names
from msmodel.compile.context.frames import Frame
from msmodel.compile.context.reach import Reach, Reducer
from msmodel.compile.context.selectors import spread_values
from msmodel.compile.context.variables import Variables
from msmodel.errors import InputError, Span
from msmodel.language import syntax as s
from msmodel.language.gemaco import keywords, parse_phrase, random_parts
from msmodel.model.distributions import Distribution
from msmodel.model.parameters import Parameter
from msmodel.model.steps import Step

_KEYWORD_NEEDS = {
    **{word: [c.AGE_CLASS] for word in ("a", "firste", "nexte")},
    **{word: [c.ROW, c.COLUMN] for word in ("d", "od", "ld", "ud")},
    **{"t": ["time"], "g": ["group"], "c": ["cohort"], "f": [c.ROW], "to": [c.COLUMN]},
}


class Scope:
    """`grids` are the values that `for`, `over` or `at` give to variables, in place of the data's."""

    def __init__(self, variables: Variables, use_given: bool) -> None:
        self.variables, self.model, self.use_given = variables, variables.model, use_given
        self.grids: dict[str, np.ndarray] = {}
        self.existing: dict[str, Frame] = {}  # the contexts in which the likelihood uses each name
        self.occasions: dict[str, Frame] = {}  # when the steps use each name, even one that does not vary with time
        self.shared = self._shared_names()
        self.indices = self._index_names(self._fitted_expressions)
        self._forget()

    def _forget(self) -> None:
        self._needs: dict[tuple[str | int, bool], Names] = {}
        self._inner: dict[s.Reduction | str, Scope] = {}
        self._reaches: dict[tuple[s.Reduction, bool], Reach] = {}
        self._open: set[str] = set()

    def with_grids(self, grids: dict[str, np.ndarray], indices: Iterable[str] = ()) -> "Scope":
        scope = copy.copy(self)
        scope.grids, scope.indices = grids, self.indices.union(indices)
        scope._forget()
        return scope

    def fixes(self, parameter: Parameter) -> list[s.Value]:
        return [*parameter.givens, *parameter.fixes] if self.use_given else parameter.fixes

    def behind(self, expr: s.Expr, through_selectors: bool = True) -> Iterator[s.Expr]:
        """Every node of an expression and of the definitions that it uses."""
        pending, seen = [expr], set()
        for root in pending:
            for node in s.walk(root):
                yield node
                if isinstance(node, s.Selector) and not through_selectors:
                    continue
                if isinstance(node, s.Name | s.Selector) and node.name not in seen:
                    seen.add(node.name)
                    pending += self.model.meaning(node.name)

    def parameters_behind(self, expr: s.Expr) -> list[str]:
        names = (node.name for node in self.behind(expr) if isinstance(node, s.Name))
        return [name for name in names if name in self.model.parameters]

    def bare_parameter(self, cell: s.Cell) -> str:
        if cell.kind == "bare" and isinstance(cell.expr, s.Name) and cell.expr.name in self.model.parameters:
            return cell.expr.name
        return ""

    def is_individual(self, atoms: Sequence[s.Expr]) -> bool:
        """Whether an effect is one per animal, and so integrated by quadrature."""
        names = [atom.name for atom in atoms if isinstance(atom, s.Name)]
        if any(name in source.frame for name in names for source in self.variables.tables):
            return False
        if "individual" in names:
            return True
        # Animals nested in sites, as `random(site:bird)`, are still one to a level.
        return any(map(self._names_animals, names)) and all(
            isinstance(atom, s.Name) and atom.name in self.variables.populations[0][0] for atom in atoms
        )

    def _names_animals(self, name: str) -> bool:
        if not self.variables.animals or self.variables.dataset.planned:
            return False
        frame, weights = self.variables.populations[0]
        return name in frame and bool((weights == 1).all()) and frame.distinct([name])[0].size == frame.size > 1

    def has_individual_prior(self, parameter: Parameter) -> bool:
        prior = parameter.prior
        if prior is None or not self.is_individual(parameter.indices):
            return False
        if any(index.name == "individual" for index in parameter.indices):
            return True
        plain = prior.family.name in ("normal", "lognormal") and not any(prior.statement.bounds)
        return plain and len(parameter.indices) == 1 and any(map(self.parameters_behind, prior.expressions))

    def is_hierarchy(self, distribution: Distribution) -> bool:
        """Whether `fit` integrates over it. `p2 ~ uniform(p1, 1)` only keeps one parameter above another."""
        statement = distribution.statement
        if distribution.exact is not None and statement.indices and not statement.is_edge:
            return True
        shape = () if distribution.family.name == "uniform" else distribution.arguments
        if any(map(self.parameters_behind, shape)):
            return True
        limiting = {name for expr in distribution.expressions for name in self.parameters_behind(expr)}
        is_effect = bool(statement.indices) or bool(statement.of) or statement.name in self.model.cycles
        return is_effect and (bool(limiting - self._in_likelihood) or statement.name in limiting)

    @functools.cached_property
    def _in_likelihood(self) -> set[str]:
        return {name for expr in self.model.likelihood_expressions() for name in self.parameters_behind(expr)}

    @functools.cached_property
    def _fitted_expressions(self) -> list[s.Expr]:
        """Every node that a fit depends on; a `derive` is not among them."""
        roots = list(dict.fromkeys(self.model.likelihood_expressions()))
        for parameter in self.model.parameters.values():
            roots += [*parameter.data_expressions(), *(parameter.prior.expressions if parameter.prior else ())]
        return [node for root in roots for node in self.behind(root)]

    @functools.cached_property
    def covariates(self) -> Names:
        """The variables that the fit reads as numbers, and not as indices."""
        named = {node.name for node in self._fitted_expressions if isinstance(node, s.Name)}
        return frozenset(named - self._index_names(self._fitted_expressions))

    def _index_names(self, nodes: Iterable[s.Expr]) -> Names:
        """Columns that the spec uses as an index. The others are measurements."""
        model = self.model
        stated: list[Parameter | s.Definition | s.Prior] = [
            *model.parameters.values(),
            *model.definitions.values(),
            *(d.statement for d in model.summed.values()),
        ]
        names = {index.name for statement in stated for index in statement.indices} | model.lagged_indices
        names |= {
            use.name
            for p in model.parameters.values()
            for term in p.terms
            for e in term.random
            for use in s.mentions(e)
        }
        for node in nodes:
            if isinstance(node, s.Reduction):
                names |= {index.name for index in node.over}
            elif isinstance(node, s.Selector) or (isinstance(node, s.Name) and self.variables.is_factor(node.name)):
                names.add(node.name)
            elif isinstance(node, s.Call) and node.function == "factor":
                names |= {argument.name for argument in node.arguments if isinstance(argument, s.Name)}
        return frozenset(names)

    def _shared_names(self) -> dict[str, list[Step]]:
        """Parameters whose value is their cell's, because they share what a row has left."""
        sharing = set()
        for row in (row for step in self.model.steps if not step.rates for row in step.cells):
            plain = [x for x in row if x.expr is not None and (x.kind == "bare" or not self.parameters_behind(x.expr))]
            if len(plain) > 1 and any(cell.kind == "rest" for cell in row):
                sharing |= {name for cell in plain if (name := self.bare_parameter(cell))}
        shared: dict[str, list[Step]] = {}
        for step in self.model.steps if sharing else ():
            for cell in dict.fromkeys(cell for row in step.cells for cell in row):
                name = "" if step.rates else self.bare_parameter(cell)
                if name in sharing and step not in shared.setdefault(name, []):
                    shared[name].append(step)
                if not name and cell.expr is not None:
                    for inside in sharing.intersection(self.parameters_behind(cell.expr)):
                        message = f"`{inside}` shares a row through the multinomial logit, so it cannot stand in an"
                        raise InputError(f"{message} expression as well; give this use its own step", cell.span)
        return shared

    def needs(self, expr: s.Expr | None, wide: bool = False) -> Names:
        """`wide` adds what the distributions of its parameters depend on."""
        if isinstance(expr, s.Name | s.Selector):
            return self.name_needs(expr.name, wide)
        if isinstance(expr, s.Call):
            return self.all_needs(expr.arguments, wide)
        if isinstance(expr, s.Reduction):
            reach = self.reach(expr, wide)
            return self.inside(expr).needs(expr.body, wide) - reach.removed | reach.added
        if isinstance(expr, s.Lag):
            return self._lag_needs(expr, self.needs(expr.body, wide))
        return frozenset()

    def all_needs(self, expressions: Iterable[s.Expr | None], wide: bool = False) -> Names:
        return frozenset().union(*(self.needs(expr, wide) for expr in expressions))

    def edge_index(self, lag: s.Lag) -> str | None:
        """For `x[first]` or `x[last]`, the index of x's recursion."""
        is_edge = lag.index.name in s.EDGES and lag.index.name not in self.model.variables
        return self.model.edge_index(s.mentions(lag.body)[0].name) if is_edge else None

    def _lag_needs(self, lag: s.Lag, inner: Names) -> Names:
        index = lag.index.name
        if (along := self.edge_index(lag)) is not None:
            name = s.mentions(lag.body)[0].name
            if along not in inner and name.partition("[")[0] not in self.model.edges and name not in self.model.cycles:
                raise InputError(f"`{name}` does not follow `{along}` here, so it has no {index} value", lag.span)
            return self._along(along, inner) - {along}
        if not lag.offset:
            return inner
        moved = set()
        for need in inner:
            name, offset = c.unlagged(need)
            for place, source in enumerate(self.variables.tables):
                if self._changes_by_row(name, source.frame, lag):
                    self.variables.add_row_lag(place, name, offset + lag.offset, lag, self.indices)
            moved.add(c.lagged(name, offset + lag.offset) if self.variables.moves_with_rows(name, index) else need)
        return self._along(index, frozenset(moved))

    def _changes_by_row(self, name: str, frame: Frame, lag: s.Lag) -> bool:
        """Whether a lag must read this column from another row. A site stays the same, but its habitat may not."""
        model, index = self.model, lag.index.name
        if name == index or name not in frame or index not in frame or name in self.variables.lookups:
            return False
        if any(observed.statement.name == name for observed in model.observations):
            return True
        others = self.indices - {index, name}
        if frame.determines(others, name):
            return False
        if name not in self.indices:
            return True
        stated: list[Parameter | s.Definition] = [*model.parameters.values(), *model.definitions.values()]
        if any(index.name == name for owner in stated for index in owner.indices):
            return False
        return not self.parameters_behind(lag.body) or frame.determines(others | {index}, name)

    def _along(self, index: str, needs: Names) -> Names:
        """What is needed where the levels of an index are set by hand, and the intervals follow from them."""
        if index == "time" and self.variables.animals and needs & c.OF_INTERVALS:
            return needs - c.OF_INTERVALS | self.variables.date_keys
        return needs | {index}

    def name_needs(self, name: str, wide: bool = False) -> Names:
        if (name, wide) in self._needs:
            return self._needs[name, wide]
        if name in self._open:  # round a recursion and back
            return frozenset()
        in_cycle = name in self.model.cycles
        if in_cycle:
            self._open.add(name)
        try:
            needs = self._name_needs(name, wide)
        finally:
            self._open.discard(name)
        if not (in_cycle and self._open):
            self._needs[name, wide] = needs
        return needs

    def _name_needs(self, name: str, wide: bool) -> Names:
        model = self.model
        if self.is_held(name):
            return frozenset([name])
        if name == "abundance" and model.reads_abundance:
            sizes = [part.abundance for part in model.parts if part.reports_present]
            return self.all_needs(sizes) | {"time", *(["part"] if model.parts[0].name else [])}
        if name in self.shared:
            return self._place_needs(name).union(*(self.step_needs(step, wide) for step in self.shared[name]))
        if name in model.derived:
            return self.of_derive(name).needs(model.derived[name].expr, wide)
        if name in model.parameters:
            needs = self.own_needs(model.parameters[name], wide)
        elif name in model.definitions:
            definition = model.definitions[name]
            needs = self.all_needs(definition.values, wide)
            if len(definition.values) > 1:
                needs |= self.all_needs(definition.indices) | ({c.INTERVAL} if self.per_interval(definition) else set())
        else:
            return self.variables.needs(name)
        if name in model.edges:
            edge = model.edges[name]
            needs = self._along(edge.index.name, needs | self.name_needs(edge.name, wide))
        return needs

    def is_held(self, name: str) -> bool:
        """Whether a grid gives the values of a name that is otherwise worked out."""
        computed = name in self.model.definitions or name in self.variables.lookups or self.variables.is_elapsed(name)
        return computed and name in self.grids

    def per_interval(self, definition: s.Definition) -> bool:
        by_time = len(definition.values) > 1 and definition.indices[0].name == "time" and bool(self.variables.animals)
        return by_time and len(definition.values) == len(self.variables.levels("time")) - 1

    def own_needs(self, parameter: Parameter, wide: bool = False) -> Names:
        """What a parameter depends on before it shares a row with others."""
        prior = parameter.prior.expressions if parameter.prior else []
        effect = c.effect_column(parameter.name)
        needs: set[str] = set()
        if self.has_individual_prior(parameter):
            needs |= {effect} | self.all_needs(prior, wide)
        else:
            effects = (c.effect_column(parameter.name, number) for number in itertools.count())
            for term in parameter.terms:
                if self.is_individual(term.random):
                    needs |= {next(effects)} | self.all_needs(term.atoms + term.by)
                else:
                    needs |= self.all_needs(term.expressions)
        if parameter.shared_over is not None and parameter.shared_over.name in needs:
            needs = set(self._along(parameter.shared_over.name, frozenset(needs)))
        values = [*self.fixes(parameter), *(parameter.starts if wide else ())]
        needs |= self.all_needs(expr for statement in values for expr in (statement.value, *statement.where))
        needs |= self._gemaco_needs(parameter, values)
        if wide:
            members = (member for order in self.model.orders for member in order.members)
            needs |= self.all_needs(e for member in members if member.name == parameter.name for e in member.where)
            needs |= self.all_needs(prior, wide)
        return frozenset(needs)

    def _gemaco_needs(self, parameter: Parameter, values: list[s.Value]) -> set[str]:
        phrases = [parameter.phrase] if parameter.phrase else []
        phrases += [parse_phrase(value.phrase, self.model.shortcuts) for value in values if value.phrase]
        effects = (part.effect for part in random_parts(parameter.phrase)) if parameter.phrase else ()
        needs = {c.effect_column(parameter.name, effect) for effect in effects if effect is not None}
        for keyword in (keyword for phrase in phrases for keyword in keywords(phrase)):
            needs |= {c.STEP, *_KEYWORD_NEEDS.get(keyword.word, ())}
            if keyword.word == "xind":
                needs.update(self.numbered_covariates(keyword.columns, keyword.span))
        return needs

    def numbered_covariates(self, columns: tuple[tuple[int, ...], ...], span: Span) -> list[str]:
        """GEMACO's `xind`: the animals' numeric covariates, counted in the order of the file."""
        table = self.variables.sources[0].table
        names = [name for name in table.places if not self.variables.is_factor(name)]
        numbers = [number for column in columns for number in column] or range(1, max(1, len(names)) + 1)
        if not all(1 <= number <= len(names) for number in numbers):
            message = f"the histories have {len(names)} numeric covariate(s); name them with `covariates`"
            raise InputError(message, span)
        return [names[number - 1] for number in numbers]

    def cell_needs(self, cell: s.Cell, wide: bool = False) -> Names:
        name = self.bare_parameter(cell)
        return self.own_needs(self.model.parameters[name], wide) if name else self.needs(cell.expr, wide)

    def step_number(self, step: Step) -> int:
        """Parts that use one structure have equal steps, which count as one."""
        return self._step_numbers[id(step)] if id(step) in self._step_numbers else self.model.steps.index(step)

    @functools.cached_property
    def _step_numbers(self) -> dict[int, int]:
        steps = self.model.steps
        return {id(step): steps.index(step) for step in steps}

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in self.__dict__.items() if key != "_step_numbers"}

    def step_needs(self, step: Step, wide: bool = False) -> Names:
        key = (self.step_number(step), wide)
        if key not in self._needs:
            cells = {cell for row in step.cells for cell in row if cell.expr is not None}
            needs = frozenset().union(*(self.cell_needs(cell, wide) for cell in cells)) - c.CELL_VARIABLES
            self._needs[key] = needs | {"interval"} if step.rates else needs
        return self._needs[key]

    def steps_needs(self, steps: Iterable[Step], wide: bool = False) -> Names:
        return frozenset().union(*(self.step_needs(step, wide) for step in steps))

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
        rows = {(self.step_number(step), row) for step, row, _ in places}
        wanted = {c.STEP: len(self.shared[name]) > 1, "from": len(rows) > 1, "to": len(places) > len(rows)}
        cell_needs = self.own_needs(self.model.parameters[name]) & c.CELL_VARIABLES
        if cell_needs & {c.ROW, c.COLUMN}:
            return c.CELL_VARIABLES
        return cell_needs | {side for side, needed in wanted.items() if needed}

    def of_derive(self, name: str) -> "Scope":
        """The scope with a derive's own grids, and those of the derives that it uses."""
        if name not in self._inner:
            derive = self.model.derived[name]
            grids = dict(self.grids)
            for use in s.mentions(derive.expr):
                if use.name in self.model.derived:
                    needs = self.name_needs(use.name)
                    grids |= {k: v for k, v in self.of_derive(use.name).grids.items() if k in needs}
            stated = {index.name: spread_values(self.variables, index) for index in derive.grid if index.levels}
            indices = [*derive.index_names, *self._index_names(self.behind(derive.expr))]
            self._inner[name] = self.with_grids(grids | stated, indices)
        return self._inner[name]

    def inside(self, reduction: s.Reduction) -> "Scope":
        """A reduction's own grids hold for those nested in it, which must not fall back on the data."""
        if not any(index.levels for index in reduction.over):
            return self
        if reduction not in self._inner:
            grids = dict(self._grid(index, reduction.function == "at") for index in reduction.over if index.levels)
            self._inner[reduction] = self.with_grids(self.grids | grids)
            self._inner[reduction]._open = self._open
        return self._inner[reduction]

    def column_of(self, index: s.Spread) -> str:
        """An attribute ranges over the states that have it, and `site` over the histories if those are of sites."""
        of_sites = self.model.parts and all(part.conditioning == "first_occasion" for part in self.model.parts)
        if index.name == "site" and of_sites and "site" not in self.model.variables:
            return "individual"
        side = self.variables.side_of(index.name)
        return index.name if side is None else side[0]

    def _grid(self, index: s.Spread, among_levels: bool) -> tuple[str, np.ndarray]:
        if index.name not in self.model.variables and index.name not in self.model.definitions:
            raise InputError(f"`{index.name}` is not a variable", index.span)
        values, side = spread_values(self.variables, index, among_levels), self.variables.side_of(index.name)
        if side is None:
            return index.name, values
        return side[0], np.flatnonzero(np.isin(side[1], values)).astype(float)

    def reach(self, reduction: s.Reduction, wide: bool = False) -> Reach:
        if (reduction, wide) not in self._reaches or self._open:
            scope = self.inside(reduction)
            over = frozenset(map(self.column_of, reduction.over))
            if "individual" in over and (not self.variables.animals or reduction.function in ("argmax", "at")):
                message = "`over individual` adds up or averages the animals or sites of histories"
                raise InputError(f"{message}; for a table, name the column that tells its rows apart", reduction.span)
            fitted = reduction in self._fitted_expressions
            reducer = Reducer(self.variables, reduction.function, over, frozenset(scope.grids), self.indices, fitted)
            self._reaches[reduction, wide] = reducer.reach(scope.needs(reduction.body, wide))
        return self._reaches[reduction, wide]
