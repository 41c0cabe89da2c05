"""Typed columns, whose rows keep their place in the file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from msmodel.data.advice import doubt
from msmodel.data.cells import dates
from msmodel.data.cells.column_ranges import series_places
from msmodel.data.cells.header import Grid, Vocabulary, column_names, fold
from msmodel.data.cells.options import REPEATABLE, TABLE_OPTIONS
from msmodel.data.cells.values import (
    Column,
    Locate,
    coded,
    decimal_mark,
    frame_factor,
    plain_numbers,
    read_column,
    read_factor,
    text_factor,
)
from msmodel.data.files.rows import Cells, Rows
from msmodel.data.files.sheet import Sheet
from msmodel.errors import InputError, Kind, Note, Span, nearest
from msmodel.language.options import Options
from msmodel.language.syntax import DataFile


@dataclass
class Table:
    """Named columns. `keys` makes it a look-up, and `declared` is the statement that names it."""

    declared: Span
    sheet: Sheet
    rows: Rows
    columns: dict[str, Column]
    places: dict[str, int] = field(default_factory=dict)
    keys: tuple[str, ...] = ()
    default: float | None = None
    unfolded: dict[str, dict[str, int]] = field(default_factory=dict)  # each series' columns, with their places
    visits: tuple[int, ...] = ()  # how many of those columns each period has, if they are nested
    respelled: dict[str, str] = field(default_factory=dict)  # headers that match a column's name but for case
    joined: "Table | None" = None  # row for row, the other file that some of the columns came from

    def __len__(self) -> int:
        return len(self.rows)

    def source_of(self, row: int) -> int:
        """Of an unfolded row: which of the columns of each series it came from."""
        period = int(self.columns["time"].values[row]) - 1
        return sum(self.visits[:period]) + int(self.columns["visit"].values[row]) - 1 if self.visits else period

    def span(self, row: int, column: str = "") -> Span:
        if self.joined is not None and (column in self.joined.places or not column):
            return self.joined.span(row, column)
        place = self.places.get(column)
        if column in self.unfolded:
            place = list(self.unfolded[column].values())[self.source_of(row)]
        return self.sheet.span(self.rows[row], place)

    def take(self, rows: np.ndarray) -> "Table":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        joined = None if self.joined is None else self.joined.take(rows)
        return replace(self, rows=self.rows.take(rows), columns=columns, joined=joined)


def table_options(statement: DataFile) -> Options:
    return Options(statement.options, TABLE_OPTIONS, REPEATABLE)


def build_table(declared: Span, grid: Grid, names: dict[int, str], options: Options, notes: list[Note]) -> Table:
    """The columns at the given places, typed."""
    table = Table(declared, grid.sheet, grid.rows, {})
    decimal = _decimal(grid.rows, list(names), options)
    levels = {fold(name): values for name, values in options.assignments("levels").items()}
    known = [*names.values(), *options.assignments("series", spread=False)]
    for name in options.assignments("levels"):
        if fold(name) not in map(fold, known):
            raise InputError(f"there is no column `{name}`{nearest(name, known)}", options.span("levels"))
    dated = []
    for place, name in names.items():
        locate = partial(table.span, column=name)
        if name in table.columns:
            table.columns[name].problems = [Note(Kind.DATA, f"two columns are called `{name}`", grid.heading(place))]
        elif name:
            table.places[name] = place
            written = grid.header.cells[place] if grid.header else name
            if written != name and fold(written) == fold(name) and written not in options.assignments("rename"):
                table.respelled[name] = written
            if "season" in options:
                dates.refuse_serials(name, grid.sample().column(place), locate)
            if fold(name) in levels:
                table.columns[name] = read_factor(name, grid.rows.coded(place), locate, levels[fold(name)], notes)
            else:
                column = _as_in_frame(grid, place, name, options, locate, notes)
                table.columns[name] = column or _typed(grid, place, name, decimal, locate)
                if table.columns[name].labels is not None and dates.holds_dates(grid.sample().column(place)):
                    dated.append(name)
    for name in dated:
        _add_days(table, name, grid.column(table.places[name]), options, name == dated[0], notes)
    return table


def _as_in_frame(
    grid: Grid, place: int, name: str, options: Options, locate: Locate, notes: list[Note]
) -> Column | None:
    """A data frame's factor or text. With `decimal`, the spec says that text may hold numbers."""
    types, head = grid.sheet.frame, grid.header.cells[place] if grid.header else ""
    if types is not None and head in types.factors:
        cells, levels = grid.rows.coded(place), types.factors[head]
        if "NA" in levels and "NA" in cells.distinct:
            message = f"`{name}` has a level `NA`, which is read as missing; if it is a real level, rename it"
            notes.append(Note(Kind.DATA, message, locate(cells.first("NA"))))
        return frame_factor(cells, levels)
    if types is not None and head in types.text and "decimal" not in options:
        return text_factor(name, grid.rows.coded(place), locate)
    return None


