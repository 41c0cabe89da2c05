"""`x[time] = mass1, mass2, mass3` lists columns of the histories, as `series x = mass1..mass3` does.

Columns must be complete numbers, but a series may be text, and missing where no cell reads it. So a list of such
columns is made a series.
"""

from dataclasses import replace

import numpy as np

from msmodel.data.dataset import Dataset
from msmodel.data.histories import Histories
from msmodel.data.tables import joined_columns
from msmodel.errors import Note
from msmodel.language import syntax as s
from msmodel.model.graph import Model


def lists_as_series(model: Model, dataset: Dataset, notes: list[Note]) -> tuple[Model, Dataset]:
    for name, definition in model.definitions.items():
        if name not in model.mentioned or not (sources := _listed_columns(model, definition)):
            continue
        holders = {part: holder for part, holder in dataset.parts.items() if _could_be_series(holder, sources)}
        if not any(_needs_series(holder, name, sources) for holder in holders.values()):
            continue
        changed = {part: _with_series(holder, name, sources, notes) for part, holder in holders.items()}
        dataset = replace(dataset, parts=dataset.parts | changed)
        others = {other: kept for other, kept in model.definitions.items() if other != name}
        model = replace(model, definitions=others, variables=model.variables | {name})
    return model, dataset


def _listed_columns(model: Model, definition: s.Definition) -> tuple[str, ...]:
    """None if one has a distribution, which then gives its missing values."""
    distributed = {item.statement.name for item in model.observations}
    names = tuple(value.name for value in definition.values if isinstance(value, s.Name))
    is_list = 1 < len(names) == len(definition.values) and definition.indices[0].name == "time"
    return names if is_list and distributed.isdisjoint(names) else ()


def _could_be_series(histories: Histories, sources: tuple[str, ...]) -> bool:
    periods = len(histories.periods)
    return len(sources) in (periods, periods - 1) and set(sources) <= histories.table.places.keys()


def _needs_series(histories: Histories, name: str, sources: tuple[str, ...]) -> bool:
    columns = [histories.table.columns[source] for source in sources]
    return name in histories.series or any(
        column.labels is not None or np.isnan(column.values).any() for column in columns
    )


def _with_series(histories: Histories, name: str, sources: tuple[str, ...], notes: list[Note]) -> Histories:
    if histories.origin.series.get(name) == sources:  # simulated from such a model
        return histories
    column = joined_columns(histories.table, name, sources, None, notes)
    origin = replace(histories.origin, series=histories.origin.series | {name: sources})
    return replace(histories, series=histories.series | {name: column}, origin=origin)
