"""The search for the global optimum: several starts, more when they disagree, and a proof of the best."""

import math
from dataclasses import dataclass

import numpy as np

from msmodel.errors import RunError
from msmodel.inference.executor import Executor, results_or_raise
from msmodel.inference.objective import Objective
from msmodel.inference.optimise import Curvature, Descent, descend
from msmodel.inference.starts import Starts

BATCH, MOST_STARTS, AGREEING = 8, 48, 4
_HOPS, _MOST_ROUNDS = 12, 4
SAME_DEVIANCE = 0.01


@dataclass
class Optimum:
    """Start n ended at `end_points[n]`, with the value `ends[n]`, which is infinite if it failed."""

    point: np.ndarray
    value: float
    curvature: Curvature
    converged: bool
    ends: list[float]
    end_points: list[np.ndarray]

    @property
    def reached(self) -> int:
        return max(1, _agreeing(self.ends, self.value))


def _agreeing(ends: list[float], best: float) -> int:
    return sum(2 * (end - best) < SAME_DEVIANCE for end in ends)


def _run_start(objective: Objective, point: np.ndarray) -> Descent:
    objective.forget()
    outer = point[objective.outer]
    try:
        return _settle(objective, outer)
    except (ArithmeticError, np.linalg.LinAlgError):
        return Descent(outer, math.inf, np.full(len(outer), np.nan), np.eye(len(outer)))


def _settle(objective: Objective, point: np.ndarray) -> Descent:
    found = _descend(objective, point, 1e-4)
    # The gradient vanishes far out on a link scale, whether or not the optimum is there. Come back and look again.
    for _ in range(3):
        inward = np.where(objective.unscaled, found.point, np.clip(found.point, -6, 6))
        stuck = abs(found.point - inward) > 2
        if (
            not stuck.any()
            or (objective(np.where(stuck, np.sign(inward) * 7, found.point))[1][stuck] * inward[stuck] < 1e-7).all()
        ):
            break
        again = _descend(objective, np.where(stuck, np.sign(inward) * 3, found.point), 1e-4)
        if again.value > found.value - 1e-4:
            break
        found = again
    return found


def _descend(objective: Objective, point: np.ndarray, tolerance: float, inverse: np.ndarray | None = None) -> Descent:
    return descend(objective, point, objective.unscaled, tolerance, inverse, objective.noise)


def search(
    objective: Objective, starts: Starts, count: int | None, executor: Executor, first: np.ndarray | None = None
) -> Optimum:
    """With `count` unset, batches are added until enough starts agree on the best, and then starts near it.

    `first` replaces the first start."""
    found: list[Descent] = []
    wanted = count or (BATCH if objective.outer.size else 1)
    while len(found) < wanted:
        points = [starts.point(n) if n or first is None else first for n in range(len(found), wanted)]
        found += results_or_raise(executor.map(_run_start, objective, points, "starts"))
        ends = [descent.value for descent in found]
        agreeing = _agreeing(ends, min(ends))
        if count is None and wanted < MOST_STARTS and agreeing < (wanted if wanted <= BATCH else AGREEING):
            wanted += BATCH
    for _ in range(_MOST_ROUNDS if count is None and math.isfinite(min(ends)) else 0):
        # A rare optimum often differs from the common one in a few coefficients only, which end on a boundary.
        lowest = min(found, key=lambda descent: descent.value)
        if _agreeing(ends, lowest.value) == len(ends) and not (abs(lowest.point[~objective.unscaled]) > 5).any():
            break
        points = [starts.near(objective, lowest.point, len(found) + n) for n in range(_HOPS)]
        found += results_or_raise(executor.map(_run_start, objective, points, "starts"))
        ends = [descent.value for descent in found]
        if 2 * (lowest.value - min(ends)) < SAME_DEVIANCE:
            break
    # Of equally good ends the nearest to the `start` values is kept, or else the earliest, so that rounding does not
    # choose which hidden class is which.
    tied = [descent for descent in found if descent.value < min(ends) + 1e-3]
    best = min(tied, key=lambda descent: starts.distance(objective, descent.point), default=None)
    if best is None:
        raise RunError(
            "the likelihood is zero or undefined at every start; give `start` values, or bound the parameters"
        )
    objective.forget()
    return Optimum(*_polish(objective, best), ends, [descent.point for descent in found])


def _polish(objective: Objective, best: Descent) -> tuple[np.ndarray, float, Curvature, bool]:
    """Converged means that a Newton step promises no gain, and that no direction curves downwards."""
    for attempt in range(12):
        best = _descend(objective, best.point, objective.tolerance, best.inverse)
        curvature = Curvature.of(objective.hessian(best.point), objective.unscaled)
        inverse = curvature.inverse()
        gain = best.gradient @ inverse @ best.gradient / 2
        lower = _off_saddle(objective, best, curvature)
        if lower is None and gain < (1e-6 if attempt < 3 else 1e-4):
            return best.point, best.value, curvature, True
        if attempt == 11:
            break
        best = _descend(objective, best.point if lower is None else lower, 0.0, inverse)
    return best.point, best.value, curvature, False


def _off_saddle(objective: Objective, best: Descent, curvature: Curvature) -> np.ndarray | None:
    if (curvature.values < -curvature.floor()).any():
        for length in (1, -1, 0.1, -0.1, 0.01, -0.01):
            point = best.point + length * curvature.vectors[:, 0] * curvature.scale
            if -math.inf < objective(point)[0] < best.value - 1e-7:
                return point
    return None
