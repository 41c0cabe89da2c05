"""Fits whose hidden classes are named alike, so that they can be averaged or set beside the truth."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from msmodel.inference.estimate import Flag
from msmodel.inference.marginal.choice import marginal_objective
from msmodel.inference.matching import Weighted, values_in
from msmodel.inference.ml.fit import add_profiles, fit_model, profiled_or_refitted
from msmodel.inference.ml.result import MaximumLikelihood
from msmodel.inference.numerics.descent import descend
from msmodel.inference.objective import completed
from msmodel.inference.same_optimum import SAME_DEVIANCE, same_fit
from msmodel.inference.switching.targets import LabelTargets
from msmodel.parallel.executor import Executor, one_thread

WORTH_PROFILES = 0.01  # a model of less weight keeps its Wald intervals
_WORTH_NAMING = 1e-5  # and one of less than this, the names of its hidden classes
_MOST_MODELS = 5  # the better ones, whose names a model follows
_ON_TARGET, _NEARER = 0.01, 1e-3  # in `LabelTargets.distance`


def named_and_profiled(
    fit: MaximumLikelihood, others: Weighted, executor: Executor | None = None, names: Collection[str] = ()
) -> MaximumLikelihood:
    """Named as in `others`, with profiles for the estimates with these `names`, or for all."""
    named = named_alike(fit, others)
    profiled = profiled_or_refitted(named, executor, names)
    if profiled is not named:  # a better optimum need not have the same names
        profiled = named_alike(profiled, others)
        add_profiles(profiled, executor, names)
    return profiled


def ready_to_average(
    fits: Sequence[MaximumLikelihood], weights: Sequence[float], executor: Executor | None = None
) -> list[MaximumLikelihood]:
    """The fits, best first, with their hidden classes named alike, and with profiles where they count."""
    ready = _named_as_the_better(fits, weights, executor)
    # A worse model may have only one naming, by an `order` or a fixed value. Then the best must give way to it.
    for fit, weight in zip(ready[1:], weights[1:], strict=True):
        if weight >= _WORTH_NAMING and (best := _renamed_to_suit(ready[0], fit)) is not None:
            other = _named_as_the_better([best, *ready[1:]], weights, executor)
            return min(ready, other, key=lambda named: _disagreement(named, weights))
    return ready


def _named_as_the_better(
    fits: Sequence[MaximumLikelihood], weights: Sequence[float], executor: Executor | None
) -> list[MaximumLikelihood]:
    ready: list[MaximumLikelihood] = []
    for fit, weight in zip(fits, weights, strict=True):
        better = [(w, other.estimates) for w, other in zip(weights[:_MOST_MODELS], ready, strict=False)]
        if weight >= WORTH_PROFILES:
            fit = named_and_profiled(fit, better, executor)
        elif weight >= _WORTH_NAMING:
            fit = named_alike(fit, better)
        ready.append(fit)
    return ready


def _disagreement(fits: Sequence[MaximumLikelihood], weights: Sequence[float]) -> float:
    members = zip(fits[1:], weights[1:], strict=True)
    return sum(weight * _distance(fits[0], fit) for fit, weight in members if weight >= _WORTH_NAMING)


def _renamed_to_suit(fit: MaximumLikelihood, other: MaximumLikelihood) -> MaximumLikelihood | None:
    """A mirror image of the fit, if one is plainly nearer to the other model's estimates."""
    image = named_alike(fit, _without_fixed(other))
    return image if image is not fit and _distance(image, other) < _distance(fit, other) / 2 else None


def _without_fixed(fit: MaximumLikelihood) -> Weighted:
    """`fix pi = 1`, for a model with one class, says nothing of which class is which."""
    return [(1.0, [replace(e, value=math.nan) if e.flag is Flag.FIXED else e for e in fit.estimates])]


def _distance(fit: MaximumLikelihood, other: MaximumLikelihood) -> float:
    """Between their estimates of the same cells."""
    return _label_targets(fit, _without_fixed(other)).distance(fit.uncertainty.point)


def _label_targets(fit: MaximumLikelihood, others: Weighted) -> LabelTargets:
    values = values_in(others, fit.target)
    usable = {q: x for q, x in values.items() if fit.estimates[q].flag is not Flag.NOT_ESTIMABLE and not math.isnan(x)}
    return LabelTargets.of(fit.target, usable)


def named_alike(fit: MaximumLikelihood, others: Weighted) -> MaximumLikelihood:
    """The fit, or else its mirror image in which the hidden classes are named as in `others`."""
    if not others or not fit.target.traits.may_hide_classes:
        return fit
    wanted, point = _label_targets(fit, others), fit.uncertainty.point
    nearest = min([point, *_images(fit, wanted)], key=wanted.distance)
    if wanted.distance(nearest) > wanted.distance(point) - _NEARER:
        return fit
    if len(fit.optima) > 1:  # one start would lose the warning of the other optima
        again = fit_model(fit.target, fit.options, first=nearest, shown=False)
        if wanted.distance(again.uncertainty.point) < wanted.distance(nearest) + _NEARER:
            return again
    again = fit_model(fit.target, replace(fit.options, starts=1), first=nearest, shown=False)
    return replace(again, options=fit.options, start_deviances=fit.start_deviances, starts_at_best=fit.starts_at_best)


def _images(fit: MaximumLikelihood, wanted: LabelTargets) -> list[np.ndarray]:
    """The other points that fit exactly as well. The starts may have missed the one that is wanted."""
    target, point = fit.target, fit.uncertainty.point
    images: list[np.ndarray | None] = [*fit.images]
    with one_thread():
        if wanted.distance(point) > _ON_TARGET:
            objective, start = marginal_objective(target, fit.options.map), wanted.start(target, fit.density)
            end = descend(objective, start[objective.outer], objective.unscaled, 1e-4, None, objective.noise)
            if abs(2 * end.value - min(fit.start_deviances)) < SAME_DEVIANCE:
                images.append(completed(objective, end.point))
        return [image for image in images if image is not None and same_fit(target, image, point)]
