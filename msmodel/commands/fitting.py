"""Fitting or sampling several models, side by side, and not again if they are stored."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from msmodel.commands.archive import Archive
from msmodel.compile.model import compile_model
from msmodel.data.dataset import Dataset
from msmodel.inference.executor import Executor
from msmodel.inference.fit import FitOptions, MaximumLikelihood, finish, fit_model
from msmodel.inference.sample import SampleOptions, sample_model
from msmodel.model.graph import Model
from msmodel.report.stored_fits import Fitted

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


def estimate_all(
    tasks: Sequence[Task], dataset: Dataset, executor: Executor, archive: Archive | None
) -> dict[str, Any]:
    """Each model's fit or posterior, or its error. Each is stored as it ends.

    Of several fits, the caller is to `finish` those that it shows.
    """
    results: dict[str, Any] = dict.fromkeys(model.name for model, _ in tasks)
    if archive is not None:
        archive.describe_run()
        results = {model.name: archive.load_fit(model, options) for model, options in tasks}
    pending = [task for task in tasks if results[task[0].name] is None]
    ended: Iterable[tuple[int, Any]] = ()
    if pending and len(tasks) == 1:  # its starts or chains are shared out instead
        ended = [(0, _estimate(dataset, pending[0], executor))]
    elif pending:
        ended = executor.each(_estimate_apart, dataset, pending, "models")
    for place, result in ended:
        model, options = pending[place]
        results[model.name] = result
        if not isinstance(result, Exception):
            result.origin.model, result.origin.dataset = model, dataset
            if archive is not None:
                archive.save_fit(model, options, result)
    if len(tasks) == 1 and isinstance(only := results[tasks[0][0].name], MaximumLikelihood):
        finish(only, executor)  # it may have been stored by a ranking
    return results
