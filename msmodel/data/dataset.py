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
from msmodel.errors import InputError, Kind, Note, warn
from msmodel.language.syntax import DataFile, Setting


@dataclass(frozen=True)
class WantedHistories:
    """What the spec says of one set of histories. With a `plan` of releases, no file is read."""

    events: Sequence[str]
    keep_unseen: bool = False  # all-zero histories count
    from_start: bool = False  # so do the occasions before first capture
    plan: Setting | None = None
    closed: bool = False  # no model has a transition
    expects_visits: bool = False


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
    sites = {file.part: named for file in files if (named := sites_file(file))}
    sources: dict[DataFile, Any] = {file: file.path for file in (*files, *sites.values())}
    readable = sorted((file for file in files if file.kind != "covariates"), key=lambda file: file.kind)
    if isinstance(replacement, dict):
        by_name = {name: file for file in readable for name in (file.part or file.name, file.path.name)}
        by_name |= {"": readable[0]} if readable else {}
        by_name |= {
            name: file for file in sites.values() for name in (file.name, file.path.name) if name not in by_name
        }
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
    sources = {file: Path(source) if isinstance(source, str) else source for file, source in sources.items()}
    # A look-up can be keyed on the column that names the animal, which is then a variable like any other.
    keys = [word for file in files for line in file.options if line.name == "by" for word in line.words]
    problems: list[Note] = []
    for file, source in ((file, sources[file]) for file in files):
        try:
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
                    *(file, source, own.events, vocabulary.including(keys), dataset.notes),
                    *(own.keep_unseen, own.from_start),
                    closed=own.closed,
                    expects_visits=own.expects_visits,
                    sites=sources[sites[file.part]] if file.part in sites else None,
                )
        except InputError as error:
            problems += error.problems
    if problems:
        warn(dataset.notes)  # a skipped line or sheet may be the cause
        raise InputError(dict.fromkeys(problems))
    _prefer_lookups(dataset)
    real = [table for table in dataset.every_table if not table.sheet.simulated]
    for table in dataset.every_table if real and not dataset.planned and replacement is not None else ():
        if table.sheet.simulated and any(other.sheet.text for other in real):
            message = (
                f"{table.sheet.name} is simulated, but {real[0].sheet.name} is not; replace it too, with `--table`"
            )
            dataset.notes.append(Note(Kind.DATA, message, table.declared))
    return dataset


def sites_file(histories: DataFile) -> DataFile | None:
    """The table that `sites` names. As for any file, its path starts from the spec."""
    line = next((line for line in histories.options if line.name == "sites" and line.words), None)
    if line is None or histories.kind != "histories":
        return None
    written = " ".join(line.words).replace("\\", "/")
    return DataFile(written, "sites", Path(line.span.file).parent / written, span=line.span)


def _prefer_lookups(dataset: Dataset) -> None:
    """The table of `sites` may be a look-up too, and its columns must then have only one home."""
    looked_up = {name for table in dataset.tables if table.keys for name in table.columns if name not in table.keys}
    for histories in dataset.parts.values():
        for name in looked_up.intersection(histories.table.joined.columns if histories.table.joined else ()):
            del histories.table.columns[name]
