"""One run of a command: its spec, data and shared options, its warnings, and the fits that it makes or finds stored."""

import functools
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from msmodel import __version__
from msmodel.analysis.description import describe_dataset, describe_models
from msmodel.analysis.gof import GOF_OPTIONS, goodness_of_fit, m_array
from msmodel.compile.model import compile_model
from msmodel.data.dataset import Dataset
from msmodel.errors import InputError, Note, listing, warn
from msmodel.inference.executor import Executor
from msmodel.inference.fit import FitOptions, fit_model
from msmodel.inference.sample import SampleOptions, sample_model
from msmodel.language.options import Options, as_number
from msmodel.language.syntax import DataFile
from msmodel.model.candidates import Candidate
from msmodel.model.graph import Model
from msmodel.model.workspace import Workspace, open_workspace
from msmodel.report.result import Result
from msmodel.report.store import Store
from msmodel.report.stored_fits import Fitted, load_fit, save_fit, stored_name
from msmodel.report.tables import Document
from msmodel.report.terminal import progress_bar

_LIMITS = {
    "starts": (1, 100_000),
    "seed": (0, 2**63 - 1),
    "jobs": (1, 1024),
    "chains": (1, 1000),
    "draws": (4, 10**7),
    "warmup": (20, 10**7),
}


def _estimate(
    dataset: Dataset, task: tuple[Model, FitOptions | SampleOptions], executor: Executor | None = None
) -> Fitted:
    model, options = task
    compiled = compile_model(model, dataset)
    return (
        fit_model(compiled, options, executor)
        if isinstance(options, FitOptions)
        else sample_model(compiled, options, executor)
    )


def _estimate_apart(dataset: Dataset, task: tuple[Model, FitOptions | SampleOptions]) -> Fitted:
    """Without the data and the compiled model, which the caller has or can make again."""
    result = _estimate(dataset, task)
    result.origin = replace(result.origin, dataset=Dataset(), held=None)
    return result


