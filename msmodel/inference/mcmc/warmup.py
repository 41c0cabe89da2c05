"""What happens before the chains run: where they start, and the coordinates in which the posterior is round.

For a CJS model, 24 climbs from random starts find one mode, and the Hessian there whitens the posterior. With random
year effects the joint density has no useful mode, so the climbs use Laplace's method; that also tells how far to centre
each effect (geometry/centring.py). If Laplace's method fails, two short pilot runs learn the same from draws.
"""

from dataclasses import dataclass, replace

import numpy as np

from msmodel.errors import RunError
from msmodel.inference.marginal.laplace import Laplace
from msmodel.inference.mcmc.geometry.centring import (
    centring_at_mode,
    centring_from_draws,
    recentred,
    skewed,
    with_softplus_scales,
)
from msmodel.inference.mcmc.geometry.state_scaling import rescaled
from msmodel.inference.mcmc.geometry.whitening import Diagonal, Sparse, Whitening, from_draws, root_of
from msmodel.inference.mcmc.modes.survey import Landscape, Mode, climb, survey
from msmodel.inference.mcmc.nuts import ChainSettings, Draws, run_chains
from msmodel.inference.numerics.descent import Curvature, Descent
from msmodel.inference.objective import completed
from msmodel.inference.same_optimum import DISTINCT_MODE, deviations_apart
from msmodel.inference.starts.points import Starts
from msmodel.inference.switching.swaps import named_peaks
from msmodel.inference.switching.targets import LabelTargets, TargetValues
from msmodel.parallel.executor import Executor
from msmodel.target.target import Target

_MOST_DENSE = 400
_QUICKER_DENSE = 300  # coordinates; up to here a dense whitening costs less than a sparse one
_PILOTS = ((150, 200, 6), (150, 300, 8))  # warm-up, draws and tree depth
_SEARCHES = 24  # starts; a mode that draws one start in four is then missed once in a thousand
_NEGLIGIBLE = 6.0  # in log-density


@dataclass
class Preparation:
    """`target` has its hierarchical effects centred as the chains need them."""

    target: Target
    whitening: Whitening
    starts: list[np.ndarray]
    landscape: Landscape


def prepare(target: Target, chains: int, seed: int, names: TargetValues, executor: Executor) -> Preparation:
    """Chains start scattered about each mode that random starts find, so that none is missed."""
    starts, hierarchical = Starts(target, target.log_posterior, seed), target.latent.any()
    if hierarchical or target.size > _MOST_DENSE:
        points = [starts.point(number) for number in range(_starts_by_laplace(target))]
        ready = _by_laplace(target, points, names) if hierarchical else None
        ready = ready or _by_height(target, points)
    else:
        ready = _by_survey(target, [starts.point(number) for number in range(_SEARCHES)], names)
    random = np.random.default_rng([seed, 1])
    ready.starts = [_scattered(ready, ready.starts[chain % len(ready.starts)], random) for chain in range(chains)]
    if hierarchical and isinstance(ready.whitening, Diagonal):
        return _piloted(ready, seed, executor)
    return ready


def _has_several_states(target: Target) -> bool:
    """Living ones, in a model small enough to search. It is among these that a second mode is common."""
    return target.size <= _MOST_DENSE and target.traits.has_several_states


def _starts_by_laplace(target: Target) -> int:
    return _SEARCHES // 2 if _has_several_states(target) else 8 if target.traits.fits_curves else 4


def _by_survey(target: Target, points: list[np.ndarray], names: TargetValues) -> Preparation:
    landscape = survey(target, climb(target, points), LabelTargets.of(target, names))
    modes = sorted(landscape.modes, key=lambda mode: -mode.share)
    whitening = Whitening(modes[0].point, root_of(modes[0].covariance))
    return Preparation(target, whitening, [mode.point for mode in modes], landscape)


def _by_height(target: Target, points: list[np.ndarray]) -> Preparation:
    """With no Hessian, the sampler is left to learn the scales."""
    ends = climb(target, points)
    peaks = [end.point for end in ends if end.value < ends[0].value + _NEGLIGIBLE]
    return Preparation(target, Diagonal(peaks[0], np.ones(target.size)), peaks, Landscape())


