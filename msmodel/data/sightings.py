"""One row per sighting, gathered into histories."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from msmodel import limits
from msmodel.data import dates
from msmodel.data.header import ANIMAL_NAMES, HISTORY_NAMES, TIME_NAMES, Grid, find_column, fold
from msmodel.data.tables import Table, build_table
from msmodel.data.values import is_missing, read_number
from msmodel.errors import InputError, Note, Problems, Span, listing
from msmodel.language.options import Options, as_number

YES = ("1", "-1", "true", "yes", "y")
_UNKNOWN = ("?", "??", "???", "-", "unknown", "unmarked", "unringed", "unread")
_FATES = ("alive", "dead", "live", "mort", "tot", "seen", "missed", "present", "absent")
NO = ("0", "false", "no", "n")


@dataclass
class Sightings:
    codes: np.ndarray
    occasions: list[str]
    removed: np.ndarray
    table: Table
    animals: list[str]


def holds_sightings(names: Sequence[str], options: Options) -> bool:
    if "history" in options or find_column(names, options, "history", HISTORY_NAMES) is not None:
        return False
    usual = (find_column(names, options, "animal", ANIMAL_NAMES), find_column(names, options, "time", TIME_NAMES))
    numbered = sum(any(map(str.isdigit, name)) for name in names)
    return "time" in options or options.word("format") == "sightings" or (None not in usual and numbered < 3)


def read_removed(grid: Grid, place: int | None) -> np.ndarray:
    cells = [cell.lower() for cell in grid.column(place)] if place is not None else ["0"] * len(grid.rows)
    for row, cell in zip(grid.rows, cells, strict=True):
        if cell not in YES + NO and not is_missing(cell):
            raise InputError(f"a removal is marked 1 or 0, or yes or no, not `{cell}`", grid.sheet.span(row, place))
    return np.isin(cells, YES)


def gather(
    declared: Span, grid: Grid, names: Sequence[str], events: Sequence[str], options: Options, notes: list[Note]
) -> Sightings:
    animal_at = find_column(names, options, "animal", ANIMAL_NAMES)
    time_at = find_column(names, options, "time", TIME_NAMES)
    event_at = (
        None if options.word("event") == "none" else find_column(names, options, "event", ("event", "state", "code"))
    )
    removed_at = find_column(names, options, "removed", ("removed",))
    if animal_at is None or time_at is None or (event_at is None and len(events) > 2):
        missing = "animal" if animal_at is None else "time" if time_at is None else "event"
        message = f"which of {listing(names)} holds the {missing}? Add `{missing} COLUMN`"
        raise InputError(message, grid.sheet.span(grid.header or grid.rows[0]))
    _doubt_columns(grid, names, animal_at, event_at is not None or "event" in options, removed_at, options)
    occasions, when = _occasions(grid, time_at, options)
    animals: dict[str, int] = {}
    spellings: dict[str, str] = {}
    problems = Problems()
    for row in grid.rows:
        name = row.cells[animal_at]
        if is_missing(name) or name.casefold() in _UNKNOWN:
            problems.add("the animal is missing", grid.sheet.span(row))
        elif spellings.setdefault(name.casefold(), name) != name:
            message = f"`{name}` and `{spellings[name.casefold()]}` differ only in case; if they are one animal, spell"
            notes += [Note(f"{message} them alike", grid.sheet.span(row, animal_at))] if len(notes) < 20 else []
        animals.setdefault(name, len(animals))
    limits.CELLS.check(len(animals) * len(occasions), declared)
    who = np.array([animals[name] for name in grid.column(animal_at)])
    codes = np.zeros((len(animals), len(occasions)), dtype=np.int16)
    seen: dict[tuple[int, int], int] = {}
    for row, animal, occasion in zip(grid.rows, who.tolist(), when, strict=True):
        event = events[-1] if event_at is None else row.cells[event_at]
        if event not in (*events, "."):
            problems.add(f"`{event}` is not an event; the events are {listing(events)}", grid.sheet.span(row, event_at))
            continue
        code = events.index(event) if event in events else -1
        earlier = seen.setdefault((animal, occasion), row.line)
        if earlier != row.line and codes[animal, occasion] != code:
            message = f"`{row.cells[animal_at]}` has another event at occasion {occasions[occasion]}, on line {earlier}"
            problems.add(f"{message}; keep one", grid.sheet.span(row, event_at))
        codes[animal, occasion] = code
    problems.check()
    removed = np.zeros(len(animals), dtype=bool)
    for number in np.flatnonzero(read_removed(grid, removed_at)).tolist():
        if (codes[who[number], when[number] + 1 :] > 0).any():
            raise InputError("this animal is removed here, but seen later", grid.sheet.span(grid.rows[number]))
        removed[who[number]] = True
    rest = {place: name for place, name in enumerate(names) if place not in (animal_at, time_at, event_at, removed_at)}
    table = _per_animal(build_table(declared, grid, rest, options, notes), who, np.array(when), options.word("age"))
    return Sightings(codes, occasions, removed, table, list(animals))


def _doubt_columns(
    grid: Grid, names: Sequence[str], animal_at: int, has_event: bool, removed_at: int | None, options: Options
) -> None:
    """A row number must not pass for the animal, nor a row that says "not seen" for a sighting."""
    who = grid.column(animal_at)
    for place, name in enumerate(names):
        cells, span = grid.column(place), grid.sheet.span(grid.header or grid.rows[0], place)
        pairs = len(set(zip(who, cells, strict=True)))
        if fold(name) in ANIMAL_NAMES and "animal" not in options and len(set(cells)) < pairs:
            message = (
                f"`{names[animal_at]}` and `{name}` could each name the animal;"
                f" add `animal {names[animal_at]}` or `animal {name}`"
            )
            raise InputError(message, span)
        values = {cell.casefold() for cell in cells if not is_missing(cell)}
        is_fate = len(values) > 1 and (values <= {*YES, *NO} or len(values.intersection(_FATES)) > 1)
        if is_fate and not has_event and place not in (removed_at, animal_at) and pairs > len(set(who)):
            message = f"`{name}` may say what happened on each row; add `event {name}` if so"
            raise InputError(f"{message}, or `event none` if every row is a sighting of a live animal", span)


def _occasions(grid: Grid, place: int, options: Options) -> tuple[list[str], list[int]]:
    cells = grid.column(place)
    locate = partial(_cell_span, grid, place)
    dates.refuse_serials(grid.header.cells[place] if grid.header else "", cells, locate)
    if dates.holds_dates(cells):
        start = dates.season_start(options)
        cells = [
            str(dates.season_day(date, start)[0]) if date else "" for date in dates.read_dates(cells, locate, options)
        ]
    labels = options.words("occasions")
    if not labels:
        years = {cell: read_number(cell) for cell in dict.fromkeys(cells)}
        for cell, year in years.items():
            if year is None or year != int(year):
                message = f"`{cell}` is not a year or a date; to use other labels, list them in order with `occasions`"
                raise InputError(message, locate(cells.index(cell)))
        present = sorted({int(year or 0) for year in years.values()})
        labels = list(map(str, present))
        if gap := next((a + 1 for a, b in itertools.pairwise(present) if b > a + 1), None):
            early, late = (
                [row for row, cell in enumerate(cells) if side * ((years[cell] or 0) - gap) > 0] for side in (-1, 1)
            )
            rare = min(late, early, key=len)
            if len(rare) == 1 and min(abs(year - (years[cells[rare[0]]] or 0)) or 999 for year in present) > 10:
                message = f"`{cells[rare[0]]}` is far from every other occasion; correct it, or list the `occasions`"
                raise InputError(message, locate(rare[0]))
            raise InputError(
                f"no animal was seen in {gap}; add `occasions {present[0]}..{present[-1]}` if it was an occasion, or"
                f" `occasions {listing(labels, 6)}` with `intervals` if there was no fieldwork",
                locate(late[0]),
            )
    limits.OCCASIONS.check(len(labels), options.span("occasions") or Span(grid.sheet.name))
    positions = {label if as_number(label) is None else as_number(label): n for n, label in enumerate(labels)}
    when = [positions.get(cell if as_number(cell) is None else as_number(cell), -1) for cell in cells]
    problems = Problems()
    for row in [row for row, occasion in enumerate(when) if occasion < 0][:50]:
        problems.add(f"`{cells[row]}` is not an occasion; the occasions are {listing(labels)}", locate(row))
    problems.check()
    return labels, when


def _cell_span(grid: Grid, place: int, row: int) -> Span:
    return grid.sheet.span(grid.rows[row], place)


def _per_animal(table: Table, who: np.ndarray, when: np.ndarray, age: str | None) -> Table:
    """Covariates may be left blank after the first sighting, but may not change; age is read at the first."""
    order = np.lexsort((when, who))
    animals = table.take(order[np.unique(who[order], return_index=True)[1]])
    for name, column in table.columns.items():
        if age is not None and name.casefold() == age.casefold():
            continue
        known = order[~np.isnan(column.values[order])][::-1]
        values = animals.columns[name].values
        values[who[known]] = column.values[known]
        changed = known[values[who[known]] != column.values[known]]
        if changed.size and not column.problems:
            message = f"`{name}` changes between sightings of this animal; a covariate needs one value per animal"
            animals.columns[name].problems = [Note(message, table.span(changed.min(), name))]
    return animals
