"""A spec file opened: its candidates, its data and their models, ready to compile."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msmodel.data.dataset import Dataset, WantedHistories, read_dataset
from msmodel.errors import InputError, Note, Span
from msmodel.language import syntax as s
from msmodel.language.spec import Spec, load_spec
from msmodel.model.additions import Additions
from msmodel.model.candidates import Candidates, given_statements, list_candidates
from msmodel.model.found_events import with_found_events
from msmodel.model.graph import Model
from msmodel.model.occasion_numbers import number_occasions
from msmodel.model.parts import statements_by_part
from msmodel.model.slips import add_slip_notes
from msmodel.model.spec_models import build_models, vocabulary


@dataclass
class Workspace:
    """`whole` still has the look-up rows of every replicate and scenario of a study; `dataset` has the first's."""

    path: Path
    spec: Spec
    candidates: Candidates
    whole: Dataset

    @functools.cached_property
    def dataset(self) -> Dataset:
        study = next(iter(self.candidates.models.values())).setting("study")
        varied = {
            option.words[0] for option in (study.options if study else ()) if option.name == "vary" and option.words
        }
        keys = {
            key: table.columns[key].values.min()
            for table in self.whole.tables
            for key in varied.intersection(table.keys)
        }
        return self.whole.narrowed(keys | {"replicate": 1})

    @functools.cached_property
    def models(self) -> dict[str, Model]:
        models = build_models(self.candidates, self.dataset.columns, str(self.path))
        add_slip_notes(models.values(), self.dataset.every_table)
        return models

    @property
    def notes(self) -> list[Note]:
        return [*self.spec.notes, *self.dataset.notes]

    def select(self, names: str | Sequence[str] | None, set_name: str | None = None) -> list[Model]:
        chosen = self.candidates.select([names] if isinstance(names, str) else names or (), set_name)
        return [self.models[candidate.name] for candidate in chosen]


def open_workspace(
    source: Path | str,
    data: Any = None,
    given: Sequence[str] = (),
    planned: bool | None = False,
    added: Additions | None = None,
) -> Workspace:
    """`source` is a path, or the spec's text.

    With `planned`, a spec's `releases` stand in for its histories, unless others are given;
    with None, only if their file does not exist.
    """
    text = source if isinstance(source, str) and "\n" in source else None
    path = Path(source if text is None else "spec")
    spec = load_spec(path, text)
    candidates = list_candidates(spec)
    if added is not None:
        candidates = added.applied(spec, candidates)
    if given:
        more = given_statements(given)
        candidates.models = {name: candidate.amended(more) for name, candidate in candidates.models.items()}
    models = list(candidates.models.values())
    files = list(dict.fromkeys(file for model in models for file in model.each(s.DataFile)))
    if not files and not any(
        model.each(s.StepBlock) or model.each(s.Prior) or model.each(s.Derive) for model in models
    ):
        raise InputError("this spec has no data, steps or distributions", Span(str(path), 1))
    by_part = [statements_by_part(model) for model in models]
    if data is not None and not files and (events := _events(by_part, "")):
        files = [s.DataFile("histories", "histories", Path(), span=events.span)]
    if planned is None:
        planned = not any(file.kind == "histories" and file.path.exists() for file in files)
    replaced = data is not None and (not isinstance(data, dict) or "" in data)
    wanted = {}
    for file in (file for file in files if file.kind == "histories"):
        if file.part in wanted:
            raise InputError("every model of a spec has the same data, so `histories` goes outside them", file.span)
        wanted[file.part] = _wanted(file, by_part, planned and not replaced)
    dataset = read_dataset(files, wanted, vocabulary(candidates), data)
    candidates.models = {name: with_found_events(model, dataset) for name, model in candidates.models.items()}
    return Workspace(path, spec, candidates, number_occasions(dataset, candidates))


def _events(by_part: list[dict[str, list[s.Statement]]], part: str) -> s.Labels | None:
    in_part = [statement for model in by_part for statement in model.get(part, ())]
    events = [statement for statement in in_part if isinstance(statement, s.Labels) and statement.name == "events"]
    for other in events:
        if other.labels != events[0].labels:
            raise InputError("`events` are the codes of the data, so every model must list the same ones", other.span)
    return events[0] if events else None


def _wanted(file: s.DataFile, by_part: list[dict[str, list[s.Statement]]], planned: bool) -> WantedHistories:
    events = _events(by_part, file.part)
    if events is None or len(events.labels) == 1:
        raise InputError("histories need their codes, as in `events 0, 1`; the first means not seen", file.span)
    conditions = [st for model in by_part for st in model.get(file.part, ()) if isinstance(st, s.Conditioning)]
    first = by_part[0][file.part]
    plan = next((st for st in first if isinstance(st, s.Setting) and st.name == "releases"), None) if planned else None
    if planned and plan is None and conditions and conditions[0].abundance and not file.path.exists():
        plan = s.Setting("releases", (1.0,), span=file.span)  # the true abundance says how many there are
    if plan is not None and not events.labels:
        message = "with `releases` no file is read, so list the codes to simulate, as in `events 0, A, B, C`"
        raise InputError(message, plan.span)
    from_start = any(condition.on != "first_capture" for condition in conditions)
    keep_unseen = from_start if plan is not None else any(condition.on == "first_occasion" for condition in conditions)
    statements = [st for model in by_part for st in model.get(file.part, ())]
    closed = not any(isinstance(st, s.StepBlock) and st.kind == "transition" for st in statements)
    closed &= any(isinstance(st, s.StepBlock) for st in statements)
    expects_visits = any(isinstance(st, s.Setting) and st.name == "expects visits" for st in statements)
    return WantedHistories(events.labels, keep_unseen, from_start, plan, closed, expects_visits)
