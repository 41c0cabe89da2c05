"""The optimum of a target, once its approximations are fine enough."""

from dataclasses import dataclass

import numpy as np

from msmodel.errors import InputError, Note
from msmodel.inference.accuracy import finer_tuning, more_adaptive_nodes
from msmodel.inference.marginal.choice import fit_density, marginal_objective
from msmodel.inference.ml.multistart import Optimum, refine, search
from msmodel.inference.objective import Objective
from msmodel.inference.starts.points import Starts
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
    target = target.for_fitting()
    objective = marginal_objective(target, options.map)
    optimum = search(objective, _starts(target, options), options.starts, executor, first)
    while optimum.converged or not objective.has_poles:  # a finer model would meet the same poles, only more slowly
        point = objective.point_at(optimum.point)
        finer = finer_tuning(target, point[None], notes) or more_adaptive_nodes(target, objective, point, notes)
        if finer is None:
            break
        target = target.with_tuning(finer)
        objective = marginal_objective(target, options.map, point)
        optimum = refine(objective, _starts(target, options), optimum)
    return target, objective, optimum


def _starts(target: Target, options: FitOptions) -> Starts:
    return Starts(target, fit_density(target, options.map), options.seed)
