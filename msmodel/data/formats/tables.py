"""Files of observations, and look-ups."""

from dataclasses import replace
from typing import Any

import numpy as np

from msmodel.data.cells.column_ranges import column_places, series_places, series_span
from msmodel.data.cells.header import Grid, Vocabulary, fold, usual_column
from msmodel.data.cells.options import (
    detection_threshold,
    for_simulated,
    name_columns,
    only_species,
    option_words,
    skip_rows,
    skips_missing,
)
from msmodel.data.cells.values import (
    Column,
    read_number,
)
from msmodel.data.doubts.sites import doubt_count_seasons, doubt_count_years, doubt_species
from msmodel.data.doubts.visits import doubt_filler, doubt_idle_visits, doubt_missing_zeros, doubt_split_visits
from msmodel.data.files.sheet import read_sheet
from msmodel.data.formats.accounting import account_for_rows
from msmodel.data.formats.packed_counts import unpacked
from msmodel.data.guess.header import find_grid
from msmodel.data.guess.profile import profile_columns
from msmodel.data.schedule import nested_visits
from msmodel.data.tables import Table, build_series, build_table, table_options
from msmodel.errors import InputError, Kind, Note, Problems, listing, nearest, plural
from msmodel.language.options import Options
from msmodel.language.syntax import DataFile


def read_table(statement: DataFile, source: Any, vocabulary: Vocabulary, notes: list[Note]) -> Table:
    options, earlier_notes = table_options(statement), len(notes)
    if "default" in options and "by" not in options:
        raise InputError("`default` goes with `by`, in a look-up table", options.span("default"))
    sheet = read_sheet(source, options, statement.span, notes)
    grid = find_grid(sheet, [*vocabulary.exact, *option_words(options, "columns", "by", "series")], (), notes)
    options = for_simulated(options, grid) if sheet.from_simulate else options
    vocabulary = vocabulary.including(options.words("by"))
    names = name_columns(grid, options, vocabulary.including(["site"]) if "series" in options else vocabulary)
    if names is None:
        message = f"this file has no header; name its {grid.width} columns with `columns` after the file name"
        raise InputError(message, sheet.span(grid.rows[0]))
    grid = skip_rows(grid, names, options, notes)
    grid = _one_species(grid, names, options, notes)
    if {"site", "count"} <= vocabulary.exact and "by" not in options:
        _doubt_repeated_counts(grid, names, options, vocabulary, notes)
    account_for_rows(sheet, grid, len(grid.rows), notes[earlier_notes:])
    grid, names, options = unpacked(grid, names, options)
    table = build_table(statement.span, grid, dict(enumerate(names)), options, notes)
    if "series" in options:
        table = _unfold(table, options, vocabulary, notes)
    elif "visits" in options:
        raise InputError("in a table, `visits` goes with `series`", options.span("visits"))
    elif skips_missing(options):
        raise InputError("in a table, `missing skip` goes with `series`", options.span("missing"))
    if (threshold := detection_threshold(options)) is not None:
        _detections(table, threshold, options)
    table.keys = tuple(_keys(table, options))
    table.default = next(iter(options.numbers("default")), None)
    if table.keys:
        _check_keys(table)
    return table


def _doubt_repeated_counts(
    grid: Grid, names: list[str], options: Options, vocabulary: Vocabulary, notes: list[Note]
) -> None:
    columns, used = profile_columns(grid, names), vocabulary.exact
    doubt_species(grid, columns, used, notes)
    if vocabulary.has_abundance:
        doubt_count_seasons(grid, columns, used, "series" in options, notes)
    if "series" in options:
        places = next((p for name, p in series_places(options, names).items() if fold(name) == "count"), [])
        if len(places) < 2:  # packed in one column
            return
        if vocabulary.has_abundance or "time" in used:
            doubt_count_years(grid, [names[place] for place in places], used, notes)
    elif "count" in names:
        places = [names.index("count")]
        doubt_split_visits(grid, columns, used, notes)
    else:
        return
    counts = np.column_stack([grid.rows.coded(place).each(read_number, float) for place in places])
    doubt_filler(grid, places, notes)
    doubt_idle_visits(grid, dict(enumerate(names)), counts, notes)
    if "species" not in options:  # which has said so
        doubt_missing_zeros(grid, counts, places[0], notes)


