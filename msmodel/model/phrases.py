"""Statements about a whole step, as E-SURGE's users write them, turned into statements about parameters.

transition S { a - *; - b *; - - * }     S: gemaco "f"      the letters are labels of one parameter, S
transition S { (phi ^ interval) *; - * } S: gemaco "t"      the phrase is that of phi, which keeps its name
event E { * pA -; * - pB; * - - }        fix E = 1 at ...   with no phrase, this fixes pA and pB, each by itself
"""

from dataclasses import replace

from msmodel.errors import InputError, Kind, Note, nearest
from msmodel.language import syntax as s
from msmodel.language.gemaco import Keyword, Part, keywords, parse_phrase
from msmodel.language.spec import in_library
from msmodel.model.graph import Model
from msmodel.model.steps import Step

_ABOUT_PARAMETERS = (s.Formula, s.Link, s.Value, s.Prior)
_ABOUT_CELLS = ("f", "to", "d", "od", "ld", "ud")


def attach_phrases(model: Model) -> dict[str, Part]:
    """The phrase of each parameter that has one. The model's steps and statements are rewritten to suit."""
    phrases: dict[str, Part] = {}
    for formula in model.candidate.each(s.Formula):
        if formula.phrase is not None:
            phrase = parse_phrase(formula.phrase, model.shortcuts)
            if (name := _attach(model, formula, phrase)) is not None:
                phrases[name] = phrase
    in_cells = {use.name for expr in model.cell_expressions() for use in s.mentions(expr)}
    for step in model.steps:
        values = [value for value in model.candidate.each(s.Value) if value.name == step.name]
        if values and step.name not in in_cells and not step.phrased and _letters(model, step):
            phrases |= _set_letters(model, step, values)
    return phrases


def _attach(model: Model, formula: s.Formula, phrase: Part) -> str | None:
    """Returns the parameter that gets the phrase; none if a model's own formula replaces it."""
    step = _step_of(model, formula)
    letters = list(dict.fromkeys(_letters(model, step).values())) if step.name == formula.name else [formula.name]
    if not letters:
        if all(cell.kind != "expression" for row in step.cells for cell in row):
            # E-SURGE wants a phrase even for a step that has nothing to estimate, so its usual ones pass.
            if any(keyword.word not in ("i", "firste", "nexte") for keyword in keywords(phrase)):
                model.notes.append(
                    Note(Kind.SPEC, f"`{step.title}` has no letter, so this phrase does nothing", formula.span)
                )
            return step.name
        message = f"`{step.title}` has no letter for a phrase to model"
        raise InputError(f"{message}; a cell needs just one parameter, as `(phi ^ interval)` has", formula.span)
    others = [other for other in model.steps if other is not step and _names_in(model, other) & set(letters)]
    in_expressions = any(cell.kind != "bare" for cell in _letters(model, step))
    only_labels = step.name == formula.name and not in_expressions and not (others and in_library(step.span))
    if only_labels or (len(letters) > 1 and not others):
        _relabel(model, step)
        return step.name
    of_cells = any(keyword.word in _ABOUT_CELLS for keyword in keywords(phrase))
    if others and (len(letters) > 1 or of_cells or any(other.kind != step.kind for other in others)):
        shared = next(letter for letter in letters if letter in _names_in(model, others[0]))
        message = f"`{shared}` also stands in `{others[0].title}`, which this phrase cannot describe"
        raise InputError(f"{message}; write a formula, as in `{shared}: time`", formula.span)
    if not _displace_formula(model, formula, letters[0]):
        return None
    _rename_statements(model, step.name, letters)
    _replace_step(model, step, replace(step, phrased=letters[0]))
    return letters[0]


def _step_of(model: Model, formula: s.Formula) -> Step:
    """The step of that name, or else the one that has a parameter of that name."""
    steps = [step for step in model.steps if step.name == formula.name]
    steps = steps or [step for step in model.steps if formula.name in _letters(model, step).values()]
    if len(steps) != 1:
        names = [step.name for step in model.steps if step.name]
        hint = nearest(formula.name, names) or ", as in `transition survival { ... }`"
        raise InputError(f"a GEMACO phrase needs one step called `{formula.name}`{hint}", formula.span)
    if steps[0].phrased:
        raise InputError(f"`{steps[0].title}` already has a phrase", formula.span)
    return steps[0]


def _letters(model: Model, step: Step) -> dict[s.Cell, str]:
    """The cells that a phrase models, each with its name. Beside bare names, the one expression is `(x ^ interval)`."""
    cells = dict.fromkeys(cell for row in step.cells for cell in row)
    has_bare = any(cell.kind == "bare" for cell in cells)
    known = {*model.variables, *(definition.name for definition in model.candidate.each(s.Definition))}
    letters = {}
    for cell in cells:
        if cell.kind == "bare" and cell.expr is not None:
            letters[cell] = s.mentions(cell.expr)[0].name
        elif cell.kind == "expression" and cell.expr is not None:
            names = {use.name for use in s.mentions(cell.expr)}
            if len(names - known) == 1 and (not has_bare or "interval" in names):
                letters[cell] = (names - known).pop()
    return letters


