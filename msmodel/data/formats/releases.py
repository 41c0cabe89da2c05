"""M-arrays and recovery matrices: for each release, how many were first met again on each later occasion.

    release  released  2002  2003  never
    2001     29        6     1     22

As an m-array this row is 6 animals `1 1 0`, removed; 1 animal `1 0 1`, removed; and 22 animals `1 0 0`.
As a recovery matrix it is `1 2 0`, `1 0 2` and `1 0 0`, as live-dead pairs would give.
"""

import itertools
import re
from dataclasses import dataclass, replace

import numpy as np

from msmodel import limits
from msmodel.data.cells.column_ranges import listed_places
from msmodel.data.cells.header import Grid, find_column, fold, usual_column
from msmodel.data.cells.names import NEVER_NAMES, TIME_NAMES
from msmodel.data.cells.values import is_missing, read_number
from msmodel.data.files.mark import blocks
from msmodel.data.files.rows import Row, Rows
from msmodel.data.files.sheet import Sheet
from msmodel.data.formats.assembly import Lines, group_by_columns
from msmodel.data.formats.events import NOT_RECOVERED
from msmodel.data.histories import Origin
from msmodel.data.request import Request
from msmodel.data.schedule import read_schedule
from msmodel.data.tables import Table, build_table
from msmodel.errors import InputError, Problems, Span, listing, plural

RELEASED_NAMES = ("released", "releases", "ringed", "banded", "marked", "tagged", "r(i)", "ri", "r", "n")
RELEASE = "release"
_RELEASE_NAMES = (RELEASE, "release_year", "release_occasion", "cohort", *TIME_NAMES, "occ", "")


@dataclass
class Releases:
    """One row for each release. Column j of `met` is the occasion after interval j; `when` counts from 0."""

    met: np.ndarray
    never: np.ndarray
    when: np.ndarray
    groups: np.ndarray
    table: Table
    labels: list[str]
    heads: tuple[str, ...] = ()  # of the later occasions, where `history` names them


def array_lines(releases: Releases, format: str, request: Request) -> Lines:
    """One line for each cell that holds animals."""
    recoveries = format == "recovery-matrix"
    request.need_events("not seen", "released", *(["found dead"] if recoveries else []))
    count = releases.met.shape[1] + 1
    limits.OCCASIONS.check(count, request.declared)
    cells = np.column_stack([releases.met, releases.never])
    rows, columns = np.nonzero(cells)
    limits.CELLS.check(len(rows) * count, request.declared)
    lines, met = np.arange(len(rows)), columns < count - 1
    events = np.zeros((len(rows), count), dtype=np.int16)
    events[:, -1] = NOT_RECOVERED if recoveries else 0
    events[lines, releases.when[rows]] = 1
    events[lines[met], columns[met] + 1] = 2 if recoveries else 1
    counts = np.zeros((len(rows), releases.groups.max() + 1))
    counts[lines, releases.groups[rows]] = cells[rows, columns] * np.where(met & (not recoveries), -1, 1)
    schedule = read_schedule(count, format, request, releases.labels)
    labels = group_by_columns(releases.table, (), counts.shape[1], request)
    table, recovery, origin = releases.table.take(rows), 2 if recoveries else None, Origin(releases.heads)
    found = Lines(events, counts, table, schedule, format, len(cells), recovery, origin=origin, group_labels=labels)
    return replace(found, rows=np.zeros(len(rows), dtype=int), other_rows=len(cells))


def _whole_number(cell: str) -> float | None:
    """`1,200` can only be thousands, but `1.000` could be one."""
    if re.fullmatch("[1-9][0-9]{0,2}([.,][0-9]{3})+", cell):
        return None if re.fullmatch("[0-9]+[.,]000", cell) else float(re.sub("[.,]", "", cell))
    number = read_number(cell.replace(",", "."))
    return None if number is None or number % 1 or number > 1e15 else number


def _numbers(sheet: Sheet, row: Row, places: list[int] | None = None, blank: bool = False) -> list[float]:
    """Numbers of animals. With `blank`, an empty cell is NaN."""
    numbers = []
    for place in range(len(row.cells)) if places is None else places:
        cell = row.cells[place]
        number = _whole_number(cell)
        if blank and (is_missing(cell) or cell in ("-", "–")):
            number = np.nan
        if number is None or number < 0:
            found = f"not `{cell}`" if cell else "and this one is blank"
            raise InputError(f"a number of animals is whole and not negative, {found}", sheet.span(row, place))
        numbers.append(number)
    return numbers


