"""A list of words, such as `rain[time] = dry, wet, dry`, is a factor. Its words become places among its labels."""

from collections.abc import Iterator
from dataclasses import replace

from msmodel.errors import InputError, Kind, Note, nearest
from msmodel.language import syntax as s
from msmodel.model.graph import Model


def code_word_lists(model: Model) -> None:
    """Only where data must stand, as in a formula: in a cell, `b[time] = early, early, late` lists parameters."""
    as_data = _reached(model, list(_data_names(model)))
    known = {*model.variables, *model.definitions}
    for name, definition in model.definitions.items():
        words = [value for value in definition.values if isinstance(value, s.Name) and value.name not in known]
        if name not in as_data or len(definition.values) < 2:
            continue
        spellings: dict[str, str] = {}
        for word in words:
            if word.name == "NA":
                raise InputError(f"a list cannot have a missing value; give `{name}` one here", word.span)
            if (usual := spellings.setdefault(word.name.casefold(), word.name)) != word.name:
                message = f"`{usual}` and `{word.name}` are two levels of `{name}`"
                model.notes.append(Note(Kind.SPEC, message, word.span))
        if len(words) < len(definition.values):
            continue
        labels = model.word_lists[name] = list(dict.fromkeys(word.name for word in words))
        codes = tuple(s.Number(float(labels.index(word.name)), span=word.span) for word in words)
        model.definitions[name] = replace(definition, values=codes)
        if len(labels) == len(words):
            message = f"no column is called `{labels[0]}`, so `{name}` is a factor with {len(labels)} levels"
            model.notes.append(Note(Kind.SPEC, message + nearest(labels[0], model.variables), words[0].span))
    if model.word_lists:
        _refuse_reductions(model)


def _refuse_reductions(model: Model) -> None:
    """The words follow the list's own index, so a sum over them would only repeat each of its values."""
    roots = [*model.likelihood_expressions()]
    roots += [expr for name in (*model.definitions, *model.derived) for expr in model.meaning(name)]
    for node in (node for root in roots for node in s.walk(root) if isinstance(node, s.Reduction)):
        for index in (index for index in node.over if index.name in model.word_lists and not index.levels):
            example = f"(phi at {index.name}({model.word_lists[index.name][0]}))"
            raise InputError(f"`{index.name}` is a list of words; name each level, as in `{example}`", index.span)


def _data_names(model: Model) -> Iterator[str]:
    """The names in formulas, selectors and indices."""
    candidate = model.candidate
    terms = (term for formula in candidate.each(s.Formula) for term in formula.terms)
    yield from (use.name for term in terms for expr in term.expressions for use in s.mentions(expr))
    roots = [*model.likelihood_expressions()]
    roots += [expr for name in (*model.definitions, *model.derived) for expr in model.meaning(name)]
    roots += [expr for value in candidate.each(s.Value) for expr in (value.value, *value.where) if expr]
    for node in (node for root in roots for node in s.walk(root)):
        if isinstance(node, s.Selector):
            yield node.name
        elif isinstance(node, s.Reduction):
            yield from (index.name for index in node.over)
    yield from (index.name for prior in candidate.each(s.Prior) for index in prior.indices)
    yield from (index.name for derive in model.derived.values() for index in derive.grid)


def _reached(model: Model, names: list[str]) -> set[str]:
    found: set[str] = set()
    for name in names:
        if name not in found:
            found.add(name)
            names += [use.name for expr in model.meaning(name) for use in s.mentions(expr)]
    return found
