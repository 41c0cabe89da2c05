"""A program as a C function, for a library that calls it too often to go through Python."""

import functools
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from msmodel.tape.jit import c_function, kernel, subroutine
from msmodel.tape.layout import Code
from msmodel.tape.program import Program
from msmodel.tape.sweeps import Job, Memory, run_points

_RECOVERABLE = 4  # any positive status says that only this point is at fault


class _Sweep(NamedTuple):
    """The arguments of `run_points`."""

    code: Code
    order: np.ndarray
    outputs: np.ndarray
    memory: Memory
    job: Job

    @classmethod
    def of(cls, program: Program, outputs: int, inputs: int) -> "_Sweep":
        layout, job = (
            program.layout,
            Job.at(np.zeros((1, program.inputs)), program.weights[None].copy(), outputs, inputs),
        )
        return cls(layout.code, layout.shared, layout.outputs, Memory.of(layout, 1), job)


class _Bound(NamedTuple):
    main: _Sweep
    has_before: int
    values_before: _Sweep
    gradient_before: _Sweep
    centre: np.ndarray
    root: np.ndarray
    transposed: np.ndarray


class NativeFunction:
    """z ↦ the program at `centre + root @ z`, where a vector root stands for its diagonal. For one thread at a time.

    A program `before` changes z first, and has one more output, which is added to the result.

    At `address` is `int64 f(uint64 size, double *z, double *gradient, double *value, void *data)`. `data` is the
    buffer to pass it, whose first number is the caller's own. The program must not be streamed, and is not run again
    in logs where a PATH underflows.
    """

    def __init__(self, program: Program, centre: np.ndarray, root: np.ndarray, before: Program | None = None) -> None:
        size = program.inputs
        main = _Sweep.of(program, 0, size)
        first = [_Sweep.of(before or program, *wanted) for wanted in ((size + 1, 0), (0, size))]
        if before is None:  # only its arrays are used, to hold z and the gradient by it
            first[1] = first[1]._replace(job=first[1].job._replace(weights=np.zeros((1, size))))
        affine = (np.array(array, float).ravel() for array in (centre, root, root.T))
        self._bound = _Bound(main, int(before is not None), first[0], first[1], *affine)
        self.data = np.zeros(1024, np.int64)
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
    main, has_before, values_before, gradient_before, centre, root, transposed = data[0][1]
    size, steps, by_steps = centre.size, values_before.job.outputs[0], gradient_before.job.weights[0]
    for i in range(size):
        steps[i] = values_before.job.points[0, i] = gradient_before.job.points[0, i] = z[i]
    if has_before:
        run_points(*values_before)
    point = main.job.points[0]
    _multiply(transposed, steps, point, size)
    for i in range(size):
        point[i] += centre[i]
    run_points(*main)
    _multiply(root, main.job.gradients[0], by_steps, size)
    if has_before:
        run_points(*gradient_before)
    total = value[0] = main.job.totals[0] + (steps[size] if has_before else 0.0)
    for i in range(size):
        gradient[i] = gradient_before.job.gradients[0, i] if has_before else by_steps[i]
        total += gradient[i]
    return 0 if np.isfinite(total) else _RECOVERABLE


@subroutine
def _multiply(matrix: np.ndarray, x: np.ndarray, product: np.ndarray, count: int) -> None:
    """x @ matrix, where the matrix is flat, or is only its diagonal."""
    size = np.uint64(count)
    for i in range(size):
        product[i] = matrix[i] * x[i] if matrix.size == count else 0.0
    if matrix.size == count:
        return
    # Four rows at a time, which spares the product three in four of its loads and stores.
    whole = size - size % np.uint64(4)
    for j in range(0, np.int64(whole), 4):
        a, b, c, d = x[j], x[j + 1], x[j + 2], x[j + 3]
        first = np.uint64(j) * size
        second = first + size
        third = second + size
        fourth = third + size
        for i in range(size):
            product[i] += (a * matrix[first + i] + b * matrix[second + i]) + (
                c * matrix[third + i] + d * matrix[fourth + i]
            )
    for k in range(whole, size):
        for i in range(size):
            product[i] += x[k] * matrix[k * size + i]
