"""Fitting or sampling a set of models alike, for `fit`, `sample`, `rank`, `compare` and `study`."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from msmodel.inference.estimate import Estimate
from msmodel.inference.marginal.choice import marginal_objective
from msmodel.inference.matching import values_in
from msmodel.inference.mcmc.result import Sampled, SampleOptions
from msmodel.inference.mcmc.sample import sample_model
from msmodel.inference.ml.fit import add_profiles, fit_model
from msmodel.inference.ml.refinement import FitOptions
from msmodel.inference.ml.result import MaximumLikelihood
from msmodel.inference.same_optimum import SAME_DEVIANCE
from msmodel.inference.switching.targets import LabelTargets
from msmodel.parallel.executor import Executor, one_thread
from msmodel.target.target import LazyTarget, Recipe

Fitted = MaximumLikelihood | Sampled
_FEW_AT_BEST = 0.25  # of the starts


@dataclass(frozen=True)
class Member:
    """One model of a set. All have the same data, and those with the same `digest` and options are fitted once."""

    name: str
    digest: str
    recipe: Recipe
    options: FitOptions | SampleOptions
    truth: Sequence[Estimate] = ()  # a posterior names its hidden classes as these do


class FitStore(Protocol):
    def load_fit(self, member: Member) -> Fitted | None: ...

    def save_fit(self, member: Member, result: Fitted) -> None: ...


def estimate_set(
    members: Sequence[Member], executor: Executor, store: FitStore | None = None, in_study: bool = False
) -> dict[str, Any]:
    """Each model's fit or posterior, or its error. Each is stored as it ends.

    A lone fit gets its profiles; of several, or `in_study`, the caller adds them to those that it shows.
    """
    results: dict[str, Any] = {member.name: store.load_fit(member) if store else None for member in members}
    is_lone = len(members) == 1 and not in_study
    equals: dict[tuple[str, FitOptions | SampleOptions], list[Member]] = {}
    for member in members:
        if results[member.name] is None:
            equals.setdefault((member.digest, member.options), []).append(member)
    pending = list(equals.values())

    def keep(member: Member, result: Any) -> None:
        results[member.name] = result
        if store is not None and not isinstance(result, Exception):
            store.save_fit(member, result)

    if pending and is_lone:  # its starts or chains are shared out instead
        keep(members[0], _estimate(members[0], executor, shown=True))
    elif pending:
        tasks = [_with_data(first, None) for first, *_ in pending]
        for index, result in executor.each(_estimate_apart, members[0].recipe.data, tasks, "models"):
            for member in pending[index]:
                keep(member, _returned(result, member, keep_target=in_study))
        fits = {name: fit for name, fit in results.items() if isinstance(fit, MaximumLikelihood)}
        for member in members:
            fit = fits.get(member.name)
            if fit and is_doubtful(fit) and (better := from_neighbour(fit, [o for o in fits.values() if o is not fit])):
                keep(member, better)
    if is_lone and isinstance(only := results[members[0].name], MaximumLikelihood):
        add_profiles(only, executor)  # it may have been stored by a ranking
    return results


def _estimate(member: Member, executor: Executor | None = None, shown: bool = False) -> Fitted:
    target = member.recipe.build()
    if isinstance(member.options, FitOptions):
        return fit_model(target, member.options, executor, shown=shown)
    return sample_model(target, member.options, executor, values_in([(1.0, member.truth)], target) or None)


def _with_data(member: Member, data: Any) -> Member:
    return replace(member, recipe=replace(member.recipe, data=data))


def _estimate_apart(data: Any, member: Member) -> Fitted:
    """The data travel to a worker once, and not back."""
    result = _estimate(_with_data(member, data))
    result.source.recipe = replace(result.source.recipe, model=None, data=None)
    return result


def _returned(result: Any, member: Member, keep_target: bool) -> Any:
    """A worker's result, or an equal model's, as this member's. The targets of a large set would fill the memory."""
    if isinstance(result, Exception):
        return result
    built = result.source.built if keep_target and result.name == member.name else None
    if result.name != member.name:
        notes = [replace(note, model=member.name) if note.model else note for note in result.notes]
        result = replace(copy.deepcopy(result), name=member.name, notes=notes)
    return replace(result, source=LazyTarget(replace(member.recipe, tuning=result.tuning), built))


def is_doubtful(fit: MaximumLikelihood) -> bool:
    """Whether its optimum was hard to find. A number of starts that the user chose is kept to."""
    is_rare = fit.starts_at_best <= _FEW_AT_BEST * len(fit.start_deviances)
    return fit.options.starts is None and (not fit.converged or is_rare)


def from_neighbour(fit: MaximumLikelihood, others: Sequence[MaximumLikelihood]) -> MaximumLikelihood | None:
    """A better fit, if a start at the estimates of the best of the `others` leads to one."""
    neighbour = min((other for other in others if other.converged), key=MaximumLikelihood.qaicc, default=None)
    if neighbour is None:
        return None
    target = fit.target
    with one_thread():
        start = LabelTargets.of(target, values_in([(1.0, neighbour.estimates)], target)).start(target, fit.density)
        objective = marginal_objective(target, fit.options.map)
        (end,) = objective.descend(start[None, objective.outer])
        if not 2 * end.value < min(fit.start_deviances) - SAME_DEVIANCE:
            return None
        return fit_model(target, fit.options, first=objective.point_at(end.point), shown=False)
