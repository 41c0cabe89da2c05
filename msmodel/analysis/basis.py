"""The parameter values that an analysis stands on: given ones, a fit, or a posterior."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.inference.estimate import Estimate
from msmodel.inference.intervals.choice import Profiler
from msmodel.inference.intervals.wald import Batch, Uncertainty
from msmodel.inference.mcmc.summaries import summarise, summarise_quantities
from msmodel.target.quantity import Quantity

_MOST_DRAWS = 1000
_PAIRS = 200


@dataclass
class Basis:
    """A fit has an `uncertainty` and a `profiler`, and a posterior `draws` (chains × draws × coordinates)."""

    compiled: Compiled
    point: np.ndarray
    uncertainty: Uncertainty | None = None
    draws: np.ndarray | None = None
    profiler: Profiler | None = None

    @property
    def source(self) -> str:
        return "posterior" if self.draws is not None else "given" if self.compiled.tuning.use_given else "fit"

    def points(self, most: int = _MOST_DRAWS) -> np.ndarray:
        if self.draws is None:
            return self.point[None]
        flat = self.draws.reshape(-1, len(self.point))
        return flat[np.unique(np.linspace(0, len(flat) - 1, most).astype(int))]

    def over_effects(self) -> np.ndarray:
        """The point, with its effects drawn given the data where quadrature can do that."""
        effects = self.uncertainty.effects if self.uncertainty else None
        return self.point[None] if effects is None else effects.at_optimum.draws(2 * _PAIRS)

    def plausible_points(self) -> np.ndarray:
        """Draws from a posterior, or from a fit's normal approximation. Those of a fit are the same in every run."""
        if self.uncertainty is None or not self.point.size:
            return self.points(2 * _PAIRS)
        return self.uncertainty.draws(_PAIRS, longest=np.inf)

    def of_function(self, function: Batch, quantities: Sequence[Quantity]) -> Sequence[Estimate]:
        """`function` gives the values of the quantities, which are not on the tape, at a batch of points."""
        if self.uncertainty is not None and self.point.size:
            return self.uncertainty.of_function(function, quantities)
        values = function(self.points())
        if self.draws is None:
            return [Estimate(quantity, value) for quantity, value in zip(quantities, values[0].tolist(), strict=True)]
        return summarise(quantities, values.T)

    def of_quantities(self, quantities: list[Quantity], source: Compiled | None = None) -> Sequence[Estimate]:
        """`source` has the quantities' nodes, if the fitted model itself does not."""
        source = source or self.compiled
        if self.profiler is not None:
            return self.profiler.further(source, quantities)
        assert self.draws is not None
        return summarise_quantities(source, quantities, self.draws)
