"""Look-ups: columns whose value follows from some keys, wherever those are known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msmodel.compile.context.frames import Frame, match
from msmodel.data.tables import Table
from msmodel.errors import InputError


@dataclass(frozen=True)
class LookUp:
    name: str
    table: Table
    keys: tuple[str, ...]
    frame: Frame  # one row for each combination of the keys
    lines: np.ndarray  # the row of the table that each came from

    def values(self, keys: np.ndarray, show: Callable[[str, float], object], strict: bool = True) -> np.ndarray:
        table = self.table
        rows = match(keys, self.frame.matrix(self.keys))
        values = np.where(rows >= 0, self.frame[self.name][rows], np.nan if table.default is None else table.default)
        if not strict:
            return values
        if (blank := np.isnan(values) & (rows >= 0)).any():
            raise InputError(f"`{self.name}` is missing", table.span(self.lines[rows[blank][0]], self.name))
        if np.isnan(values).any():
            shown = ", ".join(
                f"{key} {show(key, value)}" for key, value in zip(self.keys, keys[rows < 0][0], strict=True)
            )
            advice = "add one, or give the table a `default`" if table.keys else f"add one that gives `{self.name}`"
            raise InputError(f"{table.sheet.name} has no row for {shown}; {advice}", table.declared)
        return values


def declared_lookups(table: Table, frame: Frame) -> dict[str, LookUp]:
    names = [name for name in table.columns if table.keys and name not in table.keys]
    return {name: LookUp(name, table, table.keys, frame, np.arange(frame.size)) for name in names}


def implied_lookup(name: str, table: Table, frame: Frame, choices: list[tuple[str, ...]]) -> LookUp | None:
    """A column of observations that has one value for each level of an index, such as each year's rain."""
    for keys in choices:
        if name not in keys and set(keys) <= frame.columns.keys() and frame.determines(keys, name):
            distinct, row_of = frame.distinct([*keys, name])
            return LookUp(name, table, keys, distinct, np.unique(row_of, return_index=True)[1])
    return None
