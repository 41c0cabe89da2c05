"""What `fit` minimises: minus the log-likelihood, with hierarchical effects integrated out by Laplace's method."""

import functools
from collections.abc import Generator
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.errors import RunError
from msmodel.inference.laplace.unbounded import Spike, watched
from msmodel.inference.numerics.bfgs import Rules
from msmodel.inference.numerics.descent import Curvature, Descent, descend_all, hessian
from msmodel.inference.numerics.sparse_covariance import Spread
from msmodel.tape import Program, SecondOrder

if TYPE_CHECKING:
    from msmodel.inference.laplace.approximation import Integral

MANY_EFFECTS = 200
T = TypeVar("T")
# It yields each point at which it needs the objective, is sent the value and gradient there, and ends with a result.
Search = Generator[np.ndarray, tuple[float, np.ndarray], T]


class Objective:
    noise = 1e-14  # the relative error of a value
    step = 1e-5  # for differences of the gradient
    tolerance = 1e-7  # the gradient at an optimum
    enough = 0.0  # a gain too small to go on for

    def __init__(self, program: Program, unscaled: np.ndarray) -> None:
        self.program, self.unscaled = program, unscaled
        self.outer = np.arange(len(unscaled))
        self.width = program.points_at_once

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradients = self.at_each(point[None])
        return float(values[0]), gradients[0]

    def at_each(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values and gradients. `width` points cost little more than one."""
        values, gradients = self.program.at_each(points)
        return -values, -gradients

    def values(self, points: np.ndarray) -> np.ndarray:
        return -self.program.totals(points)

    def gradients(self, points: np.ndarray) -> np.ndarray:
        return self.at_each(points)[1]

    def hessian(self, point: np.ndarray) -> np.ndarray:
        matrix = -SecondOrder(self.program).hessian(point)
        return matrix if np.isfinite(matrix).all() else self.differenced_hessian(point)

    def differenced_hessian(self, point: np.ndarray) -> np.ndarray:
        """Unlike the exact one, this sees the corner of a `min`, `max` or `abs` as a steep curve."""
        steps = self.step * (1 + self.unscaled * abs(point))
        matrix = hessian(self.gradients, point, steps, np.arange(len(point)))
        # In the data's units a step can be far too long, which the curvature that it finds gives away.
        for _ in range(2):
            shorter = 100 * self.step / np.sqrt(np.maximum(np.nan_to_num(abs(np.diag(matrix))), 1e-300))
            again = np.flatnonzero(self.unscaled & (shorter < steps / 2))
            steps[again] = shorter[again]
            matrix[again] = hessian(self.gradients, point, steps[again], again) if again.size else matrix[again]
        return matrix

    def descend(self, points: np.ndarray, tolerance: float = 1e-4, inverse: np.ndarray | None = None) -> list[Descent]:
        """From each point, until no partial derivative exceeds `tolerance`."""
        rules = Rules(self.outer.size, self.unscaled, tolerance, self.enough, self.noise)
        return descend_all(self.at_each, points, rules, self.width, inverse)

    def run_together(self, searches: list[Search[T]]) -> list[T]:
        """Their results. `width` of them at a time share each sweep."""
        results: dict[int, T] = {}
        answers: dict[int, Any] = {}
        while len(results) < len(searches):
            points: dict[int, np.ndarray] = {}
            while answers or (len(points) < self.width and len(results) + len(points) < len(searches)):
                place, answer = answers.popitem() if answers else (len(results) + len(points), None)
                try:
                    points[place] = searches[place].send(answer)  # type: ignore[arg-type]
                except StopIteration as end:
                    results[place] = end.value
            if points:
                values, gradients = self.at_each(np.array(list(points.values())))
                answers = dict(zip(points, zip(values.tolist(), gradients, strict=True), strict=True))
        return [results[place] for place in range(len(searches))]

    def forget(self) -> None:
        """Drops what earlier calls left behind, so that a start does not depend on those before it."""

    def complete(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, Spread]:
        """All the coordinates at a point; their derivatives by it; and their covariance given it."""
        return point, np.eye(len(point)), Spread.none()


class Laplace(Objective):
    """`first` holds the values of the latent coordinates from which the search for their mode begins.

    `free_states` is how many first values of latent states are coefficients (see spikes.py).
    """

    noise = 1e-11
    step = 1e-3
    tolerance = 1e-6
    enough = 1e-10

    def __init__(
        self, program: Program, unscaled: np.ndarray, latent: np.ndarray, first: np.ndarray, free_states: int = 0
    ) -> None:
        super().__init__(program, unscaled[~latent])
        self.latent, self.first, self.free_states = latent, first, free_states
        self.outer, self.inner, self.width = np.flatnonzero(~latent), np.flatnonzero(latent), 1

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_integral"}

    @functools.cached_property
    def _integral(self) -> "Integral":
        from msmodel.inference.laplace.approximation import Integral
        from msmodel.inference.laplace.colouring import SparseHessian

        return Integral(self.program, SparseHessian(SecondOrder(self.program), self.inner), self.latent, self.first)

    def at_each(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = np.empty(len(points)), np.empty(points.shape)
        with np.errstate(all="ignore"):
            for place, point in enumerate(points):
                values[place], gradients[place] = self._integral.value_and_gradient(point)
        return values, gradients

    def values(self, points: np.ndarray) -> np.ndarray:
        return np.array([self._integral.value(point) for point in points])

    def hessian(self, point: np.ndarray) -> np.ndarray:
        """The exact one would need fourth derivatives."""
        return self.differenced_hessian(point)

    def descend(self, points: np.ndarray, tolerance: float = 1e-4, inverse: np.ndarray | None = None) -> list[Descent]:
        """A descent that falls into a spike ends as one that failed."""
        size, found = self.outer.size, []
        rules = Rules(size, self.unscaled, tolerance, self.enough, self.noise)
        if not self.free_states:
            if inverse is not None or len(points) > 1 or self.inner.size < MANY_EFFECTS:
                return super().descend(points, tolerance, inverse)
            rules = rules._replace(enough=max(self.enough, tolerance / 10))  # the best end is polished later
            return descend_all(self.at_each, points, rules, 1, self._first_inverse(points[0]))
        inverses = [None] * len(points) if inverse is None else np.broadcast_to(inverse, (len(points), size, size))
        for point, own in zip(points, inverses, strict=True):
            try:
                found += descend_all(watched(self.at_each, self.unscaled, self.free_states), point[None], rules, 1, own)
            except Spike:
                found.append(Descent(point, np.inf, np.full(size, np.nan), np.eye(size), in_spike=True))
        return found

    @np.errstate(all="ignore")
    def _first_inverse(self, point: np.ndarray) -> np.ndarray | None:
        """The deviation of thousands of effects curves far more steeply than the rest, which BFGS is slow to learn."""
        matrix = self._integral.rough_hessian(point)
        return None if matrix is None else Curvature.of(matrix, self.unscaled).inverse(1.0)

    def forget(self) -> None:
        self._integral.forget()

    def complete(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, Spread]:
        return self._integral.complete(point)


def marginal_objective(compiled: Compiled, program: Program, near: np.ndarray | None = None) -> Objective:
    """`near` is a point whose hierarchical effects are a better first guess than the model's own."""
    if compiled.latent.any():
        first = _first_guess(compiled, program) if near is None else near
        free = sum(own.parameter in compiled.model.first_values and not own.latent for own in compiled.coordinates)
        return Laplace(program, compiled.unscaled, compiled.latent, first, free)
    return Objective(program, compiled.unscaled)


def _first_guess(compiled: Compiled, program: Program) -> np.ndarray:
    """Latent counts start at 1. Where the data rule that out, as `count ~ binomial(N, p)` does, they start larger."""
    safe = compiled.start_hints.safe_point
    sizes = [place for places, logged in compiled.start_hints.levels if logged for place in places.tolist()]
    if not compiled.latent[sizes].any():
        return safe
    points = np.tile(safe, (16, 1))
    points[:, sizes] += np.arange(16)[:, None]
    return points[np.argmax(np.isfinite(program.totals(points)))]


def completed(objective: Objective, outer: np.ndarray) -> np.ndarray | None:
    """With the hierarchical effects. Far from the optimum, a mode that a search once found may not be found again."""
    try:
        return objective.complete(outer)[0]
    except RunError:
        return None
