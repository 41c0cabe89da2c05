"""Coefficients in the data's units that have no best value, as K in `r * (1 - N / K)` when growth never slows.

A search stops somewhere on the way, at K = 10¹⁰, with a small gradient and a positive curvature. The test is whether
a value a thousand times larger fits as well. Two may run away together, as in `a * N / (1 + b * N)`.
"""

import numpy as np

from msmodel.inference.numerics.descent import Curvature
from msmodel.inference.objective import Objective
from msmodel.target.target import Target

_FARTHER = 1000.0
_AS_WELL = 1e-3  # in log-likelihood


def runaways(target: Target, objective: Objective, point: np.ndarray, value: float, curvature: Curvature) -> np.ndarray:
    """Which of the objective's coordinates have run away."""
    is_logged = np.zeros(target.size, bool)
    for indices, logged in target.coordinates.levels:
        is_logged[indices] = logged
    is_logged, errors = is_logged[objective.outer], np.sqrt(np.diag(curvature.inverse()))
    is_vague = np.where(
        is_logged, (errors > 1) & (point > 0), objective.unscaled & (errors > abs(point)) & (abs(point) > 1)
    )
    if not is_vague.any():
        return is_vague
    trials = np.vstack([np.eye(len(point), dtype=bool)[is_vague], is_vague])
    larger, unit = np.where(is_logged, point + np.log(_FARTHER), point * _FARTHER), np.sign(point) * ~is_logged
    farther, nearer = (objective.values(np.where(trials, to, point)) for to in (larger, unit))
    # One that makes no difference at any size is only not estimable.
    return trials[(farther < value + _AS_WELL) & ~(nearer < value + _AS_WELL)].sum(axis=0) > 0
