"""The options that any data file takes: which names its columns have, and which of its rows count."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from msmodel.data.advice import QUOTES, left_out, spelled
from msmodel.data.cells.column_ranges import column_places, declared_names
from msmodel.data.cells.header import Grid, Vocabulary, column_names, fold
from msmodel.data.cells.names import names_species
from msmodel.data.cells.values import is_missing, near_spellings, plain_spelling, whole_code
from msmodel.errors import InputError, Kind, Note, listing, nearest, plural
from msmodel.language.options import Options, as_number
from msmodel.language.syntax import Option

_FILE_OPTIONS = (
    *("columns", "sheet", "encoding", "decimal", "dates", "season", "levels", "rename", "series", "missing", "skip"),
    *("species", "detected"),
)
TABLE_OPTIONS = (*_FILE_OPTIONS, "by", "default", "digits", "visits")
HISTORY_OPTIONS = (
    *_FILE_OPTIONS,
    *("groups", "covariates", "occasions", "intervals", "visits", "age", "format", "recovery", "history", "count"),
    *("removed", "blank", "zeros", "animal", "time", "event", "at_first", "sites", "operating", "dead", "failed"),
)
REPEATABLE = ("levels", "rename", "groups", "series", "skip")
_EVERY_OPTION = tuple(dict.fromkeys((*HISTORY_OPTIONS, *TABLE_OPTIONS)))
_DONE_BEFORE_SIMULATING = ("skip", "at_first", "species", "detected", "digits", "failed")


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
    for line in options.each("skip"):
        [(name, values)] = Options([line], ["skip"]).assignments("skip").items()
        place = column_places([name], names, line.span)[0]
        cells = grid.rows.coded(place)
        spellings = np.array(list(map(cell_spelling, cells.distinct)), dtype=object)
        kept = np.ones(len(grid.rows), dtype=bool)
        for value in values:
            skipped = (spellings == cell_spelling(value))[cells.codes] & kept
            if skipped.any():
                message = f"left out {plural(skipped.sum(), 'row')} whose `{name}` is `{value}`"
                notes.append(left_out(skipped.sum(), message, grid.span(skipped.argmax(), place)))
            elif cell_spelling(value) not in spellings:
                hint = nearest(value, cells.distinct[:1000])
                message = f"no row has `{value}` in `{name}`, so none is skipped for it{hint}"
                notes.append(Note(Kind.DATA, message, line.span))
            kept &= ~skipped
        grid = grid.take(kept)
        if not len(grid.rows):
            raise InputError("this leaves no rows", line.span)
    return grid


def detection_threshold(options: Options) -> float | None:
    """The number in `detected above 0`."""
    if not (words := options.words("detected")):
        return None
    if len(words) != 2 or words[0] != "above" or (threshold := as_number(words[1])) is None:
        raise InputError("`detected` takes a number to pass, as in `detected above 0`", options.span("detected"))
    return threshold


def species_rows(grid: Grid, names: Sequence[str], options: Options, notes: list[Note]) -> np.ndarray | None:
    """Which rows are of the species that `species fox` or `species COLUMN = fox` chooses."""
    if "species" not in options:
        return None
    wanted, span = list(options.each("species")[0].words), options.span("species")
    if "=" in wanted:
        [(name, wanted)] = options.assignments("species", spread=False).items()
        places = column_places([name], names, span)
    elif not (places := [place for place, name in enumerate(names) if names_species(name)]):
        raise InputError(
            f"which of {listing(names)} holds the species? Write `species COLUMN = {spelled(*wanted)}`", span
        )
    columns = [grid.rows.coded(place) for place in places]
    known = {cell_spelling(cell): cell for cells in columns for cell in cells.distinct}
    if cell_spelling(" ".join(wanted)) in known:  # a name of two words, without quotes
        wanted = [" ".join(wanted)]
    for species in wanted:
        if cell_spelling(species) not in known:
            hint = (
                nearest(species, list(known.values())[:1000]) or f"; there are {listing(filter(None, known.values()))}"
            )
            raise InputError(f"no row is of the species `{species}`{hint}", span)
    spellings = set(map(cell_spelling, wanted))
    for place in places:
        doubt_near_spellings(grid, place, wanted, "another species", notes)
    chosen: np.ndarray = np.any([cells.each(lambda cell: cell_spelling(cell) in spellings) for cells in columns], 0)
    return chosen


def doubt_near_spellings(grid: Grid, place: int, listed: Sequence[str], reading: str, notes: list[Note]) -> None:
    """Warns of cells that an option does not list, but may have meant. `reading` is what they are taken for."""
    cells, spellings = grid.rows.coded(place), set(map(cell_spelling, listed))
    for cell in near_spellings(listed, (cell for cell in cells.distinct if cell_spelling(cell) not in spellings)):
        message = f"`{cell}` is taken as {reading}, on {plural(cells.tally()[cell], 'row')}; if it is another spelling"
        notes.append(
            Note(Kind.DATA, f"{message}, list it with {spelled(*listed)}", grid.span(cells.first(cell), place))
        )


def only_species(grid: Grid, names: Sequence[str], options: Options, notes: list[Note]) -> Grid:
    chosen = species_rows(grid, names, options, notes)
    if chosen is None or chosen.all():
        return grid
    others = (~chosen).sum()
    notes.append(left_out(others, f"left out {plural(others, 'row')} of other species", grid.span(chosen.argmin())))
    return grid.take(chosen)


def cell_spelling(cell: str) -> str:
    """What is left to compare with a value in the spec, which may have had to drop its quotes."""
    return "" if is_missing(cell) else plain_spelling(QUOTES.sub("", whole_code(cell)))
