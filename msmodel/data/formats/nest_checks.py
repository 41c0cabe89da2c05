"""A log of nest checks, reduced to the days on which each nest was found, last present and last checked."""

from collections.abc import Sequence

import numpy as np

from msmodel.data.advice import left_out, spelled, unsettled
from msmodel.data.cells.column_ranges import listed_places
from msmodel.data.cells.header import Grid, find_column, fold
from msmodel.data.cells.values import read_number
from msmodel.data.doubts.calendar import doubt_lone_date
from msmodel.data.formats.assembly import Lines, group_by_columns
from msmodel.data.formats.fates import read_days
from msmodel.data.formats.nest_days import encode_nests, nest_ages, season_days
from msmodel.data.formats.sightings import complete_rows
from msmodel.data.guess.fates import fatal_rows, fate_columns, find_fate, is_finished
from msmodel.data.guess.formats import check_days
from msmodel.data.guess.profile import Profile, combinations
from msmodel.data.guess.roles import animal_question, likely_animals
from msmodel.data.request import Request
from msmodel.data.tables import Table, build_table
from msmodel.errors import InputError, Kind, Note, plural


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
    """A nest's record ends at the first check that finds it failed, or fledged."""
    options, rows_read = request.options, len(grid.rows)
    day_place = _check_day(grid, columns) if day_place is None else day_place
    nest = _nest_column(grid, [column for column in columns if column.place != day_place], request)
    others = [column for column in columns if column.place not in (nest.place, day_place)]
    varying = [column for column in others if combinations(nest, column) > len(nest.cells.distinct)]
    status = find_fate(grid, others if "event" in options or not fate_columns(varying) else varying, request)
    grid = complete_rows(grid, {nest.place: "the nest", day_place: f"`{columns[day_place].name}`"}, request)
    [day], is_dated = read_days(grid, [day_place], request)
    if is_dated:
        doubt_lone_date(grid, day_place, day, request)
    # The same name in another year is another nest.
    keys = [grid.rows.coded(c.place).codes for c in (nest, *(c for c in varying if fold(c.name) in ("year", "season")))]
    keys += [season_days(day, request)[0]] if is_dated and "season" in options else []
    who = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    order = np.lexsort((day, who))
    grid, who, day = grid.take(order), who[order], day[order]
    firsts = np.flatnonzero(np.diff(who, prepend=-1))
    opens, closes = np.isin(np.arange(len(who)), firsts), np.append(np.diff(who) > 0, True)
    failed = fatal_rows(grid, status, request, closes if status.is_answers else None)
    found = day[firsts] - _first_exposures(grid.take(firsts), others, request)
    if failed.any() and status not in varying and (~opens).any():
        message = f"`{status.name}` is the same on all the checks of a nest; name the column that says what each found"
        raise InputError(f"{message}, with `event COLUMN`", grid.heading(status.place))
    for row in (np.flatnonzero(failed[:-1] & ~failed[1:] & ~opens[1:]) + 1)[:1].tolist():
        raise InputError("this nest is active here, after a check that found it failed", grid.span(row, status.place))
    ends = failed | grid.rows.coded(status.place).each(is_finished) | closes
    lasts = np.flatnonzero(ends)[np.unique(who[ends], return_index=True)[1]]
    present = np.where(failed[lasts], np.where(lasts > firsts, day[lasts - 1], found), day[lasts])
    is_followed = day[lasts] > found
    kept = np.flatnonzero(is_followed)
    is_used = is_followed[who] & (np.arange(len(who)) <= lasts[who])
    _note_unused(grid, ~is_followed[who], "of nests that were not checked again while active", request)
    _note_unused(grid, is_followed[who] & ~is_used, "after a nest had failed or fledged", request)
    if not kept.size:
        raise InputError("no nest in this file was checked twice", grid.heading(nest.place))
    days, rows = np.array([found, present, day[lasts]])[:, kept], (firsts[kept], lasts[kept], lasts[kept])
    events, schedule = encode_nests(
        days, is_dated, failed[lasts[kept]], lambda n, k: grid.span(rows[k][n], day_place), request
    )
    names = {column.place: column.name for column in (nest, *others) if column is not status}
    table = _first_values(
        build_table(request.declared, grid, names, options, request.notes), who, firsts, request
    ).take(kept)
    lines = Lines(
        events, -np.ones((len(kept), 1)), table, schedule, "nest", rows_read, ages=nest_ages(table, events, request)
    )
    lines.animals, lines.group_labels = (
        grid.rows.texts(nest.place)[firsts[kept]],
        group_by_columns(table, (), 1, request),
    )
    lines.rows = np.bincount(who, is_used)[kept].astype(int)
    return lines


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


def _note_unused(grid: Grid, rows: np.ndarray, which: str, request: Request) -> None:
    if rows.any():
        request.notes.append(
            left_out(rows.sum(), f"left out {plural(rows.sum(), 'row')} {which}", grid.span(rows.argmax()))
        )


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
