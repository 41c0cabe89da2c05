"""The search for the global optimum: several starts, more when they disagree, and a proof of the best."""

import math
from dataclasses import dataclass, replace

import numpy as np

from msmodel.errors import RunError
from msmodel.inference.marginal.laplace import MANY_EFFECTS
from msmodel.inference.numerics.descent import Curvature, Descent
from msmodel.inference.objective import Objective, completed
from msmodel.inference.same_optimum import SAME_DEVIANCE, same_coordinates
from msmodel.inference.starts.points import Starts
from msmodel.inference.thresholds import GRADIENT_LOST, NEARLY_CERTAIN, WELL_INSIDE, saturated
from msmodel.parallel.executor import Executor, results_or_raise

BATCH, MOST_STARTS, AGREEING = 8, 48, 4
_HOPS, _MOST_ROUNDS = 16, 4
_FEW = 2
_SPIKE_DEPTH = 11.0  # a fall in the logarithm of a standard deviation; at a true boundary a descent ends sooner
_NO_SLOPE = 2e-8
# In log-likelihood: a promised gain that proves an optimum, one that is worth having, and a difference that is a tie.
_PROVED, _GAIN, _TIED = 1e-6, 1e-4, 1e-3
_MOST_SHARING = 1000  # coefficients; each start holds a matrix of their square
SPIKE = (
    "the likelihood grows without limit as the counts' standard deviation nears 0, since a free first value can equal"
    " the first count; give that a distribution, as in `x[first] ~ normal(5, 3)`"
)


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
    spikes: int = 0  # and those on which the likelihood grew without limit

    @property
    def reached(self) -> int:
        return max(1, _agreeing(self.ends, self.value))


def _agreeing(ends: list[float], best: float) -> int:
    return sum(2 * (end - best) < SAME_DEVIANCE for end in ends)


def _run_group(objective: Objective, group: tuple[np.ndarray, np.ndarray]) -> list[Descent]:
    """`group` is some starts, and `Starts.origin`."""
    objective.forget()
    found, origin = objective.descend(group[0]), group[1]
    starts = list(range(len(found)))
    for _ in range(3):
        better = _look_again(objective, {start: found[start] for start in starts}, origin)
        found, starts = [better.get(start, end) for start, end in enumerate(found)], list(better)
    return [replace(end, whole=completed(objective, end.point)) if end.value < math.inf else end for end in found]


def _look_again(objective: Objective, ends: dict[int, Descent], origin: np.ndarray) -> dict[int, Descent]:
    """The gradient vanishes far out on a link scale, whether or not the optimum is there.

    Where it points inwards a little nearer in, the descent is brought back and goes on. Returns those that gain by it.
    """
    stuck = {start: saturated(end.point - origin, objective.unscaled, GRADIENT_LOST) for start, end in ends.items()}
    starts = [start for start in ends if stuck[start].any()]
    if not starts:
        return {}
    points, far = np.array([ends[start].point for start in starts]), np.array([stuck[start] for start in starts])
    sides = np.sign(points - origin)
    outwards = sides * objective.gradients(np.where(far, origin + (GRADIENT_LOST - 1) * sides, points)) < _NO_SLOPE
    suspect = np.flatnonzero((far & ~outwards).any(axis=1))
    # What each descent learnt of the other coordinates still holds.
    inverses = [np.where(far[k] | far[k, :, None], np.eye(far.shape[1]), ends[starts[k]].inverse) for k in suspect]
    if not inverses:
        return {}
    again = objective.descend(np.where(far, origin + WELL_INSIDE * sides, points)[suspect], 1e-4, np.array(inverses))
    return {starts[k]: end for k, end in zip(suspect, again, strict=True) if end.value < ends[starts[k]].value - _GAIN}


def _run_starts(objective: Objective, starts: Starts, points: list[np.ndarray], executor: Executor) -> list[Descent]:
    """Starts that can share sweeps are one task. An overflow is only an infinite value, for its own start."""
    outer, origin = np.array(points)[:, objective.outer], starts.origin[objective.outer]
    size = 2 * objective.width if objective.width > 1 and objective.outer.size <= _MOST_SHARING else 1
    groups = [(outer[at : at + size], origin) for at in range(0, len(outer), size)]
    found = [end for ends in results_or_raise(executor.map(_run_group, objective, groups, "starts")) for end in ends]
    spikes = (
        (np.array([end.point for end in found]) < outer - _SPIKE_DEPTH) & starts.is_error_sd[objective.outer]
    ).any(axis=1)
    found = [
        replace(end, value=math.inf, at_spike=True) if spike else end for end, spike in zip(found, spikes, strict=True)
    ]
    poles = [objective.has_poles and end.ends_steeply(objective.unscaled) for end in found]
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
) -> Optimum:
    """With `count` unset, batches are added until enough starts agree on the best, and then starts near it.

    `first` replaces the first start.
    """
    found: list[Descent] = []
    objective.scales = starts.scales[objective.outer]
    wanted = count or _first_batch(objective, starts)
    while len(found) < wanted:
        points = [starts.point(n) if n or first is None else first for n in range(len(found), wanted)]
        found += _run_starts(objective, starts, points, executor)
        ends = [descent.value for descent in found]
        if all(descent.at_spike for descent in found):
            raise RunError(SPIKE)
        agreeing = _agreeing(ends, min(ends))
        if (
            count is None
            and wanted < MOST_STARTS
            and agreeing < (wanted if wanted <= BATCH and not starts.are_aimed else AGREEING)
        ):
            wanted += BATCH
    for _ in range(_MOST_ROUNDS if count is None and math.isfinite(min(ends)) else 0):
        # A rare optimum often differs from the common one in a few coefficients only, which end on a boundary.
        lowest = min(found, key=lambda descent: descent.value)
        on_boundary = saturated(lowest.point - starts.origin[objective.outer], objective.unscaled, NEARLY_CERTAIN).any()
        if starts.are_aimed or (_agreeing(ends, lowest.value) == len(ends) and (starts.is_plain or not on_boundary)):
            break
        points = [starts.near(objective, lowest.point, n) for n in range(len(found), len(found) + _HOPS)]
        found += _run_starts(objective, starts, points, executor)
        ends = [descent.value for descent in found]
        if 2 * (lowest.value - min(ends)) < SAME_DEVIANCE:
            break
    return _best(objective, starts, found)


def refine(objective: Objective, starts: Starts, coarse: Optimum) -> Optimum:
    """The search on a finer version of the same model. Starts that ended together are taken on as one."""
    moved: list[Descent] = []
    objective.scales = starts.scales[objective.outer]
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
            "the likelihood is zero or undefined at every start; bound the parameters, or in a spec give `start` values"
        )
    if len(found) > 1:  # what they left behind depends on which worker ran which
        objective.forget(best.whole)
    poles, spikes = sum(descent.at_pole for descent in found), sum(descent.at_spike for descent in found)
    return Optimum(*_polish(objective, best), ends, [descent.point for descent in found], poles, spikes)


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
