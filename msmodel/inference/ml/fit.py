"""Maximum likelihood, from a compiled model to flagged estimates."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.errors import InputError, Kind, Note, RunError, listing
from msmodel.inference.accuracy import watch_notes
from msmodel.inference.intervals.choice import Better, Profiler
from msmodel.inference.intervals.confounding import confounded_sets
from msmodel.inference.intervals.wald import Uncertainty
from msmodel.inference.laplace.unbounded import Spike
from msmodel.inference.ml.multistart import Optimum, search
from msmodel.inference.ml.optima import SAME_FIT, basins, describe_optima, optima_notes, separation
from msmodel.inference.ml.refinement import FitOptions, maximise
from msmodel.inference.numerics.descent import descend
from msmodel.inference.objective import Objective, completed, marginal_objective
from msmodel.inference.results import Origin
from msmodel.inference.starts import Starts
from msmodel.inference.switching.targets import Names, Reference
from msmodel.inference.thresholds import SAME_DEVIANCE
from msmodel.language.syntax import mentions
from msmodel.parallel.executor import Executor, one_thread
from msmodel.records import Record, indexed

_MANY_LEVELS = 50  # of a random effect; fewer may be years


@dataclass
class MaximumLikelihood:
    """`images` are other points that fit exactly as well. `finished` is whether `finish` has been done."""

    name: str
    options: FitOptions
    minus2loglik: float
    k: int
    n_coefficients: int
    converged: bool
    start_deviances: list[float]
    starts_at_best: int
    records: list[Record]
    confounded: list[dict[str, Any]]
    data: dict[str, Any]
    uncertainty: Uncertainty
    origin: Origin
    integrated: list[str]
    notes: list[Note] = field(default_factory=list)
    optima: list[Record] = field(default_factory=list)
    images: list[np.ndarray] = field(default_factory=list)
    finished: bool = False

    @property
    def sample_size(self) -> int:
        size = self.options.sample_size
        if size == "default":
            return self.data.get("default", self.data["encounters"])
        return size if isinstance(size, int) else self.data[size]

    @property
    def sample_size_is(self) -> str:
        """What the sample size counts, by name where the default has one."""
        if self.options.sample_size != "default":
            return str(self.options.sample_size)
        return next((kind for kind in ("encounters", "releases") if self.data[kind] == self.sample_size), "default")

    def profiler(self, executor: Executor | None = None) -> Profiler:
        options = self.options
        return Profiler(self.origin.compiled, self.uncertainty, options.map, options.profile, executor or Executor())

    def qaicc(self, chat: float | None = None) -> float:
        """Infinite where the sample is too small for the correction."""
        spare = self.sample_size - self.k - 1
        correction = 2 * self.k * (self.k + 1) / spare if spare > 0 else math.inf if self.k else 0.0
        return self.minus2loglik / (chat or self.options.chat) + 2 * self.k + correction


def fit_model(
    compiled: Compiled,
    options: FitOptions,
    executor: Executor | None = None,
    first: np.ndarray | None = None,
    shown: bool = True,
) -> MaximumLikelihood:
    """A fit that is not to be `shown` is enough to rank a model by, and has only Wald intervals until `finish`."""
    # This also finds a mistake in a `derive` before the fit, not after.
    known = {"boundary", "all", "none", *(quantity.name for quantity in compiled.quantities)}
    if unknown := set(options.profile) - known:
        raise InputError(f"there is no estimate `{min(unknown)}` to profile")
    notes: list[Note] = []
    with one_thread():
        compiled, objective, optimum = maximise(compiled, options, executor or Executor(), notes, first)
        if optimum.poles and options.profile == FitOptions.profile:
            options = replace(options, profile=("none",))  # they would wander among the poles for minutes
        fit = _fit_at(compiled, options, objective, optimum)
        found = basins(compiled, objective, optimum, fit.uncertainty.point)
        from_start = bool(compiled.start_hints.nodes) and first is None
        fit.optima = describe_optima(compiled, found, fit.records, fit.minus2loglik, from_start)
        fit.images = found[0].points[1:]
        fit.notes = [*compiled.notes, *notes, *watch_notes(compiled, fit.uncertainty.point[None]), *_cautions(fit)]
    return finished(fit, executor) if shown else fit


def first_values_are(fit: MaximumLikelihood) -> str:
    """`free` or `integrated`, or nothing if it has no latent states. The two likelihoods cannot be compared."""
    return "integrated" if fit.origin.tuning.integrate_first else "free" if fit.origin.model.first_values else ""


def with_first_integrated(fit: MaximumLikelihood) -> MaximumLikelihood:
    origin = fit.origin
    return fit_model(
        origin.compiled.with_tuning(replace(origin.tuning, integrate_first=True)), fit.options, shown=False
    )


def finished(
    fit: MaximumLikelihood, executor: Executor | None = None, names: Collection[str] = ()
) -> MaximumLikelihood:
    """As `finish`; but if a profile meets a better point, and the starts were left to us, the fit from that point."""
    better = finish(fit, executor, names)
    if better is None or fit.options.starts is not None:
        return fit
    again = fit_model(fit.origin.compiled, fit.options, executor, better.point, shown=False)
    finish(again, executor, names)
    return again


def relabelled(fit: MaximumLikelihood, names: Names) -> MaximumLikelihood:
    """The fit, or else its mirror image in which the hidden classes have these `names`."""
    compiled, point = fit.origin.compiled, fit.uncertainty.point
    reference = Reference.of(compiled, names)
    images: list[np.ndarray | None] = [*fit.images]
    with one_thread():
        if reference.distance(point) > 0.01:  # the starts may have missed the image that is wanted
            program = compiled.log_penalised if fit.options.map else compiled.log_likelihood
            objective, start = marginal_objective(compiled, program), reference.start(compiled, program)
            end = descend(objective, start[objective.outer], objective.unscaled, 1e-4, None, objective.noise)
            if abs(2 * end.value - min(fit.start_deviances)) < SAME_DEVIANCE:
                images.append(completed(objective, end.point))
        same = [image for image in images if image is not None and separation(compiled, image, point) < SAME_FIT]
    nearest = min([point, *same], key=reference.distance)
    if reference.distance(nearest) > reference.distance(point) - 1e-3:
        return fit
    if fit.finished and len(fit.optima) > 1:  # one start would lose the warning of the other optima
        again = fit_model(compiled, fit.options, first=nearest, shown=False)
        if reference.distance(again.uncertainty.point) < reference.distance(nearest) + 1e-3:
            return again
    again = fit_model(compiled, replace(fit.options, starts=1), first=nearest, shown=False)
    return replace(again, options=fit.options, start_deviances=fit.start_deviances, starts_at_best=fit.starts_at_best)


def _fit_at(compiled: Compiled, options: FitOptions, objective: Objective, optimum: Optimum) -> MaximumLikelihood:
    uncertainty = Uncertainty.at(compiled, objective, optimum.point, optimum.curvature, options.chat, options.map)
    value = marginal_objective(compiled, compiled.log_likelihood)(optimum.point)[0] if options.map else optimum.value
    return MaximumLikelihood(
        name=compiled.model.name,
        options=options,
        minus2loglik=2 * (value + compiled.barrier_at(uncertainty.point)),
        k=uncertainty.generic.rank,
        n_coefficients=compiled.n_coefficients,
        converged=optimum.converged,
        start_deviances=[2 * end for end in optimum.ends],
        starts_at_best=optimum.reached,
        records=uncertainty.of_quantities(compiled, compiled.quantities),
        confounded=[],
        data=compiled.describe_data(),
        uncertainty=uncertainty,
        origin=Origin.of(compiled),
        integrated=compiled.integrated,
    )


def finish(fit: MaximumLikelihood, executor: Executor | None = None, names: Collection[str] = ()) -> Better | None:
    """Adds what matters only if the estimates are shown, or those with these `names`: profiles, and their warnings."""
    if fit.finished:
        return None
    with one_thread():
        profiler = fit.profiler(executor)
        profiler.estimates(fit.records, names)
        fit.confounded = confounded_sets(fit.origin.compiled, fit.uncertainty, fit.records)
        if profiler.better and _is_artefact(fit, profiler.better.point):
            profiler.lost.append(profiler.better.estimate)
            profiler.better = None
    if better := profiler.better:
        # One start asks only for the optimum to which it leads.
        fit.converged = fit.converged and fit.options.starts == 1
        message = f"profiling {better.estimate} found a deviance lower by {better.fall:.3g}; try more `--starts`"
        fit.notes.append(Note(Kind.CONVERGENCE, f"model {fit.name}: this is not the best optimum, since {message}"))
    if profiler.lost:
        lost = listing(dict.fromkeys(profiler.lost), 4)
        message = f"Laplace's method is too rough to profile {lost}"
        if first_values_are(fit) == "free":
            message = f"the profile of {lost} has no floor, as when a free first value can equal the first count"
        fit.notes.append(Note(Kind.INTERVAL, f"model {fit.name}: {message}; `sample` gives sounder intervals"))
    fit.notes += profiler.cut_notes(fit.name)
    unlimited = [r for r in fit.records if r.get("interval") and r["upper"] is None and (r["range"][0] or 0) > 0]
    if unlimited:
        message = f"model {fit.name}: the data set no upper limit to {listing(map(indexed, unlimited), 4)}"
        fit.notes.append(Note(Kind.INTERVAL, message))
    fit.notes += optima_notes(fit.name, fit.optima, fit.records, fit.options.chat)
    fit.finished = True
    return better


def _is_artefact(fit: MaximumLikelihood, point: np.ndarray) -> bool:
    """Whether a lower deviance, met while profiling, is only a pole of Laplace's method and leads to no optimum."""
    compiled = fit.origin.compiled
    if not compiled.latent.any() or not fit.converged:
        return False
    program = compiled.log_penalised if fit.options.map else compiled.log_likelihood
    starts = Starts(compiled, program, fit.options.seed)
    try:
        found = search(marginal_objective(compiled, program, point), starts, 1, Executor(), point)
    except (RunError, Spike):
        return True
    return not found.converged or 2 * found.value > min(fit.start_deviances) - SAME_DEVIANCE


