"""The part of a tape that some outputs need, laid out to run."""

import math

import numpy as np

from msmodel.compile.tape import kernels, sweeps
from msmodel.compile.tape.builder import NodeLike, Tape

_NO_GRADIENT = np.zeros((0, 0))
_BATCH_CELLS = 4_000_000


class Values:
    """An array of nodes with many repeats, ready to be turned into numbers at a point or a batch of points."""

    def __init__(self, tape: Tape, nodes: NodeLike) -> None:
        unique, places = np.unique(nodes, return_inverse=True)
        self._program, self._places = Program(tape, unique, gradient=False), places.reshape(np.shape(nodes))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._program.values(points)[..., self._places]


class Program:
    """`slots` has one row of streamed covariates for each output, and `weights` say how the outputs add up."""

    def __init__(
        self,
        tape: Tape,
        outputs: NodeLike,
        weights: np.ndarray | None = None,
        slots: np.ndarray | None = None,
        gradient: bool = True,
    ) -> None:
        outputs = np.array(outputs, dtype=np.int64).ravel()
        size = int(tape.size[0])
        op, start = tape.op[:size], tape.start[: size + 1]
        level = sweeps.needed_levels((op, start, tape.left, tape.right), outputs, gradient)
        slots = np.zeros((0, 0)) if slots is None or not slots.size else np.ascontiguousarray(slots, dtype=float)
        constants = np.flatnonzero((level == 0) & (op == kernels.CONSTANT))
        computed = np.flatnonzero(level > 0)
        widths = np.where((op[computed] == kernels.CHAIN) & (not gradient), 1, start[computed + 1] - start[computed])
        streamed = tape.depends[computed] & kernels.ON_SLOTS > 0
        # Runs of like nodes keep the processor's branch predictions right.
        order = np.lexsort((widths, op[computed], level[computed], streamed))
        computed, widths = computed[order], widths[order]
        leaves = tape.inputs + slots.shape[1] + constants.size
        place = np.zeros(size, np.uint32)
        for code, offset in ((kernels.INPUT, 0), (kernels.SLOT, tape.inputs)):
            nodes = np.flatnonzero((level == 0) & (op == code))
            assert code == kernels.INPUT or slots.size or not nodes.size or not outputs.size
            place[nodes] = offset + tape.left[start[nodes]]
        place[constants] = np.arange(leaves - constants.size, leaves)
        place[computed] = np.arange(leaves, leaves + computed.size)
        bounds = np.concatenate([np.zeros(leaves + 1, np.int64), np.cumsum(widths)])
        pairs = np.repeat(start[computed] - bounds[leaves:-1], widths) + np.arange(bounds[-1])
        ops = np.concatenate([np.zeros(leaves, np.int8), op[computed]])
        self._code = (ops, bounds.astype(np.uint32), place[tape.left[pairs]], place[tape.right[pairs]])
        shared = np.arange(leaves, leaves + computed.size - streamed.sum(), dtype=np.uint32)
        self._layout = (tape.value[constants], shared, place[outputs], slots)
        self._weights = np.ones((1, outputs.size)) if weights is None else np.array(weights, dtype=float).reshape(1, -1)
        self.inputs = tape.inputs
        self.outputs = outputs.size
        self.nodes = computed.size
        self.products = pairs.size

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The weighted sum of the outputs, and its gradient."""
        results, gradient = np.empty((1, self.outputs)), np.empty((1, self.inputs))
        sweeps.run(self._code, self._layout, point.reshape(1, -1), self._weights, results, gradient)
        return float(
            results[0, 0] * self._weights[0, 0] if self.outputs == 1 else results[0] @ self._weights[0]
        ), gradient[0]

    def values(self, points: np.ndarray) -> np.ndarray:
        """The outputs at one point, or at each of many."""
        batch = self._batch(points)
        results = np.empty((len(batch), self.outputs))
        sweeps.run(self._code, self._layout, batch, self._weights, results, _NO_GRADIENT)
        return results.reshape((*np.shape(points)[:-1], self.outputs))

    def gradients(self, points: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The gradient at each point, of the outputs weighted by that point's row of `weights`."""
        points = self._batch(points)
        gradients = np.zeros((len(points), self.inputs))
        step = max(1, _BATCH_CELLS // max(1, self.outputs))
        for begin in range(0, len(points) if self.inputs else 0, step):
            part = slice(begin, begin + step)
            rows = self._weights if weights is None else np.ascontiguousarray(weights[part])
            results = np.empty((len(points[part]), self.outputs))
            sweeps.run(self._code, self._layout, points[part], rows, results, gradients[part])
        return gradients

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        rows = [np.zeros((0, self.inputs))]
        step = max(1, _BATCH_CELLS // max(1, self.outputs))
        for begin in range(0, self.outputs, step):
            weights = np.eye(min(step, self.outputs - begin), self.outputs, begin)
            rows.append(self.gradients(np.tile(point, (len(weights), 1)), weights))
        return np.concatenate(rows)

    def _batch(self, points: np.ndarray) -> np.ndarray:
        return np.array(points, dtype=float, order="C").reshape(math.prod(np.shape(points)[:-1]), self.inputs)
