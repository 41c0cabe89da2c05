"""Capture histories from any of the layouts, checked against what the spec declares."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msmodel import limits
from msmodel.data import layout as layouts
from msmodel.data import sightings
from msmodel.data.events import encode, encode_live_dead, read_symbols
from msmodel.data.header import (
    ANIMAL_NAMES,
    HISTORY_NAMES,
    TIME_NAMES,
    Grid,
    Vocabulary,
    column_names,
    find_column,
    find_grid,
    fold,
)
from msmodel.data.sheet import Row, Sheet, read_sheet
from msmodel.data.tables import FILE_OPTIONS, REPEATABLE, Table, build_table, name_columns
from msmodel.data.values import Column, coded, read_factor, read_number
from msmodel.errors import InputError, Note, Problems, Span, nearest, plural
from msmodel.language.options import Options, as_number
from msmodel.language.syntax import DataFile

_OPTIONS = (
    "groups covariates occasions intervals age format recovery history count removed blank zeros animal time event"
)
_FORMATS = ("live-dead", "sightings", "inp", "headed", "biomeco", "text")


@dataclass
class Histories:
    """One record for each line and group that holds animals. `events` are positions in `codes`."""

    codes: tuple[str, ...]
    events: np.ndarray
    counts: np.ndarray
    removed: np.ndarray
    table: Table
    occasions: tuple[str, ...]
    intervals: np.ndarray
    first_age: np.ndarray
    group_labels: tuple[str, ...] = ("1",)
    recovery: int | None = None
    animals: np.ndarray | None = None
    lines_read: int = 0
    never_seen: int = 0
    # Covariates by record and occasion. With `visits` one may instead have a column for each period, and either way
    # it may have one for each interval.
    series: dict[str, Column] = field(default_factory=dict)
    visits: tuple[int, ...] = ()  # the number of occasions in each period, if they are nested
    period_labels: tuple[str, ...] = ()  # only with `visits`

    def __len__(self) -> int:
        return len(self.events)

    @property
    def periods(self) -> tuple[str, ...]:
        """The levels of `time`. `intervals` lie between them. Without `visits` each occasion is a period."""
        return self.period_labels or self.occasions

    @property
    def period_of(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.periods)), self.visits or 1)

    @property
    def first(self) -> np.ndarray:
        return np.argmax(self.events > 0, axis=1)

    @property
    def last_seen(self) -> np.ndarray:
        return self.events.shape[1] - 1 - np.argmax(self.events[:, ::-1] > 0, axis=1)

    @property
    def last(self) -> np.ndarray:
        """The last occasion that counts for each record."""
        return np.where(self.removed, self.last_seen, self.events.shape[1] - 1)

    @property
    def encounters(self) -> int:
        return int(self.counts @ (self.events > 0).sum(axis=1))

    @property
    def releases(self) -> int:
        """MARK's sample size: live captures before the last occasion, less removals."""
        released = (self.events > 0) & (self.events != self.recovery)
        released[np.arange(len(self)), self.last] = False
        return int(self.counts @ released.sum(axis=1))

    @property
    def shown_occasions(self) -> tuple[str, ...]:
        """A live-dead pair is one occasion, so the closing one, which holds only recoveries, is not counted."""
        return self.occasions[: len(self.occasions) - (self.recovery is not None)]

    def terminal_events(self) -> list[int]:
        """Events after which none of many animals is seen again, as after being found dead."""
        ended = self.events[np.arange(len(self)), self.last_seen]
        had_time = self.counts * (self.last_seen < self.events.shape[1] - 1)
        followed = self.events[(self.events > 0) & (np.arange(self.events.shape[1]) < self.last_seen[:, None])]
        candidates = np.setdiff1d(ended, followed).tolist() if followed.size else []
        return [event for event in candidates if had_time[ended == event].sum() >= 10]

    def take(self, records: np.ndarray) -> "Histories":
        return replace(
            self,
            events=self.events[records],
            counts=self.counts[records],
            removed=self.removed[records],
            first_age=self.first_age[records],
            table=self.table.take(records),
            series={name: column.take(records) for name, column in self.series.items()},
            animals=None if self.animals is None else self.animals[records],
        )

    def digest_parts(self) -> list[Any]:
        """All that a fit can depend on, beside the table."""
        parts: list[Any] = [self.events, self.counts, self.removed, self.intervals, self.first_age]
        parts += [self.occasions, self.codes, self.group_labels, self.recovery]
        parts += [part for name, column in self.series.items() for part in (name, column.values, column.labels)]
        return parts + ([self.visits, self.period_labels] if self.visits else [])

    def texts(self) -> list[str]:
        symbols = np.array([*self.codes, self.codes[0], "."])
        return list(map(("" if max(map(len, self.codes)) == 1 else " ").join, symbols[self.events].tolist()))


