"""Statements that do not count. Each is told, since its writer believes that it does.

model/spec_models.py finds those about names that a model lacks. These are about names that it has.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.parameters.placed import Placed
from msmodel.errors import Kind, Note, Span
from msmodel.language import syntax as s
from msmodel.language.gemaco import keywords, parse_phrase
from msmodel.language.spec import in_library


def idle_statements(evaluator: Evaluator, placed: dict[str, Placed]) -> list[Note]:
    found = [*_of_indices(evaluator), *_of_lists(evaluator, placed), *_of_missing_cells(evaluator, placed)]
    for parameter in placed.values():
        found += [*_of_values(evaluator, parameter), *_of_regression(evaluator, parameter)]
    return [Note(Kind.SPEC, message, span) for message, span in found if not in_library(span)]


def _of_indices(evaluator: Evaluator) -> Iterator[tuple[str, Span]]:
    model, scope = evaluator.model, evaluator.scope
    used = set(model.mentioned | scope.indices)
    used |= {index for derive in model.derived.values() for index in derive.index_names}
    used |= {index.name for item in model.observations for index in item.statement.indices}
    behind = (node for derive in model.derived.values() for node in scope.behind(derive.expr))
    used |= {index.name for node in behind if isinstance(node, s.Reduction) for index in node.over}
    starts = {name for chain in model.chains.values() for name in chain.starts}
    for index in model.candidate.each(s.Index):
        if index.name not in used and index.name not in model.others_use:
            yield f"nothing varies with `{index.name}`, so this index is not used", index.span
    for definition in (one for one in model.definitions.values() if one.name not in starts):
        if len(definition.values) == 1 and definition.name in model.mentioned and definition.name not in model.edges:
            for index in definition.indices:
                if index.name in model.variables and not scope.needs(index) <= scope.name_needs(definition.name):
                    yield f"this is the same at every `{index.name}`, so that index does nothing", index.span


def _of_missing_cells(evaluator: Evaluator, placed: dict[str, Placed]) -> Iterator[tuple[str, Span]]:
    """A line about a step has a copy for each of its letters, and counts if it reaches any of them."""
    copies: dict[tuple[Span, s.Value], list[Placed]] = {}
    for on_tape in placed.values():
        for statement in on_tape.parameter.fixes + on_tape.parameter.starts:
            copies.setdefault((statement.span, replace(statement, name="")), []).append(on_tape)
    for (span, statement), letters in copies.items():
        reaches = any(letter.selects(evaluator, statement, letter.rows).any() for letter in letters)
        if not reaches and not _is_first_detection(evaluator, statement):
            names = " or ".join(dict.fromkeys(f"`{letter.name}`" for letter in letters))
            yield f"this {'fixes' if statement.role == 'fix' else 'starts'} no cell of {names} that exists", span


def _is_first_detection(evaluator: Evaluator, statement: s.Value) -> bool:
    """E-SURGE's `fix detection = 1 at gemaco "firste"` says what holds here anyway, given first capture."""
    if statement.phrase is None or not isinstance(statement.value, s.Number) or statement.value.value != 1:
        return False
    words = keywords(parse_phrase(statement.phrase, evaluator.model.shortcuts))
    return any(word.word == "firste" or (word.word, word.columns) == ("a", ((1,),)) for word in words)


def _of_values(evaluator: Evaluator, placed: Placed) -> Iterator[tuple[str, Span]]:
    parameter, name = placed.parameter, placed.name
    for statement in parameter.fixes + parameter.starts:
        if evaluator.scope.use_given or not placed.selects(evaluator, statement, placed.rows).any():
            continue
        if statement.role == "start" and not placed.selects(evaluator, statement, placed.free_rows).any():
            yield f"every cell of `{name}` that this would start is fixed", statement.span
        elif statement.role == "fix" and not statement.where and not statement.phrase and len(parameter.fixes) > 1:
            narrower = [
                placed.selects(evaluator, fix, placed.rows) for fix in parameter.fixes if fix.where or fix.phrase
            ]
            if np.any(narrower, axis=0).all():
                yield f"other lines fix every cell of `{name}`, so this one does not count", statement.span


def _of_regression(evaluator: Evaluator, placed: Placed) -> Iterator[tuple[str, Span]]:
    """A model's own `fix` is meant to overrule what all the models share."""
    parameter, candidate = placed.parameter, evaluator.model.candidate
    if placed.free_rows.size or parameter.correlates or evaluator.scope.use_given:
        return
    why = f"every cell of `{placed.name}` is fixed" if placed.rows.size else f"the data never reach `{placed.name}`"
    priors = [prior.statement for prior in (parameter.prior, *parameter.coefficient_priors) if prior]
    overruled = any(fix in candidate.own for fix in parameter.fixes)
    for statement in (parameter.formula, *priors) if not parameter.scale_of else ():
        if statement is not None and (statement in candidate.own or not overruled):
            what = "prior" if isinstance(statement, s.Prior) else "phrase" if parameter.phrase else "formula"
            yield f"this {what} does not count, since {why}", statement.span


def _of_lists(evaluator: Evaluator, placed: dict[str, Placed]) -> Iterator[tuple[str, Span]]:
    """A list with a value for each occasion, read only by transitions, may have been meant to line up otherwise."""
    scope, variables = evaluator.scope, evaluator.variables
    times = variables.levels("time") if variables.animals else np.zeros(0)
    for name, definition in evaluator.model.definitions.items():
        if len(definition.values) != len(times) or [index.name for index in definition.indices] != ["time"]:
            continue
        if any(getattr(node, "name", "") == name for lead in evaluator.model.leads for node in scope.behind(lead.body)):
            continue  # `x[time + 1]` reads it
        readers = [scope.existing[name]] if name in scope.existing else []
        for on_tape in placed.values():
            behind = (node for expr in on_tape.parameter.data_expressions() for node in scope.behind(expr))
            if any(isinstance(node, s.Name | s.Selector) and node.name == name for node in behind):
                readers.append(on_tape.rows)
        if readers and all("time" in rows and times[-1] not in rows["time"] for rows in readers):
            last = variables.level("time", times[-1])
            message = f"the last value of `{name}`, for time {last}, is not used: an interval takes the value of the"
            yield f"{message} occasion that starts it", definition.values[-1].span
