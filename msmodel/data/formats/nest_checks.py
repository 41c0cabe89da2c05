"""A log of nest checks, reduced to the days on which each nest was found, last present and last checked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msmodel.data.advice import left_out, spelled, unsettled
from msmodel.data.cells.column_ranges import listed_places
from msmodel.data.cells.header import Grid, find_column, fold
from msmodel.data.cells.values import read_number
from msmodel.data.doubts.calendar import doubt_lone_date
from msmodel.data.formats.assembly import Lines, group_by_columns
from msmodel.data.formats.fates import read_days
from msmodel.data.formats.nest_days import encode_nests, nest_ages, require_season, season_days
from msmodel.data.formats.sightings import complete_rows
from msmodel.data.guess.fates import fatal_rows, fate_columns, find_fate, is_finished
from msmodel.data.guess.formats import check_days
from msmodel.data.guess.profile import Profile, combinations
from msmodel.data.guess.roles import animal_question, likely_animals
from msmodel.data.request import Request
from msmodel.data.tables import Table, build_table
from msmodel.errors import InputError, Kind, Note, Span, plural


@dataclass
class Log:
    """The checks in order of their nests, which are numbered from 0, and then of their days."""

    grid: Grid
    nest: np.ndarray
    day: np.ndarray
    is_dated: bool

    @property
    def firsts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.nest, prepend=-1))

    @property
    def closes(self) -> np.ndarray:
        """Whether each check is the last of its nest."""
        return np.append(np.diff(self.nest) > 0, True)


def _check_day(grid: Grid, columns: Sequence[Profile]) -> int:
    found = check_days(columns)
    if len(found) > 1 and sum(column.is_dates for column in found) != 1:
        lines = [f"time {spelled(column.name)}" for column in found]
        raise unsettled("it is not plain which column dates the checks", f"add `{lines[0]}`", grid.heading(), *lines)
    return found[0].place


def _nest_column(grid: Grid, columns: Sequence[Profile], request: Request) -> Profile:
    if (place := find_column([column.name for column in columns], request.options, "animal")) is not None:
        return columns[place]
    question = animal_question(columns, of_sites=False)
    if question is not None and question.sure:
        return likely_animals(columns, of_sites=False)[0]
    reason, advice = "it is not plain which column names the nest", "add `animal COLUMN`"
    raise unsettled(reason, advice, grid.heading(), *(question.choices if question else ()))


def check_lines(grid: Grid, columns: Sequence[Profile], day_place: int | None, request: Request) -> Lines:
    options, rows_read = request.options, len(grid.rows)
    day_place = _check_day(grid, columns) if day_place is None else day_place
    nest = _nest_column(grid, [column for column in columns if column.place != day_place], request)
    others = [column for column in columns if column.place not in (nest.place, day_place)]
    varying = [column for column in others if combinations(nest, column) > len(nest.cells.distinct)]
    status = find_fate(grid, others if "event" in options or not fate_columns(varying) else varying, request)
    grid = complete_rows(grid, {nest.place: "the nest", day_place: f"`{columns[day_place].name}`"}, request)
    years = [column for column in varying if fold(column.name) in ("year", "season")]
    log = _in_order(grid, [nest, *years], day_place, request)
    failed = _failures(log, status, status in varying, request)
    # A nest's record ends at the first check that finds it failed, or fledged.
    ends = failed | log.grid.rows.coded(status.place).each(is_finished) | log.closes
    firsts, lasts = log.firsts, np.flatnonzero(ends)[np.unique(log.nest[ends], return_index=True)[1]]
    found = log.day[firsts] - _first_exposures(log.grid.take(firsts), others, request)
    present = np.where(failed[lasts], np.where(lasts > firsts, log.day[lasts - 1], found), log.day[lasts])
    is_followed = log.day[lasts] > found
    if not is_followed.any():
        raise InputError("no nest in this file was checked twice", grid.heading(nest.place))
    rows_used = _rows_used(log, is_followed, lasts, request)
    kept = np.flatnonzero(is_followed)

    def locate(number: int, which_day: int) -> Span:
        return log.grid.span((lasts if which_day else firsts)[kept[number]], day_place)

    days = np.array([found, present, log.day[lasts]])[:, kept]
    events, schedule = encode_nests(days, log.is_dated, failed[lasts[kept]], locate, request)
    names = {column.place: column.name for column in (nest, *others) if column is not status}
    checks = build_table(request.declared, log.grid, names, options, request.notes)
    table = _first_values(checks, log.nest, firsts, request).take(kept)
    lines = Lines(events, -np.ones((len(kept), 1)), table, schedule, "nest", rows_read, rows=rows_used[kept])
    lines.ages, lines.animals = nest_ages(table, events, request), table.rows.texts(nest.place)
    lines.group_labels = group_by_columns(table, (), 1, request)
    return lines


def _in_order(grid: Grid, keys: Sequence[Profile], day_place: int, request: Request) -> Log:
    """`keys` tell the nests apart. The same name in another season is another nest."""
    [day], is_dated = read_days(grid, [day_place], request)
    codes = [grid.rows.coded(column.place).codes for column in keys]
    if is_dated:
        doubt_lone_date(grid, day_place, day, request)
        require_season(day, day.min(), lambda row: grid.span(row, day_place), request)
        codes += [season_days(day, request)[0]] if "season" in request.options else []
    nest = np.unique(codes, axis=1, return_inverse=True)[1].ravel()
    order = np.lexsort((day, nest))
    return Log(grid.take(order), nest[order], day[order], is_dated)


def _failures(log: Log, status: Profile, is_varied: bool, request: Request) -> np.ndarray:
    """Which checks found the nest failed. `is_varied` says that some nest has two values of its `status`."""
    failed = fatal_rows(log.grid, status, request, log.closes if status.is_answers else None)
    if failed.any() and not is_varied and not log.closes.all():
        message = f"`{status.name}` is the same on all the checks of a nest; name the column that says what each found"
        raise InputError(f"{message}, with `event COLUMN`", log.grid.heading(status.place))
    if (revived := failed[:-1] & ~log.closes[:-1] & ~failed[1:]).any():
        span = log.grid.span(revived.argmax() + 1, status.place)
        raise InputError("this nest is active here, after a check that found it failed", span)
    return failed


def _rows_used(log: Log, is_followed: np.ndarray, lasts: np.ndarray, request: Request) -> np.ndarray:
    """For each nest. The other rows are counted in warnings."""
    is_late = is_followed[log.nest] & (np.arange(len(log.nest)) > lasts[log.nest])
    unused = {
        "of nests that were not checked again while active": ~is_followed[log.nest],
        "after a nest had failed or fledged": is_late,
    }
    for which, rows in unused.items():
        if rows.any():
            message = f"left out {plural(rows.sum(), 'row')} {which}"
            request.notes.append(left_out(rows.sum(), message, log.grid.span(rows.argmax())))
    return np.bincount(log.nest, ~is_late).astype(int)


def _first_exposures(firsts: Grid, columns: Sequence[Profile], request: Request) -> np.ndarray | int:
    """A file for logistic exposure has no row for the day of finding, only the days since the check before."""
    for column in (column for column in columns if column.is_called(r"expos\w*")):
        exposures = np.nan_to_num(firsts.rows.coded(column.place).each(read_number, float))
        if (exposures % 1).any() or (exposures < 0).any():
            row = int(((exposures % 1 > 0) | (exposures < 0)).argmax())
            raise InputError("the days since the check before are a whole number", firsts.span(row, column.place))
        if exposures.any():
            message = f"each nest is taken as found `{column.name}` days before its first row"
            request.note(message, firsts.heading(column.place))
        return exposures.astype(int)
    return 0


def _first_values(checks: Table, who: np.ndarray, firsts: np.ndarray, request: Request) -> Table:
    """A row for each nest. A column that changes can be used only if the spec asks for its first value."""
    names, table = list(checks.columns), checks.take(firsts)
    at_first = {fold(names[place]) for place in listed_places(request.options, "at_first", names)}
    for name, column in checks.columns.items():
        if fold(name) in (*at_first, fold(request.options.word("age") or "")):
            continue
        known = np.flatnonzero(~np.isnan(column.values))[::-1]
        values = table.columns[name].values
        values[who[known]] = column.values[known]
        if (changed := known[values[who[known]] != column.values[known]]).size and not column.problems:
            message = f"`{name}` changes between the checks of this nest; add `at_first {spelled(name)}` for its first"
            table.columns[name].problems = [Note(Kind.DATA, f"{message} value", checks.span(changed.min(), name))]
    return table
