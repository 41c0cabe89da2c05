"""Exact second and third derivatives of a program's weighted sum."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from msmodel.tape import tangents
from msmodel.tape.layout import cones, fold_sums, joined, mark_linear
from msmodel.tape.operations import PATH, SUM
from msmodel.tape.program import Program
from msmodel.tape.tangents import Across, Along, Expansion


class SecondOrder:
    """It keeps working memory of its own, so each thread needs one. Directions are the columns of inputs × count."""

    def __init__(self, program: Program) -> None:
        self.program, self._layout = program, program.layout
        self._underflows: bool | None = None  # at the point last expanded about

    def __reduce__(self) -> tuple[Any, ...]:
        return SecondOrder, (self.program,)

    @functools.cached_property
    def _at(self) -> Expansion:
        return Expansion.of(self._layout)

    @functools.cached_property
    def _along(self) -> Along:
        return Along.of(self._layout, self.program.width)

    @functools.cached_property
    def _across(self) -> Across:
        return Across.of(self._layout, self.program.width)

    @functools.cached_property
    def _curved(self) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """The nodes to sweep, and the roots with their weights. The last sums have no curvature, and are left out."""
        layout = self._layout
        if layout.is_streamed:
            return layout.shared, (layout.outputs, self.program.weights)
        constants = layout.new_values(np.full(layout.size, np.nan))
        constants[np.isinf(constants)] = np.nan
        weights, needed = np.bincount(layout.outputs, self.program.weights, layout.size), np.zeros(layout.size, bool)
        fold_sums(layout.code, constants, weights, needed)
        roots = np.flatnonzero(needed & layout.varies & (weights != 0))
        return layout.shared[needed[layout.shared]], (roots.astype(np.uint32), weights[roots])

    @functools.cached_property
    def _in_logs(self) -> "SecondOrder":
        return SecondOrder(self.program.in_logs)

    def hessian(self, point: np.ndarray) -> np.ndarray:
        return self.hessian_times(point, np.eye(self.program.inputs))

    def hessian_times(self, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
        if self._expand(point):
            return self._in_logs.hessian_times(point, directions)
        products = np.empty(directions.shape)
        for part in self._batches(directions):
            self._aim(self._along, directions[:, part])
            if self._sweep(None):
                return self._in_logs.hessian_times(point, directions)
            products[:, part] = self._of_inputs(self._along.adjoint_tangents)[:, : part.stop - part.start]
        return products

    def curvature_gradient(self, point: np.ndarray, vs: np.ndarray, ws: np.ndarray) -> np.ndarray:
        """The gradient of the sum of w' H v over the columns v of `vs` and w of `ws`, which are held constant."""
        if self._expand(point):
            return self._in_logs.curvature_gradient(point, vs, ws)
        gradient = self._across.cross_adjoints[: self.program.inputs]
        gradient[:] = 0
        for part in self._batches(vs):
            self._aim(self._along, vs[:, part])
            self._aim(self._across.along, ws[:, part])
            if self._sweep(self._across):
                return self._in_logs.curvature_gradient(point, vs, ws)
        return gradient.copy()

    def interactions(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sets of the `chosen` inputs, as (members, bounds). Two that share no set have a second derivative of 0.

        The outputs are followed down through sums for as long as those are linear in the chosen inputs. Each product
        or function that is met there gives one set: the chosen inputs that it depends on.
        """
        code, size = self._layout.code, self._layout.size
        kept = np.zeros(size, bool)
        kept[chosen] = True
        moves, linear = kept.copy(), np.zeros(size, bool)
        linear[self._layout.outputs] = True
        mark_linear(code, moves, linear)
        is_sum = (code.op == SUM) | (code.op == PATH)
        functions = np.flatnonzero(linear & moves & ~is_sum & ~kept)
        owners = np.repeat(np.arange(size), np.diff(code.start))
        products = (linear & is_sum)[owners] & moves[code.left] & moves[code.right]
        roots = np.concatenate([functions, np.column_stack([code.left[products], code.right[products]]).ravel()])
        bounds = np.concatenate([np.arange(functions.size), np.arange(functions.size, roots.size + 1, 2)])
        return joined(cones(code, roots, bounds, moves, kept))

    def _expand(self, point: np.ndarray) -> bool:
        """Returns whether a PATH is too small."""
        inputs = self._at.values[: self.program.inputs]
        if self._underflows is None or not np.array_equal(inputs, point):
            inputs[:] = point
            self._underflows = tangents.expand(self._layout.code, self._curved[0], self._at)
        return self._underflows

    def _batches(self, directions: np.ndarray) -> Iterator[slice]:
        count, width = directions.shape[1], self.program.width
        return (slice(begin, min(begin + width, count)) for begin in range(0, count, width))

    def _of_inputs(self, memory: np.ndarray) -> np.ndarray:
        return memory[: self.program.inputs].reshape(self.program.inputs, self.program.width)

    def _aim(self, along: Along, directions: np.ndarray) -> None:
        lanes = self._of_inputs(along.tangents)
        lanes[:, : directions.shape[1]] = directions
        lanes[:, directions.shape[1] :] = 0
        self._of_inputs(along.adjoint_tangents)[:] = 0

    def _sweep(self, across: Across | None) -> bool:
        layout = self._layout
        return tangents.run_tangents(layout.code, *self._curved, layout.stream, self._at, self._along, across)
