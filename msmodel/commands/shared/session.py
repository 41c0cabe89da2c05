"""One run of a command: the models that it is about, its warnings, and its result."""

import functools
import gc
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from msmodel import __version__
from msmodel.analysis.audit import audit
from msmodel.analysis.model_set import Member, estimate_set
from msmodel.commands.shared.archive import Archive, hashes
from msmodel.commands.shared.bugs_text import bugs_text
from msmodel.commands.shared.chat import chat_of
from msmodel.commands.shared.documents import notes_document
from msmodel.commands.shared.fits import Fits
from msmodel.commands.shared.options import SharedOptions, listed
from msmodel.compile.model import compile_model
from msmodel.data.dataset import Dataset
from msmodel.errors import InputError, Kind, Note, listing, warn
from msmodel.inference.mcmc.result import SampleOptions
from msmodel.inference.ml.refinement import FitOptions
from msmodel.language.syntax import DataFile
from msmodel.model.additions import ADDED, Additions
from msmodel.model.candidates import Candidate
from msmodel.model.graph import Model
from msmodel.model.workspace import Workspace, open_workspace
from msmodel.parallel.executor import Executor
from msmodel.report.result import Result
from msmodel.report.runs.store import Store
from msmodel.report.tables import Document
from msmodel.report.terminal import progress_bar
from msmodel.target.target import Recipe


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """A result has many small records and few cycles. Looking for cycles among them can take a fifth of a fit."""
    before = gc.get_threshold()
    gc.set_threshold(before[0] and max(before[0], 200_000), *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)


@contextmanager
def open_session(
    spec: str | os.PathLike[str], options: SharedOptions, planned: bool | None = False, stored: bool = True
) -> Iterator["Session"]:
    """With `planned`, a spec's `releases` stand in for its histories. With `stored`, `--out` is a run's folder."""
    if bugs_text(spec):
        raise InputError("this is a BUGS model, which only `check`, `fit` and `sample` can take")
    if isinstance(options.data, list) and options.data:
        message = "a spec takes one `--data`, so only the last is used; `--table` replaces its other files"
        warn([Note(Kind.CHOICE, message)])
        options = replace(options, data=options.data[-1])
    added = Additions(listed(options.add), listed(options.model), options.set) if options.add else None
    source = spec if isinstance(spec, str) else Path(spec)
    with _seldom_collecting(), ExitStack() as stack:
        executor = Executor(options.jobs, options.scheduler, stack.enter_context(progress_bar(options.progress)))
        workspace = open_workspace(source, options.files or None, options.assignments, planned, added)
        session = Session(options, workspace, executor)
        session.note(workspace.notes)
        if options.out is not None and stored:
            store = stack.enter_context(Store(Path(options.out)).locked())
            session.archive = Archive(store, workspace, session.data_hash)
        yield session


@dataclass
class Session:
    options: SharedOptions
    workspace: Workspace
    executor: Executor
    archive: Archive | None = None
    said: dict[Note, None] = field(default_factory=dict)

    @property
    def dataset(self) -> Dataset:
        return self.workspace.dataset

    @functools.cached_property
    def data_hash(self) -> str:
        return self.dataset.digest()

    def note(self, notes: Iterable[Note]) -> None:
        """Warns of each note once."""
        new = [note for note in dict.fromkeys(notes) if note not in self.said]
        self.said |= dict.fromkeys(new)
        warn(new)

    def candidates(self) -> list[Candidate]:
        if self.options.add:
            return self.workspace.candidates.select((), ADDED)
        return self.workspace.candidates.select(listed(self.options.model), self.options.set)

    def models(self) -> list[Model]:
        return [self.workspace.models[candidate.name] for candidate in self.candidates()]

    def one_model(self) -> Model:
        first, *others = self.models()
        if others and (self.options.model or self.options.set):
            raise InputError("this command takes one model; `rank` takes several")
        if others:
            names = listing(model.name for model in others)
            message = f"using the first model, `{first.name}`; `--model` chooses another of {names}"
            self.note([Note(Kind.CHOICE, message)])
        return first

    def fit_options(self, models: Sequence[Model], **more: Any) -> list[FitOptions]:
        shared = self.options
        notes: list[Note] = []
        # The tests behind `chat gof` are run once for the models that ask for the same ones.
        settings = [(model.candidate.setting("chat"), model.candidate.setting("gof")) for model in models]
        asking = {setting: model.candidate for setting, model in zip(settings, models, strict=True)}
        chats = {setting: chat_of(one, self.dataset, shared.chat, notes) for setting, one in asking.items()}
        self.note(notes)
        return [FitOptions(chats[s], shared.sample_size, shared.starts, shared.seed, **more) for s in settings]

    def sample_options(self) -> SampleOptions:
        shared = self.options
        if shared.chat is not None or any(candidate.setting("chat") for candidate in self.candidates()):
            message = "MCMC does not use c-hat, so these intervals do not allow for overdispersion"
            self.note([Note(Kind.INTERVAL, message)])
        return SampleOptions(shared.chains, shared.draws, shared.warmup, shared.seed, shared.target_accept)

    def member(self, model: Model, options: FitOptions | SampleOptions) -> Member:
        return Member(model.name, model.candidate.digest(), Recipe(compile_model, model, self.dataset), options)

    def estimate_all(self, models: Sequence[Model], options: Sequence[FitOptions | SampleOptions]) -> dict[str, Any]:
        """Each model's fit or posterior, or its error."""
        if self.archive is not None:
            self.archive.describe_run()
        members = [self.member(model, chosen) for model, chosen in zip(models, options, strict=True)]
        results = estimate_set(members, self.executor, self.archive)
        self.note(note for result in results.values() for note in getattr(result, "notes", ()))
        return results

    def estimate(self, model: Model, options: FitOptions | SampleOptions) -> Any:
        return self.estimate_all([model], [options])[model.name]

    def finish(self, document: Document, models: Sequence[Model], fits: Fits | None = None, label: str = "") -> Result:
        """`label` tells this result from others of the same command in a stored run."""
        self.note(audit(document, list(fits.all().values()) if fits else []))
        candidates = [model.candidate for model in models]
        document = document | {
            **notes_document(self.said),
            "errors": document.get("errors", []),
            "version": __version__,
            "seed": self.options.seed,
            "hashes": hashes(None if self.dataset.planned else self.data_hash, candidates),
        }
        if self.options.add:
            document["added"] = listed(self.options.add)
        if self.archive is not None:
            fitted = list(fits.all().values()) if fits else []
            document = self.archive.keep(document, label, self.archive.call(self.options, fitted))
        inputs = [*self.workspace.spec.files, *(table.sheet.name for table in self.dataset.every_table)]
        inputs += [str(file.path) for candidate in candidates for file in candidate.each(DataFile)]
        return Result(
            document, fits, inputs=[Path(name).absolute() for name in inputs], all_effects=self.options.effects
        )
