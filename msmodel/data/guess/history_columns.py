"""Which of a file's named columns hold the history, and in what order."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from msmodel.data.advice import Unsettled, spelled
from msmodel.data.cells import dates
from msmodel.data.cells.column_ranges import listed_places, series_places
from msmodel.data.cells.header import HISTORY_NAMES, TIME_NAMES, Grid, Vocabulary, fold, usual_column
from msmodel.data.cells.values import is_answer, is_missing, read_number, whole_code
from msmodel.data.request import Request
from msmodel.errors import InputError, Kind, Note, Span, listing
from msmodel.language.options import Options

IDENTIFIER = re.compile(
    r"(^|_)(id|ids|no|nr|animal|indiv\w*|ring|band|tag|pit|mark|bague)(_|$)|(ring|tag|band|animal|bird)(id|no)$"
)
_TIME_NAME = re.compile("year|season|session|occasion|period|visit|survey|sample|week|month")


def history_columns(grid: Grid, names: Sequence[str], events: Sequence[str], request: Request) -> list[int]:
    options, vocabulary, notes, span = request.options, request.vocabulary, request.notes, grid.heading()
    if "history" in options:
        places = listed_places(options, "history", names)
    elif (packed := usual_column(names, HISTORY_NAMES)) is not None:
        return [packed]
    else:
        in_series = {place for places in series_places(options, names).values() for place in places}
        places = _found_columns(grid, names, events, vocabulary, in_series)
        places = _in_order(places, names, span, options, notes)
        _doubt_orientation(grid, names, places, notes)
    years, declared = header_years([names[place] for place in places]), options.words("occasions")
    if years and len(set(np.diff(years))) > 1 and "intervals" not in options and not declared:
        message = f"the columns {listing(years, 8)} are unevenly spaced, but every interval is taken as 1"
        notes.append(Note(Kind.DATA, f"{message}; add `intervals` if not", span))
    if years and header_years(declared) not in ([], years):
        message = f"the file's columns are {listing(years, 8)}, not these"
        notes.append(Note(Kind.DATA, message, options.span("occasions")))
    return places


def _doubt_orientation(grid: Grid, names: Sequence[str], places: list[int], notes: list[Note]) -> None:
    time = usual_column(names, TIME_NAMES)
    if time is not None and len(grid.rows.coded(time).distinct) == len(grid.rows) < len(places):
        message = f"each row is read as an animal, but each has its own `{names[time]}`; if the animals are in the"
        notes.append(Note(Kind.DATA, f"{message} columns, transpose the table", grid.heading(time)))


def header_labels(heads: Sequence[str], options: Options) -> list[str]:
    """Dates label their occasions. Years do only when the intervals are to follow from them."""
    if len(heads) > 1 and all(map(dates.is_date, map(_undecorated, heads))):
        try:
            return list(map(str, dates.listed_dates(list(map(_undecorated, heads)), None, options)))
        except InputError:  # day and month could be swapped
            return list(map(_undecorated, heads))
    return list(map(str, header_years(heads))) if options.words("intervals")[:1] == ["per"] else []


def _undecorated(head: str) -> str:
    """R puts an X before a name that starts with a digit, and pandas a time of day after a date."""
    return re.sub(r"^X(?=[0-9])|[ T]00:00:00$", "", head)


def header_years(names: Sequence[str]) -> list[int]:
    """If each name holds one year, and no other number."""
    found = [re.fullmatch(r"\D*((?:1[6-9]|2[01])[0-9]{2})\D*", name) for name in names]
    return [int(year[1]) for year in found if year] if all(found) else []


def _found_columns(
    grid: Grid, names: Sequence[str], events: Sequence[str], vocabulary: Vocabulary, in_series: set[int]
) -> list[int]:
    codes, sample = {*events, "."}, grid.sample()
    columns = [sample.rows.coded(place) for place in range(grid.width)]
    coded = [
        place not in in_series and cells.each(lambda cell: whole_code(cell) in codes or is_missing(cell)).mean() > 0.6
        for place, cells in enumerate(columns)
    ]
    # Occasions are headed alike but for their numbers: 1981, 1982 or y1, y2.
    stems = ["#" if dates.is_date(_undecorated(name)) else re.sub("[0-9]+", "#", fold(name)) for name in names]
    alike = [list(places) for stem, places in itertools.groupby(range(grid.width), stems.__getitem__) if "#" in stem]
    alike = [run for run in alike if len(run) > 1 and not in_series.issuperset(run)]
    alike = [run for run in alike if not all(map(is_missing, sample.rows.coded(*run).distinct))]
    runs = [run for run in alike if 2 * sum(coded[place] for place in run) > len(run)]
    spare = [place for place, name in enumerate(names) if coded[place] and name not in vocabulary.exact]
    numbered = [place for place in spare if re.search("[0-9]", names[place]) and any(columns[place].distinct)]
    # A column such as `1987 (partial)` beside the others may well be one more occasion.
    if len(runs) == 1 and not {runs[0][0] - 1, runs[0][-1] + 1}.intersection(numbered):
        return runs[0]
    # With codes that are not the spec's, the occasions are still plain, and the error then names the codes.
    if not runs and len(alike) == 1 and not numbered:
        written = set(map(whole_code, sample.rows.coded(*alike[0]).distinct))
        if len(alike[0]) > 2 and all(
            len(cell) < 2 or is_missing(cell) or is_answer(cell) is not None for cell in written
        ):
            return alike[0]
    for place, name in enumerate(names):
        if len(spare) < 2 and all(len(cell) > 1 and set(cell) <= codes for cell in columns[place].distinct):
            line = f"history {spelled(name)}"
            raise Unsettled(f"`{name}` looks like the histories; if so, add `{line}`", grid.heading(), [line])
    if len(numbered) < 3:
        _offer_sightings(grid, names, {place for run in alike if len(run) > 2 for place in run})
    if len(spare) > 1:
        # Runs with the same numbers are the histories and a series. Others are one history, headed unevenly.
        numbers = {tuple(re.sub("[^0-9]", "", names[place]) for place in run) for run in runs}
        is_one = len(numbers) == len(runs) and len(numbered) > 1 and numbered[-1] - numbered[0] == len(numbered) - 1
        likeliest = runs[0] if len(runs) > 1 and not is_one else numbered if len(numbered) > 1 else spare
        first, *_, last = (names[place] for place in likeliest)
        line = f"history {spelled(f'{first}..{last}')}"
        in_a_row = len(spare) > 2 and spare[-1] - spare[0] == len(spare) - 1 and (is_one or not runs)
        message = f"cannot tell which columns are occasions; add a line such as `{line}`"
        raise Unsettled(message, grid.heading(), [line] if in_a_row else [])
    raise InputError(
        f"found no histories among the columns {listing(names)}; expected a column `ch`, or one for each occasion."
        " If each row is a sighting, add `animal COLUMN` and `time COLUMN`",
        grid.heading(),
    )


def _offer_sightings(grid: Grid, names: Sequence[str], in_runs: set[int]) -> None:
    """An identifier repeats, but seldom with the same time."""
    rows = grid.rows.take(slice(20_000))
    columns = {place: rows.coded(place) for place in range(grid.width) if place not in in_runs}
    repeating = {place: cells for place, cells in columns.items() if 1 < len(cells.distinct) < len(rows)}
    dated = [place for place, cells in repeating.items() if dates.holds_dates(cells.distinct)]
    counted = [place for place, cells in repeating.items() if all(map(_is_whole, cells.distinct))]
    measured = [p for p, cells in repeating.items() if p not in counted and any(map(_has_fraction, cells.distinct))]
    animals = [place for place in repeating if place not in (*dated, *measured) and len(repeating[place].distinct) > 2]
    animals.sort(key=lambda place: (not IDENTIFIER.search(fold(names[place])), -len(repeating[place].distinct)))
    if not animals:
        return
    animal, folded = animals[0], list(map(fold, names))

    def share_apart(place: int) -> float:
        """Of the rows, how many are the only one of their animal with this value."""
        return len(np.unique(repeating[animal].codes.astype(np.int64) * len(rows) + repeating[place].codes)) / len(rows)

    named = [place for place in repeating if place != animal and _TIME_NAME.search(folded[place])]
    times = dated or named or [place for place in counted if place != animal and share_apart(place) > 0.7]
    if not dated and {"year", "month"} <= set(folded):
        time = [names[folded.index(part)] for part in ("year", "month", "day") if part in folded]
    elif times:
        time = [names[min(times, key=lambda place: (-round(share_apart(place), 1), len(repeating[place].distinct)))]]
    else:
        return
    lines = [f"animal {spelled(names[animal])}", f"time {spelled(*time)}"]
    message = f"`{names[animal]}` repeats like an identifier; if each row is a sighting, add `{lines[0]}` and"
    message += f" `{lines[1]}`; if each is an animal, name its occasions with `history FIRST..LAST`"
    raise Unsettled(message, grid.heading(animal), lines)


def _is_whole(cell: str) -> bool:
    return is_missing(cell) or whole_code(cell).isdigit()


def _has_fraction(cell: str) -> bool:
    return bool((read_number(cell.replace(",", ".")) or 0) % 1)


def _in_order(places: list[int], names: Sequence[str], span: Span, options: Options, notes: list[Note]) -> list[int]:
    """Only whole years and dates are sorted: y98, y99, y00 is in order as it stands, and so is y992, y001."""
    heads = [names[place] for place in places]
    if all(map(dates.is_date, map(_undecorated, heads))):
        return _by_date(places, list(map(_undecorated, heads)), span, options, notes)
    numbers = [re.findall("[0-9]{1,18}", head) for head in heads]
    keys = [int(own[0]) for own in numbers if len(own) == 1]
    cycle = 1000 if all(len(own[0]) == 3 for own in numbers) else 100
    wraps = all(0 < (b - a) % cycle < 20 for a, b in itertools.pairwise(keys)) and max(keys, default=0) < cycle
    if len(keys) < len(heads) or wraps or all(a < b for a, b in itertools.pairwise(keys)):
        return places
    ordered = [place for _, place in sorted(zip(keys, places, strict=True))]
    if not header_years(heads) or len(set(keys)) < len(keys):
        example = listing((spelled(names[place]) for place in ordered), 60)
        raise InputError(
            f"the occasions {listing(heads, 6)} are not in order; list them, as in `history {example}`", span
        )
    notes.append(Note(Kind.DATA, "the columns of the years are not in order, and are read from the earliest on", span))
    return ordered


def _by_date(places: list[int], heads: list[str], span: Span, options: Options, notes: list[Note]) -> list[int]:
    try:
        days = dates.listed_dates(heads, span, options)
    except InputError:  # day and month could be swapped, so the file's order stands
        return places
    ordered = [place for _, place in sorted(zip(days, places, strict=True))]
    if ordered != places:
        message = "the columns of the dates are not in order, and are read from the earliest on"
        notes.append(Note(Kind.DATA, message, span))
    return ordered