def _typed(grid: Grid, place: int, name: str, decimal: str | None, locate: Locate) -> Column:
    plain_points = grid.sheet.separator != ";"
    if decimal == "point" or (decimal is None and plain_points):
        numbers = plain_numbers(grid.rows.texts(place))
        if numbers is not None:
            return Column(numbers)
    return read_column(name, grid.rows.coded(place), locate, decimal, plain_points)


def _decimal(rows: Rows, places: list[int], options: Options) -> str | None:
    sample = rows.sample(1 + 20_000 // max(1, len(places)))
    shown = decimal_mark(sample.coded(*places).distinct) if places else None
    return options.word("decimal", ("point", "comma")) or shown


def build_series(
    table: Table, options: Options, vocabulary: Vocabulary, notes: list[Note]
) -> tuple[dict[str, Column], dict[str, tuple[str, ...]]]:
    """Each `series` of the spec as rows × columns, and the names of those columns."""
    names = list(table.columns)
    levels = {fold(name): values for name, values in options.assignments("levels").items()}
    series, sources = {}, {}
    for written, places in series_places(options, names).items():
        name = column_names([written], vocabulary, {})[0]
        sources[name] = tuple(names[place] for place in places)
        series[name] = joined_columns(table, name, sources[name], levels.get(fold(name)), notes)
    return series, sources


def joined_columns(
    table: Table, name: str, sources: Sequence[str], levels: list[str] | None, notes: list[Note]
) -> Column:
    """Text is read again from all the columns at once, so that they share their levels."""
    columns = [table.columns[source] for source in sources]
    if not set(sources) <= table.places.keys():  # planned, and so empty
        empty = coded([""], levels) if levels else Column(np.zeros(0))
        return replace(empty, values=np.full((len(table), len(sources)), np.nan))
    problems = [problem for column in columns for problem in column.problems][:5]
    is_typed = table.sheet.frame is not None and any(column.factor for column in columns)
    if levels is None and not is_typed and all(column.labels is None for column in columns):
        return Column(np.column_stack([column.values for column in columns]), problems=problems)
    places = [table.places[source] for source in sources]
    cells, locate = table.rows.coded(*places), partial(Grid(table.sheet, None, table.rows).stacked_span, places)
    if levels is not None:
        column = read_factor(name, cells, locate, levels, notes)
    elif is_typed:
        column = _frame_series(table, name, sources, cells, locate)
    else:
        column = read_column(name, cells, locate, None, table.sheet.separator != ";")
        column.problems = problems if dates.holds_dates(cells.distinct) else column.problems
    return replace(column, values=np.ascontiguousarray(column.values.reshape(len(places), -1).T))


def _frame_series(table: Table, name: str, sources: Sequence[str], cells: Cells, locate: Locate) -> Column:
    """Factors give their levels in their own order; text is sorted."""
    factors = table.sheet.frame.factors if table.sheet.frame else {}
    levels = [level for source in sources for level in factors.get(table.respelled.get(source, source), ())]
    return frame_factor(cells, [*levels, *cells.distinct]) if levels else text_factor(name, cells, locate)


def _add_days(table: Table, name: str, cells: Sequence[str], options: Options, first: bool, notes: list[Note]) -> None:
    """A date becomes its day of the season; a table's first date column also gives `season` and `day`."""
    if "season" not in options:
        advice = "say when day 1 is with a line such as `season 1 December` in braces after the file name"
        table.columns[name].problems = [doubt(f"`{name}` holds dates", advice, table.span(0, name))]
        table.columns[name].holds_dates = True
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
        notes.append(Note(Kind.DATA, message, table.span(row, name)))
