"""All the data that a spec names."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msmodel.data.header import Vocabulary
from msmodel.data.histories import Histories, planned_histories, read_histories
from msmodel.data.series import read_series
from msmodel.data.tables import Table, read_table
from msmodel.errors import InputError, Note, Problems
from msmodel.language.syntax import DataFile, Setting


@dataclass
class Dataset:
    """`series` maps a step's name, or "" for every step, to its external covariates. A `planned` set has no events."""

    histories: Histories | None = None
    tables: list[Table] = field(default_factory=list)
    series: dict[str, list[tuple[float, ...]]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    planned: bool = False

    @property
    def every_table(self) -> list[Table]:
        return [self.histories.table, *self.tables] if self.histories else self.tables

    @property
    def observation_tables(self) -> list[Table]:
        return [table for table in self.tables if not table.keys]

    @property
    def columns(self) -> set[str]:
        return {name for table in self.every_table for name in table.columns}


def read_dataset(
    files: Sequence[DataFile],
    events: Sequence[str],
    vocabulary: Vocabulary,
    replacement: Any = None,
    plan: Setting | None = None,
) -> Dataset:
    """`replacement` stands in for the histories, or else the first table; a dict replaces files by name."""
    dataset = Dataset()
    sources: dict[DataFile, Any] = {file: file.path for file in files}
    readable = sorted((file for file in files if file.kind != "covariates"), key=lambda file: file.kind)
    if isinstance(replacement, dict):
        by_name = {name: file for file in readable for name in (file.name, file.path.name)}
        for name, source in replacement.items():
            if name not in by_name:
                raise InputError(f"the spec names no file `{name}`; it has {', '.join(sorted(by_name))}")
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
            elif plan is not None:
                dataset.histories = planned_histories(file, events, [float(n) for n in plan.values], plan.span)
                dataset.planned = True
            else:
                dataset.histories = read_histories(file, source, events, vocabulary, dataset.notes)
    problems.check()
    return dataset
