"""Effects given the data, as the chances of their quadrature nodes, and the counts that are averaged over them.

A site with no animals seen is either empty, with any effect, or occupied, with a low one. At the likeliest effect it is
almost surely empty, so its chance of being occupied, and the variance of that, must be taken over all the nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

Batch = Callable[[np.ndarray], np.ndarray]
DRAWS, _DRAWS_FOR_SLOPES = 256, 32


@dataclass
class NodeChances:
    """At one value of the coefficients."""

    points: np.ndarray  # nodes × coordinates
    shares: np.ndarray  # nodes × groups
    group_of: np.ndarray  # for each coordinate; any group will do for a coefficient, which no node changes

    def draws(self, count: int) -> np.ndarray:
        """Evenly spaced quantiles of each group, shuffled apart from the others'. The same in every run."""
        random, groups = np.random.default_rng(0), self.shares.shape[1]
        ranks = random.permuted(np.tile(np.arange(count)[:, None], groups), axis=0)
        quantiles = (ranks + random.random(groups)) / count
        nodes = np.zeros((count, groups), int)
        for below in np.cumsum(self.shares, axis=0)[:-1]:
            nodes += quantiles >= below
        return np.take_along_axis(self.points, nodes[:, self.group_of], axis=0)


@dataclass
class EffectsGivenData:
    """`moved` has, for each independent direction of the coefficients, a step in standard errors and both its ends."""

    at_optimum: NodeChances
    moved: list[tuple[float, NodeChances, NodeChances]] = field(default_factory=list)

    def moments(self, means: Batch, variances: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Of counts given the data alone, from their moments given the effects too."""
        points = self.at_optimum.draws(DRAWS)
        values = means(points)
        changes = values - values[0]  # exactly 0 for a count that is certain
        return values[0] + changes.mean(axis=0), variances(points).mean(axis=0) + changes.var(axis=0)

    def error_variances(self, means: Batch) -> np.ndarray:
        """What the error of the coefficients adds to those variances."""
        slopes = [
            (means(up.draws(_DRAWS_FOR_SLOPES)) - means(down.draws(_DRAWS_FOR_SLOPES))).mean(axis=0) / (2 * step)
            for step, up, down in self.moved
        ]
        return np.square(slopes).sum(axis=0)
