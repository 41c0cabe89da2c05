"""The columns that frames carry beside a spec's own variables. They start with `@`, as no name in a spec can."""

from collections.abc import Iterable
from typing import Final

Names = frozenset[str]

# Of an animal.
ENTRY: Final = "@entry"  # the occasion, from 0, on which it enters the model
MARKED: Final = "@marked"  # the same, unless it was lost for a while and this record takes it up again
ENTRY_AGE: Final = "@entry age"
FIRST_EVENT: Final = "@first event"
FIRST_STATE: Final = "@first state"
# Of an occasion.
INTERVAL: Final = "@interval"  # the place, among the levels of time, at which its interval starts
AGE_CLASS: Final = "@a"  # GEMACO's `a`: 1 at first encounter, and 1 more in each period after it
# Of a cell.
STEP: Final = "@step"  # its place among the model's steps
ROW: Final = "@f"  # from 1, as in GEMACO
COLUMN: Final = "@to"
# Of rows that were made from other rows, as inside a reduction.
OWNER: Final = "@owner"
WEIGHT: Final = "@weight"  # how many animals or sites it stands for
# Of rows that carry a node along while they are joined or sorted.
NODE: Final = "@node"

# GEMACO's other indices, each a position from 1 in the variable beside it.
POSITIONS: Final = {"@t": "time", "@c": "cohort", "@g": "group"}
CELL_VARIABLES: Final = frozenset({"from", "to", ROW, COLUMN, STEP})
CALENDAR: Final = frozenset({"time", "visit", "age", "cohort", "interval", INTERVAL, AGE_CLASS})
OF_INTERVALS: Final = frozenset({"interval", INTERVAL})

_EFFECT, _LAG = "@effect on ", "@lag "


def is_hidden(column: str) -> bool:
    return column.startswith("@")


def gemaco_column(index: str) -> str:
    """Of `a`, `f`, `to`, `t`, `c` or `g`."""
    return f"@{index}"


def effect_column(parameter: str, number: int = 0) -> str:
    """An animal's own effect on a parameter, in standard deviations. `number` counts its earlier terms of that kind."""
    return _EFFECT + parameter + (f" (term {number + 1})" if number else "")


def effect_on(column: str) -> str | None:
    return column.removeprefix(_EFFECT) if column.startswith(_EFFECT) else None


def without_effects(columns: Iterable[str]) -> Names:
    return frozenset(column for column in columns if effect_on(column) is None)


def series_row(series: str) -> str:
    """An animal's row of a series."""
    return f"@row of {series}"


def summed_mark(unknown: str) -> str:
    """1 on the rows where this unknown is being summed out."""
    return f"@summed {unknown}"


def lagged(series: str, offset: int) -> str:
    return f"{_LAG}{offset} {series}" if offset else series


def unlagged(column: str) -> tuple[str, int]:
    if not column.startswith(_LAG):
        return column, 0
    offset, _, series = column.removeprefix(_LAG).partition(" ")
    return series, int(offset)
