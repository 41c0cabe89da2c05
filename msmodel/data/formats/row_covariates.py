"""The other columns of a file of sightings: a covariate if each animal has one value, and otherwise a series."""

from dataclasses import replace

import numpy as np

from msmodel.data.cells.column_ranges import listed_places
from msmodel.data.cells.header import fold
from msmodel.data.cells.values import Column
from msmodel.data.doubts.sightings import Seen
from msmodel.data.formats.sighting_times import Timing
from msmodel.data.request import Request
from msmodel.data.tables import Table
from msmodel.errors import Kind, Note, plural

_BUILT_IN = ("time", "age", "cohort", "interval", "group", "visit", "from", "to", "individual")
_MOST_UNUSED_CELLS = 2_000_000


def row_covariates(
    rows: Table, seen: Seen, timing: Timing, events: np.ndarray, request: Request
) -> tuple[Table, dict[str, Column], np.ndarray]:
    """A table of the animals, the series, and the occasions whose rows lack a series value that the spec uses.

    A column with one value for each animal may be left blank on its other rows.
    """
    options, who, when = request.options, seen.who, seen.when
    names = list(rows.columns)
    at_first = {fold(names[place]) for place in listed_places(options, "at_first", names)}
    at_first.add(fold(options.word("age") or ""))
    order = np.lexsort((when if timing.days is None else timing.days, when, who))
    earliest = np.zeros(len(events), dtype=int)  # a site with no row takes none of its values from row 0
    earliest[who[order[::-1]]] = order[::-1]
    table = rows.take(earliest)
    captured = np.where((events > 0).any(axis=1), (events > 0).argmax(axis=1), seen.first)
    series, lacking = {}, np.zeros(events.shape, dtype=bool)
    for name, column in rows.columns.items():
        # Last to first, so that of several values the earliest is written last, and stays.
        known = order[~np.isnan(column.values[order])][::-1]
        if fold(name) in at_first:
            known = known[when[known] == captured[who[known]]]
        values = table.columns[name].values = np.full(len(table), np.nan)
        values[who[known]] = column.values[known]
        changed = known[values[who[known]] != column.values[known]]
        if fold(name) in at_first or not changed.size:
            continue
        used = name in request.vocabulary.exact
        if name in (*_BUILT_IN, *options.assignments("groups")) or (not used and events.size > _MOST_UNUSED_CELLS):
            message = f"`{name}` changes between sightings of this animal; add `at_first {name}` for its first value"
            table.columns[name].problems = column.problems or [Note(Kind.DATA, message, rows.span(changed.min(), name))]
            continue
        if used and 5 * (animals := len(np.unique(who[changed]))) <= (seen.last > seen.first).sum():
            message = f"`{name}` changes between sightings in only {plural(animals, 'animal')}, and so is a series; if"
            request.note(
                f"{message} it should not, correct it or add `at_first {name}`", rows.span(changed.min(), name)
            )
        del table.columns[name]
        series[name] = _series(rows, name, known, seen, request)
        if used:
            lacking[who, when] |= np.isnan(series[name].values[who, when])
    return table, series, lacking


def _series(rows: Table, name: str, known: np.ndarray, seen: Seen, request: Request) -> Column:
    column, cells = rows.columns[name], (seen.who[known], seen.when[known])
    values = np.full((len(seen.first), seen.occasions), np.nan)
    values[cells] = column.values[known]
    if name in request.vocabulary.exact and (dropped := known[values[cells] != column.values[known]]).size:
        message = f"`{name}` differs within an occasion on {plural(len(dropped), 'row')}; the earliest value is used"
        request.note(message, rows.span(dropped.min(), name))
    return replace(column, values=values)
