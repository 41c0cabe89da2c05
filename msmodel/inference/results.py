"""What fits and posteriors share: their records, the frames made from them, and what they were fitted to."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from msmodel.compile.compiled import Compiled, Tuning
from msmodel.compile.tape import distinct
from msmodel.data.dataset import Dataset
from msmodel.errors import Note
from msmodel.inference.uncertainty import Record
from msmodel.model.graph import Model

if TYPE_CHECKING:
    import pandas

_INTERNAL = ("kind", "cover", "range")


def public(records: Sequence[Record], *kinds: str) -> list[Record]:
    chosen = (record for record in records if not kinds or record["kind"] in kinds)
    return [{key: value for key, value in record.items() if key not in _INTERNAL} for record in chosen]


def flat_records(records: Sequence[Record]) -> tuple[list[str], list[Record]]:
    """Column names and rows, with a column for each index in place of `at`."""
    columns: dict[str, None] = {}
    keys = dict.fromkeys(key for record in records for key in record)
    renamed = {}
    for key in keys:
        if key == "at":
            renamed = {index: f"{index}_" if index in keys else index for record in records for index in record["at"]}
        columns |= dict.fromkeys(renamed.values() if key == "at" else [key])
    rows = [{**record, **{renamed[index]: level for index, level in record.get("at", {}).items()}} for record in records]
    return list(columns), rows


def frame(records: Sequence[Record]) -> "pandas.DataFrame":
    import pandas

    columns, rows = flat_records(records)
    indices = {index for record in records for index in record.get("at", ())}
    values = {column: [row.get(column) for row in rows] for column in columns}
    # An index that only some rows have keeps its whole numbers, and a missing error is NaN.
    plain = {c for c in columns if (c in indices and None in values[c]) or c == "flag"}
    numeric = {c for c in columns if c not in plain and all(value is None for value in values[c])}
    return pandas.DataFrame(
        {c: pandas.Series(values[c], dtype=object if c in plain else float if c in numeric else None) for c in columns}
    )


def describe_data(compiled: Compiled) -> dict[str, Any]:
    """What the likelihood is a probability of. Two fits can be compared only if these agree."""
    digest = hashlib.sha256()
    histories = compiled.histories
    conditional = False
    if histories is not None:
        rows = np.column_stack([histories.events, histories.last]).astype("<i4")
        firsts, inverse = distinct(rows)
        order = np.lexsort(rows[firsts].T)
        digest.update(rows[firsts][order].tobytes() + np.bincount(inverse, histories.counts)[order].astype("<f8").tobytes())
        first_events = histories.events[np.arange(len(histories)), histories.first]
        conditional = not compiled.model.chain("initial") and len(np.unique(first_events)) > 1
    items = sorted([*compiled.covariates, *compiled.observed], key=lambda item: item.name)
    for item in compiled.observed:
        digest.update(np.sort(item.frame[item.name]).astype("<f8").tobytes())
    return {
        "digest": digest.hexdigest()[:16],
        "conditional_on_first_state": conditional,
        "observed": [item.name for item in items],
        "encounters": (histories.encounters if histories else 0) + sum(item.frame.size for item in compiled.observed),
        "releases": (histories.releases if histories else 0) + sum(item.frame.size for item in compiled.observed),
    }


@dataclass
class Origin:
    """The way back to the compiled model, which is too large to travel with a result and quick to make again."""

    model: Model
    dataset: Dataset
    tuning: Tuning
    held: Compiled | None = field(default=None, repr=False)

    @classmethod
    def of(cls, compiled: Compiled) -> "Origin":
        return cls(compiled.model, compiled.dataset, compiled.tuning, compiled)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "held": None}

    @property
    def compiled(self) -> Compiled:
        if self.held is None:
            self.held = Compiled(self.model, self.dataset, self.tuning)
        return self.held


def note_texts(notes: Sequence[Note]) -> list[str]:
    return [str(note) for note in dict.fromkeys(notes)]
