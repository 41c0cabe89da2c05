"""The warnings of a sampled posterior."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from msmodel.errors import Kind, Note, listing, plural
from msmodel.inference.estimate import PosteriorEstimate
from msmodel.inference.intervals.identifiability import identify
from msmodel.inference.mcmc.modes.reconcile import modes_text
from msmodel.inference.mcmc.result import RHAT_LIMIT, RHAT_UNMIXED, Sampled
from msmodel.inference.numerics.links import to_link
from msmodel.inference.pooled import Pooled
from msmodel.target.quantity import Role
from msmodel.target.target import Target

_LEAST_ESS = 100  # for each chain
_MOST_CUT_SHORT = 0.05  # of the trajectories
_DRIFTED = 1e12
_MOST_IDENTIFIED = 1000  # coefficients; the work of finding their rank grows with the cube
_FIRM = 0.3  # a prior's standard deviation on the link scale, or as a share of a large unbounded value
_MOVES = 1e-6  # a smaller part of a unit direction is rounding error
_STEP, _FLAT = 1e-4, 1e-100  # of a coordinate; and the curvature that stands for none
_MOST_PENALTY = 2  # for each parameter, and one more; a normal posterior gives DIC a penalty of 1 for each


def sample_cautions(result: Sampled) -> list[Note]:
    chains, draws = result.draws.points.shape[:2]
    messages = list(_mixing(result))
    if result.divergences:
        messages.append(
            f"{plural(result.divergences, 'draw')} of {chains * draws:,} diverged, which can bias the estimates; try"
            " `--target-accept 0.99`, or firmer priors on standard deviations and on what the data say little about"
        )
    if result.draws.statistics["maxdepth_reached"].mean() > _MOST_CUT_SHORT:
        messages.append(
            "many trajectories were cut short; the posterior has a long ridge, which firmer priors would shorten"
        )
    for index in np.flatnonzero(~(abs(result.points).max(axis=0) < _DRIFTED))[:1].tolist():
        name = result.target.coordinates[index].parameter
        messages.append(f"`{name}` drifts without limit, so the posterior is improper; give it a prior")
    notes = [Note(Kind.CONVERGENCE, message, model=result.name) for message in messages]
    if unknowable := _resting_on_priors(result):
        message = (
            f"no data of this design can estimate {_names(unknowable)}, since other values fit exactly as well; the"
            " priors choose among them, so simplify the model, or report these only if you believe the priors"
        )
        notes.append(Note(Kind.ESTIMATE, message, model=result.name))
    return notes


def dic_cautions(results: Sequence[Sampled]) -> list[Note]:
    inflated = [
        f"{result.name} (a penalty of {penalty:,.0f} for {result.points.shape[1]:,} unknowns)"
        for result in results
        if (penalty := result.criteria["p_dic"] or 0) > _MOST_PENALTY * (result.points.shape[1] + 1)
    ]
    message = (
        f"DIC is unreliable for {listing(inflated)}: it counts over twice as many parameters as there are, as when"
        " latent states can follow the counts; do not compare models by it"
    )
    return [Note(Kind.COMPARISON, message)] if inflated else []


def _has_firm_prior(target: Target, pooled: Pooled, point: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """For each quantity, by the delta method, from the curvature of the log-prior along each coordinate."""
    outer = np.flatnonzero(~target.latent)
    points = np.tile(point, (len(outer) + 1, 1))
    points[np.arange(len(outer)), outer] += _STEP * scale[outer]
    slopes = (target.log_posterior.gradients(points) - target.log_likelihood.gradients(points))[:, outer]
    curvatures = np.zeros(target.size)
    curvatures[outer] = (slopes[-1] - slopes.diagonal()) / (_STEP * scale[outer])
    values, (low, high) = pooled.values(point), np.transpose([quantity.bounds for quantity in pooled.quantities])
    with np.errstate(all="ignore"):
        sds = np.sqrt(pooled.jacobian(point, scale) ** 2 @ (1 / np.fmax(curvatures, _FLAT)))
        sizes = np.where(np.isinf(low) & np.isinf(high), np.maximum(abs(values), 1), 1 / to_link(values, low, high)[1])
    return sds < _FIRM * abs(sizes)


def _resting_on_priors(result: Sampled) -> list[PosteriorEstimate]:
    """Those that `fit` would call not estimable, and no firm prior settles. Single values, such as N, come first."""
    target = result.target
    if not target.unit_counts.size or not 0 < target.n_coefficients <= _MOST_IDENTIFIED:
        return []
    points = result.thinned(200)
    scale = np.where(target.unscaled, points.std(axis=0), 1)
    generic = identify(target, points[-1], scale)
    estimates = [estimate for estimate in result.estimates if estimate.quantity.nodes]
    if not generic.null.size or not estimates:
        return []
    pooled = Pooled(target, [estimate.quantity for estimate in estimates])
    jacobian = pooled.jacobian(generic.point, scale)
    # A firm prior is knowledge from another study, put there to settle what these data cannot.
    is_firm = _has_firm_prior(target, pooled, points[-1], scale) & [e.role is Role.PARAMETER for e in estimates]
    _, values, vectors = np.linalg.svd(generic.shares(jacobian)[is_firm])
    generic = replace(generic, null=generic.null @ vectors[(values > _MOVES).sum() :].T)
    found = [estimate for estimate, known in zip(estimates, generic.estimable(jacobian), strict=True) if not known]
    return sorted(found, key=lambda estimate: bool(estimate.quantity.at))


def _names(estimates: list[PosteriorEstimate]) -> str:
    """A coefficient is named only if no estimate speaks for it."""
    shown = {estimate.name for estimate in estimates if estimate.role is not Role.COEFFICIENT}
    return listing((e.label for e in estimates if e.role is not Role.COEFFICIENT or e.name not in shown), 4)


def _mixing(result: Sampled) -> Iterator[str]:
    chains, draws = result.draws.points.shape[:2]
    unmixed = sorted((e for e in result.estimates if (e.rhat or 0) >= RHAT_LIMIT), key=lambda e: -(e.rhat or 0))
    if unmixed:
        worst, advice = unmixed[0].rhat or 0, f"run longer, with `--draws {4 * draws}`"
        if not result.modes_weighed:
            advice = "the chains disagree, since they are in different modes"
        elif worst > RHAT_UNMIXED:
            advice = (
                "the chains disagree: hidden classes may have swapped labels (separate them by priors, or in a spec by"
                " `order`), or the data may not identify these parameters"
            )
        yield f"R-hat is up to {worst:.3f} for {_names(unmixed)}; {advice}"
    elif few := [e for e in result.estimates if min(e.ess or np.inf, e.ess_tail or np.inf) < _LEAST_ESS * chains]:
        yield f"the effective size is under {_LEAST_ESS * chains} for {_names(few)}; try `--draws {4 * draws}`"
    if result.modes and result.modes_weighed:
        yield f"the posterior has {modes_text(result.modes)}. Each has its share of the draws, so means lie between"
    elif result.modes:
        yield (
            f"sampling has not converged, because the posterior has {modes_text(result.modes)}. The draws could not be"
            " shared rightly among them; if one is implausible, rule it out with priors"
        )