def history_options(statement: DataFile) -> Options:
    return Options(statement.options, (*FILE_OPTIONS, *_OPTIONS.split()), REPEATABLE)


def read_histories(
    statement: DataFile,
    source: Any,
    events: Sequence[str],
    vocabulary: Vocabulary,
    notes: list[Note],
    keep_unseen: bool = False,
) -> Histories:
    """With `keep_unseen`, all-zero histories are records like any other."""
    options = history_options(statement)
    options.word("format", _FORMATS)
    sheet = read_sheet(source, options, statement.span, notes)
    biomeco = _strip_biomeco(sheet)
    named = [word for name in ("age", "covariates", "columns") for word in options.words(name)]
    named += [*options.assignments("groups"), *options.assignments("levels")]
    vocabulary = Vocabulary(vocabulary.exact | set(named), vocabulary.loose | set(named))
    usual = (*HISTORY_NAMES, *layouts.COUNT_NAMES, *ANIMAL_NAMES, *TIME_NAMES, "H:", "S:")
    grid = find_grid(sheet, [*vocabulary.exact, *usual], events, notes)
    if grid.header is not None and layouts.is_headed(grid.header.cells):
        labels = [cell.partition(":")[2] or cell for cell in grid.header.cells]
        names = column_names(labels, vocabulary, options.assignments("rename"))
        layout = layouts.headed_layout(grid, names)
    elif (found := name_columns(grid, options, vocabulary)) is None:
        layout = layouts.bare_layout(grid, events, options, biomeco)
        layout.covariates = dict(
            zip(layout.covariates, column_names(list(layout.covariates.values()), vocabulary, {}), strict=True)
        )
    elif sightings.holds_sightings(found, options):
        seen = sightings.gather(statement.span, grid, found, events, options, notes)
        counts = np.where(seen.removed, -1.0, 1.0)[:, None]
        histories = assemble(events, seen.codes, counts, seen.table, options, seen.occasions, None, notes, seen.animals)
        return replace(histories, lines_read=len(grid.rows))
    else:
        layout = layouts.named_layout(grid, found, events, options, vocabulary, notes)
    return _from_layout(statement.span, grid, layout, events, options, notes)


def _strip_biomeco(sheet: Sheet) -> bool:
    """BIOMECO opens with its size, then two lines that stand for files of labels."""
    rows = sheet.rows
    size = rows[0].cells if len(rows) > 3 else []
    size = " ".join(size).split()
    if len(size) != 2 or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in size):
        return False
    if not all(re.fullmatch(r"\$|\S*[^\W\d]\S*", " ".join(row.cells).strip()) for row in rows[1:3]):
        return False
    sheet.rows = rows[3:]
    shape = (len(sheet.rows), sum(map(bool, sheet.rows[0].cells)))
    if shape != (int(size[0]), int(size[1])):
        message = f"this BIOMECO file announces {size[0]} rows of {size[1]} values, but has {shape[0]} of {shape[1]}"
        raise InputError(message, sheet.span(rows[0]))
    return True


