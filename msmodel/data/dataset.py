"""All the data that a spec names."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from msmodel.data.cells.header import Vocabulary
from msmodel.data.formats.esurge_covariates import read_series
from msmodel.data.formats.read import planned_histories, read_histories
from msmodel.data.formats.tables import read_table
from msmodel.data.histories import Histories
from msmodel.data.tables import Table
from msmodel.errors import InputError, Kind, Note, Problems, warn
from msmodel.language.syntax import DataFile, Setting


@dataclass(frozen=True)
class WantedHistories:
    """What the spec says of one set of histories. With a `plan` of releases, no file is read."""

    events: Sequence[str]
    keep_unseen: bool = False  # all-zero histories count
    from_start: bool = False  # so do the occasions before first capture
    plan: Setting | None = None


@dataclass
class Dataset:
    """`series` maps a step's name, or "" for every step, to its external covariates. A `planned` set has no events."""

    parts: dict[str, Histories] = field(default_factory=dict)  # by name, which is "" in a spec without parts
    tables: list[Table] = field(default_factory=list)
    series: dict[str, list[tuple[float, ...]]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    planned: bool = False

    @property
    def histories(self) -> Histories | None:
        """Those of the first part."""
        return next(iter(self.parts.values()), None)

    @property
    def every_table(self) -> list[Table]:
        return [*(histories.table for histories in self.parts.values()), *self.tables]

    @property
    def observation_tables(self) -> list[Table]:
        return [table for table in self.tables if not table.keys]

    @property
    def columns(self) -> set[str]:
        series = {name for histories in self.parts.values() for name in histories.series}
        return series | {name for table in self.every_table for name in table.columns}

    def narrowed(self, chosen: dict[str, float]) -> "Dataset":
        """Look-ups cut to one value of some keys, which they lose. Replicates past the last begin again."""
        tables = []
        for table in self.tables:
            for key in (key for key in chosen if key in table.keys):
                values = table.columns[key].values
                levels = np.unique(values)
                wanted = levels[(int(chosen[key]) - 1) % len(levels)] if key == "replicate" else chosen[key]
                rows = np.flatnonzero(abs(values - wanted) < 1e-9)
                if not rows.size or len(table.keys) == 1:
                    why = "no other key" if rows.size else f"no row with {key} {wanted:g}"
                    raise InputError(f"{table.sheet.name} has {why}", table.declared)
                table = replace(table.take(rows), keys=tuple(other for other in table.keys if other != key))
                del table.columns[key]
            tables.append(table)
        return replace(self, tables=tables)

    def digest(self) -> str:
        """Of the data as read, so that the same data in another form or place have the same one."""
        parts: list[Any] = [self.series]
        for name, histories in self.parts.items():
            parts += [name, *histories.digest_parts()] if name else histories.digest_parts()
        for table in self.every_table:
            parts += [table.keys, table.default]
            parts += [part for name, c in table.columns.items() for part in (name, c.values, c.labels, c.factor)]
        digest = hashlib.sha256()
        for part in parts:
            is_array = isinstance(part, np.ndarray)
            digest.update(np.nan_to_num(part.astype("<f8"), nan=np.inf).tobytes() if is_array else repr(part).encode())
        return digest.hexdigest()[:16]


def read_dataset(
    files: Sequence[DataFile],
    wanted: Mapping[str, WantedHistories],
    vocabulary: Vocabulary,
    replacement: Any = None,
) -> Dataset:
    """`replacement` stands in for the histories, or else the first table; a dict replaces files by name."""
    dataset = Dataset()
    sources: dict[DataFile, Any] = {file: file.path for file in files}
    readable = sorted((file for file in files if file.kind != "covariates"), key=lambda file: file.kind)
    if isinstance(replacement, dict):
        by_name = {name: file for file in readable for name in (file.part or file.name, file.path.name)}
        by_name |= {"": readable[0]} if readable else {}
        for name, source in replacement.items():
            if name not in by_name:
                raise InputError(
                    f"the spec names no file `{name}`; it has {', '.join(file.path.name for file in readable)}"
                )
            sources[by_name[name]] = source
    elif replacement is not None:
        if not readable:
            raise InputError("the spec has no `histories` or `table` for these data to replace")
        sources[readable[0]] = replacement
    problems = Problems()
    for file, source in sources.items():
        source = Path(source) if isinstance(source, str) else source
        with problems.gather():
            if file.kind == "covariates":
                series = read_series(file.path, file.span, dataset.notes)
                dataset.series.update(dict.fromkeys(file.options[0].words or ("",), series))
            elif file.kind == "table":
                dataset.tables.append(read_table(file, source, vocabulary, dataset.notes))
            elif (plan := wanted[file.part].plan) is not None:
                own, releases = wanted[file.part], [float(count) for count in plan.values]
                dataset.parts[file.part] = planned_histories(file, own.events, releases, plan.span, own.keep_unseen)
                dataset.planned = True
            else:
                own = wanted[file.part]
                dataset.parts[file.part] = read_histories(
                    file, source, own.events, vocabulary, dataset.notes, own.keep_unseen, own.from_start
                )
    warn(dataset.notes if problems.found else ())  # a skipped line or sheet may be the cause
    problems.check()
    real = [table for table in dataset.every_table if not table.sheet.simulated]
    for table in dataset.every_table if real and not dataset.planned and replacement is not None else ():
        if table.sheet.simulated and any(other.sheet.text for other in real):
            message = (
                f"{table.sheet.name} is simulated, but {real[0].sheet.name} is not; replace it too, with `--table`"
            )
            dataset.notes.append(Note(Kind.DATA, message, table.declared))
    return dataset
