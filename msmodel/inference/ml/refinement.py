"""The optimum of a target, once its approximations are fine enough."""

from dataclasses import dataclass, replace

import numpy as np

from msmodel.errors import InputError, Kind, Note, RunError
from msmodel.inference.accuracy import finer_tuning
from msmodel.inference.laplace.marginal import fit_density, marginal_objective
from msmodel.inference.laplace.unbounded import UnboundedLikelihood, check_bounded, start_with_free_first_state
from msmodel.inference.ml.multistart import Optimum, refine, search
from msmodel.inference.objective import Objective
from msmodel.inference.starts import Starts
from msmodel.parallel.executor import Executor
from msmodel.target.target import Target


@dataclass(frozen=True)
class FitOptions:
    """`profile` is `boundary`, `all` or `none`, or names parameters. `starts` unset means as many as it takes."""

    chat: float = 1.0
    sample_size: str | int = "default"
    starts: int | None = None
    seed: int = 1
    map: bool = False
    profile: tuple[str, ...] = ("boundary",)


def maximise(
    target: Target, options: FitOptions, executor: Executor, notes: list[Note], first: np.ndarray | None = None
) -> tuple[Target, Objective, Optimum]:
    """The optimum, on a model made finer for as long as its approximations show at the estimate."""
    if not target.unit_counts.size and not options.map:
        raise InputError("there are no data to fit; `sample` draws from the priors", target.span)
    target, optimum = target.with_plain_forecast(), None
    while True:
        program = fit_density(target, options.map)
        objective, starts = marginal_objective(target, program), Starts(target, program, options.seed)
        if optimum is None:
            try:
                optimum = search(objective, starts, options.starts, executor, first)
                check_bounded(target, objective, optimum.point, optimum.converged)
            except UnboundedLikelihood:
                integrated_notes: list[Note] = []
                integrated = target.with_tuning(replace(target.tuning, integrate_first=True))
                found = maximise(integrated, options, executor, integrated_notes)
                start = start_with_free_first_state(target, objective, found[1].complete(found[2].point)[0])
                optimum = _proper_optimum(objective, starts, options, executor, start, first)
                if optimum is None:
                    notes += integrated_notes
                    return found
        else:
            optimum = refine(objective, starts, optimum)
        if target.latent.any() and not optimum.converged:
            return target, objective, optimum  # a finer model would fail in the same way, only more slowly
        finer = finer_tuning(target, objective.complete(optimum.point)[0][None], notes)
        if finer is None:
            if optimum.poles:
                message = (
                    "Laplace's method broke down from some starts, so some effects are far from normal given the data,"
                    " and these estimates and QAICc are rough; check them with `sample`"
                )
                notes.append(Note(Kind.ACCURACY, message, model=target.name))
            return target, objective, optimum
        target = target.with_tuning(finer)


def _proper_optimum(
    objective: Objective,
    starts: Starts,
    options: FitOptions,
    executor: Executor,
    start: np.ndarray,
    first: np.ndarray | None,
) -> Optimum | None:
    """The best proper one, or None if `start` leads to none. See laplace/unbounded.py."""
    try:
        if not search(objective, starts, 1, executor, start).converged:
            return None
        optimum = search(
            objective, starts, options.starts, executor, start if first is None else first, past_unbounded=True
        )
    except (RunError, UnboundedLikelihood):
        return None
    return optimum if optimum.converged else None
