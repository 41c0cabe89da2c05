"""Which of a file's named columns hold the history, and in what order."""

import datetime
import itertools
import re
from collections.abc import Sequence

from msmodel.data.advice import Doubt, Question, spelled, unsettled
from msmodel.data.cells import dates
from msmodel.data.cells.column_ranges import listed_places, series_places
from msmodel.data.cells.header import Grid, usual_column
from msmodel.data.cells.names import HISTORY_NAMES, names_detections
from msmodel.data.cells.values import is_answer, is_missing, natural_order, whole_code
from msmodel.data.guess.profile import Profile, numbered_runs, undecorated
from msmodel.data.guess.roles import offer_sightings
from msmodel.data.request import Request
from msmodel.errors import InputError, Kind, Note, Span, listing
from msmodel.language.options import Options

_VISIT = "visit|survey|occasion|rep|day|night|week|[a-z]"
_MOST_CHOICES = 6
_MOSTLY = 0.6  # the share of a column's cells that must be codes, so that a few mistyped ones do not hide it


def history_columns(grid: Grid, columns: Sequence[Profile], events: Sequence[str], request: Request) -> list[int]:
    options, names = request.options, [column.name for column in columns]
    if "history" in options:
        return listed_places(options, "history", names)
    if (packed := usual_column(names, HISTORY_NAMES)) is not None:
        return [packed]
    in_series = {place for places in series_places(options, names).values() for place in places}
    found = _occasion_columns(grid, [column for column in columns if column.place not in in_series], events, request)
    return _in_order([column.place for column in found], names, grid.heading(), options, request.notes)


def column_range(run: Sequence[Profile]) -> str:
    """As a spec lists these columns."""
    if run[-1].place - run[0].place == len(run) - 1 and len(run) > 1:
        return spelled(f"{run[0].name}..{run[-1].name}")
    return spelled(*(column.name for column in run))


def _occasion_columns(grid: Grid, columns: list[Profile], events: Sequence[str], request: Request) -> list[Profile]:
    codes = {*events, ".", "-"}
    coded = [c for c in columns if c.share(lambda cell: whole_code(cell) in codes or is_missing(cell)) > _MOSTLY]
    alike = numbered_runs(columns)
    runs = [run for run in alike if 2 * sum(column in coded for column in run) > len(run)]
    if request.keep_unseen or "detected" in request.options:
        runs = _detection_runs(runs, alike)
        coded = [column for column in columns if column in coded or any(column in run for run in runs)]
    spare = [column for column in coded if column.name not in request.vocabulary.exact]
    numbered = [column for column in spare if re.search("[0-9]", column.name) and any(column.cells.distinct)]
    # A column such as `1987 (partial)` beside the others may well be one more occasion.
    if len(runs) == 1 and not any(c.place in (runs[0][0].place - 1, runs[0][-1].place + 1) for c in numbered):
        return runs[0]
    # With codes that are not the spec's, the occasions are still plain, and the error then names the codes.
    if not runs and not numbered and len(alike) == 1 and len(alike[0]) > 2:
        written = {whole_code(value) for column in alike[0] for value in column.values}
        if all(len(cell) < 2 or is_answer(cell) is not None for cell in written):
            return alike[0]
    for column in columns if len(spare) < 2 else ():
        if all(len(cell) > 1 and set(cell) <= {*events, "."} for cell in column.cells.distinct):
            line = f"history {spelled(column.name)}"
            reason = f"`{column.name}` looks like the histories"
            raise unsettled(reason, f"if so, add `{line}`", grid.heading(), line, sure=True)
    if len(numbered) < 3:
        in_runs = [column for run in alike if len(run) > 2 for column in run]
        offer_sightings(grid, [column for column in columns if column not in in_runs], request)
    if len(spare) > 1:
        raise _which_columns(grid, runs, spare)
    raise InputError(
        f"found no histories among the columns {listing(column.name for column in columns)}; expected a column `ch`,"
        " or one for each occasion. If each row is a sighting, add `animal COLUMN` and `time COLUMN`",
        grid.heading(),
    )


def _detection_runs(coded: list[list[Profile]], alike: list[list[Profile]]) -> list[list[Profile]]:
    """At sites the occasions may hold counts, so a run of 0 and 1 beside them may be only the weather."""
    if any(names_detections(run[0].name) for run in coded):
        return coded
    counts = [run for run in alike if all(column.is_mostly_counts for column in run)]
    counts = [run for run in counts if run not in coded and any("0" in column.values for column in run)]
    return [*([run for run in counts if names_detections(run[0].name)] or ([] if coded else counts)), *coded]


