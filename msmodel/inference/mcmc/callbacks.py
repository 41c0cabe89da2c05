"""The two ways in which nutpie gets a chain's log-density and gradient.

A small model's gradient takes less time than a call into Python, so nutpie calls machine code. A large model is called
through Python, where the chains that have one core between them can meet and share each sweep.
"""

import ctypes
import functools
import math
import queue
import threading
from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import Any

import numpy as np
from numba import types

from msmodel.inference.mcmc.geometry.whitening import Whitening
from msmodel.tape import NativeFunction, Program, c_function

Density = Callable[[np.ndarray], tuple[float, np.ndarray]]
Initial = Callable[[int], np.ndarray]


def native_model(density: Program, whitening: Whitening, initial: Initial) -> tuple[Any, np.ndarray]:
    """nutpie's model, and an array whose one number counts the draws made. nutpie takes C functions as PyMC's."""
    from nutpie.compile_pymc import CompiledPyMCModel

    function, size = NativeFunction(density, whitening.centre, whitening.root, whitening.before), density.inputs
    needed = {
        "dims": {},
        "compiled_logp_func": function,
        "compiled_expand_func": _recorder(),
        "initial_point_func": initial,
        "user_data": function.data,
        "n_expanded": size,
        "shape_info": (["z"], [slice(0, size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"z": (size,)},
        "_coords": {},
    }
    # The other fields are for PyMC alone, and differ between releases.
    others = {field.name: None for field in fields(CompiledPyMCModel) if field.default is MISSING}
    model = CompiledPyMCModel(**others | needed)
    return model, function.data[:1]


@functools.cache
def _recorder() -> Any:
    numbers = types.CPointer(types.float64)
    return c_function(_record, types.int64(types.uint64, types.uint64, numbers, numbers, types.CPointer(types.int64)))


def _record(size: int, _: int, z: Any, recorded: Any, drawn: Any) -> int:
    for i in range(size):
        recorded[i] = z[i]
    drawn[0] += 1
    return 0


def python_model(density: Density, whitening: Whitening, initial: Initial, on_draw: Callable[[], None]) -> Any:
    from nutpie.compiled_pyfunc import from_pyfunc

    size = len(whitening.centre)
    known_threads: set[int] = set()

    def log_density(z: np.ndarray) -> tuple[float, np.ndarray]:
        if (thread := threading.get_ident()) not in known_threads:
            # Python otherwise builds and frees a state for nutpie's thread on every call. This second claim on it is
            # never released.
            known_threads.add(thread)
            ctypes.pythonapi.PyGILState_Ensure()
        value, gradient = whitening.log_density(density, z)
        if not math.isfinite(value + gradient.sum()):
            return -math.inf, np.zeros(len(z))
        return value, gradient

    def record(z: np.ndarray) -> dict[str, np.ndarray]:
        on_draw()
        return {"z": np.array(z)}

    return from_pyfunc(
        size,
        lambda: log_density,
        lambda *seeds: record,
        [np.dtype(float)],
        [(size,)],
        ["z"],
        make_initial_point_fn=initial,
    )


class Meeting:
    """Each chain's thread waits here until all have a point, and the last to arrive runs the sweep for them all."""

    def __init__(self, density: Program, chains: range) -> None:
        self._density, self._present, self._lock = density, set(chains), threading.Lock()
        self._points: dict[int, np.ndarray] = {}
        self._answers: dict[int, queue.SimpleQueue[Any]] = {chain: queue.SimpleQueue() for chain in chains}

    def density(self, chain: int, point: np.ndarray) -> tuple[float, np.ndarray]:
        with self._lock:
            self._points[chain] = point
            self._sweep_if_all_wait()
        answer = self._answers[chain].get()
        if isinstance(answer, MemoryError):
            raise answer
        return answer

    def leave(self, chain: int) -> None:
        """No one will wait for this chain again."""
        with self._lock:
            self._present.discard(chain)
            self._sweep_if_all_wait()

    def _sweep_if_all_wait(self) -> None:
        if not self._points or not self._present <= self._points.keys():
            return
        points, self._points = self._points, {}
        answers: list[Any]
        try:
            values, gradients = self._density.at_each(np.array(list(points.values())))
            answers = list(zip(values.tolist(), gradients, strict=True))
        except MemoryError as error:
            answers = [error] * len(points)
        for chain, answer in zip(points, answers, strict=True):
            self._answers[chain].put(answer)
