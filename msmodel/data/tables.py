"""Observation tables and look-up tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from msmodel.data import dates
from msmodel.data.header import Grid, Vocabulary, column_names, find_grid, fold
from msmodel.data.sheet import Row, Sheet, read_sheet
from msmodel.data.values import Column, decimal_mark, read_column, read_factor
from msmodel.errors import InputError, Note, Problems, Span, listing, nearest
from msmodel.language.options import Options
from msmodel.language.syntax import DataFile

FILE_OPTIONS = ("columns", "sheet", "encoding", "decimal", "dates", "season", "levels", "rename")
REPEATABLE = ("levels", "rename", "groups")


@dataclass
class Table:
    """Named columns. `keys` makes it a look-up, and `declared` is the statement that names it."""

    declared: Span
    sheet: Sheet
    rows: list[Row]
    columns: dict[str, Column]
    places: dict[str, int] = field(default_factory=dict)
    keys: tuple[str, ...] = ()
    default: float | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def span(self, row: int, column: str = "") -> Span:
        return self.sheet.span(self.rows[row], self.places.get(column))

    def take(self, rows: np.ndarray) -> "Table":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return replace(self, rows=[self.rows[row] for row in rows.tolist()], columns=columns)


def read_table(statement: DataFile, source: Any, vocabulary: Vocabulary, notes: list[Note]) -> Table:
    options = Options(statement.options, (*FILE_OPTIONS, "by", "default"), REPEATABLE)
    keys = options.words("by")
    if "default" in options and not keys:
        raise InputError("`default` goes with `by`, in a look-up table", options.span("default"))
    sheet = read_sheet(source, options, statement.span, notes)
    grid = find_grid(sheet, [*vocabulary.exact, *options.words("columns"), *keys], (), notes)
    vocabulary = Vocabulary(vocabulary.exact | set(keys), vocabulary.loose | set(keys))
    names = name_columns(grid, options, vocabulary)
    if names is None:
        message = f"this file has no header; name its {grid.width} columns with `columns` after the file name"
        raise InputError(message, sheet.span(grid.rows[0]))
    table = build_table(statement.span, grid, dict(enumerate(names)), options, notes)
    for key in keys:
        if key not in table.columns:
            hint = nearest(key, names) or f"; it has {listing(names)}"
            raise InputError(f"{sheet.name} has no column `{key}`{hint}", options.span("by"))
    table.keys = tuple(keys)
    table.default = next(iter(options.numbers("default")), None)
    if keys:
        _check_keys(table)
    return table


def name_columns(grid: Grid, options: Options, vocabulary: Vocabulary) -> list[str] | None:
    declared = options.words("columns")
    renames = options.assignments("rename")
    if grid.header is not None:
        written = grid.header.cells
        for old in renames:
            if fold(old) not in map(fold, written):
                raise InputError(f"there is no column `{old}` to rename{nearest(old, written)}", options.span("rename"))
        if {fold(name) for name in declared} <= {fold(name) for name in written}:
            both = Vocabulary(vocabulary.exact | set(declared), vocabulary.loose | set(declared))
            return column_names(written, both, renames)
        for place, name in enumerate(declared):
            if fold(name) in map(fold, written) and fold(written[min(place, len(written) - 1)]) != fold(name):
                message = f"`columns` puts `{name}` in column {place + 1}, but the header reads {listing(written)}"
                raise InputError(message, options.span("columns"))
    if declared and len(declared) != grid.width:
        message = f"`columns` names {len(declared)} columns, but {grid.sheet.name} has {grid.width}"
        raise InputError(message, options.span("columns"))
    return declared or None


def build_table(declared: Span, grid: Grid, names: dict[int, str], options: Options, notes: list[Note]) -> Table:
    """The columns at the given places, typed."""
    table = Table(declared, grid.sheet, grid.rows, {})
    decimal = options.word("decimal", ("point", "comma"))
    decimal = decimal or decimal_mark({cell for place in names for cell in grid.column(place)})
    levels = {fold(name): values for name, values in options.assignments("levels").items()}
    for name in options.assignments("levels"):
        if fold(name) not in map(fold, names.values()):
            raise InputError(f"there is no column `{name}`{nearest(name, names.values())}", options.span("levels"))
    dated = []
    for place, name in names.items():
        cells = grid.column(place)
        locate = partial(table.span, column=name)
        if name in table.columns:
            span = grid.sheet.span(grid.header or grid.rows[0], place)
            table.columns[name].problems = [Note(f"two columns are called `{name}`", span)]
        elif name:
            table.places[name] = place
            if "season" in options:
                dates.refuse_serials(name, cells, locate)
            if fold(name) in levels:
                table.columns[name] = read_factor(name, cells, locate, levels[fold(name)])
            else:
                table.columns[name] = read_column(name, cells, locate, decimal, grid.sheet.separator != ";")
                if table.columns[name].labels is not None and dates.holds_dates(cells):
                    dated.append(name)
    for name in dated:
        _add_days(table, name, grid.column(table.places[name]), options, name == dated[0], notes)
    return table


def _add_days(table: Table, name: str, cells: Sequence[str], options: Options, first: bool, notes: list[Note]) -> None:
    """A date becomes its day of the season; a table's first date column also gives `season` and `day`."""
    if "season" not in options:
        advice = "say when day 1 is with a line such as `season 1 December` in braces after the file name"
        table.columns[name].problems = [Note(f"`{name}` holds dates; {advice}", table.span(0, name))]
        return
    start = dates.season_start(options)
    try:
        read = dates.read_dates(cells, partial(table.span, column=name), options)
        problems = []
    except InputError as error:
        read, problems = [None] * len(cells), error.problems
    seasons, days = np.array([dates.season_day(date, start) if date else (np.nan, np.nan) for date in read], float).T
    table.columns[name] = Column(days, problems=problems)
    if first:
        table.columns.setdefault("season", Column(seasons, factor=True, problems=problems))
        table.columns.setdefault("day", table.columns[name])
    if (days > 330).any() and not ((days > 240) & (days <= 330)).any():
        row = int(np.argmax(days > 330))
        message = f"this date is day {days[row]:.0f} of the season before; if it opens a season, start `season` earlier"
        notes.append(Note(message, table.span(row, name)))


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
            problems.add(f"the key {shown} is already on line {table.rows[seen[key_values]].line}", table.span(row))
    problems.check()
