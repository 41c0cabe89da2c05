"""Reasons to doubt that every row about a site is a detection of one species."""

import re
from collections.abc import Sequence

import numpy as np

from msmodel.data.advice import SeveralSeasons, doubt, spelled, unsettled
from msmodel.data.cells.header import Grid
from msmodel.data.cells.names import names_detections, names_species, only_names_detections
from msmodel.data.cells.values import is_detection, is_missing, whole_code
from msmodel.data.doubts.sightings import Seen
from msmodel.data.doubts.visits import doubt_pooled_sites, finer_site
from msmodel.data.guess.history_columns import header_years
from msmodel.data.guess.profile import Profile, combinations
from msmodel.data.guess.roles import Roles, likely_times, time_question
from msmodel.data.request import Request
from msmodel.errors import Kind, Note, Span, listing

_NEARLY_ALL = 0.8  # of sites × occasions have a row, which no list of detections alone would
_MOST_SPECIES = 40


def doubt_species(grid: Grid, columns: Sequence[Profile], used: frozenset[str], notes: list[Note]) -> None:
    """For a file that the spec chooses no species from."""
    named = [column for column in columns if names_species(column.name)]
    if not named or len(named[0].values) < 2 or any(column.name in used for column in named):
        return
    tally = named[0].cells.tally().most_common()
    lines = [f"species {spelled(species)}" for species, _ in tally if not is_missing(species)][:_MOST_SPECIES]
    reason = f"the rows are of {len(named[0].values)} species, which are taken as one"
    notes.append(doubt(reason, f"choose with a line such as `{lines[0]}`", grid.heading(named[0].place), *lines))


def doubt_times(grid: Grid, columns: Sequence[Profile], roles: Roles, request: Request) -> None:
    """The time was taken for its name alone, and other columns may be what tells a site's visits apart."""
    site, times = columns[roles.animal], [columns[place] for place in roles.time]
    if request.keep_unseen and (finer := finer_site(columns, site, times)):
        doubt_pooled_sites(grid, site, finer, request.notes)
        return
    choices, _ = likely_times(columns, site, has_visits=True)
    is_finer = choices and combinations(site, *choices[0]) > combinations(site, *times)
    if "time" in request.options or not is_finer or any(column.is_dates for column in times):
        return
    if question := time_question(columns, site, has_visits=True):
        reason, advice = (
            f"one {request.unit} has several rows for one `{times[-1].name}`",
            f"if they are visits, add `{question.choices[0]}`",
        )
        request.notes.append(
            doubt(reason, advice, grid.heading(times[-1].place), *question.choices, sure=question.sure)
        )


def doubt_detections(grid: Grid, columns: Sequence[Profile], roles: Roles, request: Request) -> None:
    """Stops if a column that has no role could say on which visits the species was missed."""
    options, site, times = request.options, columns[roles.animal], [columns[place] for place in roles.time]
    if roles.event is not None or "event" in options:
        return
    others = [columns[place] for place in roles.others(grid.width)]
    is_of_detections = "sites" in options or "species" in options
    others = [c for c in others if _shows_misses(c) or (_holds_ticks(c) and not is_of_detections)]
    others = [column for column in others if column.name not in request.vocabulary.exact]
    named = [column for column in others if names_detections(column.name)]
    varying = [column for column in others if combinations(site, column) > len(site.cells.distinct)]
    cells = combinations(site, *times)
    is_full = cells == len(site.sample) and cells >= _NEARLY_ALL * len(site.values) * combinations(*times)
    unnamed = [
        c
        for c in varying
        if c not in named and (is_full or not c.is_counts or c.is_answers or cells == len(site.sample))
    ]
    if is_of_detections:
        unnamed = [column for column in unnamed if is_full]
    if not (found := [*named, *sorted(unnamed, key=lambda column: -np.mean(column.numbers == 0))]):
        return
    lines = [f"event {spelled(column.name)}" for column in found]
    reason = f"`{found[0].name}` may say what was found on each visit"
    advice = f"add `{lines[0]}` if so, or `event none` if every row is a detection"
    # A column such as `rain` looks like detections too, so it takes a name, or that nothing else changes by visit.
    changing = [columns[place] for place in roles.others(grid.width) if not columns[place].is_dates]
    changing = [column for column in changing if combinations(site, column) > len(site.cells.distinct)]
    is_named = len(named) == 1 and (len(found) == 1 or only_names_detections(named[0].name))
    is_alone = is_full and len(found) == 1 and changing == found and is_detection(found[0].name) is not False
    sure = (is_named and named[0] in varying) or is_alone
    raise unsettled(reason, advice, grid.heading(found[0].place), *lines, "event none", sure=sure)


