"""The warnings of a maximum-likelihood fit that follow from its estimates."""

import math
from collections.abc import Iterator

from msmodel.errors import Kind, Note, listing
from msmodel.inference.estimate import Estimate, Flag, Method, labels
from msmodel.inference.intervals.choice import Profiler
from msmodel.inference.ml.result import MaximumLikelihood
from msmodel.target.quantity import Role

_FELT_ERROR = 1.0  # in deviance
_VAGUE_SD = 0.2  # the standard error of a standard deviation, as a share of it
_HALF_AN_ANIMAL = 0.5


def fit_cautions(fit: MaximumLikelihood) -> list[Note]:
    kinds = {Kind.CONVERGENCE: _of_search, Kind.ESTIMATE: _of_estimates, Kind.ACCURACY: _of_latent_values}
    notes = [Note(kind, message, model=fit.name) for kind, find in kinds.items() for message in find(fit)]
    if math.isfinite(fit.minus2loglik) and not math.isfinite(fit.qaicc()):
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
    runaways = (e for e in fit.estimates if math.isinf(e.value) and e.role is not Role.COEFFICIENT)
    if infinite := labels(e for e in runaways if e.flag is Flag.NOT_ESTIMABLE):
        others = f", as for {listing(infinite[1:], 4)}" if infinite[1:] else ""
        is_curve = fit.target.traits.fits_curves and not fit.target.cuts
        cause = "The data show no sign of what it describes" if is_curve else "There may be too few repeated detections"
        yield (
            f"the estimate of {infinite[0]} runs to infinity{others}: the larger it is, the better the fit."
            f" {cause}; simplify the model, or `sample` it with a prior"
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
    traits, error = fit.target.traits, fit.laplace_error or 0.0
    sds = [e for e in fit.estimates if e.name in traits.latent_sds and e.role is Role.PARAMETER]
    if abs(error) > _FELT_ERROR:
        yield (
            f"Laplace's method puts the deviance about {abs(error):.2g} too {'high' if error > 0 else 'low'} here, as"
            " importance sampling shows, so smaller differences in QAICc mean little; `sample` is exact"
        )
    if vanished := labels(e for e in sds if e.flag is Flag.BOUNDARY and e.value == 0):
        yield (
            f"the estimate of {listing(vanished, 4)} is 0, so the intervals of single levels or states, and of their"
            " mean or trend, are too narrow; `sample` allows for the deviation's error"
        )
    elif traits.has_recursions and (vague := labels(filter(_is_vague, sds))):
        yield (
            f"the intervals of the trend and the states take {listing(vague, 4)} as known, but these data tell it"
            " poorly, so they are too narrow; `sample` is needed for intervals that cover"
        )
    elif math.isnan(error):
        yield "the effects are too far from normal for Laplace's error to be measured; check the fit with `sample`"


def _is_vague(sd: Estimate) -> bool:
    return sd.flag is not Flag.FIXED and (sd.se is None or sd.se > _VAGUE_SD * sd.value)


def profile_cautions(fit: MaximumLikelihood, profiler: Profiler) -> list[Note]:
    notes = []
    if better := profiler.better:
        message = f"profiling {better.estimate} found a deviance lower by {better.fall:.3g}; try more `--starts`"
        notes.append(Note(Kind.CONVERGENCE, f"this is not the best optimum, since {message}", model=fit.name))
    if profiler.lost:
        lost = listing(dict.fromkeys(profiler.lost), 4)
        message = f"Laplace's method is too rough to profile {lost}"
        notes.append(Note(Kind.INTERVAL, f"{message}; `sample` gives sounder intervals", model=fit.name))
    if profiler.leeway:
        message = (
            "there are too few recaptures to tell how many animals were missed, and the estimate of nearly none comes"
            " from the form of the likelihood; the intervals are widened to allow for that, so trust only them"
        )
        notes.append(Note(Kind.INTERVAL, message, model=fit.name))
    notes += profiler.cut_notes(fit.name)
    profiled = [e for e in fit.estimates if e.method is not Method.WALD]
    if unlimited := labels(e for e in profiled if e.upper == math.inf and e.bounds[0] > 0):
        notes.append(Note(Kind.INTERVAL, f"the data set no upper limit to {listing(unlimited, 4)}", model=fit.name))
    free = [e for e in profiled if e.role is Role.PARAMETER and e.bounds == (-math.inf, math.inf)]
    if endless := labels(e for e in free if e.lower == -math.inf or e.upper == math.inf):
        message = f"the data set no limit to the size of {listing(endless, 4)}: an infinite value fits about as well"
        notes.append(Note(Kind.INTERVAL, message, model=fit.name))
    return notes
