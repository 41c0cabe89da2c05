"""A program as a C function, for a library that calls it too often to go through Python."""

import functools
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from msmodel.compile.tape.jit import c_function, kernel
from msmodel.compile.tape.layout import Code
from msmodel.compile.tape.program import Program
from msmodel.compile.tape.sweeps import Job, Memory, run_points

_RECOVERABLE = 4  # any positive status says that only this point is at fault


class _Bound(NamedTuple):
    code: Code
    order: np.ndarray
    outputs: np.ndarray
    memory: Memory
    job: Job
    centre: np.ndarray
    root: np.ndarray
    transposed: np.ndarray


class NativeFunction:
    """z ↦ the program at `centre + root @ z`, where a vector root stands for its diagonal. For one thread at a time.

    At `address` is `int64 f(uint64 size, double *z, double *gradient, double *value, void *data)`. `data` is the
    buffer to pass it, whose first number is the caller's own. The program must not be streamed, and is not run again
    in logs where a PATH underflows.
    """

    def __init__(self, program: Program, centre: np.ndarray, root: np.ndarray) -> None:
        layout, job = program.layout, Job.at(np.zeros((1, program.inputs)), program.weights[None], 0, program.inputs)
        affine = (np.array(array, float).ravel() for array in (centre, root, root.T))
        self._bound = _Bound(layout.code, layout.shared, layout.outputs, Memory.of(layout, 1), job, *affine)
        self.data = np.zeros(512, np.int64)
        _keep(self._bound, self.data[1:])
        self.address = _compiled(numba.typeof(self._bound)).address


@intrinsic
def _store(_: Any, value: Any, buffer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(buffer)(context, builder, arguments[1]).data
        builder.store(arguments[0], builder.bitcast(data, arguments[0].type.as_pointer()))

    return types.void(value, buffer), generate


@kernel
def _keep(bound: _Bound, buffer: np.ndarray) -> None:
    _store(bound, buffer)


@functools.cache
def _compiled(bound: Any) -> Any:
    numbers = types.CPointer(types.float64)
    return c_function(
        _evaluate,
        types.int64(types.uint64, numbers, numbers, numbers, types.CPointer(types.Tuple([types.int64, bound]))),
    )


def _evaluate(_: int, z: Any, gradient: Any, value: Any, data: Any) -> int:
    code, order, outputs, memory, job, centre, root, transposed = data[0][1]
    size, point, slopes = centre.size, job.points[0], job.gradients[0]
    is_diagonal = root.size == size
    for i in range(size):
        point[i] = centre[i] + root[i] * z[i] if is_diagonal else centre[i]
    for j in range(0 if is_diagonal else size):
        for i in range(size):
            point[i] += transposed[np.uint64(j * size + i)] * z[j]
    run_points(code, order, outputs, memory, job)
    total = value[0] = job.totals[0]
    for i in range(size):
        gradient[i] = root[i] * slopes[i] if is_diagonal else 0.0
        total += slopes[i]
    for j in range(0 if is_diagonal else size):
        for i in range(size):
            gradient[i] += root[np.uint64(j * size + i)] * slopes[j]
    return 0 if np.isfinite(total) else _RECOVERABLE
