"""Reasons to doubt how a file with a row for each animal was read."""

from collections.abc import Sequence

import numpy as np

from msmodel.data.advice import doubt, number_ranges, spelled, unsettled
from msmodel.data.cells.column_ranges import series_places
from msmodel.data.cells.dates import is_date, month_number
from msmodel.data.cells.header import Grid, fold, usual_column
from msmodel.data.cells.names import COUNT_NAMES, TIME_NAMES, name_words, names_site
from msmodel.data.doubts.calendar import doubt_closure, note_seasons, offer_periods
from msmodel.data.guess.codes import looks_followed, looks_paired, unseen_last
from msmodel.data.guess.history_columns import header_days, header_periods, header_years
from msmodel.data.guess.layout import Layout, is_row_total, whole
from msmodel.data.guess.profile import Profile, combinations, undecorated
from msmodel.data.request import Request
from msmodel.data.schedule import period_unit
from msmodel.errors import InputError, Span, listing

_PERHAPS_COUNT = ("n", "nb", "num", "number", "total", "effectif", "nombre", "anzahl", "animals", "individuals")


def doubt_columns(grid: Grid, columns: Sequence[Profile], layout: Layout, request: Request) -> None:
    options, history = request.options, [columns[place] for place in layout.history]
    if len(history) > 1:
        _doubt_years(grid, [column.name for column in history], request)
    time = usual_column(layout.names, TIME_NAMES)
    if time is not None and "history" not in options and columns[time].is_unique and len(grid.rows) < len(history):
        message = f"each row is read as an animal, but each has its own `{layout.names[time]}`; if the animals are in"
        request.note(f"{message} the columns, transpose the table", grid.heading(time))
    if request.keep_unseen:
        _doubt_stacked_sites(grid, [columns[place] for place in layout.covariates], request)
    if not layout.counts and "count" not in options:
        in_series = {place for places in series_places(options, layout.names).values() for place in places}
        _doubt_counts(grid, history, [columns[p] for p in layout.covariates if p not in in_series], request)


def _doubt_stacked_sites(grid: Grid, columns: Sequence[Profile], request: Request) -> None:
    """A row for each site and year, with the visits side by side."""
    sites = [column for column in columns if names_site(column.name)]
    years = [c for c in columns if c.is_years or c.is_called("years?|yr|season")]
    if not sites or not years or combinations(*sites) == (rows := len(sites[0].sample)):
        return
    if combinations(*sites, years[0]) < rows or combinations(years[0]) == rows:
        return
    message = f"a site has a row for each `{years[0].name}`, and each row is read as another site"
    if request.expects_visits and "visits" not in request.options:
        advice = "put the seasons side by side, or give each visit a row"
        raise InputError(f"{message}; {advice}", grid.heading(years[0].place))
    request.note(f"{message}, so totals are of all the rows", grid.heading(years[0].place))


def _doubt_years(grid: Grid, heads: list[str], request: Request) -> None:
    options = request.options
    years, declared = header_years(heads), options.words("occasions")
    if "visits" in options:
        years = list(dict.fromkeys(years)) if not period_unit(options) else []
    elif _doubt_seasons(grid, heads, request):
        return
    if len(set(np.diff(years))) > 1 and "intervals" not in options and not declared:
        message = f"the columns {listing(years, 8)} are unevenly spaced, but every interval is taken as 1"
        request.note(f"{message}; add `intervals` if not", grid.heading())
    if years and header_years(declared) not in ([], years):
        request.note(f"the file's columns are {listing(years, 8)}, not these", options.span("occasions"))


def _doubt_seasons(grid: Grid, heads: list[str], request: Request) -> bool:
    """Whether the headers show visits within periods, which the spec does not have."""
    options, days = request.options, header_days(heads, request.options)
    is_dated = all(is_date(undecorated(head)) for head in heads)
    if is_dated and days and request.expects_visits:
        offer_periods(days, grid.heading(), request)
    by_month = any(map(month_number, name_words(heads[0])))  # as in `Jun 2019`, each may well be open
    periods = {} if is_dated else header_periods(heads)
    if periods and request.closed:
        note_seasons(f"the headers {listing(heads, 6)} are of {len(periods)} seasons", grid.heading(), request)
    elif periods and (
        request.expects_visits or request.keep_unseen or (days and "intervals" not in options and not by_month)
    ):
        sizes = list(periods.values())
        lines = [f"visits {listing(sizes[:1] if len(set(sizes)) == 1 else sizes, len(sizes))}"]
        if days and "occasions" not in options:
            years = list(map(int, periods))
            lines += [
                f"occasions {number_ranges(years)}",
                *["intervals per year"] * (years[-1] - years[0] >= len(years)),
            ]
        reason, advice = f"the headers are of {len(periods)} seasons", f"add `{'` and `'.join(lines)}`"
        request.notes.append(doubt(reason, advice, grid.heading(), "\n".join(lines), "", sure=request.expects_visits))
    elif request.closed and days and not is_dated and "occasions" not in options:
        doubt_closure(heads, np.diff([day.toordinal() for day in days]).tolist(), grid.heading(), request)
    return bool(periods)


def _doubt_counts(grid: Grid, history: list[Profile], others: list[Profile], request: Request) -> None:
    """Where no two lines have the same history, some column probably says how many animals had it."""
    lines, classes = len(history[0].sample), [c for c in others if not c.is_numeric and not c.is_unique]
    is_grouped = combinations(*history) == lines > 5
    for column in (column for column in others if column.name not in request.vocabulary.exact):
        if not all(map(whole, column.cells.distinct)) or column.values == ["1"]:
            continue
        reason, line = f"`{column.name}` could be a count of animals or a covariate", f"count {spelled(column.name)}"
        advice, span = f"add `{line}` or `count none`", grid.heading(column.place)
        if fold(column.name) in _PERHAPS_COUNT and not (grid.sheet.frame and grid.sheet.frame.from_r):
            choices = (line, "count none") if is_grouped else ("count none", line)
            raise unsettled(reason, advice, span, *choices, sure=not is_grouped and is_row_total(column, history))
        is_tally = fold(column.name) in (*COUNT_NAMES, *_PERHAPS_COUNT) and combinations(*history, *classes) == lines
        if is_tally or (is_grouped and not column.is_unique):
            request.notes.append(doubt(f"each line is read as one {request.unit}, but {reason}", advice, span))


def doubt_format(events: np.ndarray, is_dotted: bool, recovery: int | None, span: Span, request: Request) -> None:
    """`is_dotted` says that some occasions are marked as not sampled."""
    options, sample = request.options, events[:: events.size // 100_000 + 1]
    if request.keep_unseen or options.word("format") == "known-fate":
        return
    if not any(name in options for name in ("format", "occasions", "visits")) and looks_paired(sample):
        message = "no animal is seen again after an even occasion; if these are pairs, add `format live-dead`"
        request.note(f"{message}, or for radio tags `format known-fate`", span)
    if recovery is not None and looks_followed(sample, recovery):
        message = "every death is of an animal seen in the same pair; if `00` means not followed, as with radio tags,"
        request.note(f"{message} write `format known-fate`", span)
    if is_dotted and not (sample == 0).any() and len(sample) >= 10:
        message = f"no occasion is `{request.events[0]}`, so no animal was ever missed; `.` means not sampled, and if"
        request.note(f"{message} it stands for not seen here, replace it in the file", span)
    present = {request.events[code] for code in np.unique(sample).tolist() if code >= 0}
    if "format" not in options and (line := unseen_last(present, request.events)):
        request.note(f"these histories have no `0`; if their highest code means not seen, write `{line}`", span)
