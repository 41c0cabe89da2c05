"""Minus the log of the likelihood with its latent coordinates integrated out, by Laplace's method.

Let f(θ, u) be minus the log of the joint density, û its minimum for given θ, and H its Hessian by u there. Then

    value      f + ½ log det (H / 2π)
    gradient   G[θ] - f[θu] H⁻¹ G[u],  where G is the gradient of that value by θ and u, as if they were unrelated

The second term is the effect of û moving with θ. G needs the derivative of log det H, which is the sum over H's entries
of each entry's derivative times the same entry of H⁻¹. So H⁻¹ is needed only where H is not 0 (SparseCovariance), and
the whole costs a few sweeps of the tape (see colouring.py) and a sparse factorisation, which QDLDL does.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import qdldl

from msmodel.errors import RunError
from msmodel.inference.marginal.colouring import SparseHessian
from msmodel.inference.numerics.sparse_covariance import SparseCovariance
from msmodel.tape import Program

_MOST_STEPS, _MOST_FROM_NEARBY = 200, 25  # a search that takes longer than the second has stepped too far
_LEAST_DAMPING = 1e-12  # of the diagonal, which with a small deviation is far above the curvature along the valley


@dataclass
class Evaluation:
    """All the coordinates, with f and its gradient there. The value is infinite if either is undefined."""

    point: np.ndarray
    value: float
    gradient: np.ndarray


class LaplaceApproximation:
    """Each search for the mode begins where the last one ended, or at `first`, a point of all the coordinates."""

    def __init__(self, program: Program, hessian: SparseHessian, latent: np.ndarray, first: np.ndarray) -> None:
        self.program, self.hessian, self.first = program, hessian, first
        self.outer, self.inner = np.flatnonzero(~latent), np.flatnonzero(latent)
        self._on_diagonal = hessian.rows == hessian.columns
        self._matrix = hessian.pattern.copy()
        self._matrix.data[:] = self._on_diagonal
        self._solver = qdldl.Solver(self._matrix, upper=True)
        self._last: Evaluation | None = None
        self._factored = False  # whether the solver holds H at `_last`

    def forget(self, near: np.ndarray | None = None) -> None:
        self._last, self._factored = None if near is None else self._at(near[self.outer], near[self.inner]), False

    def value(self, outer: np.ndarray) -> float:
        mode = self._mode(outer)
        return math.inf if mode is None else mode.value + np.log(self._covariance.diagonal / (2 * np.pi)).sum() / 2

    def value_and_gradient(self, outer: np.ndarray) -> tuple[float, np.ndarray]:
        mode = self._mode(outer)
        if mode is None:
            return math.inf, np.full(len(outer), np.nan)
        covariances = self._covariance.selected[self._places]
        total = mode.gradient - self.hessian.gradient(mode.point, np.where(self._on_diagonal, 0.5, 1) * covariances)
        direction = np.zeros((len(total), 1))
        direction[self.inner, 0] = self._solver.solve(total[self.inner])
        through_mode = self.hessian.derivatives.hessian_times(mode.point, direction)[self.outer, 0]
        # The search stopped just short of the mode, which this corrects to first order.
        return self.value(outer) - direction[:, 0] @ mode.gradient, total[self.outer] + through_mode

    def required(self, outer: np.ndarray) -> Evaluation:
        mode = self._mode(outer, is_required=True)
        if mode is None:
            raise RunError(
                "the hierarchical effects have no clear mode at these values, which Laplace's method needs; use"
                " `sample`"
            )
        return mode

    def complete(self, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray, SparseCovariance]:
        mode = self.required(outer)
        derivatives = np.zeros((len(mode.point), len(outer)))
        derivatives[self.outer] = np.eye(len(outer))
        mixed = self.hessian.derivatives.hessian_times(mode.point, derivatives)[self.inner]
        for column in range(len(outer)):
            derivatives[self.inner, column] = self._solver.solve(np.ascontiguousarray(mixed[:, column]))
        return mode.point.copy(), derivatives, self._covariance

    def normal_at(self, outer: np.ndarray) -> tuple[np.ndarray, SparseCovariance] | None:
        """All the coordinates at the mode, and the inverse of H there."""
        mode = self._mode(outer)
        return None if mode is None else (mode.point, self._covariance)

    def rough_hessian(self, outer: np.ndarray) -> np.ndarray | None:
        """That of f(θ, û), which leaves out log det H. It is near the whole where the data tell each effect well."""
        if self._mode(outer) is None:
            return None
        point, derivatives, _ = self.complete(outer)
        matrix = -self.hessian.derivatives.hessian_times(point, derivatives)[self.outer]
        return matrix if np.isfinite(matrix).all() else None

    @functools.cached_property
    def _places(self) -> np.ndarray:
        return self._covariance.places(self.inner[self.hessian.rows], self.inner[self.hessian.columns])

    def _at(self, outer: np.ndarray, effects: np.ndarray) -> Evaluation:
        point = np.empty(self.program.inputs)
        point[self.outer], point[self.inner] = outer, effects
        value, gradient = self.program(point)
        return Evaluation(point, -value if math.isfinite(value + gradient.sum()) else math.inf, -gradient)

    @np.errstate(all="ignore")
    def _mode(self, outer: np.ndarray, is_required: bool = False) -> Evaluation | None:
        """Leaves H at the mode in the solver and in `_covariance`."""
        last = self._last
        if last is not None and self._factored and np.array_equal(last.point[self.outer], outer):
            return last
        starts = [self._at(outer, self.first[self.inner])]
        if last is not None:
            starts.append(self._at(outer, last.point[self.inner]))
        here = min(starts, key=lambda index: index.value)
        if self._factored and here is not starts[0]:
            here = self._reuse_factor(here)
        steps = _MOST_STEPS if is_required or last is None else _MOST_FROM_NEARBY
        mode = self._newton(here, steps) if math.isfinite(here.value) else None
        self._last, self._factored = mode or last, mode is not None
        return mode

    def _newton(self, here: Evaluation, steps: int) -> Evaluation | None:
        """Where f is not convex, H's diagonal is raised until the step leads down."""
        damping, gain_before = 0.0, math.inf
        for _ in range(steps):
            entries = -self.hessian.entries(here.point)
            if not np.isfinite(entries).all():
                return None
            damping = (
                0.0 if self._factor(entries, 0.0) else self._damped(entries, max(_LEAST_DAMPING, damping / 30 or 1e-6))
            )
            if math.isinf(damping):
                return None
            step, gain = self._step(here)
            at_rounding = gain_before / 4 < gain < 1e-8
            if gain < self._close_enough or at_rounding:
                return None if damping else here
            there = self._line_search(here, step, gain, extend=damping > 0)
            # With a deviation near 0, the step that is left can be below the last digit of the effects.
            if there is None or (gain > 1e-8 and there.value == here.value):
                return None
            here, gain_before = there if damping else self._reuse_factor(there), gain
        return None

    @property
    def _close_enough(self) -> float:
        """Tight, since log det H errs in proportion to the distance from the mode, and not to its square."""
        return 1e-17 * len(self.inner)

    def _step(self, here: Evaluation) -> tuple[np.ndarray, float]:
        """Newton's step by the present factor, and twice the gain that it promises."""
        gradient = here.gradient[self.inner]
        step = -self._solver.solve(gradient)
        return step, float(-step @ gradient)

    def _moved(self, here: Evaluation, step: np.ndarray) -> Evaluation:
        return self._at(here.point[self.outer], here.point[self.inner] + step)

    def _line_search(self, here: Evaluation, step: np.ndarray, gain: float, extend: bool) -> Evaluation | None:
        """Far up an exponential, Newton's steps are all of length 1, so a step that does well is also doubled."""
        rounding = 1e-13 * abs(here.value) + 1e-12
        for halvings in range(60):
            there = self._moved(here, step)
            if there.value <= here.value - 1e-4 * gain + rounding or (gain < 1e-8 and there.value < math.inf):
                extend = not halvings and (extend or here.value - there.value > 0.6 * gain > 1)
                while extend and (farther := self._moved(there, step)).value < there.value:
                    there, step = farther, 2 * step
                return there
            # In a narrow valley that curves, a good step ends up the side, and one more brings it down again.
            if there.value < math.inf and (back := self._moved(there, self._step(there)[0])).value < here.value:
                return back
            step, gain = step / 2, gain / 2
        return None

    def _reuse_factor(self, here: Evaluation) -> Evaluation:
        """Steps by an old factor cost only a gradient each. They are taken for as long as they close in quickly."""
        step, gain = self._step(here)
        while gain > self._close_enough / 10:
            there = self._moved(here, step)
            if not there.value <= here.value + 1e-13 * abs(here.value):
                break
            here, before = there, gain
            step, gain = self._step(here)
            if not gain < before / 8:
                break
        return here

    def _damped(self, entries: np.ndarray, damping: float) -> float:
        while damping < 1e12:
            if self._factor(entries, damping):
                return damping
            damping *= 10
        return math.inf

    def _factor(self, entries: np.ndarray, damping: float) -> bool:
        """Returns whether the matrix is positive definite."""
        self._matrix.data[:] = entries
        if damping:
            sizes = abs(entries[self._on_diagonal])
            self._matrix.data[self._on_diagonal] += damping * np.maximum(sizes, 1e-3 * sizes.mean() + 1e-300)
        self._solver.update(self._matrix, upper=True)
        lower, diagonal, order = self._solver.factors()
        self._covariance = SparseCovariance.from_lists(
            self.inner[order], lower.indptr, lower.indices, lower.data, diagonal
        )
        return bool((diagonal > 0).all())
