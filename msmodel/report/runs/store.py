"""A stored run: a folder of JSON, CSV and NetCDF files, each written whole or not at all (see docs/runs.md)."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from msmodel import __version__
from msmodel.errors import InputError, RunError, listing
from msmodel.report.export import csv_text, tables_of
from msmodel.report.files import file_stem, json_text, write_file
from msmodel.report.runs.earlier_releases import translated, with_later_keys
from msmodel.report.tables import Document
from msmodel.text import resource

FORMAT = 1
LIBRARY = "library"
_STRUCTURE = re.escape(json.dumps(str(resource("specs")))[1:-1]) + r"[\\/]+(\w+)[\\/]+structure\.msm"
_ORDER = ("check", "gof", "rank", "compare", "fit", "sample", "project", "decode", "study")


class Store:
    """A write that fails is remembered in `failures` and does not stop the work, whose result can still be shown."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.failures: list[str] = []

    @contextmanager
    def locked(self) -> Iterator["Store"]:
        import filelock

        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(self.folder / ".lock")
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(
                f"another run is using {self.folder}; wait for it to end, or choose another `--out`"
            ) from None
        except OSError as error:
            raise (RunError if error.errno == 28 else InputError)(
                f"cannot use {self.folder} as a folder for the run: {error.strerror}"
            ) from None
        try:
            if (self.folder / "run.json").exists():
                self.run()
            for leftover in (
                path for place in ("", "fits", "results", "study") for path in (self.folder / place).glob(".*.partial")
            ):
                leftover.unlink()
            yield self
        finally:
            lock.release()

    def write(self, name: str, content: str | bytes | Document) -> bool:
        if isinstance(content, dict):
            content = json_text({"format": FORMAT, "version": __version__} | content)
            # A warning may point into a structure of the library, and where that is installed is no part of a run.
            content = re.sub(_STRUCTURE, rf"{LIBRARY}/\1/structure.msm", content)
        try:
            write_file(self.folder / name, content)
        except (InputError, RunError) as error:
            self.failures.append(error.problems[0].message if isinstance(error, InputError) else str(error))
            return False
        return True

    def read(self, name: str) -> Document | None:
        """None if the file is missing or is not one of ours."""
        try:
            document = json.loads((self.folder / name).read_bytes())
        except (OSError, ValueError, RecursionError):
            return None
        if not isinstance(document, dict) or not isinstance(document.get("format"), int) or "version" not in document:
            return None
        if document["format"] > FORMAT:
            raise InputError(
                f"{self.folder / name} was written by msmodel {document['version']},"
                " which is newer than this one; upgrade"
            )
        return document

    def run(self) -> Document:
        run = self.read("run.json")
        if run is None or "hashes" not in run:
            why = (
                "its run.json is damaged, or another program's"
                if (self.folder / "run.json").exists()
                else "`--out DIR` makes one"
            )
            raise InputError(f"{self.folder} is not a stored run: {why}")
        return run

    def keep(self, document: Document) -> None:
        stem = document["command"] + (f"-{file_stem(document['label'])}" if document.get("label") else "")
        if self.write(f"results/{stem}.json", document):
            tables = tables_of(document)
            for key, records in tables.items():
                self.write(f"results/{stem}.{key}.csv", csv_text(records))
            for old in (self.folder / "results").glob(f"{stem}.*.csv"):
                if old.suffixes[-2][1:] not in tables:
                    old.unlink()

    def results(self) -> tuple[dict[str, Document], list[str]]:
        """The results that belong to the latest spec and data, and what a reader must know of them all."""
        run = self.run()
        current, others = {}, []
        for path in sorted((self.folder / "results").glob("*.json")):
            document = self.read(f"results/{path.name}")
            if document is None or document.get("command") not in _ORDER:
                others.append(f"{path.name} is damaged, and is left out")
            elif _same(translated(document["hashes"], run.get("aliases", {})), run["hashes"]):
                current[path.stem] = with_later_keys(document)
            elif document["version"] != __version__:
                others.append(
                    f"{path.name} comes from msmodel {document['version']}, with another spec or other data,"
                    " and is left out; run its command again"
                )
            else:
                others.append(f"{path.name} comes from an earlier version of the spec or the data, and is left out")
        others += _release_notes(current)
        return dict(sorted(current.items(), key=lambda pair: _ORDER.index(pair[1]["command"]))), others


def _release_notes(results: dict[str, Document]) -> list[str]:
    names: dict[str, list[str]] = {}
    for name, document in results.items():
        if document["version"] != __version__:
            names.setdefault(str(document["version"]), []).append(name)
    return [
        f"msmodel {version} computed {listing(of_release)}, and this is {__version__}; releases correct results,"
        " so run the commands again before you publish these"
        for version, of_release in names.items()
    ]


def _same(stored: dict[str, Any], latest: dict[str, Any]) -> bool:
    return stored["data"] in (None, latest["data"]) and stored["models"].items() <= latest["models"].items()
