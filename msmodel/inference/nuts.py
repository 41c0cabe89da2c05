"""Chains of the No-U-Turn sampler, run by nutpie on threads that the kernels leave free."""

import contextlib
import ctypes
import math
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from msmodel.compile.tape import Program
from msmodel.errors import RunError
from msmodel.inference.executor import Executor
from msmodel.inference.whitening import Whitening

_STATISTICS = ("diverging", "depth", "maxdepth_reached", "n_steps", "step_size", "energy", "logp")
# Under this many operations a gradient is mostly Python, and threads would only queue for its lock.
_WORTH_THREADS = 8000


@dataclass
class Schedule:
    warmup: int
    draws: int
    target_accept: float
    seed: tuple[int, ...]
    depth: int = 10


@dataclass
class Draws:
    """`points` is chains × draws × coordinates, and each statistic chains × draws."""

    points: np.ndarray
    statistics: dict[str, np.ndarray]


def load_nutpie() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ announces its next version on import
        import nutpie.compiled_pyfunc
    return nutpie


def run_chains(
    density: Program, whitening: Whitening, starts: list[np.ndarray], schedule: Schedule, executor: Executor, label: str
) -> Draws:
    nutpie = load_nutpie()
    drawn = [0] * len(starts)

    def launch(chain: int) -> Any:
        random = np.random.default_rng([*schedule.seed, chain])
        start, size = whitening.whitened(starts[chain]), density.inputs

        def record(z: np.ndarray) -> dict[str, np.ndarray]:
            drawn[chain] += 1
            return {"z": np.array(z)}

        model = nutpie.compiled_pyfunc.from_pyfunc(
            size,
            lambda: _whitened_density(density, whitening),
            lambda *seeds: record,
            [np.dtype("float64")],
            [(size,)],
            ["z"],
            make_initial_point_fn=lambda seed: start + 0.05 * np.random.default_rng(seed).normal(size=size),
        )
        return nutpie.sample(
            model,
            draws=schedule.draws,
            tune=schedule.warmup,
            chains=1,
            cores=1,
            seed=int(random.integers(2**62)),
            save_warmup=False,
            progress_bar=False,
            blocking=False,
            target_accept=schedule.target_accept,
            maxdepth=schedule.depth,
        )

    threads = executor.cores if executor.jobs or density.products > _WORTH_THREADS else 1
    running: dict[int, Any] = {}
    traces: dict[int, Any] = {}
    try:
        while len(traces) < len(starts):
            if len(running) < threads and (chain := len(traces) + len(running)) < len(starts):
                running[chain] = launch(chain)
                continue
            executor.report(label, sum(drawn), len(starts) * (schedule.warmup + schedule.draws))
            for chain in list(running):
                with contextlib.suppress(TimeoutError):
                    traces[chain] = running[chain].wait(timeout=0.05)
                    del running[chain]
    except RuntimeError as error:
        raise RunError(f"the sampler stopped: {str(error).splitlines()[0]}") from error
    finally:
        for sampler in running.values():
            sampler.cancel()
    ordered = [traces[chain] for chain in range(len(starts))]
    z = np.concatenate([trace.posterior["z"].values for trace in ordered])
    statistics = {name: np.concatenate([trace.sample_stats[name].values for trace in ordered]) for name in _STATISTICS}
    return Draws(whitening.coordinates(z), statistics)


def _whitened_density(density: Program, whitening: Whitening) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    known_threads: set[int] = set()

    def log_density(z: np.ndarray) -> tuple[float, np.ndarray]:
        if (thread := threading.get_ident()) not in known_threads:
            # Python otherwise builds and frees a state for nutpie's thread on every call, which costs more than a
            # small model's gradient. This second claim on it is never released.
            known_threads.add(thread)
            ctypes.pythonapi.PyGILState_Ensure()
        value, gradient = density(whitening.coordinates(z))
        if not math.isfinite(value + gradient.sum()):
            return -math.inf, np.zeros(len(z))
        return value, whitening.by_z(gradient)

    return log_density
