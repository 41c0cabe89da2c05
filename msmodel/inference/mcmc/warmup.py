"""What happens before the chains run: where they start, and the coordinates in which the posterior is round."""

from dataclasses import dataclass, replace

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.errors import RunError
from msmodel.inference.mcmc.geometry.centring import (
    centring_at_mode,
    centring_from_draws,
    recentred,
    skewed,
    straightened,
)
from msmodel.inference.mcmc.geometry.state_scaling import rescaled
from msmodel.inference.mcmc.geometry.whitening import Diagonal, Sparse, Whitening, from_draws, root_of
from msmodel.inference.mcmc.modes.survey import Landscape, Mode, climb, preference, survey
from msmodel.inference.mcmc.nuts import Draws, Schedule, run_chains
from msmodel.inference.numerics.descent import Curvature, Descent
from msmodel.inference.objective import Laplace, completed
from msmodel.inference.starts import Starts
from msmodel.inference.switching.swaps import Mirrors, find_mirrors
from msmodel.inference.switching.targets import Names, Reference
from msmodel.parallel.executor import Executor

_MOST_DENSE = 400
_QUICKER_DENSE = 300  # coordinates; up to here a dense whitening costs less than a sparse one
_PILOTS = ((150, 200, 6), (150, 300, 8))  # warm-up, draws and tree depth
_SEARCHES = 24  # starts; a mode that draws one start in four is then missed once in a thousand
_NEGLIGIBLE = 6.0  # in log-density
_APART = 6.0  # standard deviations between two modes


@dataclass
class Preparation:
    """`compiled` has its hierarchical effects centred as the chains need them."""

    compiled: Compiled
    whitening: Whitening
    starts: list[np.ndarray]
    landscape: Landscape


def prepare(compiled: Compiled, chains: int, seed: int, names: Names, executor: Executor) -> Preparation:
    """Chains start scattered about each mode that random starts find, so that none is missed."""
    starts, hierarchical = Starts(compiled, compiled.log_posterior, seed), compiled.latent.any()
    if hierarchical or compiled.size > _MOST_DENSE:
        points = [starts.point(number) for number in range(_starts_by_laplace(compiled))]
        ready = _by_laplace(compiled, points, names) if hierarchical else None
        ready = ready or _by_height(compiled, points)
    else:
        ready = _by_survey(compiled, [starts.point(number) for number in range(_SEARCHES)], names)
    random = np.random.default_rng([seed, 1])
    ready.starts = [_scattered(ready, ready.starts[chain % len(ready.starts)], random) for chain in range(chains)]
    if hierarchical and isinstance(ready.whitening, Diagonal):
        return _piloted(ready, seed, executor)
    return ready


def _has_several_states(compiled: Compiled) -> bool:
    """Living ones, in a model small enough to search. It is among these that a second mode is common."""
    return compiled.size <= _MOST_DENSE and any(len(part.states.labels) > 2 for part in compiled.model.parts)


def _starts_by_laplace(compiled: Compiled) -> int:
    return _SEARCHES // 2 if _has_several_states(compiled) else 8 if compiled.has_tables else 4


def _by_survey(compiled: Compiled, points: list[np.ndarray], names: Names) -> Preparation:
    landscape = survey(compiled, climb(compiled, points), Reference.of(compiled, names))
    modes = sorted(landscape.modes, key=lambda mode: -mode.share)
    whitening = Whitening(modes[0].point, root_of(modes[0].covariance))
    return Preparation(compiled, whitening, [mode.point for mode in modes], landscape)


def _by_height(compiled: Compiled, points: list[np.ndarray]) -> Preparation:
    """With no Hessian, the sampler is left to learn the scales."""
    ends = climb(compiled, points)
    peaks = [end.point for end in ends if end.value < ends[0].value + _NEGLIGIBLE]
    return Preparation(compiled, Diagonal(peaks[0], np.ones(compiled.size)), peaks, Landscape())


