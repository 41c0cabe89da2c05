"""The search for the global optimum: several starts, more when they disagree, and a proof of the best."""

import math
from dataclasses import dataclass, replace

import numpy as np

from msmodel.errors import RunError
from msmodel.inference.laplace.marginal import MANY_EFFECTS
from msmodel.inference.laplace.unbounded import UnboundedLikelihood
from msmodel.inference.numerics.descent import POLE_SLOPE, Curvature, Descent
from msmodel.inference.objective import Objective
from msmodel.inference.same_optimum import SAME_DEVIANCE, same_coordinates
from msmodel.inference.starts import Starts
from msmodel.inference.thresholds import GRADIENT_LOST, NEARLY_CERTAIN, WELL_INSIDE, saturated
from msmodel.parallel.executor import Executor, results_or_raise

BATCH, MOST_STARTS, AGREEING = 8, 48, 4
_HOPS, _MOST_ROUNDS = 16, 4
_FEW = 2
_NO_SLOPE = 2e-8
# In log-likelihood: a promised gain that proves an optimum, one that is worth having, and a difference that is a tie.
_PROVED, _GAIN, _TIED = 1e-6, 1e-4, 1e-3
_MOST_SHARING = 1000  # coefficients; each start holds a matrix of their square
_UNBOUNDED_SLOPE = 0.25  # on a link scale, at the end of a descent


@dataclass
class Optimum:
    """Start n ended at `end_points[n]`, with the value `ends[n]`, which is infinite if it failed."""

    point: np.ndarray
    value: float
    curvature: Curvature
    converged: bool
    ends: list[float]
    end_points: list[np.ndarray]
    poles: int = 0  # the starts that failed at a pole of Laplace's method

    @property
    def reached(self) -> int:
        return max(1, _agreeing(self.ends, self.value))


def _agreeing(ends: list[float], best: float) -> int:
    return sum(2 * (end - best) < SAME_DEVIANCE for end in ends)


def _run_group(objective: Objective, points: np.ndarray) -> list[Descent]:
    objective.forget()
    found = objective.descend(points)
    starts = list(range(len(found)))
    for _ in range(3):
        better = _look_again(objective, {start: found[start] for start in starts})
        found, starts = [better.get(start, end) for start, end in enumerate(found)], list(better)
    return found


def _look_again(objective: Objective, ends: dict[int, Descent]) -> dict[int, Descent]:
    """The gradient vanishes far out on a link scale, whether or not the optimum is there.

    Where it points inwards a little nearer in, the descent is brought back and goes on. Returns those that gain by it.
    """
    stuck = {start: saturated(end.point, objective.unscaled, GRADIENT_LOST) for start, end in ends.items()}
    starts = [start for start in ends if stuck[start].any()]
    if not starts:
        return {}
    points, far = np.array([ends[start].point for start in starts]), np.array([stuck[start] for start in starts])
    outwards = (
        np.sign(points) * objective.gradients(np.where(far, (GRADIENT_LOST - 1) * np.sign(points), points)) < _NO_SLOPE
    )
    suspect = np.flatnonzero((far & ~outwards).any(axis=1))
    # What each descent learnt of the other coordinates still holds.
    inverses = [np.where(far[k] | far[k, :, None], np.eye(far.shape[1]), ends[starts[k]].inverse) for k in suspect]
    if not inverses:
        return {}
    again = objective.descend(np.where(far, WELL_INSIDE * np.sign(points), points)[suspect], 1e-4, np.array(inverses))
    return {starts[k]: end for k, end in zip(suspect, again, strict=True) if end.value < ends[starts[k]].value - _GAIN}


def _run_starts(objective: Objective, points: list[np.ndarray], executor: Executor, steepest: float) -> list[Descent]:
    """Starts that can share sweeps are one task. An overflow is only an infinite value, for its own start."""
    outer = np.array(points)[:, objective.outer]
    size = 2 * objective.width if objective.width > 1 and objective.outer.size <= _MOST_SHARING else 1
    groups = [outer[begin : begin + size] for begin in range(0, len(outer), size)]
    found = [end for ends in results_or_raise(executor.map(_run_group, objective, groups, "starts")) for end in ends]
    is_approximate = objective.outer.size < objective.program.inputs
    poles = [is_approximate and end.ends_steeply(objective.unscaled, steepest) for end in found]
    if all(pole or math.isinf(end.value) for end, pole in zip(found, poles, strict=True)):
        return found
    return [replace(end, value=math.inf, at_pole=True) if pole else end for end, pole in zip(found, poles, strict=True)]


