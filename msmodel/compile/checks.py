"""What the driver says about a model as a whole, before any fit and after one."""

from dataclasses import replace

import numpy as np

from msmodel.compile.context.evaluator import Evaluator
from msmodel.compile.parameters.distributed import Distributed
from msmodel.compile.parameters.ordering import gaps_of
from msmodel.compile.parameters.placed import Placed
from msmodel.data.dataset import Dataset
from msmodel.data.histories import Histories
from msmodel.errors import InputError, Kind, Note, plural
from msmodel.language import syntax as s
from msmodel.model.graph import Model
from msmodel.target.units import Watch

SMALLEST_APPROXIMATE = 1.0  # an expected count below which its gamma stand-in has no mode above 0
_TIED = 1e-3  # on the link scale


def data_for(model: Model, dataset: Dataset, notes: list[Note]) -> Dataset:
    """All-zero histories only where they count, and a record for each animal that has a value to impute."""
    parts = dict(dataset.parts)
    for part in model.parts:
        if part.name not in parts:
            raise InputError(
                'this model has steps but no data; add a line such as `histories "birds.inp"`', part.steps[0].span
            )
        histories = parts[part.name]
        if part.conditioning != "first_occasion" and not dataset.planned and not histories.seen.all():
            unseen = plural(histories.counts[~histories.seen].sum(), "all-zero history", "all-zero histories")
            notes.append(Note(Kind.DATA, f"left out {unseen}", histories.table.span(int(np.argmin(histories.seen)))))
            histories = histories.seen_only()
        columns = histories.table.columns | histories.series
        drawn = [item.statement.name for item in model.observations if not item.family.discrete]
        drawn = [name for name in drawn if name in model.mentioned or not _is_by_occasion(histories, name)]
        gaps = [
            np.isnan(columns[name].values).reshape(len(histories), -1).any(axis=1) for name in drawn if name in columns
        ]
        if gaps and not dataset.planned:
            lacking = np.any(gaps, axis=0)
            records = np.repeat(np.arange(len(histories)), np.where(lacking, histories.counts, 1).astype(int))
            histories = replace(histories.take(records), counts=np.where(lacking, 1, histories.counts)[records])
        parts[part.name] = histories
    return (
        dataset
        if all(parts[name] is original for name, original in dataset.parts.items())
        else replace(dataset, parts=parts)
    )


def _is_by_occasion(histories: Histories, name: str) -> bool:
    """Such a series is a measurement if nothing reads it, and its gaps are then left as they are."""
    return name in histories.series and histories.series[name].values.shape[1] >= len(histories.periods)


def note_unused_values(evaluator: Evaluator, placed: dict[str, Placed]) -> None:
    """A list with a value for each occasion, read only by transitions, may have been meant to line up otherwise."""
    scope, variables = evaluator.scope, evaluator.variables
    times = variables.levels("time") if variables.animals else np.zeros(0)
    for name, definition in evaluator.model.definitions.items():
        if len(definition.values) != len(times) or [index.name for index in definition.indices] != ["time"]:
            continue
        if any(getattr(node, "name", "") == name for lead in evaluator.model.leads for node in scope.behind(lead.body)):
            continue  # `x[time + 1]` reads it
        readers = [scope.existing[name]] if name in scope.existing else []
        for on_tape in placed.values():
            behind = (node for expr in on_tape.parameter.data_expressions() for node in scope.behind(expr))
            if any(isinstance(node, s.Name | s.Selector) and node.name == name for node in behind):
                readers.append(on_tape.rows)
        if readers and all("time" in rows and times[-1] not in rows["time"] for rows in readers):
            last = variables.level("time", times[-1])
            message = f"the last value of `{name}`, for time {last}, is not used: an interval takes the value of the"
            variables.notes.append(Note(Kind.SPEC, f"{message} occasion that starts it", definition.values[-1].span))


def parameter_watches(evaluator: Evaluator, placed: dict[str, Placed]) -> list[Watch]:
    watches = []
    for order in evaluator.model.orders:
        message = "the formulas let this order hold only on average, and it fails in {count}"
        gaps = np.concatenate(gaps_of(evaluator, placed, order))
        watches.append(Watch(gaps, -1e-6, np.inf, message, "cell", order.span))
        if (free := gaps[evaluator.tape.is_free(gaps)]).size:
            message = "the data oppose this order, so it makes {count} of values equal; k still counts them apart"
            watches.append(Watch(evaluator.tape.multiply(free, free), _TIED**2, np.inf, message, "pair", order.span))
    for parameter in placed.values():
        if (
            isinstance(parameter, Distributed)
            and parameter.labels
            and parameter.prior.exact
            and parameter.prior.family.name == "gamma"
        ):
            shape, rate = (evaluator.nodes(argument, parameter.first_rows) for argument in parameter.prior.arguments)
            message = (
                f"`{parameter.name}` is expected to be under {SMALLEST_APPROXIMATE:g} at {{count}}, which is too small"
            )
            message += " for `approximate`; join it with another stage, or treat the results as rough"
            means = evaluator.tape.divide(shape, rate)
            watches.append(
                Watch(means, SMALLEST_APPROXIMATE, np.inf, message, "level", parameter.prior.statement.span, 0.2)
            )
    return watches


def approximate_names(model: Model) -> list[str]:
    priors = {name: parameter.prior for name, parameter in model.parameters.items()}
    return [name for name, prior in priors.items() if prior and prior.exact and not prior.statement.is_edge]
