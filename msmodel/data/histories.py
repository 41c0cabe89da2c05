"""Histories as the rest of msmodel sees them, whatever the file looked like."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msmodel.data.cells.values import Column
from msmodel.data.files.rows import HoldsText
from msmodel.data.tables import Table
from msmodel.errors import InputError, Span

# Formats in which K pairs, or K years of recoveries, make K + 1 occasions.
PAIRED = ("live-dead", "recovery-matrix", "known-fate")


@dataclass(frozen=True)
class Origin:
    """The names that a file must use for the same `histories` block to read it. Simulated data are written so."""

    history: tuple[str, ...] = ()  # only where the block or the labels of the occasions depend on them
    series: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the columns that each series was made from
    covariates: tuple[str, ...] = ()  # of a file with no header, in order
    dated: bool = False  # the dates that head the columns label the occasions, though the block did not ask for it
    # The rest is for sightings.
    animal: str = ""
    time: tuple[str, ...] = ()
    event: str = ""
    moments: tuple[tuple[str, ...], ...] = ()  # for each occasion, cells of the `time` columns that fall in it
    lists_misses: bool = False  # "not seen" has its row, and an occasion with no row was not sampled
    fates: tuple[str, ...] = ()  # of a row for each collared animal: how its `event` column writes alive and dead


@dataclass
class Histories(HoldsText):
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
    rows_used: int = 0  # of the file; warnings count the others
    unit: str = "animal"  # or `site` or `nest`
    never_seen: int = 0
    # Covariates by record and occasion. With `visits` one may instead have a column for each period, and either way
    # it may have one for each interval.
    series: dict[str, Column] = field(default_factory=dict)
    visits: tuple[int, ...] = ()  # the number of occasions in each period, if they are nested
    period_labels: tuple[str, ...] = ()  # only with `visits`
    format: str = "histories"  # or `sightings`, `live-dead`, `known-fate`, `nest`, `recovery-matrix`, `m-array`
    origin: Origin = field(default_factory=Origin)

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
    def seen(self) -> np.ndarray:
        """Whether each record has an encounter. One that has none runs from the first occasion to the last."""
        return np.max(self.events, axis=1) > 0

    @property
    def first(self) -> np.ndarray:
        return np.argmax(self.events > 0, axis=1)

    @property
    def last_seen(self) -> np.ndarray:
        return self.events.shape[1] - 1 - np.argmax(self.events[:, ::-1] > 0, axis=1)

    @property
    def last(self) -> np.ndarray:
        """The last occasion that counts for each record."""
        end = self.events.shape[1] - 1
        return np.where(self.removed, self.last_seen if self.removed.any() else end, end)

    @property
    def encounters(self) -> int:
        return int(self.counts @ (self.events > 0).sum(axis=1))

    @property
    def releases(self) -> int:
        """MARK's sample size: live captures before the last occasion, less removals."""
        released = (self.events > 0) & (self.events != (self.recovery or 0))
        released[np.arange(len(self)), self.last] = False
        return int(self.counts @ released.sum(axis=1))

    @property
    def shown_occasions(self) -> tuple[str, ...]:
        """A live-dead pair is one occasion, so the closing one, which only ends the last pair, is not counted."""
        return self.occasions[:-1] if self.format in PAIRED else self.occasions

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

    def seen_only(self) -> "Histories":
        """Without the all-zero histories, which `never_seen` then counts."""
        seen = self.seen
        if not seen.any():
            raise InputError("no animal in this file was ever seen", Span(self.table.sheet.name))
        return replace(self.take(np.flatnonzero(seen)), never_seen=self.never_seen + int(self.counts[~seen].sum()))

    def series_span(self, name: str, record: int, place: int) -> Span:
        """Where the file has a record's value of a series, `place` counting the series' own columns from 0."""
        sources = self.origin.series.get(name)
        return self.table.span(record, sources[place] if sources else name)

    def digest_parts(self) -> list[Any]:
        """All that a fit can depend on, beside the table."""
        parts: list[Any] = [self.events, self.counts, self.removed, self.intervals, self.first_age]
        parts += [self.occasions, self.codes, self.group_labels, self.recovery]
        parts += [part for name, column in self.series.items() for part in (name, column.values, column.labels)]
        return parts + ([self.visits, self.period_labels] if self.visits else [])

    def texts(self) -> list[str]:
        symbols = np.array([*self.codes, self.codes[0], "."])
        return list(map(("" if max(map(len, self.codes)) == 1 else " ").join, symbols[self.events].tolist()))
