"""Simulated data as records and as files that the spec they came from reads back."""

from collections import Counter

import numpy as np

from msmodel.data.histories import Histories
from msmodel.data.tables import Table
from msmodel.errors import InputError, printable
from msmodel.language.options import Options
from msmodel.records import Record
from msmodel.report.export import csv_text


def _column(table: Table, name: str) -> list[str | int | float | None]:
    column = table.columns[name]
    labels = column.labels
    return [
        None if v != v else labels[int(v)] if labels is not None else int(v) if v.is_integer() else v
        for v in column.values.tolist()
    ]


def _packs(histories: Histories) -> bool:
    return all(len(code) == 1 for place, code in enumerate(histories.codes) if place != histories.recovery)


def _history_cells(histories: Histories) -> list[tuple[str, ...]]:
    symbols = np.array([*histories.codes, ".", "."])[histories.events]
    if histories.recovery is not None:
        found = histories.events == histories.recovery
        dead = np.where(found, "1", np.where(histories.events == -1, ".", "0"))[:, 1:]
        symbols = np.stack([np.where(found, histories.codes[0], symbols)[:, :-1], dead], axis=2).reshape(
            len(symbols), -1
        )
    return list(map(tuple, symbols.tolist()))


def history_records(histories: Histories, options: Options, used: set[str]) -> list[Record]:
    """Equal animals are one record. The columns are named as the spec's `histories` block expects."""
    table = histories.table
    groups = table.columns["group"].values
    # One named factor with every level present gives the same groups again.
    named = [table.columns[name] for name in options.assignments("groups")]
    implied = len(np.unique(groups)) == len(histories.group_labels) and (
        groups.max() == 1 or (len(named) == 1 and named[0].labels and (named[0].values + 1 == groups).all())
    )
    names = [name for name in table.columns if name != "group" or not implied]
    names = [name for name in names if name in used or name not in table.places or name == options.word("age")]
    history, count = (options.word(name) or name for name in ("history", "count"))
    history, count = (
        "history" if ".." in history or " " in history else history,
        "count" if count in ("last", "none") else count,
    )
    rows = zip(
        _history_cells(histories), histories.removed.tolist(), *(_column(table, name) for name in names), strict=True
    )
    records = []
    for (cells, removed, *values), number in sorted(Counter(rows).items(), key=lambda pair: pair[0][0], reverse=True):
        record: Record = (
            {history: "".join(cells)} if _packs(histories) else {f"y{n}": cell for n, cell in enumerate(cells, 1)}
        )
        covariates = dict(zip(names, values, strict=True))
        if options.word("count") == "none":
            records += [record | {"removed": int(removed)} | covariates] * number
        else:
            records.append(record | {count: -number if removed else number} | covariates)
    return records


def table_records(table: Table, drawn: set[str]) -> list[Record]:
    """Dates and other columns stay as they were written."""
    columns = {}
    for name, place in table.places.items():
        as_read = name not in drawn and "day" in table.columns and "day" not in table.places
        columns[name] = [row.cells[place] or None for row in table.rows] if as_read else _column(table, name)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def data_text(records: list[Record], label: str) -> str:
    filled = [{key: "NA" if value is None else value for key, value in record.items()} for record in records]
    return f"# {' '.join(printable(label).split())}\n{csv_text(filled, guard=False)}"


def mark_text(histories: Histories, covariates: list[str], label: str) -> str:
    """MARK's format: a count for each group, then the covariates that the spec names."""
    table, groups = histories.table, histories.table.columns["group"].values
    if not _packs(histories) or set(covariates) - table.columns.keys():
        raise InputError("these data do not fit MARK's format; write them to a `.csv` file")
    counts: dict[tuple[object, ...], Counter[int]] = {}
    rows = zip(
        map("".join, _history_cells(histories)),
        histories.removed,
        *(table.columns[name].texts() for name in covariates),
        strict=True,
    )
    for row, group in zip(rows, groups.astype(int).tolist(), strict=True):
        counts.setdefault(row, Counter())[group] += 1
    lines = [f"/* {' '.join(printable(label).replace('*', '').split())} */"]
    for (history, removed, *values), own in sorted(counts.items(), reverse=True):
        numbers = [
            -own[group] if removed else own[group]
            for group in range(1, max(len(histories.group_labels), int(groups.max())) + 1)
        ]
        lines.append(" ".join(map(str, [history, *numbers, *values])) + ";")
    return "\n".join(lines) + "\n"
