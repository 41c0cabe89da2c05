"""What a search minimises: minus a log-density. marginal/ has the forms for latent coordinates."""

from collections.abc import Generator
from typing import Any, TypeVar

import numpy as np

from msmodel.errors import RunError
from msmodel.inference.numerics.bfgs import Rules
from msmodel.inference.numerics.descent import Descent, descend_all, hessian
from msmodel.inference.numerics.sparse_covariance import SparseCovariance
from msmodel.tape import Program, SecondOrder

T = TypeVar("T")
# It yields each point at which it needs the objective, is sent the value and gradient there, and ends with a result.
Search = Generator[np.ndarray, tuple[float, np.ndarray], T]


class Objective:
    noise = 1e-14  # the relative error of a value
    step = 1e-5  # for differences of the gradient
    tolerance = 1e-7  # the gradient at an optimum
    enough = 0.0  # a gain too small to go on for
    has_poles = False  # it is an approximation that may fall without limit, where the true one does not

    def __init__(self, program: Program, unscaled: np.ndarray) -> None:
        self.program, self.unscaled = program, unscaled
        self.outer = np.arange(len(unscaled))
        self.width = program.points_at_once
        self.scales = np.ones(len(unscaled))  # a natural step for each coefficient, which a search may set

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
        steps = self.step * (self.scales + self.unscaled * abs(point))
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
        return self._descend(points, Rules(self.outer.size, self.unscaled, tolerance, self.enough, self.noise), inverse)

    def _descend(self, points: np.ndarray, rules: Rules, inverse: np.ndarray | None) -> list[Descent]:
        """In units of `scales`, since steps of about 1 suit neither millions nor millionths."""
        scales = self.scales
        if (scales == 1).all():
            return descend_all(self.at_each, points, rules, self.width, inverse)

        def scaled(trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values, gradients = self.at_each(trials * scales)
            return values, gradients * scales

        squares = np.outer(scales, scales)
        ends = descend_all(scaled, points / scales, rules, self.width, None if inverse is None else inverse / squares)
        return [Descent(end.point * scales, end.value, end.gradient / scales, end.inverse * squares) for end in ends]

    def run_together(self, searches: list[Search[T]]) -> list[T]:
        """Their results. `width` of them at a time share each sweep."""
        results: dict[int, T] = {}
        answers: dict[int, Any] = {}
        while len(results) < len(searches):
            points: dict[int, np.ndarray] = {}
            while answers or (len(points) < self.width and len(results) + len(points) < len(searches)):
                index, answer = answers.popitem() if answers else (len(results) + len(points), None)
                try:
                    points[index] = searches[index].send(answer)  # type: ignore[arg-type]
                except StopIteration as end:
                    results[index] = end.value
            if points:
                values, gradients = self.at_each(np.array(list(points.values())))
                answers = dict(zip(points, zip(values.tolist(), gradients, strict=True), strict=True))
        return [results[index] for index in range(len(searches))]

    def forget(self, near: np.ndarray | None = None) -> None:
        """Drops what earlier calls left behind, so that a start does not depend on those before it.

        `near` is a point of all the coordinates, whose latent values are then the next guess.
        """

    def point_at(self, point: np.ndarray) -> np.ndarray:
        """All the coordinates, with the latent ones."""
        return point

    def complete(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, SparseCovariance]:
        """All the coordinates at a point; their derivatives by it; and their covariance given it."""
        return point, np.eye(len(point)), SparseCovariance.none()


def completed(objective: Objective, outer: np.ndarray) -> np.ndarray | None:
    """With the hierarchical effects. Far from the optimum, a mode that a search once found may not be found again."""
    try:
        return objective.point_at(outer)
    except RunError:
        return None
