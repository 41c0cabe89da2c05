"""The parameter values that an analysis stands on: given ones, a fit, or a posterior."""

from dataclasses import dataclass

import numpy as np

from msmodel.compile.model import Compiled, Quantity
from msmodel.inference.intervals.choice import Profiler
from msmodel.inference.intervals.wald import Batch, Uncertainty, label
from msmodel.inference.mcmc.summaries import summarise, summarise_quantities
from msmodel.records import Record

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

    def plausible_points(self) -> np.ndarray:
        """Draws from a posterior, or from a fit's normal approximation. Those of a fit are the same in every run."""
        if self.uncertainty is None or not self.point.size:
            return self.points(2 * _PAIRS)
        root, spread, random = self.uncertainty.root, self.uncertainty.spread, np.random.default_rng(0)
        normals = random.normal(size=(_PAIRS, root.shape[1]))
        if root.shape[1] < _PAIRS:  # then their covariance can be made exact
            normals = np.linalg.qr(normals)[0] * np.sqrt(_PAIRS)
        effects = spread.draws(random.normal(size=(_PAIRS, spread.size)), len(self.point))
        steps = normals @ root.T + np.sqrt(self.uncertainty.chat) * effects
        return self.point + np.concatenate([steps, -steps])

    def of_function(self, function: Batch, bounds: np.ndarray) -> list[Record]:
        """The estimate, error, interval and flag of each value of a function of the coordinates."""
        if self.uncertainty is not None and self.point.size:
            return self.uncertainty.of_function(function, bounds)
        values = function(self.points())
        if self.draws is None:
            return [
                {"estimate": value, "se": None, "lower": None, "upper": None, "flag": None}
                for value in values[0].tolist()
            ]
        return [_as_estimate(record) for record in summarise(values.T)]

    def of_quantities(self, quantities: list[Quantity], source: Compiled | None = None) -> list[Record]:
        """`source` has the quantities' nodes, if the fitted model itself does not."""
        source = source or self.compiled
        if self.profiler is not None:
            return self.profiler.further(source, quantities)
        assert self.draws is not None
        records = summarise_quantities(source, quantities, self.draws)
        return [label(quantity) | _as_estimate(record) for quantity, record in zip(quantities, records, strict=True)]


def _as_estimate(summary: Record) -> Record:
    return {
        "estimate": summary["mean"],
        "se": summary["sd"],
        "lower": summary["lower"],
        "upper": summary["upper"],
        "flag": None,
    }
