"""The warnings of a sampled posterior."""

from collections.abc import Iterator

import numpy as np

from msmodel.errors import Kind, Note, listing, plural
from msmodel.inference.estimate import PosteriorEstimate
from msmodel.inference.mcmc.modes.reconcile import modes_text
from msmodel.inference.mcmc.result import RHAT_LIMIT, RHAT_UNMIXED, Sampled
from msmodel.target.quantity import Role

_LEAST_ESS = 100  # for each chain
_MOST_CUT_SHORT = 0.05  # of the trajectories
_DRIFTED = 1e12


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
    return [Note(Kind.CONVERGENCE, message, model=result.name) for message in messages]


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
                "the chains disagree: hidden classes may have swapped labels (separate them with `order` or priors),"
                " or the data may not identify these parameters"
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
