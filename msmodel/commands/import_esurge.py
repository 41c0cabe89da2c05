"""`import`: E-SURGE's files as a spec."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from msmodel import limits
from msmodel.data.formats.esurge_covariates import read_series
from msmodel.errors import InputError, Kind, Note, Span
from msmodel.language.esurge import Lines, Pattern, file_kind, read_patterns
from msmodel.language.gemaco import keywords, parse_phrase
from msmodel.language.spec import load_spec
from msmodel.language.syntax import Phrase
from msmodel.model.build import build_model
from msmodel.model.candidates import list_candidates
from msmodel.text import decode, read_bytes


def spec_path(path: Path, folder: Path) -> str:
    """A file as a spec in `folder` names it."""
    path, folder = path.resolve(), folder.resolve()
    text = Path(os.path.relpath(path, folder) if path.parts[:2] == folder.parts[:2] else path).as_posix()
    if '"' in text or "\n" in text:
        raise InputError(f"a spec cannot name the file {path}; rename it")
    return f'"{text}"'


def import_files(files: Sequence[Path], data: Path | None, ages: int | None, folder: Path, notes: list[Note]) -> str:
    found: dict[str, list[Pattern]] = {}
    shortcuts: dict[str, str] = {}
    series: list[Path] = []
    for path in files:
        text = decode(read_bytes(path, limits.SPEC_BYTES, None), str(path), notes)
        kind, lines = file_kind(text), Lines(str(path), text)
        if kind in found or (kind == "covariates" and series):
            raise InputError(f"this is a second file of {kind}; import one model at a time", Span(str(path), 1))
        if kind == "shortcuts":
            shortcuts |= lines.shortcuts()
            lines.end()
        elif kind == "covariates":
            read_series(path, None, notes)
            series.append(path)
        else:
            found[kind] = read_patterns(lines, kind == "definition")
    patterns = _merged(found.get("definition"), found.get("patterns"))
    if "definition" not in found:
        message = "a .pat file has no phrases, so each step has `i`, one constant; write in your own"
        notes.append(Note(Kind.SPEC, message))
    shortcuts = _shortcuts(patterns, shortcuts)
    states, events = len(next(p for p in patterns if p.kind == "transition").cells), len(patterns[-1].cells[0])
    lines_out = [
        f"# Imported from E-SURGE: {', '.join(' '.join(path.name.split()) for path in files)}.",
        "# Its files do not hold c-hat or fixed values: add `chat` and `fix` lines for those.",
        "",
        f"histories {spec_path(data, folder)}" if data else 'histories "histories.inp"    # put your file here',
        f"states {', '.join([*map(str, range(1, states)), 'dead'])}",
        f"events {', '.join(map(str, range(events)))}",
        *_ages(patterns, shortcuts, ages, notes),
        *(f"covariates {spec_path(path, folder)}" for path in series),
        *([""] if shortcuts else []),
        *(f'shortcut {name} = "{phrase}"' for name, phrase in shortcuts.items()),
    ]
    names: list[str] = []
    for pattern in patterns:
        label = re.sub(r"\W+", "_", pattern.label).strip("_") or str(
            1 + sum(name.startswith(pattern.kind) for name in names)
        )
        names.append(f"{pattern.kind}_{label}" + (f"_{len(names) + 1}" if f"{pattern.kind}_{label}" in names else ""))
        lines_out += [
            "",
            *_step(pattern, names[-1], is_detection=pattern is next(p for p in patterns if p.kind == "event")),
        ]
        if pattern.covariates and not series:
            lines_out.append(f"covariates {spec_path(files[0].parent / pattern.covariates, folder)} for {names[-1]}")
    spec = "\n".join(lines_out) + "\n"
    for candidate in list_candidates(load_spec(Path("imported spec"), spec)).models.values():
        build_model(candidate, ())
    return spec


def _merged(defined: list[Pattern] | None, labelled: list[Pattern] | None) -> list[Pattern]:
    """A .def file has the patterns too, but only a .pat file has their labels."""
    if not defined or not labelled:
        if not (defined or labelled):
            raise InputError("`import` needs a .def or a .pat file")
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


def _ages(patterns: list[Pattern], shortcuts: dict[str, str], ages: int | None, notes: list[Note]) -> list[str]:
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
            "the phrases use age, and E-SURGE's files do not hold the number of age classes; give it with `--ages`"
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
