"""The cells that exist: for each parameter, the contexts in which the likelihood uses it."""

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.domains import at_edge, at_level, domain, expand, shifted
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, stack
from msmodel.language import syntax as s
from msmodel.model.parameters import Parameter


class UsedCells:
    """Each term shows it the expressions that it will evaluate, and where."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.scope, self.model = evaluator, evaluator.scope, evaluator.model
        self._frames: dict[str, list[Frame]] = {}
        self._occasions: dict[str, list[Frame]] = {}
        self._unrolled: dict[str, set[tuple[object, ...]]] = {}
        self._key = object()
        self.tracked = self._reduced_over() & {"time", "age", "cohort", "visit"}

    def _reduced_over(self) -> frozenset[str]:
        model = self.model
        roots = [expr for name in (*model.definitions, *model.derived) for expr in model.meaning(name)]
        nodes = (node for root in [*roots, *set(model.cell_expressions())] for node in s.walk(root))
        names = {
            index.name for node in nodes if isinstance(node, s.Reduction) for index in node.over if not index.levels
        }
        if "individual" in names:  # each animal's series are read on the occasions that the model uses
            names.add("time")
        return frozenset(names | {p.shared_over.name for p in model.parameters.values() if p.shared_over})

    def note_occasions(self, expr: s.Expr, contexts: Frame) -> None:
        """When a step uses its parameters, which a reduction must know even of those that are constant."""
        for name in self.scope.parameters_behind(expr) if self.tracked else ():
            self._occasions.setdefault(name, []).append(contexts.distinct(self.tracked)[0])

    def visit(self, expr: s.Expr | None, frame: Frame) -> None:
        if isinstance(expr, s.Call):
            for argument in expr.arguments:
                self.visit(argument, frame)
        elif isinstance(expr, s.Reduction):
            self.visit(expr.body, expand(self.scope, expr, frame, wide=True))
        elif isinstance(expr, s.Lag):
            self.visit(expr.body, shifted(self.scope, expr, frame)[0])
        elif isinstance(expr, s.Name) and (self._key, expr.name) not in frame.cache:
            frame.cache[self._key, expr.name] = True
            if expr.name in self.model.edges:
                self._visit_recursion(expr, frame)
            else:
                self._visit_name(expr, frame)
                for value in self.model.meaning(expr.name):
                    self.visit(value, frame)

    def _visit_name(self, use: s.Name, frame: Frame) -> None:
        scope, name = self.scope, use.name
        if name in self.model.parameters:
            needs = scope.name_needs(name, wide=True)
            self._frames.setdefault(name, []).append(frame.distinct(needs | c.CELL_VARIABLES)[0])
            absent = c.without_effects(needs) - frame.columns.keys() - c.CELL_VARIABLES - {c.INTERVAL}
            for need in sorted(absent - _own_index(self.model.parameters[name])):
                scope.variables.column(need, frame, use.span)  # raises, and says why
        elif name in self.model.definitions:
            self._frames.setdefault(name, []).append(frame.distinct(scope.name_needs(name))[0])

    def _visit_recursion(self, use: s.Name, frame: Frame) -> None:
        """A recursion exists at every level of its index, whether or not the data reach that far."""
        scope, edge = self.scope, self.model.edges[use.name]
        index, needs = edge.index.name, scope.name_needs(use.name, wide=True)
        if use.name in self.model.cycles:
            others = frame.distinct(needs - {index} | c.CELL_VARIABLES)[0]
            names = sorted(others.columns)
            keys = [(*names, *row) for row in np.nan_to_num(others.matrix(names), nan=np.inf).tolist()]
            seen = self._unrolled.setdefault(use.name, set())
            others = others.take(np.array([key not in seen for key in keys], bool))
            seen.update(keys)
            if not others.size:
                return
            frame, _ = others.join(Frame({index: scope.variables.recursion_levels(index)}))
        frame = at_level(scope, frame, index, scope.variables.column(index, frame, use.span))
        on_edge = at_edge(scope, use.name, frame)
        self.visit(s.Name(edge.name, span=use.span), frame.take(on_edge))
        rest = frame.take(~on_edge)
        self._visit_name(use, rest)
        if use.name in self.model.definitions:
            expressions = list(self.model.definitions[use.name].values)
        else:
            prior = self.model.parameters[use.name].prior
            expressions = prior.expressions if prior else []
        for expr in expressions:
            self.visit(expr, rest)

    def occasions(self) -> dict[str, Frame]:
        return {name: stack(frames).distinct(self.tracked)[0] for name, frames in self._occasions.items()}

    def rows(self) -> dict[str, Frame]:
        """For parameters and the definitions in use. A hierarchy exists wherever its members do."""
        model, found = self.model, {}
        for name in (name for name in model.order if name in model.parameters):
            parameter = model.parameters[name]
            if name in model.edges and name not in self._frames:
                self.visit(s.Name(name, span=parameter.span), self._domain(parameter))
            found[name] = self._rows(parameter)
            for expr in parameter.prior.expressions if parameter.prior and name not in model.edges else ():
                self.visit(expr, found[name])
        for name, parameter in model.parameters.items():
            if name in model.cycles:  # a later member of its cycle may have needed more of it
                found[name] = self._rows(parameter)
            if parameter.scale_of:
                found[name] = found[parameter.scale_of].distinct(self.scope.name_needs(name))[0]
                if not found[name].columns:
                    found[name] = Frame()
        return found | {name: stack(frames) for name, frames in self._frames.items() if name in model.definitions}

    def _rows(self, parameter: Parameter) -> Frame:
        scope, name = self.scope, parameter.name
        if name in self._frames:
            rows = stack(self._frames[name])
            return rows.distinct(rows.columns)[0]
        if any(name in scope.parameters_behind(expr) for expr in set(self.model.cell_expressions())):
            return Frame(dict.fromkeys(scope.name_needs(name, wide=True) | c.CELL_VARIABLES, np.zeros(0)))
        return self._domain(parameter)

    def _domain(self, parameter: Parameter) -> Frame:
        return domain(self.scope, self.scope.name_needs(parameter.name, wide=True), parameter.span)


def _own_index(parameter: Parameter) -> set[str]:
    """A Dirichlet has a value at every level of its last index."""
    is_shares = parameter.prior is not None and parameter.prior.family.name == "dirichlet"
    return {parameter.indices[-1].name} if is_shares and parameter.indices else set()
