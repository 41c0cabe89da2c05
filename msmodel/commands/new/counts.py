"""The lines that make a file of counts into the table that a design reads."""

from collections.abc import Sequence

from msmodel.commands.new.designs import Look
from msmodel.commands.new.draft import Draft
from msmodel.data.advice import Question, spelled
from msmodel.data.cells.header import fold
from msmodel.data.cells.names import HISTORY_NAMES, names_detections, names_identifier
from msmodel.data.guess.history_columns import column_range, header_periods
from msmodel.data.guess.profile import Profile, combinations, numbered_runs
from msmodel.data.guess.roles import animal_question, likely_animals
from msmodel.errors import InputError, Span, listing

_COUNT = r"total|number|num|pairs|nests|birds|adults|animals|individuals|pop\w*|size|index"
_SEASON = r"years?|yr|season|ann[ée]e|jahr|period|primary"
_MOST_CHOICES = 8


def _rename(column: Profile, name: str, columns: Sequence[Profile]) -> str:
    """The lines that give a column this name, and take it from any other."""
    taken = [other for other in columns if other is not column and fold(other.name) == name]
    lines = [] if column.name == name else [f"rename {spelled(column.name)} = {name}"]
    return "\n".join([*lines, *(f"rename {spelled(other.name)} = {name}_data" for other in taken)])


def _choose(draft: Draft, look: Look, name: str, found: Sequence[Profile], sure: bool) -> Profile:
    """Has one of the columns renamed, and returns it."""
    if not found:
        shown = listing(column.name for column in look.columns)
        raise InputError(f"none of the columns {shown} can be the `{name}` of this design", Span(look.sheet.name))
    choices = {_rename(column, name, look.columns): column for column in found[:_MOST_CHOICES]}
    reason = f"the design calls it `{name}`" if sure else f"it is not plain which column is the `{name}`"
    if any(list(choices)[: 1 if sure else None]):
        draft.take(Question(reason, tuple(choices), sure or len(found) == 1))
    return next(
        (column for lines, column in choices.items() if lines and lines.splitlines()[0] in draft.lines), found[0]
    )


def _count_column(draft: Draft, look: Look, taken: Sequence[Profile], whole: bool) -> None:
    free = [
        c
        for c in look.columns
        if c not in taken and (c.is_mostly_counts or (c.is_numeric and not whole)) and len(c.values) > 1
    ]
    free = [
        c for c in free if c.name and not names_identifier(c.name) and not c.is_called(f"{_SEASON}|visit|survey|rep")
    ]
    named = [c for c in free if names_detections(c.name) or c.is_called(_COUNT)]
    named = [column for column in named if fold(column.name) == "count"] or named
    others = sorted((column for column in free if column not in named), key=lambda column: "0" not in column.values)
    _choose(draft, look, "count", [*named, *others], len(named) == 1 or len(free) == 1)


def add_site_counts(draft: Draft, look: Look, is_open: bool) -> str:
    """For repeated counts at sites. Returns a sign in the headers that they are of several seasons, if any.

    An `is_open` design follows the sites over `time`.
    """
    columns = look.columns
    if not columns:
        _name_bare_columns(draft, look)
        return ""
    packed = next((column for column in columns if fold(column.name) in HISTORY_NAMES), None)
    runs = [run for run in numbered_runs(columns) if all(c.is_mostly_counts for c in run)]
    sites = likely_animals(columns, of_sites=True)
    question = animal_question(columns, of_sites=True)
    is_long = question is not None and (not runs or (question.sure and any(fold(c.name) == "count" for c in columns)))
    if packed is None and is_long:
        site = _choose(draft, look, "site", sites, bool(question and question.sure))
        _count_column(draft, look, [site], whole=True)
    else:
        return _add_series(draft, look, packed, runs, is_open)
    if is_open:
        seasons = [c for c in columns if c.is_called(_SEASON) and combinations(site, c) > len(site.values)]
        times = [c for c in columns if c is not site and c.is_counts and c.is_called("time|visit|survey|occasion")]
        seasons = seasons or [column for column in times if column.name == "time"]  # the design's own name
        _choose(draft, look, "time", list(dict.fromkeys([*seasons, *times])), len(seasons or times) == 1)
    return ""


def _add_series(draft: Draft, look: Look, packed: Profile | None, runs: list[list[Profile]], is_open: bool) -> str:
    for column in (column for column in look.columns if fold(column.name) in ("time", "count")):
        draft.add(f"rename {spelled(column.name)} = {fold(column.name)}_data", "`series` makes a column of that name")
    if packed is not None:
        draft.add(f"series count = {spelled(packed.name)}", "it has a count for each visit")
        return ""
    if not runs:
        message = "found no counts: expected a column for each visit, as `y1, y2, y3`, or a row for each site and visit"
        raise InputError(message, Span(look.sheet.name))
    named = [run for run in runs if names_detections(run[0].name)]
    runs = [*named, *(run for run in runs if run not in named)]
    sure = len(named or runs) == 1
    reason = "they are the counts of the visits" if sure else "it is not plain which columns are the counts"
    draft.take(Question(reason, tuple(f"series count = {column_range(run)}" for run in runs), sure))
    periods = header_periods([column.name for column in runs[0]])
    sign = f"the headers are of {len(periods)} seasons" if periods else ""
    if is_open and periods:
        draft.add(f"visits {listing(periods.values(), len(periods))}", sign)
    return sign


def _name_bare_columns(draft: Draft, look: Look) -> None:
    width = len(look.sheet.rows[-1].cells)
    if look.sheet.separator == "inp" or width == 1:
        others = [f"column{place + 1}" for place in range(2, width)]
        draft.add(f"columns {spelled(*['ch', 'freq', *others][:width])}\nseries count = ch", "this is MARK's layout")
        return
    lines = [f"columns y1..y{width}\nseries count = y1..y{width}"]
    lines += [f"columns site, y2..y{width}\nseries count = y2..y{width}"] if width > 2 else []
    draft.take(Question("the file has no header, so it is not plain which columns are counts", tuple(lines)))


def add_yearly_counts(draft: Draft, look: Look) -> range:
    """Returns the years."""
    whole = [column for column in look.columns if column.is_counts]
    years = [column for column in whole if column.is_years]
    named = [column for column in whole if column.is_called(f"{_SEASON}|time|t")]
    if not look.columns:
        raise InputError("this file needs a header, as in `year,count`", Span(look.sheet.name))
    found = list(dict.fromkeys([*named, *years]))
    year = _choose(draft, look, "year", found, len(named or years) == 1)
    _count_column(draft, look, [year], whole=False)
    places = [c for c in look.columns if not c.is_numeric and c.repeats and combinations(year, c) == len(c.sample)]
    if not year.is_unique and places:
        name, values = spelled(places[0].name), places[0].values
        lines = [f"skip {name} = {spelled(*(other for other in values if other != value))}" for value in values]
        reason = f"each `{places[0].name}` has its own counts, and this design follows one population"
        draft.take(Question(reason, (*lines[:_MOST_CHOICES], "")))
    numbers = [float(value) for value in year.values]
    return range(int(min(numbers)), int(max(numbers)) + 1)
