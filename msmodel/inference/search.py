"""The search for the global optimum: several starts, more when they disagree, and a proof of the best."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from msmodel.errors import RunError
from msmodel.inference.executor import Executor, results_or_raise
from msmodel.inference.objective import Objective
from msmodel.inference.optimise import Curvature, Descent
from msmodel.inference.starts import Starts

BATCH, MOST_STARTS, AGREEING = 8, 48, 4
_HOPS, _MOST_ROUNDS = 12, 4
_MOST_SHARING = 1000  # coefficients; each start holds a matrix of their square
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


def _run_group(objective: Objective, points: np.ndarray) -> list[Descent]:
    objective.forget()
    found = objective.descend(points)
    # The gradient vanishes far out on a link scale, whether or not the optimum is there. Come back and look again.
    places = np.arange(len(found))
    for _ in range(3):
        ends = np.array([found[place].point for place in places]).reshape(len(places), points.shape[1])
        stuck, sides = (abs(ends) > 8) & ~objective.unscaled, np.sign(ends)
        suspect = stuck.any(axis=1)
        slopes = objective.gradients(np.where(stuck, 7 * sides, ends)[suspect])
        suspect[suspect] = ~((6 * sides[suspect] * slopes < 1e-7) | ~stuck[suspect]).all(axis=1)
        places, again = places[suspect], objective.descend(np.where(stuck, 3 * sides, ends)[suspect])
        better = [new.value < found[place].value - 1e-4 for place, new in zip(places, again, strict=True)]
        for place, new in itertools.compress(zip(places, again, strict=True), better):
            found[place] = new
        places = places[better]
        if not places.size:
            break
    return found


def _run_starts(objective: Objective, points: list[np.ndarray], executor: Executor) -> list[Descent]:
    """Starts that can share sweeps are one task. An overflow is only an infinite value, for its own start."""
    outer = np.array(points)[:, objective.outer]
    size = 2 * objective.width if objective.width > 1 and objective.outer.size <= _MOST_SHARING else 1
    groups = [outer[begin : begin + size] for begin in range(0, len(outer), size)]
    return [end for ends in results_or_raise(executor.map(_run_group, objective, groups, "starts")) for end in ends]


def search(
    objective: Objective, starts: Starts, count: int | None, executor: Executor, first: np.ndarray | None = None
) -> Optimum:
    """With `count` unset, batches are added until enough starts agree on the best, and then starts near it.

    `first` replaces the first start."""
    found: list[Descent] = []
    wanted = count or (BATCH if objective.outer.size else 1)
    while len(found) < wanted:
        points = [starts.point(n) if n or first is None else first for n in range(len(found), wanted)]
        found += _run_starts(objective, points, executor)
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
        found += _run_starts(objective, points, executor)
        ends = [descent.value for descent in found]
        if 2 * (lowest.value - min(ends)) < SAME_DEVIANCE:
            break
    return _best(objective, starts, found)


def refine(objective: Objective, starts: Starts, coarse: Optimum) -> Optimum:
    """The search on a finer version of the same model. Starts that ended together are taken on as one."""
    moved: list[Descent] = []
    points, inverse = np.array(coarse.end_points), coarse.curvature.inverse(0.1)
    places = np.where(objective.unscaled, points / coarse.curvature.scale, np.clip(points, -6, 6))
    for start, place in enumerate(places):
        together = np.flatnonzero(abs(places[:start] - place).max(axis=1, initial=0) < 0.05)
        if together.size:
            moved.append(moved[together[0]])
            continue
        objective.forget()
        is_best = _agreeing([coarse.ends[start]], coarse.value)
        moved += objective.descend(points[[start]], 1e-4, inverse if is_best else None)
    return _best(objective, starts, moved)


def _best(objective: Objective, starts: Starts, found: list[Descent]) -> Optimum:
    ends = [descent.value for descent in found]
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
        best = objective.descend(best.point[None], objective.tolerance, best.inverse)[0]
        # An optimum that the exact Hessian cannot prove may lie on a corner.
        hessian = objective.hessian if attempt < 2 else objective.differenced_hessian
        curvature = Curvature.of(hessian(best.point), objective.unscaled)
        inverse = curvature.inverse()
        gain = best.gradient @ inverse @ best.gradient / 2
        lower = _off_saddle(objective, best, curvature)
        if lower is None and gain < (1e-6 if attempt < 3 else 1e-4):
            return best.point, best.value, curvature, True
        if attempt == 11:
            break
        best = objective.descend((best.point if lower is None else lower)[None], 0.0, inverse)[0]
    return best.point, best.value, curvature, False


def _off_saddle(objective: Objective, best: Descent, curvature: Curvature) -> np.ndarray | None:
    if (curvature.values < -curvature.floor()).any():
        for length in (1, -1, 0.1, -0.1, 0.01, -0.01):
            point = best.point + length * curvature.vectors[:, 0] * curvature.scale
            if -math.inf < objective(point)[0] < best.value - 1e-7:
                return point
    return None