def _never(table: Table, met: np.ndarray, released: np.ndarray | None, never: np.ndarray | None) -> np.ndarray:
    if released is None:
        assert never is not None
        return never
    again, problems = met.sum(axis=1), Problems()
    for row in np.flatnonzero(again > released if never is None else again + never != released)[:10].tolist():
        message = f"{released[row]:.0f} were released, but {again[row]:.0f} were met again"
        problems.add(message + ("" if never is None else f" and {never[row]:.0f} never"), table.span(row))
    problems.check()
    left: np.ndarray = released - again
    return left


def mark_matrices(sheet: Sheet, request: Request) -> Releases:
    """MARK's layout: for each group, a record for each release that starts at its own year, then the numbers ringed."""
    rows: list[Row] = []
    when: list[int] = []
    met, released, groups = [], [], []
    count = len(sheet.rows[0].cells)
    for group, block in blocks(sheet.rows, sheet.statements):
        *body, totals = block
        if len(totals.cells) != len(body):
            message = f"the last record of a matrix gives the numbers ringed: expected {len(body)}, one for each row"
            raise InputError(f"{message} above, but there are {len(totals.cells)}", sheet.span(totals))
        for year, row in enumerate(body):
            numbers = _numbers(sheet, row)
            if len(numbers) != count - year and (len(numbers) != count or any(numbers[:year]) or year >= count):
                message = f"row {year + 1} of this matrix needs {plural(max(0, count - year), 'value')}"
                raise InputError(f"{message}, from its own year on, but it has {len(numbers)}", sheet.span(row))
            met.append([0.0] * (count - len(numbers)) + numbers)
        rows += body
        released += _numbers(sheet, totals)
        when += range(len(body))
        groups += [group] * len(body)
    table = Table(request.declared, sheet, Rows.of(rows), {})
    never = _never(table, np.array(met), np.array(released), None)
    return Releases(np.array(met), never, np.array(when), np.array(groups), table, [])


def mark_fates(sheet: Sheet, request: Request) -> Lines:
    """MARK's summary of known fates: for each group, a record for each interval with the numbers followed and dead."""
    request.need_events("not followed", "alive", "dead")
    found = blocks(sheet.rows, sheet.statements)
    count, width = len(found[0][1]) + 1, max(group for group, _ in found) + 1
    limits.OCCASIONS.check(count, request.declared)
    rows: list[Row] = []
    events = np.zeros((2 * len(sheet.rows), count), dtype=np.int16)
    counts = np.zeros((len(events), width))
    for group, block in found:
        if len(block) != count - 1:
            raise InputError(f"this group has {len(block)} intervals, but the first {count - 1}", sheet.span(block[0]))
        for interval, row in enumerate(block):
            numbers = _numbers(sheet, row)
            if len(numbers) != 2 or numbers[1] > numbers[0]:
                raise InputError("expected the number followed, then how many of them died", sheet.span(row))
            for fate, animals in ((1, numbers[0] - numbers[1]), (2, numbers[1])):
                events[len(rows), interval : interval + 2] = 1, fate
                counts[len(rows), group] = -animals
                rows.append(row)
    schedule = read_schedule(count, "known-fate", request)
    table = Table(request.declared, sheet, Rows.of(rows), {})
    lines = Lines(events, counts, table, schedule, "known-fate", len(sheet.rows))
    return replace(lines, rows=np.zeros(len(events), dtype=int), other_rows=len(sheet.rows))