def _holds_ticks(column: Profile) -> bool:
    """A column such as `found` that has 1 or `x` for a detection, and a blank for a miss."""
    is_ticked = {whole_code(value) == "1" or is_detection(value) for value in column.values} == {True}
    return is_ticked and "" in column.cells.distinct and only_names_detections(column.name)


def _shows_misses(column: Profile) -> bool:
    if column.is_mostly_counts and (column.numbers == 0).any():
        return bool((column.numbers > 0).any())
    found = set(map(is_detection, column.values))
    return found == {True, False} or (
        False in found and any(len(v) > 2 and is_detection(v) is False for v in column.values)
    )


def doubt_empty_occasions(labels: Sequence[str], gaps: np.ndarray, span: Span | None, request: Request) -> None:
    """Detections alone cannot tell a week with none from a week with no cameras. `gaps` are in such units."""
    steps = np.round(gaps / gaps.min()) if len(gaps) and gaps.min() > 0 else np.ones(0)
    skipped = np.flatnonzero((steps > 1) & (steps < 4))
    if skipped.size and (steps == 1).mean() > 0.5:
        after = listing((labels[place] for place in skipped.tolist()), 5)
        message = f"there is a gap with no row after {after}, which is taken as not surveyed; if it was, give the"
        request.note(f"{message} `sites` their dates of operation, or list the dates on which `occasions` start", span)


def doubt_count_seasons(
    grid: Grid, columns: Sequence[Profile], used: frozenset[str], is_wide: bool, notes: list[Note]
) -> None:
    """For repeated counts, where each site has one abundance unless the spec follows it over some column."""
    site = next((column for column in columns if column.name == "site"), None)
    if site is None or not site.repeats or "time" in used:
        return
    varying = [column for column in columns if combinations(site, column) > len(site.cells.distinct)]
    seasons = [c for c in varying if c.is_years or c.is_called("years?|yr|season|primary") or _spans_years(c)]
    if is_wide:  # a row has all the visits of its period
        seasons += [column for column in varying if column.is_dates or column.is_called("day|session|period|week")]
    if seasons and not any(column.name in used for column in seasons):
        sign = f"a site has rows for several values of `{seasons[0].name}`"
        message = f"{sign}, but this model takes them all as one closed period; for several, `use dail_madsen`"
        notes.append(SeveralSeasons(Kind.DATA, message, grid.heading(seasons[0].place), sign))


def doubt_count_years(grid: Grid, heads: Sequence[str], used: frozenset[str], notes: list[Note]) -> None:
    """For counts side by side under these headers. `time` numbers their periods, whatever the years are."""
    years = list(dict.fromkeys(header_years(heads)))
    sign = f"the counts are of the years {listing(years, 8)}"
    if len(years) > 1 and "time" not in used:
        message = f"{sign}, but this model takes them all as one closed period; for several, `use dail_madsen`"
        notes.append(SeveralSeasons(Kind.DATA, message, grid.heading(), sign))
    elif (np.diff(years) != 1).any():
        message = f"{sign}, but `time` takes each as one step after the last; give every year its columns, in order,"
        notes.append(Note(Kind.DATA, f"{message} with NA where there was no count", grid.heading()))


def _spans_years(column: Profile) -> bool:
    years = {year for value in column.values for year in re.findall("(?:19|20)[0-9]{2}", value)}
    return column.is_dates and len(years) > 1


def doubt_unlisted_visits(seen: Seen, request: Request) -> None:
    """With no row of any species, a point may not have been visited; or a camera may have seen nothing."""
    listed = len(np.unique(seen.who.astype(np.int64) * seen.occasions + seen.when))
    if unlisted := seen.animals * seen.occasions - listed:
        reason = f"{unlisted:,} of the {unlisted + listed:,} visits have no row of any species, and count as misses"
        advice = "add `blank .` if they were not made, or `blank 0` if they were"
        request.notes.append(doubt(reason, advice, request.options.span("species"), "blank .", "blank 0"))
