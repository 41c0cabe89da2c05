"""A spec file opened: its candidates, its data and their models, ready to compile."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msmodel.data.dataset import Dataset, read_dataset
from msmodel.errors import InputError, Note, Span
from msmodel.language import syntax as s
from msmodel.language.spec import Spec, load_spec
from msmodel.model.candidates import Candidates, given_statements, list_candidates
from msmodel.model.graph import Model
from msmodel.model.spec_models import build_models, vocabulary


@dataclass
class Workspace:
    spec: Spec
    candidates: Candidates
    dataset: Dataset
    models: dict[str, Model]

    @property
    def notes(self) -> list[Note]:
        return [*self.spec.notes, *self.dataset.notes]

    def select(self, names: str | Sequence[str] | None, set_name: str | None = None) -> list[Model]:
        chosen = self.candidates.select([names] if isinstance(names, str) else names or (), set_name)
        return [self.models[candidate.name] for candidate in chosen]


def open_workspace(path: Path, data: Any = None, given: Sequence[str] = (), planned: bool = False) -> Workspace:
    """With `planned`, a spec's `releases` stand in for its histories."""
    spec = load_spec(path)
    candidates = list_candidates(spec)
    if given:
        more = given_statements(given)
        candidates.models = {name: candidate.amended(more) for name, candidate in candidates.models.items()}
    models = list(candidates.models.values())
    files = list(dict.fromkeys(file for model in models for file in model.each(s.DataFile)))
    events = [labels for model in models for labels in model.each(s.Labels) if labels.name == "events"]
    for other in events:
        if other.labels != events[0].labels:
            raise InputError("`events` are the codes of the data, so every model must list the same ones", other.span)
    if data is not None and not files and events:
        files = [s.DataFile("histories", "histories", Path(), span=events[0].span)]
    for file in files:
        if file.kind == "histories" and (not events or len(events[0].labels) < 2):
            raise InputError("histories need their codes, as in `events 0, 1`; the first means not seen", file.span)
    if not any(model.each(s.StepBlock) or model.each(s.Prior) or model.each(s.Derive) for model in models) and not files:
        raise InputError("this spec has no data, steps or distributions", Span(str(path), 1))
    plan = models[0].setting("releases") if planned else None
    dataset = read_dataset(files, events[0].labels if events else (), vocabulary(candidates), data, plan)
    return Workspace(spec, candidates, dataset, build_models(candidates, dataset.columns, str(path)))