def tabled_releases(grid: Grid, names: list[str] | None, format: str, request: Request) -> Releases:
    """A row for each release, with `released` or `never`. Columns that are not part of the array are covariates."""
    sheet, options = grid.sheet, request.options
    top = grid.heading()
    if names is None:
        message = f"this array has no header; add `columns y2..y{grid.width}, never` if it ends with those never met"
        raise InputError(f"{message} again, or `columns released, y2..y{grid.width}` if it starts with totals", top)
    released_at, never_at = find_column(names, options, "count", RELEASED_NAMES), usual_column(names, NEVER_NAMES)
    if released_at is None and never_at is None:
        message = f"which of {listing(names)} holds the numbers released, or those never met again?"
        raise InputError(f"{message} Add `rename COLUMN = released` or `rename COLUMN = never`", top)
    release_at = find_column(names, options, "time", _RELEASE_NAMES)
    places = _later_columns(names, (released_at, never_at, release_at), top, request)
    met = np.array([_numbers(sheet, row, places, blank=True) for row in grid.rows])
    heads = [int(re.findall("[0-9]{1,9}", f"0 {names[place]}")[-1]) for place in places]
    cells = None if release_at is None else grid.column(release_at)
    when, labels, spare = _release_times(grid, cells, heads, format)
    _check_triangle(grid, places, met, when + spare)
    met = np.nan_to_num(met[:, spare:])
    rest = {p: name for p, name in enumerate(names) if p not in (*places, released_at, never_at, release_at)}
    table = build_table(request.declared, grid, rest, options, request.notes)
    released, never = (
        None if place is None else np.array([_numbers(sheet, row, [place])[0] for row in grid.rows])
        for place in (released_at, never_at)
    )
    named = tuple(names[place] for place in places[spare:]) if "history" in options else ()
    return Releases(met, _never(table, met, released, never), when, np.zeros_like(when), table, labels, named)


def _later_columns(names: list[str], taken: tuple[int | None, ...], top: Span, request: Request) -> list[int]:
    if "history" in request.options:
        return listed_places(request.options, "history", names)
    free = [place for place in range(len(names)) if place not in taken]
    stems = itertools.groupby(free, lambda place: re.sub("[0-9]+", "#", fold(names[place])))
    runs = sorted((list(places) for stem, places in stems if "#" in stem), key=len, reverse=True)
    if not runs or (len(runs) > 1 and len(runs[1]) > 1):
        raise InputError("cannot tell which columns are the later occasions; add `history FIRST..LAST`", top)
    for place in (runs[0][0] - 1, runs[0][-1] + 1):
        if place in free and re.search("[0-9]", names[place]):
            message = f"`{names[place]}` may be one more occasion; say which columns are with `history FIRST..LAST`"
            raise InputError(message, top)
    return runs[0]


def _release_times(
    grid: Grid, cells: list[str] | None, heads: list[int], format: str
) -> tuple[np.ndarray, list[str], int]:
    """Each row's occasion, the labels of the occasions if known, and 1 if the first column is that of occasion 1."""
    if cells is None:
        return np.arange(len(grid.rows)), [], 0
    numbers = [read_number(cell) for cell in cells]
    known = [int(number) for number in numbers if number is not None and not number % 1]
    if len(known) < len(cells):
        order = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        return np.array([order[cell] for cell in cells]), [], 0
    start = min(known)
    if heads[0] >= start and heads == sorted(set(heads)) and set(known) <= {start, *heads}:
        # A year of recoveries is named for its start or its end. An m-array may have an empty column for occasion 1,
        # but a square one that is numbered like its rows has simply had its columns counted.
        labels = heads if heads[0] == start else [start, *heads]
        spare = heads[0] == start and format == "m-array"
        if not spare or max(known) < heads[-1]:
            return np.array([labels.index(number) for number in known]), list(map(str, labels)), int(spare)
    return np.array(known) - start, [str(start + step) for step in range(len(heads) + 1)], 0


def _check_triangle(grid: Grid, places: list[int], met: np.ndarray, opening: np.ndarray) -> None:
    """`opening` is the first column in which each row's animals can be met."""
    problems = Problems()
    early = np.arange(len(places)) < opening[:, None]
    for row in np.flatnonzero(opening >= len(places))[:1].tolist():
        message = "this release has no later occasion among the columns; if the rows are in groups, add a column"
        raise InputError(f"{message} `release` that gives each row's occasion", grid.span(row))
    for row, column in np.argwhere(early & (met > 0))[:10].tolist():
        message = "these animals are met again before their release; each row starts under its own next occasion"
        problems.add(message, grid.span(row, places[column]))
    for row in np.flatnonzero((np.isnan(met) & ~early).any(axis=1))[:10].tolist():
        column = int((np.isnan(met[row]) & ~early[row]).argmax())
        problems.add("this number of animals is missing; write 0 for none", grid.span(row, places[column]))
    problems.check()
