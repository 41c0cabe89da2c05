"""The cells that exist: for each parameter, the contexts in which the model uses it."""

from collections.abc import Iterator

import numpy as np

from msmodel.compile.context.dependencies import CELL_VARIABLES
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame, stack
from msmodel.compile.likelihood.chains import chain_needs, contexts_of, leading_to, opening_routes
from msmodel.compile.likelihood.step_matrices import cell_frames
from msmodel.language import syntax as s
from msmodel.model.steps import Step


def existing_rows(evaluator: Evaluator, animals: Frame) -> Iterator[tuple[Step, Frame, list[int]]]:
    """Each step with contexts in which it applies, and the rows of its grid that matter there."""
    model, histories = evaluator.model, evaluator.variables.histories
    assert histories is not None
    events = model.chain("event")
    routes = opening_routes(events)
    for step in model.steps:
        every = list(range(len(step.rows)))
        needs = chain_needs(evaluator, [step], wide=True)
        uses = [(step.kind, every)]
        own = animals
        if step.kind == "event":
            place = events.index(step)
            uses = [("later", every), ("opening", sorted({row for route in routes for row in route[place]}))]
            uses += [("closing", sorted(leading_to(events, {histories.recovery})[place]))] if histories.recovery else []
        if step.name in model.parameters and model.parameters[step.name].phrase is not None:
            # E-SURGE counts every group at every occasion, and detection at first capture, whatever the data hold.
            uses = [(step.kind, every), *([("opening", every)] if step.kind == "event" else [])]
            own = animals.distinct(needs - {"group"} | {"@age0"})[0]
            own, _ = own.join(Frame({"group": evaluator.variables.levels("group")}))
            own, _ = own.join(Frame({"@first": np.arange(len(histories.occasions))}))
        for kind, rows in uses:
            contexts, _ = contexts_of(evaluator, own, kind, needs)
            if rows and contexts.size:
                yield step, contexts, rows


class Usage:
    def __init__(self, evaluator: Evaluator) -> None:
        self.scope, self.model = evaluator.scope, evaluator.model
        self._frames: dict[str, list[Frame]] = {}
        self._defined: dict[str, list[Frame]] = {}

    def visit_step(self, step: Step, contexts: Frame, rows: list[int]) -> None:
        for cell, at, frame, inverse in cell_frames(self.scope, step, contexts, rows, wide=True):
            name = self.scope.bare_parameter(cell)
            if name in self.scope.shared:
                # Its value also depends on whatever the rest of its row does.
                frame = frame.take((inverse[:, None] * len(at) + np.arange(len(at))).ravel())
                frame = frame.assign(contexts.take(np.repeat(np.arange(contexts.size), len(at))).columns)
            self.visit(cell.expr, frame)

    def visit(self, expr: s.Expr | None, frame: Frame) -> None:
        if isinstance(expr, s.Call):
            for argument in expr.arguments:
                self.visit(argument, frame)
        elif isinstance(expr, s.Reduction):
            self.visit(expr.body, self.scope.expand(expr, frame, wide=True)[0])
        elif isinstance(expr, s.Name) and ("visited", expr.name) not in frame.cache:
            frame.cache["visited", expr.name] = True
            if expr.name in self.model.parameters:
                needs = self.scope.name_needs(expr.name, wide=True)
                self._frames.setdefault(expr.name, []).append(frame.distinct(needs | CELL_VARIABLES)[0])
                for name in sorted(needs - frame.columns.keys() - CELL_VARIABLES - {"@interval"}):
                    if not name.startswith("@z:") and name not in self._own_index(expr.name):
                        self.scope.variables.column(name, frame, expr.span)
            elif expr.name in self.model.definitions:
                self._defined.setdefault(expr.name, []).append(frame.distinct(self.scope.name_needs(expr.name))[0])
            for value in self.model.meaning(expr.name):
                self.visit(value, frame)

    def _own_index(self, name: str) -> list[str]:
        parameter = self.model.parameters[name]
        is_shares = parameter.prior is not None and parameter.prior.family.name == "dirichlet"
        return [index.name for index in parameter.indices[-1:] if is_shares]

    def rows(self) -> dict[str, Frame]:
        """For parameters and the definitions in use. A hierarchy exists wherever its members do."""
        found = {}
        for name in (name for name in self.model.order if name in self.model.parameters):
            parameter = self.model.parameters[name]
            in_cell = any(name in self.scope.parameters_behind(expr) for expr in self.model.cell_expressions())
            if name in self._frames:
                rows = stack(self._frames[name])
                rows = rows.distinct(rows.columns)[0]
            elif in_cell:
                rows = Frame(dict.fromkeys(self.scope.name_needs(name, wide=True) | CELL_VARIABLES, np.zeros(0)))
            else:
                rows = self.scope.domain(self.scope.name_needs(name, wide=True), parameter.span)
            found[name] = rows
            for expr in parameter.prior.expressions if parameter.prior else ():
                self.visit(expr, rows)
        return found | {name: stack(frames) for name, frames in self._defined.items()}
