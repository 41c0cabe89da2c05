"""Profile-likelihood limits: the values of a quantity at which the best deviance has risen by 3.84 ĉ."""

import math
from dataclasses import dataclass

import numpy as np

from msmodel.compile.tape import Program
from msmodel.inference.objective import Objective
from msmodel.inference.optimise import Curvature, descend
from msmodel.inference.scales import from_link, to_link
from msmodel.inference.uncertainty import Z

_FARTHEST = 16.0  # on the link scale of a bounded quantity; past it the limit is the bound


@dataclass
class Surface:
    """The likelihood about its optimum. `full` also holds the hierarchical effects."""

    objective: Objective
    full: np.ndarray
    value: float
    curvature: Curvature
    chat: float


@dataclass
class Target:
    program: Program
    bounds: tuple[float, float]
    se: float | None


@dataclass
class Limits:
    """`fall` is by how much the deviance was seen to fall below the optimum's; `ends` are the points at the limits."""

    lower: float
    upper: float
    fall: float
    ends: list[np.ndarray]


def profile_limits(surface: Surface, target: Target) -> Limits:
    profile = _Profile(surface, target)
    return Limits(profile.limit(-1), profile.limit(1), -2 * min(0.0, profile.lowest), profile.ends)


class _Profile:
    """A penalty pulls the quantity towards a goal. Wherever that ends is exactly a point of the profile."""

    def __init__(self, surface: Surface, target: Target) -> None:
        self.surface, self.target, self.objective = surface, target, surface.objective
        self.objective.forget()
        self.optimum = surface.full[self.objective.outer]
        self.centre, slope = (float(x[0]) for x in to_link(target.program.values(surface.full), *target.bounds))
        self.unit = 1.0 if target.se is None else target.se * slope
        self.unit = min(self.unit, 1.0) if np.isfinite(target.bounds).any() else self.unit
        self.inverse = surface.curvature.inverse(0.1)
        self.lowest = 0.0
        self.ends: list[np.ndarray] = []

    def _link(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        full = self.surface.full.copy()
        full[self.objective.outer] = point
        value, gradient = self.target.program(full)
        link, slope = to_link(value, *self.target.bounds)
        with np.errstate(invalid="ignore"):
            return float(link), slope * gradient[self.objective.outer]

    def _pull(self, goal: float, start: np.ndarray) -> tuple[float, float, np.ndarray]:
        """The link value reached, the root of the rise in scaled deviance there, and the point."""
        objective = self.objective
        stiffness = 50 * self.surface.chat / self.unit**2

        def pulled(point: np.ndarray) -> tuple[float, np.ndarray]:
            (value, gradient), (link, slope) = objective(point), self._link(point)
            with np.errstate(invalid="ignore"):
                return value + stiffness * (link - goal) ** 2 / 2, gradient + stiffness * (link - goal) * slope

        # Other estimates on a boundary must be free to leave it.
        inward = np.where(objective.unscaled, start, np.clip(start, -9, 9))
        start = min((inward, start), key=lambda x: np.nan_to_num(pulled(x)[0] - 5 * (x is inward), nan=np.inf))
        slope = np.nan_to_num(self._link(start)[1])
        moved = self.inverse @ slope
        inverse = self.inverse - np.outer(moved, moved) / (1 / stiffness + slope @ moved)
        found = descend(pulled, start, objective.unscaled, 1e-4, inverse, objective.noise)
        rise = objective(found.point)[0] - self.surface.value if math.isfinite(found.value) else math.inf
        self.lowest = min(self.lowest, rise)
        return self._link(found.point)[0], math.sqrt(2 * max(rise, 0) / self.surface.chat), found.point

    def limit(self, side: int) -> float:
        bound = self.target.bounds[side > 0]
        bounded = math.isfinite(bound)
        if bounded and side * self.centre > 6.9 and self.target.se is None:
            return bound
        on_boundary = self.target.se is None and abs(self.centre) > 6.9 and np.isfinite(self.target.bounds).any()
        inside = (max(-_FARTHEST, min(_FARTHEST, self.centre)) if on_boundary else self.centre, 0.0)
        outside = None
        goal = -side * 3.0 if on_boundary else self.centre + side * Z * self.unit
        start, stride = self.optimum, self.unit
        for _ in range(40):
            link, height, point = self._pull(goal, start)
            if abs(height - Z) < 2e-4:
                self.ends.append(self.objective.complete(point)[0])
                break
            if height < Z:
                if bounded and side * link > max(_FARTHEST, side * self.centre + 5):
                    return bound
                inside, start = (goal, height), point
            else:
                outside = (goal, height)
            if outside is None:
                stride *= 2
                guess = (goal - self.centre) * (Z / max(height, 1e-9) - 1) * 1.05
                goal += side * (stride if on_boundary else min(stride, abs(guess)))
            elif abs(outside[0] - inside[0]) < 1e-7 * self.unit:
                break
            elif on_boundary and not inside[1]:
                # Near a boundary the deviance grows in proportion to the distance from it.
                goal -= side * min(abs(inside[0] - goal) / 2, 2 * math.log(min(height, 50) / Z) + 0.02)
            else:
                share = (Z - inside[1]) / (min(outside[1], 1e3) - inside[1])
                goal = inside[0] + min(0.98, max(0.02, share)) * (outside[0] - inside[0])
        else:
            if outside is None:
                return bound
        return float(from_link(link, *self.target.bounds))
