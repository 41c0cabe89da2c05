"""Carries what profiles found over to values that are not profiled themselves, such as a projection.

The delta method takes an estimate on a boundary as known. Say that 500 of 1,000 animals survive a year, and then 5 of
5. Survival over both years is 0.5 * 1, with the Wald limit 0.469. But the second rate could be as low as 0.681, where
the product is 0.341. The rise in deviance that an interval allows can be spent on either: a share t on the boundary
moves the value by t * D, and the rest by sqrt(1 - t) * W, where D and W are what each gives alone. The most is
D + W^2 / 4D, or W if D is under W / 2. On the logit scale that makes the limit 0.339; the true profile's is 0.340.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from msmodel.inference.estimate import Estimate, Flag, Method
from msmodel.inference.numerics.links import TOLERATED, from_link, to_link

_NOTICEABLE = 1e-6


@dataclass
class Extremes:
    """Coordinates at the profile limits of estimates: of those on a `boundary`, and of the `interior` ones."""

    boundary: list[np.ndarray] = field(default_factory=list)
    interior: list[np.ndarray] = field(default_factory=list)

    def widen(self, estimates: list[Estimate], function: Callable[[np.ndarray], np.ndarray]) -> None:
        """`function` gives the estimates' values at a batch of points. Profile intervals are left as they are."""
        if not self.boundary and not self.interior:
            return
        values = function(np.array(self.boundary + self.interior))
        for estimate, reached in zip(estimates, values.T, strict=True):
            if estimate.method is not Method.WALD:
                continue
            if estimate.flag is Flag.BOUNDARY and np.ptp(ends := [estimate.value, *reached]) > _NOTICEABLE:
                estimate.set_interval(min(ends), max(ends), Method.WIDENED)
            elif estimate.se is not None:
                self._widen_wald(estimate, to_link(reached, *estimate.bounds)[0])

    def _widen_wald(self, estimate: Estimate, links: np.ndarray) -> None:
        centre, lower, upper = to_link(np.array([estimate.value, estimate.lower, estimate.upper]), *estimate.bounds)[0]
        wald, reaches = min(centre - lower, upper - centre), []
        for side in (-1, 1):
            moves = np.nan_to_num(side * (links - centre), posinf=np.inf)
            released = moves[: len(self.boundary)].max(initial=0)
            together = released + wald**2 / (4 * released) if released > wald / 2 else wald
            reaches.append(moves.max(initial=together))
        if max(reaches) > (1 + TOLERATED) * wald:
            lower, upper = from_link(np.array([centre - reaches[0], centre + reaches[1]]), *estimate.bounds)
            estimate.set_interval(lower, upper, Method.WIDENED)
