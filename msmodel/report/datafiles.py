"""Simulated data as records and as files that the spec they came from reads back."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from msmodel.data.cells.header import fold
from msmodel.data.cells.names import NEST_COLUMNS
from msmodel.data.cells.options import option_words
from msmodel.data.cells.values import Column
from msmodel.data.formats.events import NOT_SAMPLED
from msmodel.data.formats.fates import AGE_AT_START, DEAD
from msmodel.data.formats.releases import RELEASE
from msmodel.data.formats.sightings import NOBODY
from msmodel.data.histories import Histories
from msmodel.data.tables import Table
from msmodel.errors import InputError, printable
from msmodel.language.options import Options, as_number
from msmodel.records import Record
from msmodel.report.export import csv_text

Cell = str | int | float | None
Columns = dict[str, list[Cell]]


def _cells(column: Column) -> list[Cell]:
    labels = column.labels
    return [
        None if v != v else labels[int(v)] if labels is not None else int(v) if v.is_integer() else v
        for v in column.values.tolist()
    ]


def _typed_cells(table: Table, name: str) -> list[Cell]:
    """Numbers that were a data frame's factor are written as text, so that the new frame has a factor too."""
    column = table.columns[name]
    is_factor = table.sheet.frame is not None and column.factor and name in table.places
    return [str(cell) if is_factor and cell is not None else cell for cell in _cells(column)]


def _series_cells(column: Column) -> list[list[Cell]]:
    return [_cells(Column(values, column.labels)) for values in column.values.T]


def _columns(histories: Histories) -> Columns:
    """The table's columns, with those of a series as the series now stands."""
    columns = {name: _typed_cells(histories.table, name) for name in histories.table.columns}
    for name, sources in histories.origin.series.items():
        columns |= zip(sources, _series_cells(histories.series[name]), strict=True)
    return columns


def _covariates(histories: Histories, options: Options, used: set[str]) -> Columns:
    """The columns that the spec needs."""
    table = histories.table
    joined = table.joined.columns.keys() - {histories.origin.animal} if table.joined else ()  # these stay in their file
    groups = table.columns["group"].values
    # One named factor with every level present gives the same groups again.
    named = [table.columns[name] for name in options.assignments("groups")]
    implied = len(np.unique(groups)) == len(histories.group_labels) and (
        groups.max() == 1 or (len(named) == 1 and named[0].labels and (named[0].values + 1 == groups).all())
    )
    needed = {*used, *(source for sources in histories.origin.series.values() for source in sources)}
    listed = set(map(fold, option_words(options, "age", "animal", "at_first", "groups", "covariates")))
    columns = {
        name: cells
        for name, cells in _columns(histories).items()
        if name not in joined
        and (name != "group" or not implied)
        and (name in needed or name not in table.places or fold(name) in listed)
    }
    if _needs_ages(histories, [name for name in columns if fold(name) == fold(options.word("age") or "")]):
        columns[AGE_AT_START] = _cells(Column(histories.first_age))
    return columns


def _needs_ages(histories: Histories, written: Iterable[str]) -> bool:
    """Whether some known fates are later stretches of an animal, which is then older than these columns say."""
    ages, columns = histories.first_age, histories.table.columns
    stated = any((columns[name].values == ages).all() for name in written)
    return histories.format == "known-fate" and bool(ages.any()) and not stated


def _packs(histories: Histories) -> bool:
    live = (code for place, code in enumerate(histories.codes) if place != histories.recovery)
    return histories.format == "known-fate" or all(len(code) == 1 for code in live)


def _ends(histories: Histories) -> tuple[np.ndarray, np.ndarray]:
    """Of known fates and nests: whether each died, and the occasion on which it is last checked."""
    dead = histories.events == DEAD
    return dead.any(axis=1), np.where(dead.any(axis=1), dead.argmax(axis=1), histories.last_seen)


