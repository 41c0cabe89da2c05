"""What a maximum-likelihood fit and a posterior share."""

from dataclasses import dataclass, field

from msmodel.errors import Note
from msmodel.target.target import LazyTarget, Target
from msmodel.target.tuning import Tuning
from msmodel.target.units import DataSummary


@dataclass(kw_only=True)
class Estimated:
    name: str
    source: LazyTarget
    data: DataSummary
    notes: list[Note] = field(default_factory=list)

    @property
    def target(self) -> Target:
        return self.source.get()

    @property
    def tuning(self) -> Tuning:
        return self.source.recipe.tuning
