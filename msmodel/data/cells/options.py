"""The options that any data file takes: which names its columns have, and which of its rows count."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from msmodel.data.advice import left_out
from msmodel.data.cells.column_ranges import column_places, declared_names
from msmodel.data.cells.header import Grid, Vocabulary, column_names, fold
from msmodel.data.cells.values import is_missing, plain_spelling, whole_code
from msmodel.errors import InputError, Kind, Note, listing, nearest, plural
from msmodel.language.options import Options
from msmodel.language.syntax import Option

_FILE_OPTIONS = (
    *("columns", "sheet", "encoding", "decimal", "dates", "season", "levels", "rename", "series", "missing", "skip"),
)
TABLE_OPTIONS = (*_FILE_OPTIONS, "by", "default")
HISTORY_OPTIONS = (
    *_FILE_OPTIONS,
    *("groups", "covariates", "occasions", "intervals", "visits", "age", "format", "recovery", "history", "count"),
    *("removed", "blank", "zeros", "animal", "time", "event", "at_first"),
)
REPEATABLE = ("levels", "rename", "groups", "series", "skip")
_EVERY_OPTION = tuple(dict.fromkeys((*HISTORY_OPTIONS, *TABLE_OPTIONS)))
_DONE_BEFORE_SIMULATING = ("skip", "at_first")


def amended(options: Options, keep: Callable[[Option], bool] = bool, more: Iterable[Option] = ()) -> Options:
    lines = [line for name in _EVERY_OPTION for line in options.each(name) if keep(line)]
    return Options([*lines, *more], _EVERY_OPTION, REPEATABLE)


def for_simulated(options: Options, grid: Grid) -> Options:
    """Without the lines about the original file. `simulate` writes only the rows and columns that were used."""
    written = grid.header.cells if grid.header else []
    present = set(map(fold, written))
    unheaded = declared_names(options, "covariates") + declared_names(options, "columns", written)
    known = present.union(map(fold, [*options.assignments("series", spread=False), *([] if written else unheaded)]))

    def applies(line: Option) -> bool:
        if line.name == "columns" and written:
            declared = list(map(fold, declared_names(options, "columns", written)))
            return set(declared) <= present or (len(declared) == len(written) and not present.intersection(declared))
        if line.name == "event" and line.words == ("none",):
            return "event" not in present
        if line.name in ("rename", "levels", "animal", "time", "event"):
            return bool(known.intersection((fold(line.words[0]), fold(" ".join(line.words)))))
        return line.name not in _DONE_BEFORE_SIMULATING

    return amended(options, applies)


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
            if fold(old) not in map(fold, written):
                raise InputError(f"there is no column `{old}` to rename{nearest(old, written)}", options.span("rename"))
        folded = set(map(fold, written))
        if set(map(fold, declared)) <= folded:
            return column_names(written, vocabulary.including(declared), renames)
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
        place = column_places([name], names, line.span)[0]
        cells = grid.rows.coded(place)
        spellings = np.array(list(map(spelling, cells.distinct)), dtype=object)
        kept = np.ones(len(grid.rows), dtype=bool)
        for value in values:
            skipped = (spellings == spelling(value))[cells.codes] & kept
            if skipped.any():
                message = f"left out {plural(skipped.sum(), 'row')} whose `{name}` is `{value}`"
                notes.append(left_out(skipped.sum(), message, grid.span(skipped.argmax(), place)))
            elif spelling(value) not in spellings:
                hint = nearest(value, cells.distinct[:1000])
                message = f"no row has `{value}` in `{name}`, so none is skipped for it{hint}"
                notes.append(Note(Kind.DATA, message, line.span))
            kept &= ~skipped
        grid = grid.take(kept)
        if not len(grid.rows):
            raise InputError("this leaves no rows", line.span)
    return grid