def _one_species(grid: Grid, names: list[str], options: Options, notes: list[Note]) -> Grid:
    if "species" not in options:
        return grid
    chosen = only_species(grid, names, options, notes)
    counts = usual_column(names, ("count",))
    if counts is not None and not chosen.rows.coded(counts).each(lambda cell: read_number(cell) == 0).any():
        message = "this species has no count of 0; a visit on which it was not found needs a row too"
        notes.append(Note(Kind.DATA, message, options.span("species")))
    return chosen


def _detections(table: Table, threshold: float, options: Options) -> None:
    column = table.columns.get("count")
    if column is None or column.labels is not None:
        raise InputError(
            (column and column.problems) or "`detected` needs a `count` of numbers", options.span("detected")
        )
    column.values = np.where(column.values >= 0, column.values > threshold, column.values)


def _keys(table: Table, options: Options) -> list[str]:
    names, keys = list(table.columns), []
    for word in options.words("by"):
        if word not in names and ".." not in word:
            hint = nearest(word, names) or f"; it has {listing(names)}"
            raise InputError(f"{table.sheet.name} has no column `{word}`{hint}", options.span("by"))
        keys += [word] if word in names else [names[p] for p in column_places([word], names, options.span("by"))]
    return keys


def _unfold(table: Table, options: Options, vocabulary: Vocabulary, notes: list[Note]) -> Table:
    """One row for each row of the file and each column of its series."""
    series, sources = build_series(table, options, vocabulary, notes)
    folded = {source for own in sources.values() for source in own}
    first = next(iter(series))
    width = len(sources[first])
    for name, own in sources.items():
        if len(own) != width:
            message = f"`{name}` has {plural(len(own), 'column')}, but `{first}` has {width}"
            raise InputError(f"{message}; the series of a table unfold together", series_span(options, name))
    visits = nested_visits(width, options)
    for name in {"time", *series, *(["visit"] if visits else [])}.intersection(table.columns) - folded:
        message = f"`series` makes a column `{name}`, and the file has one; add `rename {name} = NAME`"
        raise InputError(message, options.span("series"))
    columns = {name: column for name, column in table.columns.items() if name not in folded}
    columns["site"] = replace(columns.get("site") or Column(np.arange(1.0, len(table) + 1)), factor=True)
    places = {name: place for name, place in table.places.items() if name not in folded}
    long = replace(table, columns=columns, places=places).take(np.repeat(np.arange(len(table)), width))
    periods = np.repeat(np.arange(1.0, (len(visits) or width) + 1), visits or 1)
    long.columns["time"], long.visits = Column(np.tile(periods, len(table)), factor=True), visits
    if visits:
        within = np.concatenate([np.arange(1.0, size + 1) for size in visits])
        long.columns["visit"] = Column(np.tile(within, len(table)), factor=True)
    long.columns |= {name: replace(column, values=column.values.ravel()) for name, column in series.items()}
    long.unfolded = {name: {source: table.places[source] for source in own} for name, own in sources.items()}
    lacking = np.any([np.isnan(long.columns[name].values) for name in series], axis=0)
    if not skips_missing(options) or not lacking.any():
        return long
    if lacking.all():
        raise InputError("every row lacks a value of some series, so this leaves none", options.span("missing"))
    message = f"left out {lacking.sum():,} of the {len(long):,} unfolded rows, for a missing series value"
    notes.append(Note(Kind.DATA, message, long.span(int(lacking.argmax()))))
    return long.take(np.flatnonzero(~lacking))


def _check_keys(table: Table) -> None:
    problems = Problems()
    for key in table.keys:
        if table.columns[key].problems:
            raise InputError(table.columns[key].problems)
    seen: dict[tuple[str, ...], int] = {}
    for row, key_values in enumerate(zip(*(table.columns[key].texts() for key in table.keys), strict=True)):
        if "NA" in key_values:
            key = table.keys[key_values.index("NA")]
            problems.add(f"the key `{key}` is missing", table.span(row, key))
        elif seen.setdefault(key_values, row) != row:
            shown = ", ".join(f"{key} {value}" for key, value in zip(table.keys, key_values, strict=True))
            problems.add(f"the key {shown} is already on line {table.rows.lines[seen[key_values]]}", table.span(row))
    problems.check()
