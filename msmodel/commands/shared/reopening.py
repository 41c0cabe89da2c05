"""The fits of a stored result, found again from the spec and data that it names."""

from collections.abc import Mapping
from pathlib import Path

from msmodel.analysis.description import describe_dataset
from msmodel.analysis.model_set import Fitted
from msmodel.commands.shared.archive import Archive, hashes
from msmodel.commands.shared.bugs_text import bugs_text
from msmodel.commands.shared.fits import Fits
from msmodel.commands.shared.options import SharedOptions
from msmodel.commands.shared.session import open_session
from msmodel.errors import InputError, Kind, Note, listing, warn
from msmodel.inference.mcmc.result import SampleOptions
from msmodel.inference.ml.refinement import FitOptions
from msmodel.report.runs.earlier_releases import hash_aliases, translated
from msmodel.report.runs.store import Store
from msmodel.report.runs.stored_fits import load_fit
from msmodel.report.tables import Document

_AGAIN = "run its command again with `--out`"


class StoredFits(Fits):
    """Nothing is read until a fit is asked for, and nothing is written."""

    def __init__(self, folder: Path, stored: Document) -> None:
        super().__init__()
        self._folder, self._stored = folder.absolute(), stored

    def all(self) -> Mapping[str, Fitted]:
        if not self._by_name:
            try:
                self._by_name = self._reopened(self._stored["call"])
            except (KeyError, TypeError):
                raise InputError(f"this stored result does not say where its spec and data are; {_AGAIN}") from None
        return self._by_name

    def _reopened(self, call: Document) -> dict[str, Fitted]:
        settings: Document = {key: tuple(v) if isinstance(v, list) else v for key, v in call["options"].items()}
        options = SampleOptions(**settings) if "chains" in settings else FitOptions(**settings)
        source = call["text"] or (self._folder / call["spec"]).resolve()
        if "monitor" in call:
            return self._reopened_bugs(source, call, options)
        files = {name: (self._folder / path).resolve() for name, path in call["files"].items()}
        shared = SharedOptions(tables=files, model=call["model"], set=call["set"], add=call["add"])
        with open_session(source, shared) as session:
            archive = Archive(Store(self._folder), session.workspace, session.data_hash)
            models = [model for model in session.models() if model.name in call["fitted"]]
            now = hashes(session.data_hash, (model.candidate for model in models))
            run = {"hashes": now, "data": describe_dataset(session.dataset), "spec": archive.spec_texts()}
            then = translated(self._stored["hashes"], hash_aliases(archive.store.run(), run))
            if now != {"data": then["data"], "models": {name: then["models"][name] for name in call["fitted"]}}:
                raise InputError(f"the spec or the data have changed since this result was stored; {_AGAIN}")
            found = {model.name: archive.load_fit(session.member(model, options)) for model in models}
            if lost := [name for name, fitted in found.items() if fitted is None]:
                message = f"fitting {listing(lost)} again, since this version of msmodel has no stored fit"
                warn([Note(Kind.STORAGE, message)])
            return {model.name: found[model.name] or session.estimate(model, options) for model in models}

    def _reopened_bugs(
        self, source: str | Path, call: Document, options: FitOptions | SampleOptions
    ) -> dict[str, Fitted]:
        from msmodel.commands.shared.bugs_session import open_bugs_session

        changed = InputError(f"the model or the data have changed since this result was stored; {_AGAIN}")
        if (text := bugs_text(source)) is None:
            raise changed
        shared = SharedOptions(
            [(self._folder / path).resolve() for path in call["data"]], model=call["model"], seed=options.seed
        )
        with open_bugs_session(text, shared, call["monitor"], call["approximate"]) as session:
            if session.hashes != self._stored["hashes"]:
                raise changed
            name = session.model.name
            if found := load_fit(Store(self._folder), session.member(options), session.data.digest):
                return {name: found}
            warn([Note(Kind.STORAGE, f"fitting {name} again, since this version of msmodel has no stored fit")])
            return {name: session.estimate(options)}
