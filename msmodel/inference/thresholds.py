"""How far out on a link scale is far. A logit of 5 is a probability of 0.993, and one of 9 is 0.9999.

They differ because they answer different questions, from the most cautious to the least.
"""

import numpy as np

WELL_INSIDE = 3.0  # a search that is brought back to here has a gradient to follow
START_WITHIN = 4.0  # a start or a generic point lies no farther out
NEARLY_CERTAIN = 5.0  # it may be stuck on a boundary, which is worth another search
INDISTINCT = 6.0  # beyond this, two values count as the same
NEAR_BOUND = 6.9  # within 0.001 of a bound, where an estimate may be flagged
GRADIENT_LOST = 8.0  # the gradient no longer tells whether the optimum lies farther out
AT_BOUND = 9.0  # an estimate is shown as the bound itself


def saturated(point: np.ndarray, unscaled: np.ndarray, reach: float) -> np.ndarray:
    """Which coordinates are on a link scale, and farther out than `reach`."""
    return (abs(point) > reach) & ~unscaled


def drawn_in(point: np.ndarray, unscaled: np.ndarray, reach: float) -> np.ndarray:
    """With those coordinates brought back to `reach`."""
    return np.where(unscaled, point, np.clip(point, -reach, reach))
