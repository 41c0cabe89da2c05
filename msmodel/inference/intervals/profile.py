"""Profile-likelihood limits: the values of a quantity at which the best deviance has risen by 3.84 ĉ.

A limit is the farthest that the quantity gets on that contour of the deviance. Quasi-Newton steps go straight there,
in some ten gradients (Venzon and Moolgavkar 1988). Where they fail, the profile is traced point by point.
"""

import math
from dataclasses import dataclass

import numpy as np

from msmodel.inference.intervals.wald import Uncertainty
from msmodel.inference.marginal.choice import marginal_objective
from msmodel.inference.numerics.descent import descend
from msmodel.inference.numerics.links import Z, from_link, one_to_link, to_link
from msmodel.inference.objective import Objective, Search, completed
from msmodel.inference.thresholds import AT_BOUND, NEAR_BOUND, NEARLY_CERTAIN, WELL_INSIDE, drawn_in, saturated
from msmodel.tape import Program
from msmodel.target.target import Target

_FARTHEST = 16.0  # on the link scale of a bounded quantity; past it the limit is the bound
_WIDEST = 3.0  # on a link scale: the largest standard error that a first step believes
_LONGEST_STEP = 4.0
_ABSURD_FALL = 25.0  # in log-likelihood below the optimum, which only a pole of Laplace's method gives
_ON_CONTOUR = 2e-4
_REMOTE, _BOUNDLESS = 30.0, 1e4  # in standard errors, each at most 1 on a link scale


@dataclass
class Surface:
    """Minus the log-likelihood about its optimum. `full` also holds the hierarchical effects."""

    objective: Objective
    full: np.ndarray
    value: float
    inverse: np.ndarray  # of the Hessian, kept within reason where that is flat
    chat: float

    @classmethod
    def of(cls, target: Target, uncertainty: Uncertainty, priors: bool) -> "Surface":
        objective = marginal_objective(target, priors, uncertainty.point)
        outer = objective.outer
        root = uncertainty.root[outer] / math.sqrt(uncertainty.chat)
        root = root / np.maximum(1, np.linalg.norm(root[~objective.unscaled], axis=0) / _WIDEST)
        flat = _WIDEST * (uncertainty.flat * uncertainty.scale[:, None])[outer]
        value = float(objective.values(uncertainty.point[None, outer])[0])
        return cls(objective, uncertainty.point, value, root @ root.T + flat @ flat.T, uncertainty.chat)

    def height(self, value: float) -> float:
        """The root of the rise in deviance over ĉ, which is 1.96 at a limit."""
        return math.sqrt(2 * max(value - self.value, 0) / self.chat) if math.isfinite(value) else math.inf


@dataclass
class Profiled:
    """`se` is None on a boundary."""

    program: Program
    bounds: tuple[float, float]
    se: float | None
    is_zero: bool = False  # it is a standard deviation that counts as 0, however large the data's units make it


@dataclass
class Limits:
    """`ends` are the points at the limits. The least deviance met was at `lowest`, `fall` below the optimum's."""

    lower: float
    upper: float
    ends: list[np.ndarray]
    fall: float
    lowest: np.ndarray


@dataclass
class _Evaluation:
    """A point, with the objective there, the quantity on its link scale, and the gradient of each."""

    point: np.ndarray
    value: float
    gradient: np.ndarray
    link: float
    slope: np.ndarray

    @property
    def finite(self) -> bool:
        return math.isfinite(self.value + self.link + self.gradient.sum() + self.slope.sum())


@np.errstate(all="ignore")  # a trial step may overflow, which only makes it a bad step
def profile_limits(surface: Surface, values: list[Profiled]) -> list[Limits | None]:
    """The searches for all the limits share the objective's sweeps. None where Laplace's method gave way."""
    surface.objective.forget()
    profiles = [_Profile(surface, profiled) for profiled in values]
    ends = surface.objective.run_together([profile.limit(side) for profile in profiles for side in (-1, 1)])
    return [profile.limits(*ends[2 * k : 2 * k + 2]) for k, profile in enumerate(profiles)]


class _LostError(Exception):
    """Far from the estimate, Laplace's approximation can be ragged, or fall without limit."""