def _by_laplace(target: Target, points: list[np.ndarray], names: TargetValues) -> Preparation | None:
    """From the modes with the effects integrated out. None if Laplace's method fails.

    The joint density would not do: it grows without limit as a deviation shrinks, if the states can follow the counts.
    Nor are these modes good enough to be weighed, so chains start in each and must cross between them by themselves.
    """
    inner = _states_and_effects(target)
    objective = Laplace(target.log_posterior, target.unscaled, inner, points[0])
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
        swaps = None
        if target.size <= _MOST_DENSE:
            peaks, swaps = named_peaks(target, peaks, LabelTargets.of(target, names))
        root = root_of(Curvature.of(objective.hessian(peaks[0, objective.outer]), objective.unscaled).inverse(0.1))
        centring = centring_at_mode(target, peaks[0], objective.complete(peaks[0, objective.outer])[2])
        # Mirror images are linear in the coordinates as they are.
        parameters = skewed(target, objective, peaks[0], root) if swaps is None else []
        target, peaks, slopes = with_softplus_scales(*recentred(target, centring, peaks), parameters)
        root = slopes[objective.outer, None] * root
        objective = Laplace(target.log_posterior, target.unscaled, inner, peaks[0])
        centre, derivatives, latent_covariance = objective.complete(peaks[0, objective.outer])
    except RunError:
        return None
    sparse = Sparse(centre, derivatives @ root, objective.outer, latent_covariance)
    if target.size > _MOST_DENSE:
        return Preparation(target, sparse, list(peaks), Landscape())
    columns = sparse.coordinates(np.eye(target.size)) - centre
    mode = Mode(centre, ends[0].value, columns.T @ columns)
    whitening = Whitening(centre, root_of(mode.covariance)) if target.size <= _QUICKER_DENSE else sparse
    whitening = rescaled(target, centre, mode.covariance) or whitening
    modes = [mode]
    for peak, (_, value) in zip(peaks, found, strict=True) if _has_several_states(target) else ():
        gaps = (deviations_apart(peak[objective.outer], m.point[objective.outer], root @ root.T) for m in modes)
        if value < mode.value + _NEGLIGIBLE / 2 and min(gaps) > DISTINCT_MODE:
            modes.append(Mode(peak, value, mode.covariance))
    starts = [known.point for known in modes] if modes[1:] else list(peaks)
    return Preparation(target, whitening, starts, Landscape(modes, swaps, rough=True))


def _less_pole(end: Descent) -> Descent:
    """Near a pole of Laplace's method, the value falls more slowly than the logarithm of its slope grows.

    Adding that sinks a pole and leaves a mode as it is.
    """
    slope = np.nan_to_num(abs(end.gradient)).max(initial=0)
    return replace(end, value=end.value + float(np.log1p(slope)))


def _states_and_effects(target: Target) -> np.ndarray:
    """With the first value of each recursion, `x[first]`, which can follow its count as well as any state can."""
    return target.latent | [coordinate.parameter in target.traits.first_values for coordinate in target.coordinates]


def _scattered(ready: Preparation, mode: np.ndarray, random: np.random.Generator) -> np.ndarray:
    density, size = ready.target.log_posterior, len(mode)
    offset = ready.whitening.scatter(1.5 * random.normal(size=size))
    lowest = density(mode)[0] - _NEGLIGIBLE - 1.5 * size
    while not density(mode + offset)[0] >= lowest:
        offset /= 2
    return mode + offset


def _piloted(ready: Preparation, seed: int, executor: Executor) -> Preparation:
    """Where Laplace's method fails, two short runs learn the scales, and how far to centre each effect."""
    target, whitening, points = ready.target, ready.whitening, ready.starts
    for stage, (warmup, length, depth) in enumerate(_PILOTS):
        settings = ChainSettings(warmup, length, 0.85, (seed, 2 + stage), depth)
        draws = _weighty(run_chains(target.log_posterior, whitening, points, settings, executor, "tuning"))
        flat = draws.reshape(-1, target.size)
        target, flat = recentred(target, centring_from_draws(target, flat), flat)
        draws = flat.reshape(draws.shape)
        whitening = from_draws(draws)
        points = [draws[n % len(draws), -1 - (20 * (n // len(draws))) % length] for n in range(len(points))]
    return Preparation(target, whitening, points, ready.landscape)


def _weighty(draws: Draws) -> np.ndarray:
    """The chains that are not caught in a mode of negligible mass, which is judged as if each mode were normal."""
    mass = draws.statistics["logp"].mean(axis=1) + np.log(draws.points.std(axis=1) + 1e-300).sum(axis=1)
    return draws.points[mass > mass.max() - 3 - 0.3 * np.sqrt(draws.points.shape[2])]
