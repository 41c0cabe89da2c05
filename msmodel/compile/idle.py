"""Statements that do not count. Each is told, since its writer believes that it does.

model/spec_models.py finds those about names that a model lacks. These are about names that it has.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from msmodel.compile.context.columns import Names
from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import match
from msmodel.compile.parameters.placed import Placed
from msmodel.compile.steps.matrices import UsedRows
from msmodel.errors import Kind, Note, Span
from msmodel.language import syntax as s
from msmodel.language.gemaco import keywords, parse_phrase
from msmodel.language.spec import in_library


def idle_statements(evaluator: Evaluator, placed: dict[str, Placed], steps: list[UsedRows]) -> list[Note]:
    found = [*_of_indices(evaluator), *_of_lists(evaluator, placed), *_of_missing_cells(evaluator, placed)]
    found += _of_observed_indices(evaluator)
    for parameter in placed.values():
        found += [*_of_values(evaluator, parameter), *_of_regression(evaluator, parameter)]
        found += _of_first_capture(evaluator, parameter, steps)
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
                if index.name in model.variables and not _varies(evaluator, scope.name_needs(definition.name), index):
                    yield f"this is the same at every `{index.name}`, so that index does nothing", index.span


def _varies(evaluator: Evaluator, needs: Names, index: s.Name) -> bool:
    """Whether what has these needs differs between the levels of an index, as it does through a site's height."""
    keys = evaluator.scope.needs(index)
    for frame, _ in evaluator.variables.populations:
        for need in needs & frame.columns.keys() if keys <= frame.columns.keys() else ():
            is_measurement = need not in evaluator.scope.indices and not any(
                frame.determines([other], need) for other in (evaluator.scope.indices - keys) & frame.columns.keys()
            )
            if is_measurement or frame.determines(keys, need):
                return True
    return keys <= needs


def _of_observed_indices(evaluator: Evaluator) -> Iterator[tuple[str, Span]]:
    """`count[site, year] ~ ...` may just name the rows, as in BUGS. `mass[sex] ~ normal(m, s)` expects more."""
    model, scope = evaluator.model, evaluator.scope
    for observed in model.observations:
        name, indices = observed.statement.name, observed.statement.indices
        frame = next((frame for frame, _ in evaluator.variables.populations if name in frame), None)
        if frame is None:
            continue  # a series
        needs = scope.all_needs(observed.expressions, wide=True)
        for summed in needs & model.summed.keys():
            needs |= scope.all_needs(model.summed[summed].statement.indices)
        columns = [index.name for index in indices if index.name in frame]
        names_rows = bool(columns) and frame.determines(columns, name)
        for index in indices:
            if index.name not in frame and index.name not in model.variables:
                yield f"`{index.name}` is not a column, so this index does nothing", index.span
            elif not names_rows and not _varies(evaluator, needs, index):
                message = f"`{name}` has the same distribution at every `{index.name}`, so that index does nothing"
                yield f"{message}; give it to a parameter instead", index.span


def _of_first_capture(evaluator: Evaluator, placed: Placed, steps: list[UsedRows]) -> Iterator[tuple[str, Span]]:
    """Under a phrase, detection has cells at first capture. The likelihood takes them as 1, whatever they hold."""
    if not placed.parameter.fixes or not any(used.cancels for used in steps):
        return
    counts = np.zeros(placed.rows.size, bool)
    cancels = counts.copy()
    for used in steps:
        cells = {cell.expr for row in used.step.cells for cell in row if cell.expr is not None}
        if any(placed.name in evaluator.scope.parameters_behind(expr) for expr in cells):
            shared = sorted(placed.rows.columns.keys() & used.contexts.columns.keys())
            found = match(placed.rows.matrix(shared), used.contexts.distinct(shared)[0].matrix(shared)) >= 0
            cancels, counts = (cancels | found, counts) if used.cancels else (cancels, counts | found)
    for fix in placed.parameter.fixes:
        chosen = placed.selects(evaluator, fix, placed.rows)
        is_one = isinstance(fix.value, s.Number) and fix.value.value == 1
        if (chosen & cancels).any() and not (chosen & counts).any() and not is_one:
            message = "a history starts at a sighting, so detection then is 1 and this line does not count"
            yield f"{message}; `conditional on first_occasion` models that occasion too", fix.span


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
