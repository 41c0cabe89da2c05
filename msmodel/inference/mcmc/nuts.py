"""Chains of the No-U-Turn sampler, run by nutpie on threads that the kernels leave free."""

import contextlib
import functools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from msmodel.errors import RunError
from msmodel.inference.mcmc.callbacks import Meeting, native_model, python_model
from msmodel.inference.mcmc.geometry.whitening import Whitening
from msmodel.parallel.executor import Executor
from msmodel.tape import LANES, Program

_STATISTICS = ("diverging", "depth", "maxdepth_reached", "n_steps", "step_size", "energy", "logp")
_LARGE = 50_000  # products; a gradient then takes far longer than a call into Python, or a change of thread
_JITTER = 0.05  # of a start, in the posterior's standard deviations
_STEPS_OFF_WALLS = 2000


@dataclass
class ChainSettings:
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
        import nutpie
    return nutpie


def run_chains(
    density: Program,
    whitening: Whitening,
    starts: list[np.ndarray],
    settings: ChainSettings,
    executor: Executor,
    label: str,
) -> Draws:
    """The draws do not depend on the number of cores."""
    is_small = density.products < _LARGE and not density.layout.is_streamed and whitening.is_dense
    if is_small and not density.underflows(np.array(starts)):
        with contextlib.suppress(_NativeRefusedError):
            draws = _Chains(density, whitening, starts, settings, native=True).run(executor, label)
            if not density.underflows(draws.points[:, ::10]):
                return draws
    return _Chains(density, whitening, starts, settings, native=False).run(executor, label)


class _NativeRefusedError(Exception):
    """Giving nutpie a C function is not its public way. If a later release closes it, that costs only speed."""


class _Chains:
    """One nutpie sampler for each chain, so that each has its own seed and working memory."""

    def __init__(
        self, density: Program, whitening: Whitening, starts: list[np.ndarray], settings: ChainSettings, native: bool
    ) -> None:
        self.density, self.whitening, self.starts, self.settings = density, whitening, starts, settings
        self.native, self.nutpie, self.length = native, load_nutpie(), settings.warmup + settings.draws
        self.drawn = [np.zeros(1, np.int64) for _ in starts]
        self.meetings: dict[int, Meeting] = {}

    def run(self, executor: Executor, label: str) -> Draws:
        count, at_once = len(self.starts), executor.cores
        if not self.native and self.density.points_at_once > 1 and count >= max(3, 2 * executor.cores):
            for begin in range(0, count, LANES):
                group = range(begin, min(begin + LANES, count))
                self.meetings |= dict.fromkeys(group, Meeting(self.density, group))
            at_once *= LANES
        running: dict[int, Any] = {}
        traces: dict[int, dict[str, np.ndarray]] = {}
        try:
            while len(traces) < count:
                if len(running) < at_once and (chain := len(traces) + len(running)) < count:
                    running[chain] = self._launch(chain)
                    continue
                executor.report(label, int(np.sum(self.drawn)), count * self.length)
                for chain in list(running):
                    with contextlib.suppress(TimeoutError):
                        traces[chain] = _columns(running[chain].wait(timeout=0.05), self.settings.draws)
                        del running[chain]
                        self._leave(chain)
        except RuntimeError as error:
            raise RunError(f"the sampler stopped: {str(error).splitlines()[0]}") from error
        finally:
            for chain in range(count):
                self._leave(chain)
            for sampler in running.values():
                sampler.cancel()
        columns = {name: np.array([traces[chain][name] for chain in range(count)]) for name in traces[0]}
        return Draws(self.whitening.coordinates(columns.pop("z")), columns)

    def _launch(self, chain: int) -> Any:
        start = self.whitening.whitened(self.starts[chain])

        def initial(seed: int) -> np.ndarray:
            random = np.random.default_rng(seed)
            point = start + _JITTER * random.normal(size=len(start))
            if np.isfinite(self.density.totals(self.whitening.coordinates(point))[0]):
                return point
            return self.whitening.whitened(_off_walls(self.density, self.starts[chain], random))

        if not self.native:
            density = functools.partial(self.meetings[chain].density, chain) if self.meetings else self.density
            return self._sampler(python_model(density, self.whitening, initial, lambda: self._count_draw(chain)), chain)
        try:
            model, self.drawn[chain] = native_model(self.density, self.whitening, initial)
            return self._sampler(model, chain)
        except (AttributeError, ImportError, TypeError) as error:
            raise _NativeRefusedError from error

    def _sampler(self, model: Any, chain: int) -> Any:
        settings = self.settings
        return self.nutpie.sample(
            model,
            draws=settings.draws,
            tune=settings.warmup,
            chains=1,
            cores=1,
            seed=int(np.random.default_rng([*settings.seed, chain]).integers(2**62)),
            progress_bar=False,
            blocking=False,
            return_raw_trace=True,
            target_accept=settings.target_accept,
            maxdepth=settings.depth,
        )

    def _count_draw(self, chain: int) -> None:
        self.drawn[chain] += 1
        if self.drawn[chain][0] == self.length:
            self._leave(chain)

    def _leave(self, chain: int) -> None:
        if self.meetings:
            self.meetings[chain].leave(chain)


def _off_walls(density: Program, start: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A point reached by Metropolis steps, from a start beside which the density is 0.

    Under m1 ≤ m2 ≤ ... ≤ m6, only 1 direction in 720 leads away from six equal values, so a chain would shrink its
    step to nothing. One coordinate at a time can leave: m6 rises, and then m5 has room.
    """
    point, height = start, density.totals(start)[0]
    for coordinate in random.integers(len(start), size=_STEPS_OFF_WALLS):
        trial = point.copy()
        trial[coordinate] += random.normal() * 10 ** random.uniform(-3, 0)
        if (found := density.totals(trial)[0]) > height - random.exponential():
            point, height = trial, found
    return point


def _columns(trace: Any, draws: int) -> dict[str, np.ndarray]:
    """The draws after the warm-up, from nutpie's Arrow tables. Its own conversion takes longer than a short chain."""
    import pyarrow

    (points,), (statistics,) = trace.get_arrow_trace()
    columns = {name: pyarrow.array(statistics.column(name)).to_numpy(False)[-draws:] for name in _STATISTICS}
    return columns | {"z": pyarrow.array(points.column("z")).flatten().to_numpy().reshape(points.num_rows, -1)[-draws:]}
