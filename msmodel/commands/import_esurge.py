"""`import`: E-SURGE's files as a spec."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from msmodel import limits
from msmodel.data.formats.esurge_covariates import read_series
from msmodel.errors import InputError, Kind, Note, Span, listing
from msmodel.language.esurge import Lines, Pattern, Settings, file_kind, read_output, read_patterns
from msmodel.language.gemaco import keywords, parse_phrase
from msmodel.language.spec import load_spec
from msmodel.language.syntax import Phrase
from msmodel.model.build import build_model
from msmodel.model.candidates import list_candidates
from msmodel.text import decode, read_bytes

_NO_SETTINGS = "# These files do not hold c-hat or fixed values: add `chat` and `fix` lines for those."


def spec_path(path: Path, folder: Path) -> str:
    """A file as a spec in `folder` names it."""
    path, folder = path.resolve(), folder.resolve()
    text = Path(os.path.relpath(path, folder) if path.parts[:2] == folder.parts[:2] else path).as_posix()
    if '"' in text or "\n" in text:
        raise InputError(f"a spec cannot name the file {path}; rename it")
    return f'"{text}"'


def import_files(files: Sequence[Path], data: Path | None, ages: int | None, folder: Path, notes: list[Note]) -> str:
    project = _read_project(files, notes)
    patterns, settings = project.patterns, project.settings or Settings()
    shortcuts = _shortcuts(patterns, project.shortcuts)
    states, events = len(next(p for p in patterns if p.kind == "transition").cells), len(patterns[-1].cells[0])
    to_find = spec_path(folder / (settings.data or "histories.inp"), folder)
    lines = [
        f"# Imported from E-SURGE: {', '.join(' '.join(path.name.split()) for path in files)}.",
        *([] if project.settings else [_NO_SETTINGS]),
        "",
        f"histories {spec_path(data, folder)}" if data else f"histories {to_find}    # put your file here",
        f"states {', '.join([*map(str, range(1, states)), 'dead'])}",
        f"events {', '.join(map(str, range(events)))}",
        *_ages(patterns, shortcuts, settings.ages if ages is None else ages),
        *([f"chat {settings.chat!r}"] if settings.chat != 1 else []),
        *(["conditional on first_occasion"] if settings.from_first_occasion else []),
        *(f"covariates {spec_path(path, folder)}" for path in project.series),
        *([""] if shortcuts else []),
        *(f'shortcut {name} = "{phrase}"' for name, phrase in shortcuts.items()),
    ]
    detection = None if settings.from_first_occasion else next(p for p in patterns if p.kind == "event")
    for pattern, name in zip(patterns, _step_names(patterns), strict=True):
        lines += ["", *_step(pattern, name, is_detection=pattern is detection)]
        if pattern.covariates and not project.series:
            lines.append(f"covariates {spec_path(files[0].parent / pattern.covariates, folder)} for {name}")
    notes += _not_carried_over(settings)
    spec = "\n".join(lines) + "\n"
    for candidate in list_candidates(load_spec(Path("imported spec"), spec)).models.values():
        build_model(candidate, ())
    return spec


@dataclass
class _Project:
    patterns: list[Pattern] = field(default_factory=list)
    shortcuts: dict[str, str] = field(default_factory=dict)
    series: list[Path] = field(default_factory=list)
    settings: Settings | None = None


def _read_project(files: Sequence[Path], notes: list[Note]) -> _Project:
    project, found = _Project(), dict[str, list[Pattern]]()
    for path in files:
        text = decode(read_bytes(path, limits.DATA_BYTES, None), str(path), notes)
        kind = file_kind(text)
        if kind == "output":  # the estimates that follow can run to many megabytes
            text = text.partition("Maximum Likelihood Estimates")[0]
        limits.SPEC_BYTES.check(len(text), Span(str(path)))
        lines, holds = Lines(str(path), text), "definition" if kind == "output" else kind
        if holds in found or (kind == "covariates" and project.series):
            raise InputError(f"this is a second file of {holds}; import one model at a time", Span(str(path), 1))
        if kind == "shortcuts":
            project.shortcuts |= lines.shortcuts()
            lines.end()
        elif kind == "covariates":
            read_series(path, None, notes)
            project.series.append(path)
        elif kind == "output":
            found[holds], project.settings = read_output(lines)
        else:
            found[holds] = read_patterns(lines, kind == "definition")
    project.patterns = _merged(found.get("definition"), found.get("patterns"))
    if "definition" not in found:
        message = "a .pat file has no phrases, so each step has `i`, one constant; write in your own"
        notes.append(Note(Kind.SPEC, message))
    return project


def _step_names(patterns: list[Pattern]) -> list[str]:
    names: list[str] = []
    for pattern in patterns:
        number = 1 + sum(name.startswith(pattern.kind) for name in names)
        name = f"{pattern.kind}_" + (re.sub(r"\W+", "_", pattern.label).strip("_") or str(number))
        names.append(f"{name}_{len(names) + 1}" if name in names else name)
    return names


def _not_carried_over(settings: Settings) -> list[Note]:
    messages = []
    if settings.fixed:
        messages.append(
            f"E-SURGE fixed its coefficients {listing(settings.fixed.split(), 12)}, whose numbers mean nothing here;"
            " apart from detection at first encounter, add a `fix` line for each"
        )
    if settings.link != "logitgen":
        messages.append(f"E-SURGE used the link `{settings.link}`, but this spec has the logit; add `link` lines")
    return [Note(Kind.SPEC, message) for message in messages]


def _merged(defined: list[Pattern] | None, labelled: list[Pattern] | None) -> list[Pattern]:
    """A .def file has the patterns too, but only a .pat file has their labels."""
    if not defined or not labelled:
        if not (defined or labelled):
            raise InputError("`import` needs a .def, .pat or .out file")
        return defined or labelled or []
    shapes = [
        [[[cell if cell in "-*" else "x" for cell in row] for row in p.cells] for p in side]
        for side in (defined, labelled)
    ]
    if shapes[0] != shapes[1]:
        raise InputError(
            "the patterns of this file differ from those of the .def file; import that one alone", labelled[0].span
        )
    return [replace(pattern, label=other.label) for pattern, other in zip(defined, labelled, strict=True)]


def _shortcuts(patterns: list[Pattern], extra: dict[str, str]) -> dict[str, str]:
    """One name can mean different things in different steps; the later ones are renamed."""
    merged: dict[str, str] = {}
    for number, pattern in enumerate(patterns, 1):
        renamed = {name: _unwrapped(phrase) for name, phrase in pattern.shortcuts.items()}
        if any(merged.get(name, phrase) != phrase for name, phrase in renamed.items()):
            word = re.compile(rf"\b({'|'.join(map(re.escape, renamed))})\b")
            pattern.phrase = word.sub(rf"\1_{number}", pattern.phrase)
            renamed = {f"{name}_{number}": word.sub(rf"\1_{number}", phrase) for name, phrase in renamed.items()}
        merged |= renamed
    return {name: _unwrapped(phrase) for name, phrase in extra.items()} | merged


def _unwrapped(phrase: str) -> str:
    """E-SURGE adds a pair of brackets every time that it saves a shortcut."""
    while phrase.startswith("[") and phrase.endswith("]"):
        inner, depth = phrase[1:-1].strip(), 0
        if any((depth := depth + (character == "[") - (character == "]")) < 0 for character in inner):
            break
        phrase = inner
    return phrase


def _ages(patterns: list[Pattern], shortcuts: dict[str, str], ages: int | None) -> list[str]:
    if ages is not None:
        return [f"ages {ages}"]
    used = []
    for pattern in (pattern for pattern in patterns if pattern.phrase):
        span = Span(pattern.span.file, pattern.span.line)
        part = parse_phrase(
            Phrase(pattern.phrase, span=span), {name: Phrase(text, span=span) for name, text in shortcuts.items()}
        )
        used += [keyword for keyword in keywords(part) if keyword.word == "a"]
    if used:
        raise InputError(
            "the phrases use age, and these files do not hold the number of age classes; give it with `--ages`"
        )
    return []


def _step(pattern: Pattern, name: str, is_detection: bool) -> list[str]:
    width = max(len(cell) for row in pattern.cells for cell in row)
    lines = [
        f"{pattern.kind} {name} {{",
        *("  " + " ".join(cell.ljust(width) for cell in row).rstrip() for row in pattern.cells),
        "}",
    ]
    letters = [[column for column, cell in enumerate(row) if cell not in "-*"] for row in pattern.cells]
    if any(letters):
        lines.append(f'{name}: gemaco "{pattern.phrase or "i"}"')
        plain = all(
            len(columns) == 1 and row[0] == "*" for columns, row in zip(letters, pattern.cells, strict=True) if columns
        )
        if is_detection and plain and re.search(r"(^|\+) *firste *($|\+)", pattern.phrase):
            lines.append(f'fix {name} = 1 at gemaco "firste"    # every animal is seen at its first encounter')
    return lines
