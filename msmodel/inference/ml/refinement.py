"""The optimum of a compiled model, once its approximations are fine enough."""

from dataclasses import dataclass, replace

import numpy as np

from msmodel.compile.model import Compiled
from msmodel.errors import InputError, Kind, Note, RunError
from msmodel.inference.accuracy import finer_tuning
from msmodel.inference.laplace.unbounded import Spike, freed, look_for_spike
from msmodel.inference.ml.multistart import Optimum, refine, search
from msmodel.inference.objective import Objective, marginal_objective
from msmodel.inference.starts import Starts
from msmodel.parallel.executor import Executor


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
    compiled: Compiled, options: FitOptions, executor: Executor, notes: list[Note], first: np.ndarray | None = None
) -> tuple[Compiled, Objective, Optimum]:
    """The optimum, on a model made finer for as long as its approximations show at the estimate."""
    if not compiled.unit_counts.size and not options.map:
        raise InputError(
            "there are no data to fit; `sample` draws from the priors", compiled.model.candidate.statements[0].span
        )
    compiled, optimum = compiled.with_plain_forecast(), None
    while True:
        program = compiled.log_penalised if options.map else compiled.log_likelihood
        objective, starts = marginal_objective(compiled, program), Starts(compiled, program, options.seed)
        if optimum is None:
            try:
                optimum = search(objective, starts, options.starts, executor, first)
                look_for_spike(compiled, objective, optimum.point, optimum.converged)
            except Spike:
                own_notes: list[Note] = []
                integrated = compiled.with_tuning(replace(compiled.tuning, integrate_first=True))
                found = maximise(integrated, options, executor, own_notes)
                start = freed(compiled, objective, found[1].complete(found[2].point)[0])
                optimum = _proper_optimum(objective, starts, options, executor, start, first)
                if optimum is None:
                    notes += own_notes
                    return found
        else:
            optimum = refine(objective, starts, optimum)
        if compiled.latent.any() and not optimum.converged:
            return compiled, objective, optimum  # a finer model would fail in the same way, only more slowly
        finer = finer_tuning(compiled, objective.complete(optimum.point)[0][None], notes)
        if finer is None:
            if optimum.poles:
                message = (
                    "Laplace's method broke down from some starts, so some effects are far from normal given the data,"
                    " and these estimates and QAICc are rough; check them with `sample`"
                )
                notes.append(Note(Kind.ACCURACY, f"model {compiled.model.name}: {message}"))
            return compiled, objective, optimum
        compiled = compiled.with_tuning(finer)


def _proper_optimum(
    objective: Objective,
    starts: Starts,
    options: FitOptions,
    executor: Executor,
    start: np.ndarray,
    first: np.ndarray | None,
) -> Optimum | None:
    """The best one that is no spike, or None if `start` leads to a spike. See spikes.py."""
    try:
        if not search(objective, starts, 1, executor, start).converged:
            return None
        optimum = search(
            objective, starts, options.starts, executor, start if first is None else first, past_spikes=True
        )
    except (RunError, Spike):
        return None
    return optimum if optimum.converged else None
