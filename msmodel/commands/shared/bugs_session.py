"""One run of a command on a BUGS model: its fit, its warnings, and what `--out` keeps."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

from msmodel import __version__
from msmodel.analysis.model_set import Fitted, Member, estimate_set
from msmodel.bugs.build import BugsTarget, build_target
from msmodel.bugs.data import Data
from msmodel.bugs.description import describe_data, describe_model
from msmodel.bugs.model import open_model
from msmodel.bugs.structure import BugsModel, structure_of
from msmodel.commands.shared.archive import relative_path
from msmodel.commands.shared.bugs_text import BugsText
from msmodel.commands.shared.documents import notes_document
from msmodel.commands.shared.fits import Fits
from msmodel.commands.shared.options import SharedOptions, comma_separated, listed
from msmodel.errors import InputError, Kind, Note, warn
from msmodel.inference.mcmc.result import SampleOptions
from msmodel.inference.ml.refinement import FitOptions
from msmodel.parallel.executor import Executor
from msmodel.report.result import Result
from msmodel.report.runs import stored_fits
from msmodel.report.runs.store import Store
from msmodel.report.tables import Document
from msmodel.report.terminal import progress_bar
from msmodel.target.target import Recipe

_ONLY_FOR_SPECS = {"tables": "table", "set": "set", "add": "add", "given": "given"}


@contextmanager
def open_bugs_session(
    source: BugsText,
    options: SharedOptions,
    monitor: str | Sequence[str] | None,
    approximate: str | Sequence[str] | None,
) -> Iterator["BugsSession"]:
    for name, flag in _ONLY_FOR_SPECS.items():
        if getattr(options, name):
            raise InputError(f"`--{flag}` is for specs, and this is a BUGS model")
    chosen = listed(options.model)
    if chosen[1:]:
        raise InputError("this command takes one model")
    model, data = open_model(
        source.text,
        source.file,
        options.data,
        next(iter(chosen), None),
        comma_separated(monitor or ()),
        comma_separated(approximate or ()),
        options.seed,
    )
    with ExitStack() as stack:
        executor = Executor(options.jobs, options.scheduler, stack.enter_context(progress_bar(options.progress)))
        session = BugsSession(source, options, model, data, executor)
        session.note([*data.notes, *model.program.notes])  # they may explain an error
        session.note(structure_of(model, data).notes)
        if options.out is not None:
            session.store = stack.enter_context(Store(Path(options.out)).locked())
        yield session


@dataclass
class BugsSession:
    source: BugsText
    options: SharedOptions
    model: BugsModel
    data: Data
    executor: Executor
    store: Store | None = None
    said: dict[Note, None] = field(default_factory=dict)
    reused: list[str] = field(default_factory=list)

    def note(self, notes: Iterable[Note]) -> None:
        new = [note for note in dict.fromkeys(notes) if note not in self.said]
        self.said |= dict.fromkeys(new)
        warn(new)

    @property
    def hashes(self) -> Document:
        return {"data": self.data.digest, "models": {self.model.name: self.model.digest()}}

    def member(self, options: FitOptions | SampleOptions) -> Member:
        model = self.model
        return Member(
            model.name, repr((model.digest(), model.monitor)), Recipe(build_target, model, self.data), options
        )

    def load_fit(self, member: Member) -> Fitted | None:
        found = stored_fits.load_fit(self.store, member, self.data.digest) if self.store else None
        self.reused += [member.name] if found else []
        return found

    def save_fit(self, member: Member, result: Fitted) -> None:
        if self.store is not None:
            stored_fits.save_fit(self.store, member, self.data.digest, result)

    def estimate(self, options: FitOptions | SampleOptions) -> Fitted:
        fitted: Fitted = estimate_set([self.member(options)], self.executor, self)[self.model.name]
        self.note(fitted.notes)
        return fitted

    def description(self, target: BugsTarget) -> Document:
        return {"states": [], "steps": [], "models": [describe_model(target)]}

    def finish(self, document: Document, target: BugsTarget, fitted: Fitted | None = None) -> Result:
        document = document | notes_document(self.said)
        document |= {"errors": [], "version": __version__, "seed": self.options.seed, "hashes": self.hashes}
        if self.store is not None:
            document = self._keep(self.store, document, target, fitted)
        inputs = [path.absolute() for path in (self.source.path, *self.data.files) if path]
        return Result(document, Fits([fitted]) if fitted else None, inputs=inputs, all_effects=self.options.effects)

    def _keep(self, store: Store, document: Document, target: BugsTarget, fitted: Fitted | None) -> Document:
        model, source = self.model, self.source
        run = {
            "name": model.name,
            "hashes": self.hashes,
            "planned": False,
            "data": describe_data(self.data),
            "m_array": [],
        }
        store.write("run.json", run | {"spec": {Path(source.file).name: source.text}} | self.description(target))
        call = fitted and {
            "spec": source.path and relative_path(source.path, store.folder),
            "text": None if source.path else source.text,
            "data": self._data_files(store),
            "model": self.options.model,
            "monitor": model.monitor,
            "approximate": model.approximate,
            "options": asdict(fitted.options),
        }
        store.keep(document | {"label": model.name if fitted else "", "call": call})
        failures = [f"{failure}; the result is shown, but is not wholly stored" for failure in store.failures[:1]]
        warn(Note(Kind.STORAGE, message) for message in failures)
        return document | {"reused": self.reused, "errors": failures}

    def _data_files(self, store: Store) -> list[str]:
        """A dict has no file to go back to, so the run gets a copy of the data."""
        if not self.data.has_dict:
            return [relative_path(path, store.folder) for path in self.data.files]
        text = self.data.as_json()
        name = f"data/{hashlib.sha256(text.encode()).hexdigest()[:12]}.json"
        store.write(name, text)
        return [name]