def _history_cells(histories: Histories) -> list[tuple[Any, ...]]:
    events = histories.events
    if histories.format == "nest":
        died, checked = _ends(histories)
        alive = (events == 1) & (np.arange(events.shape[1]) <= checked[:, None])
        present = events.shape[1] - 1 - alive[:, ::-1].argmax(axis=1)
        return list(map(tuple, np.column_stack([histories.first + 1, present + 1, checked + 1, died]).tolist()))
    symbols = np.array([*histories.codes, ".", "."])[events]
    if histories.format == "known-fate":
        died, checked = _ends(histories)
        intervals = np.arange(events.shape[1] - 1)
        followed = (intervals >= histories.first[:, None]) & (intervals < checked[:, None])
        fatal = died[:, None] & (intervals == checked[:, None] - 1)
        symbols = np.where(np.stack([followed, fatal], axis=2), "1", "0").reshape(len(events), -1)
    elif histories.recovery is not None:
        found = events == histories.recovery
        dead = np.where(found, "1", np.where(events == NOT_SAMPLED, ".", "0"))[:, 1:]
        live = np.where(found, histories.codes[0], symbols)[:, :-1]
        symbols = np.stack([live, dead], axis=2).reshape(len(events), -1)
    return list(map(tuple, symbols.tolist()))


def _removed(histories: Histories) -> list[bool]:
    """The formats of known fates imply that every record ends where it stops."""
    return [False] * len(histories) if histories.format in ("known-fate", "nest") else histories.removed.tolist()


def _tally(rows: Iterable[tuple[Any, ...]], histories: Histories) -> Counter[tuple[Any, ...]]:
    tally: Counter[tuple[Any, ...]] = Counter()
    for row, count in zip(rows, histories.counts.astype(int).tolist(), strict=True):
        tally[row] += count
    return tally


def history_records(histories: Histories, options: Options, used: set[str]) -> list[Record]:
    """Equal animals are one record. The columns are named as the spec's `histories` block expects."""
    covariates = _covariates(histories, options, used)
    if histories.format == "sightings":
        records = _sighting_records(histories, covariates, options, used)
    elif histories.origin.fates:
        records = _telemetry_records(histories, covariates, options)
    elif histories.format in ("m-array", "recovery-matrix"):
        records = _array_records(histories, covariates, options)
    else:
        records = _wide_records(histories, covariates, options)
    return _with_decimals(records, options)


def _with_decimals(records: list[Record], options: Options) -> list[Record]:
    if options.word("decimal") != "comma":
        return records
    return [{k: repr(v).replace(".", ",") if isinstance(v, float) else v for k, v in row.items()} for row in records]


def _history_record(cells: tuple[Any, ...], histories: Histories) -> Record:
    names = NEST_COLUMNS if histories.format == "nest" else histories.origin.history
    if len(names) > 1:
        each = len(cells) // len(names)  # a column may hold a pair
        return {name: cells[n] if each == 1 else "".join(cells[2 * n : 2 * n + 2]) for n, name in enumerate(names)}
    if names or _packs(histories):
        return {names[0] if names else "history": ("" if _packs(histories) else ",").join(cells)}
    return {f"y{n}": cell for n, cell in enumerate(cells, 1)}


def _wide_records(histories: Histories, covariates: Columns, options: Options) -> list[Record]:
    count = options.word("count") or "count"
    tally = _tally(zip(_history_cells(histories), _removed(histories), *covariates.values(), strict=True), histories)
    records = []
    for (cells, removed, *values), number in sorted(tally.items(), key=lambda pair: pair[0][0], reverse=True):
        record, own = _history_record(cells, histories), dict(zip(covariates, values, strict=True))
        if count == "none" or "removed" in options:
            record[options.word("removed") or "removed"] = int(removed)
        signed = -number if removed else number
        if count == "none":
            records += [record | own] * number
        elif count == "last":
            records.append(record | own | {"count": signed})
        else:
            records.append(record | dict.fromkeys(count.split(".."), 0) | {count.split("..")[0]: signed} | own)
    return records


