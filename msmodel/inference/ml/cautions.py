"""The warnings of a maximum-likelihood fit that follow from its estimates."""

import math
from collections.abc import Iterator

from msmodel.errors import Kind, Note, listing
from msmodel.inference.estimate import Flag, Method, labels
from msmodel.inference.intervals.choice import Profiler
from msmodel.inference.ml.result import MaximumLikelihood
from msmodel.target.quantity import Role

_VANISHED = 1e-2  # a standard deviation on its boundary
_HALF_AN_ANIMAL = 0.5


def fit_cautions(fit: MaximumLikelihood) -> list[Note]:
    kinds = {Kind.CONVERGENCE: _of_search, Kind.ESTIMATE: _of_estimates, Kind.ACCURACY: _of_latent_values}
    notes = [Note(kind, message, model=fit.name) for kind, find in kinds.items() for message in find(fit)]
    if not math.isfinite(fit.qaicc()):
        message = f"QAICc is undefined, since the sample size {fit.sample_size} is not above k + 1 = {fit.k + 1}"
        notes.append(Note(Kind.COMPARISON, message, model=fit.name))
    return notes


def _of_search(fit: MaximumLikelihood) -> Iterator[str]:
    starts = len(fit.start_deviances)
    if not fit.converged:
        advice = ", or `sample`, which needs no Laplace approximation" if fit.target.latent.any() else ""
        yield f"the fit did not converge, so its estimates and QAICc are not to be trusted; try more `--starts`{advice}"
    elif starts > 2 and fit.starts_at_best == 1:
        yield f"only 1 of {starts} starts reached the best deviance, so a better one may exist; try more `--starts`"


def _of_estimates(fit: MaximumLikelihood) -> Iterator[str]:
    if infinite := labels(e for e in fit.estimates if e.value == math.inf and e.flag is Flag.NOT_ESTIMABLE):
        others = f", as for {listing(infinite[1:], 4)}" if infinite[1:] else ""
        yield (
            f"the estimate of {infinite[0]} runs to infinity{others}: the larger it is, the better the fit. There may"
            " be too few repeated detections; simplify the model, or `sample` it with a prior"
        )
    if undefined := labels(e for e in fit.estimates if e.role is Role.DERIVED and math.isnan(e.value)):
        yield f"the `derive` of {listing(undefined, 4)} has no value at the estimates, as 0 / 0 has none"
    if too_few := labels(e for e in fit.estimates if e.quantity.seen and e.value < e.quantity.seen - _HALF_AN_ANIMAL):
        yield (
            f"the model expects fewer animals than were seen for {listing(too_few, 4)}. The interval stops at the"
            " number seen, so it leaves out the estimate; rates that vary by `time` would follow the counts"
        )
    if fit.k < fit.n_coefficients and not fit.options.map and fit.target.traits.has_normal_priors:
        yield (
            "`fit` takes only the range of a prior with constant arguments; `--map` and `sample` use it whole, and"
            " `x[i] ~ normal(0, sd)` with a parameter `sd` is a random effect"
        )


def _of_latent_values(fit: MaximumLikelihood) -> Iterator[str]:
    traits = fit.target.traits
    if thin := [f"`{name}`" for name in traits.thin_effects]:
        yield (
            f"the random effects on {listing(thin)} have under two animals to a level, for which Laplace's method is"
            " poor; `random(individual)` is exact, as is a column that names each animal once, and so is `sample`"
        )
    on_boundary = [e for e in fit.estimates if e.flag is Flag.BOUNDARY and e.role is Role.PARAMETER]
    if vanished := labels(e for e in on_boundary if e.name in traits.latent_sds and e.value < _VANISHED):
        yield (
            f"the estimate of {listing(vanished, 4)} is 0, so the intervals of single levels or states, and of their"
            " mean or trend, are too narrow; `sample` allows for the deviation's error"
        )
    if fit.tuning.integrate_first:
        names = listing(f"`{name}`" for name in sorted(traits.first_values))
        yield (
            f"with {names} free, the likelihood of this model, or of one ranked with it, only grows as a standard"
            " deviation nears 0. So first values are integrated over their priors, as in a Kalman filter"
        )


def profile_cautions(fit: MaximumLikelihood, profiler: Profiler) -> list[Note]:
    notes = []
    if better := profiler.better:
        message = f"profiling {better.estimate} found a deviance lower by {better.fall:.3g}; try more `--starts`"
        notes.append(Note(Kind.CONVERGENCE, f"this is not the best optimum, since {message}", model=fit.name))
    if profiler.lost:
        lost = listing(dict.fromkeys(profiler.lost), 4)
        message = f"Laplace's method is too rough to profile {lost}"
        if fit.first_values == "free":
            message = f"the profile of {lost} has no floor, as when a free first value can equal the first count"
        notes.append(Note(Kind.INTERVAL, f"{message}; `sample` gives sounder intervals", model=fit.name))
    notes += profiler.cut_notes(fit.name)
    profiled = [e for e in fit.estimates if e.method is not Method.WALD]
    if unlimited := labels(e for e in profiled if e.upper == math.inf and e.bounds[0] > 0):
        notes.append(Note(Kind.INTERVAL, f"the data set no upper limit to {listing(unlimited, 4)}", model=fit.name))
    return notes
