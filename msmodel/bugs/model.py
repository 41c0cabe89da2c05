"""Opening a BUGS model and its data."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from msmodel.bugs import syntax as s
from msmodel.bugs.data import Data, read_data
from msmodel.bugs.parser import parse
from msmodel.bugs.source import Source, find_models
from msmodel.bugs.structure import BugsModel
from msmodel.errors import InputError, Kind, Note, listing, nearest


def open_model(
    text: str,
    file: str,
    data: Any,
    chosen: str | None = None,
    monitor: Sequence[str] = (),
    approximate: Sequence[str] = (),
    seed: int = 1,
) -> tuple[BugsModel, Data]:
    """A script's models are known by the R variables that hold them, or else as `1`, `2` and so on."""
    found = find_models(text)
    if not found:
        raise InputError(f"{file} holds no BUGS model")
    is_unique = [one.name and [other.name for other in found].count(one.name) == 1 for one in found]
    names = [one.name if is_unique[number] else str(number + 1) for number, one in enumerate(found)]
    names = names if found[1:] or found[0].name else [Path(file).stem]
    if chosen is not None and chosen not in names:
        raise InputError(f"there is no model `{chosen}` among {listing(names)}{nearest(chosen, names)}")
    number = names.index(chosen) if chosen else 0
    program = parse(Source(file, text), found[number], names[number])
    if names[1:] and chosen is None:
        message = f"using the first model, `{names[0]}`; `--model` chooses another of {listing(names[1:])}"
        program = replace(program, notes=(Note(Kind.CHOICE, message, program.span), *program.notes))
    used = s.mentions(program.data + program.model) | s.names_in(*program.declared)
    return BugsModel(program, text, tuple(monitor), tuple(approximate), seed), read_data(data, used)
