"""Which of a file's named columns hold the history, and in what order."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from msmodel.data.header import HISTORY_NAMES, Grid, Vocabulary, find_column, fold
from msmodel.data.values import is_missing
from msmodel.errors import InputError, Note, Span, listing, nearest
from msmodel.language.options import Options


def history_columns(
    grid: Grid, names: Sequence[str], events: Sequence[str], options: Options, vocabulary: Vocabulary, notes: list[Note]
) -> list[int]:
    span = grid.sheet.span(grid.header or grid.rows[0])
    if "history" in options:
        places = _declared_columns(names, options)
    elif (packed := find_column(names, options, "history", HISTORY_NAMES)) is not None:
        return [packed]
    else:
        places = _in_order(_found_columns(grid, names, events, vocabulary, span), names, span, notes)
    years, declared = header_years([names[place] for place in places]), options.words("occasions")
    if years and len(set(np.diff(years))) > 1 and "intervals" not in options and not declared:
        message = f"the columns {listing(years, 8)} are unevenly spaced, but every interval is taken as 1"
        notes.append(Note(f"{message}; add `intervals` if not", span))
    if years and header_years(declared) not in ([], years):
        notes.append(Note(f"the file's columns are {listing(years, 8)}, not these", options.span("occasions")))
    return places


def header_years(names: Sequence[str]) -> list[int]:
    """If each name holds one year, and no other number."""
    found = [re.fullmatch(r"\D*((?:1[6-9]|2[01])[0-9]{2})\D*", name) for name in names]
    return [int(year[1]) for year in found if year] if all(found) else []


def _found_columns(
    grid: Grid, names: Sequence[str], events: Sequence[str], vocabulary: Vocabulary, span: Span
) -> list[int]:
    codes = {*events, "."}
    coded = [
        sum(cell in codes or is_missing(cell) for cell in grid.column(place)) > 0.6 * len(grid.rows)
        for place in range(grid.width)
    ]
    # Occasions are headed alike but for their numbers: 1981, 1982 or y1, y2.
    stems = itertools.groupby(range(grid.width), lambda place: re.sub("[0-9]+", "#", fold(names[place])))
    runs = [list(places) for stem, places in stems if "#" in stem]
    runs = [run for run in runs if len(run) > 1 and 2 * sum(coded[place] for place in run) > len(run)]
    spare = [place for place, name in enumerate(names) if coded[place] and name not in vocabulary.exact]
    numbered = [place for place in spare if re.search("[0-9]", names[place]) and any(grid.column(place))]
    # A column such as `1987 (partial)` beside the others may well be one more occasion.
    if len(runs) == 1 and not {runs[0][0] - 1, runs[0][-1] + 1}.intersection(numbered):
        return runs[0]
    if len(spare) > 1:
        first, *_, last = (names[place] for place in (numbered if len(numbered) > 1 else spare))
        shown = f'"{first}..{last}"' if " " in first + last else f"{first}..{last}"
        raise InputError(f"cannot tell which columns are occasions; add a line such as `history {shown}`", span)
    for place, name in enumerate(names):
        if all(len(cell) > 1 and set(cell) <= codes for cell in grid.column(place)):
            raise InputError(f"`{name}` looks like the histories; if so, add `history {name}`", span)
    raise InputError(
        f"found no histories among the columns {listing(names)}; expected a column `ch`, or one for each occasion."
        " If each row is a sighting, add `animal COLUMN` and `time COLUMN`",
        span,
    )


def _in_order(places: list[int], names: Sequence[str], span: Span, notes: list[Note]) -> list[int]:
    """Only whole years are sorted: y98, y99, y00 is in order as it stands."""
    heads = [names[place] for place in places]
    numbers = [re.findall("[0-9]{1,18}", head) for head in heads]
    keys = [int(own[0]) for own in numbers if len(own) == 1]
    wraps = all(0 < (b - a) % 100 < 20 for a, b in itertools.pairwise(keys)) and max(keys, default=0) < 100
    if len(keys) < len(heads) or wraps or all(a < b for a, b in itertools.pairwise(keys)):
        return places
    ordered = [place for _, place in sorted(zip(keys, places, strict=True))]
    if not header_years(heads) or len(set(keys)) < len(keys):
        example = listing((names[place] for place in ordered), 6)
        raise InputError(
            f"the occasions {listing(heads, 6)} are not in order; list them, as in `history {example}`", span
        )
    notes.append(Note("the columns of the years are not in order, and are read from the earliest on", span))
    return ordered


def _declared_columns(names: Sequence[str], options: Options) -> list[int]:
    folded = [fold(name) for name in names]
    places: list[int] = []
    for word in options.words("history"):
        ends = word.split("..", 1)
        for end in ends:
            if fold(end) not in folded:
                raise InputError(f"there is no column `{end}`{nearest(end, names)}", options.span("history"))
        places += range(folded.index(fold(ends[0])), folded.index(fold(ends[-1])) + 1)
    if not places:
        raise InputError("this range of columns runs backwards", options.span("history"))
    return places
