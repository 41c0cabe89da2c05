"""What fits and posteriors share: what they were fitted to."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msmodel.compile.model import Compiled, Tuning, compile_model
from msmodel.compile.tape import distinct
from msmodel.data.dataset import Dataset
from msmodel.model.graph import Model


def describe_data(compiled: Compiled) -> dict[str, Any]:
    """What the likelihood is a probability of. Two fits can be compared only if these agree."""
    digest = hashlib.sha256()
    histories = compiled.histories
    conditional = False
    if histories is not None:
        rows = np.column_stack([histories.events, histories.last]).astype("<i4")
        firsts, inverse = distinct(rows)
        order = np.lexsort(rows[firsts].T)
        digest.update(
            rows[firsts][order].tobytes() + np.bincount(inverse, histories.counts)[order].astype("<f8").tobytes()
        )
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
            self.held = compile_model(self.model, self.dataset, self.tuning)
        return self.held