def _sighting_records(histories: Histories, covariates: Columns, options: Options, used: set[str]) -> list[Record]:
    origin, events = histories.origin, histories.events
    series = {name: _series_cells(column) for name, column in histories.series.items() if name in used}
    symbols = [*histories.codes, "."]
    lists_misses = origin.lists_misses or not histories.seen.all()
    event = origin.event or ("event" if lists_misses else "")
    listed = events != (NOT_SAMPLED if lists_misses else 0)
    listed[:, 0] |= ~listed.any(axis=1)
    names = [str(name) for name in (range(1, len(histories) + 1) if histories.animals is None else histories.animals)]
    removal, last = options.word("removed") or "removed", histories.last
    records = []
    for record, occasion in np.argwhere(listed).tolist():
        row: Record = {origin.animal: names[record]} | dict(zip(origin.time, origin.moments[occasion], strict=True))
        if event:
            row[event] = symbols[events[record, occasion]]
        if histories.removed.any() or "removed" in options:
            row[removal] = int(histories.removed[record] and occasion == last[record])
        row |= {name: cells[record] for name, cells in covariates.items()}
        records.append(row | {name: cells[occasion][record] for name, cells in series.items()})
    for occasion in np.flatnonzero(~listed.any(axis=0)).tolist():
        moment = dict(zip(origin.time, origin.moments[occasion], strict=True))
        records.append(dict.fromkeys(records[0] if records else ()) | {origin.animal: NOBODY} | moment)
    return records


def _telemetry_records(histories: Histories, covariates: Columns, options: Options) -> list[Record]:
    """A row for each animal, with its start, end and fate. A column of days followed is written as its end."""
    origin, (died, checked) = histories.origin, _ends(histories)
    records = []
    for record, (first, last, dead) in enumerate(zip(histories.first, checked, died.tolist(), strict=True)):
        start, end = origin.moments[first][0], origin.moments[last][dead]
        row: Record = dict(zip(origin.time, (start, end)[-len(origin.time) :], strict=True))
        row |= {origin.event: origin.fates[dead]} | {name: cells[record] for name, cells in covariates.items()}
        if count := options.word("count"):
            row |= {} if count == "none" else {count: 1}
        records += [row] * int(histories.counts[record])
    return records


def _release_rows(histories: Histories, classes: Iterable[tuple[Any, ...]]) -> dict[tuple[Any, ...], np.ndarray]:
    """For each class and occasion of release: how many were first met again on each later occasion, and never."""
    later = (histories.events > 0) & (np.arange(len(histories.occasions)) > histories.first[:, None])
    if histories.recovery is not None:
        later &= histories.events == histories.recovery
    columns = np.where(later.any(axis=1), later.argmax(axis=1) - 1, -1).tolist()
    rows: dict[tuple[Any, ...], np.ndarray] = {}
    cells = zip(classes, histories.first.tolist(), columns, strict=True)
    for (own, first, column), count in _tally(cells, histories).items():
        if first < len(histories.occasions) - 1:
            rows.setdefault((first, *own), np.zeros(len(histories.occasions), dtype=int))[column] += count
    return rows


def _array_records(histories: Histories, covariates: Columns, options: Options) -> list[Record]:
    numbers = [as_number(label) for label in histories.occasions]
    whole = all(label.isdigit() for label in histories.occasions) and None not in numbers
    labels = list(map(int, histories.occasions)) if whole else list(range(1, len(numbers) + 1))
    heads = histories.origin.history or [f"y{label}" for label in labels[1:]]
    rows = _release_rows(histories, zip(*covariates.values(), strict=True) if covariates else [()] * len(histories))
    if all(first for first, *_ in rows):  # the first row says where the occasions start
        rows[0, *next(iter(rows))[1:]] = np.zeros(len(labels), dtype=int)
    release, released = options.word("time") or RELEASE, options.word("count") or "released"
    return [
        {release: labels[first], released: int(counts.sum())}
        | dict(zip([*heads, "never"], counts.tolist(), strict=True))
        | dict(zip(covariates, values, strict=True))
        for (first, *values), counts in sorted(rows.items(), key=lambda pair: pair[0][0])
    ]


