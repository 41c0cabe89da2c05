"""Lags of a column that has a value for each row of a table, as in `count ~ poisson(growth * count[year - 1])`.

Each row gets a further column with the value from the row of the year before, at the same site if there are several.
"""

from dataclasses import dataclass

import numpy as np

from msmodel.compile.context import columns as c
from msmodel.compile.context.frames import Frame, match
from msmodel.errors import InputError, Span


@dataclass(frozen=True)
class RowLag:
    name: str
    index: str
    offset: int
    keys: tuple[str, ...]  # what tells the rows of one level of the index apart
    levels: np.ndarray
    span: Span

    @property
    def column(self) -> str:
        return c.lagged(self.name, self.offset)

    def values(self, frame: Frame) -> np.ndarray:
        """NaN where there is no such row."""
        position = np.searchsorted(self.levels, frame[self.index]) + self.offset
        inside = (position >= 0) & (position < len(self.levels)) & ~np.isnan(frame[self.index])
        wanted = frame.assign({self.index: self.levels[np.where(inside, position, 0)]})
        keys = [self.index, *self.keys]
        rows = match(wanted.matrix(keys), frame.matrix(keys))
        return np.where(inside & (rows >= 0), frame[self.name][rows], np.nan)


def series_keys(frame: Frame, name: str, index: str, choices: list[list[str]], span: Span) -> tuple[str, ...]:
    """`choices` are the spec's own indices, and then each column that might name the series."""
    fitting = [keys for keys in choices if frame.distinct([index, *keys])[0].size == frame.size]
    if frame.distinct([index])[0].size == frame.size:
        return ()
    if choices[0] in fitting:
        return tuple(choices[0])
    if len({frame.distinct(keys)[1].tobytes() for keys in fitting}) == 1:
        return tuple(fitting[0])
    message = f"several rows have the same {index}, and no one column tells which `{name}` comes before which"
    raise InputError(f"{message}; lag a latent value, or add the lagged column to the table", span)


def with_lags(frame: Frame, lags: list[RowLag]) -> Frame:
    return frame.assign({lag.column: lag.values(frame) for lag in lags if lag.name in frame and lag.index in frame})
