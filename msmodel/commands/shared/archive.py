"""What a command keeps in the folder of `--out`: a description of the run, each fit, and the result."""

import hashlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from msmodel import __version__
from msmodel.analysis.description import describe_dataset, describe_models
from msmodel.analysis.gof import m_array, why_untestable
from msmodel.analysis.model_set import Fitted, Member
from msmodel.commands.shared.options import SharedOptions
from msmodel.data.files.frames import frame_text
from msmodel.errors import Kind, Note, warn
from msmodel.language.options import Options
from msmodel.model.candidates import Candidate
from msmodel.model.workspace import Workspace
from msmodel.report.runs.earlier_releases import hash_aliases
from msmodel.report.runs.store import LIBRARY, Store
from msmodel.report.runs.stored_fits import load_fit, save_fit
from msmodel.report.tables import Document
from msmodel.text import resource

_LARGEST_M_ARRAY = 400


def hashes(data_hash: str | None, candidates: Iterable[Candidate]) -> Document:
    """`data_hash` is None for a plan of releases."""
    return {"data": data_hash, "models": {candidate.name: candidate.digest() for candidate in candidates}}


def relative_path(path: Path, folder: Path) -> str:
    """No path leads from one Windows drive to another."""
    path, folder = path.resolve(), folder.resolve()
    return Path(os.path.relpath(path, folder)).as_posix() if path.drive == folder.drive else str(path)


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
        current = hashes(None if dataset.planned else self.data_hash, workspace.candidates.models.values())
        before = self.store.read("run.json")
        if dataset.planned and before is not None and before["hashes"]["models"] == current["models"]:
            return
        spec = self.spec_texts()
        if before is not None and (before["version"], before.get("spec")) == (
            __version__,
            spec,
        ):  # only `--add` differs, so earlier results still hold
            current["models"] = before["hashes"]["models"] | current["models"]
        run = {
            "name": workspace.spec.name,
            "hashes": current,
            "planned": dataset.planned,
            "data": describe_dataset(dataset),
            "m_array": self._m_array(),
            "spec": spec,
        }
        if aliases := before and hash_aliases(before, run):
            run["aliases"] = aliases
        self.store.write("run.json", run | describe_models(list(workspace.models.values())))

    def spec_texts(self) -> dict[str, str]:
        return {self._spec_name(Path(name)): text for name, text in self.workspace.spec.files.items()}

    def _spec_name(self, path: Path) -> str:
        """A structure of the library is named as that, wherever msmodel is installed."""
        if path.name == "structure.msm" and path.resolve().is_relative_to(resource("specs").resolve()):
            return f"{LIBRARY}/{path.parent.name}/{path.name}"
        return relative_path(path, self.workspace.path.parent)

    def _m_array(self) -> list[Document]:
        dataset = self.workspace.dataset
        histories = dataset.histories
        if histories is None or dataset.planned or len(histories.occasions) * len(histories.codes) > _LARGEST_M_ARRAY:
            return []
        if histories.recovery is None and why_untestable(
            next(iter(self.workspace.candidates.models.values())), dataset
        ):
            return []
        return m_array(histories, Options((), ()))

    def load_fit(self, member: Member) -> Fitted | None:
        found = load_fit(self.store, member, self.data_hash)
        if found is not None:
            self.reused.append(member.name)
        return found

    def save_fit(self, member: Member, result: Fitted) -> None:
        save_fit(self.store, member, self.data_hash, result)

    def call(self, options: SharedOptions, fitted: Sequence[Fitted]) -> Document | None:
        """How to find these fits again. Paths are from the run's folder, so that a project can be moved whole."""
        if not fitted:
            return None
        spec = self.workspace.path
        files = {
            name: relative_path(source, self.store.folder) if isinstance(source, Path) else self._keep_frame(source)
            for name, source in options.files.items()
        }
        return {
            "spec": relative_path(spec, self.store.folder),
            "text": None if spec.is_file() else self.workspace.spec.files[str(spec)],
            "files": files,
            "model": options.model,
            "set": options.set,
            "add": options.add,
            "fitted": [each.name for each in fitted],
            "options": asdict(fitted[0].options),
        }

    def _keep_frame(self, frame: Any) -> str:
        """A data frame has no file to go back to, so the run gets a copy."""
        text = frame_text(frame)
        name = f"data/{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:12]}.csv"
        self.store.write(name, text)
        return name

    def keep(self, document: Document, label: str, call: Document | None) -> Document:
        """Stores a result, and returns it with what was reused and any failure to store."""
        self.describe_run()
        self.store.keep(document | {"label": label, "call": call})
        failures = [f"{failure}; the result is shown, but is not wholly stored" for failure in self.store.failures[:1]]
        warn(Note(Kind.STORAGE, message) for message in failures)
        return document | {"reused": self.reused, "errors": document["errors"] + failures}