def _names_in(model: Model, step: Step) -> set[str]:
    """In its cells, and in the definitions behind them."""
    definitions = {definition.name: definition.values for definition in model.candidate.each(s.Definition)}
    pending, names = [cell.expr for row in step.cells for cell in row if cell.expr is not None], set()
    for use in (use for expr in pending for use in s.mentions(expr)):
        if use.name not in names:
            names.add(use.name)
            pending += definitions.get(use.name, ())
    return names


def _relabel(model: Model, step: Step) -> None:
    """Makes all its letters one parameter, named for the step."""
    letters = _letters(model, step)
    for other in model.steps:
        labels = _letters(model, other) if other is step or _has_phrase(model, other) else {}
        kept = (cell.expr for row in other.cells for cell in row if cell.expr is not None and cell not in labels)
        for use in (use for expr in kept for use in s.mentions(expr)):
            if use.name == step.name:
                raise InputError(f"`{use.name}` is the name of a step with a phrase; rename one of them", use.span)

    def relabelled(cell: s.Cell) -> s.Cell:
        if cell not in letters or cell.expr is None:
            return cell
        return replace(cell, expr=_renamed(cell.expr, letters[cell], s.Name(step.name, span=step.span)))

    cells = tuple(tuple(map(relabelled, row)) for row in step.cells)
    _replace_step(model, step, replace(step, cells=cells, phrased=step.name))


def _has_phrase(model: Model, step: Step) -> bool:
    return any(formula.name == step.name and formula.phrase for formula in model.candidate.each(s.Formula))


def _renamed(expr: s.Expr, old: str, new: s.Name) -> s.Expr:
    if isinstance(expr, s.Call):
        return replace(expr, arguments=tuple(_renamed(argument, old, new) for argument in expr.arguments))
    if isinstance(expr, s.Reduction | s.Lag):
        return replace(expr, body=_renamed(expr.body, old, new))
    return new if isinstance(expr, s.Name) and expr.name == old else expr


def _replace_step(model: Model, old: Step, new: Step) -> None:
    for part in model.parts:
        part.steps[:] = [new if step is old else step for step in part.steps]


def _displace_formula(model: Model, phrase: s.Formula, name: str) -> bool:
    """A parameter cannot have both a formula and its step's phrase. Returns whether it is the phrase that holds."""
    candidate = model.candidate
    formula = next((one for one in candidate.each(s.Formula) if one.name == name and one is not phrase), None)
    if formula is None:
        return True
    phrase_is_own, formula_is_own = (any(one is written for written in candidate.own) for one in (phrase, formula))
    if phrase_is_own == formula_is_own and not in_library(formula.span):
        raise InputError(f"this phrase is about `{name}`, which has a formula on line {formula.span.line}", phrase.span)
    dropped = phrase if formula_is_own else formula
    model.candidate = replace(candidate, statements=tuple(one for one in candidate.statements if one is not dropped))
    return dropped is formula


def _rename_statements(model: Model, step: str, names: list[str]) -> None:
    """What is said of the step is said of each of these parameters. A `derive` may have the step's name too."""
    statements: list[s.Statement] = []
    for statement in model.candidate.statements:
        if statement.name == step and isinstance(statement, _ABOUT_PARAMETERS):
            statements += [replace(statement, name=name) for name in names]
        else:
            statements.append(statement)
    model.candidate = replace(model.candidate, statements=tuple(statements))


def _set_letters(model: Model, step: Step, values: list[s.Value]) -> dict[str, Part]:
    """`fix`, `given` or `start` on a step that has no phrase. Returns the phrase that this implies, if any."""
    by_cell = _letters(model, step)
    letters = list(dict.fromkeys(by_cell.values()))
    elsewhere = {name for other in model.steps if other is not step for name in _names_in(model, other)}
    stated = {statement.name for statement in model.candidate.statements if not isinstance(statement, s.StepBlock)}
    is_fixed_whole = any(value.role == "fix" and value.value and not (value.where or value.phrase) for value in values)
    is_one_constant = len(letters) == 1 and letters[0] not in elsewhere | stated
    if all(cell.kind == "bare" for cell in by_cell) and (is_fixed_whole or is_one_constant):
        _relabel(model, step)  # nothing is merged by that
        return {step.name: Keyword("i", span=values[0].span)}
    if shared := [letter for letter in letters if letter in elsewhere]:
        message = f"`{shared[0]}` stands in another step too, so `{step.name}` cannot be set"
        raise InputError(f"{message} alone; name the parameter here, or give the step a phrase", values[0].span)
    _rename_statements(model, step.name, letters)
    return {}