def _by_laplace(compiled: Compiled, points: list[np.ndarray], names: Names) -> Preparation | None:
    """From the modes with the effects integrated out. None if Laplace's method fails.

    The joint density would not do: it grows without limit as a deviation shrinks, if the states can follow the counts.
    Nor are these modes good enough to be weighed, so chains start in each and must cross between them by themselves.
    """
    inner = _states_and_effects(compiled)
    objective = Laplace(compiled.log_posterior, compiled.unscaled, inner, points[0])
    ends = sorted(
        map(_less_pole, objective.descend(np.array(points)[:, objective.outer], 1e-2)), key=lambda end: end.value
    )
    ends = [end for end in ends if not end.ends_steeply(objective.unscaled)]
    ends = [end for end in ends if end.value < ends[0].value + _NEGLIGIBLE]
    found = [(peak, end.value) for end in ends if (peak := completed(objective, end.point)) is not None]
    if not found:
        return None
    peaks = np.array([peak for peak, _ in found])
    try:
        peaks, mirrors = _named(compiled, peaks, names)
        root = root_of(Curvature.of(objective.hessian(peaks[0, objective.outer]), objective.unscaled).inverse(0.1))
        centring = centring_at_mode(compiled, peaks[0], objective.complete(peaks[0, objective.outer])[2])
        # Mirror images are linear in the coordinates as they are.
        parameters = skewed(compiled, objective, peaks[0], root) if mirrors is None else []
        compiled, peaks, slopes = straightened(*recentred(compiled, centring, peaks), parameters)
        root = slopes[objective.outer, None] * root
        objective = Laplace(compiled.log_posterior, compiled.unscaled, inner, peaks[0])
        centre, derivatives, spread = objective.complete(peaks[0, objective.outer])
    except RunError:
        return None
    sparse = Sparse(centre, derivatives @ root, objective.outer, spread)
    if compiled.size > _MOST_DENSE:
        return Preparation(compiled, sparse, list(peaks), Landscape())
    columns = sparse.coordinates(np.eye(compiled.size)) - centre
    mode = Mode(centre, ends[0].value, columns.T @ columns)
    whitening = Whitening(centre, root_of(mode.covariance)) if compiled.size <= _QUICKER_DENSE else sparse
    whitening = rescaled(compiled, centre, mode.covariance) or whitening
    modes = [mode]
    for peak, (_, value) in zip(peaks, found, strict=True) if _has_several_states(compiled) else ():
        steps = (np.linalg.solve(root, (peak - known.point)[objective.outer]) for known in modes)
        if value < mode.value + _NEGLIGIBLE / 2 and all(np.linalg.norm(step) > _APART for step in steps):
            modes.append(Mode(peak, value, mode.covariance))
    starts = [own.point for own in modes] if modes[1:] else list(peaks)
    return Preparation(compiled, whitening, starts, Landscape(modes, mirrors, rough=True))


def _less_pole(end: Descent) -> Descent:
    """Near a pole of Laplace's method, the value falls more slowly than the logarithm of its slope grows.

    Adding that sinks a pole and leaves a mode as it is.
    """
    slope = np.nan_to_num(abs(end.gradient)).max(initial=0)
    return replace(end, value=end.value + float(np.log1p(slope)))


def _states_and_effects(compiled: Compiled) -> np.ndarray:
    """With the first value of each recursion, `x[first]`, which can follow its count as well as any state can."""
    return compiled.latent | [own.parameter in compiled.model.first_values for own in compiled.coordinates]


def _named(compiled: Compiled, peaks: np.ndarray, names: Names) -> tuple[np.ndarray, Mirrors | None]:
    """The peaks with their hidden classes named alike."""
    if not compiled.model.may_hide_classes or compiled.size > _MOST_DENSE:
        return peaks, None
    mirrors, reference = find_mirrors(compiled, peaks[0], list(peaks[1:])), Reference.of(compiled, names)
    if mirrors is None:
        return peaks, None
    best = peaks[0]
    if mirrors.keep_posterior(compiled, peaks[:1]):
        best = min(mirrors.images(best), key=lambda image: preference(image, reference))
    return mirrors.nearest(peaks, best, np.eye(compiled.size)), mirrors


def _scattered(ready: Preparation, mode: np.ndarray, random: np.random.Generator) -> np.ndarray:
    density, size = ready.compiled.log_posterior, len(mode)
    offset = ready.whitening.scatter(1.5 * random.normal(size=size))
    lowest = density(mode)[0] - _NEGLIGIBLE - 1.5 * size
    while not density(mode + offset)[0] >= lowest:
        offset /= 2
    return mode + offset


def _piloted(ready: Preparation, seed: int, executor: Executor) -> Preparation:
    """Where Laplace's method fails, two short runs learn the scales, and how far to centre each effect."""
    compiled, whitening, points = ready.compiled, ready.whitening, ready.starts
    for stage, (warmup, length, depth) in enumerate(_PILOTS):
        schedule = Schedule(warmup, length, 0.85, (seed, 2 + stage), depth)
        draws = _weighty(run_chains(compiled.log_posterior, whitening, points, schedule, executor, "tuning"))
        flat = draws.reshape(-1, compiled.size)
        compiled, flat = recentred(compiled, centring_from_draws(compiled, flat), flat)
        draws = flat.reshape(draws.shape)
        whitening = from_draws(draws)
        points = [draws[n % len(draws), -1 - (20 * (n // len(draws))) % length] for n in range(len(points))]
    return Preparation(compiled, whitening, points, ready.landscape)


def _weighty(draws: Draws) -> np.ndarray:
    """The chains that are not caught in a mode of negligible mass, which is judged as if each mode were normal."""
    mass = draws.statistics["logp"].mean(axis=1) + np.log(draws.points.std(axis=1) + 1e-300).sum(axis=1)
    return draws.points[mass > mass.max() - 3 - 0.3 * np.sqrt(draws.points.shape[2])]