def _which_columns(grid: Grid, runs: list[list[Profile]], spare: list[Profile]) -> InputError:
    """Runs with the same numbers are the histories and a series. Others are one history, headed unevenly."""
    numbers = {tuple(re.sub("[^0-9]", "", column.name) for column in run) for run in runs}
    numbered = [column for column in spare if re.search("[0-9]", column.name)]
    headed = max(numbered, [column for column in spare if dates.month_number(column.name)], key=len)
    is_one = len(numbers) == len(runs) and len(headed) > 1 and headed[-1].place - headed[0].place == len(headed) - 1
    named = [run for run in runs if names_detections(run[0].name) or run[0].is_called(_VISIT)]
    choices = [headed, *runs, spare] if is_one else [*named, *runs, *_by_stem(numbered), headed, spare]
    lines = list(dict.fromkeys(f"history {column_range(choice)}" for choice in choices if len(choice) > 1))
    sure = len(headed) > 2 if is_one else len(named) == 1 < len(runs)
    fault = "cannot tell which columns are occasions"
    question = Question("these columns look like the occasions" if sure else fault, tuple(lines[:_MOST_CHOICES]), sure)
    return InputError([Doubt(Kind.ERROR, f"{fault}; add a line such as `{lines[0]}`", grid.heading(), (question,))])


def header_labels(heads: Sequence[str], options: Options) -> list[str]:
    """Dates label their occasions. Years do only when the intervals are to follow from them."""
    if len(heads) > 1 and all(map(dates.is_date, map(undecorated, heads))):
        try:
            return list(map(str, dates.listed_dates(list(map(undecorated, heads)), None, options)))
        except InputError:  # day and month could be swapped
            return list(map(undecorated, heads))
    return list(map(str, header_years(heads))) if options.words("intervals")[:1] == ["per"] else []


def header_years(names: Sequence[str]) -> list[int]:
    """If each name holds one year, and no other number."""
    found = [re.fullmatch(r"\D*((?:1[6-9]|2[01])[0-9]{2})\D*", name) for name in names]
    return [int(year[1]) for year in found if year] if all(found) else []


def _in_order(places: list[int], names: Sequence[str], span: Span, options: Options, notes: list[Note]) -> list[int]:
    """Only whole years and dates are sorted: y98, y99, y00 is in order as it stands, and so is y992, y001."""
    heads = [names[place] for place in places]
    if all(map(dates.is_date, map(undecorated, heads))):
        return _by_date(places, list(map(undecorated, heads)), span, options, notes)
    numbers = [re.findall("[0-9]{1,18}", head) for head in heads]
    keys = [int(own[0]) for own in numbers if len(own) == 1]
    cycle = 1000 if all(len(own[0]) == 3 for own in numbers) else 100
    wraps = all(0 < (b - a) % cycle < 20 for a, b in itertools.pairwise(keys)) and max(keys, default=0) < cycle
    years = header_years(heads)
    if (
        len(keys) < len(heads)
        or wraps
        or (years and years == sorted(years))
        or all(a < b for a, b in itertools.pairwise(keys))
    ):
        return places
    ordered = [place for *_, place in sorted(zip(keys, map(natural_order, heads), places, strict=True))]
    if not years or len(set(keys)) < len(keys):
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


def header_days(heads: Sequence[str], options: Options) -> list[datetime.date]:
    """The dates that head the columns, in rising order; for `2019_A`, the first day of its season. Or nothing."""
    try:
        if all(dates.is_date(undecorated(head)) for head in heads):
            days = dates.listed_dates(list(map(undecorated, heads)), None, options)
        else:
            month, day = dates.season_start(options)
            years = list(map(int, _years(heads)))
            days = [datetime.date(year - ((month, day) != (1, 1)), month, day) for year in years]
    except InputError:  # day and month could be swapped
        return []
    return days if days == sorted(days) else []


def _years(heads: Sequence[str]) -> list[str]:
    found = [re.fullmatch(r"\D*((?:19|20)[0-9]{2})(?:\D.*)?", head) for head in heads]
    return [match[1] for match in found if match] if all(found) else []


def header_periods(heads: Sequence[str]) -> dict[str, int]:
    """The number of visits in each period, for headers such as `2019_A`, `y2.1` or `det991`. Or nothing."""
    choices = [_years(heads)]
    for pattern in (r"\D*([0-9]+)\D+([0-9]+)\D*", r"\D*([0-9]+)[_. -]?([1-9A-Za-z])"):
        parts = [match.groups() for head in heads if (match := re.fullmatch(pattern, head))]
        runs = [[visit.lower() for _, visit in run] for _, run in itertools.groupby(parts, lambda part: part[0])]
        counted = all(
            visit.lstrip("0") in (str(n + 1), chr(ord("a") + n)) for run in runs for n, visit in enumerate(run)
        )
        choices += [[season for season, _ in parts]] if counted and len(parts) == len(heads) else []
    for seasons in choices:
        sizes = [(season, len(list(run))) for season, run in itertools.groupby(seasons)]
        if 1 < len(dict(sizes)) == len(sizes) < len(seasons):
            return dict(sizes)
    return {}


def _by_stem(columns: Sequence[Profile]) -> list[list[Profile]]:
    """Columns that are headed alike, though others stand between them, as in `y1, rain1, y2, rain2`."""
    return [[c for c in columns if c.stem == stem] for stem in dict.fromkeys(column.stem for column in columns)]
