"""`new`: a spec to start from, copied from the library or proposed for a file of histories."""

import re
from pathlib import Path

from msmodel.commands.import_esurge import spec_path
from msmodel.commands.new.proposal import proposal
from msmodel.errors import InputError, Kind, Note, listing, nearest
from msmodel.report.files import write_new
from msmodel.text import resource


def library() -> dict[str, str]:
    """Each spec's name, with the first line of its comment."""
    specs = sorted(resource("specs").glob("*/model.msm"))
    return {spec.parent.name: spec.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for spec in specs}


def new(name: str | None, folder: Path | None, data: Path | None, force: bool, notes: list[Note]) -> Path:
    """With `data`, a name that is not in the library is the folder for the proposed spec."""
    if name is None or (name not in library() and data is not None and folder is None):
        if data is None:
            raise InputError(f"name a spec of the library ({listing(library(), 30)}), or give `--data` for a proposal")
        folder = folder or Path(name or data.stem)
        write_new(folder / "model.msm", proposal(data, folder, notes), force)
        return folder / "model.msm"
    if name not in library():
        raise InputError(
            f"the library has no spec `{name}`{nearest(name, library()) or '; it has ' + listing(library(), 30)}"
        )
    folder = folder or Path(name)
    files = {path.name: path.read_bytes() for path in (resource("specs") / name).iterdir() if path.is_file()}
    if data is not None:
        text, named = files["model.msm"].decode(), spec_path(data, folder)
        first = re.search(r'(?m)^histories (".*?")', text) or re.search(r'(?m)^table (".*?")', text)
        assert first is not None
        files["model.msm"] = (
            text[: first.start(1)] + named + re.sub(r"\A(.*?) *# simulated.*", r"\1", text[first.end(1) :])
        ).encode()
        message = (
            "the rest of the spec still describes the example;"
            f" `msmodel check {folder / 'model.msm'}` shows what to change"
        )
        notes.append(Note(Kind.SPEC, message))
    if not force and (taken := [file for file in files if (folder / file).exists()]):
        raise InputError(
            f"{folder / taken[0]} exists; choose another folder with `--out`, or add `--force` to replace it"
        )
    for file, content in files.items():
        write_new(folder / file, content, force)
    return folder / "model.msm"
