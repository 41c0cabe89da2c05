"""Records, the plain rows of every result: a `name`, its indices under `at`, and numbers."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas

Record = dict[str, Any]
_AS_THEY_ARE = frozenset({str, int, bool, type(None)})
_NESTED = ("scenario", "at")


def at_text(at: dict[str, Any]) -> str:
    return ", ".join(f"{index}={level}" for index, level in at.items())


def indexed(record: Record) -> str:
    """`phi[time=6]`."""
    return f"{record['name']}[{at_text(record['at'])}]" if record["at"] else record["name"]


def plain(value: Any) -> Any:
    """What JSON can hold: numpy's types become Python's, and a number that is not finite becomes None."""
    if type(value) is float:
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {str(key): item if type(item) in _AS_THEY_ARE else plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) in _AS_THEY_ARE else plain(item) for item in value]
    return plain(value.tolist()) if hasattr(value, "tolist") else value


def flat_records(records: Sequence[Record]) -> tuple[list[str], list[Record]]:
    """Column names and rows, with a column for each index in place of `at`."""
    keys = dict.fromkeys(key for record in records for key in record)
    columns: dict[tuple[str, str], str] = {}
    for key in keys:
        for index in dict.fromkeys(i for record in records for i in record.get(key, ())) if key in _NESTED else ():
            columns[key, index] = f"{index}_" if index in keys or index in columns.values() else index
        columns |= {} if key in _NESTED else {(key, ""): key}
    rows = [
        {name: r.get(key, {}).get(index) if key in _NESTED else r.get(key) for (key, index), name in columns.items()}
        for r in records
    ]
    return list(columns.values()), rows


def frame(records: Sequence[Record]) -> "pandas.DataFrame":
    import pandas

    columns, rows = flat_records(records)
    values = {column: [row[column] for row in rows] for column in columns}
    return pandas.DataFrame({c: pandas.Series(values[c], dtype=_column_type(c, values[c])) for c in columns})


def _column_type(column: str, values: Sequence[Any]) -> type | None:
    """A gap is NaN among numbers, and None among words. With no gap, pandas chooses."""
    present = [value for value in values if value is not None]
    if column == "flag":
        return object
    if len(present) == len(values):
        return None
    return float if all(isinstance(v, int | float) and not isinstance(v, bool) for v in present) else object
