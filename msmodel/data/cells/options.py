"""The options that any data file takes: which names its columns have, and which of its rows count."""

from collections.abc import Sequence

import numpy as np

from msmodel.data.cells.column_ranges import column_places, declared_names
from msmodel.data.cells.header import Grid, Vocabulary, column_names, fold
from msmodel.data.cells.values import is_missing, plain_spelling, whole_code
from msmodel.errors import InputError, Kind, Note, listing, nearest, plural
from msmodel.language.options import Options

FILE_OPTIONS = (
    "columns",
    "sheet",
    "encoding",
    "decimal",
    "dates",
    "season",
    "levels",
    "rename",
    "series",
    "missing",
    "skip",
)
REPEATABLE = ("levels", "rename", "groups", "series", "skip")


def skips_missing(options: Options) -> bool:
    return options.word("missing", ("skip",)) is not None


def option_words(options: Options, *names: str) -> list[str]:
    """The words of these options that may be names of columns, and so tell a header from a title."""
    return [end for name in names for line in options.each(name) for word in line.words for end in word.split("..")]


def name_columns(grid: Grid, options: Options, vocabulary: Vocabulary) -> list[str] | None:
    written = grid.header.cells if grid.header else []
    declared = declared_names(options, "columns", written)
    renames = options.assignments("rename")
    if grid.header is not None:
        for old in renames:
            if fold(old) not in map(fold, written) and not grid.sheet.from_simulate:
                raise InputError(f"there is no column `{old}` to rename{nearest(old, written)}", options.span("rename"))
        folded = set(map(fold, written))
        if set(map(fold, declared)) <= folded:
            return column_names(written, vocabulary.including(declared), renames)
        if grid.sheet.from_simulate and (len(declared) != grid.width or folded.intersection(map(fold, declared))):
            return column_names(written, vocabulary, renames)
        for place, name in enumerate(declared):
            if fold(name) in folded and fold(written[min(place, len(written) - 1)]) != fold(name):
                message = f"`columns` puts `{name}` in column {place + 1}, but the header reads {listing(written)}"
                raise InputError(message, options.span("columns"))
    if declared and len(declared) != grid.width:
        message = f"`columns` names {len(declared)} columns, but {grid.sheet.name} has {grid.width}"
        raise InputError(message, options.span("columns"))
    return declared or None


def skip_rows(grid: Grid, names: Sequence[str], options: Options, notes: list[Note]) -> Grid:
    """Without the rows that a line such as `skip status = dead` names."""

    def spelling(cell: str) -> str:
        return "" if is_missing(cell) else plain_spelling(whole_code(cell))

    for line in options.each("skip"):
        [(name, values)] = Options([line], ["skip"]).assignments("skip").items()
        if grid.sheet.from_simulate and fold(name) not in map(fold, names):
            continue
        place = column_places([name], names, line.span)[0]
        cells = grid.rows.coded(place)
        spellings = np.array(list(map(spelling, cells.distinct)), dtype=object)
        kept = np.ones(len(grid.rows), dtype=bool)
        for value in values:
            skipped = (spellings == spelling(value))[cells.codes] & kept
            if skipped.any():
                message = f"left out {plural(skipped.sum(), 'row')} whose `{name}` is `{value}`"
                notes.append(Note(Kind.DATA, message, grid.span(skipped.argmax(), place)))
            elif spelling(value) not in spellings and not grid.sheet.from_simulate:
                hint = nearest(value, cells.distinct[:1000])
                message = f"no row has `{value}` in `{name}`, so none is skipped for it{hint}"
                notes.append(Note(Kind.DATA, message, line.span))
            kept &= ~skipped
        grid = grid.take(kept)
        if not len(grid.rows):
            raise InputError("this leaves no rows", line.span)
    return grid
