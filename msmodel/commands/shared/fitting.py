"""Fitting or sampling several models, side by side, and not again if they are stored."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from msmodel.analysis.neighbours import from_neighbour, is_doubtful
from msmodel.commands.shared.archive import Archive
from msmodel.compile.model import compile_model
from msmodel.data.dataset import Dataset
from msmodel.errors import RunError
from msmodel.inference.mcmc.sample import SampleOptions, sample_model
from msmodel.inference.ml.fit import MaximumLikelihood, finish, first_values_are, fit_model, with_first_integrated
from msmodel.inference.ml.refinement import FitOptions
from msmodel.model.graph import Model
from msmodel.parallel.executor import Executor
from msmodel.report.runs.stored_fits import Fitted

Task = tuple[Model, FitOptions | SampleOptions]


def _estimate(dataset: Dataset, task: Task, executor: Executor | None = None, shown: bool = True) -> Fitted:
    model, options = task
    compiled = compile_model(model, dataset)
    if isinstance(options, FitOptions):
        return fit_model(compiled, options, executor, shown=shown)
    return sample_model(compiled, options, executor)


def _estimate_apart(dataset: Dataset, task: Task) -> Fitted:
    """Without the data and the compiled model, which the caller has or can make again."""
    result = _estimate(dataset, task, shown=False)
    result.origin = replace(result.origin, dataset=Dataset(), held=None)
    return result


def _named(result: Any, name: str) -> Any:
    """The result of an equal model, under this name."""
    if isinstance(result, Exception) or result.name == name:
        return result
    notes = [replace(n, message=n.message.replace(f"model {result.name}:", f"model {name}:")) for n in result.notes]
    return replace(copy.deepcopy(result), name=name, notes=notes)


def estimate_all(
    tasks: Sequence[Task], dataset: Dataset, executor: Executor, archive: Archive | None
) -> dict[str, Any]:
    """Each model's fit or posterior, or its error. Each is stored as it ends, and equal models are fitted once.

    Of several fits, the caller is to `finish` those that it shows.
    """
    results: dict[str, Any] = dict.fromkeys(model.name for model, _ in tasks)
    if archive is not None:
        archive.describe_run()
        results = {model.name: archive.load_fit(model, options) for model, options in tasks}
    equals: dict[tuple[str, FitOptions | SampleOptions], list[Task]] = {}
    for model, options in tasks:
        if results[model.name] is None:
            equals.setdefault((model.candidate.digest(), options), []).append((model, options))
    pending = list(equals.values())

    def keep(task: Task, result: Any) -> None:
        model, options = task
        results[model.name] = result
        if not isinstance(result, Exception):
            result.origin.model, result.origin.dataset = model, dataset
            if archive is not None:
                archive.save_fit(model, options, result)

    if pending and len(tasks) == 1:  # its starts or chains are shared out instead
        keep(tasks[0], _estimate(dataset, tasks[0], executor))
    elif pending:
        for place, result in executor.each(_estimate_apart, dataset, [own[0] for own in pending], "models"):
            for task in reversed(pending[place]):  # the original goes last, since it is then given the data
                keep(task, _named(result, task[0].name))
        fits = {name: fit for name, fit in results.items() if isinstance(fit, MaximumLikelihood)}
        for task in tasks:
            fit = fits.get(task[0].name)
            if fit and is_doubtful(fit) and (better := from_neighbour(fit, [o for o in fits.values() if o is not fit])):
                keep(task, better)
    kinds = {name: first_values_are(fit) for name, fit in results.items() if isinstance(fit, MaximumLikelihood)}
    for name in (name for name, kind in kinds.items() if kind == "free" and "integrated" in kinds.values()):
        try:  # not stored, since the model has another fit on its own
            results[name] = with_first_integrated(results[name])
        except RunError as error:
            results[name] = error
    if len(tasks) == 1 and isinstance(only := results[tasks[0][0].name], MaximumLikelihood):
        finish(only, executor)  # it may have been stored by a ranking
    return results
