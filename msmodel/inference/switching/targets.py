"""Values of some parameters that say which hidden class is which: `start` values, a better model's, or the truth."""

from dataclasses import dataclass, replace

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.inference.starts import Starts
from msmodel.tape import Program

Names = dict[int, float] | None  # values by place among a model's quantities, or None for its `start` values


@dataclass
class Reference:
    nodes: list[int]
    values: list[float]
    bounds: list[tuple[float, float]]
    program: Program | None

    @classmethod
    def of(cls, compiled: Compiled, names: Names) -> "Reference":
        hints = compiled.start_hints
        nodes, values, bounds = hints.nodes, hints.values, hints.bounds
        if names is not None:
            quantities = [compiled.quantities[place] for place in names]
            nodes, values, bounds = (
                [q.nodes[0] for q in quantities],
                list(names.values()),
                [q.bounds for q in quantities],
            )
        return cls(nodes, values, bounds, compiled.program(nodes) if nodes else None)

    def distance(self, point: np.ndarray) -> float:
        """A sum of squared differences, which are relative for large values."""
        if self.program is None:
            return 0.0
        gaps = (self.program.values(point) - self.values) / np.maximum(1, np.abs(self.values))
        return float(np.minimum(np.nan_to_num(gaps**2, nan=1.0), 1).sum())

    def start(self, compiled: Compiled, density: Program) -> np.ndarray:
        """A point with about these values."""
        starts = Starts(compiled, density, seed=0)
        starts.hints = replace(starts.hints, nodes=self.nodes, values=self.values, bounds=self.bounds)
        return starts.point(0)
