"""Values of some parameters that say which hidden class is which: `start` values, a better model's, or the truth."""

from dataclasses import dataclass

import numpy as np

from msmodel.inference.starts.points import Starts
from msmodel.tape import Program
from msmodel.target.target import StartValues, Target

TargetValues = dict[int, float] | None  # by index among a model's quantities, or None for its `start` values


@dataclass
class LabelTargets:
    wanted: StartValues
    program: Program | None

    @classmethod
    def of(cls, target: Target, values: TargetValues) -> "LabelTargets":
        wanted = target.start_values
        if values is not None:
            quantities = [target.quantities[index] for index in values]
            wanted = StartValues(
                [q.nodes[0] for q in quantities], list(values.values()), [q.bounds for q in quantities]
            )
        return cls(wanted, target.program(wanted.nodes) if wanted.nodes else None)

    def distance(self, point: np.ndarray) -> float:
        """A sum of squared differences, which are relative for large values."""
        if self.program is None:
            return 0.0
        gaps = (self.program.values(point) - self.wanted.values) / np.maximum(1, np.abs(self.wanted.values))
        return float(np.minimum(np.nan_to_num(gaps**2, nan=1.0), 1).sum())

    def preference(self, point: np.ndarray) -> tuple[float, ...]:
        """Lowest for the best image. Failing targets, the first coefficients decide, whatever the seed."""
        return round(self.distance(point), 3), *np.round(-point, 1).tolist()

    def start(self, target: Target, density: Program) -> np.ndarray:
        """A point with about these values."""
        return Starts(target, density, 0, self.wanted).point(0)