class _Profile:
    def __init__(self, surface: Surface, profiled: Profiled) -> None:
        self.surface, self.profiled, self.objective = surface, profiled, surface.objective
        self.least, self.lowest = surface.value, surface.full
        self.approximate, self.lost = self.objective.has_poles, False
        self.centre = self._at(surface.full[self.objective.outer])
        self.bounded = bool(np.isfinite(profiled.bounds).any())
        self.on_boundary = profiled.se is None and self.bounded and abs(self.centre.link) > NEAR_BOUND
        # The side of the boundary, and a place inside it where the gradient has not vanished.
        self.outwards, self.inside = np.sign(self.centre.link), WELL_INSIDE * np.sign(self.centre.link)
        if profiled.is_zero and self.centre.link > -AT_BOUND:
            self.on_boundary, self.outwards, self.inside = True, -1, self.centre.link + AT_BOUND - WELL_INSIDE
        self.unit = 1.0  # about a standard error, on the link scale
        if profiled.se is not None:
            link_se = profiled.se * float(to_link(profiled.program.values(surface.full)[0], *profiled.bounds)[1])
            self.unit = min(link_se, 1.0) if self.bounded else link_se

    def _at(self, point: np.ndarray) -> _Evaluation:
        return self._evaluation(point, *self.objective(point))

    def _evaluation(self, point: np.ndarray, value: float, gradient: np.ndarray) -> _Evaluation:
        if self.approximate and value < self.surface.value - _ABSURD_FALL:
            raise _LostError
        full = self.surface.full.copy()
        full[self.objective.outer] = point
        quantity, slope = self.profiled.program(full)
        link, stretch = one_to_link(quantity, *self.profiled.bounds)
        if -math.inf < value < self.least:
            self.least, self.lowest = value, full
        return _Evaluation(point, value, gradient, link, stretch * slope[self.objective.outer])

    def limits(self, lower: _Evaluation | None, upper: _Evaluation | None) -> Limits | None:
        if self.lost:
            return None
        limits, ends = [], []
        for side, bound, there in zip((-1, 1), self.profiled.bounds, (lower, upper), strict=True):
            if there is None or self.escaped(there, side):
                limits.append(bound)
            else:
                limits.append(float(from_link(there.link, *self.profiled.bounds)))
            if there is not None and there.finite and (end := completed(self.objective, there.point)) is not None:
                ends.append(end)
        return Limits(limits[0], limits[1], ends, 2 * (self.surface.value - self.least), self.lowest)

    def escaped(self, there: _Evaluation, side: int) -> bool:
        """Whether the quantity has as good as reached its bound, or infinity, inside the contour."""
        beyond = 5 if math.isfinite(self.profiled.bounds[side > 0]) else _FARTHEST
        far = side * there.link > max(_FARTHEST, side * self.centre.link + beyond)
        if not self.bounded:
            far = side * (there.link - self.centre.link) > _BOUNDLESS * self.unit
        return far and self.surface.height(there.value) < Z

    def _is_stranded(self, there: _Evaluation, side: int) -> bool:
        """Where a quantity no longer matters, a climb can reach the contour by spoiling the other estimates."""
        is_remote = side * (there.link - self.centre.link) > (_FARTHEST if self.bounded else _REMOTE * self.unit)
        if self.approximate or self.on_boundary or not is_remote:
            return False
        return self.surface.height(self._pull(there.link, there.point).value) < Z - 100 * _ON_CONTOUR

    def limit(self, side: int) -> Search[_Evaluation | None]:
        """None if nothing limits the quantity on this side."""
        try:
            return (yield from self._limit(side))
        except _LostError:
            self.lost = True
            return None

    def _limit(self, side: int) -> Search[_Evaluation | None]:
        if self.on_boundary and side == self.outwards:
            return None
        # On a boundary the gradient has vanished, so the search begins a little way inside.
        start = self._pull(self.inside, self.centre.point) if self.on_boundary else self.centre
        found = yield from self._climb(start, side)
        if found is None or (not self.escaped(found, side) and self._is_stranded(found, side)):
            found = self._trace(side)
        if found is None or self.escaped(found, side):
            return found
        # For the same reason other estimates stay on their boundaries, even if leaving would let this one go farther.
        stuck = saturated(found.point, self.objective.unscaled, NEARLY_CERTAIN) & (np.diag(self.surface.inverse) > 1)
        if not stuck.any():
            return found
        freed = yield from self._climb(self._at(np.where(stuck, WELL_INSIDE * np.sign(found.point), found.point)), side)
        return freed if freed is not None and side * freed.link > side * found.link else found

    def _climb(self, here: _Evaluation, side: int) -> Search[_Evaluation | None]:
        """Each step goes to where a quadratic model of the objective puts the limit. None if they do not settle."""
        inverse, chat = self.surface.inverse, self.surface.chat
        contour = self.surface.value + chat * Z**2 / 2
        for _ in range(60 + len(here.point)):
            if self.escaped(here, side):
                return here
            if not here.finite:
                break
            room = 2 * (contour - here.value) + here.gradient @ inverse @ here.gradient
            multiplier = side * np.sqrt(max(room, 0) / (here.slope @ inverse @ here.slope))
            force = multiplier * here.slope - here.gradient
            step = inverse @ force
            if abs(here.value - contour) < _ON_CONTOUR * chat and force @ step < 1e-4 * chat:
                return here
            moved = yield from self._advance(here, step, multiplier)
            if moved is None:
                break
            length, there = moved
            change = force - (multiplier * there.slope - there.gradient)
            inverse = _updated(inverse, length * step, change, length * force)
            here = there
        return None

    def _advance(
        self, here: _Evaluation, step: np.ndarray, multiplier: float
    ) -> Search[tuple[float, _Evaluation] | None]:
        """As much of the step as lowers the Lagrangian."""
        length = min(1.0, _LONGEST_STEP / abs(step[~self.objective.unscaled]).max(initial=1e-300))
        for _ in range(8):
            point = here.point + length * step
            there = self._evaluation(point, *(yield point))
            gain = here.value - there.value + multiplier * (there.link - here.link)
            if there.finite and gain > -1e-7:
                return length, there
            length /= 3
        return None

    def _pull(self, goal: float, start: np.ndarray) -> _Evaluation:
        """A penalty pulls the quantity towards a goal. Wherever that ends is exactly a point of the profile."""
        objective = self.objective
        stiffness = 50 * self.surface.chat / self.unit**2

        def pulled(point: np.ndarray) -> tuple[float, np.ndarray]:
            there = self._at(point)
            gap = there.link - goal
            return there.value + stiffness * gap * gap / 2, there.gradient + stiffness * gap * there.slope

        # Other estimates on a boundary must be free to leave it.
        inward = drawn_in(start, objective.unscaled, AT_BOUND)
        if not np.nan_to_num(pulled(start)[0], nan=np.inf) < np.nan_to_num(pulled(inward)[0], nan=np.inf) - 5:
            start = inward
        slope = np.nan_to_num(self._at(start).slope)
        moved = self.surface.inverse @ slope
        inverse = self.surface.inverse - np.outer(moved, moved) / (1 / stiffness + slope @ moved)
        return self._at(descend(pulled, start, objective.unscaled, 1e-4, inverse, objective.noise).point)

    def _trace(self, side: int) -> _Evaluation | None:
        """Goals farther and farther out until one passes the contour, and then goals between."""
        if self.approximate and not self.on_boundary:  # too costly a search, on a surface that is not to be trusted
            raise _LostError
        inside, inside_height, start = self.centre.link, 0.0, self.centre.point
        goal, stride = inside + side * Z * self.unit, self.unit
        if self.on_boundary:
            inside, goal = min(_FARTHEST, max(-_FARTHEST, inside)), self.inside
        outside, outside_height = None, math.inf
        for _ in range(40):
            there = self._pull(goal, start)
            height = self.surface.height(there.value)
            if abs(height - Z) < _ON_CONTOUR or self.escaped(there, side):
                return there
            if height < Z:
                inside, inside_height, start = goal, height, there.point
            else:
                outside, outside_height = goal, min(height, 1e3)
            if outside is None:
                stride *= 2
                goal += side * stride
            elif abs(outside - inside) < 1e-7 * self.unit:
                break
            else:
                share = (Z - inside_height) / (outside_height - inside_height)
                goal = inside + min(0.9, max(0.1, share)) * (outside - inside)
        return None if outside is None else there


def _updated(inverse: np.ndarray, step: np.ndarray, change: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """BFGS, with Powell's damping towards the `expected` change of gradient, since a profile need not be convex."""
    seen, modelled = step @ change, step @ expected
    if seen < 0.2 * modelled:
        share = 0.8 * modelled / (modelled - seen)
        change = share * change + (1 - share) * expected
    curvature, moved = step @ change, inverse @ change
    half = np.outer(((1 + change @ moved / curvature) / 2 * step - moved) / curvature, step)
    return inverse + half + half.T