def _from_layout(
    declared: Span, grid: Grid, layout: layouts.Layout, events: Sequence[str], options: Options, notes: list[Note]
) -> Histories:
    problems = Problems()
    counts = _counts(grid, layout.counts, problems, notes)
    recovery = None
    with problems.gather():
        symbols, locate = read_symbols(grid, layout.history, events, options)
        if options.word("format") == "live-dead":
            codes, recovery = encode_live_dead(symbols, events, locate, options, problems)
        else:
            codes = encode(symbols, events, locate, problems)
    problems.check()
    counts = np.where(sightings.read_removed(grid, layout.removed)[:, None], -abs(counts), counts)
    table = build_table(declared, grid, layout.covariates, options, notes)
    for name, levels in options.assignments("groups").items():
        if name in table.columns:
            table.columns[name] = read_factor(name, grid.column(table.places[name]), table.span, levels)
            layout.grouping = list(dict.fromkeys([*layout.grouping, name]))
    labels: tuple[str, ...] = ()
    if layout.grouping and counts.shape[1] == 1 and "group" not in table.columns:
        combinations = np.column_stack([table.columns[name].values for name in layout.grouping])
        firsts, groups = np.unique(combinations, axis=0, return_index=True, return_inverse=True)[1:]
        table.columns["group"] = Column(groups + 1.0, factor=True)
        labels = tuple(
            map(" ".join, zip(*(table.columns[name].take(firsts).texts() for name in layout.grouping), strict=True))
        )
    names = list(layout.covariates.values())
    named = find_column(names, options, "animal", ANIMAL_NAMES)
    animals = None if named is None else grid.column(list(layout.covariates)[named])
    if animals and len(set(animals)) < len(animals):
        twice = Counter(animals).most_common(1)[0][0]
        message = f"`{twice}` is on several lines, and each is taken as another animal"
        notes.append(Note(message, grid.sheet.span(grid.rows[animals.index(twice, animals.index(twice) + 1)])))
    if "format" not in options and "occasions" not in options and looks_paired(codes):
        message = "no animal is seen again after an even occasion; if these are pairs, add `format live-dead`"
        notes.append(Note(message, Span(grid.sheet.name)))
    histories = assemble(events, codes, counts, table, options, options.words("occasions"), recovery, notes, animals)
    return replace(histories, group_labels=labels or histories.group_labels)


def looks_paired(codes: np.ndarray) -> bool:
    if codes.shape[1] % 2 or codes.shape[1] < 6 or len(codes) < 20:
        return False
    seen = codes > 0
    later: np.ndarray = np.cumsum(seen[:, ::-1], axis=1)[:, ::-1] - seen
    return bool(seen[:, 1:-1:2].sum() >= 10 and not (seen & (later > 0))[:, 1::2].any())


def _counts(grid: Grid, places: list[int], problems: Problems, notes: list[Note]) -> np.ndarray:
    counts = np.ones((len(grid.rows), max(1, len(places))))
    for group, place in enumerate(places):
        cells = grid.column(place)
        values = {cell: read_number(cell.replace(",", ".")) if layouts.whole(cell) else None for cell in set(cells)}
        counts[:, group] = [values[cell] or 0 for cell in cells]
        for row in [row for row in grid.rows if values[row.cells[place]] is None][:50]:
            message = (
                f"a count is a whole number, not `{row.cells[place]}`" if row.cells[place] else "the count is blank"
            )
            problems.add(message, grid.sheet.span(row, place))
    empty: Any = np.flatnonzero(~counts.any(axis=1)) if not problems.found else []
    if len(empty):
        message = f"left out {plural(len(empty), 'line')} with a count of 0 or -0"
        notes.append(Note(message, grid.sheet.span(grid.rows[empty[0]])))
    return counts


def assemble(
    codes: Sequence[str],
    events: np.ndarray,
    counts: np.ndarray,
    table: Table,
    options: Options,
    occasions: list[str],
    recovery: int | None,
    notes: list[Note],
    animals: list[str] | None = None,
) -> Histories:
    """Records from lines, where `counts` has a column for each group and is negative for removals."""
    seen = np.max(events, axis=1, initial=0) > 0
    never_seen = int(abs(counts[~seen]).sum())
    if never_seen:
        message = f"left out {plural(never_seen, 'all-zero history', 'all-zero histories')}"
        notes.append(Note(message, table.span(int(np.argmax(~seen & counts.any(axis=1))))))
    lines, groups = np.nonzero(counts * seen[:, None])
    if not lines.size:
        raise InputError("no animal in this file was ever seen", Span(table.sheet.name))
    if table.sheet.rows[0].cells and (events > 0).sum(axis=1).max() < 2:
        notes.append(Note("no animal in this file is seen twice", Span(table.sheet.name)))
    table = table.take(lines)
    declared = {name: levels for name, levels in options.assignments("groups").items() if name not in table.columns}
    for name, levels in declared.items():
        if len(levels) != counts.shape[1]:
            message = f"`groups` gives {len(levels)} levels, but there are {plural(counts.shape[1], 'count column')}"
            raise InputError(message, options.span("groups"))
        table.columns[name] = coded([levels[group] for group in groups.tolist()], list(dict.fromkeys(levels)))
    table.columns.setdefault("group", Column(groups + 1.0, factor=True))
    labels = _occasions(occasions, events.shape[1], recovery is not None, options)
    signed = counts[lines, groups]
    return Histories(
        tuple(codes),
        events[lines],
        abs(signed),
        signed < 0,
        table,
        labels,
        _intervals(labels, options, notes),
        _first_age(table, options),
        tuple(map(" ".join, zip(*declared.values(), strict=True))) or tuple(map(str, range(1, counts.shape[1] + 1))),
        recovery,
        None if animals is None else np.array(animals)[lines],
        len(events),
        never_seen,
    )


