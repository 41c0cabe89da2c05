"""What a command keeps in the folder of `--out`: a description of the run, each fit, and the result."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from msmodel.analysis.description import describe_dataset, describe_models
from msmodel.analysis.gof import m_array
from msmodel.errors import Note, warn
from msmodel.inference.fit import FitOptions
from msmodel.inference.sample import SampleOptions
from msmodel.language.options import Options
from msmodel.model.candidates import Candidate
from msmodel.model.graph import Model
from msmodel.model.workspace import Workspace
from msmodel.report.store import Store
from msmodel.report.stored_fits import Fitted, load_fit, save_fit, stored_name
from msmodel.report.tables import Document

_LARGEST_M_ARRAY = 400


def hashes(data_hash: str | None, candidates: Iterable[Candidate]) -> Document:
    """`data_hash` is None for a plan of releases."""
    return {"data": data_hash, "models": {candidate.name: candidate.digest() for candidate in candidates}}


@dataclass
class Archive:
    """`reused` names the work that was found stored, and not done again."""

    store: Store
    workspace: Workspace
    data_hash: str
    reused: list[str] = field(default_factory=list)

    def describe_run(self) -> None:
        """What a report needs beside the results. A plan of releases does not displace the description of real data."""
        workspace, dataset = self.workspace, self.workspace.dataset
        own = hashes(None if dataset.planned else self.data_hash, workspace.candidates.models.values())
        before = self.store.read("run.json")
        if dataset.planned and before is not None and before["hashes"]["models"] == own["models"]:
            return
        run = {
            "name": workspace.spec.name,
            "hashes": own,
            "planned": dataset.planned,
            "data": describe_dataset(dataset),
            "m_array": self._m_array(),
            "spec": {self._relative(name): text for name, text in workspace.spec.files.items()},
        }
        self.store.write("run.json", run | describe_models(list(workspace.models.values())))

    def _m_array(self) -> list[Document]:
        dataset = self.workspace.dataset
        histories = dataset.histories
        if histories is None or dataset.planned or len(histories.occasions) * len(histories.codes) > _LARGEST_M_ARRAY:
            return []
        return m_array(histories, Options((), ()))

    def _relative(self, name: str) -> str:
        spec = self.workspace.path
        return os.path.relpath(name, spec.parent) if Path(name).drive == spec.drive else Path(name).name

    def load_fit(self, model: Model, options: FitOptions | SampleOptions) -> Fitted | None:
        name = stored_name(model, self.data_hash, options)
        found = load_fit(self.store, name, model, self.workspace.dataset, options)
        if found is not None:
            self.reused.append(model.name)
        return found

    def save_fit(self, model: Model, options: FitOptions | SampleOptions, result: Fitted) -> None:
        save_fit(self.store, stored_name(model, self.data_hash, options), result, self.data_hash)

    def keep(self, document: Document, label: str) -> Document:
        """Stores a result, and returns it with what was reused and any failure to store."""
        self.describe_run()
        self.store.keep(document | {"label": label})
        failures = [f"{failure}; the result is shown, but is not wholly stored" for failure in self.store.failures[:1]]
        warn(map(Note, failures))
        return document | {"reused": self.reused, "errors": document["errors"] + failures}
