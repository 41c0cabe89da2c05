"""`new`: a spec to start from, copied from the library or proposed for a file of data."""

import contextlib
import re
from pathlib import Path

from msmodel.errors import InputError, Kind, Note, Span, listing, nearest
from msmodel.report.files import write_new
from msmodel.text import decode, resource


def library() -> dict[str, str]:
    """Each spec's name, with the first line of its comment."""
    specs = sorted(resource("specs").glob("*/model.msm"))
    return {spec.parent.name: spec.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for spec in specs}


def new(
    name: str | None, out: Path | None, data: Path | None, force: bool, notes: list[Note], may_ask: bool = False
) -> Path:
    """With `data`, a name that is not in the library is the folder for the proposed spec."""
    from msmodel.language.spec import structures

    known = {*library(), *structures()}
    if name is None and data is None:
        raise InputError(f"name a spec of the library ({listing(library(), 30)}), or give `--data` for a proposal")
    if name is not None and name not in known:
        if data is None or out is not None:
            hint = nearest(name, known) or f"; it has {listing(library(), 30)}"
            raise InputError(f"the library has no spec `{name}`{hint}")
        if hint := nearest(name, known, 0.8):
            notes.append(Note(Kind.CHOICE, f"`{name}` is no design, and so names only the folder{hint}"))
        out, name = Path(name), None
    out = out or Path(name or (data.stem if data else ""))
    path = out if out.suffix == ".msm" and not out.is_dir() else out / "model.msm"
    if data is not None and (name is None or name in (*structures(), "trend")):
        _write_proposal(name, data, path, force, notes, may_ask)
    else:
        _copy_example(str(name), data, path, force, notes)
    return path


def _write_proposal(design: str | None, data: Path, path: Path, force: bool, notes: list[Note], may_ask: bool) -> None:
    from msmodel.commands.new import asking, writing

    ask = asking.Terminal(data) if may_ask and asking.in_terminal() else None
    if ask and path.exists() and not force:  # before any answer is typed in vain
        raise InputError(f"{path} exists; choose another name, or add `--force` to replace it")
    proposal = writing.propose(data, design, ask)
    notes += writing.spec_notes(proposal)
    write_new(path, writing.spec_text(proposal, _named_in_spec(data, path.parent, force, notes), path.parent), force)


def _named_in_spec(data: Path, folder: Path, force: bool, notes: list[Note]) -> str:
    """A file whose path no spec can spell, as one with a line break, is copied beside the spec."""
    from msmodel.commands.new.draft import path_text, relative_path
    from msmodel.language.statements import parse

    path = relative_path(data, folder)
    with contextlib.suppress(InputError):
        text = decode(f"histories {path_text(path)}".encode(errors="replace"), "", [])
        if [getattr(statement, "path", None) for statement in parse(text, "", Path())] == [Path(path)]:
            return path_text(path)
    copy = folder / f"data{data.suffix if data.suffix[1:].isalnum() else ''}"
    write_new(copy, data.read_bytes(), force)
    notes.append(
        Note(Kind.DATA, f"a spec cannot spell the name of this file, so it reads a copy, {copy}", Span(str(data)))
    )
    return f'"{copy.name}"'


def _copy_example(name: str, data: Path | None, spec: Path, force: bool, notes: list[Note]) -> None:
    folder = spec.parent
    files = {path.name: path.read_bytes() for path in (resource("specs") / name).iterdir() if path.is_file()}
    text = files.pop("model.msm").decode()
    if data is not None:
        first = re.search(r'(?m)^histories (".*?")', text) or re.search(r'(?m)^table (".*?")', text)
        assert first is not None
        rest = re.sub(r"\A(.*?) *# simulated.*", r"\1", text[first.end(1) :])
        text = text[: first.start(1)] + _named_in_spec(data, folder, force, notes) + rest
        message = f"the rest of the spec still describes the example; `msmodel check {spec}` shows what to change"
        notes.append(Note(Kind.SPEC, message))
    files[spec.name] = text.encode()
    if not force and (taken := [file for file in files if (folder / file).exists()]):
        raise InputError(
            f"{folder / taken[0]} exists; choose another folder with `--out`, or add `--force` to replace it"
        )
    for file, content in files.items():
        write_new(folder / file, content, force)
