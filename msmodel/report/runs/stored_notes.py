"""A fit's warnings in a stored run.

A fit is reused after comments, spacing and paths have changed, so a line number would go stale. A warning's place is
stored as an address in what the fit depends on: "the third node of the second `fix p`", or "row 12 of table 1".
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, fields, is_dataclass, replace
from typing import Any

from msmodel.data.dataset import Dataset
from msmodel.errors import Kind, Note, Span
from msmodel.language import syntax as s
from msmodel.model.graph import Model

Address = dict[str, Any]


def stored_note(note: Note, model: Any, dataset: Any) -> dict[str, Any]:
    stored = {"kind": note.kind, "message": note.message, "model": note.model, "subject": note.subject, "span": None}
    if note.span is None:
        return stored
    if not isinstance(model, Model):  # a BUGS model is fitted again after any change to its text
        return stored | {"span": str(note.span), "address": {"whole": asdict(note.span)}}
    address = _in_spec(note.span, model) or _in_data(note.span, dataset)
    return stored | {"span": str(note.span), "address": address}


def current_note(stored: dict[str, Any], model: Model, dataset: Dataset) -> Note:
    """Raises a LookupError if the place cannot be found again."""
    span = stored["span"] and _span_at(stored["address"], model, dataset)
    return Note(Kind(stored["kind"]), stored["message"], span, model=stored["model"], subject=stored["subject"])


def _span_at(address: Address, model: Model, dataset: Dataset) -> Span:
    if "whole" in address:
        return Span(**address["whole"])
    if "table" in address:
        return dataset.every_table[address["table"]].span(address["row"], address["column"])
    span = _spec_places(model)[address["node"]]
    if "offset" in address:
        span = replace(span, column=span.column + address["offset"], width=address["width"])
    return span


def _in_spec(span: Span, model: Model) -> Address:
    before = {
        node: place
        for node, place in _spec_places(model).items()
        if (place.file, place.line) == (span.file, span.line) and place.column <= span.column
    }
    for node, place in before.items():
        if place == span:
            return {"node": node}
    if not before:
        return {}
    # The words of a GEMACO phrase are no nodes of their own.
    node = max(before, key=lambda node: before[node].column)
    return {"node": node, "offset": span.column - before[node].column, "width": span.width}


def _in_data(span: Span, dataset: Dataset) -> Address:
    for number, table in enumerate(dataset.every_table):
        if table.sheet.name != span.file:
            continue
        row = next((row for row in range(len(table)) if table.span(row).line == span.line), None)
        if row is not None:
            column = next((name for name in table.columns if table.span(row, name) == span), "")
            return {"table": number, "row": row, "column": column}
    return {}


def _spec_places(model: Model) -> dict[str, Span]:
    places = {}
    seen: Counter[str] = Counter()
    for statement in model.candidate.statements:
        if isinstance(statement, s.DataFile):
            subject = statement.kind
        elif isinstance(statement, s.Value):
            subject = f"{statement.role} {statement.name}"
        else:
            subject = f"{type(statement).__name__} {statement.name}"
        seen[subject] += 1
        for number, span in enumerate(_spans(statement)):
            places[f"{subject} {seen[subject]}.{number}"] = span
    return places


def _spans(part: object) -> Iterator[Span]:
    if isinstance(part, Span):
        yield part
    elif isinstance(part, tuple):
        for item in part:
            yield from _spans(item)
    elif is_dataclass(part):
        for field in fields(part):
            yield from _spans(getattr(part, field.name))
