"""What fits and posteriors share: what they were fitted to."""

from dataclasses import dataclass, field
from typing import Any

from msmodel.compile.model import Compiled, Tuning, compile_model
from msmodel.data.dataset import Dataset
from msmodel.model.graph import Model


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