def _first_batch(objective: Objective, starts: Starts) -> int:
    """A regression with many random effects is costly, and seldom has two optima. If starts disagree, more follow."""
    if not objective.outer.size:
        return 1
    many_effects = objective.program.inputs - objective.outer.size >= MANY_EFFECTS
    return _FEW if many_effects and starts.is_plain else BATCH


def search(
    objective: Objective,
    starts: Starts,
    count: int | None,
    executor: Executor,
    first: np.ndarray | None = None,
    past_unbounded: bool = False,
) -> Optimum:
    """With `count` unset, batches are added until enough starts agree on the best, and then starts near it.

    `first` replaces the first start. With `past_unbounded`, a start that finds no bound only fails."""
    found: list[Descent] = []
    wanted = count or _first_batch(objective, starts)
    steepest = _UNBOUNDED_SLOPE if past_unbounded else POLE_SLOPE
    while len(found) < wanted:
        points = [starts.point(n) if n or first is None else first for n in range(len(found), wanted)]
        found += _run_starts(objective, points, executor, steepest)
        ends = [descent.value for descent in found]
        if any(descent.unbounded for descent in found) and not (past_unbounded and math.isfinite(min(ends))):
            raise UnboundedLikelihood
        agreeing = _agreeing(ends, min(ends))
        if count is None and wanted < MOST_STARTS and agreeing < (wanted if wanted <= BATCH else AGREEING):
            wanted += BATCH
    for _ in range(_MOST_ROUNDS if count is None and math.isfinite(min(ends)) else 0):
        # A rare optimum often differs from the common one in a few coefficients only, which end on a boundary.
        lowest = min(found, key=lambda descent: descent.value)
        on_boundary = saturated(lowest.point, objective.unscaled, NEARLY_CERTAIN).any()
        if _agreeing(ends, lowest.value) == len(ends) and (starts.is_plain or not on_boundary):
            break
        points = [starts.near(objective, lowest.point, len(found) + n) for n in range(_HOPS)]
        found += _run_starts(objective, points, executor, steepest)
        ends = [descent.value for descent in found]
        if 2 * (lowest.value - min(ends)) < SAME_DEVIANCE:
            break
    optimum = _best(objective, starts, found)
    return replace(optimum, poles=0) if past_unbounded else optimum


def refine(objective: Objective, starts: Starts, coarse: Optimum) -> Optimum:
    """The search on a finer version of the same model. Starts that ended together are taken on as one."""
    moved: list[Descent] = []
    points, inverse = np.array(coarse.end_points), coarse.curvature.inverse(0.1)
    for start, point in enumerate(points):
        together = np.flatnonzero(same_coordinates(points[:start], point, objective.unscaled, coarse.curvature.scale))
        if together.size:
            moved.append(moved[together[0]])
            continue
        if coarse.poles and not _agreeing([coarse.ends[start]], coarse.value):  # it would only meet them again
            moved.append(Descent(points[start], math.inf, np.zeros(len(point)), inverse, at_pole=True))
            continue
        objective.forget()
        is_best = _agreeing([coarse.ends[start]], coarse.value)
        moved += objective.descend(points[[start]], 1e-4, inverse if is_best else None)
    return _best(objective, starts, moved)


def _best(objective: Objective, starts: Starts, found: list[Descent]) -> Optimum:
    ends = [descent.value for descent in found]
    # Of equally good ends the nearest to the `start` values is kept, or else the earliest, so that rounding does not
    # choose which hidden class is which.
    tied = [descent for descent in found if descent.value < min(ends) + _TIED]
    best = min(tied, key=lambda descent: starts.distance(objective, descent.point), default=None)
    if best is None:
        raise RunError(
            "the likelihood is zero or undefined at every start; give `start` values, or bound the parameters"
        )
    if len(found) > 1:  # what they left behind depends on which worker ran which
        objective.forget()
    poles = sum(descent.at_pole for descent in found)
    return Optimum(*_polish(objective, best), ends, [descent.point for descent in found], poles)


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
        if lower is None and gain < (_PROVED if attempt < 3 else _GAIN):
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
