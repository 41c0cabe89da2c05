"""Some outputs of a tape, ready to give their values and gradients at any points."""

import functools
import math
from typing import Any

import numpy as np

from msmodel.tape import sweeps
from msmodel.tape.builder import NodeLike, Tape
from msmodel.tape.lanes import FEW_LANES, LANES
from msmodel.tape.layout import cones, lay_out, mark_linear
from msmodel.tape.logarithms import in_logs
from msmodel.tape.sweeps import Job, Memory

_BATCH_CELLS = 4_000_000
_FEWEST_FOR_LANES = 3  # a sweep in lanes costs as much as two or three plain ones
_LEAST_WORK_FOR_LANES = 10_000  # products; a small fit then never has to compile that sweep
_LEAST_NODES_FOR_FEW_LANES = 20_000  # below this, eight lanes fit in the processor's cache
_MOST_NODES_IN_LANES = 2_000_000


class Values:
    """An array of nodes with many repeats, ready to be turned into numbers at a point or a batch of points."""

    def __init__(self, tape: Tape, nodes: NodeLike) -> None:
        unique, indices = np.unique(nodes, return_inverse=True)
        self._program, self._places = Program(tape, unique), indices.reshape(np.shape(nodes))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._program.values(points)[..., self._places]


class Program:
    """`slots` has a row of numbers for each output, and `weights` say how the outputs add up. Threads may share it."""

    def __init__(
        self,
        tape: Tape,
        outputs: NodeLike,
        weights: np.ndarray | None = None,
        slots: np.ndarray | None = None,
    ) -> None:
        outputs = np.array(outputs, dtype=np.int64).ravel()
        slots = np.zeros((0, 0)) if slots is None or not slots.size else np.array(slots, dtype=float, order="C")
        self.layout = lay_out(tape, outputs, slots)
        self.weights = np.ones(outputs.size) if weights is None else np.array(weights, dtype=float).ravel()
        self.inputs = tape.inputs
        self.outputs = outputs.size
        self.nodes = self.layout.size - int(self.layout.runs[0])
        self.products = self.layout.code.left.size
        self.width = LANES if self.layout.size <= _MOST_NODES_IN_LANES else 1
        self._idle: dict[int, list[Memory]] = {1: [], FEW_LANES: [], LANES: []}

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = self.__dict__ | {"_idle": {width: [] for width in self._idle}}
        state.pop("in_logs", None)
        return state

    @property
    def points_at_once(self) -> int:
        """How many points cost little more than one."""
        return 1 if self.layout.is_streamed else self.width

    @functools.cached_property
    def in_logs(self) -> "Program":
        return Program(*in_logs(self.layout), self.weights, self.layout.stream.slots)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The weighted sum of the outputs, and its gradient."""
        totals, gradients = self.at_each(point)
        return float(totals[0]), gradients[0]

    def at_each(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted sum of the outputs at each point, and its gradients."""
        job = self._run(self._batch(points), self.weights[None], 0, self.inputs)
        return job.totals, job.gradients

    def totals(self, points: np.ndarray) -> np.ndarray:
        """The weighted sum of the outputs at each point."""
        return self._run(self._batch(points), self.weights[None], 0, 0).totals

    def underflows(self, points: np.ndarray) -> bool:
        """Whether any of these points has to be run in logs."""
        return bool(self._run(self._batch(points), self.weights[None], 0, 0).underflows.any())

    def values(self, points: np.ndarray) -> np.ndarray:
        """The outputs at one point, or at each of many."""
        job = self._run(self._batch(points), self.weights[None], self.outputs, 0)
        return job.outputs.reshape((*np.shape(points)[:-1], self.outputs))

    def gradients(self, points: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The gradient at each point, of the outputs weighted by that point's row of `weights`."""
        rows = self.weights[None] if weights is None else np.require(weights, float, ["C", "W"])
        return self._run(self._batch(points), rows, 0, self.inputs).gradients

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        rows = [np.zeros((0, self.inputs))]
        step = max(1, _BATCH_CELLS // max(1, self.outputs))
        for begin in range(0, self.outputs, step):
            weights = np.eye(min(step, self.outputs - begin), self.outputs, begin)
            rows.append(self.gradients(np.tile(point, (len(weights), 1)), weights))
        return np.concatenate(rows)

    def sparse_jacobian(self, point: np.ndarray) -> Any:
        """As a scipy CSR array. Each row costs only the nodes that its output needs."""
        from scipy import sparse

        layout = self.layout
        if layout.is_streamed:
            return sparse.csr_array(self.jacobian(point))
        memory = Memory.of(layout, 1)
        job = Job.at(self._batch(point), self.weights[None], 0, 0)
        sweeps.run_points(layout.code, layout.shared, layout.outputs, memory, job)
        if job.underflows[0]:
            return self.in_logs.sparse_jacobian(point)
        parts = [sparse.csr_array((0, self.inputs))]
        each = np.arange(self.outputs + 1)
        for nodes, ends in cones(layout.code, layout.outputs, each, layout.varies, layout.varies):
            rows = np.repeat(np.arange(ends.size - 1), np.diff(ends))
            nodes = nodes[np.argsort(2 * rows + (nodes >= self.inputs), kind="stable")]
            columns, entries = np.empty(nodes.size, np.int64), np.empty(nodes.size)
            bounds = np.zeros(ends.size, np.int64)
            count = sweeps.run_cones(layout.code, nodes, ends, self.inputs, memory, (columns, entries, bounds[1:]))
            parts.append(sparse.csr_array((entries[:count], columns[:count], bounds), (ends.size - 1, self.inputs)))
        return sparse.vstack(parts, format="csr")

    def reads(self) -> np.ndarray:
        """Whether any output depends on each input."""
        code = self.layout.code
        return np.isin(np.arange(self.inputs), np.concatenate([code.left, code.right, self.layout.outputs]))

    def independent_groups(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A group for each `chosen` input and each output, such that an output depends on no other group's inputs.

        An output that depends on none of them has the group -1.
        """
        from scipy.sparse import coo_array, csgraph

        code, size = self.layout.code, self.layout.size
        moves = np.zeros(size, bool)
        moves[chosen] = True
        mark_linear(code, moves, np.zeros(size, bool))
        users, operands = np.tile(np.repeat(np.arange(size), np.diff(code.start)), 2), np.append(code.left, code.right)
        users, operands = users[moves[operands]], operands[moves[operands]]
        graph = coo_array((np.ones(users.size, bool), (users, operands)), (size, size))
        component = csgraph.connected_components(graph, directed=False)[1]
        group = np.full(size, -1)
        used, group_of_input = np.unique(component[chosen], return_inverse=True)
        group[used] = np.arange(used.size)
        return group_of_input, group[component[self.layout.outputs]]

    def _batch(self, points: np.ndarray) -> np.ndarray:
        batch = np.array(points, dtype=float, order="C")
        return batch.reshape(math.prod(batch.shape[:-1]), self.inputs)

    def _width_for(self, points: int) -> int:
        if self.layout.is_streamed:
            return LANES
        if 1 < points <= FEW_LANES <= self.width and self.nodes >= _LEAST_NODES_FOR_FEW_LANES:
            return FEW_LANES
        lanes_pay = points >= _FEWEST_FOR_LANES and points * self.products >= _LEAST_WORK_FOR_LANES
        return self.width if lanes_pay else 1

    def _run(self, points: np.ndarray, weights: np.ndarray, outputs: int, inputs: int) -> Job:
        layout, job = self.layout, Job.at(points, weights, outputs, inputs)
        width = self._width_for(len(points))
        try:
            memory = self._idle[width].pop()
        except IndexError:
            memory = Memory.of(layout, width)
        if layout.is_streamed:
            sweeps.run_stream(layout.code, layout.shared, layout.outputs, layout.stream, memory, job)
        else:
            sweeps.run_points(layout.code, layout.shared, layout.outputs, memory, job)
        self._idle[width].append(memory)
        if True in job.underflows.tolist():
            again = job.underflows
            safe = self.in_logs._run(points[again], weights if len(weights) == 1 else weights[again], outputs, inputs)
            job.outputs[again], job.totals[again], job.gradients[again] = safe.outputs, safe.totals, safe.gradients
        return job
