"""The modes of a posterior, found before any chain runs, with mirror images counted once."""

from dataclasses import dataclass, field

import numpy as np

from msmodel.errors import RunError
from msmodel.inference.numerics.descent import Curvature, Descent, descend
from msmodel.inference.objective import Objective
from msmodel.inference.same_optimum import SAME_MODE, deviations_apart, same_fit
from msmodel.inference.switching.swaps import LabelSwaps, find_swaps
from msmodel.inference.switching.targets import LabelTargets
from msmodel.target.target import Target

_FAR_BELOW = 12.0  # in log-density; no width could make up for more
_SAME_HEIGHT = 0.05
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
        return deviations_apart(point, self.point, self.covariance) < SAME_MODE


@dataclass
class Landscape:
    """The highest mode is first. `aliased` modes explain the data in the very same way, though no classes swap.

    `rough` modes come from Laplace's method, and their shares are unknown.
    """

    modes: list[Mode] = field(default_factory=list)
    swaps: LabelSwaps | None = None
    aliased: bool = False
    rough: bool = False


def climb(target: Target, starts: list[np.ndarray], tolerance: float = 1e-2) -> list[Descent]:
    """The ends of these starts that are not negligible, best first."""
    objective = Objective(target.log_posterior, target.unscaled)
    ends = sorted(objective.descend(np.array(starts), tolerance), key=lambda end: end.value)
    if not np.isfinite(ends[0].value):
        raise RunError(
            "the posterior density is zero or undefined at every start; narrow the priors to values that suit the"
            " data, or in a spec give `start` values"
        )
    return [end for end in ends if end.value < ends[0].value + _FAR_BELOW]


def survey(target: Target, ends: list[Descent], label_targets: LabelTargets) -> Landscape:
    """Hidden classes are named as in the label targets, unless the priors name them."""
    modes, swaps = _distinct(target, ends), None
    if len(modes) > 1 and target.traits.may_hide_classes:
        swaps = find_swaps(target, modes[0].point, [mode.point for mode in modes[1:]])
        modes = _one_image_each(target, modes, swaps, label_targets)
    masses = np.array([np.linalg.slogdet(mode.covariance)[1] / 2 - mode.value for mode in modes])
    shares = np.exp(masses - masses.max())
    for mode, share in zip(modes, shares / shares.sum(), strict=True):
        mode.share = float(share)
    modes = [mode for mode in modes if mode.share > _LEAST_SHARE][:_MOST_MODES]
    return Landscape(modes, swaps, any(_same_fit(target, modes[0], mode) for mode in modes[1:]))


def _distinct(target: Target, ends: list[Descent]) -> list[Mode]:
    objective, modes = Objective(target.log_posterior, target.unscaled), list[Mode]()
    for end in ends:
        if any(mode.holds(end.point) for mode in modes):
            continue
        end = descend(objective, end.point, target.unscaled, 1e-5, end.inverse)
        curvature = Curvature.of(objective.hessian(end.point), target.unscaled)
        is_peak = (curvature.values > curvature.floor()).all()
        if not modes or (is_peak and not any(mode.holds(end.point) for mode in modes)):
            modes.append(Mode(end.point, end.value, curvature.inverse(0.1)))
    return modes


def _same_fit(target: Target, one: Mode, other: Mode) -> bool:
    return abs(one.value - other.value) < _SAME_HEIGHT and same_fit(target, one.point, other.point)


def _one_image_each(
    target: Target, modes: list[Mode], swaps: LabelSwaps | None, label_targets: LabelTargets
) -> list[Mode]:
    if swaps is not None:
        images = climb(target, list(swaps.images(modes[0].point)))
        level = [end for end in images if end.value < images[0].value + 1]
        (best,) = _distinct(target, [min(level, key=lambda end: label_targets.preference(end.point))])
        points = swaps.nearest(np.array([mode.point for mode in modes]), best.point, best.covariance)
        modes = _distinct(target, climb(target, [best.point, *points]))
    # Without a linear map between them, images can still be told by their fit.
    kept: list[Mode] = []
    for mode in modes:
        if not any(_same_fit(target, mode, other) for other in kept):
            images_of = [other for other in modes if _same_fit(target, mode, other)]
            kept.append(min(images_of, key=lambda image: label_targets.preference(image.point), default=mode))
    return kept
