"""The likelihood of a state-space model whose first state is a free coefficient may have no maximum.

With x[first] equal to the first count, that count's density is 1 / (sd √2π), which grows without limit as the sd of the
counts nears 0, while the later states follow their own counts at no cost. Minus the log-likelihood then falls by 1 for
each unit by which log sd falls, for ever; at a true boundary that slope dies away. Such a spike is no estimate. A fit
whose search meets one integrates the first values over their priors instead.
"""

import numpy as np

from msmodel.inference.optimise import Batch

_FAR = 4.0  # on the log scale
_LEAST_SLOPE = 0.5


class Spike(Exception):
    pass


def watched(function: Batch, unscaled: np.ndarray, free_states: int) -> Batch:
    """For one descent. Raises `Spike` once a coordinate has gone far down at the slope that first values can give."""
    least, since = np.inf, np.full(len(unscaled), -np.inf)

    def watching(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal least, since
        values, gradients = function(points)
        if values[0] < least:
            least, point, slopes = values[0], points[0], gradients[0]
            sliding = ~unscaled & (slopes > _LEAST_SLOPE) & (slopes < free_states + _LEAST_SLOPE)
            if (sliding & (since - point > _FAR)).any():
                raise Spike
            since = np.where(
                slopes > 2 * (free_states + 1), -np.inf, np.where(sliding, np.maximum(since, point), since)
            )
        return values, gradients

    return watching