def _occasions(labels: list[str], count: int, live_dead: bool, options: Options) -> tuple[str, ...]:
    labels = labels or [str(number) for number in range(1, count + 1)]
    if live_dead and len(labels) == count - 1:
        last = as_number(labels[-1])
        labels = [*labels, "end" if last is None else f"{last + 1:.12g}"]
    if len(labels) != count:
        hint = "; if they are live-dead pairs, add `format live-dead`" if count == 2 * len(labels) else ""
        message = f"`occasions` gives {len(labels)} labels, but the histories have {count - live_dead} occasions{hint}"
        raise InputError(message, options.span("occasions"))
    numbers = [as_number(label) for label in labels]
    rising = None in numbers or all(a < b for a, b in itertools.pairwise(numbers))  # type: ignore[operator]
    if len(set(labels)) < len(labels) or not rising:
        raise InputError("the labels of occasions must differ, and numbers must rise", options.span("occasions"))
    return tuple(labels)


def _intervals(occasions: tuple[str, ...], options: Options, notes: list[Note]) -> np.ndarray:
    if "intervals" not in options:
        numbers = np.array([as_number(label) for label in occasions], dtype=float)
        if len(numbers) > 2 and np.ptp(np.diff(numbers)) > 1e-9:
            message = "the occasions are unevenly spaced, but every interval is taken as 1; add `intervals` if not"
            notes.append(Note(message, options.span("occasions")))
        return np.ones(len(occasions) - 1)
    lengths = options.numbers("intervals")
    if len(lengths) != len(occasions) - 1:
        message = f"`intervals` gives {len(lengths)} lengths, but the histories have {len(occasions) - 1} intervals"
        raise InputError(message, options.span("intervals"))
    if min(lengths) < 0 or max(lengths) >= 1e6:
        raise InputError("an interval must be from 0 to under a million", options.span("intervals"))
    return np.array(lengths)


def _first_age(table: Table, options: Options) -> np.ndarray:
    wanted = options.word("age")
    if wanted is None:
        return np.zeros(len(table))
    name = next((name for name in table.columns if fold(name) == fold(wanted)), None)
    if name is None:
        raise InputError(f"there is no column `{wanted}`{nearest(wanted, table.columns)}", options.span("age"))
    column = table.columns[name]
    if column.problems:
        raise InputError(column.problems)
    problems = Problems()
    for row in np.flatnonzero(~((column.values >= 0) & (column.values < 1e6)) | (column.labels is not None))[
        :5
    ].tolist():
        problems.add("age at first capture must be a number, from 0 to under a million", table.span(row, name))
    problems.check()
    return column.values


def planned_histories(
    statement: DataFile, events: Sequence[str], releases: Sequence[float], at: Span, keep_unseen: bool = False
) -> Histories:
    """Animals that exist only as a plan for `simulate`: so many new ones per occasion in every group."""
    options = history_options(statement)
    live_dead = options.word("format") == "live-dead"
    occasions = options.words("occasions")
    count = len(occasions) or (len(releases) if len(releases) > 1 else 0)
    if not count:
        raise InputError("to simulate without data, give `occasions` in the `histories` block", at)
    if len(releases) == 1:
        releases = [releases[0]] * (count - (not live_dead))
    if len(releases) > count:
        raise InputError(f"`releases` gives {len(releases)} numbers, but there are {count} occasions", at)
    codes = np.eye(len(releases), count + live_dead, dtype=np.int16)
    counts = np.outer(releases, np.ones(layouts.declared_groups(options) or 1))
    sheet = Sheet(at.file, [Row(at.line, [])] * len(releases))
    recovery = events.index(options.word("recovery", events[1:]) or events[-1]) if live_dead else None
    columns = {name: Column(np.full(len(releases), np.nan)) for name in options.words("covariates")}
    columns |= {name: coded([""] * len(releases), levels) for name, levels in options.assignments("levels").items()}
    if (age := options.word("age")) is not None:
        columns[age] = Column(np.zeros(len(releases)))
    limits.ANIMALS.check(counts.sum(), at)
    if not counts.any():
        raise InputError("`releases` plans no animals", at)
    return assemble(events, codes, counts, Table(at, sheet, sheet.rows, columns), options, occasions, recovery, [])
