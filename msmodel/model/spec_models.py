"""All the candidates of a spec, built together so that a statement that none of them uses is caught."""

from collections.abc import Collection

from msmodel.data.header import Vocabulary
from msmodel.errors import Note, Problems, nearest
from msmodel.language import syntax as s
from msmodel.model.build import build_model
from msmodel.model.candidates import Candidates
from msmodel.model.distributions import is_discrete
from msmodel.model.graph import Model


def build_models(candidates: Candidates, columns: Collection[str], main_file: str) -> dict[str, Model]:
    problems = Problems()
    models: dict[str, Model] = {}
    for name, candidate in candidates.models.items():
        with problems.gather():
            models[name] = build_model(candidate, columns)
    problems.check()
    loose = {name: _unused_priors(model) for name, model in models.items()}
    needed = {parameter for name, model in models.items() for parameter in set(model.parameters) - loose[name]}
    for name, model in models.items():
        if spare := loose[name] & needed:
            model = models[name] = build_model(model.candidate, columns, spare)
        for unused in sorted(loose[name] - spare) if model.steps or model.observations else ():
            message = f"`{unused}` has a distribution, but is not a data column and nothing uses it"
            model.notes.append(Note(message + nearest(unused, columns), model.parameters[unused].span))
    in_use = {parameter for model in models.values() for parameter in model.parameters}
    in_use |= {order.name for model in models.values() for order in model.orders}
    in_use |= {f"sd({p.scale_of})" for model in models.values() for p in model.parameters.values() if p.scale_of}
    for model in models.values():
        for statement in model.idle:
            own = any(statement is written for written in model.candidate.own)
            if own or (statement.name not in in_use and statement.span.file in (main_file, "--given")):
                problems.add(_why_idle(statement, model), statement.span)
    problems.check()
    return models


def _unused_priors(model: Model) -> set[str]:
    """Parameters that are in the model only because they have a distribution."""
    roots = set(model.likelihood_expressions())
    used = {use.name for expr in roots for use in s.mentions(expr)} | set(model.derived)
    used = model.reached_from(used)
    return {
        name
        for name, parameter in model.parameters.items()
        if name not in used and parameter.prior and not parameter.scale_of
    }


def _why_idle(statement: s.Statement, model: Model) -> str:
    name = statement.name
    if isinstance(statement, s.Correlate):
        return f"`correlate` needs `random({statement.over.name})` in the formula of each parameter that it names"
    if isinstance(statement, s.Order):
        name = next(member.name for member in statement.members if member.name not in model.parameters)
    for step in model.steps:
        letters = sorted({cell.text for row in step.cells for cell in row if cell.kind == "bare"})
        if name in letters:
            return f"`{name}` is only a label, since the step has a GEMACO phrase; write `{step.name}` here"
        if name == step.name and letters:
            return f"`{name}` is a step; write its parameter `{letters[0]}` here, or give it a `gemaco` phrase"
    return f"`{name}` is not a parameter of this model{nearest(name, model.parameters)}"


def vocabulary(candidates: Candidates) -> Vocabulary:
    names: set[str] = set()
    declared: set[str] = set()
    statements = {id(st): st for candidate in candidates.models.values() for st in candidate.statements}
    for statement in statements.values():
        expressions: list[s.Expr | None] = []
        if isinstance(statement, s.StepBlock):
            cells = [cell for row in statement.rows for cell in row.cells] + [a.cell for a in statement.arrows]
            expressions = [cell.expr for cell in cells]
            declared |= {cell.text for cell in cells if cell.kind == "bare"}
        elif isinstance(statement, s.Formula):
            expressions = [atom for term in statement.terms for atom in term.expressions]
        elif isinstance(statement, s.Definition):
            expressions = [*statement.values, *statement.indices]
        elif isinstance(statement, s.Derive):
            expressions = [statement.expr, *statement.pooling]
            names |= {index.name for index in statement.grid}
        elif isinstance(statement, s.Value):
            expressions = [statement.value, *statement.where]
        elif isinstance(statement, s.Prior):
            expressions = [*statement.arguments, *statement.bounds, *statement.indices, *statement.where]
            names.add(statement.name)
            # `N ~ uniform(...)` beside a column `n` is a parameter; `count ~ poisson(...)` beside `Count` is data.
            discrete = is_discrete(statement.family.name)
            declared |= {statement.name} if statement.indices or (len(statement.name) == 1 and not discrete) else set()
        elif isinstance(statement, s.Index):
            names.add(statement.name)
        elif isinstance(statement, s.Conditioning) and statement.abundance is not None:
            declared.add(statement.abundance.name)
        if isinstance(statement, s.Formula | s.Definition | s.Derive | s.Link | s.Value):
            declared.add(statement.name)
        for node in (node for expr in expressions if expr for node in s.walk(expr)):
            names |= {node.name} if isinstance(node, s.Name | s.Selector) else set()
            names |= {node.index.name} if isinstance(node, s.Lag) else set()
            names |= {index.name for index in node.over} if isinstance(node, s.Reduction) else set()
    return Vocabulary(frozenset(names), frozenset(names - declared))
