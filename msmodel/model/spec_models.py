"""All the candidates of a spec, built together so that a statement that none of them uses is caught."""

from collections.abc import Collection

from msmodel.data.cells.header import Vocabulary
from msmodel.errors import Kind, Note, Problems, nearest
from msmodel.language import syntax as s
from msmodel.language.spec import in_library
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
            model.notes.append(Note(Kind.SPEC, message + nearest(unused, columns), model.parameters[unused].span))
    observed = ((model, item) for model in models.values() if model.parts for item in model.observations)
    measured = frozenset(item.statement.name for model, item in observed if model.depends_on_state(item))
    for model in models.values():
        model.measured = measured
    in_use = {parameter for model in models.values() for parameter in model.parameters}
    in_use |= {order.name for model in models.values() for order in model.orders}
    in_use |= {alias for model in models.values() for p in model.parameters.values() for alias in p.aliases}
    mentioned = frozenset().union(*(model.mentioned | model.lagged_indices for model in models.values()))
    for model in models.values():
        model.others_use = mentioned
        for statement in model.idle:
            is_written = any(statement is written for written in model.candidate.own)
            if is_written or (statement.name not in in_use and statement.span.file in (main_file, "--given")):
                problems.add(_why_idle(statement, model), statement.span)
            elif statement.name not in in_use and not in_library(statement.span):  # other specs may include its file
                model.notes.append(
                    Note(Kind.SPEC, f"this does not count: {_why_idle(statement, model)}", statement.span)
                )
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
    """The names that may be columns of the data, which lets a header match them in any case."""
    names: set[str] = set()
    declared: set[str] = set()
    statements = {id(st): st for candidate in candidates.models.values() for st in candidate.statements}
    for statement in statements.values():
        names |= _names_used(statement)
        declared |= _names_declared(statement)
        if in_library(statement.span):  # whoever wrote a structure's `S` did not mean this file's column `s`
            indices = {index.name for index in getattr(statement, "indices", ())}
            uses = (use for expr in expressions_in(statement) if expr for use in s.walk(expr))
            declared |= {use.name for use in uses if isinstance(use, s.Name)} - indices
    priors = [statement for statement in statements.values() if isinstance(statement, s.Prior)]
    has_abundance = any(prior.indices and prior.name != "count" and is_discrete(prior.family.name) for prior in priors)
    return Vocabulary(frozenset(names), frozenset(names - declared), has_abundance)


def expressions_in(statement: s.Statement) -> list[s.Expr | None]:
    if isinstance(statement, s.StepBlock):
        return [cell.expr for cell in _cells(statement)]
    if isinstance(statement, s.Formula):
        return [atom for term in statement.terms for atom in term.expressions]
    if isinstance(statement, s.Definition):
        return [*statement.values, *statement.indices]
    if isinstance(statement, s.Derive):
        return [statement.expr, *statement.pooling]
    if isinstance(statement, s.Value):
        return [statement.value, *statement.where]
    if isinstance(statement, s.Prior):
        return [*statement.arguments, *statement.bounds, *statement.indices, *statement.where]
    return []


def _cells(block: s.StepBlock) -> list[s.Cell]:
    return [cell for row in block.rows for cell in row.cells] + [arrow.cell for arrow in block.arrows]


def _names_used(statement: s.Statement) -> set[str]:
    names: set[str] = set()
    if isinstance(statement, s.Prior | s.Index):
        names.add(statement.name)
    elif isinstance(statement, s.Derive):
        names.update(index.name for index in statement.grid)
    for node in (node for expr in expressions_in(statement) if expr for node in s.walk(expr)):
        if isinstance(node, s.Name | s.Selector):
            names.add(node.name)
        elif isinstance(node, s.Lag):
            names.add(node.index.name)
        elif isinstance(node, s.Reduction):
            names.update(index.name for index in node.over)
    return names


def _names_declared(statement: s.Statement) -> set[str]:
    """Those that it shows to be the spec's own, and so not columns."""
    if isinstance(statement, s.StepBlock):
        return {cell.text for cell in _cells(statement) if cell.kind == "bare"}
    if isinstance(statement, s.Formula | s.Definition | s.Derive | s.Link | s.Value):
        return {statement.name}
    if isinstance(statement, s.Conditioning) and statement.abundance is not None:
        return {statement.abundance.name}
    if isinstance(statement, s.Prior):
        # `N ~ uniform(...)` beside a column `n` is a parameter; `count ~ poisson(...)` beside `Count` is data.
        is_letter = len(statement.name) == 1 and not is_discrete(statement.family.name)
        if statement.indices or is_letter:
            return {statement.name}
    return set()
