"""The modes of a posterior, found before any chain runs, with mirror images counted once."""

from dataclasses import dataclass, field

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.errors import RunError
from msmodel.inference.ml.optima import SAME_FIT, separation
from msmodel.inference.numerics.descent import Curvature, Descent, descend
from msmodel.inference.objective import Objective
from msmodel.inference.switching.swaps import Mirrors, find_mirrors
from msmodel.inference.switching.targets import Reference

_FAR_BELOW = 12.0  # in log-density; no width could make up for more
_LEAST_SHARE = 0.002
_MOST_MODES = 8


@dataclass
class Mode:
    """`covariance` and `share` are those of a normal approximation."""

    point: np.ndarray
    value: float
    covariance: np.ndarray
    share: float = 1.0

    def holds(self, point: np.ndarray) -> bool:
        offset = point - self.point
        return bool(offset @ np.linalg.solve(self.covariance, offset) < 0.25)


@dataclass
class Landscape:
    """The highest mode is first. `aliased` modes explain the data in the very same way, though no classes swap.

    `rough` modes come from Laplace's method, and their shares are unknown.
    """

    modes: list[Mode] = field(default_factory=list)
    mirrors: Mirrors | None = None
    aliased: bool = False
    rough: bool = False


def climb(compiled: Compiled, starts: list[np.ndarray], tolerance: float = 1e-2) -> list[Descent]:
    """The ends of these starts that are not negligible, best first."""
    objective = Objective(compiled.log_posterior, compiled.unscaled)
    ends = sorted(objective.descend(np.array(starts), tolerance), key=lambda end: end.value)
    if not np.isfinite(ends[0].value):
        raise RunError("the posterior density is zero or undefined at every start; give `start` values")
    return [end for end in ends if end.value < ends[0].value + _FAR_BELOW]


def survey(compiled: Compiled, ends: list[Descent], reference: Reference) -> Landscape:
    """Hidden classes are named as in the reference, unless the priors name them."""
    modes, mirrors = _distinct(compiled, ends), None
    if len(modes) > 1 and compiled.model.may_hide_classes:
        mirrors = find_mirrors(compiled, modes[0].point, [mode.point for mode in modes[1:]])
        modes = _one_image_each(compiled, modes, mirrors, reference)
    masses = np.array([np.linalg.slogdet(mode.covariance)[1] / 2 - mode.value for mode in modes])
    shares = np.exp(masses - masses.max())
    for mode, share in zip(modes, shares / shares.sum(), strict=True):
        mode.share = float(share)
    modes = [mode for mode in modes if mode.share > _LEAST_SHARE][:_MOST_MODES]
    return Landscape(modes, mirrors, any(_same_fit(compiled, modes[0], mode) for mode in modes[1:]))


def _distinct(compiled: Compiled, ends: list[Descent]) -> list[Mode]:
    objective, modes = Objective(compiled.log_posterior, compiled.unscaled), list[Mode]()
    for end in ends:
        if any(mode.holds(end.point) for mode in modes):
            continue
        end = descend(objective, end.point, compiled.unscaled, 1e-5, end.inverse)
        curvature = Curvature.of(objective.hessian(end.point), compiled.unscaled)
        is_peak = (curvature.values > curvature.floor()).all()
        if not modes or (is_peak and not any(mode.holds(end.point) for mode in modes)):
            modes.append(Mode(end.point, end.value, curvature.inverse(0.1)))
    return modes


def _same_fit(compiled: Compiled, one: Mode, other: Mode) -> bool:
    return abs(one.value - other.value) < 0.05 and separation(compiled, one.point, other.point) < SAME_FIT


def preference(point: np.ndarray, reference: Reference) -> tuple[float, ...]:
    """Failing a reference, the first coefficients decide, so that the names do not change with the seed."""
    return round(reference.distance(point), 3), *np.round(-point, 1).tolist()


def _one_image_each(compiled: Compiled, modes: list[Mode], mirrors: Mirrors | None, reference: Reference) -> list[Mode]:
    if mirrors is not None:
        images = climb(compiled, list(mirrors.images(modes[0].point)))
        level = [end for end in images if end.value < images[0].value + 1]
        (best,) = _distinct(compiled, [min(level, key=lambda end: preference(end.point, reference))])
        points = mirrors.nearest(np.array([mode.point for mode in modes]), best.point, best.covariance)
        modes = _distinct(compiled, climb(compiled, [best.point, *points]))
    # Without a linear map between them, images can still be told by their fit.
    kept: list[Mode] = []
    for mode in modes:
        if not any(_same_fit(compiled, mode, other) for other in kept):
            images_of = [other for other in modes if _same_fit(compiled, mode, other)]
            kept.append(min(images_of, key=lambda image: preference(image.point, reference), default=mode))
    return kept