def _few_animals_to_an_effect(compiled: Compiled) -> list[str]:
    """As when one ring number stands on two lines, so that its column no longer names each animal."""
    if compiled.has_tables:
        return []
    animals = sum(histories.counts.sum() for histories in compiled.dataset.parts.values())
    effects = Counter(own.parameter for own in compiled.coordinates if own.latent)
    by_formula = [name for name, own in compiled.model.parameters.items() if any(term.random for term in own.terms)]
    return [f"`{name}`" for name in by_formula if effects[name] > max(_MANY_LEVELS, animals / 2)]


def _vanished_deviations(fit: MaximumLikelihood) -> list[str]:
    """The deviations of effects or states that are estimated at 0."""
    model = fit.origin.model
    names = {name for name, own in model.parameters.items() if own.scale_of}
    for name in {own.parameter for own in fit.origin.compiled.coordinates if own.latent} & model.parameters.keys():
        prior = model.parameters[name].prior
        if prior is not None and prior.family.name in ("normal", "lognormal", "student"):
            names.update(use.name for use in mentions(prior.arguments[-1]))
    on_boundary = [r for r in fit.records if r["kind"] == "estimate" and r["flag"] == "boundary"]
    return [indexed(r) for r in on_boundary if r["name"] in names and r["estimate"] < 1e-2]


