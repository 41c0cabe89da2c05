"""A sampled posterior, and whether its chains have converged."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msmodel.inference.estimate import PosteriorEstimate
from msmodel.inference.estimated import Estimated
from msmodel.inference.mcmc.nuts import Draws
from msmodel.records import Record

RHAT_LIMIT = 1.01
RHAT_UNMIXED = 1.1  # past this the chains disagree, and a longer run will not help
MOST_DIVERGENT = 0.005  # of the draws


@dataclass(frozen=True)
class SampleOptions:
    """`draws` and `target_accept` unset are chosen by whether the model has a hierarchy."""

    chains: int = 4
    draws: int | None = None
    warmup: int = 500
    seed: int = 1
    target_accept: float | None = None


@dataclass(kw_only=True)
class Sampled(Estimated):
    """`modes` is empty unless there are several. `modes_weighed` is whether each has its due share of the draws."""

    options: SampleOptions
    draws: Draws
    estimates: list[PosteriorEstimate]
    criteria: dict[str, Any]
    priors: list[tuple[str, str]] = field(default_factory=list)
    modes: list[Record] = field(default_factory=list)
    modes_weighed: bool = True

    @property
    def points(self) -> np.ndarray:
        return self.draws.points.reshape(-1, self.draws.points.shape[-1])

    @property
    def divergences(self) -> int:
        return int(self.draws.statistics["diverging"].sum())

    @property
    def converged(self) -> bool:
        return self.converged_within(RHAT_LIMIT)

    def converged_within(self, rhat: float) -> bool:
        worst = max((estimate.rhat or 0 for estimate in self.estimates), default=0)
        return worst < rhat and self.modes_weighed and self.divergences <= MOST_DIVERGENT * len(self.points)

    def thinned(self, most: int) -> np.ndarray:
        return self.points[np.unique(np.linspace(0, len(self.points) - 1, most).astype(int))]