@dataclass
class Session:
    spec: str | os.PathLike[str]
    data: Any = None
    tables: Mapping[str, Any] | None = None
    model: str | Sequence[str] | None = None
    set: str | None = None
    given: Mapping[str, float] | Sequence[str] | str | None = None
    chat: float | str | None = None
    sample_size: str | int = "encounters"
    starts: int | None = None
    chains: int = 4
    draws: int | None = None
    warmup: int = 500
    target_accept: float | None = None
    seed: int = 1
    jobs: int | None = None
    scheduler: str | None = None
    out: str | os.PathLike[str] | None = None
    progress: bool | None = None

    planned: bool | None = field(default=False, init=False)
    store: Store | None = field(default=None, init=False)
    executor: Executor = field(default_factory=Executor, init=False)
    said: dict[Note, None] = field(default_factory=dict, init=False)
    reused: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        if isinstance(self.sample_size, str) and self.sample_size.isascii() and self.sample_size.isdigit():
            self.sample_size = int(self.sample_size[:18])
        if self.sample_size not in ("encounters", "releases") and not (
            isinstance(self.sample_size, int) and self.sample_size > 0
        ):
            raise InputError(
                f"`--sample-size` takes `encounters`, `releases` or a positive whole number, not `{self.sample_size}`"
            )
        if self.chat not in (None, "gof") and not 0 < (as_number(str(self.chat)) or 0) < math.inf:
            raise InputError(f"`--chat` takes a positive number or `gof`, not `{self.chat}`")
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise InputError("`--target-accept` lies between 0 and 1")
        for name, (low, high) in _LIMITS.items():
            if (value := getattr(self, name)) is not None:
                if isinstance(value, str) or value % 1 or not low <= value <= high:
                    raise InputError(f"`--{name}` takes a whole number from {low} to {high:,}, not {value!r}")
                setattr(self, name, int(value))

    @contextmanager
    def running(self, planned: bool | None = False, stored: bool = True) -> Iterator["Session"]:
        """With `planned`, a spec's `releases` stand in for its histories."""
        self.planned = planned
        with ExitStack() as stack:
            self.executor = Executor(self.jobs, self.scheduler, stack.enter_context(progress_bar(self.progress)))
            self.note(self.workspace.notes)
            if self.out is not None and stored:
                self.store = stack.enter_context(Store(Path(self.out)).locked())
            yield self

    @functools.cached_property
    def workspace(self) -> Workspace:
        def source(data: Any) -> Any:
            return Path(data) if isinstance(data, str | os.PathLike) else data

        files = {
            name: source(data) for name, data in ({"": self.data} | dict(self.tables or {})).items() if data is not None
        }
        given = (
            [f"{name} = {value}" for name, value in self.given.items()]
            if isinstance(self.given, Mapping)
            else self.given
        )
        spec = self.spec if isinstance(self.spec, str) else Path(self.spec)
        return open_workspace(spec, files or None, [given] if isinstance(given, str) else given or (), self.planned)

    @property
    def dataset(self) -> Dataset:
        return self.workspace.dataset

    @functools.cached_property
    def data_hash(self) -> str:
        return self.dataset.digest()

    def note(self, notes: Iterable[Note]) -> None:
        new = [note for note in dict.fromkeys(notes) if note not in self.said]
        self.said |= dict.fromkeys(new)
        warn(new)

    def candidates(self) -> list[Candidate]:
        return self.workspace.candidates.select(
            [self.model] if isinstance(self.model, str) else self.model or (), self.set
        )

    def models(self) -> list[Model]:
        return self.workspace.select(self.model, self.set)

    def one_model(self) -> Model:
        first, *others = self.models()
        if others and (self.model or self.set):
            raise InputError("this command takes one model; `rank` takes several")
        if others:
            self.note(
                [
                    Note(
                        f"using the first model, `{first.name}`;"
                        f" `--model` chooses another of {listing(m.name for m in others)}"
                    )
                ]
            )
        return first

    def chat_of(self, candidate: Candidate) -> float:
        setting = candidate.setting("chat")
        chat = self.chat if self.chat is not None else setting.values[0] if setting else 1.0
        if chat != "gof":
            self.note(
                [Note(f"c-hat {chat} is below 1, which makes errors smaller; 1 is usual then")]
                if float(chat) < 1
                else []
            )
            return float(chat)
        notes: list[Note] = []
        options = candidate.options("gof", {}, *GOF_OPTIONS)
        histories = self.dataset.histories
        found = None if histories is None else goodness_of_fit(histories, options, notes)["chat"]
        if found is None:
            raise InputError(
                "these data give no goodness-of-fit test; take c-hat from `gof --bootstrap 100`",
                setting.span if setting else None,
            )
        self.note(notes)
        return max(1.0, found)

    def fit_options(self, models: Sequence[Model], **more: Any) -> list[FitOptions]:
        settings = [(model.candidate.setting("chat"), model.candidate.setting("gof")) for model in models]
        chats = {
            setting: self.chat_of(models[settings.index(setting)].candidate) for setting in dict.fromkeys(settings)
        }
        return [FitOptions(chats[setting], self.sample_size, self.starts, self.seed, **more) for setting in settings]

    def sample_options(self) -> SampleOptions:
        if self.chat is not None or any(candidate.setting("chat") for candidate in self.candidates()):
            self.note([Note("MCMC does not use c-hat, so these intervals do not allow for overdispersion")])
        return SampleOptions(self.chains, self.draws, self.warmup, self.seed, self.target_accept)

    def estimate_all(self, models: Sequence[Model], options: Sequence[FitOptions | SampleOptions]) -> dict[str, Any]:
        """Each model's fit or posterior, or its error. Each is stored as it ends."""
        tasks = list(zip(models, options, strict=True))
        results: dict[str, Any] = dict.fromkeys(model.name for model in models)
        if self.store is not None:
            self.describe_run()
            for model, own in tasks:
                results[model.name] = load_fit(
                    self.store, stored_name(model, self.data_hash, own), model, self.dataset, own
                )
            self.reused += [name for name, result in results.items() if result is not None]
        tasks = [task for task in tasks if results[task[0].name] is None]
        ended: Iterable[tuple[int, Any]] = (
            self.executor.each(_estimate_apart, self.dataset, tasks, "models") if tasks else ()
        )
        if len(models) == 1:  # its starts or chains are shared out instead
            ended = [(0, _estimate(self.dataset, task, self.executor)) for task in tasks]
        for place, result in ended:
            model, own = tasks[place]
            results[model.name] = result
            if not isinstance(result, Exception):
                result.origin.model, result.origin.dataset = model, self.dataset
                if self.store is not None:
                    save_fit(self.store, stored_name(model, self.data_hash, own), result, self.data_hash)
        self.note(note for result in results.values() for note in getattr(result, "notes", ()))
        return results

    def estimate(self, model: Model, options: FitOptions | SampleOptions) -> Any:
        return self.estimate_all([model], [options])[model.name]

    def hashes(self, candidates: Iterable[Candidate]) -> Document:
        return {
            "data": None if self.dataset.planned else self.data_hash,
            "models": {c.name: c.digest() for c in candidates},
        }

    def describe_run(self) -> None:
        """What a report needs beside the results. A plan of releases does not displace the description of real data."""
        assert self.store is not None
        workspace, histories = self.workspace, self.dataset.histories
        hashes = self.hashes(workspace.candidates.models.values())
        before = self.store.read("run.json")
        if self.dataset.planned and before is not None and before["hashes"]["models"] == hashes["models"]:
            return
        small = (
            histories is not None
            and not self.dataset.planned
            and len(histories.occasions) * len(histories.codes) <= 400
        )
        paths = [
            os.path.relpath(name, workspace.path.parent)
            if Path(name).drive == workspace.path.drive
            else Path(name).name
            for name in workspace.spec.files
        ]
        run = {
            "name": workspace.spec.name,
            "hashes": hashes,
            "planned": self.dataset.planned,
            "data": describe_dataset(self.dataset),
        }
        run |= {
            "m_array": m_array(histories, Options((), ())) if histories and small else [],
            "spec": dict(zip(paths, workspace.spec.files.values(), strict=True)),
        }
        self.store.write("run.json", run | describe_models(list(workspace.models.values())))

    def finish(self, document: Document, models: Sequence[Model], fitted: Any = None, label: str = "") -> Result:
        """`label` tells this result from others of the same command in a stored run."""
        document = document | {"warnings": [str(note) for note in self.said], "errors": document.get("errors", [])}
        document |= {
            "version": __version__,
            "seed": self.seed,
            "hashes": self.hashes(model.candidate for model in models),
        }
        if self.store is not None:
            self.describe_run()
            self.store.keep(document | {"label": label})
            failures = [
                f"{failure}; the result is shown, but is not wholly stored" for failure in self.store.failures[:1]
            ]
            warn(map(Note, failures))
            document |= {"reused": self.reused, "errors": document["errors"] + failures}
        inputs = [*self.workspace.spec.files, *(table.sheet.name for table in self.dataset.every_table)]
        inputs += [str(file.path) for model in models for file in model.candidate.each(DataFile)]
        return Result(document, fitted, inputs=[Path(name).absolute() for name in inputs])