def table_records(table: Table, drawn: set[str], options: Options | None = None) -> list[Record]:
    """Dates and other columns stay as they were written, and series are folded back into their columns."""
    columns: Columns = {}
    for name, place in table.places.items():
        as_read = name not in drawn and "day" in table.columns and "day" not in table.places
        columns[name] = [cell or None for cell in table.rows.column(place)] if as_read else _typed_cells(table, name)
    records = [{name: cells[row] for name, cells in columns.items()} for row in range(len(table))]
    if table.unfolded:
        records = _folded(table, records)
    return records if options is None else _with_decimals(records, options)


def _folded(table: Table, records: list[Record]) -> list[Record]:
    """`site` is written too, since a row of the file may have been left out."""
    series = {name: (list(sources), _cells(table.columns[name])) for name, sources in table.unfolded.items()}
    empty = dict.fromkeys(source for sources, _ in series.values() for source in sources)
    sites = _cells(table.columns["site"])
    folded: dict[tuple[int, Cell], Record] = {}
    for row, line in enumerate(table.rows.lines.tolist()):
        record = folded.setdefault((line, sites[row]), {"site": sites[row]} | records[row] | empty)
        record |= {sources[table.source_of(row)]: cells[row] for sources, cells in series.values()}
    return list(folded.values())


def data_text(records: list[Record], label: str) -> str:
    filled = [{key: "NA" if value is None else value for key, value in record.items()} for record in records]
    return f"# {' '.join(printable(label).split())}\n{csv_text(filled, guard=False)}"


def mark_text(histories: Histories, covariates: list[str], label: str) -> str:
    """MARK's format: a count for each group, then the covariates that the spec names."""
    columns = _columns(histories)
    named = list(histories.origin.covariates or covariates) if covariates else []
    sources = {source for own in histories.origin.series.values() for source in own}
    lost = sources - set(named) or set(named) - set(columns) or _needs_ages(histories, named)
    if (
        lost
        or not _packs(histories)
        or histories.format == "m-array"
        or histories.origin.fates
        or histories.table.joined
    ):
        raise InputError("these data do not fit MARK's format; write them to a `.csv` file")
    groups = histories.table.columns["group"].values.astype(int).tolist()
    every_group = range(1, max(len(histories.group_labels), *groups) + 1)
    lines = [f"/* {' '.join(printable(label).replace('*', '').split())} */"]
    if histories.format == "recovery-matrix":
        return "\n".join(lines + _mark_matrices(histories, groups, every_group)) + "\n"
    texts = [["NA" if cell is None else _mark_cell(cell) for cell in columns[name]] for name in named]
    tally = _tally(zip(_history_cells(histories), _removed(histories), *texts, groups, strict=True), histories)
    rows = sorted({row[:-1] for row in tally}, reverse=True)
    if histories.format == "nest":
        for group in every_group:
            lines.append(f"Nest Survival Group={group};")
            own = [(*row[0], tally[*row, group], *row[2:]) for row in rows if tally[*row, group]]
            lines += [" ".join(map(str, words)) + ";" for words in own]
        return "\n".join(lines) + "\n"
    for cells, removed, *values in rows:
        counts = [tally[cells, removed, *values, group] * (-1 if removed else 1) for group in every_group]
        lines.append(" ".join(map(str, ["".join(cells), *counts, *values])) + ";")
    return "\n".join(lines) + "\n"


def _mark_cell(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _mark_matrices(histories: Histories, groups: list[int], every_group: range) -> list[str]:
    rows = _release_rows(histories, zip(groups))
    years, none = range(max(first for first, _ in rows) + 1), np.zeros(len(histories.occasions), dtype=int)
    lines = []
    for group in every_group:
        matrix = [rows.get((year, group), none) for year in years]
        records = [*(counts[year:-1] for year, counts in enumerate(matrix)), np.sum(matrix, axis=1)]
        lines += [f"recovery matrix group={group};", *(" ".join(map(str, record)) + ";" for record in records)]
    return lines
