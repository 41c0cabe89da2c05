"""Terms of a formula that are legal, but are unlikely to mean what their writer meant."""

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.context.frames import Frame
from msmodel.compile.design.formulas import is_factor
from msmodel.errors import Kind, Note, listing
from msmodel.language import syntax as s
from msmodel.language.unparse import expr_text, levels_text, term_text
from msmodel.model.graph import TRANSFORMS
from msmodel.model.parameters import Parameter

_MOST_CODES, _MOST_OTHER_CODES = 10, 6  # counted from 0 or 1, and not


def formula_cautions(evaluator: Evaluator, parameter: Parameter, rows: Frame) -> list[Note]:
    """`rows` are all the parameter's cells, fixed ones included."""
    notes: list[Note | None] = []
    for term in parameter.terms if parameter.formula and rows.size else ():
        selectors = [atom for atom in term.expressions if isinstance(atom, s.Selector)]
        empty = [note for atom in selectors if (note := _empty_classes(evaluator, parameter.name, atom, rows))]
        notes += empty or [_empty_term(evaluator, parameter.name, selectors, rows)]
        for atom in term.atoms:
            notes.append(_to_before_movement(evaluator, parameter.name, atom))
            if not is_factor(evaluator, atom):
                notes += [_codes_as_slope(evaluator, atom), _trend_in_occasions(evaluator, atom)]
        if len(term.atoms) == 1 and not term.random and not evaluator.variables.dataset.planned:
            notes.append(_constant_term(evaluator, parameter.name, term.atoms[0], rows))
    return [note for note in notes if note is not None]


def dropped_terms(evaluator: Evaluator, parameter: Parameter, kept: set[int], said: list[Note]) -> list[Note]:
    """Variables that are left with no coefficient. `kept` are the places of the fixed terms that have one."""
    terms = [term for term in parameter.terms if not term.random]
    if evaluator.variables.dataset.planned:
        return []
    accounted = [atom for position in kept for atom in terms[position].atoms]
    accounted += [selector for fix in evaluator.scope.fixes(parameter) for selector in fix.where]
    known = {use.name for atom in accounted for use in s.walk(atom) if isinstance(use, s.Name | s.Selector)}
    notes = []
    for term in terms:
        uses = [use for atom in term.atoms for use in s.walk(atom) if isinstance(use, s.Name | s.Selector)]
        is_said = any(note.span == node.span for note in said for node in (*uses, *term.atoms))
        if not is_said and any(use.name not in {*known, "from", "to"} for use in uses):
            message = f"`{term_text(term)}` adds nothing to the terms before it, so it has no coefficient and its"
            notes.append(
                Note(Kind.SPEC, f"{message} effect on `{parameter.name}` is not estimated", term.atoms[0].span)
            )
            known |= {use.name for use in uses}
    return notes


def _empty_classes(evaluator: Evaluator, name: str, selector: s.Selector, rows: Frame) -> Note | None:
    present = set(evaluator.classes(selector, rows).tolist())
    empty = [members for number, members in enumerate(selector.classes) if number not in present]
    if not empty:
        return None
    classes = " or ".join(f"`{selector.name}({' '.join(map(levels_text, members))})`" for members in empty)
    values = np.unique(evaluator.column(selector, rows))
    levels = listing((evaluator.variables.level(selector.name, value) for value in values), 6)
    message = f"`{name}` has no cell in {classes}, which is left out; its {selector.name} is {levels}"
    return Note(Kind.SPEC, message, selector.span)


def _empty_term(evaluator: Evaluator, name: str, selectors: list[s.Selector], rows: Frame) -> Note | None:
    """Each selector has cells, but they share none, as `time(1):age(2..)` does if all are marked young."""
    if len(selectors) < 2 or np.all([evaluator.classes(selector, rows) >= 0 for selector in selectors], axis=0).any():
        return None
    message = f"`{name}` has no cell in `{':'.join(map(expr_text, selectors))}`, which is left out"
    return Note(Kind.SPEC, message, selectors[0].span)


def _constant_term(evaluator: Evaluator, name: str, atom: s.Expr, rows: Frame) -> Note | None:
    inner = atom.arguments[0] if isinstance(atom, s.Call) and atom.function in TRANSFORMS else atom
    if not isinstance(inner, s.Name) or inner.name in ("from", "to"):
        return None
    values = np.unique(evaluator.column(inner, rows))
    if len(values) > 1 or np.isnan(values).any():
        return None
    level = evaluator.variables.level(inner.name, values[0])
    return Note(Kind.SPEC, f"`{inner.name}` is {level} in every cell of `{name}`, so this term adds nothing", atom.span)


def _to_before_movement(evaluator: Evaluator, name: str, atom: s.Expr) -> Note | None:
    """In `use multistate`, `phi: to` reads as survival by destination, but the animal has not moved yet."""
    if "to" not in evaluator.scope.needs(atom):
        return None
    for part in evaluator.model.parts:
        steps = part.chain("transition")
        for position, step in enumerate(steps):
            stays = [step.rows[row] == step.columns[column] for row, column in step.cells_with(name)]
            if stays and all(stays) and any(later.is_movement for later in steps[position + 1 :]):
                message = f"`{name}` acts before the animal moves, so `{expr_text(atom)}` is about the state where the"
                return Note(Kind.SPEC, f"{message} interval starts, as `from` is, and not where it arrives", atom.span)
    return None


def _codes_as_slope(evaluator: Evaluator, atom: s.Expr) -> Note | None:
    variables = evaluator.variables
    if not isinstance(atom, s.Name) or atom.name not in variables.dataset.columns or atom.name in variables.lookups:
        return None
    if any(item.statement.name == atom.name for item in evaluator.model.observations):
        return None  # its distribution says that it is a number
    values = variables.levels(atom.name)
    if (
        len(values) < 3
        or (values % 1).any()
        or len(values) > (_MOST_CODES if values[0] in (0, 1) else _MOST_OTHER_CODES)
    ):
        return None
    levels = listing(variables.level(atom.name, value) for value in values)
    advice = f"write `factor({atom.name})` if they are codes, or `linear({atom.name})` to keep the slope"
    message = f"`{atom.name}` takes only the values {levels}, and is fitted as a slope; {advice}"
    return Note(Kind.SPEC, message, atom.span)


def _trend_in_occasions(evaluator: Evaluator, atom: s.Expr) -> Note | None:
    if "time" not in (node.name for node in s.walk(atom) if isinstance(node, s.Name)):
        return None
    for calendar in evaluator.variables.calendars:
        rates = calendar.histories.intervals / np.diff(calendar.times)
        if rates.size and np.ptp(rates) > 1e-6 * rates.max():
            message = f"`{expr_text(atom)}` goes by the labels of the occasions, and ignores the unequal intervals"
            return Note(Kind.SPEC, f"{message}; for a trend in real time, write `elapsed`", atom.span)
    return None
