"""Reasons to doubt that each count, or each 0 or 1, is what one visit to one site found."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from msmodel.data.advice import doubt, spelled
from msmodel.data.cells.header import Grid, fold
from msmodel.data.cells.names import name_words, names_site, names_species
from msmodel.data.cells.values import NO, whole_code
from msmodel.data.guess.profile import Profile, combinations
from msmodel.errors import Kind, Note, plural

_EFFORT = re.compile(r"effort|surveyed|sampled|visited|searched|operat(ing|ional)|trap(night|day)s?|duration")
_WHEN = r"time|years?|yr|season|period|month|week|day|visit|survey|occasion|rep|replicate|round|session|obs|observer"
_FILLER_RATIO = 2  # a count of 9 or 999 is suspect if it is more than so many times every other
_MANY_REPEATS = 0.2  # of the rows
_MANY_ONES = 0.2  # of the counts, at which some would have been 0
_FEWEST_COUNTS = 10


def filler_code(cells: Sequence[str]) -> str | None:
    """Of these counts, the 9 or 999 that stands far above the rest, as a code for a missing one does."""
    counts = {cell: int(code) for cell in cells if re.fullmatch("[0-9]{1,9}", code := whole_code(cell))}
    if len(set(counts.values())) < 2:
        return None
    *_, second, highest = sorted(set(counts.values()))
    is_filler = set(str(highest)) == {"9"} and highest > _FILLER_RATIO * second
    return max(counts, key=counts.__getitem__) if is_filler else None


def filler_reason(cell: str) -> str:
    return f"the count {cell} is far above every other; if it stands for a visit that was not made, write NA"


def doubt_filler(grid: Grid, places: Sequence[int], notes: list[Note]) -> None:
    cells = grid.rows.coded(*places)
    if cell := filler_code(cells.distinct):
        notes.append(Note(Kind.DATA, filler_reason(cell), grid.stacked_span(places, cells.first(cell))))


def doubt_idle_visits(grid: Grid, names: Mapping[int, str], found: np.ndarray, notes: list[Note]) -> None:
    """A 0 on a visit with no effort is no miss. `found` is rows × visits: 0 for a miss, above 0 for a detection."""
    runs: dict[str, list[int]] = {}
    for place, name in names.items():
        if any(map(_EFFORT.fullmatch, name_words(name))):
            runs.setdefault(re.sub("[0-9]+", "", fold(name)), []).append(place)
    for places in (places for places in runs.values() if len(places) == found.shape[1]):
        cells = grid.rows.coded(*places)
        nothing = [cell for cell in cells.distinct if whole_code(cell).casefold() in NO]
        idle = cells.each(nothing.__contains__)
        misses = idle & (found.T.ravel() == 0)
        if not misses.any() or (found.T.ravel()[idle] > 0).any():
            continue
        name, span = names[places[misses.argmax() // len(found)]], grid.stacked_span(places, int(misses.argmax()))
        reason = f"a 0 is read as nothing found on {plural(misses.sum(), 'visit')} with no effort, by `{name}`"
        if len(places) > 1:
            notes.append(doubt(reason, "if no visit was made, write NA in place of the 0", span))
        else:
            line = f"skip {spelled(name)} = {spelled(*nothing)}"
            notes.append(doubt(reason, f"if no visit was made, add `{line}`", span, line, ""))


def finer_site(columns: Sequence[Profile], site: Profile, times: Sequence[Profile]) -> Profile | None:
    """As the points of a transect: a column of places that tells apart the rows of one site and visit."""
    visit = [*times, *(column for column in columns if names_species(column.name))]
    rows = len(site.sample)
    if combinations(site, *visit) > (1 - _MANY_REPEATS) * rows:
        return None
    places = (column for column in columns if names_site(column.name) and column.repeats)
    return next((column for column in places if combinations(site, column, *visit) == rows), None)


def doubt_pooled_sites(grid: Grid, site: Profile, finer: Profile, notes: list[Note]) -> None:
    reason = f"each `{site.name}` is read as one site, though it has rows for several of `{finer.name}` on one visit"
    if combinations(site, finer) == len(finer.cells.distinct):
        line = f"animal {spelled(finer.name)}"
        choices = (line, f"animal {spelled(site.name)}")
        notes.append(doubt(reason, f"if those are the sites, write `{line}`", grid.heading(finer.place), *choices))
    else:
        advice = "if each pair is a site, join the two columns into one"
        notes.append(doubt(reason, advice, grid.heading(finer.place)))


def doubt_split_visits(grid: Grid, columns: Sequence[Profile], used: frozenset[str], notes: list[Note]) -> None:
    """In a table of counts each row is a visit, so a row for each bird or flock would pass for more visits."""
    site = next((column for column in columns if column.name == "site"), None)
    times = [column for column in columns if column.is_dates or column.is_called(_WHEN)]
    if site is None or not any(c.is_dates or c.is_called("visit|survey|occasion") for c in times):
        return
    kinds = [c for c in columns if names_species(c.name) or (c.name in used and not c.is_numeric)]
    if repeats := len(site.sample) - combinations(site, *times, *kinds):
        message = f"{plural(repeats, 'row')} with the same site and `{times[0].name}` as another will count as further"
        notes.append(Note(Kind.DATA, f"{message} visits; add up the counts of one visit", grid.heading(site.place)))


def doubt_missing_zeros(grid: Grid, counts: np.ndarray, place: int, notes: list[Note]) -> None:
    known = counts[~np.isnan(counts)]
    if len(known) >= _FEWEST_COUNTS and known.min() == 1 and np.mean(known == 1) >= _MANY_ONES:
        message = "no count is 0, though many are 1; a visit on which nothing was found needs its 0 too"
        notes.append(Note(Kind.DATA, message, grid.heading(place)))
