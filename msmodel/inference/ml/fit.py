"""Maximum likelihood, from a target to flagged estimates with their intervals."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from msmodel.errors import InputError, Kind, Note, RunError
from msmodel.inference.accuracy import watch_notes
from msmodel.inference.estimate import Flag
from msmodel.inference.intervals.choice import Better
from msmodel.inference.intervals.confounding import confounded_sets
from msmodel.inference.intervals.quantities import estimates_of
from msmodel.inference.intervals.wald import Uncertainty
from msmodel.inference.marginal.choice import marginal_objective
from msmodel.inference.ml.cautions import fit_cautions, profile_cautions
from msmodel.inference.ml.first_values import FirstValues
from msmodel.inference.ml.laplace_error import laplace_error
from msmodel.inference.ml.multistart import SPIKE, Optimum, search
from msmodel.inference.ml.optima import basins, describe_optima, optima_notes
from msmodel.inference.ml.refinement import FitOptions, maximise
from msmodel.inference.ml.result import MaximumLikelihood
from msmodel.inference.ml.runaways import runaways
from msmodel.inference.objective import Objective
from msmodel.inference.same_optimum import SAME_DEVIANCE
from msmodel.inference.starts.points import Starts
from msmodel.parallel.executor import Executor, one_thread
from msmodel.target.target import LazyTarget, Target


def fit_model(
    target: Target,
    options: FitOptions,
    executor: Executor | None = None,
    first: np.ndarray | None = None,
    shown: bool = True,
) -> MaximumLikelihood:
    """A fit that is not to be `shown` is enough to rank a model by, and has only Wald intervals."""
    known = {"boundary", "all", "none", *(quantity.name for quantity in target.quantities)}
    if unknown := set(options.profile) - known:
        raise InputError(f"there is no estimate `{min(unknown)}` to profile")
    notes: list[Note] = []
    with one_thread():
        target, objective, optimum = maximise(target, options, executor or Executor(), notes, first)
        if optimum.poles and options.profile == FitOptions.profile:
            options = replace(options, profile=("none",))  # they would wander among the poles for minutes
        if optimum.poles and optimum.converged:
            message = (
                "Laplace's method broke down from some starts, so some effects are far from normal given the data,"
                " and these estimates and QAICc are rough; check them with `sample`"
            )
            notes.append(Note(Kind.ACCURACY, message, model=target.name))
        if optimum.spikes:
            notes.append(Note(Kind.CONVERGENCE, f"this is only a local maximum: {SPIKE}", model=target.name))
        fit = _fit_at(target, options, objective, optimum)
        found = basins(target, objective, optimum, fit.uncertainty.point)
        from_start = bool(target.start_values.nodes) and first is None
        fit.optima = describe_optima(target, found, fit.estimates, fit.minus2loglik, from_start)
        fit.images = found[0].points[1:]
        fit.notes = [*target.notes, *notes, *watch_notes(target, fit.uncertainty.point[None]), *fit_cautions(fit)]
    return profiled_or_refitted(fit, executor) if shown else fit


def _fit_at(target: Target, options: FitOptions, objective: Objective, optimum: Optimum) -> MaximumLikelihood:
    away = runaways(target, objective, optimum.point, optimum.value, optimum.curvature)
    curvature = optimum.curvature.without(away, objective.unscaled)
    uncertainty = Uncertainty.at(target, objective, optimum.point, curvature, options.chat, options.map)
    value = marginal_objective(target, near=uncertainty.point)(optimum.point)[0] if options.map else optimum.value
    estimates = estimates_of(uncertainty, target, target.quantities)
    names = {target.coordinates[index].parameter for index in objective.outer[away]}
    for estimate in (e for e in estimates if e.name in names and e.flag is Flag.NOT_ESTIMABLE):
        estimate.value = math.copysign(math.inf, estimate.value)
    return MaximumLikelihood(
        name=target.name,
        source=LazyTarget.of(target),
        data=target.data,
        options=options,
        minus2loglik=2 * (value + target.barrier_at(uncertainty.point)),
        k=uncertainty.generic.rank,
        n_coefficients=target.n_coefficients,
        converged=optimum.converged,
        start_deviances=[2 * end for end in optimum.ends],
        starts_at_best=optimum.reached,
        estimates=estimates,
        confounded=[],
        uncertainty=uncertainty,
        laplace_error=laplace_error(target, options.map, uncertainty) if objective.has_poles else None,
        first_values=FirstValues.of(target, uncertainty.point, estimates),
    )


def profiled_or_refitted(
    fit: MaximumLikelihood, executor: Executor | None = None, names: Collection[str] = ()
) -> MaximumLikelihood:
    """The fit with its profiles; but if one meets a better point, and the starts were left to us, the fit from it."""
    better = add_profiles(fit, executor, names)
    if better is None or fit.options.starts is not None:
        return fit
    again = fit_model(fit.target, fit.options, executor, better.point, shown=False)
    add_profiles(again, executor, names)
    return again


def add_profiles(
    fit: MaximumLikelihood, executor: Executor | None = None, names: Collection[str] = ()
) -> Better | None:
    """Adds what matters only if the estimates are shown, or those with these `names`. Returns any better point met."""
    if fit.profiled:
        return None
    with one_thread():
        profiler = fit.profiler(executor)
        profiler.improve(fit.estimates, names)
        fit.confounded = confounded_sets(fit.target, fit.uncertainty, fit.estimates)
        if profiler.better and _is_artefact(fit, profiler.better.point):
            profiler.lost.append(profiler.better.estimate)
            profiler.better = None
    if profiler.better:  # one start asks only for the optimum to which it leads
        fit.converged = fit.converged and fit.options.starts == 1
    fit.notes += profile_cautions(fit, profiler)
    fit.notes += optima_notes(fit.name, fit.optima, fit.estimates, fit.options.chat)
    fit.profiled = True
    return profiler.better


def _is_artefact(fit: MaximumLikelihood, point: np.ndarray) -> bool:
    """Whether a lower deviance, met while profiling, is only a pole of Laplace's method and leads to no optimum."""
    objective = marginal_objective(fit.target, fit.options.map, point)
    if not objective.has_poles or not fit.converged:
        return False
    starts = Starts(fit.target, fit.density, fit.options.seed)
    try:
        found = search(objective, starts, 1, Executor(), point)
    except RunError:
        return True
    return not found.converged or 2 * found.value > min(fit.start_deviances) - SAME_DEVIANCE
