"""`new`: a spec to start from, copied from the library or proposed for a file of histories."""

import re
from collections import Counter
from pathlib import Path

from msmodel.commands.importing import spec_path
from msmodel.data.header import Vocabulary, fold
from msmodel.data.histories import read_histories
from msmodel.data.layout import HISTORY_NAMES
from msmodel.data.sheet import Sheet, read_sheet
from msmodel.data.sightings import ANIMAL_NAMES
from msmodel.errors import InputError, Note, Span, listing, nearest
from msmodel.language.options import Options
from msmodel.language.syntax import DataFile
from msmodel.language.unparse import quoted
from msmodel.model.graph import HISTORY_VARIABLES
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
        write_new(folder / "model.msm", _proposal(data, folder, notes), force)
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
        files["model.msm"] = (text[: first.start(1)] + named + text[first.end(1) :]).encode()
        notes.append(
            Note(
                "the rest of the spec still describes the example;"
                f" `msmodel check {folder / 'model.msm'}` shows what to change"
            )
        )
    if not force and (taken := [file for file in files if (folder / file).exists()]):
        raise InputError(
            f"{folder / taken[0]} exists; choose another folder with `--out`, or add `--force` to replace it"
        )
    for file, content in files.items():
        write_new(folder / file, content, force)
    return folder / "model.msm"


def _events(sheet: Sheet) -> list[str]:
    """From a column of packed histories, a column of events, or the columns of single characters."""
    body = [row.cells for row in sheet.rows[min(len(sheet.rows) // 2, 6) :]]
    width = Counter(map(len, body)).most_common(1)[0][0]
    columns = [[cells[place] for cells in body if len(cells) == width] for place in range(width)]
    heads = {
        place: fold(cell)
        for row in reversed(sheet.rows[:4])
        if len(row.cells) == width
        for place, cell in enumerate(row.cells)
    }
    found: set[str] = set()
    for place, cells in enumerate(columns):
        text = "".join(cells)
        packed = (
            len(set(map(len, cells))) == 1
            and len(cells[0]) > 2
            and re.fullmatch(r"[\w.]+", text)
            and 8 * text.count("0") > len(text)
        )
        if heads.get(place) in HISTORY_NAMES or (
            packed and len(set(text)) < 10 and not any(head in HISTORY_NAMES for head in heads.values()) and place < 2
        ):
            return sorted(set(text) - {".", " "} | {"0"}, key=lambda code: (code != "0", code))
        if heads.get(place) in ("event", "state", "code"):
            found |= set(cells)
        elif max(map(len, cells)) == 1 and "0" in cells:
            found |= set(cells) - {""}
    return ["0", *(sorted(found - {"0", "."}) or ["1"])]


def _proposal(data: Path, folder: Path, notes: list[Note]) -> str:
    events = _events(read_sheet(data, Options((), ()), None, []))
    settings, factors, slopes = [], [], []
    try:
        histories = read_histories(
            DataFile("histories", "histories", data, span=Span(str(data))), data, events, Vocabulary(), notes
        )
    except InputError as error:
        notes += [
            Note(f"the spec needs one more line, in its `histories` block, before it runs: {p.message}", p.span)
            for p in error.problems[:1]
        ]
        settings.append(f"# To settle: {' '.join(error.problems[0].message.split())}")
    else:
        summary = f"{histories.counts.sum():,.0f} animals on {len(histories.occasions)} occasions"
        settings.append(
            f"# {summary}."
            + (
                f" To label them: occasions 2001..{2000 + len(histories.occasions)}"
                if histories.occasions[0] == "1"
                else ""
            )
        )
        for name, column in histories.table.columns.items():
            levels = set(column.texts())
            if (
                column.problems
                or "NA" in levels
                or len(levels) < 2
                or (name in HISTORY_VARIABLES and name in histories.table.places)
            ):
                continue
            if (column.labels is not None or column.factor) and len(levels) <= 8:
                factors.append(quoted(name))
            elif column.labels is None and not column.factor and fold(name) not in ("", *ANIMAL_NAMES):
                slopes.append(f"scale({quoted(name)})")
        factors = [name for name in factors if name != "group"] or factors
        if len(histories.group_labels) > 1:
            settings.append(
                f"# To name the groups: groups sex = {', '.join(f'level{label}' for label in histories.group_labels)}"
            )
    lines = [f"# Proposed by `msmodel new` for {' '.join(data.name.split())}. Read it through before you trust it.", ""]
    lines += [f"histories {spec_path(data, folder)} {{", *(f"  {line}" for line in settings), "}"]
    effects = (factors + slopes)[:4]
    return "\n".join(
        [*lines, *(_one_state(events, effects) if len(events) == 2 else _several_states(events, effects)), ""]
    )


def _one_state(events: list[str], effects: list[str]) -> list[str]:
    return [
        f"states alive, dead\nevents {', '.join(map(quoted, events))}\n",
        "transition survival {\n        | alive  dead\n  alive | phi    *\n  dead  | -      *\n}",
        f"event detection {{\n        | {'  '.join(map(quoted, events))}\n  alive | *  p\n  dead  | *  -\n}}\n",
        f"models {{\n  phi: {' | '.join(['1', 'time', *effects])}\n  p:   1 | time\n}}",
    ]


def _several_states(events: list[str], effects: list[str]) -> list[str]:
    sites = [quoted(event) for event in events[1:]]
    survivals = ["1", "from", *(f"from + {effect}" for effect in ("time", *effects))]
    moves = [f"  {site} -> {other}: psi" for site in sites for other in sites if other != site]
    return [
        '# Each event is taken as a state that is always told correctly. If one of them means\n# "state'
        ' unknown" or "found dead", start from `uncertain_state` or `live_dead` instead.',
        f"states {', '.join(sites)}, dead\nevents {', '.join(map(quoted, events))}\n",
        f"transition survival {{ from({' '.join(sites)}) -> same: phi; from({' '.join(sites)}) -> dead: * }}",
        "\n".join(["transition movement {", *moves, "}"]),
        f"event detection {{ {'; '.join(f'{site} -> {site}: p' for site in sites)} }}\n",
        "psi: from:to",
        f"models {{\n  phi: {' | '.join(survivals)}\n  p:   from | from + time\n}}",
    ]
