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

from msmodel.inference.numerics.links import TOLERATED, from_link, to_link
from msmodel.records import Record


@dataclass
class Extremes:
    """Coordinates at the profile limits of estimates: of those on a `boundary`, and of the `interior` ones."""

    boundary: list[np.ndarray] = field(default_factory=list)
    interior: list[np.ndarray] = field(default_factory=list)

    def widen(self, records: list[Record], function: Callable[[np.ndarray], np.ndarray], bounds: np.ndarray) -> None:
        """`function` gives the records' values at a batch of points. Profile intervals are left as they are."""
        if not self.boundary and not self.interior:
            return
        values = function(np.array(self.boundary + self.interior))
        for record, own, (low, high) in zip(records, values.T, np.reshape(bounds, (-1, 2)), strict=True):
            if "interval" in record:
                continue
            if record["flag"] == "boundary" and np.ptp([record["estimate"], *own]) > 1e-6:
                record |= _between(min(record["estimate"], own.min()), max(record["estimate"], own.max()))
            elif record["se"] is not None:
                record |= self._wider(record, to_link(own, low, high)[0], low, high)

    def _wider(self, record: Record, links: np.ndarray, low: float, high: float) -> Record:
        centre, lower, upper = to_link(np.array([record[key] for key in ("estimate", "lower", "upper")]), low, high)[0]
        wald, reaches = min(centre - lower, upper - centre), []
        for side in (-1, 1):
            moves = np.nan_to_num(side * (links - centre), posinf=np.inf)
            released = moves[: len(self.boundary)].max(initial=0)
            together = released + wald**2 / (4 * released) if released > wald / 2 else wald
            reaches.append(moves.max(initial=together))
        if not max(reaches) > (1 + TOLERATED) * wald:
            return {}
        return _between(from_link(centre - reaches[0], low, high), from_link(centre + reaches[1], low, high))


def _between(lower: float | np.ndarray, upper: float | np.ndarray) -> Record:
    ends = [float(end) if np.isfinite(end) else None for end in (lower, upper)]
    return {"lower": ends[0], "upper": ends[1], "interval": "widened"}