def _cautions(fit: MaximumLikelihood) -> list[Note]:
    starts = len(fit.start_deviances)
    messages = []
    if not fit.converged:
        advice = ", or `sample`, which needs no Laplace approximation" if fit.origin.compiled.latent.any() else ""
        messages.append(
            f"the fit did not converge, so its estimates and QAICc are not to be trusted; try more `--starts`{advice}"
        )
    elif starts > 2 and fit.starts_at_best == 1:
        messages.append(
            f"only 1 of {starts} starts reached the best deviance, so a better one may exist; try more `--starts`"
        )
    if infinite := [indexed(r) for r in fit.records if r["estimate"] == math.inf and r["flag"] == "not estimable"]:
        others = f", as for {listing(infinite[1:], 4)}" if infinite[1:] else ""
        messages.append(
            f"the estimate of {infinite[0]} runs to infinity{others}: the larger it is, the better the fit. There may"
            " be too few repeated detections; simplify the model, or `sample` it with a prior"
        )
    if undefined := [indexed(r) for r in fit.records if r["kind"] == "derived" and math.isnan(r["estimate"])]:
        messages.append(f"the `derive` of {listing(undefined, 4)} has no value at the estimates, as 0 / 0 has none")
    if too_few := [indexed(r) for r in fit.records if r["estimate"] < r.get("seen", -math.inf) - 0.5]:
        messages.append(
            f"the model expects fewer animals than were seen for {listing(too_few, 4)}. The interval stops at the"
            " number seen, so it leaves out the estimate; rates that vary by `time` would follow the counts"
        )
    priors = [p.prior.family.name for p in fit.origin.model.parameters.values() if p.prior and not p.scale_of]
    if fit.k < fit.n_coefficients and not fit.options.map and "normal" in priors:
        messages.append(
            "`fit` takes only the range of a prior with constant arguments; `--map` and `sample` use it whole, and"
            " `x[i] ~ normal(0, sd)` with a parameter `sd` is a random effect"
        )
    if thin := _few_animals_to_an_effect(fit.origin.compiled):
        messages.append(
            f"the random effects on {listing(thin)} have under two animals to a level, for which Laplace's method is"
            " poor; `random(individual)` is exact, as is a column that names each animal once, and so is `sample`"
        )
    if vanished := _vanished_deviations(fit):
        messages.append(
            f"the estimate of {listing(vanished, 4)} is 0, so the intervals of single levels or states, and of their"
            " mean or trend, are too narrow; `sample` allows for the deviation's error"
        )
    if fit.origin.tuning.integrate_first:
        names = listing(f"`{name}`" for name in sorted(fit.origin.model.first_values))
        messages.append(
            f"with {names} free, the likelihood of this model, or of one ranked with it, only grows as a standard"
            " deviation nears 0. So first values are integrated over their priors, as in a Kalman filter"
        )
    if not math.isfinite(fit.qaicc()):
        messages.append(f"QAICc is undefined, since the sample size {fit.sample_size} is not above k + 1 = {fit.k + 1}")
    return [Note(Kind.ESTIMATE, f"model {fit.name}: {message}") for message in messages]
