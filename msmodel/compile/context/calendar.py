"""The calendar of one set of histories: what follows from an animal and an occasion."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from msmodel.compile.context.columns import AGE_CLASS, ENTRY, ENTRY_AGE, INTERVAL, MARKED, Names, series_row, unlagged
from msmodel.compile.context.frames import Frame
from msmodel.data.histories import Histories

MEMORY = ("seen_before", "seen_last")


@dataclass(frozen=True)
class Calendar:
    """An occasion is a column of the histories. With `visits`, several make a period; otherwise each is its own."""

    histories: Histories
    times: np.ndarray  # the value of `time` in each period
    places: np.ndarray  # the place of each period among the levels of `time`, which other data may extend
    series: dict[str, np.ndarray]  # records × occasions, periods or intervals
    age_classes: int
    is_static: bool  # the model has no transitions, so the occasions are visits to one period

    @functools.cached_property
    def period_of(self) -> np.ndarray:
        return self.histories.period_of

    @functools.cached_property
    def elapsed(self) -> np.ndarray:
        return np.concatenate([[0.0], np.cumsum(self.histories.intervals)])

    @functools.cached_property
    def period_starts(self) -> np.ndarray:
        return np.searchsorted(self.period_of, np.arange(len(self.times)))

    @functools.cached_property
    def visit_of(self) -> np.ndarray:
        """From 1."""
        occasions = np.arange(len(self.period_of))
        if self.is_static and not self.histories.visits:
            return occasions + 1
        return occasions - self.period_starts[self.period_of] + 1

    @functools.cached_property
    def leaves_period(self) -> np.ndarray:
        """The occasions that a transition follows."""
        return np.append(np.diff(self.period_of) > 0, False)

    def with_series(self, series: dict[str, np.ndarray]) -> "Calendar":
        return replace(self, series=self.series | series)

    def series_in(self, needs: Names) -> list[str]:
        return sorted({unlagged(need)[0] for need in needs} & self.series.keys())

    def animal_needs(self, needs: Names) -> Names:
        """The columns that an animal must have for `at` to give these."""
        remembered = {ENTRY, *map(series_row, self.series_in(needs))}
        return (
            needs | remembered | {column for need, column in (("age", ENTRY_AGE), ("cohort", MARKED)) if need in needs}
        )

    def in_record(self, entry: np.ndarray, needs: Names) -> np.ndarray:
        """Records × occasions: where events would read these series within the record. Outside, files hold fillers."""
        by_interval = any(self.series[name].shape[1] < len(self.times) for name in self.series_in(needs))
        occasions = np.arange(len(self.period_of))
        return (entry[:, None] + by_interval <= occasions) & (occasions <= self.histories.last[:, None])

    def series_column(self, name: str, occasion: np.ndarray, kind: str) -> np.ndarray:
        """The column of a series that a step reads, or -1. An event belongs to the interval that ends at it."""
        width, period = self.series[name].shape[1], self.period_of[occasion]
        if width == len(self.period_of):
            return occasion
        return period if width == len(self.times) or kind == "transition" else period - 1

    def cohorts(self, animals: Frame) -> np.ndarray:
        return self.times[self.period_of[animals.columns.get(MARKED, animals[ENTRY]).astype(int)]]

    def at(self, animals: Frame, occasion: np.ndarray, kind: str, needs: Names) -> Frame:
        """Each animal on its own occasion, in a step of this kind."""
        period, entry = self.period_of[occasion], self.period_of[animals[ENTRY].astype(int)]
        interval = period if kind == "transition" else period - 1
        elapsed = self.elapsed
        columns = {
            "time": self.times[period],
            "cohort": self.cohorts(animals),
            "age": np.round(animals.columns.get(ENTRY_AGE, 0) + elapsed[period] - elapsed[entry], 9),
            "interval": np.append(self.histories.intervals, np.nan)[interval],
            INTERVAL: np.where(interval >= 0, self.places[interval], np.nan),
            AGE_CLASS: period - entry + 1,
        }
        if "visit" in needs and "visit" not in animals and "visit" not in self.series:
            columns["visit"] = self.visit_of[occasion]
        for need in needs:
            name, offset = unlagged(need)
            if name in self.series:
                columns[need] = self._series_values(name, animals, self.series_column(name, occasion, kind), offset)
        return animals.assign(columns)

    def _series_values(self, name: str, animals: Frame, column: np.ndarray, offset: int) -> np.ndarray:
        values = self.series[name]
        inside = (column >= 0) & (column + offset >= 0) & (column + offset < values.shape[1])
        found = values[animals[series_row(name)].astype(int), np.where(inside, column + offset, 0)]
        return np.where(inside, found, np.nan)


def memory(name: str, events: np.ndarray, period_of: np.ndarray, has_visits: bool) -> np.ndarray:
    """`seen_before` or `seen_last`, by record and occasion."""
    seen = (events > 0).astype(float)
    if name == "seen_last":
        return np.pad(seen[:, :-1], ((0, 0), (1, 0)))
    earlier = np.cumsum(seen, axis=1) - seen
    if has_visits:
        earlier -= earlier[:, np.searchsorted(period_of, period_of)]
    return (earlier > 0).astype(float)
